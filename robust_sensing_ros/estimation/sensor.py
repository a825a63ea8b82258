"""What a sensor sees, and how well."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, lengths, outer, quadratic, trace, wrap

_SMALLEST_SIGMA = 1e-4  # m. A model that is zero at distance zero would give infinite information.


def sigma(coefficients: tuple[float, ...], distance: Floats) -> Floats:
    """A polynomial in the distance, constant term first, as a standard deviation (m)."""
    result = np.full_like(distance, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        result = result * distance + coefficient
    return np.maximum(result, _SMALLEST_SIGMA)


@dataclass(frozen=True)
class Sensor:
    """A sensor whose error has one sigma along the line of sight and another across it."""

    range_sigma: tuple[float, ...]
    """Along the line of sight: polynomial in the distance, constant term first (m)."""
    cross_sigma: tuple[float, ...]
    correlation: float = 0.0
    """Share of the error variance that repeated sightings have in common, in [0, 1)."""
    rate: float = 1.0
    max_range: float = math.inf
    fov: float = 2 * math.pi
    """Horizontal field of view (rad)."""
    range_scale: float = 1.0
    """Reported range over true range."""
    range_is_depth: bool = False
    mount: tuple[float, float, float, float, float, float] = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    """x, y, z, roll, pitch, yaw of the sensor (x forward) on the robot."""

    def corrected(self, points: Floats) -> Floats:
        """Reported points (k, 3) in the sensor's frame, freed of the known errors of range."""
        return points / self._stretch(points)

    def reported(self, points: Floats) -> Floats:
        """The inverse of `corrected`."""
        return points * self._stretch(points)

    def _stretch(self, points: Floats) -> Floats | float:
        if not self.range_is_depth:
            return self.range_scale
        cosine = points[:, 0] / np.maximum(lengths(points), 1e-12)
        return self.range_scale * np.maximum(np.abs(cosine), 1e-3)[:, None]

    def sees(self, offsets: Floats, yaw: float | Floats) -> Bools:
        """Whether points at `offsets` (..., d) from the sensor, in map axes, are in view of a robot facing `yaw`."""
        near = lengths(offsets) <= self.max_range
        if self.fov >= 2 * math.pi:
            return near
        bearing = wrap(np.arctan2(offsets[..., 1], offsets[..., 0]) - yaw - self.mount[5])
        return near & (np.abs(bearing) <= self.fov / 2)

    def covariance(self, offsets: Floats, doubt: Floats | None = None) -> Floats:
        """Covariance (..., d, d) of a sighting of points at `offsets` (..., d) from the sensor.

        Where the offsets are estimates, `doubt` is their covariance. The model is then taken
        at their root-mean-square distance, and range error leaks across the uncertain line of
        sight. Otherwise an estimate that lands near the robot by chance would get a huge weight.
        """
        distance = np.maximum(lengths(offsets), 1e-9)
        direction = offsets / distance[..., None]
        leak: Floats | float = 0.0
        if doubt is not None:
            total = trace(doubt)
            distance = np.sqrt(distance**2 + total)
            leak = (total - quadratic(doubt, direction)) / distance**2
        along = sigma(self.range_sigma, distance) ** 2
        across = sigma(self.cross_sigma, distance) ** 2
        across = across + leak * np.maximum(along - across, 0.0)
        identity = np.eye(offsets.shape[-1])
        return across[..., None, None] * identity + (along - across)[..., None, None] * outer(direction)
