"""The components of a symmetric tensor, and monomials in them."""

import itertools
from collections import Counter

import numpy as np

from _groundwork.arrays import Floats, Ints

Powers = tuple[int, ...]
"""A monomial, as the numbers of its factors in rising order: (0, 0, 2) is e₀² e₂."""


def voigt_pairs(dimension: int) -> Ints:
    """Return the indices (v, 2) of a symmetric tensor's components: xx, yy, zz, yz, xz, xy."""
    shears = {1: [], 2: [(0, 1)], 3: [(1, 2), (0, 2), (0, 1)]}[dimension]
    return np.array([*((k, k) for k in range(dimension)), *shears])


def symmetric_basis(dimension: int) -> Floats:
    """Return orthonormal symmetric tensors (v, d, d). A strain's parts e along them have ‖e‖² = E : E."""
    basis = np.zeros((len(voigt_pairs(dimension)), dimension, dimension))
    for tensor, (i, j) in zip(basis, voigt_pairs(dimension), strict=True):
        tensor[i, j] = tensor[j, i] = 1.0 if i == j else 0.5**0.5
    return basis


def monomials(variables: int, degrees: range) -> list[Powers]:
    return [each for n in degrees for each in itertools.combinations_with_replacement(range(variables), n)]


def values_of(terms: list[Powers], points: Floats) -> Floats:
    """Return each monomial (q, terms) at the points (q, v)."""
    known: dict[Powers, Floats] = {(): np.ones(len(points))}

    def value(term: Powers) -> Floats:
        if term not in known:
            known[term] = value(term[:-1]) * points[:, term[-1]]
        return known[term]

    return np.array([value(term) for term in terms]).T


def derivative(term: Powers, variable: int) -> tuple[int, Powers]:
    """Return the factor and the monomial of ∂term/∂e."""
    count = Counter(term)[variable]
    rest = list(term)
    if count:
        rest.remove(variable)
    return count, tuple(rest)


def mirrors(dimension: int) -> Floats:
    """Return the signs (k, v) that the strain's components take in the mirrors of the axes."""
    return np.array([[[1]], [[1, 1, -1]], [[1, 1, 1, 1, -1, -1], [1, 1, 1, -1, 1, -1]]][dimension - 1])
