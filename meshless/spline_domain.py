"""A box whose shape functions are cubic B-splines."""

from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Field, Floats, Ints
from _groundwork.checks import as_points, positive
from _groundwork.errors import InputError
from meshless.approximation.mls import MLS
from meshless.approximation.quadrature import Rule
from meshless.approximation.splines.hierarchy import Hierarchy
from meshless.approximation.splines.rule import SplineRule
from meshless.approximation.splines.shapes import Splines
from meshless.domain import Domain, _box, _per_axis
from meshless.geometry.grids import Keep, halving_tree


class SplineDomain(Domain):
    """The box from `lo` to `hi`, in 2D or 3D. Its shape functions store no tables, and cost far less in 3D.

    `spacing` and `keep` are as for `Domain.grid` or `Domain.graded`. A graded spacing may shrink by a tenth
    or grow by a twentieth, so that the cells halve evenly. `extremes` are its least and its most, if it is
    known to grow more slowly than the distance; they save a search.

    Where the cells' size changes, the nodes are not all of their corners. So pictures use the `drawn` domain.

    >>> SplineDomain([0, 0], [2, 1], spacing=0.5)
    <Domain of 15 nodes from (0, 0) to (2, 1)>
    """

    def __init__(
        self,
        lo: ArrayLike,
        hi: ArrayLike,
        spacing: ArrayLike | Field,
        periodic: ArrayLike = False,
        keep: Keep | None = None,
        *,
        extremes: tuple[float, float] | None = None,
    ) -> None:
        lo, hi, periodic = _box(lo, hi, periodic)
        if len(lo) == 1:
            raise InputError('basis: "b-spline" is for 2D and 3D. In 1D the linear basis is the same.')
        if not callable(spacing):
            spacing = positive("The nodes' spacing", _per_axis("spacing", spacing, len(lo)))
        self._tree = tree = halving_tree(lo, hi, periodic, spacing, extremes)
        self._drawn = drawn = Domain._from_tree(tree, keep)
        self._hierarchy = hierarchy = Hierarchy(tree, tree.kept, 3)
        self.mesh, self.facets, self.groups, self.periods = (
            drawn.mesh,
            drawn.facets,
            drawn.groups,
            drawn.periods,
        )
        self.lo, self.hi, self.slits, self._caveats = drawn.lo, drawn.hi, False, {}
        self.nodes = hierarchy.nodes
        self.reach = hierarchy.level_widths[hierarchy.levels][:, :, None] * np.eye(len(tree.lo))

    @property
    def drawn(self) -> Domain:
        return self._drawn

    @cached_property
    def node_cells(self) -> list[tuple[str, Ints]]:
        raise InputError("The nodes of B-splines make no cells. Use those of `domain.drawn`.")

    def contains(self, points: ArrayLike) -> Bools:
        return self._hierarchy.locate(as_points("points", points, self.dimension)) >= 0

    def _can_pin(self, vertices: Floats) -> Bools:
        """Only at nodes. A spline that is drawn through the vertices that hang too would swing wildly."""
        from scipy.spatial import KDTree

        return KDTree(self.nodes).query(vertices)[0] < 1e-6 * self.reach.max()

    def jittered(self, amount: float, seed: int = 0) -> Domain:
        raise InputError(
            'jitter: B-splines need their nodes on a grid. Remove it, or choose basis = "linear".'
        )

    def mls(self, basis: str = "linear", support: float | None = None, spline: str = "cubic") -> MLS:
        if (basis, support, spline) != ("linear", None, "cubic"):
            raise InputError(
                "basis, support, spline: B-splines have their own. Remove these, or the splines."
            )
        return cast(MLS, Splines(self._hierarchy))

    def quadrature(self, mls: MLS) -> Rule:
        return SplineRule(self.mesh, cast(Splines, mls))
