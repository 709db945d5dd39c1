"""Under `mpiexec`, the first process runs the case and writes the folder. The others only lend it LAMMPS."""

import contextlib
import itertools
import os
import signal
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NoReturn

from _groundwork.errors import InputError, RunError
from _groundwork.lammps import cause_of, is_shared
from bridging.lammps.launchers import launched, world
from bridging.lammps.worker import Worker, require_mpi
from bridging.terminal import complain

_workers: "Workers | None" = None  # there is one MPI world in a process


@contextlib.contextmanager
def first_rank(case: str, settings: list[str]) -> Iterator[bool]:
    """Yield True on the process that is to run the case. The others serve it, and then get False."""
    global _workers
    size = launched()[1]
    if size == 1:
        yield True
        return
    from bridging.schema.load import load_case

    communicator = world()
    require_mpi()
    workers = Workers(communicator)
    if communicator.rank > 0:
        workers.serve()
        yield False
        return
    _workers = workers
    try:
        first = load_case(case, settings)
        if all(each.run.engine != "lammps" for each in (first, *first._stages.values())):
            raise InputError(
                f"{case}: run.engine: only LAMMPS runs on {size} MPI processes. "
                "Add --set run.engine=lammps to a molecular or coupled case, or leave mpiexec out and use "
                "--threads."
            )
        yield True
    finally:
        _workers = None
        workers.dismiss()


def workers() -> "Workers":
    """Return the processes that take this one's steps: those of `first_rank`, or else itself alone."""

    return _workers or Workers(require_mpi().COMM_SELF)


class _Everywhere:
    def __init__(self, workers: "Workers", handle: int) -> None:
        self._call = partial(workers.call, "tell", handle)

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return partial(self._call, method)


class Workers:
    """The processes of a communicator, each with its `Worker`."""

    def __init__(self, communicator: Any) -> None:

        self.size = communicator.size
        self._worker: Worker = Worker(communicator)
        self._handles = itertools.count()
        self._dropped: list[int] = []
        if self.size > 1:
            self._orders, self._alarms = communicator.Dup(), communicator.Dup()
            self._ending, self._dismissed = threading.Lock(), threading.Event()
            self._watch = threading.Thread(target=self._await_alarm, daemon=True)
            if communicator.rank == 0:
                self._watch.start()

    def call(self, method: str, *arguments: Any) -> Any:
        """Call a method of `Worker` on every process, and return the first one's result."""

        if self.size > 1:
            self._order((method, arguments))
        try:
            return getattr(self._worker, method)(*arguments)
        except Exception as error:
            if self.size > 1 and not is_shared(error):
                self._end_all(cause_of(error))
            if isinstance(error, InputError | RunError):
                raise
            raise RunError(cause_of(error)) from error

    def make(self, kind: Callable[..., Any], *arguments: Any) -> Any:
        """Make `kind(communicator, *arguments)` on every process. Return what calls their methods."""
        handle = next(self._handles)
        dropped = [self._dropped.pop() for _ in range(len(self._dropped))]
        self.call("make", handle, kind, arguments, dropped)
        everywhere = _Everywhere(self, handle)
        weakref.finalize(everywhere, self._dropped.append, handle)  # no order may go out amid another
        return everywhere

    def serve(self) -> None:
        """Follow the first process's calls until it is done. It alone answers signals and reports errors."""

        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        while order := self._order(None):
            try:
                getattr(self._worker, order[0])(*order[1])
            except Exception as error:
                if not is_shared(error):
                    self._alarms.send(cause_of(error), dest=0)
                    time.sleep(30)  # the first process ends the job long before
                    self._alarms.Abort(1)
        self._worker.close()

    def dismiss(self) -> None:
        self._dismissed.set()
        self._watch.join()
        self._order(None)
        self._worker.close()

    def _order(self, order: Any) -> Any:
        """Pass an order on. A long wait, while the first process draws or minimises, leaves the core free."""
        meeting, since = self._orders.Ibarrier(), time.monotonic()
        while not meeting.Test():
            time.sleep(min(0.02 * (time.monotonic() - since), 0.02))
        return self._orders.bcast(order)

    def _await_alarm(self) -> None:
        """When another process fails, this one is stuck inside LAMMPS, so a thread must hear of it."""
        while not self._dismissed.wait(0.1):
            if self._alarms.iprobe():
                self._end_all(self._alarms.recv())

    def _end_all(self, message: str) -> NoReturn:
        self._ending.acquire()  # never released: whoever comes second stays silent
        complain("error", f"{message} Try a shorter time step.")
        sys.stderr.flush()
        time.sleep(0.2)  # for the launcher to pass the message on
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a message of its own
        self._alarms.Abort(1)
        raise SystemExit(1)
