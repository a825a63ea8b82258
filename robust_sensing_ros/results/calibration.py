"""From a log to the sensor settings of a mission, with what the log could not tell."""

from __future__ import annotations

import math
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import yaml

from ..adapters.converter import transformed
from ..adapters.geometry import Rigid
from ..arrays import Floats, rotation, trace, wrap
from ..estimation.adjustment import Samples
from ..estimation.calibration import Calibration, calibrate
from ..estimation.sensor import Sensor
from ..estimation.variances import MOST_CORRELATION
from ..files.errors import InputError
from ..files.text import natural_order
from ..logs.log import Event, Mount
from ..mission_file.loader import MOUNT_KEYS, MissionFile, parse_mission
from ..mission_file.schema import Schema, mission_schema
from ..model.messages import Pose
from ..model.mission import Mission
from .map_snapshot import Truth
from .report.words import length, listing

FEWEST_SIGHTINGS = 20
_MOST_SIGHTINGS = 60_000  # kept for the fit; a longer log is thinned evenly
_FEW_CHECKS = 10  # series, below which the variance that repeats is known to no better than a third


@dataclass(frozen=True)
class Fitted:
    settings: dict[str, Any]
    """The mission's `defaults` and `robots`, whole, with the fitted values in place."""
    notes: list[str]

    def __str__(self) -> str:
        """YAML, with the notes as comments."""
        comments = "".join(
            textwrap.fill(note, 110, initial_indent="# ", subsequent_indent="#   ") + "\n" for note in self.notes
        )
        return comments + yaml.safe_dump(self.settings, default_flow_style=None, sort_keys=False, width=110)


def with_mounts(mission_file: MissionFile, mounts: Mapping[str, Mount]) -> MissionFile:
    """With the mounts that a log's messages state, so that the fitted yaw is a correction to the right one."""
    robots = dict(mission_file.document["robots"])
    for name, values in mounts.items():
        mount = {key: round(value, 6) for key, value in zip(MOUNT_KEYS, values, strict=True) if round(value, 6)}
        robots[name] = robots[name] | {"sensor": robots[name].get("sensor", {}) | {"mount": mount}}
    return parse_mission(mission_file.document | {"robots": robots}, mission_file.path, calibrated=False)


def fit_sensors(events: Iterable[Event], mission_file: MissionFile, surveyed: Truth) -> Fitted:
    """`events` are a log's. `surveyed` may hold any of the landmarks, or none."""
    mission = mission_file.mission
    series, counts = _thinned(_levelled(events, mission), mission.dimensions)
    robots = [name for name in mission.robots if counts[name] >= FEWEST_SIGHTINGS]
    if not robots:
        most = max(counts.values(), default=0)
        raise InputError(f"a fit needs {FEWEST_SIGHTINGS} sightings by one robot, and no robot has more than {most}.")
    ids = sorted({name for robot, name in series if robot in robots}, key=natural_order)
    if surveyed and surveyed.keys().isdisjoint(ids):
        raise InputError(f"no surveyed landmark is in the log, whose ids are {listing(ids)}.")
    number = {name: row for row, name in enumerate(ids)}
    keys = sorted((robots.index(robot), number[name]) for robot, name in series if robot in robots)
    table = np.array([(*key, *row) for key in keys for row in series[robots[key[0]], ids[key[1]]]])
    robot, landmark = table[:, :2].astype(int).T
    samples = Samples(robot, landmark, table[:, 2:6], table[:, 6:15].reshape(-1, 3, 3), table[:, 15:18])
    unknown = [math.nan] * mission.dimensions
    known = np.array([surveyed.get(name, unknown)[: mission.dimensions] for name in ids], dtype=float)
    given = [mission.robots[name].sensor for name in robots]
    fit = calibrate(samples, given, known)
    for name, sensor in zip(robots, fit.sensors, strict=True):
        if not 0.1 <= sensor.range_scale <= 10 or not max(*sensor.range_sigma, *sensor.cross_sigma) <= 1000:
            cause = f"the sightings of {name} fit no sensor: its range_scale would be {sensor.range_scale:.3g}"
            raise InputError(f"{cause}. Check the units and the frame of the log and of the landmarks.")
    notes = [
        *_on_the_data(fit, samples, ids, sum(counts[name] for name in robots), ~np.isnan(known[:, 0])),
        *_on_the_robots(fit, samples, robots, given),
        *(f"{name} has too few sightings ({counts[name]}) for a fit." for name in mission.robots if name not in robots),
    ]
    if stated := _stated_over_fitted(fit, samples, table[:, 18], mission.dimensions):
        notes.append(
            f"The detector states covariances, with {stated:.2f} times the fitted sigmas. They replace these sigmas, "
            "unless the mission has `ros: {detector: {use_covariance: false}}`."
        )
    notes.append("These two blocks replace the mission's own.")
    return Fitted(_settings(mission_file, fit, robots), notes)


