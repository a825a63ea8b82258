"""Chooses one robot's moves: the route sets limits, the LMI step moves within them, and safety has the last word."""

from __future__ import annotations

import cmath
import math
from functools import partial

import numpy as np

from ...arrays import Floats, Ints, lengths, smallest_eigenvalue
from ...estimation.evidence import EvidenceFilter
from ...model.messages import Command
from ...model.mission import Mission
from ...planning.coverage import Grid
from ...planning.demand import OwnInformation
from ...planning.limits import Limits
from ...planning.plane import points, split, unit
from ...planning.roadmap import Roadmap
from ...planning.routes import Dwell, Step, mended
from ...planning.search import Outset
from ..agent import PERIOD
from .announced_routes import NO_FORECAST
from .direct_approach import DirectApproach
from .driving import Driver, stop
from .lmi_step import Allow, LmiStep
from .planning_state import PlanningState
from .safety import Safety
from .task_allocation import TaskAllocator
from .tasks import TaskList, Tasks
from .teammates import Teammates

_LEEWAY = 0.05  # of its length: how far the LMI step may take a move from the route's
_LMI_LANDMARKS, _LMI_ROBOTS, _LMI_EXCHANGES = 24, 3, 2  # on a route: the nearest, and exchanges a period
_DROUGHT = 15.0  # s without progress, on top of the way to the nearest task, after which a robot runs an errand
_TETHERED = 0.8  # of the time that a robot is held by its radio, or gives way, does not count against an errand
_FACING = 0.1  # rad
_NONE: Ints = np.zeros(0, dtype=np.intp)


