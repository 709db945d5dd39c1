"""Keeping supports from reaching across a slit or a narrow hole.

A node is hidden from a point when the line between them leaves the body and enters it again through
facets that face each other. A line that only grazes a wide hole or cuts a corner hides nothing, so shape
functions stay smooth there.
"""

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.jit import kernel
from meshless.search import BoxTree, owners, periodic_images

_FACING = -0.2  # the cosine between two normals, below which their facets face each other
_SLACK = 1e-9


class Walls:
    """The facets that face another across a gap, as simplices `corners` (w, d, d) with outward `normals`.

    `sight` (w,) is the length of the longest line that can cross each. `nudges` (m, d) move the nodes a
    hair into their own cells, which tells the two sides of a closed slit apart; None if there is no slit.
    """

    def __init__(self, corners: Floats, normals: Floats, sight: Floats, nudges: Floats | None) -> None:
        self._origins = np.ascontiguousarray(corners[:, 0])
        self._normals = np.ascontiguousarray(normals)
        frames = np.concatenate([normals[:, None], corners[:, 1:] - corners[:, :1]], axis=1)
        self._local = np.linalg.inv(frames)  # to the height over the wall, and coordinates within it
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
        most = np.diff(wall_starts).max(initial=1)
        scratch = np.empty(most, dtype=np.int64), np.empty(most), np.empty(most)
        geometry = self._origins, self._normals, self._local
        _hide(points, starts, members, nodes, wall_starts, walls, *geometry, seen, *scratch)
        return np.append(0, np.cumsum(seen))[starts], members[seen]


@kernel
def _hide(
    points: Floats,
    starts: Ints,
    members: Ints,
    nodes: Floats,
    wall_starts: Ints,
    walls: Ints,
    origins: Floats,
    normals: Floats,
    local: Floats,
    seen: Bools,
    crossed: Ints,
    when: Floats,
    rising: Floats,
) -> None:
    """Clear `seen` for the hidden pairs. The line x + t (node − x) crosses wall `crossed` at t = `when`."""
    d = points.shape[1]
    for i in range(points.shape[0]):
        for pair in range(starts[i], starts[i + 1]):
            node = members[pair]
            count = 0
            for entry in range(wall_starts[i], wall_starts[i + 1]):
                wall = walls[entry]
                height = rise = length = 0.0
                for a in range(d):
                    height += (points[i, a] - origins[wall, a]) * normals[wall, a]
                    rise += (nodes[node, a] - points[i, a]) * normals[wall, a]
                    length += abs(nodes[node, a] - points[i, a])
                t = -height / rise
                if not (abs(rise) > _SLACK * length and -_SLACK <= t <= 1.0 + _SLACK):
                    continue
                within = True
                rest = 1.0
                for k in range(1, d):
                    share = 0.0
                    for a in range(d):
                        hit = points[i, a] + t * (nodes[node, a] - points[i, a])
                        share += (hit - origins[wall, a]) * local[wall, a, k]
                    within &= share >= -_SLACK
                    rest -= share
                if within and rest >= -_SLACK:
                    crossed[count], when[count], rising[count] = wall, t, rise
                    count += 1
            for out in range(count):
                for back in range(count):
                    if rising[out] > 0.0 > rising[back] and when[out] <= when[back] + _SLACK:
                        cosine = 0.0
                        for a in range(d):
                            cosine += normals[crossed[out], a] * normals[crossed[back], a]
                        if cosine < _FACING:
                            seen[pair] = False
