"""Five real robots: run 6 of the UTIAS Multi-Robot Cooperative Localization and Mapping dataset."""

from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np
import pytest

from robust_sensing_ros.arrays import lengths
from robust_sensing_ros.estimation.accuracy import ellipse_radius
from robust_sensing_ros.evaluation.trial import replayed
from robust_sensing_ros.logs import open_log
from robust_sensing_ros.mission_file.loader import load_mission
from robust_sensing_ros.model.messages import Sightings


@pytest.fixture(scope="module")
def mission():
    return replace(load_mission(Path(__file__).parents[2] / "config" / "mrclam.yaml").mission, rate=1.0)


@pytest.fixture(scope="module")
def log(outside_data, mission):
    return open_log(outside_data / "mrclam6", mission)


def test_the_map_is_accurate_its_ellipses_hold_and_nobody_is_accused(mission, log):
    trial = replayed(mission, log, log.truth)
    assert len(trial.map.ids) == 15 and not trial.accused
    assert np.sqrt(np.mean(lengths(trial.errors(trial.map)) ** 2)) <= 0.015
    assert trial.inside().sum() >= 14
    assert np.median(ellipse_radius(trial.map.covariances, 0.95)) <= 0.03


def test_the_robot_whose_ranges_are_stretched_is_named(mission, log):
    stretched = (
        (name, replace(each, points=1.15 * each.points) if name == "r2" and isinstance(each, Sightings) else each)
        for name, each in takewhile(lambda entry: entry[1].time < 250, log)
    )
    trial = replayed(mission, stretched, log.truth)
    assert trial.accused == {"r2"} and trial.unreliable == ["r2"]
