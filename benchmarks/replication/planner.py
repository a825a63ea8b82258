"""Freundlich, Lee and Zavlanos: Theorem 4.5 against Clarabel, and a mission as in Figures 1 and 2."""

import numpy as np

from robust_sensing_ros import planning

from . import reference, report
from .problems import SENSOR, planning_problem, ring, share_of_gain

RUNS = [("batched", 30), ("published", 30), ("published", 5000)]
LONGER = 50_000


def shares(team, targets, seed):
    """The percentage of Clarabel's gain in each run, and in a longer one if the last fell short of 99."""
    problem = planning.plan(*team, SENSOR, targets, exchanges=1).problem
    best = reference.one_step(problem)[0].solve(solver="CLARABEL")

    def share(method, exchanges):
        plan = planning.plan(*team, SENSOR, targets, method=method, edges=ring(4), exchanges=exchanges, seed=seed)
        return 100 * share_of_gain(problem, best, plan.moves)

    found = [share(*run) for run in RUNS]
    return [*found, share("published", LONGER) if found[-1] < 99 else np.nan]


def convergence(options):
    lines, fields, rng = [], range(max(options.trials // 200, 1)), options.rng
    flat = [shares(planning_problem(rng), 9.0, field) for field in fields]
    solid = [shares(planning_problem(rng, dimensions=3, side=40), rng.uniform(5, 15, 100), field) for field in fields]
    for name, found in (("2-D, tau 9", flat), ("3-D, tau 5 to 15", solid)):
        *usual, longer = np.transpose(found)
        spans = [f"{np.median(each):.1f} ({each.min():.1f})" for each in usual]
        lines.append([name, *spans, ", ".join(f"{each:.1f}" for each in longer[~np.isnan(longer)]) or "none"])
    header = ["Exchanges", *(f"{method}, {count:,}" for method, count in RUNS), f"Those under 99, at {LONGER:,}"]
    report.table(f"% of Clarabel's gain: the median (and the worst) of {len(fields)} fields", header, lines)


def mission(options):
    """Each step: sight every landmark, plan, and move, until every landmark has its information."""
    truth, tracks = options.rng.uniform(0, 100, (100, 2)), [np.array([[48.0, 48], [52, 48], [48, 52], [52, 52]])]
    matrices, vectors, least = np.zeros((4, 100, 2, 2)), np.zeros((4, 100, 2, 1)), []
    while len(least) < 1500:
        covariance = SENSOR.covariance(truth - tracks[-1][:, None])
        sightings = truth[..., None] + np.linalg.cholesky(covariance) @ options.rng.normal(size=vectors.shape)
        matrices, vectors = matrices + np.linalg.inv(covariance), vectors + np.linalg.solve(covariance, sightings)
        least.append(np.linalg.eigvalsh(matrices.sum(axis=0))[:, 0])
        plan = planning.plan(np.linalg.solve(matrices, vectors)[..., 0], matrices, tracks[-1], SENSOR, 9.0)
        if least[-1].min() >= 9:
            break
        tracks.append(tracks[-1] + plan.moves)
    error = np.linalg.norm(plan.estimates[0] - truth, axis=1)
    line = [len(least), int((least[-1] >= 9).sum()), int((error <= 1).sum())]
    report.table("The paper's mission", ["Steps (the paper shows 242)", "Landmarks at tau", "Within 1 m"], [line])

    figure, (left, right) = report.panels(2, width_ratios=(1, 1.5))
    left.plot(*truth.T, "k.", markersize=3)
    left.plot(*np.moveaxis(tracks, 2, 0))
    left.set(title="Tracks", xlabel="m", ylabel="m", aspect="equal")
    right.fill_between(range(len(least)), np.min(least, axis=1), np.max(least, axis=1), color="0.85", label="range")
    right.semilogy(np.mean(least, axis=1), label="mean")
    right.axhline(9, color="black", linestyle=":", label=r"$\tau$")
    right.set(title="Each landmark's least information", xlabel="step", ylabel="1 / m²")
    right.legend(loc="lower right")
    report.save(figure, options.out / "planning.png")
