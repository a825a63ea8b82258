"""The robots in real Gazebo Classic, without ROS."""

import math
import time
from contextlib import ExitStack, closing
from functools import partial

import numpy as np
import pytest
import shapely

from robust_sensing_ros.gazebo import worlds
from robust_sensing_ros.gazebo.classic import ClassicEngine
from robust_sensing_ros.gazebo.installed import Classic, cache
from robust_sensing_ros.gazebo.programs import GazeboError, Programs, Stopped
from robust_sensing_ros.gazebo.wheeled import WheeledWorld
from robust_sensing_ros.model.messages import Command, Sightings
from robust_sensing_ros.sim.scanner import edges_of, true_ranges
from robust_sensing_ros.sim.world import World

pytestmark = pytest.mark.skipif(not (cache() / "classic").is_dir(), reason="needs Gazebo: run scripts/test --gazebo")

UTM = np.array([500_000.0, 5_400_000.0])


@pytest.fixture
def yard(yard):
    return partial(yard, consensus={"rate": 10})


@pytest.fixture
def gazebo(tmp_path):
    def start(file, edit=str, stopping=bool, window=False):
        worlds.write_worlds(file.mission, file.scenario, tmp_path)
        (tmp_path / worlds.CLASSIC).write_text(edit((tmp_path / worlds.CLASSIC).read_text()))
        programs = stack.enter_context(closing(Programs(tmp_path, 240.0, stopping)))
        landmarks = len(World(file.mission, file.scenario).landmarks)
        engine = ClassicEngine(Classic(cache() / "classic"), programs, file.mission, landmarks, window)
        return WheeledWorld(file.mission, file.scenario, engine)

    with ExitStack() as stack:
        yield start


def drive(world, seconds, **velocities):
    for _ in range(round(seconds * 10)):
        for name, velocity in velocities.items():
            world.command(name, Command(np.zeros(3), np.array(velocity, dtype=float)))
        world.advance(0.1)


def test_wheels_carry_out_commands_as_the_built_in_simulator_does_even_in_utm(gazebo, yard, tmp_path):
    starts = {f"r{k}": (UTM + np.array([4 * k, 12])).tolist() for k in range(1, 6)}
    drives = dict(r1="differential", r2="omni", r3="differential", r4="omni", r5="differential")
    file = yard(
        team=5,
        area=(UTM + np.array([[0, 0], [24, 0], [24, 24], [0, 24]])).tolist(),
        robots={name: {"start": start, "drive": drives[name]} for name, start in starts.items()},
        defaults={"max_speed": 0.6, "sensor": {"rate": 25}},
    )
    # The last three ask for too much, or for a sideways move that the robot cannot make.
    wanted = dict(r1=(0.5, 0, 0.4), r2=(0.3, -0.4, -0.5), r3=(-9, 0, 0), r4=(9, 9, 0), r5=(0, 1, 9))
    moves = []
    for world in (gazebo(file), World(file.mission, file.scenario)):
        assert np.array(list(world.poses.values()))[:, :2] == pytest.approx(np.array(list(starts.values())), abs=1e-3)
        drive(world, 1, **wanted)
        before = dict(world.poses)
        drive(world, 2, **wanted)
        for name, (x, y, yaw) in before.items():
            way = complex(*(world.poses[name][:2] - (x, y))) * np.exp(-1j * yaw)
            moves.append([way.real, way.imag, (world.poses[name][2] - yaw + 2) % math.tau])
    np.testing.assert_allclose(moves[:5], moves[5:], atol=0.005)
    assert "ODE Message" not in (tmp_path / "gazebo.log").read_text()


def test_a_robot_brakes_when_it_crashes_or_its_commands_stop_and_passes_through_landmarks(gazebo, yard):
    faults = [{"robot": "r1", "kind": "crash", "at": 2}]
    robots = {name: {"start": [5, y], "drive": "differential"} for name, y in (("r1", 5), ("r2", 10))}
    simulation = {"faults": faults, "landmarks": {"random": 1}}
    file = yard(team=2, dimensions=3, robots=robots, simulation=simulation)
    x, y, z = World(file.mission, file.scenario).landmarks["1"] - file.mission.origin
    world = gazebo(file, lambda sdf: sdf.replace(f"{x} {y} {z} ", "-6 -7 0.1 "))
    drive(world, 3, r1=(1, 0, 0), r2=(1, 0, 0))
    drive(world, 3, r1=(1, 0, 0))
    # What braking adds, starting lost. r2's last command, at 2.9 s, lasts for a second.
    np.testing.assert_allclose([world.poses["r1"], world.poses["r2"]], [[7, 5, 0], [8.9, 10, 0]], atol=0.11)


