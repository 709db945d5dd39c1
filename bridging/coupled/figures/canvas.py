"""A grid of pixels over a coupled body: in 3D, over the plane through the middle of its atoms."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
from matplotlib.axes import Axes
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter
from scipy.spatial import Delaunay, KDTree

from _groundwork.arrays import Bools, Floats, Ints
from bridging.coupled.figures.states import Points, State, View

_PIXELS = 500  # along the longer side
_FLATTEST = 0.16  # a more slender body is stretched across
_JUMP = 0.4  # spacings between a triangle's corners' displacements: a dislocation's cut runs through it
_CELL = 0.85  # spacings: the furthest that a point of a lattice lies from an atom, and a little more


class Canvas:
    """Which atom and which nodes colour each pixel of the undeformed body."""

    def __init__(self, state: State, view: View) -> None:
        periods = view.periods
        atoms, nodes = state.atoms.sites, state.nodes.sites
        tree = KDTree(atoms)
        self.spacing = float(tree.query(atoms[:100], k=2)[0][:, 1].min())
        self._least_jump = _JUMP * self.spacing if view.has_cuts else np.inf
        self.height = _height_of_a_cut(atoms[state.atoms.alpha == 0], nodes)
        self.in_plane = np.abs(nodes[:, 2:] - self.height).sum(axis=1) < 1e-6 * self.spacing

        both = np.vstack([atoms, nodes])[:, :2]
        lo, hi = both.min(axis=0), both.max(axis=0)
        hi = np.maximum(hi, lo + self.spacing / 2)
        self.extent = (lo[0], hi[0], lo[1], hi[1])
        true_aspect = (hi[1] - lo[1]) / (hi[0] - lo[0])
        self.aspect = float(np.clip(true_aspect, _FLATTEST, 1 / _FLATTEST))
        self.stretch = self.aspect / true_aspect
        self.shape = (round(_PIXELS * min(self.aspect, 1)), round(_PIXELS * min(1 / self.aspect, 1)))
        self._axes = [np.linspace(*ends) for ends in zip(lo, hi, self.shape[::-1], strict=True)]
        flat = np.stack(np.meshgrid(*self._axes), axis=-1).reshape(-1, 2)
        self._pixels = np.hstack([flat, np.tile(self.height, (len(flat), 1))])

        self._atom = self._nearest(tree)
        self._twin: Ints | None = None
        self._alpha = np.append(state.atoms.alpha, 1.0)[self._atom, None]
        self._triangles = _Triangles(nodes[self.in_plane, :2], periods[:2])
        self._corners, self._parts = self._triangles.around(flat)
        if state.cells and not periods[:2].any():  # the triangles span the continuum's holes
            self._parts[~self._covered(nodes, state.cells)] = np.nan
        self._corners = np.flatnonzero(self.in_plane)[self._corners]
        # A void lies among free atoms, under a triangle that spans the continuum's hole.
        self._parts[(state.nodes.alpha[self._corners].max(axis=1) < 0.5) & (self._atom == len(atoms))] = (
            np.nan
        )

        zones = np.where(self._atom == len(atoms), 2.0, self._alpha[:, 0] > 0)
        zones[(zones == 2) & np.isnan(self._parts[:, 0])] = np.nan
        blur = [max(self.spacing / (axis[1] - axis[0]) / 2, 1.0) for axis in self._axes[::-1]]
        self._zones = gaussian_filter(zones.reshape(self.shape), blur)

    def coupled(self, on_atoms: Floats, on_nodes: Floats) -> Floats:
        """Return the image (h, w, d) of (1 − α) × the atoms' vectors + α × the continuum's."""
        atoms = _or_nothing(on_atoms)[self._atom]
        image = self._blended(atoms, self._between(on_nodes[self._corners], self._parts))
        nearest = on_nodes[self._corners[np.arange(len(self._parts)), self._parts.argmax(axis=1)]]
        is_cut = np.isnan(image) & np.isfinite(self._parts[:, :1]).reshape(*self.shape, 1)
        return np.where(is_cut, nearest.reshape(image.shape), image)

    def atomistic(self, twin: Points, values: Floats) -> Floats:
        if self._twin is None:
            self._twin = self._nearest(KDTree(twin.sites, balanced_tree=False))
        return _or_nothing(values)[self._twin].reshape(*self.shape, -1)

    def difference(self, state: State, field: str) -> Floats:
        """Return the image of the coupled field less the reference's, both taken at the reference's atoms."""
        assert state.reference is not None
        theirs = self.atomistic(state.reference, getattr(state.reference, field))
        sites = np.nan_to_num(self.atomistic(state.reference, state.reference.sites)).reshape(
            len(self._pixels), -1
        )
        corners, parts = self._triangles.around(sites[:, :2])
        on_nodes = getattr(state.nodes, field)[self.in_plane]
        atoms = _or_nothing(getattr(state.atoms, field))[self._atom]
        return self._blended(atoms, self._between(on_nodes[corners], parts)) - theirs

    def broken_bonds(self, atoms: Points) -> Floats:
        """Return the middles (k, 2) of the bonds in the plane whose ends have moved half a spacing apart."""
        near = np.abs(atoms.sites[:, 2:] - self.height).sum(axis=1) < 2 * self.spacing
        sites, moves = atoms.sites[near], atoms.displacement[near]
        ends = KDTree(sites, balanced_tree=False).query_pairs(1.1 * self.spacing, output_type="ndarray").T
        is_broken = np.linalg.norm(moves[ends[0]] - moves[ends[1]], axis=1) > 0.55 * self.spacing
        return sites[ends[:, is_broken], :2].mean(axis=0)

    def _between(self, at_corners: Floats, parts: Floats) -> Floats:
        """Interpolate vectors (p, 3, d) by their shares (p, 3). Across a cut, give NaN."""
        is_cut = np.linalg.norm(np.ptp(at_corners, axis=1), axis=1) > self._least_jump
        return np.where(is_cut[:, None], np.nan, np.einsum("pk,pkd->pd", parts, at_corners))

    def _blended(self, atoms: Floats, continuum: Floats) -> Floats:
        blended = np.where(np.isnan(atoms), continuum, (1 - self._alpha) * atoms + self._alpha * continuum)
        return np.where(np.isnan(blended), atoms, blended).reshape(*self.shape, -1)

    def _covered(self, nodes: Floats, cells: list[Ints]) -> Bools:
        """Return which pixels lie in these flat cells."""
        lo, hi = np.reshape(self.extent, (2, 2)).T
        places = (nodes[:, :2] - lo) / (hi - lo) * (np.array(self.shape[::-1]) - 1)
        image = Image.new("1", self.shape[::-1])
        pen = ImageDraw.Draw(image)
        for corners in (corners for block in cells for corners in np.rint(places[block]).tolist()):
            pen.polygon(corners, fill=1, outline=1)
        return np.array(image).ravel()

    def mark_overlap(self, axes: Axes, colour: str) -> None:
        axes.contour(*self._axes, self._zones, [0.5, 1.5], colors=colour, linestyles="--", linewidths=0.8)

    def _nearest(self, tree: KDTree) -> Ints:
        """Return each pixel's atom, or one past the last where there is none."""
        return tree.query(self._pixels, distance_upper_bound=_CELL * self.spacing)[1]


