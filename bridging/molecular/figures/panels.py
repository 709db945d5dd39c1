"""Single panels of a molecular run's figures. Each draws from the output files onto the axes given."""

import re
from collections.abc import Mapping
from itertools import count, cycle, product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from _groundwork.arrays import Floats
from atomistic.analysis.polymers import fit_zigzag
from bridging.molecular.figures.responses import bath_temperature
from bridging.molecular.figures.scene import PALETTE
from bridging.output.frames import LOADS
from bridging.results import Results
from bridging.style import label

SUMS = ("kinetic", "potential", "total")
_NO_TERMS = {"step", "time", *SUMS, "work", "temperature", "pressure", "largest_radius", "angular_momentum"}
_OF_THE_BOX = ("volume", "density", "mass_density", "lx", "ly", "lz", "stress_", "strain_")
_PLAIN = {
    "lj": "Lennard-Jones",
    "morse": "Morse",
    "eam": "EAM",
    "lammps": "LAMMPS",
    "fene": "FENE bonds",
    "bond": "bonds",
    "angle": "angles",
    "cosine-angle": "angles",
    **dict.fromkeys(("dihedral", "smooth-dihedral", "multi-harmonic", "opls"), "dihedrals"),
}
_OF_VARIANTS = ("black", "#E7298A", "0.65")  # colours that no type, pair or size has in the same figure
_LEGEND_WIDTH = 44  # characters in a row, above one panel
_GUIDE: dict[str, Any] = {"color": "0.3", "linestyle": "--", "linewidth": 1}


def term_names(results: Results) -> list[str]:
    return [name for name in results.energy if name not in _NO_TERMS and not name.startswith(_OF_THE_BOX)]


def energies(axes: Axes, results: Results) -> None:
    names = [*SUMS, "work"] if "work" in results.energy else SUMS
    _against_time(axes, results, {name: results.energy[name] for name in names}, "energy", "energy")


def loads(axes: Axes, results: Results) -> None:
    """The components of the boundaries' forces that are not zero throughout."""
    table = results.table(LOADS)
    forces = {
        f"{name[:-3]}, along {name[-1]}": values for name, values in results._forces().items() if values.any()
    }
    _against_time(axes, results, forces, "force on the atoms", "force", table["time"])


def compared(axes: Axes, runs: Mapping[str, Results], name: str) -> None:
    """One of the three sums, with a line for each run."""
    for (variant, run), (dashes, colour) in zip(runs.items(), cycle(product(("-", "--", ":"), _OF_VARIANTS))):
        axes.plot(run.energy["time"], run.energy[name], dashes, color=colour, label=variant, linewidth=1)
    units = next(iter(runs.values())).units
    axes.set(xlabel=label("time", "time", units), ylabel=label(f"{name} energy", "energy", units))
    _legend_above(axes)


def terms(axes: Axes, results: Results) -> None:
    columns = {}
    for name in term_names(results):
        values = results.energy[name]
        if name == "fene":  # its constant part would dwarf the rest
            columns["FENE bonds, change since the start"] = values - values[0]
        else:
            columns[_PLAIN.get(name, name)] = values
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
    if "thermostat" in results.case:
        axes.plot(results.energy["time"], bath_temperature(results), label="thermostat", zorder=3, **_GUIDE)
    _against_time(axes, results, {"atoms": results.energy["temperature"]}, "temperature", "temperature")


def density(axes: Axes, results: Results) -> None:
    _against_time(axes, results, {"": results.energy["density"]}, "density", "number density")


def stresses(axes: Axes, results: Results) -> None:
    """The normal stresses, and those shears that are prescribed."""
    energy = results.energy
    names = [name[-2:] for name in energy if name.startswith("stress_")]
    shown = [
        name for name in names if name[0] == name[1] or np.abs(energy.get(f"strain_{name}", 0)).max() > 1e-9
    ]
    columns = {name: energy[f"stress_{name}"] for name in shown}
    _against_time(axes, results, columns, "stress, tension positive", "pressure")


def thermometer(axes: Axes, results: Results, time: float) -> None:
    """The temperature's history, with a dot and a reading at the row that is nearest to a time."""
    times = results.energy["time"]
    values = results.energy["temperature"]
    row = np.abs(times - time).argmin()
    axes.plot(times, values, color="0.8", linewidth=1)
    axes.plot(times[: row + 1], values[: row + 1], linewidth=1)
    axes.plot(times[row], values[row], "o")
    reading = label(f"temperature {values[row]:.4g}", "temperature", results.units)
    axes.set(xlabel=label("time", "time", results.units), title=reading)


