"""Miller's notation for a crystal's directions and planes."""

import re
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError

_NOTATION = re.compile(
    r"(?:(?P<over>[-+]?(?:\d*\.?\d+|a))\s*(?:/\s*(?P<under>[1-9]\d*))?\s*)?(?P<open>[\[(])(?P<body>.*)(?P<close>[])])"
)
_ADDS_UP = 0.02  # of the largest index, since thirds are typed with few digits


class Indices(NamedTuple):
    """Those of a direction, or of a plane. `shown` is how they were given."""

    values: Floats
    is_plane: bool
    is_text: bool
    shown: str


def indices_of(given: Any, name: str) -> Indices:
    """Read numbers, or text such as "[1-10]", "1/3[11-20]", "[10 -1 0]" or "(111)".

    >>> indices_of("1/2[1-10]", "burgers").values.tolist()
    [0.5, -0.5, 0.0]
    """
    if not isinstance(given, str):
        try:
            values = np.array(given, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            values = np.array([np.nan])
        if values.ndim != 1 or not np.isfinite(values).all():
            raise InputError(
                f'{name}: {given!r} is no direction. Give finite numbers, or text such as "[1-10]".'
            )
        return Indices(_with_thirds(values), False, False, shown(values))
    text = re.sub("(\\d)[\u0304\u0305]", r"-\1", given.strip().replace("−", "-").replace("–", "-"))
    found = _NOTATION.fullmatch(text)
    body = found["body"].strip() if found else ""
    words = re.split(r"[\s,]+", body) if re.search(r"[\s,]", body) else re.findall(r"-?\d|.", body)
    try:
        if not (found and words and found["open"] + found["close"] in ("[]", "()")):
            raise ValueError
        values = np.array([float(Fraction(word)) for word in words])
    except (ValueError, ZeroDivisionError):
        family = " It names a whole family: choose one of its members." if re.search("[<{]", text) else ""
        raise InputError(
            f'{name}: {given!r} is not in Miller\'s notation.{family} Write a direction as "[1-10]" or '
            '"1/2[1-10]", and a plane as "(111)", with blanks between indices of two digits.'
        ) from None
    factor = (1.0 if found["over"] in (None, "a") else float(found["over"])) / int(found["under"] or 1)
    return Indices(factor * _with_thirds(values), found["open"] == "(", True, given)


def vector_of(indices: Indices, edges: Floats, name: str) -> Floats:
    """Return a direction's vector (d,), or a plane's normal, in a cell with these `edges` (d, d) as rows."""
    values, d = indices.values, len(edges)
    if len(values) == 4 and d == 3 and is_hexagonal(edges):
        u, v, t, w = values
        if abs(u + v + t) > _ADDS_UP * np.abs(values).max():
            raise InputError(f"{name}: the first three of the indices {indices.shown} must add up to 0.")
        values = np.array([u, v, w] if indices.is_plane else [u - t, v - t, w])
    if len(values) != d:
        counts = "3 or 4" if d == 3 and is_hexagonal(edges) else d
        raise InputError(
            f"{name}: {indices.shown} has {len(values)} indices, and this crystal's need {counts} numbers."
        )
    return values @ (np.linalg.inv(edges).T if indices.is_plane else edges)


def is_hexagonal(edges: Floats) -> bool:
    """Whether the first two edges are equally long, and 120° apart."""
    metric = edges @ edges.T / (edges[0] @ edges[0])
    return len(edges) > 1 and np.allclose(metric[:2, :2], [[1, -0.5], [-0.5, 1]], rtol=0, atol=5e-3)


def written(vector: Floats, edges: Floats, is_direction: bool) -> str:
    """Return a vector (d,) in Miller's notation. Of a direction, the length is left out."""
    forms = [(vector @ np.linalg.inv(edges), "[]")] + [(edges @ vector, "()")] * is_direction
    for values, brackets in forms:
        if len(edges) == 3 and is_hexagonal(edges):
            u, v, w = values
            values = (
                np.array([u, v, -u - v, w] if brackets == "()" else [2 * u - v, 2 * v - u, -u - v, 3 * w]) / 3
            )
        multiples = np.outer(np.arange(1, 25), values / np.abs(values).max())
        is_whole = np.abs(multiples - np.rint(multiples)).max(axis=1) < 1e-3
        if is_whole.any():
            whole = np.rint(multiples[is_whole.argmax()]).astype(int)
            factor = Fraction(np.abs(values).max() / np.abs(whole).max()).limit_denominator(100)
            text = " ".join(map(str, whole)).join(brackets)
            return text if is_direction or factor == 1 else f"{factor}{text}"
    return shown((forms[0][0] / np.abs(forms[0][0]).max()).round(4))


def shown(values: Floats) -> str:
    return "[" + ", ".join(f"{index + 0.0:g}" for index in values) + "]"


def _with_thirds(values: Floats) -> Floats:
    """Return the numbers with those that are thirds or sixths, cut or rounded, made exact."""
    exact = np.rint(6 * values) / 6
    scales = 10.0 ** np.arange(2, 9)[:, None]
    typed = np.vstack([np.rint(exact * scales) / scales, np.trunc(exact * scales) / scales])
    return np.where((np.abs(typed - values) < 1e-12).any(axis=0), exact, values)
