"""Which of a crystal's directions lie along the body's axes."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError, warn
from atomistic.structure.miller import Indices, indices_of, shown, vector_of, written

Orientation = Sequence[Sequence[float] | str]
"""For each axis a direction, a plane that it is normal to, or "auto"."""

_SQUARE = 1e-4  # radians by which typed directions may miss a right angle


def rotation_of(orient: Any, edges: Floats, is_cartesian: bool = False) -> Floats:
    """Return the unit vectors (d, d), as rows, of the axes in `orient`, for a conventional cell with `edges`.

    Plain numbers are Cartesian components instead if `is_cartesian`, or if only then are the axes orthogonal.
    """
    d = len(edges)
    rows = read_axes(orient, d)
    try:
        return _axes(rows, edges, is_cartesian)
    except InputError as error:
        try:
            axes = _axes(rows, edges, is_cartesian=True)
        except InputError:
            raise error from None
    if not np.allclose(axes, np.eye(d)):
        warn(
            "orient: as indices of the conventional cell these axes are not orthogonal, so they are taken as "
            f"Cartesian components: {', '.join(written(axis, edges, True) for axis in axes)}. Write those "
            "instead."
        )
    return axes


def read_axes(orient: Any, dimension: int) -> list[Indices | None]:
    """Return each axis's indices, or None for one that is "auto"."""
    if isinstance(orient, str) or not isinstance(orient, Sequence | np.ndarray) or len(orient) != dimension:
        raise InputError(
            f"orient: needs {dimension} directions, those along {', '.join('xyz'[:dimension])}, each of "
            f"{dimension} numbers or in Miller's notation."
        )
    rows = [None if isinstance(row, str) and row == "auto" else indices_of(row, "orient") for row in orient]
    if sum(row is None for row in rows) > min(1, dimension - 1):
        raise InputError('orient: only one axis can be "auto", since it follows from the others. Give those.')
    return rows


def _axes(rows: list[Indices | None], edges: Floats, is_cartesian: bool) -> Floats:
    d = len(edges)
    units = np.zeros((d, d))
    given = {axis: row for axis, row in enumerate(rows) if row is not None}
    for axis, row in given.items():
        is_plain = is_cartesian and not row.is_text and len(row.values) == d
        vector = row.values if is_plain else vector_of(row, edges, "orient")
        if not vector.any():
            raise InputError("orient: each direction must be finite and other than zero.")
        units[axis] = vector / np.linalg.norm(vector)
    for i, j in itertools.combinations(given, 2):
        if abs(cosine := units[i] @ units[j]) > _SQUARE:
            raise InputError(
                f"orient: the axes are not orthogonal. {given[i].shown} along {'xyz'[i]} and "
                f"{given[j].shown} along {'xyz'[j]} meet at "
                f"{np.degrees(np.arccos(np.clip(cosine, -1, 1))):.5g} degrees. Choose directions at right "
                'angles, give a plane such as "(111)" for its normal, or leave one axis "auto".'
            )
    for axis in set(range(d)) - set(given):
        units[axis] = np.linalg.svd(units)[2][-1]
        units[axis] *= np.sign(np.linalg.det(units))
    if np.linalg.det(units) < 0:
        raise InputError(
            f"orient: the axes are not right-handed. Reverse one of them: {shown(-given[d - 1].values)} "
            f"along {'xyz'[d - 1]} would do."
        )
    return nearest_rotation(units)


def nearest_rotation(matrix: Floats) -> Floats:
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left @ right, dtype=float)
