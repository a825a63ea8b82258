"""Where to go next."""

from .problem import Problem
from .team import TeamPlan, plan

Plan = TeamPlan
"""The public name."""

__all__ = ["Plan", "Problem", "plan"]
