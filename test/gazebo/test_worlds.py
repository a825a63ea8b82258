"""The worlds and the bridge settings, as files."""

import math
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

from robust_sensing_ros.gazebo import chassis, worlds
from robust_sensing_ros.sim.world import place_landmarks

CORNER = np.array([500_000, 5_400_000])


@pytest.fixture(params=[2, 3])
def file(request, yard, tmp_path):
    """Both drives, in UTM coordinates, with awkward names and rates."""
    robots = {"ground": {"start": [5, 5], "drive": "differential"}, "world": {"start": [8, 5]}}
    file = yard(
        team=0,
        dimensions=request.param,
        area=(CORNER + np.array([[0, 0], [24, 0], [24, 24], [0, 24], [0, 0]])).tolist(),
        keep_out=[(CORNER + np.array([[10, 10], [12, 10], [12, 12]])).tolist()],
        robots={name: robot | {"start": (CORNER + robot["start"]).tolist()} for name, robot in robots.items()},
        consensus={"rate": 3},
        defaults={"sensor": {"rate": 7}},
    )
    worlds.write_worlds(file.mission, file.scenario, tmp_path)
    return file


@pytest.fixture
def harmonic(file, tmp_path):
    return ElementTree.parse(tmp_path / worlds.HARMONIC).find("world")


@pytest.mark.skipif(not shutil.which("ign"), reason="needs `ign sdf`: apt install ignition-tools libsdformat-dev")
@pytest.mark.parametrize("name", [worlds.CLASSIC, worlds.HARMONIC])
def test_sdformat_accepts_the_world(file, tmp_path, name):
    result = subprocess.run(["ign", "sdf", "-k", tmp_path / name], capture_output=True, text=True)
    assert (result.returncode, result.stdout.split()[-1:]) == (0, ["Valid."]), result.stderr
    assert "Warning" not in result.stderr and "Error" not in result.stderr


def test_landmarks_stand_where_the_built_in_simulator_has_them(file, harmonic):
    d = file.mission.dimensions
    for index, place in enumerate(place_landmarks(file.mission, file.scenario).values()):
        model = harmonic.find(f"model[@name='landmark_{index}']")
        pose = np.array(model.findtext("pose").split(), dtype=float)
        np.testing.assert_allclose(pose[:d] + file.mission.origin, place, rtol=0, atol=1e-8)
        assert np.abs(pose).max() < 24 and model.find(".//collision") is None


def test_the_bridge_carries_the_topics_of_harmonics_plugins(harmonic, tmp_path):
    entries = yaml.safe_load((tmp_path / worlds.BRIDGE).read_text())
    for tag, direction in (("topic", "ROS_TO_GZ"), ("odom_topic", "GZ_TO_ROS")):
        topics = [element.text for element in harmonic.findall(f"model/plugin/{tag}")]
        assert len(set(topics)) == 2
        assert topics == [entry["gz_topic_name"] for entry in entries if entry["direction"] == direction]


def test_harmonics_drives_would_turn_the_wheels_as_classics_plugin_does(file, harmonic):
    forward, left, turn = 0.3, -0.7, 1.1
    for name, robot in file.mission.robots.items():
        plugin = harmonic.find(f"model[@name='robot_{name}']/plugin")
        radius, track = float(plugin.findtext("wheel_radius")), float(plugin.findtext("wheel_separation"))
        # The textbook's equations for a differential and for a mecanum drive.
        if robot.drive == "differential":
            rims = {"left": forward - turn * track / 2, "right": forward + turn * track / 2}
        else:
            swing = turn * (track + float(plugin.findtext("wheelbase"))) / 2
            rims = {"front_left": forward - left - swing, "front_right": forward + left + swing}
            rims |= {"back_left": forward + left - swing, "back_right": forward - left + swing}
        joints = [joint.get("name") for joint in harmonic.findall(f"model[@name='robot_{name}']/joint")]
        expected = {plugin.findtext(f"{wheel}_joint"): rim / radius for wheel, rim in rims.items()}
        speeds = chassis.wheel_speeds(robot, np.array([[forward, left, turn]]))[0]
        assert dict(zip(joints, speeds, strict=True)) == pytest.approx(expected)


def test_harmonic_reports_a_pose_at_each_reading_of_the_sensors(file, harmonic):
    step = float(harmonic.findtext("physics/max_step_size"))
    period = 1 / float(harmonic.findtext("model/plugin/odom_publish_frequency"))
    # Three readings to a step of the agents keep up with the sensor's 7 Hz.
    assert math.ceil(period / step) * step == pytest.approx(1 / 9)
    assert math.ceil(period / step) == worlds.stride(file.mission)[0]
