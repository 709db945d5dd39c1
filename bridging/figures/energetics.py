"""The map of a point defect's binding, and the stacking-fault curves."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from bridging.output.frames import BINDING, STACKING_FAULTS
from bridging.results import Results
from bridging.style import label, titled

_MJ_M2 = 16021.766  # in one eV/Å²
_MARKS = {
    "dislocation": ("at", "+", "dislocation, as placed"),
    "crack": ("tip", ">", "crack's tip, as placed"),
}


def figures(results: Results) -> Iterator[tuple[str, Figure]]:
    if "binding" in results.case and (results.folder / BINDING).exists():
        yield "binding", _binding(results)
    if "plane" in results.case and (results.folder / STACKING_FAULTS).exists():
        yield "stacking_faults", _stacking_faults(results)


def _binding(results: Results) -> Figure:
    table, units, asked = results.table(BINDING), results.units, results.case["binding"]
    energies = table["energy"]
    name = label(f"binding energy of the {asked.get('element') or asked['kind']}", "energy", units)
    figure = titled(results.title, (8.0, 5.0))
    axes = figure.subplots()
    if "y" not in table:
        axes.plot(table["x"], energies, "o")
        axes.set(xlabel=label("x", "length", units), ylabel=name)
        return figure
    # Sites that do not lie along z are seen along the axis that they span least.
    names = [axis for axis in "xyz" if axis in table]
    across, up = (
        sorted(sorted(names, key=lambda axis: -np.ptp(table[axis]))[:2])
        if "defect" not in results.case
        else "xy"
    )
    order, most = np.argsort(np.abs(energies)), np.abs(energies).max() or 1.0
    size = np.clip(12_000 / len(energies), 12, 200)
    dots = axes.scatter(
        table[across][order],
        table[up][order],
        size,
        energies[order],
        cmap="RdBu_r",
        vmin=-most,
        vmax=most,
        edgecolors="0.5",
        linewidths=0.5,
    )
    figure.colorbar(dots, label=f"{name}\nblue is bound, and red repelled", shrink=0.8)
    for defect in (each for each in results.case.get("defect", []) if each["kind"] in _MARKS):
        key, marker, text = _MARKS[defect["kind"]]
        axes.plot(*defect[key][:2], marker, color="black", markersize=10, label=text)
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=2)
    axes.set(xlabel=label(f"{across} of the site", "length", units), ylabel=label(up, "length", units))
    axes.set_aspect(1, adjustable="datalim")
    return figure


def _stacking_faults(results: Results) -> Figure:
    table = results.table(STACKING_FAULTS)
    scale, unit = (
        (_MJ_M2, "mJ/m²")
        if results.units == "metal" and results.case["dimension"] == 3
        else (1.0, f"{results.units} units")
    )
    figure = titled(results.title)
    axes = figure.subplots()
    for index in np.unique(table["plane"]):
        plane, own = results.case["plane"][int(index)], table["plane"] == index
        gap = f", gap {plane['gap']}" * bool(plane["gap"])
        axes.plot(
            table["share"][own],
            scale * table["energy"][own],
            ".-",
            label=f"{plane['slip']} on {plane['normal']}{gap}",
        )
    axes.set(xlabel="slip, as a share of the vector", ylabel=f"energy of the fault ({unit})")
    figure.legend(loc="outside lower center", ncols=3)
    return figure
