"""The compiled products with cubic B-splines.

`grid` (c, g) has each component's coefficients at the grids' points, and `runs` tell where a cell's rows of
four begin. Two such rows fill the lanes.
"""

from functools import partial
from typing import Any

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.jit import compiled, inlined
from _groundwork.lanes import WIDTH, load, load_halves, spread, store, store_halves, total

BATCH = 32
"""Cells in one matrix product: few enough for the fastest cache, and for BLAS to keep to one thread."""

_in_order = partial(compiled, fastmath={"contract"})


def lane_polynomials(polynomials: list[Floats]) -> Floats:
    """Return the factors (4, 4, 8) of tᵖ that the loops take, given each axis's (4, 4).

    They are for the last axis in both halves, for the first two and the last two functions of the axis
    before it, and for the first of three axes.
    """
    *_, first, middle, last = [polynomials[0], *polynomials]
    rows = [np.tile(last, 2), *np.split(np.repeat(middle, 4, axis=1), 2, axis=1), np.tile(first, 2)]
    return np.array(rows)


@inlined
def _cubic(factors: Floats, number: int, t: float) -> Any:
    at = 4 * WIDTH * number
    inner = load(factors, at + 3 * WIDTH) * t + load(factors, at + 2 * WIDTH)
    return (inner * t + load(factors, at + WIDTH)) * t + load(factors, at)


@inlined
def _weights(factors: Floats, local: Floats, n: int, layers: Floats) -> Any:
    """Return the functions in a layer's first two rows and in its last two. Note the layers' own factors."""
    d = local.shape[1]
    along = _cubic(factors, 0, local[n, d - 1])
    store(layers, 0, _cubic(factors, 3, local[n, 0]) if d == 3 else spread(1.0))
    return along * _cubic(factors, 1, local[n, d - 2]), along * _cubic(factors, 2, local[n, d - 2])


@inlined
def _read_points(
    cells: Ints, local: Floats, out: Floats, runs: Ints, factors: Floats, grid: Floats, depth: int
) -> None:
    layers = np.empty(WIDTH)
    for n in range(len(cells)):
        near, far = _weights(factors, local, n, layers)
        cell = np.uintp(cells[n])
        for a in range(len(grid)):
            at, first, second = a * grid.shape[1], spread(0.0), spread(0.0)
            for k in range(depth):
                first += layers[k] * load_halves(grid, at + runs[cell, 4 * k], at + runs[cell, 4 * k + 1])
                second += layers[k] * load_halves(
                    grid, at + runs[cell, 4 * k + 2], at + runs[cell, 4 * k + 3]
                )
            out[n, a] = total(first * near + second * far)


@_in_order
def read_points(cells: Ints, local: Floats, out: Floats, runs: Ints, factors: Floats, grid: Floats) -> None:
    """Fill `out` (n, c) with the field at the coordinates `local` (n, d) in the `cells` (n,)."""
    if local.shape[1] == 3:  # a constant count unrolls
        _read_points(cells, local, out, runs, factors, grid, 4)
    else:
        _read_points(cells, local, out, runs, factors, grid, 1)


@inlined
def _add_rows(grid: Floats, one: int, other: int, lanes: Any) -> None:
    store_halves(grid, one, other, load_halves(grid, one, other) + lanes)


@inlined
def _spread_points(
    cells: Ints, local: Floats, values: Floats, grid: Floats, runs: Ints, factors: Floats, depth: int
) -> None:
    layers = np.empty(WIDTH)
    for n in range(len(cells)):
        near, far = _weights(factors, local, n, layers)
        cell = np.uintp(cells[n])
        for a in range(len(grid)):
            at, first, second = a * grid.shape[1], near * values[n, a], far * values[n, a]
            for k in range(depth):
                _add_rows(grid, at + runs[cell, 4 * k], at + runs[cell, 4 * k + 1], layers[k] * first)
                _add_rows(grid, at + runs[cell, 4 * k + 2], at + runs[cell, 4 * k + 3], layers[k] * second)


@_in_order
def spread_points(
    cells: Ints, local: Floats, values: Floats, grid: Floats, runs: Ints, factors: Floats
) -> None:
    """The transpose of `read_points`, added to `grid`."""
    if local.shape[1] == 3:
        _spread_points(cells, local, values, grid, runs, factors, 4)
    else:
        _spread_points(cells, local, values, grid, runs, factors, 1)


@_in_order
def read_cells(runs: Ints, slots: Ints, scales: Floats, table: Floats, grid: Floats, out: Floats) -> None:
    """Fill `out` (k, c, j) with j quantities at each of the cells' points.

    table: (4^d, points × j). slots: (cells, points), each point's row in `out`, or −1. scales: (cells, j).
    """
    c, kinds, width = len(grid), scales.shape[1], len(table)
    own, found = np.zeros((BATCH * c, width)), np.empty((BATCH * c, table.shape[1]))
    flat = out.reshape(out.size)
    for first in range(0, len(runs), BATCH):
        count = min(BATCH, len(runs) - first)
        for n in range(count):
            rows = runs[first + n]
            for a in range(c):
                at = a * grid.shape[1]
                for r in range(0, len(rows), 2):
                    store(own, (n * c + a) * width + 4 * r, load_halves(grid, at + rows[r], at + rows[r + 1]))
        np.dot(own, table, found)
        for n in range(count):
            scale = scales[first + n]
            for point, slot in enumerate(slots[first + n]):
                for a in range(3):
                    for j in range(3):
                        if slot >= 0 and a < c and j < kinds:
                            value = scale[j] * found[np.uintp(n * c + a), np.uintp(point * kinds + j)]
                            flat[np.uintp((slot * c + a) * kinds + j)] = value


@_in_order
def spread_cells(
    runs: Ints, slots: Ints, scales: Floats, grid: Floats, table: Floats, values: Floats, weights: Floats
) -> None:
    """The transpose of `read_cells` on `values` times `weights` (k,), added to `grid`. `table` is turned."""
    c, kinds, width = len(grid), scales.shape[1], table.shape[1]
    given, own = np.zeros((BATCH * c, len(table))), np.empty((BATCH * c, width))
    flat = values.reshape(values.size)
    for first in range(0, len(runs), BATCH):
        count = min(BATCH, len(runs) - first)
        for n in range(count):
            scale = scales[first + n]
            for point, slot in enumerate(slots[first + n]):
                row = np.uintp(max(slot, 0))
                weight = weights[row] if slot >= 0 else 0.0
                for a in range(3):
                    for j in range(3):
                        if a < c and j < kinds:
                            value = (
                                weight * scale[j] * flat[row * np.uintp(c * kinds) + np.uintp(a * kinds + j)]
                            )
                            given[np.uintp(n * c + a), np.uintp(point * kinds + j)] = value
        np.dot(given, table, own)
        for n in range(count):
            rows = runs[first + n]
            for a in range(c):
                at = a * grid.shape[1]
                for r in range(0, len(rows), 2):
                    _add_rows(grid, at + rows[r], at + rows[r + 1], load(own, (n * c + a) * width + 4 * r))
