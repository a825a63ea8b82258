"""A log through the agents."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from ..model.messages import Message, Pose, Sightings
from ..model.mission import Mission
from .ending import Ending
from .scenario import RadioFaults, Scenario
from .team import Team

Entry = tuple[str, Pose | Sightings]

_FLAWLESS = Scenario(
    seed=0,
    time_limit=math.inf,
    landmarks=0,
    pose_sigma=(0.0, 0.0),
    links=RadioFaults(loss=0.0, burst=0.0, delay=(0.0, 0.0), duplicate=0.0, partitions=()),
    faults=(),
)


@dataclass(frozen=True)
class ReplayTuning:
    longest_wait: float = 10.0
    """How much (s) of a gap in the log is stepped through."""


TUNING = ReplayTuning()


def passive(mission: Mission) -> Mission:
    """The mission for a team that somebody else drives, as a log's is."""
    return replace(mission, planner="none")


def steps(mission: Mission, log: Iterable[Entry]) -> Iterator[tuple[float, list[Entry], bool]]:
    """Without end: each step's time, its entries of the log, and whether the log is used up.

    The log's times start at zero and never fall. A long gap in it is skipped.
    """
    entries = iter(log)
    upcoming = next(entries, None)
    last_entry = 0.0
    step = 0
    while True:
        if upcoming is not None and step / mission.rate - last_entry > TUNING.longest_wait:
            step = max(step, math.floor(upcoming[1].time * mission.rate))
        time = step / mission.rate
        due = []
        while upcoming is not None and upcoming[1].time <= time:
            due.append(upcoming)
            upcoming = next(entries, None)
            last_entry = time
        yield time, due, upcoming is None
        step += 1


def replay(mission: Mission, log: Iterable[Entry]) -> Iterator[tuple[float, list[Entry], list[Message]]]:
    """Yield each step's time, its entries of the log, and what the agents said, until the team has settled."""
    team = Team(passive(mission), _FLAWLESS)
    ending = Ending()
    for time, due, used_up in steps(mission, log):
        said = team.step(time, due)
        for message in said:
            ending.observe(time, message)
        yield time, due, said
        if used_up and ending.settled(time):
            return
