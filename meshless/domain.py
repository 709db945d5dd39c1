"""The geometry of a body: its nodes, its background cells and its boundary."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Field, Floats
from _groundwork.errors import InputError, place, suggestion
from meshless._checks import as_points, one_of, positive, sampled
from meshless.facets import Facets, Predicate
from meshless.grids import Keep, Tree, cell_counts, graded_tree
from meshless.mesh import Mesh
from meshless.mls import BASES, MLS, SOUND
from meshless.search import BoxTree, owners
from meshless.visibility import Walls

Selector = str | Predicate
"""Part of the boundary: a group's name, or a function of points (n, d) that is true on it."""

SUPPORTS = {"linear": 2.0, "quadratic": 2.8}
"""The default radius of a support, in node spacings."""

_NUDGE = 1e-5  # of a cell's size


class Domain:
    """Nodes, which carry the unknowns, and cells, which serve for quadrature. Build one with a class method.

    nodes: (m, d).
    reach: (m, d, d), the map from the unit ball to the ellipsoid that reaches each node's neighbours.
    groups: for each name, which of the boundary's `facets` it holds. The sides of the bounding box are
        always there, as `xmin`, `xmax`, `ymin` and so on.
    periods: (d,), with 0 for an open axis.
    """

    def __init__(
        self,
        mesh: Mesh,
        nodes: Floats,
        reach: Floats,
        *,
        groups: Mapping[str, Bools] | None = None,
        periods: Floats | None = None,
        slits: bool = False,
    ) -> None:
        self.mesh, self.nodes, self.reach, self.slits = mesh, nodes, reach, slits
        self.periods = np.zeros(self.dimension) if periods is None else periods
        self.lo, self.hi = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
        self.facets = Facets(mesh)
        self.groups = dict(groups or {})
        for axis in np.flatnonzero(self.periods == 0):
            for name, end in (("min", self.lo), ("max", self.hi)):
                gaps = np.abs(self.facets.centres[:, axis] - end[axis])
                if (on_side := gaps < 1e-9 * (self.hi - self.lo)[axis]).any():
                    self.groups.setdefault("xyz"[axis] + name, on_side)

    @classmethod
    def grid(
        cls,
        lo: ArrayLike,
        hi: ArrayLike,
        spacing: ArrayLike,
        periodic: ArrayLike = False,
        keep: Keep | None = None,
    ) -> "Domain":
        """Return the box from `lo` to `hi` with nodes on a grid; `spacing` may differ between the axes.

        A spacing that does not divide its length shrinks until it does. `keep(cell_lo, cell_hi)` says
        which cells (c, d) belong to the body.
        """
        lo, hi, periodic = _box(lo, hi, periodic)
        spacing = positive("The nodes' spacing", _per_axis("spacing", spacing, len(lo)))
        return cls._from_tree(Tree(lo, hi, periodic, cell_counts(hi - lo, spacing)), keep)

    @classmethod
    def graded(
        cls, lo: ArrayLike, hi: ArrayLike, size: Field, periodic: ArrayLike = False, keep: Keep | None = None
    ) -> "Domain":
        """Return the box with nodes about `size(points)` apart: the corners of a balanced 2^d-tree."""
        return cls._from_tree(graded_tree(*_box(lo, hi, periodic), size), keep)

    @classmethod
    def _from_tree(cls, tree: Tree, keep: Keep | None) -> "Domain":
        mesh, nodes, widths = tree.build(keep)
        reach = widths[:, :, None] * np.eye(nodes.shape[1])
        return cls(mesh, nodes, reach, periods=(tree.hi - tree.lo) * tree.periodic)

    def jittered(self, amount: float, seed: int = 0) -> "Domain":
        """Return the same body with its nodes moved at random, by up to `amount` spacings along each axis.

        Nodes on the boundary stay, and so do the cells.
        """
        if not 0 <= amount < 0.5:
            raise InputError(
                f"jitter is {amount:g}. It must be from 0 to below 0.5, so that nodes stay apart."
            )
        margin = 1e-6 * self.spacings[:, None]
        rim = self.mesh.vertices[np.unique(self.facets.corners)]
        steps = np.random.default_rng(seed).uniform(-amount, amount, self.nodes.shape)
        steps[BoxTree(self.nodes - margin, self.nodes + margin).around(rim)[1]] = 0
        moved = self.nodes + np.einsum("mab,mb->ma", self.reach, steps)
        nodes = np.where(self.contains(moved)[:, None], moved, self.nodes)
        reach = self.reach * (1 + amount / 2)
        return Domain(self.mesh, nodes, reach, groups=self.groups, periods=self.periods, slits=self.slits)

    def __repr__(self) -> str:
        return f"<Domain of {len(self.nodes)} nodes from {place(self.lo)} to {place(self.hi)}>"

    @property
    def dimension(self) -> int:
        return self.nodes.shape[1]

    @cached_property
    def spacings(self) -> Floats:
        """The distance (m,) between nodes around each node."""
        return np.abs(np.linalg.det(self.reach)) ** (1 / self.dimension)

    @cached_property
    def viewpoints(self) -> Floats:
        """The nodes (m, d); with slits, each moved a hair into its own cells."""
        if not self.slits:
            return self.nodes
        inward = np.zeros_like(self.nodes)
        for _, corners in self.mesh.cells:
            vertices = self.mesh.vertices[corners]
            np.add.at(inward, corners, vertices.mean(axis=1, keepdims=True) - vertices)
        return self.nodes + _NUDGE * inward

    def contains(self, points: ArrayLike) -> Bools:
        """Return whether each point (n, d), or a periodic image of it, lies in the body or on its boundary."""
        points = as_points("points", points, self.dimension)
        laps = np.floor((points - self.lo) / np.where(self.periods > 0, self.periods, 1))
        return self.mesh.contains(points - laps * self.periods)

    def select(self, on: Selector) -> Bools:
        """Return which of the boundary's facets a group's name or a predicate picks."""
        if not isinstance(on, str):
            return self.facets.where(on)
        for name in (on, *(name for name in self.groups if name.lower() == on.lower())):
            if name in self.groups:
                return self.groups[name]
        raise InputError(f"The boundary has no group '{on}'. {suggestion(on, self.groups)}")

    def selects(self, on: Selector, weight: Field | None = None) -> bool:
        """Return whether a body with this weight has any boundary that `on` picks."""
        rule = self.mesh.face_points(self.mesh.boundary, 2)
        points = rule.points[self.select(on)[rule.face]]
        if weight is None or len(points) == 0:
            return len(points) > 0
        return bool((sampled("The weight", weight(points), points) > 0).any())

    def mls(self, basis: str = "linear", support: float | None = None, spline: str = "cubic") -> MLS:
        """Return the shape functions on these nodes, with supports of `support` node spacings.

        By default, supports also grow where the nodes near the boundary are too few for the basis.
        """
        basis = one_of("basis", basis, BASES)
        scales = np.full(
            len(self.nodes), positive("support", SUPPORTS[basis] if support is None else support)
        )
        rim = self.mesh.vertices[self.facets.corners].reshape(-1, self.dimension)
        inward = np.repeat(self.mesh.centres[self.facets.cell], self.facets.corners.shape[1], axis=0) - rim
        for _ in range(5):
            supports = self.reach * scales[:, None, None]
            walls = self._walls(supports)
            mls = MLS(self.nodes, supports, basis=basis, weight=spline, periods=self.periods, walls=walls)
            weak = mls.health(rim, rim + _NUDGE * inward) < SOUND
            if support is not None or not weak.any():
                break
            extents = 1.25 * np.linalg.norm(supports, axis=2)
            scales[BoxTree(self.nodes - extents, self.nodes + extents).around(rim[weak])[1]] *= 1.25
        mls.tabulate(rim[weak], viewpoints=(rim + _NUDGE * inward)[weak])
        return mls

    def _walls(self, supports: Floats) -> Walls | None:
        corners, facet = self.facets.simplices()
        # A side of the bounding box faces nothing.
        margin = 1e-9 * (self.hi - self.lo)
        centres = corners.mean(axis=1)
        inner = ((centres > self.lo + margin) & (centres < self.hi - margin) | (self.periods > 0)).all(axis=1)
        if not inner.any():
            return None
        corners, facet = corners[inner], facet[inner]
        extents = np.linalg.norm(supports, axis=2)
        tree = BoxTree(self.nodes - extents, self.nodes + extents)
        starts, near = tree.meeting(corners.min(axis=1), corners.max(axis=1))
        sight = np.ptp(corners, axis=1).max(axis=1)
        np.maximum.at(sight, owners(starts), extents.max(axis=1)[near])
        nudges = self.viewpoints - self.nodes if self.slits else None
        return Walls.among(
            corners, self.facets.normals[facet], sight, nudges, self.nodes.min(axis=0), self.periods
        )


def _per_axis(name: str, value: ArrayLike, d: int) -> np.ndarray:
    if np.shape(value) not in ((), (d,)):
        raise InputError(f"{name} has {np.size(value)} entries. Give one, or one for each of the {d} axes.")
    return np.broadcast_to(value, (d,))


def _box(lo: ArrayLike, hi: ArrayLike, periodic: ArrayLike) -> tuple[Floats, Floats, Bools]:
    lo, hi = np.array(lo, dtype=float, ndmin=1), np.array(hi, dtype=float, ndmin=1)
    if lo.shape != hi.shape or lo.shape not in ((1,), (2,), (3,)):
        raise InputError("A region's lo and hi each need one number for each of its 1, 2 or 3 axes.")
    if not np.all(np.isfinite(lo) & np.isfinite(hi) & (hi > lo)):
        raise InputError(f"The region from {place(lo)} to {place(hi)} is empty. Set a finite hi above lo.")
    return lo, hi, _per_axis("periodic", periodic, len(lo)).astype(bool)
