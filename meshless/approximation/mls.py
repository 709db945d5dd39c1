"""Moving least squares: shape functions on scattered nodes, tabulated as sparse matrices."""

import itertools
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.checks import as_points, one_of, positive
from _groundwork.errors import InputError, place
from _groundwork.products import Operator, Table
from meshless.approximation import moments
from meshless.approximation.visibility import Walls
from meshless.geometry.search import BoxTree, owners, periodic_images

BASES = ("linear", "quadratic")
WEIGHTS = ("cubic", "quartic")
SINGULAR = 1e-10  # a health below this leaves too few digits
SOUND = 1e-5  # and one above this leaves the basis reproduced to round-off
_CHUNK = 4096  # points at a time, so that the scratch arrays stay small


class MLS:
    """Shape functions N that reproduce the polynomials of `basis`: u(x) = Σ N_I(x) u_I.

    They do not interpolate: the coefficients u_I are not the field's values at the nodes.

    nodes: (m, d).
    radii: each node's support. One radius; one a node (m,); semi-axes (m, d); or matrices (m, d, d) that
        map the unit ball onto it. By default it follows from the distances to the node's neighbours.
    weight: the cubic or the quartic spline.
    periods: (d,), with 0 for an open axis.
    walls: the boundary that supports must not reach across; see `Domain.mls`.

    >>> mls = MLS([0.0, 1.0, 2.0, 3.0])
    >>> print((mls.values([1.25]) @ [0.0, 2.0, 4.0, 6.0]).round(9))
    [2.5]
    """

    def __init__(
        self,
        nodes: ArrayLike,
        radii: ArrayLike | None = None,
        *,
        basis: str = "linear",
        weight: str = "cubic",
        periods: ArrayLike | None = None,
        walls: Walls | None = None,
    ) -> None:
        self.nodes = as_points("nodes", nodes)
        self.basis = one_of("basis", basis, BASES)
        self.weight = one_of("weight", weight, WEIGHTS)
        m, d = self.nodes.shape
        self.periods = np.zeros(d) if periods is None else np.array(periods, dtype=float, ndmin=1)
        if self.periods.shape != (d,) or not np.all(np.isfinite(self.periods) & (self.periods >= 0)):
            raise InputError(
                f"periods is {self.periods.tolist()}. Give {d} lengths, with 0 for an open axis."
            )
        if m == 0:
            raise InputError("There are no nodes. MLS needs at least as many as its basis has terms.")
        products = itertools.combinations_with_replacement(range(1, d + 1), 2)
        self._factors = np.array([(0, 0)] * (d + 1) + (list(products) if self.basis == "quadratic" else []))
        self._origin = self.nodes.min(axis=0)
        self._walls = walls
        self._may_widen = radii is None
        home = self.nodes + self._homeward(self.nodes)
        self._supports = _as_ellipsoids(self._default_radii(home) if radii is None else radii, m, d)

        extents = np.linalg.norm(self._supports, axis=2)
        self._source, shifts = periodic_images(home - self._origin, extents, self.periods)
        self._images = home[self._source] + shifts
        self._extents = extents[self._source]
        self._metrics: np.ndarray = np.linalg.inv(self._supports)[self._source]
        self._tree = BoxTree(self._images - self._extents, self._images + self._extents)

    def __repr__(self) -> str:
        return (
            f"<MLS on {len(self.nodes)} nodes in {self.dimension}D: {self.basis} basis, {self.weight} spline>"
        )

    @property
    def dimension(self) -> int:
        return self.nodes.shape[1]

    @property
    def radii(self) -> Floats:
        """The radius (m,) of the ball as large as each support."""
        return np.abs(np.linalg.det(self._supports)) ** (1 / self.dimension)

    def values(self, points: ArrayLike) -> sparse.csr_array:
        """Return N (points, m). Points may lie up to about a support's radius outside the nodes."""
        return self._tabulate_widely(as_points("points", points, self.dimension), False)[0]

    def gradients(self, points: ArrayLike) -> list[sparse.csr_array]:
        """Return ∂N/∂x_j (points, m) for each axis j."""
        return self._tabulate_widely(as_points("points", points, self.dimension), True)[1:]

    def at(self, points: ArrayLike) -> Table:
        """Return `values`, ready for many products."""
        return Operator(self.values(points))

    def slopes_at(self, points: ArrayLike) -> list[Table]:
        """Return `gradients`, ready for many products."""
        return list(map(Operator, self.gradients(points)))

    def tabulate(
        self, points: Floats, gradients: bool = False, viewpoints: Floats | None = None
    ) -> list[sparse.csr_array]:
        """Return N, then its gradients if asked for, at points that the supports must cover as they are.

        `viewpoints` lie a hair from `points`, and say on which side of a slit each is.
        """
        tables, health = self._tabulate(points, gradients, viewpoints)
        self._refuse(points[health < SINGULAR])
        return tables

    def health(self, points: Floats, viewpoints: Floats | None = None) -> Floats:
        """Return the moment matrix's smallest pivot over its first (points,): 0 where it is singular."""
        return self._tabulate(points, False, viewpoints)[1]

    def _tabulate(
        self, points: Floats, gradients: bool, viewpoints: Floats | None = None
    ) -> tuple[list[sparse.csr_array], Floats]:
        rows = 1 + self.dimension * gradients
        homeward = self._homeward(points)
        points = points + homeward
        parts = []
        health = np.empty(len(points))
        for first in range(0, max(len(points), 1), _CHUNK):
            chunk = slice(first, first + _CHUNK)
            eyes = None if viewpoints is None else viewpoints[chunk] + homeward[chunk]
            starts, members, table = self._weights(points[chunk], eyes)
            terms, most = len(self._factors), np.diff(starts).max(initial=1)
            scratch = np.empty((terms, most)), np.empty((terms, terms)), np.empty(terms), np.empty(most)
            pairs = points[chunk], starts, members, self._images
            moments.solving(self.dimension, terms)(
                *pairs, self._extents, self._factors, rows, table, health[chunk], *scratch
            )
            parts.append(self._matrices(starts, members, table[:rows]))
        stacks = zip(*parts, strict=True)
        return [
            sparse.vstack(stack, format="csr") if len(stack) > 1 else stack[0] for stack in stacks
        ], health

    def _weights(self, points: Floats, viewpoints: Floats | None) -> tuple[Ints, Ints, Floats]:
        starts, members = self._tree.around(points)
        if self._walls is not None:
            starts, members = self._walls.visible(
                points, viewpoints, starts, members, self._images, self._source
            )
        table = np.empty((1 + self.dimension, len(members)))
        quartic, scratch = self.weight == "quartic", np.empty(self.dimension)
        moments.weighing(self.dimension)(
            points, starts, members, self._images, self._metrics, quartic, table, scratch
        )
        return starts, members[: starts[-1]], table

    def _matrices(self, starts: Ints, members: Ints, table: Floats) -> list[sparse.csr_array]:
        pattern = self._source[members].astype(np.int32), starts.astype(np.int32)
        shape = len(starts) - 1, len(self.nodes)
        matrices = [sparse.csr_array((row[: len(members)], *pattern), shape, copy=True) for row in table]
        if self.periods.any():  # a point can meet two images of one node
            for matrix in matrices:
                matrix.sum_duplicates()
        return matrices

    def _tabulate_widely(self, points: Floats, gradients: bool, tries: int = 2) -> list[sparse.csr_array]:
        """Tabulate, with wider supports for the points that lie beyond the reach of these."""
        tables, health = self._tabulate(points, gradients)
        weak = health < SOUND
        if tries and weak.any() and not self._may_widen:
            weak[weak] = self._wider._outside(points[weak])
        if not tries or not weak.any():
            self._refuse(points[health < SINGULAR])
            return tables
        self._refuse(points[(health < SINGULAR) & ~weak])
        again = self._wider._tabulate_widely(points[weak], gradients, tries - 1)
        order = np.where(weak, len(points) + np.cumsum(weak) - 1, np.arange(len(points)))
        return [sparse.vstack(pair, format="csr")[order] for pair in zip(tables, again, strict=True)]

    @cached_property
    def _wider(self) -> "MLS":
        wider = MLS(
            self.nodes,
            2 * self._supports,
            basis=self.basis,
            weight=self.weight,
            periods=self.periods,
            walls=self._walls,
        )
        wider._may_widen = True
        return wider

    def _outside(self, points: Floats) -> Bools:
        """Return whether all the nodes near each point lie on one side of it, along an axis or a diagonal."""
        points = points + self._homeward(points)
        starts, members = self._tree.around(points)
        point = owners(starts)
        directions = np.array([v for v in itertools.product((-1, 0, 1), repeat=self.dimension) if any(v)])
        ahead = (self._images[members] - points[point]) / self._extents[members] @ directions.T > -1e-9
        seen = np.zeros((len(points), len(directions)), dtype=bool)
        np.logical_or.at(seen, point, ahead)
        return ~seen.all(axis=1) & (np.diff(starts) > 0)

    def _homeward(self, points: Floats) -> Floats:
        """Return the whole periods that bring each point into the period that starts at the first node."""
        return -np.floor((points - self._origin) / np.where(self.periods > 0, self.periods, 1)) * self.periods

    def _default_radii(self, home: Floats) -> Floats:
        from scipy.spatial import KDTree

        m, d = home.shape
        margin = np.broadcast_to(self.periods, (m, d))
        source, shifts = periodic_images(home - self._origin, margin, self.periods)
        rank = min((4, 8, 18)[d - 1] + 1, len(source))
        distances = KDTree(home[source] + shifts).query(home, k=[2, rank])[0]
        closest = np.argmin(distances[:, 0])
        if m == 1 and not self.periods.all():
            raise InputError("There is only one node. MLS needs at least as many as its basis has terms.")
        if distances[closest, 0] <= 1e-9 * np.median(distances[:, 1]):
            raise InputError(f"Two nodes lie at {place(self.nodes[closest])}. Remove one of them.")
        return distances[:, 1] * (1.5 if self.basis == "linear" else 2.0)

    def _refuse(self, points: Floats) -> None:
        if len(points) == 0:
            return
        point = points[:1] + self._homeward(points[:1])
        count, terms = len(self._weights(point, None)[1]), len(self._factors)
        cause = (
            f"only {count} support(s) cover it, and the {self.basis} basis needs {terms}"
            if count < terms
            else f"the {count} nodes that reach it lie in too few rows for the {self.basis} basis"
        )
        others = f" (and at {len(points) - 1} more points)" if len(points) > 1 else ""
        raise InputError(
            f"The MLS moment matrix is singular at {place(points[0])}{others}: {cause}. Enlarge the support"
            + (
                ", add nodes there, or use the linear basis."
                if self.basis != "linear"
                else " or add nodes there."
            )
        )


def _as_ellipsoids(radii: ArrayLike, m: int, d: int) -> Floats:
    array = np.asarray(radii, dtype=float)
    if array.shape == (m, d, d):
        positive("A support's volume", np.abs(np.linalg.det(array)))
        return array
    if array.shape not in ((), (m,), (m, d)):
        raise InputError(f"radii has shape {array.shape}. Give one number, or one for each of the {m} nodes.")
    axes = positive("A support's radius", array).reshape(-1, d if array.ndim == 2 else 1)
    return np.broadcast_to(axes, (m, d))[:, :, None] * np.eye(d)
