import cvxpy as cp
import numpy as np
import pytest
import statsmodels.api as sm
from replication import reference
from replication.problems import decibels, sensing
from replication.sensing import TABLE_ONE, TABLE_TWO, labels_one, labels_two, scores
from scipy.linalg import block_diag, toeplitz

from robust_sensing_ros import fusion

METHODS = ["sum_of_norms", "reweighted_norms", "huber", "reweighted_huber", "gnc"]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:Solution may be inaccurate")


def problem(seed=0, reliable=13, sigma=0.05, shape=(6, 4, 16)):
    return sensing(np.random.default_rng(seed), shape, reliable, sigma)


def unequal(seed, sigma):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=rng.integers(1, 12))
    a = [rng.normal(size=(rows, len(x))) for rows in rng.integers(1, 2 + seed % 6, 20)]
    return a, [each @ x + rng.normal(0, 3 if rng.random() < 0.3 else sigma, len(each)) for each in a]


@pytest.mark.parametrize("seed", range(12))
def test_p1_agrees_with_cvxpy(seed):
    a, b = unequal(seed, 0.1 * (seed % 5))
    assert fusion.solve(a, b, "sum_of_norms").x == pytest.approx(
        reference.solved(*reference.sum_of_norms(a, b)), abs=1e-4
    )


@pytest.mark.parametrize("solver", ["auto", "block_descent"])
@pytest.mark.parametrize(
    ("shape", "ratio"), [((20, 4, 16), 10), ((20, 4, 16), 50), ((5, 1, 40), 25), ((60, 6, 24), 20)]
)
def test_p3_agrees_with_cvxpy(shape, ratio, solver):
    sigma = decibels(ratio)
    a, b, _ = problem(1, 3 * shape[2] // 4, sigma, shape)
    expected = reference.solved(*reference.huber(a, b, 1.34 * sigma * np.sqrt(shape[1])))
    assert fusion.solve(a, b, "huber", sigma, solver=solver).x == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_p3_is_stationary_for_unequal_blocks_at_any_noise(seed):
    sigma = 10.0 ** -(seed % 7)
    a, b = unequal(seed, sigma)
    fit = fusion.solve(a, b, sigma=sigma)
    residuals = [data - block @ fit.x for block, data in zip(a, b, strict=True)]
    excess = np.array([np.linalg.norm(each) / (1.34 * sigma * np.sqrt(len(each))) for each in residuals])
    assert (
        np.abs(sum(r @ block / max(e, 1) for r, block, e in zip(residuals, a, excess, strict=True))).max()
        < 1e-4 * sigma
    )
    assert (fit.reliable == (excess <= 1)).all()


@pytest.mark.parametrize(("sigma", "offset", "lie"), [(0.3, 0, 0), (1e-3, 0, 0), (0.01, 5e6, 0), (0.01, 0, 1e12)])
def test_a_large_problem_is_stationary_too(sigma, offset, lie):
    a, b, _ = problem(0, 150, sigma, (80, 8, 200))
    b = b + a.sum(axis=2) * offset
    b[-1] += lie
    residuals = b - a @ fusion.solve(a, b, sigma=sigma).x
    weights = np.minimum(1.34 * sigma * np.sqrt(8) / np.linalg.norm(residuals, axis=1), 1)
    assert np.abs(np.einsum("k,km,kmn->n", weights, residuals, a)).max() < 1e-5 * sigma * b.size


def test_p3_with_single_rows_is_hubers_regression():
    a, b, _ = problem(2, 48, 0.2, (4, 1, 60))
    model = sm.RLM(b.ravel(), a[:, 0], M=sm.robust.norms.HuberT(1.34)).fit(tol=1e-12, conv="coefs", maxiter=500)
    assert fusion.solve(a[:, 0], b.ravel(), sigma=model.scale).x == pytest.approx(model.params, abs=1e-6)


def test_p4_is_the_papers_at_the_noise_of_its_table():
    sigma = decibels(5)
    a, b, _ = problem(3, 12, sigma)
    b[12:] *= 3
    first = fusion.solve(a, b, "huber", sigma, 1.0)
    weights = 1 / (np.maximum(first.residuals - 1, 0) + 1e-4)
    x, u = cp.Variable(6), cp.Variable(b.shape)
    misfit = cp.sum_squares(b.ravel() - a.reshape(-1, 6) @ x - cp.vec(u, order="C")) / 2
    expected = reference.solved(cp.Problem(cp.Minimize(misfit + weights @ cp.norm(u, axis=1))), x)
    assert fusion.solve(a, b, "reweighted_huber", sigma, 1.0).x == pytest.approx(expected, abs=1e-5)


def test_a_column_of_each_table():
    one = scores(labels_one, np.random.default_rng(0), 12, 40)
    two = scores(labels_two, np.random.default_rng(0), 20, 30)
    assert all(one[name] == pytest.approx(TABLE_ONE[name][2], abs=4) for name in ("LS", "P1", "P2"))
    assert all(two[name] == pytest.approx(printed[1], abs=5) for name, printed in TABLE_TWO.items())
    assert two["gnc"] > TABLE_TWO["P4"][1]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_units_do_not_matter(method, known, scale):
    a, b, _ = problem()
    plain, scaled = (fusion.solve(a, b * each, method, 0.05 * each if known else None) for each in (1, scale))
    assert scaled.x / scale == pytest.approx(plain.x, abs=1e-6)
    assert (scaled.reliable == plain.reliable).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("offset", "lie"), [(0, 1e12), (5e6, 3), (0, 1e100)])
