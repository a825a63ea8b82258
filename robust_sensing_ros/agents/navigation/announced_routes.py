"""What a route should yield, as a robot announces it and as its neighbours count on it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats
from ...model.messages import Route
from ...planning.plane import Points, points, split
from ...planning.sweep import Legs
from .planning_state import PlanningState


class RouteForecast(NamedTuple):
    """The first fields of a `Route`."""

    waypoints: Floats
    ids: tuple[str, ...]
    gains: Floats
    due: Floats
    witnessing: Bools


NO_FORECAST = RouteForecast(np.zeros((0, 4)), (), np.zeros((0, 2, 2)), np.zeros(0), np.zeros(0, dtype=bool))


def waypoints(place: complex, legs: Legs, times: Floats) -> Floats:
    ends = np.append(place, legs.starts + legs.headings * legs.lengths)
    return np.column_stack([ends.real, ends.imag, np.append(0.0, np.angle(legs.headings)), np.append(0.0, times)])


def announced_legs(route: Route, since: float, cut: float) -> tuple[Legs, int]:
    """A route's legs from its second `since` on, split at its second `cut`, and how many come before that."""
    stops, times = points(route.waypoints), route.waypoints[:, 3]
    spans = np.maximum(times[1:] - times[:-1], 1e-6)
    shares = np.minimum(np.maximum((np.array([[since], [cut], [np.inf]]) - times[:-1]) / spans, 0.0), 1.0)
    parts, legs = np.nonzero(shares[1:] > shares[:-1])
    first, last, ways = shares[parts, legs], shares[parts + 1, legs], stops[legs + 1] - stops[legs]
    headings = np.exp(1j * route.waypoints[legs + 1, 2])
    return Legs(stops[legs] + first * ways, headings, np.abs(ways) * (last - first), spans[legs]), int(
        (parts == 0).sum()
    )


class AnnouncedGains:
    """The sum of the neighbours' promises on the m landmarks of an outlook."""

    def __init__(self, state: PlanningState) -> None:
        count = len(state.ids)
        self.mean: Floats = np.zeros(count)
        self.skew: Points = np.zeros(count, dtype=complex)
        self.witnesses: Floats = np.zeros(count)
        self._rows = state.rows

    @staticmethod
    def add(route: Route, since: float, *sums: tuple[AnnouncedGains, float]) -> None:
        """To each sum, what is due between the route's second `since` and that sum's own."""
        rows = np.array([sums[0][0]._rows.get(name, -1) for name in route.ids], dtype=np.intp)
        (mean, skew), known = split(route.gains), (rows >= 0) & (route.due >= since)
        for total, until in sums:
            counted = known & (route.due <= until)
            total.mean[rows[counted]] += mean[counted]
            total.skew[rows[counted]] += skew[counted]
            total.witnesses[rows[counted]] += route.witnessing[counted]
