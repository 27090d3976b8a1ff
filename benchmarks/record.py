"""Short nights full of trouble: does events.tsv say what the ear, the port and LSL got?"""

import argparse
import multiprocessing
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.loopback import private_machine
from tests.rigs.troubled_night import troubled_night
from tests.rigs.witness import hold_against_record


def one_night(seed):
    with private_machine() as (folder, sink):
        config = Path(os.environ["LSLAPICFG"])
        config.write_text(config.read_text().replace("[lab]\n", f"[lab]\nSessionID = {seed}\n"))
        heard = troubled_night(sink, folder, seed, "sham" if seed % 5 == 4 else "stim")
        rows = [row for part, _ in heard.parts for row in part.rows("on", "off", "pulse", "cut")]
        counts = Counter(f"{row['trial_type']} {row['status']}".strip() for row in rows)
        return hold_against_record(heard), counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nights", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--at-once", type=int, default=3)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.nights)
    context = multiprocessing.get_context("spawn")
    all_found, total = [], Counter()
    with ProcessPoolExecutor(arguments.at_once, context, max_tasks_per_child=1) as pool:
        for seed, (found, counts) in zip(seeds, pool.map(one_night, seeds), strict=True):
            print(f"seed {seed}: {'; '.join(found.faults) or 'true'}", flush=True)
            all_found.append(found)
            total += counts
    errors_db = np.abs([db for found in all_found for db in found.level_errors_db])
    print(f"{sum(not found.faults for found in all_found)} of {len(seeds)} records are true")
    print(f"rows: {dict(sorted(total.items()))}")
    print(f"{len(errors_db)} levels measured, at most {errors_db.max():.2f} dB from their rows")
    print(f"{sum(found.unheard for found in all_found)} sounds were cut before they were heard")
    print(f"{sum(found.steps for found in all_found)} steps, each at a drop-out that has its row")


if __name__ == "__main__":
    main()
