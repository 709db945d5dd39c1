"""The figures of a barrier case: its path, the atoms that move along it, and the barrier against the load."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from _groundwork.arrays import Floats
from atomistic.statics.band import profile
from bridging.figures import defects
from bridging.figures.picture import GPA
from bridging.output.frames import ATOM_FRAMES, BANDS, BARRIERS, PATH
from bridging.results import Results
from bridging.style import BLUE, ORANGE, RED, label, titled

_NEAR = 3.2  # spacings round the atom that moves most
_MOVING = 0.3  # of its move: the others that are marked


def figures(results: Results) -> Iterator[tuple[str, Figure]]:
    if not (results.folder / PATH).exists():
        return
    path = results.table(PATH)
    yield "path", path_figure(results.title, results.units, path["distance"], path["energy"], path["slope"])
    if (results.folder / BANDS).exists():
        yield "barriers", _against_the_load(results)
    if results.case["dimension"] > 1 and (results.folder / ATOM_FRAMES).exists():
        yield "moves", _moves(results, None)
    yield from ((name, figure) for name, figure in defects.figures(results) if name == "screw")


def animation(results: Results) -> Iterator[Figure]:
    if results.case["dimension"] > 1 and (results.folder / PATH).exists():
        yield from (_moves(results, image) for image in range(len(results.table(PATH)["image"])))


def path_figure(title: str, units: str, distances: Floats, energies: Floats, slopes: Floats) -> Figure:
    figure = titled(title)
    axes = figure.subplots()
    _draw_path(axes, units, distances, energies, slopes, color=BLUE)
    top = int(energies.argmax())
    axes.plot(
        distances[top], energies[top], "o", color=RED, label=f"the saddle: a barrier of {energies[top]:.4g}"
    )
    axes.plot([], [], ".-", color=BLUE, label="the images of the band")
    axes.legend(loc="lower center")
    return figure


def _draw_path(
    axes: Axes, units: str, distances: Floats, energies: Floats, slopes: Floats, **style: Any
) -> None:
    places = np.linspace(0, distances[-1], 300)
    axes.plot(places, profile(distances, energies, slopes)(places), **style)
    axes.plot(distances, energies, ".", color=style["color"])
    axes.set(
        xlabel=label("distance along the path", "length", units),
        ylabel=label("energy over the first state's", "energy", units),
    )


def _against_the_load(results: Results) -> Figure:
    table, bands, is_metal = results.table(BARRIERS), results.table(BANDS), results.units == "metal"
    load, name = table["time"], "t, which measures the load"
    if np.ptp(table.get("intensity", 0.0)):
        load = table["intensity"] * (GPA / 100 if is_metal else 1.0)
        name = f"stress intensity K ({'MPa √m' if is_metal else results.units + ' units'})"
    elif np.ptp(table.get("stress", 0.0)):
        load = table["stress"] * (GPA if is_metal else 1.0)
        name = f"shear stress ({'GPa' if is_metal else results.units + ' units'})"
    figure = titled(results.title, (11.0, 4.5))
    paths, heights = figure.subplots(1, 2)
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(load)))
    for step, value, colour in zip(table["step"], load, colours, strict=True):
        own = (bands[column][bands["step"] == step] for column in ("distance", "energy", "slope"))
        _draw_path(
            paths,
            results.units,
            *own,
            color=colour,
            label=f"{value * (abs(value) > 1e-9 * np.ptp(load)):.3g}",
        )
    paths.legend(title=name, fontsize="small", title_fontsize="small", ncols=1 + len(load) // 7)
    heights.plot(load, table["barrier"], "o-", color=BLUE, label="forward")
    heights.plot(load, table["reverse_barrier"], "s--", color=ORANGE, label="back")
    is_rough = table["converged"] == 0
    if is_rough.any():
        heights.plot(load[is_rough], table["barrier"][is_rough], "x", color=RED, ms=12, label="not converged")
    heights.set(xlabel=name, ylabel=label("barrier", "energy", results.units), ylim=(0, None))
    heights.legend()
    return figure


def _moves(results: Results, image: int | None) -> Figure:
    """Show the atoms round the one that moves most, from each side, at the saddle or at one image."""
    from scipy.spatial import KDTree

    d = results.case["dimension"]
    frames = [frame.atoms for frame in results.atom_frames()]
    box, start = frames[0].box, frames[0].positions[:, :d]
    steps = [after.positions - before.positions for before, after in pairwise(frames)]
    moves = np.cumsum([0 * start, *((box.nearest(step) if box else step)[:, :d] for step in steps)], axis=0)
    sizes = np.linalg.norm(moves, axis=2).max(axis=0)
    centre = start[sizes.argmax()] + moves[-1, sizes.argmax()] / 2
    offsets = box.nearest(start - centre) if box else start - centre
    spacing = KDTree(start).query(start[sizes.argmax()], k=2)[0][1]
    near = np.flatnonzero(np.linalg.norm(offsets, axis=1) < _NEAR * spacing)
    tracks, is_moving = centre + offsets[near] + moves[:, near], sizes[near] > _MOVING * sizes.max()
    now = tracks[results.table(PATH)["energy"].argmax() if image is None else image]
    views = [(0, 1)] if d == 2 else [(0, 1), (0, 2)]
    figure = titled(results.title, (max(5.2 * len(views), 6.5), 5.8))
    for axes, (i, j) in zip(figure.subplots(1, len(views), squeeze=False)[0], views, strict=True):
        axes.scatter(*now[~is_moving][:, [i, j]].T, 90, color="0.8", label="atoms that hardly move")
        axes.plot(tracks[:, is_moving, i], tracks[:, is_moving, j], color=BLUE, linewidth=1.2)
        axes.scatter(*tracks[0, is_moving][:, [i, j]].T, 110, "none", edgecolors=BLUE, label="first state")
        axes.scatter(*tracks[-1, is_moving][:, [i, j]].T, 40, BLUE, marker="x", label="last state")
        axes.scatter(
            *now[is_moving][:, [i, j]].T,
            30,
            RED,
            zorder=3,
            label="saddle" if image is None else f"image {image}",
        )
        axes.set(
            xlabel=label("xyz"[i], "length", results.units),
            ylabel=label("xyz"[j], "length", results.units),
        )
        axes.set_aspect(1, adjustable="datalim")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
