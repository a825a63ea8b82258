"""What one robot's two nodes cost on paper.yaml.

scripts/ros python benchmarks/load.py nodes   # processor time and traffic of live nodes, in network namespaces
scripts/ros python benchmarks/load.py nodes --robots 2 --radius 0.04 --seconds 3600   # their memory over an hour
scripts/ros python benchmarks/load.py hour    # payload and memory of the agents, through an hour of mission time
"""

from __future__ import annotations

import argparse
import gc
import os
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import live
import namespaces
import yaml

from robust_sensing_ros.bringup import team
from robust_sensing_ros.mission_file.examples import examples
from robust_sensing_ros.mission_file.loader import parse_mission
from robust_sensing_ros.model.messages import Belief, Broadcast, TeamMap
from robust_sensing_ros.sim.simulation import Simulation

PAPER = examples()["paper.yaml"]


def resident(pid: int) -> float:
    """MB."""
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def paper(robots: int, radius: float | None) -> dict[str, Any]:
    document: dict[str, Any] = yaml.safe_load(PAPER.read_text())
    document["accuracy"]["radius"] = radius or document["accuracy"]["radius"]
    document["robots"] = dict(list(document["robots"].items())[:robots])
    return document


def nodes(options: argparse.Namespace) -> None:
    namespaces.isolate()
    document = paper(options.robots or 4, options.radius)
    robots = list(document["robots"])
    center = "/center/fusion_center"
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        path = folder / "mission.yaml"
        path.write_text(yaml.safe_dump(document))
        hosts = {
            name: stack.enter_context(closing(namespaces.Host(number + 1, options.loss)))
            for number, name in enumerate((*robots, "center"))
        }
        processes = stack.enter_context(closing(live.Processes(folder, namespaces.OPEN_NETWORK)))
        processes.node(team.center_node(path, folder / "out"), hosts["center"].inside)
        for name in robots:
            processes.base(path, name, hosts[name].inside)
            for spec in team.robot_nodes(path, name):
                processes.node(spec, hosts[name].inside)
        live.wait(lambda: all(processes.looks(name) > 10 for name in robots), 180, "the team")

        def counters(name: str) -> list[float]:
            pair = [f"/{name}/planner", f"/{name}/consensus"]
            memory = sum(resident(processes.running[node].pid) for node in pair)
            return [*map(processes.cpu, pair), hosts[name].traffic()[0], memory, time.monotonic()]

        before = {name: counters(name) for name in robots}
        for part in range(1, 7):
            time.sleep(options.seconds / 6)
            sizes = ", ".join(f"{name} {counters(name)[3]:.1f} MB" for name in robots)
            sizes += f", the center {resident(processes.running[center].pid):.1f} MB"
            print(f"after {part * options.seconds / 6:.0f} s: {sizes}", flush=True)
        for name in robots:
            after = counters(name)
            planner, consensus, sent, grown, lasted = (b - a for a, b in zip(before[name], after, strict=True))
            print(
                f"{name}: {100 * (planner + consensus) / lasted:.1f} % of a core",
                f"(planner {100 * planner / lasted:.1f}),",
                f"{sent / lasted / 1e3:.0f} kB/s on the wire, {after[3]:.0f} MB ({grown:+.1f})",
            )
        if "complete" in processes.said(center):
            raise SystemExit("the mission ended meanwhile, so these are too low: choose fewer --seconds")


def hour(options: argparse.Namespace) -> None:
    """With a target so fine that two robots work for most of the hour."""
    from rclpy.serialization import serialize_message

    from robust_sensing_ros.nodes.consensus import REPORTING
    from robust_sensing_ros.nodes.support.convert import to_ros

    mission_file = parse_mission(paper(options.robots or 2, options.radius or 0.05))
    simulation = Simulation(mission_file.mission, mission_file.require_simulation())
    print("minute  phase       memory  r1's payload")
    for minute in range(10, 61, 10):
        payload: Counter[str] = Counter()
        while simulation.world.time < 60 * minute:
            counted = simulation.world.time >= 60 * minute - 30
            for message in simulation.step():
                if isinstance(message, TeamMap):
                    phase = message.phase
                elif counted and isinstance(message, Broadcast) and message.sender.name == "r1":
                    share = 1 / REPORTING.period if isinstance(message, Belief) else 1
                    payload[type(message).__name__] += share * len(serialize_message(to_ros(message))) / 30e3
        gc.collect()
        parts = ", ".join(f"{kind} {rate:.1f}" for kind, rate in payload.most_common())
        print(
            f"{minute:6}  {phase:10} {resident(os.getpid()):5.1f} MB  {payload.total():.0f} kB/s ({parts})", flush=True
        )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=("nodes", "hour"))
    parser.add_argument("--seconds", type=float, default=60, help="for which the nodes are measured")
    parser.add_argument("--loss", type=int, default=0, help="percent of the nodes' packets")
    parser.add_argument("--robots", type=int, choices=range(1, 5), help="4 for `nodes`, and 2 for `hour`")
    parser.add_argument("--radius", type=float, help="a finer target (m) makes the mission last longer")
    options = parser.parse_args()
    (nodes if options.what == "nodes" else hour)(options)
    return 0


if __name__ == "__main__":
    sys.exit(main())
