"""Filling a block with a crystal, by a cell whose edges lie along the axes wherever they can."""

import itertools

import numpy as np

from _groundwork.arrays import Bools, Floats
from _groundwork.errors import InputError
from _groundwork.memory import require_memory
from atomistic.structure.unit_cell import UnitCell

_ROUND_OFF = 1e-8  # in cells: how far outside a region a site may lie
_MISFIT = 1e-6  # in cells: how far a period may be from a whole number of them
_MOST_SITES = 20_000  # in one tile


class Tiling:
    """`repeats` (d,) are the crystal's periods along the axes, or inf. `name` stands in messages."""

    def __init__(self, cell: UnitCell, name: str, is_aligned: bool) -> None:
        self._name = name
        if is_aligned:
            self.repeats = cell.edges.diagonal().copy()
        else:
            found = map(cell.repeat_along, np.eye(len(cell.edges)))
            self.repeats = np.array([np.inf if each is None else np.linalg.norm(each) for each in found])
        self._aligned = np.isfinite(self.repeats)
        while not is_aligned and _volume(edges := self._edges(cell)) > _MOST_SITES * cell.volume_per_atom:
            self._aligned[np.argmax(np.where(self._aligned, self.repeats, 0))] = False
        self._tile = cell if is_aligned else cell.with_edges(edges)

    def repeat(self, axis: int) -> float:
        """Return the period along an axis, or refuse."""
        if not np.isfinite(self.repeats[axis]):
            raise InputError(
                f"The {self._name} lattice does not repeat along {'xyz'[axis]}, so that axis cannot be "
                "periodic. Open it, or orient a lattice vector along it."
            )
        return float(self.repeats[axis])

    def sites(self, lo: Floats, hi: Floats, origin: Floats, periodic: Bools) -> Floats:
        """Return the sites (n, d) from `lo` to `hi`; see `Lattice.sites`."""
        counts = {
            axis: self._cells_in_period(hi[axis] - lo[axis], axis)
            for axis in np.flatnonzero(periodic).tolist()
        }
        lengths, basis = self._basis(lo - origin, hi - origin)

        # For each site of the basis and each axis, the first and last cell in which it is inside.
        slack = _ROUND_OFF + 4 * np.spacing(np.abs([lo, hi, origin]).max(axis=0)) / lengths
        first = np.ceil((lo - origin) / lengths - basis - slack)
        last = np.floor((hi - origin) / lengths - basis + slack)
        for axis, cells in counts.items():
            upper = np.ceil((hi - origin) / lengths - basis - slack)[:, axis]
            last[:, axis] = first[:, axis] + cells - 1 if self._aligned[axis] else upper - 1
        first[:, ~self._aligned] = np.maximum(first[:, ~self._aligned], 0)
        last[:, ~self._aligned] = np.minimum(last[:, ~self._aligned], 0)
        if not (kept := (last >= first).all(axis=1)).any():
            return np.empty((0, len(lo)))
        basis, first, last = basis[kept], first[kept], last[kept]

        shape = last.max(axis=0) - first.min(axis=0) + 1
        _require_room(shape, len(basis))
        cells = (_grid(shape) + first.min(axis=0))[:, None, :]
        inside = ((cells >= first) & (cells <= last)).all(axis=2)
        return np.ascontiguousarray(origin + (cells + basis)[inside] * lengths)

    def _basis(self, lo: Floats, hi: Floats) -> tuple[Floats, Floats]:
        """Return lengths (d,), and sites (m, d) in parts of them, to be repeated along aligned axes."""
        tile = self._tile
        if self._aligned.all():
            return self.repeats, tile.fractions
        rest = np.flatnonzero(~self._aligned)
        corners = np.array(list(itertools.product(*zip(lo[rest], hi[rest], strict=True))))
        span = corners @ np.linalg.inv(tile.edges[np.ix_(rest, rest)])
        first = np.floor(span.min(axis=0)) - 1
        shape = np.floor(span.max(axis=0)) + 2 - first
        _require_room(shape, len(tile))
        sites = ((_grid(shape) + first) @ tile.edges[rest])[:, None] + tile.offsets
        lengths = np.where(self._aligned, self.repeats, np.linalg.norm(tile.edges, axis=1))
        basis = sites.reshape(-1, len(lo)) / lengths
        return lengths, np.where(self._aligned, basis % 1, basis)

    def _edges(self, cell: UnitCell) -> Floats:
        """Return the repeats along the aligned axes, completed by edges of the cell to a least volume."""
        rest = np.flatnonzero(~self._aligned)
        trials = []
        for chosen in itertools.combinations(cell.edges, len(rest)):
            edges = np.diag(np.where(self._aligned, self.repeats, 0.0))
            edges[rest] = np.reshape(chosen, (len(rest), len(edges)))
            trials.append(edges)
        return min((each for each in trials if _volume(each) > cell.volume_per_atom / 2), key=_volume)

    def _cells_in_period(self, length: float, axis: int) -> float:
        repeat = self.repeat(axis)
        cells = length / repeat
        if np.rint(cells) < 1 or abs(cells - np.rint(cells)) > _MISFIT:
            fewer = max(np.floor(cells), 1)
            raise InputError(
                f"The periodic length {length:.12g} along {'xyz'[axis]} does not fit the {self._name} "
                f"lattice, which repeats every {repeat:.12g}. The nearest lengths that fit are "
                f"{fewer * repeat:.12g} and {(fewer + 1) * repeat:.12g}; box.fit = true takes the nearer."
            )
        return np.rint(cells)


def _volume(edges: Floats) -> float:
    return abs(float(np.linalg.det(edges)))


def _grid(shape: Floats) -> np.ndarray:
    """Return the indices (cells, d) of a grid, with the first running fastest."""
    return np.indices(shape[::-1].astype(int).tolist()).reshape(len(shape), -1)[::-1].T


def _require_room(shape: Floats, sites_in_a_cell: int) -> None:
    with np.errstate(over="ignore"):
        count = float(np.prod(shape)) * sites_in_a_cell
    cure = "Make the region smaller or the spacing larger."
    require_memory(count * 32 * len(shape), f"A lattice of {count:.3g} sites", cure)
