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
from _groundwork.checks import number
from _groundwork.errors import InputError, suggestion, warn
from atomistic.structure.units import UNITS
from bridging.figures.curves import POINTS, Dimer, first, has_a_tail_formula, span_of, tail_distance, values
from bridging.style import STYLE, label
from bridging.terminal import printable

Span = tuple[float, float]

_SYMBOLS = {"angle": "θ", "dihedral": "φ"}
_DISTANCES = {
    "pairs": "distance r",
    "bonds": "bond length",
    "walls": "distance from the wall",
    "chamber": "distance from the centre",
}
_HIGHEST_WALL = 20.0  # in depths of the well
_FENE_IN_VIEW = (0.998, 0.96)  # the shares of its limit at which its energy and its force leave the axes


def plot_potentials(
    terms: md.Term | Iterable[md.Term] | Mapping[str, md.Term],
    path: str | os.PathLike[str] | None = None,
    *,
    span: Span | None = None,
    angles: Span | None = None,
    tail: float | None = None,
    units: str = "reduced",
) -> Figure:
    """Return a figure of each term's energy above its force, for type 1, and save it if there is a `path`.

    A mapping's keys label the curves. A many-body or outside potential is drawn for two lone atoms.

    - `span`: the range of distances; by default it shows each term's well. If all terms are angles or
      dihedrals, it is their range.
    - `angles`: the range of angles and dihedrals, which share their axes. The default is 0° to 360°.
    - `tail`: an energy. The distance at which each pair potential's tail reaches it is marked. Lennard-Jones
      and Morse are taken without their cutoff and shift for this.
    """
    if units not in UNITS:
        raise InputError(f"Unknown units '{units}'. {suggestion(units, UNITS)}")
    columns = _columns(_labelled(terms), units)
    span, angles = _ranges(columns, span, angles)
    tails = {} if tail is None else _tails(columns.get("pairs", {}), number(tail, "tail", "finite"))
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(1.5 + 5 * len(columns), 6.5), layout="constrained")
        grid = figure.subplots(2, len(columns), sharex="col", squeeze=False)
        for (top, bottom), (kind, group) in zip(grid.T, columns.items(), strict=True):
            if kind == "angles":
                _draw_angles(top, bottom, group, angles, units)
            else:
                _draw_distances(top, bottom, group, span, tails if kind == "pairs" else {})
                bottom.set_xlabel(label(_DISTANCES[kind], "length", units))
                bottom.set_ylabel(label("force", "force", units))
            top.set_ylabel(label("energy", "energy", units))
            top.legend(loc="lower left", bbox_to_anchor=(0, 1.04))  # clear of a power of ten
            for axes in (top, bottom):
                axes.axhline(0, color="0.6", linewidth=0.6, zorder=0)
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


def _columns(terms: dict[str, md.Term], units: str) -> dict[str, dict[str, Any]]:
    """Group the terms that share a pair of axes."""
    if not terms:
        raise InputError("There is no potential to draw. Name at least one.")
    homes = {"angle": "angles", "dihedral": "angles", "walls": "walls", "chamber": "chamber"}
    if any(term.name == "fene" for term in terms.values()):  # it would dwarf a pair's well
        homes |= {"fene": "bonds", "bond": "bonds"}
    columns: dict[str, dict[str, Any]] = {}
    for name, term in terms.items():
        link = getattr(term, "link", "")
        column = columns.setdefault(homes.get(link if link in _SYMBOLS else term.name, "pairs"), {})
        if hasattr(term, "curve"):
            column[name] = term
        else:
            column[f"{name}, two lone atoms"] = Dimer(term, units)
    return columns


def _ranges(columns: Mapping[str, Any], span: Span | None, angles: Span | None) -> tuple[Span | None, Span]:
    """Return the range of distances, if one was asked for, and that of angles."""
    if angles is not None and "angles" not in columns:
        raise InputError("A range of angles is given, but no angle or dihedral. Remove it.")
    if span is not None and list(columns) == ["angles"]:
        if angles is not None:
            raise InputError("Two ranges are given for the angles. Remove one.")
        angles = span
        span = None
    if span is not None and not 0 <= span[0] < span[1] < np.inf:
        raise InputError(
            f"The range of distances must rise from 0 or more, and is {span[0]:g} to {span[1]:g}."
        )
    if angles is not None and not -np.inf < angles[0] < angles[1] < np.inf:
        raise InputError(f"The range of angles must rise, and is {angles[0]:g} to {angles[1]:g}.")
    if span is not None and angles is None and "angles" in columns:
        warn("The range is taken for the distances. Give the angles theirs with --angles (angles=).")
    return span, (0.0, 360.0) if angles is None else angles


