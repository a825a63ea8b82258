"""How well `calibrate` does: on simulated sensors whose sigmas are known, and on a MRCLAM run.

    python benchmarks/calibration.py [FOLDER] [--seeds 10]

The run is cut in halves: a model is fitted to one, and the map that it gives of the other is scored. FOLDER defaults
to $ROBUST_SENSING_DATA/mrclam6. Every fit starts from no knowledge of the sensors. The exit status is 1 if a model
puts fewer than 13 in 15 landmarks inside their 95 % ellipse or has a robot accused, or a sigma is off by over 15 %.
"""

from __future__ import annotations

import argparse
import os
import sys
from pathlib import Path

import numpy as np

from robust_sensing_ros.arrays import lengths
from robust_sensing_ros.estimation.accuracy import ellipse_radius
from robust_sensing_ros.estimation.sensor import sigma
from robust_sensing_ros.evaluation.trial import replayed
from robust_sensing_ros.logs import open_log, team_of
from robust_sensing_ros.mission_file.loader import parse_mission
from robust_sensing_ros.model.messages import Command
from robust_sensing_ros.results.calibration import fit_sensors
from robust_sensing_ros.sim.world import World


def in_simulation(seeds: int) -> bool:
    """Three robots drive circles for two minutes among 40 landmarks."""
    sensor = {"range_sigma": [0.02, 0.04], "cross_sigma": [0.01, 0.015], "correlation": 0.3, "max_range": 10}
    robots = {"r1": {"start": [8, 3]}, "r2": {"start": [12, 6]}, "r3": {"start": [10, 9]}}
    base = {"area": [[0, 0], [20, 0], [20, 20], [0, 20]], "accuracy": {"radius": 0.1}, "robots": robots}
    blank, distances = parse_mission(base, calibrated=False), np.array([2.0, 4.0, 6.0, 8.0])
    errors: dict[str, list[list[float]]] = {"yes": [], "no": []}
    for seed in range(100, 100 + seeds):
        simulation = {"seed": seed, "landmarks": {"random": 40}}
        true = parse_mission(base | {"defaults": {"sensor": sensor}, "simulation": simulation})
        world, events = World(true.mission, true.require_simulation()), []
        for _ in range(120):
            for name, readings in world.sense().items():
                events += [(name, reading) for reading in readings]
                world.command(name, Command(np.zeros(3), np.array([1.0, 0.0, 0.2])))
            world.advance(1.0)
        for label, survey in (("yes", world.landmarks), ("no", {})):
            team = parse_mission(base | fit_sensors(events, blank, survey).settings).mission.robots.values()
            ratios = [
                sigma(getattr(robot.sensor, key), distances) / sigma(sensor[key], distances)
                for robot in team
                for key in ("range_sigma", "cross_sigma")
            ]
            correlation = max(abs(robot.sensor.correlation - sensor["correlation"]) for robot in team)
            errors[label].append([np.abs(np.array(ratios) - 1).max(), correlation])
    print("survey  a field's worst sigma error: median  largest (%)  largest error of the correlation")
    for label, rows in errors.items():
        sigmas, correlations = np.transpose(rows)
        print(f"{label:8}{100 * np.median(sigmas):35.1f}{100 * sigmas.max():13.1f}{correlations.max():34.2f}")
    return any(row[0] > 0.15 for rows in errors.values() for row in rows)


def on_mrclam(folder: Path) -> bool:
    base = {"accuracy": {"radius": 0.05}, "consensus": {"rate": 1}, "robots": {name: {} for name in team_of(folder)[0]}}
    blank = parse_mission(base, calibrated=False)
    log = open_log(folder, blank.mission)
    assert log.truth
    halves = {
        half: [event for event in log if (event[1].time < log.duration / 2) == (half == "first")]
        for half in ("first", "second")
    }
    failed = False
    print("fitted on  survey  inside  RMS error (cm)  median radius (cm)  accused  the center's notes")
    for fitted_on, scored_on in (("first", "second"), ("second", "first")):
        for survey in (log.truth, {}):
            fitted = fit_sensors(halves[fitted_on], blank, survey)
            trial = replayed(parse_mission(base | fitted.settings).mission, halves[scored_on], log.truth)
            inside, count = int(trial.inside().sum()), len(trial.map.ids)
            error = 100 * np.sqrt(np.mean(lengths(trial.errors(trial.map)) ** 2))
            radius = 100 * np.median(ellipse_radius(trial.map.covariances, 0.95))
            print(
                f"{fitted_on:11}{'yes' if survey else 'no':8}{inside:3}/{count}{error:16.2f}{radius:20.2f}  "
                f"{','.join(sorted(trial.accused)) or 'nobody':9}{' '.join(trial.map.notes) or 'none'}"
            )
            failed |= 15 * inside < 13 * count or bool(trial.accused)
    return failed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(os.getenv("ROBUST_SENSING_DATA", ""), "mrclam6"))
    parser.add_argument("--seeds", type=int, default=10, help="simulated fields")
    args = parser.parse_args()
    failed = args.seeds > 0 and in_simulation(args.seeds)
    if not (args.folder / "Landmark_Groundtruth.dat").exists():
        print(f"{args.folder} is not a MRCLAM run with its truth. Give one, or set ROBUST_SENSING_DATA.")
        return int(failed)
    return int(on_mrclam(args.folder) or failed)


if __name__ == "__main__":
    sys.exit(main())
