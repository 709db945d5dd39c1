"""Prescribed values, laid onto a body's quadrature points."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats, Ints
from _groundwork.conditions import Condition, Guide, Prescribed, Pressure, Traction
from _groundwork.errors import InputError, place
from meshless.approximation.assembly import Part
from meshless.approximation.quadrature import Rule, axis_rows
from meshless.domain import Domain
from meshless.materials import Material

recent = lru_cache(maxsize=3)  # a step asks for each time more than once


class WeakConstraints:
    """Essential conditions, by Nitsche's method in its lifted form.

    The gap g = ū − N u on the held facets joins the gradient of the cells behind them, H = B u + R g, and
    stores the energy ½ β g². That is consistent, needs no tangent and no large parameter, and cannot make
    the energy negative.

    chosen: (n,) the boundary points that hold anything; held: (n, c), which components; values: N there;
    facets: (n,) where they lie; ruler: (n, c), which of the `conditions` holds each, or −1.
    behind: the body's points in the cells behind them. operator: B at those. lifting: R (d behind, n).
    springs: w α β.
    """

    def __init__(
        self,
        conditions: Sequence[Condition],
        domain: Domain,
        rule: Rule,
        shares: Floats,
        active: Ints,
        material: Material,
        degree: int,
        penalty: float,
        field: Guide | None = None,
    ) -> None:
        self.field = field
        self.conditions = [c for c in conditions if isinstance(c, Prescribed)]
        components = material.tangent.shape[0]
        ruler = np.full((len(shares), components), -1)
        for number, condition in enumerate(self.conditions):
            ruler[np.ix_(chosen_points(condition, domain, rule, shares), condition.given(components))] = (
                number
            )
        self.everywhere = ruler >= 0
        self.chosen = np.flatnonzero(self.everywhere.any(axis=1))
        self.ruler, self.held = ruler[self.chosen], self.everywhere[self.chosen]
        self.points, self.values = rule.boundary.points[self.chosen], rule.boundary_rows(self.chosen)
        self.facets = rule.boundary.face[self.chosen]
        self.behind = np.flatnonzero(np.isin(rule.patch[active], rule.boundary_patch[self.chosen]))
        rows = axis_rows(active[self.behind], len(rule.points), domain.dimension)
        self.lifting = rule.lifting(self.chosen, degree)[rows]
        self._lowering = self.lifting.T.tocsr()  # SciPy takes longer to transpose than to multiply
        self.spread = self.values.T.tocsr()
        self._rule, self._points_behind = rule, active[self.behind]
        self.operator = rule.gradients_at(self._points_behind)
        areas = np.linalg.norm(rule.boundary.areas[self.chosen], axis=1) * shares[self.chosen]
        self.springs = (penalty * np.abs(material.tangent).max() * areas / rule.depths(self.chosen))[:, None]
        self.varies = any(condition.varies for condition in self.conditions) or bool(field and field.varies)
        self.targets = recent(prescribed_values(self.conditions, self.ruler, self.points, field))
        self.targets(0.0)

    def gaps(self, u: Floats, time: float) -> Floats:
        """Return g = ū − N u (n, c), and 0 for a free component."""
        return (self.targets(time if self.varies else 0.0) - self.values @ u) * self.held

    def reactions(self, weighted_stress: Floats, gaps: Floats) -> Floats:
        """Return ∂E/∂ū (n, c), the supports' forces on the body, given w α P (d behind, c)."""
        return (self._lowering @ weighted_stress + self.springs * gaps) * self.held

    def operators(self) -> list[sparse.csr_array]:
        """Return ∂H/∂u (d behind, m) for each component."""
        gradients = self._rule.gradient_rows(self._points_behind)
        return [
            gradients - self.lifting @ (sparse.diags_array(1.0 * held) @ self.values) for held in self.held.T
        ]

    def penalty(self) -> Part:
        """Return the springs' part of the stiffness."""
        count, components = self.held.shape
        moduli = (self.held[:, :, None] * np.eye(components))[:, :, None, :, None]
        return Part(self.values, 0, np.arange(count), self.springs[:, 0], moduli, self.facets)


def prescribed_values(
    conditions: Sequence[Prescribed], ruler: Ints, points: Floats, field: Guide | None
) -> Callable[[float], Floats]:
    """Return t → ū (n, c) at the points, where `ruler` (n, c) numbers the condition that holds each."""

    def evaluate(time: float, targets: Floats, varying: bool) -> Floats:
        for number, condition in enumerate(conditions):
            if condition.varies == varying:
                rules = ruler == number
                rows = rules.any(axis=1)
                targets[rules] = condition.at(points[rows], time, targets.shape[1])[rules[rows]]
        return targets

    steady = evaluate(0.0, np.zeros(ruler.shape), varying=False)
    if field is None:
        return lambda time: evaluate(time, steady.copy(), varying=True)
    guide = field.on(points)
    return lambda time: evaluate(time, steady.copy(), varying=True) + (ruler >= 0) * guide(time)


def chosen_points(
    condition: Prescribed | Traction | Pressure, domain: Domain, rule: Rule, shares: Floats
) -> Ints:
    """Return the boundary's quadrature points on which a condition acts."""
    try:
        facets = domain.select(condition.on)
    except InputError as error:
        raise InputError(f"{condition.name}: {error}" if condition.name else str(error)) from None
    if not facets.any():
        raise InputError(
            f"{condition.label}: selects no part of the boundary. The body spans {place(domain.lo)} to "
            f"{place(domain.hi)}, and a condition must hold on whole facets, not only at a point. Allow for "
            f"round-off, as in x < 1e-9, or name a group: {', '.join(domain.groups) or 'there is none'}."
        )
    return np.flatnonzero(facets[rule.boundary.face] & (shares > 0))
