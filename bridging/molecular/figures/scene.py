"""Drawing atoms, bonds and paths with their box or chamber. Three dimensions are seen from a corner."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from _groundwork.arrays import Floats, Ints
from atomistic import Atoms, Box
from atomistic.io import Frame
from atomistic.io.cell import bounds_around
from bridging.results import Results
from bridging.style import COLOURS, label
from bridging.terminal import printable

_TURN, _TILT = np.radians([25, 18])
_CAMERA = np.array(  # its rows point right, up, and towards the viewer
    [
        [np.cos(_TURN), np.sin(_TURN), 0],
        [-np.sin(_TURN) * np.sin(_TILT), np.cos(_TURN) * np.sin(_TILT), np.cos(_TILT)],
        [np.sin(_TURN) * np.cos(_TILT), -np.cos(_TURN) * np.cos(_TILT), np.sin(_TILT)],
    ]
)
_MOST_WITH_IMAGES = 1000
_MOST_WITH_STEMS = 20
PALETTE = to_rgba_array([*COLOURS, "#8C6D31", "#555555", "#B8B000", "#6A3D9A"])[:, :3]


class Setting(NamedTuple):
    """What frames do not tell: each kind of potential's keys, the `bonds` (b, 2) as rows, and the spacing."""

    units: str
    potentials: dict[str, dict[str, Any]]
    bonds: Ints
    spacing: float | None
    by_displacement: bool
    """Whether to colour the atoms by their `disp`, where a frame has it."""

    @classmethod
    def of(cls, results: Results, atoms: Atoms) -> "Setting":
        tables = results.case.get("potential", [])
        potentials = {table["kind"]: table for table in tables if table.get("active", True)}
        bonds = np.empty((0, 2), int)
        if (results.folder / "bonds.csv").exists():
            ids = np.column_stack(list(results.table("bonds.csv").values()))
            bonds = np.minimum(np.searchsorted(atoms.ids, ids), len(atoms) - 1)
        spacing = results.case["atoms"].get("spacing")
        spacing = spacing if isinstance(spacing, float) else None
        return cls(results.units, potentials, bonds, spacing, by_displacement="springs" in potentials)


