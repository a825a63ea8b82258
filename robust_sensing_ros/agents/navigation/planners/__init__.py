"""The planners, by the name that a mission's `planner.method` gives."""

from .base import Planner, PlannerContext, Situation
from .one_step import OneStepPlanner, PublishedPlanner
from .route import RoutePlanner

PLANNERS: dict[str, type[Planner]] = {
    "route": RoutePlanner,
    "one_step": OneStepPlanner,
    "published": PublishedPlanner,
}
"""`none` is not a planner: it names a passive team, which sends no commands."""

__all__ = ["PLANNERS", "Planner", "PlannerContext", "Situation"]
