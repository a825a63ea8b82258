"""When a robot gives up a landmark, and when it tries again."""

import numpy as np
import pytest

from robust_sensing_ros.agents.navigation.navigator import Navigator
from robust_sensing_ros.agents.navigation.teammates import Teammates
from robust_sensing_ros.estimation.evidence import EvidenceFilter

HERE = (10, 10)


@pytest.fixture
def mission(yard):
    return yard(1, defaults={"sensor": {"max_range": 8}}).mission


@pytest.fixture
def given_up(mission):
    """What a robot that never moves has given up, after a review at each of these seconds."""
    navigator = Navigator(mission, "r1", mission.search_grid(), Teammates(mission, "r1"), np.random.default_rng(0))
    evidence = EvidenceFilter(mission.robots["r1"].sensor, dimensions=2, limit=10)

    def review(state, seconds=(0,)):
        for time in seconds:
            navigator.review(float(time), np.array([*HERE, 0.0]), 0.0, state, evidence, driving=True)
        return navigator.given_up

    return review


def test_a_landmark_that_is_out_of_range_of_the_whole_area_is_given_up(mission, state_of, given_up):
    assert given_up(state_of(mission, {"inside": (20, 10), "outside": (26, 10), "far": (40, 10)})) == ("far",)


def test_a_landmark_is_kept_while_its_estimate_is_too_vague_to_rule_it_out(mission, state_of, given_up):
    assert given_up(state_of(mission, {"far": (40, 10)}, level=0.001)) == ()


def test_a_witness_leaves_a_landmark_that_lacks_only_other_witnesses(mission, state_of, given_up):
    state = state_of(
        mission,
        {"seen": (12, 10), "unseen": (14, 10)},
        level=2.0,
        witnesses_needed=np.array([1, 1]),
        own_witness=np.array([True, False]),
    )
    assert given_up(state) == ("seen",)


def test_a_landmark_is_given_up_when_waiting_at_it_brings_nothing(mission, state_of, given_up):
    state = state_of(mission, {"hidden": HERE})
    assert given_up(state, range(20)) == ()
    assert given_up(state, range(20, 30)) == ("hidden",)


def test_a_landmark_is_given_up_when_the_robot_cannot_get_there(mission, state_of, given_up):
    state = state_of(mission, {"blocked": (15, 10)})
    assert given_up(state, range(60)) == ()
    assert given_up(state, range(60, 100)) == ("blocked",)


@pytest.mark.parametrize(("place", "basis"), [((14, 10), (0,)), (HERE, (1,))], ids=["moved", "evidence withdrawn"])
def test_a_landmark_that_failed_is_tried_again_after_a_change(mission, state_of, given_up, place, basis):
    assert given_up(state_of(mission, {"hidden": HERE}), range(30)) == ("hidden",)
    assert given_up(state_of(mission, {"hidden": place}, basis=basis), [30]) == ()
