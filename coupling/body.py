"""The coupled body: atoms, a continuum, and the maps between them."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from _groundwork.arrays import Bools, Field, Floats, Ints
from _groundwork.conditions import AtomForce, load_names
from _groundwork.errors import InputError, place
from _groundwork.regions import Region, Shape
from atomistic import Box, ForceField
from atomistic.grips import Grips
from coupling.geometry.blending import Arctangent, Blend
from coupling.geometry.layout import Layout
from coupling.geometry.selection import grips_on, with_predicates
from coupling.geometry.sites import BYTES_PER_ATOM, atoms_at, sites_near
from coupling.material.crystal import Crystal, LinearisedCrystal
from meshless import Body, BodyForce, Condition, Domain, unheld_motions

MASS_FLOOR = 0.01
"""The least share of its mass that an atom or a node keeps, so that it does not set the stable step."""

_PENALTY = 6.0  # firm, since the Hamiltonian ties hold the continuum's supports by springs alone
_GROWTH = 0.25  # of the node spacing with the distance from the atoms
_CANDIDATES = 500  # nodes whose principal strains are found
_ARCTANGENT = Arctangent()


class CoupledBody:
    """A crystal that is atoms in one region and a meshless continuum in another, with the potential energy

        V = Σ_i (1 − α_i) E_i + ∫ α ψ(∇u).

    Atoms near the edge of their region find their missing neighbours in pads, which follow the continuum.

    spacing: of the nodes; or a function of the points, for graded nodes.
    coarsest: if given, nodes coarsen to this spacing away from the atoms.
    overlap, blend, box: see `Layout`.
    conditions: those of `meshless`, and `AtomForce`. They act on whichever scale holds the boundary.
    linear: use the crystal's elastic constants, not the full Cauchy-Born rule. By default, if it is warm.
    origin: a site of the lattice. By default the lower corner of the atoms' region.
    options: for `meshless.Body`, such as `basis`, `support` and `mass`.

    >>> import atomistic as md
    >>> from coupling import Ball, Block, Crystal
    >>> crystal = Crystal(md.Lattice("triangular", 1.0), md.Springs(stiffness=1.0, length=1.0))
    >>> body = CoupledBody(crystal, Ball([0, 0], 20), Block([-40, -40], [40, 40]), spacing=2.5, overlap=12)
    >>> len(body.sites), body.overlap_width
    (1450, 12.0)
    """

    def __init__(
        self,
        crystal: Crystal,
        atoms: Region | Shape,
        continuum: Region | Shape,
        spacing: float | Field,
        *,
        coarsest: float | None = None,
        overlap: float | None = None,
        blend: Blend = _ARCTANGENT,
        box: Box | None = None,
        conditions: Iterable[Condition] = (),
        linear: bool | None = None,
        origin: ArrayLike | None = None,
        **options: Any,
    ) -> None:
        _require_stable(crystal)
        if box is not None and box.is_tilted:
            raise InputError("A coupled body needs an orthogonal box. Remove the tilt.")
        atoms, continuum = (part if isinstance(part, Region) else Region(part) for part in (atoms, continuum))
        if linear is None:
            linear = crystal.temperature > 0
        self.crystal = crystal
        self.options = options
        lattice = crystal.lattice
        self.origin = atoms.lo if origin is None else np.array(origin, dtype=float)
        finest = float(np.min(spacing(np.array([atoms.lo, atoms.hi]))) if callable(spacing) else spacing)
        if not finest >= 0.999 * lattice.spacing:
            raise InputError(
                f"continuum.spacing: the nodes are {finest:g} apart and the atoms {lattice.spacing:g}. "
                "The continuum must be the coarser: try 2.5 times the atoms' spacing."
            )
        self.layout = layout = Layout(
            atoms,
            continuum,
            box=box,
            overlap=overlap,
            blend=blend,
            atom_spacing=lattice.spacing,
            node_spacing=finest,
        )
        self.sites, self.pad_sites = sites_near(layout, lattice, self.origin, _pad_depth(crystal))
        self.position, self.width = layout.distances(self.sites)
        self.shares = 1 - layout.weight(self.sites)
        """The atoms' weights 1 − α (n,)."""
        self._require_both_zones()

        domain = _domain(layout, spacing, coarsest)
        conditions = list(conditions)
        self.load_names = load_names(conditions)
        self.conditions = with_predicates(conditions, layout)
        self.grips = grips_on(self.conditions, layout, lattice, self.sites, self.shares)
        self.continuum = Body(
            domain,
            LinearisedCrystal(crystal) if linear else crystal,
            conditions=self._on_continuum(domain),
            weight=layout.weight,
            mass_floor=MASS_FLOOR,
            penalty=_PENALTY,
            **options,
        )
        self.overlap_rows = np.flatnonzero(self.position > 0)
        self.shapes = self.continuum.mls.values(self.sites[self.overlap_rows])
        """N (overlap atoms, nodes): the continuum's field at the atoms."""
        self.pad_shapes = self.shapes_at(self.pad_sites)
        self.all_sites = np.vstack([self.sites, self.pad_sites])

    def __repr__(self) -> str:
        return (
            f"<CoupledBody of {len(self.sites)} atoms and {self.continuum.shape[0]} nodes, from "
            f"{place(self.layout.lo)} to {place(self.layout.hi)}, "
            f"with an overlap {self.overlap_width:.4g} wide, of {self.crystal!r}>"
        )

    @property
    def drive(self) -> Grips:
        """Another name for `grips`."""
        return self.grips

    @property
    def can_crack(self) -> bool:
        """Whether it has a void, and bonds that can break."""
        return bool(self.layout.atoms.holes) and not any(term.fixed_neighbours for term in self.crystal.terms)

    @property
    def memory(self) -> float:
        """Roughly the bytes that a run needs."""
        return BYTES_PER_ATOM * len(self.all_sites) + 60 * self.shapes.nnz + self.continuum.memory

    def require_support(self) -> None:
        """Raise if the conditions leave the body free to move as a whole."""
        points, held = self.continuum.held()
        rows = self.grips.rows
        points, held = np.vstack([points, self.sites[rows]]), np.vstack([held, self.grips.held[rows]])
        if free := unheld_motions(points, held, self.continuum.domain.periods):
            raise InputError(
                f"boundary: the body is free to {' and to '.join(free)}, so it has no one equilibrium. "
                "Prescribe a displacement that holds it."
            )

    @cached_property
    def node_spacing(self) -> float:
        """The distance between nodes in the overlap."""
        return float(np.median(self.continuum.domain.spacings[np.unique(self.shapes.indices)]))

    @cached_property
    def overlap_width(self) -> float:
        return float(np.median(self.width[self.overlap_rows]))

    @cached_property
    def force_field(self) -> ForceField:
        """The weighted energy of the atoms and their pads."""
        weights = np.concatenate([self.shares, np.zeros(len(self.pad_sites))])
        return ForceField(
            atoms_at(self.all_sites, self.crystal, self.layout), self.crystal.terms, weights=weights
        )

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

    def unstable_place(self, u_nodes: Floats) -> str | None:
        """Return a place where the continuum is strained past its elastic stability, if there is one."""
        # A marginal crystal tips over under the least compression, and that is known from the start.
        if self.continuum.material.linear or self.crystal.is_marginal:
            return None
        nodes, gradients = self.most_strained(u_nodes)
        unstable = nodes[self.crystal.softest_wave(gradients) < 0]
        return place(unstable[-1]) if len(unstable) else None

    def most_strained(self, u_nodes: Floats, among: Bools | bool = True) -> tuple[Floats, Floats]:
        """Return the few nodes (k, d) with the greatest compression or stretch, and the gradients there."""
        rows = np.flatnonzero((self._node_weights > 0.5) & among)
        gradients = self.continuum.gradient(u_nodes)[rows]
        strains = gradients + np.swapaxes(gradients, 1, 2)
        large = np.argsort(np.einsum("qij,qij->q", strains, strains))[-_CANDIDATES:]
        principal = np.linalg.eigvalsh(strains[large])
        worst = large[np.concatenate([np.argsort(principal[:, 0])[:8], np.argsort(principal[:, -1])[-8:]])]
        return self.continuum.domain.nodes[rows[worst]], gradients[worst]

    @cached_property
    def _node_weights(self) -> Floats:
        return self.layout.weight(self.continuum.domain.nodes)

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
        force_field = ForceField(atoms_at(sites, self.crystal, self.layout), self.crystal.terms)
        return rows, sites, self.shapes_at(pads), force_field

    @cached_property
    def _feels_weights(self) -> Bools:
        return self.layout.near_overlap(self.sites[self._unweighted[0]], self._force_range)

    @property
    def _force_range(self) -> float:
        """With EAM, an atom's force depends on its neighbours' neighbours."""
        return 2 * _pad_depth(self.crystal)

    def shapes_at(self, points: Floats) -> sparse.csr_array:
        """Return N (k, nodes) at the points (k, d), of which there may be none."""
        mls = self.continuum.mls
        return mls.values(points) if len(points) else sparse.csr_array((0, len(mls.nodes)))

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

    def _on_continuum(self, domain: Domain) -> list[Condition]:
        """Return the conditions that reach the continuum, and refuse one that reaches nothing."""
        kept = []
        for condition in self.conditions:
            if isinstance(condition, AtomForce) and domain.selects(condition.on, self._beyond_atoms):
                raise InputError(
                    f"{condition.label}: selects surface that has no atoms to push. "
                    "Give the continuum a traction."
                )
            if isinstance(condition, BodyForce) or (
                not isinstance(condition, AtomForce) and domain.selects(condition.on, self.layout.weight)
            ):
                kept.append(condition)
            elif condition not in self.grips.conditions:
                what = "no atom" if isinstance(condition, AtomForce) else "no part of the body's surface"
                raise InputError(
                    f"{condition.label}: selects {what}. The body runs from {place(self.layout.lo)} to "
                    f"{place(self.layout.hi)}; allow for round-off, as in x < 1e-9. "
                    "The continuum is held by whole facets, not at points."
                )
        return kept

    def _beyond_atoms(self, points: Floats) -> Floats:
        return (
            1.0
            * (self.layout.atoms.depth(points) < -self.crystal.lattice.spacing)
            * self.layout.weight(points)
        )

    def _require_both_zones(self) -> None:
        if not np.any((self.position > 0) & (self.position < 1)):
            raise InputError(
                "There is no atom inside the overlap. Extend atoms.region into continuum.region, by about "
                "8 node spacings."
            )
        if not np.any(self.position == 0):
            raise InputError(
                "The overlap leaves no purely atomistic zone. Widen atoms.region, or narrow coupling.overlap."
            )


