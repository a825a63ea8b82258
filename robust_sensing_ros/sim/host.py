"""An agent in a simulation: behind a bad radio, and liable to crash, lie or keep the wrong time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..agents.agent import Agent, State
from ..model.messages import ConsensusState, Health, Message
from .faults import FaultSchedule
from .radio import InRange, Receiver
from .random_streams import stream
from .scenario import Scenario

MakeAgent = Callable[[int, State | None], Agent]
"""From a boot number and a checkpoint, or none, to a new agent."""


class Host:
    """After a crash it starts a new agent from its checkpoint. Like a live node, it takes one with each `Health`."""

    def __init__(self, name: str, make_agent: MakeAgent, scenario: Scenario, in_range: InRange | None = None) -> None:
        self.name = name
        self._make_agent = make_agent
        self._faults = FaultSchedule(name, scenario.faults)
        self._boots = stream(scenario.seed, "boots", name)
        self.agent: Agent | None = self._start(None)
        self.hears = self.agent.HEARS
        self._receiver = Receiver(
            name, scenario.links, stream(scenario.seed, name, type(self.agent).__name__), in_range
        )
        self._may_crash = self._faults.ever_has("crash")
        self._checkpoint: State | None = None

    def deliver(self, time: float, message: Message) -> None:
        if isinstance(message, self.hears):
            self._receiver.send(time, message)

    def step(self, time: float) -> list[Message]:
        inbox = self._receiver.arrived(time)
        if self._faults.has("crash", time):
            self.agent = None
            return []
        if self.agent is None:
            self.agent = self._start(self._checkpoint)
        (clock_error,) = self._faults.value("clock", time)
        outbox = self.agent.step(time + clock_error, inbox)
        if self._may_crash and any(isinstance(each, Health) for each in outbox):
            self._checkpoint = self.agent.state() or None
        if self._faults.has("liar", time):
            (lie,) = self._faults.value("liar", time)
            outbox = [
                replace(each, values=np.full_like(each.values, lie)) if isinstance(each, ConsensusState) else each
                for each in outbox
            ]
        return outbox

    def _start(self, checkpoint: State | None) -> Agent:
        return self._make_agent(int(self._boots.integers(2**62)), checkpoint)
