"""Tractions, pressures and body forces, laid onto a body's quadrature points."""

from collections.abc import Callable, Sequence

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.conditions import BodyForce, Condition, Prescribed, Pressure, Traction
from _groundwork.errors import InputError, warn
from _groundwork.products import Operator
from meshless.approximation.quadrature import Rule
from meshless.boundary.weak import chosen_points, recent
from meshless.domain import Domain


class Loads:
    """Tractions, pressures and body forces, as forces on the nodes. A support takes the traction on it."""

    def __init__(
        self,
        conditions: Sequence[Condition],
        domain: Domain,
        rule: Rule,
        shares: Floats,
        weights: Floats,
        held: Bools,
    ) -> None:
        self.each = {
            condition: _load(condition, domain, rule, shares, weights, held)
            for condition in conditions
            if not isinstance(condition, Prescribed)
        }
        """Each condition's forces (m, c) as a function of the time."""
        terms = [
            (condition.varies, self.each[condition]) for condition in conditions if condition in self.each
        ]
        self.any = bool(terms)
        steady = sum(
            (term(0.0) for varies, term in terms if not varies), np.zeros((len(domain.nodes), held.shape[1]))
        )
        varying = [term for varies, term in terms if varies]
        self.at = recent(lambda time: sum((term(time) for term in varying), steady))
        self.at(0.0)


def _load(
    condition: Traction | Pressure | BodyForce,
    domain: Domain,
    rule: Rule,
    shares: Floats,
    weights: Floats,
    held: Bools,
) -> Callable[[float], Floats]:
    components = held.shape[1]
    if components > 1 and not isinstance(condition, Pressure):
        condition.refuse_scalar(components)
    if isinstance(condition, BodyForce):
        chosen: Ints = np.flatnonzero(weights)
        points, spread, scale = rule.points[chosen], rule.field_at(chosen).spread, weights[chosen, None]
    else:
        chosen = chosen_points(condition, domain, rule, shares)
        points, spread, areas = (
            rule.boundary.points[chosen],
            Operator(rule.boundary_rows(chosen)).spread,
            rule.boundary.areas[chosen],
        )
        if isinstance(condition, Pressure) and components != domain.dimension:
            raise InputError(f"{condition.label}: a pressure needs a solid. Give a flux as a traction.")
        scale = -areas if isinstance(condition, Pressure) else np.linalg.norm(areas, axis=1, keepdims=True)
        if isinstance(condition, Pressure):
            pushed = np.abs(areas) > 1e-9 * np.linalg.norm(areas, axis=1, keepdims=True)
        else:
            pushed = np.broadcast_to(condition.acts(components), held[chosen].shape)
        if pushed.any() and held[chosen][pushed].all():
            message = (
                f"{condition.label}: the load has no effect, since all that it pushes on is prescribed. "
                "Free those facets or components, or remove the load."
            )
            warn(message)
        scale = scale * shares[chosen, None] * ~held[chosen]
    given = 1 if isinstance(condition, Pressure) else components
    return lambda time: spread(scale * condition.at(points, time, given))
