"""The surface of a body made of blocks and balls, as small patches."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.regions import Ball, Block, Cylinder, Region, Shape, seen_along


class Patches(NamedTuple):
    """Centres (p, d), outward unit normals (p, d) and areas (p,)."""

    points: Floats
    normals: Floats
    areas: Floats

    def select(self, chosen: np.ndarray) -> "Patches":
        return Patches(*(part[chosen] for part in self))


def joined(parts: list[Patches]) -> Patches:
    return Patches(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def patches_of(
    shape: Shape, size: float, window: Block | None = None, skipped: Bools | bool = False
) -> Patches:
    """Return a shape's surface in patches no wider than about `size`.

    A block's faces are cut to the `window`, and left out across the `skipped` axes (d,).
    """
    d = len(shape.lo)
    if isinstance(shape, Cylinder):
        return _cylinder_patches(shape, size)
    if isinstance(shape, Ball) and d > 1:
        return _ball_patches(shape, size)
    axes = np.flatnonzero(~np.broadcast_to(skipped, d)).tolist()
    faces = [_face(Block(shape.lo, shape.hi), axis, side, size, window) for axis in axes for side in (-1, 1)]
    return joined([Patches(np.empty((0, d)), np.empty((0, d)), np.empty(0)), *faces])


def patches_once(
    shapes: Sequence[Shape], size: float, window: Block | None, skipped: Callable[[Shape], Bools]
) -> list[Patches]:
    """Return each shape's patches, less those in or on an earlier shape, so that no surface counts twice."""
    parts = []
    for k, shape in enumerate(shapes):
        patches = patches_of(shape, size, window, skipped(shape))
        parts.append(patches.select(~Region(*shapes[:k]).contains(patches.points)) if k else patches)
    return parts


def patches_of_simplices(corners: Floats, normals: Floats, pieces: Ints) -> tuple[Patches, Ints]:
    """Return the patches of simplices (s, d, d) with sides cut in `pieces` (s,), and each one's simplex."""
    d = corners.shape[2]
    sides = corners[:, 1:] - corners[:, :1]
    areas = np.sqrt(np.linalg.det(sides @ sides.transpose(0, 2, 1))) / (2 if d == 3 else 1)
    points, owners = [np.empty((0, d))], [np.empty(0, dtype=int)]
    for count in np.unique(pieces):
        grid = np.indices((count,) * (d - 1)).reshape(d - 1, count ** (d - 1)).T
        # A triangle's pieces stand on their bases, and the rest on their tips.
        upright = grid.sum(axis=1, keepdims=True) < count
        shares = np.where(upright, grid + 1 / d, count - grid - 1 / d) / count
        rows = np.flatnonzero(pieces == count)
        points.append((corners[rows, :1] + shares @ sides[rows]).reshape(-1, d))
        owners.append(np.repeat(rows, len(shares)))
    owner = np.concatenate(owners)
    return Patches(np.vstack(points), normals[owner], (areas / pieces ** (d - 1))[owner]), owner


def cell_centres(lo: Floats, hi: Floats, size: float, window: Block | None = None) -> tuple[Floats, Floats]:
    """Return the centres (n, d) and the sides (d,) of equal cells no wider than `size` that fill a block."""
    counts = np.maximum(np.ceil((hi - lo) / size - 1e-9), 1).astype(int)
    sides = (hi - lo) / counts
    axes = [
        start + (np.arange(count) + 0.5) * side for start, count, side in zip(lo, counts, sides, strict=True)
    ]
    if window is not None:
        axes = [x[(x >= low) & (x <= high)] for x, low, high in zip(axes, window.lo, window.hi, strict=True)]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(lo)), sides


def _face(block: Block, axis: int, side: int, size: float, window: Block | None) -> Patches:
    lo, hi = block.lo.copy(), block.hi.copy()
    lo[axis] = hi[axis] = hi[axis] if side > 0 else lo[axis]
    points, sides = cell_centres(lo, hi, size, window)
    normals = np.zeros_like(points)
    normals[:, axis] = side
    return Patches(points, normals, np.full(len(points), np.prod(np.delete(sides, axis))))


def _cylinder_patches(cylinder: Cylinder, size: float) -> Patches:
    through = cylinder.through
    rim = patches_of(seen_along(cylinder, through), size)
    heights, sides = cell_centres(cylinder.lo[through], cylinder.hi[through], size)
    points, normals = np.zeros((2, len(heights), len(rim.points), len(through)))
    points[:, :, ~through] = rim.points
    points[:, :, through] = heights[:, None]
    normals[:, :, ~through] = rim.normals
    areas = np.tile(rim.areas * np.prod(sides), len(heights))
    return Patches(points.reshape(len(areas), -1), normals.reshape(len(areas), -1), areas)


def _ball_patches(ball: Ball, size: float) -> Patches:
    is_disc = len(ball.centre) == 2
    area = 2 * np.pi * ball.radius if is_disc else 4 * np.pi * ball.radius**2
    count = int(np.ceil(area / size ** (len(ball.centre) - 1))) + 8
    k = np.arange(count) + 0.5
    # On a sphere, the golden angle spreads points of equal area evenly.
    turn = k * (2 * np.pi / count if is_disc else np.pi * (3 - np.sqrt(5)))
    normals = np.column_stack([np.cos(turn), np.sin(turn)])
    if not is_disc:
        height = 1 - 2 * k / count
        normals = np.column_stack([normals * np.sqrt(1 - height**2)[:, None], height])
    return Patches(ball.centre + ball.radius * normals, normals, np.full(count, area / count))
