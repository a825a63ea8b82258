"""What the agents know of a mission. Defaults and meanings are in the mission schema."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from shapely import Polygon, unary_union
from shapely.geometry.base import BaseGeometry

from ..arrays import Floats
from ..estimation.accuracy import information_target
from ..estimation.sensor import Sensor
from ..planning.coverage import Grid

CENTER = "center"
"""The fusion center's name, which no robot may take."""
MAX_ROBOTS = 100
MAX_LANDMARKS = 20_000
MAX_ID_LENGTH = 128

Ring = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Robot:
    name: str
    start: tuple[float, float] | None
    start_yaw: float
    drive: str
    max_speed: float
    max_turn_rate: float
    radio_range: float
    sensor: Sensor


@dataclass(frozen=True)
class Accuracy:
    radius: float
    confidence: float
    witnesses: int
    landmarks: Mapping[str, float]
    """A radius of its own for each of these ids."""


@dataclass(frozen=True)
class Mission:
    dimensions: int
    area: Ring | None
    keep_out: tuple[Ring, ...]
    min_separation: float
    accuracy: Accuracy
    robots: Mapping[str, Robot]
    consensus: str
    planner: str
    rate: float
    """Steps a second of every planner and consensus agent."""
    timeout: float
    """Seconds of silence after which a member of the team counts as gone."""

    @property
    def passive(self) -> bool:
        """Whether someone else drives, as in a replay. The team then only maps, and never stops listening."""
        return self.planner == "none" or self.area is None

    @property
    def patience(self) -> float:
        """The timeout (s) between a robot and the center, who speak only once a second."""
        return 2.5 * self.timeout

    @property
    def searches(self) -> int:
        """How many robots must look at each cell. Only a second one finds what a blind sensor has passed over."""
        return 2 if self.accuracy.witnesses >= 3 else 1

    def search_grid(self) -> Grid:
        """The cells that the team must look at. A passive team has none."""
        return self._grid

    @cached_property
    def _grid(self) -> Grid:
        return Grid(None if self.passive else self.free_area, self._sight)

    @cached_property
    def free_area(self) -> BaseGeometry:
        """The area less its keep-outs."""
        return Polygon(self.area or ()).difference(unary_union([Polygon(ring) for ring in self.keep_out]))

    @property
    def _sight(self) -> float:
        """The width (m) of the smallest field of view."""
        return float(min(robot.sensor.max_range * min(robot.sensor.fov, 1.0) for robot in self.robots.values()))

    def targets(self, ids: Sequence[str]) -> Floats:
        """The information (1/m^2) that each of these landmarks needs in every direction."""
        accuracy = self.accuracy
        radii = np.full(len(ids), accuracy.radius)
        if accuracy.landmarks:
            radii = np.array([accuracy.landmarks.get(name, accuracy.radius) for name in ids])
        return information_target(1.0, accuracy.confidence, self.dimensions) / radii**2

    @cached_property
    def origin(self) -> Floats:
        """A point near the work. Sums are taken about it, so that UTM coordinates lose no digits."""
        points = self.area or [robot.start for _, robot in sorted(self.robots.items()) if robot.start]
        origin = np.zeros(self.dimensions)
        if points:
            origin[:2] = np.round(np.mean(points, axis=0))
        return origin

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the settings that the team must share. A robot's own calibration may differ."""
        accuracy = self.accuracy
        numbers = [self.dimensions, self.min_separation, self.rate, accuracy.radius, accuracy.confidence]
        shared = (
            [float(number) for number in (*numbers, accuracy.witnesses, self._sight, *self.origin)],
            [np.asarray(ring, dtype=float).tolist() for ring in (self.area or (), *self.keep_out)],
            sorted((name, float(radius)) for name, radius in accuracy.landmarks.items()),
            sorted(self.robots),
            self.consensus,
        )
        return hashlib.sha256(repr(shared).encode()).hexdigest()[:12]
