"""Time the product and LAMMPS in turn on the same input, and print the ratios of their times.

    python benchmarks/against_lammps.py [ROW ...] [--repeats 5] [--cores 1 2]

Each file `rows_*.py` beside this one offers `ROWS`: names for functions that take the `Options` and yield
`Line`s. Each row runs in a process of its own with an empty numba cache, so that compilation shows.
The exit status is 1 if the two codes disagree on the physics, and does not depend on the speed.
"""

import argparse
import importlib
import multiprocessing
import os
import platform
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from comparing import Line, Options, Row, lammps_version


def all_rows() -> dict[str, Row]:
    modules = (importlib.import_module(path.stem) for path in sorted(Path(__file__).parent.glob("rows_*.py")))
    return {name: row for module in modules for name, row in module.ROWS.items()}


def measure(name: str, options: Options) -> list[Line]:
    lines = []
    for line in all_rows()[name](options):
        verdict = "" if line.met is None else " met" if line.met else " MISSED"
        print(
            f"| {line.work} | {line.ours} | {line.peer} | {line.result} | {line.target}{verdict} |",
            flush=True,
        )
        lines.append(line)
    return lines


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.processor())


def main() -> int:
    rows = all_rows()
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"all by default: {', '.join(rows)}")
    parser.add_argument("--repeats", type=int, default=5, help="runs of each code")
    parser.add_argument("--cores", type=int, nargs="+", default=[1, 2])
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(rows):
        parser.error(f"no row is named {', '.join(sorted(unknown))}. Known: {', '.join(rows)}.")
    if min(arguments.repeats, *arguments.cores) < 1:
        parser.error("--repeats and --cores must be at least 1.")

    import numba

    print(f"{processor()}, {os.cpu_count()} cores; numba {numba.__version__}; {lammps_version()}\n")
    print("| Work | bridging | LAMMPS | Result | Target |\n|---|---|---|---|---|", flush=True)
    lines: list[Line] = []
    os.environ |= {"NUMBA_NUM_THREADS": str(max(arguments.cores)), "OPENBLAS_NUM_THREADS": "1"}
    for name in arguments.rows or rows:
        with tempfile.TemporaryDirectory() as folder:
            os.environ["NUMBA_CACHE_DIR"] = folder
            options = Options(arguments.repeats, tuple(arguments.cores), Path(folder))
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                lines += process.submit(measure, name, options).result()
    print("", *(f"- {line.work}: {line.note}" for line in lines if line.note), sep="\n")
    differing = [line.work for line in lines if not line.same_physics]
    if differing:
        print(f"\nThe physics differs in: {'; '.join(differing)}", file=sys.stderr)
    return 1 if differing else 0


if __name__ == "__main__":
    sys.exit(main())
