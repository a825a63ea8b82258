"""A robot's poses and sightings, from its own topics or from those of a simulator or the log player."""

from __future__ import annotations

import importlib
import math
import time
from dataclasses import dataclass
from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile

from ...adapters import Converter, Unusable
from ...adapters.scan import SCAN_MESSAGE, read_scan
from ...adapters.wiring import Input, Wiring
from ...estimation.sensor import Sensor
from ...files.errors import InputError
from ...model.messages import Pose, Scan, Sightings
from ...model.mission import Scanner
from .convert import Malformed
from .mission_node import MissionNode, best_effort

_LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_SCAN_DEPTH = 5  # Only the newest scan that has a pose is used.


@dataclass(frozen=True)
class InputTiming:
    silence: float = 5.0
    """s without a message after which a topic is reported. For a detector, sensor periods if those are longer."""


_TIMING = InputTiming()


def message_class(name: str) -> Any:
    """From a name such as `vision_msgs/msg/Detection3DArray`. Most robots need few of the packages."""
    package, _, kind = name.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), kind)
    except (ImportError, AttributeError):
        fix = f"Build or install it (sudo apt install ros-jazzy-{package.replace('_', '-')}), and source ROS again"
        raise InputError(f"the mission's `ros` block needs {name}, from the package {package}. {fix}.") from None


def input_qos(source: Input) -> QoSProfile:
    return _LATCHED if source.role == "static" else best_effort(1000)


class Inputs:
    """Has the node's `receive` give poses and sightings, and knows why a topic is silent."""

    def __init__(self, node: MissionNode, wiring: Wiring, sensor: Sensor, qos: QoSProfile | None = None) -> None:
        """Without `qos`, each topic gets one that matches any publisher."""
        self._node = node
        self._wiring = wiring
        self._converter = Converter(wiring, sensor, node.mission.dimensions)
        self._patience = {
            "pose": _TIMING.silence,
            "detector": _TIMING.silence * max(1.0, 1 / sensor.rate),
            "static": math.inf,
        }
        self._patience["looks"] = self._patience["detector"]
        self._heard = dict.fromkeys(wiring.inputs, time.monotonic())
        for source in wiring.inputs:
            kind = message_class(source.message_type)
            node.listen(kind, source.topic, qos or input_qos(source), partial(self._read, source), senders=1)

    def add_scanner(self, topic: str, scanner: Scanner, qos: QoSProfile | None = None) -> None:
        source = Input("scan", topic, SCAN_MESSAGE)
        self._heard[source] = time.monotonic()
        self._patience["scan"] = _TIMING.silence

        def read(wire: Any) -> Scan:
            self._heard[source] = time.monotonic()
            try:
                return read_scan(wire, scanner)
            except Unusable as error:
                raise Malformed(str(error)) from None

        self._node.listen(message_class(SCAN_MESSAGE), topic, qos or best_effort(_SCAN_DEPTH), read, senders=1)

    def _read(self, source: Input, wire: Any) -> list[Pose | Sightings]:
        self._heard[source] = time.monotonic()
        try:
            readings = self._converter.convert(source, wire)
        except Unusable as error:
            raise Malformed(str(error)) from None
        for cause in self._converter.take_dropped():
            self._node.drop_detection(self._node.resolve_topic_name(source.topic), cause)
        return readings

    def problems(self) -> list[str]:
        now = time.monotonic()
        return [self._why(source) for source, heard in self._heard.items() if now - heard > self._patience[source.role]]

    def _why(self, source: Input) -> str:
        topic = self._node.resolve_topic_name(source.topic)
        offered = {publisher.topic_type for publisher in self._node.get_publishers_info_by_topic(topic)}
        if not offered:
            return f"nothing publishes {topic}"
        if source.message_type not in offered:
            return f"{topic} carries {', '.join(sorted(offered))}, but the mission expects {source.message_type}"
        if source.role == "pose" and self._wiring.pose_type == "PoseWithCovarianceStamped":
            return f"{topic} is silent. AMCL publishes only while the robot moves: use `pose: {{type: tf}}`"
        return f"{topic} is silent"
