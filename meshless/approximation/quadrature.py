"""Integration that passes the patch test on any nodes.

Gauss rules do not integrate MLS functions exactly, so the discrete divergence theorem fails, and the patch
test with it. In each cell we add to ∇N the linear polynomial that restores it: for every linear φ,

    Σ_cell w φ B = Σ_faces w φ N n − Σ_cell w N ∇φ

The corrected gradient B serves for trial and test functions alike, so forces stay the gradient of an energy.
It still differentiates the basis exactly, and it keeps all of ∇N's higher modes, so none loses its energy.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from _groundwork.arrays import Field, Floats, Ints
from _groundwork.products import Operator, Table
from meshless.approximation.correction import Samples, corrected
from meshless.approximation.gradients import Gradients
from meshless.approximation.mls import MLS
from meshless.geometry.mesh import FacePoints, Mesh

_SLAB = 8000  # points corrected at a time: so few that each slab reuses the last one's memory
_SLIVER = 0.1  # a cell with less than this share of a neighbour's volume is corrected together with it


class Rule:
    """Shape functions at the quadrature points of a mesh. Its methods serve some of those `points` (k,).

    points (q, d), weights (q,), and the `patch` (q,) of each: its cell, with any slivers beside it.
    values: N (q, m). gradients: B (d q, m), one axis after the other.
    boundary: the points on the facets, with their `boundary_patch`; and `boundary_values`, N there.
    """

    is_matrix_free = False
    """Whether its products need no stored table, so that one is worth avoiding."""

    points: Floats
    weights: Floats
    patch: Ints
    values: sparse.csr_array
    gradients: sparse.csr_array
    boundary: FacePoints
    boundary_patch: Ints
    boundary_values: sparse.csr_array

    def field_at(self, points: Ints) -> Table:
        return Operator(self.values if len(points) == len(self.points) else self.values[points])

    def gradients_at(self, points: Ints) -> Any:
        """Return what acts as `Gradients`."""
        return Gradients(self.gradients, self.points.shape[1], points)

    def gradient_rows(self, points: Ints) -> sparse.csr_array:
        """Return B (d k, m)."""
        return self.gradients[axis_rows(points, *self.points.shape)]

    def boundary_rows(self, chosen: Ints) -> sparse.csr_array:
        return self.boundary_values[chosen]

    def mean_gradients(self, patches: Ints) -> sparse.csr_array:
        """Return B's mean (d p, m) over each of these patches (p,)."""
        means = group_means(self.patch, self.weights)[patches]
        points = np.unique(means.indices)
        return sparse.block_diag([means[:, points]] * self.points.shape[1]) @ self.gradient_rows(points)

    def weight_slopes(self, weight: Field, inside: Floats) -> tuple[Ints, Any]:
        """Return the points of the cells in which a weight β varies, and N ∇β there, with its `transposed`.

        `inside` (q,) is β at all points.
        """
        points, slopes = self.product_rule(weight)
        return points, Gradients(slopes, self.points.shape[1], np.arange(len(points)))

    def product_rule(self, weight: Field) -> tuple[Ints, sparse.csr_array]:
        raise NotImplementedError

    def lifting(self, chosen: Ints, degree: int) -> sparse.csr_array:
        raise NotImplementedError

    def depths(self, chosen: Ints) -> Floats:
        raise NotImplementedError


def axis_rows(points: Ints, count: int, d: int) -> Ints:
    """Return these points' rows in an operator that lists all `count` points for one axis after another."""
    return (count * np.arange(d)[:, None] + points).ravel()


def group_means(groups: Ints, weights: Floats) -> sparse.csr_array:
    """Return the map (groups, n) from values to each group's weighted mean."""
    shares = weights / np.bincount(groups, weights)[groups]
    return sparse.csr_array((shares, (groups, np.arange(len(groups)))))


