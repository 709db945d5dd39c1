"""Cubic B-splines as shape functions, with products that need no stored table.

On a regular grid, MLS with a product of cubic-spline weights, two spacings in radius, is this B-spline.
"""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from _groundwork.arrays import Floats, Ints
from _groundwork.checks import as_points
from _groundwork.products import Operator, Table
from _groundwork.threads import run_each
from meshless.approximation.splines import loops
from meshless.approximation.splines.hierarchy import POLYNOMIALS, Hierarchy

_PART = 400_000  # products of a function and a value, at least, in the share that one thread takes
_MOST_PARTS = 8
_CHUNK = 16_384  # points at a time, so that the scratch arrays stay small


def _parts(count: int, cost: int) -> list[slice]:
    """They depend on the size alone, so threads change no bit."""
    parts = 2 ** int(np.log2(np.clip(count * cost // _PART, 1, _MOST_PARTS)))
    return [slice(*ends) for ends in pairwise(count * k // parts for k in range(parts + 1))]


class Splines:
    """What a body asks of an `MLS`, from a `Hierarchy` of degree 3."""

    basis, weight = "linear", "cubic"

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.hierarchy = hierarchy
        self.nodes = hierarchy.nodes
        self.dimension = self.nodes.shape[1]
        self.periods = (hierarchy.hi - hierarchy.lo) * hierarchy.periodic
        self.radii = 2 * np.prod(hierarchy.level_widths, axis=1)[hierarchy.levels] ** (1 / self.dimension)
        self._prolongation = Operator(hierarchy.prolongation)

    def __repr__(self) -> str:
        return f"<Cubic B-splines on {len(self.nodes)} nodes in {self.dimension}D>"

    def at(self, points: ArrayLike, axis: int | None = None) -> "AtPoints":
        """Return N (n, m) at the points, or its slope along an axis."""
        return AtPoints(self, *self.hierarchy.place(as_points("points", points, self.dimension)), axis)

    def values(self, points: ArrayLike) -> sparse.csr_array:
        return self.at(points).matrix

    def gradients(self, points: ArrayLike) -> list[sparse.csr_array]:
        return self.tabulate(as_points("points", points, self.dimension), gradients=True)[1:]

    def slopes_at(self, points: ArrayLike) -> list["AtPoints"]:
        """Return ∂N/∂x (n, m) for each axis."""
        cells, local = self.hierarchy.place(as_points("points", points, self.dimension))
        return [AtPoints(self, cells, local, axis) for axis in range(self.dimension)]

    def tabulate(
        self, points: Floats, gradients: bool = False, viewpoints: Floats | None = None
    ) -> list[sparse.csr_array]:
        cells, local = self.hierarchy.place(points)
        axes = [None, *range(self.dimension * gradients)]
        return [AtPoints(self, cells, local, axis).matrix for axis in axes]

    @cached_property
    def unsigned(self) -> "Splines":
        """Functions that are nowhere below the size of these. Only extrapolation makes those negative."""
        other = copy(self)
        other._prolongation = Operator(abs(self.hierarchy.prolongation))
        return other

    def on_grids(self, coefficients: Floats) -> Floats:
        """Return the coefficients (c, g) at the grids' points, given the nodes' (m, c)."""
        return np.ascontiguousarray(self._prolongation(np.asarray(coefficients, dtype=float)).T)

    def add_from_grids(self, out: Floats, loop: Callable, jobs: list[tuple], *shared: object) -> None:
        """Let each job of a loop add to grids (c, g) of its own, and add their sum to `out` (m, c)."""
        sums = np.zeros((len(jobs), out.shape[1], self._prolongation.shape[0]))
        run_each(loop, [(*job, own) for job, own in zip(jobs, sums, strict=True)], *shared)
        self._prolongation.add_transposed(sums[0].T if len(sums) == 1 else sums.sum(axis=0).T, out)


class AtPoints(Table):
    """N (n, m), or its slope along an `axis`, at the coordinates `local` (n, d) in the `cells` (n,)."""

    def __init__(self, splines: Splines, cells: Ints, local: Floats, axis: int | None = None) -> None:
        self._splines, self._axis = splines, axis
        self._cells, self._local = cells.astype(np.int32, copy=False), np.ascontiguousarray(local)
        self.shape = (len(cells), len(splines.nodes))
        cubic = POLYNOMIALS[3]
        slope = np.pad(np.polynomial.polynomial.polyder(cubic), ((0, 1), (0, 0)))
        self._factors = loops.lane_polynomials([slope if a == axis else cubic for a in range(local.shape[1])])
        self._scales = None if axis is None else 1 / splines.hierarchy.widths[cells, axis, None]
        self._parts = _parts(len(cells), 4**splines.dimension // 2)

    def __call__(self, vectors: Floats) -> Floats:
        out = np.empty((self.shape[0], vectors.shape[1]))
        jobs = [(self._cells[part], self._local[part], out[part]) for part in self._parts]
        splines = self._splines
        run_each(loops.read_points, jobs, splines.hierarchy.runs, self._factors, splines.on_grids(vectors))
        return out if self._scales is None else out * self._scales

    def add_transposed(self, vectors: Floats, out: Floats) -> None:
        vectors = np.ascontiguousarray(vectors if self._scales is None else vectors * self._scales, float)
        jobs = [(self._cells[part], self._local[part], vectors[part]) for part in self._parts]
        self._splines.add_from_grids(
            out, loops.spread_points, jobs, self._splines.hierarchy.runs, self._factors
        )

    @cached_property
    def matrix(self) -> sparse.csr_array:
        hierarchy, blocks = self._splines.hierarchy, []
        for first in range(0, max(self.shape[0], 1), _CHUNK):
            rows = slice(first, first + _CHUNK)
            local = self._local[rows]
            on_a_face = np.abs(local - np.rint(local)) < 1e-12  # where a function's tail is round-off
            table = hierarchy.table(np.where(on_a_face, np.rint(local), local), self._axis)
            table[np.abs(table) < 1e-15] = 0.0
            scaled = table if self._scales is None else table * self._scales[rows]
            blocks.append(hierarchy.matrix(self._cells[rows], scaled))
        return blocks[0] if len(blocks) == 1 else sparse.vstack(blocks, format="csr")

    def rows(self, chosen: Ints) -> "AtPoints":
        return AtPoints(self._splines, self._cells[chosen], self._local[chosen], self._axis)

    def unsigned(self) -> "AtPoints":
        return AtPoints(self._splines.unsigned, self._cells, self._local)


class InCells(Table):
    """The field, or else its gradient, at the same coordinates `local` (p, d) in every cell.

    `chosen` (k,) are the points that are wanted, each as p times its cell plus its own number.
    """

    def __init__(self, splines: Splines, local: Floats, chosen: Ints, is_gradient: bool = False) -> None:
        hierarchy = splines.hierarchy
        self._splines, self._local, self._chosen = splines, local, chosen
        self.shape = (len(chosen), len(splines.nodes))
        slots = np.full((len(hierarchy.runs), len(local)), -1, np.int32)
        slots.ravel()[chosen] = np.arange(len(chosen))
        cells = np.flatnonzero(slots.max(axis=1) >= 0)
        axes = range(splines.dimension) if is_gradient else [None]
        self._turned = np.stack([hierarchy.table(local, axis) for axis in axes], axis=1).reshape(
            len(local) * len(axes), -1
        )
        self._table = np.ascontiguousarray(self._turned.T)
        scales = 1 / hierarchy.widths[cells] if is_gradient else np.ones((len(cells), 1))
        arrays = (hierarchy.runs[cells], slots[cells], scales)
        parts = _parts(len(cells), self._table.size // 4)
        self._jobs = [tuple(array[part] for array in arrays) for part in parts]
        self._kinds = (len(axes),) * is_gradient

    def __call__(self, vectors: Floats) -> Floats:
        """Return the field (k, c) or its gradient (k, c, d)."""
        out = np.empty((self.shape[0], vectors.shape[1], *self._kinds))
        run_each(loops.read_cells, self._jobs, self._table, self._splines.on_grids(vectors), out.ravel())
        return out

    def transposed(self, values: Floats, weights: Floats) -> Floats:
        """Return Σ w Nᵀ y or Σ w ∇Nᵀ · P (m, c), given those values and w (k,)."""
        out = np.zeros((self.shape[1], values.shape[1]))
        flat = np.ascontiguousarray(values, dtype=float).ravel()
        self._splines.add_from_grids(out, loops.spread_cells, self._jobs, self._turned, flat, weights)
        return out

    def add_transposed(self, vectors: Floats, out: Floats) -> None:
        out += self.transposed(vectors, self._ones)

    @cached_property
    def _ones(self) -> Floats:
        return np.ones(self.shape[0])

    @property
    def matrix(self) -> sparse.csr_array:
        return self.rows(np.arange(self.shape[0])).matrix

    def rows(self, chosen: Ints, axis: int | None = None) -> AtPoints:
        cells, points = np.divmod(self._chosen[chosen], len(self._local))
        return AtPoints(self._splines, cells, self._local[points], axis)

    def unsigned(self) -> "InCells":
        return InCells(self._splines.unsigned, self._local, self._chosen)
