"""The lattice sites of a layout: atoms, the pads around them, and all the rest."""

from collections.abc import Callable

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.errors import InputError
from _groundwork.memory import require_memory
from _groundwork.regions import Region, Shape
from atomistic import Atoms, Box, Lattice
from coupling.geometry.layout import Layout
from coupling.structure.sites import Structure

BYTES_PER_ATOM = 1000
"""A generous figure for an atom's state and neighbour lists."""


def sites_near(layout: Layout, structure: Structure, depth: float) -> tuple[Floats, Floats]:
    """Return the atoms' sites (n, d), and the continuum's sites (pads, d) within `depth` of them."""
    shapes = layout.atoms.shapes
    _require_room(
        sum(
            float(np.prod((np.minimum(shape.hi, layout.hi) - np.maximum(shape.lo, layout.lo)).clip(0)))
            for shape in shapes
        ),
        structure.crystal.lattice,
        "atoms.region",
    )
    found = []
    for k, shape in enumerate(shapes):
        sites = _sites_between(layout, structure, shape.lo - depth, shape.hi + depth)
        new = _distance(shape, sites, layout) <= depth
        for earlier in shapes[:k]:
            new &= _distance(earlier, sites, layout) > depth
        found.append(sites[new])
    sites = np.vstack(found)
    resolved = layout.has_atom(sites)
    if not resolved.any():
        raise InputError("atoms.region: holds no site of the lattice. Make it larger.")
    return sites[resolved], sites[~Region(*shapes).contains(sites) & layout.in_body(sites)]


def unresolved_sites(layout: Layout, structure: Structure) -> Floats:
    """Return the sites (n, d) that the continuum alone stands for."""
    _require_room(
        float(np.prod(layout.hi - layout.lo)), structure.crystal.lattice, "The fully atomistic body"
    )
    sites = _sites_between(layout, structure, layout.lo, layout.hi)
    return sites[layout.in_body(sites) & ~layout.has_atom(sites)]


def first_gap(
    layout: Layout, sites: Floats, spacing: float, is_wanted: Callable[[Floats], Bools]
) -> Floats | None:
    """Return a place (d,) inside the body where matter `is_wanted`, and none of the sites (n, d) is near."""
    from scipy.spatial import KDTree

    margin = 3 * spacing
    lo, hi = (
        np.maximum(sites.min(axis=0) - 2 * margin, layout.lo),
        np.minimum(sites.max(axis=0) + 2 * margin, layout.hi),
    )
    axes = [
        np.linspace(low, high, int((high - low) / spacing / 1.5) + 3)[1:-1]
        for low, high in zip(lo, hi, strict=True)
    ]
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(lo))
    points = points[np.isinf(KDTree(sites).query(points, distance_upper_bound=1.3 * spacing)[0])]
    points = points[is_wanted(points) & layout.in_body(points)]
    points = points[layout.is_buried(points, 2 * spacing)]  # a surface may be rough
    return points[0] if len(points) else None


class PointChanges:
    """How the `atoms` of a crystal with point defects differ from the `perfect` ones."""

    def __init__(self, perfect: Atoms, atoms: Atoms) -> None:
        self.perfect, self.atoms = perfect, atoms
        self._gone = perfect.positions[:0]
        self._added = np.zeros(0, dtype=int)
        if atoms.positions.shape != perfect.positions.shape or not _alike(perfect, slice(None), atoms).all():
            rows = rows_among(atoms.positions, perfect.positions)
            is_plain = (rows >= 0) & _alike(perfect, rows, atoms)
            self._gone = np.delete(perfect.positions, rows[is_plain], axis=0)
            self._added = np.flatnonzero(~is_plain)
        self.places = np.vstack([self._gone, atoms.positions[self._added]])

    def applied_to(self, perfect: Atoms) -> Atoms:
        """Return other perfect atoms, which cover the defects' places, with the same defects."""
        if len(self.places) == 0:
            return perfect
        kept = rows_among(perfect.positions, self._gone) < 0
        positions, masses, types = (
            np.concatenate([getattr(perfect, name)[kept], getattr(self.atoms, name)[self._added]])
            for name in ("positions", "masses", "types")
        )
        names = self.atoms.type_names
        return Atoms(
            positions, box=perfect.box, masses=masses, types=types, type_names=names, units=perfect.units.name
        )


def rows_among(points: Floats, others: Floats) -> Ints:
    """Return the row (n,) of `others` (k, d) that lies at each of the points (n, d), or −1."""
    from scipy.spatial import KDTree

    round_off = 1e-9 * max(np.abs(points).max(initial=0.0), np.abs(others).max(initial=0.0), 1e-300)
    distances, rows = KDTree(others, balanced_tree=False).query(points, distance_upper_bound=round_off)
    return np.where(np.isfinite(distances), rows, -1)


def _alike(first: Atoms, rows: Ints | slice, second: Atoms) -> Bools:
    is_there = (first.positions[rows] == second.positions).all(axis=1)
    return is_there & (first.types[rows] == second.types) & (first.masses[rows] == second.masses)


def periodic_box(layout: Layout) -> Box | None:
    return Box(layout.lo, layout.hi, layout.periodic) if layout.periodic.any() else None


def _sites_between(layout: Layout, structure: Structure, lo: Floats, hi: Floats) -> Floats:
    """Where the block reaches an end of a periodic axis, take the whole period: a pad may lie across it."""
    whole = layout.periodic & ((lo <= layout.lo + layout.tolerance) | (hi >= layout.hi - layout.tolerance))
    lo = np.where(whole, layout.lo, np.maximum(lo, layout.lo))
    hi = np.where(whole, layout.hi, np.minimum(hi, layout.hi))
    if np.any(hi < lo):
        return np.empty((0, len(lo)))
    return structure.between(lo, hi, whole)


def _distance(shape: Shape, points: Floats, layout: Layout) -> Floats:
    centre, box = (shape.lo + shape.hi) / 2, periodic_box(layout)
    return -shape.depth(points if box is None else centre + box.nearest(points - centre))


def _require_room(volume: float, lattice: Lattice, name: str) -> None:
    count = volume / lattice.volume_per_atom
    require_memory(count * BYTES_PER_ATOM, f"{name}: its {count:.3g} atoms", "Make the region smaller.")
