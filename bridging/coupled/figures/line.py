"""Figures of a coupled run in one dimension."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from _groundwork.arrays import Bools, Floats
from bridging.coupled.figures.states import Points, State, States, View
from bridging.style import BLUE, ORANGE, RED, label, titled

_SHADE = "0.9"


def figures(view: View, states: States) -> Iterator[tuple[str, Figure]]:
    history = list(states)
    if not history:
        return
    yield "model", model(view, history[0])
    chosen = [state for state in history if state.nodes.time in states.snapshot_times]
    is_empty = len(chosen) > 1 and not any(points.displacement.any() for points in chosen[0][:2])
    yield "snapshots", snapshots(view, chosen[is_empty:])
    if len(history) > 2:
        yield "spacetime", _spacetime(view, history)
    if len(history) > 3 and len({len(state.atoms.sites) for state in history}) > 1:
        yield "front", _front(view, history)


def profiles(view: View, history: list[State]) -> Iterator[tuple[str, Figure]]:
    """Yield a slender body's mean displacement: round the first time that it peaks among the free atoms."""
    view = view._replace(component="mean displacement along x")
    sizes = np.array([np.abs(state.atoms.displacement[state.atoms.alpha == 0].mean()) for state in history])
    peak = int(np.argmax(sizes > 0.55 * sizes.max()))
    yield "profiles", snapshots(view, history[max(peak - 2, 0) :][:5])
    yield "spacetime", _spacetime(view, history)


def animation(view: View, states: States) -> Iterator[Figure]:
    history = list(states)
    limits = _limits(history)
    for state in history:
        figure = snapshots(view, [state])
        figure.axes[0].set_ylim(limits)
        yield figure


def model(view: View, state: State) -> Figure:
    figure = titled(view.title, (7.5, 3.2), layout=None)
    axes = figure.add_axes((0.09, 0.17, 0.88, 0.6))
    _shade_overlap(axes, state)
    atoms, nodes = _sorted(state.atoms), _sorted(state.nodes)
    axes.plot(atoms.sites, 1 - atoms.alpha, ".-", color=BLUE, linewidth=0.8, label="atoms: 1 − α")
    axes.plot(nodes.sites, nodes.alpha, "s", color=ORANGE, fillstyle="none", markersize=5, label="nodes: α")
    axes.set(xlabel=label(view.along, "length", view.units), ylabel="share of the matter", yticks=[0, 0.5, 1])
    length = np.ptp(atoms.sites)
    if np.ptp(nodes.sites) > 8 * length:  # or the overlap would be too thin to see
        ends = np.concatenate([atoms.sites, nodes.sites])
        axes.set_xlim(
            max(atoms.sites.min() - length, ends.min()), min(atoms.sites.max() + length, ends.max())
        )
        axes.set_xlabel(f"{axes.get_xlabel()}, in a body from {ends.min():.4g} to {ends.max():.4g}")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return figure


def snapshots(view: View, states: list[State]) -> Figure:
    height = 1.5 + max(1.1 * len(states), 2.2)
    figure = titled(view.title, (7.5, height), layout=None)
    margins = {"left": 0.14, "right": 0.97, "top": 1 - 0.85 / height, "bottom": 0.55 / height, "hspace": 0.12}
    rows = figure.subplots(len(states), squeeze=False, gridspec_kw=margins)[:, 0]
    limits = _limits(states)
    ends = np.concatenate([points.sites for points in states[0][:2]])
    for axes, state in zip(rows, states, strict=True):
        axes.set_xlim(ends.min() - 0.02 * np.ptp(ends), ends.max() + 0.02 * np.ptp(ends))
        _plot_scales(axes, state, "displacement")
        for each in view.interfaces:
            if each["normal"]["xyz".index(view.along)] > 0.999:
                axes.axvline(each["level"], color=RED, linestyle=":", linewidth=1, label="interface")
        axes.text(0.995, 0.97, view.moment(state.atoms.time), transform=axes.transAxes, ha="right", va="top")
        axes.set_ylim(limits)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.locator_params(axis="y", nbins=3)
        if axes is not rows[-1]:
            axes.set_xticks([])
    rows[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5)
    rows[-1].set_xlabel(label(view.along, "length", view.units))
    figure.supylabel(label(view.component, "length", view.units), size="medium")
    return figure


def _plot_scales(axes: Axes, state: State, field: str, shown: Bools | slice = slice(None)) -> None:
    """Draw a field of the atoms, of the nodes that are `shown`, and of any reference."""
    atoms, nodes, reference = state[:3]
    _shade_overlap(axes, state)
    axes.plot(atoms.sites, getattr(atoms, field), ".", color=BLUE, markersize=3.5, label="atoms")
    on_nodes = nodes.sites[shown], getattr(nodes, field)[shown]
    axes.plot(*on_nodes, "s", color=ORANGE, fillstyle="none", markersize=4, label="continuum")
    if reference:
        twin = _sorted(reference)
        axes.plot(twin.sites, getattr(twin, field), color="black", linewidth=0.6, label="fully atomistic")


