"""Painting a field of the nodes: a curve in 1D, a map in 2D, the body's surface in 3D."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from _groundwork.arrays import Floats, Ints
from bridging.style import label, titled
from meshless import NodeFrame

_TRIANGLES = {"triangle": [[0, 1, 2]], "quad": [[0, 1, 2], [0, 2, 3]]}
_SIDES = {
    "tetra": [[0, 1, 2, 2], [0, 1, 3, 3], [0, 2, 3, 3], [1, 2, 3, 3]],
    "hexahedron": [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]],
}
_MOST_DOTS = 3000
_WARP = 0.08  # the largest displacement as drawn, over the body's size
_TRUE_TO_SCALE = 1.0  # and the largest that is drawn as it is


class Painter:
    """Draws fields over one body's cells."""

    def __init__(self, frame: NodeFrame, dimension: int, units: str) -> None:
        self.dimension, self.units = dimension, units
        self.points = frame.points[:, :dimension]
        self._cells = frame.cells
        self._extent = np.maximum(np.ptp(self.points, axis=0), 1e-6 * np.ptp(self.points, axis=0).max())

    def panels(self, title: str, count: int) -> tuple[Figure, list[Any]]:
        """Return a figure with this many axes, laid out to suit the body's shape."""
        aspect = (0.45, self._extent[-1] / self._extent[0], 0.9)[self.dimension - 1]
        columns = 1 if count == 1 or (aspect < 0.5 and count < 4) else 2 if aspect < 1.8 else min(count, 4)
        rows, width = -(-count // columns), 7.5 if columns == 1 else 11.0
        height = float(np.clip((width / columns - 1.7) * aspect, 1.3, 4.5)) + 1.1
        figure = titled(title, (width, rows * height + 0.4))
        projection = "3d" if self.dimension == 3 else None
        return figure, [figure.add_subplot(rows, columns, k + 1, projection=projection) for k in range(count)]

    def paint(
        self,
        axes: Any,
        values: Floats,
        name: str,
        *,
        limits: tuple[float, float] | None = None,
        warp: Floats | None = None,
        nodes: bool = False,
        caption: bool = True,
    ) -> None:
        """Draw `values` (m,), on the body deformed by a visible multiple of `warp`."""
        axes.set(**{f"{axis}label": label(axis, "length", self.units) for axis in "xyz"[: self.dimension]})
        if self.dimension == 1:
            self._curve(axes, values, name, limits, nodes)
            return
        points = self.points
        if warp is not None and warp.any():
            scale = _WARP * self._extent.max() / np.abs(warp).max()
            if caption:  # true to scale where that shows well, unless the body is then past knowing
                scale = 1.0 if _WARP / _TRUE_TO_SCALE <= scale <= 1 else float(f"{scale:.1g}")
            points = points + scale * warp[:, : self.dimension]
            if caption:
                axes.set_title(f"deformed, with displacements × {scale:g}")
        low, high = limits or (values.min(), values.max())
        signed = min(-low, high) > 0.05 * max(-low, high)
        if signed:
            low, high = -max(-low, high), max(-low, high)
        if uniform := high - low <= 1e-6 * max(abs(low), abs(high)):  # so that round-off stays unseen
            low, high = high - (abs(high) or 1.0), high + (abs(high) or 1.0)
        colours = ScalarMappable(Normalize(low, high), "RdBu_r" if signed else "viridis")
        (self._map if self.dimension == 2 else self._surface)(axes, points, values, colours)
        if nodes and self.dimension == 2 and len(points) <= _MOST_DOTS:
            axes.plot(*points.T, "k.", markersize=1.5)
            _name_the_dots(axes)
        bar = axes.figure.colorbar(
            colours, ax=axes, label=name, shrink=0.8, pad=0.03 if self.dimension == 2 else 0.14
        )
        if uniform:
            bar.set_ticks([(low + high) / 2], labels=[f"{(low + high) / 2:.4g}"])
        else:
            bar.formatter.set_useOffset(False)

    def _curve(
        self, axes: Any, values: Floats, name: str, limits: tuple[float, float] | None, nodes: bool
    ) -> None:
        kind, cells = self._cells[0]
        x = self.points[:, 0]
        broken = np.pad(cells, ((0, 0), (0, 1)), constant_values=-1).ravel()  # a gap after each cell
        (line,) = axes.plot(
            np.append(x, np.nan)[broken], np.append(values, np.nan)[broken], solid_capstyle="round"
        )
        if kind == "vertex" or (nodes and len(x) <= 150):
            axes.plot(x, values, ".", color=line.get_color())
            _name_the_dots(axes)
        axes.update_datalim([(x[0], 0.0)])
        axes.autoscale_view()
        axes.set(ylabel=name, **({"ylim": 1.05 * np.array(limits)} if limits else {}))

    def _map(self, axes: Any, points: Floats, values: Floats, colours: ScalarMappable) -> None:
        style = {"norm": colours.norm, "cmap": colours.cmap}
        triangles = [
            cells[:, _TRIANGLES[kind]].reshape(-1, 3) for kind, cells in self._cells if kind in _TRIANGLES
        ]
        if triangles:
            axes.tripcolor(*points.T, values, triangles=np.vstack(triangles), shading="gouraud", **style)
            # A field near zero is as pale as the page, and would leave the body without a shape.
            edges = np.vstack(triangles)[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
            outline = list(points[_unshared(edges)])
            axes.add_collection(LineCollection(outline, colors="0.3", linewidths=0.6))
        else:
            axes.scatter(*points.T, c=values, **style)
        axes.set_aspect("equal" if self._extent.max() < 30 * self._extent.min() else "auto")

    def _surface(self, axes: Any, points: Floats, values: Floats, colours: ScalarMappable) -> None:
        from mpl_toolkits.mplot3d.art3d import Poly3DCollection  # type: ignore[import-untyped]

        sides = [cells[:, _SIDES[kind]].reshape(-1, 4) for kind, cells in self._cells if kind in _SIDES]
        if sides:
            outer = _unshared(np.vstack(sides))
            shades = colours.to_rgba(values[outer].mean(axis=1))
            axes.add_collection3d(
                Poly3DCollection(points[outer], facecolors=shades, edgecolors="#00000030", linewidths=0.2)
            )
        else:
            axes.scatter(*points.T, c=colours.to_rgba(values))
        spans = np.ptp(points, axis=0)
        spans = np.maximum(spans, 0.25 * spans.max())  # room for the labels of a thin body
        for axis, middle, span in zip(
            "xyz", (points.min(axis=0) + points.max(axis=0)) / 2, spans, strict=True
        ):
            axes.set(**{f"{axis}lim": (middle - span / 2, middle + span / 2)})
            axes.locator_params(axis, nbins=2 + int(3 * span / spans.max()))
        for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
            axis.labelpad = 16
        # Layout does not see the labels of 3D axes, and a tall box pushes them furthest down.
        axes.set_box_aspect(spans / spans.max(), zoom=0.9 - 0.2 * spans[2] / np.linalg.norm(spans))


def _name_the_dots(axes: Any) -> None:
    axes.set_title("; ".join(filter(None, [axes.get_title(), "dots are the nodes"])))


def _unshared(sides: Ints) -> Ints:
    keys = np.sort(sides, axis=1)
    keys[:, 1:][keys[:, 1:] == keys[:, :-1]] = -1
    _, first, counts = np.unique(np.sort(keys, axis=1), axis=0, return_index=True, return_counts=True)
    return sides[first[counts == 1]]
