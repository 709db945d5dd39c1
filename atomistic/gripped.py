"""Atoms alone under grips and loads: the forces that are left to move them, and the work that is done."""

from collections.abc import Iterable
from itertools import cycle
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Floats
from _groundwork.clock import Clock
from _groundwork.conditions import Condition, load_names
from _groundwork.errors import InputError
from atomistic.atoms import Atoms
from atomistic.force_field import ForceField
from atomistic.grips import Grips
from atomistic.integrators import Integrator, Stepper
from atomistic.selection import FIXED, Selection

Conditions = Condition | Iterable[Condition]


class Gripping:
    """The `conditions` on `atoms`, and their `fixed` components. Displacements count from `sites` (n, d).

    It is false if it holds and loads nothing. Making one puts the held components in their places at t = 0.
    """

    def __init__(self, atoms: Atoms, conditions: Conditions, sites: ArrayLike | None) -> None:
        self.conditions = list(conditions) if isinstance(conditions, Iterable) else [conditions]
        self._atoms = atoms
        is_idle = not self.conditions and not atoms.fixed.any()
        sites = np.array(atoms.positions if sites is None else sites, float, copy=None if is_idle else True)
        if sites.shape != atoms.positions.shape or not (is_idle or np.isfinite(sites).all()):
            raise InputError(
                f"The sites must be finite, and of the positions' shape {atoms.positions.shape}."
            )
        self.selection = Selection(atoms, self.conditions, sites)
        self.grips = Grips(self.selection.points, self.selection.holds, self.selection.loads)
        self._sites = sites[self.grips.rows]
        self._held = self.grips.held[self.grips.rows]
        self._applied = np.zeros(self._sites.shape)  # by the grips, at the last call of `net_forces`
        self.booked = 0.0  # the work, but for the held components' kinetic energy
        self.hold(atoms.positions, 0.0)

    def __bool__(self) -> bool:
        return bool(self.grips)

    @property
    def pushed_axes(self) -> Bools:
        """The axes (d,) along which the grips change the total momentum."""
        d = self._atoms.dimension
        axes = self._held.any(axis=0)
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

    def net_forces(self, forces: Floats, time: float) -> Floats:
        """Add the loads and the holds' reactions to the atoms' own `forces` (n, d), and return those."""
        if self:
            rows = self.grips.rows
            forces[rows] += self.grips.loads(time)
            self._applied = self.grips.applied(forces, time)
            forces[rows] *= ~self._held
        return forces

    def loads(self, forces: Floats, time: float) -> dict[str, Floats]:
        """Return the force (d,) that each condition exerts, given the atoms' own `forces` (n, d)."""
        totals = self.grips.totals(forces + self.grips.on_all_atoms(self.grips.loads(time)), time)
        names = dict(zip(self.conditions, load_names(self.conditions), strict=True))
        loads = {name: np.zeros(self._atoms.dimension) for name in names.values()}
        for condition, total in totals.items():
            name = names.get(condition, FIXED)
            loads[name] = loads.get(name, 0.0) + total
        return loads

    def field(self, force_field: ForceField, times: Iterable[float]) -> ForceField:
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
        advance = integrator.bind(atoms, self.field(force_field, times), forces)

        def advance_and_book(step: int) -> None:
            start = atoms.positions[rows]
            before = self._applied
            advance(step)
            self.booked += 0.5 * float(np.sum((before + self._applied) * (atoms.positions[rows] - start)))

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
        return self._gripping.net_forces(self._force_field.forces(positions, out), time)
