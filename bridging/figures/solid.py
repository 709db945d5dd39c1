"""The defects inside a solid, in perspective: the crystal and its surface are left out."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from _groundwork.arrays import Floats
from bridging.figures.picture import Picture, colour_of, indenters, key_to
from bridging.results import Results
from bridging.style import label, time_unit, titled

_VIEWS = (("from the side", 12, -62), ("from below", -22, -32))  # with the elevation and the azimuth
_WIDTH = 235.0  # of the cube that is drawn, in points
_CAP = 0.35  # of its radius: how much of an indenter is drawn


def defects_in_3d(results: Results, picture: Picture) -> Figure:
    """Draw the buried atoms that are out of order, and the caps of the balls over them."""
    figure = titled(
        f"{results.title}, t = {picture.time:.4g}{time_unit(results.case)}".removeprefix(", "), (11.5, 5.8)
    )
    rows = picture.is_buried_defect
    positions, kinds = picture.frame.atoms.positions[rows], picture.structure[rows]
    centre = (positions.min(axis=0) + positions.max(axis=0)) / 2
    half = np.ptp(positions, axis=0).max() / 2 + 3 * picture.spacing
    size = (0.8 * _WIDTH * picture.spacing / (2 * half)) ** 2
    tables = zip(indenters(results, picture.time), results.case.get("indenter", []), strict=True)
    balls = [
        each for each, table in tables if table.get("axis", "none") == "none" and len(table["centre"]) == 3
    ]
    for number, (name, elevation, azimuth) in enumerate(_VIEWS, 1):
        axes: Any = figure.add_subplot(1, 2, number, projection="3d", elev=elevation, azim=azimuth)
        colours = [colour_of(kind, dark="0.25") for kind in kinds]
        axes.scatter(*positions.T, s=size, c=colours, edgecolors="white", linewidths=0.2, depthshade=False)
        for middle, radius in balls:
            cap = _cap(middle, radius, centre)
            cap[:, half < np.abs(cap.T - centre).max(axis=-1).T] = np.nan
            axes.plot_wireframe(*cap, color="0.55", linewidth=0.4, rstride=1, cstride=2)
        limits = {f"{axis}lim": (at - half, at + half) for axis, at in zip("xyz", centre, strict=True)}
        axes.set_title(name, y=1.06)
        axes.set(**limits, **{f"{a}label": label(a, "length", results.units) for a in "xyz"})
        axes.set_box_aspect((1, 1, 1), zoom=0.95)
        axes.locator_params(nbins=5)
    figure.legend(
        handles=key_to(kinds, picture.host, dark="0.25", buried=True), loc="outside lower center", ncols=4
    )
    return figure


def _cap(centre: Floats, radius: float, towards: Floats) -> Floats:
    """Return a grid (3, rings, spokes) on the part of a sphere that faces a point."""
    way = (towards - centre) / np.linalg.norm(towards - centre)
    across = np.linalg.svd(way[None])[2][1:]
    down, turn = np.meshgrid(
        np.linspace(0, np.arccos(1 - _CAP), 9), np.linspace(0, 2 * np.pi, 49), indexing="ij"
    )
    rim = np.stack([np.cos(turn), np.sin(turn)], axis=-1) @ across
    points = centre + radius * (np.cos(down)[..., None] * way + np.sin(down)[..., None] * rim)
    return np.moveaxis(points, -1, 0)
