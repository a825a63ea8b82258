"""Fits sensors to sightings made from known poses: their scale, mount, sigmas and correlation.

Steps of the `adjustment` alternate with steps on the noise (see `variances`) and with a gate for gross outliers.
Last, the robots' own filter is run with the result, to see whether the ellipses that it gives would hold.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..arrays import Bools, Floats, Ints, apply, inverse, lengths, quadratic
from .accuracy import chi_square
from .adjustment import Adjustment, Samples
from .evidence import EvidenceFilter
from .sensor import Sensor
from .variances import Doubt, Noise, first_guess, fit_noise, from_one_to_the_next

_GATE_CONFIDENCE = 1 - 1e-6
_CHECK_CONFIDENCE = 0.999
_BOUND_CONFIDENCE = 0.95
_FADING = (
    0.2  # by which the correlation of successive errors exceeds that of whole series, where errors follow the view
)
_MEDIAN_ERROR = float(ndtri(0.75))  # of a standard normal's size
_MEDIAN_SPREAD = 1.17  # relative sigma of a median of such sizes, times the root of their number
_DIFFERENT = 1.3  # ratio of a robot's errors to the team's beyond which it gets sigmas of its own
_CLEAR = 4.0  # sigmas by which a finding must exceed chance to be acted on
_LEAST_SHIFT = 0.002  # m of a mount that are worth a correction
_ROUGH_STEPS, _FIRST_STEPS, _MOST_STEPS = 6, 5, 40
_SETTLED = 1e-3


@dataclass(frozen=True)
class Calibration:
    sensors: list[Sensor]
    own_noise: Bools
    """(robots,): its errors differ clearly from the team's, so it has sigmas and a correlation of its own."""
    fitted: Bools
    """(robots, SETTINGS). The others are as given: a scale or yaw that cannot be told, or a mount that is right."""
    standard_errors: Floats
    """(robots, SETTINGS)."""
    widening: float
    """The factor on the sigmas of single sightings that the map's ellipses needed. The sensors include it."""
    kept: Bools
    """(n,) the sightings that are no gross outliers."""
    distance: Floats
    """(n,) from the sensor to the landmark (m)."""
    pose_share: float
    """Of the error variance, the median share that the poses' own covariance accounts for."""
    checks: float
    """How many series of sightings can be checked against something else. The error that repeats rests on these."""


def calibrate(samples: Samples, sensors: Sequence[Sensor], control_points: Floats) -> Calibration:
    """`control_points` is (landmarks, d), NaN where a position is unknown. Every robot and landmark has a sighting.

    `sensors` are where the fit starts, and what stays wherever the sightings cannot tell.
    """
    fit = _with_the_right_kind_of_range(samples, sensors, control_points)
    model = _Model(fit)
    model.refine(_FIRST_STEPS)
    model.tell_robots_apart()
    model.refine(_MOST_STEPS)
    _hold_the_doubtful(fit, model)
    model.refine(_MOST_STEPS)
    noises = model.for_the_filter()
    adjusted = fit.sensors()
    fading = np.median(
        [noise.correlation - model.noises[k].correlation for noise, k in zip(noises, model.group, strict=True)]
    )
    widening = _widening(fit, [_with_noise(*pair) for pair in zip(adjusted, noises, strict=True)], fading > _FADING)
    landmark = fit.series(fit.kept)[2]
    return Calibration(
        [_with_noise(*pair, widening) for pair in zip(adjusted, noises, strict=True)],
        model.group > 0,
        ~fit.held,
        fit.standard_errors,
        widening,
        fit.kept,
        fit.distance,
        float(np.median(fit.pose_variances / model.sigmas() ** 2)),
        len(landmark) - fit.free[np.unique(landmark)].sum() - (~fit.held).sum() / fit.dimensions,
    )


def _with_noise(sensor: Sensor, noise: Noise, factor: float = 1.0) -> Sensor:
    along, across = (tuple((factor * sigma).tolist()) for sigma in noise[:2])
    return replace(sensor, range_sigma=along, cross_sigma=across, correlation=noise.correlation)


