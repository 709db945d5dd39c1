"""Verlet lists, laid out for the vectorised force loops."""

import math
from copy import copy, deepcopy
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints, Snapshot
from _groundwork.errors import InputError, RunError
from _groundwork.lanes import WIDTH
from _groundwork.memory import require_memory
from _groundwork.threads import run_parts, split
from atomistic.kernels import search
from atomistic.kernels.compiling import aligned_rows
from atomistic.kernels.periodicity import Periodicity
from atomistic.kernels.substeps import affine
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box
from atomistic.structure.pairs import Pairs

_CURE = "Shorten the cutoff, and check that it is in the units of the positions."
_MOST_CELLS = 16  # for each point, in a table
_ROUND_OFF = 4 * float(np.finfo(np.float32).eps)
_ROWS_AROUND = {  # by dimension: the steps in y and z to the rows of cells that are searched
    d: np.array([(y, z) for z in (-1, 0, 1) for y in (-1, 0, 1) if (d > 1 or not y) and (d > 2 or not z)])
    for d in (1, 2, 3)
}


def default_skin(size: float, cutoff: float, count: int) -> float:
    """Return a skin near the flat optimum between longer lists and more builds, for atoms of a size.

    A short cutoff makes the lists cheap, and with few atoms a build is mostly overhead: both get more skin.
    """
    return size * min(0.53 * math.sqrt(size / cutoff) + 4 / math.sqrt(count), 1.0)


