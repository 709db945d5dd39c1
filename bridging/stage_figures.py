"""The figures of a run in stages: its histories across them all, and how its matter responds."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bridging.output.frames import LOADS
from bridging.results import Results
from bridging.style import label, titled


def figures(results: Results) -> Iterator[tuple[str, Figure]]:
    yield "stages", _histories(results)
    if results.kind == "molecular":
        from bridging.molecular.figures import responses, variants_of

        yield from responses.figures(results.title, results.stages)
        if variants := variants_of(results):
            yield "variants", responses.side_by_side(results.title, variants)


def animation(results: Results) -> Iterator[Figure]:
    return chain.from_iterable(stage._drawer().animation(stage) for stage in results.stages.values())


def _histories(results: Results) -> Figure:
    """A row for each quantity, and a column for each stage, since each counts its own time."""
    stages, units, energy = results.stages, results.units, results.energy
    rows = {"energy": label("energy", "energy", units)}
    if np.nan_to_num(energy.get("temperature", 0.0)).any():
        rows["temperature"] = label("temperature", "temperature", units)
    if "density" in energy:
        rows["pressure"] = label("pressure", "pressure", units)
        rows["density"] = label("density", "number density", units)
    if any((stage.folder / LOADS).exists() for stage in stages.values()):
        rows["loads"] = label("force on the body", "force", units)
    widths = [1.0 if len(stage.energy["time"]) > 1 else 0.3 for stage in stages.values()]
    figure = titled(results.title, (min(max(2.6 + 2.4 * sum(widths), 7.0), 18.0), 1.1 + 1.9 * len(rows)))
    grid = figure.subplots(
        len(rows), len(stages), sharex="col", sharey="row", squeeze=False, width_ratios=widths
    )
    for column, (name, stage) in zip(grid.T, stages.items(), strict=True):
        kind = stage.case["run"]["kind"]
        column[0].set_title(name, parse_math=False)
        column[-1].set_xlabel(
            {"dynamic": label("t", "time", units), "static": "at rest"}.get(kind, "load, t")
        )
        if len(stage.energy["time"]) == 1:
            column[-1].set_xticks([])
    for row, (quantity, name) in zip(grid, rows.items(), strict=True):
        lines: dict[str, object] = {}
        for axes, stage in zip(row, stages.values(), strict=True):
            _draw(axes, stage, quantity, lines)
        row[0].set_ylabel(name)
        if len(lines) > 1:
            row[-1].legend(
                lines.values(), lines, loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small"
            )
    return figure


def _draw(axes: Axes, stage: Results, quantity: str, lines: dict[str, object]) -> None:
    """Draw a stage's part of a row. `lines` has a line of each name so far, whose colour stays."""
    has_loads = quantity == "loads" and (stage.folder / LOADS).exists()
    table = stage.table(LOADS) if has_loads else stage.energy
    if has_loads:
        forces = {name: np.abs(values).max() for name, values in stage._forces().items()}
        names = [name for name, size in forces.items() if size > 0.05 * max(forces.values())]
    else:
        names = ["kinetic", "potential", "total"] if quantity == "energy" else [quantity]
    for name in filter(table.__contains__, names):
        colour = f"C{[*lines, name].index(name)}"
        marker = "o" if len(table["time"]) == 1 else None
        (lines[name],) = axes.plot(table["time"], table[name], color=colour, linewidth=1, marker=marker)
