"""Whole missions in the simulator, when nothing is faulty."""

from dataclasses import replace

import numpy as np
import pytest

from robust_sensing_ros.evaluation.trial import run_trial
from robust_sensing_ros.model.messages import Evidence


@pytest.mark.parametrize("method", ["self_healing", "tv_admm", "average"])
def test_missions_complete_with_true_ellipses_and_no_accusation(yard, method):
    file = yard(consensus={"method": method}, simulation={"landmarks": {"random": 60}})
    trials = [run_trial(file.mission, replace(file.scenario, seed=seed), settle=False) for seed in range(4)]
    assert all(trial.complete and len(trial.map.ids) == 60 and not trial.accused for trial in trials)
    assert np.mean([trial.inside() for trial in trials]) == pytest.approx(0.95, abs=0.04)


@pytest.mark.parametrize(("method", "dimensions"), [("self_healing", 2), ("self_healing", 3), ("average", 2)])
def test_the_settled_belief_is_the_centralised_information_filters(yard, method, dimensions):
    file = yard(consensus={"method": method}, dimensions=dimensions, accuracy={"radius": 1.0})
    last = {}

    def keep_evidence(_, said):
        last.update({each.sender.name: each for each in said if isinstance(each, Evidence)})

    trial = run_trial(file.mission, file.scenario, keep_evidence)
    information = sum(each.information for each in last.values())
    vectors = sum(each.information @ each.positions[..., None] for each in last.values())
    assert trial.complete
    # The center's map also allows for the sensors' errors, so it is the same only within its ellipses.
    apart = trial.map.positions - np.linalg.solve(information, vectors)[..., 0]
    assert np.einsum("li,lij,lj->l", apart, np.linalg.inv(trial.map.covariances), apart).mean() < 1
    for estimate in trial.beliefs.values():
        assert estimate.ids == last["r1"].ids
        np.testing.assert_allclose(estimate.positions, np.linalg.solve(information, vectors)[..., 0], atol=1e-6, rtol=0)
    for belief in trial.beliefs.values():
        assert belief.settled
        assert (np.linalg.norm(belief.information - information, axis=(1, 2)) < 1e-6 * information[:, 0, 0]).all()


def test_the_same_seed_gives_the_same_map_and_another_seed_another(yard):
    file = yard(simulation={"time_limit": 8, "links": {"loss": 0.3, "delay": [0, 0.5]}})
    first, again, other = (run_trial(file.mission, replace(file.scenario, seed=seed)) for seed in (5, 5, 6))
    assert first.map.positions.tobytes() == again.map.positions.tobytes() != other.map.positions.tobytes()
    assert first.beliefs["r2"].positions.tobytes() == again.beliefs["r2"].positions.tobytes()
