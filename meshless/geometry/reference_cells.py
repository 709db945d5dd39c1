"""Reference cells, the unit box and the unit simplex, in 0 to 3 dimensions, with their Gauss rules."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from _groundwork.arrays import Floats, Ints


@dataclass(frozen=True)
class ReferenceCell:
    """A box, whose corners count in binary with the last axis fastest, or a simplex."""

    dimension: int
    simplex: bool = False

    @property
    def corners(self) -> Ints:
        """(k, dimension)."""
        if self.simplex:
            return np.eye(self.dimension + 1, dtype=int)[:, 1:]
        return np.array(list(itertools.product((0, 1), repeat=self.dimension)), dtype=int)

    @property
    def sides(self) -> Ints:
        """The corners of each side (sides, corners of a side). A box's go: axis 0 low, axis 0 high, ..."""
        if self.simplex:
            return np.array(list(itertools.combinations(range(self.dimension + 1), self.dimension)))
        return np.array([np.flatnonzero(axis == end) for axis in self.corners.T for end in (0, 1)])

    def map(self, local: Floats) -> tuple[Floats, Floats]:
        """Return the corners' shares (n, k) of the points `local` (n, dimension), and their derivatives."""
        n, d = local.shape
        if self.simplex:
            slopes = np.vstack([-np.ones(d), np.eye(d)])
            return np.column_stack([1 - local.sum(axis=1), local]), np.broadcast_to(slopes, (n, d + 1, d))
        factors = np.where(self.corners, local[:, None], 1 - local[:, None])
        slopes = np.empty_like(factors)
        for axis in range(d):
            slopes[..., axis] = np.delete(factors, axis, axis=2).prod(axis=2) * (
                2 * self.corners[:, axis] - 1
            )
        return factors.prod(axis=2), slopes

    def rule(self, degree: int) -> tuple[Floats, Floats]:
        """Return points (n, dimension) and weights (n,) that integrate polynomials of `degree` exactly.

        A triangle's rules, up to degree 4, are symmetric: two cells find the same points on a shared face.
        """
        d = self.dimension
        if self.simplex and degree <= 2:
            near = (d + 2 - math.sqrt(d + 2)) / ((d + 1) * (d + 2))
            return near + self.corners * (1 - (d + 1) * near), np.full(d + 1, 1 / math.factorial(d + 1))
        if self.simplex and d == 2 and degree <= 4:  # Strang and Fix's six points, in closed form
            signs = np.array([1.0, -1.0])
            nears = (8 - math.sqrt(10) + signs * math.sqrt(38 - 44 * math.sqrt(0.4))) / 18
            shares = (620 + signs * math.sqrt(213125 - 53320 * math.sqrt(10))) / 7440
            return np.vstack([near + self.corners * (1 - 3 * near) for near in nears]), np.repeat(shares, 3)
        count = (degree + self.simplex * (d - 1)) // 2 + 1
        abscissae, shares = np.polynomial.legendre.leggauss(count)
        picks = np.array(list(itertools.product(range(count), repeat=d)), dtype=int)
        points, weights = (abscissae[picks] + 1) / 2, (shares[picks] / 2).prod(axis=1)
        if self.simplex:  # collapse the box onto the simplex
            for axis in range(1, d):
                room = 1 - points[:, :axis].sum(axis=1)
                points[:, axis] *= room
                weights *= room
        return points, weights
