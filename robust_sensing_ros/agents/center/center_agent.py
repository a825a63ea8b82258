"""The fusion center: every robot's evidence in, verdicts and the certified map out."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Bools, Floats, clip_eigenvalues, inverse, smallest_eigenvalue
from ...estimation.terms import WITNESS_SHARE, witnessed
from ...fusion.blocks import Blocks
from ...fusion.landmarks import estimate
from ...model.messages import Action, Check, Evidence, Message, Order, Phase, Standing, TeamMap
from ...model.mission import CENTER, Mission
from ..agent import Agent, State
from ..validation import definite
from .completion import Completion
from .evidence_store import EvidenceStore
from .fault_monitor import FaultMonitor

_AUDITED_SHARE = 1.01 * WITNESS_SHARE  # of the target: just enough to stay a witness
_MODEL_NOTE = (
    "The robots disagree {:.2f} times as much as the sensor model allows, so the ellipses are widened to match. "
    "Fit the model with `robust-sensing calibrate`."
)


class CenterAgent(Agent):
    HEARS = (Evidence, Order)

    def __init__(self, mission: Mission, boot: int, started: bool = True, resume: State | None = None) -> None:
        super().__init__(mission, CENTER, boot)
        self._grid = mission.search_grid()
        self.store = EvidenceStore(mission, self._grid)
        self._monitor = FaultMonitor(mission, self.store)
        self._completion = Completion(mission)
        self._phase = Phase.RUNNING if started else Phase.WAITING
        self._mission_time = self._last_judged = 0.0
        self._latest: dict[str, tuple[float, Evidence]] = {}
        self._correlation = float(np.mean([robot.sensor.correlation for robot in mission.robots.values()]))
        self._lost: set[str] = set()
        self._idle = 0.0
        self._sightings = 0
        self._map: TeamMap | None = None
        if resume is not None:
            self.store.resume(resume)
            self._monitor.resume(resume)
            self._phase, self._mission_time = Phase(resume["phase"].item()), float(resume["mission_time"])
            self._lost = set(resume["lost"].tolist())

    def state(self) -> dict[str, NDArray[Any]]:
        own = {"phase": np.array(self._phase.value), "mission_time": np.array(self._mission_time)}
        own["lost"] = np.array(sorted(self._lost), dtype=str)
        return self.store.state() | self._monitor.state() | own

    def _hear(self, now: float, message: Message) -> None:
        if isinstance(message, Evidence):
            name = message.sender.name
            self._latest[name] = (self.time, message)
            if self._monitor.is_current(name, message.epoch, message.probation):
                self.store.enter(message)
        elif isinstance(message, Order):
            if message.action == Action.TAKE_BACK:
                self._monitor.take_back(message.robot)
            elif message.action == Action.START and self._phase != Phase.COMPLETE:
                self._phase, self._completion = Phase.RUNNING, Completion(self.mission)
            elif self._phase == Phase.RUNNING:
                self._phase = Phase.PAUSED

    def _act(self, now: float, periodic: bool) -> list[Message]:
        if not periodic:
            return []
        elapsed, self._last_judged = self.time - self._last_judged, self.time
        self._count_time(elapsed)
        heard = {name: each for name, (time, each) in self._latest.items() if self.time - time <= self.mission.patience}
        # Just after a start, nobody has had time to be missed.
        self._lost = (set(self.mission.robots) if self.time > self.mission.patience else self._lost) - heard.keys()
        draft = self._draw_map(elapsed, heard)
        if self._phase == Phase.RUNNING or self._phase.final:
            working = {name: heard[name].given_up for name in self._monitor.trusted if name in heard}
            self._phase, notes = self._completion.assess(
                elapsed if heard else 0.0, draft, self._grid.unpack(draft.covered), working
            )
            if self._monitor.undecided:
                self._phase, notes = Phase.RUNNING, ()
            draft = replace(draft, phase=self._phase, notes=draft.notes + notes)
        self._map = draft
        return [draft]

    def _count_time(self, elapsed: float) -> None:
        """Mission time runs with the mission. For a passive team, which has no end, it runs to the last sighting."""
        if not self.mission.passive:
            if self._phase == Phase.RUNNING:
                self._mission_time += elapsed
            return
        self._idle += elapsed
        sightings = sum(int(evidence.counts.sum()) for _, evidence in self._latest.values())
        if sightings > self._sightings:
            self._mission_time, self._idle = self._mission_time + self._idle, 0.0
        self._sightings = sightings

    def _draw_map(self, elapsed: float, heard: dict[str, Evidence]) -> TeamMap:
        origin, index = self.store.origin(), self.store.index
        suspects = {name: evidence.suspects for name, evidence in heard.items()}
        if self._map is not None:
            self._monitor.look_for_blindness(self._map.positions[self._map.meets_target, :2])
        blocks, tested, comparison = self._monitor.judge_team(elapsed, origin, suspects)
        misfit, targets = self.store.misfit(self._monitor.trusted), self.mission.targets(index.ids)
        audited = np.isin(list(self.mission.robots), self._monitor.audited)[blocks.robot]
        distances = np.array([self._monitor.disputed.get(name, 0.0) for name in self.mission.robots])[blocks.robot]
        if audited.any():
            # Others cannot check a block that is far sharper than theirs, so they must hold most of the information.
            weights, misfit = 1 / np.where(audited, misfit, 1.0), np.where(audited, 1.0, misfit)
            blocks, tested = (
                _capped(each.weighted(weights), audited, _AUDITED_SHARE * targets) for each in (blocks, tested)
            )
        if distances.any():
            # Either side may be wrong wherever it has been, so both count for no more than their disagreement allows.
            blocks, tested = (_blurred(each, distances) for each in (blocks, tested))
        unchanged = not (audited.any() or distances.any())
        fit = estimate(blocks, tested, comparison if unchanged else None, self._correlation, misfit)
        witness = fit.used & witnessed(blocks.information, targets[blocks.landmark])
        witnesses = blocks.sum(1.0 * witness).astype(int)
        disputed = fit.disputed | ((blocks.sum(distances) > 0) & (witnesses < 2))
        precise = smallest_eigenvalue(inverse(fit.covariances)) >= targets
        # The robot that knows a landmark best is its witness, however little that is.
        meets = precise & ~fit.disputed & (np.maximum(witnesses, 1) >= self.mission.accuracy.witnesses)
        rows = np.flatnonzero(fit.seen & definite(fit.covariances))
        kinds = np.array([Check.UNCHECKED, Check.CHECKED, Check.DISPUTED], dtype=object)
        return TeamMap(
            self._sign(TeamMap),
            self._phase,
            self._mission_time,
            index.names(rows),
            fit.positions[rows] + origin,
            fit.covariances[rows],
            meets[rows],
            np.maximum(witnesses, 1)[rows],
            tuple(kinds[np.where(disputed, 2, witnesses >= 2)[rows]]),
            tuple(self._monitor.verdict(name, name in self._lost) for name in self.mission.robots),
            self._grid.pack(self.store.covered(set(self._monitor.trusted) - set(self._monitor.audited))),
            () if fit.variance_factor == 1 else (_MODEL_NOTE.format(fit.variance_factor**0.5),),
        )

    def _problems(self, now: float) -> list[str]:
        if self._map is None:
            return []
        verdicts = self._map.verdicts
        doubtful = (Standing.UNRELIABLE, Standing.DISPUTED)
        return [
            *(f"{each.robot} is {each.standing}: {each.reason}" for each in verdicts if each.standing in doubtful),
            *(f"{each.robot} is audited: {each.reason}" for each in verdicts if each.audited),
            *(f"{each.robot} is lost: its evidence is not arriving" for each in verdicts if each.lost),
            *self._map.notes,
        ]


def _capped(blocks: Blocks, which: Bools, ceilings: Floats) -> Blocks:
    """With some blocks holding no more information, in any direction, than their landmark's ceiling."""
    information = blocks.information.copy()
    information[which] = clip_eigenvalues(information[which], 0.0, ceilings[blocks.landmark[which], None])
    return replace(blocks, information=information)


def _blurred(blocks: Blocks, distances: Floats) -> Blocks:
    """With an error of these sizes (b,) added to each block's own."""
    extra = distances[:, None, None] ** 2 * np.eye(blocks.positions.shape[1])
    return replace(blocks, information=inverse(inverse(blocks.information) + extra))
