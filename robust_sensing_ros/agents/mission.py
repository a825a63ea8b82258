"""What the agents know of a mission. Defaults and meanings are in the mission schema."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..estimation.accuracy import information_target
from ..estimation.sensor import Sensor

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
            [float(number) for number in (*numbers, accuracy.witnesses, *self.origin)],
            [np.asarray(ring, dtype=float).tolist() for ring in (self.area or (), *self.keep_out)],
            sorted((name, float(radius)) for name, radius in accuracy.landmarks.items()),
            sorted(self.robots),
            self.consensus,
        )
        return hashlib.sha256(repr(shared).encode()).hexdigest()[:12]
