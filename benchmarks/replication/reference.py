"""Each problem as its paper states it, in cvxpy: the independent solver."""

import cvxpy as cp
import numpy as np


def solved(problem, variable=None):
    """The variable's optimal value, or the problem's. Clarabel's default tolerances leave errors of 1e-3 in x."""
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return problem.value if variable is None else variable.value


def sum_of_norms(a_blocks, b_blocks):
    x = cp.Variable(a_blocks[0].shape[1])
    return cp.Problem(cp.Minimize(sum(cp.norm(b - a @ x) for a, b in zip(a_blocks, b_blocks, strict=True)))), x


def huber(a, b, threshold):
    """(P3) for equal blocks, a (k, m, n) and b (k, m)."""
    x, u = cp.Variable(a.shape[2]), cp.Variable(b.shape)
    misfit = b.ravel() - a.reshape(b.size, -1) @ x - cp.vec(u, order="C")
    return cp.Problem(cp.Minimize(cp.sum_squares(misfit) / 2 + threshold * cp.sum(cp.norm(u, axis=1)))), x


def total_variation(cost, shape, edges, penalty):
    """Equation (8), where `cost` maps the variable (n, d) to the sum of the nodes' costs."""
    x, (first, second) = cp.Variable(shape), np.transpose(edges)
    return cp.Problem(cp.Minimize(cost(x) + penalty * cp.sum(cp.norm(x[first] - x[second], axis=1)))), x


def one_step(problem, cones=False):
    """The planning problem. With `cones`, each 2 x 2 LMI is the second-order cone that it equals, which is quicker."""
    count, robots, axes, d, _ = problem.slopes.shape
    moves, levels = cp.Variable((robots, axes)), cp.Variable(count)
    flat, slopes = cp.vec(moves, order="C"), problem.slopes.reshape(count, robots * axes, d, d)
    limits = [levels <= problem.targets, cp.norm(moves, axis=1) <= problem.reach]
    if cones:
        a, b, c = (problem.base[:, i, j] + slopes[:, :, i, j] @ flat for i, j in ((0, 0), (0, 1), (1, 1)))
        limits.append(cp.SOC((a + c) / 2 - levels, cp.vstack([(a - c) / 2, b])))
    else:
        for k in range(count):
            change = cp.reshape(flat @ slopes[k].reshape(-1, d * d), (d, d), order="C")
            limits.append(problem.base[k] + change >> levels[k] * np.eye(d))
    return cp.Problem(cp.Maximize(cp.sum(levels)), limits), moves
