"""The box: orthogonal, tilted or rotated, and open or periodic along each edge."""

from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import InputError, place
from atomistic.kernels.periodicity import Periodicity
from atomistic.kernels.substeps import affine

_ROUND_OFF = 1e-12  # of the longest edge: a smaller component of an edge is none
_FLAT = 1e-9  # of an edge: a smaller height above the others leaves no volume
_BELOW = {d: np.tril_indices(d, -1) for d in (1, 2, 3)}  # where the tilts stand among the edges


class Box:
    """The space from `lo` to `hi`. An axis that is not periodic is open: atoms may leave along it.

    `tilt` is LAMMPS's (xy, xz, yz), or (xy,) in 2D: the edges are then (lx, 0, 0), (xy, ly, 0) and
    (xz, yz, lz), with the `lengths` l = hi − lo. `from_edges` takes edges that point anywhere.

    >>> Box([0, 0], [4, 3], tilt=[2]).edges.tolist()
    [[4.0, 0.0], [2.0, 3.0]]
    """

    def __init__(
        self, lo: ArrayLike, hi: ArrayLike, periodic: ArrayLike = True, *, tilt: ArrayLike | None = None
    ) -> None:
        self.lo = np.array(lo, dtype=float, ndmin=1)
        self.hi = np.array(hi, dtype=float, ndmin=1)
        if self.lo.shape != self.hi.shape or self.lo.shape not in ((1,), (2,), (3,)):
            raise InputError("A box's lo and hi each need one number for each of its 1, 2 or 3 axes.")
        if np.shape(periodic) not in ((), self.lo.shape):
            raise InputError(
                f"A box's periodic needs one flag, or one for each of its {self.dimension} axes."
            )
        self.periodic = np.broadcast_to(np.asarray(periodic, dtype=bool), self.lo.shape).copy()
        if not np.all(np.isfinite(self.lengths) & (self.lengths > 0)):
            raise InputError(f"The box from {place(self.lo)} to {place(self.hi)} is empty. Set hi above lo.")
        count = self.dimension * (self.dimension - 1) // 2
        self.tilt = np.zeros(count) if tilt is None else np.array(tilt, dtype=float, ndmin=1)
        if self.tilt.shape != (count,) or not np.isfinite(self.tilt).all():
            raise InputError("A box's tilt needs the finite numbers xy, xz and yz; in 2D, xy alone.")
        self._turned_edges: Floats | None = None  # where they are not those of `upright`

    @classmethod
    def from_edges(cls, edges: ArrayLike, origin: ArrayLike = 0.0, periodic: ArrayLike = True) -> "Box":
        """Return the box that the rows of `edges` (d, d) span from the corner `origin`.

        Its `hi`, `lengths` and `tilt` are those of the same box turned `upright`.
        """
        edges = np.array(edges, dtype=float, ndmin=2)
        d = len(edges)
        if edges.shape != (d, d) or d > 3 or np.shape(origin) not in ((), (d,)):
            raise InputError("A box needs 1, 2 or 3 edges, each with as many components as its origin.")
        if not np.isfinite(edges).all():
            raise InputError("A box's edges must be finite.")
        edges[(np.abs(edges) <= _ROUND_OFF * np.abs(edges).max()) & ~np.eye(d, dtype=bool)] = 0.0
        is_upright = not np.triu(edges, 1).any() and (edges.diagonal() >= 0).all()
        lower = edges if is_upright else np.linalg.qr(edges.T)[1].T
        lower = lower * np.sign(lower.diagonal())
        if np.any(lower.diagonal() <= _FLAT * np.linalg.norm(edges, axis=1)):
            raise InputError(f"The box with the edges {', '.join(map(place, edges))} is empty. Check them.")
        lo = np.zeros(d) + np.asarray(origin, dtype=float)
        box = cls(lo, lo + lower.diagonal(), periodic, tilt=lower[_BELOW[d]])
        box._turned_edges = None if is_upright else edges
        return box

    def __repr__(self) -> str:
        periodic = f"periodic={self.periodic.tolist()}"
        if self.is_turned:
            return f"Box.from_edges({self.edges.tolist()}, {self.lo.tolist()}, {periodic})"
        tilt = f", tilt={self.tilt.tolist()}" if self.is_tilted else ""
        return f"Box({self.lo.tolist()}, {self.hi.tolist()}, {periodic}{tilt})"

    @property
    def dimension(self) -> int:
        return len(self.lo)

    @property
    def lengths(self) -> Floats:
        return self.hi - self.lo

    @property
    def volume(self) -> float:
        return float(np.prod(self.lengths))

    @property
    def is_tilted(self) -> bool:
        """Whether any edge is off its own axis."""
        return self.is_turned or bool(self.tilt.any())

    @property
    def is_turned(self) -> bool:
        """Whether the edges are other than `lengths` and `tilt` say."""
        return self._turned_edges is not None

    @property
    def edges(self) -> Floats:
        """The edges (d, d), as rows."""
        if self._turned_edges is not None:
            return self._turned_edges.copy()
        edges = np.diag(self.lengths)
        edges[_BELOW[self.dimension]] = self.tilt
        return edges

    @property
    def periods(self) -> Floats:
        """The length of each periodic axis, and 0 for an open one. A tilted box has `shifts` instead."""
        if self.is_tilted:
            raise InputError(f"{self} is tilted, so it has no periods along x, y and z. Use its edges.")
        return np.where(self.periodic, self.lengths, 0.0)

    @property
    def periodicity(self) -> Periodicity:
        """The translations that leave the atoms as they are."""
        return Periodicity.of(self.edges[self.periodic])

    def upright(self) -> tuple["Box", Floats]:
        """Return this box with its first edge along x and its second in the plane xy, as LAMMPS holds it.

        With it comes the orthogonal matrix Q (d, d) by which a vector v here is v @ Q there.
        """
        box = Box(self.lo, self.hi, self.periodic, tilt=self.tilt)
        turn = np.linalg.solve(self.edges, box.edges) if self.is_turned else np.eye(self.dimension)
        return box, np.asarray(turn, dtype=float)

    def deformed(self, gradient: ArrayLike) -> "Box":
        """Return the box in which each vector v of this one is v @ `gradient` (d, d). `lo` stays.

        >>> Box([0, 0], [4, 3]).deformed([[1.5, 0], [1, 1]])
        Box([0.0, 0.0], [6.0, 3.0], periodic=[True, True], tilt=[3.0])
        """
        edges = self.edges @ np.asarray(gradient, dtype=float)
        lengths, below = edges.diagonal(), _BELOW[self.dimension]
        if edges.T[below].any() or not 0 < lengths.min() <= lengths.max() < np.inf:
            return Box.from_edges(edges, self.lo, self.periodic)
        box = copy(self)  # the checks of a new one would cost as much as a small system's step
        box.hi = np.where(lengths == self.lengths, self.hi, self.lo + lengths)
        box.tilt, box._turned_edges = edges[below], None
        return box

    def gradient_to(self, other: "Box") -> Floats:
        """Return the matrix (d, d) by which this box is `deformed` into the shape of another."""
        if (self.is_tilted or other.is_tilted) and not np.array_equal(self.edges, other.edges):
            return np.asarray(np.linalg.solve(self.edges, other.edges), dtype=float)
        return np.diag(other.lengths / self.lengths)  # with no round-off if they are alike

    def carried(self, positions: Floats, other: "Box") -> Floats:
        """Return the positions (n, d) that have the same `fractions` in another box."""
        gradient = self.gradient_to(other)
        moved = np.array(positions, dtype=float, order="C")
        affine(moved, gradient, other.lo - self.lo @ gradient, moved)
        return moved

    def _as_array(self) -> Floats:
        """Return the rows lo, hi and the edges (2 + d, d), from which `_like` makes the very same box."""
        return np.vstack([self.lo, self.hi, self.edges])

    def _like(self, rows: Floats) -> "Box":
        lo, hi, edges = rows[0], rows[1], rows[2:]
        if np.triu(edges, 1).any() or (edges.diagonal() < 0).any():
            return Box.from_edges(edges, lo, self.periodic)
        return Box(lo, hi, self.periodic, tilt=edges[_BELOW[self.dimension]])

    def fractions(self, positions: Floats) -> Floats:
        """Return how far (n, d) along each edge the positions lie: from 0 to 1 inside the box."""
        if self.is_tilted:
            return (positions - self.lo) @ np.linalg.inv(self.edges)
        return (positions - self.lo) / self.lengths

    def images(self, positions: Floats) -> Ints:
        """Return the image flags (n, d): how many periods each position lies from the box."""
        return (np.floor(self.fractions(positions)) * self.periodic).astype(np.int64)

    def shifts(self, images: np.ndarray) -> Floats:
        """Return the vectors (..., d) that image flags stand for. Those of open axes count for nothing."""
        return (images * self.periodic) @ self.edges if self.is_tilted else images * self.periods

    def wrap(self, positions: Floats) -> Floats:
        """Return the positions (n, d) moved into the box along its periodic axes."""
        return positions - self.shifts(self.images(positions))

    def nearest(self, separations: Floats) -> Floats:
        """Return the shortest image of each separation (..., d)."""
        if self.is_tilted:
            return self.periodicity.nearest(separations)
        return separations - np.rint(separations / self.lengths) * self.periods
