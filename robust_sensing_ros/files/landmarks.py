"""A list of landmarks: a table with the columns id, x, y, and z in 3-D."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..model.mission import MAX_LANDMARKS
from .errors import InputError, shown
from .table import Column, read_table
from .text import natural_order

MAX_LIST_BYTES = 50_000_000

_TOTALS = ("total", "totals", "grand total", "sum")


def read_landmarks(path: Path, dimensions: int) -> dict[str, tuple[float, ...]]:
    """Each id's position (m). They come sorted by id, so that the order of the rows changes nothing."""
    columns = [Column("id", "id"), *(Column(axis, "length") for axis in "xyz"[:dimensions])]
    found: dict[str, tuple[int, tuple[float, ...]]] = {}
    for line, (name, *position) in read_table(path, columns, max_bytes=MAX_LIST_BYTES):
        if name.casefold().rstrip(":") in _TOTALS and len(found) > 1:
            sums = np.sum([known for _, known in found.values()], axis=0)
            if np.allclose(position, sums, rtol=1e-3, atol=1e-2):
                raise InputError("this row is the sum of the others, not a landmark. Remove it.", path, line)
        first, known = found.setdefault(name, (line, tuple(position)))
        if known != tuple(position):
            raise InputError(f"the id {shown(name)} is on line {first} too, at another position. Keep one.", path, line)
        if len(found) > MAX_LANDMARKS:
            raise InputError(f"this passes the limit of {MAX_LANDMARKS:,} landmarks.", path, line)
    if not found:
        raise InputError("the table has a header but no landmarks.", path)
    return {name: found[name][1] for name in sorted(found, key=natural_order)}