class Quadrature(Rule):
    """MLS functions, tabulated and corrected."""

    def __init__(self, mesh: Mesh, mls: MLS) -> None:
        self._mesh, self._mls = mesh, mls
        points, weights, cell = mesh.cell_points(2)
        self._patch_of = np.append(_patches(mesh, np.bincount(cell, weights)), -1)
        order = np.argsort(self._patch_of[cell], kind="stable")
        self.points, self.weights, self.patch = points[order], weights[order], self._patch_of[cell[order]]
        self._starts = np.append(0, np.cumsum(np.bincount(self.patch)))

        self._volumes = self._sum(np.ones(len(points)))
        self._centres = self._sum(self.points) / self._volumes[:, None]
        offsets = self.points - self._centres[self.patch]
        self._spreads = self._sum(offsets[:, :, None] * offsets[:, None]) / self._volumes[:, None, None]
        slopes = np.einsum("qab,qb->qa", np.linalg.inv(self._spreads)[self.patch], offsets)
        self._duals = np.column_stack([np.ones(len(points)), slopes]) / self._volumes[self.patch, None]

        self._degree = degree = 2 if mls.basis == "linear" else 3
        self.boundary = mesh.face_points(mesh.boundary, degree)
        self.boundary_patch = self._patch_of[self.boundary.inner]
        self.boundary_values = self._on_faces(self.boundary)
        faces = mesh.face_points(mesh.faces, degree)
        inner, outer = self._patch_of[faces.inner], self._patch_of[faces.outer]
        edges = np.unique(np.append(self.patch[::_SLAB], len(self._volumes)))
        slabs = []
        for first, last in pairwise(edges):
            touching = ((inner >= first) & (inner < last)) | ((outer >= first) & (outer < last))
            slabs.append(self._tabulate(first, last, faces.take(touching)))
        self.values = sparse.vstack([slab.pop(0) for slab in slabs], format="csr")
        self.gradients = sparse.vstack(
            [slab[j] for j in range(mls.dimension) for slab in slabs], format="csr"
        )

    def lifting(self, chosen: Ints, degree: int) -> sparse.csr_array:
        """Return R (d q, chosen), which turns a jump g at these boundary points into a gradient.

        For every polynomial φ up to `degree` (0 or 1):  Σ_cell w φ (R g) = Σ_facets w φ g n.
        """
        terms = 1 + degree * self._mls.dimension
        count = len(self._volumes)
        patch = self.boundary_patch[chosen]
        tests = self._tests(self.boundary.points[chosen], patch)[:, :terms]
        duals = _by_patch(self._duals[:, :terms], self.patch, count)
        parts = [duals @ _by_patch(tests * n[:, None], patch, count).T for n in self.boundary.areas[chosen].T]
        return sparse.vstack(parts, format="csr")

    def depths(self, chosen: Ints) -> Floats:
        """Return how thick the cell is behind each of these boundary points."""
        areas, spreads = self.boundary.areas[chosen], self._spreads[self.boundary_patch[chosen]]
        return np.sqrt(12 * np.einsum("na,nab,nb->n", areas, spreads, areas)) / np.linalg.norm(areas, axis=1)

    def product_rule(self, weight: Field) -> tuple[Ints, sparse.csr_array]:
        """Return the points (k,) of the cells in which a weight β varies, and N ∇β (d k, m) there.

        It is what the correction adds to β B, so that ∇(β N) passes the patch test as ∇N does.
        """
        faces = self._mesh.face_points(self._mesh.faces, self._degree)
        inside = np.asarray(weight(self.points), dtype=float)
        on_faces = np.asarray(weight(faces.points), dtype=float)
        first = np.append(inside[self._starts[:-1]], 0.0)  # of each patch, and of the outside
        varies = np.zeros(len(first), dtype=bool)
        sides = [self._patch_of[faces.inner], self._patch_of[faces.outer]]
        for patch, values in ((self.patch, inside), *((side, on_faces) for side in sides)):
            varies[patch[values != first[patch]]] = True
        varies[-1] = False
        rows = np.flatnonzero(varies[self.patch])
        if len(rows) == 0:
            return rows, sparse.csr_array((0, len(self._mls.nodes)))
        touching = varies[sides[0]] | varies[sides[1]]
        faces = faces.take(touching)
        beta = sparse.diags_array(inside[rows])
        gradients = [beta @ self.gradients[axis * len(inside) + rows] for axis in range(self._mls.dimension)]
        around = sparse.diags_array(on_faces[touching]) @ self._on_faces(faces)
        slopes = self._corrections(rows, faces, beta @ self.values[rows], gradients, around)
        return rows, sparse.vstack(list(slopes), format="csr")

    def _tabulate(self, first: int, last: int, faces: FacePoints) -> list[sparse.csr_array]:
        """Return N and each B_j at the points of the patches from `first` up to `last`."""
        rows = np.arange(self._starts[first], self._starts[last])
        values, *gradients = self._mls.tabulate(self.points[rows], gradients=True)
        return [
            values,
            *self._corrections(rows, faces, values, gradients, self._on_faces(faces), is_added=True),
        ]

    def _corrections(
        self,
        rows: Ints,
        faces: FacePoints,
        values: sparse.csr_array,
        gradients: list[sparse.csr_array],
        on_faces: sparse.csr_array,
        is_added: bool = False,
    ) -> Iterator[sparse.csr_array]:
        """Yield what each axis's gradient lacks, given functions at whole patches' `rows` and their faces.

        If that `is_added`, yield the gradient with it.
        """
        weights = self.weights[rows, None]
        patches, firsts = np.unique(self.patch[rows], return_index=True)
        starts, points = np.append(firsts, len(rows)), np.arange(len(rows))
        inside = Samples(starts, points, -weights * self._tests(self.points[rows], self.patch[rows]))

        # Each point of a face counts for the patch on either side, with the normal turned outward.
        owners = self._patch_of[np.concatenate([faces.inner, faces.outer])]
        sides = np.flatnonzero(np.isin(owners, patches))
        sides = sides[np.argsort(owners[sides], kind="stable")]
        owners = owners[sides]
        tests = self._tests(np.vstack([faces.points, faces.points + faces.shift])[sides], owners)
        areas = np.vstack([faces.areas, -faces.areas])[sides]

        for axis, gradient in enumerate(gradients):
            facing = np.flatnonzero(areas[:, axis])
            runs = np.append(np.searchsorted(owners[facing], patches), len(facing))
            around = Samples(
                runs, sides[facing] % len(faces.points), tests[facing] * areas[facing, axis, None]
            )
            slopes = Samples(starts, points, -weights * np.eye(len(gradients) + 1)[1 + axis])
            sums = [(around, on_faces), (slopes, values), (inside, gradient)]
            yield corrected(gradient, sums, starts, self._duals[rows], is_added)

    def _on_faces(self, faces: FacePoints) -> sparse.csr_array:
        viewpoints = faces.points + 1e-5 * (self._mesh.centres[faces.inner] - faces.points)
        return self._mls.tabulate(faces.points, viewpoints=viewpoints)[0]

    def _tests(self, points: Floats, patch: Ints) -> Floats:
        """Return φ = (1, x − centre). `_duals` holds the polynomials that are dual to these."""
        return np.column_stack([np.ones(len(points)), points - self._centres[patch]])

    def _sum(self, values: Floats) -> Floats:
        return np.add.reduceat(np.einsum("q,q...->q...", self.weights, values), self._starts[:-1])


