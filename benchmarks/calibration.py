"""How well `calibrate` does: on simulated sensors whose sigmas are known, and on recorded logs.

    python benchmarks/calibration.py [FOLDER ...] [--seeds 10]

A FOLDER is a MRCLAM run, or has sightings.csv, truth.csv and a mission.yaml with rough sigmas. The default is
$ROBUST_SENSING_DATA/mrclam6. The sensors are fitted to the first half of a log, with no control point. The second half
is then replayed with the rough settings and with the fitted ones. The exit status is 1 if a robot is accused, or a
simulated sigma is off by over 15 %.
"""

from __future__ import annotations

import argparse
import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from robust_sensing_ros.arrays import inverse, lengths, quadratic
from robust_sensing_ros.estimation.accuracy import chi_square, ellipse_radius
from robust_sensing_ros.estimation.sensor import sigma
from robust_sensing_ros.evaluation.trial import replayed
from robust_sensing_ros.files.landmarks import read_landmarks
from robust_sensing_ros.logs import open_log, team_of
from robust_sensing_ros.mission_file.loader import load_mission, parse_mission
from robust_sensing_ros.model.messages import Command
from robust_sensing_ros.results.calibration import fit_sensors
from robust_sensing_ros.sim.world import World

ROUGH = {"range_sigma": [0.02, 0.04], "cross_sigma": [0.01, 0.015], "correlation": 0.3}
"""For a MRCLAM run."""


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
        for label, control_points in (("yes", world.landmarks), ("no", {})):
            team = parse_mission(base | fit_sensors(events, blank, control_points).settings).mission.robots.values()
            ratios = [
                sigma(getattr(robot.sensor, key), distances) / sigma(sensor[key], distances)
                for robot in team
                for key in ("range_sigma", "cross_sigma")
            ]
            correlation = max(abs(robot.sensor.correlation - sensor["correlation"]) for robot in team)
            errors[label].append([np.abs(np.array(ratios) - 1).max(), correlation])
    print("control a field's worst sigma error: median  largest (%)  largest error of the correlation")
    for label, rows in errors.items():
        sigmas, correlations = np.transpose(rows)
        print(f"{label:8}{100 * np.median(sigmas):35.1f}{100 * sigmas.max():13.1f}{correlations.max():34.2f}")
    return any(row[0] > 0.15 for rows in errors.values() for row in rows)


def on_a_log(folder: Path) -> bool:
    if (folder / "sightings.csv").exists():
        rough = load_mission(folder / "mission.yaml")
        log = open_log(folder / "sightings.csv", rough.mission, rough.wiring)
        places = read_landmarks(folder / "truth.csv", rough.mission.dimensions)
    else:
        robots = {name: {} for name in team_of(folder)[0]}
        rough = parse_mission({"accuracy": {"radius": 0.05}, "robots": robots, "defaults": {"sensor": ROUGH}})
        log = open_log(folder, rough.mission)
        places = dict(log.truth or {})
    truth = {name: np.array(place) for name, place in places.items()}
    fitted = fit_sensors((event for event in log if event[1].time < log.duration / 2), rough, {})
    second_half = [event for event in log if event[1].time >= log.duration / 2]
    failed = False
    for label, file in (("rough", rough), ("fitted", parse_mission(rough.document | fitted.settings))):
        trial = replayed(replace(file.mission, rate=1.0), second_half, truth)
        belief = next(iter(trial.beliefs.values()))
        cells = []
        for estimate, covariances in ((trial.map, trial.map.covariances), (belief, inverse(belief.information))):
            errors = trial.errors(estimate)
            inside = (quadratic(inverse(covariances), errors) <= chi_square(0.95, errors.shape[1])).sum()
            error = 100 * np.sqrt(np.mean(lengths(errors) ** 2))
            radius = 100 * np.median(ellipse_radius(covariances, 0.95))
            cells.append(f"{error:6.1f}{inside:4}/{len(errors):<3}{radius:6.1f}")
        print(f"{folder.name:12}{label:8}{cells[0]}  {cells[1]}  {','.join(sorted(trial.accused)) or 'nobody'}")
        failed |= bool(trial.accused)
    return failed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="*", type=Path, metavar="FOLDER")
    parser.add_argument("--seeds", type=int, default=10, help="simulated fields")
    args = parser.parse_args()
    failed = args.seeds > 0 and in_simulation(args.seeds)
    print("RMS error (cm), inside their 95 % ellipse, and median 95 % radius (cm)")
    print(f"{'log':12}{'sensors':8}{'the map':>20}{'the belief':>22}  accused")
    for folder in args.folders or [Path(os.getenv("ROBUST_SENSING_DATA", ""), "mrclam6")]:
        if folder.is_dir():
            failed |= on_a_log(folder)
        else:
            print(f"{folder} is not a folder. Give one, or set ROBUST_SENSING_DATA.")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
