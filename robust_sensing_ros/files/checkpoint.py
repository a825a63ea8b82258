"""An agent's state on disk, so that a restart resumes.

A checkpoint is one line of JSON (format, owner, mission fingerprint, SHA-256 of the rest), then a NumPy .npz archive.
"""

from __future__ import annotations

import hashlib
import io
import itertools
import json
import logging
import zipfile
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .atomic import replacing
from .errors import shown
from .migration import FORMAT, State, migrated

_LOGGER = logging.getLogger(__name__)


class Checkpoint:
    """One agent's checkpoint file. Trouble with the disk or the file goes to `warn`, and is never raised."""

    def __init__(
        self,
        path: str | PathLike[str],
        owner: str,
        fingerprint: str,
        warn: Callable[[str], object] = _LOGGER.warning,
    ) -> None:
        self.path = Path(path)
        self.problem = ""
        """The last warning, until a save works."""
        self._identity = {"format": FORMAT, "owner": owner, "mission": fingerprint}
        self._warn = warn
        self._may_replace = False

    def load(self) -> State | None:
        """The saved state in the present format, or None if there is none. A file that cannot be used is set aside."""
        try:
            state = self._decode(self.path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            state = None
        except (OSError, ValueError) as error:
            self.set_aside(f"it cannot be read ({error.strerror})" if isinstance(error, OSError) else str(error))
            return None
        self._may_replace = True
        return state

    def save(self, state: Mapping[str, NDArray[Any]]) -> bool:
        """Whether the state is now on disk. If not, the last good checkpoint is unharmed."""
        if not self._may_replace:
            self.load()
            if not self._may_replace:
                return False
        payload = _pack(state)
        header = json.dumps(self._identity | {"sha256": hashlib.sha256(payload).hexdigest()})
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(self.path, binary=True) as stream:
                stream.write(header.encode() + b"\n" + payload)
        except OSError as error:
            self._report(f"cannot be saved: {error.strerror}. The mission goes on, but a restart would lose new work.")
            return False
        self.problem = ""
        return True

    def set_aside(self, reason: str) -> None:
        """Move the file to a name that nothing has, for example when the agent refuses the state in it."""
        names = (self.path.with_name(f"{self.path.name}.set-aside-{count}") for count in itertools.count(1))
        try:
            target = self.path.rename(next(name for name in names if not name.exists()))
        except OSError as error:
            self._may_replace = False
            self._report(f"is not used: {reason}. It cannot be moved ({error.strerror}), so nothing is saved over it.")
        else:
            self._may_replace = True
            self._report(f"is not used: {reason}. It is kept as {target.name}.")

    def _report(self, what: str) -> None:
        if (message := f"The checkpoint {self.path} {what}") != self.problem:
            self.problem = message
            self._warn(message)

    def _decode(self, content: bytes) -> State:
        line, _, payload = content.partition(b"\n")
        try:
            header = json.loads(line[:2000])
            version = header["format"]
        except (ValueError, KeyError, TypeError, RecursionError):
            raise ValueError("it is damaged, and its header cannot be read") from None
        if version not in range(1, FORMAT + 1):
            raise ValueError(f"it has format {shown(version)}, and this program reads formats 1 to {FORMAT}")
        if header.get("sha256") != hashlib.sha256(payload).hexdigest():
            raise ValueError("it is damaged, and fails its checksum")
        if header.get("owner") != self._identity["owner"]:
            raise ValueError(f"it belongs to {shown(header.get('owner'))}")
        if header.get("mission") != self._identity["mission"]:
            raise ValueError("it belongs to another mission, or to this one with other settings")
        try:
            with np.load(io.BytesIO(payload), allow_pickle=False) as archive:
                state = {name: archive[name] for name in archive.files}
        except (ValueError, EOFError, TypeError, zipfile.BadZipFile):
            raise ValueError("it is damaged, and its arrays cannot be read") from None
        return migrated(state, int(version))


def _pack(state: Mapping[str, NDArray[Any]]) -> bytes:
    """As `numpy.savez`, which before NumPy 2.2 cannot be told to refuse arrays that need pickle."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in state.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as entry:
                np.lib.format.write_array(entry, np.asarray(array), allow_pickle=False)
    return buffer.getvalue()
