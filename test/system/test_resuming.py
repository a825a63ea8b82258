"""Which launches carry on, and which begin afresh or wait. The center runs in the test's process."""

import os
import time

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: run scripts/test")

from std_srvs.srv import Trigger

from robust_sensing_ros.bringup import team
from robust_sensing_ros.files.checkpoint import Checkpoint
from robust_sensing_ros.mission_file.loader import load_mission
from robust_sensing_ros.model.messages import Evidence, Sender
from robust_sensing_ros.nodes.fusion_center import FusionCenterNode, msg, srv
from robust_sensing_ros.nodes.support.convert import to_ros


class Center:
    def __init__(self, make_bench, path, folder):
        self.mission = load_mission(path).mission
        self.bench = make_bench(*team.center_node(path, autostart=False, checkpoints=str(folder)).arguments())
        self.file = Checkpoint(
            folder / self.mission.fingerprint / "center.checkpoint", "center", self.mission.fingerprint
        )
        self.maps = self.bench.record(msg.TeamMap, "/team/map")

    def launch(self):
        self.maps.clear()
        self.bench.guests.append(FusionCenterNode())
        return self.until(lambda _: True)

    def until(self, condition, meanwhile=lambda: None):
        self.bench.until(None, lambda: self.maps and condition(self.maps[-1]), "a map", meanwhile)
        return self.maps[-1]

    def stop(self):
        node = self.bench.guests.pop()
        node.request_stop()
        assert node.run() == 0
        node.destroy_node()
        self.bench.spin()

    def report(self, searched, epoch=0, probation=False):
        grid, sender = self.mission.search_grid(), Sender("r1", self.mission.fingerprint, 1, time.monotonic_ns())
        post = ("post",), np.ones((1, 2)), 1e4 * np.eye(2)[None], np.ones(1, int), np.zeros(1)
        evidence = Evidence(
            sender, epoch, *post, grid.pack(grid.blank() | searched), (), (), np.ones(3), probation=probation
        )
        self.bench.publish("/team/evidence", to_ros(evidence))

    def run_until(self, phase):
        assert self.bench.call(None, Trigger, "/center/start").success
        self.until(lambda last: last.phase == phase and last.ids, lambda: self.report(phase == "complete"))


@pytest.fixture
def center(make_bench, small_mission, tmp_path):
    center = Center(make_bench, small_mission(("r1",)), tmp_path / "kept")
    assert center.launch().phase == "waiting"
    return center


def test_a_launch_keeps_an_unfinished_survey_and_moves_no_robot(center):
    center.run_until("running")
    center.stop()
    stopped = center.file.load()
    first = center.launch()
    assert (first.phase, first.ids) == ("paused", ["post"])
    center.stop()

    center.file.save(stopped | {"node.closed": np.array(False)})
    os.utime(center.file.path, (time.time() - 3600,) * 2)
    first = center.launch()
    assert (first.phase, first.ids) == ("paused", ["post"]), "nor long after a crash"
    center.stop()


def test_a_launch_after_a_finished_survey_begins_another(center):
    center.run_until("complete")
    assert not center.bench.call(None, Trigger, "/center/start").success
    center.stop()
    first = center.launch()
    assert (first.phase, first.ids) == ("waiting", []) and first.survey > 0
    stale = lambda: "earlier survey" in center.bench.says("/center/fusion_center")  # noqa: E731
    center.bench.until(None, stale, "the refusal", lambda: center.report(True))
    assert not any(each.ids for each in center.maps)
    center.stop()
    assert len(list(center.file.path.parent.glob("center.before-*.checkpoint"))) == 1


def test_a_finished_survey_is_still_finished_after_a_power_cut(center):
    center.run_until("complete")
    center.stop()
    [kept] = center.file.path.parent.glob("center.before-*.checkpoint")
    kept.rename(center.file.path)
    first = center.launch()
    assert (first.phase, list(first.meets_target), first.up_to_date) == ("complete", [True], True)
    center.stop()


def test_a_state_that_the_agent_refuses_is_set_aside(center):
    center.stop()
    center.file.save(center.file.load() | {"phase": np.array("bored")})
    assert center.launch().phase == "waiting"
    center.stop()
    assert len(list(center.file.path.parent.glob("*.set-aside-1"))) == 1


def test_a_named_robot_is_taken_back(center):
    center.until(
        lambda last: last.verdicts[0].standing == "unreliable", lambda: center.report(False, epoch=1, probation=True)
    )
    assert center.bench.call(None, srv.TakeBack, "/center/take_back", robot="r1").success
    assert center.until(lambda last: last.verdicts[0].standing != "unreliable").verdicts[0].epoch == 2
    center.stop()
