"""A log through the agents."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from ..agents.messages import Message, Pose, Sightings
from ..agents.mission import Mission
from .ending import Ending
from .scenario import Links, Scenario
from .team import Team

Entry = tuple[str, Pose | Sightings]

_FLAWLESS = Scenario(0, math.inf, 0, (0.0, 0.0), Links(0.0, 0.0, (0.0, 0.0), 0.0, ()), ())
_LONGEST_WAIT = 10.0  # s of a gap in the log that are stepped through


def passive(mission: Mission) -> Mission:
    """The mission for a team that somebody else drives, as a log's is."""
    return replace(mission, planner="none")


def replay(mission: Mission, log: Iterable[Entry]) -> Iterator[tuple[float, list[Entry], list[Message]]]:
    """Yield each step's time, its entries of the log, and what the agents said, until the team has settled.

    The log's times start at zero and never fall. A long gap in it is skipped.
    """
    team, ending, entries = Team(passive(mission), _FLAWLESS), Ending(), iter(log)
    upcoming, last_entry, skipped = next(entries, None), 0.0, 0
    for step in itertools.count():
        time = (step + skipped) / mission.rate
        if upcoming is not None and time - last_entry > _LONGEST_WAIT:
            skipped += max(math.floor((upcoming[1].time - time) * mission.rate), 0)
            time = (step + skipped) / mission.rate
        inputs = []
        while upcoming is not None and upcoming[1].time <= time:
            inputs.append(upcoming)
            upcoming, last_entry = next(entries, None), time
        said = team.step(time, inputs)
        for message in said:
            ending.observe(time, message)
        yield time, inputs, said
        if upcoming is None and ending.settled(time):
            return
