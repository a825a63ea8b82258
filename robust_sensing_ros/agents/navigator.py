"""Chooses one robot's moves together with its neighbours, and turns them into velocities."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Floats, Ints, clip_length, inverse, lengths, rotation, wrap
from ..estimation.evidence import EvidenceFilter
from ..planning.limits import Walls
from ..planning.problem import Problem, linearise
from ..planning.projections import BatchedProjections, published_step
from .agent import PERIOD
from .messages import Command, Plan, Route
from .mission import Mission, Robot
from .outlook import Outlook

_WALL_MARGIN = 0.2  # m
_PUBLISHED_STEP = 10.0


@dataclass(frozen=True)
class Neighbour:
    """What was last heard of another robot, and when (on this agent's time)."""

    plan: Plan
    heard: float
    route: Route | None = None
    route_heard: float = -math.inf


def stop(pose: Floats) -> Command:
    return Command(pose, np.zeros(3))


class Navigator:
    def __init__(self, mission: Mission, name: str, rng: np.random.Generator) -> None:
        self._mission, self._robot, self._rng = mission, mission.robots[name], rng
        self._walls = Walls(mission.free_area)
        self.robots: tuple[str, ...] = (name,)
        self.moves: Floats = np.zeros((1, 2))
        """This robot's iterate of the next move of each of `robots`."""
        self.levels: Floats = np.zeros(0)
        self.waypoints: Floats = np.zeros((0, 2))
        self.spacing = PERIOD
        self.given_up: tuple[str, ...] = ()
        self._anchor: Floats = np.zeros(2)
        self._problem: Problem | None = None
        self._exchanges = 0

    def pose_problem(
        self, time: float, pose: Floats, outlook: Outlook, own: EvidenceFilter, neighbours: Mapping[str, Neighbour]
    ) -> None:
        """Once a period: linearise the problem about where the robots are, and start from the last moves."""
        poses = {name: each.plan.pose for name, each in neighbours.items() if time - each.heard < self._mission.timeout}
        poses[self._robot.name] = pose
        last = dict(zip(self.robots, self.moves, strict=True))
        self.robots = tuple(sorted(poses))
        self.moves = np.array([last.get(name, np.zeros(2)) for name in self.robots])
        robots = [self._mission.robots[name] for name in self.robots]
        imprecise = outlook.imprecise
        landmarks, rows = outlook.positions[imprecise], outlook.own_rows[imprecise]
        self._problem = linearise(
            outlook.information[imprecise],
            outlook.targets[imprecise],
            np.array([poses[name][:2] for name in self.robots]),
            np.array([robot.max_speed * PERIOD for robot in robots]),
            [partial(_predict, robot, landmarks, own if robot is self._robot else None, rows) for robot in robots],
        )
        self._anchor = pose[:2]
        self._limits = self._walls.limits(self._anchor, self._robot.max_speed * PERIOD, _WALL_MARGIN)
        self._solver = BatchedProjections(self._problem, self._rng, self._project)
        self._exchanges = 0
        if self._mission.planner == "published" and len(self.levels) != len(landmarks):
            self.levels = np.zeros(len(landmarks))

    def steer(self, time: float, pose: Floats, neighbours: Mapping[str, Neighbour]) -> Command:
        """At every step: one exchange of iterates, and the velocity that carries out this robot's move."""
        if self._problem is None:
            return stop(pose)
        self._average([each.plan for each in neighbours.values() if each.heard == time])
        self._exchanges += 1
        if self._mission.planner != "published":
            self.moves = self._solver.improve(self.moves)
        elif len(self.levels):
            step = _PUBLISHED_STEP / self._exchanges
            self.levels, self.moves = published_step(
                self._problem, self.levels, self.moves, step, self._rng, self._project
            )
        move = self._limits.project(self.moves[self.robots.index(self._robot.name)])
        return self._drive(pose, self._anchor + move)

    def _average(self, plans: list[Plan]) -> None:
        total, count = self.moves.copy(), np.ones(len(self.robots))
        for plan in plans:
            for name, move in zip(plan.robots, plan.moves, strict=True):
                if name in self.robots:
                    row = self.robots.index(name)
                    total[row] += move
                    count[row] += 1
        self.moves = total / count[:, None]
        if len(self.levels):
            alike = [plan.levels for plan in plans if len(plan.levels) == len(self.levels)]
            self.levels = np.mean([self.levels, *alike], axis=0)

    def _project(self, moves: Floats) -> Floats:
        assert self._problem is not None
        moves = clip_length(moves, self._problem.reach)
        own = self.robots.index(self._robot.name)
        moves[own] = self._limits.project(moves[own])
        return moves

    def _drive(self, pose: Floats, goal: Floats) -> Command:
        robot, step = self._robot, 1 / self._mission.rate
        way = goal - pose[:2]
        if lengths(way) < 1e-3:
            return stop(pose)
        heading = math.atan2(way[1], way[0])
        error = wrap(heading - pose[2])
        turn = np.clip(error / (2 * step), -robot.max_turn_rate, robot.max_turn_rate)
        velocity = clip_length(way / step, robot.max_speed) @ rotation(pose[2])[:2, :2]
        if robot.drive == "differential":
            velocity = np.array([velocity[0] if abs(error) < 0.3 else 0.0, 0.0])
        elif robot.sensor.fov >= 2 * math.pi:
            turn = 0.0
        return Command(np.array([*goal, heading]), np.array([*velocity, turn]))


def _predict(robot: Robot, landmarks: Floats, own: EvidenceFilter | None, rows: Ints, positions: Floats) -> Floats:
    """A period's information from each position. Another robot's sightings are taken as its first."""
    offsets = np.repeat(landmarks[None], len(positions), axis=0)
    offsets[..., :2] -= positions[:, None]
    covariances = robot.sensor.covariance(offsets)
    gains = inverse(covariances) if own is None else own.gain(rows, covariances)
    looks = robot.sensor.rate * PERIOD * (lengths(offsets[0]) <= robot.sensor.max_range)
    return gains * looks[:, None, None]
