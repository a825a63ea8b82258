import numpy as np
import pytest

from robust_sensing_ros.arrays import inverse, quadratic
from robust_sensing_ros.estimation.evidence import EvidenceFilter, PlacedSightings
from robust_sensing_ros.estimation.recent import MOST_LANDMARKS, RecentSightings
from robust_sensing_ros.estimation.sensor import Sensor


def watched(looks, correlation=0.0, rate=1.0):
    """The recent estimate after these looks (n, k, d), each with a variance of 0.01."""
    sensor, (count, d) = Sensor((0.1,), (0.1,), correlation=correlation, rate=rate), np.shape(looks)[1:]
    evidence, ids = EvidenceFilter(sensor, d, count), tuple(map(str, range(count)))
    recent = RecentSightings(sensor, evidence)
    for number, points in enumerate(np.array(looks, dtype=float)):
        look = PlacedSightings(points, 0 * points, np.tile(0.01 * np.eye(d), (count, 1, 1)), np.zeros((count, d, d)))
        evidence.add(ids, look)
        recent.add(number / rate, ids, look)
    return lambda later=0.0: recent.estimate((len(looks) - 1) / rate + later)


@pytest.mark.parametrize("rate", [0.1, 1.0, 30.0])
def test_it_is_the_mean_of_the_last_five_whatever_came_before_and_whatever_the_gate_refused(rate):
    last = 9 + np.random.default_rng(0).normal(0, 0.1, (5, 2, 3))
    _, positions, error = watched([*np.ones((20, 2, 3)), *last], rate=rate)()
    np.testing.assert_allclose(positions, last.mean(axis=0))
    np.testing.assert_allclose(error.covariance, [0.002 * np.eye(3)] * 2, atol=1e-15)


@pytest.mark.parametrize("misread", [(0,), (4,), (1, 3), (3, 4)])
def test_misread_markers_are_outvoted(misread):
    _, positions, _ = watched([[[50.0, 0.0] if k in misread else [2.0, 1.0]] for k in range(5)])()
    np.testing.assert_allclose(positions, [[2, 1]])


def test_a_landmark_needs_three_recent_sightings():
    assert len(watched(np.ones((2, 1, 2)))()[0]) == 0
    estimate = watched(np.ones((9, 1, 2)))
    assert [len(estimate(later)[0]) for later in (2, 3, 9)] == [1, 0, 0]


def test_of_too_many_landmarks_it_takes_the_nearest():
    places = np.column_stack([np.arange(100.0, 0, -1), np.zeros(100)])
    assert watched([places] * 3)()[0].tolist() == list(range(100 - MOST_LANDMARKS, 100))


@pytest.mark.parametrize("correlation", [0.0, 0.4])
def test_its_covariance_is_true_of_errors_that_repeat(correlation):
    rng, chi_squares = np.random.default_rng(1), []
    for _ in range(20):
        lasting, fresh = rng.normal(0, 0.1, (50, 2)), rng.normal(0, 0.1, (5, 50, 2))
        _, positions, error = watched(5 + correlation**0.5 * lasting + (1 - correlation) ** 0.5 * fresh, correlation)()
        chi_squares.append(quadratic(inverse(error.covariance), positions - 5))
    assert np.mean(chi_squares) == pytest.approx(2, abs=0.2)
