"""A log through the agents."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from ..model.messages import Message, Pose, Sightings
from ..model.mission import Mission
from .ending import Ending
from .scenario import RadioFaults, Scenario
from .team import Team

Entry = tuple[str, Pose | Sightings]

_FLAWLESS = Scenario(0, math.inf, 0, (0.0, 0.0), RadioFaults(0.0, 0.0, (0.0, 0.0), 0.0, ()), ())
_LONGEST_WAIT = 10.0  # s of a gap in the log that are stepped through


def passive(mission: Mission) -> Mission:
    """The mission for a team that somebody else drives, as a log's is."""
    return replace(mission, planner="none")


def steps(mission: Mission, log: Iterable[Entry]) -> Iterator[tuple[float, list[Entry], bool]]:
    """Without end: each step's time, its entries of the log, and whether the log is used up.

    The log's times start at zero and never fall. A long gap in it is skipped.
    """
    entries = iter(log)
    upcoming, last_entry, step = next(entries, None), 0.0, 0
    while True:
        if upcoming is not None and step / mission.rate - last_entry > _LONGEST_WAIT:
            step = max(step, math.floor(upcoming[1].time * mission.rate))
        time, due = step / mission.rate, []
        while upcoming is not None and upcoming[1].time <= time:
            due.append(upcoming)
            upcoming, last_entry = next(entries, None), time
        yield time, due, upcoming is None
        step += 1


def replay(mission: Mission, log: Iterable[Entry]) -> Iterator[tuple[float, list[Entry], list[Message]]]:
    """Yield each step's time, its entries of the log, and what the agents said, until the team has settled."""
    team, ending = Team(passive(mission), _FLAWLESS), Ending()
    for time, due, used_up in steps(mission, log):
        said = team.step(time, due)
        for message in said:
            ending.observe(time, message)
        yield time, due, said
        if used_up and ending.settled(time):
            return
