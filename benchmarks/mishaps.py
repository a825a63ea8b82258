"""The mishaps of docs/mishaps.md: python benchmarks/mishaps.py {logs,laps,missions} --seeds 20"""

from __future__ import annotations

import argparse
import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from robust_sensing_ros.evaluation.mishaps import judge, lap_case, lap_log, shortcomings
from robust_sensing_ros.evaluation.trial import replayed, run_trial
from robust_sensing_ros.files.landmarks import read_landmarks
from robust_sensing_ros.logs import open_log
from robust_sensing_ros.mission_file.loader import load_mission
from robust_sensing_ros.sim.mishaps import MISHAP_KINDS
from robust_sensing_ros.sim.scenario import Mishap


def logs(args: argparse.Namespace) -> int:
    """Each folder of $ROBUST_SENSING_DATA/mishaps, with its mission.yaml, sightings.csv and truth.csv."""
    failures = 0
    for folder in sorted(Path(os.environ["ROBUST_SENSING_DATA"], "mishaps").iterdir()):
        file = load_mission(folder / "mission.yaml")
        truth = {name: np.array(place) for name, place in read_landmarks(folder / "truth.csv", 2).items()}
        trial = replayed(file.mission, open_log(folder / "sightings.csv", file.mission, file.wiring), truth)
        wrong = shortcomings(trial, {each.id for each in trial.map.remarks} if trial.map.fits else set(truth))
        failures += bool(wrong)
        print(f"{folder.name}: {trial.map.meets_target.sum()} of {len(trial.map.ids)} on target.", *wrong or ["Right."])
        print(*(f"    {note}\n" for note in trial.map.notes), sep="", end="", flush=True)
    return failures


def laps(args: argparse.Namespace) -> int:
    failures = 0
    for kind in args.kinds:
        right = 0
        for seed in range(args.first, args.first + args.seeds):
            mission, scenario = lap_case(kind, seed)
            log, world = lap_log(mission, scenario)
            if wrong := judge(replayed(mission, log, world.landmarks), scenario):
                print(f"    seed {seed}, {scenario.mishaps[0]}: {'; '.join(wrong[:4])}")
            right += not wrong
        failures += args.seeds - right
        print(f"{kind}: right on {right} of {args.seeds} seeds", flush=True)
    return failures


def missions(args: argparse.Namespace) -> int:
    """With 2 % of ids misread and one ghost a robot a minute, against the same seed without."""
    failures = 0
    file = load_mission(args.mission)
    for seed in range(args.first, args.first + args.seeds):
        scenario = replace(file.require_simulation(), seed=seed)
        clean = run_trial(file.mission, scenario, settle=False).map.mission_time
        mishaps = (Mishap("misreads", (0.02,)), Mishap("ghosts", (1.0,)))
        trial = run_trial(file.mission, replace(scenario, mishaps=mishaps), settle=False)
        wrong = shortcomings(trial, set()) + ([] if trial.complete else ["it is not complete"])
        failures += bool(wrong)
        time = trial.map.mission_time
        times = f"{time:.0f} s against {clean:.0f} s ({time / clean:.2f})"
        print(f"seed {seed}: {times}, {len(trial.map.remarks)} ids left out.", *wrong or ["Right."], flush=True)
    return failures


def main() -> int:
    parts = {"logs": logs, "laps": laps, "missions": missions}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--kinds", nargs="+", choices=MISHAP_KINDS, default=list(MISHAP_KINDS), help="for laps")
    parser.add_argument("--mission", default="config/building.yaml", help="for missions")
    args = parser.parse_args()
    return bool(parts[args.part](args))


if __name__ == "__main__":
    sys.exit(main())
