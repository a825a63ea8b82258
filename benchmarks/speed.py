"""Times (P3) and one robot's planning step beside Clarabel, on one thread.

    python benchmarks/speed.py [--problems 5]

Each problem goes to both solvers in turn, and each ratio is the median over the problems. Our time is the processor
time of the whole call. Clarabel's is the solve time that it reports, which leaves cvxpy out. That is wall-clock time,
so it is scaled by the share of the wall clock for which this process ran. The exit status is 1 if a target is missed.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
import sys
import time

import numpy as np
from replication import reference, report
from replication.problems import SENSOR, decibels, planning_problem, sensing, share_of_gain

from robust_sensing_ros import fusion, planning
from robust_sensing_ros.arrays import inverse
from robust_sensing_ros.planning.problem import linearise
from robust_sensing_ros.planning.projections import BatchedProjections

TARGETS = {(20, 4, 16): 2, (80, 8, 32): 30, (200, 8, 400): 400}


def ours(function, *arguments, **options):
    """The median processor time (s) of a call, over at least five calls and 0.2 s, and its result."""
    times = []
    while len(times) < 5 or sum(times) < 0.2:
        start = time.process_time()
        result = function(*arguments, **options)
        times.append(time.process_time() - start)
    return np.median(times), result


def clarabel(problem):
    """Clarabel's median time (s), over at least 0.2 s. The problem is left solved."""
    data, chain, back = problem.get_problem_data("CLARABEL", solver_opts={})
    times = []
    while sum(times) < 0.2:
        processor, wall = time.process_time(), time.perf_counter()
        answer = chain.solve_via_data(problem, data, solver_opts={"max_threads": 1})
        times.append(answer.solve_time * min((time.process_time() - processor) / (time.perf_counter() - wall), 1.0))
    problem.unpack_results(answer, chain, back)
    return np.median(times)


def huber_row(rng, shape):
    """A quarter of the sensors are unreliable."""
    times, reliable = [], 3 * shape[2] // 4
    for ratio in (60, 10):
        a, b, _ = sensing(rng, shape, reliable, decibels(ratio))
        seconds, fit = ours(fusion.solve, list(a), list(b), "huber", decibels(ratio))
        times.append(seconds)
    problem, x = reference.huber(a, b, fit.thresholds[0])
    peer = clarabel(problem)
    return times[1], peer, peer / times[1], times[0] / times[1], np.abs(x.value - fit.x).max()


def planning_step(information, landmarks, positions):
    """All that one robot computes for a step: the problem, and its part of 30 exchanges."""

    def predict(places):
        return inverse(SENSOR.covariance(landmarks - places[:, None]))

    count = len(positions)
    problem = linearise(information, np.full(len(landmarks), 9.0), positions, np.ones(count), [predict] * count)
    solver, moves = BatchedProjections(problem, np.random.default_rng(0)), np.zeros_like(positions)
    for _ in range(30):
        moves = solver.improve(moves)
    return problem, moves


def planning_row(rng):
    team = planning_problem(rng, 1000)
    landmarks = planning.plan(*team, SENSOR, 9.0, exchanges=1).estimates[0]
    seconds, (problem, moves) = ours(planning_step, team[1].sum(axis=0), landmarks, team[2])
    as_lmis, as_cones = (reference.one_step(problem, cones)[0] for cones in (False, True))
    slow, quick = clarabel(as_lmis), clarabel(as_cones)
    return seconds, slow, slow / seconds, quick, quick / seconds, share_of_gain(problem, as_cones.value, moves)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--problems", type=int, default=5)
    count, rng, lines, met = parser.parse_args().problems, np.random.default_rng(0), [], True
    for shape, target in TARGETS.items():
        rows = np.array([huber_row(rng, shape) for _ in range(count)])
        (own, peer, ratio, quiet, _), gap = np.median(rows, axis=0), rows[:, -1].max()
        lines.append([shape, f"{1e3 * own:.2f}", f"{1e3 * peer:.1f}", f"{ratio:.1f} ({target})", f"{quiet:.1f} (3)"])
        lines[-1].append(f"{gap:.0e}")
        met &= ratio >= target and quiet <= 3 and gap <= 1e-4
    header = [
        "(n, m, k)",
        "Ours (ms)",
        "Clarabel (ms)",
        "Times faster (target)",
        "60 dB over 10 dB (limit)",
        "Gap in x",
    ]
    report.table("P3 at 10 dB", header, lines)

    own, slow, ratio, quick, least, share = np.median([planning_row(rng) for _ in range(count)], axis=0)
    lines = [
        [form, f"{1e3 * own:.1f}", f"{1e3 * peer:.0f}", f"{times:.1f} (3)", f"{100 * share:.1f}"]
        for form, peer, times in (("LMIs", slow, ratio), ("second-order cones", quick, least))
    ]
    header = ["Clarabel is given", "Ours (ms)", "Clarabel (ms)", "Times faster (target)", "% of its gain"]
    report.table("One robot's planning step, with 4 robots and 1,000 landmarks", header, lines)
    return int(not (met and min(ratio, least) >= 3))


if __name__ == "__main__":
    sys.exit(main())
