"""The coupled body: atoms, a continuum, and the maps between them."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from _groundwork.arrays import Bools, Field, Floats
from _groundwork.checks import one_or_more
from _groundwork.conditions import Prescribed
from _groundwork.errors import InputError, place
from _groundwork.products import Operator, Table
from _groundwork.regions import Region, Shape
from atomistic import Atoms, Box, Indenter, Pairs, Term, find_pairs
from atomistic.constraints.boundary import Boundary
from atomistic.constraints.indenters import Contacts
from coupling.defects.wakes import Wakes
from coupling.geometry.blending import Arctangent, Blend
from coupling.geometry.cells import Blob
from coupling.geometry.layout import Layout
from coupling.geometry.nodes import (
    AT_REST,
    domain_of,
    is_a_box,
    node_sizes,
    splines_of,
)
from coupling.geometry.sites import periodic_box
from coupling.material.crystal import Crystal
from coupling.model.conditions import on_continuum, require_each_to_act, require_whole_conditions
from coupling.model.making import require_a_full_shell
from coupling.model.refusals import (
    require_both_zones,
    require_free_defects,
    warn_of_a_thin_body,
    warn_of_an_alloy,
    warn_of_narrow_voids,
    warn_of_unready_interfaces,
)
from coupling.model.request import SPLINES, Defect, Request
from coupling.model.specimen import Specimen
from coupling.model.surfaces import Surfaces
from coupling.structure.grain_map import Grain
from meshless import Body, Condition, Domain, SplineDomain, unheld_motions
from meshless.bodies.footprint import memory_needed
from meshless.boundary.rigid import rigid_motions

_PENALTY = 6.0  # firm, since the Hamiltonian methods hold the continuum's supports by springs alone
MASS_FLOOR = 0.01
"""The least share of its mass that an atom or a node keeps, so that it does not set the stable step."""

NEAR = 2.5
"""How deep the atoms beside the overlap are checked, in spacings. It is about a dislocation's core."""

_EDGE = 0.37  # of a whole node's mass: one on a face has a half, and one on an edge a quarter
_CANDIDATES = 500  # nodes whose principal strains are found
_BYTES_MOVING = {1: 600, 2: 1100, 3: 2200}  # for each atom, as measured with some forty neighbours in 3D
_BYTES_AT_REST = {1: 600, 2: 1600, 3: 1300}  # more, for the descent and its preconditioner
_ARCTANGENT = Arctangent()


