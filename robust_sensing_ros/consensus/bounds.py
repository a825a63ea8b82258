"""What total variation guarantees: the penalty for exact consensus, and the most that liars can do."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import check_count, check_positive, finite
from ..arrays import Floats, Ints, clip_length, lengths
from ..fusion import solve
from .costs import table
from .network import Network, components


def dual_norm(vector: ArrayLike, edges: Iterable[Any]) -> float:
    """The dual of the total-variation norm, equation (6): the least capacity at which the edges can carry `vector`.

    `vector` is (n,) or (n, d). The norm is infinite unless it sums to zero on each connected part of the graph.
    """
    supply = table(vector, "vector")
    pairs = Network(len(supply), edges)._edges
    groups = components(len(supply), *np.r_[pairs, pairs[:, ::-1]].T)
    size = float(np.abs(supply).max())
    centred = supply - _group_means(supply, groups)
    if np.abs(supply - centred).max() > 1e-7 * size:
        return np.inf
    if not centred.any():
        return 0.0
    return size * (
        _by_flows(centred[:, 0] / size, pairs) if supply.shape[1] == 1 else _by_cuts(centred / size, pairs, groups)
    )


def _by_flows(supply: Floats, pairs: Ints) -> float:
    """One over the largest multiple of `supply` that flows of at most 1 can carry: a linear programme."""
    from scipy.optimize import linprog  # slow to import, and no ROS node needs it
    from scipy.sparse import hstack

    count = len(pairs)
    balance = hstack([_incidence(len(supply), pairs).T, -supply[:, None]])
    bounds = [(-1, 1)] * count + [(0, None)]
    return -1 / linprog(np.r_[np.zeros(count), -1], A_eq=balance, b_eq=np.zeros(len(supply)), bounds=bounds).fun


def _by_cuts(supply: Floats, pairs: Ints, groups: Ints) -> float:
    """One over the least total variation of an x with <x, supply> = 1, equation (5): a sum of norms."""
    free = np.delete(np.arange(len(supply)), np.unique(groups, return_index=True)[1])  # one node a part stays at zero
    differences = np.kron(_incidence(len(supply), pairs).toarray()[:, free], np.eye(supply.shape[1]))
    normal = supply[free].ravel()
    plane = np.linalg.qr(normal[:, None], mode="complete")[0][:, 1:]
    blocks = (differences @ plane).reshape(len(pairs), supply.shape[1], -1)
    offsets = (differences @ normal / (normal @ normal)).reshape(len(pairs), -1)
    return 1 / float(solve(blocks, offsets, "sum_of_norms").residuals.sum())


def critical_penalty(values: ArrayLike, edges: Iterable[Any]) -> float:
    """Proposition 5: the smallest penalty at which every node ends at the mean of `values`, (n,) or (n, d)."""
    own = table(values, "values")
    own = own - own[0]
    return dual_norm(own - own.mean(axis=0), edges)


def sufficient_penalty(values: Floats, pairs: Ints) -> float:
    """A penalty at which each connected part agrees on its mean: the largest of the least-squares flows."""
    if not len(pairs):
        return 0.0
    groups = components(len(values), *np.r_[pairs, pairs[:, ::-1]].T)
    incidence = _incidence(len(values), pairs)
    laplacian = (incidence.T @ incidence).toarray() + (groups[:, None] == groups)
    return float(lengths(incidence @ np.linalg.solve(laplacian, values - _group_means(values, groups))).max())


def stubborn_consensus(honest_mean: ArrayLike, lie: ArrayLike, penalty: float, liars: int = 1) -> Floats:
    """Theorem 3: where the honest nodes end, which is at most `penalty * liars` from their mean.

    It holds if every liar tells `lie` to every honest node, and `penalty` is at least their `critical_penalty`.
    """
    check_positive("penalty", penalty)
    check_count("liars", liars, 0)
    mean = finite(honest_mean, "honest_mean")
    offset = finite(lie, "lie") - mean
    return mean + clip_length(np.atleast_1d(offset), penalty * liars).reshape(offset.shape)


def _incidence(nodes: int, pairs: Ints) -> Any:
    from scipy.sparse import csr_matrix

    rows = np.arange(len(pairs)).repeat(2)
    return csr_matrix((np.tile([-1.0, 1.0], len(pairs)), (rows, pairs.ravel())), shape=(len(pairs), nodes))


def _group_means(values: Floats, groups: Ints) -> Floats:
    sums = np.stack([np.bincount(groups, column) for column in values.T], axis=1)
    return (sums / np.bincount(groups)[:, None])[groups]
