"""The planner node: one robot's poses and sightings in, its evidence and its motion out."""

from __future__ import annotations

import sys
from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import PoseStamped, Twist
from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.qos import QoSProfile

from .. import msg  # type: ignore[attr-defined]
from ..agents.agent import State
from ..agents.messages import Belief, Command, Evidence, Message, Plan, Pose, Route, Sightings, TeamMap
from ..agents.planner import PlannerAgent
from . import hardware
from .agent import AgentNode
from .base import LOSSLESS, best_effort, run_node


class PlannerNode(AgentNode):
    def __init__(self) -> None:
        super().__init__("planner")
        self._robot = self.robot_parameter()
        self._autostart = self.autostart_parameter()
        self._frame = self.text("map_frame", "map", "The team's common frame, in which goals are stamped.")
        robots = len(self.mission.robots)
        sensors = best_effort(200) if self.mode == "live" else LOSSLESS
        self.listen(Odometry, "odom", sensors, hardware.pose_from_ros, senders=1)
        self.listen(msg.Sightings, "sightings", sensors, hardware.sightings_from_ros, senders=1)
        self.listen_to_orders()
        self.listen_to_agents(Belief, "belief", senders=1)
        self.listen_to_agents(Plan, f"{self.team}/plan", senders=robots)
        self.listen_to_agents(Route, f"{self.team}/route", senders=robots)
        self.listen_to_agents(TeamMap, f"{self.team}/map", senders=1)
        # Two topics, so that the radio carries evidence to the center alone.
        self.says(Evidence, "own_evidence", f"{self.team}/evidence")
        self.says(Plan, f"{self.team}/plan")
        self.says(Route, f"{self.team}/route")
        self._velocity = self.output(Twist, "cmd_vel", QoSProfile(depth=1))
        self._goal = self.output(PoseStamped, "goal", QoSProfile(depth=1))
        self.begin(self._robot)

    def make_agent(self, boot: int, checkpoint: State | None) -> PlannerAgent:
        return PlannerAgent(self.mission, self._robot, boot, started=self._autostart, resume=checkpoint)

    def think(self, now: float, inbox: list[Message]) -> Sequence[Message]:
        # Poses and sightings came on two topics. Put them back in the order of time, a pose first at a tie.
        inbox.sort(key=lambda message: message.time if isinstance(message, Pose | Sightings) else np.inf)
        return super().think(now, inbox)

    def publish(self, now: float, messages: Sequence[Message]) -> None:
        for message in messages:
            if isinstance(message, Command):
                self._velocity.publish(hardware.velocity_to_ros(message.velocity))
                if self._goal.get_subscription_count():
                    self._goal.publish(hardware.goal_to_ros(message.goal, now, self._frame))
        super().publish(now, messages)

    def halt(self) -> None:
        if self.mission.passive:  # Somebody else drives this robot.
            return
        self._velocity.publish(Twist())
        if self.mode == "live" and self.stopping.is_set():
            self._velocity.wait_for_all_acked(Duration(seconds=1))


def main() -> int:
    return run_node(PlannerNode)


if __name__ == "__main__":
    sys.exit(main())