def radius(axes: Axes, results: Results) -> None:
    chamber = next(
        table
        for table in results.case["potential"]
        if table["kind"] == "chamber" and table.get("active", True)
    )
    axes.axhline(chamber["radius"], label="chamber's radius", **_GUIDE)
    farthest = {"farthest atom": results.energy["largest_radius"]}
    _against_time(axes, results, farthest, "distance from the centre", "length")


def conservation(axes: Axes, results: Results) -> None:
    """What should stay constant, as a share of its scale."""
    energy = results.energy
    changes = {"total energy": (energy["total"] - energy.get("work", 0.0), energy["kinetic"].max())}
    if "angular_momentum" in energy:
        changes["angular momentum"] = energy["angular_momentum"], abs(energy["angular_momentum"][0])
    shares = {name: (values - values[0]) / scale for name, (values, scale) in changes.items() if scale > 0}
    _against_time(axes, results, shares, "", "energy")
    kept = "total energy − work" if "work" in energy else "total energy"
    alone = f"error in {kept},\nover the largest kinetic energy"
    axes.set_ylabel("relative error in what is conserved" if len(shares) > 1 else alone)


def positions(axes: Axes, results: Results) -> None:
    table = results.table("paths.csv")
    time = table.pop("time")
    axes.plot(time, np.column_stack(list(table.values())), linewidth=1)
    axes.set(xlabel=label("time", "time", results.units), ylabel=label("x", "length", results.units))


def displacement(axes: Axes, results: Results) -> None:
    table = results.table("msd.csv")
    _against_time(axes, results, {"": table["msd"]}, "mean-square displacement", "length", table["time"])
    if fit := results.summary.get("diffusion_constant"):
        axes.set_title(
            f"D = {fit['mean']:.3g} ± {fit['error']:.1g}, from lags of "
            f"{results.summary['diffusive_from']:.3g}"
        )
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
    if zigzag := fit_zigzag(table["correlation"]):
        axes.plot(table["bonds"], table["correlation"], color="C0", linewidth=0.5)
        axes.plot(table["bonds"][1:-1], zigzag.axis, "s", color="C1", ms=4, label="zigzag averaged out")
    if length := results.summary.get("persistence_length", {}).get("mean"):
        s = np.linspace(0, table["bonds"][-1])
        decay = zigzag.decay if zigzag else results.summary["bond_length"]["mean"] / length
        fit = (zigzag.amplitude if zigzag else 1.0) * np.exp(-decay * s)
        length = results.summary["bond_length"]["mean"] / decay
        axes.plot(s, fit, label=f"fit: persistence length {length:.3g}", **_GUIDE)
    axes.locator_params("x", integer=True)
    axes.set(xlabel="bonds apart along a chain", ylabel="mean cosine between the two bonds")
    axes.legend()


def radial_distributions(axes: Axes, results: Results) -> None:
    table = results.table("rdf.csv")
    names = [name for name in table if name.startswith("g_") and not name.endswith("error")] or ["g"]
    # A pair of one type has the colour of its atoms. Mixed pairs take the colours that are left.
    pairs = {name: [int(kind) for kind in name.split("_")[1:]] or [1, 1] for name in names[:10]}
    left = count(max(map(max, pairs.values())))
    for name, (first, second) in pairs.items():
        colour = PALETTE[(first - 1 if first == second else next(left)) % len(PALETTE)]
        text = "atoms" if name == "g" else f"types {first}–{second}"
        _with_band(axes, table["r"], table[name], table[f"{name}_error"], text, colour)
    axes.axhline(1, label="ideal gas", **_GUIDE)
    axes.set(xlabel=label("distance r", "length", results.units), ylabel="radial distribution g(r)")
    axes.legend()


def speeds(axes: Axes, results: Results) -> None:
    table = results.table("speeds.csv")
    _with_band(axes, table["speed"], table["density"], table["error"], "measured")
    axes.plot(table["speed"], table["maxwell"], label="Maxwell-Boltzmann at the mean temperature", **_GUIDE)
    axes.set(xlabel=label("speed", "velocity", results.units), ylabel="share of atoms per unit of speed")
    axes.legend()


def _with_band(axes: Axes, x: Floats, mean: Floats, error: Floats, name: str, colour: Any = None) -> None:
    (line,) = axes.plot(x, mean, color=colour, label=name, linewidth=1.2)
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
    _legend_above(axes)


def _legend_above(axes: Axes) -> None:
    """A history fills its axes, and leaves no room for a legend within them."""
    names = axes.get_legend_handles_labels()[1]
    if len(names) > 1:
        axes.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=4 if len("".join(names[:4])) <= _LEGEND_WIDTH else 2,
            borderaxespad=0,
            columnspacing=0.8,
            handlelength=1.2,
            fontsize="small",
        )
