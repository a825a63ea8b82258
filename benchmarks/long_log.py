"""Replays a MRCLAM run, then the same run laid end to end ten times, and compares time and memory.

    python benchmarks/long_log.py [FOLDER] [--times 10]

FOLDER defaults to $ROBUST_SENSING_DATA/mrclam6. The exit status is 1 if the long log takes more than
1.2 times the processor time for each second of log, or more than twice the memory.
"""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path


def rows(path: Path) -> list[tuple[float, str]]:
    """Each line's time, and the rest of it."""
    lines = (line.split(maxsplit=1) for line in path.read_text().splitlines() if not line.startswith("#"))
    return [(float(time), rest) for time, rest in filter(None, lines)]


def lay_end_to_end(source: Path, target: Path, times: int) -> None:
    target.mkdir()
    for path in source.glob("*.dat"):
        shutil.copyfile(path, target / path.name)
    timed = sorted(source.glob("Robot*.dat"))
    ends = [pick(rows(path))[0] for path in timed for pick in (min, max)]
    length = max(ends) - min(ends) + 1.0
    for path in timed:
        once = rows(path)
        with (target / path.name).open("w") as stream:
            for turn in range(times):
                stream.writelines(f"{time + turn * length:.3f} {rest}\n" for time, rest in once)


def replay(log: Path, out: Path) -> tuple[float, float]:
    """Processor seconds and peak resident megabytes of one `robust-sensing replay`."""
    command = [sys.executable, "-m", "robust_sensing_ros", "replay", log, "--mission", "mrclam.yaml", "--out", out]
    process = subprocess.Popen(command, cwd=Path(__file__).parents[1])
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"The replay of {log} failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(os.getenv("ROBUST_SENSING_DATA", ""), "mrclam6"))
    parser.add_argument("--times", type=int, default=10)
    args = parser.parse_args()
    if not (args.folder / "Barcodes.dat").exists():
        parser.error(f"{args.folder} is not a MRCLAM run. Give one, or set ROBUST_SENSING_DATA.")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        lay_end_to_end(args.folder, scratch / "log", args.times)
        short = replay(args.folder.resolve(), scratch / "short")
        long = replay(scratch / "log", scratch / "long")
    time = long[0] / short[0]
    memory = long[1] / short[1]
    print(f"\n{'':10}{'processor (s)':>15}{'memory (MB)':>15}")
    for label, (first, second) in {"once": short, f"{args.times} times": long, "ratio": (time, memory)}.items():
        print(f"{label:10}{first:15.2f}{second:15.2f}")
    return int(time > 1.2 * args.times or memory > 2)


if __name__ == "__main__":
    sys.exit(main())