def canvases(states: Iterable[State], view: View) -> Iterator[tuple[State, Canvas]]:
    """Yield each state with its canvas, which is made anew only when the atoms' region has changed."""
    sites = np.zeros(0)
    for state in states:
        if sites.shape != state.atoms.sites.shape or not np.allclose(sites, state.atoms.sites, atol=1e-4):
            sites, canvas = state.atoms.sites, Canvas(state, view)
        yield state, canvas


def _height_of_a_cut(free: Floats, nodes: Floats) -> Floats:
    """Return the z (1,) of a plane of nodes near the middle of the free atoms (n, d). In 2D there is none.

    Only some planes of graded nodes span the whole body. One of those is taken, if it cuts the atoms.
    """
    if nodes.shape[1] == 2:
        return np.zeros(0)
    heights, planes, counts = np.unique(nodes[:, 2].round(9), return_inverse=True, return_counts=True)
    order = np.argsort(np.abs(heights - np.median(free[:, 2])), kind="stable")
    is_whole = np.bincount(planes, np.isclose(nodes[:, :2], nodes[:, :2].min(axis=0)).all(axis=1)) > 0
    cuts = order[(is_whole & (heights >= free[:, 2].min()) & (heights <= free[:, 2].max() + 1e-6))[order]]
    near = (cuts if len(cuts) else order)[:2]
    return heights[near[int(counts[near[-1]] > 1.5 * counts[near[0]])], None]


def _or_nothing(values: Floats) -> Floats:
    """Return the values with a row of NaN after them, for the pixels that have no atom."""
    return np.vstack([values, np.full(values.shape[1], np.nan)])


class _Triangles:
    def __init__(self, nodes: Floats, periods: Floats) -> None:
        shifts = np.array(list(itertools.product(*({0.0, period} for period in periods))))
        self._mesh = Delaunay((nodes + shifts[:, None]).reshape(-1, 2))
        self._count = len(nodes)

    def around(self, points: Floats) -> tuple[Ints, Floats]:
        """Return the three nodes (p, 3) around each point, and their shares, which are NaN outside."""
        found = self._mesh.find_simplex(points, tol=1e-6)
        maps = self._mesh.transform[found]
        parts = np.einsum("pij,pj->pi", maps[:, :2], points - maps[:, 2])
        parts[found < 0] = np.nan
        return self._mesh.simplices[found] % self._count, np.column_stack([parts, 1 - parts.sum(axis=1)])
