"""Blocks and balls, and the regions made of them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Floats
from _groundwork.errors import InputError, place

ROUND_OFF = 1e-9  # of a region's size: a point this near its surface is on it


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
        beyond = np.maximum(self.lo - points, points - self.hi)
        return -np.linalg.norm(np.maximum(beyond, 0), axis=1) - np.minimum(beyond.max(axis=1), 0)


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


Shape = Block | Ball


class Region:
    """The union of `shapes`, less the `holes`. Its surface belongs to it; `lo` and `hi` bound it."""

    def __init__(self, *shapes: Shape, holes: Sequence[Shape] = ()) -> None:
        if not shapes:
            raise InputError("A region needs at least one block or ball.")
        self.shapes = shapes
        self.holes = tuple(holes)
        self.lo = np.min([shape.lo for shape in shapes], axis=0)
        self.hi = np.max([shape.hi for shape in shapes], axis=0)
        self.tolerance = ROUND_OFF * float(np.max(self.hi - self.lo))

    def __repr__(self) -> str:
        holes = [f"holes={list(self.holes)}"] if self.holes else []
        return f"Region({', '.join([*map(repr, self.shapes), *holes])})"

    def depth(self, points: Floats) -> Floats:
        """Return how far (n,) the points (n, d) lie inside the region; negative outside."""
        inside = np.max([shape.depth(points) for shape in self.shapes], axis=0)
        return np.min([inside, *(-hole.depth(points) for hole in self.holes)], axis=0)

    def contains(self, points: Floats) -> Bools:
        return self.depth(points) >= -self.tolerance
