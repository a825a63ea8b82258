"""A network adjustment: landmarks and each sensor's scale and mount, by least squares on sightings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from ..arrays import Bools, Floats, Ints, apply, inverse, lengths, rotation, transpose
from .evidence import PlacedSightings
from .sensor import Sensor
from .variances import Doubt, Series

SETTINGS = 3
"""What is adjusted of each sensor: the logarithm of its scale, its yaw (rad), and its place along its own axis (m)."""
_VAGUE = 1.0  # the prior sigma of each setting, which only keeps the equations regular


class Samples(NamedTuple):
    """n sightings, sorted by robot, then by landmark, then by time."""

    robot: Ints  # (n,)
    landmark: Ints  # (n,)
    pose: Floats  # (n, 4) x, y, z and yaw of the robot
    pose_covariance: Floats  # (n, 3, 3) of x, y and yaw
    point: Floats  # (n, 3) as the sensor reported it


class Adjustment:
    """`control_points` is (landmarks, d), NaN for those to be estimated. Every robot and landmark has a sighting."""

    def __init__(self, samples: Samples, sensors: Sequence[Sensor], control_points: Floats) -> None:
        self.samples, self.given, self.dimensions = samples, list(sensors), control_points.shape[1]
        self.changes = np.zeros((len(sensors), SETTINGS))
        self.standard_errors = np.zeros_like(self.changes)
        self.held = np.zeros(self.changes.shape, dtype=bool)
        self.kept = np.ones(len(samples.robot), dtype=bool)
        self.free = np.isnan(control_points[:, 0])
        self.landmarks = control_points.copy()
        self._rays, self._mounts = np.zeros((2, len(samples.robot), 3))
        self._axes = np.array([rotation(sensor.mount[5])[:, 0] for sensor in sensors])
        for k, sensor in enumerate(sensors):
            own, (x, y, z, roll, pitch, yaw) = samples.robot == k, sensor.mount
            self._rays[own] = sensor.corrected(samples.point[own]) @ rotation(yaw, pitch, roll).T
            self._mounts[own] = x, y, z
        self._start_near()
        points = np.add(*self._sighted())[np.argsort(samples.landmark, kind="stable")]
        for row, seen in enumerate(np.split(points, np.cumsum(np.bincount(samples.landmark))[:-1])):
            if self.free[row]:
                self.landmarks[row] = np.median(seen, axis=0)
        self._linearise()

    def _start_near(self) -> None:
        """Take a scale or yaw that is far off, as of a sensor that faces backwards, from medians of complex ratios.

        The true offset over the sighted one is known for a control point, and for the change between two sightings.
        """
        robot, landmark = self.samples[:2]
        origins, offsets, places = (each[:, 0] + 1j * each[:, 1] for each in (*self._sighted(), self.landmarks))
        member = np.cumsum((np.diff(robot, prepend=-1) != 0) | (np.diff(landmark, prepend=-1) != 0))
        first = np.searchsorted(member, member)
        true = np.where(self.free[landmark], origins[first] - origins, places[landmark] - origins)
        sighted = np.where(self.free[landmark], offsets - offsets[first], offsets)
        clear = np.abs(sighted) > 0.3 * np.abs(offsets)
        for k in range(len(self.given)):
            own = clear & (robot == k)
            if own.sum() >= 10:
                ratios = true[own] / sighted[own]
                ratio = np.median(ratios.real) + 1j * np.median(ratios.imag)
                if np.median(np.abs(ratios - ratio)) < 0.3 * min(abs(ratio), abs(ratio - 1)):
                    self.changes[k, :2] = -np.log(abs(ratio)), np.angle(ratio)

    def sensors(self) -> list[Sensor]:
        """The given sensors with their settings adjusted."""
        result = []
        for sensor, axis, (scale, turn, shift) in zip(self.given, self._axes, self.changes.tolist(), strict=True):
            x, y, z = (sensor.mount[:3] + shift * axis).tolist()
            mount = (x, y, z, *sensor.mount[3:5], sensor.mount[5] + turn)
            result.append(replace(sensor, range_scale=sensor.range_scale * float(np.exp(scale)), mount=mount))
        return result

    def hold(self, which: Bools) -> None:
        """Put these settings (robots, SETTINGS) back as they were given, and adjust only the others."""
        self.held, self.changes[which] = which, 0.0
        self._linearise()

    def _sighted(self) -> tuple[Floats, Floats]:
        """Where the sensor was (n, d), and each sighting's offset from there, in map axes."""
        changes, pose, d = self.changes[self.samples.robot], self.samples.pose, self.dimensions
        origins = pose[:, :3] + _turned(self._mounts + changes[:, 2:] * self._axes[self.samples.robot], pose[:, 3])
        return origins[:, :d], (_turned(self._rays, pose[:, 3] + changes[:, 1]) * np.exp(-changes[:, :1]))[:, :d]

    def _by_pose(self) -> Floats:
        """The Jacobian (n, d, 3) of a sighted point by the robot's x, y and yaw."""
        lever = _quarter_turned(self.landmarks[self.samples.landmark] - self.samples.pose[:, : self.dimensions])
        shift = np.broadcast_to(np.eye(self.dimensions, 2), (*lever.shape, 2))
        return np.concatenate([shift, lever[..., None]], axis=-1)

    def look(self) -> PlacedSightings:
        """The sightings as a robot with the adjusted settings would have placed them, with no stated covariance."""
        (origins, offsets), by_pose = self._sighted(), self._by_pose()
        pose = by_pose @ self.samples.pose_covariance @ transpose(by_pose)
        return PlacedSightings(origins + offsets, origins, np.zeros_like(pose), pose)

    def _linearise(self) -> None:
        """The errors on the axes of the line of sight, with their Jacobian by the landmark and the settings."""
        samples, (origins, offsets) = self.samples, self._sighted()
        true = self.landmarks[samples.landmark] - origins
        self.distance = np.maximum(lengths(true), 1e-6)
        axes = _sight_axes(true)
        by_pose = axes @ self._by_pose()
        self.pose_variances = np.maximum(((by_pose @ samples.pose_covariance) * by_pose).sum(axis=-1), 0.0)
        ahead = _turned(self._axes[samples.robot, : self.dimensions], samples.pose[:, 3])
        # The Jacobian is taken at the estimate. At the noisy sighting it would bias the scale.
        columns = np.stack([true, -_quarter_turned(true), -ahead, offsets - true], axis=-1)
        self._rows = np.concatenate([axes, axes @ columns], axis=-1)
        self.errors = self._rows[..., -1]

    def series(self, which: Bools) -> tuple[Series, Ints, Ints]:
        """These sightings as series, with the robot and the landmark of each."""
        robot, landmark = self.samples.robot[which], self.samples.landmark[which]
        first = (np.diff(robot, prepend=-1) != 0) | (np.diff(landmark, prepend=-1) != 0)
        series = Series(np.cumsum(first) - 1, self.distance[which], self.pose_variances[which], self._rows[which])
        return series, robot[first], landmark[first]

    def step(self, variances: Floats, correlation: Floats) -> Doubt:
        """One Gauss-Newton step on the kept sightings, under the sensor's variances and correlation (n, d).

        Returns for each kept series the doubt about its landmark and its robot's settings, in that order.
        """
        d, k, robots, count = self.dimensions, SETTINGS, len(self.given), len(self.landmarks)
        series, robot, landmark = self.series(self.kept)
        variances, correlation = variances[self.kept], correlation[self.kept]
        weighted = series.rows * (series.shares(variances, correlation) / (variances + series.pose))[..., None]
        active = np.column_stack([*[self.free[landmark]] * d, ~self.held[robot], np.ones(len(robot))])
        normal = series.total(transpose(weighted) @ series.rows)
        normal *= active[:, None] * active[..., None]
        own, team = np.zeros((count, d, d + k + 1)), np.zeros((robots, k, d + k + 1))
        np.add.at(own, landmark, normal[:, :d])
        np.add.at(team, robot, normal[:, d:-1])

        # The landmarks are eliminated, which leaves a few equations a robot.
        alone = inverse(own[..., :d] + 1e-9 * np.eye(d)) * self.free[:, None, None]
        places = np.broadcast_arrays((landmark * d + np.c_[:d]).T[..., None], (robot * k + np.c_[:k]).T[:, None])
        ties = coo_array((normal[:, :d, d:-1].ravel(), tuple(map(np.ravel, places))), shape=(count * d, robots * k))
        follow = alone @ ties.toarray().reshape(count, d, -1)
        reduced = np.eye(robots * k) / _VAGUE**2 - ties.T @ follow.reshape(count * d, -1)
        reduced.reshape(robots, k, robots, k)[range(robots), :, range(robots)] += team[..., d:-1]
        covariance = np.linalg.inv(reduced) * ~self.held.ravel()
        pull = (team[..., -1] - self.changes / _VAGUE**2).ravel() - np.einsum("lij,li->j", follow, own[..., -1])
        change = covariance @ pull
        self.changes += change.reshape(robots, k)
        self.landmarks += apply(alone, own[..., -1]) - follow @ change
        self.standard_errors = np.sqrt(np.abs(np.diag(covariance))).reshape(robots, k)
        self._linearise()

        cross = -follow @ covariance
        doubt = np.zeros((len(robot), d + k, d + k))
        doubt[:, :d, :d] = (alone - cross @ transpose(follow))[landmark]
        doubt[:, :d, d:] = cross.reshape(count, d, robots, k)[landmark, :, robot]
        doubt[:, d:, :d] = transpose(doubt[:, :d, d:])
        doubt[:, d:, d:] = covariance.reshape(robots, k, robots, k)[robot, :, robot]
        scatter, spread = np.zeros((count, d, d)), series.times_covariance(weighted[..., :d], variances, correlation)
        np.add.at(scatter, landmark, series.total(transpose(weighted[..., :d]) @ spread))
        sandwich = doubt.copy()
        sandwich[:, :d, :d] += (alone @ scatter @ alone - alone)[landmark]
        return Doubt(doubt, sandwich)


