import numpy as np
import pytest
from robust_sensing_ros.fusion.verdicts import judge

from robust_sensing_ros.arrays import apply, inverse, quadratic, transpose
from robust_sensing_ros.fusion.blocks import Blocks, leave_one_out
from robust_sensing_ros.fusion.landmarks import estimate, huber


def team_blocks(rng, robots=4, landmarks=40, d=2, offsets=None, noise=1.0):
    """Every landmark is at zero. Each robot knows its own share of them a hundred times better than the others do."""
    robot, landmark = np.divmod(np.arange(robots * landmarks), landmarks)
    factors = (
        rng.standard_normal((len(robot), d, d + 4)) * np.where(landmark % robots == robot, 0.02, 0.2)[:, None, None]
    )
    positions = noise * apply(factors, rng.standard_normal((len(robot), d + 4)))
    for faulty, offset in (offsets or {}).items():
        positions[robot == faulty] += offset
    return Blocks(robot, landmark, positions, np.linalg.inv(factors @ transpose(factors)), landmarks)


@pytest.mark.parametrize("d", [2, 3])
def test_block_huber_agrees_with_cvxpy(d):
    cp = pytest.importorskip("cvxpy")
    blocks = team_blocks(np.random.default_rng(d), landmarks=5, d=d, offsets={1: 2.0})
    x, outliers = cp.Variable((5, d)), cp.Variable((len(blocks), d))
    whiten = transpose(np.linalg.cholesky(blocks.information))
    residuals = [whiten[b] @ (blocks.positions[b] - x[k]) - outliers[b] for b, k in enumerate(blocks.landmark)]
    cost = cp.sum_squares(cp.hstack(residuals)) / 2 + 2.5 * cp.sum(cp.norm(outliers, axis=1))
    cp.Problem(cp.Minimize(cost)).solve(solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    np.testing.assert_allclose(huber(blocks, 2.5)[1], x.value, atol=1e-4)


@pytest.mark.parametrize("d", [2, 3])
def test_leave_one_out_residuals_are_chi_square(d):
    assert leave_one_out(team_blocks(np.random.default_rng(0), landmarks=3000, d=d)).chi_square.mean() == pytest.approx(
        d, 0.04
    )


@pytest.mark.parametrize("offset", [1.0, 3.0, 1e6])
def test_the_faulty_robot_is_named_despite_its_leverage(offset):
    for seed in range(20):
        judgement = judge(team_blocks(np.random.default_rng(seed), offsets={seed % 4: offset}))
        assert (judgement.named, judgement.disputed) == ([seed % 4], [])


def test_two_faults_in_five_are_both_named():
    for seed in range(20):
        judgement = judge(team_blocks(np.random.default_rng(seed), 5, offsets={0: [2, 0], 3: [0, -3]}))
        assert sorted(judgement.named) == [0, 3]


@pytest.mark.parametrize("noise", [1.0, 1.5, 2.0])
def test_a_healthy_team_is_not_accused_and_its_ellipses_hold_even_if_the_model_is_too_hopeful(noise):
    inside = []
    for seed in range(100):
        blocks = team_blocks(np.random.default_rng(seed), noise=noise)
        judgement, fit = judge(blocks), estimate(blocks, blocks)
        assert (judgement.named, judgement.disputed) == ([], [])
        inside.append(quadratic(inverse(fit.covariances), fit.positions) < 5.991)
    assert np.mean(inside) == pytest.approx(0.95, abs=0.015)


def test_an_excess_that_robots_share_in_part_does_not_average_out():
    rng, robots, count, correlation = np.random.default_rng(0), 8, 2000, 0.3
    robot, landmark = np.divmod(np.arange(robots * count), count)
    shared = np.sqrt(2 * correlation) * rng.standard_normal((count, 2))[landmark]
    positions = shared + np.sqrt(1 + 2 * (1 - correlation)) * rng.standard_normal((len(robot), 2))
    blocks = Blocks(robot, landmark, positions, np.tile(np.eye(2), (len(robot), 1, 1)), count)
    told, untold = (estimate(blocks, blocks, correlation=share) for share in (correlation, 0.0))
    assert (quadratic(inverse(untold.covariances), untold.positions) < 5.991).mean() < 0.7
    assert (quadratic(inverse(told.covariances), told.positions) < 5.991).mean() > 0.85


def test_two_robots_that_disagree_are_not_told_apart():
    judgement = judge(team_blocks(np.random.default_rng(0), robots=2, offsets={1: 3.0}))
    assert (judgement.named, judgement.disputed) == ([], [0, 1])


def test_a_misread_marker_condemns_nobody_and_is_outvoted_even_when_it_is_the_strongest():
    blocks = team_blocks(np.random.default_rng(0))
    blocks.positions[0] += 8.0
    fit = estimate(blocks, blocks)
    assert not judge(blocks).named
    assert np.flatnonzero(~fit.used).tolist() == [0]
    assert not fit.disputed.any()
    assert quadratic(inverse(fit.covariances), fit.positions)[0] < 14


def test_a_few_gross_errors_in_a_small_map_are_not_taken_for_a_bad_sensor_model():
    for seed in range(20):
        blocks = team_blocks(np.random.default_rng(seed), robots=3, landmarks=10)
        blocks.positions[:2] += 8.0
        fit = estimate(blocks, blocks)
        assert fit.variance_factor == 1 and not fit.disputed.any()


def test_a_block_that_scatters_counts_for_less_but_no_excess_is_added_twice():
    alone = team_blocks(np.random.default_rng(0), robots=1, landmarks=2)
    fit = estimate(alone, alone, misfit=np.array([1.0, 9.0]))
    np.testing.assert_allclose(fit.covariances, inverse(alone.information) * [[[1]], [[9]]])
    hopeful = team_blocks(np.random.default_rng(0), landmarks=2000, noise=2.0)
    fit = estimate(hopeful, hopeful, misfit=np.full(len(hopeful), 4.0))
    assert (quadratic(inverse(fit.covariances), fit.positions) < 5.991).mean() == pytest.approx(0.95, abs=0.015)


def test_two_witnesses_that_agree_leave_no_error_of_a_third_in_dispute():
    errors, count = np.linspace(0, 20, 100), 1000
    robot, landmark = np.divmod(np.arange(3 * count), count)
    positions = np.zeros((3 * count, 2))
    positions[: len(errors), 0] = errors
    blocks = Blocks(robot, landmark, positions, np.tile(np.eye(2), (3 * count, 1, 1)), count)
    fit = estimate(blocks, blocks)
    assert not fit.disputed.any() and fit.used[count:].all() and not fit.used[50:100].any()


def test_a_conflict_of_two_witnesses_widens_the_ellipse_to_hold_both():
    blocks = team_blocks(np.random.default_rng(0), robots=2)
    blocks.positions[0] += 8.0
    fit = estimate(blocks, blocks)
    assert np.flatnonzero(fit.disputed).tolist() == [0]
    sides = blocks.positions[blocks.landmark == 0] - fit.positions[0]
    assert (quadratic(inverse(fit.covariances[0]), sides) < 5.991).all()
