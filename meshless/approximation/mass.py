"""Mass matrices. Each is scalar (m, m) and acts on every component alike."""

from functools import cached_property

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats, Ints
from _groundwork.linear_systems import Solve, conjugate_gradients, spd_solver
from _groundwork.products import times


class RowSumMass:
    """The diagonal L of the row sums of the `consistent` mass M. Cheapest, and its waves run slow."""

    def __init__(self, consistent: sparse.csr_array) -> None:
        self.consistent = consistent
        sums = consistent.sum(axis=1)
        # Shape functions dip below zero, and so may a row's sum; its diagonal entry cannot.
        raised = np.maximum(sums, 0.5 * consistent.diagonal())
        self.lumped: Floats = raised * (sums.sum() / raised.sum())
        self._inverse = 1 / self.lumped[:, None]

    def velocity(self, momentum: Floats) -> Floats:
        """Return v (m, c), given p. The kinetic energy is ½ p·v."""
        return self._inverse * momentum

    def momentum(self, velocity: Floats) -> Floats:
        """Return p (m, c), given v."""
        return self.lumped[:, None] * velocity

    def inverse_block(self, rows: Ints) -> sparse.csr_array | None:
        """Return these rows and columns of the inverse mass, or None if it is dense."""
        return sparse.diags_array(1 / self.lumped[rows], format="csr")

    def times_inverse(self, matrix: sparse.csr_array) -> sparse.csr_array | None:
        """Return the matrix (n, m) times the inverse mass, or None if that is dense."""
        return matrix @ sparse.diags_array(1 / self.lumped)


class CorrectedMass(RowSumMass):
    """The inverse mass (I + X + X²) L⁻¹ with X = I − L⁻¹ M: the start of the series for M⁻¹.

    It costs two sparse products, and is positive definite whatever X is.
    """

    @cached_property
    def _remainder(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.eye_array(len(self.lumped)) - self.consistent * self._inverse)

    def velocity(self, momentum: Floats) -> Floats:
        first = self._inverse * momentum
        return first + times(self._remainder, first + times(self._remainder, first))

    def momentum(self, velocity: Floats) -> Floats:
        return conjugate_gradients(self.velocity, velocity, super().momentum, tolerance=1e-15)

    def inverse_block(self, rows: Ints) -> sparse.csr_array:
        picked = self._remainder[rows]
        series = sparse.eye_array(picked.shape[0]) + picked[:, rows] + picked @ self._remainder[:, rows]
        block = series @ sparse.diags_array(1 / self.lumped[rows])
        return sparse.csr_array((block + block.T) / 2)

    def times_inverse(self, matrix: sparse.csr_array) -> sparse.csr_array | None:
        return super().times_inverse(matrix + (matrix + matrix @ self._remainder) @ self._remainder)


class ConsistentMass(RowSumMass):
    """M = ∫ ρ Nᵀ N itself. The most accurate, at the price of a solve in every step."""

    @cached_property
    def _solve(self) -> Solve:
        return spd_solver(self.consistent, method="direct")

    def velocity(self, momentum: Floats) -> Floats:
        return self._solve(momentum)

    def momentum(self, velocity: Floats) -> Floats:
        return self.consistent @ velocity

    def inverse_block(self, rows: Ints) -> None:
        return None

    def times_inverse(self, matrix: sparse.csr_array) -> None:
        return None


MASSES = {"corrected": CorrectedMass, "row-sum": RowSumMass, "consistent": ConsistentMass}
