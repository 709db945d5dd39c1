"""Polynomials and splines in the Green strain E = (FᵀF − I) / 2, evaluated at many points at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.lanes import WIDTH, columns, floor, index, load, spread, store, where
from _groundwork.threads import run_parts, split
from atomistic.kernels.compiling import as_rows, formula, loop
from coupling.material.polynomials import Powers, voigt_pairs


class Curve(NamedTuple):
    """A spline of x = n · e for each of the `directions` n (b, v), added to the polynomials by its `shares`
    (b, p).

    `pieces` (k, ≤ 4) are the coefficients of k equal pieces from x = −1 to 1. The outer ones go on for ever.
    """

    directions: Floats
    pieces: Floats
    shares: Floats


class StrainFunction:
    """y = mixing · p(e), with e = `components` : E, for polynomials p given as {monomial: coefficient}.

    components: (v, d, d). mixing: (d, k, polynomials), which makes k vectors; or (1, 1, 1), for one number.
    """

    def __init__(
        self,
        polynomials: list[dict[Powers, float]],
        components: Floats,
        mixing: Floats,
        curves: Sequence[Curve] = (),
    ) -> None:
        v, d, _ = components.shape
        needed = {term[:n] for each in polynomials for term in each for n in range(len(term) + 1)}
        terms = sorted(needed | {()}, key=lambda term: (len(term), term))
        number = {term: k for k, term in enumerate(terms)}
        pairs = voigt_pairs(d)
        self._shape = mixing.shape[:2]
        self._rows = (d * d, v, len(terms), len(polynomials), d + 1)
        self._strain = (
            pairs,
            np.array(components[:, *pairs.T] * np.where(pairs[:, 0] == pairs[:, 1], 0.5, 1), order="C"),
        )
        self._polynomials = (
            np.array([(number[term[:-1]], term[-1]) for term in terms[1:]], dtype=np.int64).reshape(-1, 2),
            np.cumsum([0, *map(len, polynomials)]),
            np.array([number[term] for each in polynomials for term in each], dtype=np.int64),
            np.array([value for each in polynomials for value in each.values()], dtype=float),
        )
        counts = [len(curve.pieces) for curve in curves]
        places = np.column_stack([np.cumsum([0, *counts])[:-1], counts])
        padded = [np.pad(curve.pieces, ((0, 0), (0, 4 - curve.pieces.shape[1]))) for curve in curves]
        self._curves = (
            np.vstack([np.empty((0, v)), *(curve.directions for curve in curves)]),
            np.repeat(places, [len(curve.directions) for curve in curves], axis=0).astype(float),
            as_rows(np.vstack([np.zeros((0, 4)), *padded])),
            np.vstack([np.empty((0, len(polynomials))), *(curve.shares for curve in curves)]),
        )
        self._mixing = np.array(mixing, dtype=float, order="C")

    def __call__(self, gradients: Floats, carried: bool = True) -> tuple[Floats, Floats]:
        """Return y (q, d, k) and |e|² (q,) at the displacement gradients H (q, d, d). Carried, it is F y."""
        gradients = np.ascontiguousarray(gradients, dtype=float)
        count = len(gradients)
        values = np.empty((count, *self._shape))
        squares = np.empty(count)
        parts = [
            (
                gradients[part],
                values[part],
                squares[part],
                tuple(np.zeros((rows, WIDTH)) for rows in self._rows),
            )
            for part in split(count)
        ]
        run_parts(_evaluate, parts, carried, self._strain, self._polynomials, self._curves, self._mixing)
        return values, squares


# Each row of the scratch arrays holds one quantity at WIDTH points.


@formula
def _find_strain(h: Floats, d: int, pairs: Ints, components: Floats, e: Floats) -> None:
    for w in range(len(pairs)):
        store(e, WIDTH * w, spread(0.0))
    for v in range(len(pairs)):
        i, j = pairs[v, 0], pairs[v, 1]
        twice = load(h, WIDTH * (d * i + j)) + load(h, WIDTH * (d * j + i))
        for a in range(d):
            twice += load(h, WIDTH * (d * a + i)) * load(h, WIDTH * (d * a + j))
        for w in range(len(pairs)):
            store(e, WIDTH * w, load(e, WIDTH * w) + components[w, v] * twice)


@formula
def _sum_polynomials(
    e: Floats, factors: Ints, starts: Ints, terms: Ints, coefficients: Floats, powers: Floats, sums: Floats
) -> None:
    store(powers, 0, spread(1.0))
    for k in range(len(factors)):
        store(powers, WIDTH * (k + 1), load(powers, WIDTH * factors[k, 0]) * load(e, WIDTH * factors[k, 1]))
    for n in range(len(starts) - 1):
        even = odd = spread(0.0)  # two sums, so that one need not wait for the other
        for k in range(starts[n], starts[n + 1] - 1, 2):
            even += coefficients[k] * load(powers, WIDTH * terms[k])
            odd += coefficients[k + 1] * load(powers, WIDTH * terms[k + 1])
        if (starts[n + 1] - starts[n]) % 2:
            even += coefficients[starts[n + 1] - 1] * load(powers, WIDTH * terms[starts[n + 1] - 1])
        store(sums, WIDTH * n, even + odd)


@formula
def _add_curves(
    e: Floats, directions: Floats, places: Floats, pieces: Floats, shares: Floats, sums: Floats
) -> None:
    for b in range(len(directions)):
        x = spread(1.0)
        for w in range(directions.shape[1]):
            x += directions[b, w] * load(e, WIDTH * w)
        x *= 0.5 * places[b, 1]
        piece = floor(where(x > 0.0, where(x < places[b, 1] - 1, x, places[b, 1] - 1), 0.0))
        t = x - piece
        c0, c1, c2, c3 = columns(pieces, index(piece + places[b, 0]))
        value = c0 + t * (c1 + t * (c2 + t * c3))
        for n in range(shares.shape[1]):
            store(sums, WIDTH * n, load(sums, WIDTH * n) + shares[b, n] * value)


@loop(_find_strain, _sum_polynomials, _add_curves)
def _evaluate(
    gradients: Floats,
    out: Floats,
    squares: Floats,
    scratch: tuple,
    carried: bool,
    strain: tuple,
    polynomials: tuple,
    curves: tuple,
    mixing: Floats,
) -> None:
    h, e, powers, sums, y = scratch
    d = gradients.shape[1]
    for first in range(0, len(gradients), WIDTH):
        size = min(WIDTH, len(gradients) - first)
        for p in range(size):
            for a in range(d):
                for j in range(d):
                    h[d * a + j, p] = gradients[first + p, a, j]
        _find_strain(h, d, strain[0], strain[1], e)
        _sum_polynomials(e, polynomials[0], polynomials[1], polynomials[2], polynomials[3], powers, sums)
        _add_curves(e, curves[0], curves[1], curves[2], curves[3], sums)

        square = spread(0.0)
        for w in range(len(e)):
            square += load(e, WIDTH * w) * load(e, WIDTH * w)
        store(y, WIDTH * d, square)
        for p in range(size):
            squares[first + p] = y[d, p]

        for k in range(mixing.shape[1]):
            for a in range(len(mixing)):
                mixed = spread(0.0)
                for n in range(len(sums)):
                    mixed += mixing[a, k, n] * load(sums, WIDTH * n)
                store(y, WIDTH * a, mixed)
            for a in range(len(mixing)):
                moved = load(y, WIDTH * a)
                for j in range(d if carried else 0):
                    moved += load(h, WIDTH * (d * a + j)) * load(y, WIDTH * j)
                store(y, WIDTH * d, moved)
                for p in range(size):
                    out[first + p, a, k] = y[d, p]
