"""One state of a body with defects, as a picture of its stress and of the atoms that are out of order."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Rectangle
from matplotlib.ticker import LogLocator
from matplotlib.tri import Triangulation

from _groundwork.arrays import Bools, Floats, Ints
from atomistic.analysis import STRUCTURES
from atomistic.io import Frame
from bridging.output.frames import DISLOCATIONS, INDENTERS
from bridging.results import Results
from bridging.style import GPA, GREEN, ORANGE, PURPLE, RED, label, time_unit, titled

_COLOURS = {
    "hcp": RED,
    "fcc": GREEN,
    "bcc": PURPLE,
    "hexagonal diamond": RED,
    "square": PURPLE,
}
_FAULTS = {("fcc", "hcp"): "stacking fault or twin", ("hcp", "fcc"): "stacking fault"}  # by host and guest
_WIDE = 70  # spacings across a close-up, in which a core is too small to see unless it is ringed
_BOUNDARY: dict[str, Any] = {"colors": RED, "linestyles": ":", "linewidths": 1.0}
_PALE = ListedColormap(colormaps["YlGnBu"](np.linspace(0, 0.7, 256)))  # so that the defects stand out


class Picture:
    """One state seen along z: both scales' shear stress, and over it the atoms that are out of order.

    A solid that is indented along z is seen along y instead.
    """

    def __init__(self, results: Results, index: int | None, frame: Frame | None = None) -> None:
        from scipy.spatial import KDTree

        self._results = results
        self.frame = frame = frame or results.atoms(index)
        d = results.case["dimension"]
        self._scale = GPA if results.units == "metal" else 1.0
        self.time = float(frame.info["time"])
        self._order = order = [0, 2, 1] if _is_pressed_along_z(results) else list(range(d))
        self._positions = positions = frame.atoms.positions[:, order]
        self.sites = positions - frame.columns["disp"][:, order] if "disp" in frame.columns else positions
        self.spacing = float(np.median(KDTree(self.sites).query(self.sites[::37], k=2)[0][:, 1]))
        self.structure = frame.columns["structure"].astype(int)
        self.host = int(np.bincount(self.structure[self.structure > 0], minlength=1).argmax())
        self._stress = self._scale * _shear(frame.columns.get("atomic_stress", np.zeros((len(positions), 3))))
        self._is_defect = self.structure != self.host
        self._is_inside = self._buried()
        self.is_buried_defect = self._is_defect & self._is_inside & (frame.columns.get("alpha", 0) == 0)
        marked = self._is_defect & self._is_inside
        middle = np.median(positions[marked if marked.any() else slice(None), 2:], axis=0)
        self.is_slab = d == 2 or np.ptp(self.sites[:, 2]) < 6 * self.spacing
        self._in_plane = self.is_slab | (np.abs(positions[:, 2:] - middle).sum(axis=1) < self.spacing)
        self._nodes = None
        self._interfaces: list[tuple[Ints, Floats]] = []
        if results.kind == "coupled":
            self._nodes = self._node_field(results.nodes(index), middle)
        self.window = self._zoom()
        self.norm = self._norm()

    def figure(self, like: "Picture | None" = None) -> Figure:
        results = self._results
        like = like or self
        time = self.time
        moment = (
            "" if results.case["run"]["kind"] == "static" else f", t = {time:.4g}{time_unit(results.case)}"
        )
        figure = titled((results.title + moment).removeprefix(", "), (11.5, 5.6), "compressed")
        whole, near = figure.subplots(1, 2, width_ratios=[1, 1.25])
        for axes in (whole, near):
            shown = self._draw(axes, like.norm, with_surfaces=axes is near)
            axes.set(
                xlabel=label("x", "length", results.units),
                ylabel=label("xyz"[self._order[1]], "length", results.units),
                aspect=1,
            )
            for centre, radius in self._indenters():
                axes.add_artist(Circle(tuple(centre), radius, facecolor="0.85", edgecolor="0.4", zorder=0.5))
        lo, hi = like.window
        whole.add_patch(
            Rectangle(tuple(lo), *(hi - lo), fill=False, edgecolor="black", linewidth=0.8, zorder=5)
        )
        whole.locator_params(nbins=5)
        whole.set_title("the whole body" + ("" if self.is_slab else ", cut through its defects"))
        near.set(xlim=(lo[0], hi[0]), ylim=(lo[1], hi[1]), title="the atoms in the black frame")
        name = (
            "shear stress (GPa)"
            if results.units == "metal"
            else label("shear stress", "stress", results.units)
        )
        bar = figure.colorbar(shown, ax=[whole, near], label=f"von Mises {name}", shrink=0.8, format="{x:g}")
        if isinstance(like.norm, LogNorm):
            bar.locator = LogLocator(subs=(1, 2, 5))
            bar.minorticks_off()
        handles = key_to(self.structure[self._is_defect], self.host)
        if len(cores := self._cores()) and (hi - lo).max() > _WIDE * self.spacing:
            ring: dict[str, Any] = {"marker": "o", "ms": 13, "mfc": "none", "mec": "k", "mew": 1.2, "ls": ""}
            handles += near.plot(*cores.T, label="dislocation", scalex=False, scaley=False, **ring)
        if self._nodes is not None:
            handles.append(Line2D([], [], linestyle="--", color="0.35", label="edge of the atomistic region"))
        if self._interfaces:
            handles.append(Line2D([], [], linestyle=":", color=RED, label="interface in the continuum"))
        figure.legend(handles=handles, loc="outside lower center", ncols=4)
        return figure

    def _draw(self, axes: Axes, norm: Normalize, with_surfaces: bool) -> EllipseCollection:
        colours: dict[str, Any] = {"cmap": _PALE, "norm": norm}
        if self._nodes is not None:
            points, triangles, stress = self._nodes
            axes.tripcolor(
                Triangulation(points[:, 0], points[:, 1], triangles),
                stress.clip(norm.vmin or 0.0),
                shading="gouraud",
                **colours,
            )
            for crossed, heights in self._interfaces:
                axes.tricontour(
                    Triangulation(points[:, 0], points[:, 1], crossed), heights, [0.0], **_BOUNDARY
                )
        rows = self._in_plane
        shown = self._discs(axes, rows, 1.05, **colours)
        shown.set_array(self._stress[rows].clip(norm.vmin or 0.0))
        marked = self._is_defect & (self._is_inside | (self._in_plane & with_surfaces))
        self._discs(axes, marked, 0.75, facecolors=[colour_of(kind) for kind in self.structure[marked]])
        alpha = self.frame.columns.get("alpha")
        if (
            alpha is not None
            and 0 < np.mean(alpha[rows] > 0) < 1
            and np.ptp(self._positions[rows, :2], axis=0).all()
        ):
            mesh = Triangulation(*self._positions[rows, :2].T)
            corners = self._positions[rows, :2][mesh.triangles]
            mesh.set_mask(np.ptp(corners, axis=1).max(axis=1) > 2.5 * self.spacing)
            axes.tricontour(mesh, alpha[rows], [1e-3], colors="0.35", linestyles="--", linewidths=0.8)
        axes.autoscale_view()
        return shown

    def _discs(self, axes: Axes, rows: Bools, size: float, **style: object) -> EllipseCollection:
        across = size * self.spacing * (1.0 if self._positions.shape[1] == 2 else 0.85)
        points = self._positions[rows, :2]
        discs = EllipseCollection(
            across,
            across,
            0,
            units="xy",
            offsets=points,
            offset_transform=axes.transData,
            linewidths=0,
            **style,
        )
        axes.add_collection(discs)
        axes.update_datalim(points)
        return discs

    def _cores(self) -> Floats:
        """Return the places (k, 2) of the dislocations that the run found at this time."""
        box = self.frame.atoms.box
        if not (self._results.folder / DISLOCATIONS).exists() or (box and box.periodic[:2].any()):
            return np.zeros((0, 2))
        table = self._results.table(DISLOCATIONS)
        return np.column_stack([table["x"], table["y"]])[np.isclose(table["time"], self.time)]

    def _buried(self) -> Bools:
        """Return which atoms are not at the body's outer surface."""
        box = self.frame.atoms.box
        is_open = np.ones(self.sites.shape[1], bool) if box is None else ~box.periodic[self._order]
        margins = np.minimum(self.sites - self.sites.min(axis=0), self.sites.max(axis=0) - self.sites)
        return (margins[:, is_open] > 1.2 * self.spacing).all(axis=1)

    def _node_field(self, nodes: tuple, middle: Floats) -> tuple[Floats, np.ndarray, Floats] | None:
        """Return the deformed nodes (m, 2), the triangles of those in the plane, and their shear stress."""
        points, cells, fields = nodes
        points = points[:, [*self._order, 2][:3]]
        stress = fields["stress"].reshape(-1, 3, 3)
        d = self._positions.shape[1]
        rows, columns = ([0, 1, 0], [0, 1, 1]) if d == 2 else ([0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1])
        shear = self._scale * _shear((stress + stress.mT)[:, rows, columns] / 2)
        triangles = [
            corners[:, part]
            for kind, corners in cells
            if kind in ("triangle", "quad")
            for part in ([0, 1, 2], [0, 2, -1])
        ]
        if not triangles and d == 3 and np.ptp(points, axis=0).all():
            from scipy.spatial import Delaunay

            heights, counts = np.unique(points[:, 2].round(9), return_counts=True)
            full = heights[counts > counts.max() / 2]
            plane = np.flatnonzero(np.abs(points[:, 2] - full[np.abs(full - middle).argmin()]) < 1e-6)
            if (box := self.frame.atoms.box) and box.periodic[0]:  # the first column closes the last cells
                first = plane[np.isclose(points[plane, 0], points[plane, 0].min())]
                taken = np.append(np.arange(len(points)), first)
                plane = np.append(plane, np.arange(len(points), len(taken)))
                points = np.vstack([points, points[first] + [box.lengths[0], 0, 0]])
                shear, fields = shear[taken], {name: values[taken] for name, values in fields.items()}
            triangles = [plane[Delaunay(points[plane, :2]).simplices]] if len(plane) > 3 else []
        if not triangles:
            return None
        every = np.vstack(triangles)
        if "grain" in fields:
            planes = self._results.summary.get("interfaces", [])
            self._interfaces = _interfaces(
                points[:, [*self._order, 2][:3]][:, :d], every, fields["grain"], planes
            )
        return (
            points[:, :2] + fields["displacement"][:, self._order[:2]],
            every[fields["alpha"][every].max(axis=1) > 0.5],
            shear,
        )

    def _zoom(self) -> tuple[Floats, Floats]:
        """Return the corners of a frame round the defects, the placed lines and tips, and the contacts."""
        positions = self._positions[:, :2]
        case = self._results.case
        tips = [each["tip"][:2] for each in case.get("defect", []) if each["kind"] == "crack"]
        wanted = self.is_buried_defect.copy()
        for tip in tips:  # its faces are no news
            wanted &= self.sites[:, 0] > tip[0]
        points = [
            *positions[wanted],
            *tips,
            *(each["at"][:2] for each in case.get("defect", []) if "at" in each),
        ]
        for centre, radius in self._indenters():
            points += [*positions[np.linalg.norm(positions - centre, axis=1) < radius + self.spacing]]
        chosen = np.array(points) if points else positions
        middle = (chosen.min(axis=0) + chosen.max(axis=0)) / 2
        half = np.ptp(chosen, axis=0) / 2 + 10 * self.spacing
        half = np.maximum(half, half[::-1] * [1.0, 0.7])
        # The frame holds no more empty space than it must.
        body = positions if self._nodes is None else np.vstack([positions, self._nodes[0]])
        room = 0.2 * half.min() + 5 * self.spacing
        return np.maximum(middle - half, body.min(axis=0) - room), np.minimum(
            middle + half, body.max(axis=0) + room
        )

    def _indenters(self) -> Iterator[tuple[Floats, float]]:
        """Yield each one's centre in the plane, and its radius."""
        for centre, radius in indenters(self._results, self.time):
            yield centre[self._order[:2]], radius

    def _norm(self) -> Normalize:
        """The scale is set by the bulk of the atoms, and not by the few in a core."""
        calm = self._stress[~self._is_defect & self._in_plane]
        top = float(np.percentile(calm, 99)) if len(calm) else 0.0
        spread = self._nodes[2] if self._nodes is not None else calm
        bottom = float(np.clip(np.percentile(spread, 3), top / 100, top / 3)) if len(spread) else 0.0
        return LogNorm(bottom, top) if top > 0 else Normalize(0, 1)


