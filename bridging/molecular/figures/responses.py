"""How matter responds in a run, or in its stages: stress against strain, and density against temperature."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from atomistic.analysis.responses import smoothed
from bridging.molecular.properties import loading_curve
from bridging.results import Results
from bridging.schema.expressions import Expression
from bridging.style import label, titled

Runs = Mapping[str, Results]

_BARS_IN_A_GIGAPASCAL = 1e4


def figures(title: str, runs: Runs) -> Iterator[tuple[str, Figure]]:
    for name, (shows, draw) in _FIGURES.items():
        if shown := {each: run for each, run in runs.items() if len(run.energy["time"]) > 1 and shows(run)}:
            figure = titled(title, (7.0, 4.6))
            draw(figure.subplots(), shown)
            yield name, figure


def side_by_side(title: str, variants: Runs) -> Figure:
    """Draw variants in stages on shared axes: their energies, and whatever responses they have."""
    stages = {
        f"{variant}, {name}": run for variant, whole in variants.items() for name, run in whole.stages.items()
    }
    panels = [
        (draw, {k: run for k, run in stages.items() if shows(run)}) for shows, draw in _FIGURES.values()
    ]
    panels = [(_potential, dict(variants)), *(panel for panel in panels if panel[1])]
    figure = titled(title, (max(5.2 * len(panels), 7.0), 4.6))
    for axes, (draw, runs) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        draw(axes, runs)
    return figure


def bath_temperature(run: Results) -> np.ndarray:
    """Return the thermostat's temperature at each row."""
    bath = Expression(str(run.case["thermostat"]["temperature"]), dimension=0)
    return np.array([bath.at(time) for time in run.energy["time"]])


def _potential(axes: Axes, runs: Runs) -> None:
    for name, run in runs.items():
        axes.plot(run.energy["time"], run.energy["potential"], linewidth=1, label=name)
    units = next(iter(runs.values())).units
    axes.set(xlabel=label("time", "time", units), ylabel=label("potential energy", "energy", units))
    axes.legend()


def _is_strained(run: Results) -> bool:
    return loading_curve(run.case, run.energy) is not None


def _stress_strain(axes: Axes, runs: Runs) -> None:
    units = next(iter(runs.values())).units
    scale = 1 / _BARS_IN_A_GIGAPASCAL if units == "metal" else 1.0
    components = set()
    for index, (name, run) in enumerate(runs.items()):
        component, strain, stress = loading_curve(run.case, run.energy)  # type: ignore[misc]
        components.add(component)
        axes.plot(strain, scale * stress, color=f"C{index}", linewidth=0.6, alpha=0.35)
        axes.plot(strain, scale * smoothed(stress), color=f"C{index}", label=name or "running mean")
        if "yield_stress" in run.summary:
            peak = run.summary["yield_strain"], scale * run.summary["yield_stress"]
            text = f"first peak before a drop: {peak[1]:.3g} at {peak[0]:.3g}"
            axes.plot(*peak, "o", color=f"C{index}", mec="black", label=text)
    which = ", ".join(sorted(components))
    stress_label = (
        f"true stress {which} (GPa)" if scale != 1 else label(f"true stress {which}", "pressure", units)
    )
    axes.axhline(0, color="0.6", linewidth=0.6, zorder=0)
    axes.set(
        xlabel=f"engineering strain {which}" + ", from each stage's start" * (len(runs) > 1),
        ylabel=stress_label,
    )
    axes.legend()


def _is_tempered(run: Results) -> bool:
    is_ramped = isinstance(run.case.get("thermostat", {}).get("temperature"), str)
    return is_ramped and "barostat" in run.case and "deform" not in run.case


def _density(axes: Axes, runs: Runs) -> None:
    first = next(iter(runs.values()))
    column = "mass_density" if "mass_density" in first.energy else "density"
    for name, run in runs.items():
        temperature = bath_temperature(run)
        way = "cooling" if temperature[-1] < temperature[0] else "heating"
        axes.plot(
            temperature,
            run.energy[column],
            ".",
            markersize=3,
            label=f"{name}: {way}" if len(runs) > 1 else way,
        )
    density = (
        "density (g/cm³)" if column == "mass_density" else label("density", "number density", first.units)
    )
    axes.set(xlabel=label("the thermostat's temperature", "temperature", first.units), ylabel=density)
    axes.legend(markerscale=3)


_FIGURES: dict[str, tuple[Callable[[Results], bool], Callable[[Axes, Runs], None]]] = {
    "stress_strain": (_is_strained, _stress_strain),
    "density": (_is_tempered, _density),
}
