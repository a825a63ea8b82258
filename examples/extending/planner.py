"""A planner that drives to the nearest open task.

A mission chooses it with `planner: {method: nearest_task}`.
"""

import numpy as np

from robust_sensing_ros.agents.navigation.planners import PLANNERS, Planner, Situation
from robust_sensing_ros.planning.plane import points
from robust_sensing_ros.planning.routes import Step


class NearestTaskPlanner(Planner):
    """Safety, giving way and giving up are the navigator's work, so a planner only says where to go."""

    def plan(self, situation: Situation, route: list[Step]) -> list[Step]:
        landmarks = situation.state.positions[situation.tasks.landmarks]
        cells = self.context.grid.centres[situation.tasks.cells]
        goals = np.concatenate([points(landmarks), points(cells)])
        nearest = complex(goals[np.abs(goals - situation.place).argmin()])
        return [*situation.roadmap.way(situation.start, situation.roadmap.snap(nearest))]


PLANNERS["nearest_task"] = NearestTaskPlanner