def _spreads(fit: Adjustment, sigmas: Floats) -> Floats:
    """(robots, 2): the size of the errors along and across the line of sight, over these sigmas, by medians."""
    sizes = np.split(np.abs(fit.errors) / sigmas, np.cumsum(np.bincount(fit.samples.robot))[:-1])
    return np.maximum(np.array([(np.median(own[:, 0]), np.median(own[:, 1:])) for own in sizes]) / _MEDIAN_ERROR, 1e-6)


def _by_sighting(fit: Adjustment, spreads: Floats) -> Floats:
    return spreads[fit.samples.robot][:, [0, 1, 1][: fit.dimensions]]


def _shape(fit: Adjustment) -> Floats:
    """A first guess at how sigmas grow with distance, (n, 1): from a half at zero to 1 at the median."""
    return (1 + fit.distance[:, None] / np.median(fit.distance)) / 2


def _roughly(fit: Adjustment) -> Floats:
    """Adjust with no model of the noise, by Cauchy's weights on a scale that medians give. Returns the spreads."""
    fit.kept[:] = True
    for _ in range(_ROUGH_STEPS):
        variances = (_by_sighting(fit, _spreads(fit, _shape(fit))) * _shape(fit)) ** 2 + 1e-8
        squares = (fit.errors**2 / variances).sum(axis=1, keepdims=True)
        fit.step(variances * (1 + squares / 6), np.full_like(variances, 0.1))
    return _spreads(fit, _shape(fit))


def _with_the_right_kind_of_range(samples: Samples, sensors: Sequence[Sensor], control_points: Floats) -> Adjustment:
    """A rough adjustment, with `range_is_depth` changed where the other reading fits clearly better."""
    fit = Adjustment(samples, sensors, control_points)
    spreads = _roughly(fit)
    sideways = np.bincount(samples.robot, samples.point[:, 0] < 0.3 * lengths(samples.point))
    cameras = sideways < 0.2 * np.bincount(samples.robot)
    if not cameras.any():
        return fit
    others = [replace(s, range_is_depth=s.range_is_depth != c) for s, c in zip(sensors, cameras.tolist(), strict=True)]
    gain = _roughly(Adjustment(samples, others, control_points))[:, 0] / spreads[:, 0]
    if (cameras & (gain < 0.8)).any():  # Cameras of one kind change together, though some show it less clearly.
        fit = Adjustment(samples, [(others if g < 1 else sensors)[k] for k, g in enumerate(gain)], control_points)
        _roughly(fit)
    return fit


class _Model:
    """The noise of each group of robots. Group 0 is the team's."""

    def __init__(self, fit: Adjustment) -> None:
        self._fit = fit
        self.group: Ints = np.zeros(len(fit.given), dtype=int)
        correlation = float(np.mean([each.correlation for each in fit.given])) or 0.3
        self.noises = [first_guess(fit.distance, np.median(_spreads(fit, _shape(fit)), axis=0), correlation)]

    def _members(self, group: int) -> Bools:
        return self.group[self._fit.samples.robot] == group

    def _variances(self) -> tuple[Floats, Floats]:
        """The sensor's variances and its correlation for every sighting, each (n, d)."""
        fit = self._fit
        variances, correlation = np.zeros((2, *fit.errors.shape))
        for group, noise in enumerate(self.noises):
            own = self._members(group)
            variances[own], correlation[own] = noise.variances(fit.distance[own], fit.dimensions), noise.correlation
        return variances, correlation

    def sigmas(self) -> Floats:
        """(n, d) of every sighting, with its pose's part."""
        return np.sqrt(self._variances()[0] + self._fit.pose_variances)

    def refine(self, steps: int) -> None:
        fit = self._fit
        for _ in range(steps):
            sigmas = self.sigmas()
            # A robot that is merely noisier than the model so far must not lose its sightings to the gate.
            squares = ((fit.errors / sigmas / _by_sighting(fit, np.maximum(_spreads(fit, sigmas), 1))) ** 2).sum(axis=1)
            fit.kept = squares <= chi_square(_GATE_CONFIDENCE, fit.dimensions)
            doubt, groups = fit.step(*self._variances()), self.group[fit.series(fit.kept)[1]]
            for group in np.unique(groups):
                series = fit.series(fit.kept & self._members(group))[0]
                self.noises[group] = fit_noise(
                    series, Doubt(*(part[groups == group] for part in doubt)), self.noises[group]
                )
            if np.abs(self.sigmas() / sigmas - 1).mean() < _SETTLED:
                return

    def tell_robots_apart(self) -> None:
        """Give noise of its own to each robot whose errors differ from the typical robot's by more than chance."""
        series, robot, _ = self._fit.series(self._fit.kept)
        counts = np.bincount(series.member)
        independent = np.bincount(robot, counts / (1 + (counts - 1) * self.noises[0].correlation ** 2), len(self.group))
        chance = _CLEAR * _MEDIAN_SPREAD / np.sqrt(np.maximum(independent, 1))
        spreads = np.log(_spreads(self._fit, self.sigmas()))
        gaps = np.abs(spreads[:, None] - spreads).max(axis=2)
        for k in np.flatnonzero(gaps[gaps.sum(axis=1).argmin()] > np.maximum(np.log(_DIFFERENT), chance)):
            self.group[k] = len(self.noises)
            self.noises.append(self.noises[0])

    def for_the_filter(self) -> list[Noise]:
        """Each robot's noise, with the correlation of successive sightings."""
        noises = []
        for group, noise in enumerate(self.noises):
            series = self._fit.series(self._fit.kept & self._members(group))[0]
            noises.append(from_one_to_the_next(series, noise))
        return [noises[group] for group in self.group]