def _by_patch(values: Floats, patch: Ints, count: int) -> sparse.csr_array:
    """Return the matrix (n, count k) that has each row of `values` (n, k) in its patch's columns."""
    n, k = values.shape
    columns = (k * patch[:, None] + np.arange(k)).astype(np.int32)
    starts = np.arange(0, n * k + 1, k, dtype=np.int32)
    matrix = sparse.csr_array((values.flatten(), columns.ravel(), starts), shape=(n, count * k))
    matrix.eliminate_zeros()
    return matrix


def _patches(mesh: Mesh, volumes: np.ndarray) -> Ints:
    """Join each sliver to its largest neighbour: alone, its small volume would magnify the correction."""
    pairs = np.hstack(
        [np.stack([f.inner, f.outer])[:, (f.outer >= 0) & ~f.shift.any(axis=1)] for f in mesh.faces]
    )
    one, other = np.hstack([pairs, pairs[::-1]])
    thin = np.flatnonzero(volumes[one] < _SLIVER * volumes[other])
    thin = thin[np.argsort(volumes[other[thin]], kind="stable")][::-1]
    slivers, largest = np.unique(one[thin], return_index=True)
    host = np.arange(len(volumes))
    host[slivers] = other[thin[largest]]
    while (host[host] != host).any():
        host = host[host]
    return np.unique(host, return_inverse=True)[1]
