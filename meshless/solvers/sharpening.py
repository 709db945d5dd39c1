"""From the values of trilinear cells to the coefficients of B-splines with about the same field."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats
from _groundwork.products import Operator
from _groundwork.solvers.approximate import inverse_factor
from meshless.bodies.body import Body

_TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
_WIDTH = 32  # entries in a row of G
_SHARE = 0.8  # ω
_BLUR = 0.2  # of a node's spacing. A coarse node among fine cells must not follow one of their corners alone.


class Sharpening:
    """A short wave's coefficients swing up to 27 times as far as its field, so sampling alone loses it.

    This samples at the nodes, and corrects that once towards the least squares at the cells' corners:

        c = I y + ω Gᵀ G Sᵀ W (Y − S I) y.

    I and Y are the `values` (p, k) of the cells' functions at the nodes and at the corners. S is N at the
    corners, W their volumes, and Gᵀ G is about (Sᵀ W S)⁻¹. A linear field needs no correction.
    """

    def __init__(self, body: Body, values: Callable[[Floats], sparse.csr_array]) -> None:
        domain, corners = body.domain, body.domain.drawn
        shapes = body.mls.values(corners.nodes)
        cells = domain.mesh.cells[0].corners
        vertex_volumes = np.bincount(cells.ravel(), body._form.rule.weights, len(domain.mesh.vertices))
        is_node = corners._node_of >= 0
        volumes = np.bincount(corners._node_of[is_node], vertex_volumes[is_node], len(corners.nodes))
        self._volumes = volumes[:, None]
        self._shapes, self._at_corners = Operator(shapes), Operator(values(corners.nodes))
        blur = _BLUR * np.einsum("maa->ma", domain.reach)
        blur *= (domain.periods > 0) | ((domain.nodes - blur > domain.lo) & (domain.nodes + blur < domain.hi))
        self._at_nodes = Operator(sum(values(domain.nodes + way * blur) for way in _TETRAHEDRON) / 4)
        self._factor = Operator(inverse_factor(shapes.T.tocsr() @ (shapes * self._volumes).tocsr(), _WIDTH))

    def __call__(self, values: Floats) -> Floats:
        sampled = self._at_nodes(values)
        misfit = self._volumes * (self._at_corners(values) - self._shapes(sampled))
        return sampled + self._relief(self._shapes.spread(misfit))

    def spread(self, forces: Floats) -> Floats:
        """The transpose."""
        at_corners = self._volumes * self._shapes(self._relief(forces))
        return self._at_nodes.spread(forces - self._shapes.spread(at_corners)) + self._at_corners.spread(
            at_corners
        )

    def _relief(self, forces: Floats) -> Floats:
        return _SHARE * self._factor.spread(self._factor(forces))
