import numpy as np
import pytest
from replication.sensing import recovery_rate

from robust_sensing_ros import fusion


def test_lemma_1_for_generic_blocks_is_a_count_of_rows():
    blocks = np.random.default_rng(0).normal(size=(8, 2, 7))
    assert [fusion.identifiable(blocks, s) for s in range(9)] == [(2 * s - 8) * 2 >= 7 for s in range(9)]


def test_lemma_1_finds_a_subset_that_is_blind():
    blocks = np.random.default_rng(0).normal(size=(8, 2, 7))
    blocks[:4, :, 0] = 0
    assert not fusion.identifiable(blocks, 6) and fusion.identifiable(blocks, 7)


def test_lemma_1_refuses_an_endless_search():
    with pytest.raises(ValueError, match="too many"):
        fusion.identifiable(np.ones((100, 1, 1)), 75)


def test_theorem_2():
    bound = fusion.recovery_bound(40, 20, 8, 7)  # gamma = 1/4 and beta = 7/8, so c_0 = 1/8
    assert bound == pytest.approx((0.75, 1 - np.exp(-5), 0.0))
    assert recovery_rate(np.random.default_rng(0), (40, 20, 8), 7, 10) == 1
    assert fusion.recovery_bound(40, 20, 8, 6).weak == 0
    assert fusion.recovery_bound(400, 200, 8, 7).strong == pytest.approx(1 - np.exp(-50 + 7 * np.log(np.e * 8 / 7)))
