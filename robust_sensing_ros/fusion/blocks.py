"""The team's evidence as blocks: one position and information matrix for each robot and landmark it has seen.

The normal equations are one small block a landmark, so every operation is linear in the number of blocks.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, apply, inverse, quadratic, smallest_eigenvalue, trace


@dataclass(frozen=True)
class Blocks:
    robot: Ints  # (b,) each robot's blocks stand together
    landmark: Ints  # (b,)
    positions: Floats  # (b, d)
    information: Floats  # (b, d, d)
    landmark_count: int

    def __len__(self) -> int:
        return len(self.robot)

    def take(self, which: Bools | Ints) -> Blocks:
        if which.dtype == bool and which.all():
            return self
        rows = np.flatnonzero(which) if which.dtype == bool else which
        positions, information = self.positions.take(rows, axis=0), self.information.take(rows, axis=0)
        return Blocks(self.robot[rows], self.landmark[rows], positions, information, self.landmark_count)

    def weighted(self, weights: Floats | float) -> Blocks:
        return replace(self, information=self.information * np.reshape(weights, (-1, 1, 1)))

    def sum(self, values: Floats) -> Floats:
        """Sum values (b, ...) landmark by landmark."""
        size = math.prod(values.shape[1:])
        columns = values.reshape(len(values), size).T
        total = [np.bincount(self.landmark, column, self.landmark_count) for column in columns]
        return np.stack(total, axis=-1).astype(float).reshape(self.landmark_count, *values.shape[1:])

    def totals(self) -> tuple[Floats, Floats]:
        """Each landmark's information matrix and vector."""
        return self.sum(self.information), self.sum(apply(self.information, self.positions))


class Comparison(NamedTuple):
    """Blocks set against what other robots make of the same landmarks."""

    checked: Bools  # (b,) whether any other robot has seen the landmark; the rest is for those blocks alone
    offsets: Floats  # (c, d) the block's position less the others' estimate
    precision: Floats  # (c, d, d) inverse covariance of that offset
    chi_square: Floats  # (c,)


def compare(blocks: Blocks, matrices: Floats, vectors: Floats, scale: Floats | None = None) -> Comparison:
    """Compare each block with the estimate of the information (b, d, d) and (b, d) that others hold.

    Where that is a difference of sums, `scale` (b,) is the trace of the larger: what rounding is relative to.
    """
    checked = smallest_eigenvalue(matrices) > 1e-11 * (trace(matrices) if scale is None else scale)
    if not checked.all():
        blocks, matrices, vectors = blocks.take(checked), matrices[checked], vectors[checked]
    covariance = inverse(matrices)
    offsets = blocks.positions - apply(covariance, vectors)
    precision = inverse(covariance + inverse(blocks.information))
    return Comparison(checked, offsets, precision, quadratic(precision, offsets))


def leave_one_out(blocks: Blocks) -> Comparison:
    """Compare each block with all the other blocks of its landmark.

    An ordinary residual hides a fault: a robot that dominates a landmark drags the estimate with it,
    and the residual lands on the innocent. This one is free of that leverage.
    """
    matrices, vectors = blocks.totals()
    return compare(
        blocks,
        matrices.take(blocks.landmark, axis=0) - blocks.information,
        vectors.take(blocks.landmark, axis=0) - apply(blocks.information, blocks.positions),
        trace(matrices)[blocks.landmark],
    )
