"""The errors that the simulator gives healthy sensors."""

import math
from dataclasses import replace

import numpy as np
import pytest

from robust_sensing_ros.evaluation.campaign import draw_case
from robust_sensing_ros.files.errors import InputError
from robust_sensing_ros.mission_file.loader import parse_mission
from robust_sensing_ros.sim.scenario import SensorErrorSigmas
from robust_sensing_ros.sim.sensors import SimulatedSensors

LARGEST = {
    "range_scale": 0.015,
    "range_growth": 0.01,
    "focal_length": 0.01,
    "distortion": 0.01,
    "mount_shift": 0.05,
    "mount_turn": 0.02,
    "latency": 0.1,
}
POINTS = np.array([[2.0, 0.0], [6.0, 0.0], [4.0, 3.0], [4.0, -3.0]])


def mission_file(sensor=None, dimensions=2, **simulation):
    sensor = {"range_sigma": [1e-4], "cross_sigma": [1e-4], "fov_deg": 120, "rate": 10} | (sensor or {})
    return parse_mission(
        {
            "dimensions": dimensions,
            "accuracy": {"radius": 0.5},
            "area": [[0, 0], [9, 0], [9, 9]],
            "robots": {"r1": {"sensor": sensor}},
            "simulation": {"landmarks": {"random": 1}} | simulation,
        }
    )


def sensors_of(file, points=POINTS, seed=0):
    ids = tuple(map(str, range(len(points))))
    return SimulatedSensors(file.mission.robots["r1"], points.shape[1], replace(file.scenario, seed=seed), ids, points)


def look(sensors, time=0.0, pose=(0.0, 0.0, 0.0)):
    return sensors.read(time, np.array(pose))[1].points


def test_the_errors_are_off_by_default_and_no_part_of_the_fingerprint():
    plain = mission_file()
    assert look(sensors_of(plain))[:, :2] == pytest.approx(POINTS, abs=5e-4)
    assert mission_file(sensor_errors=LARGEST).mission.fingerprint == plain.mission.fingerprint


def test_a_wrong_focal_length_is_that_of_a_pinhole_camera_that_ranges_by_a_marker_s_size():
    sensors = sensors_of(mission_file(sensor_errors={"focal_length": 0.01}))
    focal = 1 + sensors.miscalibration.focal_length
    assert abs(focal - 1) > 1e-3
    size = focal / POINTS[:, 0]
    column = focal * POINTS[:, 1] / POINTS[:, 0]
    assert look(sensors)[:, :2] == pytest.approx(np.column_stack([1 / size, column / size]), abs=5e-4)


def test_distortion_spares_the_axis_and_a_marker_that_it_moves_outwards_seems_nearer():
    sensors = sensors_of(mission_file(sensor_errors={"distortion": 0.01}))
    coefficient = sensors.miscalibration.distortion
    seen = look(sensors)
    angle = math.atan2(3, 4)
    assert seen[:2, :2] == pytest.approx(POINTS[:2], abs=5e-4)
    assert math.atan2(seen[2, 1], seen[2, 0]) - angle == pytest.approx(coefficient * angle**3, rel=0.1)
    assert (np.linalg.norm(seen[2]) - 5) * coefficient < 0


def test_a_sensor_that_sees_all_round_has_no_lens():
    file = mission_file({"fov_deg": 360}, sensor_errors={"distortion": 0.01, "focal_length": 0.01})
    assert look(sensors_of(file))[:, :2] == pytest.approx(POINTS, abs=5e-4)


def test_the_range_bias_grows_with_the_square_of_the_range_and_then_levels_off():
    points = np.array([[2.0, 0.0], [4.0, 0.0], [5000.0, 0.0]])
    bias = look(sensors_of(mission_file(sensor_errors={"range_growth": 0.002}), points), 0.0)[:, 0] - points[:, 0]
    assert bias[1] / bias[0] == pytest.approx(4, rel=0.2)
    assert abs(bias[2]) == pytest.approx(0.02 * 5000, rel=0.01)


