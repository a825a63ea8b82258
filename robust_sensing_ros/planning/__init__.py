"""Where to go next."""

from .problem import Problem
from .team import Plan, plan

__all__ = ["Plan", "Problem", "plan"]
