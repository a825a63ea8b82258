import numpy as np
import pytest
from replication.problems import LATTICE, ring

from robust_sensing_ros.consensus.network import Links, Network


def test_the_papers_lattice():
    network = Network(7, LATTICE, directed=True)
    assert network.laplacian() == pytest.approx(Network(7, LATTICE, directed=True, weights=0.25).laplacian())
    assert network.mixing_norm() == pytest.approx(0.562, abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("directed", [False, True])
def test_default_weights_meet_assumptions_3_and_4(seed, directed):
    network = Network(12, ring(12) + np.random.default_rng(seed).integers(12, size=(15, 2)).tolist(), directed=directed)
    assert network.laplacian().sum(axis=0) == pytest.approx(0, abs=1e-12)
    assert network.mixing_norm() < 1


def test_messages_are_lost_and_late_as_asked_and_an_older_one_never_replaces_a_newer():
    lossy, late = Links(Network(5, ring(5), loss=0.3), 1), Links(Network(5, ring(5), delay=3), 1)
    arrived, held = [], []
    for now in range(500):
        arrived.append(lossy.exchange(now, np.zeros((10, 1))))
        late.exchange(now, np.full((10, 1), now))
        held.append(late.held[:, 0].copy())
    assert np.mean(arrived) == pytest.approx(0.7, abs=0.02)
    assert (np.diff(held, axis=0) >= 0).all() and (late.held[:, 0] == late.sent_in).all()
    assert set((np.arange(500)[:, None] - held).ravel()) == {0, 1, 2, 3}
