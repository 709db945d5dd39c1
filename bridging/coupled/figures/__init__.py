"""The figures of a coupled run: the model, the waves, and where the energy goes."""

from collections.abc import Iterator
from types import ModuleType

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from _groundwork.arrays import Floats
from bridging.coupled.figures import line, plane
from bridging.coupled.figures.states import States, View
from bridging.figures import defects, grains
from bridging.output.frames import CRACK, LOADS, PROBES
from bridging.results import Results
from bridging.style import BLUE, GREEN, ORANGE, PURPLE, RED, SKY, label, time_label, titled

_PLACES = {
    "atomistic": ("in the atoms", BLUE),
    "continuum": ("in the continuum", ORANGE),
    "oscillator": ("in the oscillators", PURPLE),
    "absorbed": ("absorbed", GREEN),
    "work": ("work done", RED),
    "adaptation": ("added by changes\nof the region", SKY),
}


def figures(results: Results) -> Iterator[tuple[str, Figure]]:
    if results.case["run"]["kind"] != "static":
        yield "energy", _energy(results)
    if "temperature" in results.energy:
        yield (
            "temperature",
            _history(
                results, "energy.csv", "temperature", "temperature of the atomistic region", "temperature"
            ),
        )
    if "atoms" in results.energy and len(results.energy["time"]) > 1:
        yield "atoms", _atom_count(results)
    if (results.folder / CRACK).exists() and np.ptp(results.table(CRACK)["advance"]) > 0:
        yield "crack", _history(results, CRACK, "advance", "advance of the crack tip", "length")
    if len(results.energy["time"]) > 1 and (results.folder / LOADS).exists():
        yield "loads", _loads(results)
    if len(results.energy["time"]) > 1 and (results.folder / PROBES).exists():
        yield "probes", _columns(results, PROBES, list(results.table(PROBES))[2:], "displacement", "length")
    yield from defects.figures(results)
    yield from grains.figures(results)
    states = States(results)
    if states.times:
        drawer, view = _drawer(results, states)
        yield from drawer.figures(view, states)


def animation(results: Results) -> Iterator[Figure]:
    states = States(results)
    if len(states.times) > 1 and results.case["output"].get("defects") and results.case["dimension"] > 1:
        yield from defects.animation(results)
    elif len(states.times) > 1:
        drawer, view = _drawer(results, states)
        yield from drawer.animation(view, states)


def _drawer(results: Results, states: States) -> tuple[ModuleType, View]:
    view = View.of(results)
    return (line, view.on_a_line(*states.line, results.case["dimension"])) if states.line else (plane, view)


def _energy(results: Results) -> Figure:
    figure = titled(results.title, (7.5, 5.2), layout=None)
    margins = {"left": 0.12, "right": 0.75, "top": 0.89, "bottom": 0.1, "hspace": 0.2}
    if results.case["run"]["kind"] == "quasi-static":  # what a jump loses is found from the balance itself
        shares = figure.subplots(gridspec_kw=margins)
        _shares(shares, results, _PLACES | {"absorbed": ("lost in jumps", GREEN)})
        shares.set_xlabel(time_label(results.case))
    else:
        shares, balance = figure.subplots(2, sharex=True, height_ratios=[3, 1], gridspec_kw=margins)
        _shares(shares, results, _PLACES)
        _balance(balance, results)
    return figure


def _marker(times: Floats) -> str | None:
    """Return a marker if a line through these times would not show."""
    return "o" if len(times) == 1 else None


