"""What one robot's last few sightings say on their own.

A fault that begins late hides in the cumulative evidence: sound sightings outweigh it on the landmarks that others
know too, and it shows in full only on those that nobody else can check. In the last sightings it is undiluted.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from ..arrays import Bools, Floats, Ints, apply, inverse, lengths, quadratic
from .evidence import EvidenceFilter, PlacedSightings
from .repeating import Error, fuse
from .sensor import Sensor

MOST_LANDMARKS = 64
_SIGHTINGS = 5  # of each landmark, at most
_FEWEST = 3  # so that a misread marker is outvoted


def horizon(sensor: Sensor) -> float:
    """For how long (s) a sighting counts as recent."""
    return _SIGHTINGS * max(1.0, 1 / sensor.rate)


class RecentSightings:
    """Keeps every sighting for a while, whether or not the filter's gate let it in."""

    def __init__(self, sensor: Sensor, evidence: EvidenceFilter) -> None:
        self._horizon, self._evidence = horizon(sensor), evidence
        self._looks: deque[tuple[float, Ints, PlacedSightings]] = deque(maxlen=1000)

    def add(self, time: float, ids: tuple[str, ...], look: PlacedSightings) -> None:
        """These ids must be in the evidence already."""
        self._looks.append((time, self._evidence.index.rows(ids), look))

    def estimate(self, time: float) -> tuple[Ints, Floats, Error]:
        """Rows of the evidence, and their positions and errors. Where there are too many, it takes the nearest."""
        while self._looks and self._looks[0][0] <= time - self._horizon:
            self._looks.popleft()
        d = self._evidence.positions.shape[1]
        if not self._looks:
            return np.zeros(0, dtype=np.intp), np.zeros((0, d)), Error(np.zeros((0, d, d)), np.zeros((0, d, 2 * d)))
        _, seen, looks = zip(*self._looks, strict=True)
        every = PlacedSightings(*(np.concatenate(parts) for parts in zip(*looks, strict=True)))
        rows, picks, valid = self._newest(np.concatenate(seen), every.origins)
        look = every.take(picks.ravel())
        error = self._evidence.sighting_errors(np.repeat(rows, _SIGHTINGS), look)
        points, covariances, loadings = (part.reshape(*picks.shape, *part.shape[1:]) for part in (look.points, *error))

        each = np.arange(len(rows))
        medoid = np.where(valid, (lengths(points[:, :, None] - points[:, None]) * valid[:, None]).sum(axis=2), np.inf)
        medoid = medoid.argmin(axis=1)
        positions, result = points[each, medoid], Error(covariances[each, medoid], loadings[each, medoid])
        precision = inverse(covariances + result.covariance[:, None])
        valid &= quadratic(precision, points - positions[:, None]) <= self._evidence.gate
        valid[each, medoid] = False
        for k, use in enumerate(valid.T):
            before = Error(result.covariance[use], result.loading[use])
            gain, after = fuse(before, Error(covariances[use, k], loadings[use, k]))
            positions[use] += apply(gain, points[use, k] - positions[use])
            result.covariance[use], result.loading[use] = after
        return rows, positions, result

    def _newest(self, seen: Ints, origins: Floats) -> tuple[Ints, Ints, Bools]:
        """The landmarks to report, where their newest sightings are (m, `_SIGHTINGS`), and which of those exist."""
        order = np.argsort(seen, kind="stable")
        rows, first, counts = np.unique(seen[order], return_index=True, return_counts=True)
        last = first + counts - 1
        ranges = lengths(self._evidence.positions[rows] - origins[order[last]])
        enough = np.flatnonzero(counts >= _FEWEST)
        chosen = np.sort(enough[np.argsort(ranges[enough], kind="stable")[:MOST_LANDMARKS]])
        places = last[chosen, None] - np.arange(_SIGHTINGS)
        return rows[chosen], order[np.maximum(places, first[chosen, None])], places >= first[chosen, None]
