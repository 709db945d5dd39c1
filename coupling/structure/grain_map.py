"""Which grain lies where, and the planes between grains."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Field, Floats, Ints
from _groundwork.checks import instance, sampled
from _groundwork.regions import Block, Region, Shape
from atomistic import Box
from coupling.material.crystal import Crystal

HAIR = 1e-5
"""Of the spacing: a site so near to a plane lies on it."""

_LINES = 40  # along each axis, through the body and through its atoms
_MOST_SAMPLES = 5000  # on a line
_ASIDE = 0.1  # of the spacing: how far apart the points lie that tell an interface's slope
_STEEPEST = 2.0
_HALVINGS = 52


@dataclass(frozen=True, eq=False)
class Grain:
    """Another `crystal`, in a region or `where` a test of the points (n, d) holds. A later grain wins.

    origin: a site of its lattice. By default the body's.
    coherent: strain it to match the crystal beside it: a film along its interface, and an inclusion along all
        axes. By default if the two are of unlike matter, and their lattices differ by under 5%.
    search: slide it along its flat interface, to the offset of least energy. Otherwise it only relaxes.
    """

    crystal: Crystal
    where: Field | Region | Shape
    _: KW_ONLY
    origin: ArrayLike | None = None
    coherent: bool | None = None
    search: bool = True
    name: str = ""

    def __post_init__(self) -> None:
        instance(self.crystal, Crystal, "A grain's crystal", "Crystal(lattice, terms)")


class Flat(NamedTuple):
    """The plane `normal` · x = `level`, with one grain `below` it and one `above`.

    points: some (k, d) on that interface. lean: +1 if sites on the plane go to the upper grain, else −1.
    spans: whether it parts the whole body.
    """

    normal: Floats
    level: float
    below: int
    above: int
    points: Floats
    lean: int
    spans: bool


class GrainMap:
    """The `grains` in a body's `bounds`. The host is number 0. Each goes on unchanged past an open side.

    flats: the flat interfaces, the largest first. They are found along lines, which lie closer in the
        `focus`.
    levels: of the parallel planes that part the body into layers.
    """

    def __init__(self, grains: list[Grain], bounds: Box, focus: Region, spacing: float) -> None:
        self.bounds = bounds
        self.hair = HAIR * spacing
        self.labels = ["atoms", *(each.name or f"grain[{k}]" for k, each in enumerate(grains))]
        self._tests = [self._test(each.where) for each in grains]
        self._spacing = spacing
        self._haunts: list[list[Any]] = [
            [focus, bounds] if callable(each.where) else [each.where] for each in grains
        ]
        self.wraps = np.zeros((len(self.labels), bounds.dimension), dtype=bool)
        """Which grains go on across which periodic sides."""
        self._is_seen = np.zeros(len(self.labels), dtype=bool)
        found = [self._crossings(axis, focus) for axis in range(bounds.dimension)]
        points, normals, self.pairs = map(np.concatenate, zip(*found, strict=True))
        self.flats = self._flats(points, normals, self.pairs)
        spanning = [flat for flat in self.flats if flat.spans]
        self._normal = spanning[0].normal if spanning else np.zeros(bounds.dimension)
        self.stack = [flat for flat in spanning if flat.normal @ self._normal > 1 - 1e-9]
        self.levels = np.sort([flat.level for flat in self.stack])

    def which(self, points: Floats) -> Ints:
        """Return the grain (n,) at the points (n, d)."""
        bounds = self.bounds
        inside = bounds.wrap(points) if bounds.periodic.any() else points
        margin = 2 * self.hair * ~bounds.periodic
        inside = np.clip(inside, bounds.lo + margin, bounds.hi - margin)
        found = np.zeros(len(points), dtype=np.int64)
        for number, test in enumerate(self._tests, 1):
            found[sampled(self.labels[number], test(inside), inside) != 0] = number
        return found

    def holds(self, grain: int) -> bool:
        """Whether any of a grain lies in the body. One that no line has met is looked for at random."""
        if self._is_seen[grain]:
            return True
        shares = np.random.default_rng(0).random((500_000, self.bounds.dimension))
        points = np.vstack([each.lo + shares * (each.hi - each.lo) for each in self._haunts[grain - 1]])
        return bool(
            np.any(self.which(points[Block(self.bounds.lo, self.bounds.hi).depth(points) >= 0]) == grain)
        )

    def parts(self, points: Floats) -> Ints:
        """Return a number (n,) for the grain and the layer, which is the grain's own in the first layer.

        A plane of sites on an interface goes to one side as a whole, whatever their round-off.
        """
        points = points + self.hair * self.bounds.periodic
        for flat in self.flats:
            heights = points @ flat.normal - flat.level
            on_it = np.flatnonzero(np.abs(heights) < 3 * self.hair)
            points[on_it] += (4 * self.hair * flat.lean - heights[on_it, None]) * flat.normal
        layers = np.searchsorted(self.levels, self.bounds.wrap(points) @ self._normal)
        if self.period_along(self._normal):  # the last layer goes on as the first
            layers %= len(self.levels)
        return self.which(points) + len(self.labels) * layers

    def sides(self, flat: Flat) -> tuple[int, int]:
        """Return the parts below and above a flat interface."""
        below, above = self.parts(flat.points[0] + 10 * self.hair * np.outer([-1, 1], flat.normal)).tolist()
        return below, above

    def is_under(self, flat: Flat, points: Floats) -> Bools:
        """Return which points (n,) have this interface at their foot on its plane."""
        feet = points - np.outer(points @ flat.normal - flat.level, flat.normal)
        step = 10 * self.hair * flat.normal
        return (self.which(feet - step) == flat.below) & (self.which(feet + step) == flat.above)

    def period_along(self, normal: Floats) -> float:
        """Return the body's period along a normal (d,) that is a periodic axis, or else 0."""
        return float(self.bounds.periods @ (normal > 1 - 1e-9))

    def _test(self, where: Field | Region | Shape) -> Field:
        if callable(where):
            return where
        region = where if isinstance(where, Region) else Region(where)
        return region.in_slab(self.bounds.lo, self.bounds.hi, self.bounds.periodic).contains

    def _crossings(self, axis: int, focus: Region) -> tuple[Floats, Floats, Ints]:
        """Return where (k, d) lines along an axis change grain, the normals (k, d), and the grains (k, 2).

        A normal is 0 where the interface is curved, or is met at a slant.
        """
        bounds, d = self.bounds, self.bounds.dimension
        shares = (np.arange(1, _LINES + 1)[:, None] * np.array([0.7548777, 0.5698403, 0.4142136])[:d]) % 1
        lo, hi = np.maximum(focus.lo, bounds.lo), np.minimum(focus.hi, bounds.hi)
        starts = np.vstack([bounds.lo + shares * bounds.lengths, lo + shares * (hi - lo)])
        count = int(min(2 * bounds.lengths[axis] / self._spacing + 2, _MOST_SAMPLES))
        places = np.union1d(
            *(np.linspace(low[axis], high[axis], count) for low, high in ((bounds.lo, bounds.hi), (lo, hi)))
        )
        places = np.clip(places, bounds.lo[axis] + 3 * self.hair, bounds.hi[axis] - 3 * self.hair)
        if bounds.periodic[axis]:
            places = np.append(places[-1] - bounds.lengths[axis], places)
        samples = np.repeat(starts[:, None], len(places), axis=1)
        samples[:, :, axis] = places
        labels = self.which(samples.reshape(-1, d)).reshape(len(starts), -1)
        self._is_seen[labels] = True
        self.wraps[labels[labels[:, 0] == labels[:, 1], 0], axis] = bounds.periodic[axis]

        line, place = np.nonzero(np.diff(labels, axis=1))
        pairs = np.column_stack([labels[line, place], labels[line, place + 1]])
        points = self._bisected(samples[line, place], samples[line, place + 1], pairs)
        normals = np.zeros(points.shape)
        normals[:, axis] = 1.0
        aside = _ASIDE * self._spacing * np.eye(d)
        reach = _STEEPEST * aside[axis]
        is_flat = np.ones(len(points), dtype=bool)
        for other in np.delete(np.arange(d), axis):
            ahead, behind = (
                self._bisected(points + step - reach, points + step + reach, pairs)[:, axis] - points[:, axis]
                for step in (aside[other], -aside[other])
            )
            is_flat &= np.abs(ahead + behind) < 1e-3 * self.hair
            normals[:, other] = (behind - ahead) / (2 * aside[other, other])
        normals = np.where(is_flat[:, None] & (np.abs(normals) > 1e-7), normals, 0.0)
        return points, normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1.0), pairs

    def _bisected(self, first: Floats, second: Floats, pairs: Ints) -> Floats:
        """Return where (k, d) the grains (k, 2) meet between these ends, or NaN if the ends are in others."""
        is_bracketed = (self.which(first) == pairs[:, 0]) & (self.which(second) == pairs[:, 1])
        for _ in range(_HALVINGS):
            middle = (first + second) / 2
            is_first = (self.which(middle) == pairs[:, 0])[:, None]
            first, second = np.where(is_first, middle, first), np.where(is_first, second, middle)
        return np.where(is_bracketed[:, None], first, np.nan)

    def _flats(self, points: Floats, normals: Floats, pairs: Ints) -> list[Flat]:
        # One plane is met along several axes, and each must give it the same normal.
        leading = normals[np.arange(len(normals)), (np.abs(normals) > 1e-6).argmax(axis=1)]
        normals = normals * np.sign(leading)[:, None] + 0.0
        pairs = np.where(leading[:, None] < 0, pairs[:, ::-1], pairs)
        left = np.flatnonzero(leading)
        flats = []
        while len(left):
            normal, (below, above) = normals[left[0]], pairs[left[0]].tolist()
            heights = (points[left] - points[left[0]]) @ normal
            is_alike = (normals[left] @ normal > 1 - 1e-9) & (pairs[left] == pairs[left[0]]).all(axis=1)
            is_alike &= np.abs(heights) < 100 * self.hair
            on_it, left = points[left[is_alike]], left[~is_alike]
            # A level that was typed is met exactly, so that < and <= mean what they say.
            typed = on_it[:1].round(6 - int(np.floor(np.log10(self._spacing))))
            lean = 1 if self.which(typed)[0] == above else -1
            flat = Flat(normal, float(on_it[0] @ normal), below, above, on_it, lean, False)
            flats.append(flat._replace(spans=bool(self.is_under(flat, self._on_the_plane(flat)).all())))
        return sorted(
            flats, key=lambda flat: (not flat.spans, -len(flat.points) * (not flat.spans), flat.level)
        )

    def _on_the_plane(self, flat: Flat) -> Floats:
        """Return points (k, d) all over the plane, within the body."""
        bounds = self.bounds
        points = bounds.lo + np.random.default_rng(0).random((400, bounds.dimension)) * bounds.lengths
        feet = points - np.outer(points @ flat.normal - flat.level, flat.normal)
        margin = 20 * self.hair * np.where(bounds.periodic, -1, 1)
        return feet[((feet > bounds.lo + margin) & (feet < bounds.hi - margin)).all(axis=1)]
