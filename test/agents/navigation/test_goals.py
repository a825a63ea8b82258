"""Driving by goals, against the simulator's model of Nav2 at its default tolerances."""

import numpy as np

from robust_sensing_ros.agents.navigation.goal_pacing import GoalPacer
from robust_sensing_ros.evaluation.trial import run_trial
from robust_sensing_ros.model.mission import GoalTolerance

CAMERA = {"rate": 2.5, "max_range": 5, "fov_deg": 70, "range_sigma": [0.02, 0.04], "cross_sigma": [0.01, 0.015]}


def test_a_goal_goes_out_once_a_second_and_sooner_when_the_last_is_reached_or_too_far():
    def is_sent(time, goal, place):
        pacer = GoalPacer(GoalTolerance(0.25, 0.25))
        assert pacer.offer(0.0, np.array([2.0, 0, 0]), np.zeros(3))
        return pacer.offer(time, np.array([goal, 0, 0]), np.array([place, 0, 0]))

    assert [is_sent(0.6, 2.5, 0.5), is_sent(1.0, 2.5, 0.5)] == [False, True]
    assert [is_sent(5.0, 2.1, 0.5), is_sent(10.0, 2.1, 0.5)] == [False, True]
    assert [is_sent(0.4, 2.1, 1.8), is_sent(0.4, 1.0, 0.5), is_sent(0.2, 1.0, 0.5)] == [True, True, False]


def test_a_mission_by_goals_takes_little_longer_than_by_velocities(yard):
    times = []
    for command in ("Twist", "goal"):
        robot = {"drive": "differential", "max_speed": 0.5, "sensor": CAMERA, "ros": {"command": {"type": command}}}
        file = yard(2, area=[[5, 5], [19, 5], [19, 15], [5, 15]], accuracy={"radius": 0.1}, defaults=robot)
        trial = run_trial(file.mission, file.scenario, settle=False)
        assert trial.complete and set(trial.map.ids) == set(trial.truth)
        times.append(trial.map.mission_time)
    assert times[1] <= 1.4 * times[0], times
