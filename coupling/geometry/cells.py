"""A grid of cells over a body, and the region of any shape that some of them make."""

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints

_ROUNDING = 0.7  # cells, over which a region's corners are smoothed


class Grid:
    """Cells about `size` wide from `lo` to `hi`, one across each `thin` axis. A set is indices (k, d)."""

    def __init__(self, lo: Floats, hi: Floats, size: float, periodic: Bools, thin: Bools) -> None:
        self.lo = lo
        self.size = size
        self.periodic = periodic
        self.thin = thin
        self.counts = np.where(thin, 1, np.rint((hi - lo) / size).clip(1)).astype(np.int64)
        self.sides = (hi - lo) / self.counts

    def cells_of(self, points: Floats) -> Ints:
        """Return the cell (n, d) that holds each point, or the nearest one."""
        cells = np.floor((points - self.lo) / self.sides).astype(np.int64)
        return np.where(self.periodic, cells % self.counts, cells.clip(0, self.counts - 1))

    def cells_along_z(self, places: Floats) -> Ints:
        """Return the cells (n, d) on the lines through these places (k, 2) in the plane xy."""
        cells = self.cells_of(np.pad(places, ((0, 0), (0, len(self.lo) - 2))))
        if len(self.lo) == 3:
            cells = np.repeat(cells, self.counts[2], axis=0)
            cells[:, 2] = np.arange(len(cells)) % self.counts[2]
        return cells

    def centres(self, cells: Ints) -> Floats:
        return self.lo + (cells + 0.5) * self.sides


class Window:
    """A grid's block that reaches a `margin` past some cells, as dense arrays. A periodic axis is whole."""

    def __init__(self, grid: Grid, cells: Ints, margin: float) -> None:
        self.grid = grid
        pad = np.ceil(margin / grid.sides).astype(np.int64)
        self.start = np.where(grid.periodic, 0, np.maximum(cells.min(axis=0) - pad, 0))
        self.end = np.where(grid.periodic, grid.counts, np.minimum(cells.max(axis=0) + pad + 1, grid.counts))
        self.shape = tuple((self.end - self.start).tolist())

    def numbers(self, cells: Ints) -> Ints:
        """Return the cells' places in a flattened array."""
        return np.ravel_multi_index(tuple((cells - self.start).T), self.shape)

    def holds(self, cells: Ints) -> Bools:
        return np.asarray(((cells >= self.start) & (cells < self.end)).all(axis=1))

    def mask(self, cells: Ints) -> Bools:
        """Return which of the window's cells are among these."""
        mask = np.zeros(self.shape, dtype=bool)
        mask.flat[self.numbers(cells[self.holds(cells)])] = True
        return mask

    def cells(self, mask: Bools) -> Ints:
        return np.argwhere(mask) + self.start

    def centres(self) -> Floats:
        """Return all the cells' centres (cells, d), in the order of a flattened array."""
        return self.grid.centres(self.cells(np.ones(self.shape, dtype=bool)))

    def distances(self, mask: Bools) -> Floats:
        """Return how far each cell is from the nearest of those in the mask: very far, if there is none."""
        from scipy.ndimage import distance_transform_edt

        if not mask.any():
            return np.full(self.shape, 1e3 * float(np.max(self.grid.counts * self.grid.sides)))
        laps = np.where(self.grid.periodic, np.array(self.shape) // 2, 0)
        wrapped = np.pad(~mask, np.column_stack([laps, laps]), mode="wrap")
        inner = tuple(slice(lap, lap + size) for lap, size in zip(laps, self.shape, strict=True))
        return distance_transform_edt(wrapped, sampling=self.grid.sides)[inner]

    def near(self, mask: Bools, distance: float) -> Bools:
        return self.distances(mask) <= distance

    def smoothed(self, values: Floats, width: float, edge: str = "constant") -> Floats:
        """Return the values under a Gaussian so many cells wide. Further axes are left alone."""
        from scipy.ndimage import gaussian_filter

        modes = ["wrap" if wraps else edge for wraps in self.grid.periodic]
        return gaussian_filter(
            values, width * ~self.grid.thin, mode=modes, truncate=3.0, axes=range(len(modes))
        )


class Blob:
    """The region that some `cells` fill, among those that lie `in_body`. It serves as a shape of atoms.

    Its depth is the distance from the body's other cells, so the body's own surface is no edge of it. Its
    overlap is `width` wide.
    """

    def __init__(self, window: Window, filled: Bools, in_body: Bools, width: float) -> None:
        grid = window.grid
        self.width = width
        self._window = window
        depths = window.distances(in_body & ~filled) - window.distances(in_body & filled)
        self._depths = window.smoothed(depths - np.sign(depths) * grid.size / 2, _ROUNDING, "nearest")
        self.lo = grid.lo + window.start * grid.sides
        self.hi = grid.lo + window.end * grid.sides
        # A periodic axis gains a cell at each end, so that it is interpolated across the seam.
        self._laps = grid.periodic.astype(np.int64)
        self._depths = np.pad(self._depths, np.column_stack([self._laps] * 2), mode="wrap")

    def __repr__(self) -> str:
        return f"<Blob within {self.lo.tolist()} and {self.hi.tolist()}>"

    def depth(self, points: Floats) -> Floats:
        """Return the distance (n,) of the points (n, d) from its edge; negative outside."""
        from scipy.ndimage import map_coordinates

        window = self._window
        grid = window.grid
        places = (points - self.lo) / grid.sides
        places = np.where(grid.periodic, places % grid.counts, places)
        # Past the window the depth goes on falling, but past the body's own end it stays as it is.
        below = np.maximum(-places, 0) * (window.start > 0)
        above = np.maximum(places - window.shape, 0) * (window.end < grid.counts)
        beyond = (below + above) * grid.sides
        resolved = ~grid.thin
        depths = self._depths[tuple(slice(None) if each else 1 for each in resolved)]
        inside = map_coordinates(depths, (places + self._laps - 0.5).T[resolved], order=1, mode="nearest")
        return inside - np.sqrt(np.einsum("na,na->n", beyond, beyond))
