"""Does a run warn when it is wrong, and only then? Random coupled cases, against LAMMPS on all atoms.

    python benchmarks/survey [--first SEED] [--count N] [--keep FOLDER]

One more for every five is a bicrystal or an alloy; seeds from 10000 on make those alone.
Some cases have too few atoms or nodes on purpose. It fails if a headline result is over 5% off with no
warning, or if more than one in ten of those within 1% warn.
"""

import argparse
import multiprocessing
import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ.update(OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1", OMP_NUM_THREADS="1")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=160)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--keep", type=Path, help="a folder for the cases, and LAMMPS's answers to use again")
    arguments = parser.parse_args()
    from kinds import MIXED_FROM
    from surveying import survey, verdict

    seeds = [*range(arguments.first, arguments.first + arguments.count)]
    seeds += [MIXED_FROM + seed for seed in seeds[: arguments.count // 5] if seed < MIXED_FROM]
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(arguments.jobs, spawn) as pool:
        findings = []
        for finding in pool.map(partial(survey, folder=arguments.keep or Path(scratch)), seeds):
            findings.append(finding)
            print(finding, flush=True)
    text, holds = verdict(findings)
    print(text)
    sys.exit(not holds)


if __name__ == "__main__":
    main()
