"""Keeping supports from reaching across a slit or a narrow hole.

A node is hidden from a point when the line between them leaves the body and enters it again through
facets that face each other. A line that only grazes a wide hole or cuts a corner hides nothing, so shape
functions stay smooth there.
"""

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.jit import inlined, kernel
from meshless.geometry.search import BoxTree, owners, periodic_images

_FACING = -0.2  # the cosine between two normals, below which their facets face each other
_SLACK = 1e-9


class Walls:
    """The facets that face another across a gap, as simplices `corners` (w, d, d) with outward `normals`.

    `sight` (w,) is the length of the longest line that can cross each. `nudges` (m, d) move the nodes a
    hair into their own cells, which tells the two sides of a closed slit apart; None if there is no slit.
    """

    def __init__(self, corners: Floats, normals: Floats, sight: Floats, nudges: Floats | None) -> None:
        count, d = normals.shape
        self._origins, self._slack = np.ascontiguousarray(corners[:, 0]), _SLACK * sight
        frames = np.concatenate([normals[:, None], corners[:, 1:] - corners[:, :1]], axis=1)
        self._local = np.zeros((count, 3, 3))  # to the height over the wall, and coordinates within it
        self._local[:, :d, :d] = np.linalg.inv(frames)
        self._tree = BoxTree(corners.min(axis=1) - sight[:, None], corners.max(axis=1) + sight[:, None])
        self._nudges = nudges

    @classmethod
    def among(
        cls,
        corners: Floats,
        normals: Floats,
        sight: Floats,
        nudges: Floats | None,
        origin: Floats,
        periods: Floats,
    ) -> "Walls | None":
        """Return the walls among these facets, or None where no two face each other within sight."""
        if len(corners) == 0:
            return None
        centres = corners.mean(axis=1)
        source, shifts = periodic_images(centres - origin, np.ptp(corners, axis=1) + sight[:, None], periods)
        corners, centres = corners[source] + shifts[:, None], centres[source] + shifts
        normals, sight = normals[source], sight[source]
        lo, hi = corners.min(axis=1), corners.max(axis=1)
        tree = BoxTree(lo, hi)
        walls = np.zeros(len(corners), dtype=bool)
        for first in range(0, len(corners), 4096):
            chunk = slice(first, first + 4096)
            starts, other = tree.meeting(lo[chunk] - sight[chunk, None], hi[chunk] + sight[chunk, None])
            one = first + owners(starts)
            opposed = np.einsum("pj,pj->p", normals[one], normals[other]) < _FACING
            one, other = one[opposed], other[opposed]
            ahead = np.einsum("pj,pj->p", centres[other] - centres[one], normals[one]) > -1e-6 * sight[one]
            walls[one[ahead]] = walls[other[ahead]] = True
        return cls(corners[walls], normals[walls], sight[walls], nudges) if walls.any() else None

    def visible(
        self,
        points: Floats,
        viewpoints: Floats | None,
        starts: Ints,
        members: Ints,
        nodes: Floats,
        source: Ints,
    ) -> tuple[Ints, Ints]:
        """Return the runs of (point, node) pairs without the hidden ones. `source` numbers the `nodes`."""
        if self._nudges is not None:
            nodes = nodes + self._nudges[source]
            if viewpoints is None:  # a point right on a slit takes one of its sides
                viewpoints = (
                    points + 0.01 * np.abs(self._nudges).max() * np.sqrt([0.2, 0.3, 0.5])[: points.shape[1]]
                )
            points = viewpoints
        wall_starts, walls = self._tree.around(points)
        seen = np.ones(len(members), dtype=bool)
        most, longest = np.diff(wall_starts).max(initial=1), np.diff(starts).max(initial=1)
        scratch = np.empty((most, 3)), np.zeros((3, longest)), np.empty(longest), np.empty(most)
        # A line's ends count as crossings, unless they were nudged: then only a slit's tip lies on a wall.
        margin = -_SLACK if self._nudges is None else 10 * _SLACK
        geometry = self._origins, self._slack, margin, self._local
        _hide(points, starts, members, nodes, wall_starts, walls, *geometry, seen, *scratch)
        return np.append(0, np.cumsum(seen))[starts], members[seen]


@inlined
def _crossing(
    local: Floats, wall: int, start: Floats, w: int, x: float, y: float, z: float, margin: float
) -> float:
    """Return t where the line from `start[w]`, in the wall's frame, along (x, y, z) meets the wall, or −1."""
    rise = x * local[wall, 0, 0] + y * local[wall, 1, 0] + z * local[wall, 2, 0]
    t = -start[w, 0] / rise
    a = start[w, 1] + t * (x * local[wall, 0, 1] + y * local[wall, 1, 1] + z * local[wall, 2, 1])
    b = start[w, 2] + t * (x * local[wall, 0, 2] + y * local[wall, 1, 2] + z * local[wall, 2, 2])
    steep = abs(rise) > _SLACK * (abs(x) + abs(y) + abs(z))
    within = (a >= -_SLACK) & (b >= -_SLACK) & (a + b <= 1.0 + _SLACK)
    return t if steep & within & (t >= margin) & (t <= 1.0 - margin) else -1.0


@kernel
def _hide(
    points: Floats,
    starts: Ints,
    members: Ints,
    nodes: Floats,
    wall_starts: Ints,
    walls: Ints,
    origins: Floats,
    slack: Floats,
    margin: float,
    local: Floats,
    seen: Bools,
    start: Floats,
    lines: Floats,
    latest: Floats,
    when: Floats,
) -> None:
    """Clear `seen` for the hidden pairs. Column 0 of `local` is a wall's normal. The rest is scratch."""
    d = points.shape[1]
    for i in range(points.shape[0]):
        first, near = wall_starts[i], wall_starts[i + 1] - wall_starts[i]
        count = starts[i + 1] - starts[i] if near > 0 else 0
        for n in range(count):
            latest[n] = -1.0
            for a in range(d):
                lines[a, n] = nodes[members[starts[i] + n], a] - points[i, a]
        for w in range(near):
            wall = walls[first + w]
            for k in range(3):
                start[w, k] = 0.0
                for a in range(d):
                    start[w, k] += (points[i, a] - origins[wall, a]) * local[wall, a, k]
            if start[w, 0] > -slack[wall]:  # only a line from in front of a wall can enter through it
                for n in range(count):
                    t = _crossing(local, wall, start, w, lines[0, n], lines[1, n], lines[2, n], margin)
                    latest[n] = t if t > latest[n] else latest[n]
        for n in range(count):
            if latest[n] == -1.0:
                continue
            x, y, z = lines[0, n], lines[1, n], lines[2, n]
            for w in range(near):
                when[w] = _crossing(local, walls[first + w], start, w, x, y, z, margin)
            for out in range(near):
                one = walls[first + out]
                if (
                    when[out] == -1.0
                    or x * local[one, 0, 0] + y * local[one, 1, 0] + z * local[one, 2, 0] < 0
                ):
                    continue
                for back in range(near):
                    if when[back] >= when[out] - _SLACK:
                        other = walls[first + back]
                        cosine = rise = 0.0
                        for a in range(3):
                            cosine += local[one, a, 0] * local[other, a, 0]
                            rise += lines[a, n] * local[other, a, 0]
                        if cosine < _FACING and rise < 0.0:
                            seen[starts[i] + n] = False