class Scene:
    """One run's surroundings, and one view that holds all of some `frames` and further `points` (n, d)."""

    def __init__(self, setting: Setting, frames: Sequence[Frame], points: Floats | None = None) -> None:
        self.setting = setting
        self.dimension = frames[0].atoms.dimension
        self.box = box = frames[0].atoms.box
        self.bonds = setting.bonds
        shown = [_in_view(frame.atoms, self.bonds) for frame in frames]
        if points is not None:
            shown.append(box.wrap(points) if box else points)
        self.potentials = setting.potentials
        self.chamber = self.potentials.get("chamber")
        corners = [_corners(frame.atoms.box) for frame in frames if frame.atoms.box]
        seen = [_seen(each) for each in (*shown, *corners)]
        if self.chamber:
            self.centre = _seen(np.array([self.chamber.get("centre") or [0.0] * self.dimension]))[0]
            seen.append(self.centre + self.chamber["radius"] * np.array([[-1], [1]]))
        moved = [
            np.linalg.norm(frame.columns["disp"], axis=1).max() for frame in frames if "disp" in frame.columns
        ]
        self.farthest = max(moved, default=0.0) or 1.0
        self.view = bounds_around(np.concatenate(seen)[:, :2])

    def frame(self, axes: Axes, title: str = "", widen: float = 0.0) -> None:
        """Draw the surroundings and set the view, widened each way by a share of the box."""
        margin = widen * self.view.lengths
        (left, bottom), (right, top) = self.view.lo - margin, self.view.hi + margin
        axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", title=title)
        if self.dimension == 3:
            axes.set_axis_off()
            caption = f"width {self.view.lengths[0]:.3g}"
            if self.box:
                caption = "periodic " * bool(self.box.periodic.all()) + "box "
                caption += " × ".join(f"{length:.3g}" for length in np.linalg.norm(self.box.edges, axis=1))
            elif self.chamber:
                caption = f"sphere of radius {self.chamber['radius']:.3g}"
            axes.text(
                0.5,
                0,
                label(caption, "length", self.setting.units),
                transform=axes.transAxes,
                ha="center",
                va="top",
            )
        else:
            axes.set_xlabel(label("x", "length", self.setting.units))
            axes.set_ylabel(label("y", "length", self.setting.units))
            axes.yaxis.set_visible(self.dimension == 2)
        if self.chamber:
            axes.add_patch(
                Circle(tuple(self.centre[:2]), self.chamber["radius"], fill=False, color="0.3", ls="--")
            )
            if self.dimension == 3:
                _globe(axes, self.centre, self.chamber["radius"])
        if self.box:
            corners = _corners(self.box)
            numbers = np.arange(len(corners))  # an edge joins two that differ in one bit
            first, second = np.nonzero(np.triu(np.bitwise_count(numbers[:, None] ^ numbers) == 1))
            edges = np.stack([_seen(corners[first]), _seen(corners[second])], axis=1)[..., :2]
            width = 2.0 if "walls" in self.potentials else 0.7
            axes.add_collection(LineCollection(list(edges), colors="0.3", linewidths=width, zorder=0.5))

    def atoms(self, axes: Axes, frame: Frame, title: str = "", images: bool = False) -> None:
        """Draw a frame. With `images`, a small periodic system in the plane stands among pale copies."""
        atoms, bonds = frame.atoms, self.bonds
        self.box = atoms.box  # a barostat or a strain changes it
        x, colours, diameters = (
            _in_view(atoms, bonds),
            _colours(frame),
            self._diameters(atoms, len(bonds) > 0),
        )
        box = self.box
        if self._shows_displacements(frame):
            self._displacements(axes, frame, title)
            return
        images = images and self.dimension == 2 and len(atoms) <= _MOST_WITH_IMAGES
        images = images and box is not None and bool(box.periodic.any())
        self.frame(axes, title + "; the pale atoms are periodic copies" * images, widen=0.9 * images)
        if images and box is not None:
            shifts = np.unique(box.shifts(np.array(list(product((-1, 0, 1), repeat=2)))), axis=0)
            for shift in shifts[shifts.any(axis=1)]:
                _discs(axes, _seen(x + shift), diameters, 0.75 + 0.25 * colours)
        if len(bonds):
            start, vectors = x[bonds[:, 0]], x[bonds[:, 1]] - x[bonds[:, 0]]
            ends = start + (box.nearest(vectors) if box else vectors)
            lines = np.stack([_seen(start), _seen(ends)], axis=1)[..., :2]
            axes.add_collection(LineCollection(list(lines), colors=0.7 * colours[bonds[:, 0]], zorder=0.9))
        self._stems(axes, x, colours)
        _discs(axes, _seen(x), diameters, colours)

    def legend(self, figure: Figure, frame: Frame, where: Any = "outside lower center") -> None:
        """Name the types' colours, where there are several and each has its own."""
        kinds, names = np.unique(frame.atoms.types), frame.atoms.type_names
        colours = (kinds - 1) % len(PALETTE)
        if len(kinds) == 1 or len(set(colours)) < len(kinds) or self._shows_displacements(frame):
            return
        discs = [Line2D([], [], marker="o", markersize=9, ls="", color=colour) for colour in PALETTE[colours]]
        texts = [
            f"type {kind}" + (f": {printable(names[kind])[:20]}" if kind in names else "") for kind in kinds
        ]
        for text in figure.legend(discs, texts, loc=where, ncols=4, handletextpad=0).get_texts():
            text.set_parse_math(False)

    def _shows_displacements(self, frame: Frame) -> bool:
        return "disp" in frame.columns and self.setting.by_displacement

    def _displacements(self, axes: Axes, frame: Frame, title: str) -> None:
        """Atoms on springs move too little to see: draw how far they have."""
        x, moved = frame.atoms.positions, frame.columns["disp"]
        name = label("displacement", "length", self.setting.units)
        if self.dimension == 1:
            axes.plot(x[:, 0] - moved[:, 0], moved[:, 0], ".-")
            axes.set(xlabel=label("x", "length", self.setting.units), ylabel=name, title=title)
            axes.set_ylim(-1.05 * self.farthest, 1.05 * self.farthest)
            return
        self.frame(axes, title)
        scale = ScalarMappable(Normalize(0, self.farthest), "viridis")
        colours = np.asarray(scale.to_rgba(np.linalg.norm(moved, axis=1)))[:, :3]
        _discs(axes, _seen(x), 1.3 * self._diameters(frame.atoms, False), colours)
        axes.figure.colorbar(scale, ax=axes, label=name, shrink=0.7)

    def paths(self, axes: Axes, paths: Floats) -> None:
        """Draw paths (rows, atoms, d), from a ring to a dot, broken where they cross a periodic face."""
        title = "Paths, from ○ to ●"
        if self.dimension == 3:
            title += ": thick where near, pale where far"
        elif self.chamber:
            title += ". Dashed: the radius of the chamber's soft wall"
        self.frame(axes, title)
        inside = self.box.wrap(paths.reshape(-1, self.dimension)).reshape(paths.shape) if self.box else paths
        seen = _seen(inside.reshape(-1, self.dimension)).reshape(*paths.shape[:2], 3)
        colours = np.resize(PALETTE, (paths.shape[1], 3))
        whole: np.ndarray = np.ones((len(paths) - 1, paths.shape[1]), bool)
        if self.box:
            images = self.box.images(paths.reshape(-1, self.dimension)).reshape(paths.shape)
            whole = np.asarray((images[1:] == images[:-1]).all(axis=2))
        pieces = np.stack([seen[:-1], seen[1:]], axis=2)[whole]
        _strokes(axes, pieces, colours[np.nonzero(whole)[1]])
        for row, faces in ((0, "white"), (-1, colours)):
            self._stems(axes, inside[row], colours)
            axes.scatter(*seen[row, :, :2].T, facecolors=faces, edgecolors=colours.tolist(), zorder=3)

    def _stems(self, axes: Axes, x: Floats, colours: Floats) -> None:
        """Stand a few atoms in a sphere on its equator's plane, which shows how far back each one is."""
        if not self.chamber or self.dimension < 3 or len(x) > _MOST_WITH_STEMS:
            return
        feet = x.copy()
        feet[:, 2] = (self.centre @ _CAMERA)[2]
        lines = np.stack([_seen(x), _seen(feet)], axis=1)[..., :2]
        axes.add_collection(LineCollection(list(lines), colors=colours, linestyles=":", zorder=0.8))
        axes.scatter(*lines[:, 1].T, color=colours, marker="+", zorder=0.8)

    def _diameters(self, atoms: Atoms, bonded: bool) -> Floats:
        lattice = self.setting.spacing
        fallback = (
            0.8 * lattice
            if isinstance(lattice, float)
            else self.view.lengths.max() / (30 + len(atoms) ** (1 / self.dimension))
        )
        by_type = np.atleast_1d(self.potentials.get("lj", {}).get("sigma", fallback))
        return by_type[np.minimum(atoms.types, len(by_type)) - 1] * (0.65 if bonded else 1.0)