class Part(NamedTuple):
    """One thread's rows, in groups of WIDTH centres, each of which has a lane of the loops to itself.

    entries[starts[g] : starts[g + 1]] is a table of WIDTH columns. Column k lists the neighbours of the point
    centres[WIDTH g + k], and then padding.
    """

    centres: Ints
    starts: Ints
    entries: Ints

    def firsts(self) -> Ints:
        """Return the centre to which each entry belongs."""
        groups = np.resize(self.centres, (len(self.starts) - 1, WIDTH))
        return np.repeat(groups, np.diff(self.starts) // WIDTH, axis=0).ravel()


class NeighbourList:
    """For each atom, all points within `cutoff` + `skin`, rebuilt when an atom has moved half the skin.

    Points are the atoms and their periodic images, sorted in space. For each one, `records` (m + 1, 4) holds
    x, y, z and the weight, `owners` its atom's row and `kinds` its atom's kind. The last record is out of
    reach, and pads the rows. Each pair is listed from both ends, so an atom's force is one
    sum in one order, whatever the threads do. The list is a function of `reference` and its box alone.

    A list outlasts small changes of the box, which carries its points along and uses up some of the skin.
    """

    def __init__(
        self,
        atoms: Atoms,
        cutoff: float,
        skin: float,
        weights: Floats,
        kinds: Ints,
        excluded: Ints | None = None,
    ) -> None:
        """`excluded` (e, 2) are pairs of rows to leave out, with all their images."""
        self._reach, self._skin = cutoff + skin, skin
        self._ids, self._weights, self._kinds = atoms.ids, weights, kinds.astype(np.int32)
        self._box = self._first_box = self._built_in = deepcopy(atoms.box)
        self._excluded = _by_row(np.empty((0, 2), int) if excluded is None else excluded, len(atoms))
        self._points_per_atom = 1.0
        self.parts: list[Part] = []
        self.reference = atoms.positions
        self.builds = 0
        self._build(atoms.positions)

    def follow(self, positions: Floats) -> None:
        """Move the points to `positions`, after building anew if the list no longer covers them."""
        if self.parts and len(self.parts) != len(split(len(positions))):  # the number of threads has changed
            self.restore(self.snapshot())
        if not self._place(positions):
            self._rebuild(positions)

    def set_box(self, box: Box) -> None:
        """Go on in another box with the same periodic axes."""
        self._box = box
        if not self.parts:
            return
        assert self._built_in is not None
        gradient = self._built_in.gradient_to(box)
        reference, shifts = np.empty_like(self.reference), np.empty_like(self._built_shifts)
        affine(self.reference, gradient, box.lo - self._built_in.lo @ gradient, reference)
        affine(self._built_shifts, gradient, 0 * box.lo, shifts)
        # No pair that is left out has come nearer than the reach times the least stretch.
        is_sheared = box.is_tilted or self._built_in.is_tilted
        least = np.linalg.svd(gradient, compute_uv=False)[-1] if is_sheared else gradient.diagonal().min()
        self._limit = float(self._skin - self._reach * (1 - least)) / 2
        self._carried, self._shifts = reference, shifts

    def at(self, positions: Floats) -> "NeighbourList":
        """Return a list for `positions`, without changing what this one will do later."""
        if self._place(positions):
            return self
        other = copy(self)
        other.parts = []  # so that it does not reuse this list's memory
        other._rebuild(positions)
        return other

    @property
    def placing(self) -> tuple:
        """What `search.place_points` needs beside the positions."""
        return self._carried, self._limit, self.owners, self._shifts, self.records

    def leading(self, count: int, with_neighbours: bool = False) -> Bools:
        """Return which atoms (n,) are among the first `count`, or are listed beside one of those."""
        if (key := (count, with_neighbours)) not in self._leading:
            first = np.arange(len(self._ids)) < count
            self._leading[key] = chosen = first.copy()
            for part in self.parts if with_neighbours and count < len(first) else ():
                search.mark_neighbours(*part, self.owners, first, chosen)
        return self._leading[key]

    def pairs(self) -> Pairs:
        """Return the listed pairs that were within reach at the `reference`, each from both ends."""
        first = np.concatenate([part.firsts() for part in self.parts])
        second = np.concatenate([part.entries[: part.starts[-1]] for part in self.parts])
        first, second = first[second < len(self.owners)], second[second < len(self.owners)]
        points = self.reference[self.owners] + self._built_shifts
        is_near = np.linalg.norm(points[second] - points[first], axis=1) < self._reach
        first, second = first[is_near], second[is_near]
        return Pairs(self.owners[first], self.owners[second], self._shifts[second] - self._shifts[first])

    def closest(self) -> tuple[list[int], float]:
        """Return the rows and the distance of the closest listed pair."""
        squares = np.empty(len(self._ids))
        run_parts(search.find_closest, self.parts, self.records, self.owners, squares)
        row = int(squares.argmin())
        other, distance = self.nearest(row)
        return [row, other], distance

    def nearest(self, row: int) -> tuple[int, float]:
        """Return the row of an atom's nearest listed neighbour, and its distance, which may be infinite."""
        for centres, starts, entries in self.parts:
            for n in np.flatnonzero(self.owners[centres] == row).tolist():
                points = entries[search.row_of(starts, n)]
                points = points[points < len(self.owners)]
                if len(points):
                    r = np.linalg.norm(self.records[points, :3] - self.records[centres[n], :3], axis=1)
                    return int(self.owners[points[r.argmin()]]), float(r.min())
        return row, np.inf

    def snapshot(self) -> Snapshot:
        box = {} if self._built_in is self._first_box else {"box": self._built_in._as_array()}  # type: ignore[union-attr]
        return {"reference": self.reference.copy()} | box

    def restore(self, snapshot: Snapshot) -> None:
        box, first = self._box, self._first_box
        self._box = first._like(snapshot["box"]) if first and "box" in snapshot else first
        self._build(snapshot["reference"])
        if box and box is not self._box:
            self.set_box(box)

    def _place(self, positions: Floats) -> bool:
        return bool(self.parts) and self._limit >= 0 and search.place_points(positions, *self.placing)

    def _rebuild(self, positions: Floats) -> None:
        try:
            self._build(positions)
        except InputError as error:
            raise RunError(str(error)) from None

    def _build(self, positions: Floats) -> None:
        # Until the build is done there are no parts, so one that fails leaves no half-made list to be used.
        spares, self.parts = [[part.entries] for part in self.parts], []
        self.records = self._shifts = self._built_shifts = np.empty((0, 4))
        x = np.array(positions, dtype=float, order="C")
        count, dimension = x.shape
        box, (lo, periods) = self._box, np.zeros((2, 3))
        tilted = box.periodicity if box and box.is_tilted else None
        if box and not tilted:
            lo[:dimension], periods[:dimension] = box.lo, box.periods
        points, owners = self._points(x, lo, periods)
        if tilted:  # so far, the atoms are as in open space
            points, owners, tilted_shifts = self._with_tilted_images(x, tilted)
        bounds = np.empty((2, 3))
        search.find_bounds(points, bounds)
        keys, order, strides = _sort(points, bounds.copy(), self._reach)
        # Single precision searches twice as fast. What its margin lets in is beyond the cutoff.
        unit = max(self._reach, 1e-9 * float(np.ptp(bounds, axis=0).max()))
        reach = (self._reach + _ROUND_OFF * (self._reach + np.ptp(bounds, axis=0).max())) / unit

        size = len(points)
        rough, sorted_keys = (
            np.zeros((3, size + search.SPARE), np.float32),
            np.full(size + search.SPARE, 2**63 - 1),
        )
        sorted_owners, self._shifts = np.zeros(size + search.SPARE, np.uint32), np.empty((size, dimension))
        centres = np.empty(count + 1, np.uint32)
        into = (rough, sorted_owners, sorted_keys, self._shifts, centres)
        search.arrange(order, (points, owners, keys), x, periods, (bounds.mean(axis=0), unit), into)
        if tilted:
            self._shifts = tilted_shifts[order]
        del points, owners, keys, order, into

        rows = _ROWS_AROUND[dimension] @ strides
        span_of_keys = int(sorted_keys[size - 1] + rows.max()) + search.SLICES + 2
        table = np.empty(span_of_keys if span_of_keys < _MOST_CELLS * size else 0, np.int32)
        if len(table):
            search.tabulate_cells(sorted_keys[:size], table)
        jobs = [(centres[span], spares.pop(0) if spares else []) for span in split(count)]
        parts = run_parts(self._search, jobs, (rough, (sorted_keys, table, rows), reach, sorted_owners))
        del rough, sorted_keys

        self.reference, self.owners = x, sorted_owners[:size]
        self._built_in = box if box is self._first_box else deepcopy(box)
        self._built_shifts = self._shifts
        self._carried, self._limit = x, self._skin / 2
        self.records, self.kinds = aligned_rows(size + 1), np.zeros(size + 1, np.int32)
        self.records[size, 0] = bounds[0, 0] - abs(bounds[0, 0]) - 2 * self._reach
        search.fill_points(self._weights, self._kinds, self.owners, self.records, self.kinds)
        search.place_points(x, *self.placing)
        self.parts = parts
        self._leading: dict[tuple[int, bool], Bools] = {}
        self.builds += 1

    def _points(self, x: Floats, lo: Floats, periods: Floats) -> tuple[Floats, Ints]:
        """Return the points (m, 3) and their atoms' rows (m,), the atoms themselves first."""
        usual = math.prod(1 + 2 * self._reach / period for period in periods.tolist() if period)
        self._points_per_atom = max(self._points_per_atom, usual)
        while True:
            room = 1.1 * self._points_per_atom * len(x) + 64
            require_memory(200 * room, f"The atoms and their images within {self._reach:.6g}", _CURE)
            points, owners = np.empty((int(room), 3)), np.empty(int(room), np.uint32)
            size = search.add_images(x, lo, periods, self._reach, owners, points)
            if size < 0:
                raise InputError(f"Atom {self._ids[~size]} is too far away to be placed.")
            if size <= len(points):
                return points[:size], owners[:size]
            self._points_per_atom *= 1.5

    def _with_tilted_images(self, x: Floats, periodicity: Periodicity) -> tuple[Floats, Ints, Floats]:
        """Return what `_points` does, and each point's shift (m, d) from its atom."""
        periods_away = np.abs(x @ periodicity.duals.T).max(axis=1, initial=0.0)
        if periods_away.max() > search.MOST_PERIODS:
            raise InputError(f"Atom {self._ids[periods_away.argmax()]} is too far away to be placed.")
        owners, shifts = periodicity.with_images(x, self._reach)
        points = np.zeros((len(owners), 3))
        points[:, : x.shape[1]] = x[owners] + shifts
        return points, owners.astype(np.uint32), shifts

    def _search(self, centres: Ints, spare: list[Ints], points: tuple) -> Part:
        """Old entries in `spare` are reused. They are taken out of it, to be freed should they be too few."""
        rough, cells, reach, owners = points
        keys, _, rows = cells
        starts = np.empty(-(-len(centres) // WIDTH) + 1, np.int64)
        scratch = search.scratch_for(len(keys))
        entries = spare.pop() if spare else np.empty(2 * WIDTH * (len(centres) + len(rows)), np.int32)
        while True:
            runs = np.tile(keys.searchsorted(rows + (int(keys[centres[0]]) - search.SLICES)), (2, 1))
            done = search.search(
                centres, starts, entries, runs, scratch, rough, cells, reach, owners, self._excluded
            )
            if done == len(centres):
                return Part(centres, starts, entries)
            room = 1.25 * len(entries) * max(len(centres) / max(done, WIDTH), 1)
            require_memory(4 * room, f"The list of neighbours within {self._reach:.6g}", _CURE)
            entries = np.empty(int(room), np.int32)


def _by_row(pairs: Ints, count: int) -> tuple[Ints, Ints]:
    """Return the partners of each row i as partners[starts[i] : starts[i + 1]]."""
    rows, partners = np.concatenate([pairs, pairs[:, ::-1]]).T
    starts = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=count))])
    return starts.astype(np.uint32), partners[np.argsort(rows, kind="stable")].astype(np.uint32)


