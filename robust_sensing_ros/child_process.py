"""Starts a process that cannot outlive this one."""

from __future__ import annotations

import ctypes
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import Any

_PR_SET_PDEATHSIG = 1


def start_child(
    command: Sequence[str], environment: Mapping[str, str], last_signal: int, **options: Any
) -> subprocess.Popen[bytes]:
    """Adds `environment` to this process's. Should this process be killed, the kernel sends the child `last_signal`."""
    prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
    return subprocess.Popen(
        command,
        env={**os.environ, **environment},
        stdin=subprocess.DEVNULL,
        # Out of the terminal's reach, so that Ctrl-C comes here alone and things stop in order.
        start_new_session=True,
        preexec_fn=(lambda: prctl(_PR_SET_PDEATHSIG, last_signal)) if prctl else None,
        **options,
    )
