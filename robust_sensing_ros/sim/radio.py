"""What a bad radio does to the messages on their way to one receiver."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable

import numpy as np

from ..model.messages import Broadcast, Message
from .scenario import RadioFaults

InRange = Callable[[str, str], bool]


class Receiver:
    """Messages from the receiver's own robot do not cross the radio, and all arrive at once."""

    def __init__(
        self, name: str, links: RadioFaults, rng: np.random.Generator, in_range: InRange | None = None
    ) -> None:
        self._name = name
        self._links = links
        self._rng = rng
        self._in_range = in_range
        self._queue: list[tuple[float, int, Message]] = []
        self._sent = 0
        self._outages: dict[str, tuple[float, bool]] = {}

    def send(self, time: float, message: Message) -> None:
        links = self._links
        if not isinstance(message, Broadcast) or message.sender.name == self._name:
            self._push(time, message)
        elif self._reaches(time, message.sender.name) and not self._is_lost(time, message.sender.name):
            for _ in range(2 if links.duplicate and self._rng.random() < links.duplicate else 1):
                self._push(time + (self._rng.uniform(*links.delay) if links.delay[1] else 0.0), message)

    def arrived(self, time: float) -> list[Message]:
        messages = []
        while self._queue and self._queue[0][0] <= time:
            messages.append(heapq.heappop(self._queue)[2])
        return messages

    def _push(self, time: float, message: Message) -> None:
        self._sent += 1
        heapq.heappush(self._queue, (time, self._sent, message))

    def _reaches(self, time: float, sender: str) -> bool:
        for cut in self._links.partitions:
            if cut.at <= time < cut.until and (sender in cut.group) != (self._name in cut.group):
                return False
        return self._in_range is None or self._in_range(sender, self._name)

    def _is_lost(self, time: float, sender: str) -> bool:
        """With bursts, each link is a two-state Markov chain that is down for the share `loss` of the time."""
        loss = self._links.loss
        burst = self._links.burst
        if loss in (0, 1):
            return loss == 1
        since, down = self._outages.get(sender, (-math.inf, False))
        memory = math.exp(-abs(time - since) / (burst * (1 - loss))) if burst else 0.0
        before = 1.0 if down else 0.0
        down = self._rng.random() < loss + (before - loss) * memory
        self._outages[sender] = (time, down)
        return down
