"""The block-Huber estimate of each landmark from evidence (Kekatos and Giannakis, problem P3, one block a robot)."""

from __future__ import annotations

import numpy as np

from ..arrays import Bools, Floats, apply, inverse, quadratic
from .blocks import Blocks

_ITERATIONS = 200


def huber(blocks: Blocks, threshold: float) -> tuple[Bools, Floats, Floats]:
    """Which landmarks have blocks, their positions, and the covariances that go with Huber's weights.

    Minimises the sum over blocks of Huber's function of the Mahalanobis residual, by reweighting.
    Only landmarks with a residual beyond the threshold take more than the first solve.
    """
    dimensions = blocks.positions.shape[1]
    positions = np.zeros((blocks.landmark_count, dimensions))
    covariances = np.tile(np.eye(dimensions), (blocks.landmark_count, 1, 1))
    seen = active = np.bincount(blocks.landmark, minlength=blocks.landmark_count) > 0
    weights = np.ones(len(blocks))
    for iteration in range(_ITERATIONS):
        matrices, vectors = (blocks.weighted(weights) if iteration else blocks).totals()
        covariances[active] = inverse(matrices[active])
        positions[active] = apply(covariances[active], vectors[active])
        residual = np.sqrt(np.abs(quadratic(blocks.information, blocks.positions - positions[blocks.landmark])))
        before, weights = weights, threshold / np.maximum(residual, threshold)
        active = blocks.sum(np.abs(weights - before) / weights) > 1e-8
        if not active.any():
            break
        going = active[blocks.landmark]
        blocks, weights = blocks.take(going), weights[going]
    return seen, positions, covariances