def _pad_depth(crystal: Crystal) -> float:
    """Deep enough for a crystal that is squeezed by a tenth."""
    return max(term.reach * (1.0 if term.fixed_neighbours else 1.1) for term in crystal.terms)


def _domain(layout: Layout, spacing: float | Field, coarsest: float | None) -> Domain:
    lo, hi = layout.continuum.lo, layout.continuum.hi
    if callable(spacing):
        if coarsest is not None:
            raise InputError(
                "coupling.coarsest: the nodes are graded by continuum.spacing already. Give one of them."
            )
        return Domain.graded(lo, hi, spacing, layout.periodic, layout.needs_cells)
    if coarsest is None:
        return Domain.grid(lo, hi, spacing, layout.periodic, layout.needs_cells)
    if not coarsest >= spacing:
        raise InputError(
            f"coupling.coarsest: must be at least continuum.spacing, {spacing:g}, not {coarsest:g}."
        )
    atoms = Region(*layout.atoms.shapes)

    def size(points: Floats) -> Floats:
        away = np.maximum(-atoms.depth(points) - 2 * spacing, 0)
        return np.minimum(spacing + _GROWTH * away, coarsest)

    return Domain.graded(lo, hi, size, layout.periodic, layout.needs_cells)


def _require_stable(crystal: Crystal) -> None:
    d = crystal.dimension
    softest = crystal.softest_wave(np.zeros((1, d, d)))[0]
    if softest < 0 or not crystal.tangent[0, 0, 0, 0] > 0:
        raise InputError(
            f"atoms.lattice: the {crystal.lattice.kind} lattice at spacing {crystal.lattice.spacing:.6g} is "
            f"elastically unstable under this potential: its softest wave has {softest:.3g} of the stiffest "
            "modulus. The spacing is that of nearest neighbours. "
            'Try "stress-free", or a close-packed lattice.'
        )
