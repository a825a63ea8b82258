import numpy as np
import pytest

from robust_sensing_ros.files.migration import FORMAT, migrated


@pytest.mark.parametrize(("epoch", "probation"), [(0, False), (1, True), (2, False), (5, True)])
def test_an_odd_epoch_of_format_1_becomes_a_probation(epoch, probation):
    evidence = {"ids": np.array(["a"]), "positions": np.ones((1, 2)), "covariances": np.eye(2)[None]}
    planner = migrated({"epoch": np.array(epoch), **evidence}, 1)
    assert planner["probation"] == probation
    assert planner["views.landmark"].tolist() == ([] if probation else [0])
    center = migrated({"case.r1.epoch": np.array(epoch), "mission_time": np.array(5.0)}, 1)
    assert center["case.r1.probation"] == probation


def test_the_present_format_is_left_alone():
    assert migrated({"epoch": np.array(1)}, FORMAT).keys() == {"epoch"}


def test_a_state_that_is_not_of_its_format_is_refused():
    with pytest.raises(ValueError, match="format 1"):
        migrated({"epoch": np.array(1)}, 1)
