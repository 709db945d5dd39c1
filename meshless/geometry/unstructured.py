"""From points and cells of any kind to a mesh with faces, named groups and a reach for each node."""

import itertools
import re
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.errors import InputError, place, warn
from meshless.geometry.mesh import Cells, Faces, Mesh
from meshless.geometry.reference_cells import ReferenceCell
from meshless.geometry.search import BoxTree, owners

# meshio's names, with the vertices of each that are our shape's corners.
KINDS = {
    "vertex": (ReferenceCell(0), [0]),
    "line": (ReferenceCell(1), [0, 1]),
    "triangle": (ReferenceCell(2, simplex=True), [0, 1, 2]),
    "quad": (ReferenceCell(2), [0, 3, 1, 2]),
    "tetra": (ReferenceCell(3, simplex=True), [0, 1, 2, 3]),
    "hexahedron": (ReferenceCell(3), [0, 4, 3, 7, 1, 5, 2, 6]),
    "wedge": (ReferenceCell(3), [0, 3, 2, 5, 1, 4, 2, 5]),
    "pyramid": (ReferenceCell(3), [0, 4, 3, 4, 1, 4, 2, 4]),
}

_FARTHEST = 1e40  # so that the squares of volumes stay finite

CellBlock = tuple[str, ArrayLike]
"""A kind of cell, and the points (c, k) of each such cell."""


def as_cells(kind: str, points: ArrayLike) -> Cells:
    """Return a block of cells by its corners alone."""
    name = re.sub(r"\d+$", "", kind)
    if name not in KINDS:
        raise InputError(
            f"The mesh has cells of the kind '{kind}'. Mesh it with: {', '.join(list(KINDS)[1:])}."
        )
    shape, order = KINDS[name]
    array = np.asarray(points)
    if array.size == 0:
        return Cells(shape, np.empty((0, len(order)), dtype=np.int64))
    if array.ndim != 2 or array.shape[1] <= max(order) or array.dtype.kind not in "iu":
        raise InputError(f"Each '{kind}' cell needs the numbers of {max(order) + 1} points.")
    return Cells(shape, array[:, order].astype(np.int64))


def connect(points: ArrayLike, blocks: Iterable[CellBlock]) -> tuple[Mesh, Ints]:
    """Return the mesh of the cells of the highest dimension, and each point's number in it, or −1."""
    given = [(kind, as_cells(kind, cells)) for kind, cells in blocks if np.size(cells)]
    d = max((cells.shape.dimension for _, cells in given), default=0)
    if d == 0:
        raise InputError("The mesh has no cells. Mesh the geometry before saving it.")
    given = [(kind, cells) for kind, cells in given if cells.shape.dimension == d]
    if curved := sorted({kind for kind, _ in given if kind not in KINDS}):
        message = (
            f"Only the corners of the mesh's {' and '.join(curved)} cells become nodes; edges are straight."
        )
        warn(message)

    coordinates = np.asarray(points, dtype=float).reshape(np.shape(points)[0], -1)
    used = np.unique(np.concatenate([cells.corners.ravel() for _, cells in given]))
    if used[0] < 0 or used[-1] >= len(coordinates):
        raise InputError(
            f"A cell names a point that is not among the mesh's {len(coordinates)}. Save it again."
        )
    number = np.full(len(coordinates), -1)
    number[used] = np.arange(len(used))
    vertices = _flattened(coordinates[used], d)

    merged = []
    for shape in dict.fromkeys(cells.shape for _, cells in given):
        corners = number[np.vstack([cells.corners for _, cells in given if cells.shape == shape])]
        # Gmsh writes a cell once for each group that it is in.
        first = np.unique(_labels(corners), return_index=True)[1]
        merged.append(Cells(shape, corners[np.sort(first)]))
    return Mesh(vertices, merged, _faces(vertices, merged)), number


def facet_groups(
    mesh: Mesh, facets: Ints, number: Ints, groups: Mapping[str, Iterable[CellBlock]]
) -> tuple[dict[str, Bools], set[str]]:
    """Return which `facets` (f, k) each group holds: its faces, or those with all their vertices in it.

    Also return the groups that have other faces, which lie inside the body or off it.
    """
    d = mesh.vertices.shape[1]
    chosen = {}
    astray = set()
    for name, blocks in groups.items():
        chosen[name] = np.zeros(len(facets), dtype=bool)
        members = np.zeros(len(mesh.vertices) + 1, dtype=bool)
        given = [as_cells(*block) for block in blocks]
        for shape in dict.fromkeys(block.shape for block in given):
            corners = np.vstack([block.corners for block in given if block.shape == shape])
            corners = number[corners[((corners >= 0) & (corners < len(number))).all(axis=1)]]
            if shape.dimension == d - 1:
                padded = corners[:, np.minimum(np.arange(facets.shape[1]), corners.shape[1] - 1)]
                labels = _labels(np.vstack([facets, padded]))
                chosen[name] |= np.isin(labels[: len(facets)], labels[len(facets) :])
                if not np.isin(labels[len(facets) :], labels[: len(facets)]).all():
                    astray.add(name)
            else:
                members[corners] = True
        chosen[name] |= members[facets].all(axis=1)
    return chosen, astray


