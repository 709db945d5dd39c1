"""Carrying a state from one region of atoms to another."""

from functools import partial

import numpy as np

from _groundwork.arrays import Floats
from coupling.adaptivity.bond_strains import BondStrains
from coupling.geometry.sites import rows_among
from coupling.methods.equations import Equations
from coupling.methods.stepper import Carried, Stepper
from coupling.model.fields import Both
from coupling.model.free_surfaces import cleaved
from coupling.model.interpolation import Interpolation
from coupling.model.request import SPLINES
from coupling.structure.sites import Shifts

_SMOOTHINGS = 2


class Transfer:
    """Atoms that stay keep their values, and new ones take the old continuum's.

    The new nodes are fitted to the old continuum, or to the atoms where it had little or no weight. Where
    nothing has changed they keep their coefficients, and a uniform strain is carried exactly. They leave out
    the slip of the new body's wakes.
    """

    def __init__(self, old: Stepper, new: Equations, strains: BondStrains) -> None:
        from scipy.spatial import KDTree

        self._stepper = old
        self._old = old.equations
        self._new = new
        self._strains = strains
        before, after = old.equations.body, new.body
        self._rows = rows_among(after.sites, before.sites)
        self._is_new = self._rows < 0
        self._newcomers = Interpolation(before, after.sites[self._is_new])
        self._nodes = rows_among(after.continuum.domain.nodes, before.continuum.domain.nodes)
        spacings = after.continuum.domain.spacings, before.continuum.domain.spacings[self._nodes]
        if after.basis == SPLINES:  # two levels may have a node at one place
            self._nodes[~np.isclose(*spacings)] = -1
        self._tree = KDTree(cleaved(after, before.sites), balanced_tree=False)
        self._has_slipped = not before.field._wakes.slips_like(after.field._wakes)
        self._samples: dict[int, tuple] = {}

    def carried(self, instant: float) -> Carried:
        """Return the old stepper's state on the new body, given a short time."""
        old = self._stepper
        velocities = partial(
            self._velocities, Both(old.atoms.velocities, old.node_velocities), old.state.nodes, instant
        )
        now = self._displacements(old.state)
        return Carried(now, self._base(old.base, now), velocities, self._is_new)

    def _displacements(self, state: Both, is_relaxed: bool = True) -> Both:
        """Return displacements on the new body. A relaxed surface follows the new weights."""
        old, new = self._old, self._new
        before = old.body
        u = state.atoms - old.relaxation * is_relaxed
        atoms = u[self._rows]
        atoms[self._is_new] = self._newcomers.at(state.nodes)
        slip = (
            new.body.field.slip(before.sites) if self._has_slipped else before.rest_positions - before.sites
        )
        return Both(
            atoms + new.relaxation * is_relaxed,
            self._fitted(u - slip, state.nodes, before.structure.has_shifts, self._has_slipped),
        )

    def _base(self, base: Both, now: Both) -> Both:
        """Return the state that the motion is laid on. Once there are wakes, the old one has cores where
        there are none. So it becomes the present state, as the continuum has that.
        """
        field = self._new.body.field
        if not field._has_moved and np.array_equal(field._slits, field._first_wakes.slits):
            return self._displacements(base, self._old.body._rests_relaxed)
        atoms = now.atoms.copy()
        self._new.follow(now.nodes, atoms)
        return Both(atoms, now.nodes.copy())

    def _velocities(self, rates: Both, coefficients: Floats, instant: float) -> Both:
        """Return a velocity field on the new body, given the old coefficients and a short time."""
        atoms = rates.atoms[self._rows]
        atoms[self._is_new] = self._newcomers.rates(coefficients, rates.nodes, instant)
        # Over so short a time no bond breaks, so all of them count in the gradients.
        return Both(atoms, self._fitted(instant * rates.atoms, instant * rates.nodes, False) / instant)

    def _fitted(
        self, on_atoms: Floats, coefficients: Floats, has_shifts: bool, has_slipped: bool = False
    ) -> Floats:
        before, after = self._old.body, self._new.body
        if not (on_atoms.any() or coefficients.any()):
            return np.zeros(self._new.continuum.shape)
        gradients = self._strains(on_atoms, np.arange(len(on_atoms)), len(on_atoms))
        if has_shifts:
            on_atoms = on_atoms - Shifts(before.structure, before.sites)(gradients)

        def given_up(points: Floats) -> Floats:
            return before.field.slip(points) - after.field.slip(points) if has_slipped else 0 * points

        def field(points: Floats) -> Floats:
            shares, shapes, rows, nearest = self._sampled(points)
            values = np.zeros(points.shape)
            values[shares > 0] = shares[shares > 0, None] * (
                shapes @ coefficients + given_up(points[shares > 0])
            )
            carried = np.einsum("naj,nj->na", gradients[nearest], points[rows] - before.sites[nearest])
            values[rows] += (1 - shares[rows, None]) * (on_atoms[nearest] + carried)
            return values

        continuum = self._new.body.continuum
        nodes = continuum.domain.nodes
        stays = (self._nodes >= 0) & (self._sampled(nodes)[0] > 0)
        fit = continuum.fit(
            field, start=np.where(stays[:, None], coefficients[self._nodes] + given_up(nodes), field(nodes))
        )
        # A fit to the atoms' heat would overheat the modes that the nodes barely show.
        is_noisy = (self._sampled(nodes)[0] < 1)[:, None]
        for _ in range(_SMOOTHINGS * before.crystal.is_measured):
            fit = np.where(is_noisy, continuum.displacement(fit), fit)
        return fit

    def _sampled(self, points: Floats) -> tuple:
        """Return the old continuum's share and N at the points, the rows that atoms hold, and those atoms."""
        if id(points) not in self._samples:
            before = self._old.body
            shares = np.minimum(2 * before.layout.weight(points), 1.0)
            rows = np.flatnonzero(shares < 1)
            nearest = self._tree.query(cleaved(self._new.body, points[rows]))[1]
            self._samples[id(points)] = (shares, before._table_at(points[shares > 0]), rows, nearest, points)
        return self._samples[id(points)][:4]
