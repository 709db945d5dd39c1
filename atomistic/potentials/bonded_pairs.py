"""The pairs that are one, two or three bonds apart, and so feel a pair potential in part or not at all."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from _groundwork.arrays import Floats, Ints
from atomistic.potentials.sharing import shared_equally
from atomistic.potentials.term import Share
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box


class BondedPairs:
    """The scaled pairs, `rows` (e, 2), which a neighbour list leaves out; `count` of them are summed here.

    The scale applies to the nearest image. In a small box, farther images of the pair count in full.
    """

    def __init__(
        self,
        atoms: Atoms,
        scales: Sequence[float],
        cutoff: float,
        weights: Floats,
        kinds: Ints,
        evaluate: Callable[[Floats, Ints], tuple[Floats, Floats]],
    ) -> None:
        self._box, self._evaluate = atoms.box, evaluate
        self._cutoff, self._atom_weights, self._kinds = cutoff, weights, kinds
        self.rows, self._scale = _scaled_pairs(atoms, scales)
        box = atoms.box
        self._lay(_shifts(box, cutoff) if box and len(self.rows) else np.zeros((1, atoms.dimension)))

    def set_box(self, box: Box) -> None:
        self._box = box
        if len(self.rows) and max(len(shifts := _shifts(box, self._cutoff)), self._images) > 1:
            self._lay(shifts)

    def _lay(self, shifts: Floats) -> None:
        weights, kinds = self._atom_weights, self._kinds
        self._images = len(shifts)
        factors = np.where(shifts.any(axis=1), 1.0, self._scale[:, None])
        pair, image = np.nonzero(factors)
        self.count = len(pair)
        self._first, self._second = self.rows[pair].T
        self._shifts, self._factors = shifts[image], factors[pair, image]
        self._weights = 0.5 * (weights[self._first] + weights[self._second]) * self._factors
        self._table_rows = kinds[self._first] * (kinds.max() + 1) + kinds[self._second]

    def separations(self, positions: Floats) -> Floats:
        """Return the vectors (count, d) of the pairs that are summed here."""
        vectors = positions.take(self._second, axis=0) - positions.take(self._first, axis=0)
        return (vectors if self._box is None else self._box.nearest(vectors)) + self._shifts

    def closest(self, positions: Floats) -> tuple[list[int], float]:
        """Return the rows and the distance of the closest of them."""
        r = np.linalg.norm(self.separations(positions), axis=1)
        return [self._first[r.argmin()], self._second[r.argmin()]], float(r.min())

    def measure(self, positions: Floats) -> Share:
        count, first, second, vectors = len(positions), self._first, self._second, self.separations(positions)
        energy, pull = self._evaluate(np.einsum("pa,pa->p", vectors, vectors), self._table_rows)
        halves, pulls = 0.5 * self._factors * energy, vectors.T * (self._weights * pull)
        sites = np.bincount(first, halves, count) + np.bincount(second, halves, count)
        forces = np.column_stack(
            [np.bincount(first, f, count) - np.bincount(second, f, count) for f in pulls]
        )
        return Share(sites.astype(float), forces, -np.einsum("ap,pb->ab", pulls, vectors))

    def site_virials(self, positions: Floats) -> Floats:
        vectors = self.separations(positions)
        _, pull = self._evaluate(np.einsum("pa,pa->p", vectors, vectors), self._table_rows)
        virials = -np.einsum("p,pa,pb->pab", self._weights * pull, vectors, vectors)
        return shared_equally(virials, np.column_stack([self._first, self._second]), len(positions))


def _shifts(box: Box, cutoff: float) -> Floats:
    """Return the shifts (m, d) from a pair's nearest image to all that may lie within the cutoff."""
    if box.is_tilted:
        return box.periodicity.within(2 * cutoff)
    if 2 * cutoff < box.lengths.min():
        return np.zeros((1, box.dimension))
    layers = [int(cutoff / period + 0.5) if period else 0 for period in box.periods]
    return box.shifts(np.array(list(product(*(range(-each, each + 1) for each in layers)))))


def _scaled_pairs(atoms: Atoms, scales: Sequence[float]) -> tuple[Ints, Floats]:
    """Return the pairs (e, 2) whose factor is not 1, and the factors. In a ring the shorter way counts."""
    rows, factors = [np.empty((0, 2), int)], [np.empty(0)]
    depth = max((k + 1 for k, scale in enumerate(scales) if scale != 1), default=0)
    if len(atoms.bonds) and depth:
        from scipy import sparse

        within = sparse.eye_array(len(atoms), dtype=bool, format="csr")
        bonds = sparse.csr_array(
            (np.ones(len(atoms.bonds), bool), tuple(atoms.bonds.members.T)), within.shape
        )
        one_further = within + bonds + bonds.T
        for scale in scales[:depth]:
            nearer, within = within, within @ one_further
            if scale != 1:
                rows.append(np.column_stack(sparse.triu(within > nearer).nonzero()))
                factors.append(np.full(len(rows[-1]), float(scale)))
    return np.concatenate(rows), np.concatenate(factors)
