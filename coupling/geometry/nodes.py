"""The continuum's nodes in a layout: fine beside the atoms, and one layer of them in a thin slab."""

from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Bools, Field, Floats
from _groundwork.errors import InputError
from _groundwork.regions import Block, Region, seen_along
from coupling.geometry.layout import Layout
from meshless import Domain, SplineDomain
from meshless.thin import Extrusion, ThinDomain


class Grading(NamedTuple):
    """The node spacing stays for so many `spacings` beyond the atoms, and then grows by this `slope`."""

    spacings: float
    slope: float


FOR_WAVES = Grading(2.0, 0.25)
AT_REST = Grading(0.0, 0.45)
"""For B-splines in a solid. They follow a smooth field with few nodes."""


def node_sizes(
    layout: Layout,
    spacing: float | Field,
    coarsest: float | None,
    grading: Grading,
    finest: float | None = None,
) -> float | Field:
    """Return the distance between nodes: one number, or a function of the points.

    With `finest`, nodes that are graded by a function of their own close up to that beside the atoms too.
    """
    if coarsest is None and not (finest and callable(spacing)):
        return spacing
    if coarsest is None:
        return lambda points: np.minimum(spacing(points), _graded(layout, finest, grading, points))  # type: ignore[operator, arg-type]
    if callable(spacing):
        raise InputError(
            "coupling.coarsest: the nodes are graded by continuum.spacing already. Give one of them."
        )
    if not coarsest >= spacing:
        raise InputError(
            f"coupling.coarsest: must be at least continuum.spacing, {spacing:g}, not {coarsest:g}."
        )

    return lambda points: np.minimum(_graded(layout, spacing, grading, points), coarsest)


def _graded(layout: Layout, finest: float, grading: Grading, points: Floats) -> Floats:
    beyond = layout.distance_from_atoms(points) - grading.spacings * finest
    return finest + grading.slope * np.maximum(beyond, 0)


def thin_axes(layout: Layout, spacing: float) -> Bools:
    """Return the periodic axes (d,) along which the body is all alike, and too short for the nodes' waves."""
    thin = layout.periodic & (layout.hi - layout.lo < 2 * spacing * (1 - 1e-9))
    for shape in (*layout.atoms.shapes, *layout.continuum.shapes, *layout.continuum.holes, *layout.cuts):
        thin &= (shape.lo <= layout.lo + layout.slack) & (shape.hi >= layout.hi - layout.slack)
    return thin if not thin.all() else ~thin


def is_a_box(layout: Layout, thin: Bools) -> bool:
    """Whether the continuum is one whole block in 2D or 3D, as B-splines need."""
    is_block = layout.mesh is None and [type(shape) for shape in layout.continuum.shapes] == [Block]
    return is_block and len(thin) > 1 and not (layout.cuts or thin.any())


def splines_of(layout: Layout, size: float | Field, extremes: tuple[float, float] | None) -> Domain:
    """As `domain_of`, with B-splines. `extremes` are those of a size that `node_sizes` has graded."""
    box = layout.continuum
    return SplineDomain(box.lo, box.hi, size, layout.periodic, layout.needs_cells, extremes=extremes)


def domain_of(layout: Layout, size: float | Field, thin: Bools) -> Domain:
    """Return the nodes and the cells that hold any continuum."""
    if layout.mesh is not None:
        return layout.mesh.kept(layout.needs_cells)
    extrusion = Extrusion(thin, layout.lo, layout.hi)
    shapes = [seen_along(shape, thin) for shape in layout.continuum.shapes]
    region = Region(*shapes, holes=[seen_along(cut, thin) for cut in layout.cuts])
    flat_size = extrusion.field(size) if callable(size) else size
    periodic = layout.periodic[~thin]

    def keep(lo: Floats, hi: Floats) -> Bools:
        return layout.needs_cells(extrusion.lifted(lo), extrusion.lifted(hi))

    if region.holes or len(shapes) > 1 or not isinstance(shapes[0], Block):
        flat = Domain.from_region(region, flat_size, periodic, keep=keep)
    elif callable(flat_size):
        flat = Domain.graded(region.lo, region.hi, flat_size, periodic, keep)
    else:
        flat = Domain.grid(region.lo, region.hi, flat_size, periodic, keep)
    return ThinDomain(flat, extrusion) if thin.any() else flat


def finest_spacing(
    atoms: Region,
    continuum: Region | Domain,
    spacing: float | Field | None,
    coarsest: float | None,
    least: float,
) -> float:
    """Return the distance between the nodes beside the atoms. It must be `least` or more."""
    if isinstance(continuum, Domain):
        if spacing is not None or coarsest is not None:
            raise InputError("continuum.spacing, coupling.coarsest: a mesh has its own nodes. Remove them.")
        depths = atoms.depth(continuum.nodes)
        finest = float(np.median(continuum.spacings[depths >= min(0.0, np.sort(depths)[-3])]))
    elif spacing is None:
        raise InputError("continuum.spacing: is missing. Try 2.5 times the atoms' spacing.")
    else:
        finest = float(np.min(spacing(np.array([atoms.lo, atoms.hi]))) if callable(spacing) else spacing)
    if not finest >= 0.999 * least:
        raise InputError(
            f"continuum.spacing: the nodes are {finest:g} apart and the atoms {least:g}. "
            "The continuum must be the coarser: try 2.5 times the atoms' spacing."
        )
    return finest


def slits_in(continuum: Region | Domain, slits: Floats, size: float | Field) -> list[Block]:
    """Return the slits (m, 3), each from one x to another at a height y, as narrow as the nodes allow."""
    blocks = []
    for left, right, y in slits:
        lo, hi = continuum.lo.copy(), continuum.hi.copy()
        lo[0], hi[0] = max(left, lo[0]), max(right, lo[0])
        lo[1] = hi[1] = y
        half = 0.501e-3 * float(np.ravel(size((lo + hi)[None] / 2))[0] if callable(size) else size)
        blocks.append(Block(lo - half * np.eye(len(lo))[1], hi + half * np.eye(len(lo))[1]))
    return blocks
