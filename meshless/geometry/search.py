"""Which boxes hold a point: the one spatial search behind supports, cells and walls."""

import itertools

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.jit import kernel

_BITS = 20  # a coordinate, in the key that orders the boxes
_BRANCHES = 4


class BoxTree:
    """A bounding-volume hierarchy over the boxes from `lo` to `hi` (n, d), which may differ widely in size.

    The leaves lie along a Z-order curve, and the tree is complete: entry i has children 4i + 1 to 4i + 4.
    """

    def __init__(self, lo: Floats, hi: Floats) -> None:
        count, d = lo.shape
        self._order = np.argsort(_z_order(lo + hi), kind="stable")
        leaves = 1
        while leaves < count:
            leaves *= _BRANCHES
        level = np.full((leaves, 2 * d), np.inf)  # lo and −hi, so that one minimum bounds both
        level[:count] = np.hstack([lo, -hi])[self._order]
        levels = [level]
        while len(levels[-1]) > 1:
            levels.append(levels[-1].reshape(-1, _BRANCHES, 2 * d).min(axis=1))
        self._bounds = np.concatenate(levels[::-1])
        self._first_leaf = len(self._bounds) - leaves

    def around(self, points: Floats) -> tuple[Ints, Ints]:
        """Return (starts, boxes): point i lies in `boxes[starts[i]:starts[i + 1]]`."""
        return self.meeting(points, points)

    def meeting(self, lo: Floats, hi: Floats) -> tuple[Ints, Ints]:
        """Return (starts, boxes) for the boxes that touch each of the boxes from `lo` to `hi`."""
        queries = np.ascontiguousarray(np.hstack([hi, -lo]))
        starts = np.zeros(len(lo) + 1, dtype=np.int64)
        found = np.empty(32 * len(lo) + 1024, dtype=np.int64)
        pending = np.empty(64 * _BRANCHES, dtype=np.int64)
        done = 0
        while (done := _descend(self._bounds, self._first_leaf, queries, done, starts, found, pending)) < len(
            lo
        ):
            found = np.concatenate([found, np.empty_like(found)])
        return starts, self._order[found[: starts[-1]]]


def owners(starts: Ints) -> Ints:
    """Return the run that each entry belongs to, given where the runs start."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def periodic_images(points: Floats, extents: Floats, periods: Floats) -> tuple[Ints, Floats]:
    """Return (source, shift) for every image of the boxes `points ± extents` that meets the home period.

    The points lie in the home period, which starts at 0. They come first, unshifted.
    """
    laps = np.ceil(extents.max(axis=0) / np.where(periods > 0, periods, np.inf)).astype(int)
    sources, shifts = [], []
    for lap in itertools.product(*(sorted(range(-n, n + 1), key=abs) for n in laps)):
        shift = periods * lap
        meets = (points + shift + extents >= 0) & (points + shift - extents <= periods)
        sources.append(np.flatnonzero((meets | (shift == 0)).all(axis=1)))
        shifts.append(np.broadcast_to(shift, (len(sources[-1]), len(shift))))
    return np.concatenate(sources), np.concatenate(shifts)


def _z_order(points: Floats) -> Ints:
    offsets = points - points.min(axis=0)
    digits = (offsets / (offsets.max() or 1.0) * (2**_BITS - 1)).astype(np.int64)
    keys = np.zeros(len(points), dtype=np.int64)
    for bit in reversed(range(_BITS)):
        for column in digits.T:
            keys = (keys << 1) | ((column >> bit) & 1)
    return keys


@kernel
def _descend(
    bounds: Floats, first_leaf: int, queries: Floats, first: int, starts: Ints, found: Ints, pending: Ints
) -> int:
    """List the leaves that each query meets, from `first` on. Return where `found` ran out of room."""
    for i in range(first, queries.shape[0]):
        count = starts[i]
        pending[0] = 0
        depth = 1
        while depth > 0:
            depth -= 1
            entry = pending[depth]
            meets = True
            for k in range(bounds.shape[1]):
                meets &= bounds[entry, k] <= queries[i, k]
            if not meets:
                continue
            if entry < first_leaf:
                for child in range(_BRANCHES):
                    pending[depth + child] = _BRANCHES * (entry + 1) - child
                depth += _BRANCHES
            elif count == found.shape[0]:
                return i
            else:
                found[count] = entry - first_leaf
                count += 1
        starts[i + 1] = count
    return queries.shape[0]
