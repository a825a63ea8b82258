"""Kekatos and Giannakis: Tables I and II, and Figures 2 and 3."""

from collections import defaultdict

import numpy as np
from scipy.linalg import toeplitz

from robust_sensing_ros import fusion
from robust_sensing_ros.fusion.huber import minimise_correlated
from robust_sensing_ros.fusion.system import stack

from . import report
from .problems import decibels, sensing

SMALL, MEDIUM = (20, 4, 16), (80, 8, 32)
TABLE_ONE = {
    "LS": (50.0, 37.5, 25.0, 12.5, 100.0),
    "l1": (51.4, 46.3, 94.6, 100.0, 100.0),
    "P1": (53.5, 67.4, 99.6, 100.0, 100.0),
    "P2": (81.5, 99.3, 100.0, 100.0, 100.0),
}
TABLE_TWO = {
    "scalar Huber": (53.2, 43.9, 36.0, 27.9, 20.1),
    "P1": (50.1, 37.6, 25.1, 12.6, 0.1),
    "P2": (55.0, 44.1, 31.8, 18.5, 5.3),
    "P3": (68.7, 73.9, 79.6, 83.5, 84.4),
    "P4": (72.6, 82.8, 90.7, 96.1, 99.1),
}


def rows(a, b):
    """Every measurement as a sensor of its own."""
    return a.reshape(b.size, 1, -1), b.reshape(-1, 1)


def least_squares(a, b):
    return np.linalg.lstsq(a.reshape(b.size, -1), b.ravel(), rcond=None)[0]


def labels_one(rng, reliable):
    a, b, _ = sensing(rng, SMALL, reliable)
    plain = {"LS": least_squares(a, b), "l1": fusion.solve(*rows(a, b), "sum_of_norms").x}
    return {name: np.abs(b - a @ x).max(axis=1) <= 1e-4 for name, x in plain.items()} | {
        "P1": fusion.solve(a, b, "sum_of_norms").reliable,
        "P2": fusion.solve(a, b, "reweighted_norms").reliable,
    }


def labels_two(rng, reliable):
    sigma = decibels(5)
    a, b, _ = sensing(rng, MEDIUM, reliable, sigma, laplace=True)
    return {
        "scalar Huber": fusion.solve(*rows(a, b), "huber", sigma, sigma).reliable.reshape(b.shape).all(axis=1),
        "P1": fusion.solve(a, b, "sum_of_norms").reliable,
        "P2": fusion.solve(a, b, "reweighted_norms").reliable,
        "P3": fusion.solve(a, b, "huber", sigma, sigma * np.sqrt(8)).reliable,
        "P4": fusion.solve(a, b, "reweighted_huber", sigma, sigma * np.sqrt(8)).reliable,
        "gnc": fusion.solve(a, b, "gnc", sigma).reliable,
    }


def scores(labels, rng, reliable, trials):
    """For each method, the percentage of sensors that it labels rightly."""
    right = defaultdict(list)
    for _ in range(trials):
        for name, found in labels(rng, reliable).items():
            right[name].append(found == (np.arange(len(found)) < reliable))
    return {name: 100 * np.mean(each) for name, each in right.items()}


def _table(title, labels, counts, printed, options):
    columns = [scores(labels, options.rng, count, options.trials) for count in counts]
    lines = []
    for name in columns[0]:
        beside = [f" ({value})" for value in printed[name]] if name in printed else [""] * len(counts)
        lines.append([name, *(f"{column[name]:.1f}{paper}" for column, paper in zip(columns, beside, strict=True))])
    report.table(f"{title}: % of sensors labelled rightly (printed)", ["Reliable sensors", *counts], lines)


def table_one(options):
    _table("Table I", labels_one, range(8, 17, 2), TABLE_ONE, options)


def table_two(options):
    _table("Table II", labels_two, range(16, 33, 4), TABLE_TWO, options)


def estimates(a, b, reliable, sigma, correlation=None):
    found = {
        "LS": least_squares(a, b),
        "l1": fusion.solve(*rows(a, b), "sum_of_norms").x,
        "scalar Huber": fusion.solve(*rows(a, b), "huber", sigma).x,
        "P1": fusion.solve(a, b, "sum_of_norms").x,
        "P2": fusion.solve(a, b, "reweighted_norms").x,
        "P3": fusion.solve(a, b, "huber", sigma, covariance=correlation).x,
        "P4": fusion.solve(a, b, "reweighted_huber", sigma, covariance=correlation).x,
    }
    if correlation is None:
        return found | {"genie": least_squares(a[:reliable], b[:reliable]), "gnc": fusion.solve(a, b, "gnc", sigma).x}
    kept = b[:reliable].size
    root = np.linalg.inv(np.linalg.cholesky(correlation[:kept, :kept]))
    found["genie"] = least_squares(root @ a[:reliable].reshape(kept, -1), root @ b[:reliable].ravel())
    return found | {"P3, printed norm": printed_norm(a, b, sigma, correlation)[0].x}


