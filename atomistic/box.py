"""The orthogonal box, open or periodic along each axis."""

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import InputError, place


class Box:
    """The space from `lo` to `hi`. An axis that is not periodic is open: atoms may leave along it."""

    def __init__(self, lo: ArrayLike, hi: ArrayLike, periodic: ArrayLike = True) -> None:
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

    def __repr__(self) -> str:
        return f"Box({self.lo.tolist()}, {self.hi.tolist()}, periodic={self.periodic.tolist()})"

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
    def periods(self) -> Floats:
        """The length of each periodic axis, and 0 for an open one."""
        return np.where(self.periodic, self.lengths, 0.0)

    def images(self, positions: Floats) -> Ints:
        """Return the image flags (n, d): how many periods each position lies from the box."""
        return (np.floor((positions - self.lo) / self.lengths) * self.periodic).astype(np.int64)

    def wrap(self, positions: Floats) -> Floats:
        """Return the positions (n, d) moved into the box along its periodic axes."""
        return positions - self.images(positions) * self.periods

    def nearest(self, separations: Floats) -> Floats:
        """Return the shortest image of each separation (..., d)."""
        return separations - np.rint(separations / self.lengths) * self.periods
