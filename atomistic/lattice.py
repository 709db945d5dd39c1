"""Bravais lattices, each described by an orthogonal cell that repeats."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from _groundwork.checks import number, one_of
from _groundwork.errors import InputError, place
from _groundwork.memory import require_memory

# The cell's lengths in nearest-neighbour distances, and its sites in fractions of those lengths.
_CELLS: dict[str, tuple[list[float], list[list[float]]]] = {
    "chain": ([1], [[0]]),
    "square": ([1, 1], [[0, 0]]),
    "triangular": ([1, 3**0.5], [[0, 0], [0.5, 0.5]]),
    "sc": ([1, 1, 1], [[0, 0, 0]]),
    "bcc": ([2 / 3**0.5] * 3, [[0, 0, 0], [0.5, 0.5, 0.5]]),
    "fcc": ([2**0.5] * 3, [[0, 0, 0], [0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]]),
}
_ROUND_OFF = 1e-8  # in cells: how far outside a region a site may lie
_MISFIT = 1e-6  # in cells: how far a period may be from a whole number of them


@dataclass(frozen=True)
class Lattice:
    """A `chain`, `square`, `triangular` (close-packed rows along x), `sc`, `bcc` or `fcc` lattice.

    `spacing` is the distance between nearest neighbours.

    >>> len(Lattice("fcc", spacing=1.0).neighbours(1.1))
    12
    """

    kind: str
    spacing: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", one_of("lattice", self.kind, _CELLS))
        object.__setattr__(self, "spacing", number(self.spacing, "The lattice's spacing"))

    @property
    def dimension(self) -> int:
        return len(self.cell)

    @property
    def cell(self) -> Floats:
        """The lengths (d,) of the orthogonal cell that repeats."""
        return self.spacing * np.array(_CELLS[self.kind][0], dtype=float)

    @cached_property
    def volume_per_atom(self) -> float:
        return float(np.prod(self.cell)) / len(_CELLS[self.kind][1])

    def sites(
        self, lo: ArrayLike, hi: ArrayLike, *, origin: ArrayLike | None = None, periodic: ArrayLike = False
    ) -> Floats:
        """Return the sites (n, d) from `lo` to `hi` of the lattice that has a site at `origin`, or at `lo`.

        Sites on `hi` are included, except along a periodic axis. They come cell by cell, x running fastest.
        """
        lo, hi = self._point(lo, "lo"), self._point(hi, "hi")
        origin = lo if origin is None else self._point(origin, "origin")
        if np.any(hi < lo):
            raise InputError(f"The region from {place(lo)} to {place(hi)} is empty. Set hi above lo.")
        if np.shape(periodic) not in ((), lo.shape):
            raise InputError(f"periodic needs one flag, or one for each of the {self.dimension} axes.")
        periodic = np.broadcast_to(np.asarray(periodic, dtype=bool), lo.shape)
        basis = np.array(_CELLS[self.kind][1], dtype=float)

        # For each site of the basis and each axis, the first and last cell in which it is inside.
        slack = _ROUND_OFF + 4 * np.spacing(np.abs([lo, hi, origin]).max(axis=0)) / self.cell
        first = np.ceil((lo - origin) / self.cell - basis - slack)
        last = np.floor((hi - origin) / self.cell - basis + slack)
        for axis in np.flatnonzero(periodic).tolist():
            last[:, axis] = first[:, axis] + self._cells_in_period(hi[axis] - lo[axis], axis) - 1
        shape = last.max(axis=0) - first.min(axis=0) + 1
        with np.errstate(over="ignore"):
            count = float(np.prod(shape)) * len(basis)
        require_memory(
            count * 32 * self.dimension,
            f"A lattice of {count:.3g} sites",
            "Make the region smaller or the spacing larger.",
        )
        grid = np.indices(shape[::-1].astype(int).tolist()).reshape(self.dimension, -1)[::-1].T
        cells = (grid + first.min(axis=0))[:, None, :]
        inside = ((cells >= first) & (cells <= last)).all(axis=2)
        return np.ascontiguousarray(origin + (cells + basis)[inside] * self.cell)

    def neighbours(self, reach: float) -> Floats:
        """Return the vectors (b, d) from a site to all others within `reach`, nearest first."""
        corner = np.full(self.dimension, number(reach, "The reach"))
        vectors = self.sites(-corner, corner, origin=0 * corner)
        lengths = np.linalg.norm(vectors, axis=1)
        within = (lengths > 0) & (lengths <= reach * (1 + 1e-12))
        return vectors[within][np.argsort(np.round(lengths[within] / self.spacing, 9), kind="stable")]

    def _point(self, given: ArrayLike, name: str) -> Floats:
        point = np.array(given, dtype=float, ndmin=1)
        if point.shape != (self.dimension,) or not np.isfinite(point).all():
            raise InputError(
                f"The {self.kind} lattice is {self.dimension}D, so {name} needs {self.dimension} finite "
                f"numbers, not {point.tolist()}."
            )
        return point

    def _cells_in_period(self, length: float, axis: int) -> float:
        cell = self.cell[axis]
        cells = length / cell
        if np.rint(cells) < 1 or abs(cells - np.rint(cells)) > _MISFIT:
            fewer = max(np.floor(cells), 1)
            raise InputError(
                f"The periodic length {length:.12g} along {'xyz'[axis]} does not fit the {self.kind} "
                f"lattice, which repeats every {cell:.12g}. The nearest lengths that fit are "
                f"{fewer * cell:.12g} and {(fewer + 1) * cell:.12g}."
            )
        return np.rint(cells)
