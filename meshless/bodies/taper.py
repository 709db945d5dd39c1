"""A body whose equations, and not its energy, fade out with a weight."""

from functools import cached_property
from typing import Any

import numpy as np

from _groundwork.arrays import Field, Floats
from _groundwork.conditions import Prescribed
from meshless.approximation.mass import Masses
from meshless.approximation.quadrature import axis_rows
from meshless.bodies.body import Body
from meshless.bodies.membrane import Membrane
from meshless.bodies.weak_form import WeakForm
from meshless.materials import Material, stress_of


class TaperedForm(WeakForm):
    """Another form's space and conditions under the weight β, which varies at the rule's points in `ramp`."""

    def __init__(
        self, other: WeakForm, material: Material, weight: Field, added_masses: list[Masses]
    ) -> None:
        kept: dict[str, Any] = {
            "mass": other.mass_kind,
            "prestrain": other.prestrain,
            "field": other.holds.field,
        }
        super().__init__(other.space, material, other.conditions, weight, mass_floor=0.0, **kept)
        self._added_masses = added_masses
        rule = self.rule
        self.ramp, self._slopes = rule.weight_slopes(weight, self.shares)
        rows = axis_rows(self.ramp, len(rule.points), self.domain.dimension)

        # Most of the ramp's stresses are among those that `forces` needs. The others are listed after them.
        places = np.full(len(rule.points), -1)
        self.is_assembled = material.linear and not rule.is_matrix_free  # under any other material too
        if not self.is_assembled:
            places[self.active] = np.arange(len(self.active))
            places[self.active[self.holds.behind]] = -1  # `forces` adds the supports' gaps there
        others = self.ramp[places[self.ramp] < 0]
        places[others] = np.arange(-len(others), 0)
        self.ramp_places = places[self.ramp]
        self.asked = others if self.is_assembled else np.append(self.active, others)
        """The rule's points at which the material is asked."""
        self._other_gradients = rule.gradients_at(others)
        self._other_base = self.prestrain(rule.points[others]) if self.prestrain else 0.0

        # A held facet in the ramp takes the traction β P·n, and `forces` gives it the cell's mean of that.
        held = np.zeros((len(rule.boundary_patch), self.components))
        for condition in self.conditions:
            if isinstance(condition, Prescribed):
                on = self.domain.select(condition.on)[rule.boundary.face]
                held[np.ix_(on, condition.given(self.components))] = 1.0
        self._rim = np.flatnonzero(np.isin(rule.boundary_patch, rule.patch[self.ramp]) & held.any(axis=1))
        self._rim_values = rule.boundary_rows(self._rim)
        self._rim_lifting = rule.lifting(self._rim, self.degree)[rows].T.tocsr()
        self._rim_weights = held[self._rim] * np.reshape(weight(rule.boundary.points[self._rim]), (-1, 1))

    def other_gradients(self, u: Floats) -> Floats:
        """Return H at those of the ramp's points that `gradients` does not serve."""
        return self._other_gradients(u) + self._other_base

    def slope_forces(self, stress: Floats) -> Floats:
        weights = self.rule.weights[self.ramp]
        forces = -self._slopes.transposed(stress, weights)
        if self._rim_weights.any():
            weighted = self.to_rows(stress, weights)
            given = self._rim_lifting @ self.to_rows(stress, weights * self.shares[self.ramp])
            tractions = self._rim_weights * (self._rim_lifting @ weighted)
            forces += self._rim_values.T @ (tractions - self.holds.everywhere[self._rim] * given)
        return forces

    def _mass_terms(self) -> list[Masses]:
        return [*super()._mass_terms(), *self._added_masses]


class TaperedBody(Body):
    """Another body's nodes and conditions, and a material of the same tangent, with the balance of forces
    tested by β N:

        [−∫ β ∇N · P + the loads] + [−∫ N ∇β · P].

    The first part is `forces`, from the weighted energy. With the second, a uniform stress leaves no force
    however β varies. The mass is ∫ β ρ NᵀN and `added_masses`, which must cover the nodes where β is 0.
    A `skin` under the same weight adds its own forces, energy and mass.
    """

    _form: TaperedForm
    skin: Membrane | None = None

    def __init__(
        self,
        body: Body,
        material: Material,
        weight: Field,
        added_masses: list[Masses],
        skin: Membrane | None = None,
    ) -> None:
        self.skin = skin
        added_masses = [*added_masses, skin.masses] if skin else added_masses
        self._fill(TaperedForm(body._form, material, weight, added_masses), material)

    def energy(self, u: Floats, time: float = 0.0) -> float:
        return super().energy(u, time) + (self.skin.energy(u) if self.skin else 0.0)

    def both_forces(self, u: Floats, time: float = 0.0) -> tuple[Floats, Floats]:
        """Return both parts (m, c) of the forces, the skin's included, from one pass of the material."""
        own, from_slope = self._bulk_forces(u, time)
        if self.skin:
            on_skin = self.skin.both_forces(u)
            return own + on_skin[0], from_slope + on_skin[1]
        return own, from_slope

    @cached_property
    def _asked(self) -> Material:
        return self._form.placed(self.material, self._form.asked)

    def _bulk_forces(self, u: Floats, time: float) -> tuple[Floats, Floats]:
        form = self._form
        if len(form.ramp) == 0:
            return self.forces(u, time), np.zeros(self.shape)
        others = form.other_gradients(u)
        if form.is_assembled:
            return self.forces(u, time), form.slope_forces(stress_of(self._asked, others))
        gaps = form.holds.gaps(u, time)
        stress = stress_of(self._asked, np.concatenate([form.gradients(u, gaps), others]))
        forces = form.forces_of(stress[: len(form.active)], gaps) + form.loads.at(time)
        return forces, form.slope_forces(stress.take(form.ramp_places, axis=0))

    def tension_forces(self, tension: Floats) -> Floats:
        """Return −∫ ∇(β N) · P (m, d) for the further stress P = t I, given the coefficients (m,) of t."""
        form = self._form
        stress = (form.everywhere @ tension)[:, None, None] * np.eye(self.components)
        forces = form.forces_of(stress[form.active], 0 * form.holds.springs)
        return forces + form.slope_forces(stress[form.ramp]) if len(form.ramp) else forces
