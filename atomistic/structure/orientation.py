"""Which of a crystal's directions lie along the body's axes."""

import itertools
from typing import Any

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError

_SQUARE = 1e-4  # radians by which typed directions may miss a right angle


def hexagonal_vector(indices: Floats, c_over_a: float, name: str) -> Floats:
    """Return the vector (3,), in units of a, with the Miller-Bravais indices [u v t w]."""
    u, v, t, w = indices
    if abs(u + v + t) > _SQUARE * np.abs(indices).max():
        raise InputError(f"{name}: the first three of the indices {_shown(indices)} must add up to 0.")
    return np.array([u - (v + t) / 2, 3**0.5 / 2 * (v - t), w * c_over_a])


def rotation_of(orient: Any, dimension: int, c_over_a: float | None) -> Floats:
    """Return the unit vectors (d, d), as rows, of the directions in `orient`. A c/a allows four indices."""
    lengths = (dimension, 4) if c_over_a else (dimension,)
    try:
        rows = [np.array(row, dtype=float) for row in orient]
    except (TypeError, ValueError):
        rows = []
    if len(rows) != dimension or not all(row.ndim == 1 and len(row) in lengths for row in rows):
        raise InputError(
            f"orient: needs {dimension} directions, those along {', '.join('xyz'[:dimension])}, each of "
            f"{' or '.join(map(str, lengths))} numbers."
        )
    vectors = np.array(
        [hexagonal_vector(row, c_over_a or 0, "orient") if len(row) == 4 else row for row in rows]
    )
    norms = np.linalg.norm(vectors, axis=1, keepdims=True)
    if not np.all(np.isfinite(norms) & (norms > 0)):
        raise InputError("orient: each direction must be finite and other than zero.")
    units = vectors / norms
    for i, j in itertools.combinations(range(dimension), 2):
        if abs(cosine := units[i] @ units[j]) > _SQUARE:
            raise InputError(
                f"orient: the axes are not orthogonal. {_shown(rows[i])} along {'xyz'[i]} and "
                f"{_shown(rows[j])} along {'xyz'[j]} meet at "
                f"{np.degrees(np.arccos(np.clip(cosine, -1, 1))):.5g} degrees. Choose directions at right "
                "angles."
            )
    if np.linalg.det(units) < 0:
        raise InputError(
            f"orient: the axes are not right-handed. Reverse one of them: {_shown(-rows[-1])} along "
            f"{'xyz'[dimension - 1]} would do."
        )
    return nearest_rotation(units)


def nearest_rotation(matrix: Floats) -> Floats:
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left @ right, dtype=float)


def _shown(indices: Floats) -> str:
    return "[" + ", ".join(f"{index + 0.0:g}" for index in indices) + "]"
