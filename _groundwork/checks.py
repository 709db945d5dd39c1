"""Refusing bad arguments by name."""

import reprlib
from collections.abc import Collection, Iterable
from numbers import Integral
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from _groundwork.errors import InputError, place, suggestion

Range = Literal["positive", "positive for some type", "zero or more", "finite"]


def numbers(value: Any, name: str, allowed: Range = "positive") -> Floats:
    """Return one number, or a list of them, as an array of shape () or (n,)."""
    try:
        array = np.asarray(value)
    except ValueError:  # a ragged list
        array = np.empty(0)
    if array.dtype.kind not in "iuf" or array.ndim > 1 or array.size == 0:
        raise InputError(f"{name} must be a number or a list of numbers, not {value!r}.")
    in_range = {
        "positive": array > 0,
        "positive for some type": (array >= 0) & array.any(),
        "zero or more": array >= 0,
        "finite": True,
    }[allowed]
    if not np.all(np.isfinite(array) & in_range):
        wanted = "finite" if allowed == "finite" else f"finite and {allowed.removesuffix(' for some type')}"
        raise InputError(f"{name} must be {wanted}, not {value}.")
    return array.astype(float)


def number(value: Any, name: str, allowed: Range = "positive") -> float:
    """Return a single number."""
    if numbers(value, name, allowed).ndim:
        raise InputError(f"{name} must be one number, not {value!r}.")
    return float(value)


def whole_number(value: Any, name: str, least: int = 0) -> int:
    """Return a count, or a seed."""
    if not isinstance(value, Integral) or not least <= int(value) < 2**63:
        raise InputError(f"{name} must be a whole number from {least} to 2^63 - 1, not {value!r}.")
    return int(value)


def instance(value: Any, kind: type, name: str, example: str) -> None:
    """Refuse what is not of the class `kind`."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be like {example}, not {reprlib.repr(value)}.")


def one_or_more(values: Any, kind: type, name: str, example: str) -> list[Any]:
    """Return one object of the class `kind`, or several, as a list."""
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    for value in listed:
        instance(value, kind, name, example)
    return listed


def positive(name: str, value: ArrayLike) -> Floats:
    """Return `value` as floats, all of them finite and above zero."""
    numbers = np.asarray(value, dtype=float)
    bad = ~(np.isfinite(numbers) & (numbers > 0))
    if bad.any():
        raise InputError(f"{name} is {numbers[bad][0]:g}. It must be a finite number above zero.")
    return numbers


def one_of(name: str, value: str, known: Collection[str]) -> str:
    """Return `value` in lower case, if it is known."""
    word = str(value).lower()
    if word not in known:
        raise InputError(f"Unknown {name} '{value}'. {suggestion(word, known)}")
    return word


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
        if array.shape != (len(points), *shape):
            array = np.broadcast_to(array, (len(points), *shape))
        else:  # read-only like the other, and much sooner made
            array = array.view()
            array.flags.writeable = False
    except ValueError:
        raise InputError(
            f"{name} has shape {array.shape} at {len(points)} points. Give {(len(points), *shape)}."
        ) from None
    if not np.isfinite(array).all():
        bad = np.argwhere(~np.isfinite(array))[0, 0]
        raise InputError(f"{name} is not finite at {place(points[bad])}. Look for a division by zero.")
    return array
