"""The truth: where the landmarks stand, and how the robots move."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely

from ..arrays import Floats, clip_length, rotation, wrap
from ..model.messages import Command, Pose, Sightings
from ..model.mission import Mission
from .faults import FaultSchedule
from .random_streams import stream
from .scenario import Scenario
from .sensors import SimulatedSensors


@dataclass(frozen=True)
class SimulatedWorldTuning:
    tallest_landmark: float = 3.0
    """Height (m) up to which random landmarks stand, in three dimensions."""
    command_life: float = 1.0
    """Time (s) after which a base that hears nothing stops."""


TUNING = SimulatedWorldTuning()


def place_landmarks(mission: Mission, scenario: Scenario) -> dict[str, Floats]:
    """The scenario's landmarks. Random ones are uniform over the area, outside its keep-outs."""
    d = mission.dimensions
    if not isinstance(scenario.landmarks, int):
        return {name: np.array([*place, 0.0][:d]) for name, place in scenario.landmarks.items()}
    rng = stream(scenario.seed, "landmarks")
    area = mission.free_area
    count = scenario.landmarks
    west, south, east, north = area.bounds
    points = np.zeros((0, 3))
    while len(points) < count:
        drawn = rng.uniform([west, south, 0.0], [east, north, TUNING.tallest_landmark], (1000, 3))
        points = np.concatenate([points, drawn[shapely.contains_xy(area, drawn[:, 0], drawn[:, 1])]])
    return {str(number + 1): points[number, :d] for number in range(count)}


class World:
    """Robots obey their commands within their limits. Nothing stops them from leaving the area or colliding."""

    def __init__(self, mission: Mission, scenario: Scenario) -> None:
        self.time = 0.0
        self.landmarks = place_landmarks(mission, scenario)
        self.poses: dict[str, Floats] = {
            name: np.array([*(robot.start or (0.0, 0.0)), robot.start_yaw]) for name, robot in mission.robots.items()
        }
        self._mission = mission
        self._faults = {name: FaultSchedule(name, scenario.faults) for name in mission.robots}
        points = np.array(list(self.landmarks.values())).reshape(-1, mission.dimensions)
        self._sensors = {
            name: SimulatedSensors(robot, mission.dimensions, scenario, tuple(self.landmarks), points)
            for name, robot in mission.robots.items()
        }
        self._commands: dict[str, tuple[float, Floats]] = {}
        self._fastest = max(robot.sensor.rate for robot in mission.robots.values())
        self._unread: dict[str, list[Pose | Sightings]] = {name: [] for name in mission.robots}
        self.poses_passed: list[tuple[float, str, Floats]] = []
        """The time, robot and pose at the start of the last `advance`, and at each look within it."""

    def command(self, name: str, command: Command) -> None:
        self._commands[name] = (self.time, command.velocity)

    def advance(self, seconds: float) -> None:
        """Move on. A sensor that is faster than these steps also looks on the way."""
        parts = math.ceil(seconds * self._fastest - 1e-6)
        self.poses_passed = []
        for part in range(parts):
            self.poses_passed += [(self.time, name, pose) for name, pose in self.poses.items()]
            if part:
                self._unread = self.sense()
            self._move(seconds / parts)

    def _move(self, seconds: float) -> None:
        for name, (since, velocity) in self._commands.items():
            crashed = self._faults[name].has("crash", self.time)
            if (
                not crashed
                and self.time - since < TUNING.command_life
                and velocity.any()
                and np.isfinite(velocity).all()
            ):
                self.poses[name] = self._moved(name, velocity, seconds)
        self.time = round(self.time + seconds, 9)

    def sense(self) -> dict[str, list[Pose | Sightings]]:
        """Each robot's pose, its sightings if a look is due, and what it sensed on the way here."""
        unread = self._unread
        self._unread = {name: [] for name in self.poses}
        return {name: unread[name] + each.read(self.time, self.poses[name]) for name, each in self._sensors.items()}

    def in_range(self, first: str, second: str) -> bool:
        """Whether the radios of two robots reach each other. The center reaches everywhere."""
        robots = self._mission.robots
        if first not in robots or second not in robots:
            return True
        reach = min(robots[first].radio_range, robots[second].radio_range)
        return reach == math.inf or math.dist(self.poses[first][:2], self.poses[second][:2]) <= reach

    def _moved(self, name: str, velocity: Floats, seconds: float) -> Floats:
        robot = self._mission.robots[name]
        pose = self.poses[name]
        sideways = velocity[1] if robot.drive == "omni" else 0.0
        way = clip_length(np.array([velocity[0], sideways]), robot.max_speed) * seconds
        turn = min(max(velocity[2], -robot.max_turn_rate), robot.max_turn_rate) * seconds
        chord = rotation(pose[2] + turn / 2)[:2, :2] @ way * np.sinc(turn / (2 * math.pi))
        return np.array([*(pose[:2] + chord), wrap(pose[2] + turn)])
