"""Two Gauss points along each axis of each cell. They integrate a B-spline's slope exactly."""

from functools import cached_property

import numpy as np
from scipy import sparse

from _groundwork.arrays import Field, Floats, Ints
from _groundwork.products import Operator
from meshless.approximation.quadrature import Rule
from meshless.approximation.splines.shapes import InCells, Splines
from meshless.geometry.mesh import Mesh

_GAUSS = 0.5 + np.array([-1.0, 1.0]) / np.sqrt(12)
_LINE = np.array([0.0, *_GAUSS, 1.0])
_SLOPES = np.vander(_GAUSS, 3, increasing=True) @ np.polynomial.polynomial.polyder(
    np.linalg.inv(np.vander(_LINE, increasing=True))
)
"""(2, 4): the slopes, at the Gauss points, of the cubic through values on a line across the cell."""


class SplineRule(Rule):
    """Its whole tables are built only for those who ask, as a direct solver does."""

    is_matrix_free = True

    def __init__(self, mesh: Mesh, splines: Splines) -> None:
        self._splines = splines
        hierarchy, d = splines.hierarchy, splines.dimension
        self._corners, self._widths = hierarchy.corners, hierarchy.widths
        self._sides = np.indices((2,) * d).reshape(d, -1).T
        self._local = _GAUSS[self._sides]
        self.points = self._placed(slice(None), self._local)
        self.weights = np.repeat(np.prod(self._widths, axis=1) / 2**d, 2**d)
        self.patch = np.repeat(np.arange(len(self._widths)), 2**d)
        self.boundary = mesh.face_points(mesh.boundary, 2)
        self.boundary_patch = self.boundary.inner
        self._everywhere = self.field_at(np.arange(len(self.points)))

    @cached_property
    def values(self) -> sparse.csr_array:
        return self._everywhere.matrix

    @cached_property
    def gradients(self) -> sparse.csr_array:
        return self.gradient_rows(np.arange(len(self.points)))

    @cached_property
    def boundary_values(self) -> sparse.csr_array:
        return self._splines.values(self.boundary.points)

    def boundary_rows(self, chosen: Ints) -> sparse.csr_array:
        return self._splines.values(self.boundary.points[chosen])

    def field_at(self, points: Ints) -> InCells:
        return InCells(self._splines, self._local, points)

    def gradients_at(self, points: Ints) -> InCells:
        return InCells(self._splines, self._local, points, is_gradient=True)

    def gradient_rows(self, points: Ints) -> sparse.csr_array:
        tables = [self._everywhere.rows(points, axis).matrix for axis in range(self._splines.dimension)]
        return sparse.vstack(tables, format="csr")

    def mean_gradients(self, patches: Ints) -> sparse.csr_array:
        hierarchy = self._splines.hierarchy
        means = (
            hierarchy.table(self._local, axis).mean(axis=0) / widths[:, None]
            for axis, widths in enumerate(self._widths[patches].T)
        )
        return sparse.vstack([hierarchy.matrix(patches, each) for each in means], format="csr")

    def lifting(self, chosen: Ints, degree: int) -> sparse.csr_array:
        """Each cell takes the mean of the jump, whatever the degree."""
        d, cells = self._splines.dimension, self.boundary_patch[chosen]
        areas = self.boundary.areas[chosen] / np.prod(self._widths[cells], axis=1, keepdims=True)
        point, axis = np.nonzero(areas)
        rows = (axis * len(self.points) + 2**d * cells[point])[:, None] + np.arange(2**d)
        entries = (np.repeat(areas[point, axis], 2**d), (rows.ravel(), np.repeat(point, 2**d)))
        return sparse.csr_array(entries, (d * len(self.points), len(chosen)))

    def depths(self, chosen: Ints) -> Floats:
        axes = np.abs(self.boundary.areas[chosen]).argmax(axis=1)
        return self._widths[self.boundary_patch[chosen], axes]

    def weight_slopes(self, weight: Field, inside: Floats) -> tuple[Ints, "_Slopes"]:
        """∇(β N) is the slope of the cubic through β N on each line of Gauss points, and on its two ends.

        So it adds up along the line, from cell to cell, and the patch test holds for any β.
        """
        d, count = self._splines.dimension, len(self._local)
        lines = np.repeat(self._local[None, :, None], 4, axis=2).repeat(d, axis=0)  # axis, Gauss point, place
        for axis in range(d):
            lines[axis, :, :, axis] = _LINE
        local, places = np.unique(lines.reshape(-1, d), axis=0, return_inverse=True)
        places, own = places.reshape(d, count, 4), inside.reshape(-1, count)
        cells = self._beside_a_change(own)
        shares = np.reshape(weight(self._placed(cells, local)), (len(cells), len(local)))
        varies = np.ptp(shares, axis=1) > 0
        cells, shares = cells[varies], shares[varies]

        changes = shares[:, places] - own[cells][:, None, :, None]
        entries = changes * _SLOPES[self._sides.T] / self._widths[cells][:, :, None, None]
        columns = len(local) * np.arange(len(cells))[:, None, None, None] + places
        by_point = [each.transpose(0, 2, 1, 3).ravel() for each in (entries, columns.astype(np.int32))]
        shape = (entries.size // 4, shares.size)
        slopes = sparse.csr_array((*by_point, np.arange(0, entries.size + 1, 4, dtype=np.int32)), shape)
        slopes.eliminate_zeros()
        on_lines = InCells(self._splines, local, _points_of(cells, len(local)))
        return _points_of(cells, count), _Slopes(Operator(slopes), on_lines)

    def _beside_a_change(self, shares: Floats) -> Ints:
        """Return the cells in which a weight may vary, given its values (cells, p) at their Gauss points."""
        d = self._splines.dimension
        reach = self.field_at(np.arange(shares.size)).unsigned()
        marks = np.column_stack([shares.ravel() > 0, shares.ravel() < 1]).astype(float)
        near = reach(reach.transposed(marks, self.weights)).reshape(len(shares), 2**d, 2).max(axis=1)
        is_open = np.zeros(len(shares), dtype=bool)
        is_open[self.boundary_patch] = True
        return np.flatnonzero((near[:, 1] > 0) & (near[:, 0] > 0) | is_open)

    def _placed(self, cells: Ints | slice, local: Floats) -> Floats:
        points = self._corners[cells, None] + self._widths[cells, None] * local
        return points.reshape(-1, local.shape[1])


def _points_of(cells: Ints, count: int) -> Ints:
    return (count * cells[:, None] + np.arange(count)).ravel()


class _Slopes:
    """N ∇β, as a sum of N at the points on the lines."""

    def __init__(self, factors: Operator, on_lines: InCells) -> None:
        self._factors, self._on_lines = factors, on_lines

    def transposed(self, stress: Floats, weights: Floats) -> Floats:
        c = stress.shape[1]
        loads, out = np.zeros((self._on_lines.shape[0], c)), np.zeros((self._on_lines.shape[1], c))
        self._factors.add_transposed((weights[:, None, None] * stress.mT).reshape(-1, c), loads)
        self._on_lines.add_transposed(loads, out)
        return out
