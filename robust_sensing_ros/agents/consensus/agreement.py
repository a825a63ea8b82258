"""One node's part in an agreement: its neighbours, who is reachable, the common count of rounds, the frame."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...consensus.peers import ConsensusMethod, Link
from ...ids import Index
from ...model.messages import ConsensusState, Sender
from ...model.mission import MAX_LANDMARKS
from ..validation import BadMessage, rows_in

_NONCE_BITS = 20  # the low bits of a frame's number, which tell apart frames opened at once


@dataclass(frozen=True)
class _Heard:
    time: float
    state: ConsensusState
    rows: Ints


class Agreement:
    """Runs a consensus method among robots that come and go, with clocks that need not agree.

    Rounds are a logical count that catches up with the newest heard. Self-healing states grow without
    end, so those of groups that have been apart are far from each other. A frame names a group whose
    states are comparable: whoever loses a member or resets its state opens a new frame, and whoever hears
    a higher one shifts its state onto the sender's. So a restart or a merge makes no jump.
    """

    def __init__(self, name: str, boot: int, method: ConsensusMethod, rate: float, timeout: float) -> None:
        self.index = Index(MAX_LANDMARKS)
        self.members: tuple[str, ...] = (name,)
        self._name = name
        self._method = method
        self._timeout = timeout
        self._oldest = round(rate * timeout)  # rounds
        self._round = 0
        self._nonce = boot % 2**_NONCE_BITS
        self._frame = self._nonce
        self._heard: dict[str, _Heard] = {}
        self._unused: set[str] = set()  # the neighbours whose last message has been in no round yet
        self._heartbeats: dict[str, tuple[int, float]] = {}  # each member's newest round, and when that was learnt

    def hear(self, time: float, state: ConsensusState) -> None:
        """Take a neighbour's state, or raise `BadMessage`."""
        shape = (self._method.layer_count(len(state.neighbours)), len(state.ids), self._method.estimate.shape[1])
        if state.values.shape != shape:
            raise BadMessage(f"values has shape {state.values.shape}, not {shape}")
        name = state.sender.name
        before = self._heard.get(name)
        heard = _Heard(time, state, rows_in(self.index, state.ids))
        self._heard[name] = heard
        self._unused.add(name)
        # A neighbour that steps just before this node is one round ahead without anything being missed.
        missed = max(state.round - 1 - self._round, 0)
        self._round += missed
        self._method.skip(missed)
        behind = missed > self._oldest or (state.frame > self._frame and self._is_recent(state))
        if behind and self._method.HAS_DRIFTING_STATE:
            same_process = before is not None and before.state.sender.boot == state.sender.boot
            last = self._link(before) if before and same_process and self._is_usable(before) else None
            self._method.rebase(len(self.index), self._link(heard), last, alone=len(self.members) == 1)
            self._frame = state.frame

    def estimates(self) -> dict[str, tuple[float, Ints, Floats]]:
        """The time, the rows and the first layer of each neighbour's last message."""
        return {name: (heard.time, heard.rows, heard.state.values[0]) for name, heard in self._heard.items()}

    def exchange(self, time: float, sender: Sender, terms: Floats, ignored: Collection[str] = ()) -> ConsensusState:
        """One round with this node's terms (len(index), width). Afterwards the method has a new estimate."""
        self._heard = {name: heard for name, heard in self._heard.items() if time - heard.time <= self._timeout}
        if self._round % self._oldest == 0 and self._method.renew():
            self._open_frame()
        neighbours = tuple(sorted(name for name in self._heard if name not in ignored))
        mutual = [self._heard[name] for name in neighbours if self._name in self._heard[name].state.neighbours]
        links = [self._link(heard, len(neighbours)) for heard in mutual if self._is_usable(heard)]
        self._method.catch_up(len(terms), (self._link(self._heard[name]) for name in neighbours))
        values = self._method.exchange(terms, links, neighbours)
        self._round += 1
        self._count_members(time, mutual, ignored)
        self._unused.difference_update(heard.state.sender.name for heard in mutual)
        heartbeats = np.array([self._heartbeats[name][0] for name in self.members], dtype=np.int64)
        return ConsensusState(
            sender=sender,
            round=self._round,
            frame=self._frame,
            members=self.members,
            heartbeats=heartbeats,
            neighbours=neighbours,
            ids=self.index.ids,
            values=values,
        )

    def _open_frame(self) -> None:
        self._frame = ((self._frame >> _NONCE_BITS) + 1 << _NONCE_BITS) + self._nonce

    def _is_recent(self, state: ConsensusState) -> bool:
        return self._round - state.round <= self._oldest

    def _is_usable(self, heard: _Heard) -> bool:
        if not self._method.HAS_DRIFTING_STATE:
            return True
        return heard.state.frame == self._frame and self._is_recent(heard.state)

    def _link(self, heard: _Heard, degree: int = 0) -> Link:
        """With Metropolis weights, which both ends work out alike."""
        state = heard.state
        slot = state.neighbours.index(self._name) if self._name in state.neighbours else -1
        weight = 1 / (1 + max(degree, len(state.neighbours)))
        return Link(
            name=state.sender.name,
            weight=weight,
            age=self._round - state.round,
            fresh=state.sender.name in self._unused,
            rows=heard.rows,
            layers=state.values,
            slot=slot,
        )

    def _count_members(self, time: float, mutual: list[_Heard], ignored: Collection[str]) -> None:
        beats = self._heartbeats
        for heard in mutual:
            if heard.state.sender.name in self._unused:
                for name, beat in zip(heard.state.members, heard.state.heartbeats.tolist(), strict=True):
                    if name == heard.state.sender.name or beats.get(name, (-1, 0.0))[0] < beat <= self._round + 1:
                        beats[name] = (max(beat, beats.get(name, (0, 0.0))[0]), heard.time)
        beats[self._name] = (self._round, time)
        members = tuple(
            sorted(name for name, (_, when) in beats.items() if time - when <= self._timeout and name not in ignored)
        )
        if not set(members).issuperset(self.members):
            self._open_frame()
        self.members = members
