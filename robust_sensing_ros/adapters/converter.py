"""One robot's messages, brought to what the agents assume: a level robot, with its sensor at `sensor.mount`."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import deque
from typing import Any

import numpy as np

from ..arrays import Floats, lengths, rotation
from ..estimation.sensor import Sensor
from ..files.errors import shown
from ..mission_file.loader import MOUNT_KEYS
from ..mission_file.wiring import Input, Wiring
from ..model.messages import Pose, Sightings
from .detectors import READERS, DetectorFrame
from .geometry import IDENTITY, Rigid, Unusable, check_frame, frame_name, rigid, seconds
from .tf import Chain

_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])
"""x, y and yaw in ROS's 6 x 6 pose covariance."""
_FROM_OPTICAL = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])
_UNKNOWN_IDS = ("", "-1")
_HISTORY = 10.0  # s of tilts kept, for sightings that arrive late
_CALIBRATED_SHIFT, _CALIBRATED_TURN = (
    0.1,
    0.1,
)  # m and rad by which a calibrated mount may differ from the one that a message states


class Converter:
    """Keeps one robot's tf chain, and its recent roll and pitch."""

    def __init__(self, wiring: Wiring, sensor: Sensor) -> None:
        self._wiring, self._sensor = wiring, sensor
        x, y, z, roll, pitch, yaw = sensor.mount
        self._mount = Rigid(np.array([x, y, z]), rotation(yaw, pitch, roll))
        self._chain = Chain(wiring.map_frame, wiring.base_frame)
        self._times: list[float] = []
        self._tilts: list[Rigid] = []
        self._held: deque[tuple[Sightings, Rigid]] = deque(maxlen=1000)
        self.stated_mount: tuple[float, float, float, float, float, float] | None = None
        """Where the detector last said it was, if the mission gives no mount."""

    def convert(self, source: Input, message: Any) -> list[Pose | Sightings]:
        """What a message from one of `wiring.inputs` adds, which may be nothing. Raises `Unusable`.

        A robot that tilts has its sightings held until the pose at their stamp has come.
        """
        result: list[Pose | Sightings] = []
        if source.role == "detector":
            self._held.extend([self._look(r) for r in READERS[self._wiring.detector_type](message, self._wiring)])
        elif source.role == "looks":
            if not len(message.detections):
                self._held.append(self._look(DetectorFrame(message.header, [])))
        elif self._wiring.pose_type == "tf":
            result += [self._pose(*pose) for pose in self._chain.add(message, static=source.role == "static")]
        else:
            result.append(self._stamped_pose(message))
        for _ in range(len(self._held)):
            sightings, mount = self._held.popleft()
            if self._tilts and self._tilts[-1] is not IDENTITY and 0 < sightings.time - self._times[-1] < _HISTORY:
                self._held.append((sightings, mount))
            else:
                result.append(self._levelled(sightings, mount))
        return result

    def _stamped_pose(self, message: Any) -> Pose:
        wiring = self._wiring
        advice = ". Give a pose in the frame that the whole team shares, such as AMCL's, or use `pose: {type: tf}`"
        check_frame(message.header.frame_id, wiring.map_frame, "map", advice)
        if wiring.pose_type == "Odometry":
            check_frame(message.child_frame_id, wiring.base_frame, "base")
        pose, covariance = message.pose, None
        if wiring.pose_type != "PoseStamped":
            pose, covariance = pose.pose, np.reshape(pose.covariance, (6, 6))[_PLANAR]
        return self._pose(seconds(message.header), rigid(pose.position, pose.orientation), covariance)

    def _pose(self, time: float, base: Rigid, covariance: Floats | None = None) -> Pose:
        if covariance is None or not covariance.any() or covariance[0, 0] == -1:  # ROS's mark of an unknown one
            position_sigma, yaw_sigma = self._wiring.pose_sigma
            covariance = np.diag([position_sigma**2, position_sigma**2, yaw_sigma**2])
        level = math.hypot(base.axes[2, 0], base.axes[2, 1]) < 1e-9 and base.axes[2, 2] > 0
        if self._times and time < self._times[-1] - _HISTORY:
            del self._times[:], self._tilts[:]
        place = bisect_left(self._times, time)
        if self._times[place : place + 1] != [time]:
            self._times.insert(place, time)
            self._tilts.insert(place, IDENTITY if level else Rigid(np.zeros(3), rotation(-base.yaw) @ base.axes))
        old = bisect_left(self._times, self._times[-1] - _HISTORY)
        del self._times[:old], self._tilts[:old]
        return Pose(time, base.origin, base.yaw, covariance)

    def _look(self, report: DetectorFrame) -> tuple[Sightings, Rigid]:
        """The sightings with x forward, and where on the robot they were made from."""
        wiring, frame = self._wiring, frame_name(report.header.frame_id)
        check_frame(frame, wiring.sensor_frame, "sensor")
        mounted_elsewhere = frame == wiring.base_frame and any(self._sensor.mount)
        if frame == wiring.map_frame or (
            mounted_elsewhere and not wiring.sensor_frame and wiring.detector_type != "ObservationRangeBearing"
        ):
            raise Unusable(f"its frame is {shown(frame)}, but sightings must be in the sensor's own frame")
        known = [detection for detection in report.detections if detection.id not in _UNKNOWN_IDS]
        points = np.array([detection.point for detection in known], dtype=float).reshape(-1, 3)
        covariances = np.array([detection.covariance for detection in known], dtype=float).reshape(-1, 3, 3)
        if not wiring.use_covariance:
            covariances[:] = 0.0
        covariances[covariances[:, 0, 0] == -1] = 0.0
        if not (np.isfinite(points).all() and np.isfinite(covariances).all()):
            raise Unusable("a position or a covariance is not finite")
        if not lengths(points).all():
            raise Unusable("a landmark lies at the sensor itself: the detector gives no positions")
        if self._optical(frame):
            points, covariances = points @ _FROM_OPTICAL.T, _FROM_OPTICAL @ covariances @ _FROM_OPTICAL.T
        ids = tuple(detection.id for detection in known)
        return Sightings(seconds(report.header), ids, points, covariances), self._true_mount(report.mount)

    def _optical(self, frame: str) -> bool:
        kind, given = self._wiring.detector_type, self._wiring.optical
        if given is not None:
            return given
        return kind in ("ArucoDetection", "apriltag") or (kind == "Detection3DArray" and "optical" in frame)

    def _true_mount(self, stated: Rigid | None) -> Rigid:
        """The mission's mount where it has one, which a stated one must then bear out. Never both."""
        if stated is None:
            return self._mount
        alike = np.trace(stated.axes.T @ self._mount.axes) >= 1 + 2 * math.cos(_CALIBRATED_TURN)
        if any(self._sensor.mount):
            if alike and math.dist(stated.origin, self._mount.origin) <= _CALIBRATED_SHIFT:
                return self._mount
        elif alike or self._sensor.fov >= 2 * math.pi:  # Else the agents would mark the wrong ground as searched.
            self.stated_mount = stated.mount
            return stated
        values = ", ".join(f"{name}: {value:.3f}" for name, value in zip(MOUNT_KEYS, stated.mount, strict=True))
        raise Unusable(f"its sensor_pose_on_robot is not the mission's sensor.mount. Write `mount: {{{values}}}`")

    def _levelled(self, sightings: Sightings, mount: Rigid) -> Sightings:
        """What the sensor would have reported of the same points from `sensor.mount` on a level robot."""
        tilt = self._tilt_at(sightings.time)
        if not sightings.ids or (tilt is IDENTITY and mount is self._mount):
            return sightings
        origin, axes = self._mount.inverse().then(tilt).then(mount)
        points = self._sensor.reported(origin + self._sensor.corrected(sightings.points) @ axes.T)
        return Sightings(sightings.time, sightings.ids, points, axes @ sightings.covariances @ axes.T)

    def _tilt_at(self, time: float) -> Rigid:
        place = bisect_left(self._times, time)
        near = self._tilts[max(place - 1, 0) : place + 1]
        if len(near) < 2 or near[0] is near[1]:
            return near[0] if near else IDENTITY
        start, end = self._times[place - 1 : place + 1]
        return near[0].towards(near[1], (time - start) / (end - start))