class Navigator:
    def __init__(self, mission: Mission, name: str, grid: Grid, mates: Teammates, rng: np.random.Generator) -> None:
        self._mission, self._mates = mission, mates
        robot = self._robot = mission.robots[name]
        self.safety = Safety(mission, robot, mates)
        self.lmi = LmiStep(mission, robot, rng)
        self._driver = Driver(robot, mission.rate, self.safety.horizon)
        self._task_list = TaskList(mission, robot, grid)
        self._approach = DirectApproach(robot, self._driver, self._task_list, grid.size)
        self._allocator: TaskAllocator | None = None
        if mission.planner == "route":
            self._allocator = TaskAllocator(mission, robot, self._driver, self._task_list.cells, grid.size, mates, rng)
        self.promise = NO_FORECAST
        self.spent = False
        """Whether nothing is left that this robot could do."""
        self._roadmap: Roadmap | None = None
        self._route: list[Step] = []
        self._anchor: tuple[float, complex] = (0.0, 0j)
        self._searching = self._stepping = False
        self._deadline, self._gained = math.inf, 0.0

    @property
    def given_up(self) -> tuple[str, ...]:
        return self._task_list.given_up

    def review(self, time: float, pose: Floats, state: PlanningState, own: EvidenceFilter, driving: bool) -> None:
        """Once a period: see what is left, and how to go about it."""
        place, heading = complex(pose[0], pose[1]), self._driver.heading(pose[2])
        roadmap, variance = self.safety.roadmap(time, place), self.safety.pose_sigma**2
        tasks = self._task_list.review(time, state, own, roadmap, variance, state.basis)
        self.spent = not tasks or state.on_probation
        self.safety.meek = state.on_probation
        if not driving:
            self._approach.drop()
            self.promise, self._deadline = NO_FORECAST, math.inf
            return
        start = roadmap.snap(place)
        if self._roadmap is None and self._allocator is not None:
            self._route = [start + self._outwards(place) * self._allocator.reach]
        if roadmap is not self._roadmap:
            self._route = [step if isinstance(step, Dwell) else roadmap.snap(step) for step in self._route]
        self._roadmap, self._anchor = roadmap, (time, place)
        if state.on_probation:
            tasks = Tasks(_NONE, self._checkpoints(state), _NONE)
        rows = self._pose_problem(time, pose, state, tasks, own)
        errand = self._errand(time, place, heading, state, tasks, rows)
        self._searching = self._allocator is not None and errand is None and bool(tasks)
        self._stepping = self._allocator is None and errand is None and bool(tasks)
        self._route = mended(start, self._route, roadmap) if self._searching else errand or []
        self.promise = NO_FORECAST
        if self._allocator is not None and not state.on_probation:
            counts = np.append(own.counts, 0)[state.own_rows]
            memory = OwnInformation(*split(state.own_information), counts, self._robot.sensor.correlation, variance)
            self.promise = self._allocator.review(time, (start, heading), self._route, state, tasks, memory, roadmap)

    def steer(self, time: float, pose: Floats) -> Command:
        """At every step: a slice of the route search, an exchange of iterates, and the velocity that follows."""
        if (roadmap := self._roadmap) is None:
            return stop(pose)
        place, heading = complex(pose[0], pose[1]), self._driver.heading(pose[2])
        self._advance(place, heading)
        if self._allocator is not None and self._searching and self._allocator.is_due():
            since, anchor = self._anchor
            stood = abs(place - anchor) <= 0.3 * (time - since) * self._robot.max_speed
            driven = (anchor, Dwell(heading, time - since) if stood else place)
            self._route = self._allocator.improve(self._route, Outset(roadmap.snap(place), heading, driven), roadmap)
        limits = self.safety.limits(time, place)
        facing, farthest = None, 0.0
        wish = self.safety.give_way(time, place, roadmap)
        if wish is None and self._stepping:
            wish = self._step(time, limits)
        elif wish is None and self._route:
            if isinstance(step := self._route[0], Dwell):
                facing = step.heading if self._driver.directed else None
            else:
                farthest = abs(step - place)
                wish = self._along_route(time, step - place)
        move = self.safety.allowed(time, limits, wish or 0j)
        return self._driver.command(pose, move, limits, farthest, facing)

    def _outwards(self, place: complex) -> complex:
        """The way to set out before anything is known: away from the others."""
        return unit(sum(unit(place - mate.place, 0j) for mate in self._mates.values() if mate.place is not None), 0j)

    def _advance(self, place: complex, heading: complex) -> None:
        """Strike off the steps that are done."""
        tick = 1 / self._mission.rate
        while self._route:
            if isinstance(step := self._route[0], Dwell):
                if not self._driver.directed or abs(cmath.phase(step.heading / heading)) <= _FACING:
                    left = step.seconds - tick
                    self._route = [Dwell(step.heading, left)] * (left > -1e-9) + self._route[1:]
                return
            if abs(step - place) > max(0.75 * tick * self._robot.max_speed, self.safety.clearance / 4):
                return
            self._route = self._route[1:]

    def _along_route(self, time: float, way: complex) -> complex:
        """The move that the LMI step chooses from those near the route's. It slows for a stop, but not for a corner."""
        onward = self._route[1] if len(self._route) > 1 else None
        halts = not isinstance(onward, complex)
        size = min(self.safety.reach, 2.5 * abs(way)) if halts else self.safety.reach
        course = unit(way) * self._robot.max_speed * PERIOD

        def allow(move: complex) -> complex:
            aside = min(max((move / course).imag, -_LEEWAY), _LEEWAY)
            return course * complex(math.sqrt(1 - aside**2), aside)

        if self.lmi.exchanges < _LMI_EXCHANGES:
            self._exchange(time, allow)
        return unit(allow(self.lmi.move)) * size if self.lmi.problem is not None else unit(way) * size

    def _step(self, time: float, limits: Limits) -> complex:
        """The move that the LMI step chooses from all that are safe."""
        stretch = self.safety.horizon / PERIOD
        self._exchange(time, lambda move: limits.project(move * stretch) / stretch)
        return self.lmi.move * stretch

    def _exchange(self, time: float, allow: Allow) -> None:
        self.lmi.exchange([mate.plan for mate in self._mates.values() if mate.plan and mate.heard == time], allow)

    def _pose_problem(self, time: float, pose: Floats, state: PlanningState, tasks: Tasks, own: EvidenceFilter) -> Ints:
        """Pose the one-step problem, and return the rows of the landmarks that this robot can improve from here."""
        heard = [mate for mate in self._mates.values() if mate.plan and time - mate.heard < self._mission.timeout]
        poses = {mate.robot.name: mate.plan.pose for mate in heard if mate.plan}
        offsets = state.positions[tasks.refine, :2] - pose[:2]
        in_view = tasks.refine[self._robot.sensor.sees(offsets, pose[2])]
        rows: Ints = np.flatnonzero(state.imprecise)
        if self._allocator is not None:
            rows = in_view[np.argsort(lengths(state.positions[in_view, :2] - pose[:2]), kind="stable")[:_LMI_LANDMARKS]]
            gaps = sorted((math.dist(each[:2], pose[:2]), name) for name, each in poses.items())
            poses = {name: poses[name] for gap, name in gaps[: _LMI_ROBOTS - 1] if gap < 2 * self._allocator.reach}
            if not len(rows):
                self.lmi.problem = None
                return rows
        self.lmi.pose(poses | {self._robot.name: pose}, state, rows, own)
        return in_view

    def _errand(
        self, time: float, place: complex, heading: complex, state: PlanningState, tasks: Tasks, in_view: Ints
    ) -> list[Step] | None:
        """The route of an errand, if the robot should be on one.

        It should when it is on probation, when its own way has brought nothing for too long, or when
        it is a one-step planner with nothing in view.
        """
        assert self._roadmap is not None
        if self._has_advanced(state, tasks) or self._deadline == math.inf:
            places = np.concatenate([points(state.positions[tasks.landmarks]), self._task_list.cells[tasks.cells]])
            way = np.abs(places - place).min(initial=math.inf) / self._robot.max_speed
            self._deadline = time + _DROUGHT + 3 / self._robot.sensor.rate + 1.5 * way
        if self.safety.is_tethered(time):
            self._approach.postpone(_TETHERED * PERIOD)
        blind = self._allocator is None and not len(in_view)
        on_errand = partial(self._approach.route, time, place, heading, state, tasks, self._roadmap)
        was_busy = self._approach.busy
        if (route := on_errand()) is not None:
            return route
        if was_busy:
            self._route, self._deadline = [], math.inf
        if state.on_probation or blind or time > self._deadline:
            live = (mate for mate in self._mates.values() if time - mate.placed <= self._mission.timeout)
            rivals = [mate.place for mate in live if mate.place is not None]
            self._approach.begin(place, state, tasks.landmarks, tasks.cells, rivals)
            return on_errand()
        return None

    def _has_advanced(self, state: PlanningState, tasks: Tasks) -> bool:
        """Whether this robot's own looks have since searched a cell, or added up to a fifth of a task."""
        rows = tasks.landmarks
        own, targets = state.own_information[rows], state.targets[rows]
        lack = np.maximum(targets - smallest_eigenvalue(state.information[rows]), 0.1 * targets)
        self._gained += float(((smallest_eigenvalue(own) - smallest_eigenvalue(own - state.lately[rows])) / lack).sum())
        advanced = state.newly_searched or self._gained >= 0.2
        self._gained *= not advanced
        return advanced

    def _checkpoints(self, state: PlanningState) -> Ints:
        """For a robot on probation: landmarks that others know well, and it has yet to see as well."""
        rows = np.flatnonzero(~state.own_witness & self._task_list.untried(state))
        known = rows[~state.imprecise[rows]]
        return known if len(known) else rows
