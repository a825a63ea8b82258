"""Each robot's standing over time: named, on probation, taken back."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...estimation.recent import horizon
from ...fusion.blocks import Blocks, Comparison, leave_one_out
from ...fusion.verdicts import Finding, against, contradicted, judge
from ...model.messages import Standing, Verdict
from ...model.mission import Mission
from ..agent import PERIOD, State
from .evidence_store import EvidenceStore

_PROBATION = 20.0  # s at least, doubled each time the same robot is named again
_FEWEST_CHECKS = 3  # landmarks on which a robot must have been compared closely to count as trusted
_FEWEST_OVERLOOKED = 2
_FROZEN = "Its sensor repeats one frame, though the robot has moved."


@dataclass
class _Case:
    epoch: int = 0
    served: float = 0.0  # s in this epoch
    strikes: int = 0
    distance: float = 0.0  # m: how far off it was when named
    reason: str = ""
    suspected: int = 0  # reports in which its recent sightings have failed, less those in which they have passed since
    audited: bool = False  # in this epoch its sightings have contradicted each other, or were suspected
    probation: bool = False  # it has been named, and not yet taken back


class FaultMonitor:
    """A named robot's evidence is thrown away. It gathers fresh evidence, which is only tested.

    When that fails it starts afresh again, so that a fault which has ended is not held against it. When that
    agrees, and is sharp enough that the old fault would have shown, the robot is taken back. Even then it
    starts afresh, for the fault may have ended partway through the probation and left a trace too slight to see.
    """

    def __init__(self, mission: Mission, store: EvidenceStore) -> None:
        self._mission, self._store = mission, store
        self._names = list(mission.robots)
        self._cases = {name: _Case() for name in self._names}
        self._findings: dict[str, Finding] = {}
        self._spread = 1.0
        self._blind: set[str] = set()
        self.disputed: dict[str, float] = {}
        """Robots that disagree with no way to tell who is wrong, and by how much (m)."""

    @property
    def trusted(self) -> list[str]:
        return [name for name, case in self._cases.items() if not case.probation]

    @property
    def audited(self) -> list[str]:
        """Robots whose word alone certifies no landmark. That accuses nobody: a landmark may have been moved.

        There are none if that would be most of the team, for then the sensor model is at fault, or if nobody can be
        sent to look.
        """
        names = [name for name in self.trusted if self._cases[name].audited or name in self._blind]
        return names if 2 * len(names) <= len(self.trusted) and not self._mission.passive else []

    @property
    def undecided(self) -> bool:
        """Whether a robot's recent sightings fail, though not yet for long enough to name it."""
        return any(case.suspected for case in self._cases.values())

    def is_current(self, name: str, epoch: int, probation: bool) -> bool:
        """Whether evidence of this epoch counts. A later one than the center's was ordered before it restarted."""
        case = self._cases[name]
        if epoch > case.epoch:
            self._open_epoch(name, epoch, probation=probation)
            case.reason = "It was named before the fusion center restarted." if case.probation else ""
            case.distance = self._mission.accuracy.radius
        return epoch == case.epoch

    def take_back(self, name: str) -> None:
        if name in self._cases and self._cases[name].probation:
            self._open_epoch(name, self._cases[name].epoch + 1, probation=False)

    def look_for_blindness(self, places: Floats) -> None:
        """A robot that passes these known places (m, 2) and sees nothing is audited, until it sees something."""
        self._blind = {name for name in self.trusted if self._store.overlooked(name, places) >= _FEWEST_OVERLOOKED}

    def judge_team(
        self, elapsed: float, origin: Floats, suspects: Mapping[str, Collection[str]]
    ) -> tuple[Blocks, Blocks, Comparison]:
        """Judge everyone. `suspects` has, for each robot now heard, those whose consensus messages it doubts.

        Returns the blocks of the robots not named, as `EvidenceStore.blocks` gives them, and their comparison.
        """
        for name, case in self._cases.items():
            case.served += elapsed
            case.audited |= bool((self._store.misfit([name]) > 1).any())
        trusted = self.trusted
        blocks, tested = self._store.blocks(trusted, origin)
        comparison = leave_one_out(tested)
        judgement = judge(tested, comparison)
        self._spread = judgement.spread
        self._findings = {self._names[number]: each for number, each in judgement.findings.items()}
        self.disputed = {self._names[k]: judgement.findings[k].distance for k in judgement.disputed}
        named = [self._names[number] for number in judgement.named]
        for name in named:
            self._name(name, self._findings[name].distance, self._account(name, set(trusted) - set(named)))
        if not named:
            self._watch(origin, tested, suspects.keys())
        # A faulty sensor makes honest messages look wrong too, so a doubt counts only among robots that agree.
        agreed = self.trusted == trusted and not self.disputed and not self.undecided
        doubted = self._doubted(suspects) if agreed else {}
        for name, doubters in doubted.items():
            if not self._cases[name].probation:
                reason = f"Its consensus messages put most landmarks far from where {_listed(doubters)} saw them."
                self._name(name, 0.0, reason)
        if self.trusted != trusted:
            blocks, tested = self._store.blocks(self.trusted, origin)
            at_hand = judgement.comparison if named else None
            comparison = at_hand or leave_one_out(tested)
        for name in sorted(set(self._names) - set(trusted)):
            self._review(name, origin, tested, any(name in doubts for doubts in suspects.values()))
        return blocks, tested, comparison

    def verdict(self, name: str, lost: bool) -> Verdict:
        case, finding = self._cases[name], self._findings.get(name, Finding())
        close = int((finding.sigmas <= self._mission.accuracy.radius).sum()) - finding.outliers
        if case.probation:
            standing, reason = Standing.UNRELIABLE, case.reason
        elif name in self.disputed:
            standing = Standing.DISPUTED
            reason = self._account(name, self.trusted) + " No third robot shows who is wrong."
        elif case.suspected:
            standing, reason = Standing.UNCHECKED, "Its last sightings look wrong. The next ones will tell."
        elif close >= _FEWEST_CHECKS:
            standing, reason = Standing.TRUSTED, f"It agrees with the others on {close} landmarks that both know well."
        else:
            standing, reason = Standing.UNCHECKED, "Too few of its landmarks are well known to other robots."
        if audited := name in self.audited:
            blind = "It has passed known landmarks and seen nothing"
            reason += (
                f" {blind if name in self._blind else 'Some of its sightings did not fit'}, so others redo its work."
            )
        return Verdict(
            name, standing, lost, case.epoch, finding.score, reason, audited=audited, probation=case.probation
        )

    def state(self) -> dict[str, NDArray[Any]]:
        return {
            f"case.{name}.{key}": np.array(value)
            for name, case in self._cases.items()
            for key, value in vars(case).items()
        }

    def resume(self, state: State) -> None:
        for name in self._names:
            saved = {each.name: state[f"case.{name}.{each.name}"].item() for each in fields(_Case)}
            self._cases[name] = _Case(**saved)

    def _open_epoch(self, name: str, epoch: int, *, probation: bool) -> None:
        case = self._cases[name]
        case.epoch = epoch
        case.probation = probation
        case.served = 0.0
        case.suspected = 0
        case.audited = False
        self._store.discard(name)

    def _name(self, name: str, distance: float, reason: str) -> None:
        case = self._cases[name]
        case.strikes, case.reason = case.strikes + 1, reason
        case.distance = distance or self._mission.accuracy.radius
        self.disputed.pop(name, None)
        self._open_epoch(name, case.epoch + 1, probation=True)

    def _watch(self, origin: Floats, tested: Blocks, heard: Collection[str]) -> None:
        """Name a robot whose recent sightings fail in so many reports that no one glitch can be in them all."""
        trusted, fresh = self.trusted, self._store.take_fresh()
        peers = [name for name in trusted if name not in self.disputed]
        blocks = tested.take(np.isin(tested.robot, [self._names.index(name) for name in peers]))
        failing = contradicted(self._store.recent_blocks(trusted, origin), blocks)
        if 2 * len(failing) >= len(trusted):
            failing = {}
        for name in trusted:
            case, finding = self._cases[name], failing.get(self._names.index(name))
            if name not in heard:  # It cannot clear itself, and must not hold up the end.
                case.audited, case.suspected = case.audited or case.suspected > 0, 0
            if name not in fresh:
                continue
            # A frozen frame is kept out of the evidence, so the last robot's is still worth having.
            frozen = self._store.frozen[name] and any(other != name and other in heard for other in self.trusted)
            case.suspected = max(case.suspected + (1 if finding or frozen else -1), 0)
            case.audited |= case.suspected > 1
            if (case.suspected - 1) * PERIOD <= horizon(self._mission.robots[name].sensor):
                continue
            if frozen:
                self._name(name, 0.0, _FROZEN)
            elif finding:
                self._findings[name] = finding
                self._name(name, finding.distance, self._account(name, peers, recent=True))

    def _review(self, name: str, origin: Floats, others: Blocks, doubted: bool) -> None:
        case = self._cases[name]
        own = self._store.blocks([name], origin)[1]
        finding = self._findings[name] = against(own.weighted(1 / self._spread), others.weighted(1 / self._spread))
        if case.served < _PROBATION:
            return
        if finding.fails:
            case.distance, case.reason = finding.distance, self._account(name, self.trusted)
            self._open_epoch(name, case.epoch + 2, probation=True)
        elif (
            case.served >= _PROBATION * 2 ** min(case.strikes - 1, 10)
            and not doubted
            and finding.agrees
            and finding.would_show(case.distance, self._mission.dimensions)
        ):
            self.take_back(name)

    def _doubted(self, suspects: Mapping[str, Collection[str]]) -> dict[str, list[str]]:
        """Robots doubted by at least two others who make up most of the trusted team, and by whom."""
        peers = [name for name in self.trusted if name in suspects]
        doubters = {
            name: [other for other in peers if other != name and name in suspects[other]] for name in self._names
        }
        return {name: by for name, by in doubters.items() if len(by) >= 2 and 2 * len(by) > len(set(peers) - {name})}

    def _account(self, name: str, others: Collection[str], recent: bool = False) -> str:
        finding, by_robot = self._findings[name], self._store.by_robot
        seen = np.zeros(len(self._store.index), dtype=bool)
        seen[(self._store.recent if recent else by_robot)[name].rows] = True
        overlap = [k for k in by_robot if k != name and k in others and seen[by_robot[k].rows].any()]
        count = f"{finding.outliers} of" if finding.outliers else "many of"
        return (
            f"Its {'latest ' if recent else ''}sightings are about {finding.distance:.2f} m off "
            f"on {count} the {finding.compared} landmarks that it shares with {_listed(overlap)}."
        )


def _listed(names: Collection[str]) -> str:
    *first, last = sorted(names) or ["others"]
    return f"{', '.join(first)} and {last}" if first else last