def test_a_wrong_mount_sees_what_a_sensor_with_that_mount_would():
    points = np.column_stack([POINTS, [0.0, 1.0, 2.0, 0.5]])
    sensors = sensors_of(mission_file(None, 3, sensor_errors={"mount_shift": 0.05, "mount_turn": 0.02}), points)
    own = sensors.miscalibration
    mount = dict(zip(("x", "y", "z", "yaw", "pitch", "roll"), [*own.shift.tolist(), *own.turn.tolist()], strict=True))
    assert all(mount.values())
    pose = (-1.0, 0.5, 0.1)
    assert look(sensors, 0.0, pose) == pytest.approx(
        look(sensors_of(mission_file({"mount": mount}, 3), points), 0, pose)
    )


def test_a_late_look_is_made_from_the_earlier_pose_even_as_the_yaw_wraps():
    late = sensors_of(mission_file(sensor_errors={"latency": 0.1}), -POINTS)
    prompt = sensors_of(mission_file(), -POINTS)
    latency = late.miscalibration.latency
    assert latency > 0.01

    def track(time):
        return (0.8 * time, 0.0, math.remainder(2.9 + 0.5 * time, math.tau))

    for time in np.arange(8) / 10:
        assert look(late, time, track(time)) == pytest.approx(look(prompt, time, track(max(time - latency, 0))))


def test_fading_noise_keeps_the_stated_sigma_and_has_its_time_constant():
    file = mission_file({"range_sigma": [0.1], "correlation": 0}, fading_noise={"share": 0.8, "time": 2})
    sensors = sensors_of(file, np.tile([5.0, 0.0], (5000, 1)))
    errors = np.array([look(sensors, time)[:, 0] - 5 for time in (0.0, 0.1, 2.0, 20.0)])
    assert errors.std(axis=1) == pytest.approx(0.1, rel=0.04)
    assert np.corrcoef(errors)[0, 1:] == pytest.approx(0.8 * np.exp(-np.array([0.1, 2, 20]) / 2), abs=0.04)


def test_the_pose_drifts_with_the_time_constant_given():
    sensors = sensors_of(mission_file({"rate": 0.01}, pose_sigma=[0.1, 0.01], drift_time=2))
    errors = np.array([sensors.read(float(time), np.zeros(3))[0].position[0] for time in range(3000)])
    assert np.corrcoef(errors[:-1], errors[1:])[0, 1] == pytest.approx(math.exp(-1 / 2), abs=0.05)


def test_at_the_largest_sigmas_every_robot_differs_and_stays_healthy():
    file = mission_file(sensor_errors=LARGEST)
    drawn = [sensors_of(file, seed=seed).miscalibration for seed in range(300)]
    points = np.column_stack([POINTS, np.zeros(4)])
    scales = [np.mean(np.linalg.norm(each.measured(points), axis=1) / np.linalg.norm(points, axis=1)) for each in drawn]
    assert len(set(scales)) == len(drawn)
    assert 0.03 < np.abs(np.array(scales) - 1).max() < 0.07
    assert 0.03 < max(abs(each.turn[0]) for each in drawn) <= 0.04
    assert min(each.latency for each in drawn) >= 0


@pytest.mark.parametrize("name", LARGEST)
def test_a_sigma_too_large_for_a_healthy_sensor_is_refused(name):
    with pytest.raises(InputError, match=name):
        mission_file(sensor_errors={name: 1.1 * LARGEST[name]})


def test_the_campaign_asks_for_witnesses_only_where_a_robot_cannot_show_its_own_fault():
    cases = [draw_case(seed) for seed in range(400)]
    assert 160 < sum(scenario.sensor_errors != SensorErrorSigmas() for _, scenario in cases) < 240
    asked = set()
    for mission, scenario in cases:
        if mission.robots["r1"].drive == "differential":
            kinds = {fault.kind for fault in scenario.faults}
            protected = math.isfinite(mission.accuracy.protection)
            needs_three = "stuck" in kinds or ("offset" in kinds and not protected)
            assert mission.accuracy.witnesses == (3 if needs_three else 1)
            if kinds & {"scale", "yaw", "noise"}:
                asked.add(mission.witnesses)
    assert asked == {1, 2, 3}