def _hold_the_doubtful(fit: Adjustment, model: _Model) -> None:
    """Leave a mount where it is unless it is clearly wrong, and a scale or yaw that the sightings cannot tell."""
    held = np.abs(fit.changes) < np.maximum(_CLEAR * fit.standard_errors, _LEAST_SHIFT)
    held[:, :2] = False
    fit.hold(held)
    _roughly(fit)
    model.refine(1)
    # Beyond this, a fitted value would misplace a sighting by more than its own noise does.
    shares = np.split(model.sigmas()[:, :2] / fit.distance[:, None], np.cumsum(np.bincount(fit.samples.robot))[:-1])
    held[:, :2] = fit.standard_errors[:, :2] > np.array([np.median(own, axis=0) for own in shares])
    if held[:, :2].any():
        fit.hold(held)
        _roughly(fit)


def _widening(fit: Adjustment, sensors: list[Sensor], doubted: bool | np.bool_) -> float:
    """The factor on the sigmas under which the ellipses of the team's map hold: the variance factor.

    The model has no error that robots share, so where they do share one, their agreement proves less than it seems to.
    The model stands unless the map refutes it, or it is `doubted` because errors follow the view, which robots can
    have in common. The factor is then the upper confidence bound, since a few landmarks tell it only roughly.
    """
    samples, look, d = fit.samples, fit.look(), fit.dimensions
    information, pull = np.zeros((len(fit.landmarks), d, d)), np.zeros_like(fit.landmarks)
    for robot, sensor in enumerate(sensors):
        rows = np.flatnonzero(fit.kept & (samples.robot == robot))
        landmark, evidence = samples.landmark[rows], EvidenceFilter(sensor, d, len(fit.landmarks))
        look.reported[rows] = sensor.covariance(fit.landmarks[landmark] - look.origins[rows])
        turn = np.arange(len(rows)) - np.searchsorted(landmark, landmark)
        for k in range(turn.max(initial=-1) + 1):
            evidence.add(tuple(map(str, landmark[turn == k])), look.take(rows[turn == k]))
        seen = np.array(evidence.index.ids, dtype=int)
        information[seen] += evidence.information
        pull[seen] += apply(evidence.information, evidence.positions - fit.landmarks[seen])
    seen = np.unique(samples.landmark[fit.kept])
    squares = np.minimum(quadratic(inverse(information[seen]), pull[seen]), chi_square(_GATE_CONFIDENCE, d))
    if not doubted and squares.sum() <= chi_square(_CHECK_CONFIDENCE, squares.size * d):
        return 1.0
    return max(float(squares.sum()) / chi_square(1 - _BOUND_CONFIDENCE, squares.size * d), 1.0) ** 0.5
