"""One module for each command. Its docstring is its help; it imports numerical code only inside `main`."""

import argparse
import os
import sys
from pathlib import Path


def add_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="a TOML file, or the name of a built-in case")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="settings",
        metavar="KEY=VALUE",
        help="change a key of the case, as in run.dt=0.005 or potential.0.cutoff=3",
    )


def add_out(parser: argparse.ArgumentParser, suffix: str = "") -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help=f"the output folder (default: out/CASE{suffix})"
    )
    parser.add_argument("--force", action="store_true", help="replace the results that the folder holds")
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    parser.set_defaults(out_suffix=suffix)


def out_folder(arguments: argparse.Namespace) -> Path:
    return arguments.out or Path("out") / (Path(arguments.case).stem + arguments.out_suffix)


def positive_count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number above 0, not '{text}'")
    return int(text)


def use_threads(threads: int | None) -> None:
    """Set the kernels' threads. Call it before NumPy is imported."""
    # The sums in BLAS depend on its thread count, and a run must not; its idle threads also spin.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    if threads is None:
        return
    if "numba" in sys.modules:
        numba = sys.modules["numba"]
        numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
    else:
        os.environ["NUMBA_NUM_THREADS"] = str(min(threads, os.cpu_count() or 1))
