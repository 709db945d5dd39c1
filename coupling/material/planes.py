"""A crystal's lattice planes: the one that a surface lies in or near, and how its atoms are stacked."""

import itertools
from functools import cached_property

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from atomistic import Lattice
from atomistic.structure.unit_cell import UnitCell

_HIGHEST_INDEX = 12
_WIDEST_CELL = 20.0  # of a face of the primitive cell: a plane with a larger one is taken for a nearby one
_SIMPLE_PLANES = {2: 18, 3: 90}  # by how many axes their normals spread along
_SAME_DIRECTION = 1e-5


class Plane:
    """The planes with these Miller `indices` (d,) in the primitive `cell`, a distance `spacing` apart.

    edges: (d − 1, d), short translations in the plane. rise: (d,), one that leads to the next plane.
    """

    def __init__(self, cell: UnitCell, indices: Ints) -> None:
        self.cell = cell
        reciprocal = np.linalg.solve(cell.edges, indices)
        self.spacing = float(1 / np.linalg.norm(reciprocal))
        self.normal = reciprocal * self.spacing
        # Euclid's algorithm on the indices leaves one edge that crosses the planes.
        edges, crossed = cell.edges.copy(), indices.copy()
        while np.count_nonzero(crossed) > 1:
            least, most = sorted(np.flatnonzero(crossed), key=lambda k: abs(crossed[k]))[:2]
            count = crossed[most] // crossed[least]
            edges[most] -= count * edges[least]
            crossed[most] -= count * crossed[least]
        self.rise = crossed @ edges
        self.edges = _shortened(edges[crossed == 0])
        self.heights = cell.offsets @ self.normal
        """Of each sublattice (m,), over a site of the first."""

    def layers_below(self, level: float) -> Ints:
        """Return how many rises (m,) take each sublattice to its last layer at or under this height."""
        return np.floor((level - self.heights) / self.spacing).astype(int)

    @property
    def widest_gap(self) -> float:
        """The height midway between the two layers that are furthest apart."""
        return float(self.gaps[0])

    @property
    def gaps(self) -> Floats:
        """The heights midway between each two layers, with the widest gap first."""
        heights = np.sort(self.heights % self.spacing)
        widths = np.diff(heights, append=heights[0] + self.spacing).round(9)
        order = np.argsort(-widths, kind="stable")
        return (heights + widths / 2)[order[widths[order] > 1e-4 * self.spacing]]


class Planes:
    """Those of a lattice that can bound a body with these `periodic` axes (d,), the densest first."""

    def __init__(self, lattice: Lattice, periodic: Bools) -> None:
        self._lattice = lattice
        d = lattice.dimension
        cell = lattice.primitive
        indices = np.indices((2 * _HIGHEST_INDEX + 1,) * d).reshape(d, -1).T - _HIGHEST_INDEX
        indices = indices[np.gcd.reduce(indices, axis=1) == 1]
        vectors = indices @ np.linalg.inv(cell.edges).T
        lengths = np.linalg.norm(vectors, axis=1)
        normals = vectors / lengths[:, None]
        sizes = (lengths * abs(np.linalg.det(cell.edges)) ** (1 / d)).round(6)
        kept = np.flatnonzero((np.abs(normals[:, periodic]) < _SAME_DIRECTION).all(axis=1))
        kept = kept[np.argsort(sizes[kept], kind="stable")]
        kept = kept[sizes[kept] <= max(_WIDEST_CELL, sizes[kept[0]])]
        self._indices, self._normals, self._sizes = indices[kept], normals[kept], sizes[kept]
        self._simple_count = _SIMPLE_PLANES[max(2, int(np.sum(~periodic)))]

    def along(self, normal: Floats) -> int | None:
        """Return the number of the plane with this normal (d,), if there is one."""
        best = int(np.argmax(self._normals @ normal))
        return best if np.linalg.norm(self._normals[best] - normal) < _SAME_DIRECTION else None

    def near(self, normal: Floats) -> tuple[int, Floats]:
        """Return a simple plane's number, and a turn (d, d) that takes it to this normal (d,).

        The turn is one of the crystal's symmetries, and then a small rotation.
        """
        nearest = int(np.argmax(self._simple @ normal))
        turns = self._lattice.point_group
        cosines = self._simple @ (self._simple[nearest] @ turns).T
        first, symmetry = np.argwhere(cosines > 1 - 1e-9)[0]
        near = self._simple[nearest]
        spin = np.outer(normal, near) - np.outer(near, normal)
        return int(first), (np.eye(len(normal)) + spin + spin @ spin / (1 + near @ normal)) @ turns[symmetry]

    def __getitem__(self, number: int) -> Plane:
        return Plane(self._lattice.primitive, self._indices[number])

    @cached_property
    def _simple(self) -> Floats:
        """The normals of the densest planes, in whole families."""
        return self._normals[self._sizes <= self._sizes[: self._simple_count][-1]]


def _shortened(edges: Floats) -> Floats:
    """Return the shortest edges of the same net, by Gauss's reduction."""
    edges = edges.copy()
    is_shorter = True
    while is_shorter:
        is_shorter = False
        for one, other in itertools.permutations(edges, 2):
            if abs(share := one @ other / (other @ other)) > 0.5001:
                one -= np.rint(share) * other
                is_shorter = True
    return edges
