import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from replication.agreement import PAPER_SHAPE, errors
from replication.problems import LATTICE

from robust_sensing_ros import consensus


@pytest.mark.parametrize(
    ("shape", "norm", "rate"),
    [(PAPER_SHAPE, 0.3, 0.818), (PAPER_SHAPE, 0.5, 0.928), (None, 0.5, 0.835), (None, 0.9, 0.973)],
)
def test_tuned_rates(shape, norm, rate):
    tuned = consensus.tune((3, 30), norm, shape)
    assert tuned.rate == pytest.approx(rate, abs=0.002)
    assert consensus.certified_rate(tuned.gains, (3, 30), norm) == pytest.approx(tuned.rate, abs=0.001)


def test_what_is_unproved_gets_no_rate():
    assert consensus.certified_rate(consensus.Gains(0.18, 1, 0.5, 0.5), (1, 10), 0.62) is None
    assert consensus.certified_rate(consensus.Gains(0.21), (1, 10), 0.1) is None
    with pytest.raises(ValueError, match="no step has a certificate"):
        consensus.tune((1, 10), 0.7, PAPER_SHAPE)


@pytest.mark.parametrize("method", ["self_healing", "svl"])
def test_a_run_is_as_fast_as_certified(method):
    network, rng = consensus.Network(7, LATTICE, directed=True), np.random.default_rng(0)
    gains, rate = consensus.tune((1, 10), network.mixing_norm())
    curvatures = np.c_[np.ones(7), np.full(7, 10), rng.choice([1, 10], (7, 6))]
    cost = consensus.Cost(rng.normal(size=(7, 8)), lambda x: curvatures * x)
    found = errors(consensus.minimise_smooth, 0, cost, network, 120, method, gains=gains)
    assert (found[-1] / found[-61]) ** (1 / 60) == pytest.approx(rate, abs=0.005)


def test_the_library_imports_nothing_heavy():
    heavy = {"cvxpy", "rclpy", "matplotlib", "scipy.optimize", "scipy.stats"}
    code = f"import sys; from robust_sensing_ros import consensus, fusion, planning; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parents[2], text=True) == "set()\n"
