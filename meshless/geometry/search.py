"""Which boxes hold a point: the one spatial search behind supports, cells and walls."""

import itertools

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.jit import inlined, kernel

_BITS = 20  # a coordinate, in the key that orders the boxes
_BRANCHES = 4
_TOGETHER = 0.3  # of a usual box: queries in a row that lie so close share one descent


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
        self._spans = _TOGETHER * np.median(hi - lo, axis=0) if count else np.zeros(d)

    def around(self, points: Floats) -> tuple[Ints, Ints]:
        """Return (starts, boxes): point i lies in `boxes[starts[i]:starts[i + 1]]`."""
        return self.meeting(points, points)

    def meeting(self, lo: Floats, hi: Floats) -> tuple[Ints, Ints]:
        """Return (starts, boxes) for the boxes that touch each of the boxes from `lo` to `hi`."""
        queries = np.ascontiguousarray(np.hstack([hi, -lo]))
        starts = np.zeros(len(lo) + 1, dtype=np.int64)
        found = np.empty(32 * len(lo) + 1024, dtype=np.int64)
        scratch = (
            np.empty(64 * _BRANCHES, np.int64),
            np.empty(len(self._order), np.int64),
            np.empty(lo.shape[1] * 2),
        )
        tree = self._bounds, self._first_leaf, self._spans
        done = 0
        while (done := _search(*tree, queries, done, starts, found, *scratch)) < len(lo):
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


@inlined
def _descend(bounds: Floats, first_leaf: int, box: Floats, leaves: Ints, pending: Ints) -> int:
    """List the entries of the leaves that a box meets, and count them."""
    count = pending[0] = 0
    depth = 1
    while depth > 0:
        depth -= 1
        entry = pending[depth]
        meets = True
        for k in range(len(box)):
            meets &= bounds[np.uintp(entry), k] <= box[k]
        if meets and entry < first_leaf:
            for child in range(_BRANCHES):
                pending[depth + child] = _BRANCHES * (entry + 1) - child
            depth += _BRANCHES
        elif meets and count < len(leaves):
            leaves[count] = entry
            count += 1
    return count


@inlined
def _gather_run(queries: Floats, first: int, spans: Floats, box: Floats) -> int:
    """Make `box` the one around the queries from `first` on that lie within `spans`. Return their end."""
    d = len(spans)
    for k in range(2 * d):
        box[k] = queries[first, k]
    for i in range(first + 1, len(queries)):
        for a in range(d):
            if not max(box[a], queries[i, a]) + max(box[d + a], queries[i, d + a]) <= spans[a]:
                return i
        for k in range(2 * d):
            box[k] = max(box[k], queries[i, k])
    return len(queries)


@kernel
def _search(
    bounds: Floats, first_leaf: int, spans: Floats, queries: Floats, first: int, starts: Ints, found: Ints,
    pending: Ints, leaves: Ints, box: Floats,
) -> int:  # fmt: skip
    """List the leaves that each query meets, from `first` on. Return where `found` ran out of room."""
    while first < len(queries):
        end = _gather_run(queries, first, spans, box)
        near = _descend(bounds, first_leaf, box, leaves, pending)
        for i in range(first, end):
            count = starts[i]
            if count + near > len(found):
                return i
            for n in range(near):
                entry = np.uintp(leaves[n])
                meets = True
                for k in range(len(box)):
                    meets &= bounds[entry, k] <= queries[i, k]
                found[np.uintp(count)] = leaves[n] - first_leaf
                count += meets
            starts[i + 1] = count
        first = end
    return len(queries)
