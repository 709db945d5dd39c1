"""The forces that a weight's gradient makes out of a uniform stress."""

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats, Ints
from meshless.approximation.gradients import Gradients
from meshless.approximation.quadrature import Quadrature
from meshless.boundary.weak import WeakConstraints, axis_rows


class GhostForces:
    """∫ N P·∇α, as each node's mean stress times the force that a unit stress leaves on that node.

    active: the rule's points (k,) at which α is not 0. gradients, weights: ∇N and w α there.
    rim_shares: α on the boundary.
    """

    def __init__(
        self,
        rule: Quadrature,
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
        behind = np.kron(np.eye(d), weights[:, None])[axis_rows(holds.behind, len(active), d)]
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
        means = (self._means @ stress.reshape(len(stress), -1)).reshape(self._imbalance.shape)
        return np.einsum("maj,maj->ma", means, self._imbalance)


def _node_means(rule: Quadrature, active: Ints, weights: Floats) -> sparse.csr_array:
    """Return the map (m, k) from values at the active points to each node's mean."""
    count, d = rule.points.shape
    # A node also feels the cells whose faces alone it reaches, so those get a small say.
    reached = sum(abs(rule.gradients[axis * count + active]).sign() for axis in range(d))
    says = (abs(rule.values[active]) + 1e-9 * reached).T.tocsr() * weights
    totals = says.sum(axis=1)
    return sparse.csr_array(says / np.where(totals > 0, totals, 1)[:, None])