def _seen(points: Floats) -> Floats:
    """Return points (n, d) as (right, up, towards the viewer)."""
    return points @ _CAMERA.T if points.shape[1] == 3 else np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def _corners(box: Box) -> Floats:
    return box.lo + np.array(list(product((0, 1), repeat=box.dimension))) @ box.edges


def _in_view(atoms: Atoms, bonds: np.ndarray) -> Floats:
    """Return the positions in the box. A molecule whose bonds are all whole moves there as one."""
    x, box = atoms.positions, atoms.box
    if box is None:
        return x
    vectors = x[bonds[:, 1]] - x[bonds[:, 0]]
    if not (len(bonds) and atoms.molecules.all() and np.array_equal(box.nearest(vectors), vectors)):
        return box.wrap(x)
    _, molecule, sizes = np.unique(atoms.molecules, return_inverse=True, return_counts=True)
    centres = np.column_stack([np.bincount(molecule, along) / sizes for along in x.T])
    return x - box.shifts(box.images(centres))[molecule]


def _colours(frame: Frame) -> Floats:
    """Colour by molecule where there is one type, and else by type."""
    atoms = frame.atoms
    by_molecule = atoms.molecules.any() and atoms.types.max() == 1
    return PALETTE[((atoms.molecules if by_molecule else atoms.types) - 1) % len(PALETTE)]


def _globe(axes: Axes, centre: Floats, radius: float) -> None:
    """Draw a sphere's meridians and parallels, paler at the back, and shade the plane of its equator."""
    turn = np.linspace(0, 2 * np.pi, 121)
    cos = np.cos(turn)
    sin = np.sin(turn)
    meridians = [(cos * np.cos(a), cos * np.sin(a), sin) for a in np.radians([0, 45, 90, 135])]
    parallels = [(cos * np.cos(a), sin * np.cos(a), 0 * turn + np.sin(a)) for a in np.radians([-40, 40, 0])]
    for circle in meridians + parallels:
        seen = centre + radius * _seen(np.column_stack(circle))
        axes.plot(*seen[:, :2].T, color="0.88", linewidth=0.5, zorder=0.2)
        front = np.where(seen[:, 2:] >= centre[2], seen[:, :2], np.nan)
        axes.plot(*front.T, color="0.6", linewidth=0.6, zorder=0.3)
    axes.fill(*seen[:, :2].T, color="0.5", alpha=0.12, linewidth=0, zorder=0.1)


def _strokes(axes: Axes, pieces: Floats, colours: Floats) -> None:
    """Draw line pieces (n, 2, 3) as seen. Where they differ in depth, the far ones are thin and pale."""
    depth = pieces[..., 2].mean(axis=1)
    order = np.argsort(depth, kind="stable")
    widths = np.full(len(pieces), 0.9)
    if len(pieces) and np.ptp(depth) > 0:
        far = (depth.max() - depth) / np.ptp(depth)
        widths = 3.2 - 2.5 * far
        colours = colours + 0.65 * far[:, None] * (1 - colours)
    lines = list(pieces[order, :, :2])
    axes.add_collection(
        LineCollection(lines, colors=colours[order], linewidths=widths[order], capstyle="round")
    )


def _discs(axes: Axes, seen: Floats, diameters: Floats, colours: Floats) -> None:
    depth = seen[:, 2]
    order = np.argsort(depth)  # far atoms first, and paler
    distance = (depth.max() - depth) / max(np.ptp(depth), np.ptp(axes.get_xlim()))
    colours = colours + 0.8 * distance[:, None] * (1 - colours)
    discs = EllipseCollection(
        diameters[order],
        diameters[order],
        0,
        units="xy",
        offsets=seen[order, :2],
        offset_transform=axes.transData,
        facecolors=colours[order],
        edgecolors=0.6 * colours[order],
        linewidths=0.3 if len(order) < 5000 else 0,
    )
    axes.add_collection(discs, autolim=False)
