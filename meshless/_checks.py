"""Refusing bad numbers by name."""

from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from _groundwork.errors import InputError, place, suggestion


def positive(name: str, value: ArrayLike) -> Floats:
    """Return `value` as floats, all of them finite and above zero."""
    numbers = np.asarray(value, dtype=float)
    bad = ~(np.isfinite(numbers) & (numbers > 0))
    if bad.any():
        raise InputError(f"{name} is {numbers[bad][0]:g}. It must be a finite number above zero.")
    return numbers


def one_of(name: str, value: str, known: Collection[str]) -> str:
    """Return `value` in lower case, if it is known."""
    if value.lower() not in known:
        raise InputError(f"Unknown {name} '{value}'. {suggestion(value, known)}")
    return value.lower()


def as_points(name: str, points: ArrayLike, dimension: int | None = None) -> Floats:
    """Return finite points (n, d). A flat array is taken as points on a line, or else as one point."""
    array = np.array(points, dtype=float, ndmin=1, copy=None)
    if array.ndim == 1:
        array = array[:, None] if dimension in (None, 1) else array[None]
    if array.ndim != 2 or array.shape[1] not in ((dimension,) if dimension else (1, 2, 3)):
        raise InputError(f"The {name} have shape {array.shape}. Give (count, {dimension or '1, 2 or 3'}).")
    if not np.isfinite(array).all():
        bad = array[~np.isfinite(array).all(axis=1)][0]
        raise InputError(f"One of the {name} is at {place(bad)}. Coordinates must be finite.")
    return np.ascontiguousarray(array)


def sampled(name: str, values: ArrayLike, points: Floats, *shape: int) -> Floats:
    """Return what a field gave at `points` as finite numbers (n, *shape)."""
    array = np.asarray(values, dtype=float)
    if shape == (1,) and array.shape == (len(points),):
        array = array[:, None]
    try:
        array = np.broadcast_to(array, (len(points), *shape))
    except ValueError:
        raise InputError(
            f"{name} has shape {array.shape} at {len(points)} points. Give {(len(points), *shape)}."
        ) from None
    if not np.isfinite(array).all():
        bad = np.argwhere(~np.isfinite(array))[0, 0]
        raise InputError(f"{name} is not finite at {place(points[bad])}. Look for a division by zero.")
    return array
