"""Convex limits on one robot's move."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from ..arrays import Floats, clip_length, lengths


@dataclass(frozen=True)
class Limits:
    """The moves u (2,) with |u| <= reach and normals u <= room. Standing still is always one of them."""

    reach: float
    normals: Floats  # (k, 2), of unit length
    room: Floats  # (k,), not negative

    def project(self, move: Floats) -> Floats:
        """An allowed move near this one: it slides along the limits that it meets."""
        move = clip_length(move, self.reach)
        for _ in range(4 if len(self.room) else 0):
            excess = self.normals @ move - self.room
            worst = excess.argmax()
            if excess[worst] <= 1e-12:
                return move
            move = move - excess[worst] * self.normals[worst]
        used = self.normals @ move
        over = used > self.room + 1e-12
        return move * (self.room[over] / used[over]).min(initial=1.0)


class Walls:
    """The edges of an area, those of its holes included."""

    def __init__(self, area: BaseGeometry) -> None:
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(area))]
        self._starts = np.concatenate([ring[:-1] for ring in rings])
        self._spans = np.concatenate([np.diff(ring, axis=0) for ring in rings])

    def limits(self, position: Floats, reach: float, margin: float) -> Limits:
        """A half-plane for each edge within reach, which keeps a robot inside the area `margin` away from it."""
        along = np.einsum("ij,ij->i", position - self._starts, self._spans) / np.maximum(
            lengths(self._spans) ** 2, 1e-18
        )
        towards = self._starts + np.clip(along, 0.0, 1.0)[:, None] * self._spans - position
        distance = lengths(towards)
        near = (distance < reach + margin) & (distance > 0)
        return Limits(reach, towards[near] / distance[near, None], np.maximum(distance[near] - margin, 0.0))
