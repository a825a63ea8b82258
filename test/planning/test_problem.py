import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))

from replication import reference
from replication.problems import SENSOR, planning_problem, ring, share_of_gain

from robust_sensing_ros import planning


def team(dimensions=2, landmarks=30):
    return planning_problem(np.random.default_rng(0), landmarks, dimensions, side=80 if dimensions == 2 else 40)


@pytest.mark.parametrize(("dimensions", "axes"), [(2, 2), (3, 3), (3, 2)])
def test_the_problem_is_the_information_to_first_order(dimensions, axes):
    estimates, information, positions = team(dimensions)
    plan = planning.plan(estimates, information, positions[:, :axes], SENSOR, 9.0, exchanges=1)
    moves = 1e-3 * np.random.default_rng(1).normal(size=(4, axes))
    places = np.pad(positions[:, :axes] + moves, ((0, 0), (0, dimensions - axes)))
    exact = (information + np.linalg.inv(SENSOR.covariance(plan.estimates[0] - places[:, None]))).sum(axis=0)
    assert np.abs(plan.problem.information(moves) - exact).max() < 0.01 * np.abs(plan.problem.base - exact).max()


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize(("method", "exchanges"), [("batched", 60), ("published", 3000)])
def test_both_planners_reach_clarabels_gain_while_the_filter_converges(dimensions, method, exchanges):
    estimates, information, positions = team(dimensions)
    information[1:, :10] = 0  # so that three robots start without these landmarks
    targets = np.linspace(5, 15, 30)
    plan = planning.plan(
        estimates, information, positions, SENSOR, targets, method=method, edges=ring(4), exchanges=exchanges, loss=0.3
    )
    pooled = np.linalg.solve(information.sum(axis=0), (information @ estimates[..., None]).sum(axis=0))[..., 0]
    assert np.abs(plan.estimates - pooled).max() < 1e-6
    assert np.linalg.norm(plan.moves, axis=1).max() <= 1 + 1e-9
    best = reference.one_step(plan.problem)[0].solve(solver="CLARABEL")
    assert 0.99 <= share_of_gain(plan.problem, best, plan.moves) <= 1.001


def test_a_robot_heads_for_the_landmark_that_is_short_of_its_own_target():
    evidence = [[[10, 0], [-10, 0]]], [[np.eye(2), np.eye(2)]], [[0, 0]]
    for targets, expected in (([9, 0.5], 0.5), ([0.5, 9], -0.5)):
        assert planning.plan(*evidence, SENSOR, targets, 0.5).moves[0] == pytest.approx([expected, 0], abs=1e-6)
    assert not planning.plan(*evidence, replace(SENSOR, max_range=5), 9).moves.any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"positions": np.zeros((3, 2))}, "positions has shape"),
        ({"estimates": np.full((4, 30, 2), np.nan)}, "is NaN"),
        ({"information": np.zeros((4, 30, 2, 2))}, "does not locate landmark 0"),
        ({"information": -np.ones((4, 30, 2, 2))}, "positive semidefinite"),
        ({"targets": [1, 2]}, "targets must be"),
        ({"reach": 0}, "reach must be"),
        ({"sensors": [SENSOR]}, "1 sensors for 4 robots"),
        ({"method": "best"}, "must be one of"),
    ],
)
def test_bad_input_is_named(changes, message):
    given = dict(zip(("estimates", "information", "positions"), team(), strict=True), sensors=SENSOR, targets=9)
    with pytest.raises(ValueError, match=message):
        planning.plan(**given | changes)