def _spacetime(view: View, history: list[State]) -> Figure:
    first = history[0]
    ends = np.concatenate([first.atoms.sites, first.nodes.sites])
    x = np.linspace(ends.min(), ends.max(), 700)
    panels = {"coupled": [(state.atoms.time, _blended(state, x)) for state in history]}
    twins = [(state.atoms.time, _along(state.reference, x)) for state in history if state.reference]
    if len(twins) > 2:
        panels["fully atomistic"] = twins
    figure = titled(view.title, (4.5 + 3 * len(panels), 4.5), layout=None)
    margins = {"left": 0.08, "right": 0.82, "top": 0.86, "bottom": 0.12, "wspace": 0.13}
    columns = figure.subplots(1, len(panels), sharey=True, squeeze=False, gridspec_kw=margins)[0]
    most = max(np.abs(row).max() for _, row in panels["coupled"]) or 1.0
    for axes, (name, rows) in zip(columns, panels.items(), strict=True):
        times, values = map(np.array, zip(*rows, strict=True))
        # Frames need not be evenly spaced, and are few: blend them along an even axis.
        even = np.linspace(times[0], times[-1], 200)
        blends = np.array([np.interp(even, times, unit) for unit in np.eye(len(times))])
        extent = (x[0], x[-1], times[0], times[-1])
        image = axes.imshow(
            blends.T @ values,
            "RdBu_r",
            vmin=-most,
            vmax=most,
            extent=extent,
            origin="lower",
            aspect="auto",
            interpolation="nearest",
        )
        axes.set(
            xlabel=label(view.along, "length", view.units), title=f"{name} ({_mark_atoms(axes, history)})"
        )
    columns[0].set_ylabel(label("time", "time", view.units))
    bar = figure.add_axes((0.84, 0.12, 0.02, 0.74))
    figure.colorbar(image, cax=bar, label=label(view.component, "length", view.units))
    return figure


def _mark_atoms(axes: Axes, history: list[State]) -> str:
    """Show where the atoms are over time, and return the key to that."""
    edges = [np.ravel(_overlaps(state)) for state in history]
    if all(len(each) == len(edges[0]) and np.allclose(each, edges[0]) for each in edges):
        for edge in edges[0]:
            axes.axvline(edge, color="black", linestyle="--", linewidth=0.8)
        return "dashed: the overlap"
    for state in history:
        x = state.atoms.sites[:, 0]
        axes.plot(x, np.full(len(x), state.atoms.time), "s", color="black", markersize=0.8, scaley=False)
    return "black: the coupled run's atoms"


def _front(view: View, history: list[State]) -> Figure:
    """Draw the velocity round the foremost atoms of a region that moves, at three times."""
    figure = titled(view.title, (7.5, 6.5))
    rows = figure.subplots(3)
    for axes, k in zip(rows, np.linspace(0, len(history) - 1, 4)[1:].astype(int), strict=True):
        atoms, nodes = history[k][:2]
        x = np.sort(atoms.sites[:, 0])
        start = x[np.append(0, np.flatnonzero(np.diff(x) > _widest_gap(x)) + 1)[-1]]
        _plot_scales(axes, history[k], "velocity", nodes.alpha > 0.5)
        axes.set(xlim=(2 * start - x[-1], 1.3 * x[-1] - 0.3 * start), title=view.moment(atoms.time))
    rows[-1].set_xlabel(label(view.along, "length", view.units))
    rows[1].set_ylabel(label("velocity", "velocity", view.units))
    figure.legend(*rows[-1].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _sorted(points: Points) -> Points:
    order = np.argsort(points.sites[:, 0])
    return Points(points.time, *(array[order] for array in points[1:]))


def _along(points: Points, x: Floats) -> Floats:
    points = _sorted(points)
    return np.interp(x, points.sites[:, 0], points.displacement[:, 0])


def _blended(state: State, x: Floats) -> Floats:
    """Return (1 − α) u_atoms + α u_continuum."""
    atoms = _sorted(state.atoms)
    alpha = np.interp(x, atoms.sites[:, 0], atoms.alpha)
    far = np.abs(x - atoms.sites[np.searchsorted(atoms.sites[:-1, 0], x), 0]) > _widest_gap(atoms.sites[:, 0])
    alpha[far] = 1.0
    return (1 - alpha) * _along(atoms, x) + alpha * _along(state.nodes, x)


def _widest_gap(x: Floats) -> float:
    """Return a distance beyond which two of these sorted atoms are no neighbours. Many may share a plane."""
    steps = np.diff(x)
    return 1.5 * float(np.percentile(steps[steps > 1e-6 * np.ptp(x) / len(x)], 80, method="lower"))


def _overlaps(state: State) -> list[tuple[float, float]]:
    atoms = _sorted(state.atoms)
    x, steps = atoms.sites[:, 0], np.diff(atoms.sites[:, 0])
    blended = (atoms.alpha[1:] + atoms.alpha[:-1] > 0) & (steps < _widest_gap(x))
    edges = np.flatnonzero(np.diff(np.concatenate([[0], blended, [0]])))
    return [(x[start], x[end]) for start, end in edges.reshape(-1, 2)]


def _shade_overlap(axes: Axes, state: State) -> None:
    for k, (start, end) in enumerate(_overlaps(state)):
        axes.axvspan(start, end, color=_SHADE, linewidth=0, label=None if k else "overlap")


def _limits(states: list[State]) -> tuple[float, float]:
    values = np.concatenate([points.displacement for state in states for points in state[:2]])
    margin = 0.1 * (np.ptp(values) or 1.0)
    return values.min() - margin, values.max() + 2.5 * margin
