"""Fits that leave the outliers out altogether: truncated least squares, and the noise of what remains."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr, chdtri, fdtri

from ..arrays import Floats
from .norms import Solution, minimise_norms
from .system import System, back_substitute, factorise


@dataclass(frozen=True)
class TruncationTuning:
    growth: float = 1.4
    """The factor by which the sharpness of graduated non-convexity rises at each iteration."""
    sharpest: float = 1e12
    """The sharpness at which the cost counts as truncated."""
    kept: float = 0.995
    """Probability that a reliable sensor counts towards the estimate of sigma."""


TUNING = TruncationTuning()


def _refit(system: System, weights: Floats, x: Floats) -> tuple[Floats, Floats]:
    """The weighted least-squares x, and the factor of its equations. What they leave open stays as it was."""
    gram = system.gram(weights)
    factor = factorise(gram + 1e-12 * np.diag(gram.diagonal()))
    return x + back_substitute(factor, (system.spread(weights) * system.residual(x)).dot(system.matrix)), factor


def graduated(system: System, thresholds: Floats, x: Floats, limit: int) -> Solution:
    """Equation (21), sum_i min(|r_i|, c_i)^2, by graduated non-convexity from the least-squares x."""
    ratios = system.norms(system.residual(x)) / thresholds
    sharpness = 1 / (2 * min(ratios.max(), 1e150) ** 2 - 1) if ratios.max() > 1 else TUNING.sharpest
    last = np.ones(len(ratios))
    for iteration in range(1, limit + 1):
        weights = np.clip(np.sqrt(sharpness * (sharpness + 1)) / np.maximum(ratios, 1e-100) - sharpness, 0.0, 1.0)
        x = _refit(system, weights, x)[0]
        if (weights == last).all() and (weights == (ratios <= 1)).all():
            return Solution(x, iteration, True)
        ratios = system.norms(system.residual(x)) / thresholds
        sharpness = min(sharpness * TUNING.growth, TUNING.sharpest)
        last = weights
    return Solution(x, limit, False)


def estimate_sigma(system: System, x: Floats) -> float:
    """The noise of the reliable sensors, which must be the majority.

    The fit starts on the half of the sensors that (P1) fits best, and takes in every sensor that it predicts
    within the noise found so far, until there is none left to take.
    """
    rows, unknowns = system.matrix.shape
    sizes = system.sizes
    floor = 1e-10 * system.magnitude()
    if rows == unknowns:
        raise ValueError(f"{rows} measurements of {unknowns} unknowns leave nothing to estimate sigma from: give it")
    x = minimise_norms(system, np.ones(len(sizes)), x).x
    order = np.argsort(system.norms(system.residual(x)) / np.sqrt(sizes))
    spare = min(max(3, (rows - unknowns) // 4), rows - unknowns)
    count = max(len(sizes) // 2 + 1, int(np.searchsorted(sizes[order].cumsum(), unknowns + spare)) + 1)
    kept = np.isin(np.arange(len(sizes)), order[:count])
    while True:
        x, factor = _refit(system, kept.astype(float), x)
        residual = system.residual(x)
        squares = system.dots(residual, residual)
        freedom = sizes[kept].sum() - unknowns
        variance = max(squares[kept].sum() / freedom, floor**2)
        leverage = (np.linalg.solve(factor, system.matrix.T) ** 2).sum(axis=0)
        expected = sizes + np.add.reduceat(leverage, system.starts)
        # The sensors kept so far are those that fit best, so their variance is too small by about this.
        shrink = _trimmed_variance(kept.mean(), float(sizes.mean())) ** 0.5
        joining = ~kept & (squares <= variance / shrink * expected * fdtri(sizes, freedom, TUNING.kept))
        if not joining.any():
            return float(np.sqrt(variance))
        kept |= joining


def _trimmed_variance(share: float, size: float) -> float:
    """The mean of the lowest `share` of a chi-square variable, over the mean of it all."""
    return float(chdtr(size + 2, chdtri(size, 1 - share)) / share)
