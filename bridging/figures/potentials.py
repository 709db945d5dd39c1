"""Potentials and their forces, drawn for comparison."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import atomistic as md
from _groundwork.arrays import Floats
from _groundwork.errors import InputError, suggestion
from atomistic.units import UNITS
from bridging.figures.style import STYLE, label
from bridging.terminal import printable

_POINTS = 1200
_ANGLES = {"angle": ("θ", (0.0, 180.0)), "dihedral": ("φ", (-180.0, 180.0))}
_FROM = {"walls": "distance from the wall", "chamber": "distance from the centre"}


def plot_potentials(
    terms: md.Term | Iterable[md.Term] | Mapping[str, md.Term],
    path: str | os.PathLike[str] | None = None,
    *,
    span: tuple[float, float] | None = None,
    units: str = "reduced",
) -> Figure:
    """Return a figure of each term's energy above its force, for type 1, and save it if there is a `path`.

    A mapping's keys label the curves. `span` is the range of distances; by default it shows each term's well.
    Terms of a distance, of an angle and of a dihedral each get a column.
    """
    if units not in UNITS:
        raise InputError(f"Unknown units '{units}'. {suggestion(units, UNITS)}")
    if span is not None and not 0 <= span[0] < span[1] < np.inf:
        raise InputError(
            f"The range of distances must rise from 0 or more, and is {span[0]:g} to {span[1]:g}."
        )
    columns: dict[str, dict[str, Any]] = {}
    for name, term in _labelled(terms).items():
        columns.setdefault(term.name if term.name in _ANGLES | _FROM else "r", {})[name] = term
    if not columns:
        raise InputError("There is no potential to draw. Name at least one.")
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(1.5 + 5 * len(columns), 6.5), layout="constrained")
        grid = figure.subplots(2, len(columns), sharex="col", squeeze=False)
        for (top, bottom), (kind, group) in zip(grid.T, columns.items(), strict=True):
            _draw_column(top, bottom, kind, group, span, units)
        if path is not None:
            try:
                figure.savefig(path)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"{path}: cannot be written ({error}). Give a path like potential.png."
                ) from None
    return figure


def _labelled(terms: Any) -> dict[str, md.Term]:
    if isinstance(terms, Mapping):
        return dict(terms)
    listed = [terms] if isinstance(terms, md.Term) else list(terms)
    labelled = {}
    for index, term in enumerate(listed, 1):
        alike = [other for other in listed if type(other) is type(term)]
        differing = [
            f"{key} = {value}"
            for key, value in vars(term).items()
            if isinstance(value, int | float | str) and any(getattr(other, key) != value for other in alike)
        ]
        name = ", ".join([term.name, *differing])
        labelled[f"{name} ({index})" if name in labelled else name] = term
    return labelled


def _draw_column(
    top: Axes, bottom: Axes, kind: str, group: dict[str, Any], span: tuple[float, float] | None, units: str
) -> None:
    spans = np.array(
        [_ANGLES[kind][1] if kind in _ANGLES else span or _span(term) for term in group.values()]
    )
    x = np.linspace(spans.min(), spans.max(), _POINTS)
    for index, ((name, term), (start, end)) in enumerate(zip(group.items(), spans, strict=True)):
        at = x[(x >= start) & ((x <= end) | (term.name != "fene"))]  # off the steep walls of the others
        with np.errstate(all="ignore"):
            energy, force = term.curve(at)
        style: dict[str, Any] = {
            "linestyle": ("-", "--", "-.", ":")[index % 4],
            "label": _legend(name),
        }
        top.plot(at, energy, **style)
        bottom.plot(at, force, **style)
    for axes in (top, bottom):
        axes.axhline(0, color="0.6", linewidth=0.6, zorder=0)
    top.legend(loc="lower left", bbox_to_anchor=(0, 1))
    lowest, highest = bottom.get_ylim()
    if span is None and (pull := -min(np.nanmin(line.get_ydata()) for line in bottom.lines)) > 0:
        bottom.set_ylim(max(lowest, -1.2 * pull), min(highest, 3 * pull))  # or the core would hide the tail
    top.set_ylabel(label("energy", "energy", units))
    if kind in _ANGLES:
        symbol = _ANGLES[kind][0]
        bottom.set(xlabel=f"{symbol} (degrees)", ylabel=label(f"−dE/d{symbol} per radian", "energy", units))
        bottom.set_xticks(np.linspace(x[0], x[-1], 7))
    else:
        bottom.set(xlabel=label(_FROM.get(kind, "r"), "length", units), ylabel=label("force", "force", units))


def _legend(name: str) -> str:
    return printable(name if len(name) < 56 else f"{name[:20]}…{name[-34:]}").replace("$", r"\$")


def _span(term: Any) -> tuple[float, float]:
    """Return the distances that show a term's well, and the foot of its walls."""
    if term.name == "chamber":
        return max(term.radius - 5 / term.beta, 0.0), term.radius + 1 / term.beta
    if term.name in ("bond", "springs"):
        length = float(np.ravel(term.length)[0]) or 1.0
        return 0.5 * length, 1.5 * length
    if term.name == "fene":
        sigma, longest = (float(np.ravel(value)[0]) for value in (term.sigma, term.max_length))
        return min(0.85 * sigma, 0.6 * longest), 0.97 * longest
    if term.name == "walls":
        sigma = float(np.ravel(term.sigma)[0])
        return 0.95 * sigma, 1.2 * float(np.ravel(term.cutoff or 1.13 * sigma)[0])
    r: Floats = np.linspace(0.02, 1.1, _POINTS) * term.reach
    with np.errstate(all="ignore"):
        energy = term.curve(r)[0]
    depth = -np.nanmin(energy[_POINTS // 4 :] if term.name == "eam" else energy)  # tables go wild near r = 0
    ceiling = 1.5 * depth if depth > 0 else 20 * energy[int(0.85 * _POINTS)]
    start = float(r[np.flatnonzero(np.append(True, energy[1:-1] > ceiling))[-1]])
    return start, min(float(r[-1]), 5 * start)
