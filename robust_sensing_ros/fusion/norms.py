"""Minimising a sum of Euclidean norms: (P1) of Kekatos and Giannakis, and the core of their Remark 8."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .system import System, back_substitute, factorise


class Solution(NamedTuple):
    x: Floats
    iterations: int
    converged: bool


def minimise_norms(
    system: System, weights: Floats, x: Floats, limit: int = 500, quadratic: Floats | None = None
) -> Solution:
    """Minimise sum_i w_i |b_i - A_i x| + x' P x / 2 from x, for weights (k,) and an optional P (n, n).

    Newton's method on the optimality conditions of sum_i w_i sqrt(|r_i|^2 + eps^2), with each block's direction
    r_i / |r_i| as a variable of its own, and an eps that falls to rounding as fast as the iterates follow.
    """
    residual = system.residual(x)
    size = system.magnitude()
    smoothing = max(float(system.norms(residual).mean()), 1e-13 * size)
    dual = np.zeros_like(residual)
    for iteration in range(1, limit + 1):
        lengths = np.sqrt(system.dots(residual, residual) + smoothing**2)
        direction = residual / system.spread(lengths)
        stiffness = weights / lengths
        bend = system.pulls(dual).T.dot(system.pulls(direction) * (stiffness / 2)[:, None])
        hessian = system.gram(stiffness) - bend - bend.T
        descent = (system.spread(weights) * direction).dot(system.matrix)
        if quadratic is not None:
            hessian += quadratic
            descent -= quadratic.dot(x)
        step = back_substitute(factorise(hessian), descent)
        change = system.matrix.dot(step)
        target = direction - (change - dual * system.spread(system.dots(direction, change))) / system.spread(lengths)
        dual = dual + (target - dual) * system.spread(_room(system, dual, target - dual))

        # Halve the step until the cost falls. The fall is summed in a form that huge residuals do not swamp.
        slope = float(descent.dot(step))
        length = 1.0
        square, cross = system.dots(change, change), system.dots(residual, change)
        for _ in range(30):
            after = residual - length * change
            sums = lengths + np.sqrt(system.dots(after, after) + smoothing**2)
            fall = weights.dot(length * (2 * cross - length * square) / sums)
            if quadratic is not None:
                fall -= length * step.dot(quadratic.dot(x + length / 2 * step))
            if fall >= 1e-4 * length * slope:
                break
            length /= 2
        x = x + length * step
        residual = system.residual(x)
        smallest = 1e-13 * max(size, float(np.abs(system.data - residual).max()))
        if slope <= 0.3 * smoothing * weights.min() * len(weights) or np.abs(change).max() <= 10 * smallest:
            if smoothing <= 2 * smallest:
                return Solution(x, iteration, True)
            smoothing = max(smoothing / (30 if slope <= 0.01 * smoothing * weights.min() else 8), smallest)
    return Solution(x, limit, False)


def _room(system: System, dual: Floats, change: Floats) -> Floats:
    """How much of its change each block of `dual` can take, up to all of it, and stay inside the unit ball."""
    square, cross = system.dots(change, change) + 1e-300, system.dots(dual, change)
    slack = np.maximum(1 - system.dots(dual, dual), 0.0)
    return np.minimum(1.0, 0.99 * (np.sqrt(cross**2 + square * slack) - cross) / square)
