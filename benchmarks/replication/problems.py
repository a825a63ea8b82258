"""Random problems as the papers draw them."""

import itertools

import numpy as np

from robust_sensing_ros import consensus
from robust_sensing_ros.estimation import Sensor

SENSOR = Sensor(range_sigma=(0.1, 0.1, 0.02), cross_sigma=(0.05, 0.03, 0.005))
LATTICE = [(i, (i + step) % 7) for i in range(7) for step in (1, 3, 5)]


def ring(count):
    return [(i, (i + 1) % count) for i in range(count)]


def complete(count):
    return list(itertools.combinations(range(count), 2))


def decibels(ratio):
    """sigma at this signal-to-noise ratio."""
    return 10 ** (-ratio / 20)


def sensing(rng, shape, reliable, sigma=0.0, laplace=False, noise_root=None):
    """A (k, m, n), b (k, m) and x, for shape (n, m, k). The first `reliable` sensors are the reliable ones."""
    n, m, k = shape
    a = rng.normal(size=(k, m, n))
    x = (np.ones(n) if sigma else rng.normal(size=n)) / np.sqrt(n)
    noise = rng.normal(size=k * m)
    noise = sigma * (noise if noise_root is None else noise_root @ noise).reshape(k, m)
    b, wrong = a @ x + noise, (k - reliable, m)
    if laplace:
        b[reliable:] = rng.laplace(scale=np.sqrt((sigma**2 + 1) / 2), size=wrong)
    else:
        b[reliable:] = rng.normal(size=wrong) + noise[reliable:]
    return a, b, x


def stubborn_values(rng, lie):
    """100 values, of which the first is the lie and the rest average 0.13."""
    honest = rng.uniform(-1, 1, 99)
    return np.r_[lie, honest - honest.mean() + 0.13]


def classifier(points, labels, rng):
    """The self-healing paper's cost (40) over 7 nodes, with a random start, and its minimiser by Newton's method."""
    powers = [(degree - j, j) for degree in range(7) for j in range(degree + 1)]
    rows = np.stack([points[:, 0] ** i * points[:, 1] ** j for i, j in powers], axis=1) * labels[:, None]
    shares = np.zeros((7, -(-len(rows) // 7), 28))
    for node, share in enumerate(np.array_split(rng.permutation(rows), 7)):
        shares[node, : len(share)] = share

    def gradient(x):
        return 2 / 7 * x - np.einsum("ijk,ij->ik", shares, 1 / (1 + np.exp(np.einsum("ijk,ik->ij", shares, x))))

    best = np.zeros(28)
    for _ in range(20):
        wrong = 1 / (1 + np.exp(rows @ best))
        best -= np.linalg.solve((rows.T * wrong * (1 - wrong)) @ rows + 2 * np.eye(28), 2 * best - wrong @ rows)
    greatest = 2 / 7 + np.linalg.norm(shares, 2, axis=(1, 2)).max() ** 2 / 4
    return consensus.Cost(rng.random((7, 28)), gradient, curvature=(2 / 7, greatest)), best


def chips(folder):
    table = np.loadtxt(folder / "chip_data.txt", delimiter=",")
    return table[:, :2], 2 * table[:, 2] - 1


def planning_problem(rng, landmarks=100, dimensions=2, robots=4, steps=20, side=100.0):
    """The estimates, information and positions of robots that have each driven straight for so many 1 m steps."""
    truth = rng.uniform(0, side, (landmarks, dimensions))
    start, heading = rng.uniform(0.25 * side, 0.75 * side, (robots, dimensions)), rng.normal(size=(robots, dimensions))
    tracks = start + np.arange(steps)[:, None, None] * heading / np.linalg.norm(heading, axis=1, keepdims=True)
    information = np.linalg.inv(SENSOR.covariance(truth - tracks[:, :, None])).sum(axis=0)
    errors = np.linalg.cholesky(np.linalg.inv(information)) @ rng.normal(size=(robots, landmarks, dimensions, 1))
    return truth + errors[..., 0], information, tracks[-1]


def share_of_gain(problem, best, moves):
    still = problem.value(0 * moves)
    return (problem.value(moves) - still) / (best - still)
