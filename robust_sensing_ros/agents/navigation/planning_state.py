"""The picture of the survey that one robot plans on."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Bools, Floats, Ints, inverse, quadratic, smallest_eigenvalue
from ...estimation.terms import witnessed
from ...model.messages import Belief, Check, TeamMap
from ...model.mission import Mission
from ..agent import PERIOD
from ..robot.perception import Perception

_ASTRAY = 100.0  # squared Mahalanobis distance from the certified map at which a belief is not to be trusted


@dataclass(frozen=True)
class PlanningState:
    """m landmarks, sorted by id."""

    ids: tuple[str, ...]
    rows: Mapping[str, int]
    positions: Floats  # (m, d)
    information: Floats  # (m, d, d) the team's
    expected: Floats  # (m, d, d) the same, with what this robot has seen since it was worked out
    targets: Floats  # (m,)
    witnesses_needed: Ints  # (m,) how many more robots must see it well
    disputed: Bools  # (m,)
    own_rows: Ints  # (m,) its row in this robot's evidence, or -1
    own_information: Floats  # (m, d, d)
    lately: Floats  # (m, d, d) the part of that which came in the last period
    own_witness: Bools  # (m,) whether this robot has seen it well
    covered: Bools  # the cells that the team has searched
    newly_searched: bool  # whether this robot has added to those in the last period
    on_probation: bool
    basis: tuple[int, ...]  # changes when any robot's evidence is withdrawn
    audited: bool = False  # this robot's sightings count for a witness's share at most

    @cached_property
    def imprecise(self) -> Bools:
        return smallest_eigenvalue(self.information) < self.targets

    @property
    def done(self) -> bool:
        return bool(self.covered.all() and not self.imprecise.any() and not self.witnesses_needed.any())


class PlanningStateBuilder:
    """Draws up the outlook once a period: the consensus belief, corrected by the center's map where that matters.

    The center knows what the consensus cannot: a dead robot's evidence, a disputed landmark, a liar.
    """

    def __init__(self, mission: Mission, name: str) -> None:
        self._mission, self._name = mission, name
        self._sources: list[tuple[str, ...]] = []
        self._past: deque[tuple[float, Floats]] = deque(maxlen=5)
        self._covered = np.zeros(0, dtype=bool)
        self._basis: tuple[int, ...] = (-1,)

    def build(
        self,
        time: float,
        perception: Perception,
        belief: Belief | None,
        certified: TeamMap | None,
        certified_at: float,
        covered: Bools,
    ) -> PlanningState:
        mission, own = self._mission, perception.evidence
        self._index([own.index.ids, belief.ids if belief else (), certified.ids if certified else ()])
        (mine, believed, mapped), count, d, targets = self._places, len(self._ids), mission.dimensions, self._targets
        if perception.epoch != self._basis[0]:
            self._past.clear()
        epochs = tuple(each.epoch for each in certified.verdicts) if certified else self._basis[1:]
        self._basis = (perception.epoch, *epochs)

        own_rows, own_information, positions = np.full(count, -1), np.zeros((count, d, d)), np.zeros((count, d))
        own_rows[mine], positions[mine] = np.arange(len(mine)), own.positions
        own_information[mine] = snapshot = own.information
        own_witness = witnessed(own_information, targets)
        information, witnesses = own_information.copy(), 1.0 * own_witness
        lately = self._since(time - PERIOD, own_information)
        unsent, disputed = np.zeros_like(lately), np.zeros(count, dtype=bool)
        if belief:
            positions[believed], information[believed] = belief.positions, belief.information
            witnesses[believed] = np.clip(np.round(belief.witnesses), 0, len(mission.robots))
            unsent[believed] = lately[believed]
        if certified:
            exact = inverse(certified.covariances)
            least = smallest_eigenvalue(information[mapped])
            differs = (least >= targets[mapped]) != (smallest_eigenvalue(exact) >= targets[mapped])
            differs |= (least <= 0) | (quadratic(exact, positions[mapped] - certified.positions) > _ASTRAY)
            rows = mapped[differs]
            positions[rows], information[rows] = certified.positions[differs], exact[differs]
            unsent[rows] = self._since(certified_at - 1.5 * PERIOD, own_information)[rows]
            witnesses[mapped] = certified.witnesses
            disputed[mapped] = [check is Check.DISPUTED for check in certified.checks]
            disputed[mapped] &= ~certified.meets_target
        # Where one witness will do, it is the robot that knows the landmark best, however little that is.
        wanted = mission.accuracy.witnesses
        needed = np.maximum(wanted - witnesses, 0).astype(int) * (wanted > 1)
        same_grid = len(self._covered) == len(covered)
        newly = same_grid and bool((perception.covered & ~self._covered).any())
        self._past.append((time, snapshot))
        self._covered = covered | perception.covered
        return PlanningState(
            *(self._ids, self._rows, positions, information, information + unsent, targets, needed, disputed),
            *(own_rows, own_information, lately, own_witness, covered, newly, perception.on_probation, self._basis),
            audited=certified is not None and self._name in certified.audited,
        )

    def _index(self, sources: list[tuple[str, ...]]) -> None:
        if sources != self._sources:
            self._sources, self._ids = sources, tuple(sorted(set().union(*sources)))
            self._rows = {name: row for row, name in enumerate(self._ids)}
            self._places = [np.array([self._rows[name] for name in source], dtype=np.intp) for source in sources]
            self._targets = self._mission.targets(self._ids)

    def _since(self, time: float, information: Floats) -> Floats:
        """The part of this robot's own information that has come since about that time."""
        if not self._past:
            return np.zeros_like(information)
        before = min(self._past, key=lambda each: abs(each[0] - time))[1]
        result = information.copy()
        result[self._places[0][: len(before)]] -= before
        return result
