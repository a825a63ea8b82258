"""A sensor's sigmas and correlation from the errors of its sightings.

A *series* is one robot's sightings of one landmark. On each axis of the line of sight its errors are e = l b + n,
with one standard normal b for the series and n fresh each time, as in `repeating`:

    l^2 = rho sigma(d)^2 + p        var n = (1 - rho) sigma(d)^2

Here p is the variance that the robot's pose adds. The joint likelihood of that model is not used. Real errors drift
with distance and bearing, and it explains a drift by sigmas many times too large and a scale to match. Instead the
sigmas are fitted to the size of single errors, and the correlation to the size of each series' mean.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from ..arrays import Floats, Ints

_SMALLEST = 1e-4  # m, the floor of `sensor.sigma`
MOST_CORRELATION = 0.99


class Noise(NamedTuple):
    range_sigma: Floats  # (3,) constant term first
    cross_sigma: Floats  # (3,)
    correlation: float

    def variances(self, distance: Floats, dimensions: int) -> Floats:
        """(n, d): along the line of sight, then across it."""
        coefficients = np.array([self.range_sigma, *[self.cross_sigma] * (dimensions - 1)])
        return (np.vander(distance, 3, increasing=True) @ coefficients.T) ** 2


def first_guess(distance: Floats, sigmas: Floats, correlation: float) -> Noise:
    """With these sigmas (2,) at the median distance, and half as much at zero."""
    along, across = np.maximum(sigmas, 2 * _SMALLEST)[:, None] * [0.5, 0.5 / float(np.median(distance)), 0.0]
    return Noise(along, across, correlation)


class Series(NamedTuple):
    """n sightings in s series, each of which stands together."""

    member: Ints  # (n,) the series of each sighting, ascending from 0
    distance: Floats  # (n,)
    pose: Floats  # (n, d) variances
    rows: Floats  # (n, d, k + 1): the Jacobian of the errors by whatever else is fitted, and last the errors

    def total(self, values: Floats) -> Floats:
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.member, prepend=-1)))

    def sum_variances(self, sensor: Floats, correlation: float | Floats) -> Floats:
        """(s, d): the variance of each series' sum of errors, each divided by its own variance."""
        weights = 1 / (sensor + self.pose)
        lasting = self.total(weights * np.sqrt(correlation * sensor + self.pose))
        return self.total((1 - correlation) * sensor * weights**2) + lasting**2

    def times_covariance(self, columns: Floats, sensor: Floats, correlation: float | Floats) -> Floats:
        """The errors' covariance matrix times these columns (n, d, k)."""
        loading = np.sqrt(correlation * sensor + self.pose)[..., None]
        return ((1 - correlation) * sensor)[..., None] * columns + loading * self.total(loading * columns)[self.member]

    def shares(self, sensor: Floats, correlation: float | Floats) -> Floats:
        """(n, d): what each sighting counts for. Of N like ones it is 1 / (1 + (N - 1) rho)."""
        return (self.total(1 / (sensor + self.pose)) / self.sum_variances(sensor, correlation))[self.member]


class Doubt(NamedTuple):
    """Of the k unknowns that each series bears on, both (s, k, k)."""

    inverse_normal: Floats
    covariance: Floats
    """Smaller, because the errors of a series turn with the line of sight and partly cancel."""


