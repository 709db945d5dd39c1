"""What moving defects have left behind, in a form that the continuum can carry."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from _groundwork.arrays import Bools, Floats
from _groundwork.jit import kernel
from coupling.defects.lines import Line

_FAR = 1e7  # Burgers vectors, at which a placed dislocation's cut begins
_SAME = 1e-5  # of a Burgers vector


@dataclass(frozen=True, eq=False)
class Wakes:
    """Cuts and slits along z, among the undisplaced sites.

    cuts: (k, 4 + d). Each runs from (x, y) to (x, y), and the displacement on its left exceeds that on its
        right by the lattice vector that follows. Where the vectors of cuts that meet do not cancel, there is
        a dislocation.
    slits: (m, 3), the open faces of cracks. Each runs from one x to another, at a height y.
    stretch: F (d, d). A crystal that the load has deformed by it slips by F times a lattice vector.
    """

    cuts: Floats
    slits: Floats
    stretch: Floats

    @classmethod
    def of(cls, lines: Sequence[Line], tips: Floats, dimension: int) -> "Wakes":
        """Return those of dislocations and cracks as they are placed."""
        cuts = [[*(at - _FAR * np.linalg.norm(b) * ahead), *at, *b] for at, b, ahead, _ in lines]
        slits = np.column_stack([np.full(len(tips), -np.inf), tips])
        return cls(np.reshape(cuts, (-1, 4 + dimension)), slits, np.eye(dimension))

    def slips_like(self, other: "Wakes") -> bool:
        return np.array_equal(self.cuts, other.cuts) and np.array_equal(self.stretch, other.stretch)

    @cached_property
    def ends(self) -> tuple[Floats, Floats]:
        """The dislocations' places (k, 2) and their Burgers vectors (k, d)."""
        jumps = self.cuts[:, 4:]
        points = np.vstack([self.cuts[:, :2], self.cuts[:, 2:4]])
        length = np.linalg.norm(jumps, axis=1).max(initial=1e-300)
        keys = np.rint(points / (_SAME * length) + 0.2371)
        _, firsts, groups = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        burgers = np.zeros((len(firsts), jumps.shape[1]))
        np.add.at(burgers, groups.ravel(), np.vstack([-jumps, jumps]))
        is_open = np.linalg.norm(burgers, axis=1) > 1e-2 * length
        return points[firsts[is_open]], burgers[is_open]

    def glides_since(self, earlier: "Wakes") -> Floats:
        """Return the places (k, 2, 2), then and now, of the dislocations that earlier wakes had too."""
        (old, were), (new, are) = earlier.ends, self.ends
        if not (len(old) and len(new)):
            return np.zeros((0, 2, 2))
        lengths = np.linalg.norm(are, axis=1, keepdims=True)
        is_alike = np.linalg.norm(are[:, None] - were, axis=2) < 0.1 * lengths
        distances = np.where(is_alike, np.linalg.norm(new[:, None] - old, axis=2), np.inf)
        nearest = distances.argmin(axis=1)
        is_mutual = (distances.argmin(axis=0)[nearest] == np.arange(len(new))) & is_alike.any(axis=1)
        return np.stack([old[nearest], new], axis=1)[is_mutual]

    def are_parted(self, first: Floats, second: Floats) -> Bools:
        """Return which pairs of sites (n, d) have a slit between them."""
        parted, middles = np.zeros(len(first), dtype=bool), (first[:, 0] + second[:, 0]) / 2
        for left, right, y in self.slits:
            parted |= ((first[:, 1] > y) != (second[:, 1] > y)) & (left < middles) & (middles < right)
        return parted

    def are_along_a_slit(self, points: Floats, reach: float = np.inf) -> Bools:
        """Return which points (n, d) lie above or below one, within this reach."""
        is_along = np.zeros(len(points), dtype=bool)
        for left, right, y in self.slits:
            is_along |= (left < points[:, 0]) & (points[:, 0] < right) & (np.abs(points[:, 1] - y) < reach)
        return is_along

    def shifts(self, sites: Floats) -> Floats:
        """Return what (n, d) moves the cuts of the `ends` here, from where they would run towards −x.

        That is the sum over the cuts that a ray from each site meets on its way towards +x.
        """
        order = np.argsort(sites[:, 1], kind="stable")
        shifts = np.zeros(sites.shape)
        _add_to_the_left(self.cuts, sites[order, 0], sites[order, 1], order, shifts)
        return shifts

    def jumps(self, first: Floats, second: Floats) -> Floats:
        """Return what (n, d) the displacement gains at the cuts, from each point (n, d) to its second."""
        places, burgers = self.ends
        jumps = self.shifts(second) - self.shifts(first)
        for at, vector in zip(places, burgers, strict=True):
            rows = np.flatnonzero((first[:, 1] >= at[1]) != (second[:, 1] >= at[1]))
            one, other = first[rows, :2] - at, second[rows, :2] - at
            is_behind = (one[:, 0] * other[:, 1] - one[:, 1] * other[:, 0]) * (other - one)[:, 1] < 0
            jumps[rows] += np.outer(is_behind * np.sign(other - one)[:, 1], vector)
        return jumps


@kernel
def _add_to_the_left(cuts: Floats, x: Floats, y: Floats, rows: np.ndarray, shifts: Floats) -> None:
    """The points are sorted by y."""
    for cut in cuts:
        sign = 1.0 if cut[3] > cut[1] else -1.0
        for i in range(np.searchsorted(y, min(cut[1], cut[3])), np.searchsorted(y, max(cut[1], cut[3]))):
            if x[i] < cut[2] + (y[i] - cut[3]) * (cut[2] - cut[0]) / (cut[3] - cut[1]):
                for a in range(shifts.shape[1]):
                    shifts[rows[i], a] += sign * cut[4 + a]
