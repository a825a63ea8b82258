"""All the agents of a mission, stepped in one process."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

from ..agents.agent import Agent, State
from ..agents.center.center_agent import CenterAgent
from ..agents.consensus.consensus_agent import ConsensusAgent
from ..agents.robot.planner_agent import PlannerAgent
from ..model.messages import Broadcast, Command, Message
from ..model.mission import CENTER, Mission
from .host import Host
from .radio import InRange
from .scenario import Scenario


def make_planner(mission: Mission, name: str, boot: int, checkpoint: State | None) -> Agent:
    return PlannerAgent(mission, name, boot, resume=checkpoint)


def make_consensus(mission: Mission, name: str, boot: int, checkpoint: State | None) -> Agent:
    return ConsensusAgent(mission, name, boot)


def make_center(mission: Mission, boot: int, checkpoint: State | None) -> Agent:
    return CenterAgent(mission, boot, resume=checkpoint)


class Team:
    """What is said in one step is heard in the next, at the earliest."""

    def __init__(self, mission: Mission, scenario: Scenario, in_range: InRange | None = None) -> None:
        robots = mission.robots
        self.planners = {k: Host(k, partial(make_planner, mission, k), scenario, in_range) for k in robots}
        self.consensus = {k: Host(k, partial(make_consensus, mission, k), scenario, in_range) for k in robots}
        self.center = Host(CENTER, partial(make_center, mission), scenario, in_range)
        self.hosts = [*self.planners.values(), *self.consensus.values(), self.center]
        self.commands: dict[str, Command] = {}
        """Those of the last step, by robot."""

    def step(self, time: float, inputs: Iterable[tuple[str, Message]]) -> list[Message]:
        """Give each robot its poses and sightings, step every agent once, and return all that they said."""
        for name, message in inputs:
            self.planners[name].deliver(time, message)
        said = [(host, message) for host in self.hosts for message in host.step(time)]
        self.commands = {speaker.name: message for speaker, message in said if isinstance(message, Command)}
        for speaker, message in said:
            if isinstance(message, Broadcast):
                for host in self.hosts:
                    if host is not speaker:
                        host.deliver(time, message)
        return [message for _, message in said]
