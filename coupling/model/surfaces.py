"""The crystal's faces on the continuum's boundary."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.conditions import Prescribed
from _groundwork.regions import Block, Region
from coupling.geometry.layout import Layout
from coupling.material.polynomials import symmetric_basis
from coupling.material.slab import Face
from coupling.model.specimen import Specimen
from meshless import Body
from meshless.bodies.membrane import Membrane, SurfaceLaw, facet_measures


class _Side(NamedTuple):
    """The `facets` that lie at one `level` along a `normal`, and are `held` alike.

    Where the surface is flat and lies in a lattice plane, it is the `face` of its `grain`, moved up by
    `shift`.
    """

    facets: Ints
    normal: Floats
    level: float
    held: Bools
    grain: int
    face: Face | None
    shift: float


class FlatFacets(NamedTuple):
    """The facets (f,) that lie in lattice planes. A support acts on their atoms at the `depths`. A free one
    has the `moduli` (f, d, d, d, d) of its face, and the largest of its `tensions`.
    """

    numbers: Ints
    centres: Floats
    normals: Floats
    areas: Floats
    depths: Floats
    tensions: Floats
    moduli: Floats


class Surfaces:
    """Each facet of the body's surface has the law of the crystal's face there.

    A face's atoms relax against the bulk, which the continuum cannot show. So a support, which holds the
    outermost atoms, holds the continuum that much off its place. Round a crack, though, a support stands for
    more of the crystal, and not for a face.
    """

    varies = False

    def __init__(self, specimen: Specimen, layout: Layout, continuum: Body) -> None:
        self._specimen = specimen
        self._layout = layout
        self._continuum = continuum
        self._space = continuum._form.space
        self._centres, self._normals, self._areas = facet_measures(self._space)
        self._held = np.zeros(self._centres.shape, dtype=bool)
        for condition in continuum.conditions:
            if isinstance(condition, Prescribed):
                self._held[continuum.domain.select(condition.on)] |= condition.given(continuum.components)
        self._is_surface = (layout.weight(self._centres) > 0) & specimen.crystal.has_lattice
        if specimen.field.cracks:
            self._is_surface &= ~self._held.any(axis=1)

    @property
    def has_free_facets(self) -> bool:
        return bool((self._is_surface & ~self._held.all(axis=1)).any())

    def membrane(self, weight: Callable[[Floats], Floats]) -> Membrane | None:
        """Return the continuum's skin under this weight."""
        facets = np.flatnonzero(self._is_surface)
        if len(facets) == 0:
            return None
        law = SurfaceLaw(*(part[facets] for part in self._law))
        continuum = self._continuum
        return Membrane(
            self._space, facets, law, weight, continuum._form.prestrain, continuum.material.linear
        )

    def relaxation(self, sites: Floats) -> tuple[Floats, Bools]:
        """Return how far (n, d) flat faces move the sites (n, d), and which of them (n,) lie under one."""
        table = self._specimen.structure.at(sites)
        sites = sites - table.offsets
        moves = np.zeros(sites.shape)
        is_covered = np.zeros(len(sites), dtype=bool)
        for sides in self._flat_planes:
            normal, level = sides[0].normal, sides[0].level
            depths = level - sites @ normal
            rows = np.flatnonzero((depths > -self._layout.tolerance) & (depths < sides[0].face.depth))  # type: ignore[union-attr]
            above = sites[rows] + depths[rows, None] * normal
            is_under = self._is_flat(above, normal)
            rows, above = rows[is_under], above[is_under]
            is_covered[rows] = True
            for side, own in zip(sides, self._nearest(sides, above), strict=True):
                under = rows[own & (table.grains[rows] == side.grain)]
                heights = level - side.shift - depths[under]
                moves[under] += side.face.relaxation(heights, table.sublattices[under])  # type: ignore[union-attr]
        return moves, is_covered

    def on(self, points: Floats) -> Callable[[float], Floats]:
        """Return where (n, d) the supports hold the continuum at these points, less where they hold atoms.

        Where a support meets a free face, it keeps that from relaxing too.
        """
        remainder = self._specimen.field._remainder  # it is steady, since round a crack no support is a face
        offsets = remainder.on(points)(0.0) if remainder else np.zeros(points.shape)
        for every in self._flat_planes:
            if sides := [side for side in every if side.held.any()] or every:
                heights = points @ sides[0].normal - sides[0].level
                rows = np.flatnonzero(np.abs(heights) <= self._layout.tolerance)
                if self._specimen.structure.is_relaxed_at(points[rows]):
                    continue
                for side, own in zip(sides, self._nearest(sides, points[rows]), strict=True):
                    offsets[rows[own]] -= side.face.outer_move * (side.held | ~side.held.any())  # type: ignore[union-attr]
        return lambda time: offsets

    @property
    def shifts_supports(self) -> bool:
        return bool(self._held[self._is_surface].any()) and self.are_stressed

    @property
    def are_stressed(self) -> bool:
        """Whether there is any force on the faces at rest, as there is none between nearest neighbours."""
        least = 1e-7 * np.abs(self._specimen.crystal.tangent).max() * self._layout.slack
        return any(
            np.abs(self._law_of(side, with_moduli=False).tension).max() > least for side in self._sides
        )

    def mean_strain(self, volume: float) -> float:
        """The largest principal strain, C⁻¹ : Σ τ A / V, that the free faces would give a loose body."""
        crystal = self._specimen.crystal
        is_free = self._is_surface & ~self._held.any(axis=1)
        if crystal.dimension == 1 or not is_free.any():
            return 0.0
        total = sum(
            self._areas[side.facets].sum() * self._law_of(side, with_moduli=False).tension
            for side in self._sides_of(is_free)
        )
        basis = symmetric_basis(crystal.dimension)
        basis = basis[basis[:, ~self._layout.periodic].any(axis=(1, 2))]  # the periods are fixed
        moduli = np.einsum("vij,ijkl,wkl->vw", basis, crystal.tangent, basis)
        strain = np.linalg.pinv(moduli, rcond=1e-6) @ np.tensordot(basis, total / volume, 2)
        return float(np.abs(np.linalg.eigvalsh(np.tensordot(strain, basis, 1))).max())

    def flat_facets(self) -> FlatFacets:
        f, d = self._centres.shape
        depths, tensions, moduli = np.zeros(f), np.zeros(f), np.zeros((f, d, d, d, d))
        is_flat = np.zeros(f, dtype=bool)
        for side in self._sides if d > 1 else []:
            is_flat[side.facets] = side.face is not None
            if side.face and side.held.any():
                depths[side.facets] = side.level - side.shift - side.face.clamp_level
            elif side.face:
                law = self._law_of(side, self._specimen.surface_stress)
                tensions[side.facets], moduli[side.facets] = np.abs(law.tension).max(), law.moduli
        every = (np.arange(f), self._centres, self._normals, self._areas, depths, tensions, moduli)
        return FlatFacets._make(each[is_flat] for each in every)

    @cached_property
    def _law(self) -> SurfaceLaw:
        """Of each facet."""
        f, d = self._centres.shape
        laws = SurfaceLaw(np.zeros(f), np.zeros((f, d, d)), np.zeros((f, d, d, d, d)), np.zeros(f))
        for side in self._sides:
            widening = np.prod(self._widenings ** (1 - side.normal**2))
            for part, value in zip(laws, self._law_of(side), strict=True):
                part[side.facets] = widening * value
        return laws

    def _law_of(self, side: _Side, with_moduli: bool = True) -> SurfaceLaw:
        if side.face is None:
            return self._specimen.faces[side.grain].nearest(side.normal, with_moduli)
        return side.face.law(side.level - side.shift, with_moduli)

    @cached_property
    def _widenings(self) -> Floats:
        """The body's widths (d,) between dividing surfaces, over the continuum's. A wire's faces need it."""
        layout = self._layout
        added = np.zeros(len(layout.lo))
        for side, *_ in self._flat_planes:
            outermost = np.maximum(layout.lo * side.normal, layout.hi * side.normal).sum()
            if side.face and side.level > outermost - layout.tolerance:
                added += np.abs(side.normal) * (side.face.dividing_level + side.shift - side.level)
        return 1 + added / (layout.hi - layout.lo)

    @cached_property
    def _sides(self) -> list[_Side]:
        return self._sides_of(self._is_surface)

    def _sides_of(self, chosen: Bools) -> list[_Side]:
        facets = np.flatnonzero(chosen)
        normals, held = self._normals[facets], self._held[facets]
        centres, structure = self._centres[facets], self._specimen.structure
        grains, origins = structure.grains(centres), structure.origins(centres)
        levels = np.einsum("fa,fa->f", centres - origins, normals)
        is_flat = self._is_flat(centres, normals)
        keys = np.column_stack([normals, levels / self._layout.slack, held, is_flat, grains]).round(6) + 0.0
        _, firsts, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        groups = np.split(
            facets[np.argsort(kinds.ravel(), kind="stable")], np.cumsum(np.bincount(kinds.ravel()))[:-1]
        )
        sides = []
        for k, group in zip(firsts, groups, strict=False):
            top = levels[k] + self._layout.tolerance  # sites on the surface are in the body
            found = self._specimen.faces[grains[k]].flat(normals[k], top, held[k]) if is_flat[k] else None
            face, shift = found or (None, 0.0)
            base = float(origins[k] @ normals[k])
            sides.append(_Side(group, normals[k], levels[k] + base, held[k], grains[k], face, shift + base))
        return sides

    @cached_property
    def _flat_planes(self) -> list[list[_Side]]:
        """The flat sides, with those that differ only in how they are held together."""
        planes: dict[bytes, list[_Side]] = {}
        for side in (side for side in self._sides if side.face):
            key = np.append(side.normal, side.level / self._layout.slack).round(6) + 0.0
            planes.setdefault(key.tobytes(), []).append(side)
        return list(planes.values())

    def _is_flat(self, points: Floats, normals: Floats) -> Bools:
        """Return at which points (n,) the body ends just there. A round surface's facets are chords."""
        layout = self._layout
        hair = 1e-3 * layout.slack * normals
        is_flat = layout.in_body(points - hair) & ~layout.in_body(layout.wrap(points + hair))
        return is_flat | self._specimen.field._wakes.are_along_a_slit(points, 0.04 * layout.slack)

    def _nearest(self, sides: list[_Side], points: Floats) -> list[Bools]:
        """Return, for each side, to which of the points (n,) it is the nearest."""
        from scipy.spatial import KDTree

        if len(sides) == 1:
            return [np.ones(len(points), dtype=bool)]
        distances = [KDTree(self._centres[side.facets]).query(points)[0] for side in sides]
        return list(np.argmin(distances, axis=0) == np.arange(len(sides))[:, None])


def is_stressed_by_default(specimen: Specimen, layout: Layout) -> bool:
    """Whether any atom lies at a crack, or at a surface that no support holds and that is not a void's.

    Grains and alloys always are, since nothing could cancel their surface's forces in the twin.
    """
    if not specimen.structure.is_perfect:
        return specimen.crystal.has_lattice
    if specimen.field.cracks:
        return True
    spacing = specimen.crystal.lattice.spacing
    window = Block(layout.atoms.lo - spacing, layout.atoms.hi + spacing)
    points = layout.surface(2 * spacing, window).points
    is_free = Region(*layout.atoms.shapes).depth(points) > -spacing
    for hole in (hole for hole in layout.atoms.holes if hole not in layout.cuts):
        is_free &= np.abs(hole.depth(points)) > layout.tolerance
    for condition in specimen.conditions:
        if isinstance(condition, Prescribed) and is_free.any():
            is_free &= ~np.asarray(condition.on(points), dtype=bool)  # type: ignore[operator]
    return specimen.crystal.dimension > 1 and bool(is_free.any())
