"""Finding close pairs once, in plain NumPy: for set-up, for analysis, and as the neighbour list's twin."""

from itertools import product
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.memory import require_memory
from atomistic.structure.box import Box


class Pairs(NamedTuple):
    """Pairs of rows, `first` (p,) and `second` (p,), with the whole periods `shifts` (p, d) between them."""

    first: Ints
    second: Ints
    shifts: Floats

    def separations(self, positions: Floats) -> Floats:
        """Return the vectors (p, d) from each first atom to the image of the second."""
        return positions[self.second] - positions[self.first] + self.shifts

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
    centres = order[order < count]

    found = []
    for row in product((-1, 0, 1), repeat=dimension - 1):  # a row is three cells along x
        middle = keys[centres] + int(np.dot(row, strides[1:]))
        starts = np.searchsorted(sorted_keys, middle - 1)
        sizes = np.searchsorted(sorted_keys, middle + 1, side="right") - starts
        require_memory(
            100.0 * sizes.sum(), f"The search for pairs within {reach:.6g}", "Shorten the distance."
        )
        first = np.repeat(centres, sizes)
        image = order[np.arange(len(first)) + np.repeat(starts + sizes - np.cumsum(sizes), sizes)]
        once = first <= owners[image]
        first, image = first[once], image[once]
        vectors = points[image] - points[first]
        close = np.einsum("pa,pa->p", vectors, vectors) < reach**2
        found.append((first[close], image[close]))
    first, image = map(np.concatenate, zip(*found, strict=True))
    pairs = Pairs(first, owners[image], shifts[image] - shifts[first])

    # An atom meets itself, and each of its own images from both sides: keep the images ahead of it.
    turns = np.rint(box.fractions(box.lo + pairs.shifts)) if box and box.is_tilted else pairs.shifts
    ahead = np.sign(turns) @ 3.0 ** np.arange(dimension) > 0
    kept = np.flatnonzero((pairs.first != pairs.second) | ahead)
    return pairs.select(kept[np.argsort(first[kept], kind="stable")])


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
