"""The one-step problem over one robot's next several moves along a leg of its route."""

from __future__ import annotations

import cmath
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays import Floats, Ints
from ...estimation.evidence import EvidenceFilter
from ...model.mission import Robot
from ...planning.plane import coordinates, points, unit
from ...planning.problem import Problem, linearise
from ...planning.projections import BatchedProjections
from ..agent import PERIOD
from .lmi_step import predict
from .planning_state import PlanningState


@dataclass(frozen=True)
class ShapingTuning:
    deviation: float = 0.4
    """The largest sideways part of a move, as a share of its length."""
    aim: float = 1.15
    """Times its target, up to which a landmark's forecast information is worth raising."""
    rounds: int = 4
    """Of the batched projections."""
    shares: tuple[float, ...] = (0.0, 0.125, 0.25, 0.5, 1.0)
    """Of the solution, among which the best is taken once the longer way is charged for."""


TUNING = ShapingTuning()


def shape_moves(problem: Problem, along: complex, worth: Floats, rng: np.random.Generator) -> Floats:
    """The sideways part (n,) of each of n moves along a unit vector, as a share of its length. They add up to nothing.

    The problem's "robots" are the places after each move. Each landmark's information is `worth` (m,) so many moves.
    """
    left = 1j * along
    length = problem.reach[0] / TUNING.deviation
    # A move shifts every later place.
    slopes = np.cumsum(problem.slopes[:, ::-1], axis=1)[:, ::-1] * worth[:, None, None, None, None]
    slopes = slopes - slopes.mean(axis=1, keepdims=True)
    by_move = Problem(problem.base * worth[:, None, None], slopes, problem.targets * worth, problem.reach)

    def project(moves: Floats) -> Floats:
        aside = (points(moves) / left).real
        aside -= aside.mean()
        return np.outer(aside / max(np.abs(aside).max() / problem.reach[0], 1.0), [left.real, left.imag])

    solver = BatchedProjections(by_move, rng, project)
    moves: Floats = np.zeros((len(problem.reach), 2))
    for _ in range(TUNING.rounds):
        moves = solver.improve(moves)
    aside = (points(moves) / left).real / length
    best = max(TUNING.shares, key=lambda share: by_move.value(share * moves) - np.hypot(1, share * aside).sum())
    return best * aside


def problem_along(
    robot: Robot,
    yaw_offset: float,
    start: complex,
    leg: complex,
    count: int,
    state: PlanningState,
    rows: Ints,
    forecast: Floats,
    own: EvidenceFilter,
) -> Problem:
    """For `count` moves along a leg. `forecast` is these rows' information once all routes are driven."""
    length = robot.max_speed * PERIOD
    places = coordinates(start + unit(leg) * length * np.arange(1, count + 1))
    yaw = cmath.phase(leg) + yaw_offset
    gain = partial(predict, robot=robot, yaw=yaw, landmarks=state.positions[rows], own=own, rows=state.own_rows[rows])
    targets = TUNING.aim * state.targets[rows]
    posed = linearise(forecast, targets, places, np.full(count, TUNING.deviation * length), [gain] * count)
    return Problem(forecast, posed.slopes, targets, posed.reach)  # The forecast already holds the straight leg.
