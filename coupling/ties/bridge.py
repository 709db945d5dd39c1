"""The force-based tie laid on a body: its atoms, its pads, its continuum and the maps between them."""

from functools import cached_property

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats
from _groundwork.linear_systems import NotPositiveDefinite, conjugate_gradients
from _groundwork.products import Operator
from atomistic import ForceField
from coupling.body import CoupledBody
from coupling.following import Followers
from coupling.geometry.free_surfaces import cleaved, surface_forces
from coupling.geometry.selection import grips_on
from coupling.geometry.sites import sites_near
from coupling.statics.newton import slope_of
from coupling.ties.force_based import Constants, Profiles
from meshless.taper import TaperedBody


class Bridge:
    """The terms of `ForceBased`, each as a method.

    rows: (k,), the atoms that lie in the continuum's cells. `tie` holds the constants at them.
    sites: (n + pads, d). The pads are as deep as a force reaches, and follow the continuum.
    dead_load: (n, d), which fades out a free surface's own forces as in the fully atomistic twin.
    relaxation: (n, d), how far the forces that are left move the surface's atoms.
    """

    def __init__(self, body: CoupledBody) -> None:
        crystal = body.crystal
        layout = body.layout
        self.body = body
        self.profiles = Profiles(crystal, body.node_spacing)
        pads = sites_near(layout, crystal.lattice, body.origin, crystal.pad_depth)[1]
        self.sites = np.vstack([body.sites, pads])
        atoms = body.atoms_with(pads)
        self.force_field = ForceField(atoms, body.terms)
        self.inertia = atoms.inertia[: len(body.sites)]
        self.grips = grips_on(
            body.conditions,
            layout,
            crystal.lattice,
            body.sites,
            np.ones(len(body.sites)),
            body.field,
            body.origin,
        )

        near = np.flatnonzero(layout.near_overlap(body.sites, 2 * body.node_spacing))
        self.rows = near[(body.position[near] > 0) | body.continuum.domain.contains(body.sites[near])]
        self.tie = self.constants(body.sites[self.rows])
        self.free: Floats = np.where(self.grips.held[self.rows], 0.0, 1.0)
        """(k, d), 0 for a held component."""
        self.shares = np.ones(len(body.sites))
        """1 − β (n,)."""
        self.shares[self.rows] -= self.tie.share
        self._sensed = self.shares[self.rows, None] * self.free
        self.followers = Followers(body, body.sites[self.rows])
        self.shapes = self.followers.shapes
        self.pads = Followers(body, pads)
        self.masses = self.inertia[self.rows, None]
        """(k, 1)."""

        masses = sparse.diags_array((self.inertia * self.shares)[self.rows])
        atoms_mass = self.shapes.matrix.T @ masses @ self.shapes.matrix
        material = body.continuum.material if body.continuum.material.linear else crystal.fitted
        self.continuum = TaperedBody(body.continuum, material, lambda x: self.constants(x).share, atoms_mass)
        self.dead_load, self.relaxation = self._surface_at_rest()
        self._relaxation = self.relaxation[self.rows]

    def constants(self, points: Floats) -> Constants:
        """Return the tie's constants at any points (k, d)."""
        layout = self.body.layout
        position, width = layout.distances(points)
        width = np.where(
            np.isfinite(width), np.maximum(width, self.body.node_spacing), self.body.overlap_width
        )
        beyond = position >= 1
        position[beyond] += layout.distance_from_atoms(points[beyond]) / width[beyond]
        return self.profiles.at(position, width)

    def anchors(self, coefficients: Floats) -> Floats:
        """Return where the continuum has the atoms (k, d): N c, and the relaxation that it cannot show."""
        return self.followers.at(coefficients) + self._relaxation

    def on_nodes(self, forces: Floats, gaps: Floats, pull: Floats | float = 0.0) -> Floats:
        """Return Nᵀ [(1 − β) f − K_c g − m `pull`] (nodes, d), given f (n, d) and g (k, d)."""
        tied = self.tie.node_spring[:, None] * gaps + pull
        felt = self._sensed * forces.take(self.rows, axis=0) - self.masses * tied
        spread = np.zeros(self.continuum.shape)
        self.shapes.add_transposed(felt, spread)
        return spread

    def viscous_forces(self, velocities: Floats) -> Floats:
        """Return −V ċ (nodes, d)."""
        return self._damped(self._dashpots[1], velocities)

    def smoothing_forces(self, velocities: Floats) -> Floats:
        """Return −Dᵀ R D ċ (nodes, d)."""
        return self._damped(self.roughness, velocities)

    def _damped(self, root: Operator, velocities: Floats) -> Floats:
        forces = np.zeros(velocities.shape)
        root.add_transposed(-root(velocities), forces)
        return forces

    @property
    def roughness(self) -> Operator:
        """√R D."""
        return self._dashpots[0]

    @cached_property
    def _dashpots(self) -> tuple[Operator, Operator]:
        """√R D, and the root of V = Σ_nodes η L ∇Nᵀ·∇N."""
        mls = self.continuum.mls
        lumped = self.continuum.mass.lumped
        at_nodes = self.constants(mls.nodes)
        rows = np.flatnonzero(at_nodes.smoothing > 0)
        values, *gradients = mls.tabulate(mls.nodes[rows], gradients=True)
        rough = sparse.eye_array(len(mls.nodes), format="csr")[rows] - values
        roughness = Operator(sparse.diags_array(np.sqrt(at_nodes.smoothing * lumped)[rows]) @ rough)
        viscous = sparse.diags_array(np.sqrt(at_nodes.viscosity * lumped)[rows])
        rates = sparse.vstack([viscous @ gradient for gradient in gradients], format="csr")
        rates.eliminate_zeros()
        return roughness, Operator(rates)

    def _surface_at_rest(self) -> tuple[Floats, Floats]:
        """Return the dead load (n, d), and how far (n, d) the forces that it leaves move a surface."""
        body = self.body
        crystal = body.crystal
        n = len(body.sites)
        at_rest = surface_forces(body, self.force_field, self.sites, self.grips.held)
        left = body.shares[:, None] * at_rest * ~self.grips.held
        dead_load = (body.shares[:, None] - 1) * at_rest
        relaxation = np.zeros(self.sites.shape)
        if left.any():
            # The layers below are held: a flat surface relaxes against them, and strains nothing.
            loose = np.zeros(self.sites.shape)
            near = body.layout.near_overlap(body.sites, 3 * crystal.force_range) | (not body.point_defects)
            loose[:n] = (left.any(axis=1) & near)[:, None] & ~self.grips.held
            lists = self.force_field.snapshot()
            slope = slope_of(self.force_field.forces, cleaved(body, self.sites), crystal.nudge)
            relaxation[:n] = left * loose[:n]
            # A little stiffness of their own keeps a body that is all surface from bending.
            own = 1e-2 * crystal.bond_stiffness
            try:
                relaxation = conjugate_gradients(
                    lambda u: own * u - loose * slope(u), relaxation, np.copy, tolerance=1e-3
                )
            except NotPositiveDefinite:  # a surface that reconstructs has no small relaxation
                relaxation[:] = 0.0
            self.force_field.restore(lists)
        return dead_load, relaxation[:n]