def fit_noise(series: Series, doubt: Doubt, start: Noise) -> Noise:
    """A step towards the likeliest noise, from the errors left by a least-squares fit that was weighted by `start`.

    That fit has absorbed a part of every error. Its expected size is added back, as in restricted maximum likelihood.
    """
    distance, rows, d = series.distance, series.rows, series.rows.shape[1]
    sensor = start.variances(distance, d)
    shares = series.shares(sensor, start.correlation)
    influence = series.times_covariance(
        rows[..., :-1] * (shares / (sensor + series.pose))[..., None], sensor, start.correlation
    )

    def squares_of(rows: Floats, influence: Floats, doubt: Doubt) -> Floats:
        by_unknown = rows[..., :-1]
        absorbed = (2 * influence @ doubt.inverse_normal - by_unknown @ doubt.covariance) * by_unknown
        return rows[..., -1] ** 2 + np.maximum(absorbed.sum(axis=-1), 0.0)

    squares = squares_of(rows, influence, Doubt(*(part[series.member] for part in doubt)))
    noise = _fit_sigmas(distance, squares, series.pose, shares, start)
    sensor = noise.variances(distance, d)
    totals = (sensor + series.pose)[..., None]
    sum_squares = squares_of(series.total(rows / totals), series.total(influence / totals), doubt)

    def cost(correlation: float) -> float:
        variances = series.sum_variances(sensor, correlation)
        return float((np.log(variances) + sum_squares / variances).sum())

    if len(sum_squares) == len(rows):  # Nothing was seen twice.
        return noise
    best = minimize_scalar(cost, bounds=(0, MOST_CORRELATION), options={"xatol": 1e-3})
    return noise._replace(correlation=float(best.x))


def from_one_to_the_next(series: Series, noise: Noise) -> Noise:
    """With the correlation of one error with the next, on the axis where it is higher.

    Real errors fade as the view changes, so this exceeds the correlation over a whole series. It is the one that
    holds for a robot that stands before a landmark until it is satisfied. The sigmas are raised to the scatter between
    successive sightings, which they fall below when the poses overstate their own covariance.
    """
    follows = np.flatnonzero(np.diff(series.member) == 0)
    if not len(follows):
        return noise
    d = series.rows.shape[1]
    if series.pose.any():
        distance, scatter = series.distance[follows], np.diff(series.rows[..., -1], axis=0)[follows] ** 2 / 2
        exact, even = np.zeros_like(scatter), np.ones_like(scatter)
        guess = first_guess(distance, np.sqrt(np.median(scatter, axis=0))[:2], 0.0)
        least = _fit_sigmas(distance, scatter, exact, even, guess)
        most = np.maximum(noise.variances(distance, d), least.variances(distance, d))
        noise = _fit_sigmas(distance, most, exact, even, least._replace(correlation=noise.correlation))
    sensor = noise.variances(series.distance, d)
    total = sensor + series.pose
    changes = np.diff(series.rows[..., -1] / np.sqrt(total), axis=0)[follows]
    fresh, whole = (changes**2).sum(axis=0) / 2, (sensor / total)[follows].sum(axis=0)
    correlation = 1 - min(fresh[0] / whole[0], fresh[1:].sum() / whole[1:].sum())
    return noise._replace(correlation=float(np.clip(correlation, 0.0, MOST_CORRELATION)))


def _fit_sigmas(distance: Floats, squares: Floats, pose: Floats, shares: Floats, start: Noise) -> Noise:
    along, across = (
        _fit_sigma(distance, squares[:, axes], pose[:, axes], shares[:, axes], first)
        for axes, first in ((slice(1), start.range_sigma), (slice(1, None), start.cross_sigma))
    )
    return Noise(along, across, start.correlation)


def _fit_sigma(distance: Floats, squares: Floats, pose: Floats, shares: Floats, start: Floats) -> Floats:
    """The likeliest quadratic with no negative term, for Gaussian errors with these squares (n, axes)."""
    reference = np.median(distance) ** np.arange(3)
    units, shares = (start @ reference) / reference, shares / shares.sum()
    powers = np.vander(distance, 3, increasing=True) * units

    def cost(x: Floats) -> tuple[float, Floats]:
        sigmas = powers @ x
        variances = sigmas[:, None] ** 2 + pose
        slope = (shares * (1 - squares / variances) / variances).sum(axis=1)
        return float((shares * (np.log(variances) + squares / variances)).sum()), (2 * sigmas * slope) @ powers

    # Nothing shows that errors vanish nearer than the log went, and the nearest sightings weigh most in a map.
    least = max(float(start @ distance.min() ** np.arange(3)) / 2, _SMALLEST)
    bounds = [(least / units[0], None), (0, None), (0, None)]
    return minimize(cost, start / units, jac=True, bounds=bounds).x * units
