"""Blocks and balls, and the regions made of them."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Floats
from _groundwork.errors import InputError, place

ROUND_OFF = 1e-9  # of a region's size: a point this near its surface is on it
# Steps along each axis, in tolerances, that look for matter beside a point. Unequal ones find narrow wedges.
_STEPS = (-1000, -10, 10, 1000)


class Block:
    """A segment, rectangle or cuboid from `lo` to `hi`."""

    def __init__(self, lo: ArrayLike, hi: ArrayLike) -> None:
        self.lo = np.array(lo, dtype=float, ndmin=1)
        self.hi = np.array(hi, dtype=float, ndmin=1)
        if self.lo.shape != self.hi.shape or not np.all(self.lo <= self.hi):
            raise InputError(
                f"The block from {place(self.lo)} to {place(self.hi)} is empty. Set hi above lo."
            )

    def __repr__(self) -> str:
        return f"Block({self.lo.tolist()}, {self.hi.tolist()})"

    def depth(self, points: Floats) -> Floats:
        """Return the distance (n,) of the points (n, d) from the surface; negative outside."""
        along = np.ascontiguousarray(np.transpose(points))  # NumPy is slow along short axes
        beyond = np.maximum(self.lo[:, None] - along, along - self.hi[:, None])
        return -np.sqrt(np.square(np.maximum(beyond, 0)).sum(axis=0)) - np.minimum(beyond.max(axis=0), 0)


class SkinnedBlock(Block):
    """A hole that keeps a skin where it is flush, as all did in the runs of checkpoint format 1."""


class Ball:
    """A segment, disc or sphere."""

    def __init__(self, centre: ArrayLike, radius: float) -> None:
        if not 0 < radius < np.inf:
            raise InputError(f"A ball's radius must be a positive number, not {radius}.")
        self.centre = np.array(centre, dtype=float, ndmin=1)
        self.radius = radius
        self.lo, self.hi = self.centre - radius, self.centre + radius

    def __repr__(self) -> str:
        return f"Ball({self.centre.tolist()}, {self.radius})"

    def depth(self, points: Floats) -> Floats:
        """Return the distance (n,) of the points (n, d) from the surface; negative outside."""
        return self.radius - np.linalg.norm(points - self.centre, axis=1)


class Cylinder(Ball):
    """A ball that goes on unchanged along the `through` axes (d,), which are periodic from `lo` to `hi`."""

    def __init__(self, ball: Ball, through: Bools, lo: Floats, hi: Floats) -> None:
        super().__init__(np.where(through, (lo + hi) / 2, ball.centre), ball.radius)
        self.through = through
        self.lo = np.where(through, lo, self.lo)
        self.hi = np.where(through, hi, self.hi)

    def depth(self, points: Floats) -> Floats:
        return self.radius - np.linalg.norm((points - self.centre)[:, ~self.through], axis=1)


Shape = Block | Ball


def seen_along(shape: Shape, axes: Bools) -> Shape:
    """Return the shape's outline, without these axes (d,)."""
    if isinstance(shape, Ball):
        return Ball(shape.centre[~axes], shape.radius)
    return type(shape)(shape.lo[~axes], shape.hi[~axes])


class Region:
    """The union of `shapes`, less the `holes`. Its surface belongs to it; `lo` and `hi` bound it.

    A hole that is flush with the surface, or with another hole, is open there: no skin is left.
    Along a `periodic` axis the region goes on past `hi` at `lo`, so those sides are no surface.
    """

    def __init__(self, *shapes: Shape, holes: Sequence[Shape] = (), periodic: ArrayLike = False) -> None:
        if not shapes:
            raise InputError("A region needs at least one block or ball.")
        self.shapes = shapes
        self.holes = tuple(holes)
        self.lo = np.min([shape.lo for shape in shapes], axis=0)
        self.hi = np.max([shape.hi for shape in shapes], axis=0)
        self.periodic = np.broadcast_to(np.asarray(periodic, dtype=bool), self.lo.shape)
        self.tolerance = ROUND_OFF * float(np.max(self.hi - self.lo))

    def __repr__(self) -> str:
        holes = [f"holes={list(self.holes)}"] if self.holes else []
        return f"Region({', '.join([*map(repr, self.shapes), *holes])})"

    def depth(self, points: Floats) -> Floats:
        """Return how far (n,) the points (n, d) lie inside the region; negative outside."""
        inside = np.max([shape.depth(points) for shape in self.shapes], axis=0)
        return np.min([inside, *(-hole.depth(points) for hole in self.holes)], axis=0)

    def contains(self, points: Floats) -> Bools:
        """Return which points (n, d) lie in the region or on its surface."""
        inside = self.depth(points) >= -self.tolerance
        # A round hole touches at single points, and leaves no skin.
        flat = [hole for hole in self.holes if isinstance(hole, Block) or len(self.lo) == 1]
        flat = [hole for hole in flat if not isinstance(hole, SkinnedBlock)]
        walled = np.zeros_like(inside)
        for hole in flat:
            walled |= inside & (hole.depth(points) >= -self.tolerance)
        inside[walled] = self._beside_matter(points[walled], flat)
        return inside

    def in_slab(self, lo: Floats, hi: Floats, periodic: Bools) -> "Region":
        """Return the region with each ball made a cylinder along the periodic axes that are too short."""

        def fitted(shape: Shape) -> Shape:
            through = periodic & (hi - lo < shape.hi - shape.lo)
            return (
                Cylinder(shape, through, lo, hi)
                if type(shape) is Ball and 0 < through.sum() < len(lo)
                else shape
            )

        return Region(*map(fitted, self.shapes), holes=list(map(fitted, self.holes)), periodic=self.periodic)

    def _beside_matter(self, points: Floats, holes: Sequence[Shape]) -> Bools:
        found = np.zeros(len(points), dtype=bool)
        solid = Region(*self.shapes, holes=holes)
        for step in itertools.product(_STEPS, repeat=len(self.lo)):
            if found.all():
                break
            near = points[~found] + self.tolerance * np.array(step)
            near += self.periodic * (self.hi - self.lo) * ((near < self.lo) * 1.0 - (near > self.hi))
            found[~found] = solid.depth(near) > 0
        return found
