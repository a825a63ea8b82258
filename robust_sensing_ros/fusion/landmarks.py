"""The map: a block-Huber estimate of each landmark (Kekatos and Giannakis, problem P3, one block a robot)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, apply, inverse, outer, quadratic, square_root, trace, transpose
from ..estimation.accuracy import chi_square
from .blocks import Blocks, Comparison, leave_one_out
from .verdicts import CONFLICT, TOLERANCE, variance_factor

_HUBER_CONFIDENCE = 1 - 1e-5  # so wide that healthy evidence gives the information filter's estimate
_ITERATIONS = 200


class Estimate(NamedTuple):
    """Rows are landmarks. Where `seen` is false, the rest means nothing."""

    seen: Bools
    positions: Floats
    covariances: Floats
    disputed: Bools
    used: Bools  # (b,) the blocks that were not outvoted
    variance_factor: float  # which the covariances include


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


def estimate(
    blocks: Blocks,
    tested: Blocks,
    comparison: Comparison | None = None,
    correlation: float = 0.0,
    misfit: Floats | None = None,
) -> Estimate:
    """The map from the blocks of trusted robots. `tested` are the same blocks, as they are weighted in tests.

    Huber's function cannot help where the wrong block is the strongest. So a block that conflicts with
    the others is left out if they outvote it, and otherwise the ellipse is widened to hold both sides.

    If the robots disagree more than their sensor model allows, the excess is added to every covariance.
    An error of the model is one that like sensors make alike, so the share `correlation` of that excess
    is taken to be common to all robots, and does not average out. A block whose own sightings scatter
    more still, by the factor `misfit` (b,) on the variance, counts for that much less.
    """
    dimensions = blocks.positions.shape[1]
    comparison = comparison or leave_one_out(tested)
    factor = variance_factor(tested, comparison)
    if misfit is not None and (misfit > factor).any():
        blocks = blocks.weighted(np.minimum(factor / misfit, 1.0))
    limit = factor * TOLERANCE * chi_square(1 - CONFLICT, dimensions)
    conflicts = _conflicts(tested, limit, comparison)
    used = np.ones(len(blocks), dtype=bool)
    if conflicts.any():
        involved = np.flatnonzero((blocks.sum(conflicts.astype(float)) > 0)[blocks.landmark])
        used[involved] = ~_outvoted(tested.take(involved), limit)
        involved = involved[used[involved]]
        conflicts[:] = False
        conflicts[involved] = _conflicts(tested.take(involved), limit)
    threshold = np.sqrt(factor * chi_square(_HUBER_CONFIDENCE, dimensions))
    kept = blocks.take(used)
    seen, positions, covariances = huber(kept, threshold)
    if factor > 1:
        common = covariances @ kept.sum(square_root(kept.information))
        covariances += (factor - 1) * ((1 - correlation) * covariances + correlation * common @ transpose(common))
    sides = blocks.take(np.flatnonzero(conflicts))
    widening = sides.sum(outer(sides.positions - positions[sides.landmark]) / 2 + inverse(sides.information))
    disputed = trace(widening) > 0
    # A little of the widening goes to every direction, which keeps the matrix invertible.
    covariances += widening + 1e-6 * trace(widening)[:, None, None] * np.eye(dimensions)
    return Estimate(seen, positions, covariances, disputed, used, factor)


def _disagreement(blocks: Blocks, comparison: Comparison | None = None) -> Floats:
    comparison = comparison or leave_one_out(blocks)
    result = np.zeros(len(blocks))
    result[comparison.checked] = comparison.chi_square
    return result


def _conflicts(blocks: Blocks, limit: float, comparison: Comparison | None = None) -> Bools:
    return _disagreement(blocks, comparison) > limit


def _outvoted(blocks: Blocks, limit: float) -> Bools:
    """The worst block of each landmark, if it still conflicts when the second worst is left out.

    Otherwise either of those two could be the wrong one. Fewer blocks make a blunter test, so half the limit will do:
    with all of it, an error just beyond the limit would be in dispute for good.
    """
    order = np.lexsort((-_disagreement(blocks), blocks.landmark))
    landmark = blocks.landmark[order]
    rank = np.empty(len(blocks), dtype=int)
    rank[order] = np.arange(len(blocks)) - np.searchsorted(landmark, landmark)
    result = np.zeros(len(blocks), dtype=bool)
    result[rank != 1] = _conflicts(blocks.take(rank != 1), limit / 2)
    return result & (rank == 0)
