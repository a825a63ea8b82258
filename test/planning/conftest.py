from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from robust_sensing_ros.mission_file.loader import load_mission
from robust_sensing_ros.sim.simulation import Simulation


@pytest.fixture(scope="session")
def mission_problems():
    """The problems that one robot posed, every ten seconds of the planning paper's mission."""
    file = load_mission(Path(__file__).parents[2] / "config" / "paper.yaml")
    simulation, taken = Simulation(replace(file.mission, planner="one_step"), file.scenario), []
    for step in range(1, 8 * 50 + 1):
        simulation.step()
        if step % 50 == 0:
            taken.append(simulation.team.planners["r1"].agent._navigator.planner.lmi.problem)
    return taken


@pytest.fixture(scope="session")
def optimum():
    """Clarabel's value of a problem."""
    cp = pytest.importorskip("cvxpy")

    def solve(problem):
        count, robots, axes, d, _ = problem.slopes.shape
        moves, levels = cp.Variable(robots * axes), cp.Variable(count)
        limits = [levels <= problem.targets]
        limits += [cp.norm(moves[s * axes : (s + 1) * axes]) <= problem.reach[s] for s in range(robots)]
        for k in range(count):
            change = cp.reshape(moves @ problem.slopes[k].reshape(-1, d * d), (d, d), order="C")
            limits.append(problem.base[k] + change >> levels[k] * np.eye(d))
        return cp.Problem(cp.Maximize(cp.sum(levels)), limits).solve(solver=cp.CLARABEL)

    return solve
