import numpy as np

from robust_sensing_ros.planning.projections import BatchedProjections


def share_of_gain(problem, best, moves):
    still = problem.value(0 * moves)
    return (problem.value(moves) - still) / (best - still)


def test_the_default_reaches_clarabels_gain_within_30_exchanges(mission_problems, optimum):
    for problem in mission_problems:
        count = len(problem.reach)
        solvers = [BatchedProjections(problem, np.random.default_rng(robot)) for robot in range(count)]
        iterates = np.zeros((count, count, 2))
        for _ in range(30):
            mixed = (iterates + np.roll(iterates, 1, axis=0) + np.roll(iterates, -1, axis=0)) / 3  # a ring
            iterates = np.array([solver.improve(moves) for solver, moves in zip(solvers, mixed, strict=True)])
        made = iterates[np.arange(count), np.arange(count)]  # each robot carries out its own row
        assert (np.linalg.norm(made, axis=1) <= problem.reach + 1e-9).all()
        assert 0.95 <= share_of_gain(problem, optimum(problem), made) <= 1.001
