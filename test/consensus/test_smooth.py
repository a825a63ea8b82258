import numpy as np
import pytest
from replication.agreement import classifier_runs
from replication.problems import LATTICE, chips, ring

from robust_sensing_ros import consensus
from robust_sensing_ros.consensus import Cost, Gains, Network

VALUES = np.random.default_rng(0).normal(size=(7, 2))
LOPSIDED = [*ring(7), (0, 3), (0, 5), (2, 4), (4, 1)]


def check_classifier(data):
    runs = classifier_runs(data, 0, 0.3, 800, ("Algorithm 2, eta 0.1", "SVL"))
    assert runs["Algorithm 2, eta 0.1"][-1] < 1e-9
    assert runs["SVL"].min() > 1e-3


def test_the_chip_classifier_heals_where_svl_stalls(outside_data):
    check_classifier(chips(outside_data))


def test_so_does_a_classifier_of_random_points():
    points = np.random.default_rng(0).uniform(-1, 1, (118, 2))
    check_classifier((points, np.sign(0.7 - np.linalg.norm(points, axis=1))))


@pytest.mark.parametrize("method", ["self_healing", "published"])
def test_without_loss_both_forms_are_algorithm_1(method):
    network, gains = Network(7, LATTICE, directed=True), Gains(0.4, 1.0, 0.5, 0.5)
    w1, w2 = VALUES, 0 * VALUES
    for _ in range(40):
        v = network.laplacian() @ (0.5 * w1 + 0.5 * w2)
        x = w1 - v
        w1, w2 = w1 - 0.4 * (x - VALUES) - v, w1 + w2 - v
    assert consensus.minimise_smooth(Cost.mean(VALUES), network, 40, method, gains=gains) == pytest.approx(x, abs=1e-13)


@pytest.mark.parametrize(
    ("method", "faults"), [("svl", {}), ("published", {"loss": 0.3}), ("self_healing", {"loss": 0.3, "delay": 3})]
)
def test_quadratics_on_an_unbalanced_directed_graph(method, faults):
    information = np.eye(2) + 0.4 * np.random.default_rng(1).random((7, 1, 1))
    best = np.linalg.solve(information.sum(axis=0), np.einsum("nij,nj->i", information, VALUES))
    network = Network(7, LOPSIDED, directed=True, **faults)
    assert (
        np.abs(consensus.minimise_smooth(Cost.quadratic(VALUES, information), network, 1500, method) - best).max()
        < 1e-7
    )


@pytest.mark.parametrize("directed", [False, True])
def test_a_node_that_leaves_is_forgotten_and_counts_again_on_its_return(directed):
    network, seen = Network(7, LOPSIDED, directed=directed, loss=0.2, silent={3: range(100, 1500)}), {}
    consensus.minimise_smooth(Cost.mean(VALUES), network, 3500, forget=20, watch=seen.__setitem__)
    assert np.abs(np.delete(seen[1500], 3, axis=0) - np.delete(VALUES, 3, axis=0).mean(axis=0)).max() < 1e-6
    assert np.abs(seen[3500] - VALUES.mean(axis=0)).max() < 1e-6


def test_divergence_and_unfit_costs_are_errors():
    network = Network(7, ring(7))
    with pytest.raises(FloatingPointError, match="diverged"):
        consensus.minimise_smooth(Cost.mean(VALUES), network, 1000, gains=Gains(alpha=5))
    for cost, message in [
        (Cost(VALUES), "needs the cost's gradient"),
        (Cost(VALUES, lambda x: x[0]), "gives shape"),
        (Cost.mean(VALUES[1:]), "6 rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            consensus.minimise_smooth(cost, network, 1)
    with pytest.raises(ValueError, match="curvature"):
        Cost(VALUES, curvature=(1, 0))
    with pytest.raises(ValueError, match=r"information\[0\] is not"):
        Cost.quadratic(VALUES, -np.ones((7, 2, 2)))
