"""An agent in a simulation: behind a bad radio, and liable to crash, lie or keep the wrong time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..agents.agent import Agent, State
from ..model.messages import ConsensusState, Health, Message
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
        self._faults = [fault for fault in scenario.faults if fault.robot == name]
        self._boots = stream(scenario.seed, "boots", name)
        self.agent: Agent | None = self._start(None)
        self.hears = self.agent.HEARS
        self._receiver = Receiver(
            name, scenario.links, stream(scenario.seed, name, type(self.agent).__name__), in_range
        )
        self._may_crash = any(fault.kind == "crash" for fault in self._faults)
        self._checkpoint: State | None = None

    def deliver(self, time: float, message: Message) -> None:
        if isinstance(message, self.hears):
            self._receiver.send(time, message)

    def step(self, time: float) -> list[Message]:
        inbox = self._receiver.arrived(time)
        faults = {fault.kind: fault for fault in self._faults if fault.active(time)}
        if "crash" in faults:
            self.agent = None
            return []
        if self.agent is None:
            self.agent = self._start(self._checkpoint)
        outbox = self.agent.step(time + (faults["clock"].value[0] if "clock" in faults else 0.0), inbox)
        if self._may_crash and any(isinstance(each, Health) for each in outbox):
            self._checkpoint = self.agent.state() or None
        if (liar := faults.get("liar")) is not None:
            lie = liar.value[0] * math.cos(2 * math.pi * (time - liar.at) / liar.period)
            outbox = [
                replace(each, values=np.full_like(each.values, lie)) if isinstance(each, ConsensusState) else each
                for each in outbox
            ]
        return outbox

    def _start(self, checkpoint: State | None) -> Agent:
        return self._make_agent(int(self._boots.integers(2**62)), checkpoint)
