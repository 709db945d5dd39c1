"""The forces that a weight's gradient makes out of a uniform stress."""

from collections.abc import Callable

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.products import Operator
from meshless.approximation.gradients import Gradients
from meshless.approximation.quadrature import Rule
from meshless.boundary.weak import WeakConstraints


class GhostForces:
    """∫ N P·∇α, as each node's mean stress times the force that a unit stress leaves on that node.

    active: the rule's points (k,) at which α is not 0. gradients, weights: ∇N and w α there.
    rim_shares: α on the boundary.
    """

    def __init__(
        self,
        rule: Rule,
        gradients: Gradients,
        holds: WeakConstraints,
        active: Ints,
        weights: Floats,
        rim_shares: Floats,
    ) -> None:
        self._means = _node_means(rule, active, weights)
        d = rule.points.shape[1]
        unit = np.broadcast_to(np.eye(d), (len(active), d, d))
        bulk = gradients.transposed(unit, weights)
        behind = np.kron(np.eye(d), weights[holds.behind, None])
        lifted = holds.lifting.T @ behind
        surface = rule.boundary.areas * rim_shares[:, None]
        imbalance = []
        for held in holds.everywhere.T:
            rim = surface * ~held[:, None]
            rim[holds.chosen] += lifted * held[holds.chosen, None]
            imbalance.append(rule.boundary_values.T @ rim - bulk)
        self._imbalance = np.stack(imbalance, axis=1)

    def __call__(self, stress: Floats) -> Floats:
        """Return the forces (m, c), given the stresses (k, c, d)."""
        means = np.stack([self._means(stress[:, a]) for a in range(stress.shape[1])], axis=1)
        return np.einsum("maj,maj->ma", means, self._imbalance)


def _node_means(rule: Rule, active: Ints, weights: Floats) -> Callable[[Floats], Floats]:
    """Return the map from vectors (k, d) at the active points to each node's mean."""
    says = rule.field_at(active).unsigned()
    if not rule.is_matrix_free:  # a node also feels the cells whose faces alone it reaches
        count, d = rule.points.shape
        reached = sum(abs(rule.gradients[axis * count + active]).sign() for axis in range(d))
        says = Operator(says.matrix + 1e-9 * reached)
    totals = says.spread(weights[:, None])
    return lambda values: says.spread(weights[:, None] * values) / np.where(totals > 0, totals, 1)
