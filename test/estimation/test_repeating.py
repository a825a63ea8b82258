import numpy as np
import pytest

from robust_sensing_ros.arrays import apply, inverse, quadratic, smallest_eigenvalue, trace, transpose
from robust_sensing_ros.estimation.repeating import fuse, sighting_error


def random_covariances(rng, count, d):
    factors = rng.standard_normal((count, d, d + 1)) * 10 ** rng.uniform(-1.5, 1.5, (count, 1, 1))
    return factors @ transpose(factors)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("correlation", [0.0, 0.4, 0.95])
def test_like_sightings_give_the_textbook_information(d, correlation):
    covariances = random_covariances(np.random.default_rng(0), 5, d)
    estimate = sighting = sighting_error(covariances, correlation)
    for count in range(2, 30):
        _, estimate = fuse(estimate, sighting)
        np.testing.assert_allclose(
            estimate.covariance, covariances * (1 + (count - 1) * correlation) / count, rtol=1e-7
        )


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("correlation", [0.0, 0.3, 0.9])
@pytest.mark.parametrize("with_pose", [False, True])
def test_a_sighting_never_lowers_the_information_in_any_direction(d, correlation, with_pose):
    rng = np.random.default_rng(1)

    def sighting():
        pose = random_covariances(rng, 300, d) / 10 if with_pose else None
        return sighting_error(random_covariances(rng, 300, d), correlation, pose)

    estimate = sighting()
    for _ in range(30):
        _, after = fuse(estimate, sighting())
        assert (smallest_eigenvalue(estimate.covariance - after.covariance) > -1e-9 * trace(estimate.covariance)).all()
        estimate = after


def test_the_covariance_is_that_of_errors_drawn_from_the_model():
    rng, count, correlation = np.random.default_rng(2), 20_000, 0.5
    lasting = rng.standard_normal((count, 4))
    estimate = error = None
    for covariance in random_covariances(rng, 12, 2):
        sighting = sighting_error(covariance[None], correlation)
        drawn = apply(sighting.loading, lasting) + rng.multivariate_normal(
            [0, 0], (1 - correlation) * covariance, count
        )
        if estimate is None:
            estimate, error = sighting, drawn
        else:
            gain, estimate = fuse(estimate, sighting)
            error = error + apply(gain, drawn - error)
    assert quadratic(inverse(estimate.covariance), error).mean() == pytest.approx(2.0, abs=0.05)
