"""The geometry of a body: its nodes, its background cells and its boundary."""

import os
import unicodedata
from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Field, Floats, Ints
from _groundwork.checks import as_points, one_of, positive, sampled
from _groundwork.conditions import Selector
from _groundwork.errors import InputError, place, prefixed, suggestion, warn
from _groundwork.regions import Block, Region
from meshless.approximation.mls import BASES, MLS, SOUND
from meshless.approximation.quadrature import Quadrature, Rule
from meshless.approximation.visibility import Walls
from meshless.geometry.cuts import refuse_cuts
from meshless.geometry.delaunay import SIMPLICES, triangulate, without_flat_cells
from meshless.geometry.facets import Facets, Predicate
from meshless.geometry.filling import fill_round, is_round, refuse_astray, surface_groups, with_open_slits
from meshless.geometry.grids import Keep, Tree, graded_tree, uniform_tree
from meshless.geometry.mesh import Mesh
from meshless.geometry.pictures import picture_cells
from meshless.geometry.search import BoxTree, owners
from meshless.geometry.unstructured import (
    CellBlock,
    connect,
    facet_groups,
    reach_of,
    refuse_duplicates,
    refuse_folds,
)
from meshless.io.meshfile import read_mesh

SUPPORTS = {"linear": 2.0, "quadratic": 2.5}
"""The default radius of a support, in node spacings."""

_NUDGE = 1e-5  # of a cell's size


