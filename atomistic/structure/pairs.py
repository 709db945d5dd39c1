"""Finding close pairs once: for set-up, for analysis, and as the neighbour list's twin."""

from itertools import product
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.jit import kernel
from _groundwork.memory import require_memory
from atomistic.structure.box import Box


class Pairs(NamedTuple):
    """Pairs of rows, `first` (p,) and `second` (p,), with the whole periods `shifts` (p, d) between them."""

    first: Ints
    second: Ints
    shifts: Floats

    def separations(self, positions: Floats) -> Floats:
        """Return the vectors (p, d) from each first atom to the image of the second."""
        return positions.take(self.second, axis=0) - positions.take(self.first, axis=0) + self.shifts

    def share(self, values: Floats, count: int) -> Floats:
        """Return what each of `count` atoms gets when each pair's value (p,) is halved between its two."""
        return 0.5 * (np.bincount(self.first, values, count) + np.bincount(self.second, values, count))

    def select(self, which: np.ndarray) -> "Pairs":
        """Return the pairs that a mask or an index array picks."""
        return Pairs(self.first[which], self.second[which], self.shifts[which])


def find_pairs(positions: Floats, reach: float, box: Box | None = None) -> Pairs:
    """Return each pair closer than `reach` once, in order of its first row.

    Every periodic image within reach is a pair of its own, an atom's own images included.
    """
    count, dimension = positions.shape
    if count == 0:
        return Pairs(np.empty(0, int), np.empty(0, int), np.empty((0, dimension)))
    owners, shifts = _with_images(positions, reach, box)
    points = positions[owners] + shifts
    keys, strides = _cell_keys(points, reach)
    order = np.argsort(keys, kind="stable")
    sorted_keys = keys[order]
    rows = np.array([np.dot(row, strides[1:]) for row in product((-1, 0, 1), repeat=dimension - 1)], np.int64)
    search = (points[order], sorted_keys, owners[order], rows, float(reach))
    places, starts = np.flatnonzero(order < count), np.zeros(count + 1, np.int64)
    _search(*search, places, order, starts, np.empty(0, np.int64))
    require_memory(100.0 * starts.sum(), f"The search for pairs within {reach:.6g}", "Shorten the distance.")
    first = np.repeat(np.arange(count), starts[1:])
    _search(*search, places, order, np.cumsum(starts), image := np.empty(len(first), np.int64))
    if box is None:
        is_other = first != image
        return Pairs(first[is_other], image[is_other], np.zeros((np.count_nonzero(is_other), dimension)))
    pairs = Pairs(first, owners[image], shifts[image] - shifts[first])

    # An atom meets itself, and each of its own images from both sides: keep the images ahead of it.
    turns = np.rint(box.fractions(box.lo + pairs.shifts)) if box and box.is_tilted else pairs.shifts
    ahead = np.sign(turns) @ 3.0 ** np.arange(dimension) > 0
    return pairs.select((pairs.first != pairs.second) | ahead)


@kernel
def _search(
    points: Floats, keys: Ints, owners: Ints, rows: Ints, reach: float,
    centres: Ints, order: Ints, starts: Ints, found: Ints,
) -> None:  # fmt: skip
    """List in `found`, from `starts[i]` on, the points near each atom i that belong to no earlier atom.

    With no room there, count them into `starts[i + 1]`. The points are sorted, and a row is three cells.
    """
    cursors = np.zeros(len(rows), np.int64)
    for centre in centres:
        atom, count = order[centre], 0
        for row in range(len(rows)):
            middle = keys[centre] + rows[row]
            while cursors[row] < len(keys) and keys[cursors[row]] < middle - 1:
                cursors[row] += 1
            at = cursors[row]
            while at < len(keys) and keys[at] <= middle + 1:
                square = 0.0
                for axis in range(points.shape[1] if owners[at] >= atom else 0):
                    square += (points[at, axis] - points[centre, axis]) ** 2
                if owners[at] >= atom and square < reach * reach:
                    if len(found):
                        found[starts[atom] + count] = order[at]
                    count += 1
                at += 1
        if len(found) == 0:
            starts[atom + 1] = count


def _with_images(positions: Floats, reach: float, box: Box | None) -> tuple[Ints, Floats]:
    """Return the rows and shifts of the atoms moved into the box, and then of their images within reach."""
    owners = np.arange(len(positions))
    if box is None:
        return owners, np.zeros_like(positions)
    if box.is_tilted:
        return box.periodicity.with_images(positions - box.lo, reach)
    copies = float(np.prod(1 + 2 * reach / box.lengths[box.periodic]))
    require_memory(
        100 * copies * len(positions), f"The periodic images within {reach:.6g}", "Shorten the distance."
    )
    images = -box.images(positions)
    for axis in np.flatnonzero(box.periodic):
        length = box.lengths[axis]
        layers = int(reach / length) + 1
        steps = np.delete(np.arange(-layers, layers + 1), layers)
        along = (positions[owners, axis] - box.lo[axis]) + (images[:, axis] + steps[:, None]) * length
        step, copied = np.nonzero((along > -reach) & (along < length + reach))
        moved = images[copied]
        moved[:, axis] += steps[step]
        owners, images = np.concatenate([owners, owners[copied]]), np.concatenate([images, moved])
    return owners, images * box.periods


def _cell_keys(points: Floats, size: float) -> tuple[Ints, Ints]:
    """Number cubic cells along x, then y, then z, leaving out runs of empty layers."""
    keys = np.zeros(len(points), dtype=np.int64)
    strides = [1]
    for along in points.T:
        layers, layer = np.unique(np.floor(along / size), return_inverse=True)
        packed = np.cumsum(np.minimum(np.diff(layers, prepend=layers[0] - 1), 2)).astype(np.int64)
        packed = np.minimum(packed, 2 ** (60 // points.shape[1]))  # so that the keys cannot overflow
        keys += strides[-1] * packed[layer]
        strides.append(strides[-1] * (int(packed[-1]) + 2))
    return keys, np.array(strides[:-1])
