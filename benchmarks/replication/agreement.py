"""The self-healing paper's Figures 3 and 5, and the total-variation paper's Table I and Figure 2."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from robust_sensing_ros import consensus

from . import report
from .problems import LATTICE, chips, classifier, complete, ring, stubborn_values

PAPER_SHAPE = consensus.Gains(zeta=1.0, eta=0.5, delta=0.5)


def errors(run, target, *arguments, **options):
    """The largest error in each round of a run, which ends early if it diverges."""
    found = []
    try:
        with np.errstate(over="ignore"):
            run(*arguments, watch=lambda _, x: found.append(np.abs(x - target).max()), **options)
    except FloatingPointError:
        found.append(np.inf)
    return np.array(found)


def best_rate(mixing_norm, shape=None):
    try:
        return consensus.tune((1, 10), mixing_norm, shape).rate
    except ValueError:
        return np.nan


def classifier_runs(data, seed, loss, rounds, names=None):
    """The error in each round, for each method on the paper's lattice."""
    cost, best = classifier(*data, np.random.default_rng(seed))
    network = consensus.Network(7, LATTICE, directed=True, loss=loss, seed=seed)
    step = 2 / sum(cost.curvature)
    runs = {
        "default": (cost, "self_healing", None),
        "Algorithm 2, eta 0.1": (cost, "published", replace(PAPER_SHAPE, alpha=step, eta=0.1)),
        "Algorithm 2, eta 0.5": (cost, "published", replace(PAPER_SHAPE, alpha=step)),
    }
    if names is None or "SVL" in names:
        tuned = consensus.tune(cost.curvature, network.mixing_norm()).gains
        runs["SVL"] = (replace(cost, start=np.zeros((7, 28))), "svl", tuned)
    return {
        name: errors(consensus.minimise_smooth, best, own, network, rounds, method, gains=gains)
        for name, (own, method, gains) in runs.items()
        if names is None or name in names
    }


def self_healing(options):
    figure, (left, right) = report.panels(2)
    norms = np.round(np.r_[0.1:0.91:0.1, 0.45, 0.55, 0.97], 2)
    rates = {norm: (best_rate(norm, PAPER_SHAPE), best_rate(norm)) for norm in np.sort(norms)}
    left.plot(list(rates), list(rates.values()), "o-", markersize=3, label=["the paper's shape", "tuned (as SVL)"])
    left.plot(grid := np.linspace(0, 1), np.maximum(9 / 11, grid), "k:", label="lower bound")
    left.set(title=r"Certified rate at $\kappa$ = 10", xlabel=r"$\sigma$", ylabel="rate")
    left.legend()
    shown = (0.1, 0.3, 0.5, 0.7, 0.9)
    lines = [
        [name, *(f"{rates[norm][column]:.3f}".replace("nan", "none") for norm in shown)]
        for column, name in enumerate(("The paper's shape", "Tuned"))
    ]
    report.table("Certified rates at kappa = 10", ["sigma", *shown], lines)

    if folder := os.environ.get("ROBUST_SENSING_DATA"):
        data, count, rounds = chips(Path(folder)), max(options.trials // 100, 1), 3000
        lossy = [classifier_runs(data, options.seed + run, 0.3, rounds) for run in range(count)]
        lines = []
        for (name, lossless), colour in zip(
            classifier_runs(data, options.seed, 0.0, rounds).items(), "0123", strict=True
        ):
            right.semilogy(lossless, f"C{colour}:")
            right.semilogy(lossy[0][name], f"C{colour}", label=name)
            reached = [np.flatnonzero(run[name] > 1e-9)[-1] + 2 for run in lossy if run[name][-1] <= 1e-9]
            span = f"{min(reached)} to {max(reached)}" if reached else "-"
            lines.append(
                [name, f"{len(reached)} of {count}", span, f"{np.median([run[name][-1] for run in lossy]):.0e}"]
            )
        header = ["Method", "Runs that reach 1e-9", "Rounds", f"Median error after {rounds}"]
        report.table("Chip classifier at 30 % loss", header, lines)
        right.set(title="Classifier at 30 % loss (dotted: none)", xlabel="round", ylabel="largest error")
        right.set(ylim=(1e-12, 1e4), xlim=(0, 2000))
        right.legend(fontsize=8, loc="upper right", ncols=2)
    else:
        print("\nThe chip classifier is left out: set ROBUST_SENSING_DATA to the folder that holds chip_data.txt.")
        right.set_visible(False)
    report.save(figure, options.out / "self_healing.png")


def long_run(options):
    values, lines = options.rng.normal([500_000, 5_400_000], 1000, (10, 2)), []
    for rounds in (500, 4000, 1000 * options.trials):
        found = consensus.agree(values, ring(10), "self_healing", rounds, loss=0.3, seed=options.seed)
        lines.append([f"{rounds:,}", f"{np.abs(found - values.mean(axis=0)).max():.1e}"])
    report.table("A 10-ring at 30 % loss, on UTM coordinates 1 km apart", ["Rounds", "Largest error (m)"], lines)


def total_variation(options):
    lies, edges = {0: 0.09, -10: 0.09, -1e9: 0.09, 10: 0.17, 1e9: 0.17}, complete(100)
    lines = [["Printed", *lies.values()]]
    for method, loss in [
        ("tv_admm", 0),
        ("tv_admm", 0.3),
        ("tv_subgradient", 0),
        ("tv_subgradient", 0.3),
        ("average", 0),
    ]:
        lines.append([f"{method}, {100 * loss:.0f} % loss"])
        for lie in lies:
            found = consensus.agree(
                stubborn_values(options.rng, lie), edges, method, 1500, loss, options.seed, [0], 0.04
            )
            lines[-1].append(f"{found[1:].mean():.3g} ± {np.abs(found[1:] - found[1:].mean()).max():.0e}")
    report.table("Total variation, Table I", ["The stubborn node says", *(f"{lie:g}" for lie in lies)], lines)

    figure, (left, right) = report.panels(2)
    values = stubborn_values(options.rng, 1e9)
    for method, colour in (("admm", "C0"), ("subgradient", "C1")):
        for loss, style in ((0.0, ":"), (0.3, "-")):
            track, network = [values[1:]], consensus.Network(100, edges, loss=loss, seed=options.seed)
            keep = lambda _, x, track=track: track.append(x[1:, 0])  # noqa: E731
            consensus.minimise_tv(consensus.Cost.mean(values), network, 400, 0.04, method, stubborn=[0], watch=keep)
            right.semilogy(
                np.abs(np.array(track) - 0.17).max(axis=1), colour + style, label=f"{method}, loss {loss:.0%}"
            )
            if method == "admm" and loss:
                left.plot(track[:21], color=colour, linewidth=0.4)
    left.axhline(0.13, color="black", linestyle=":", label="honest mean")
    left.set(
        title="99 honest nodes, against one that says 1e9", xlabel="round of ADMM at 30 % loss", xticks=range(0, 21, 5)
    )
    right.set(title="Largest distance from Theorem 3's 0.17", xlabel="round", ylim=(1e-12, 10))
    left.legend()
    right.legend(fontsize=8)
    report.save(figure, options.out / "total_variation.png")
