"""Run a case once for each value of some keys, in parallel, with a table and a plot."""

import argparse
import os
from collections.abc import Callable
from typing import TYPE_CHECKING

from _groundwork.errors import RunError
from bridging.commands import add_case, add_out, out_folder, positive_count, use_threads
from bridging.lammps.launchers import launched
from bridging.terminal import complain, say

if TYPE_CHECKING:
    from bridging.sweep import Outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="KEY=A,B,C",
        help="a key and its values; several make a grid",
    )
    add_out(parser, "-sweep")
    add_jobs(parser)
    parser.add_argument(
        "--reference", action="store_true", help="compare each run with a fully atomistic one"
    )


def main(arguments: argparse.Namespace) -> None:
    jobs = share_cores(arguments)
    from bridging.sweep import sweep

    out = out_folder(arguments)
    options = {name: getattr(arguments, name) for name in ("settings", "reference", "force")}
    outcomes = sweep(arguments.case, arguments.vary, out, jobs=jobs, report=reporter(arguments), **options)
    if outcomes and not arguments.quiet:
        say("Results: " + "  ".join(map(str, sorted(out.glob("sweep.*")))))
    if failed := sum(outcome.status == "failed" for outcome in outcomes):
        raise RunError(f"{failed} of {len(outcomes)} runs failed. {out / 'sweep.csv'} gives the causes.")


def add_jobs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--jobs", type=positive_count, metavar="N", help="runs at a time (default: all cores)"
    )


def share_cores(arguments: argparse.Namespace) -> int:
    """Give each run its threads, and return how many runs go at a time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cores = min(cores, arguments.threads or cores)
    jobs = arguments.jobs or cores
    use_threads(1 if launched()[1] > 1 else max(cores // jobs, 1))
    return jobs


def reporter(arguments: argparse.Namespace) -> Callable[["Outcome"], None]:
    """Return what prints a run's outcome."""

    def report(outcome: "Outcome") -> None:
        for warning in outcome.warnings:
            complain("warning", f"{outcome.job.label}: {warning}")
        if outcome.status == "failed":
            complain("error", f"{outcome.job.label}: {outcome.error}")
        elif not arguments.quiet:
            say(f"{outcome.status:>7}  {outcome.job.label}")

    return report
