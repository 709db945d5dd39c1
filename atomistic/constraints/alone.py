"""Boundary conditions and indenters on atoms that have no continuum round them."""

from collections.abc import Iterable
from copy import deepcopy
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Floats
from _groundwork.checks import instance
from _groundwork.conditions import Condition, Guide, load_names
from _groundwork.errors import InputError
from _groundwork.tractions import Rim, mean_stresses
from atomistic.constraints.boundary import Boundary
from atomistic.constraints.indenters import Contacts, Indenter
from atomistic.constraints.loaded import LoadedAtoms
from atomistic.constraints.rims import rim_of
from atomistic.constraints.selection import FIXED, Selection
from atomistic.potentials.force_field import ForceField
from atomistic.potentials.term import Term
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box

Conditions = Condition | Iterable[Condition]


class Anchors(NamedTuple):
    """Stands for the sites where displacements count from other `origins` (n, d) than those."""

    sites: Floats
    origins: Floats


class Constraints(LoadedAtoms):
    """The `conditions` on `atoms`, and their `fixed` components. Here x is the positions themselves.

    Displacements count from `sites` (n, d), which a changing box carries along. Making one puts the held
    components in their places at t = 0.
    """

    def __init__(
        self,
        atoms: Atoms,
        terms: Term | Iterable[Term] | ForceField,
        conditions: Conditions,
        sites: ArrayLike | None,
        indenters: Indenter | Iterable[Indenter] = (),
        field: Guide | None = None,
    ) -> None:
        instance(atoms, Atoms, "The atoms", "Atoms(positions)")
        force_field = terms if isinstance(terms, ForceField) else ForceField(atoms, terms)
        self.conditions = list(conditions) if isinstance(conditions, Iterable) else [conditions]
        self._atoms = atoms
        contacts = Contacts(indenters, atoms.dimension, atoms.box)
        is_idle = not self.conditions and not atoms.fixed.any()
        sites, origins = sites if isinstance(sites, Anchors) else (sites, None)
        sites = np.array(atoms.positions if sites is None else sites, float, copy=None if is_idle else True)
        if sites.shape != atoms.positions.shape or not (is_idle or np.isfinite(sites).all()):
            raise InputError(
                f"The sites must be finite, and of the positions' shape {atoms.positions.shape}."
            )
        self.selection = Selection(atoms, self.conditions, sites)
        boundary = Boundary(self.selection.points, self.selection.holds, self.selection.loads, field)
        super().__init__(force_field, sites, boundary, contacts)
        self._origins = self._first_origins = (sites if origins is None else origins)[boundary.rows]
        self._first_box = deepcopy(atoms.box)
        self._rims: dict[Condition, Rim] = {}
        self.hold(atoms.positions, 0.0)
        if contacts:
            contacts.require_outside(atoms.positions, self.selection.spacing or np.inf)

    def positions(self, x: Floats) -> Floats:
        return x

    def set_box(self, box: Box) -> None:
        """Go on in another box, in which the atoms already are."""
        self.force_field.set_box(box, self._atoms.positions)
        self.contacts.set_box(box)
        if self._first_box and len(self._origins):
            self._origins = self._first_box.carried(self._first_origins, box)

    def hold(self, x: Floats, time: float) -> None:
        self.boundary.impose(self._origins + self.boundary.targets(time), on=x)

    @property
    def pushed_axes(self) -> Bools:
        """The axes (d,) along which the conditions change the total momentum."""
        d = self._atoms.dimension
        axes = self.boundary.held[self.boundary.rows].any(axis=0) | self.contacts.round_axes.any(axis=0)
        for load in self.selection.loads:
            is_normal = load.factors.shape[1] > 1
            axes = axes | (load.factors.any(axis=0) if is_normal else load.condition.acts(d))
        return axes

    def loads(self, forces: Floats, time: float) -> dict[str, Floats]:
        """Return the force (d,) that each condition exerts, given the force field's own `forces` (n, d)."""
        forces = forces + self.boundary.on_all_atoms(self.boundary.loads(time))
        pressed = self.contacts.add_forces(self._atoms.positions, time, forces).forces
        names = dict(zip(self.conditions, load_names(self.conditions), strict=True))
        loads = {name: np.zeros(self._atoms.dimension) for name in names.values()}
        for condition, total in self.boundary.totals(forces, time).items():
            name = names.get(condition, FIXED)
            loads[name] = loads.get(name, 0.0) + total
        return loads | dict(zip(self.contacts.names, pressed, strict=True))

    def stresses(self, forces: Floats, time: float, volume: float | None = None) -> dict[str, Floats]:
        """Return the mean stress (d, d) under each condition, given the same and the `volume` of an atom.

        It counts on the undeformed surface, and is NaN in the components that the forces do not tell.
        """
        forces = forces + self.boundary.on_all_atoms(self.boundary.loads(time))
        self.contacts.add_forces(self._atoms.positions, time, forces)
        if not self._rims:
            shape = (self.selection.points, self._first_box, self.selection.spacing or 1.0, volume)
            self._rims = {
                each: rim_of(np.unique(self.boundary.rows_of([each])), *shape) for each in self.conditions
            }
        return mean_stresses(self._rims, lambda arm: [self.boundary.totals(forces, time, arm=arm)])

    def contact_energies(self, time: float) -> dict[str, float]:
        """Return the energy of any indenters' contacts, under the name that it has beside the terms'."""
        energies = self.contact(self._atoms.positions, time).energies
        return {"contact": float(energies.sum())} if self.contacts else {}

    def refuse_a_net_load(self, tolerance: float) -> None:
        """A body that is pushed and not held slides away for ever."""
        atoms = self._atoms
        is_held = self.boundary.held.any(axis=0) | self.contacts.round_axes.any(axis=0)
        for term in self.force_field.terms:
            is_held = is_held | term.confines(atoms)
        loads = self.boundary.loads(0.0)
        net = loads.sum(axis=0)
        least = max(tolerance * len(atoms), 1e-9 * np.abs(loads).sum())
        for axis in np.flatnonzero(~is_held & (np.abs(net) > least)):
            raise InputError(
                f"The loads add up to {net[axis]:.6g} along {'xyz'[axis]}, and nothing holds the atoms that "
                "way, so there is no equilibrium. Balance the loads, or hold some atoms."
            )