class CoupledBody:
    """A crystal that is atoms in one region and a meshless continuum in another, with the potential energy

        V = Σ_i (1 − α_i) E_i + ∫ α ψ(∇u).

    Atoms near the edge of their region find their missing neighbours in pads, which follow the continuum.

    atoms: their region. Or the user's own `Atoms` or `ase.Atoms`, whose outer shell becomes the pads. That
        shell must be the `crystal` or its grains. For a glass, the crystal is `Amorphous`.
    region: of given atoms, the part that is simulated as atoms. The rest serves a region that moves, and a
        twin.
    grains: other crystals in it, each a `Grain`. They are joined as in `Polycrystal`.
    continuum: a region of any shape, or a meshed `Domain`.
    spacing: of the nodes; or a function of the points, for graded nodes. A mesh has its own.
    coarsest: if given, nodes coarsen to this spacing away from the atoms.
    overlap, blend, box: see `Layout`.
    conditions: those of `meshless`, and `AtomForce`. They act on whichever scale holds the boundary.
    linear: use the crystal's elastic constants, not the full Cauchy-Born rule. By default, if it is warm
        and has no defect and no indenter.
    origin: a site of the lattice. By default the lower corner of the atoms' region.
    defects: each a `Dislocation`, a `Loop` or a `Crack`, or among the free atoms a `Vacancy`, a
        `Substitution` or an `Interstitial`, with random ones chosen by `seed`. Prescribed displacements count
        from their elastic `field`.
    indenters: those that press on the free atoms.
    thin: give the continuum one layer of nodes along a periodic axis that is under two spacings long.
    surface_stress: give the continuum's surface the stress and the stiffness of the crystal's faces, under
        `ForceBased`. By default, if atoms reach a free surface or are no perfect crystal. A glass has none.
    balanced: in statics, pass a load on buried atoms whole to the continuum. Only stored runs go without.
    static: the body will never move. It has no waves to absorb, so with B-splines in 3D its overlap is by
        default only two node spacings wide, and its nodes coarsen sooner.
    basis: "linear" or "quadratic" for scattered MLS, or "b-spline". By default B-splines, if the continuum
        is one block with no hole, in 3D or with nodes that coarsen, and no other option is given.
    options: for `meshless.Body`, such as `support` and `mass`.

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
        atoms: Region | Shape | Atoms,
        continuum: Region | Shape | Domain,
        spacing: float | Field | None = None,
        *,
        grains: Grain | Iterable[Grain] = (),
        region: Region | Shape | None = None,
        coarsest: float | None = None,
        overlap: float | None = None,
        blend: Blend = _ARCTANGENT,
        box: Box | None = None,
        conditions: Iterable[Condition] = (),
        linear: bool | None = None,
        origin: ArrayLike | None = None,
        defects: Iterable[Defect] = (),
        indenters: Indenter | Iterable[Indenter] = (),
        seed: int = 0,
        thin: bool = True,
        surface_stress: bool | None = None,
        balanced: bool = True,
        static: bool = False,
        basis: str | None = None,
        **options: Any,
    ) -> None:
        given = {name: value for name, value in locals().items() if name != "self"}
        listed: dict[str, Any] = {
            "continuum": continuum if isinstance(continuum, Region | Domain) else Region(continuum),
            "grains": one_or_more(grains, Grain, "A grain", "Grain(crystal, where)"),
            "defects": one_or_more(defects, Defect, "A defect", "Dislocation(burgers, at)"),  # type: ignore[arg-type]
            "indenters": one_or_more(
                indenters, Indenter, "An indenter", "Indenter(centre, radius, stiffness)"
            ),
            "conditions": list(conditions),
        }
        self._build(Request(**given | listed))

    def _build(self, request: Request) -> None:
        self._request = request
        specimen, layout = request.laid_out()
        crystal, structure, field = specimen.crystal, specimen.structure, specimen.field
        self._changes = specimen.point_changes(layout, request.seed)
        self._lay_atoms(specimen, layout, self._changes.atoms)
        require_both_zones(self.position)
        require_free_defects(field, self.sites, self.position, layout)
        self._lay_nodes(node_sizes(layout, *specimen.sizes), is_first=True)
        warn_of_unready_interfaces(structure, self.sites[self.overlap_rows])
        warn_of_narrow_voids(layout, crystal, self.sites)
        if not field._loops:
            warn_of_an_alloy(layout, crystal, self._changes, self.terms)
        require_whole_conditions(specimen, layout, self.boundary, self.continuum.conditions, self.position)
        warn_of_a_thin_body(layout, crystal, lambda: self._has_stressed_faces)
        if self.contacts:
            self.contacts.require_outside(self.sites + field(self.sites), crystal.lattice.spacing)

    def with_atoms_in(self, blob: Blob, wakes: Wakes | None = None) -> "CoupledBody":
        """Return the same body with its atoms in another region, and its nodes refined around that.

        Its continuum carries the `wakes`.
        """
        specimen, first = self._specimen, self.layout
        specimen = specimen.after(wakes, first) if wakes else specimen
        # Given atoms may hold anything, which must not be lost.
        kept = first.atoms.shapes if self.structure.has_given_atoms else first.needed_shapes
        atoms = Region(*kept, blob, holes=first.atoms.holes)  # type: ignore[arg-type]
        layout = specimen.layout_of(atoms, first.mesh or first.continuum)
        require_a_full_shell(self.structure, layout)
        body = CoupledBody.__new__(type(self))
        body._changes, body._request = self._changes, self._request
        body._lay_atoms(specimen, layout, self._changes.applied_to(specimen.perfect_atoms(layout)))
        body._lay_nodes(node_sizes(layout, *specimen.sizes, finest=self.node_spacing), is_first=False)
        return body

    def _as_released(self) -> "CoupledBody":
        """Return the body that the same call made in the releases that had no B-splines or surface stress."""
        chosen = self._request.basis or self._request.surface_stress
        if not self.structure.is_perfect:  # those had no other
            return self
        if chosen == SPLINES or chosen is True or not (self.basis == SPLINES or self.surface_stress):
            return self
        basis = self._request.basis or "linear"
        body = CoupledBody.__new__(type(self))
        body._build(replace(self._request, basis=basis, surface_stress=False, balanced=False))
        return body

    def _unloaded(self) -> "CoupledBody":
        """Return the body with its supports at rest, and with no load, indenter or point defect."""
        d = self.crystal.dimension
        still = {
            each: replace(each, value=[0.0 if is_given else None for is_given in each.given(d)])
            for each in self.conditions
            if isinstance(each, Prescribed)
        }
        bare = {"conditions": list(still.values()), "point_defects": [], "contacts": Contacts((), d, None)}
        specimen = replace(self._specimen, **bare)  # type: ignore[arg-type]
        body = CoupledBody.__new__(type(self))
        body._changes = specimen.point_changes(self.layout, 0)
        body._lay_atoms(specimen, self.layout, body._changes.atoms)
        body.continuum = self.continuum._under([still[c] for c in self.continuum.conditions if c in still])
        body._node_sizes = self._node_sizes
        body._following = (
            body._table_at(body.sites[body.overlap_rows]) if self.point_defects else self._following
        )
        return body

    @cached_property
    def _surfaces(self) -> Surfaces:
        return Surfaces(self._specimen, self.layout, self.continuum)

    @cached_property
    def _has_stressed_faces(self) -> bool:
        return self.surface_stress and self._surfaces.are_stressed

    @cached_property
    def strain_left_out(self) -> float:
        """Without `surface_stress`, about the strain that the continuum's free surface would have given."""
        volume = self.continuum.volume + self.shares.sum() * self.crystal.lattice.volume_per_atom
        return 0.0 if self.surface_stress else self._surfaces.mean_strain(volume)

    def _lay_atoms(self, specimen: Specimen, layout: Layout, atoms: Atoms) -> None:
        self._specimen = specimen
        self.structure = specimen.structure
        """Where its sites come from. With grains, it is a `Polycrystal`."""
        self.crystal, self.origin, self.options = specimen.crystal, self.structure.origin, specimen.options
        self.conditions, self.load_names = specimen.conditions, specimen.load_names
        self.point_defects, self.contacts = specimen.point_defects, specimen.contacts
        self.thin_axes = specimen.thin_axes
        self.surface_stress = specimen.surface_stress
        self.field = specimen.field
        """The elastic field of the dislocations and the cracks."""
        self._atoms = atoms
        self.layout = layout
        self.sites = atoms.positions
        self.whole_inertia = atoms.inertia
        """The atoms' masses (n,), unweighted."""
        self.position, self.width = layout.distances(self.sites)
        self.shares = 1 - layout.share_at(self.position)
        """The atoms' weights 1 − α (n,)."""
        self.overlap_rows = np.flatnonzero(self.position > 0)

    def _lay_nodes(self, size: float | Field, is_first: bool) -> None:
        finest, coarsest, _ = self._specimen.sizes
        if self._specimen.has_splines and is_a_box(self.layout, self.thin_axes):
            domain = splines_of(self.layout, size, (finest, coarsest) if coarsest else None)  # type: ignore[arg-type]
        else:
            domain = domain_of(self.layout, size, self.thin_axes)
        self._node_sizes = size
        conditions = on_continuum(self.conditions, self.layout, domain)
        if is_first:
            require_each_to_act(self._specimen, self.layout, domain, self.boundary, conditions)
        self.continuum = Body(
            domain,
            self._specimen.material,
            conditions=conditions,
            weight=self.layout.weight,
            mass_floor=MASS_FLOOR,
            penalty=_PENALTY,
            prestrain=self.field.slip_gradient if self.field._slips else None,
            field=self.field._remainder,
            **self.options,
        )
        self._following = self._table_at(self.sites[self.overlap_rows])

    @property
    def shapes(self) -> sparse.csr_array:
        """N (overlap atoms, nodes): the continuum's field at the atoms."""
        return self._following.matrix

    @property
    def basis(self) -> str:
        """Of the continuum: "b-spline", or that of its scattered MLS."""
        return SPLINES if isinstance(self.continuum.domain, SplineDomain) else self.continuum.mls.basis

    @property
    def _is_a_still_solid(self) -> bool:
        """Whether it was laid out in 3D for statics alone."""
        return self._specimen.sizes[2] == AT_REST

    @cached_property
    def boundary(self) -> Boundary:
        """The conditions on the atoms."""
        return self._specimen.boundary_on(self.layout, self.sites)

    @property
    def changed_sites(self) -> Floats:
        """Where (k, d) its point defects are."""
        return self._changes.places

    def __repr__(self) -> str:
        return (
            f"<CoupledBody of {len(self.sites)} atoms and {self.continuum.shape[0]} nodes, from "
            f"{place(self.layout.lo)} to {place(self.layout.hi)}, "
            f"with an overlap {self.overlap_width:.4g} wide, of {self.crystal!r}>"
        )

    @property
    def terms(self) -> tuple[Term, ...]:
        """The potential of its atoms, which may be of more elements than the crystal has."""
        return self._specimen.terms

    @property
    def has_defects(self) -> bool:
        """Whether it has any defect or indenter, or is no perfect crystal."""
        return bool(self.field or self.point_defects or self.contacts) or not self.structure.is_perfect

    @property
    def _rests_relaxed(self) -> bool:
        """Whether its atoms lie off their sites when it is at rest."""
        return self.surface_stress or not self.structure.is_perfect

    @property
    def needs_force_based(self) -> bool:
        """Whether the methods that weight the energy cannot join it."""
        return self.has_defects or not self.crystal.is_simple

    def require_plain(self, who: str) -> None:
        if self.needs_force_based:
            what = (
                "one pure crystal with no defects and no indenters"
                if self.has_defects
                else "a Bravais lattice under a native potential"
            )
            raise InputError(f'coupling.method: {who} needs {what}. Choose "force-based".')

    def atoms_with(self, others: Floats) -> Atoms:
        """Return the body's atoms at their sites, and after them the crystal's at the `others` (k, d)."""
        own = self._atoms
        more = self._specimen.atoms_at(others, self.layout)
        return Atoms(
            np.vstack([own.positions, others]),
            box=own.box,
            masses=np.append(own.masses, more.masses),
            types=np.append(own.types, more.types),
            type_names=own.type_names,
            units=self.crystal.units,
        )

    @cached_property
    def rest_positions(self) -> Floats:
        """The sites (n, d), moved by the dislocations' fields, so that each has its neighbours round it."""
        return self.sites + self.field.slip(self.sites) if self.field._slips else self.sites

    @cached_property
    def _bonds(self) -> Pairs:
        """The nearest neighbours at the `rest_positions`."""
        return find_pairs(self.rest_positions, self.structure.bond_reach, periodic_box(self.layout))

    @cached_property
    def _whole_bonds(self) -> Pairs:
        """Those that no crack parts."""
        bonds = self._bonds
        if not len(self.field._slits):
            return bonds
        return bonds.select(~self.field.are_parted(self.sites[bonds.first], self.sites[bonds.second]))

    @property
    def can_crack(self) -> bool:
        """Whether it has a void or a crack, and bonds that can break."""
        holds_fast = any(getattr(term, "fixed_neighbours", False) for term in self.crystal.terms)
        return bool(self.layout.atoms.holes or self.field.cracks) and not holds_fast

    @property
    def memory(self) -> float:
        """Roughly the bytes that a run needs."""
        return self._memory(len(self.sites), self._is_a_still_solid)

    def _memory(self, with_pads: int, finds_rest: bool) -> float:
        """Return them for so many atoms and pads, in a run that may look for an equilibrium."""
        continuum, d = self.continuum, self.crystal.dimension
        atoms = _BYTES_MOVING[d] * with_pads + _BYTES_AT_REST[d] * finds_rest * len(self.sites)
        if self.basis == SPLINES:
            return atoms + continuum.memory
        is_assembled = continuum.material.linear
        tables = memory_needed(continuum.domain, d * is_assembled, self.basis, self.options.get("support"))
        return atoms + tables + 60 * self.shapes.nnz

    def require_support(self) -> None:
        """Raise if the conditions leave the body free to move as a whole."""
        if free := unheld_motions(*self._held_points(), self.continuum.domain.periods):
            raise InputError(
                f"boundary: the body is free to {' and to '.join(free)}, so it has no one equilibrium. "
                "Prescribe a displacement that holds it."
            )

    def _free_motions(self, points: Floats) -> Floats:
        """Return the rigid motions (k, n, d) of the points (n, d) that the supports leave free."""
        anchors, held = self._held_points()
        motions = rigid_motions(np.vstack([anchors, points]), held.shape[1], self.continuum.domain.periods)[0]
        resisted = motions[: len(anchors)][held]
        values, vectors = np.linalg.eigh(resisted.T @ resisted)
        return np.moveaxis(
            motions[len(anchors) :] @ vectors[:, values <= 1e-12 * max(len(resisted), 1)], 2, 0
        )

    def _held_points(self) -> tuple[Floats, Bools]:
        points, held = self.continuum.held()
        rows = self.boundary.rows
        return np.vstack([points, self.sites[rows]]), np.vstack([held, self.boundary.held[rows]])

    @cached_property
    def node_spacing(self) -> float:
        """The distance between nodes in the overlap."""
        return float(np.median(self.continuum.domain.spacings[self._tied_nodes]))

    @cached_property
    def _tied_nodes(self) -> Bools:
        """Which nodes reach an atom of the overlap."""
        return self._following.unsigned().spread(np.ones((len(self.overlap_rows), 1)))[:, 0] > 0

    @cached_property
    def overlap_width(self) -> float:
        return float(np.median(self.width[self.overlap_rows]))

    def unstable_place(self, u_nodes: Floats) -> str | None:
        """Return a place where the continuum is strained past its elastic stability, if there is one."""
        # A marginal crystal tips over under the least compression, and that is known from the start.
        if self.continuum.material.linear or self.crystal.is_marginal:
            return None
        nodes, gradients = self.most_strained(u_nodes)
        unstable = nodes[self.structure.by_grain(Crystal.softest_wave, nodes, gradients) < 0]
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
        continuum = self.continuum
        weights = self.layout.weight(continuum.domain.nodes)
        if self.surface_stress:  # it pulls on an edge as a line of force, where no strain means anything
            weights *= continuum.mass.lumped > _EDGE * weights * self._whole_masses
        return weights

    @property
    def _whole_masses(self) -> Floats:
        """What the nodes (m,) would weigh inside an unweighted body."""
        domain = self.continuum.domain
        return self.structure.each(lambda crystal: crystal.density, domain.nodes) * domain.volumes

    def shapes_at(self, points: Floats) -> sparse.csr_array:
        """Return N (k, nodes) at the points (k, d), of which there may be none."""
        return self._table_at(points).matrix

    def _table_at(self, points: Floats) -> Table:
        mls = self.continuum.mls
        return mls.at(points) if len(points) else Operator(sparse.csr_array((0, len(mls.nodes))))
