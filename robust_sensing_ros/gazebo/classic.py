"""Gazebo Classic 11, stepped through the plugin in lock_step.cpp."""

from __future__ import annotations

import hashlib
import os
import select
import shlex
import shutil
import socket
import struct
import subprocess
import sysconfig
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..model.mission import Mission, Robot
from ..sim.scanner import beam_angles
from . import chassis, worlds
from .installed import Classic, cache
from .programs import POLL_INTERVAL, GazeboError, Programs
from .wheeled import RobotState

_SOURCE = Path(__file__).with_name("lock_step.cpp")


class ClassicEngine:
    def __init__(self, gazebo: Classic, programs: Programs, mission: Mission, landmarks: int, window: bool) -> None:
        self._programs = programs
        self._robots = mission.robots
        self._steps, self._step = worlds.stride(mission)
        self._velocities = {name: np.zeros(3) for name in mission.robots}
        self._layout = np.dtype([(name, _report_layout(robot, landmarks)) for name, robot in mission.robots.items()])
        environment = _environment(gazebo, _plugin_folder(gazebo, programs))
        folder = gazebo.unpacked / "usr" / "bin" if gazebo.unpacked else Path()
        self._socket, theirs = socket.socketpair()
        with theirs:
            programs.start(
                [str(folder / "gzserver"), "--verbose", str(programs.folder / worlds.CLASSIC)],
                # It draws nothing, and would leave a folder of logs in the user's home at each run.
                environment | {"LOCK_STEP_SOCKET": str(theirs.fileno()), "DISPLAY": "", "HOME": programs.scratch.name},
                pass_fds=[theirs.fileno()],
            )
        self._read("Gazebo to load the world")
        if window:
            programs.open_window([str(folder / "gzclient"), "--verbose"], environment)
        # A window has a pause button.
        self._patience = float("inf") if window else None

    def step(self, velocities: Mapping[str, Floats]) -> dict[str, RobotState]:
        speeds = []
        for name, robot in self._robots.items():
            ramp = chassis.ramp(self._velocities[name], velocities[name], self._steps, self._step)
            self._velocities[name] = ramp[-1]
            speeds.append(chassis.wheel_speeds(robot, ramp))
        with suppress(ConnectionError):  # The wait for the answer finds out why.
            self._socket.sendall(struct.pack("=I", self._steps) + np.hstack(speeds).tobytes())
        return self._read("a step of Gazebo", self._patience)

    def _read(self, what: str, patience: float | None = None) -> dict[str, RobotState]:
        answer = bytearray()
        size = self._layout.itemsize

        def complete() -> bool:
            if select.select([self._socket], [], [], POLL_INTERVAL)[0]:
                before = len(answer)
                with suppress(ConnectionError):
                    answer.extend(self._socket.recv(size - before))
                if len(answer) == before:  # Gazebo is ending.
                    time.sleep(POLL_INTERVAL)
            return len(answer) == size

        self._programs.wait(complete, what, patience)
        (rows,) = np.frombuffer(answer, self._layout)
        return {name: RobotState(rows[name]["pose"], rows[name]["seen"], rows[name]["ranges"]) for name in self._robots}


def _report_layout(robot: Robot, landmarks: int) -> np.dtype:
    beams = len(beam_angles(robot.scanner)) if robot.scanner else 0
    return np.dtype([("pose", "f8", (3,)), ("seen", "?", (landmarks,)), ("ranges", "f8", (beams,))])


def _environment(gazebo: Classic, plugin: Path) -> dict[str, str]:
    variables = {"GAZEBO_PLUGIN_PATH": str(plugin), "ALSOFT_DRIVERS": "null"}
    if (root := gazebo.unpacked) is None:
        return variables
    architecture = sysconfig.get_config_var("MULTIARCH")
    libraries = root / "usr" / "lib" / architecture
    shared = root / "usr" / "share"
    folders = [libraries / name for name in ("", "blas", "lapack", "pulseaudio", "gazebo-11/plugins")]
    return variables | {
        "LD_LIBRARY_PATH": os.pathsep.join(map(str, [*folders, root / "lib" / architecture, root / "usr" / "lib"])),
        "GAZEBO_RESOURCE_PATH": str(shared / "gazebo-11"),
        "GAZEBO_MODEL_PATH": str(shared / "gazebo-11" / "models"),
        "OGRE_RESOURCE_PATH": str(libraries / "OGRE-1.9.0"),
        "SDF_PATH": str(shared / "sdformat9" / "1.7"),
        "LIBGL_DRIVERS_PATH": str(libraries / "dri"),
        "QT_PLUGIN_PATH": str(libraries / "qt5" / "plugins"),
    }


def _plugin_folder(gazebo: Classic, programs: Programs) -> Path:
    """Compiles the plugin, unless this source has been compiled for this Gazebo before."""
    flags = ["-std=c++17", "-shared", "-fPIC", "-w", *_include_flags(gazebo)]
    folder = cache() / "plugins" / hashlib.sha256(_SOURCE.read_bytes() + repr(flags).encode()).hexdigest()[:16]
    if not (plugin := folder / "liblock_step.so").exists():
        if not shutil.which(compiler := os.environ.get("CXX", "c++")):
            raise GazeboError("the plugin for Gazebo Classic needs a C++ compiler: sudo apt install g++")
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as drafts:
            draft = Path(drafts, plugin.name)
            # No library is named: gzserver has loaded them all by the time that it loads the plugin.
            programs.complete([compiler, *flags, str(_SOURCE), "-o", str(draft)], "Gazebo's plugin did not compile")
            draft.replace(plugin)
    return folder


def _include_flags(gazebo: Classic) -> list[str]:
    if gazebo.unpacked is None:
        try:
            return shlex.split(subprocess.check_output(["pkg-config", "--cflags", "gazebo"], text=True))
        except (OSError, subprocess.CalledProcessError):
            raise GazeboError("Gazebo Classic's headers are missing: sudo apt install libgazebo-dev") from None
    headers = gazebo.unpacked / "usr" / "include"
    own = [folder for pattern in ("gazebo-*", "sdformat-*", "ignition/*") for folder in sorted(headers.glob(pattern))]
    # Boost and protobuf must be the ones that Gazebo was built with, even if the system has its own.
    return [f"-isystem{folder}" for folder in (*own, headers)]