def _levelled(events: Iterable[Event], mission: Mission) -> Iterator[Event]:
    """The fit knows only yaw, so sightings become what the sensor would have reported on a level robot."""
    poses: dict[str, Pose] = {}
    for robot, reading in events:
        if isinstance(reading, Pose):
            poses[robot] = reading
        elif not (pose := poses[robot]).level:
            sensor = mission.robots[robot].sensor
            mount = Rigid.of_mount(sensor.mount)
            tilt = Rigid(np.zeros(3), rotation(0.0, pose.pitch, pose.roll))
            reading = transformed(reading, mount.inverse().then(tilt).then(mount), sensor)
        yield robot, reading


def _thinned(events: Iterable[Event], dimensions: int) -> tuple[dict[tuple[str, str], list[Floats]], Counter[str]]:
    """For each robot and landmark, evenly spaced rows of pose, its covariance, point and stated variance."""
    series: dict[tuple[str, str], list[Floats]] = {}
    seen, counts, strides = Counter[tuple[str, str]](), Counter[str](), dict[tuple[str, str], int]()
    poses: dict[str, Floats] = {}
    size, longest, limit = 0, 1024, _MOST_SIGHTINGS
    for robot, reading in events:
        if isinstance(reading, Pose):
            poses[robot] = np.concatenate([reading.position, [reading.yaw], reading.covariance.ravel()])
            continue
        counts[robot] += len(reading.ids)
        variances = trace(reading.covariances[:, :dimensions, :dimensions])
        for name, point, stated in zip(reading.ids, reading.points, variances, strict=True):
            key = (robot, name)
            if seen[key] % strides.setdefault(key, 1) == 0:
                series.setdefault(key, []).append(np.concatenate([poses[robot], point, [stated]]))
                size += 1
            seen[key] += 1
        while size > limit:  # The longest series give way first.
            for key, rows in series.items():
                if len(rows) > longest:
                    size -= len(rows) // 2
                    del rows[1::2]
                    strides[key] *= 2
            if size > 0.75 * limit:
                longest, limit = (longest * 3 // 4, limit) if longest > 4 else (longest, 2 * limit)
    return series, counts


def _on_the_data(fit: Calibration, samples: Samples, ids: list[str], count: int, surveyed: Any) -> Iterator[str]:
    near, far = np.quantile(fit.distance[fit.kept], [0.01, 0.99])
    yield f"Fitted to {count:,} sightings of {len(ids):,} landmarks, {surveyed.sum():,} of them surveyed."
    yield f"Gross outliers, left out: {100 * (1 - fit.kept.mean()):.2g} % of the sightings."
    yield f"The log tells the sigmas from {length(near)} to {length(far)}. Nearer or farther, they are extrapolated."
    refused = np.bincount(samples.landmark, ~fit.kept) > np.bincount(samples.landmark) / 2
    if refused.any():
        names = listing([ids[row] for row in np.flatnonzero(refused)])
        yield f"Most sightings of {names} do not fit. Has it moved, or is its id or its surveyed position wrong?"
    if not surveyed.any():
        yield (
            "Without surveyed landmarks, no error that all robots share can be told, such as a map frame that is off "
            "or a marker seen off its centre. The scales rest on the distances between the poses."
        )
    if fit.checks < 1:
        yield (
            "The correlation cannot be told: nothing checks a robot's sightings of a landmark but its own. It and the "
            "sigmas may be far too small. Survey some landmarks, or let several robots see the same ones."
        )
    elif fit.checks < _FEW_CHECKS:
        yield "The correlation is rough: few landmarks are surveyed or seen by several robots."
    if max(sensor.correlation for sensor in fit.sensors) >= MOST_CORRELATION:
        yield "Nearly all of the error repeats. Did the robots move? Are the survey and the poses in one frame?"
    if fit.widening > 1:
        yield (
            f"The sigmas are {fit.widening:.2f} times those of single sightings. The ellipses of this log's map "
            "need that to hold, as when the robots share an error."
        )
    if fit.pose_share > 0.5:
        yield "The poses' own covariance accounts for most of the error, so the sensor's sigmas are rough."


def _on_the_robots(fit: Calibration, samples: Samples, robots: list[str], given: list[Sensor]) -> Iterator[str]:
    for k, name in enumerate(robots):
        sensor, (scale_error, yaw_error, shift_error), own = fit.sensors[k], fit.standard_errors[k], samples.robot == k
        untold = "cannot be told from this log, and is left as it was"
        scale = f"{sensor.range_scale:.4f} +- {sensor.range_scale * scale_error:.4f}" if fit.fitted[k, 0] else untold
        yaw = f"{_yaw(sensor):.4f} +- {yaw_error:.4f} rad" if fit.fitted[k, 1] else untold
        remarks = [f"{name}: scale {scale}; yaw {yaw}."]
        if fit.fitted[k, 2]:
            shift = math.dist(sensor.mount[:2], given[k].mount[:2])
            remarks.append(f"Its ranges have an offset, so its mount is moved by {shift:.3f} +- {shift_error:.3f} m.")
        if fit.own_noise[k]:
            remarks.append("Its errors differ from the team's, so it has sigmas of its own.")
        if sensor.range_is_depth != given[k].range_is_depth:
            remarks.append(f"Its ranges fit better as {'depths' if sensor.range_is_depth else 'distances'}.")
        if (refused := 1 - fit.kept[own].mean()) > 0.05:
            remarks.append(f"{100 * refused:.0f} % of its sightings are gross outliers.")
        yield " ".join(remarks)


def _stated_over_fitted(fit: Calibration, samples: Samples, stated: Floats, dimensions: int) -> float | None:
    ratios = []
    for k, sensor in enumerate(fit.sensors):
        which = (samples.robot == k) & (stated > 0)
        along, across = sensor.sigmas(fit.distance[which])
        ratios.append(stated[which] / (along**2 + (dimensions - 1) * across**2))
    return float(np.median(every)) ** 0.5 if len(every := np.concatenate(ratios)) else None


def _yaw(sensor: Sensor) -> float:
    return round(wrap(sensor.mount[5]), 4) or 0.0  # not -0.0


def _noise_keys(sensor: Sensor) -> dict[str, Any]:
    def polynomial(coefficients: Iterable[float]) -> list[float]:
        terms = [float(f"{term:.3g}") if term > 1e-8 else 0.0 for term in coefficients]
        return np.trim_zeros(terms, "b")

    return {
        "range_sigma": polynomial(sensor.range_sigma),
        "cross_sigma": polynomial(sensor.cross_sigma),
        "correlation": round(sensor.correlation, 3),
        "range_is_depth": sensor.range_is_depth,
    }


def _settings(mission_file: MissionFile, fit: Calibration, robots: list[str]) -> dict[str, Any]:
    document = mission_file.document
    defaults = _without_defaults(document["defaults"], mission_schema()["properties"]["defaults"])
    shared = _noise_keys(fit.sensors[int(np.argmin(fit.own_noise))])
    defaults["sensor"] = defaults.get("sensor", {}) | shared
    entries = dict(document["robots"])
    for name, sensor in zip(robots, fit.sensors, strict=True):
        own = {key: value for key, value in entries[name].get("sensor", {}).items() if key not in shared}
        own |= {key: value for key, value in _noise_keys(sensor).items() if value != shared[key]}
        moved = zip("xy", sensor.mount, mission_file.mission.robots[name].sensor.mount, strict=False)
        mount = own.get("mount", {}) | {key: round(new, 4) for key, new, old in moved if new != old}
        own |= {"range_scale": round(sensor.range_scale, 4), "mount": mount | {"yaw": _yaw(sensor)}}
        entries[name] = entries[name] | {"sensor": own}
    return {"defaults": defaults, "robots": entries}


def _without_defaults(block: dict[str, Any], schema: Schema) -> dict[str, Any]:
    result = {}
    for key, value in block.items():
        part = schema["properties"][key]
        value = _without_defaults(value, part) if isinstance(value, dict) else value
        if value != part.get("default"):
            result[key] = value
    return result
