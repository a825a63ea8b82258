"""A run of the UTIAS Multi-Robot Cooperative Localization and Mapping dataset (Leung, Halpern, Barfoot, Liu).

RobotN is the mission's rN, and a landmark's id is its subject number. Motion capture stands in for localisation.
"""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..adapters.wiring import Wiring
from ..files.errors import InputError, shown
from ..files.table import Column, read_table
from ..model.messages import Pose
from ..model.mission import Mission
from ..model.pose_buffer import PoseBuffer, PoseTiming
from .disk_sort import DiskSort
from .log import POSE_ONLY, Log, Row, RowStore

_TIMING = PoseTiming(longest_gap=0.5, same_time=0.0)
"""A robot can turn and turn back within a longer gap, so no pose is made up for it."""
_ROBOT_SUBJECTS = {"1", "2", "3", "4", "5"}
_BARCODES = [Column("subject", "name"), Column("barcode", "name")]
_LANDMARKS = [Column("subject", "name"), *(Column(name, "length") for name in ("x", "y", "x_sigma", "y_sigma"))]
_POSES = [Column("time", "time"), Column("x", "length"), Column("y", "length"), Column("orientation", "angle")]
# The files' own header calls the second column a subject, but it holds barcodes.
_MEASUREMENTS = [
    Column("time", "time"),
    Column("barcode", "name"),
    Column("range", "length"),
    Column("bearing", "angle"),
]


def mrclam_robots(folder: Path) -> dict[str, str]:
    """For each robot's name in a mission, what its files' names start with."""
    matches = (re.fullmatch(r"Robot([1-9][0-9]*)_Measurement\.dat", path.name) for path in folder.iterdir())
    return {f"r{number}": f"Robot{number}" for number in sorted(int(match[1]) for match in matches if match)}


def open_mrclam(folder: Path, mission: Mission, wiring: Mapping[str, Wiring]) -> Log:
    if mission.dimensions != 2:
        raise InputError("a MRCLAM log is flat. Set `dimensions: 2` in the mission.", folder)
    robots = mrclam_robots(folder)
    if not robots.keys() & mission.robots.keys():
        raise InputError(f"the mission has none of this log's robots. Name them {', '.join(robots)}.", folder)
    subjects = _read_barcodes(folder / "Barcodes.dat")
    store = RowStore(folder, mission, wiring)
    dropped = Counter[str]()
    notes = []
    for robot, stem in robots.items():
        if robot in mission.robots:
            period = min(1.0, 1 / mission.robots[robot].sensor.rate)
            _add_robot(store, robot, folder / stem, subjects, period, dropped)
        else:
            notes.append(f"{stem} of the log was left out, because the mission has no {robot}.")
    if dropped:
        counts = ", ".join(f"{count:,} {why}" for why, count in sorted(dropped.items()))
        notes.append(f"Sightings left out of the log: {counts}.")
    truth = None
    if (path := folder / "Landmark_Groundtruth.dat").exists():
        truth = {row[0]: (row[1], row[2]) for _, row in read_table(path, _LANDMARKS, has_header=False)}
    return store.log(truth, notes)


def _read_barcodes(path: Path) -> dict[str, str]:
    subjects: dict[str, str] = {}
    for line, (subject, barcode) in read_table(path, _BARCODES, has_header=False):
        if subjects.setdefault(barcode, subject) != subject:
            raise InputError(f"the barcode {shown(barcode)} belongs to subject {subjects[barcode]} too.", path, line)
    return subjects


def _in_time_order(path: Path, columns: list[Column]) -> Iterator[tuple[Any, ...]]:
    """Each row's values, and then its line."""
    rows = DiskSort(len(columns) + 1)
    for line, values in read_table(path, columns, has_header=False):
        rows.add((*values, line))
    return iter(rows)


def _add_robot(
    store: RowStore, robot: str, stem: Path, subjects: dict[str, str], period: float, dropped: Counter[str]
) -> None:
    pose_path, seen_path = (stem.with_name(f"{stem.name}_{kind}.dat") for kind in ("Groundtruth", "Measurement"))
    poses = _in_time_order(pose_path, _POSES)
    sightings = _in_time_order(seen_path, _MEASUREMENTS)
    sighting = next(sightings, None)
    kept = -float("inf")
    for before, after in itertools.pairwise(itertools.chain(poses, [None])):
        assert before is not None
        start, x, y, yaw, pose_line = before
        if after is None or after[0] > kept + period:
            store.add(Row(start, robot, x, y, 0.0, yaw, POSE_ONLY), pose_path, pose_line)
            kept = start
        while sighting is not None and (after is None or sighting[0] < after[0]):
            time, barcode, distance, bearing, line = sighting
            if barcode not in subjects:
                dropped["of unlisted barcodes"] += 1
            elif subjects[barcode] in _ROBOT_SUBJECTS:
                dropped["of robots"] += 1
            elif (pose := PoseBuffer(map(_pose, filter(None, (before, after))), _TIMING).at(time)) is None:
                dropped["with no pose near in time"] += 1
            else:
                x, y, z = pose.position.tolist()
                store.add(Row(time, robot, x, y, z, pose.yaw, subjects[barcode], distance, bearing), seen_path, line)
            sighting = next(sightings, None)
    if sighting is not None:
        raise InputError("the file has no poses.", pose_path)


def _pose(row: tuple[Any, ...]) -> Pose:
    time, x, y, yaw, _ = row
    return Pose(time, np.array([x, y, 0.0]), yaw, np.zeros((3, 3)))