def _turned(vectors: Floats, yaw: Floats) -> Floats:
    """Vectors (n, d), each turned about z by its yaw."""
    result = vectors.copy()
    result[:, :2] = np.cos(yaw)[:, None] * vectors[:, :2] + np.sin(yaw)[:, None] * _quarter_turned(vectors[:, :2])
    return result


def _quarter_turned(vectors: Floats) -> Floats:
    """The rate of change of vectors (n, d) as they turn about z."""
    result = np.zeros_like(vectors)
    result[:, 0], result[:, 1] = -vectors[:, 1], vectors[:, 0]
    return result


def _sight_axes(offsets: Floats) -> Floats:
    """For each offset (n, d), the rows: along the line of sight, across it to the left, and across it upwards."""
    azimuth, d = np.arctan2(offsets[:, 1], offsets[:, 0]), offsets.shape[1]
    elevation = np.arctan2(offsets[:, 2:].sum(axis=1), lengths(offsets[:, :2]))
    ca, sa, ce, se = np.cos(azimuth), np.sin(azimuth), np.cos(elevation), np.sin(elevation)
    return np.stack([ca * ce, sa * ce, se, -sa, ca, 0 * ca, -ca * se, -sa * se, ce], axis=1).reshape(-1, 3, 3)[
        :, :d, :d
    ]
