"""The plain way to get one thing done: drive up to it, face it and wait. It ends, for a robot gives up what fails."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Ints, smallest_eigenvalue
from ...estimation.terms import WITNESS_SHARE
from ...model.mission import Robot
from ...planning.plane import points, unit
from ...planning.roadmap import Roadmap
from ...planning.routes import Dwell, Step, timed
from .driving import Driver
from .planning_state import PlanningState
from .tasks import TaskList, Tasks

_WAIT = 5.0  # s, or three looks, in which a stay must bring the landmark nearer to its target
_HOPELESS = 2000.0  # s: a stay that would take longer is given up
_LEEWAY = 30.0  # s on top of three times what the way should take
_STAND_OFF = 0.5  # m, at most


@dataclass
class _Errand:
    task: str | int
    """A landmark's id, or a cell."""
    deadline: float = math.inf
    waiting: tuple[float, float] | None = None
    """Since when, and the share of its target that the landmark then had."""


class DirectApproach:
    def __init__(self, robot: Robot, driver: Driver, task_list: TaskList, cell_size: float) -> None:
        self._sensor, self._driver, self._task_list = robot.sensor, driver, task_list
        self._wait = max(_WAIT, 3 / robot.sensor.rate)
        # From nearer than this, a cell does not fit into the field of view.
        fitting = cell_size / math.sin(min(robot.sensor.fov / 2, math.pi / 2)) if driver.directed else 0.0
        self._cell_stand_off = min(fitting + _STAND_OFF, 0.6 * robot.sensor.max_range)
        self._errand: _Errand | None = None

    @property
    def busy(self) -> bool:
        return self._errand is not None

    def drop(self) -> None:
        self._errand = None

    def postpone(self, seconds: float) -> None:
        if self._errand is not None:
            self._errand.deadline += seconds

    def begin(self, place: complex, state: PlanningState, rows: Ints, cells: Ints, rivals: list[complex]) -> None:
        """Take the nearest of these landmarks and cells, preferring those to which no rival is nearer."""
        places = np.concatenate([points(state.positions[rows]), self._task_list.cells[cells]])
        if len(places):
            distances = np.abs(places - place)
            nearer = sum((np.abs(places - rival) < distances for rival in rivals), np.zeros(len(places)))
            k = int((distances * (1 + nearer)).argmin())
            self._errand = _Errand(state.ids[rows[k]] if k < len(rows) else int(cells[k - len(rows)]))

    def route(
        self, time: float, place: complex, heading: complex, state: PlanningState, tasks: Tasks, roadmap: Roadmap
    ) -> list[Step] | None:
        """Once a period: the way to finish the errand, or None if it is over."""
        if (errand := self._errand) is None:
            return None
        row = state.rows.get(errand.task, -1) if isinstance(errand.task, str) else -1
        if row in tasks.refine or row in tasks.witness:
            goal = complex(*state.positions[row, :2])
            stand_off = min(_STAND_OFF, self._sensor.max_range / 4) * self._driver.directed
            information = state.information[row] if row in tasks.refine else state.own_information[row] / WITNESS_SHARE
            level = float(smallest_eigenvalue(information) / state.targets[row])
        elif isinstance(errand.task, int) and errand.task in tasks.cells:
            goal, stand_off, level = complex(self._task_list.cells[errand.task]), self._cell_stand_off, 0.0
        else:
            self._errand = None
            return None

        start = roadmap.snap(place)
        stand_off += math.hypot(*self._sensor.mount[:2]) * self._driver.directed
        ring = goal + stand_off * unit(place - goal) * np.exp(0.25j * np.pi * np.array([0, 1, -1, 2, -2, 3, -3, 4]))
        views = roadmap.nearest(ring)
        view = complex(views[(np.abs(views - ring) + 0.01 * np.arange(8)).argmin()])
        arrived = abs(view - place) <= max(_STAND_OFF / 2, 0.2 * abs(view - goal)) * (2 if errand.waiting else 1)
        facing = unit(goal - (place if arrived else view), heading) * self._driver.aim
        route: list[Step] = [*([] if arrived else roadmap.way(start, view)), Dwell(facing, self._wait)]
        if errand.deadline == math.inf:
            errand.deadline = time + 3 * timed(start, heading, route, self._driver.drive)[1][-1] + _LEEWAY
        failed = time > errand.deadline
        if arrived and errand.waiting is None:
            errand.waiting = (time + math.pi * self._driver.drive.turning, level)
        elif errand.waiting is not None and time - errand.waiting[0] >= self._wait:
            since, before = errand.waiting
            failed = arrived and level - before < (1 - level) * (time - since) / _HOPELESS
            errand.waiting, errand.deadline = (time, level) if arrived else None, errand.deadline + self._wait * arrived
        if not failed:
            return route
        if isinstance(errand.task, str):
            self._task_list.fail_landmark(state, row)
        else:
            self._task_list.fail_cell(errand.task)
        self._errand = None
        return None
