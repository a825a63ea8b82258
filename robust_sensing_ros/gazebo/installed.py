"""Finds Gazebo on this machine."""

from __future__ import annotations

import os
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

from ..files.errors import InputError


@dataclass(frozen=True)
class Classic:
    unpacked: Path | None
    """Where scripts/install_gazebo put it, or None for the system's own."""


@dataclass(frozen=True)
class Harmonic:
    bridge: Path
    """The program parameter_bridge."""


def cache() -> Path:
    """The folder of scripts/install_gazebo, which also keeps the compiled plugin."""
    caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("ROBUST_SENSING_GAZEBO") or caches / "robust_sensing_ros" / "gazebo").absolute()


def find_gazebo(window: bool = False) -> Classic | Harmonic:
    """Raises InputError if there is none, or no display for its window."""
    if window and sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise InputError("Gazebo's window needs a display, and DISPLAY is not set. Run it without a window.")
    if (cache() / "classic").is_dir():
        return Classic(cache() / "classic")
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        if (bridge := Path(prefix, "lib", "ros_gz_bridge", "parameter_bridge")).exists() and shutil.which("gz"):
            return Harmonic(bridge)
    if shutil.which("gzserver"):
        return Classic(None)
    raise InputError(
        "Gazebo is not installed. With ROS 2 Jazzy: `sudo apt install ros-jazzy-ros-gz`, and source ROS again. "
        "On Debian, `scripts/install_gazebo` in a checkout installs Gazebo Classic without root."
    )