def printed_norm(a, b, sigma, correlation):
    """Remark 8 with the Euclidean norm of each u_i: the solution, and those norms."""
    thresholds = np.full(len(b), 1.34 * sigma * np.sqrt(b.shape[1]))
    return minimise_correlated(stack(a, b), np.linalg.inv(correlation), thresholds, least_squares(a, b), 500)


def false_alarms(rng, sigma, correlation, trials):
    named = []
    for _ in range(trials):
        a, b, _ = sensing(rng, SMALL, SMALL[2], sigma, noise_root=np.linalg.cholesky(correlation))
        ours = fusion.solve(a, b, "huber", sigma, covariance=correlation)
        named.append([~ours.reliable, printed_norm(a, b, sigma, correlation)[1] > 0])
    line = [f"{share:.1f}" for share in 100 * np.mean(named, axis=(0, 2))]
    report.table("% of sensors named in coloured noise when all are reliable", ["P3", "P3, printed norm"], [line])


def mse(options):
    sigma, counts, trials = decibels(10), range(8, 17, 2), max(options.trials // 4, 1)
    figure, axes = report.panels(2)
    for axis, noise, correlation in zip(
        axes, ("white", "coloured"), (None, toeplitz(0.9 ** np.arange(64))), strict=True
    ):
        root, errors = None if correlation is None else np.linalg.cholesky(correlation), defaultdict(list)
        for count in np.repeat(counts, trials):
            a, b, x = sensing(options.rng, SMALL, count, sigma, noise_root=root)
            for name, found in estimates(a, b, count, sigma, correlation).items():
                errors[name].append(np.sum((found - x) ** 2))
        curves = {name: np.reshape(each, (-1, trials)).mean(axis=1) for name, each in errors.items()}
        for name, curve in curves.items():
            axis.semilogy(counts, curve, "o-" if name[0] == "P" or name == "gnc" else "--", label=name, markersize=3)
        axis.set(title=f"{noise.capitalize()} noise at 10 dB", xlabel="reliable sensors of 16", ylabel="MSE")
        axis.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1), borderaxespad=0.2)
        lines = [[name, *(f"{value:.3f}" for value in curve)] for name, curve in curves.items()]
        report.table(f"MSE in {noise} noise, {trials} trials", ["Reliable sensors", *counts], lines)
    false_alarms(options.rng, sigma, correlation, trials)
    report.save(figure, options.out / "sensing_mse.png")


def recovery_rate(rng, shape, reliable, trials):
    problems = (sensing(rng, shape, reliable) for _ in range(trials))
    return np.mean([np.abs(fusion.solve(a, b, "sum_of_norms").x - x).max() <= 1e-4 for a, b, x in problems])


def phase(options):
    trials, lines = max(options.trials // 50, 1), []
    figure, axes = report.panels(4, sharey=True)
    for axis, (n, m) in zip(axes, [(40, 20), (40, 10), (20, 10), (20, 2)], strict=True):
        points = []
        for k in np.unique(np.round(n / m / np.linspace(0.1, 1, 10)).astype(int)):
            for s in np.unique(np.ceil(k * np.linspace(0.5, 1, 11) - 1e-9).astype(int)):
                above = s / k > fusion.recovery_bound(n, m, k, s).least_share
                points.append((n / (k * m), s / k, recovery_rate(options.rng, (n, m, k), s, trials), above))
        gamma, beta, rate, above = np.transpose(points)
        axis.scatter(gamma, beta, c=rate, cmap="gray", vmin=0, vmax=1, edgecolors="black", linewidths=0.6, s=28)
        axis.plot(grid := np.linspace(0, 1), (np.sqrt(grid) + 1) / 2)
        axis.set(title=f"n = {n}, m = {m}", xlabel=r"$\gamma = n / km$")
        lines.append([f"{n}, {m}", f"{100 * rate[above > 0].mean():.1f}", f"{100 * rate[above == 0].mean():.1f}"])
    axes[0].set(ylabel=r"$\beta = s / k$")
    report.save(figure, options.out / "sensing_phase.png")
    report.table(
        f"Exact recovery by P1 (%), {trials} trials a point", ["n, m", "Above the bound", "On or below"], lines
    )
