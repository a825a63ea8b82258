"""What crosses ros_gz_bridge between Gazebo Harmonic and the `gazebo` node.

A robot's own topics do not: the node stands between, to add the errors and the faults of the scenario.
"""

from __future__ import annotations

import yaml

from ..model.mission import Mission

WORLD = "mission"
CONTROL = f"/world/{WORLD}/control"
"""The service that steps the world."""
CONTROL_BRIDGE = f"{CONTROL}@ros_gz_interfaces/srv/ControlWorld"
"""As an argument of parameter_bridge, whose settings file takes no services in Jazzy's first releases."""


def velocity_topic(robot: str) -> str:
    return f"/gazebo/{robot}/base_velocity"


def pose_topic(robot: str) -> str:
    return f"/gazebo/{robot}/true_pose"


def settings(mission: Mission) -> str:
    """The text of parameter_bridge's `config_file`."""
    entries = [
        {"ros_topic_name": name, "gz_topic_name": name, "ros_type_name": ros, "gz_type_name": gz, "direction": way}
        for robot in mission.robots
        for name, ros, gz, way in (
            (velocity_topic(robot), "geometry_msgs/msg/Twist", "gz.msgs.Twist", "ROS_TO_GZ"),
            (pose_topic(robot), "nav_msgs/msg/Odometry", "gz.msgs.Odometry", "GZ_TO_ROS"),
        )
    ]
    return yaml.safe_dump(entries, sort_keys=False)
