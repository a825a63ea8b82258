"""The shell around one agent: topics in, a step, topics out."""

from __future__ import annotations

import faulthandler
import math
import secrets
import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile

from ... import msg  # type: ignore[attr-defined]
from ...agents.agent import Agent, State
from ...model.messages import Health, Message
from ...sim.host import Host
from ...sim.replay import passive
from .convert import ros_type, to_ros
from .mission_node import LOSSLESS, MissionNode

MODES = ("live", "simulation", "replay")


@dataclass(frozen=True)
class LiveNodeTuning:
    log_spacing: float = 5.0
    """s between two log lines on the node's problems."""
    resend_depth: int = 2
    """How many of a topic's newest messages the node is ready to send again."""


LIVE = LiveNodeTuning()


def repaired(depth: int) -> QoSProfile:
    """For the radio: a message of many packets hardly ever crosses whole, unless the lost ones are sent again.

    Not volatile, though nobody needs old messages: a volatile writer tells a new reader to skip its history, and a
    Fast DDS 2.14 reader that is told to skip a message of which it has some fragments loops for ever in `take`.
    """
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def new_boot() -> int:
    return secrets.randbits(63)


class AgentNode(MissionNode, ABC):
    """Steps on a timer when live, and on each Tick of the simulator or the player otherwise."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.mode = self.text(
            "mode",
            "live",
            "live: step on the node's clock. replay: step when the player asks. "
            "simulation: step when the simulator asks, under the radio and the faults of the mission's scenario.",
            MODES,
        )
        if self.mode == "replay":
            self.mission = passive(self.mission)
        self.sending = self.radio
        if self.mode == "live":
            self.radio = repaired(self.radio.depth)
            self.sending = repaired(LIVE.resend_depth)
        self._watchdog = self.number(
            "watchdog", 30.0, 0.0, 86400.0, "Seconds after which a live node that hangs ends itself. 0: never."
        )
        self._outputs: dict[type, list[Publisher]] = {}
        self._out_of_range: set[tuple[str, str]] = set()
        self._host: Host | None = None
        self._logged: list[str] = []
        self._logged_at = -math.inf

    @abstractmethod
    def make_agent(self, boot: int, checkpoint: State | None) -> Agent: ...

    def robot_parameter(self) -> str:
        description = "This robot's name in the mission. The default is the last part of the namespace."
        return self.text("robot", self.get_namespace().rpartition("/")[2], description, tuple(self.mission.robots))

    def first_agent(self, name: str) -> Agent:
        return self.make_agent(new_boot(), None)

    def now(self) -> float:
        return self.get_clock().now().nanoseconds / 1e9

    def says(self, kind: type, *topics: str, qos: QoSProfile | None = None) -> None:
        self._outputs[kind] = [self.output(ros_type(kind), topic, qos or self.sending) for topic in topics]

    def begin(self, name: str) -> None:
        """Makes the agent and starts stepping it. The last call of a subclass's constructor."""
        if self.mode == "simulation":
            scenario = self.mission_file.require_simulation()
            self._host = Host(name, self.make_agent, scenario, lambda a, b: (a, b) not in self._out_of_range)
        else:
            self._agent = self.first_agent(name)
        if self.mode == "live":
            self._stepping = self.create_timer(1 / self.mission.rate, lambda: self._step(self.now()))
        else:
            self._done = self.output(msg.TickDone, f"{self.team}/tick_done", LOSSLESS)
            self.create_subscription(msg.Tick, f"{self.team}/tick", self._on_tick, LOSSLESS)

    def _on_tick(self, tick: Any) -> None:
        if tick.step > 0:
            self._out_of_range = set(zip(tick.out_of_range[::2], tick.out_of_range[1::2], strict=False))
            self._step(tick.time)
        elif not self.discovered():
            return
        self._done.publish(msg.TickDone(node=self.get_fully_qualified_name(), step=tick.step))

    def _step(self, now: float) -> None:
        try:
            self.publish(now, self.think(now, self.receive()))
        except Exception as error:  # A robot whose node has died would drive on at its last command.
            self.get_logger().error(traceback.format_exc(), throttle_duration_sec=10.0)
            self.incident("step", f"a step failed: {error!r}")
            self.halt()

    def think(self, now: float, inbox: list[Message]) -> Sequence[Message]:
        if self._host is None:
            return self._agent.step(now, inbox)
        for message in inbox:
            self._host.deliver(now, message)
        return self._host.step(now)

    def publish(self, now: float, messages: Sequence[Message]) -> None:
        for message in messages:
            if isinstance(message, Health):
                self.health = message
                self._log_problems()
            elif publishers := self._outputs.get(type(message)):
                wire = self.to_wire(message)
                for publisher in publishers:
                    publisher.publish(wire)

    def to_wire(self, message: Message) -> Any:
        return to_ros(message)

    def _log_problems(self) -> None:
        """On a real robot, for whoever watches the terminal and not /diagnostics."""
        if self.mode != "live" or time.monotonic() - self._logged_at < LIVE.log_spacing:
            return
        logged_already = {sentence for _, sentence in list(self._incidents.values())}
        if (problems := [each for each in self.problems() if each not in logged_already]) != self._logged:
            self._logged = problems
            self._logged_at = time.monotonic()
            if problems:
                self.get_logger().warning("; ".join(problems))
            else:
                self.get_logger().info("all is well")

    def halt(self) -> None:
        """Makes things safe, after a failed step and at the end."""

    def shut_down(self) -> None:
        """Runs once, after the last step."""
        self.halt()

    def problems(self) -> list[str]:
        problems = super().problems()
        if self.mode == "live" and self.now() == 0:
            problems.append("use_sim_time is set, and /clock is silent")
        return problems

    def _feed_watchdog(self) -> None:
        """A launch file restarts a node that ends, but not one that hangs. This watchdog fires even inside C code."""
        faulthandler.dump_traceback_later(1.0 + self._watchdog, exit=True)

    def run(self) -> int:
        if self.mode == "live" and self._watchdog:
            self._feed_watchdog()
            self.create_timer(1.0, self._feed_watchdog, clock=Clock(clock_type=ClockType.STEADY_TIME))
        try:
            return super().run()
        finally:
            faulthandler.cancel_dump_traceback_later()
            if self.mode == "live":
                self._stepping.cancel()
            self.shut_down()