class Domain:
    """Nodes, which carry the unknowns, and cells, which serve for quadrature. Build one with a class method.

    nodes: (m, d).
    reach: (m, d, d), the map from the unit ball to the ellipsoid that reaches each node's neighbours.
    groups: for each name, which of the boundary's `facets` it holds. The sides of the bounding box are
        always there, as `xmin`, `xmax`, `ymin` and so on.
    periods: (d,), with 0 for an open axis.
    node_of: the node that stands for each vertex in pictures, or −1; by default, its own number.

    >>> Domain.grid([0, 0], [2, 1], spacing=0.5)
    <Domain of 15 nodes from (0, 0) to (2, 1)>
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
        node_of: Ints | None = None,
    ) -> None:
        self.mesh, self.nodes, self.reach, self.slits = mesh, nodes, reach, slits
        self.periods = np.zeros(self.dimension) if periods is None else periods
        self.lo, self.hi = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
        self._node_of = np.arange(len(nodes)) if node_of is None else node_of
        self.facets = Facets(mesh)
        self.groups = dict(groups or {})
        self._caveats: dict[str, str] = {}  # what to tell whoever uses a group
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
        return cls._from_tree(uniform_tree(lo, hi, periodic, spacing), keep)

    @classmethod
    def graded(
        cls, lo: ArrayLike, hi: ArrayLike, size: Field, periodic: ArrayLike = False, keep: Keep | None = None
    ) -> "Domain":
        """Return the box with nodes about `size(points)` apart: the corners of a balanced 2^d-tree."""
        return cls._from_tree(graded_tree(*_box(lo, hi, periodic), size), keep)

    @classmethod
    def from_region(
        cls,
        region: Region,
        spacing: ArrayLike | Field,
        periodic: ArrayLike = False,
        *,
        rim_spacing: float | None = None,
        keep: Keep | None = None,
    ) -> "Domain":
        """Return a region of blocks, or one ball, less its holes. `spacing` is as in `grid` or `graded`.

        Nodes lie on every surface. Towards a round one they close up to `rim_spacing`: by default, a
        sixteenth of its radius in 2D and a quarter in 3D. The holes' surfaces are the groups `hole1`, `hole2`
        and so on, and together `holes`; the rest of the boundary is `outer`. `keep` is as in `grid`.
        """
        lo, hi, periodic = _box(region.lo, region.hi, periodic)
        if not callable(spacing):
            spacing = positive("The nodes' spacing", _per_axis("spacing", spacing, len(lo)))
        region = with_open_slits(region, spacing)
        if is_round(region):
            if periodic.any():
                raise InputError("A periodic body cannot have round surfaces. Use blocks, or open the axes.")
            nodes, simplices = fill_round(region, spacing, rim_spacing)
            domain = cls.from_cells(nodes, [(SIMPLICES[len(lo) - 1], simplices)])
            refuse_astray(region, domain.facets)
            domain = domain.kept(keep) if keep else domain
        else:
            blocks = [Block(shape.lo, shape.hi) for shape in (*region.shapes, *region.holes)]
            if callable(spacing):
                tree = graded_tree(lo, hi, periodic, spacing, blocks)
            else:
                tree = uniform_tree(lo, hi, periodic, spacing, blocks)

            def is_kept(start: Floats, end: Floats) -> Bools:
                inside = region.depth((start + end) / 2) > 0
                return inside & keep(start, end) if keep else inside

            domain = cls._from_tree(tree, is_kept)
        domain.groups |= surface_groups(region, domain.facets)
        return domain

    @classmethod
    def scattered(cls, nodes: ArrayLike, inside: Predicate | None = None) -> "Domain":
        """Return the convex hull of the nodes (m, d), less the cells whose centres are not `inside`."""
        nodes = as_points("nodes", nodes)
        if len(nodes) == 0:
            raise InputError("There are no nodes. Give at least the corners of the body.")
        refuse_duplicates(nodes, np.full(len(nodes), np.ptp(nodes) / len(nodes)), "Remove one of each pair.")
        simplices = triangulate(nodes)
        if inside is not None:
            centres = nodes[simplices].mean(axis=1)
            simplices = simplices[sampled("inside", inside(centres), centres) != 0]
        return cls.from_cells(nodes, [(SIMPLICES[nodes.shape[1] - 1], simplices)])

    @classmethod
    def from_mesh(cls, path: str | os.PathLike[str], *, slits: bool = False) -> "Domain":
        """Return the body in a mesh file, with its groups. See `from_cells`.

        The file is Gmsh's, Abaqus's, MED, or any other that meshio reads.
        """
        contents = read_mesh(path)
        with prefixed(str(path)):
            domain = cls._joined(contents.points, contents.cells, contents.groups, slits, contents.parts)
        domain._caveats |= contents.caveats
        return domain

    @classmethod
    def from_cells(
        cls,
        points: ArrayLike,
        cells: Iterable[CellBlock],
        groups: Mapping[str, Iterable[CellBlock]] | None = None,
        *,
        slits: bool = False,
    ) -> "Domain":
        """Return the body that these cells fill. The points that they use are its nodes, in their order.

        `cells` and each group are pairs such as ("triangle", numbers (c, 3)), in meshio's names and orders.
        Cells that touch without sharing their points are refused, unless `slits` says that they are cuts.
        Flat simplices are mended away, unless there are groups or slits, which that could change.
        """
        return cls._joined(points, cells, groups or {}, slits, {})

    @classmethod
    def _joined(
        cls,
        points: ArrayLike,
        cells: Iterable[CellBlock],
        groups: Mapping[str, Iterable[CellBlock]],
        slits: bool,
        parts: Mapping[str, Ints],
    ) -> "Domain":
        mesh, number = connect(points, cells)
        if not (groups or slits) and (sound := without_flat_cells(mesh)) is not None:
            mesh = connect(mesh.vertices, [(SIMPLICES[sound.shape[1] - 2], sound)])[0]
        refuse_folds(mesh)
        domain = cls(mesh, mesh.vertices, reach_of(mesh), slits=slits)
        named, astray = facet_groups(mesh, domain.facets.corners, number, groups)
        domain.groups = named | domain.groups | named
        domain._caveats = dict.fromkeys(astray, "has faces that are not on the boundary. They are left out.")
        if not slits:
            vertices = {name: number[rows] for name, rows in parts.items()}
            refuse_cuts(mesh, domain.facets, domain.spacings, vertices)
        return domain

    @classmethod
    def _from_tree(cls, tree: Tree, keep: Keep | None) -> "Domain":
        mesh, nodes, widths, node_of = tree.build(keep)
        reach = widths[:, :, None] * np.eye(nodes.shape[1])
        return cls(mesh, nodes, reach, periods=(tree.hi - tree.lo) * tree.periodic, node_of=node_of)

    def kept(self, keep: Keep) -> "Domain":
        """Return a meshed body, with no named groups, of the cells whose bounding boxes `keep` takes."""
        cells = []
        for kind, corners in self.node_cells:
            points = self.nodes[corners]
            cells.append((kind, corners[keep(points.min(axis=1), points.max(axis=1))]))
        if not any(len(corners) for _, corners in cells):
            raise InputError("No cell of the continuum is kept. Enlarge its region or refine its spacing.")
        return Domain.from_cells(self.nodes, [block for block in cells if len(block[1])], slits=self.slits)

    def _can_pin(self, vertices: Floats) -> Bools:
        """Return at which vertices (n,) of the boundary the field may be held exactly."""
        return np.ones(len(vertices), dtype=bool)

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
        same = {"groups": self.groups, "periods": self.periods, "slits": self.slits, "node_of": self._node_of}
        domain = Domain(self.mesh, nodes, self.reach * (1 + amount / 2), **same)  # type: ignore[arg-type]
        domain._caveats = self._caveats
        return domain

    def __repr__(self) -> str:
        return f"<Domain of {len(self.nodes)} nodes from {place(self.lo)} to {place(self.hi)}>"

    @property
    def dimension(self) -> int:
        return self.nodes.shape[1]

    @property
    def resolved_axes(self) -> int:
        """How many axes the nodes spread along."""
        return self.dimension

    @cached_property
    def volumes(self) -> Floats:
        """The volume (m,) of a whole cell around each node."""
        return np.abs(np.linalg.det(self.reach))

    @cached_property
    def spacings(self) -> Floats:
        """The distance (m,) between nodes around each node."""
        return self.volumes ** (1 / self.dimension)

    @cached_property
    def viewpoints(self) -> Floats:
        """The nodes (m, d); with slits, each moved a hair into its own cells."""
        if not self.slits:
            return self.nodes
        corners, normals = self.facets.corners, self.facets.normals[:, None]
        outward = np.zeros_like(self.nodes)
        np.add.at(outward, corners, normals)
        # At a slit's tip facets of both sides meet, and the node belongs to neither.
        outward[corners[(outward[corners] * normals).sum(axis=2) < 1e-6]] = 0
        return self.nodes - _NUDGE * self.spacings[:, None] * outward

    @property
    def drawn(self) -> "Domain":
        """The domain whose nodes and cells show this one in pictures. It is itself, but for B-splines."""
        return self

    @cached_property
    def node_cells(self) -> list[tuple[str, Ints]]:
        """The cells as they join the nodes, for pictures, in meshio's names. None spans a periodic seam."""
        return picture_cells(self.mesh, self.nodes, self._node_of)

    def contains(self, points: ArrayLike) -> Bools:
        """Return whether each point (n, d), or an image of it, lies in the body or on its boundary."""
        points = as_points("points", points, self.dimension)
        laps = np.floor((points - self.lo) / np.where(self.periods > 0, self.periods, 1))
        return self.mesh.contains(points - laps * self.periods)

    def select(self, on: Selector) -> Bools:
        """Return which of the boundary's facets a group's name or a predicate picks."""
        if not isinstance(on, str):
            return self.facets.where(on)
        for name in (on, *(name for name in self.groups if _folded(name) == _folded(on))):
            if name in self.groups:
                if name in self._caveats:
                    warn(f"The group '{name}' {self._caveats[name]}")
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

    def quadrature(self, mls: MLS) -> Rule:
        """Return these shape functions tabulated over the cells."""
        return Quadrature(self.mesh, mls)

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


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name.casefold())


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
