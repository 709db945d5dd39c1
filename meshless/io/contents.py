"""What a mesh file holds, in the one form that every reader returns."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import InputError, warn
from meshless.geometry.unstructured import KINDS

Block = tuple[str, Ints]
"""A kind of cell, and the points (c, k) of each such cell: its corners, and perhaps then the others."""

_MOST_LISTED = 8


@dataclass
class MeshContents:
    """Points (n, d), cells, and the cells of each group; a group's lone points are "vertex" cells.

    parts: the points of each piece that was meshed on its own.
    caveats: what to tell whoever uses a group.
    left_out: sentences on what the file has and these contents lack.
    """

    points: Floats
    cells: list[Block]
    groups: dict[str, list[Block]] = field(default_factory=dict)
    parts: dict[str, Ints] = field(default_factory=dict)
    caveats: dict[str, str] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)

    def warn(self, path: Path) -> None:
        for sentence in dict.fromkeys(self.left_out):
            warn(f"{path}: {sentence}")


class Labels:
    """The numbers by which a file calls its nodes or its elements. They may have gaps, in any order."""

    def __init__(self, labels: Ints, what: str) -> None:
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order]
        if len(twice := self._sorted[1:][np.diff(self._sorted) == 0]):
            raise InputError(f"{what} {twice[0]} is defined twice. Give each a number of its own.")

    def rows(self, wanted: Ints) -> Ints:
        """Return where each label stands in the file, or −1."""
        if len(self._sorted) == 0:
            return np.full(wanted.shape, -1)
        nearest = np.minimum(np.searchsorted(self._sorted, wanted), len(self._sorted) - 1)
        return np.where(self._sorted[nearest] == wanted, self._order[nearest], -1)

    def between(self, first: int, last: int, step: int) -> Ints:
        """Return where those labels of a range stand that are in use."""
        span = slice(*np.searchsorted(self._sorted, [first, last + 1]))
        return self._order[span][(self._sorted[span] - first) % step == 0]


def kind_of(shape: str, nodes: int) -> str:
    """Return the name of a cell with so many nodes: "triangle", or "triangle6" for one of higher order."""
    return shape if nodes == corner_count(shape) else f"{shape}{nodes}"


def shape_of(kind: str) -> str:
    return kind.rstrip("0123456789")


def corner_count(kind: str) -> int:
    return max(KINDS[shape_of(kind)][1]) + 1


def dimension_of(kind: str) -> int:
    return KINDS[shape_of(kind)][0].dimension


def top_dimension(blocks: Iterable[Block]) -> int:
    return max((dimension_of(kind) for kind, cells in blocks if len(cells)), default=0)


def points_of(blocks: Iterable[Block]) -> Ints:
    """Return the cells' corners, each once."""
    corners = [cells[:, : corner_count(kind)].ravel() for kind, cells in blocks]
    return np.unique(np.concatenate([np.zeros(0, dtype=int), *corners]))


def listed(names: Iterable[object]) -> str:
    """Return the first few names, for a message."""
    distinct = [str(name)[:60] for name in dict.fromkeys(names)]
    more = f" and {len(distinct) - _MOST_LISTED} more" if len(distinct) > _MOST_LISTED else ""
    return ", ".join(distinct[:_MOST_LISTED]) + more
