"""Reads a bag's messages by the definitions that it carries or, before ROS 2 Iron, by those given here."""

from __future__ import annotations

from functools import cache
from typing import Any

from rosbags.interfaces import MessageDefinitionFormat
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

_FIELDS = {
    "robust_sensing_ros/msg/Sightings": "std_msgs/Header header; string[] ids; float64[] points; float64[] covariances",
    "vision_msgs/msg/Detection3DArray": "std_msgs/Header header; Detection3D[] detections",
    "vision_msgs/msg/Detection3D": (
        "std_msgs/Header header; ObjectHypothesisWithPose[] results; BoundingBox3D bbox; string id"
    ),
    "vision_msgs/msg/ObjectHypothesisWithPose": "ObjectHypothesis hypothesis; geometry_msgs/PoseWithCovariance pose",
    "vision_msgs/msg/ObjectHypothesis": "string class_id; float64 score",
    "vision_msgs/msg/BoundingBox3D": "geometry_msgs/Pose center; geometry_msgs/Vector3 size",
    "aruco_opencv_msgs/msg/ArucoDetection": "std_msgs/Header header; MarkerPose[] markers; BoardPose[] boards",
    "aruco_opencv_msgs/msg/MarkerPose": "uint16 marker_id; geometry_msgs/Pose pose",
    "aruco_opencv_msgs/msg/BoardPose": "string board_name; geometry_msgs/Pose pose",
    "mrpt_msgs/msg/ObservationRangeBearing": (
        "std_msgs/Header header; geometry_msgs/Pose sensor_pose_on_robot; float64 min_sensor_distance; "
        "float64 max_sensor_distance; float64 sensor_std_range; float64 sensor_std_yaw; float64 sensor_std_pitch; "
        "SingleRangeBearingObservation[] sensed_data"
    ),
    "mrpt_msgs/msg/SingleRangeBearingObservation": "float64 range; float64 yaw; float64 pitch; int32 id",
    "apriltag_msgs/msg/AprilTagDetectionArray": "std_msgs/Header header; AprilTagDetection[] detections",
    "apriltag_msgs/msg/AprilTagDetection": (
        "string family; int32 id; int32 hamming; float32 goodness; float32 decision_margin; Point centre; "
        "Point[4] corners; float64[9] homography"
    ),
    "apriltag_msgs/msg/Point": "float64 x; float64 y",
}


@cache
def known_types() -> Any:
    """A rosbags type store of ROS 2 Jazzy's common messages, and the detectors'."""
    store = get_typestore(Stores.ROS2_JAZZY)
    types = {}
    for name, fields in _FIELDS.items():
        types.update(get_types_from_msg(fields.replace("; ", "\n"), name))
    store.register(types)
    return store


def types_of(connection: Any) -> Any:
    """A store for this topic alone, so that no other topic's definition can stand in the way."""
    if connection.msgdef.format != MessageDefinitionFormat.MSG or not connection.msgdef.data:
        return known_types()
    return _carried(connection.msgdef.data, connection.msgtype)


@cache
def _carried(definition: str, name: str) -> Any:
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg(definition, name))
    return store
