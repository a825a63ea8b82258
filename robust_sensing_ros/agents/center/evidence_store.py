"""The center's store of each robot's latest evidence."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Bools, Floats, Ints
from ...fusion.blocks import Blocks
from ...fusion.verdicts import POSE_MARGIN
from ...ids import Index
from ...model.messages import Evidence
from ...model.mission import MAX_LANDMARKS, Mission
from ...planning.coverage import Grid
from ..agent import State
from ..validation import rows_in


class RobotEvidence(NamedTuple):
    """One robot's evidence on k landmarks."""

    rows: Ints
    positions: Floats
    information: Floats
    pose_share: Floats
    counts: Ints
    misfit: Floats

    def take(self, which: Bools | Ints) -> RobotEvidence:
        return RobotEvidence._make(part[which] for part in self)

    def joined(self, *others: RobotEvidence) -> RobotEvidence:
        return RobotEvidence._make(np.concatenate(parts) for parts in zip(self, *others, strict=True))


class EvidenceStore:
    """A snapshot replaces the robot's previous one, so nothing is ever counted twice.

    A robot that restarts may know less than it had sent. Then, landmark by landmark, whichever of the two
    holds more information is used. They are never added, since the robot may have resumed from a checkpoint.
    """

    def __init__(self, mission: Mission, grid: Grid) -> None:
        self.index = Index(MAX_LANDMARKS)
        self.by_robot: dict[str, RobotEvidence] = {}
        self.recent: dict[str, RobotEvidence] = {}
        """What each robot's last few sightings say on their own."""
        self.frozen: dict[str, bool] = {}
        self._fresh: set[str] = set()
        self._searches = mission.searches
        self._mission, self._grid = mission, grid
        self._numbers = {name: number for number, name in enumerate(mission.robots)}
        self._covered: dict[str, Bools] = {}
        self._last_sight: dict[str, tuple[int, Bools]] = {}  # its count of sightings, and the ground searched by then
        self._boots: dict[str, int] = {}
        self._inherited: dict[str, RobotEvidence] = {}

    def enter(self, evidence: Evidence) -> None:
        name, rows = evidence.sender.name, rows_in(self.index, evidence.ids)
        misfit = evidence.misfit if evidence.misfit.size else np.ones(len(rows))
        stored = RobotEvidence(
            rows, evidence.positions, evidence.information, evidence.pose_share, evidence.counts, misfit
        )
        self._fresh.add(name)
        self.frozen[name] = evidence.frozen
        self.recent.pop(name, None)
        if len((recent := evidence.recent).rows):
            self.recent[name] = stored.take(recent.rows)._replace(
                positions=recent.positions, information=recent.information, pose_share=recent.pose_share
            )
        if self._boots.get(name) != evidence.sender.boot and name in self.by_robot:
            self._inherited[name] = self.by_robot[name]
        self._boots[name] = evidence.sender.boot
        if (old := self._inherited.pop(name, None)) is not None:
            strength = np.zeros(len(self.index))
            strength[rows] = np.linalg.det(stored.information)
            old = old.take(np.linalg.det(old.information) > strength[old.rows])
            if len(old.rows):
                self._inherited[name] = old
                stored = stored.take(~np.isin(rows, old.rows)).joined(old)
        self.by_robot[name] = stored
        self._covered[name] = self._covered.get(name, False) | self._grid.unpack(evidence.covered)
        sightings = int(evidence.counts.sum())
        if name not in self._last_sight or self._last_sight[name][0] != sightings:
            self._last_sight[name] = (sightings, self._covered[name])

    def overlooked(self, name: str, places: Floats) -> int:
        """How many of these places (m, 2) lie on ground that a robot has searched since it last saw anything."""
        if name not in self._last_sight:
            return 0
        return self._grid.count_within(self._covered[name] & ~self._last_sight[name][1], places)

    def take_fresh(self) -> set[str]:
        """The robots whose evidence has come since this was last asked."""
        fresh, self._fresh = self._fresh, set()
        return fresh

    def discard(self, name: str) -> None:
        self._fresh.discard(name)
        for store in (self.by_robot, self.recent, self.frozen, self._covered, self._last_sight, self._inherited):
            store.pop(name, None)

    def covered(self, names: Iterable[str]) -> Bools:
        """The cells that enough of these robots have searched."""
        searches = np.zeros(len(self._grid.centres), dtype=int)
        for name in self._covered.keys() & names:
            searches += self._covered[name]
        return searches >= self._searches

    def blocks(self, names: Iterable[str], origin: Floats) -> tuple[Blocks, Blocks]:
        """These robots' evidence about `origin`: as it is, and as it is weighted in tests of agreement."""
        return self._blocks(self.by_robot, names, origin)

    def misfit(self, names: Iterable[str]) -> Floats:
        """That of each of their `blocks`."""
        return np.concatenate([np.zeros(0), *(self.by_robot[name].misfit for name in names if name in self.by_robot)])

    def recent_blocks(self, names: Iterable[str], origin: Floats) -> Blocks:
        """Their recent sightings about `origin`, weighted for tests of agreement."""
        return self._blocks(self.recent, names, origin)[1]

    def _blocks(
        self, store: Mapping[str, RobotEvidence], names: Iterable[str], origin: Floats
    ) -> tuple[Blocks, Blocks]:
        d = self._mission.dimensions
        held = [name for name in names if name in store]
        whole_numbers, reals = np.zeros(0, np.intp), np.zeros(0)
        nothing = RobotEvidence(whole_numbers, np.zeros((0, d)), np.zeros((0, d, d)), reals, whole_numbers, reals)
        whole = nothing.joined(*(store[name] for name in held))
        numbers = np.array([self._numbers[name] for name in held], dtype=np.int16)
        robot = np.repeat(numbers, [len(store[name].rows) for name in held])
        blocks = Blocks(robot, whole.rows, whole.positions - origin, whole.information, len(self.index))
        if not whole.pose_share.any():
            return blocks, blocks
        return blocks, blocks.weighted(1 / (1 + (POSE_MARGIN - 1) * whole.pose_share))

    def origin(self) -> Floats:
        """A point amid the landmarks, about which sums lose no digits."""
        samples = [stored.positions[0] for stored in self.by_robot.values() if len(stored.rows)]
        return np.round(np.median(np.array(samples or [self._mission.origin]), axis=0))

    def state(self) -> dict[str, NDArray[Any]]:
        state: dict[str, NDArray[Any]] = {
            "ids": np.array(self.index.ids, dtype=str),
            "searches": np.array(self._searches),
        }
        for name, stored in self.by_robot.items():
            parts = stored._asdict() | {"covered": self._covered[name]}
            state |= {f"evidence.{name}.{key}": part for key, part in parts.items()}
        return state

    def resume(self, state: State) -> None:
        self.index.rows(tuple(state["ids"].tolist()))
        self._searches = int(state["searches"])
        for name in self._mission.robots:
            if f"evidence.{name}.rows" in state:
                saved = {key: state[f"evidence.{name}.{key}"] for key in RobotEvidence._fields}
                self.by_robot[name] = RobotEvidence(**saved)
                self._covered[name] = self._grid.unpack(self._grid.pack(state[f"evidence.{name}.covered"]))
