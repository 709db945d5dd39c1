"""Figures of a coupled run in two dimensions, or of the plane through the middle of its atoms in three."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, MaxNLocator

from _groundwork.arrays import Floats
from bridging.coupled.figures.canvas import Canvas
from bridging.coupled.figures.states import State, States, View
from bridging.figures.style import ORANGE, label, titled


def figures(view: View, states: States) -> Iterator[tuple[str, Figure]]:
    chosen = list(states.at(states.snapshot_times))
    if chosen:
        canvas = Canvas(chosen[0], view.periods)
        yield "model", model(view, chosen[0], canvas)
        yield "snapshots", snapshots(view, chosen, canvas)


def animation(view: View, states: States) -> Iterator[Figure]:
    canvas = None
    most = 0.0
    for state in states:
        canvas = canvas or Canvas(state, view.periods)
        state = state._replace(reference=None)
        # The scale follows a fading wave slowly, so that the colours do not flicker.
        most = max(0.9 * most, np.nanmax(_images(view, state, canvas)["coupled"]))
        yield snapshots(view, [state], canvas, most)


def _images(view: View, state: State, canvas: Canvas) -> dict[str, Floats]:
    field = view.shown
    images = {"coupled": canvas.coupled(getattr(state.atoms, field), getattr(state.nodes, field))}
    if state.reference:
        images["fully atomistic"] = canvas.atomistic(state.reference, getattr(state.reference, field))
    return images


def _plane(view: View, canvas: Canvas) -> str:
    return f"{view.title} (z = {canvas.height[0]:.4g})" if len(canvas.height) else view.title


def model(view: View, state: State, canvas: Canvas | None = None) -> Figure:
    canvas = canvas or Canvas(state, view.periods)
    aspect = canvas.aspect
    figure = titled(_plane(view, canvas), (8, float(np.clip(6.2 * aspect + 1.7, 3, 8))), "compressed")
    axes = figure.subplots()
    layer = np.abs(state.atoms.sites[:, 2:] - canvas.height).sum(axis=1) < 0.5 * canvas.spacing
    atoms, nodes = state.atoms.sites[layer], state.nodes.sites[canvas.in_plane]
    size = (0.8 * 430 * canvas.spacing / np.ptp(np.reshape(canvas.extent, (2, 2)), axis=1).max()) ** 2
    dots = axes.scatter(
        atoms[:, 0], atoms[:, 1], size, state.atoms.alpha[layer], cmap="winter", vmin=0, vmax=1, linewidths=0
    )
    axes.scatter(nodes[:, 0], nodes[:, 1], np.clip(size, 1, 30), ORANGE, marker="s", linewidths=0)
    canvas.mark_overlap(axes, "black")
    axes.set(
        xlabel=label("x", "length", view.units),
        ylabel=label("y", "length", view.units),
        aspect=canvas.stretch,
    )
    axes.set_title("atoms (dots), nodes (orange squares), overlap (dashed)")
    figure.colorbar(dots, label="continuum's weight α", aspect=max(30 * min(aspect, 1), 8))
    return figure


def snapshots(
    view: View, states: list[State], canvas: Canvas | None = None, most: float | None = None
) -> Figure:
    """Draw one panel for each time and run. A flat body's times go down the page, and others' across it."""
    canvas = canvas or Canvas(states[0], view.periods)
    images = [_images(view, state, canvas) for state in states]
    runs, aspect = max(map(len, images)), canvas.aspect
    flat = aspect < 0.55
    width = (5.5 if flat or len(states) == 1 else 2.7) / max(aspect, 1) ** 0.5
    rows, columns = (len(states), runs) if flat else (runs, len(states))
    size = (max(columns * max(width, 2.3), 5) + 1.4, rows * (width * aspect + 0.35) + (1.1 if flat else 1.6))
    figure = titled(
        "; ".join(filter(None, [_plane(view, canvas), "the overlap is dashed"])),
        size,
        None if most is not None else "compressed" if aspect < 1.6 else "constrained",
    )
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    quantity = view.shown
    name = label(*(("speed", "velocity") if quantity == "velocity" else ("|u|", "length")), view.units)
    for panels, state, by_run in zip(grid if flat else grid.T, states, images, strict=True):
        top = most or np.nanmax(by_run["coupled"]) or 1.0
        for axes, (run, image) in zip(panels, by_run.items(), strict=False):
            drawn = axes.imshow(
                image,
                "viridis",
                vmin=0,
                vmax=top,
                extent=canvas.extent,
                origin="lower",
                aspect=canvas.stretch,
            )
            canvas.mark_overlap(axes, "white")
            axes.set_title(", ".join([run] * (runs > 1) + [view.moment(state.atoms.time)]))
        beside = flat or len(states) == 1
        bar = figure.colorbar(
            drawn, ax=list(panels), location="right" if beside else "top", aspect=10, shrink=0.85
        )
        bar.set_ticks(MaxNLocator(3))
        bar.formatter = FormatStrFormatter("%g")
        if state is states[len(states) // 2]:
            bar.set_label(name)
    for axes in grid[-1]:
        axes.set_xlabel(label("x", "length", view.units))
    grid[rows // 2, 0].set_ylabel(label("y", "length", view.units))
    return figure
