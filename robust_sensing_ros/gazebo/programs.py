"""Gazebo's processes: kept on loopback, watched, and never left behind."""

from __future__ import annotations

import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..child_process import start_child

POLL_INTERVAL = 0.05
"""s for which a wait blocks before it looks at the processes and at a request to stop."""
_LAST_LINES = 8
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")


class GazeboError(OSError):
    """Gazebo could not start, ended, or fell silent."""


class Stopped(Exception):
    """The run was asked to stop during a wait for Gazebo."""


def private_network() -> dict[str, str]:
    """The variables that keep a Gazebo apart from any other, and from Classic's online model database."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    partition = f"robust_sensing_{uuid.uuid4().hex[:8]}"
    return {
        "GAZEBO_MASTER_URI": f"http://127.0.0.1:{port}",
        "GAZEBO_MODEL_DATABASE_URI": "",
        **dict.fromkeys(("GAZEBO_IP", "IGN_IP", "GZ_IP"), "127.0.0.1"),
        **dict.fromkeys(("IGN_PARTITION", "GZ_PARTITION"), partition),
    }


class Programs:
    """All write to `gazebo.log` in `folder`. A wait fails after `patience` seconds, and ends once `stopping()`."""

    def __init__(self, folder: Path, patience: float, stopping: Callable[[], bool]) -> None:
        self.folder = folder
        self.patience = patience
        self._stopping = stopping
        self.scratch = tempfile.TemporaryDirectory(prefix="robust_sensing_gazebo_", ignore_cleanup_errors=True)
        self._network = private_network()
        self._log = folder / "gazebo.log"
        self._log.write_bytes(b"")
        self._started: list[subprocess.Popen[bytes]] = []
        self._vital: dict[str, subprocess.Popen[bytes]] = {}
        self._window: subprocess.Popen[bytes] | None = None

    def start(self, command: Sequence[str], environment: Mapping[str, str], **options: Any) -> None:
        """Starts a program without which the run cannot go on."""
        self._vital[Path(command[0]).name] = self._launch(command, environment, **options)

    def open_window(self, command: Sequence[str], environment: Mapping[str, str]) -> None:
        self._window = self._launch(command, environment)

    def complete(self, command: Sequence[str], failure: str) -> None:
        """Runs a program to its end."""
        process = self._launch(command, {})

        def ended() -> bool:
            time.sleep(POLL_INTERVAL)
            return process.poll() is not None

        self.wait(ended, command[0], float("inf"))
        if process.returncode:
            raise self._error(failure)

    def wait(self, done: Callable[[], bool], what: str, patience: float | None = None) -> None:
        """`done` should itself wait for a moment before it says no."""
        began = time.monotonic()
        patience = patience or self.patience
        if self._window and self._window.poll():
            self._window = None
            print(self._error("Gazebo's window failed, and the run goes on without it"), file=sys.stderr)
        while not done():
            if self._stopping():
                raise Stopped
            for name, process in self._vital.items():
                if (status := process.poll()) is not None:
                    how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
                    raise self._error(f"Gazebo's {name} {how}")
            if time.monotonic() - began > patience:
                raise self._error(f"waited {patience:g} s in vain for {what}")

    def close(self) -> None:
        # They hold nothing that is worth saving, and gzserver can hang in an orderly shutdown.
        for process in self._started:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        self.scratch.cleanup()

    def _launch(self, command: Sequence[str], environment: Mapping[str, str], **more: Any) -> subprocess.Popen[bytes]:
        with self._log.open("ab") as log:
            variables = {**environment, **self._network}
            self._started.append(start_child(command, variables, signal.SIGKILL, stdout=log, stderr=log, **more))
        return self._started[-1]

    def _error(self, cause: str) -> GazeboError:
        lines = _COLOUR.sub("", self._log.read_text(errors="replace")).strip().splitlines()[-_LAST_LINES:]
        return GazeboError("\n  ".join([f"{cause}. The end of {self._log}:", *lines]) if lines else cause)