def test_neither_a_wild_sensor_nor_a_far_origin_matters(method, offset, lie):
    a, b, x = problem(reliable=16)
    b = b + a.sum(axis=2) * offset
    b[5] += lie
    fit = fusion.solve(a, b, method, 0.05)
    assert fit.x == pytest.approx(x + offset, abs=0.04)
    assert not fit.reliable[5] and fit.reliable.sum() >= 12


@pytest.mark.parametrize("method", ["sum_of_norms", "reweighted_norms", "reweighted_huber", "gnc"])
@pytest.mark.parametrize("offset", [0, 5e6])
@pytest.mark.parametrize("reliable", [12, 16])
def test_exact_data_need_no_sigma(method, offset, reliable):
    a, b, x = problem(4, reliable, 0.0)
    fit = fusion.solve(a.tolist(), (b + a.sum(axis=2) * offset).tolist(), method)
    assert fit.x == pytest.approx(x + offset, abs=1e-6)
    assert (fit.reliable == (np.arange(16) < reliable)).all()


@pytest.mark.parametrize("method", METHODS)
def test_all_zero_and_square_problems_are_solved(method):
    assert not fusion.solve(problem()[0], np.zeros((16, 4)), method).x.any()
    assert fusion.solve([[[2, 0]], [[0, 4]]], [[2], [2]], method, 0.1).x == pytest.approx([1, 0.5])


def test_rounded_data_count_as_exact():
    a, b, _ = problem(4, 12, 0.0)
    assert (fusion.solve(a, b.round(6), "sum_of_norms").reliable == (np.arange(16) < 12)).all()


@pytest.mark.parametrize(("shape", "reliable"), [((20, 4, 16), 16), ((20, 4, 16), 12), ((3, 1, 100), 70)])
def test_sigma_is_estimated_through_outliers(shape, reliable):
    found = [fusion.solve(*problem(seed, reliable, 0.02, shape)[:2]).sigma for seed in range(15)]
    assert np.median(found) == pytest.approx(0.02, rel=0.12)
    assert min(found) > 0.01 and max(found) < 0.04


