"""Three robots' consensus agents at UTM coordinates, for a million rounds on a bad radio."""

from __future__ import annotations

import argparse
import sys
from functools import partial

import numpy as np

from robust_sensing_ros.arrays import apply, inverse
from robust_sensing_ros.mission_file.loader import parse_mission
from robust_sensing_ros.model.messages import Belief, ConsensusState, Evidence, Sender
from robust_sensing_ros.sim.host import Host
from robust_sensing_ros.sim.team import make_consensus

CORNER = np.array([500_000.0, 5_400_000.0])
SIDE = 1000.0
IDS = tuple("abcde")
SETTLING = 1000  # rounds
TOLERANCE = 1e-6  # m


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=10**6)
    rounds = parser.parse_args().rounds
    file = parse_mission(
        {
            "area": (CORNER + SIDE * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])).tolist(),
            "accuracy": {"radius": 0.5},
            "robots": {f"r{k}": {"start": (CORNER + 5 * k).tolist()} for k in (1, 2, 3)},
            "defaults": {"sensor": {"range_sigma": [0.1], "cross_sigma": [0.1]}},
            "simulation": {"landmarks": {"random": 1}, "links": {"loss": 0.3, "delay": [0.0, 0.3]}},
        }
    )
    mission = file.mission
    rng = np.random.default_rng(0)
    count = len(IDS)
    hosts = [Host(name, partial(make_consensus, mission, name), file.require_simulation()) for name in mission.robots]
    local = rng.uniform(0, SIDE, (count, 2)) + rng.standard_normal((len(hosts), count, 2))
    information = rng.uniform(1, 100, (len(hosts), count, 1, 1)) * np.array([[2.0, 0.7], [0.7, 1.0]])
    exact = CORNER + apply(inverse(information.sum(axis=0)), apply(information, local).sum(axis=0))
    for host, positions, matrices in zip(hosts, CORNER + local, information, strict=True):
        evidence = Evidence(
            sender=Sender(host.name, mission.fingerprint, boot=0, sequence=1),
            epoch=0,
            ids=IDS,
            positions=positions,
            information=matrices,
            counts=np.ones(count, dtype=int),
            pose_share=np.zeros(count),
            covered=b"",
            suspects=(),
            given_up=(),
            pose=np.zeros(0),
        )
        host.deliver(0.0, evidence)

    worst = 0.0
    recent = 0.0
    for number in range(1, rounds + 1):
        time = number / mission.rate
        for speaker, message in [(host, message) for host in hosts for message in host.step(time)]:
            if isinstance(message, ConsensusState):
                for host in hosts:
                    if host is not speaker:
                        host.deliver(time, message)
            elif isinstance(message, Belief) and number > SETTLING:
                recent = max(recent, float(np.abs(message.positions - exact).max()))
        if number % max(rounds // 10, 1) == 0:
            print(f"up to round {number}: every belief within {recent:.1e} m of the centralised filter", flush=True)
            worst = max(worst, recent)
            recent = 0.0
    return int(not 0 < worst <= TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
