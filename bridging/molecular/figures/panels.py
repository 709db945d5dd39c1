"""Single panels of a molecular run's figures. Each draws from the output files onto the axes given."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from _groundwork.arrays import Floats
from bridging.figures.style import label
from bridging.output.frames import LOADS
from bridging.output.results import Results

_SUMS = ("kinetic", "potential", "total")
_NO_TERMS = {"step", "time", *_SUMS, "work", "temperature", "pressure", "largest_radius", "angular_momentum"}
_GUIDE: dict[str, Any] = {"color": "0.3", "linestyle": "--", "linewidth": 1}


def term_names(results: Results) -> list[str]:
    return [name for name in results.energy if name not in _NO_TERMS]


def energies(axes: Axes, results: Results) -> None:
    names = [*_SUMS, "work"] if "work" in results.energy else _SUMS
    _against_time(axes, results, {name: results.energy[name] for name in names}, "energy", "energy")


def loads(axes: Axes, results: Results) -> None:
    """The components of the grips' forces that are not zero throughout."""
    table = results.table(LOADS)
    forces = {name: values for name, values in table.items() if name not in ("step", "time") and values.any()}
    _against_time(axes, results, forces, "force on the atoms", "force", table["time"])


def terms(axes: Axes, results: Results) -> None:
    columns = {name: results.energy[name] for name in term_names(results)}
    if "fene" in columns:  # its constant part would dwarf the rest
        columns = {
            f"{name}{' − start' * (name == 'fene')}": values - values[0] * (name == "fene")
            for name, values in columns.items()
        }
    _against_time(axes, results, columns, "potential energy", "energy")


def final_energies(axes: Axes, results: Results) -> None:
    static = results.case["run"]["kind"] == "static"
    names = [*term_names(results), *(["potential"] if static else ["potential", "kinetic", "total"])]
    axes.bar_label(axes.bar(names, [results.energy[name][-1] for name in names]), fmt="%.6g", padding=3)
    axes.axhline(0, color="0.3", linewidth=0.8)
    axes.use_sticky_edges = False  # room for the labels on both sides of zero
    axes.margins(y=0.1)
    axes.set_ylabel(label("energy at the minimum" if static else "energy", "energy", results.units))


def temperature(axes: Axes, results: Results) -> None:
    if bath := results.case.get("thermostat"):
        axes.axhline(bath["temperature"], label="thermostat", zorder=3, **_GUIDE)
    _against_time(axes, results, {"atoms": results.energy["temperature"]}, "temperature", "temperature")


def radius(axes: Axes, results: Results) -> None:
    chamber = next(
        table
        for table in results.case["potential"]
        if table["kind"] == "chamber" and table.get("active", True)
    )
    axes.axhline(chamber["radius"], label="R", **_GUIDE)
    farthest = {"farthest atom": results.energy["largest_radius"]}
    _against_time(axes, results, farthest, "distance from the centre", "length")


def conservation(axes: Axes, results: Results) -> None:
    """What should stay constant, as a share of its scale."""
    energy = results.energy
    changes = {"energy": (energy["total"] - energy.get("work", 0.0), energy["kinetic"].max())}
    if "angular_momentum" in energy:
        changes["angular momentum"] = energy["angular_momentum"], abs(energy["angular_momentum"][0])
    shares = {name: (values - values[0]) / scale for name, (values, scale) in changes.items() if scale > 0}
    _against_time(axes, results, shares, "", "energy")
    kept = "(total − work) /\n" if "work" in energy else "total / "
    axes.set_ylabel("relative change" if len(shares) > 1 else f"change of {kept}largest kinetic energy")


def positions(axes: Axes, results: Results) -> None:
    table = results.table("paths.csv")
    time = table.pop("time")
    axes.plot(time, np.column_stack(list(table.values())), linewidth=1)
    axes.set(xlabel=label("time", "time", results.units), ylabel=label("x", "length", results.units))


def displacement(axes: Axes, results: Results) -> None:
    table = results.table("msd.csv")
    _against_time(axes, results, {"": table["msd"]}, "mean-square displacement", "length", table["time"])
    axes.set_ylabel(re.sub(r"\((Å|m)\)", r"(\1²)", axes.get_ylabel()))


def chain_sizes(axes: Axes, results: Results) -> None:
    table = results.table("chains.csv")
    sizes = {"end to end": table["end_to_end"], "radius of gyration": table["radius_of_gyration"]}
    _against_time(axes, results, sizes, "chain size", "length", table["time"])
    axes.axhline(0, color="none")


def bond_correlation(axes: Axes, results: Results) -> None:
    table = results.table("bond_correlation.csv")
    axes.errorbar(
        table["bonds"], table["correlation"], np.nan_to_num(table["error"]), fmt="o", label="measured"
    )
    if length := results.summary.get("persistence_length", {}).get("mean"):
        s = np.linspace(0, table["bonds"][-1])
        fit = np.exp(-s * results.summary["bond_length"]["mean"] / length)
        axes.plot(s, fit, label=f"persistence length {length:.3g}", **_GUIDE)
    axes.set(xlabel="bonds apart along a chain", ylabel="mean cosine between the two bonds")
    axes.legend()


def radial_distributions(axes: Axes, results: Results) -> None:
    table = results.table("rdf.csv")
    names = [name for name in table if name.startswith("g_") and not name.endswith("error")] or ["g"]
    for name in names[:10]:
        types = "types " + "–".join(name.split("_")[1:])
        _with_band(axes, table["r"], table[name], table[f"{name}_error"], "all" if name == "g" else types)
    axes.axhline(1, **_GUIDE)
    axes.set(xlabel=label("r", "length", results.units), ylabel="radial distribution g(r)")
    axes.legend()


def speeds(axes: Axes, results: Results) -> None:
    table = results.table("speeds.csv")
    _with_band(axes, table["speed"], table["density"], table["error"], "measured")
    axes.plot(table["speed"], table["maxwell"], label="Maxwell-Boltzmann at the mean temperature", **_GUIDE)
    axes.set(xlabel=label("speed", "velocity", results.units), ylabel="share of atoms per unit of speed")
    axes.legend()


def _with_band(axes: Axes, x: Floats, mean: Floats, error: Floats, name: str) -> None:
    (line,) = axes.plot(x, mean, label=name, linewidth=1.2)
    axes.fill_between(x, mean - error, mean + error, color=line.get_color(), alpha=0.3, linewidth=0)


def _against_time(
    axes: Axes,
    results: Results,
    columns: Mapping[str, Floats],
    name: str,
    quantity: str,
    time: Floats | None = None,
) -> None:
    time = results.energy["time"] if time is None else time
    for key, values in columns.items():
        axes.plot(time, values, label=key, linewidth=1, marker="o" if len(time) == 1 else None)
    axes.set(xlabel=label("time", "time", results.units), ylabel=label(name, quantity, results.units))
    if len(axes.get_legend_handles_labels()[0]) > 1:
        # Above the axes, since a history fills them.
        axes.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=4,
            borderaxespad=0,
            columnspacing=0.8,
            handlelength=1.2,
            fontsize="small",
        )
