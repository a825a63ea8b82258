"""Brings the state in an old checkpoint up to date, so that the agents know only the present format.

To change what a checkpoint holds, append a step to `_STEPS`, which raises `FORMAT`. The stored checkpoints of
test/formats/released/ then pass through it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

State = dict[str, NDArray[Any]]


def _from_format_1(state: State) -> State:
    """Format 1 marks probation by an odd epoch, and its first release lacks some keys."""
    defaults: dict[str, Any] = {}
    if "epoch" in state:  # a planner's
        defaults["probation"] = state["epoch"] % 2 == 1
        defaults["newest"] = math.nan
        defaults["surprise"] = np.zeros(len(state["ids"]))
        defaults["tested"] = np.zeros(len(state["ids"]), dtype=np.int64)
    if "phase" in state:  # the center's
        defaults["searches"] = 1  # Its survey goes on by the rules that it began under.
    for key, value in state.items():
        match key.split("."):
            case ["evidence", robot, "rows"]:
                defaults[f"evidence.{robot}.misfit"] = np.ones(len(value))
            case ["case", robot, "epoch"]:
                defaults[f"case.{robot}.probation"] = value % 2 == 1
                defaults[f"case.{robot}.suspected"] = 0
                defaults[f"case.{robot}.audited"] = False
    return {key: np.array(value) for key, value in defaults.items()} | state


_STEPS: tuple[Callable[[State], State], ...] = (_from_format_1,)
"""The first takes format 1 to format 2, and so on."""

FORMAT = len(_STEPS) + 1
"""The format in which checkpoints are written."""


def migrated(state: Mapping[str, NDArray[Any]], version: int) -> State:
    """A state of format `version`, in the present format. Raises ValueError if it is not of that format."""
    result = dict(state)
    try:
        for step in _STEPS[version - 1 :]:
            result = step(result)
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"it does not hold what format {version} does") from None
    return result
