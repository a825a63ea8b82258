"""Notices a sensor that repeats one frame under new stamps."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, inverse, quadratic
from ..estimation.evidence import Look
from ..estimation.sensor import Sensor
from .messages import Sightings

_MOVED = 50.0  # squared sigmas, far beyond what rounding a reading to a sensor's resolution could hide


class FreezeWatch:
    """A robot that stands still may well read the same twice. One that has moved cannot: landmarks stand still."""

    def __init__(self, sensor: Sensor) -> None:
        self.frozen = False
        self._sensor = sensor
        self._first: tuple[Sightings, Floats] | None = None

    def observe(self, sightings: Sightings, look: Look | None) -> None:
        """`look` is the same in the map frame, if anything was seen."""
        first = self._first
        if look is None:
            self._first, self.frozen = None, False
        elif first is None or first[0].ids != sightings.ids or not np.array_equal(first[0].points, sightings.points):
            self._first, self.frozen = (sightings, look.points), False
        elif not self.frozen:
            error = self._sensor.covariance(look.points - look.origins) + look.reported + look.pose
            self.frozen = bool((quadratic(inverse(error), look.points - first[1]) > _MOVED).any())
