"""Notices a sensor that repeats one frame under new stamps."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, inverse, quadratic
from ...estimation.evidence import PlacedSightings
from ...estimation.sensor import Sensor
from ...model.messages import Sightings

_MOVED = 50.0  # squared sigmas, far beyond what rounding a reading to a sensor's resolution could hide
_MOVES = 3  # a correction of the pose looks like one, and an outlier like two


class FrozenSensorDetector:
    """A robot that stands still may well read the same twice. One that has moved cannot: landmarks stand still."""

    def __init__(self, sensor: Sensor) -> None:
        self.frozen = False
        self._sensor = sensor
        self._frame: Sightings | None = None
        self._places: list[Floats] = []  # where the frame put its landmarks at first, and after each of the first moves

    def observe(self, sightings: Sightings, look: PlacedSightings | None) -> None:
        """`look` is the same in the map frame, if anything was seen."""
        frame, self._frame, self.frozen = self._frame, sightings, False
        if look is None:
            return
        if frame is None or frame.ids != sightings.ids or not np.array_equal(frame.points, sightings.points):
            self._places = [look.points]
            return
        precision = inverse(self._sensor.covariance(look.points - look.origins) + look.reported + look.pose)
        moved = [bool((quadratic(precision, look.points - place) > _MOVED).any()) for place in self._places]
        if len(self._places) <= _MOVES and all(moved):
            self._places.append(look.points)
        self.frozen = len(self._places) > _MOVES and moved[0]
