"""Atoms alone under grips and loads: the forces that are left to move them, and the work that is done."""

from collections.abc import Iterable
from itertools import cycle
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Floats
from _groundwork.clock import Clock
from _groundwork.conditions import Condition, Guide, load_names
from _groundwork.errors import InputError
from atomistic.atoms import Atoms
from atomistic.force_field import ForceField
from atomistic.grips import Grips
from atomistic.indenters import Contacts, Indenter
from atomistic.integrators import Integrator, Stepper
from atomistic.selection import FIXED, Selection

Conditions = Condition | Iterable[Condition]


class Gripping:
    """The `conditions` on `atoms`, and their `fixed` components. Displacements count from `sites` (n, d).

    It is false if it holds and loads nothing. Making one puts the held components in their places at t = 0.
    """

    def __init__(
        self,
        atoms: Atoms,
        conditions: Conditions,
        sites: ArrayLike | None,
        indenters: Indenter | Iterable[Indenter] = (),
        field: Guide | None = None,
    ) -> None:
        self.conditions = list(conditions) if isinstance(conditions, Iterable) else [conditions]
        self._atoms = atoms
        self.contacts = Contacts(indenters, atoms.dimension, atoms.box)
        is_idle = not self.conditions and not atoms.fixed.any()
        sites = np.array(atoms.positions if sites is None else sites, float, copy=None if is_idle else True)
        if sites.shape != atoms.positions.shape or not (is_idle or np.isfinite(sites).all()):
            raise InputError(
                f"The sites must be finite, and of the positions' shape {atoms.positions.shape}."
            )
        self.selection = Selection(atoms, self.conditions, sites)
        self.grips = Grips(self.selection.points, self.selection.holds, self.selection.loads, field)
        self._sites = sites[self.grips.rows]
        self._held = self.grips.held[self.grips.rows]
        self._applied = np.zeros(self._sites.shape)  # by the grips, at the last call of `net_forces`
        self._pressed = np.zeros(self.contacts.round_axes.shape)  # and by the indenters
        self.booked = 0.0  # the work, but for the held components' kinetic energy
        self.hold(atoms.positions, 0.0)
        if self.contacts:
            self.contacts.require_outside(atoms.positions, self.selection.spacing or np.inf)

    def __bool__(self) -> bool:
        return bool(self.grips or self.contacts)

    @property
    def pushed_axes(self) -> Bools:
        """The axes (d,) along which the grips change the total momentum."""
        d = self._atoms.dimension
        axes = self._held.any(axis=0) | self.contacts.round_axes.any(axis=0)
        for load in self.selection.loads:
            is_normal = load.factors.shape[1] > 1
            axes = axes | (load.factors.any(axis=0) if is_normal else load.condition.acts(d))
        return axes

    def hold(self, positions: Floats, time: float) -> None:
        """Put the held components of `positions` (n, d) where they belong."""
        if self:
            self.grips.impose(self._sites + self.grips.targets(time), on=positions)

    def settle(self, time: float, dt: float) -> None:
        """Give the held components their velocity."""
        if self:
            self.grips.impose(self.grips.rates(time, dt, has_past=time > 0), on=self._atoms.velocities)

    @property
    def held_energy(self) -> float:
        """The kinetic energy of the held components."""
        rows = self.grips.rows
        velocities = self._atoms.velocities[rows] * self._held
        return 0.5 * float(np.einsum("n,na,na->", self._atoms.inertia[rows], velocities, velocities))

    def net_forces(self, positions: Floats, forces: Floats, time: float) -> Floats:
        """Add the loads and the holds' reactions to the atoms' own `forces` (n, d), and return those."""
        if self:
            rows = self.grips.rows
            if self.contacts:
                self._pressed = self.contacts.add_forces(positions, time, forces).forces
            forces[rows] += self.grips.loads(time)
            self._applied = self.grips.applied(forces, time)
            forces[rows] *= ~self._held
        return forces

    def loads(self, forces: Floats, time: float) -> dict[str, Floats]:
        """Return the force (d,) that each condition exerts, given the atoms' own `forces` (n, d)."""
        forces = forces + self.grips.on_all_atoms(self.grips.loads(time))
        pressed = self.contacts.add_forces(self._atoms.positions, time, forces).forces
        totals = self.grips.totals(forces, time)
        names = dict(zip(self.conditions, load_names(self.conditions), strict=True))
        loads = {name: np.zeros(self._atoms.dimension) for name in names.values()}
        for condition, total in totals.items():
            name = names.get(condition, FIXED)
            loads[name] = loads.get(name, 0.0) + total
        return loads | dict(zip(self.contacts.names, pressed, strict=True))

    def contact_energies(self, time: float) -> dict[str, float]:
        """Return the energy of the indenters' contacts, by the name under which it stands beside
        the terms'.
        """
        if not self.contacts:
            return {}
        return {"contact": float(self.contacts.measure(self._atoms.positions, time).energies.sum())}

    def refuse_a_net_load(self, force_field: ForceField, tolerance: float) -> None:
        """A body that is pushed and not held slides away for ever."""
        atoms = self._atoms
        is_held = self.grips.held.any(axis=0) | self.contacts.round_axes.any(axis=0)
        for term in force_field.terms:
            is_held = is_held | term.confines(atoms)
        loads = self.grips.loads(0.0)
        net = loads.sum(axis=0)
        least = max(tolerance * len(atoms), 1e-9 * np.abs(loads).sum())
        for axis in np.flatnonzero(~is_held & (np.abs(net) > least)):
            raise InputError(
                f"The loads add up to {net[axis]:.6g} along {'xyz'[axis]}, and nothing holds the atoms that "
                "way, so there is no equilibrium. Balance the loads, or hold some atoms."
            )

    def standing_for(self, force_field: ForceField, times: Iterable[float]) -> ForceField:
        """Return what stands in for the force field under these grips. Each call takes the next time."""
        return cast(ForceField, _GrippedField(self, force_field, times)) if self else force_field

    def stepper(
        self, integrator: Integrator, force_field: ForceField, forces: Floats, clock: Clock
    ) -> Stepper:
        """Return the integrator's step under the grips, which books their work by the trapezoidal rule.

        Whatever the scheme does to a held component is undone before each force, so any scheme will do.
        """
        atoms = self._atoms
        rows = self.grips.rows
        times = (clock.time - (1 - stage) * clock.dt for stage in cycle(integrator.stages))
        advance = integrator.bind(atoms, self.standing_for(force_field, times), forces)

        def advance_and_book(step: int) -> None:
            start = atoms.positions[rows]
            before = self._applied
            pressed = self._pressed
            advance(step)
            self.booked += 0.5 * float(np.sum((before + self._applied) * (atoms.positions[rows] - start)))
            if self.contacts:
                self.booked += self.contacts.work(pressed, self._pressed, clock.at(step - 1), clock.at(step))

        return advance_and_book if self else advance


class _GrippedField:
    def __init__(self, gripping: Gripping, force_field: ForceField, times: Iterable[float]) -> None:
        self._gripping = gripping
        self._force_field = force_field
        self._times = iter(times)

    def __getattr__(self, name: str) -> object:
        return getattr(self._force_field, name)

    def forces(self, positions: Floats, out: Floats | None = None) -> Floats:
        time = next(self._times)
        self._gripping.hold(positions, time)
        return self._gripping.net_forces(positions, self._force_field.forces(positions, out), time)
