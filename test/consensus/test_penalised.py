import itertools

import cvxpy as cp
import numpy as np
import pytest
from replication import reference
from replication.problems import complete, ring

from robust_sensing_ros import consensus
from robust_sensing_ros.consensus import Cost, Network

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def graph(rng):
    return ring(9) + [(a, b) for a, b in complete(9) if 1 < b - a < 8 and rng.random() < 0.25]


def costs(name, values, rng):
    """The cost, and the same for cvxpy."""
    if name == "mean":
        return Cost.mean(values), lambda x: cp.sum_squares(x - values) / 2
    if name == "median":
        return Cost.median(values), lambda x: cp.sum(cp.norm(x - values, axis=1))
    roots = 3 * np.eye(values.shape[1]) + 0.7 * rng.normal(size=(*values.shape, values.shape[1]))
    own = Cost.quadratic(values, roots.transpose(0, 2, 1) @ roots)
    return own, lambda x: sum(cp.sum_squares(root @ (x[k] - values[k])) for k, root in enumerate(roots)) / 2


@pytest.mark.parametrize("name", ["mean", "median", "quadratic"])
@pytest.mark.parametrize("width", [1, 2, 3])
@pytest.mark.parametrize(("method", "rounds", "tolerance"), [("admm", 1000, 1e-4), ("subgradient", 1500, 0.05)])
def test_the_minimiser_agrees_with_cvxpy(name, width, method, rounds, tolerance):
    rng = np.random.default_rng(width)
    values, edges = rng.normal(size=(9, width)), graph(rng)
    own, theirs = costs(name, values, rng)
    expected = reference.solved(*reference.total_variation(theirs, values.shape, edges, 0.37))
    found = consensus.minimise_tv(own, Network(9, edges, loss=0.3, delay=width - 1), rounds, 0.37, method)
    assert found == pytest.approx(expected, abs=tolerance)


def test_a_large_penalty_gives_the_median():
    values = [0, 1, 2, 3, 4, 5, 100]
    assert consensus.minimise_tv(Cost.median(values), Network(7, complete(7)), 500, 2.0) == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize("lie", [(0.1, 0.2), (1e9, -3e9)])
def test_theorem_3_for_vectors(lie):
    honest = np.random.default_rng(0).normal(size=(8, 2))
    penalty = 1.2 * consensus.critical_penalty(honest, complete(8))
    cost, network = Cost.mean(np.r_[[lie, lie], honest]), Network(10, complete(10), loss=0.3)
    found = consensus.minimise_tv(cost, network, 500, penalty, stubborn=[0, 1])
    assert np.abs(found[2:] - consensus.stubborn_consensus(honest.mean(axis=0), lie, penalty, 2)).max() < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_the_dual_norm_is_the_best_cut_of_proposition_4(seed):
    rng = np.random.default_rng(seed)
    edges, vector = graph(rng), rng.normal(size=9)
    vector -= vector.mean()
    sides = np.array(list(itertools.product((0, 1), repeat=9))[1:-1])
    best = (sides @ vector / np.abs(np.diff(sides[:, edges])).sum(axis=(1, 2))).max()
    assert consensus.dual_norm(vector, edges) == pytest.approx(best)
    assert consensus.dual_norm(np.outer(vector, [0.6, 0.8]), edges) == pytest.approx(best)


@pytest.mark.parametrize("width", [1, 3])
def test_consensus_is_exact_from_the_critical_penalty_and_not_below(width):
    rng = np.random.default_rng(0)
    values, edges = rng.normal(size=(9, width)) + 5e6, graph(rng)
    critical = consensus.critical_penalty(values, edges)
    below, above = (consensus.agree(values, edges, "tv_admm", 600, penalty=share * critical) for share in (0.98, 1.02))
    assert np.abs(above - values.mean(axis=0)).max() < 1e-6 < 1e-3 < np.abs(below - values.mean(axis=0)).max()


def test_limits_of_the_critical_penalty():
    assert consensus.critical_penalty([0.1, 0.1, 0.1], ring(3)) == 0
    assert consensus.critical_penalty([1, 2, 9], [(0, 1)]) == np.inf
    with pytest.raises(ValueError, match="undirected"):
        consensus.minimise_tv(Cost.mean([1, 2, 3]), Network(3, ring(3), directed=True), 1, 1.0)