def reach_of(mesh: Mesh) -> Floats:
    """Return each vertex's reach (v, d, d): the mean shape of its cells, grown until it spans them all.

    Stretched cells thus give stretched supports, which hold no more nodes than round ones.
    """
    count, d = mesh.vertices.shape
    squares, cells = np.zeros((count, d, d)), np.zeros(count)
    for shape, corners in mesh.cells:
        offsets = mesh.vertices[corners] - mesh.vertices[corners].mean(axis=1, keepdims=True)
        # Scaled so that det √square is about the volume that a node stands for.
        square = np.swapaxes(offsets, 1, 2) @ offsets * (1.7 if shape.simplex else 4 / 2**d)
        for column in corners.T:
            np.add.at(squares, column, square)
        cells += np.bincount(corners.ravel(), minlength=count)
    squares /= cells[:, None, None]
    try:
        reach = np.linalg.cholesky(squares)
    except np.linalg.LinAlgError:
        axes = np.linalg.eigvalsh(squares)
        worst = mesh.vertices[np.argmin(axes[:, 0] / axes[:, -1])]
        raise InputError(f"The cells at {place(worst)} are all but flat. Mend the mesh there.") from None
    inverse, growth = np.linalg.inv(reach), np.ones(count)
    for _, corners in mesh.cells:
        for column in corners.T:
            spans = (mesh.vertices[corners] - mesh.vertices[column, None]) @ np.swapaxes(
                inverse[column], 1, 2
            )
            np.maximum.at(growth, column, np.linalg.norm(spans, axis=2).max(axis=1) / (1.0, 1.5, 1.75)[d - 1])
    return reach * growth[:, None, None]


def duplicates(points: Floats, sizes: Floats) -> Ints:
    """Return the points that lie within a millionth of their `sizes` (n,) of another."""
    margin = 1e-6 * sizes[:, None]
    starts, others = BoxTree(points - margin, points + margin).around(points)
    return np.unique(others[others != owners(starts)])


def refuse_duplicates(points: Floats, sizes: Floats, cure: str) -> None:
    if len(twins := duplicates(points, sizes)):
        more = f" ({len(twins)} nodes have a duplicate)" if len(twins) > 2 else ""
        raise InputError(f"Duplicate nodes lie at {place(points[twins[0]])}{more}. {cure}")


def _flattened(points: Floats, d: int) -> Floats:
    if not (np.abs(points) < _FARTHEST).all():
        raise InputError(
            f"A point of the mesh has a coordinate that is not finite, or is past {_FARTHEST:g}. Mend it."
        )
    if points.shape[1] < d or (np.ptp(points[:, d:], axis=0) > 1e-9 * np.ptp(points, axis=0).max()).any():
        cure = (
            "Mesh the volume too, and give it a physical group."
            if d == 2
            else "Mesh the area or the volume too."
        )
        home = ("along x", "in a plane of constant z", "in three dimensions")[d - 1]
        raise InputError(f"The mesh's cells are {d}-dimensional, but its points do not lie {home}. {cure}")
    return np.ascontiguousarray(points[:, :d])


def _labels(corners: Ints) -> Ints:
    """Return a number for each row that is the same for rows with the same set of vertices."""
    keys = np.sort(corners, axis=1)
    keys[:, 1:][keys[:, 1:] == keys[:, :-1]] = -1
    keys.sort(axis=1)
    order = np.lexsort(keys.T)
    labels = np.empty(len(keys), dtype=np.int64)
    labels[order] = np.cumsum(np.diff(keys[order], axis=0, prepend=-2).any(axis=1))
    return labels


def _faces(vertices: Floats, cells: list[Cells]) -> list[Faces]:
    """Pair up the cells' sides."""
    d = vertices.shape[1]
    sides: dict[ReferenceCell, list[tuple[Ints, Ints]]] = {}
    firsts = itertools.accumulate((len(block.corners) for block in cells), initial=0)
    for (shape, corners), first in zip(cells, firsts, strict=False):
        rows = corners[:, shape.sides].reshape(-1, shape.sides.shape[1])
        cell = first + np.arange(len(rows)) // len(shape.sides)
        ordered = np.sort(rows, axis=1)
        fresh = np.diff(ordered, axis=1, prepend=-1) > 0
        # A collapsed box has sides that are triangles, or nothing at all.
        simplices, quads = fresh.sum(axis=1) == d, fresh.sum(axis=1) > d
        distinct = ordered[simplices][fresh[simplices]].reshape(-1, d)
        sides.setdefault(ReferenceCell(d - 1, simplex=d == 3), []).append((distinct, cell[simplices]))
        if quads.any():
            sides.setdefault(ReferenceCell(2), []).append((rows[quads], cell[quads]))
    faces = []
    for shape, parts in sides.items():
        rows, cell = map(np.concatenate, zip(*parts, strict=True))
        labels = _labels(rows)
        order = np.argsort(labels, kind="stable")
        _, starts, counts = np.unique(labels[order], return_index=True, return_counts=True)
        if (counts > 2).any():
            centre = vertices[rows[order[starts[np.argmax(counts)]]]].mean(axis=0)
            raise InputError(
                f"More than two cells share the face at {place(centre)}. Remove the overlapping ones."
            )
        one, other = order[starts], order[starts + counts - 1]
        if len(rows):
            outer = np.where(counts == 2, cell[other], -1)
            faces.append(Faces(shape, rows[one], cell[one], outer, np.zeros((len(one), d))))
    return faces


def refuse_folds(mesh: Mesh) -> None:
    """Raise if a cell is flat, or lies on the same side of a face as its neighbour."""
    mesh.cell_points(2)
    faces = mesh.face_points(mesh.faces, 1)
    behind = np.einsum("fj,fj->f", mesh.centres[faces.outer] - faces.points, faces.areas) < 0
    if (folded := behind & (faces.outer >= 0)).any():
        raise InputError(
            f"Two cells overlap at {place(faces.points[np.argmax(folded)])}. Mend the mesh there."
        )
