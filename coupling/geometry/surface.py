"""The surface of a body made of blocks and balls, as small patches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.regions import Ball, Block, Region, Shape


class Patches(NamedTuple):
    """Centres (p, d), outward unit normals (p, d) and areas (p,)."""

    points: Floats
    normals: Floats
    areas: Floats

    def select(self, chosen: np.ndarray) -> "Patches":
        return Patches(*(part[chosen] for part in self))


def joined(parts: list[Patches]) -> Patches:
    return Patches(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def patches_of(shape: Shape, size: float) -> Patches:
    """Return a shape's surface in patches no wider than about `size`."""
    if isinstance(shape, Ball) and len(shape.lo) > 1:
        return _ball_patches(shape, size)
    return joined(
        [
            _face(Block(shape.lo, shape.hi), axis, side, size)
            for axis in range(len(shape.lo))
            for side in (-1, 1)
        ]
    )


def patches_once(shapes: Sequence[Shape], size: float) -> list[Patches]:
    """Return each shape's patches, less those in or on an earlier shape, so that no surface counts twice."""
    parts = []
    for k, shape in enumerate(shapes):
        patches = patches_of(shape, size)
        parts.append(patches.select(~Region(*shapes[:k]).contains(patches.points)) if k else patches)
    return parts


def cell_centres(lo: Floats, hi: Floats, size: float) -> tuple[Floats, Floats]:
    """Return the centres (n, d) and the sides (d,) of equal cells no wider than `size` that fill a block."""
    counts = np.maximum(np.ceil((hi - lo) / size - 1e-9), 1).astype(int)
    sides = (hi - lo) / counts
    return lo + (np.indices(counts.tolist()).reshape(len(lo), -1).T + 0.5) * sides, sides


def _face(block: Block, axis: int, side: int, size: float) -> Patches:
    lo, hi = block.lo.copy(), block.hi.copy()
    lo[axis] = hi[axis] = hi[axis] if side > 0 else lo[axis]
    points, sides = cell_centres(lo, hi, size)
    normals = np.zeros_like(points)
    normals[:, axis] = side
    return Patches(points, normals, np.full(len(points), np.prod(np.delete(sides, axis))))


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
