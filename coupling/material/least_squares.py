"""Fitting a stress by a polynomial and ridges, with as few of them as will do."""

import itertools
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Floats
from coupling.material.polynomials import Powers, derivative, mirrors, monomials, values_of

_MOST_TERMS = 820  # of the polynomial
_PIECES = 80  # of a ridge
_SMOOTHING = 1e-3  # of a ridge, which settles the pieces that few samples reach


class Ridge(NamedTuple):
    """Σ_b g(n_b · e), with n_b · e the stretch of each bond of a shell. g′ joins the `slopes` on [−1, 1]."""

    directions: Floats
    slopes: Floats


class _Block(NamedTuple):
    """Some unknowns: their columns (q v, k), the penalty (k, k) on them, and the monomials or the shell."""

    columns: Floats
    penalty: Floats
    meaning: list[Powers] | Floats


class LeastSquares:
    """Fits ∂p/∂e = `excess` (q, v) at the `points` (q, v), with each point's error over its `scale` (q,)."""

    _KNOTS = np.delete(
        np.arange(_PIECES + 1), _PIECES // 2 + np.arange(-1, 2)
    )  # a ridge leaves the moduli alone

    def __init__(self, points: Floats, excess: Floats, scale: Floats) -> None:
        self._points = points
        self._scale = scale
        self.wanted = excess / scale[:, None]
        self._blocks: list[_Block] = []

    def add_degree(self, degree: int, has_mirrors: bool) -> None:
        self._blocks.append(self._degree(degree, has_mirrors))

    def grow(self, has_mirrors: bool, shells: list[Floats], good: float) -> None:
        """Add the next degree or a ridge, whichever helps most, until the fit is good or none helps."""
        degrees = (self._degree(degree, has_mirrors) for degree in itertools.count(3))
        self._blocks = [next(degrees), next(degrees)]
        higher = next(degrees)
        ridges = list(map(self._ridge, shells))
        while self.misfit() > good:
            terms = sum(
                len(each.meaning) for each in (*self._blocks, higher) if isinstance(each.meaning, list)
            )
            candidates = ridges + [higher] * (terms <= _MOST_TERMS and len(higher.meaning[0]) <= 10)
            errors = [np.linalg.norm(self._solve([*self._blocks, each])[1]) for each in candidates]
            if min(errors, default=np.inf) > 0.93 * np.linalg.norm(self._solve(self._blocks)[1]):
                return
            best = int(np.argmin(errors))
            self._blocks.append(ridges.pop(best) if best < len(ridges) else higher)
            if self._blocks[-1] is higher:
                higher = next(degrees)

    def misfit(self) -> float:
        return float(np.linalg.norm(self._solve(self._blocks)[1], axis=1).max())

    def solution(self, size: float) -> tuple[dict[Powers, float], list[Ridge]]:
        """Return the energy's polynomial and its ridges, for strains of `size` times e."""
        values = size * self._solve(self._blocks)[0]
        polynomial: dict[Powers, float] = {}
        ridges = []
        cuts = np.cumsum([len(block.penalty) for block in self._blocks])[:-1]
        for block, own in zip(self._blocks, np.split(values, cuts), strict=True):
            if isinstance(block.meaning, list):
                polynomial |= dict(zip(block.meaning, own.tolist(), strict=True))
            else:
                ridges.append(Ridge(block.meaning, np.eye(_PIECES + 1)[:, self._KNOTS] @ own))
        return polynomial, ridges

    def _degree(self, degree: int, has_mirrors: bool) -> _Block:
        count, v = self._points.shape
        signs = mirrors({1: 1, 3: 2, 6: 3}[v])
        terms = monomials(v, range(degree, degree + 1))
        terms = [term for term in terms if not has_mirrors or (signs[:, list(term)].prod(axis=1) > 0).all()]
        columns = np.empty((count, v, len(terms)))
        for i in range(v):
            factors, rests = zip(*(derivative(term, i) for term in terms), strict=True)
            columns[:, i] = np.array(factors) * values_of(list(rests), self._points) / self._scale[:, None]
        return _Block(columns.reshape(count * v, -1), np.zeros((len(terms),) * 2), terms)

    def _ridge(self, directions: Floats) -> _Block:
        along = (self._points @ directions.T + 1) * _PIECES / 2
        hats = np.maximum(1 - np.abs(along[:, :, None] - self._KNOTS), 0)
        columns = (directions.T @ hats / self._scale[:, None, None]).reshape(self.wanted.size, -1)
        bends = np.diff(np.eye(_PIECES + 1), 2, axis=0)[:, self._KNOTS]
        return _Block(
            columns, _SMOOTHING * np.median(np.sum(columns**2, axis=0)) * bends.T @ bends, directions
        )

    def _solve(self, blocks: list[_Block]) -> tuple[Floats, Floats]:
        """Return the unknowns, and the relative errors (q, v) that they leave."""
        from scipy.linalg import block_diag

        design = np.hstack([block.columns for block in blocks])
        normal = design.T @ design + block_diag(*(block.penalty for block in blocks))
        normal[np.diag_indices(len(normal))] *= 1 + 1e-9
        values = np.linalg.solve(normal, design.T @ self.wanted.ravel())
        return values, self.wanted - (design @ values).reshape(self.wanted.shape)
