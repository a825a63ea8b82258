"""What one robot knows of the others: where they are, and what they mean to do."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...model.messages import Plan, Route
from ...model.mission import Mission, Robot


@dataclass
class Teammate:
    """Times are this agent's own."""

    robot: Robot
    place: complex | None
    """Where it last was, by its own word or another's. At first, its start."""
    placed: float = -math.inf
    sequence: int = -1
    plan: Plan | None = None
    heard: float = -math.inf
    route: Route | None = None
    route_heard: float = -math.inf


class Teammates(dict[str, Teammate]):
    def __init__(self, mission: Mission, name: str) -> None:
        others = (robot for robot in mission.robots.values() if robot.name != name)
        super().__init__({each.name: Teammate(each, complex(*each.start) if each.start else None) for each in others})

    def hear_plan(self, time: float, plan: Plan) -> None:
        if (mate := self.get(plan.sender.name)) is not None:
            mate.plan, mate.heard = plan, time
            mate.place, mate.placed, mate.sequence = complex(plan.pose[0], plan.pose[1]), time, plan.sender.sequence

    def hear_route(self, time: float, route: Route) -> None:
        if (mate := self.get(route.sender.name)) is None:
            return
        mate.route, mate.route_heard = route, time
        news = zip(route.robots, route.places.tolist(), route.ages.tolist(), route.sequences.tolist(), strict=True)
        for name, place, age, sequence in news:
            # Ages leave out the radio's delay. But for the sequence, old news would grow younger as it went round.
            other = self.get(name)
            if other is not None and sequence != other.sequence and time - max(age, 0.0) > other.placed + 1.0:
                other.place, other.placed, other.sequence = complex(*place), time - max(age, 0.0), sequence

    def news(self, time: float) -> tuple[tuple[str, ...], Floats, Floats, Ints]:
        """The last four fields of a `Route`."""
        known = [
            (name, each, each.place) for name, each in self.items() if each.place is not None and each.sequence >= 0
        ]
        return (
            tuple(name for name, _, _ in known),
            np.array([(place.real, place.imag) for _, _, place in known]).reshape(-1, 2),
            np.array([time - each.placed for _, each, _ in known]),
            np.array([each.sequence for _, each, _ in known], dtype=np.int64),
        )
