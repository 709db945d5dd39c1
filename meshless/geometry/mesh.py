"""The background cells and their faces. They serve for quadrature only, and carry no unknowns."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.errors import InputError, place
from meshless.geometry.reference_cells import ReferenceCell
from meshless.geometry.search import BoxTree, owners


class Cells(NamedTuple):
    """Cells of one shape, by their vertices (c, k). A wedge or a pyramid is a box with repeated vertices."""

    shape: ReferenceCell
    corners: Ints


class Faces(NamedTuple):
    """Faces of one shape. Each lies between the cells `inner` and `outer`; `outer` is −1 on the boundary.

    `shift` (f, d) leads from the face to its periodic image beside the outer cell.
    """

    shape: ReferenceCell
    corners: Ints
    inner: Ints
    outer: Ints
    shift: Floats

    def take(self, chosen: Bools) -> "Faces":
        return Faces(
            self.shape, self.corners[chosen], self.inner[chosen], self.outer[chosen], self.shift[chosen]
        )


class FacePoints(NamedTuple):
    """Quadrature points on faces. `areas` (n, d) is the weight times the normal, out of the inner cell."""

    points: Floats
    areas: Floats
    face: Ints
    inner: Ints
    outer: Ints
    shift: Floats

    def take(self, chosen: Bools | Ints) -> "FacePoints":
        return FacePoints._make(array[chosen] for array in self)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Cells and faces, each numbered through their blocks in turn."""

    vertices: Floats
    cells: list[Cells]
    faces: list[Faces]

    @cached_property
    def centres(self) -> Floats:
        return np.concatenate([self.vertices[block.corners].mean(axis=1) for block in self.cells])

    @cached_property
    def boundary(self) -> list[Faces]:
        """The facets: the faces with a cell on one side only."""
        return [block.take(block.outer < 0) for block in self.faces]

    def cell_points(self, degree: int) -> tuple[Floats, Floats, Ints]:
        """Return quadrature points (n, d), their weights, and the cell of each."""
        points, weights = [], []
        for shape, corners in self.cells:
            local, shares = shape.rule(degree)
            values, slopes = shape.map(local)
            vertices = self.vertices[corners]
            volumes = _determinants(np.swapaxes(slopes, 1, 2) @ (vertices - vertices[:, :1])[:, None])
            volumes *= np.sign(volumes.sum(axis=1, keepdims=True))  # clockwise cells are as good
            if (volumes <= 0).any():
                centre = vertices[np.argmin(volumes.min(axis=1))].mean(axis=0)
                raise InputError(f"The cell at {place(centre)} is flat or folded. Mend the mesh there.")
            points.append((values @ vertices).reshape(-1, shape.dimension))
            weights.append(volumes * shares)
        counts = np.concatenate([np.full(*block.shape) for block in weights])
        cell = np.repeat(np.arange(len(counts)), counts)
        return np.concatenate(points), np.concatenate(weights, axis=None), cell

    def face_points(self, blocks: list[Faces], degree: int) -> FacePoints:
        """Return the quadrature points of these faces, numbered through the blocks."""
        parts, first = [], 0
        d = self.vertices.shape[1]
        for block in blocks:
            local, shares = block.shape.rule(degree)
            values, slopes = block.shape.map(local)
            vertices = self.vertices[block.corners]
            areas = (
                _normals(np.swapaxes(slopes, 1, 2) @ (vertices - vertices[:, :1])[:, None]) * shares[:, None]
            )
            outward = vertices.mean(axis=1) - self.centres[block.inner]
            areas *= np.sign(np.einsum("fqj,fj->f", areas, outward))[:, None, None]
            labels = first + np.arange(len(vertices)), block.inner, block.outer, block.shift
            repeated = (np.repeat(label, len(shares), axis=0) for label in labels)
            parts.append(((values @ vertices).reshape(-1, d), areas.reshape(-1, d), *repeated))
            first += len(vertices)
        return FacePoints(*map(np.concatenate, zip(*parts, strict=True)))

    def contains(self, points: Floats, slack: float = 1e-9) -> Bools:
        """Return whether each point lies in a cell, or within `slack` of its size from one."""
        inside = np.zeros(len(points), dtype=bool)
        for (shape, corners), tree in zip(self.cells, self._trees, strict=True):
            for first in range(0, len(points), 50_000):
                starts, cells = tree.around(points[first : first + 50_000])
                point = first + owners(starts)
                local = _locate(shape, self.vertices[corners[cells]] - points[point, None])
                upper = local.sum(axis=1) if shape.simplex else local.max(axis=1)
                inside[point[(local.min(axis=1) >= -slack) & (upper <= 1 + slack)]] = True
        return inside

    @cached_property
    def _trees(self) -> list[BoxTree]:
        trees = []
        for block in self.cells:
            vertices = self.vertices[block.corners]
            lo, hi = vertices.min(axis=1), vertices.max(axis=1)
            trees.append(BoxTree(lo - 1e-6 * (hi - lo), hi + 1e-6 * (hi - lo)))
        return trees


def _determinants(tangents: Floats) -> Floats:
    return np.einsum("...j,...j->...", tangents[..., 0, :], _normals(tangents[..., 1:, :]))


def _normals(tangents: Floats) -> Floats:
    """Return the vector (..., d) normal to d − 1 tangents (..., d − 1, d), as long as the area they span."""
    d = tangents.shape[-1]
    if d == 1:
        return np.ones((*tangents.shape[:-2], 1))
    if d == 2:
        return tangents[..., 0, ::-1] * [1, -1]
    return np.cross(tangents[..., 0, :], tangents[..., 1, :])


def _locate(shape: ReferenceCell, vertices: Floats) -> Floats:
    """Return the local coordinates of the origin in each cell (n, k, d), by Newton's method."""
    local = np.tile(shape.corners.mean(axis=0), (len(vertices), 1))
    for _ in range(12):
        values, slopes = shape.map(local)
        jacobians = np.swapaxes(vertices, 1, 2) @ slopes
        flat = _determinants(jacobians) == 0  # at the tip of a collapsed box
        jacobians[flat] = np.eye(shape.dimension)
        step = np.linalg.solve(jacobians, np.einsum("nk,nkj->nj", values, vertices)[..., None])[..., 0]
        before, local = local, np.clip(local - step, -0.25, 1.25)
        if shape.simplex or np.abs(local - before).max(initial=0) < 1e-12:
            break
    return local
