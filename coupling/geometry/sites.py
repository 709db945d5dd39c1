"""The lattice sites of a layout: atoms, the pads around them, and all the rest."""

import numpy as np

from _groundwork.arrays import Bools, Floats
from _groundwork.errors import InputError
from _groundwork.memory import require_memory
from _groundwork.regions import Region, Shape
from atomistic import Atoms, Box, Lattice
from coupling.geometry.layout import Layout
from coupling.material.crystal import Crystal

BYTES_PER_ATOM = 1000
"""A generous figure for an atom's state and neighbour lists."""


def sites_near(layout: Layout, lattice: Lattice, origin: Floats, depth: float) -> tuple[Floats, Floats]:
    """Return the atoms' sites (n, d), and the continuum's sites (pads, d) within `depth` of them."""
    shapes = layout.atoms.shapes
    _require_room(sum(float(np.prod(shape.hi - shape.lo)) for shape in shapes), lattice, "atoms.region")
    found = []
    for k, shape in enumerate(shapes):
        sites = _sites_between(layout, lattice, origin, shape.lo - depth, shape.hi + depth)
        new = _distance(shape, sites, layout) <= depth
        for earlier in shapes[:k]:
            new &= _distance(earlier, sites, layout) > depth
        found.append(sites[new])
    sites = np.vstack(found)
    resolved = layout.atoms.contains(sites)
    if not resolved.any():
        raise InputError("atoms.region: holds no site of the lattice. Make it larger.")
    return sites[resolved], sites[~Region(*shapes).contains(sites) & layout.in_body(sites)]


def unresolved_sites(layout: Layout, lattice: Lattice, origin: Floats) -> Floats:
    """Return the sites (n, d) that the continuum alone stands for."""
    _require_room(float(np.prod(layout.hi - layout.lo)), lattice, "The fully atomistic body")
    sites = _sites_between(layout, lattice, origin, layout.lo, layout.hi)
    return sites[layout.in_body(sites) & ~layout.atoms.contains(sites)]


def atoms_at(sites: Floats, crystal: Crystal, layout: Layout) -> Atoms:
    """Return the crystal's atoms at these sites, in the body's space."""
    return Atoms(sites, box=periodic_box(layout), masses=crystal.mass, units=crystal.units)


def cancelled_surface(crystal: Crystal, sites: Floats, held: Bools) -> Bools:
    """Return the components (n, d) on which a surface's own forces are not the continuum's, given the `held`.

    At a free surface, the forces of a prestressed or warm crystal are real, and the continuum has them.
    """
    cancelled = np.full(held.shape, crystal.is_stress_free and crystal.temperature == 0)
    if held.any() and not cancelled.all():
        from scipy.spatial import KDTree

        for axis, rows in enumerate(held.T):
            distances = KDTree(sites[rows]).query(sites, distance_upper_bound=2 * crystal.reach)[0]
            cancelled[:, axis] = np.isfinite(distances)
    return cancelled


def periodic_box(layout: Layout) -> Box | None:
    return Box(layout.lo, layout.hi, layout.periodic) if layout.periodic.any() else None


def _sites_between(layout: Layout, lattice: Lattice, origin: Floats, lo: Floats, hi: Floats) -> Floats:
    """Where the block reaches an end of a periodic axis, take the whole period: a pad may lie across it."""
    whole = layout.periodic & ((lo <= layout.lo + layout.tolerance) | (hi >= layout.hi - layout.tolerance))
    lo = np.where(whole, layout.lo, np.maximum(lo, layout.lo))
    hi = np.where(whole, layout.hi, np.minimum(hi, layout.hi))
    return lattice.sites(lo, hi, origin=origin, periodic=whole)


def _distance(shape: Shape, points: Floats, layout: Layout) -> Floats:
    centre, box = (shape.lo + shape.hi) / 2, periodic_box(layout)
    return -shape.depth(points if box is None else centre + box.nearest(points - centre))


def _require_room(volume: float, lattice: Lattice, name: str) -> None:
    count = volume / lattice.volume_per_atom
    require_memory(count * BYTES_PER_ATOM, f"{name}: its {count:.3g} atoms", "Make the region smaller.")
