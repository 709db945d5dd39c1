"""A body whose equations, and not its energy, fade out with a weight."""

from functools import cached_property

import numpy as np
from scipy import sparse

from _groundwork.arrays import Field, Floats
from _groundwork.conditions import Prescribed
from meshless.approximation.gradients import Gradients
from meshless.approximation.mass import RowSumMass
from meshless.approximation.mls import BASES
from meshless.body import Body
from meshless.boundary.holds import axis_rows
from meshless.materials import Material, stress_of


class TaperedBody(Body):
    """Another body's nodes and conditions, and a material of the same tangent, with the balance of forces
    tested by β N:

        [−∫ β ∇N · P + the loads] + [−∫ N ∇β · P].

    The first part is `forces`, from the weighted energy. With the second, a uniform stress leaves no force
    however β varies. The mass is ∫ β ρ NᵀN and `added_mass` (m, m), which must cover the nodes where β is 0.
    """

    def __init__(self, body: Body, material: Material, weight: Field, added_mass: sparse.csr_array) -> None:
        self._share_tables(body)
        self.material = material
        self._mass_floor = 0.0
        self._added_mass = added_mass
        self._weigh(weight, penalty=1.0)
        rule = self._rule
        self._ramp, slopes = rule.product_rule(weight)
        rows = axis_rows(self._ramp, len(rule.points), self.domain.dimension)
        self._slopes = Gradients(slopes, self.domain.dimension, np.arange(len(self._ramp)))

        # Most of the ramp's stresses are among those that `forces` needs. The others are listed after them.
        places = np.full(len(rule.points), -1)
        self._is_assembled = material.linear  # a linearised copy keeps these lists, whatever its material
        if not self._is_assembled:
            places[self._active] = np.arange(len(self._active))
            places[self._active[self._holds.behind]] = -1  # `forces` adds the supports' gaps there
        others = self._ramp[places[self._ramp] < 0]
        places[others] = np.arange(-len(others), 0)
        self._ramp_places = places[self._ramp]
        self._other_gradients = Gradients(rule.gradients, self.domain.dimension, others)
        self._other_base = self._prestrain(rule.points[others]) if self._prestrain else 0.0

        # A held facet in the ramp takes the traction β P·n, and `forces` gives it the cell's mean of that.
        self._rim = np.flatnonzero(np.isin(rule.boundary_patch, rule.patch[self._ramp]))
        self._rim_values = rule.boundary_values[self._rim]
        self._rim_lifting = rule.lifting(self._rim, BASES.index(self.mls.basis))[rows].T.tocsr()
        held = np.zeros((len(self._rim), self.components))
        for condition in self.conditions:
            if isinstance(condition, Prescribed):
                on = self.domain.select(condition.on)[rule.boundary.face[self._rim]]
                held[np.ix_(on, condition.given(self.components))] = 1.0
        self._rim_weights = held * np.reshape(weight(rule.boundary.points[self._rim]), (-1, 1))

    @cached_property
    def mass(self) -> RowSumMass:
        return self._mass_kind(sparse.csr_array(self._consistent_mass() + self._added_mass))

    def both_forces(self, u: Floats, time: float = 0.0) -> tuple[Floats, Floats]:
        """Return `forces` and −∫ N ∇β · P, both (m, c), from one pass of the material."""
        if len(self._ramp) == 0:
            return self.forces(u, time), np.zeros(self.shape)
        others = self._other_gradients(u) + self._other_base
        if self._is_assembled:
            return self.forces(u, time), self._slope_forces_of(stress_of(self.material, others))
        gaps = self._holds.gaps(u, time)
        stress = stress_of(self.material, np.concatenate([self._gradients(u, gaps), others]))
        forces = self._forces_of(stress[: len(self._active)], gaps) + self._loads.at(time)
        return forces, self._slope_forces_of(stress.take(self._ramp_places, axis=0))

    def tension_forces(self, tension: Floats) -> Floats:
        """Return −∫ ∇(β N) · P (m, d) for the further stress P = t I, given the coefficients (m,) of t."""
        stress = (self._rule.values @ tension)[:, None, None] * np.eye(self.components)
        forces = self._forces_of(stress[self._active], 0 * self._holds.springs)
        return forces + self._slope_forces_of(stress[self._ramp]) if len(self._ramp) else forces

    def _slope_forces_of(self, stress: Floats) -> Floats:
        weights = self._rule.weights[self._ramp]
        forces = -self._slopes.transposed(stress, weights)
        if self._rim_weights.any():
            weighted = self._to_rows(stress, weights)
            given = self._rim_lifting @ self._to_rows(stress, weights * self._shares[self._ramp])
            tractions = self._rim_weights * (self._rim_lifting @ weighted)
            forces += self._rim_values.T @ (tractions - self._holds.everywhere[self._rim] * given)
        return forces
