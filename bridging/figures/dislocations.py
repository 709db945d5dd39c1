"""Figures of straight dislocations: their paths, and how they answer the stress."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from _groundwork.arrays import Floats
from bridging.output.frames import DISLOCATIONS, LOADS
from bridging.output.glide import Glide, each_glide, lone_glide
from bridging.results import Results
from bridging.style import BLUE, COLOURS, GPA, ORANGE, label, time_label, titled

_NAMED = 6  # dislocations in a legend
_WINDOWS = 10  # of a run, in each of which a speed is found


def figures(results: Results) -> Iterator[tuple[str, Figure]]:
    glides = _glides(results)
    moves = [np.ptp(each.places, axis=0).max() / np.linalg.norm(each.burgers) for each in glides]
    if max(moves, default=0.0) < 2:
        return
    yield "dislocations", _paths(results, glides)
    if _driven(results):
        yield (
            ("mobility", _mobility(results))
            if results.case["run"]["kind"] == "dynamic"
            else ("shear_stress", _resistance(results))
        )


def _glides(results: Results | None) -> list[Glide]:
    """Return those that last for more than a moment, the furthest travelled first."""
    if not (results and (results.folder / DISLOCATIONS).exists()):
        return []
    glides = each_glide(results.table(DISLOCATIONS))
    least = 3 if results.case["run"]["kind"] == "dynamic" else 1
    return sorted((each for each in glides if len(each.times) >= least), key=lambda each: -each.distances[-1])


def _driven(results: Results | None) -> list[tuple[Glide, Floats]]:
    """Return the placed dislocations' glides, each with its stresses, if the boundaries tell those."""
    if not (results and (results.folder / LOADS).exists() and (results.folder / DISLOCATIONS).exists()):
        return []
    placed = [each for each in results.case.get("defect", []) if each["kind"] == "dislocation"]
    lone = lone_glide(results.table(DISLOCATIONS)) if len(placed) == 1 else None
    glides = [lone] if lone else [each for each in _glides(results) if each.times[0] == 0][:_NAMED]
    pairs = ((each, each.stresses(results.table(LOADS))) for each in glides if placed)
    return [(each, stresses) for each, stresses in pairs if stresses is not None and len(stresses) > 2]


def _paths(results: Results, glides: list[Glide]) -> Figure:
    figure = titled(results.title, (11.0, 5.4))
    plane, history = figure.subplots(1, 2)
    for rank, glide in enumerate(glides):
        colour = COLOURS[rank] if rank < _NAMED else "0.6"
        name = f"id {glide.name}, b = ({_short(glide.burgers)})" if rank < _NAMED else None
        plane.plot(*glide.places.T, color=colour, marker="o", markevery=[-1])
        history.plot(
            glide.times,
            glide.distances,
            color=colour,
            label=name,
            marker="." if len(glide.times) < 30 else "",
        )
    twins = _glides(results.reference)
    for glide in twins:
        plane.plot(*glide.places.T, ":", color="black", marker="+", markevery=[-1], linewidth=1)
        history.plot(glide.times, glide.distances, ":", color="black", linewidth=1)
    plane.set(xlabel=label("x", "length", results.units), ylabel=label("y", "length", results.units))
    plane.set(title="the paths of the cores, each ending in a dot")
    plane.set_aspect(1, "datalim")
    history.set(xlabel=time_label(results.case), ylabel=label("distance glided", "length", results.units))
    is_periodic = np.ravel(results.case.get("box", {}).get("periodic", False))[0]
    if results.case["run"]["kind"] == "quasi-static" and is_periodic:
        history.set_title("a lap of the periodic cell within one step is not counted")
    handles = history.get_legend_handles_labels()[0]
    handles += [Line2D([], [], color="0.6", label="others")] * (len(glides) > _NAMED)
    handles += [Line2D([], [], color="black", linestyle=":", label="fully atomistic")] * bool(twins)
    figure.legend(handles=handles, loc="outside lower center", ncols=3, title="dislocations and partials")
    return figure


def _short(vector: Floats) -> str:
    return ", ".join(f"{each:g}" for each in vector.round(2) + 0.0)


def _mobility(results: Results) -> Figure:
    figure, axes, scale = _against_stress(results)
    speed, name = (
        (100.0, "speed (m/s)")
        if results.units == "metal"
        else (1.0, label("speed", "velocity", results.units))
    )
    for glide, stresses, style in _curves(results):
        windows = [rows for rows in np.array_split(np.arange(len(stresses)), _WINDOWS) if len(rows) > 1]
        speeds = np.array([np.polyfit(glide.times[rows], glide.distances[rows], 1)[0] for rows in windows])
        axes.plot([scale * stresses[rows].mean() for rows in windows], speed * speeds, "o", **style)
    if drag := results.summary.get("drag_coefficient"):
        glide, stresses = _driven(results)[0]
        top = np.percentile(stresses, 95)
        axes.plot(
            [0, scale * top],
            [0, speed * top * np.linalg.norm(glide.burgers) / drag],
            "k--",
            label="v = τ b / B, with the fitted drag B",
        )
    axes.set(
        xlabel=_stress_label(results),
        ylabel=name,
        title=f"each point is the mean over 1/{_WINDOWS} of the run",
    )
    axes.legend()
    return figure


def _resistance(results: Results) -> Figure:
    figure, axes, scale = _against_stress(results)
    for glide, stresses, style in _curves(results):
        axes.plot(glide.times, scale * stresses, ".-", **style)
    axes.set(xlabel=time_label(results.case), ylabel=_stress_label(results))
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def _against_stress(results: Results) -> tuple[Figure, Axes, float]:
    figure = titled(results.title)
    return figure, figure.subplots(), 1e3 * GPA if results.units == "metal" else 1.0


def _curves(results: Results) -> Iterator[tuple[Glide, Floats, dict]]:
    own = _driven(results)
    for (glide, stresses), colour in zip(own, [BLUE, *COLOURS[2:], "0.5"], strict=False):
        name = f"id {glide.name}" if len(own) > 1 else "coupled" if results.kind == "coupled" else "atoms"
        yield glide, stresses, {"color": colour, "label": name}
    for rank, (glide, stresses) in enumerate(_driven(results.reference)):
        yield (
            glide,
            stresses,
            {"color": ORANGE, "fillstyle": "none", "label": None if rank else "fully atomistic"},
        )


def _stress_label(results: Results) -> str:
    name = "shear stress τ on the glide plane"
    return f"{name} (MPa)" if results.units == "metal" else label(name, "stress", results.units)
