import numpy as np
import pytest
from replication.problems import complete, ring, stubborn_values

from robust_sensing_ros import consensus

METHODS = ["average", "self_healing", "tv_admm", "tv_subgradient"]
VALUES = np.random.default_rng(0).normal(size=(10, 2))
GRAPHS = {"ring": ring(10), "path": ring(10)[1:], "star": [(0, k) for k in range(1, 10)], "complete": complete(10)}


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("method", ["self_healing", "tv_admm"])
@pytest.mark.parametrize(("loss", "delay"), [(0.3, 0), (0.6, 3)])
def test_the_mean_is_exact_through_loss_and_delay(graph, method, loss, delay):
    found = consensus.agree(VALUES, GRAPHS[graph], method, 700, loss, delay=delay)
    assert np.abs(found - VALUES.mean(axis=0)).max() < 1e-6


def test_plain_averaging_is_exact_only_without_loss():
    clean, lossy = (consensus.agree(VALUES, ring(10), "average", 500, loss) for loss in (0, 0.3))
    assert np.abs(clean - VALUES.mean(axis=0)).max() < 1e-9
    assert np.abs(lossy - VALUES.mean(axis=0)).max() > 1e-3


def test_rounding_does_not_grow_with_the_rounds():
    # So far apart that a state left to grow would have lost 1e-6 by the end.
    values = VALUES * 3e6 + 5e6
    assert np.abs(consensus.agree(values, ring(10), rounds=20_000, loss=0.3) - values.mean(axis=0)).max() < 1e-7


@pytest.mark.parametrize("loss", [0, 0.3])
@pytest.mark.parametrize(("lie", "printed"), [(0, 0.09), (-1e9, 0.09), (1e9, 0.17)])
def test_table_1_of_total_variation(loss, lie, printed):
    found = consensus.agree(
        stubborn_values(np.random.default_rng(0), lie), complete(100), "tv_admm", 200, loss, 0, [0], 0.04
    )
    assert found[0] == lie and found[1:] == pytest.approx(printed, abs=1e-6)
    assert consensus.stubborn_consensus(0.13, lie, 0.04) == pytest.approx(printed)


@pytest.mark.parametrize("method", METHODS)
def test_only_total_variation_withstands_a_liar(method):
    values = np.r_[[[1e9, -1e9]], VALUES[1:]]
    error = np.abs(consensus.agree(values, complete(10), method, 500, 0.3, stubborn=[0])[1:] - VALUES[1:].mean(axis=0))
    assert error.max() < 0.5 if method.startswith("tv") else error.min() > 1e8


@pytest.mark.parametrize("method", METHODS)
def test_each_part_of_a_split_network_has_its_own_mean(method):
    found = consensus.agree([1, 3, 10, 20, 7], np.array([(0, 1), (1, 0), (2, 3), (4, 4)]), method, 600)
    assert found == pytest.approx([2, 2, 15, 15, 7], abs=0.05)
    assert consensus.agree([[5.0]], [], method, 3).tolist() == [[5.0]]


@pytest.mark.parametrize("method", METHODS)
def test_a_seed_repeats_a_run_and_the_values_are_left_alone(method):
    values = VALUES.copy()
    first, again, other = (consensus.agree(values, ring(10), method, 10, 0.3, seed, [2]) for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).any() and (values == VALUES).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"values": [1, np.nan, 3]}, r"values\[1\] is NaN"),
        ({"values": []}, "values has shape"),
        ({"values": np.ones((3, 2, 2))}, "values has shape"),
        ({"edges": [(0, 3)]}, "edges names node 3"),
        ({"edges": [(0, -1)]}, "edges names node -1"),
        ({"edges": [(0, 1.5)]}, "whole node numbers"),
        ({"edges": [(0, 1, 2)]}, "pairs"),
        ({"edges": [(0, 1), (2,)]}, "pairs"),
        ({"stubborn": [7]}, "stubborn names node 7"),
        ({"loss": 30}, "loss is 30"),
        ({"rounds": -1}, "rounds is -1"),
        ({"method": "gossip"}, "must be one of"),
        ({"method": "tv_admm", "penalty": -1}, "penalty is -1"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        consensus.agree(**{"values": [1, 2, 3], "edges": ring(3)} | changes)
