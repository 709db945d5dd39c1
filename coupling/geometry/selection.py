"""Which atoms a body's conditions take."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.conditions import AtomForce, BodyForce, Condition, Guide, Prescribed, Pressure, Traction
from _groundwork.errors import InputError, suggestion
from _groundwork.regions import Block, Shape
from _groundwork.tractions import Rim
from atomistic.constraints.boundary import Boundary, Load, Support
from coupling.geometry.layout import Layout
from coupling.geometry.outline import Test
from coupling.geometry.surface import Patches
from coupling.structure.sites import Structure

_PATCH = 0.25  # of the atoms' spacing
_MOST_PATCHES = 200_000


def with_predicates(conditions: Iterable[Condition], layout: Layout) -> list[Condition]:
    """Turn the names of the whole body's sides and holes into tests."""

    groups = layout.outline.groups()

    def test(name: str, label: str) -> Test:
        if name.lower() not in groups:
            raise InputError(f"{label}: the boundary has no group '{name}'. {suggestion(name, groups)}")
        return groups[name.lower()]

    return [
        replace(each, on=test(each.on, each.label), name=each.label)
        if not isinstance(each, BodyForce) and isinstance(each.on, str)
        else each
        for each in conditions
    ]


def off_new_faces(conditions: list[Condition], slits: list[Block], first: Layout) -> list[Condition]:
    """Return the conditions without the faces that cracks have opened since the `first` layout."""

    def is_on(cuts: Sequence[Shape], points: Floats) -> Bools:
        return np.any([0 * points[:, 0], *(cut.depth(points) > -first.tolerance for cut in cuts)], axis=0)

    def narrowed(on: Any) -> Test:
        return lambda points: (
            np.asarray(on(points), dtype=bool) & (is_on(first.cuts, points) | ~is_on(slits, points))
        )

    return [
        each if isinstance(each, BodyForce) else replace(each, on=narrowed(each.on)) for each in conditions
    ]


def rims_of(conditions: list[Condition], layout: Layout) -> list[Rim]:
    """Return the part of the body's surface that each condition selects."""
    if not conditions:
        return []
    lengths = layout.hi - layout.lo
    area = 2 * np.sum(np.prod(lengths) / lengths[~layout.periodic])
    size = max(_PATCH * layout.slack, (area / _MOST_PATCHES) ** (1 / max(len(lengths) - 1, 1)))
    surface = layout.surface(size)
    rims = []
    for each in conditions:
        own = surface.select(
            np.zeros(0, int) if isinstance(each, BodyForce) else _true_at(each, surface.points)
        )
        rims.append(Rim(own.points, own.areas[:, None] * own.normals))
    return rims


def boundary_on(
    conditions: list[Condition],
    layout: Layout,
    structure: Structure,
    sites: Floats,
    field: Guide,
    wraps: bool,
) -> Boundary:
    """Return the supports and the loads on the atoms at `sites` (n, d).

    A traction acts on the atom nearest to each patch of the body's surface that it selects. A support or an
    `AtomForce` takes all the surface's atoms there. It also takes the atoms at which its test is true, so it
    can be several layers deep or lie inside; but not if the test spills over from the continuum's surface.

    wraps: the nearest atom may lie across a periodic side, so that a face is held alike all over.
    """
    picker = _Picker(layout, structure, sites, wraps)
    holds = [Support(each, picker.taken(each)) for each in conditions if isinstance(each, Prescribed)]
    loads = [picker.load(each) for each in conditions if not isinstance(each, Prescribed)]
    return Boundary(sites, holds, loads, field or None)


