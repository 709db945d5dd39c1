"""One process's `fix external`, through which a coupled body's tie, grips and indenters reach its atoms."""

from collections.abc import Callable
from typing import Any

import numpy as np

from _groundwork.arrays import Floats, Ints


def unwrapped(lammps: Any, rows: Ints | slice) -> Floats:
    """Return the positions (k, 3) of some of this process's atoms, with the periods that they
    have crossed.
    """
    x, packed = (lammps.numpy.extract_atom(name)[rows] for name in ("x", "image"))
    bits = lammps.extract_setting("IMGBITS")
    images = (packed[:, None] >> bits * np.arange(3) & 2**bits - 1) - 2 ** (bits - 1)
    lo, hi, xy, yz, xz = lammps.extract_box()[:5]
    return x + images @ (np.diag(np.subtract(hi, lo)) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]]))


class Tie:
    """`cycle_of(orders)` gives what `coupling.Engine` describes. The rim's atoms have the first ids."""

    def __init__(self, lammps: Any, cycle_of: Callable[[Any], Any], rim_size: int, dimension: int) -> None:
        self._lammps = lammps
        self._cycle_of = cycle_of
        self._rim_size = rim_size
        self._axes = slice(dimension)
        self._cycle: Any = None
        self._dt = 0.0
        self._error: BaseException | None = None
        lammps.set_fix_external_callback("tie", self._on_forces)

    def cycle(self, orders: Any) -> Any:
        """Take a cycle's steps, and return this process's report."""
        lammps = self._lammps
        self._cycle = cycle = self._cycle_of(orders)
        self._has_indenters = orders.centres.size > 0
        self._first_step = lammps.extract_global("ntimestep")
        if orders.dt != self._dt:
            self._dt = orders.dt
            lammps.commands_list([f"timestep {orders.dt!r}", "run 0 post no"])
        if lammps.extract_setting("nlocal"):
            rows, slots = self._rim()
            v, f = self._array("v"), self._array("f")
            v[rows] = cycle.first_drift(slots, unwrapped(lammps, rows)[:, self._axes], v[rows])
            f[rows] = 0.0
        lammps.command(f"run {orders.count} pre no post no")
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
            rows, slots = self._rim()
            positions = unwrapped(self._lammps, rows)[:, self._axes]
            forces = self._array("f")[rows] + extra[rows]
            extra[rows] += self._cycle.extra_forces(step, slots, positions, self._array("v")[rows], forces)

    def _rim(self) -> tuple[Ints, Ints]:
        """Return the rows of the rim's atoms on this process, and their slots."""
        ids = self._lammps.numpy.extract_atom("id")[: self._lammps.extract_setting("nlocal")]
        rows = np.flatnonzero(ids <= self._rim_size)
        return rows, ids[rows].astype(np.int64) - 1

    def _array(self, name: str) -> Floats:
        return self._lammps.numpy.extract_atom(name)[:, self._axes]
