"""The paper's one-step problem, as one robot poses it and solves it with its neighbours."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ...arrays import Floats, Ints, clip_length, inverse
from ...estimation.evidence import EvidenceFilter
from ...model.messages import Plan
from ...model.mission import Mission, Robot
from ...planning.problem import Problem, linearise
from ...planning.projections import BatchedProjections, published_step
from ..agent import PERIOD
from .planning_state import PlanningState

_PUBLISHED_STEP = 10.0

Allow = Callable[[complex], complex]
"""Onto the moves that this robot may make."""


class LmiStep:
    def __init__(self, mission: Mission, robot: Robot, rng: np.random.Generator) -> None:
        self._mission, self._robot, self._rng = mission, robot, rng
        self.robots: tuple[str, ...] = (robot.name,)
        self.moves: Floats = np.zeros((1, 2))
        """This robot's iterate of the next move of each of `robots`."""
        self.levels: Floats = np.zeros(0)
        self.problem: Problem | None = None
        self.exchanges = 0
        self._own = 0

    @property
    def move(self) -> complex:
        return complex(*self.moves[self._own].tolist())

    def pose(self, poses: dict[str, Floats], state: PlanningState, rows: Ints, own: EvidenceFilter) -> None:
        """Linearise the problem of these robots and these rows of the outlook, and start from the last moves."""
        last = dict(zip(self.robots, self.moves, strict=True))
        self.robots = tuple(sorted(poses))
        self._own = self.robots.index(self._robot.name)
        self.moves = np.array([last.get(name, np.zeros(2)) for name in self.robots])
        robots = [self._mission.robots[name] for name in self.robots]
        landmarks, own_rows = state.positions[rows], state.own_rows[rows]
        self.problem = linearise(
            state.information[rows],
            state.targets[rows],
            np.array([poses[name][:2] for name in self.robots]),
            np.array([robot.max_speed * PERIOD for robot in robots]),
            [
                partial(
                    _predict, robot, poses[robot.name][2], landmarks, own if robot is self._robot else None, own_rows
                )
                for robot in robots
            ],
        )
        self._solver: BatchedProjections | None = None
        self.exchanges = 0
        if self._mission.planner == "published" and len(self.levels) != len(rows):
            self.levels = np.zeros(len(rows))

    def exchange(self, plans: list[Plan], allow: Allow) -> None:
        """Average with the neighbours' iterates, and improve."""
        if (problem := self.problem) is None:
            return

        def project(moves: Floats) -> Floats:
            moves = clip_length(moves, problem.reach)
            own = allow(complex(*moves[self._own].tolist()))
            moves[self._own] = own.real, own.imag
            return moves

        self._average(plans)
        self.exchanges += 1
        self._project = project
        if self._mission.planner != "published":
            self._solver = self._solver or BatchedProjections(problem, self._rng, lambda moves: self._project(moves))
            self.moves = self._solver.improve(self.moves)
        elif len(self.levels):
            step = _PUBLISHED_STEP / self.exchanges
            self.levels, self.moves = published_step(problem, self.levels, self.moves, step, self._rng, project)

    def _average(self, plans: list[Plan]) -> None:
        total, count = self.moves.copy(), np.ones((len(self.robots), 1))
        for plan in plans:
            if plan.robots == self.robots:
                total += plan.moves
                count += 1
                continue
            for name, move in zip(plan.robots, plan.moves, strict=True):
                if name in self.robots:
                    row = self.robots.index(name)
                    total[row] += move
                    count[row] += 1
        self.moves = total / count
        if len(self.levels):
            alike = [plan.levels for plan in plans if len(plan.levels) == len(self.levels)]
            self.levels = np.mean([self.levels, *alike], axis=0)


def _predict(
    robot: Robot, yaw: float, landmarks: Floats, own: EvidenceFilter | None, rows: Ints, positions: Floats
) -> Floats:
    """A period's information from each position. Another robot's sightings are taken as its first."""
    offsets = np.repeat(landmarks[None], len(positions), axis=0)
    offsets[..., :2] -= positions[:, None]
    covariances = robot.sensor.covariance(offsets)
    gains = inverse(covariances) if own is None else own.gain(rows, covariances)
    return gains * (robot.sensor.rate * PERIOD * robot.sensor.sees(offsets[0], yaw))[:, None, None]
