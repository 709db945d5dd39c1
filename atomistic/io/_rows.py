"""Columns of numbers as lines of text, exact and with no Python call for each number.

Each column becomes a matrix of bytes, a row a line, whose zero bytes are padding, dropped at the end.
"""

from collections.abc import Sequence
from functools import cache
from typing import TextIO

import numpy as np

from _groundwork.arrays import Floats, Ints

_CHUNK = 8192  # lines at a time, so that the work stays in the cache
_EXPONENTS = 280  # beyond ±this, the products below would leave the range of a double
_WIDTH = 24  # of -1.2345678901234567e-123


def write_rows(stream: TextIO, columns: Sequence[np.ndarray]) -> None:
    """Write arrays (n,) or (n, k) of floats, integers, flags or words side by side."""
    flat = [part for column in columns for part in (column.T if column.ndim == 2 else [column])]
    for start in range(0, len(flat[0]), _CHUNK):
        cells = [_cells(column[start : start + _CHUNK]) for column in flat]
        ends = np.cumsum([cell.shape[1] + 1 for cell in cells])
        text = np.full((len(cells[0]), ends[-1]), ord(" "), np.uint8)
        for cell, end in zip(cells, ends, strict=True):
            text[:, end - 1 - cell.shape[1] : end - 1] = cell
        text[:, -1] = ord("\n")
        stream.write(text.tobytes().translate(None, b"\0").decode())


def _cells(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "b":
        values = np.where(values, "T", "F")
    if (values == values[0]).all():
        return np.repeat(_spelled([values[0]]), len(values), axis=0)
    if values.dtype.kind == "f":
        return _scientific(values.astype(float))
    if values.dtype.kind in "iu":
        return _integers(values.astype(np.int64))
    words, index = np.unique(values, return_inverse=True)
    return _spelled(words.tolist())[index]


def _spelled(values: list, width: int | str = "") -> np.ndarray:
    return (
        np.array([str(value).encode() for value in values], f"S{width}")
        .view(np.uint8)
        .reshape(len(values), -1)
    )


def _integers(values: Ints) -> np.ndarray:
    size = np.abs(values)
    count = len(str(size.max()))
    text = np.zeros((len(values), count + 1), np.uint8)
    text[:, 0] = (values < 0) * ord("-")
    text[:, 1:] = _digits(size, count)
    text[:, 1:-1] *= size[:, None] >= 10 ** np.arange(count - 1, 0, -1)  # no leading zeros
    return text


def _digits(values: Ints, count: int) -> np.ndarray:
    """Return the last `count` decimal digits (n, count) of each value, found four at a time."""
    groups = np.empty((len(values), -(-count // 4)), np.uint32)
    for group in reversed(range(groups.shape[1])):
        higher = values // 10_000
        groups[:, group] = _four_digits()[values - 10_000 * higher]
        values = higher
    return groups.view(np.uint8)[:, -count:]


@cache
def _four_digits() -> np.ndarray:
    digits = np.arange(10_000)[:, None] // np.array([1000, 100, 10, 1]) % 10 + ord("0")
    return digits.astype(np.uint8).view(np.uint32).ravel()


def _scientific(values: Floats) -> np.ndarray:
    """Return each value with 17 significant digits, which read back as the same double."""
    size = np.abs(values)
    ordinary = (size > 10.0**-_EXPONENTS) & (size < 10.0**_EXPONENTS)
    size = np.where(ordinary, size, 1.0)
    exponent = np.floor(np.log10(size)).astype(np.int64)
    mantissa = _rounded_product(size, *_powers_of_ten()[:, exponent + _EXPONENTS])
    ordinary &= (mantissa >= 10**16) & (mantissa < 10**17)
    digits = _digits(mantissa, 17)
    text = np.empty((len(values), _WIDTH), np.uint8)
    text[:, 0] = (values < 0) * ord("-")
    text[:, 1], text[:, 2], text[:, 3:19], text[:, 19] = digits[:, 0], ord("."), digits[:, 1:], ord("e")
    text[:, 20] = np.where(exponent < 0, ord("-"), ord("+"))
    text[:, 21:] = _digits(np.abs(exponent), 3)
    text[:, 21] *= np.abs(exponent) >= 100
    text[values == 0] = _spelled([0.0], _WIDTH)
    rare = ~ordinary & (values != 0)
    if rare.any():
        text[rare] = _spelled(values[rare].tolist(), _WIDTH)
    return text


@cache
def _powers_of_ten() -> Floats:
    """Return 10^(16 − e) for each exponent e, as the nearest double and what it lacks: (2, exponents)."""
    parts = []
    for exponent in range(-_EXPONENTS, _EXPONENTS + 1):
        top, bottom = 10 ** max(16 - exponent, 0), 10 ** max(exponent - 16, 0)
        near_top, near_bottom = (top / bottom).as_integer_ratio()
        parts.append((top / bottom, (top * near_bottom - near_top * bottom) / (bottom * near_bottom)))
    return np.array(parts).T


def _rounded_product(a: Floats, b: Floats, b_rest: Floats) -> Ints:
    """Return the integer nearest to a·(b + b_rest), which is above 2⁵³, by Dekker's exact product."""
    (a_high, a_low), (b_high, b_low) = _halves(a), _halves(b)
    product = a * b
    lost = (a_high * b_high - product) + a_high * b_low + a_low * b_high + a_low * b_low
    return product.astype(np.int64) + np.rint(lost + a * b_rest).astype(np.int64)


def _halves(value: Floats) -> tuple[Floats, Floats]:
    """Split doubles into two parts of 26 bits, whose products are exact."""
    scaled = value * (2**27 + 1)
    high = scaled - (scaled - value)
    return high, value - high
