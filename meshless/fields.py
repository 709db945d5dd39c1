"""Between a body's coefficients and its fields."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from _groundwork.arrays import Field, Floats
from _groundwork.checks import as_points, positive, sampled
from _groundwork.linear_systems import conjugate_gradients
from _groundwork.products import times
from meshless.approximation.mass import RowSumMass
from meshless.approximation.mls import MLS
from meshless.approximation.quadrature import Quadrature
from meshless.domain import Domain
from meshless.materials import Material

_ANCHOR = 0.02  # a fit leaves alone the modes that show less than this share of their coefficients


class Fields(ABC):
    """The part of `Body` that fits coefficients to a field, and reads fields off coefficients."""

    domain: Domain
    material: Material
    components: int
    mls: MLS
    _rule: Quadrature
    _shares: Floats
    _mass_floor: float
    _prestrain: Callable[[Floats], Floats] | None

    @property
    @abstractmethod
    def mass(self) -> RowSumMass: ...

    def fit(self, field: Field | ArrayLike, start: Floats | None = None) -> Floats:
        """Return the coefficients (m, c) nearest to a field in L2, or to its values (m, c) at the nodes.

        What the shape functions barely show is taken from `start` (m, c): by default, the values at the
        nodes.
        """
        nodes, rule = self.domain.nodes, self._rule
        nodal = sampled("The field", field(nodes) if callable(field) else field, nodes, self.components)
        if callable(field):
            values, masses, matrix = rule.values, self._masses[:, None], self.mass.consistent
            wanted = sampled("The field", field(rule.points), rule.points, self.components)
        else:
            values, masses, wanted = self._nodal_tables[0], self.mass.lumped[:, None], nodal
            matrix = values.T @ (values * masses)
        lumped = self.mass.lumped[:, None]
        # Anchored, or a rough field would load the modes that MLS barely shows with large coefficients.
        # The second pass squares the anchor's bias on smooth fields.
        u = nodal if start is None else start
        for _ in range(2):
            misfit = values.T @ (masses * (wanted - values @ u))
            u = u + conjugate_gradients(
                lambda x: times(matrix, x) + _ANCHOR * lumped * x,
                misfit,
                lambda r: r / lumped,
                tolerance=1e-6,
            )
        return u

    def displacement(self, u: Floats, points: ArrayLike | None = None) -> Floats:
        """Return the field (n, c) with these coefficients, at `points` or else at the nodes."""
        return (self._nodal_tables[0] if points is None else self.mls.values(points)) @ u

    def gradient(self, u: Floats, points: ArrayLike | None = None) -> Floats:
        """Return the field's gradient H (n, c, d), with any `prestrain`."""
        tables = self._nodal_tables[1:] if points is None else self.mls.gradients(points)
        gradients = np.stack([table @ u for table in tables], axis=2)
        if self._prestrain:
            at = self.domain.nodes if points is None else as_points("points", points, self.domain.dimension)
            gradients += self._prestrain(at)
        return gradients

    def stress(self, u: Floats, points: ArrayLike | None = None) -> Floats:
        """Return the first Piola stress (n, c, d), unweighted. At small strain it is Cauchy's."""
        return self.material.response(self.gradient(u, points))[1]

    @cached_property
    def _nodal_tables(self) -> list[sparse.csr_array]:
        return self.mls.tabulate(self.domain.nodes, gradients=True, viewpoints=self.domain.viewpoints)

    @property
    def _masses(self) -> Floats:
        density = positive("density", self.material.density)
        return density * self._rule.weights * np.maximum(self._shares, self._mass_floor)
