"""The team's evidence as blocks: one position and information matrix for each robot and landmark it has seen.

The normal equations are one small block a landmark, so every operation is linear in the number of blocks.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints, apply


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

    def sum(self, values: Floats | Bools) -> Floats:
        """Sum values (b, ...) landmark by landmark."""
        size = math.prod(values.shape[1:])
        columns = values.reshape(len(values), size).T
        total = [np.bincount(self.landmark, column, self.landmark_count) for column in columns]
        return np.stack(total, axis=-1).astype(float).reshape(self.landmark_count, *values.shape[1:])

    def totals(self) -> tuple[Floats, Floats]:
        """Each landmark's information matrix and vector."""
        return self.sum(self.information), self.sum(apply(self.information, self.positions))
