"""Any integrator's steps under boundary conditions and indenters, with the work that those do."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.clock import Clock
from _groundwork.products import dot
from atomistic.constraints.loaded import Applied, LoadedAtoms
from atomistic.dynamics.integrators import Integrator
from atomistic.kernels.substeps import add_rows
from atomistic.potentials.force_field import ForceField
from atomistic.structure.atoms import Atoms


@dataclass
class AtomState:
    """Arrays (n, d). `forces` include the loads, and the `dead_load`, a constant force set at the start."""

    displacements: Floats
    velocities: Floats
    forces: Floats
    dead_load: Floats
    work: float = 0.0
    """Of the loads, the supports and the indenters, but for `held_energy`."""
    held_energy: float = 0.0
    """The kinetic energy of the held components."""


class AtomEngine:
    """Steps `atoms`, whose positions are the x of `loaded`. The integrator sees no force on what is held,
    and whatever it does there is undone before each force, so any scheme will do.

    forces: (n + pads, d), where the forces are kept.
    find_forces: fills them for the present x at a time, if they are not just those of `loaded`.
    """

    def __init__(
        self,
        atoms: Atoms,
        loaded: LoadedAtoms,
        clock: Clock,
        integrator: Integrator,
        forces: Floats | None = None,
        find_forces: Callable[[float], object] | None = None,
    ) -> None:
        self.atoms = atoms
        self.loaded = loaded
        self.clock = clock
        self.integrator = integrator
        self.all_forces = (
            np.zeros((len(loaded.force_field.weights), atoms.dimension)) if forces is None else forces
        )
        self.state = AtomState(
            atoms.positions, atoms.velocities, self.all_forces[: len(atoms)], loaded.dead_load
        )
        self.on_pads = True
        """Whether the pads' forces are wanted too."""
        self.before_forces: Callable[[], None] | None = None
        """Is called in each step once the atoms have moved, to move their box."""
        self._find_forces = find_forces
        self._is_constrained = bool(loaded)
        self._bound_dt = 0.0

    def records(self) -> dict[str, Any]:
        """Return the parts of the state by name."""
        return {"atoms": self.state} | ({"indenters": self.loaded.pressing} if self.loaded.contacts else {})

    @property
    def kinetic_energy(self) -> float:
        return dot(self.atoms.inertia[:, None] * self.atoms.velocities, self.atoms.velocities) / 2

    @property
    def work(self) -> float:
        """The work that loads, moving supports and indenters have done."""
        return self.state.work + self.state.held_energy

    def find_forces(self, time: float) -> None:
        if self._find_forces:
            self._find_forces(time)
        else:
            self.loaded.forces(self.atoms.positions, time, self.all_forces, self.on_pads)

    def settle(self) -> None:
        """Give the held components their present places and velocities, whose energy counts as work."""
        state, clock, boundary = self.state, self.clock, self.loaded.boundary
        if boundary:
            self.loaded.hold(self.atoms.positions, clock.time)
            rates = boundary.rates(clock.time, clock.dt, has_past=clock.time > 0)
            boundary.impose(rates, on=self.atoms.velocities)
            inertia = self.atoms.masses[boundary.rows, None] * self.atoms.units.mass_factor
            state.held_energy = dot(inertia * rates, rates) / 2
        if clock.step == 0:
            state.work = -state.held_energy

    def bind(self) -> None:
        """Take up the present time step, and the atoms' present arrays."""
        self._bound_dt = dt = self.clock.dt
        integrator = self.integrator if self.integrator.dt == dt else replace(self.integrator, dt=dt)
        self._stages = itertools.cycle(integrator.stages)
        self._step = integrator.bind(self.atoms, cast(ForceField, _StandIn(self)), self.state.forces)

    def advance(self, steps: int, before_each: Callable[[int], None] | None = None) -> Floats:
        """Take steps from the present forces, and return the work (r,) done on the boundary's rows."""
        clock, state, loaded = self.clock, self.state, self.loaded
        if self._bound_dt != clock.dt:
            self.bind()
        by_atom = np.zeros(len(loaded.boundary.rows))
        if self._is_constrained:
            self._withhold(clock.time)
        for step in range(steps):
            if before_each:
                before_each(step)
            before = self._applied if self._is_constrained else None
            clock.step += 1
            self._step(clock.step)
            if before:
                state.work += loaded.work(before, self._applied, by_atom)
        if self._is_constrained:
            add_rows(state.forces, loaded.boundary.rows, self._withheld)
        return by_atom

    def _withhold(self, time: float) -> None:
        """Take the supports' reactions out of the forces."""
        boundary = self.loaded.boundary
        self._withheld = boundary.withhold(self.state.forces)
        places = self.atoms.positions.take(boundary.rows, axis=0)
        self._applied = Applied(
            time, places, boundary.loads(time) - self._withheld, self.loaded.pressing.forces
        )

    def _forces_at(self, x: Floats, out: Floats | None = None) -> Floats:
        """Answer the integrator's call for forces."""
        own, forces = self.atoms.positions, self.state.forces
        if x is not own or out is not forces:  # a trial state, as in a Runge-Kutta stage
            kept = own.copy(), forces.copy()
            own[:] = x
            found = self._forces_at(own, forces).copy()
            moved = own.copy()
            own[:], forces[:] = kept
            x[:] = moved
            out = found if out is None else out
            out[:] = found
            return out
        time = self.clock.time - (1 - next(self._stages)) * self.clock.dt
        if self.before_forces:
            self.before_forces()
        if self._is_constrained:
            self.loaded.hold(own, time)
        self.find_forces(time)
        if self._is_constrained:
            self._withhold(time)
        return forces


class _StandIn:
    """What an integrator takes for the force field."""

    def __init__(self, engine: AtomEngine) -> None:
        self._force_field = engine.loaded.force_field
        self.forces = engine._forces_at

    def __getattr__(self, name: str) -> object:
        return getattr(self._force_field, name)
