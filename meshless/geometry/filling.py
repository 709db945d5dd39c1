"""Laying nodes over a region, so that they lie on its holes and its round surfaces."""

import numpy as np

from _groundwork.arrays import Bools, Field, Floats, Ints
from _groundwork.checks import positive, sampled
from _groundwork.errors import InputError, place
from _groundwork.regions import Ball, Block, Region
from meshless.geometry.delaunay import triangulate
from meshless.geometry.facets import Facets
from meshless.geometry.grids import graded_tree

_GROWTH = 0.25  # of the spacing with the distance from a round surface
_RIM = (1 / 16, 1 / 4)  # the default spacing on a round surface over its radius, in 2D and 3D
_SLIT = 1e-3  # the least width of a hole, in spacings


def is_round(region: Region) -> bool:
    return len(region.lo) > 1 and any(isinstance(shape, Ball) for shape in (*region.shapes, *region.holes))


def with_open_slits(region: Region, spacing: Floats | Field) -> Region:
    """Return the region with some width to each hole that has none. Refuse a hole that cuts nothing."""
    holes = []
    for hole in region.holes:
        middle = np.clip((hole.lo + hole.hi) / 2, region.lo, region.hi)[None]
        if hole.depth(middle)[0] < -region.tolerance:
            raise InputError(
                f"The hole from {place(hole.lo)} to {place(hole.hi)} lies outside the region from "
                f"{place(region.lo)} to {place(region.hi)}. Move it or remove it."
            )
        growth = np.maximum(_SLIT * _spacings(spacing, middle) - (hole.hi - hole.lo), 0) / 2
        holes.append(Block(hole.lo - growth, hole.hi + growth) if isinstance(hole, Block) else hole)
    return Region(*region.shapes, holes=holes)


def surface_groups(region: Region, facets: Facets) -> dict[str, Bools]:
    """Return the facets on each hole, on all of them, and on none."""
    if not region.holes:
        return {"outer": np.ones(len(facets), dtype=bool)}
    corners = facets.vertices[facets.corners]
    # A facet is on a hole if a step outward leads into it; on a round one, the facet itself is a chord.
    beyond = facets.centres + 100 * region.tolerance * facets.normals
    groups = {}
    for number, hole in enumerate(region.holes, start=1):
        depths = hole.depth(corners.reshape(-1, corners.shape[2])).reshape(corners.shape[:2])
        groups[f"hole{number}"] = (depths > -region.tolerance).all(axis=1) & (hole.depth(beyond) > 0)
    groups["holes"] = np.logical_or.reduce(list(groups.values()))
    return groups | {"outer": ~groups["holes"]}


def fill_round(region: Region, spacing: Floats | Field, rim_spacing: float | None) -> tuple[Floats, Ints]:
    """Return nodes and simplices: a graded grid whose nodes near each round surface are moved onto it."""
    d = len(region.lo)
    shapes = (*region.shapes, *region.holes)
    balls = [shape for shape in shapes if isinstance(shape, Ball)]
    blocks = [shape for shape in shapes if isinstance(shape, Block)]
    _refuse_tangled(region, balls)
    rim = None if rim_spacing is None else float(positive("rim_spacing", rim_spacing))

    def size(points: Floats) -> Floats:
        sizes = _spacings(spacing, points)
        for ball in balls:
            finest = min(rim or _RIM[d - 2] * ball.radius, ball.radius / 1.5)
            sizes = np.minimum(sizes, np.maximum(finest, _GROWTH * np.abs(ball.depth(points))))
        return sizes

    towards = [region.lo + 0.501 * (region.hi - region.lo) - ball.centre for ball in balls]
    hints = [
        ball.centre + ball.radius * v / np.linalg.norm(v) for ball, v in zip(balls, towards, strict=True)
    ]
    square = Region(
        *(Block(shape.lo, shape.hi) for shape in region.shapes),
        holes=[hole for hole in region.holes if isinstance(hole, Block)],
    )
    tree = graded_tree(
        region.lo, region.hi, np.zeros(d, bool), size, blocks, np.clip(hints, region.lo, region.hi)
    )
    _, nodes, widths, _ = tree.build(lambda start, end: square.depth((start + end) / 2) > 0)
    nodes, widths = _mirrored(nodes, widths.max(axis=1), square)
    on = np.full(len(nodes), -1)
    for number, ball in enumerate(balls):
        free = np.flatnonzero(on < 0)
        nodes[free], landed, spare = _snap(
            nodes[free], widths[free], ball, blocks, ball in region.holes, square.tolerance
        )
        on[free[landed]] = number
        nodes, widths, on = (np.delete(array, free[spare], axis=0) for array in (nodes, widths, on))
    if len(nodes) <= d:
        raise InputError("The holes leave nothing of the region. Shrink them.")

    simplices = triangulate(nodes)
    # A hole's rim is an empty sphere, so the triangulation fills it with cells of its own.
    hollow = [number for number, ball in enumerate(balls) if ball in region.holes]
    in_hole = np.isin(on[simplices[:, 0]], hollow) & (np.ptp(on[simplices], axis=1) == 0)
    simplices = simplices[~in_hole & (square.depth(nodes[simplices].mean(axis=1)) > 0)]
    return nodes, simplices


