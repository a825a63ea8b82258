"""The projections over several moves, against a general solver."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from robust_sensing_ros.agents.navigation.move_shaping import TUNING, problem_along, shape_moves
from robust_sensing_ros.estimation.evidence import EvidenceFilter
from robust_sensing_ros.evaluation.trial import run_trial


def posed(yard, state_of, level):
    mission = yard(1).mission
    robot = mission.robots["r1"]
    state = state_of(mission, {"left": (13, 13), "right": (16, 4)}, level)
    own = EvidenceFilter(robot.sensor, 2, 10)
    return problem_along(robot, 0.0, 10 + 10j, 8 + 0j, 6, state, np.arange(2), state.information, own), state.targets


def test_moves_bend_towards_a_landmark_that_the_routes_leave_short_nearly_as_the_optimum_does(yard, state_of):
    problem, targets = posed(yard, state_of, level=0.3)

    def value(aside):
        shifts = np.column_stack([np.zeros(6), np.cumsum(aside)])
        levels = np.minimum(np.linalg.eigvalsh(problem.information(shifts))[:, 0], problem.targets)
        return 2 * (levels / targets).sum() - np.hypot(1, aside).sum()

    bounds = [(-TUNING.deviation, TUNING.deviation)] * 6
    best = minimize(lambda a: -value(a), np.zeros(6), bounds=bounds, constraints={"type": "eq", "fun": np.sum}).x
    aside = shape_moves(problem, 1 + 0j, 2 / targets, np.random.default_rng(0))
    assert aside[0] > 0 and aside.sum() == pytest.approx(0, abs=1e-9)
    assert value(aside) - value(0 * best) > 0.8 * (value(best) - value(0 * best)) > 0


def test_moves_stay_straight_when_the_routes_do_enough(yard, state_of):
    problem, targets = posed(yard, state_of, level=3.0)
    assert not shape_moves(problem, 1 + 0j, 2 / targets, np.random.default_rng(0)).any()


@pytest.mark.parametrize("moves", [0, 6])
def test_a_mission_completes_with_and_without_shaping(yard, moves):
    file = yard(2, planner={"lmi_moves": moves})
    assert file.mission.fingerprint == replace(file.mission, lmi_moves=1).fingerprint
    assert run_trial(file.mission, file.scenario, settle=False).complete
