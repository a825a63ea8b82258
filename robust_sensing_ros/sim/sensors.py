"""A simulated robot's localisation and sensor, with their errors and faults."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..arrays import Bools, Floats, apply, compose, lengths, rotation
from ..estimation.sensor import sigma
from ..model.messages import Pose, Sightings
from ..model.mission import Robot
from .random_streams import stream
from .scenario import Scenario

_POSE_MEMORY = 60.0  # s: the time constant of the localisation's drift


class SimulatedSensors:
    """Turns one robot's true pose into what it would report.

    Each landmark gets a lasting error along and across the line of sight, which turns with the robot and
    grows with the distance, as an error of calibration or of a marker's size does. The filter knows nothing
    of that: it has only the share of the variance that repeats.
    """

    def __init__(self, robot: Robot, dimensions: int, scenario: Scenario, ids: tuple[str, ...], landmarks: Floats):
        self._sensor, self._dimensions, self._ids = robot.sensor, dimensions, ids
        self._landmarks = np.zeros((len(ids), 3))
        self._landmarks[:, :dimensions] = landmarks
        self._faults = [fault for fault in scenario.faults if fault.robot == robot.name]
        self._rng = stream(scenario.seed, "instruments", robot.name)
        self._lasting = self._rng.standard_normal((len(ids), dimensions))
        self._pose_sigma = np.array(scenario.pose_sigma)[[0, 0, 1]]
        self._drift = self._rng.standard_normal(3)
        self._drifted = self._next_look = 0.0
        self._last: Sightings | None = None

    def read(self, time: float, pose: Floats, visible: Bools | None = None) -> list[Pose | Sightings]:
        """The pose, and the sightings if a look is due, of a robot truly at `pose` (x, y, yaw).

        `visible` is for a simulator that knows better than the sensor model which landmarks are in view.
        """
        faults = {fault.kind: fault.value for fault in self._faults if fault.active(time)}
        stamp = time + faults.get("clock", (0.0,))[0]
        believed = pose + self._pose_error(time) + np.array([*faults.get("offset", (0.0, 0.0)), 0.0])
        readings: list[Pose | Sightings] = [
            Pose(stamp, np.array([*believed[:2], 0.0]), float(believed[2]), np.diag(self._pose_sigma**2))
        ]
        if time >= self._next_look - 1e-6:
            period = 1 / self._sensor.rate
            self._next_look = max(self._next_look + period, time)
            if "stuck" not in faults or self._last is None:
                self._last = self._look(pose, faults, visible)
            readings.append(replace(self._last, time=stamp))
        return readings

    def _pose_error(self, time: float) -> Floats:
        if self._pose_sigma.any():
            kept = math.exp(-abs(time - self._drifted) / _POSE_MEMORY)
            self._drift = kept * self._drift + math.sqrt(1 - kept**2) * self._rng.standard_normal(3)
            self._drifted = time
        return self._pose_sigma * self._drift

    def _look(self, pose: Floats, faults: dict[str, tuple[float, ...]], visible: Bools | None) -> Sightings:
        sensor, d = self._sensor, self._dimensions
        x, y, z, roll, pitch, yaw = sensor.mount
        heading = rotation(pose[2])
        offsets = self._landmarks - np.array([*pose[:2], 0.0]) - heading @ np.array([x, y, z])
        seen = sensor.sees(offsets[:, :d], pose[2])
        rows = np.flatnonzero(seen if visible is None else seen & visible)
        offsets = offsets[rows]
        distance = lengths(offsets[:, :d])
        sigmas = np.column_stack([sigma(sensor.range_sigma, distance), *[sigma(sensor.cross_sigma, distance)] * 2])
        fresh = self._rng.standard_normal((len(rows), d))
        draws = math.sqrt(sensor.correlation) * self._lasting[rows] + math.sqrt(1 - sensor.correlation) * fresh
        sight = _sight_axes(offsets, d)
        errors = apply(sight[..., :d], sigmas[:, :d] * draws) * faults.get("noise", (1.0,))[0]
        axes = rotation(pose[2] - faults.get("yaw", (0.0,))[0]) @ rotation(yaw, pitch, roll)
        points = (offsets + errors) @ axes * faults.get("scale", (1.0,))[0]
        ids = self._ids if len(rows) == len(self._ids) else tuple(self._ids[row] for row in rows.tolist())
        return Sightings(0.0, ids, sensor.reported(points), compose(sigmas**2, axes.T @ sight))


def _sight_axes(offsets: Floats, dimensions: int) -> Floats:
    """For each offset (k, 3), the columns: along the line of sight, across it to the left, and across it upwards."""
    azimuth = np.arctan2(offsets[:, 1], offsets[:, 0])
    elevation = np.arctan2(offsets[:, 2] * (dimensions == 3), np.hypot(offsets[:, 0], offsets[:, 1]))
    ca, sa, ce, se = np.cos(azimuth), np.sin(azimuth), np.cos(elevation), np.sin(elevation)
    return np.stack([ca * ce, -sa, -ca * se, sa * ce, ca, -sa * se, se, 0 * ca, ce], axis=-1).reshape(-1, 3, 3)
