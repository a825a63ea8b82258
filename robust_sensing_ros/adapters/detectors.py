"""What each detector's message says, in the frame that it says it in."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, rotation
from ..mission_file.wiring import Wiring
from .geometry import Rigid, Unusable, frame_name, rigid, xyz

_NO_COVARIANCE = np.zeros((3, 3))


class Detection(NamedTuple):
    id: str
    point: Any  # (3,)
    covariance: Floats = _NO_COVARIANCE


class DetectorFrame(NamedTuple):
    """One look."""

    header: Any
    detections: list[Detection]
    mount: Rigid | None = None
    """The sensor on the robot, where the message gives it."""


def _sightings(message: Any, _: Wiring) -> list[DetectorFrame]:
    count = len(message.ids)
    points, covariances = np.asarray(message.points, dtype=float), np.asarray(message.covariances, dtype=float)
    if points.size != 3 * count or covariances.size not in (0, 9 * count):
        raise Unusable("each id needs 3 numbers in `points`, and 9 or none in `covariances`")
    covariances = covariances.reshape(count, 3, 3) if covariances.size else np.zeros((count, 3, 3))
    return [DetectorFrame(message.header, list(map(Detection, message.ids, points.reshape(count, 3), covariances)))]


def _detection_3d_array(message: Any, _: Wiring) -> list[DetectorFrame]:
    found, header = [], message.header
    for detection in message.detections:
        if detection.header.frame_id and not header.frame_id:
            header = detection.header
        if frame_name(detection.header.frame_id) not in ("", frame_name(header.frame_id)):
            raise Unusable("its detections are not all in the frame of its header")
        name, point, covariance = detection.id, xyz(detection.bbox.center.position), _NO_COVARIANCE
        if len(detection.results):
            result = detection.results[0]
            name = name or result.hypothesis.class_id
            covariance = np.reshape(result.pose.covariance, (6, 6))[:3, :3]
            if any(xyz(result.pose.pose.position)):  # Gazebo's bridge fills only the box.
                point = xyz(result.pose.pose.position)
        found.append(Detection(name, point, covariance))
    return [DetectorFrame(header, found)]


def _aruco_detection(message: Any, _: Wiring) -> list[DetectorFrame]:
    return [DetectorFrame(message.header, [Detection(str(m.marker_id), xyz(m.pose.position)) for m in message.markers])]


def _observation_range_bearing(message: Any, _: Wiring) -> list[DetectorFrame]:
    along, yaw_sigma = message.sensor_std_range, message.sensor_std_yaw
    pitch_sigma = message.sensor_std_pitch or yaw_sigma  # A flat sensor leaves it out.
    found = []
    for seen in message.sensed_data:
        if seen.id < 0:
            continue
        if not (seen.range > 0 and math.isfinite(seen.range + seen.yaw + seen.pitch)):
            raise Unusable("a range is not a distance above 0, or an angle is not finite")
        axes, covariance = rotation(seen.yaw, seen.pitch), _NO_COVARIANCE  # MRPT's pitch too is positive downwards.
        if along > 0 and yaw_sigma > 0:
            sigmas = np.array([along, seen.range * math.cos(seen.pitch) * yaw_sigma, seen.range * pitch_sigma])
            covariance = axes * sigmas**2 @ axes.T
        found.append(Detection(str(seen.id), seen.range * axes[:, 0], covariance))
    position, turn = message.sensor_pose_on_robot.position, message.sensor_pose_on_robot.orientation
    mount = None
    if any(xyz(turn)):
        mount = rigid(position, turn)
    elif any(xyz(position)):  # Publishers often leave the quaternion all zero.
        mount = Rigid(np.array(xyz(position), dtype=float), np.eye(3))
    return [DetectorFrame(message.header, found, mount)]


def _apriltag(message: Any, wiring: Wiring) -> list[DetectorFrame]:
    reports: dict[tuple[int, int], DetectorFrame] = {}
    for stamped in message.transforms:
        header = stamped.header
        if frame_name(header.frame_id) == wiring.sensor_frame:
            name = frame_name(stamped.child_frame_id).removeprefix("tag36h11:")
            report = reports.setdefault((header.stamp.sec, header.stamp.nanosec), DetectorFrame(header, []))
            report.detections.append(Detection(name, xyz(stamped.transform.translation)))
    return list(reports.values())


READERS: dict[str, Callable[[Any, Wiring], list[DetectorFrame]]] = {
    "Sightings": _sightings,
    "Detection3DArray": _detection_3d_array,
    "ArucoDetection": _aruco_detection,
    "ObservationRangeBearing": _observation_range_bearing,
    "apriltag": _apriltag,
}
