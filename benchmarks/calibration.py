"""Fits the sensors to one half of a MRCLAM run, and scores the map that they give of the other half.

    python benchmarks/calibration.py [FOLDER]

FOLDER defaults to $ROBUST_SENSING_DATA/mrclam6. The fit starts from no knowledge of the sensors. The exit status is 1
if a model puts fewer than 13 in 15 landmarks inside their 95 % ellipse, or has a robot accused.
"""

from __future__ import annotations

import argparse
import os
import sys
from pathlib import Path

import numpy as np

from robust_sensing_ros.arrays import lengths
from robust_sensing_ros.estimation.accuracy import ellipse_radius
from robust_sensing_ros.formats.calibrating import fit_sensors
from robust_sensing_ros.formats.logs import open_log, team_of
from robust_sensing_ros.formats.mission import parse_mission
from robust_sensing_ros.sim.trial import replayed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(os.getenv("ROBUST_SENSING_DATA", ""), "mrclam6"))
    folder = parser.parse_args().folder
    if not (folder / "Landmark_Groundtruth.dat").exists():
        parser.error(f"{folder} is not a MRCLAM run with its truth. Give one, or set ROBUST_SENSING_DATA.")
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
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
