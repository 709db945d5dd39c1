"""A coupled body's energy with each scale weighted by its share."""

from functools import cached_property

import numpy as np
from scipy import sparse

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.errors import warn
from atomistic import ForceField
from atomistic.constraints.loaded import LoadedAtoms
from coupling.material.crystal import LinearisedCrystal
from coupling.methods.equations import Equations
from coupling.model.body import MASS_FLOOR, CoupledBody
from coupling.model.fields import Both
from coupling.model.interpolation import pads_of
from coupling.model.specimen import weighted_pad_depth
from meshless import Body


class WeightedEquations(Equations):
    """V = Σ_i (1 − α_i) E_i + ∫ α ψ(∇u), with its forces and masses. Springs hold the nodes' supports."""

    def __init__(self, body: CoupledBody) -> None:
        if body._has_stressed_faces:
            warn(
                "surface_stress: the methods that weight the energy leave it out of the continuum, so a body "
                "whose atoms reach a free surface strains wrongly. Choose ForceBased(), or give the body "
                "surface_stress=False."
            )
        self.body = body
        self.continuum = body.continuum
        self.shares = body.shares
        self.relaxation = np.zeros(body.sites.shape)
        pads = pads_of(body, weighted_pad_depth(body.crystal))
        self.sites = np.vstack([body.sites, pads])
        """Of the atoms and their pads."""
        self.pad_shapes = body.shapes_at(pads)
        self.force_field = ForceField(
            body.atoms_with(pads), body.terms, weights=np.append(body.shares, np.zeros(len(pads)))
        )
        self.atoms = LoadedAtoms(
            self.force_field, self.sites, body.boundary.weighted(body.shares), body.contacts
        )

    def weight(self, points: Floats) -> Floats:
        return self.body.layout.weight(points)

    def follow(self, coefficients: Floats, u: Floats) -> None:
        u[self.body.overlap_rows] = self.body.shapes @ coefficients

    def static_forces(self, state: Both, time: float) -> Both:
        body, boundary, c = self.body, self.atoms.boundary, state.nodes
        on_atoms = self.true_forces(*state) + boundary.on_all_atoms(boundary.loads(time))
        felt = body.shapes.T @ (on_atoms * ~boundary.held)[body.overlap_rows]
        return Both(on_atoms, felt + self.continuum.forces(c, time) - self.continuum.ghost_forces(c, time))

    @cached_property
    def inertia(self) -> Floats:
        """The atoms' weighted masses (n,)."""
        return self.body.crystal.inertia * self._mass_shares()

    @cached_property
    def rest_energy(self) -> float:
        """Σ (1 − α_i) E_i of the undeformed lattice."""
        return self.force_field.evaluate(self.sites).energy

    @cached_property
    def linearised_continuum(self) -> Body:
        """The continuum to first order about the undeformed lattice."""
        return self.continuum.linearised(LinearisedCrystal(self.body.crystal, assembled=False))

    def positions(self, u_atoms: Floats, u_nodes: Floats) -> Floats:
        """Return the positions (n + pads, d) of the atoms and their pads."""
        return self.sites + np.vstack([u_atoms, self.pad_shapes @ u_nodes])

    def weighted_forces(self, u_atoms: Floats, u_nodes: Floats) -> tuple[Floats, Floats]:
        """Return the forces of the atoms' weighted energy: on the atoms, and through pads on the nodes."""
        forces = self.force_field.forces(self.positions(u_atoms, u_nodes))
        return forces[: len(u_atoms)], self.pad_shapes.T @ forces[len(u_atoms) :]

    def true_forces(self, u_atoms: Floats, u_nodes: Floats) -> Floats:
        """Return (1 − α_i) f_i (n, d), with f the force that each atom would feel in a fully atomistic body.

        Unlike the gradient of the weighted energy, it vanishes under any uniform strain.
        """
        forces = self.weighted_forces(u_atoms, u_nodes)[0]
        rows, feels_weights, sites, shapes, force_field = self._unweighted
        unweighted = force_field.forces(sites + np.vstack([u_atoms[rows], shapes @ u_nodes]))[: len(rows)]
        forces[rows[feels_weights]] = (self.shares[rows, None] * unweighted)[feels_weights]
        return forces

    @cached_property
    def _unweighted(self) -> tuple[Ints, Bools, Floats, sparse.csr_array, ForceField]:
        """The atoms round the overlap, which of them feel the weights, their sites with deep pads, the pads'
        N, and a force field on all.
        """
        body = self.body
        reach = 2 * weighted_pad_depth(
            body.crystal
        )  # with EAM, a force depends on the neighbours' neighbours
        rows = np.flatnonzero(body.layout.near_overlap(body.sites, 2 * reach))
        pads = pads_of(body, reach)
        sites = np.vstack([body.sites[rows], pads])
        force_field = ForceField(body._specimen.atoms_at(sites, body.layout), body.terms)
        return (
            rows,
            body.layout.near_overlap(body.sites[rows], reach),
            sites,
            body.shapes_at(pads),
            force_field,
        )

    def _mass_shares(self) -> Floats:
        """Return the mean weight of each atom's nearest bonds, which is 1 − α averaged over its cell.

        Every atom then has the same frequency, so the shortest waves do not feel the kinks in α.
        """
        lattice, layout = self.body.crystal.lattice, self.body.layout
        shares = self.shares.copy()
        edge = np.flatnonzero(layout.near_overlap(self.body.sites, 1.001 * lattice.spacing))
        beside, tally = np.zeros((2, len(edge)))
        for bond in lattice.neighbours(1.001 * lattice.spacing):
            sites = layout.wrap(self.body.sites[edge] + bond)
            there = layout.in_body(sites)
            beside, tally = beside + there * (1 - layout.weight(sites)), tally + there
        shares[edge] = (shares[edge] + np.where(tally > 0, beside / np.maximum(tally, 1), shares[edge])) / 2
        return np.maximum(shares, MASS_FLOOR)
