"""Which nodes a mission needs, with which parameters: the one list behind the launch files and `run`."""

from __future__ import annotations

import json
import math
import os
from dataclasses import dataclass
from pathlib import Path

from ..agents.mission import CENTER
from ..formats.errors import InputError
from ..formats.mission import MissionFile

BACKENDS = ("builtin",)
MAX_LOCAL_ROBOTS = 15
"""Fast DDS looks for 32 processes on loopback: two for each robot, the center and the simulator."""
MIN_SPEED = 0.01
MAX_SPEED = 1000.0
"""Mission seconds for each second on the wall. No machine reaches it, so it means "as fast as it goes"."""
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
"""The matrices are small and the processes many, so more BLAS threads only compete."""

INCOMPLETE = 4
"""A simulator's exit status for a mission that ended incomplete. Not 1, which Python gives to any crash."""

Parameters = dict[str, str | float | bool]


@dataclass(frozen=True)
class NodeSpec:
    executable: str
    """Also the name of the node, and of its module here."""
    namespace: str
    parameters: Parameters
    leads: bool = False
    """The run is over when this node ends."""

    @property
    def full_name(self) -> str:
        return f"{self.namespace.rstrip('/')}/{self.executable}"

    def arguments(self) -> list[str]:
        """The node's command line. Values are quoted, so that a robot called `no` stays text."""
        arguments = ["--ros-args", "-r", f"__ns:={self.namespace}"]
        for name, value in self.parameters.items():
            arguments += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
        return arguments


def robot_nodes(path: str | Path, robot: str, **shared: str | bool) -> list[NodeSpec]:
    """The two nodes that one robot runs."""
    parameters: Parameters = {"mission": os.path.abspath(path), "robot": robot, **shared}
    return [NodeSpec(executable, f"/{robot}", parameters) for executable in ("planner", "consensus")]


def center_node(path: str | Path, out: str | Path = "", **shared: str | bool) -> NodeSpec:
    """The fusion center, which writes the output folder if it is given one."""
    parameters: Parameters = {"mission": os.path.abspath(path), **shared}
    if out:
        parameters["out"] = os.path.abspath(out)
    return NodeSpec("fusion_center", f"/{CENTER}", parameters)


def simulation_nodes(mission_file: MissionFile, out: str | Path, speed: float | str) -> list[NodeSpec]:
    """The simulator and the whole team."""
    mission_file.require_simulation()
    simulator = NodeSpec("simulator", "/", _leader_parameters(mission_file, out, speed), leads=True)
    return [simulator, *agent_nodes(mission_file, "simulation")]


def replay_nodes(mission_file: MissionFile, log: str | Path, out: str | Path, speed: float) -> list[NodeSpec]:
    """The player of a log and the whole team."""
    parameters = _leader_parameters(mission_file, out, speed) | {"log": os.path.abspath(log)}
    return [NodeSpec("player", "/", parameters, leads=True), *agent_nodes(mission_file, "replay")]


def agent_nodes(mission_file: MissionFile, mode: str) -> list[NodeSpec]:
    path, robots = str(mission_file.path), mission_file.mission.robots
    return [*(node for robot in robots for node in robot_nodes(path, robot, mode=mode)), center_node(path, mode=mode)]


def _leader_parameters(mission_file: MissionFile, out: str | Path, speed: float | str) -> Parameters:
    if (robots := len(mission_file.mission.robots)) > MAX_LOCAL_ROBOTS:
        limit = f"DDS on loopback finds the nodes of at most {MAX_LOCAL_ROBOTS} robots, and this mission has {robots}"
        raise InputError(f"{limit}. Use `simulate`, or `replay` without `--ros`.", mission_file.path)
    try:
        factor = float(speed)
    except ValueError:
        factor = math.nan
    if not factor >= MIN_SPEED:
        raise InputError(f"the speed is {speed!r}, and must be a number of at least {MIN_SPEED}")
    return {
        "mission": os.path.abspath(str(mission_file.path)),
        "out": os.path.abspath(out),
        "speed": min(factor, MAX_SPEED),
    }
