"""The short way to an agreed mean."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import check_choice, check_count
from ..arrays import Floats, Ints
from .bounds import sufficient_penalty
from .costs import Cost, table
from .network import Links, Network, node_numbers, slowest_mode
from .penalised import minimise_tv
from .self_healing import Gains
from .smooth import heal

_SHORTEST_STEP = 0.02  # the least alpha, however slowly the network mixes


def agree(
    values: ArrayLike,
    edges: Iterable[Any],
    method: str = "self_healing",
    rounds: int = 4000,
    loss: float = 0.0,
    seed: int | None = 0,
    stubborn: Iterable[int] | None = (),
    penalty: float | None = None,
    *,
    delay: int = 0,
) -> Floats:
    """Each node's estimate of the mean of `values`, (n,) or (n, d), in the same shape, after so many rounds.

    edges: pairs of nodes that hear each other.
    method: average, which loss biases; self_healing, which is exact through loss; or tv_admm and tv_subgradient,
        which also bound the pull of each stubborn neighbour by `penalty`.
    loss, delay, seed: as in `Network`.
    stubborn: nodes that keep their own value, whatever they hear.
    penalty: lambda, in the units of `values`, for the total-variation methods. By default it is just enough for the
        nodes that are not stubborn to agree exactly.
    """
    check_choice("method", method, ("average", "self_healing", "tv_admm", "tv_subgradient"))
    check_count("rounds", rounds, 0)
    given = table(values, "values")
    network = Network(len(given), edges, loss=loss, delay=delay, seed=seed)
    fixed = node_numbers(() if stubborn is None else stubborn, len(given), "stubborn")
    honest = np.delete(given, fixed, axis=0)
    origin = np.median(honest, axis=0) if len(honest) else 0.0  # so that large coordinates cost no precision
    own = given - origin
    if method == "average":
        x = _average(own, Links(network, own.shape[1]), rounds, fixed)
    elif method == "self_healing":
        x = heal(Cost.mean(own), network, own, rounds, _gains(network), stubborn=fixed if len(fixed) else None)
    else:
        if penalty is None:
            penalty = 1.1 * sufficient_penalty(own, network._edges[~np.isin(network._edges, fixed).any(axis=1)])
        x = minimise_tv(Cost.mean(own), network, rounds, penalty, method.removeprefix("tv_"), stubborn=fixed)
    x = x + origin
    x[fixed] = given[fixed]
    return x.reshape(np.shape(values))


def _gains(network: Network) -> Gains:
    """The nodes' gains, with the step that damps the slowest mode critically if that is shorter than theirs."""
    usual = Gains()
    slowest = slowest_mode(network.laplacian())
    return Gains(alpha=float(np.clip(2 * np.sqrt(usual.zeta * usual.eta * slowest), _SHORTEST_STEP, usual.alpha)))


def _average(x: Floats, links: Links, rounds: int, stubborn: Ints) -> Floats:
    weights = np.where(np.isin(links.receivers, stubborn), 0.0, links.weights)
    for now in range(rounds):
        fresh = links.exchange(now, links.at_senders(x))
        x = x + links.total(np.where(fresh, weights, 0.0)[:, None] * (links.held - links.at_receivers(x)))
    return x
