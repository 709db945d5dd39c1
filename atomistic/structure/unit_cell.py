"""One periodic cell of a crystal, and other cells of the same crystal."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from _groundwork.arrays import Floats, Ints
from atomistic.kernels.periodicity import Periodicity

_SAME_PLACE = 1e-4  # of an atom's size: files round their coordinates
_SAME_DIRECTION = 3e-5  # radians
_LONGEST_REPEAT = 60  # edges


@dataclass(frozen=True, eq=False)
class UnitCell:
    """The `edges` (d, d) as rows, and the atoms at `fractions` (m, d) of them, with their `types` (m,)."""

    edges: Floats
    fractions: Floats
    types: Ints

    def __len__(self) -> int:
        return len(self.types)

    @cached_property
    def volume_per_atom(self) -> float:
        is_upright = not np.triu(self.edges, 1).any()
        return abs(float(np.prod(self.edges.diagonal()) if is_upright else np.linalg.det(self.edges))) / len(
            self
        )

    @property
    def offsets(self) -> Floats:
        """The atoms' places (m, d)."""
        return self.fractions @ self.edges

    def mapped(self, matrix: Floats) -> "UnitCell":
        """Return the cell in which each vector v has become v @ `matrix`."""
        return replace(self, edges=self.edges @ matrix)

    def nearest_atoms(self, points: Floats) -> tuple[Ints, Floats]:
        """Return which atom (n,) has an image nearest to each point (n, d), and the distance (n,)."""
        periodicity = Periodicity.of(self.edges)
        which = np.zeros(len(points), dtype=np.int64)
        least = np.full(len(points), np.inf)
        for atom, offset in enumerate(self.offsets):
            distances = np.linalg.norm(periodicity.nearest(points - offset), axis=1)
            which[distances < least] = atom
            least = np.minimum(least, distances)
        return which, least

    def around(self, atom: int, reach: float) -> Floats:
        """Return the vectors (b, d) from an atom to all others within `reach`."""
        periodicity = Periodicity.of(self.edges)
        others = periodicity.nearest(self.offsets - self.offsets[atom])
        shifts = periodicity.within(reach + np.linalg.norm(others, axis=1).max())
        vectors = (shifts[:, None] + others).reshape(-1, len(self.edges))
        lengths = np.linalg.norm(vectors, axis=1)
        return vectors[(lengths > self._tolerance) & (lengths <= reach)]

    @cached_property
    def nearest_distances(self) -> Floats:
        """How far (m,) each atom is from its nearest neighbour."""
        shortest_edge = 2.001 * Periodicity.of(self.edges).sure_length
        return np.array(
            [np.linalg.norm(self.around(k, shortest_edge), axis=1).min() for k in range(len(self))]
        )

    def primitive(self) -> "UnitCell":
        """Return a smallest cell of the crystal, with short edges. The first atom stays the first."""
        cell = self
        while (step := cell._inner_translation()) is not None:
            translations = np.vstack([np.eye(len(step)), step])
            cell = cell.with_edges(_spanning(translations, len(cell)) @ cell.edges)
        return cell.with_edges(Periodicity.of(cell.edges).basis)

    def with_edges(self, edges: Floats) -> "UnitCell":
        """Return the same crystal in a cell whose `edges` are other translations of it."""
        corners = np.array(list(itertools.product((0, 1), repeat=len(edges)))) @ edges
        span = corners @ np.linalg.inv(self.edges)
        ranges = [
            range(int(low) - 2, int(high) + 2) for low, high in zip(span.min(0), span.max(0), strict=True)
        ]
        cells = np.array(sorted(itertools.product(*ranges), key=any))  # the cell at the origin comes first
        fractions = (cells[:, None] + self.fractions) @ self.edges @ np.linalg.inv(edges)
        fractions = fractions.reshape(-1, len(edges))
        types = np.tile(self.types, len(cells))
        slack = self._tolerance / np.linalg.norm(edges, axis=1)
        inside = ((fractions > -slack) & (fractions < 1 - slack)).all(axis=1)
        fractions = np.where(np.abs(fractions) < 1e-12, 0.0, fractions)
        return UnitCell(edges, fractions[inside], types[inside])

    def repeat_along(self, direction: Floats) -> Floats | None:
        """Return the shortest whole combination (d,) of the edges that points this way, if there is one."""
        way = direction @ np.linalg.inv(self.edges)
        multiples = np.outer(np.arange(1, _LONGEST_REPEAT + 1), way / np.abs(way).max())
        vectors = np.rint(multiples) @ self.edges
        units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        is_along = np.linalg.norm(units - direction, axis=1) < _SAME_DIRECTION
        return vectors[is_along.argmax()] if is_along.any() else None

    @property
    def _tolerance(self) -> float:
        return _SAME_PLACE * self.volume_per_atom ** (1 / len(self.edges))

    def _inner_translation(self) -> Floats | None:
        """Return a move (d,), in parts of the edges, that is no whole one and leaves the crystal as it is."""
        for other in np.flatnonzero(self.types == self.types[0])[1:]:
            step = np.rint((self.fractions[other] - self.fractions[0]) * len(self)) / len(self)
            which, distances = self.nearest_atoms((self.fractions + step) @ self.edges)
            if (
                which[0] != 0
                and distances.max() < self._tolerance
                and (self.types[which] == self.types).all()
            ):
                return step
        return None


def _spanning(vectors: Floats, denominator: int) -> Floats:
    """Return d vectors with the same whole combinations as these (k, d), by Euclid's algorithm."""
    rows = np.rint(vectors * denominator).astype(np.int64)
    for axis in range(rows.shape[1]):
        rest = rows[axis:]
        while np.count_nonzero(rest[:, axis]) > 1 or rest[0, axis] == 0:
            rest[:] = rest[np.argsort(np.where(rest[:, axis] == 0, np.inf, np.abs(rest[:, axis])))]
            rest[1:] -= np.outer(rest[1:, axis] // rest[0, axis], rest[0])
    return rows[: rows.shape[1]] / denominator
