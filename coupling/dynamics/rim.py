"""The tie as an outside engine's processes apply it, each to the atoms that it owns.

The rim is the atoms that the continuum's process must hear of: those in and beside the overlap, those under
grips, and the pads. They come first among the engine's atoms, and a `slot` is a place in that order.
"""

from dataclasses import dataclass, field

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from atomistic.indenters import Contacts
from coupling.dynamics.bridge_kernels import pull_atoms


@dataclass
class Rim:
    """What never changes, by slot (s,). The `tied` atoms come first, and the pads last."""

    sites: Floats
    inertia: Floats
    held: Bools
    """(s, d). A pad is held in all its components."""
    dead_load: Floats
    springs: Floats
    dashpots: Floats
    """Both (tied,), for each unit of mass."""
    gripped: Ints
    """The slots (r,) of the grips' rows."""
    pads: int
    contacts: Contacts
    """The indenters' shapes, without their paths."""


@dataclass
class Orders:
    """One cycle of n steps. Arrays over the steps have n + 1 rows, the first for the cycle's start."""

    dt: float
    anchors: Floats
    motions: tuple[tuple[Floats, Floats], tuple[Floats, Floats]]
    """The anchors' rates and the pushes (tied, d): in the first step, and in the others."""
    pad_places: Floats
    """The pads' displacements (p, d) at the cycle's end."""
    targets: Floats
    loads: Floats
    """Both (n + 1, r, d)."""
    centres: Floats
    """The indenters' (n + 1, k, d)."""
    forces: Floats
    """On the rim's atoms (s, d) at the start."""

    @property
    def count(self) -> int:
        return len(self.targets) - 1


@dataclass
class Report:
    """What one process has seen of a cycle. The sums are over its own atoms."""

    work: Floats
    """The grips' (r, d)."""
    pressed: Floats
    """The indenters' forces (n + 1, k, d), but for the first row."""
    gained: float = 0.0
    """The kinetic energy that the tie gave."""
    pad_power: float = 0.0
    """Of the forces on the pads, summed over all steps but the last."""
    slots: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    displacements: Floats = field(default_factory=lambda: np.zeros(0))
    forces: Floats = field(default_factory=lambda: np.zeros(0))
    """Of the rim's atoms that it owns at the end."""


class Cycle:
    """Carries out some `orders` on one process, beside an engine that takes velocity Verlet's steps.

    Each method takes the rim's atoms that the process owns just then: their `slots` (j,) and arrays (j, d).
    """

    def __init__(self, rim: Rim, orders: Orders) -> None:
        self._rim = rim
        self._orders = orders
        self._grip_of = np.full(len(rim.sites), -1)
        self._grip_of[rim.gripped] = np.arange(len(rim.gripped))
        self.report = Report(np.zeros(orders.loads.shape[1:]), np.zeros(orders.centres.shape))

    def first_drift(self, slots: Ints, positions: Floats, velocities: Floats) -> Floats:
        """Return the velocities with which the first step drifts. It must then kick by no force."""
        u = positions - self._rim.sites[slots]
        return self._drift(0, slots, u, velocities.copy(), self._orders.forces[slots])

    def contact_forces(self, step: int, positions: Floats) -> Floats:
        """Return the indenters' forces on any atoms, after the drift of this step, which counts from 1."""
        forces = np.zeros(positions.shape)
        contact = self._rim.contacts.press(
            np.ascontiguousarray(positions), self._orders.centres[step], forces
        )
        self.report.pressed[step] = contact.forces
        return forces

    def extra_forces(
        self, step: int, slots: Ints, positions: Floats, velocities: Floats, forces: Floats
    ) -> Floats:
        """Return what to add to the `forces` of the potential and the indenters, after this step's drift.

        The engine's two half kicks then give the velocities that the tie and the grips would.
        """
        rim, orders = self._rim, self._orders
        u = positions - rim.sites[slots]
        mobility = orders.dt / rim.inertia[slots, None]
        total = forces + rim.dead_load[slots]
        own, grips = self._gripped(slots)
        total[own] += orders.loads[step, grips]
        self._book_work(step, slots, total, velocities)
        if step == orders.count:
            self.report.slots, self.report.displacements, self.report.forces = slots, u, total
            return total * ~rim.held[slots] - forces
        pads = slots >= len(rim.sites) - rim.pads
        self.report.pad_power += float(np.sum(forces[pads] * velocities[pads]))
        onward = self._drift(step, slots, u, velocities + mobility / 2 * total, total)
        return (onward - velocities) / mobility - forces

    def _drift(self, step: int, slots: Ints, u: Floats, v: Floats, forces: Floats) -> Floats:
        """Turn the velocities at a whole step into those of the next drift."""
        rim, orders = self._rim, self._orders
        dt = orders.dt
        rows = np.flatnonzero(slots < len(rim.springs))
        tied = slots[rows]
        tie = (
            np.where(rim.held[tied], 0.0, 1.0),
            rim.inertia[tied, None],
            rim.springs[tied],
            rim.dashpots[tied],
        )
        rates, pushes = (each[tied] for each in orders.motions[step > 0])
        self.report.gained += pull_atoms(rows, u, v, *tie, orders.anchors[tied], rates, pushes, step * dt, dt)
        v += dt / 2 * forces / rim.inertia[slots, None]

        own, grips = self._gripped(slots)
        v[own] = np.where(rim.held[slots[own]], (orders.targets[step + 1, grips] - u[own]) / dt, v[own])
        first_pad = len(rim.sites) - rim.pads
        pads = slots >= first_pad
        v[pads] = (orders.pad_places[slots[pads] - first_pad] - u[pads]) / ((orders.count - step) * dt)
        self._book_work(step, slots, forces, v)
        return v

    def _book_work(self, step: int, slots: Ints, forces: Floats, drift: Floats) -> None:
        """Add one end's half of the grips' work over a drift."""
        own, grips = self._gripped(slots)
        applied = self._orders.loads[step, grips] - self._rim.held[slots[own]] * forces[own]
        self.report.work[grips] += self._orders.dt / 2 * applied * drift[own]

    def _gripped(self, slots: Ints) -> tuple[Ints, Ints]:
        """Return which of the slots are under grips, and their rows among the grips'."""
        grips = self._grip_of[slots]
        own = np.flatnonzero(grips >= 0)
        return own, grips[own]
