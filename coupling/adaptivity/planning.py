"""Which cells the atoms should fill: those that need them, and more ahead of a front."""

from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.conditions import AtomForce
from _groundwork.regions import Region
from coupling.adaptivity.indicators import Marks
from coupling.geometry.cells import Blob, Grid, Window
from coupling.model.body import CoupledBody


class _Margins(NamedTuple):
    """Distances from the overlap, in cells, which are a node spacing wide."""

    too_near: float  # for a front, which moves by up to two between looks
    nearing: float  # for one that is on its way there
    around: float  # a front, after a change
    ahead: float  # more, on the side of the nearest overlap
    beside: float  # a slip trace, or what never changes; half of it is too near
    worth_releasing: float  # is no distance, but a share of the cells


_USUAL = _Margins(3.0, 6.0, 6.5, 4.0, 3.0, 0.35)
# There a margin costs its cube, and no front outruns it.
_IN_A_STILL_SOLID = _Margins(2.5, 3.5, 4.0, 2.5, 2.0, 0.6)
# A dislocation whose course is known needs less room, except along that. In cells:
_CORE = 3.0  # within which a mark is the dislocation's own
_ROUND_A_CORE = 6.0
_LEAD = 1.5  # times as far as it has glided since the last change


class Planner:
    """Plans the regions of a run that began with the body `first`. If it `heals`, its defects may leave."""

    def __init__(self, first: CoupledBody, heals: bool) -> None:
        layout = first.layout
        size = max(first.node_spacing, 2 * first.crystal.lattice.spacing)
        self.grid = Grid(layout.lo, layout.hi, size, layout.periodic, first.thin_axes)
        self._first = first
        self._margins = _IN_A_STILL_SOLID if first._is_a_still_solid else _USUAL
        self._width = first.overlap_width
        self._home = self._cells(first.sites[first.position == 0])
        self.first_cells = self._cells(first.sites)
        self._lasting = self._cells(_lasting_points(first, heals))

    def plan(self, body: CoupledBody, cells: Ints, marks: Marks, may_shrink: bool) -> Ints | None:
        """Return the cells that the atoms should fill instead of `cells`, or None if those will do."""
        size = self.grid.size

        def near(these: Ints, distance: float) -> Bools:
            return body.layout.near_overlap(self.grid.centres(these), distance * size)

        must_grow = (
            near(marks.fronts, self._margins.too_near).any()
            or near(marks.traces, self._margins.beside / 2).any()
        )
        if not (must_grow or may_shrink):
            return None
        marked = np.vstack([cells, marks.traces, marks.fronts, marks.lingering, self._lasting])
        window = Window(self.grid, marked, self._reach)
        fronts, courses = self._apart_from_cores(marks.fronts, marks.glides)
        lingering = self._apart_from_cores(marks.lingering, marks.glides)[0]
        # A change makes room for every front that is on its way, or each would soon ask for its own.
        pressing = fronts[near(fronts, self._margins.nearing)] if must_grow else fronts[:0]
        now = window.mask(cells)
        free = window.near(window.mask(np.vstack([marks.traces, self._lasting])), self._margins.beside * size)
        free |= window.near(
            window.mask(np.vstack([fronts, self._ahead(window, now, pressing)])),
            self._margins.around * size,
        )
        free |= window.near(window.mask(courses), _ROUND_A_CORE * size)
        was_free = window.distances(self._in_body(window) & ~now) > self._width
        free |= was_free & window.near(window.mask(lingering), self._margins.around * size)
        wanted = self.around(window.cells(free) if len(marks.fronts) or len(marks.traces) else self._home)
        if must_grow:
            return None if np.array_equal(wanted, cells) else wanted
        return wanted if len(wanted) < (1 - self._margins.worth_releasing) * len(cells) else None

    def around(self, free: Ints, *traces: Ints) -> Ints:
        """Return the cells that atoms must fill for these, the traces and all that lasts to be free."""
        kept = np.vstack([self._lasting, *traces])
        window = Window(self.grid, np.vstack([free, kept]), self._reach)
        wanted = window.mask(free) | window.near(window.mask(kept), self._margins.beside * self.grid.size)
        return window.cells(window.near(wanted, self._width + self.grid.size / 2) & self._in_body(window))

    def blob(self, cells: Ints) -> Blob | None:
        """Return the shape that these cells make, or None if they leave no continuum."""
        window = Window(self.grid, cells, self._first.structure.pad_depth + 3 * self.grid.size)
        filled = window.mask(cells)
        in_body = self._in_body(window)
        is_left = (window.distances(filled)[in_body] > 1.5 * self.grid.size).any()
        return Blob(window, filled, in_body, self._width) if is_left else None

    @property
    def _reach(self) -> float:
        return self._width + (self._margins.around + self._margins.ahead + 3) * self.grid.size

    def _apart_from_cores(self, cells: Ints, glides: Floats) -> tuple[Ints, Ints]:
        """Return the cells that belong to no known dislocation, and those that the rest will cross."""
        if not (len(cells) and len(glides)):
            return cells, cells[:0]
        grid, margins = self.grid, self._margins
        centres = grid.centres(cells)
        distances = np.linalg.norm(centres[:, None, :2] - glides[:, 1], axis=2)
        rows, cores = np.nonzero(distances < _CORE * grid.size)
        leads = _LEAD * (glides[cores, 1] - glides[cores, 0])
        longest = (margins.ahead + 1) * grid.size
        leads /= np.maximum(np.linalg.norm(leads, axis=1, keepdims=True) / longest, 1.0)
        leads = np.pad(leads, ((0, 0), (0, cells.shape[1] - 2)))
        courses = [grid.cells_of(centres[rows] + share * leads) for share in np.linspace(0, 1, 4)]
        return np.delete(cells, rows, axis=0), np.vstack(courses)

    def _ahead(self, window: Window, filled: Bools, fronts: Ints) -> Ints:
        """Return the fronts' cells, moved on towards the nearest continuum."""
        grid = self.grid
        depths = window.smoothed(window.distances(self._in_body(window) & ~filled), 1.5, "nearest")
        slopes = [
            np.gradient(depths, axis=axis) if size > 1 else 0 * depths
            for axis, size in enumerate(window.shape)
        ]
        ways = -np.stack(slopes, axis=-1).reshape(-1, len(slopes))[window.numbers(fronts)]
        ways /= np.maximum(np.linalg.norm(ways, axis=1, keepdims=True), 0.5 * grid.size)
        return grid.cells_of(grid.centres(fronts) + self._margins.ahead * grid.size * ways)

    def _in_body(self, window: Window) -> Bools:
        return self._first.layout.in_body(window.centres()).reshape(window.shape)

    def _cells(self, points: Floats) -> Ints:
        return np.unique(self.grid.cells_of(points), axis=0)


def _lasting_points(body: CoupledBody, heals: bool) -> Floats:
    """Return the points that keep their atoms for good: the continuum cannot show what is there."""
    layout = body.layout
    free = body.sites[body.position == 0]
    spacing = body.crystal.lattice.spacing
    points = [
        body.changed_sites,
        free[~Region(*layout.continuum.shapes, holes=layout.continuum.holes).contains(free)],
    ]
    if not heals:
        points += [free[np.linalg.norm(free[:, :2] - at, axis=1) < 2 * spacing] for at in body.field.places]
    points += [layout.wrap(loop.rim) for loop in body.field._loops.values()]
    points += [free[hole.depth(free) > -2 * spacing] for hole in layout.atoms.holes]
    own = [
        each
        for each in body.conditions
        if each not in body.continuum.conditions or isinstance(each, AtomForce)
    ]
    return np.vstack([*points, body.sites[body.boundary.rows_of(own)]])
