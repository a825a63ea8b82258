"""Gazebo Harmonic, kept paused and stepped through ros_gz_bridge. Written from their sources, and never run."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping
from functools import partial

import numpy as np
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile
from ros_gz_interfaces.srv import ControlWorld

from ...adapters.geometry import rigid, seconds
from ...arrays import Floats
from ...gazebo import bridge, worlds
from ...gazebo.installed import Harmonic
from ...gazebo.programs import POLL_INTERVAL, GazeboError, Programs
from ...gazebo.wheeled import RobotState
from ...model.attitude import attitude_of
from . import hardware
from .mission_node import MissionNode


class HarmonicEngine:
    def __init__(self, gazebo: Harmonic, programs: Programs, node: MissionNode, window: bool) -> None:
        self._programs = programs
        self._node = node
        robots = node.mission.robots
        queue = QoSProfile(depth=10)
        self._steps, step = worlds.stride(node.mission)
        self._stride = self._steps * step
        self._stamps = dict.fromkeys(robots, -math.inf)
        self._reports: dict[str, RobotState] = {}
        self._bases = {name: node.output(Twist, bridge.velocity_topic(name), queue) for name in robots}
        for name in robots:
            node.create_subscription(Odometry, bridge.pose_topic(name), partial(self._on_pose, name), queue)
        self._control = node.create_client(ControlWorld, bridge.CONTROL)

        # As ros_gz_sim's launch file does: ROS installs Gazebo's systems among its own libraries.
        folders = [os.environ.get(name) for name in ("GZ_SIM_SYSTEM_PLUGIN_PATH", "LD_LIBRARY_PATH")]
        environment = {"GZ_SIM_SYSTEM_PLUGIN_PATH": os.pathsep.join(filter(None, folders))}
        programs.start(["gz", "sim", "-s", str(programs.folder / worlds.HARMONIC)], environment)
        settings = f"config_file:={json.dumps(str(programs.folder / worlds.BRIDGE), ensure_ascii=False)}"
        programs.start([str(gazebo.bridge), bridge.CONTROL_BRIDGE, "--ros-args", "-p", settings], {})
        if window:
            programs.open_window(["gz", "sim", "-g"], environment)
        programs.wait(lambda: node.spin_until(self._bridged, POLL_INTERVAL), "ros_gz_bridge")

        # Poses are lost until the bridge has found Gazebo's publishers, so step the standing robots until they come.
        self._strides = 0
        programs.wait(self._poses_come, "the robots' poses from Gazebo")

    def step(self, velocities: Mapping[str, Floats]) -> dict[str, RobotState]:
        for name, base in self._bases.items():
            base.publish(hardware.velocity_to_ros(velocities[name]))
        arrived = partial(self._all_after, max(self._stamps.values()) + self._stride / 2)
        self._request_stride()
        self._programs.wait(lambda: self._node.spin_until(arrived, POLL_INTERVAL), "a step of Gazebo")
        return dict(self._reports)

    def _bridged(self) -> bool:
        return self._control.service_is_ready() and all(base.get_subscription_count() for base in self._bases.values())

    def _poses_come(self) -> bool:
        self._request_stride()
        self._strides += 1
        return self._node.spin_until(partial(self._all_after, (self._strides - 0.5) * self._stride), 1.0)

    def _request_stride(self) -> None:
        request = ControlWorld.Request()
        request.world_control.pause = True
        request.world_control.multi_step = self._steps
        answer = self._control.call_async(request)
        self._programs.wait(
            lambda: self._node.spin_until(answer.done, POLL_INTERVAL), f"an answer from {bridge.CONTROL}"
        )
        if not answer.result().success:
            raise GazeboError("Gazebo refused to step its world")

    def _all_after(self, time: float) -> bool:
        return min(self._stamps.values()) > time

    def _on_pose(self, name: str, wire: Odometry) -> None:
        base = rigid(wire.pose.pose.position, wire.pose.pose.orientation)
        self._stamps[name] = seconds(wire.header)
        self._reports[name] = RobotState(np.array([*base.origin[:2], attitude_of(base.axes).yaw]), None)
