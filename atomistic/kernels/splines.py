"""Cubic splines on even grids. A row holds one piece, a t³ + b t² + c t + d for t from 0 to 1."""

from typing import Any

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.lanes import Lanes, floor, where
from atomistic.kernels.compiling import formula


@formula
def locate(at: Lanes, last: Lanes) -> tuple[Lanes, Lanes]:
    """Return the piece, from 0 to `last`, and t for a position in grid steps. Past the end, t stays 1."""
    piece = floor(where(at < last, at, last))
    piece = where(piece > 0.0, piece, 0.0)
    t = at - piece
    return piece, where(t > 1.0, 1.0, t)


@formula
def cubic(piece: Any, t: Lanes) -> tuple[Lanes, Lanes]:
    """Return the value and the slope in t."""
    a, b, c, d = piece
    inner = a * t + b
    middle = inner * t + c
    return middle * t + d, (a * t + inner) * t + middle


def hermite_pieces(values: Floats) -> Floats:
    """Return the pieces (..., n − 1, 4) through `values` (..., n), with slopes from five-point differences.

    This is the spline that DYNAMO and LAMMPS put through EAM tables.
    """
    slopes = np.gradient(values, axis=-1)
    near, far = values[..., 3:-1] - values[..., 1:-3], values[..., 4:] - values[..., :-4]
    slopes[..., 2:-2] = (8 * near - far) / 12
    rise, before, after = np.diff(values), slopes[..., :-1], slopes[..., 1:]
    return np.stack([before + after - 2 * rise, 3 * rise - 2 * before - after, before, values[..., :-1]], -1)
