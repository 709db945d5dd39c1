"""Running a compiled loop over parts of its rows at once, on as many threads as numba is set to use.

The loops release the interpreter's lock, so plain threads serve. Unlike `numba.prange`, they need no second
build of each loop, and they survive a fork.
"""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from itertools import pairwise
from queue import SimpleQueue
from typing import Any, TypeVar

import numba

_LEAST_PER_THREAD = 4000  # atoms; with fewer, waking a thread costs more than it saves

Result = TypeVar("Result")

_jobs: SimpleQueue = SimpleQueue()
_workers: list[threading.Thread] = []


def split(count: int) -> list[slice]:
    """Return the part of `count` atoms, or rows as costly, that each thread takes."""
    if count < 2 * _LEAST_PER_THREAD:
        return [slice(0, count)]
    parts = min(count // _LEAST_PER_THREAD, numba.get_num_threads())
    return [slice(*ends) for ends in pairwise(count * part // parts for part in range(parts + 1))]


def run_parts(function: Callable[..., Any], parts: Sequence[tuple], *shared: Any) -> list[Any]:
    """Return `function(*part, *shared)` for each part. The calling thread takes the first."""
    if len(parts) == 1:
        return [function(*parts[0], *shared)]
    while len(_workers) < len(parts) - 1:
        _workers.append(threading.Thread(target=_work, args=(_jobs,), daemon=True))
        _workers[-1].start()
    replies: list[SimpleQueue] = [SimpleQueue() for _ in parts[1:]]
    for part, reply in zip(parts[1:], replies, strict=True):
        _jobs.put((function, part + shared, reply))
    try:
        mine = function(*parts[0], *shared)
    finally:  # no thread may still be writing when the caller goes on
        theirs = [reply.get() for reply in replies]
    for result in theirs:
        if isinstance(result, Exception):
            raise result
    return [mine, *theirs]


def run_each(function: Callable[..., Any], jobs: Sequence[tuple], *shared: Any) -> None:
    """Call `function(*job, *shared)` for each job, with the jobs dealt out among the threads."""

    def run(own: Sequence[tuple]) -> None:
        for job in own:
            function(*job, *shared)

    threads = min(len(jobs), numba.get_num_threads()) if len(jobs) > 1 else 1
    run_parts(run, [(jobs[k::threads],) for k in range(threads)])


def meanwhile(function: Callable[[], Result], worthwhile: bool = True) -> Callable[[], Result]:
    """Start a function on a thread of its own, if there are cores for it. Return what waits for its result.

    It fills the time in which the caller's loops leave a core idle. It must share no scratch with them.
    """
    if not worthwhile or numba.get_num_threads() == 1:
        return function
    pool = ThreadPoolExecutor(1, initializer=numba.set_num_threads, initargs=(numba.get_num_threads() // 2,))
    future = pool.submit(copy_context().run, function)
    pool.shutdown(wait=False)
    return future.result


def _work(jobs: SimpleQueue) -> None:
    while True:
        _serve(*jobs.get())


def _serve(function: Callable[..., Any], arguments: tuple, reply: SimpleQueue) -> None:
    try:
        reply.put(function(*arguments))
    except Exception as error:
        reply.put(error)


def _forget_workers() -> None:
    global _jobs
    _jobs = SimpleQueue()
    _workers.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_workers)
