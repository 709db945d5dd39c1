"""The translations of a tilted box: nearest images, and the images within a reach."""

from functools import cache, lru_cache
from itertools import product

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.memory import require_memory

SHORTER = 1 - 1e-12
"""An image is nearer than another if its square is below this share: round-off must not make a cycle."""


class Periodicity:
    """The whole combinations of k periodic edges in d dimensions.

    basis: (k, d), the shortest edges that have the same combinations. However far a box leans, these do not.
    duals: (k, d), such that v @ duals.T counts the edges of the basis in v.
    widths: (k,), the distances between opposite faces of the basis's cell.
    """

    def __init__(self, edges: Floats) -> None:
        self.basis = _shortest(edges)
        self.duals = np.linalg.solve(self.basis @ self.basis.T, self.basis)
        self.widths = 1 / np.linalg.norm(self.duals, axis=1)
        self.around = _neighbours(len(edges)) @ self.basis

    @staticmethod
    def of(edges: Floats) -> "Periodicity":
        """Return the periodicity of these edges (k, d), which is worked out only once."""
        return _remembered(edges.tobytes(), edges.shape)

    @property
    def sure_length(self) -> float:
        """A vector shorter than this is its own nearest image."""
        return float(np.linalg.norm(self.basis, axis=1).min(initial=np.inf)) / 2

    def nearest(self, separations: Floats) -> Floats:
        """Return the shortest image of each separation (..., d)."""
        vectors = np.reshape(separations, (-1, self.basis.shape[1]))
        vectors = vectors - np.rint(vectors @ self.duals.T) @ self.basis
        # Rounding finds a near image. No image is nearer once none of those around it is.
        doubtful = np.flatnonzero(_squares(vectors) > self.sure_length**2)
        while len(doubtful):
            before = _squares(vectors[doubtful])
            gains = 2 * vectors[doubtful] @ self.around.T + _squares(self.around)
            is_nearer = before + gains.min(axis=1) < SHORTER * before
            doubtful = doubtful[is_nearer]
            vectors[doubtful] += self.around[gains.argmin(axis=1)[is_nearer]]
        return vectors.reshape(np.shape(separations))

    def within(self, reach: float) -> Floats:
        """Return the translations (m, d) no longer than `reach`, with the zero one among them."""
        shifts = _combinations((reach / self.widths).astype(int).tolist()) @ self.basis
        return shifts[_squares(shifts) <= reach**2]

    def with_images(self, offsets: Floats, reach: float) -> tuple[Ints, Floats]:
        """Return rows and shifts: of the points `offsets` (n, d) in one cell, then of images in its reach."""
        margins = reach / self.widths
        size = 100 * float(np.prod(1 + 2 * margins)) * len(offsets)
        require_memory(size, f"The periodic images within {reach:.6g}", "Shorten the distance.")
        fractions = offsets @ self.duals.T
        images = -np.floor(fractions)
        owners = np.arange(len(offsets))
        for axis, margin in enumerate(margins):
            layers = int(margin) + 1
            steps = np.delete(np.arange(-layers, layers + 1), layers)
            along = fractions[owners, axis] + images[:, axis] + steps[:, None]
            step, copied = np.nonzero((along > -margin) & (along < 1 + margin))
            moved = images[copied]
            moved[:, axis] += steps[step]
            owners = np.concatenate([owners, owners[copied]])
            images = np.concatenate([images, moved])
        return owners, images @ self.basis


@lru_cache(maxsize=16)
def _remembered(edges: bytes, shape: tuple[int, int]) -> Periodicity:
    return Periodicity(np.frombuffer(edges).reshape(shape))


def _squares(vectors: Floats) -> Floats:
    return np.einsum("na,na->n", vectors, vectors)


def _combinations(layers: list[int]) -> Floats:
    """Return all rows of whole numbers from −layers to layers."""
    return np.array(list(product(*(range(-each, each + 1) for each in layers))), dtype=float)


@cache
def _neighbours(count: int) -> Floats:
    return _combinations([1] * count)


def _shortest(edges: Floats) -> Floats:
    """Minkowski's reduction: shorten each edge by whole multiples of the others, until none gains."""
    basis = edges.copy()
    is_reduced = len(basis) < 2
    while not is_reduced:
        is_reduced = True
        for k, edge in enumerate(basis):
            others = np.delete(basis, k, axis=0)
            one_by_one = np.diag(np.rint(others @ edge / _squares(others)))
            candidates = edge - np.concatenate([one_by_one, _neighbours(len(others))]) @ others
            if _squares(candidates).min() < SHORTER * (edge @ edge):
                basis[k] = candidates[_squares(candidates).argmin()]
                is_reduced = False
    return basis
