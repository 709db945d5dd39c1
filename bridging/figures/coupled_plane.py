"""Figures of a coupled run in two dimensions, or of the plane through the middle of its atoms in three."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from _groundwork.arrays import Floats
from bridging.figures.coupled_states import Points, State, States
from bridging.figures.style import ORANGE, label, titled
from bridging.output.results import Results

_PIXELS = 420  # along the longer side


class Canvas:
    """A grid of pixels over the undeformed body, and the atom and the nodes that colour each."""

    def __init__(self, state: State) -> None:
        from scipy.spatial import Delaunay, KDTree

        atoms, nodes = state.atoms.sites, state.nodes.sites
        tree = KDTree(atoms)
        self.spacing = float(tree.query(atoms[:100], k=2)[0][:, 1].min())
        # In 3D, the plane of nodes nearest to the middle of the free atoms.
        middle = np.median(atoms[state.atoms.alpha == 0, 2:], axis=0)
        self.height = nodes[np.abs(nodes[:, 2:] - middle).sum(axis=1).argmin(), 2:]
        self.in_plane = np.abs(nodes[:, 2:] - self.height).sum(axis=1) < 1e-6 * self.spacing
        both = np.vstack([atoms, nodes])[:, :2]
        lo, hi = both.min(axis=0), both.max(axis=0)
        self.extent = (lo[0], hi[0], lo[1], hi[1])
        counts = np.maximum(np.rint(_PIXELS * (hi - lo) / (hi - lo).max()).astype(int), 2)
        self.axes = [np.linspace(*ends) for ends in zip(lo, hi, counts, strict=True)]
        self.shape = (counts[1], counts[0])
        flat = np.stack(np.meshgrid(*self.axes), axis=-1).reshape(-1, 2)
        self._pixels = np.hstack([flat, np.tile(self.height, (len(flat), 1))])

        self._atom = tree.query(self._pixels, distance_upper_bound=0.85 * self.spacing)[1]
        self.alpha = np.append(state.atoms.alpha, 1.0)[self._atom]
        self._twin: np.ndarray | None = None
        plane = np.flatnonzero(self.in_plane)
        if (
            np.linalg.matrix_rank(nodes[plane, :2] - nodes[plane[0], :2]) < 2
        ):  # one row, along a periodic axis
            self._corners = plane[KDTree(nodes[plane, :2]).query(flat)[1], None]
            self._parts = np.ones(self._corners.shape)
            return
        triangles = Delaunay(nodes[plane, :2])
        found = triangles.find_simplex(flat, tol=1e-6)
        maps = triangles.transform[found]
        parts = np.einsum("pij,pj->pi", maps[:, :2], flat - maps[:, 2])
        self._corners = plane[triangles.simplices[found]]
        self._parts = np.column_stack([parts, 1 - parts.sum(axis=1)])
        # Beyond the nodes' hull, and in voids, there is no continuum.
        self._parts[(found < 0) | (state.nodes.alpha[self._corners].max(axis=1) == 0)] = np.nan

    def coupled(self, on_atoms: Floats, on_nodes: Floats) -> Floats:
        """Return the image of (1 − α) × the atoms' vectors + α × the continuum's, by length."""
        atoms = np.vstack([on_atoms, np.full(on_atoms.shape[1], np.nan)])[self._atom]
        continuum = np.einsum("pk,pkd->pd", self._parts, on_nodes[self._corners])
        alpha = self.alpha[:, None]
        blended = np.where(np.isnan(atoms), continuum, (1 - alpha) * atoms + alpha * continuum)
        return np.linalg.norm(np.where(np.isnan(blended), atoms, blended), axis=1).reshape(self.shape)

    def atomistic(self, twin: Points, values: Floats) -> Floats:
        from scipy.spatial import KDTree

        if self._twin is None:
            self._twin = KDTree(twin.sites).query(self._pixels, distance_upper_bound=0.85 * self.spacing)[1]
        return np.append(np.linalg.norm(values, axis=1), np.nan)[self._twin].reshape(self.shape)

    def mark_overlap(self, axes: Axes, colour: str) -> None:
        resolved = np.where(self._atom == self._atom.max(), 2.0, self.alpha > 0)
        resolved[np.isnan(self._parts).any(axis=1) & (resolved == 2)] = np.nan
        from scipy.ndimage import gaussian_filter

        blur = self.spacing / (self.axes[0][1] - self.axes[0][0]) / 2
        smooth = gaussian_filter(resolved.reshape(self.shape), max(blur, 1.0))
        axes.contour(*self.axes, smooth, [0.5, 1.5], colors=colour, linestyles="--", linewidths=0.8)


def figures(results: Results, states: States) -> Iterator[tuple[str, Figure]]:
    chosen = list(states.at(states.snapshot_times))
    if chosen:
        canvas = Canvas(chosen[0])
        yield "model", _model(results, chosen[0], canvas)
        yield "snapshots", _snapshots(results, chosen, canvas)


def animation(results: Results, states: States) -> Iterator[Figure]:
    canvas = None
    most = 0.0
    for state in states:
        canvas = canvas or Canvas(state)
        state = state._replace(reference=None)
        # The scale follows a fading wave slowly, so that the colours do not flicker.
        most = max(0.9 * most, np.nanmax(_images(results, state, canvas)["coupled"]))
        yield _snapshots(results, [state], canvas, most)


def _shown(results: Results) -> str:
    """A wave hardly shows in the displacement of a strained body."""
    strained = results.case["initial"].get("relax") or np.any(results.case["coupling"].get("prestrain", 0))
    return "velocity" if strained and results.case["run"]["kind"] == "dynamic" else "displacement"


def _images(results: Results, state: State, canvas: Canvas) -> dict[str, Floats]:
    field = _shown(results)
    images = {"coupled": canvas.coupled(getattr(state.atoms, field), getattr(state.nodes, field))}
    if state.reference:
        images["fully atomistic"] = canvas.atomistic(state.reference, getattr(state.reference, field))
    return images


def _plane(results: Results, canvas: Canvas) -> str:
    return f"{results.title} (z = {canvas.height[0]:.4g})" if len(canvas.height) else results.title


def _model(results: Results, state: State, canvas: Canvas) -> Figure:
    aspect = canvas.shape[0] / canvas.shape[1]
    figure = titled(_plane(results, canvas), (8, float(np.clip(6.2 * aspect + 1.7, 3, 8))), "compressed")
    axes = figure.subplots()
    layer = np.abs(state.atoms.sites[:, 2:] - canvas.height).sum(axis=1) < 0.5 * canvas.spacing
    atoms, nodes = state.atoms.sites[layer], state.nodes.sites[canvas.in_plane]
    size = (0.8 * 430 * canvas.spacing / max(np.ptp(axis) for axis in canvas.axes)) ** 2
    dots = axes.scatter(
        *atoms[:, :2].T, size, state.atoms.alpha[layer], cmap="winter", vmin=0, vmax=1, linewidths=0
    )
    axes.scatter(*nodes[:, :2].T, np.clip(size, 2, 30), ORANGE, marker="s", linewidths=0)
    canvas.mark_overlap(axes, "black")
    axes.set(xlabel=label("x", "length", results.units), ylabel=label("y", "length", results.units), aspect=1)
    axes.set_title("atoms (dots), nodes (orange squares), overlap (dashed)")
    figure.colorbar(dots, label="continuum's weight α", aspect=max(30 * min(aspect, 1), 8))
    return figure


def _snapshots(results: Results, states: list[State], canvas: Canvas, most: float | None = None) -> Figure:
    """Draw one panel for each time and run. A flat body's times go down the page, and others' across it."""
    images = [_images(results, state, canvas) for state in states]
    runs, aspect = max(map(len, images)), canvas.shape[0] / canvas.shape[1]
    flat = aspect < 0.55
    width = 5.5 if flat or len(states) == 1 else 2.7 / max(aspect, 1) ** 0.5
    rows, columns = (len(states), runs) if flat else (runs, len(states))
    size = (max(columns * width, 5) + 1.4, rows * (width * aspect + 0.35) + (1.1 if flat else 1.6))
    figure = titled(
        _plane(results, canvas) + "; dashed: the overlap", size, None if most is not None else "constrained"
    )
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    quantity = _shown(results)
    name = label(*(("speed", "velocity") if quantity == "velocity" else ("|u|", "length")), results.units)
    for panels, state, by_run in zip(grid if flat else grid.T, states, images, strict=True):
        top = most or np.nanmax(by_run["coupled"]) or 1e-12
        for axes, (run, image) in zip(panels, by_run.items(), strict=False):
            drawn = axes.imshow(image, "viridis", vmin=0, vmax=top, extent=canvas.extent, origin="lower")
            canvas.mark_overlap(axes, "white")
            axes.set_title(f"{run}, t = {state.atoms.time:g}" if runs > 1 else f"t = {state.atoms.time:g}")
        beside = flat or len(states) == 1
        bar = figure.colorbar(
            drawn, ax=list(panels), location="right" if beside else "top", aspect=10, shrink=0.85
        )
        bar.locator.set_params(nbins=3)
        if not flat or state is states[len(states) // 2]:
            bar.set_label(name)
    for axes in grid[-1]:
        axes.set_xlabel(label("x", "length", results.units))
    grid[rows // 2, 0].set_ylabel(label("y", "length", results.units))
    return figure
