"""The forces on atoms under boundary conditions and indenters, which statics and dynamics both use."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.jit import kernel
from _groundwork.products import dot
from atomistic.constraints.boundary import Boundary
from atomistic.constraints.indenters import Contact, Contacts
from atomistic.kernels.substeps import add_rows
from atomistic.potentials.force_field import ForceField


@dataclass
class Pressing:
    forces: Floats
    """Each indenter's force on the atoms (k, d)."""


class Applied(NamedTuple):
    """What acts from outside: `forces` on the boundary's atoms at `places` (r, d), and indenters (k, d)."""

    time: float
    places: Floats
    forces: Floats
    pressed: Floats


class LoadedAtoms:
    """Atoms that are displaced by x (n, d) from their `sites` X, under the forces

        f(x, t) = −∇V(X + x) + dead load + loads(t) + contacts(X + x, t).

    Any sites after the first n are pads. They give the atoms neighbours, and their owner moves them.
    """

    def __init__(
        self,
        force_field: ForceField,
        sites: Floats,
        boundary: Boundary,
        contacts: Contacts,
        dead_load: Floats | None = None,
    ) -> None:
        n = len(boundary.held)
        self.force_field = force_field
        self.boundary = boundary
        self.contacts = contacts
        self.sites = sites[:n]
        self.pad_sites = sites[n:]
        self.dead_load = np.zeros(self.sites.shape) if dead_load is None else dead_load
        self.pressing = Pressing(np.zeros(contacts.round_axes.shape))
        """At the last call of `forces`."""
        self._positions = np.empty(sites.shape)
        self.pads = self._positions[n:]
        """The pads' positions."""
        self.pads[:] = self.pad_sites
        rows = np.flatnonzero([] if dead_load is None else dead_load.any(axis=1))
        self._dead = (rows, self.dead_load[rows]) if len(rows) else None
        self._is_pressed = bool(contacts)

    def __bool__(self) -> bool:
        """Whether anything holds, loads or presses the atoms."""
        return bool(self.boundary or self.contacts)

    def positions(self, x: Floats) -> Floats:
        """Return the positions (n + pads, d), in an array that the next call overwrites."""
        np.add(self.sites, x, out=self._positions[: len(x)])
        return self._positions

    def hold(self, x: Floats, time: float) -> None:
        """Put the held components of x where they belong."""
        self.boundary.impose(self.boundary.targets(time), on=x)

    def forces(self, x: Floats, time: float, out: Floats | None = None, on_pads: bool = True) -> Floats:
        """Return f (n, d), without the supports' reactions. `out` (n + pads, d) gets the pads' forces too."""
        n = len(x)
        positions = self.positions(x)
        forces = self.force_field.forces(positions, out, needed=None if on_pads else n)[:n]
        if self._dead:
            add_rows(forces, *self._dead)
        if self._is_pressed:
            self.pressing.forces = self.contacts.add_forces(positions[:n], time, forces).forces
        if self.boundary.is_loaded:
            add_rows(forces, self.boundary.rows, self.boundary.loads(time))
        return forces

    def energy(self, x: Floats, time: float) -> float:
        """Return the energy whose slope −f is, up to a constant."""
        loads = dot(self.dead_load, x) + dot(self.boundary.loads(time), x[self.boundary.rows])
        own = self.force_field.evaluate(self.positions(x)).energy
        return own + float(self.contact(x, time).energies.sum()) - loads

    def contact(self, x: Floats, time: float) -> Contact:
        """Return the indenters' forces, energies and depths."""
        return self.contacts.measure(self.positions(x)[: len(x)] if self.contacts else x[:0], time)

    def applied(self, x: Floats, forces: Floats, time: float) -> Applied:
        """Return the loads and the reactions, given what `forces` has just returned."""
        return Applied(time, x[self.boundary.rows], self.boundary.applied(forces, time), self.pressing.forces)

    def work(self, before: Applied, after: Applied, by_atom: Floats) -> float:
        """Return the work between two times by the trapezoidal rule. Add the boundary's to `by_atom` (r,)."""
        work = _trapezoids(before.forces, after.forces, before.places, after.places, by_atom)
        if self._is_pressed:
            work += self.contacts.work(before.pressed, after.pressed, before.time, after.time)
        return work


@kernel
def _trapezoids(first: Floats, last: Floats, start: Floats, end: Floats, by_atom: Floats) -> float:
    total = 0.0
    for k in range(len(by_atom)):
        for axis in range(first.shape[1]):
            work = (first[k, axis] + last[k, axis]) * (end[k, axis] - start[k, axis]) / 2
            by_atom[k] += work
            total += work
    return total
