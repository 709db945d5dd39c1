"""The moves of velocity Verlet for atoms under grips and loads."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.clock import Clock
from _groundwork.jit import kernel
from _groundwork.products import dot
from atomistic import drift, kick
from atomistic.grips import Grips
from atomistic.indenters import Contacts
from coupling.dynamics.state import AtomState


@dataclass
class Pressing:
    forces: Floats
    """Each indenter's force on the atoms (k, d)."""


class Verlet:
    """Moves a state of atoms with the masses `inertia` (n,). One step is

    kick, drift, (new forces, `add_loads`, `add_contacts`), book the work, kick.
    """

    def __init__(
        self, state: AtomState, inertia: Floats, grips: Grips, clock: Clock, contacts: Contacts | None = None
    ) -> None:
        self.state = state
        self.inertia = inertia
        self.grips = grips
        self._clock = clock
        self._mobility = 1 / inertia
        self._is_gripped = bool(grips)
        self._applied_before = np.zeros(0)
        self._contacts = contacts
        self.pressing = Pressing(np.zeros(contacts.round_axes.shape if contacts else 0))
        self._pressed_before = self.pressing.forces

    def records(self) -> dict[str, Any]:
        """Return the parts of the state by name."""
        return {"atoms": self.state} | ({"indenters": self.pressing} if self._contacts else {})

    def kick(self, forces: Floats, duration: float) -> None:
        kick(self.state.velocities, forces, self._mobility, duration)

    def drift(self) -> None:
        """Move the atoms through one step, with the held components aimed at their next places."""
        state = self.state
        clock = self._clock
        if self._is_gripped:
            targets = self.grips.targets(clock.time + clock.dt)
            self.grips.aim(state.displacements, state.velocities, targets, clock.dt)
            self._applied_before = self.grips.applied(state.forces, clock.time)
        drift(state.displacements, state.velocities, clock.dt)
        clock.step += 1

    def add_loads(self) -> None:
        if self.grips.is_loaded:
            self.state.forces[self.grips.rows] += self.grips.loads(self._clock.time)

    def add_contacts(self, positions: Floats) -> None:
        """Add the indenters' forces, given the atoms' positions (n, d)."""
        if self._contacts:
            self._pressed_before = self.pressing.forces
            self.pressing.forces = self._contacts.add_forces(
                positions, self._clock.time, self.state.forces
            ).forces

    def book_work(self) -> Floats | None:
        """Add the grips' and loads' work over the last drift, by the trapezoidal rule. Return it by atom."""
        clock = self._clock
        if self._contacts:
            times = (clock.at(clock.step - 1), clock.time)
            self.state.work += self._contacts.work(self._pressed_before, self.pressing.forces, *times)
        if not self._is_gripped:
            return None
        state = self.state
        work = self.grips.applied(state.forces, clock.time)
        state.work += _trapezoids(self._applied_before, work, self.grips.rows, state.velocities, clock.dt)
        return work

    def hold(self) -> None:
        """Put the held components where they belong."""
        self.grips.impose(self.grips.targets(self._clock.time), on=self.state.displacements)

    def settle(self) -> None:
        """Give the held components their present velocity. Their kinetic energy is the grips' work."""
        state = self.state
        clock = self._clock
        if self._is_gripped:
            rates = self.grips.rates(clock.time, clock.dt, has_past=clock.step > 0)
            self.grips.impose(rates, on=state.velocities)
            state.held_energy = dot(self.inertia[self.grips.rows, None] * rates, rates) / 2
        if clock.step == 0:
            state.work = -state.held_energy

    @property
    def kinetic_energy(self) -> float:
        return dot(self.inertia[:, None] * self.state.velocities, self.state.velocities) / 2

    @property
    def work(self) -> float:
        """The work that loads and moving grips have done."""
        return self.state.work + self.state.held_energy


@kernel
def _trapezoids(before: Floats, after: Floats, rows: Ints, velocities: Floats, dt: float) -> float:
    """Turn the forces `after` (r, d) into their work ½ (before + after) v dt, and return its sum."""
    total = 0.0
    for k in range(len(rows)):
        for axis in range(after.shape[1]):
            after[k, axis] = dt / 2 * (before[k, axis] + after[k, axis]) * velocities[rows[k], axis]
            total += after[k, axis]
    return total
