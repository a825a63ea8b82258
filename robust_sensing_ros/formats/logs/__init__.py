"""Recorded logs. Each format has a module here that turns a path into a `Log`."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

from ...agents.mission import Mission
from ..errors import InputError
from .log import Log
from .mrclam import is_mrclam, open_mrclam
from .sightings_csv import open_sightings_csv

__all__ = ["Log", "open_log"]


def open_log(path: str | PathLike[str], mission: Mission) -> Log:
    """Open a MRCLAM folder or a CSV of sightings. All of it is checked now, so iterating raises no InputError."""
    path = Path(path)
    if not path.is_dir():
        return open_sightings_csv(path, mission)
    if is_mrclam(path):
        return open_mrclam(path, mission)
    raise InputError("this folder has no RobotN_Measurement.dat. Give a MRCLAM folder or a CSV of sightings.", path)