@pytest.mark.parametrize("method", METHODS)
def test_an_ill_conditioned_basis_changes_nothing(method):
    a, b, _ = problem()
    basis = np.vander(np.linspace(10, 11, 6))
    fit, plain = fusion.solve(a @ basis, b, method, 0.05), fusion.solve(a, b, method, 0.05)
    assert fit.residuals == pytest.approx(plain.residuals, abs=1e-3)
    assert basis @ fit.x == pytest.approx(plain.x, abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_covariance_for_each_sensor_undoes_its_colouring(method):
    a, b, _ = problem()
    roots = np.random.default_rng(1).normal(size=(16, 4, 4)) + 3 * np.eye(4)
    covariance = 0.05**2 * roots @ roots.transpose(0, 2, 1)
    fit = fusion.solve(roots @ a, np.einsum("kij,kj->ki", roots, b), method, covariance=covariance)
    plain = fusion.solve(a, b, method, 0.05)
    assert fit.x == pytest.approx(plain.x, abs=1e-6)
    assert (fit.reliable == plain.reliable).all()


@pytest.mark.parametrize("method", ["huber", "reweighted_huber"])
@pytest.mark.parametrize("lie", [0, 1e9])
def test_a_joint_covariance_without_correlation_is_the_same_as_one_each(method, lie):
    a, b, _ = problem()
    b[0] += lie
    each = [toeplitz(0.5 ** np.arange(4)) * (1 + sensor) * 1e-3 for sensor in range(16)]
    joint, apart = (fusion.solve(a, b, method, covariance=given) for given in (block_diag(*each), each))
    assert joint.x == pytest.approx(apart.x, abs=1e-6)
    assert (joint.reliable == apart.reliable).all()


def test_correlated_noise_agrees_with_cvxpy():
    covariance = 0.01 * toeplitz(0.9 ** np.arange(64))
    a, b, _ = sensing(np.random.default_rng(0), (6, 4, 16), 12, 1.0, noise_root=np.linalg.cholesky(covariance))
    precision, x, u = np.linalg.inv(covariance), cp.Variable(6), cp.Variable(64)
    parts = [slice(start, start + 4) for start in range(0, 64, 4)]
    sizes = cp.hstack([cp.norm(np.linalg.cholesky(precision[part, part]).T @ u[part]) for part in parts])
    misfit = cp.sum_squares(np.linalg.cholesky(precision).T @ (b.ravel() - a.reshape(64, 6) @ x - u)) / 2
    expected = reference.solved(cp.Problem(cp.Minimize(misfit + 2.68 * cp.sum(sizes))), x)
    fit = fusion.solve(a, b, covariance=covariance)
    assert fit.x == pytest.approx(expected, abs=1e-5)
    assert (fit.reliable == (sizes.value < 1e-5)).all()


@pytest.mark.parametrize("covariance", [None, toeplitz(0.5 ** np.arange(64))])
def test_the_path_starts_with_no_outlier_and_matches_cold_starts(covariance):
    a, b, _ = problem()
    fits = fusion.path(a, b, covariance=covariance)
    assert fits[0].reliable.all() and not fits[1].reliable.all()
    for fit in fits[::7]:
        assert fit.x == pytest.approx(
            fusion.solve(a, b, threshold=fit.thresholds[0], covariance=covariance).x, abs=1e-6
        )


def test_warm_starts_save_iterations():
    a, b, _ = problem()
    fits = fusion.path(a, b)
    cold = [fusion.solve(a, b, threshold=fit.thresholds[0]) for fit in fits]
    assert sum(fit.iterations for fit in fits) < 0.8 * sum(fit.iterations for fit in cold)


def test_the_threshold_can_follow_from_the_number_of_outliers():
    a, b, _ = problem()
    assert [(~fusion.solve(a, b, outliers=count).reliable).sum() for count in range(8)] == list(range(8))
    assert fusion.solve(a, b, outliers=3).reliable[:13].all()
    with pytest.raises(ValueError, match="no threshold names exactly 2"):
        fusion.solve(*problem(reliable=16, sigma=0.0)[:2], outliers=2)


@pytest.mark.parametrize("method", METHODS)
def test_a_run_that_did_not_converge_says_so(method):
    with pytest.warns(RuntimeWarning, match="did not converge"):
        assert not fusion.solve(*problem()[:2], method, 0.05, max_iterations=1).converged


@pytest.mark.parametrize("shape", [(6, 4, 16), (80, 8, 200), (20, 2, 5)])
@pytest.mark.parametrize("factor", [0, 3])
def test_a_rank_deficient_problem_says_so(shape, factor):
    a, b, _ = problem(0, 4, shape=shape)
    a[..., 0] = factor * a[..., 1]
    with pytest.raises(np.linalg.LinAlgError, match="rank-deficient"):
        fusion.solve(a, b)


EYE, PAIR = [[1, 0], [0, 1]], [1, 2]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"b_blocks": [PAIR, [1, np.nan], PAIR]}, r"b_blocks\[1\]\[1\] is NaN"),
        ({"b_blocks": [PAIR, [1, 1e200], PAIR]}, "below 1e150"),
        ({"A_blocks": [EYE, EYE, [[np.inf, 0], [0, 1]]]}, r"A_blocks\[2\]\[0\]\[0\] is inf"),
        ({"b_blocks": [PAIR, [1], [1, 2, 3]]}, r"b_blocks\[1\] has shape \(1,\), but A_blocks\[1\] has 2 rows"),
        ({"A_blocks": [EYE, [[1], [2]], EYE]}, "has 2 columns"),
        ({"A_blocks": [EYE, [[1], [2, 3]], EYE]}, "one shape"),
        ({"b_blocks": [PAIR, [1j, 2], PAIR]}, "real numbers"),
        ({"b_blocks": [PAIR, PAIR]}, "3 of A and 2 of b"),
        ({"A_blocks": [], "b_blocks": []}, "0 of A"),
        ({"A_blocks": None}, "must each be a list"),
        ({"A_blocks": [EYE], "b_blocks": [PAIR]}, "nothing to estimate sigma from"),
        ({"method": "ransac"}, "must be one of"),
        ({"sigma": 0}, "sigma is 0"),
        ({"threshold": np.nan}, "threshold is nan"),
        ({"covariance": [EYE, EYE]}, "each of 3 sensors"),
        ({"covariance": [EYE, EYE, [[1, 2], [2, 1]]]}, r"covariance\[2\] is not symmetric and positive definite"),
        ({"covariance": np.eye(6), "method": "gnc"}, "correlated across sensors"),
        ({"outliers": 3}, "only 3 sensors"),
        ({"outliers": 1, "threshold": 1}, "no threshold"),
        ({"solver": "block_descent", "method": "gnc"}, "block_descent solves"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        fusion.solve(**{"A_blocks": [EYE] * 3, "b_blocks": [PAIR] * 3} | changes)
