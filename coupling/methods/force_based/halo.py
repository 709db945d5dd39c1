"""The coupling as an outside engine's processes apply it, each to the atoms that it owns.

The halo is the atoms that the continuum's process must hear of: those in and beside the overlap, those under
boundary conditions, and the pads. They come first among the engine's atoms, and a `slot` is a place in that
order.
"""

from dataclasses import dataclass, field

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from atomistic.constraints.indenters import Contacts
from coupling.methods.force_based.kernels import pull_atoms


@dataclass
class Halo:
    """What never changes, by slot (s,). The `tied` atoms come first, and the pads last."""

    sites: Floats
    inertia: Floats
    held: Bools
    """(s, d). A pad is held in all its components."""
    dead_load: Floats
    springs: Floats
    dashpots: Floats
    """Both (tied,), for each unit of mass."""
    bounded: Ints
    """The slots (r,) of the boundary's rows."""
    pads: int
    contacts: Contacts
    """The indenters' shapes, without their paths."""


@dataclass
class Message:
    """One macro-step of n steps. Arrays over the steps have n + 1 rows, the first for its start."""

    dt: float
    anchors: Floats
    motions: tuple[tuple[Floats, Floats], tuple[Floats, Floats]]
    """The anchors' rates and the pushes (tied, d): in the first step, and in the others."""
    pad_places: Floats
    """The pads' displacements (p, d) at the macro-step's end."""
    targets: Floats
    loads: Floats
    """Both (n + 1, r, d)."""
    centres: Floats
    """The indenters' (n + 1, k, d)."""
    forces: Floats
    """On the halo's atoms (s, d) at the start."""

    @property
    def count(self) -> int:
        return len(self.targets) - 1


@dataclass
class Report:
    """What one process has seen of a macro-step. The sums are over its own atoms."""

    work: Floats
    """The boundary's (r, d)."""
    pressed: Floats
    """The indenters' forces (n + 1, k, d), but for the first row."""
    gained: float = 0.0
    """The kinetic energy that the coupling gave."""
    pad_power: float = 0.0
    """Of the forces on the pads, summed over all steps but the last."""
    slots: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    displacements: Floats = field(default_factory=lambda: np.zeros(0))
    forces: Floats = field(default_factory=lambda: np.zeros(0))
    """Of the halo's atoms that it owns at the end."""


class Cycle:
    """Carries out some `message` on one process, beside an engine that takes velocity Verlet's steps.

    Each method takes the halo's atoms that the process owns just then: their `slots` (j,) and arrays (j, d).
    """

    def __init__(self, halo: Halo, message: Message) -> None:
        self._halo = halo
        self._message = message
        self._boundary_row = np.full(len(halo.sites), -1)
        self._boundary_row[halo.bounded] = np.arange(len(halo.bounded))
        self.report = Report(np.zeros(message.loads.shape[1:]), np.zeros(message.centres.shape))

    def first_drift(self, slots: Ints, positions: Floats, velocities: Floats) -> Floats:
        """Return the velocities with which the first step drifts. It must then kick by no force."""
        u = positions - self._halo.sites[slots]
        return self._drift(0, slots, u, velocities.copy(), self._message.forces[slots])

    def contact_forces(self, step: int, positions: Floats) -> Floats:
        """Return the indenters' forces on any atoms, after the drift of this step, which counts from 1."""
        forces = np.zeros(positions.shape)
        contact = self._halo.contacts.press(
            np.ascontiguousarray(positions), self._message.centres[step], forces
        )
        self.report.pressed[step] = contact.forces
        return forces

    def extra_forces(
        self, step: int, slots: Ints, positions: Floats, velocities: Floats, forces: Floats
    ) -> Floats:
        """Return what to add to the `forces` of the potential and the indenters, after this step's drift.

        The engine's two half kicks then give the velocities that the coupling and the supports would.
        """
        halo, message = self._halo, self._message
        u = positions - halo.sites[slots]
        mobility = message.dt / halo.inertia[slots, None]
        total = forces + halo.dead_load[slots]
        own, places = self._bounded(slots)
        total[own] += message.loads[step, places]
        self._book_work(step, slots, total, velocities)
        if step == message.count:
            self.report.slots, self.report.displacements, self.report.forces = slots, u, total
            return total * ~halo.held[slots] - forces
        pads = slots >= len(halo.sites) - halo.pads
        self.report.pad_power += float(np.sum(forces[pads] * velocities[pads]))
        onward = self._drift(step, slots, u, velocities + mobility / 2 * total, total)
        return (onward - velocities) / mobility - forces

    def _drift(self, step: int, slots: Ints, u: Floats, v: Floats, forces: Floats) -> Floats:
        """Turn the velocities at a whole step into those of the next drift."""
        halo, message = self._halo, self._message
        dt = message.dt
        rows = np.flatnonzero(slots < len(halo.springs))
        tied = slots[rows]
        tie = (
            np.where(halo.held[tied], 0.0, 1.0),
            halo.inertia[tied, None],
            halo.springs[tied],
            halo.dashpots[tied],
        )
        rates, pushes = (each[tied] for each in message.motions[step > 0])
        self.report.gained += pull_atoms(
            rows, u, v, *tie, message.anchors[tied], rates, pushes, step * dt, dt
        )
        v += dt / 2 * forces / halo.inertia[slots, None]

        own, places = self._bounded(slots)
        v[own] = np.where(halo.held[slots[own]], (message.targets[step + 1, places] - u[own]) / dt, v[own])
        first_pad = len(halo.sites) - halo.pads
        pads = slots >= first_pad
        v[pads] = (message.pad_places[slots[pads] - first_pad] - u[pads]) / ((message.count - step) * dt)
        self._book_work(step, slots, forces, v)
        return v

    def _book_work(self, step: int, slots: Ints, forces: Floats, drift: Floats) -> None:
        """Add one end's half of the boundary's work over a drift."""
        own, places = self._bounded(slots)
        applied = self._message.loads[step, places] - self._halo.held[slots[own]] * forces[own]
        self.report.work[places] += self._message.dt / 2 * applied * drift[own]

    def _bounded(self, slots: Ints) -> tuple[Ints, Ints]:
        """Return which of the slots are under boundary conditions, and their rows among the boundary's."""
        places = self._boundary_row[slots]
        own = np.flatnonzero(places >= 0)
        return own, places[own]