@pytest.mark.parametrize("separation", [0.0, 1.0])
def test_robots_collide_only_if_the_mission_keeps_them_apart(gazebo, yard, separation):
    world = gazebo(yard(team=2, min_separation=separation))
    gaps = []
    for _ in range(60):
        drive(world, 0.1, r1=(0.4, 0, 0), r2=(-0.4, 0, 0))
        gaps.append(math.dist(world.poses["r1"][:2], world.poses["r2"][:2]))
    assert min(gaps) == pytest.approx(0.4 if separation else 0.0, abs=0.05)


def test_cameras_see_all_that_the_sensor_model_does_and_only_what_is_in_gazebo(gazebo, yard):
    sensors = dict(
        r1={"fov_deg": 360},
        r2={"fov_deg": 20, "max_range": 15, "mount": {"x": 0.3, "z": 2.0, "yaw": 1.0, "pitch": 0.4}},
        r3={"fov_deg": 200, "max_range": 6},
    )
    file = yard(
        dimensions=3,
        robots={name: {"sensor": sensor | {"rate": 10}} for name, sensor in sensors.items()},
        simulation={"landmarks": {"random": 60}},
    )
    world = gazebo(file, lambda sdf: sdf.replace('"landmark_0"', '"removed"'))
    model, counts = World(file.mission, file.scenario), dict.fromkeys(sensors, 0)
    for _ in range(60):
        drive(world, 0.1, **dict.fromkeys(sensors, (1.0, 0.0, 1.2)))
        model.time, model.poses = world.time, world.poses
        for (name, got), expected in zip(world.sense().items(), model.sense().values(), strict=True):
            assert isinstance(got[-1], Sightings)
            assert set(got[-1].ids) == set(expected[-1].ids) - {"1"}
            counts[name] += len(got[-1].ids)
    assert counts["r1"] == 60 * 59 and min(counts.values()) > 60


def test_walls_and_boxes_are_solid_and_are_scanned_where_they_stand(gazebo, yard):
    box = [[13, 9], [14, 9], [14, 11], [13, 11]]
    scanner = {"x": 0.1, "y": -0.05, "yaw": 0.5, "sweep_deg": 270}
    file = yard(
        team=0,
        keep_out=[[[6, 12], [16, 13], [16, 14], [6, 14]]],
        keep_out_blocks_sight=True,
        robots={"r1": {"start": [10, 10]}, "r2": {"start": [8, 10, 1.67], "scanner": {"upside_down": True}}},
        defaults={"radius": 0.15, "drive": "differential", "scanner": scanner},
        simulation={"obstacles": [{"outline": box}]},
    )
    world = gazebo(file)
    solids = [file.mission.walls, shapely.Polygon(box)]
    for name, robot in file.mission.robots.items():
        expected = true_ranges(robot.scanner, world.poses[name], edges_of(solids), [])
        assert (expected < 6).sum() > 20
        np.testing.assert_allclose(np.minimum(world.ranges(name), 6), np.minimum(expected, 6), atol=0.01)
    drive(world, 7, r1=(0.5, 0, 0), r2=(0.5, 0, 0))
    gaps = [
        shapely.distance(solid, shapely.Point(world.poses[name][:2]))
        for name, solid in zip(("r2", "r1"), solids, strict=True)
    ]
    assert gaps == pytest.approx([0.15, 0.15], abs=0.01)


def test_a_world_that_cannot_be_stepped_is_reported_with_gazebos_words(gazebo, yard):
    with pytest.raises(GazeboError, match=r"(?s)gzserver ended with status 1.*there is no left_axle"):
        gazebo(yard(), lambda sdf: sdf.replace("<wheel>front_", "<wheel>"))


def test_a_window_that_fails_is_reported_and_the_robots_drive_on(gazebo, yard, monkeypatch, capsys, tmp_path):
    for name, value in dict(DISPLAY="", QT_QPA_PLATFORM="xcb", ROBUST_SENSING_GAZEBO=cache(), HOME=tmp_path).items():
        monkeypatch.setenv(name, str(value))
    world, said, deadline = gazebo(yard(team=1), window=True), "", time.monotonic() + 240
    while "window failed" not in said:
        assert time.monotonic() < deadline
        time.sleep(0.1)
        drive(world, 0.1)
        said += capsys.readouterr().err
    drive(world, 1, r1=(1, 0, 0))
    assert world.poses["r1"][0] > 10.5


def test_a_wait_for_gazebo_can_be_stopped(gazebo, yard):
    with pytest.raises(Stopped):
        gazebo(yard(), stopping=lambda: True)