def _shares(axes: Axes, results: Results, places: dict[str, tuple[str, str]]) -> None:
    energy, time = results.energy, results.energy["time"]
    axes.plot(time, energy["total"], color="black", linewidth=2.6, marker=_marker(time), label="total")
    for name, (text, colour) in places.items():
        if np.any(energy.get(name, 0)):
            dashes = "--" if name == "work" else "-"  # it often lies on the total
            axes.plot(time, energy[name], dashes, color=colour, marker=_marker(time), label=text)
    if results.reference and not {"temperature", "adaptation"} & energy.keys():
        twin = results.reference.energy
        for name, text in (("atomistic", "fully atomistic,\nsame regions"), ("continuum", "")):
            axes.plot(twin["time"], twin[name], color="0.25", linestyle=":", linewidth=1.2, label=text)
    axes.set_ylabel(label("energy", "energy", results.units))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _balance(balance: Axes, results: Results) -> None:
    energy, time = results.energy, results.energy["time"]
    conserved = energy["total"] + energy["absorbed"] - energy["work"] - energy.get("adaptation", 0)
    scale = max(abs(energy[name]).max() for name in ("total", "kinetic", "work")) or 1.0
    balance.plot(time, (conserved - conserved[0]) / scale, color="black", linewidth=1, marker=_marker(time))
    balance.set(xlabel=time_label(results.case), ylabel="relative error")
    balance.text(
        1.03,
        0.5,
        "change in the total"
        + "\n+ absorbed" * bool(energy["absorbed"].any())
        + "\n− work done" * bool(energy["work"].any())
        + "\n− added by changes" * ("adaptation" in energy),
        transform=balance.transAxes,
        va="center",
        size="small",
    )


def _atom_count(results: Results) -> Figure:
    figure = titled(results.title)
    axes = figure.subplots()
    axes.step(results.energy["time"], results.energy["atoms"], where="post", color=BLUE, label="coupled")
    if whole := results.summary.get("reference_atoms"):
        axes.axhline(whole, color=ORANGE, linestyle="--", label="fully atomistic")
    axes.set(xlabel=time_label(results.case), ylabel="number of atoms", ylim=(0, None))
    axes.legend()
    return figure


def _loads(results: Results) -> Figure:
    """Draw the forces. In equilibrium a lone boundary's is nothing but round-off, so then its stress."""
    forces = list(results._forces())
    stresses = [column for column in results.table(LOADS) if "_stress_" in column]
    if results.case["run"]["kind"] != "dynamic" and len(forces) == results.case["dimension"] and stresses:
        return _columns(results, LOADS, stresses, "mean stress", "stress")
    return _columns(results, LOADS, forces, "force on the body", "force")


def _columns(results: Results, file: str, columns: list[str], name: str, quantity: str) -> Figure:
    """Draw those of a table's columns that are not next to zero throughout, with the reference's dotted."""
    figure = titled(results.title)
    axes = figure.subplots()
    table = results.table(file)
    reference = results.reference
    twin = reference.table(file) if reference and (reference.folder / file).exists() else None
    peaks = {column: abs(table[column]).max() for column in columns}
    for column in (column for column, peak in peaks.items() if peak >= 1e-3 * max(peaks.values())):
        owner, _, axis = column.rpartition("_")
        text = (
            f"{owner.removesuffix('_stress')}, {axis}"
            if quantity == "stress"
            else f"{owner}, along {axis[-1]}"
        )
        (curve,) = axes.plot(table["time"], table[column], linewidth=1.2, label=text)
        if twin:
            axes.plot(twin["time"], twin[column], ":", color=curve.get_color())
    if twin:
        axes.plot([], [], ":", color="black", label="fully atomistic")
    axes.set(xlabel=time_label(results.case), ylabel=label(name, quantity, results.units))
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def _history(results: Results, file: str, column: str, name: str, quantity: str) -> Figure:
    figure = titled(results.title)
    axes = figure.subplots()
    for run, text, colour in ((results, "coupled", BLUE), (results.reference, "fully atomistic", ORANGE)):
        if run:
            table = run.table(file)
            axes.plot(table["time"], table[column], color=colour, linewidth=1.2, label=text)
    if column == "temperature" and "thermostat" in results.case:
        axes.axhline(results.case["thermostat"]["temperature"], color="black", linestyle="--", label="bath")
    axes.set(xlabel=time_label(results.case), ylabel=label(name, quantity, results.units))
    axes.set_ylim(bottom=0)
    axes.legend()
    return figure
