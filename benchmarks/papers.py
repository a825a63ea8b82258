"""Redraws the four papers' tables and figures, beside the printed values.

    python benchmarks/papers.py [PART ...] [--trials 1000] [--seed 0] [--out docs/images]

Tables go to standard output as Markdown. It needs cvxpy, and for the chip classifier ROBUST_SENSING_DATA.
"""

import argparse
from pathlib import Path

import numpy as np
from replication import agreement, planner, sensing

PARTS = {
    part.__name__: part
    for part in (
        *(sensing.table_one, sensing.table_two, sensing.mse, sensing.phase),
        *(agreement.self_healing, agreement.long_run, agreement.total_variation),
        *(planner.convergence, planner.mission),
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--trials", type=int, default=1000, help="of each table's cell; the other parts scale with it")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs" / "images")
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"there is no part {unknown.pop()}: choose from {', '.join(PARTS)}")
    if options.trials < 1:
        parser.error("--trials must be at least 1")
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.parts or PARTS:
        options.rng = np.random.default_rng(options.seed)
        PARTS[name](options)


if __name__ == "__main__":
    main()
