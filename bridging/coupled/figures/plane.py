"""Figures of a coupled run in two dimensions, or of the plane through the middle of its atoms in three."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from _groundwork.arrays import Floats
from bridging.coupled.figures import line
from bridging.coupled.figures.canvas import Canvas, canvases
from bridging.coupled.figures.states import State, States, View
from bridging.style import ORANGE, label, titled

_DIFFERENCE = "difference"
_BRIGHTEST = 99.7  # the percentile of the pixels that sets the colours, so that a few atoms cannot
_SLENDER = 0.12  # height over length, below which a body is also drawn as a profile
_CLOSE_UP = 22  # spacings, half across
_DISTINCT = 130  # spacings across a body whose atoms can be drawn apart
_GAINS = (1, 2, 3, 5, 10, 20, 50)  # by which a faded wave may be magnified
_LEAST_SCALE = 10.0  # per cent, of a difference's colours, so that a small one looks small

Images = dict[str, Floats]
"""Of one time: the size of the field in each run, and of their difference."""


def figures(view: View, states: States) -> Iterator[tuple[str, Figure]]:
    chosen = list(states.at({states.times[0], *states.snapshot_times}))
    if not chosen:
        return
    yield "model", model(view, chosen[0])
    is_empty = len(chosen) > 1 and not any(getattr(points, view.shown).any() for points in chosen[0][:2])
    yield "snapshots", snapshots(view, chosen[is_empty:])
    sides = np.ptp(np.vstack([points.sites for points in chosen[0][:2]]), axis=0)
    if len(states.times) > 2 and sides[1:].max() < _SLENDER * sides[0]:
        yield from line.profiles(view, [state.across() for state in states])


def animation(view: View, states: States) -> Iterator[Figure]:
    most = 0.0
    for state, canvas in canvases((state._replace(reference=None) for state in states), view):
        # The scale follows a fading wave slowly, so that the colours do not flicker.
        most = max(0.9 * most, _top([_images(view, state, canvas)["coupled"]]))
        yield _panels(view, [(state, canvas)], most)


def model(view: View, state: State) -> Figure:
    """Draw the whole body, and beside it a close-up of where the free atoms meet the overlap."""
    canvas = Canvas(state, view)
    is_flat = canvas.aspect < 0.4
    figure = titled(_plane(view, canvas), (9, 7.0) if is_flat else (12, 6.2))
    whole, near = (
        figure.subplots(2, height_ratios=[1, 1.8])
        if is_flat
        else figure.subplots(1, 2, width_ratios=[1.3, 1])
    )
    layer = np.abs(state.atoms.sites[:, 2:] - canvas.height).sum(axis=1) < 0.5 * canvas.spacing
    atoms, alpha = state.atoms.sites[layer, :2], state.atoms.alpha[layer]
    nodes = state.nodes.sites[canvas.in_plane, :2]
    is_crowded = np.ptp(np.vstack([atoms, nodes]), axis=0).max() > _DISTINCT * canvas.spacing
    for axes, size in ((whole, 1.15 if is_crowded else 0.6), (near, 0.6)):
        across = size * canvas.spacing
        discs = EllipseCollection(
            across,
            across,
            0,
            units="x",
            offsets=atoms,
            offset_transform=axes.transData,
            cmap="winter",
            linewidths=0,
        )
        discs.set(array=alpha, clim=(0, 1))
        axes.add_collection(discs)
        axes.update_datalim(atoms)
        axes.set(xlabel=label("x", "length", view.units), ylabel=label("y", "length", view.units))
    canvas.mark_overlap(whole, "black")
    hollow: dict[str, Any] = {"marker": "s", "facecolors": "none", "edgecolors": ORANGE}
    if is_crowded:
        whole.scatter(
            *nodes.T, np.clip(6000 / len(nodes), 2.5, 12), ORANGE, marker="s", linewidths=0, zorder=0.5
        )
    else:
        whole.scatter(*nodes.T, 30, linewidths=1.0, **hollow)
    near.scatter(*nodes.T, 45, linewidths=1.2, **hollow)
    whole.use_sticky_edges = False
    whole.set(aspect=canvas.stretch, title="the whole body", xmargin=0.02, ymargin=0.04)

    halfway = atoms[np.abs(alpha - 0.5) <= np.abs(alpha - 0.5).min() + 0.1]
    rightmost = halfway[halfway[:, 0] > halfway[:, 0].max() - canvas.spacing]
    half = np.minimum(
        _CLOSE_UP * canvas.spacing, np.ptp(np.vstack([atoms, nodes]), axis=0) / 2 + canvas.spacing
    )
    centre = rightmost[np.argsort(rightmost[:, 1])[len(rightmost) // 2]]
    first, last = np.reshape(canvas.extent, (2, 2)).T
    lo = np.clip(centre - half, first - canvas.spacing, last + canvas.spacing - 2 * half)
    whole.add_patch(Rectangle(tuple(lo), *(2 * half), fill=False, edgecolor="black", linewidth=1.5, zorder=3))
    near.set(
        xlim=(lo[0], lo[0] + 2 * half[0]),
        ylim=(lo[1], lo[1] + 2 * half[1]),
        aspect=1,
        title="inside the black frame",
    )
    where: dict[str, Any] = {"location": "bottom", "shrink": 0.5} if is_flat else {"shrink": 0.8}
    figure.colorbar(discs, ax=near, label="the continuum's share α at each atom", **where)
    keys = {
        "atomistic region": {"marker": "o", "color": "blue"},
        "atoms of the overlap": {"marker": "o", "color": "mediumseagreen"},
        "nodes of the continuum": {"marker": "s", "color": ORANGE, "fillstyle": "none"},
        "edges of the overlap": {"linestyle": "--", "color": "black"},
    }
    handles = [Line2D([], [], label=name, **{"linestyle": ""} | style) for name, style in keys.items()]  # type: ignore[arg-type]
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
    return figure


def snapshots(view: View, states: list[State]) -> Figure:
    return _panels(view, list(canvases(states, view)), None)


def _panels(view: View, moments: list[tuple[State, Canvas]], most: float | None) -> Figure:
    """Draw one panel for each time and run. A flat body's times go down the page, and others' across it."""
    images, gains, scales = _scaled([_images(view, *moment) for moment in moments], most)
    runs = list(dict.fromkeys(run for each in images for run in each))
    first = moments[0][1]
    aspect, count = first.aspect, len(moments)
    flat = aspect < 0.45
    width = (5.5 if count == 1 else 4.3 if flat else 2.9) / max(aspect, 1) ** 0.5
    rows, columns = (count, len(runs)) if flat else (len(runs), count)
    size = (max(columns * max(width, 2.0), 5) + 1.6, rows * (width * aspect + 0.35) + (1.9 if flat else 1.2))
    figure = titled(_plane(view, first), size, "compressed" if aspect < 1.6 else "constrained")
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    by_run = dict(zip(runs, grid.T if flat else grid, strict=True))
    name = label(
        *(("speed", "velocity") if view.shown == "velocity" else ("displacement |u|", "length")), view.units
    )

    is_broken = False
    for kinds, colours in (([run for run in runs if run != _DIFFERENCE], "viridis"), (runs[2:], "magma")):
        if not kinds:
            continue
        for run in kinds:
            for axes, (state, canvas), each, gain in zip(by_run[run], moments, images, gains, strict=True):
                axes.set_visible(run in each)
                if run in each:
                    drawn = axes.imshow(
                        each[run],
                        colours,
                        vmin=0,
                        vmax=scales[colours],
                        extent=canvas.extent,
                        origin="lower",
                        aspect=canvas.stretch,
                    )
                    is_broken |= _mark(axes, run, state, canvas)
                    words = [run] * (len(runs) > 1) + [view.moment(state.atoms.time)]
                    axes.set_title(", ".join(words + [f"× {gain}"] * (gain > 1)))
        figure.colorbar(
            drawn,
            ax=[axes for run in kinds for axes in by_run[run]],
            location="bottom" if flat else "right",
            label=name if colours == "viridis" else "difference\n(% of full scale)",
            format=None if colours == "viridis" else "{x:g}%",
            extend="max",
            aspect=(30 if flat else 12) * len(kinds) * (2 if count == 1 else 1),
        )
    for axes in grid[-1]:
        axes.set_xlabel(label("x", "length", view.units))
    grid[rows // 2, 0].set_ylabel(label("y", "length", view.units))
    key = "dashed: the edges of the overlap" + "; red: slipped or broken bonds" * is_broken
    key += "; × n: magnified n times" * (max(gains) > 1)
    if view.has_cuts and _DIFFERENCE in runs:
        key += "\nblank: no difference is known along a crack or a dislocation's cut"
    figure.supxlabel(key, size="medium")
    return figure


def _mark(axes: Axes, run: str, state: State, canvas: Canvas) -> bool:
    """Draw the overlap and the broken bonds. Return whether there are any of those."""
    canvas.mark_overlap(axes, "white")
    atoms = state.atoms if run == "coupled" else state.reference
    broken = canvas.broken_bonds(atoms) if atoms and run != _DIFFERENCE else np.zeros((0, 2))
    axes.scatter(broken[:, 0], broken[:, 1], 2, "red", linewidths=0)
    return len(broken) > 0


def _images(view: View, state: State, canvas: Canvas) -> Images:
    field = view.shown
    values = [getattr(points, field) for points in (state.atoms, state.nodes)]
    vectors = {"coupled": canvas.coupled(*values)}
    if state.reference:
        vectors["fully atomistic"] = canvas.atomistic(state.reference, getattr(state.reference, field))
        vectors[_DIFFERENCE] = canvas.difference(state, field)
    return {run: np.linalg.norm(each, axis=-1) for run, each in vectors.items()}


def _scaled(images: list[Images], most: float | None) -> tuple[list[Images], list[int], dict[str, float]]:
    """Return the images magnified, with differences in per cent; their gains; and each colour map's top."""
    tops = [_top([each["coupled"]], nothing=0.0) for each in images]
    top = most or max(tops) or 1.0
    gains = [1] * len(images) if most else _gains(tops)
    images = [
        {run: image * gain * (100 / top if run == _DIFFERENCE else 1) for run, image in each.items()}
        for each, gain in zip(images, gains, strict=True)
    ]
    differences = [each[_DIFFERENCE] for each in images if _DIFFERENCE in each]
    largest = _top(differences) if differences else 0.0
    return images, gains, {"viridis": top, "magma": max(largest, _LEAST_SCALE)}


def _gains(tops: list[float]) -> list[int]:
    """Return how much to magnify each picture of a wave, from the time that it has faded to a third.

    A load that has yet to build up is not magnified.
    """
    rooms = [max(tops[: k + 1]) / own if own else 1.0 for k, own in enumerate(tops)]
    has_faded = np.maximum.accumulate(rooms) > 3
    return [
        max(each for each in _GAINS if each <= room) if is_faint else 1
        for room, is_faint in zip(rooms, has_faded, strict=True)
    ]


def _top(images: list[Floats], nothing: float = 1.0) -> float:
    values = np.concatenate([image[np.isfinite(image)] for image in images])
    return float(np.percentile(values, _BRIGHTEST) or values.max() or nothing) if len(values) else nothing


def _plane(view: View, canvas: Canvas) -> str:
    return f"{view.title} (z = {canvas.height[0]:.4g})" if len(canvas.height) else view.title
