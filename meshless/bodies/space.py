"""The fields that a domain's nodes can show."""

from functools import cached_property

from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from _groundwork.memory import require_memory
from _groundwork.products import Operator, Table
from meshless.bodies.footprint import memory_needed
from meshless.composite import Composite, Phases
from meshless.domain import Domain


class Space:
    """Shape functions on a domain, and the `rule` that integrates them. Many bodies may share one."""

    def __init__(
        self, domain: Domain, components: int, basis: str, support: float | None, spline: str
    ) -> None:
        self.domain = domain
        self.memory = memory_needed(domain, components, basis, support)
        require_memory(
            self.memory,
            f"A continuum of {len(domain.nodes)} nodes",
            "Raise the spacing, shrink the support or use the linear basis.",
        )
        self.mls = domain.mls(basis, support, spline)
        self.rule = domain.quadrature(self.mls)
        self._phases: dict[object, Phases] = {}

    def phases(self, composite: Composite, points: Floats | None = None) -> Phases:
        """Return what lies within half a node spacing of the points (q, d), or else of the rule's."""
        from scipy.spatial import KDTree

        if points is not None:
            return composite.phases(points, self.domain.spacings[KDTree(self.domain.nodes).query(points)[1]])
        if composite.which not in self._phases:
            self._phases[composite.which] = self.phases(composite, self.rule.points)
        return self._phases[composite.which]

    def values(self, points: ArrayLike | None) -> Table:
        """Return N (n, m) at the points, or else at the nodes."""
        return self._at_nodes[0] if points is None else self.mls.at(points)

    def gradients(self, points: ArrayLike | None) -> list[Table]:
        """Return ∂N/∂x (n, m) for each axis."""
        return self._at_nodes[1:] if points is None else self.mls.slopes_at(points)

    @cached_property
    def _at_nodes(self) -> list[Table]:
        nodes = self.domain.nodes
        if self.rule.is_matrix_free:
            return [self.mls.at(nodes), *self.mls.slopes_at(nodes)]
        return list(
            map(Operator, self.mls.tabulate(nodes, gradients=True, viewpoints=self.domain.viewpoints))
        )