class _Picker:
    def __init__(self, layout: Layout, structure: Structure, sites: Floats, wraps: bool) -> None:
        self._periods = (layout.hi - layout.lo) * layout.periodic * wraps
        self._structure = structure
        self._layout = layout
        self._lattice = structure.crystal.lattice
        self._sites = sites

    def load(self, condition: Condition) -> Load:
        sites = self._sites
        if isinstance(condition, BodyForce):
            volumes = self._structure.each(lambda crystal: crystal.lattice.volume_per_atom, sites)
            return Load(condition, sites, np.arange(len(sites)), volumes[:, None])
        if isinstance(condition, AtomForce):
            rows = self.taken(condition)
            return Load(condition, sites[rows], rows, np.ones((len(rows), 1)))
        surface, nearest = self._surface
        chosen = _true_at(condition, surface.points) & (nearest >= 0)
        patches = surface.select(chosen)
        areas = patches.areas[:, None]
        factors = -areas * patches.normals if isinstance(condition, Pressure) else areas
        return Load(condition, patches.points, nearest[chosen], factors)

    def taken(self, condition: Prescribed | AtomForce) -> Ints:
        sites = self._sites
        surface, nearest = self._surface
        exposed, patch = self._exposed
        selected = _true_at(condition, surface.points)
        resolved = self._layout.has_atom(sites)
        takes_surface = selected.any() or _true_at(condition, self._far_surface).any()
        rows = np.union1d(nearest[selected & (nearest >= 0)], exposed[selected[patch]])
        inside = np.flatnonzero(_true_at(condition, sites) & resolved)
        spills = takes_surface and not resolved[rows].any() and self._layout.weight(sites[inside]).any()
        # A test that leaves out no more than a hole's rim means the whole surface, not every atom.
        is_blanket = (
            len(inside) >= resolved.sum() - len(np.unique(exposed[resolved[exposed]])) and takes_surface
        )
        deep = inside[:0] if spills or is_blanket else inside
        if isinstance(condition, AtomForce):
            return deep if len(deep) else rows[resolved[rows]]
        return np.union1d(rows, deep)

    @cached_property
    def _surface(self) -> tuple[Patches, Ints]:
        """The body's surface, and the atom nearest to each patch, or −1."""
        from scipy.spatial import KDTree

        spacing = self._lattice.spacing
        layout = self._layout
        surface = layout.surface(
            _PATCH * spacing,
            Block(self._sites.min(axis=0) - 2 * spacing, self._sites.max(axis=0) + 2 * spacing),
        )
        tree = KDTree(self._sites)
        if self._periods.any():
            laps = np.where(self._periods > 0, self._periods, 1.0)
            places = np.where(self._periods > 0, self._sites % laps % laps, self._sites)
            tree = KDTree(places, boxsize=self._periods)
        distances, nearest = tree.query(surface.points, distance_upper_bound=1.5 * spacing)
        # Beside the atoms' edge, the surface goes on as the continuum's.
        own = layout.has_atom(self._sites).all()
        covered = (
            (layout.atoms.depth(surface.points) > -spacing) & (layout.weight(surface.points) < 1)
            if own
            else True
        )
        return surface, np.where(np.isfinite(distances) & covered, nearest, -1)

    @cached_property
    def _far_surface(self) -> Floats:
        """Points all over the body's surface."""
        return self._layout.surface(float(np.max(self._layout.hi - self._layout.lo)) / 60).points

    @cached_property
    def _exposed(self) -> tuple[Ints, Ints]:
        """For each nearest-neighbour bond that the surface cuts, its atom and the patch there."""
        from scipy.spatial import KDTree

        layout = self._layout
        surface = self._surface[0]
        if len(surface.points) == 0:
            return np.zeros(0, int), np.zeros(0, int)
        patches = KDTree(surface.points)
        near = np.flatnonzero(
            np.isfinite(patches.query(self._sites, distance_upper_bound=self._structure.bond_reach)[0])
        )
        rows, bonds = self._structure.bonds(self._sites[near])
        rows = near[rows]
        cut = ~layout.in_body(layout.wrap(self._sites[rows] + bonds))
        return rows[cut], patches.query(self._sites[rows[cut]] + bonds[cut] / 2)[1]


def _true_at(condition: Prescribed | Traction | Pressure, points: Floats) -> Bools:
    assert callable(condition.on)
    return np.asarray(condition.on(points), dtype=bool)
