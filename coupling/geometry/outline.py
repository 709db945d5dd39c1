"""The shape of the whole body: what lies in it, its surface, and the names of the parts of that."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from _groundwork.arrays import Bools, Floats
from _groundwork.regions import Block, Region, Shape
from coupling.geometry.surface import Patches, joined, patches_of_simplices, patches_once
from meshless import Domain

Test = Callable[[Floats], Bools]


class Outline:
    """The union of `shapes` from `lo` to `hi`, less the `voids`. The `slits` part its continuum alone."""

    def __init__(
        self,
        shapes: Sequence[Shape],
        voids: Sequence[Shape],
        slits: Sequence[Block],
        periodic: Bools,
        tolerance: float,
    ) -> None:
        self.region = Region(*shapes, holes=voids, periodic=periodic)
        self.lo = self.region.lo
        self.hi = self.region.hi
        self._slits = slits
        self._periodic = periodic
        self._tolerance = tolerance

    def contains(self, points: Floats) -> Bools:
        return self.region.contains(points)

    def surface(self, size: float, window: Block | None = None) -> Patches:
        """Return the surface, the walls of the voids included, or the part of it in a `window`."""
        parts = self._outer_patches(size, window)
        for points, normals, areas in patches_once(self.region.holes, size, window, self._wraps):
            parts.append(Patches(points, -normals, areas))
        patches = joined(parts)
        beyond = patches.points + 1e3 * self._tolerance * patches.normals
        wraps = (((beyond < self.lo) | (beyond > self.hi)) & self._periodic).any(axis=1)
        return patches.select(self.contains(patches.points) & ~self.contains(beyond) & ~wraps)

    def groups(self) -> dict[str, Test]:
        """Return a test of the surface's points for each name."""

        def on_side(axis: int, level: float) -> Test:
            return lambda points: np.abs(points[:, axis] - level) <= self._tolerance

        def on_rim(*holes: Shape) -> Test:
            rims = [lambda points, hole=hole: np.abs(hole.depth(points)) <= self._tolerance for hole in holes]
            return lambda points: np.any(
                [np.zeros(len(points), bool), *(rim(points) for rim in rims)], axis=0
            )

        holes = self.region.holes
        groups = {
            "xyz"[axis] + end: on_side(axis, corner[axis])
            for axis in np.flatnonzero(~self._periodic).tolist()
            for end, corner in (("min", self.lo), ("max", self.hi))
        }
        groups["outer"] = lambda points: ~self._on_a_wall(points)
        if holes:
            groups |= {"holes": on_rim(*holes)} | {
                f"hole{k}": on_rim(hole) for k, hole in enumerate(holes, 1)
            }
        return groups

    def _on_a_wall(self, points: Floats) -> Bools:
        """A round wall's facets are chords, which lie inside the hole."""
        depths = [hole.depth(points) for hole in (*self.region.holes, *self._slits)]
        return np.any([np.zeros(len(points), bool), *(each >= -self._tolerance for each in depths)], axis=0)

    def _outer_patches(self, size: float, window: Block | None) -> list[Patches]:
        return patches_once(self.region.shapes, size, window, self._wraps)

    def _wraps(self, shape: Shape) -> Bools:
        """Return the axes (d,) along which a shape goes all through the box, and so has no faces."""
        return (
            self._periodic & (shape.lo <= self.lo + self._tolerance) & (shape.hi >= self.hi - self._tolerance)
        )


class MeshOutline(Outline):
    """A meshed body, less the `voids` among its atoms. It has the mesh's own groups too."""

    def __init__(self, mesh: Domain, voids: Sequence[Shape], tolerance: float) -> None:
        super().__init__(
            [Block(mesh.lo, mesh.hi)], voids, (), np.zeros(mesh.dimension, dtype=bool), tolerance
        )
        self._mesh = mesh

    def contains(self, points: Floats) -> Bools:
        inside = super().contains(points)
        inside[inside] = self._mesh.contains(points[inside])
        return inside

    def groups(self) -> dict[str, Test]:
        def on_facets(chosen: Bools) -> Test:
            def test(points: Floats) -> Bools:
                patches, facets, tree = self._fine
                nearest = tree.query(points)[1]
                heights = np.einsum("na,na->n", points - patches.points[nearest], patches.normals[nearest])
                return chosen[facets[nearest]] & (np.abs(heights) <= 1e3 * self._tolerance)

            return test

        return super().groups() | {
            name.lower(): on_facets(chosen) for name, chosen in self._mesh.groups.items()
        }

    def _outer_patches(self, size: float, window: Block | None) -> list[Patches]:
        corners, facets = self._mesh.facets.simplices()
        near = np.ones(len(corners), dtype=bool)
        if window is not None:
            near = ((corners.max(axis=1) >= window.lo) & (corners.min(axis=1) <= window.hi)).all(axis=1)
        pieces = np.ceil(np.ptp(corners[near], axis=1).max(axis=1, initial=0.0) / size).astype(int).clip(1)
        return [patches_of_simplices(corners[near], self._mesh.facets.normals[facets[near]], pieces)[0]]

    @cached_property
    def _fine(self) -> tuple:
        from scipy.spatial import KDTree

        corners, facets = self._mesh.facets.simplices()
        patches, owners = patches_of_simplices(
            corners, self._mesh.facets.normals[facets], np.full(len(corners), 7)
        )
        return patches, facets[owners], KDTree(patches.points)
