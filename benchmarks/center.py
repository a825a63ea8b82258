"""The fusion center's time and memory for one map, beside the same work on a tenth of the landmarks."""

from __future__ import annotations

import resource
import time

import numpy as np

from robust_sensing_ros.agents.center.center_agent import CenterAgent
from robust_sensing_ros.arrays import apply, inverse, transpose
from robust_sensing_ros.mission_file.loader import parse_mission
from robust_sensing_ros.model.messages import Evidence, Sender, Standing, TeamMap

ROBOTS, REPEATS = 50, 5
MISSION = parse_mission(
    {
        "format": 1,
        "accuracy": {"radius": 1.0, "confidence": 0.95},
        "robots": {f"r{number}": {} for number in range(ROBOTS)},
        "defaults": {"sensor": {"range_sigma": [0.1], "cross_sigma": [0.1]}},
    }
).mission


def team_evidence(landmarks: int, faulty: int) -> list[Evidence]:
    """Every robot has seen every landmark, which is the worst case. The first `faulty` robots are 3 m off."""
    rng, ids = np.random.default_rng(0), tuple(map(str, range(landmarks)))
    truth, counts, no_share = rng.uniform(0, 1000, (landmarks, 2)), np.ones(landmarks, int), np.zeros(landmarks)
    snapshots = []
    for number, name in enumerate(MISSION.robots):
        factors = 0.1 * rng.standard_normal((landmarks, 2, 6))
        positions = truth + apply(factors, rng.standard_normal((landmarks, 6))) + [3.0 * (number < faulty), 0]
        sender, information = Sender(name, MISSION.fingerprint, 1, 1), inverse(factors @ transpose(factors))
        snapshots.append(Evidence(sender, 0, ids, positions, information, counts, no_share, b"", (), (), np.zeros(3)))
    return snapshots


def seconds(snapshots: list[Evidence], faulty: int) -> float:
    """CPU time of a new center's first step: checking every message, the verdicts and the map."""
    center, start = CenterAgent(MISSION, 1), time.process_time()
    team_map = center.step(0.0, snapshots)[0]
    spent = time.process_time() - start
    assert isinstance(team_map, TeamMap) and len(team_map.ids) == len(snapshots[0].ids)
    assert sum(each.standing == Standing.UNRELIABLE for each in team_map.verdicts) == faulty
    return spent


def main() -> None:
    for faulty in (0, 1):
        sizes = [team_evidence(landmarks, faulty) for landmarks in (1_000, 10_000)]
        small, large = np.median([[seconds(each, faulty) for each in sizes] for _ in range(REPEATS)], axis=0)
        print(f"{ROBOTS} robots, {faulty} faulty: {small:.3f} s for 1,000 landmarks, {large:.3f} s for 10,000", end="")
        print(f" ({large / small:.1f} times)")
    print(f"Peak memory of this process: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
