"""Refusing parameters by name."""

import reprlib
from collections.abc import Iterable
from numbers import Integral
from typing import Any, Literal

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError, suggestion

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


def choice(value: Any, name: str, known: Iterable[str]) -> str:
    """Return a word from a list, in lower case."""
    word, words = str(value).lower(), list(known)
    if word not in words:
        raise InputError(f"Unknown {name} '{value}'. {suggestion(word, words)}")
    return word
