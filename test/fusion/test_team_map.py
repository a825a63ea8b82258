import numpy as np
import pytest

from robust_sensing_ros.arrays import apply, transpose
from robust_sensing_ros.fusion.blocks import Blocks
from robust_sensing_ros.fusion.landmarks import huber


def team_blocks(rng, robots=4, landmarks=40, d=2, offsets=None):
    """Every landmark is at zero. Each robot knows its own share of them a hundred times better than the others do."""
    robot, landmark = np.divmod(np.arange(robots * landmarks), landmarks)
    factors = (
        rng.standard_normal((len(robot), d, d + 4)) * np.where(landmark % robots == robot, 0.02, 0.2)[:, None, None]
    )
    positions = apply(factors, rng.standard_normal((len(robot), d + 4)))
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
