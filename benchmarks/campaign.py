"""The long fault campaign: python benchmarks/campaign.py --count 500"""

from __future__ import annotations

import argparse
import sys
import traceback

import numpy as np
from tqdm import tqdm

from robust_sensing_ros.evaluation.campaign import draw_case, run_case


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=500)
    args = parser.parse_args()
    failed, inside, times, named = [], [], [], 0
    for seed in tqdm(range(args.first, args.first + args.count), unit="mission", disable=None):
        try:
            trial = run_case(seed)
        except Exception as error:
            failed.append(seed)
            tqdm.write("".join(traceback.format_exception(error, limit=None if args.count == 1 else 0)))
            tqdm.write("\n".join(map(str, draw_case(seed)[1].faults)) if args.count == 1 else "", end="")
            sys.stdout.flush()
            continue
        inside.extend(trial.inside())
        times.append(trial.map.mission_time)
        named += len(trial.accused)
    print(f"{args.count - len(failed)} of {args.count} missions kept every invariant. Failed seeds: {failed or 'none'}")
    if inside:
        print(f"{100 * np.mean(inside):.1f} % of their {len(inside)} landmarks lie inside their 95 % ellipse.")
        print(f"{named} faulty robots were named. The median mission took {np.median(times):.0f} s.")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
