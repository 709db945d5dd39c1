"""One process's `fix external`, through which the coupling and the loads reach its atoms."""

from collections.abc import Callable
from typing import Any

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.lammps import Instance


class HaloFix:
    """`cycle_of(message)` gives what `coupling.Engine` describes. The halo's atoms have the first ids."""

    def __init__(
        self, lammps: Instance, cycle_of: Callable[[Any], Any], halo_size: int, dimension: int
    ) -> None:
        self._lammps = lammps
        self._cycle_of = cycle_of
        self._halo_size = halo_size
        self._axes = slice(dimension)
        self._cycle: Any = None
        self._dt = 0.0
        self._error: BaseException | None = None
        lammps.set_fix_external_callback("tie", self._on_forces)

    def cycle(self, message: Any) -> Any:
        """Take a cycle's steps, and return this process's report."""
        lammps = self._lammps
        self._cycle = cycle = self._cycle_of(message)
        self._has_indenters = message.centres.size > 0
        self._first_step = lammps.extract_global("ntimestep")
        if message.dt != self._dt:
            self._dt = message.dt
            lammps.commands_list([f"timestep {message.dt!r}", "run 0 post no"])
        if lammps.extract_setting("nlocal"):
            rows, slots = self._halo()
            v, f = self._array("v"), self._array("f")
            v[rows] = cycle.first_drift(slots, lammps.unwrapped(rows)[:, self._axes], v[rows])
            f[rows] = 0.0
        lammps.command(f"run {message.count} pre no post no")
        if self._error:
            raise self._error
        return cycle.report

    def _on_forces(self, _caller: None, step: int, count: int, _ids: Ints, x: Floats, extra: Floats) -> None:
        try:
            if count:
                extra[:] = 0.0
                self._add_forces(step - self._first_step, x[:, self._axes], extra[:, self._axes])
        except BaseException as error:  # ctypes would print it and go on
            self._error = self._error or error

    def _add_forces(self, step: int, x: Floats, extra: Floats) -> None:
        if self._has_indenters:
            extra += self._cycle.contact_forces(step, x)
        if step:
            rows, slots = self._halo()
            positions = self._lammps.unwrapped(rows)[:, self._axes]
            forces = self._array("f")[rows] + extra[rows]
            extra[rows] += self._cycle.extra_forces(step, slots, positions, self._array("v")[rows], forces)

    def _halo(self) -> tuple[Ints, Ints]:
        """Return the rows of the halo's atoms on this process, and their slots."""
        ids = self._lammps.array("id")
        rows = np.flatnonzero(ids <= self._halo_size)
        return rows, ids[rows].astype(np.int64) - 1

    def _array(self, name: str) -> Floats:
        return self._lammps.array(name)[:, self._axes]
