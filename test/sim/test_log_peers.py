"""The peers that benchmarks/logs.py sets beside a replay, on simulated logs whose errors are as they assume."""

import sys
from pathlib import Path

import numpy as np
import pytest

from robust_sensing_ros.arrays import inverse, quadratic
from robust_sensing_ros.mission_file.loader import parse_mission
from robust_sensing_ros.model.messages import Pose
from robust_sensing_ros.sim.sensors import SimulatedSensors

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))

import logs as benchmark


def simulated(dimensions, landmarks, pose_sigma):
    sensor = {
        "range_sigma": [0.01, 0.003],
        "cross_sigma": [0.0, 0.002],
        "correlation": 0,
        "rate": 1,
        "range_scale": 1.2,
        "mount": {"x": 0.5, "y": -0.3, "yaw": 0.4},
    }
    simulation = {"landmarks": {"random": 0}, "pose_sigma": pose_sigma, "drift_time": 1e-3}
    document = {"accuracy": {"radius": 1}, "robots": {"r1": {"sensor": sensor}}, "simulation": simulation}
    file = parse_mission(document | {"dimensions": dimensions})
    points = np.random.default_rng(0).uniform([-5, 2, 0], [5, 8, 3], (landmarks, 3))[:, :dimensions]
    ids = tuple(f"{number:03}" for number in range(landmarks))
    sensors = SimulatedSensors(file.mission.robots["r1"], dimensions, file.scenario, ids, points)
    readings = [each for time in range(20) for each in sensors.read(time, np.array([time / 2 - 5, 0.0, time / 5]))]
    return file.mission, [("r1", each) for each in readings], points


@pytest.mark.parametrize("dimensions", [2, 3])
def test_least_squares_has_true_ellipses_where_errors_are_independent(dimensions):
    mission, entries, truth = simulated(dimensions, 400, [0, 0])
    estimate = benchmark.least_squares(benchmark.rays_of(mission, entries))
    chi_squares = quadratic(inverse(estimate.covariances), estimate.positions - truth)
    assert chi_squares.mean() == pytest.approx(dimensions, rel=0.15)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_without_huber_gtsam_agrees_with_least_squares_on_one_landmark(dimensions, monkeypatch):
    pytest.importorskip("gtsam", reason="GTSAM is an optional peer")
    monkeypatch.setattr(benchmark, "HUBER", 1e6)
    mission, entries, _ = simulated(dimensions, 1, [0.02, 0.005])
    rays = benchmark.rays_of(mission, entries)
    plain = benchmark.least_squares(rays)
    graph = benchmark.factor_graph(rays)
    assert graph.positions == pytest.approx(plain.positions, abs=5e-4)
    assert graph.covariances == pytest.approx(plain.covariances, abs=0.02 * plain.covariances.max())


def test_a_log_played_backwards_keeps_each_look_with_its_pose():
    mission, entries, _ = simulated(2, 5, [0, 0])
    turned = benchmark.backwards(entries)
    assert [each.time for _, each in turned] == [each.time for _, each in entries]
    assert isinstance(turned[0][1], Pose) and turned[0][1].yaw == entries[-2][1].yaw
    forwards, reverse = (benchmark.least_squares(benchmark.rays_of(mission, each)) for each in (entries, turned))
    assert benchmark.difference(forwards, reverse) == "0.00, 0.00"
