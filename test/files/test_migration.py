import numpy as np
import pytest

from robust_sensing_ros.files.migration import FORMAT, migrated


@pytest.mark.parametrize(("epoch", "probation"), [(0, False), (1, True), (2, False), (5, True)])
def test_an_odd_epoch_of_format_1_becomes_a_probation(epoch, probation):
    assert migrated({"epoch": np.array(epoch), "ids": np.array(["a"])}, 1)["probation"] == probation
    assert migrated({"case.r1.epoch": np.array(epoch)}, 1)["case.r1.probation"] == probation


def test_the_present_format_is_left_alone():
    assert migrated({"epoch": np.array(1)}, FORMAT).keys() == {"epoch"}


def test_a_state_that_is_not_of_its_format_is_refused():
    with pytest.raises(ValueError, match="format 1"):
        migrated({"epoch": np.array(1)}, 1)
