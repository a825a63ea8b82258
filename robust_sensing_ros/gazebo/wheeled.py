"""The built-in simulator's world, with Gazebo in the place of its motion. Errors and faults stay the same code."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Bools, Floats
from ..model.mission import Mission
from ..sim.scenario import Scenario
from ..sim.world import World
from . import chassis


class RobotState(NamedTuple):
    pose: Floats
    """x, y and yaw in Gazebo's frame."""
    seen: Bools | None
    """Which landmarks the robot's cameras see, if Gazebo says."""
    ranges: Floats | None = None
    """Along the beams of its scanner, likewise."""


class Engine(Protocol):
    def step(self, velocities: Mapping[str, Floats]) -> dict[str, RobotState]:
        """Runs the physics for one `worlds.stride`, with every robot making for this velocity."""


class WheeledWorld(World):
    """It can only advance by one step of the agents at a time."""

    def __init__(self, mission: Mission, scenario: Scenario, engine: Engine) -> None:
        super().__init__(mission, scenario)
        self._engine = engine
        self._wanted: dict[str, Floats] = {}
        self._step_engine()

    def visible(self, name: str) -> Bools | None:
        """Gazebo's logical cameras see through walls, and see a flat landmark from behind."""
        seen = self._reports[name].seen
        in_sight = super().visible(name)
        if seen is None or in_sight is None:
            return in_sight if seen is None else seen
        return seen & in_sight

    def ranges(self, name: str) -> Floats | None:
        return self._reports[name].ranges

    def _move(self, seconds: float) -> None:
        self._wanted = {}
        super()._move(seconds)
        self._step_engine()

    def _moved(self, name: str, velocity: Floats, seconds: float) -> Floats:
        """Called for the robots that obey a command: not for a crashed one, or one whose command has lapsed."""
        self._wanted[name] = chassis.limited(self._mission.robots[name], velocity)
        return self.poses[name]

    def _step_engine(self) -> None:
        self._reports = self._engine.step({name: self._wanted.get(name, np.zeros(3)) for name in self.poses})
        for name, report in self._reports.items():
            self.poses[name] = report.pose + np.array([*self._mission.origin[:2], 0.0])
