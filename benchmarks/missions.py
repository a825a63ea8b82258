"""Whole missions over many seeds: the figures of docs/faults.md.

python benchmarks/missions.py paper faults healthy lossy liar alone mrclam
"""

from __future__ import annotations

import argparse
import itertools
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from tqdm import tqdm

from robust_sensing_ros.arrays import lengths, rotation
from robust_sensing_ros.estimation.accuracy import ellipse_radius
from robust_sensing_ros.evaluation.campaign import draw_case
from robust_sensing_ros.evaluation.invariants import Invariants, InvariantViolation
from robust_sensing_ros.evaluation.trial import Trial, replayed, run_trial
from robust_sensing_ros.logs import open_log
from robust_sensing_ros.mission_file.loader import MissionFile, load_mission
from robust_sensing_ros.model.messages import Pose, Sightings
from robust_sensing_ros.sim.scenario import Fault

FIRST_SEED = 1000  # seeds below this were used in development


@cache
def example(name: str) -> MissionFile:
    return load_mission(Path(__file__).parents[1] / "config" / f"{name}.yaml")


def run_trials(name: str, count: int, method: str = "self_healing", settle: bool = False, **changes) -> list[Trial]:
    file, trials = example(name), []
    for seed in tqdm(range(FIRST_SEED, FIRST_SEED + count), desc=name, leave=False, disable=None):
        scenario = replace(file.require_simulation(), seed=seed, **changes)
        trials.append(run_trial(replace(file.mission, consensus=method), scenario, settle=settle))
    return trials


def summary(trials: list[Trial]) -> str:
    inside = 100 * np.concatenate([trial.inside() for trial in trials]).mean()
    return (
        f"{sum(trial.complete for trial in trials)} of {len(trials)} complete, "
        f"median {np.median([trial.map.mission_time for trial in trials]):.0f} s, "
        f"{inside:.1f} % inside their 95 % ellipse, {sum(bool(trial.accused) for trial in trials)} with an accusation"
    )


def paper(count: int = 20) -> Iterator[str]:
    for method in ("self_healing", "tv_admm", "average"):
        yield f"paper.yaml, {method}: {summary(run_trials('paper', count, method))}"


def faults(count: int = 20) -> Iterator[str]:
    trials = run_trials("faults", count)
    right = sum((trial.accused, trial.unreliable, trial.lost) == ({"r2"}, ["r2"], ["r4"]) for trial in trials)
    yield f"faults.yaml: {summary(trials)}; {right} name exactly r2 unreliable and r4 lost"


def healthy(count: int = 200) -> Iterator[str]:
    """The campaign's random teams, without their faults and on the radio of faults.yaml."""
    links, trials = example("faults").require_simulation().links, []
    for seed in tqdm(range(FIRST_SEED, FIRST_SEED + count), leave=False, disable=None):
        mission, scenario = draw_case(seed)
        trials.append(run_trial(mission, replace(scenario, links=links, faults=()), settle=False))
    highest = max(each.score for trial in trials for seen in trial.maps for each in seen.verdicts)
    yield f"Healthy teams at 30 % loss: {summary(trials)}; the highest score was {highest:.2f}"


def lossy(count: int = 10) -> Iterator[str]:
    links = replace(example("faults").require_simulation().links, loss=0.6)
    yield f"paper.yaml at 60 % loss: {summary(run_trials('paper', count, links=links))}"


def liar(count: int = 3) -> Iterator[str]:
    for method, period in (("tv_admm", math.inf), ("tv_admm", 7.0), ("average", math.inf)):
        trials = run_trials("faults", count, method, True, faults=(Fault("r1", "liar", 0.0, math.inf, (1e9,), period),))
        worst = max(trial.largest_error(each) for trial in trials for k, each in trial.beliefs.items() if k != "r1")
        yield f"1e9 with period {period}, {method}: {summary(trials)}; honest robots' own maps within {worst:.3g} m"


def alone(count: int = 10) -> Iterator[str]:
    """Beyond the promise: the campaign's small teams with cameras, one witness, and a fault within the first 15 s."""
    cases = (draw_case(seed) for seed in itertools.count(FIRST_SEED))
    cameras = (case for case in cases if case[0].robots["r1"].drive != "omni" and len(case[0].robots) <= 6)
    kinds = [("scale", 1.3), ("scale", 0.85), ("yaw", 0.3), ("yaw", 0.1), ("noise", 6), ("offset", 2, 0), ("stuck",)]
    for kind, *value in kinds:
        named, failures = 0, []
        for drawn, scenario in itertools.islice(cameras, count):
            mission = replace(drawn, accuracy=replace(drawn.accuracy, witnesses=1))
            fault = Fault(
                "r2", kind, np.random.default_rng(scenario.seed).uniform(0, 15), math.inf, tuple(value), math.inf
            )
            faulty = replace(scenario, faults=(fault,), links=replace(scenario.links, partitions=()))
            invariants = Invariants(mission, faulty)
            trial = run_trial(mission, faulty, invariants.check_step, settle=False)
            named += bool(trial.accused)
            try:
                invariants.check_end(trial)
            except InvariantViolation as violation:
                failures.append(f"seed {scenario.seed}: {violation}")
        yield f"One witness, {kind} {value}: {count - len(failures)} of {count} maps hold, {named} named it. {failures}"


def _spoilt(kind: str, reading: Pose | Sightings) -> Pose | Sightings:
    if isinstance(reading, Pose):
        return replace(reading, position=reading.position + np.array([0.3 * (kind == "offset"), 0, 0]))
    change = {"scale": 1.15 * np.eye(3), "yaw": rotation(math.radians(3))}.get(kind, np.eye(3))
    return replace(reading, points=reading.points @ change.T)


def mrclam(count: int = 16) -> Iterator[str]:
    """Run 6 as it is, then with each fault on each robot. One step a second gives the same map as five, sooner."""
    mission = replace(example("mrclam").mission, rate=1.0)
    log = open_log(Path(os.environ["ROBUST_SENSING_DATA"]) / "mrclam6", mission)
    entries = list(log)
    cases = [("no", "anyone"), *((kind, name) for kind in ("scale", "yaw", "offset") for name in mission.robots)]
    for kind, robot in cases[:count]:
        trial = replayed(mission, ((k, _spoilt(kind, each) if k == robot else each) for k, each in entries), log.truth)
        error = 100 * np.sqrt(np.mean(lengths(trial.errors(trial.map)) ** 2))
        radius = 100 * np.median(ellipse_radius(trial.map.covariances, 0.95))
        yield (
            f"MRCLAM, {kind} fault on {robot}: named {trial.unreliable}, at any time {sorted(trial.accused)}; RMS "
            f"{error:.1f} cm, {trial.inside().sum():.0f} of {len(trial.map.ids)} inside, median radius {radius:.1f} cm"
        )


STUDIES: dict[str, Callable[..., Iterator[str]]] = {
    study.__name__: study for study in (paper, faults, healthy, lossy, liar, alone, mrclam)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    parser.add_argument("--count", type=int, help="fewer or more runs than each study's own number")
    args = parser.parse_args()
    for name in args.studies:
        for line in STUDIES[name](*([args.count] if args.count else [])):
            print(line, flush=True)


if __name__ == "__main__":
    main()
