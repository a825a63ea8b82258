"""The picture of the survey that one robot plans on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints, inverse, quadratic, smallest_eigenvalue
from ..estimation.evidence import EvidenceFilter
from ..estimation.terms import witnessed
from .messages import Belief, TeamMap
from .mission import Mission

_ASTRAY = 100.0  # squared Mahalanobis distance from the certified map at which a belief is not to be trusted


@dataclass(frozen=True)
class Outlook:
    """m landmarks, sorted by id."""

    ids: tuple[str, ...]
    positions: Floats  # (m, d)
    information: Floats  # (m, d, d) the team's
    targets: Floats  # (m,)
    witnesses_needed: Ints  # (m,) how many more robots must see it well
    own_rows: Ints  # (m,) its row in this robot's evidence, or -1
    own_witness: Bools  # (m,) whether this robot has seen it well
    covered: Bools  # the cells that the team has searched

    @property
    def imprecise(self) -> Bools:
        return smallest_eigenvalue(self.information) < self.targets

    @property
    def done(self) -> bool:
        return bool(self.covered.all() and not self.imprecise.any() and not self.witnesses_needed.any())


def outlook(
    mission: Mission, own: EvidenceFilter, belief: Belief | None, certified: TeamMap | None, covered: Bools
) -> Outlook:
    """The consensus belief, corrected by the center's map where the two differ on what matters.

    The center knows what the consensus cannot: a dead robot's evidence, a disputed landmark, a liar.
    """
    sources = [own.index.ids, belief.ids if belief else (), certified.ids if certified else ()]
    ids = tuple(sorted(set().union(*sources)))
    place = {name: row for row, name in enumerate(ids)}
    mine, believed, mapped = (np.array([place[name] for name in source], dtype=np.intp) for source in sources)
    d, targets = mission.dimensions, mission.targets(ids)
    positions, information, witnesses = np.zeros((len(ids), d)), np.zeros((len(ids), d, d)), np.zeros(len(ids))

    own_rows, own_witness = np.full(len(ids), -1), np.zeros(len(ids), dtype=bool)
    own_rows[mine] = np.arange(len(mine))
    positions[mine], information[mine] = own.positions, own.information
    witnesses[mine] = own_witness[mine] = witnessed(information[mine], targets[mine])
    if belief:
        positions[believed], information[believed] = belief.positions, belief.information
        witnesses[believed] = np.clip(np.round(belief.witnesses), 0, len(mission.robots))
    if certified:
        exact = inverse(certified.covariances)
        least = smallest_eigenvalue(information[mapped])
        differs = (least >= targets[mapped]) != (smallest_eigenvalue(exact) >= targets[mapped])
        differs |= (least <= 0) | (quadratic(exact, positions[mapped] - certified.positions) > _ASTRAY)
        positions[mapped[differs]], information[mapped[differs]] = certified.positions[differs], exact[differs]
        witnesses[mapped] = certified.witnesses
    needed = np.maximum(mission.accuracy.witnesses - np.maximum(witnesses, 1), 0).astype(int)
    return Outlook(ids, positions, information, targets, needed, own_rows, own_witness, covered)
