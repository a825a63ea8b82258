"""Conversions on the robot's side: poses and sightings in, motion out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped, Twist
from nav_msgs.msg import Odometry

from ... import msg  # type: ignore[attr-defined]
from ...arrays import Floats
from ...model.messages import Pose, Sightings
from .convert import Malformed, pack, shaped, unpack

try:
    from tf_transformations import euler_from_quaternion
except ImportError:  # The ROS wheels lack it, but PyPI has the library that it wraps.
    from transforms3d.euler import quat2euler

    def euler_from_quaternion(xyzw: list[float]) -> tuple[float, float, float]:
        return quat2euler([xyzw[3], *xyzw[:3]])


_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])
"""x, y and yaw in ROS's 6 x 6 pose covariance."""


def to_stamp(time: float) -> Time:
    whole = math.floor(time)
    carry, nanoseconds = divmod(round((time - whole) * 1e9), 10**9)
    return Time(sec=whole + carry, nanosec=nanoseconds)


def from_stamp(stamp: Time) -> float:
    return stamp.sec + stamp.nanosec / 1e9


def pose_to_ros(pose: Pose, frame: str) -> Odometry:
    wire = Odometry()
    wire.header.stamp, wire.header.frame_id = to_stamp(pose.time), frame
    _place(wire.pose.pose, pose.position, pose.yaw)
    wire.pose.covariance.reshape(6, 6)[_PLANAR] = pose.covariance
    return wire


def pose_from_ros(wire: Odometry) -> Pose:
    point, turn = wire.pose.pose.position, wire.pose.pose.orientation
    quaternion = [turn.x, turn.y, turn.z, turn.w]
    if not 0.9 < math.hypot(*quaternion) < 1.1:
        raise Malformed("the orientation is not a unit quaternion")
    return Pose(
        from_stamp(wire.header.stamp),
        np.array([point.x, point.y, point.z]),
        euler_from_quaternion(quaternion)[2],
        np.reshape(wire.pose.covariance, (6, 6))[_PLANAR],
    )


def sightings_to_ros(sightings: Sightings) -> Any:
    wire = msg.Sightings(ids=list(sightings.ids), points=pack(sightings.points))
    wire.header.stamp = to_stamp(sightings.time)
    if sightings.covariances.any():
        wire.covariances = pack(sightings.covariances)
    return wire


def sightings_from_ros(wire: Any) -> Sightings:
    count = len(wire.ids)
    covariances = unpack(wire.covariances) if wire.covariances else np.zeros(9 * count)
    return Sightings(
        from_stamp(wire.header.stamp),
        tuple(wire.ids),
        shaped("points", unpack(wire.points), count, 3),
        shaped("covariances", covariances, count, 3, 3),
    )


def velocity_to_ros(velocity: Floats) -> Twist:
    """From (3,): forward, left (m/s) and turn rate (rad/s)."""
    wire = Twist()
    wire.linear.x, wire.linear.y, wire.angular.z = map(float, velocity)
    return wire


def velocity_from_ros(wire: Twist) -> Floats:
    velocity = np.array([wire.linear.x, wire.linear.y, wire.angular.z])
    if not np.isfinite(velocity).all():
        raise Malformed("the velocity is not finite")
    return velocity


def goal_to_ros(goal: Floats, time: float, frame: str) -> PoseStamped:
    """From (3,): x, y (m) and yaw (rad)."""
    wire = PoseStamped()
    wire.header.stamp, wire.header.frame_id = to_stamp(time), frame
    _place(wire.pose, np.array([goal[0], goal[1], 0.0]), goal[2])
    return wire


def _place(wire: Any, position: Floats, yaw: float) -> None:
    wire.position.x, wire.position.y, wire.position.z = map(float, position)
    wire.orientation.z, wire.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
