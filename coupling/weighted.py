"""A coupled body's energy with each scale weighted by its share, which the Hamiltonian ties are built on."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from _groundwork.arrays import Bools, Floats, Ints
from atomistic import Atoms, ForceField, Term
from coupling.geometry.layout import Layout
from coupling.geometry.sites import sites_near
from coupling.material.crystal import Crystal, LinearisedCrystal
from meshless import Body

MASS_FLOOR = 0.01
"""The least share of its mass that an atom or a node keeps, so that it does not set the stable step."""


class WeightedBody(ABC):
    """The part of `CoupledBody` that gives Σ (1 − α_i) E_i, its forces and its masses."""

    crystal: Crystal
    layout: Layout
    continuum: Body
    origin: Floats
    sites: Floats
    pad_sites: Floats
    all_sites: Floats
    shares: Floats

    @property
    @abstractmethod
    def terms(self) -> tuple[Term, ...]: ...

    @abstractmethod
    def atoms_with(self, others: Floats) -> Atoms: ...

    @abstractmethod
    def shapes_at(self, points: Floats) -> sparse.csr_array: ...

    @abstractmethod
    def _lattice_atoms(self, sites: Floats) -> Atoms: ...

    @cached_property
    def pad_shapes(self) -> sparse.csr_array:
        """N (pads, nodes) at the `pad_sites`."""
        return self.shapes_at(self.pad_sites)

    @cached_property
    def force_field(self) -> ForceField:
        """The weighted energy of the atoms and their pads."""
        weights = np.concatenate([self.shares, np.zeros(len(self.pad_sites))])
        return ForceField(self.atoms_with(self.pad_sites), self.terms, weights=weights)

    @cached_property
    def inertia(self) -> Floats:
        """The atoms' weighted masses (n,)."""
        return self.crystal.inertia * self._mass_shares()

    @cached_property
    def rest_energy(self) -> float:
        """Σ (1 − α_i) E_i of the undeformed lattice."""
        return self.force_field.evaluate(self.all_sites).energy

    @cached_property
    def linearised_continuum(self) -> Body:
        """The continuum to first order about the undeformed lattice. It shares the other's tables."""
        return self.continuum.linearised(LinearisedCrystal(self.crystal, assembled=False))

    def positions(self, u_atoms: Floats, u_nodes: Floats) -> Floats:
        """Return the positions (n + pads, d) of the atoms and their pads."""
        return self.all_sites + np.vstack([u_atoms, self.pad_shapes @ u_nodes])

    def weighted_forces(self, u_atoms: Floats, u_nodes: Floats) -> tuple[Floats, Floats]:
        """Return the forces of the atoms' weighted energy: on the atoms, and through pads on the nodes."""
        forces = self.force_field.forces(self.positions(u_atoms, u_nodes))
        return forces[: len(self.sites)], self.pad_shapes.T @ forces[len(self.sites) :]

    def true_forces(self, u_atoms: Floats, u_nodes: Floats) -> Floats:
        """Return (1 − α_i) f_i (n, d), with f the force that each atom would feel in a fully atomistic body.

        Unlike the gradient of the weighted energy, it vanishes under any uniform strain.
        """
        forces, (rows, sites, shapes, force_field) = (
            self.weighted_forces(u_atoms, u_nodes)[0],
            self._unweighted,
        )
        unweighted = force_field.forces(sites + np.vstack([u_atoms[rows], shapes @ u_nodes]))[: len(rows)]
        forces[rows[self._feels_weights]] = (self.shares[rows, None] * unweighted)[self._feels_weights]
        return forces

    @cached_property
    def _unweighted(self) -> tuple[Ints, Floats, sparse.csr_array, ForceField]:
        """The atoms around the overlap, their sites with deep pads, the pads' N, and a force field on all."""
        rows = np.flatnonzero(self.layout.near_overlap(self.sites, 2 * self._force_range))
        pads = sites_near(self.layout, self.crystal.lattice, self.origin, self._force_range)[1]
        sites = np.vstack([self.sites[rows], pads])
        force_field = ForceField(self._lattice_atoms(sites), self.terms)
        return rows, sites, self.shapes_at(pads), force_field

    @cached_property
    def _feels_weights(self) -> Bools:
        return self.layout.near_overlap(self.sites[self._unweighted[0]], self._force_range)

    @property
    def _force_range(self) -> float:
        """With EAM, an atom's force depends on its neighbours' neighbours."""
        return 2 * weighted_pad_depth(self.crystal)

    def _mass_shares(self) -> Floats:
        """Return the mean weight of each atom's nearest bonds, which is 1 − α averaged over its cell.

        Every atom then has the same frequency, so the shortest waves do not feel the kinks in α.
        """
        lattice, layout = self.crystal.lattice, self.layout
        shares = self.shares.copy()
        edge = np.flatnonzero(layout.near_overlap(self.sites, 1.001 * lattice.spacing))
        beside, tally = np.zeros((2, len(edge)))
        for bond in lattice.neighbours(1.001 * lattice.spacing):
            sites = layout.wrap(self.sites[edge] + bond)
            there = layout.in_body(sites)
            beside, tally = beside + there * (1 - layout.weight(sites)), tally + there
        shares[edge] = (shares[edge] + np.where(tally > 0, beside / np.maximum(tally, 1), shares[edge])) / 2
        return np.maximum(shares, MASS_FLOOR)


def weighted_pad_depth(crystal: Crystal) -> float:
    """As deep as a weighted atom's energy reaches, in a crystal that is squeezed by a tenth."""
    return crystal.reach * (1.0 if crystal.has_fixed_neighbours else 1.1) if crystal.is_simple else 0.0