def refuse_astray(region: Region, facets: Facets) -> None:
    """Raise unless each facet lies on a block's side, or has its vertices on one ball."""
    corners = facets.vertices[facets.corners].reshape(-1, len(region.lo))
    placed = np.zeros(len(facets), dtype=bool)
    for shape in (*region.shapes, *region.holes):
        near = (
            np.abs(shape.depth(corners if isinstance(shape, Ball) else facets.centres))
            < 10 * region.tolerance
        )
        placed |= near.reshape(len(facets), -1).all(axis=1)
    for ball in (hole for hole in region.holes if isinstance(hole, Ball)):
        placed &= ball.depth(facets.centres) < 0.3 * ball.radius  # no short chord lies so deep
    if not placed.all():
        raise InputError(
            "The nodes are too far apart to follow the region's surface near "
            f"{place(facets.centres[np.argmin(placed)])}. Lower rim_spacing, or give the body as a mesh."
        )


def _mirrored(nodes: Floats, widths: Floats, square: Region) -> tuple[Floats, Floats]:
    """Give each node on the wall of a slit a partner on the other wall, so that no cell spans the two."""
    for hole in square.holes:
        axis = np.argmin(hole.hi - hole.lo)
        ends, length = (hole.lo[axis], hole.hi[axis]), (hole.hi - hole.lo)[axis]
        walled = (np.abs(hole.depth(nodes)) <= square.tolerance) & (widths > length)
        twins = nodes[walled]
        twins[:, axis] = sum(ends) - twins[:, axis]
        inside = square.contains(twins)
        nodes, widths = np.vstack([nodes, twins[inside]]), np.append(widths, widths[walled][inside])
        single = ~_crowded(nodes, np.full(len(nodes), square.tolerance))
        nodes, widths = nodes[single], widths[single]
    return nodes, widths


def _snap(
    nodes: Floats, widths: Floats, ball: Ball, blocks: list[Block], hollow: bool, tolerance: float
) -> tuple[Floats, Bools, Bools]:
    """Move the nodes near a ball's surface onto it. Return the nodes, which were moved, and which must go.

    A node on a block's side moves within that side.
    """
    pinned = np.zeros(nodes.shape, dtype=bool)
    for block in blocks:
        at_side = np.minimum(np.abs(nodes - block.lo), np.abs(nodes - block.hi)) <= tolerance
        pinned |= at_side & (np.abs(block.depth(nodes)) <= tolerance)[:, None]
    offsets = nodes - ball.centre
    with np.errstate(invalid="ignore", divide="ignore"):
        section = np.sqrt(ball.radius**2 - (offsets**2 * pinned).sum(axis=1))  # the radius within the side
        scale = section / np.linalg.norm(offsets * ~pinned, axis=1)
        targets = np.where(pinned, nodes, ball.centre + scale[:, None] * offsets)
        travel = np.linalg.norm(targets - nodes, axis=1)
        landed = (travel <= 0.55 * widths) & ~pinned.all(axis=1)
        for block in blocks:  # no node may cross a side
            crosses = np.hstack([(targets - side) * (nodes - side) < 0 for side in (block.lo, block.hi)])
            landed &= ~crosses.any(axis=1) | (np.abs(block.depth(nodes)) > widths)
    depths = ball.depth(nodes) * (1 if hollow else -1)
    spare = ~landed & (depths > np.where(pinned.any(axis=1), tolerance, -0.3 * widths))
    there = np.abs(depths) <= tolerance
    nodes = np.where((landed & ~there)[:, None], targets, nodes)
    landed, spare, travel = landed | there, spare & ~there, np.where(there, 0, travel)
    # Of two that land close together, the one on more sides stays, or else the one that moved less.
    rim = np.flatnonzero(landed)
    rim = rim[np.lexsort((travel[rim], -pinned[rim].sum(axis=1)))]
    room = 0.55 * widths[rim] * ~pinned[rim].all(axis=1)
    spare[rim[_crowded(nodes[rim], room, pinned[rim])]] = True
    return nodes, landed, spare


def _crowded(points: Floats, room: Floats, pinned: Bools | None = None) -> Bools:
    """Return the points that have an earlier one, which itself stays, within their `room`.

    Points that are `pinned` to two parallel sides, as on the walls of a slit, do not crowd each other.
    """
    from scipy.spatial import KDTree

    one, other = KDTree(points).query_pairs(room.max(initial=0), output_type="ndarray").T
    close = np.linalg.norm(points[one] - points[other], axis=1) < room[other]
    if pinned is not None:
        close &= ~(pinned[one] & pinned[other] & (points[one] != points[other])).any(axis=1)
    one, other = one[close], other[close]
    crowded = np.zeros(len(points), dtype=bool)
    while len(one):
        crowded[other[~np.isin(one, other)]] = True
        undecided = ~crowded[one] & ~crowded[other]
        one, other = one[undecided], other[undecided]
    return crowded


def _spacings(spacing: Floats | Field, points: Floats) -> Floats:
    values = spacing(points) if callable(spacing) else spacing.min()
    return positive("The nodes' spacing", sampled("The nodes' spacing", values, points))


def _refuse_tangled(region: Region, balls: list[Ball]) -> None:
    if len(region.shapes) > 1 and any(ball in region.shapes for ball in balls):
        raise InputError("A disc or sphere cannot be joined to other shapes here. Give the body as a mesh.")
    for k, ball in enumerate(balls):
        for other in balls[:k]:
            apart = np.linalg.norm(ball.centre - other.centre)
            if not (
                apart > ball.radius + other.radius
                if other in region.holes
                else apart + ball.radius < other.radius
            ):
                raise InputError(
                    f"The round surfaces about {place(other.centre)} and {place(ball.centre)} meet. "
                    "Part them, or give the body as a mesh."
                )
