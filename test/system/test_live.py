"""The nodes of a real team, on their own clocks. The test plays the robot's hardware and a faulty neighbour."""

import array
import sys

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: run scripts/test")

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters, ListParameters
from rclpy.signals import SignalHandlerOptions

from robust_sensing_ros.agents.messages import Pose, Sightings
from robust_sensing_ros.nodes import hardware, team
from robust_sensing_ros.nodes.base import best_effort
from robust_sensing_ros.nodes.convert import msg


class Bench:
    def __init__(self, node):
        self.node = node
        self.statuses, self.maps, self.velocities = {}, [], []
        self._publishers = {}
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        node.create_subscription(msg.TeamMap, "/team/map", self.maps.append, best_effort(10))
        node.create_subscription(Twist, "/r1/cmd_vel", self.velocities.append, 100)

    def _on_diagnostics(self, report):
        self.statuses.update({status.name: status for status in report.status})

    def dropped(self, node):
        values = self.statuses[node].values if node in self.statuses else []
        return {value.key.removeprefix("dropped from ") for value in values if int(value.value)}

    def publish(self, topic, wire):
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(type(wire), topic, 10)
        self._publishers[topic].publish(wire)

    def sense(self):
        now = self.node.get_clock().now().nanoseconds / 1e9
        self.publish(
            "/r1/odom", hardware.pose_to_ros(Pose(now, np.array([10.0, 15, 0]), np.pi / 2, np.zeros((3, 3))), "map")
        )
        look = Sightings(now, ("post",), np.array([[10.0, 0, 0]]), np.zeros((1, 3, 3)))
        self.publish("/r1/sightings", hardware.sightings_to_ros(look))

    def until(self, job, condition, what, meanwhile=lambda: None):
        def met():
            meanwhile()
            for _ in range(20):
                rclpy.spin_once(self.node, timeout_sec=0)
            return condition()

        job.until(met, what)

    def call(self, job, service, name, **request):
        client = self.node.create_client(service, name)
        self.until(job, client.service_is_ready, name)
        answer = client.call_async(service.Request(**request))
        self.until(job, answer.done, f"an answer from {name}")
        return answer.result()


@pytest.fixture
def bench(domain):
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("bench")
    yield Bench(node)
    node.destroy_node()
    rclpy.shutdown()


@pytest.fixture
def start_node(domain, start):
    return lambda spec: start(sys.executable, "-m", f"robust_sensing_ros.nodes.{spec.executable}", *spec.arguments())


def test_a_live_team_shrugs_off_bad_messages(bench, start_node, small_mission, out, summary):
    mission = small_mission(radius=0.01)
    specs = [*team.robot_nodes(mission, "r1"), team.center_node(mission, out)]
    planner, consensus, center = jobs = [start_node(spec) for spec in specs]

    def misbehave():
        sender, three = msg.Sender(name="no"), array.array("d", [1, 2, 3])
        bench.publish("/team/evidence", msg.Evidence(sender=sender, ids=["post"], dimensions=2, positions=three))
        bench.publish("/team/consensus", msg.ConsensusState(sender=sender, layers=9, width=9, values=three))
        bench.publish("/team/plan", msg.Plan(sender=msg.Sender(name="stranger"), pose=three))
        bench.publish("/team/map", msg.TeamMap(sender=sender, phase="bored"))
        bench.publish("/team/order", msg.Order(action="dance"))
        bench.publish("/r1/sightings", msg.Sightings(ids=["a", "b"], points=three))
        askew = Odometry()
        askew.pose.pose.orientation.w = 0.0
        bench.publish("/r1/odom", askew)

    expected = {
        "/r1/planner": {"no", "stranger", "/team/order", "/r1/sightings", "/r1/odom"},
        "/r1/consensus": {"no"},
        "/center/fusion_center": {"no", "/team/order"},
    }
    for job, (node, senders) in zip(jobs, expected.items(), strict=True):
        bench.until(job, lambda n=node, s=senders: bench.dropped(n) >= s, f"{node} to name {senders}", misbehave)
        assert "malformed message from" in bench.statuses[node].message

    bench.until(center, lambda: bench.maps and bench.maps[-1].ids == ["post"], "a map", bench.sense)
    assert list(bench.maps[-1].positions) == pytest.approx([10, 25], abs=1e-6)
    bench.until(center, (out / "report.html").exists, "a report while running", bench.sense)

    for job, node in zip(jobs, expected, strict=True):
        names = bench.call(job, ListParameters, f"{node}/list_parameters").result.names
        names = [name for name in names if name not in ("use_sim_time", "start_type_description_service")]
        described = bench.call(job, DescribeParameters, f"{node}/describe_parameters", names=names).descriptors
        assert len(described) >= 4 and all(each.description for each in described)

    bench.velocities.clear()
    bench.until(planner, lambda: bench.velocities and bench.velocities[-1] != Twist(), "motion", bench.sense)
    for job in (planner, consensus, center):
        job.press_ctrl_c()
        job.finish(0)
    for _ in range(200):
        rclpy.spin_once(bench.node, timeout_sec=0)
    assert bench.velocities[-1] == Twist(), "the last word is a stop"
    assert summary()["landmarks"] == 1
    assert ",r1,10.0,15.0," in (out / "tracks.csv").read_text()


def test_a_silent_clock_blocks_nothing(bench, start_node, small_mission):
    job = start_node(team.robot_nodes(small_mission(), "r1", use_sim_time=True)[0])
    bench.until(job, lambda: "/r1/planner" in bench.statuses, "diagnostics")
    assert "/clock is silent" in bench.statuses["/r1/planner"].message
    job.press_ctrl_c()
    job.finish(0)


@pytest.mark.parametrize(
    ("executable", "parameters", "complaint"),
    [
        ("planner", {"robot": "r9"}, "One of: r1, no"),
        ("consensus", {"mission": ""}, "`mission` is not set"),
        ("simulator", {"speed": 0}, "speed"),
    ],
)
def test_a_bad_parameter_is_explained(start_node, small_mission, executable, parameters, complaint):
    job = start_node(team.NodeSpec(executable, "/r1", {"mission": str(small_mission()), **parameters}))
    job.finish(2)
    assert complaint in job.output


def test_the_simulator_names_the_nodes_that_never_came(start_node, small_mission, out):
    parameters = {"mission": str(small_mission()), "out": str(out), "start_timeout": 1}
    job = start_node(team.NodeSpec("simulator", "/", parameters))
    job.finish(3)
    assert "/no/consensus" in job.output