def _sort(points: Floats, bounds: Floats, reach: float) -> tuple[Ints, Ints, list[int]]:
    """Return the points' cells and their order, and the cells in a row and in a layer."""
    size = reach * (1 + 1e-5)  # the margin is for round-off in a cell's number
    if max(cells := _cells(bounds, size)) > 1e9 or math.prod(cells) > 2**60:
        points = np.column_stack([_close_gaps(along, 2 * size) for along in points.T])
        search.find_bounds(points, bounds)
        while math.prod(cells := _cells(bounds, size)) > 2**60:
            size *= 2
    strides = [cells[0], cells[0] * cells[1], math.prod(cells)]
    buckets = 2 ** min(strides[2].bit_length(), len(points).bit_length() + 2)
    keys, orders = np.empty(len(points), np.int64), np.empty((2, len(points)), np.uint32)
    counts = np.empty(buckets, np.uint32)
    final = search.sort_into_cells(points, bounds[0], size, np.array(strides), keys, orders, counts)
    return keys, orders[final], strides[:2]


def _cells(bounds: Floats, size: float) -> list[int]:
    """Return the cells along each axis, with enough to spare that no search runs on into the next row."""
    x, y, z = ((bounds[1] - bounds[0]) / size).tolist()
    return [int(search.SLICES * x) + search.SLICES + 2, int(y) + 3, int(z) + 2]


def _close_gaps(along: Floats, widest: float) -> Floats:
    """Return coordinates in which no gap between points is over `widest`, and narrower ones are kept."""
    order = np.argsort(along)
    closed = np.zeros_like(along)
    closed[order[1:]] = np.cumsum(np.minimum(np.diff(along[order]), widest))
    return closed
