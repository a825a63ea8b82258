"""A robot's `ros` block: the topics, message types and frames that it already has."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from .schema import mission_schema
from .yaml_tree import Key, Source

_TF = "tf2_msgs/msg/TFMessage"
_TYPES = {  # For each `type` of the schema: its message, and its usual topic.
    "Odometry": ("nav_msgs/msg/Odometry", "odom"),
    "PoseWithCovarianceStamped": ("geometry_msgs/msg/PoseWithCovarianceStamped", "amcl_pose"),
    "PoseStamped": ("geometry_msgs/msg/PoseStamped", "pose"),
    "tf": (_TF, "/tf"),
    "Sightings": ("robust_sensing_ros/msg/Sightings", "sightings"),
    "Detection3DArray": ("vision_msgs/msg/Detection3DArray", "detections"),
    "ArucoDetection": ("aruco_opencv_msgs/msg/ArucoDetection", "aruco_detections"),
    "ObservationRangeBearing": ("mrpt_msgs/msg/ObservationRangeBearing", "landmarks"),
    "apriltag": (_TF, "/tf"),
    "Twist": ("geometry_msgs/msg/Twist", "cmd_vel"),
    "TwistStamped": ("geometry_msgs/msg/TwistStamped", "cmd_vel"),
    "goal": ("geometry_msgs/msg/PoseStamped", "goal_pose"),
}
_TOPIC = re.compile(r"/?(?!.*__)[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


class Input(NamedTuple):
    """A topic to listen to. One topic can be listed under two roles."""

    role: Literal["pose", "static", "detector", "looks"]
    """`static` is /tf_static, which is latched. `looks` tells only when a detector on tf saw nothing."""
    topic: str
    message_type: str


@dataclass(frozen=True)
class Wiring:
    """The mission schema gives the meanings. A topic without a leading slash is in the robot's namespace."""

    pose_type: str = "Odometry"
    pose_topic: str = "odom"
    pose_sigma: tuple[float, float] = (0.0, 0.0)
    detector_type: str = "Sightings"
    detector_topic: str = "sightings"
    looks_topic: str = "detections"
    optical: bool | None = None
    """None leaves it to the detector's type and the name of its frame."""
    use_covariance: bool = True
    command_type: str = "Twist"
    command_topic: str = "cmd_vel"
    map_frame: str = "map"
    base_frame: str = "base_link"
    sensor_frame: str = ""
    """Empty accepts any frame that could be the sensor's."""

    @property
    def inputs(self) -> tuple[Input, ...]:
        inputs = [
            Input("pose", self.pose_topic, _TYPES[self.pose_type][0]),
            Input("detector", self.detector_topic, _TYPES[self.detector_type][0]),
        ]
        if self.pose_type == "tf":
            inputs.append(Input("static", f"{self.pose_topic}_static", _TF))
        if self.detector_type == "apriltag":
            inputs.append(Input("looks", self.looks_topic, "apriltag_msgs/msg/AprilTagDetectionArray"))
        return tuple(inputs)


def type_named(message_type: str, role: str) -> str | None:
    """What a mission calls this message as the `type` of its pose or its detector, if it can be that."""
    blocks = mission_schema()["properties"]["defaults"]["properties"]["ros"]["properties"]
    return next((name for name in blocks[role]["properties"]["type"]["enum"] if _TYPES[name][0] == message_type), None)


def absolute(topic: str, robot: str) -> str:
    return topic if topic.startswith("/") else f"/{robot}/{topic}"


def crossed_inputs(wiring: Mapping[str, Wiring]) -> list[str]:
    """A sentence for each kind of input that two robots on one network would both take for their own."""
    crossed: dict[str, str] = {}
    for (first, a), (second, b) in itertools.combinations(wiring.items(), 2):
        for what, frame, same_frame, topic, other in (
            ("poses", "base", a.pose_type != "tf" or a.base_frame == b.base_frame, a.pose_topic, b.pose_topic),
            (
                "sightings",
                "sensor",
                a.detector_type != "apriltag" or a.sensor_frame == b.sensor_frame,
                a.detector_topic,
                b.detector_topic,
            ),
        ):
            if same_frame and absolute(topic, first) == absolute(other, second):
                fix = f"Give each a topic of its own or, on tf, a frame of its own, as in `{frame}: <robot>/{frame}`."
                crossed.setdefault(what, f"{first} and {second} would take the same {what} from {topic}. {fix}")
    return list(crossed.values())


def parse_wiring(robot: str, document: dict[str, Any], source: Source) -> Wiring:
    shared, own = document["defaults"]["ros"], document["robots"][robot].get("ros", {})

    def block(name: str) -> dict[str, Any]:
        base, given = shared[name], own.get(name, {})
        if given.get("type", base.get("type")) != base.get("type"):  # These two were meant for the other type.
            base = {key: value for key, value in base.items() if key not in ("topic", "optical")}
        return base | given

    def place(name: str, key: str) -> Key:
        return ("robots", robot, "ros", name, key) if key in own.get(name, {}) else ("defaults", "ros", name, key)

    def topic(name: str, key: str = "topic") -> str:
        settings = block(name)
        text = settings.get(key, _TYPES[settings["type"]][1]).replace("<robot>", robot)
        if not _TOPIC.fullmatch(text):
            rule = "Use letters, digits and underscores between slashes, as in `amcl_pose` or `/fleet/<robot>/pose`."
            raise source.error(place(name, key), f"this cannot be a ROS topic. {rule}")
        return text

    pose, detector = block("pose"), block("detector")
    frames = {key: name.replace("<robot>", robot).lstrip("/") for key, name in block("frames").items()}
    if detector["type"] == "apriltag" and not frames.get("sensor"):
        fix = "Name it, as in `frames: {sensor: <robot>/camera_optical_frame}`."
        raise source.error(place("detector", "type"), f"tags on tf are known as {robot}'s by its camera's frame. {fix}")
    for key in ("base", "sensor"):
        if frames.get(key) == frames["map"]:
            raise source.error(place("frames", key), "this is the map's frame. Name the one that moves with the robot.")
    return Wiring(
        pose_type=pose["type"],
        pose_topic=topic("pose"),
        pose_sigma=(float(pose["sigma"][0]), float(pose["sigma"][1])),
        detector_type=detector["type"],
        detector_topic=topic("detector"),
        looks_topic=topic("detector", "looks_topic"),
        optical=detector.get("optical"),
        use_covariance=detector["use_covariance"],
        command_type=block("command")["type"],
        command_topic=topic("command"),
        map_frame=frames["map"],
        base_frame=frames["base"],
        sensor_frame=frames.get("sensor", ""),
    )
