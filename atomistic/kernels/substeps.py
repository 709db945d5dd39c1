"""The moves that integrators are made of, in place on bare arrays of the shape (n, 1 | 2 | 3)."""

from functools import partial

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.jit import compiled, inlined

# With no liberties in the arithmetic, a row gets the same bits wherever it falls in a vectorised loop.
_exact = partial(compiled, fastmath=False)


@inlined
def _kick(velocities: Floats, forces: Floats, inverse_inertia: Floats, dt: float, d: int) -> None:
    v, f = velocities.flat, forces.flat
    for i in range(len(inverse_inertia)):
        for axis in range(d):
            v[np.uintp(d * i + axis)] += dt * inverse_inertia[i] * f[np.uintp(d * i + axis)]


@_exact
def kick(velocities: Floats, forces: Floats, inverse_inertia: Floats, dt: float) -> None:
    """v += dt f / m, with `inverse_inertia` 1 / m of the shape (n,)."""
    count, dimension = velocities.shape
    if forces.shape != velocities.shape or len(inverse_inertia) != count or dimension > 3:
        raise ValueError("kick needs arrays of the shapes (n, d), (n, d) and (n,), with d at most 3")
    if dimension == 3:  # a constant dimension lets the loop be vectorised
        _kick(velocities, forces, inverse_inertia, dt, 3)
    elif dimension == 2:
        _kick(velocities, forces, inverse_inertia, dt, 2)
    else:
        _kick(velocities, forces, inverse_inertia, dt, 1)


@inlined
def _relax(velocities: Floats, noise: Floats, decay: float, spread: Floats, d: int) -> None:
    v, xi = velocities.flat, noise.flat
    for i in range(len(velocities)):
        for axis in range(d):
            at = np.uintp(d * i + axis)
            v[at] = decay * v[at] + spread[i] * xi[at]


@_exact
def relax(velocities: Floats, noise: Floats, decay: float, spread: Floats) -> None:
    """v ← c v + s ξ, the exact Ornstein-Uhlenbeck step, with `decay` c and `spread` s (n,)."""
    if velocities.shape[1] == 3:
        _relax(velocities, noise, decay, spread, 3)
    elif velocities.shape[1] == 2:
        _relax(velocities, noise, decay, spread, 2)
    else:
        _relax(velocities, noise, decay, spread, 1)


@_exact
def drift(positions: Floats, velocities: Floats, dt: float) -> None:
    """x += dt v."""
    if positions.shape != velocities.shape:
        raise ValueError("drift needs two arrays of one shape")
    x, v = positions.flat, velocities.flat
    for k in range(positions.size):
        x[k] += dt * v[k]


@_exact
def add_rows(out: Floats, rows: Ints, values: Floats) -> None:
    """out[rows] += values (k, d), without NumPy's copies."""
    for k in range(len(rows)):
        for axis in range(out.shape[1]):
            out[rows[k], axis] += values[k, axis]


@inlined
def _affine(points: Floats, matrix: Floats, offset: Floats, out: Floats, d: int) -> None:
    for i in range(len(points)):
        x = points[i, 0]
        y = points[i, 1] if d > 1 else 0.0
        z = points[i, 2] if d > 2 else 0.0
        for axis in range(d):
            value = x * matrix[0, axis] + offset[axis]
            if d > 1:
                value += y * matrix[1, axis]
            if d > 2:
                value += z * matrix[2, axis]
            out[i, axis] = value


@_exact
def affine(points: Floats, matrix: Floats, offset: Floats, out: Floats) -> None:
    """out = points @ matrix + offset, for a matrix (d, d). `out` may be `points`."""
    if points.shape[1] == 3:
        _affine(points, matrix, offset, out, 3)
    elif points.shape[1] == 2:
        _affine(points, matrix, offset, out, 2)
    else:
        _affine(points, matrix, offset, out, 1)
