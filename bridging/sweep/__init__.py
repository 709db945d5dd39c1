"""A grid of runs, handed to a standard executor: local processes, or `mpi4py.futures` under `mpiexec`."""

import contextlib
import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import cast

from _groundwork.errors import InputError, RunError
from bridging.lammps.launchers import forget_launcher, launched, world
from bridging.output.claim import locked
from bridging.output.folder import Folder
from bridging.sweep.jobs import Job, Outcome, finished, perform, plan
from bridging.sweep.table import FIGURE, TABLE, write_table

__all__ = ["Outcome", "sweep"]


def sweep(
    case: str,
    varied: Sequence[str],
    out: Path,
    *,
    settings: Sequence[str],
    reference: bool,
    force: bool,
    jobs: int,
    report: Callable[[Outcome], None],
) -> list[Outcome]:
    """Run what is not finished, and write the table and the plot. MPI's workers return nothing."""
    with executor_of(jobs) as executor:
        if executor is None:
            return []
        grid = plan(case, varied, out, settings, reference, force)
        with locked(out) as folder:
            require_room(folder, (TABLE, FIGURE), force)
            outcomes = run_all(grid, executor, report)
            write_table(folder, outcomes)
            from bridging.sweep.figure import draw_sweep

            draw_sweep(folder, outcomes)
    return outcomes


def require_room(folder: Folder, names: Sequence[str], force: bool) -> None:
    """Refuse to write over files of these names that the product did not write."""
    foreign = {path for name in names if (path := folder.root / name).exists()} - folder.own_files()
    if foreign and not force:
        raise InputError(f"{min(foreign)}: is in the way. Use --force to replace it, or another --out.")


def run_all(grid: list[Job], executor: Executor, report: Callable[[Outcome], None]) -> list[Outcome]:
    """Return the jobs' outcomes in their order, and report each as it comes."""
    outcomes = {}
    for outcome in _outcomes(grid, executor):
        outcomes[outcome.job.folder] = outcome
        report(outcome)
    return [outcomes[job.folder] for job in grid]


def _outcomes(grid: list[Job], executor: Executor) -> Iterator[Outcome]:
    earlier = [finished(job) for job in grid]
    running = {
        executor.submit(perform, job): job for job, done in zip(grid, earlier, strict=True) if not done
    }
    yield from filter(None, earlier)
    suspects = []
    for future in as_completed(running):
        try:
            yield future.result()
        except BrokenExecutor:
            suspects.append(running[future])
    # A process that is killed takes the whole pool with it. One at a time, only the guilty run fails.
    for job in suspects:
        try:
            with _local_processes(1) as alone:
                yield alone.submit(perform, job).result()
        except BrokenExecutor:
            yield Outcome(job, "failed", error="Its process was killed, perhaps for want of memory.")


def executor_of(jobs: int) -> contextlib.AbstractContextManager[Executor | None]:
    """Return local processes, or MPI's. Its workers get None once their work is done."""
    if launched()[1] == 1:
        return _local_processes(jobs)
    world()
    from mpi4py.futures import MPICommExecutor

    return cast(contextlib.AbstractContextManager[Executor | None], MPICommExecutor())


def _begin_as_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    forget_launcher()


@contextlib.contextmanager
def _local_processes(count: int) -> Iterator[Executor]:
    """Spawn, since a forked child dies under OpenMP. When this process is stopped, the runs stop too."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _begin_as_worker)
    try:
        yield pool
    except KeyboardInterrupt:
        for child in multiprocessing.active_children():
            child.kill()
        raise RunError("Interrupted. The same command goes on from the runs' last checkpoints.") from None
    finally:
        pool.shutdown(cancel_futures=True)
        signal.signal(signal.SIGTERM, previous)
