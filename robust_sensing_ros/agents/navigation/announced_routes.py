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
    """What a robot announces of its own route. `Route` explains the fields."""

    waypoints: Floats
    ids: tuple[str, ...]
    gains: Floats
    due: Floats
    witnessing: Bools


NO_FORECAST = RouteForecast(
    waypoints=np.zeros((0, 4)), ids=(), gains=np.zeros((0, 2, 2)), due=np.zeros(0), witnessing=np.zeros(0, dtype=bool)
)


def waypoints(place: complex, legs: Legs, times: Floats) -> Floats:
    ends = np.append(place, legs.starts + legs.headings * legs.lengths)
    return np.column_stack([ends.real, ends.imag, np.append(0.0, np.angle(legs.headings)), np.append(0.0, times)])


def announced_legs(route: Route, since: float, cut: float) -> tuple[Legs, int]:
    """A route's legs from its second `since` on, split at its second `cut`, and how many come before that."""
    stops = points(route.waypoints)
    times = route.waypoints[:, 3]
    spans = np.maximum(times[1:] - times[:-1], 1e-6)
    shares = np.minimum(np.maximum((np.array([[since], [cut], [np.inf]]) - times[:-1]) / spans, 0.0), 1.0)
    parts, legs = np.nonzero(shares[1:] > shares[:-1])
    first = shares[parts, legs]
    last = shares[parts + 1, legs]
    ways = stops[legs + 1] - stops[legs]
    headings = np.exp(1j * route.waypoints[legs + 1, 2])
    cut_legs = Legs(stops[legs] + first * ways, headings, np.abs(ways) * (last - first), spans[legs])
    return cut_legs, int((parts == 0).sum())


class AnnouncedGains:
    """The sum of what the neighbours' routes should add to the m landmarks of a `PlanningState`."""

    def __init__(self, state: PlanningState) -> None:
        count = len(state.ids)
        self.mean: Floats = np.zeros(count)
        self.skew: Points = np.zeros(count, dtype=complex)
        self.witnesses: Floats = np.zeros(count)
        self._rows = state.rows

    def add(self, route: Route | RouteForecast, since: float, until: float) -> None:
        """Add what is due between these two seconds of a route."""
        rows = np.array([self._rows.get(name, -1) for name in route.ids], dtype=np.intp)
        counted = (rows >= 0) & (route.due >= since) & (route.due <= until)
        mean, skew = split(route.gains)
        self.mean[rows[counted]] += mean[counted]
        self.skew[rows[counted]] += skew[counted]
        self.witnesses[rows[counted]] += route.witnessing[counted]
