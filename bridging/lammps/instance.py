"""One process's part of a LAMMPS simulation. All processes make the same calls, in the same order."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from _groundwork.errors import InputError
from _groundwork.mpi import INSTALL_LAMMPS, SILENT, start_mpi
from bridging.lammps.tie import Tie, unwrapped

WATCH_EVERY = 10  # steps
OUTGROWN = "outgrown"
"""The variable that is true when a run has paused for its lists to be refitted."""


def require_mpi() -> Any:
    """Return mpi4py's MPI. Importing it also loads the MPI library that LAMMPS is linked to."""
    try:
        mpi = start_mpi()
        __import__("lammps")
    except (ImportError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f'run.engine: "lammps" needs lammps, mpich and mpi4py ({cause}). Run: {INSTALL_LAMMPS}'
        ) from None
    return mpi


def is_shared(error: Exception) -> bool:
    """Whether LAMMPS raised this on every process. After any other error, the rest wait for ever."""
    return type(error) is Exception


class Instance:
    def __init__(self, communicator: Any) -> None:
        self._communicator = communicator
        self._lammps: Any = None

    def load(self, commands: Sequence[str]) -> int:
        """Begin afresh, and return LAMMPS's version."""
        from lammps import lammps

        self.close()
        self._lammps = lammps(cmdargs=list(SILENT), comm=self._communicator)
        self._lammps.commands_list(list(commands))
        return self._lammps.version()

    def run(self, end: int, refit: Sequence[str]) -> None:
        """Go on to the step `end`. With no set-up between calls, the trajectory does not depend on them."""
        lammps = self._lammps
        while (step := lammps.extract_global("ntimestep")) < end:
            lammps.command(f"run {end - step} pre no post no")
            is_watched = refit and lammps.extract_global("ntimestep") % WATCH_EVERY == 0
            if is_watched and lammps.extract_variable(OUTGROWN):
                lammps.commands_list([*refit, "run 0 post no"])
            elif lammps.extract_global("ntimestep") < end:
                raise Exception("it ended the run early")  # of the class that `is_shared`

    def thermo(self) -> dict[str, float]:
        """Return the last row of thermodynamic output, by its headings."""
        return self._lammps.last_thermo()

    def tie(self, *arguments: Any) -> None:
        """Get ready for a coupled body's cycles; see `Tie`."""
        self._tie = Tie(self._lammps, *arguments)

    def cycle(self, orders: Any) -> list[Any] | None:
        """Take a coupled body's cycle, and return all the processes' reports on the first."""
        return self._communicator.gather(self._tie.cycle(orders))

    def gather(self, stored_forces: bool = True) -> list[np.ndarray] | None:
        """Return, on the first process, all atoms' ids, unwrapped positions, velocities and forces."""
        from lammps import LMP_STYLE_ATOM, LMP_TYPE_ARRAY

        lammps, arrays = self._lammps, self._lammps.numpy
        count = lammps.extract_setting("nlocal")
        mine = []
        if count:
            ids, v, forces = (arrays.extract_atom(name)[:count] for name in ("id", "v", "f"))
            if stored_forces:
                forces = arrays.extract_fix("conservative", LMP_STYLE_ATOM, LMP_TYPE_ARRAY)[:count]
            mine = [ids.copy(), unwrapped(lammps, slice(count)), v.copy(), forces.copy()]
        parts = self._communicator.gather(mine)
        return parts and [np.concatenate(each) for each in zip(*filter(None, parts), strict=True)]

    def close(self) -> None:
        if self._lammps is not None:
            self._lammps.close()
            self._lammps = None
