"""One process's part of a LAMMPS simulation. All processes make the same calls, in the same order."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from _groundwork.lammps import Instance, needing_lammps
from _groundwork.mpi import start_mpi
from bridging.lammps.halo import HaloFix

WATCH_EVERY = 10  # steps
OUTGROWN = "outgrown"
"""The variable that is true when a run has paused for its lists to be refitted."""


def require_mpi() -> Any:
    """Return mpi4py's MPI. Importing it also loads the MPI library that LAMMPS is linked to."""
    with needing_lammps('run.engine: "lammps" needs lammps, mpich and mpi4py'):
        mpi = start_mpi()
        __import__("lammps")
    return mpi


class Worker:
    def __init__(self, communicator: Any) -> None:
        self._communicator = communicator
        self._lammps: Any = None
        self._made: dict[int, Any] = {}

    def make(self, handle: int, kind: Callable[..., Any], arguments: tuple, dropped: Sequence[int]) -> None:
        """Keep `kind(communicator, *arguments)` under a handle, and forget the `dropped` ones."""
        for each in dropped:
            self._made.pop(each).close()
        self._made[handle] = kind(self._communicator, *arguments)

    def tell(self, handle: int, method: str, *arguments: Any) -> Any:
        """Call a method of what `make` has kept."""
        return getattr(self._made[handle], method)(*arguments)

    def load(self, commands: Sequence[str]) -> int:
        """Begin afresh, and return LAMMPS's version."""
        self.close()
        self._lammps = Instance(self._communicator)
        self._lammps.commands_list(list(commands))
        return self._lammps.version()

    def run(self, end: int, refit: Sequence[str], span: str = "") -> None:
        """Go on to the step `end`. With no set-up between calls, the trajectory does not depend on them."""
        lammps = self._lammps
        while (step := lammps.extract_global("ntimestep")) < end:
            lammps.command(f"run {end - step} pre no post no{span}")
            is_watched = refit and lammps.extract_global("ntimestep") % WATCH_EVERY == 0
            if is_watched and lammps.extract_variable(OUTGROWN):
                lammps.commands_list([*refit, f"run 0 post no{span}"])
            elif lammps.extract_global("ntimestep") < end:
                raise Exception("it ended the run early")  # of the class that `is_shared`

    def thermo(self) -> dict[str, float]:
        """Return the last row of thermodynamic output, by its headings."""
        return self._lammps.last_thermo()

    def couple(self, *arguments: Any) -> None:
        """Get ready for a coupled body's cycles; see `HaloFix`."""
        self._halo = HaloFix(self._lammps, *arguments)

    def cycle(self, message: Any) -> list[Any] | None:
        """Take a coupled body's cycle, and return all the processes' reports on the first."""
        return self._communicator.gather(self._halo.cycle(message))

    def gather(self, stored_forces: bool = True) -> list[np.ndarray] | None:
        """Return, on the first process, all atoms' ids, unwrapped positions, velocities and forces."""
        from lammps import LMP_STYLE_ATOM, LMP_TYPE_ARRAY

        lammps = self._lammps
        mine = []
        if count := lammps.extract_setting("nlocal"):
            ids, v, forces = map(lammps.array, ("id", "v", "f"))
            if stored_forces:
                forces = lammps.numpy.extract_fix("conservative", LMP_STYLE_ATOM, LMP_TYPE_ARRAY)[:count]
            mine = [ids.copy(), lammps.unwrapped(), v.copy(), forces.copy()]
        parts = self._communicator.gather(mine)
        return parts and [np.concatenate(each) for each in zip(*filter(None, parts), strict=True)]

    def close(self) -> None:
        if self._lammps is not None:
            self._lammps.close()
            self._lammps = None
