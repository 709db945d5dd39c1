"""A body that is thin and periodic along some axes: one layer of nodes, at the cost of fewer dimensions.

Points, gradients and fields keep all their components. Nothing varies along a thin axis.
"""

from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from _groundwork.arrays import Bools, Field, Floats, Ints
from _groundwork.checks import as_points
from _groundwork.conditions import Selector
from meshless.approximation.mls import MLS
from meshless.approximation.quadrature import Rule
from meshless.domain import Domain
from meshless.geometry.mesh import Mesh


class Extrusion:
    """The `thin` axes (d,) run from `lo` to `hi` (d,). Flat points have the other axes only."""

    def __init__(self, thin: Bools, lo: Floats, hi: Floats) -> None:
        self.thin = thin
        self.lo = lo
        self.lengths = (hi - lo) * thin
        self.thickness = float(np.prod(self.lengths[thin]))

    def flat(self, points: Floats) -> Floats:
        return np.ascontiguousarray(points[:, ~self.thin])

    def lifted(self, points: Floats) -> Floats:
        return self.widened(points) + self.lo * self.thin

    def widened(self, vectors: Floats) -> Floats:
        """Return the vectors with zeros along the thin axes."""
        return vectors @ np.eye(len(self.thin))[~self.thin]

    def field(self, field: Field) -> Field:
        """Return a function of whole points as one of flat ones."""
        return lambda points: field(self.lifted(points))

    def by_axis(self, tables: list[sparse.csr_array]) -> list[sparse.csr_array]:
        """Return a derivative's tables for all axes, given those of the flat ones."""
        given = iter(tables)
        return [sparse.csr_array(tables[0].shape) if is_thin else next(given) for is_thin in self.thin]

    def stacked(self, operator: sparse.csr_array) -> sparse.csr_array:
        """As `by_axis`, for tables that are stacked in one matrix."""
        count = operator.shape[0] // np.count_nonzero(~self.thin)
        tables = [operator[start : start + count] for start in range(0, operator.shape[0], count or 1)]
        return sparse.vstack(self.by_axis(tables), format="csr") if count else operator


class ThinDomain(Domain):
    """The domain `flat`, extruded."""

    def __init__(self, flat: Domain, extrusion: Extrusion) -> None:
        self.flat = flat
        self.extrusion = extrusion
        self.mesh = Mesh(extrusion.lifted(flat.mesh.vertices), flat.mesh.cells, flat.mesh.faces)
        self.nodes = extrusion.lifted(flat.nodes)
        self.slits = flat.slits
        self.facets = flat.facets
        self.groups = flat.groups
        self.periods = extrusion.widened(flat.periods) + extrusion.lengths
        self.lo = self.mesh.vertices.min(axis=0)
        self.hi = self.mesh.vertices.max(axis=0) + extrusion.lengths

    @property
    def resolved_axes(self) -> int:
        return self.flat.dimension

    @cached_property
    def spacings(self) -> Floats:
        return self.flat.spacings

    @cached_property
    def volumes(self) -> Floats:
        return self.flat.volumes * self.extrusion.thickness

    @cached_property
    def viewpoints(self) -> Floats:
        return self.extrusion.lifted(self.flat.viewpoints)

    @cached_property
    def node_cells(self) -> list[tuple[str, Ints]]:
        return self.flat.node_cells

    def contains(self, points: ArrayLike) -> Bools:
        return self.flat.contains(self.extrusion.flat(as_points("points", points, self.dimension)))

    def select(self, on: Selector) -> Bools:
        return self.flat.select(on if isinstance(on, str) else self.extrusion.field(on))

    def selects(self, on: Selector, weight: Field | None = None) -> bool:
        flattened = self.extrusion.field
        return self.flat.selects(on if isinstance(on, str) else flattened(on), weight and flattened(weight))

    def mls(self, basis: str = "linear", support: float | None = None, spline: str = "cubic") -> MLS:
        return cast(MLS, _ThinShapes(self.flat.mls(basis, support, spline), self.extrusion))

    def quadrature(self, mls: MLS) -> Rule:
        return _ThinRule(self.flat.quadrature(cast(_ThinShapes, mls).flat), self.extrusion)


class _ThinShapes:
    """What a body asks of an `MLS`."""

    def __init__(self, flat: MLS, extrusion: Extrusion) -> None:
        self.flat = flat
        self._extrusion = extrusion
        self.nodes = extrusion.lifted(flat.nodes)
        self.dimension = self.nodes.shape[1]
        self.basis = flat.basis
        self.weight = flat.weight
        self.radii = flat.radii

    def values(self, points: ArrayLike) -> sparse.csr_array:
        return self.flat.values(self._flattened(points))

    def gradients(self, points: ArrayLike) -> list[sparse.csr_array]:
        return self._extrusion.by_axis(self.flat.gradients(self._flattened(points)))

    at, slopes_at = MLS.at, MLS.slopes_at

    def tabulate(
        self, points: Floats, gradients: bool = False, viewpoints: Floats | None = None
    ) -> list[sparse.csr_array]:
        eyes = None if viewpoints is None else self._extrusion.flat(viewpoints)
        values, *slopes = self.flat.tabulate(self._extrusion.flat(points), gradients, eyes)
        return [values, *self._extrusion.by_axis(slopes)] if gradients else [values]

    def _flattened(self, points: Any) -> Floats:
        return self._extrusion.flat(as_points("points", points, self.dimension))


class _ThinRule(Rule):
    def __init__(self, flat: Rule, extrusion: Extrusion) -> None:
        self._flat = flat
        self._extrusion = extrusion
        self.points = extrusion.lifted(flat.points)
        self.weights = flat.weights * extrusion.thickness
        self.patch = flat.patch
        self.values = flat.values
        self.gradients = extrusion.stacked(flat.gradients)
        self.boundary = flat.boundary._replace(
            points=extrusion.lifted(flat.boundary.points),
            areas=extrusion.widened(flat.boundary.areas) * extrusion.thickness,
        )
        self.boundary_patch = flat.boundary_patch
        self.boundary_values = flat.boundary_values

    def depths(self, chosen: Ints) -> Floats:
        return self._flat.depths(chosen)

    def lifting(self, chosen: Ints, degree: int) -> sparse.csr_array:
        return self._extrusion.stacked(self._flat.lifting(chosen, degree))

    def product_rule(self, weight: Field) -> tuple[Ints, sparse.csr_array]:
        rows, slopes = self._flat.product_rule(self._extrusion.field(weight))
        return rows, self._extrusion.stacked(slopes)