def _tails(group: dict[str, Any], energy: float) -> dict[str, tuple[float, float]]:
    """Return the point (distance, energy) to mark on each curve that has it."""
    found = {name: tail_distance(term, energy) for name, term in group.items() if hasattr(term, "reach")}
    tails = {name: (distance, energy) for name, distance in found.items() if distance is not None}
    if not tails:
        raise InputError(
            f"No pair potential here has a tail that reaches the energy {energy:g}. "
            "Give one between the bottom of the well and zero, such as -0.001."
        )
    for name in found.keys() - tails.keys():
        warn(f"{name}: its tail does not reach the energy {energy:g}, so it has no mark.")
    return tails


def _draw_angles(top: Axes, bottom: Axes, group: dict[str, Any], span: Span, units: str) -> None:
    x = np.linspace(*span, 2 * POINTS + 1)[1::2]  # off the ends, where an angle's torque may jump
    for index, (name, term) in enumerate(group.items()):
        for axes, y in zip((top, bottom), values(term, x), strict=True):
            axes.plot(x, y, **_style(index, name))
    kinds = sorted({term.link for term in group.values()})
    name = " or ".join(f"{kind} {_SYMBOLS[kind]}" for kind in kinds) + " (degrees)"
    if "angle" in kinds and span[1] > 180:
        name += "\npast 180°, three atoms make the angle 360° − θ"
    bottom.set(xlabel=name, xlim=span, ylabel=label("torque, per radian", "energy", units))
    bottom.locator_params("x", steps=[1, 1.5, 3, 4.5, 6, 9, 10], nbins=7)


def _draw_distances(
    top: Axes, bottom: Axes, group: dict[str, Any], span: Span | None, tails: dict[str, tuple[float, float]]
) -> None:
    """Every curve crosses the whole axis, and the view is cut to what matters of each."""
    own = [span_of(term) if span is None else span for term in group.values()]
    start = min(each[0] for each in own)
    end = max(each[1] for each in own)
    if span is None:
        end = max([end, *(1.1 * distance for distance, _ in tails.values())])
    energies = []
    forces = []
    for index, (name, term) in enumerate(group.items()):
        x = np.linspace(start, end, POINTS)
        shown = [(x >= own[index][0]) & (x <= own[index][1])] * 2
        if term.name == "fene":
            limit = first(term.max_length)
            x = np.union1d(x, limit * (1 - np.geomspace(1e-6, 1e-2, 200)))  # it diverges only as a logarithm
            shown = [(x >= own[index][0]) & (x <= min(end, share * limit)) for share in _FENE_IN_VIEW]
        energy, force = values(term, x)
        style = _style(index, name)
        top.plot(x, energy, **style)
        bottom.plot(x, force, **style)
        energies.append(energy[shown[0]])
        forces.append(force[shown[1]])
    _mark(top, bottom, group, tails)
    bottom.set_xlim(start, end)
    only_pairs = all(hasattr(term, "reach") for term in group.values())  # a bond's energy is no wall
    _fit_view(top, np.concatenate(energies), _HIGHEST_WALL if only_pairs else np.inf)
    _fit_view(bottom, np.concatenate(forces), 3.0 if span is None else _HIGHEST_WALL)


def _mark(top: Axes, bottom: Axes, group: dict[str, Any], tails: dict[str, tuple[float, float]]) -> None:
    """Draw an upright line at each FENE bond's limit and at each tail's distance."""
    marks: dict[str, tuple[float, str]] = {}
    for index, (name, term) in enumerate(group.items()):
        if term.name == "fene":
            limit = first(term.max_length)
            marks.setdefault(f"diverges at {limit:g}", (limit, f"C{index}"))
        if name in tails:
            distance, energy = tails[name]
            tail = "with no cutoff, the tail" if has_a_tail_formula(term) else "the tail"
            text = f"{tail} is {energy:g} at r = {distance:.6g}".replace(" -", " −")
            marks.setdefault(text, (distance, f"C{index}"))
    for text, (distance, colour) in marks.items():
        for axes in (top, bottom):
            axes.axvline(distance, color=colour, linestyle=(0, (1, 3)), linewidth=1, label=text)


def _fit_view(axes: Axes, shown: Floats, depths: float) -> None:
    """Support the values, but no more of a wall than so many `depths` of the well, which it would hide."""
    low = np.nanmin(shown, initial=0.0)
    high = np.nanmax(shown, initial=0.0)
    if low < 0:
        high = min(high, -depths * low)
    if high > low:
        margin = 0.05 * (high - low)
        axes.set_ylim(low - margin, high + margin)


def _style(index: int, name: str) -> dict[str, Any]:
    return {"color": f"C{index}", "linestyle": ("-", "--", "-.", ":")[index % 4], "label": _legend(name)}


def _legend(name: str) -> str:
    return printable(name if len(name) < 56 else f"{name[:20]}…{name[-34:]}").replace("$", r"\$")