def _interfaces(
    nodes: Floats, triangles: Ints, grains: Ints, planes: list[dict]
) -> list[tuple[Ints, Floats]]:
    """Return the triangles (k, 3) that each interface crosses, and a field on the nodes that is 0 on it."""
    left = triangles[np.ptp(grains[triangles], axis=1) > 0]
    found = []
    for heights in (
        *(nodes @ each["normal"] - each["level"] + 1e-6 for each in planes),
        *((grains == grain) - 0.5 for grain in np.unique(grains)),
    ):
        is_crossed = np.ptp(np.sign(heights[left]), axis=1) > 0
        found += [(left[is_crossed], heights)] * bool(is_crossed.any())
        left = left[~is_crossed]
    return found


def colour_of(kind: int, dark: str = "black") -> str:
    return dark if STRUCTURES[kind] == "other" else _COLOURS.get(STRUCTURES[kind], ORANGE)


def key_to(kinds: Ints, host: int, dark: str = "black", buried: bool = False) -> list[Line2D]:
    """Return a legend's entries for these structures, in a crystal of the `host` structure."""
    meanings = {
        guest: f"{guest}: {fault}" for (own, guest), fault in _FAULTS.items() if own == STRUCTURES[host]
    }
    meanings["other"] = "core or void" if buried else "core, surface or grain boundary"
    names = {kind: meanings.get(STRUCTURES[kind], f"locally {STRUCTURES[kind]}") for kind in np.unique(kinds)}
    dot: dict[str, Any] = {"linestyle": "", "marker": "o"}
    return [Line2D([], [], color=colour_of(kind, dark), label=name, **dot) for kind, name in names.items()]


def _shear(voigt: Floats) -> Floats:
    """Return √(½ s : s) (n,) of the deviators s of stresses in Voigt's order."""
    d = 2 if voigt.shape[1] == 3 else 3
    normal = voigt[:, :d] - voigt[:, :d].mean(axis=1, keepdims=True)
    return np.sqrt(np.sum(normal**2, axis=1) / 2 + np.sum(voigt[:, d:] ** 2, axis=1))


def indenters(results: Results, time: float) -> Iterator[tuple[Floats, float]]:
    """Yield each indenter's centre (d,) and its radius."""
    for number, table in enumerate(results.case.get("indenter", []), 1):
        places = results.table(INDENTERS)
        name = table.get("name", f"indenter{number}")
        columns = [places[key] for axis in "xyz" if (key := f"{name}_{axis}") in places]
        yield np.array([np.interp(time, places["time"], each) for each in columns]), table["radius"]


def _is_pressed_along_z(results: Results) -> bool:
    ends = (indenters(results, time) for time in (0.0, np.inf))
    return any(np.abs(end - start).argmax() == 2 for (start, _), (end, _) in zip(*ends, strict=True))
