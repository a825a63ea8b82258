"""The launch files under real `ros2 launch`."""

import pytest

pytest.importorskip("launch_ros", reason="the launch files were not run: the ROS wheels have no launch_ros")

LAUNCH = ("ros2", "launch", "robust_sensing_ros")


def test_the_simulation_ends_when_the_mission_does(start, small_mission, out, summary):
    job = start(*LAUNCH, "sim.launch.py", f"mission:={small_mission()}", f"out:={out}", "speed:=50", "backend:=builtin")
    job.finish(0)
    assert summary()["complete"]
    assert "process has died" not in job.output


def test_a_robot_and_the_center_start_apart(domain, start, small_mission, out, summary):
    mission = f"mission:={small_mission()}"
    robot = start(*LAUNCH, "robot.launch.py", mission, "robot:=no")
    center = start(*LAUNCH, "fusion_center.launch.py", mission, f"out:={out}")
    center.until_it_says("the mission is running")
    robot.until_it_says("the pose input is silent")
    for job in (robot, center):
        job.press_ctrl_c()
        job.finish(0)
        assert "process has died" not in job.output
    assert summary()["certified"]


def test_an_unknown_robot_fails_the_launch(domain, start, small_mission):
    job = start(*LAUNCH, "robot.launch.py", f"mission:={small_mission()}", "robot:=r11")
    job.finish(1)
    assert "Did you mean 'r1'" in job.output
