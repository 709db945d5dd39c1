"""The figures of a molecular run: its histories, its atoms, its analysis, and its variants side by side."""

import contextlib
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from _groundwork.errors import InputError
from atomistic.io import Frame, read_frames
from bridging.figures import defects, grains
from bridging.molecular.figures import panels, responses
from bridging.molecular.figures.scene import Scene, Setting
from bridging.output.claim import VARIANTS
from bridging.output.frames import ATOM_FRAMES, FINAL_ATOMS, LOADS
from bridging.results import Results
from bridging.style import time_unit, titled

Panel = Callable[[Axes, Results], None]

_MOST_ATOMS = 150_000  # in a picture; more take long to draw, and cannot be told apart
_MOST_ANIMATED = 150  # frames
# Each figure of the analysis: the table that it needs, and its panels.
_ANALYSIS: dict[str, tuple[str, list[Panel]]] = {
    "rdf": ("rdf.csv", [panels.radial_distributions]),
    "speeds": ("speeds.csv", [panels.speeds]),
    "msd": ("msd.csv", [panels.displacement]),
    "chains": ("bond_correlation.csv", [panels.chain_sizes, panels.bond_correlation]),
    "loads": (LOADS, [panels.loads]),
}
_AGAINST_TIME = (panels.displacement, panels.chain_sizes, panels.loads)


def figures(results: Results) -> Iterator[tuple[str, Figure]]:
    yield "energy", _panels(results, _histories(results))
    if ends := _first_and_last(results):
        figure, scene = (
            titled(results.title, (5.0 * len(ends), 5.8)),
            Scene(Setting.of(results, ends[0].atoms), ends),
        )
        for axes, frame in zip(figure.subplots(1, len(ends), squeeze=False)[0], ends, strict=True):
            scene.atoms(axes, frame, _moment(frame, results), images=frame is ends[0])
        scene.legend(figure, ends[0])
        yield "atoms", figure
        if _has(results, "paths.csv") and _has_moved(results):
            yield "paths", _paths(results, ends)
    for name, (table, drawn) in _ANALYSIS.items():
        drawn = [panel for panel in drawn if _has_moved(results) or panel not in _AGAINST_TIME]
        if drawn and _has(results, table):
            yield name, _panels(results, drawn)
    yield from responses.figures(results.title, {"": results})
    yield from defects.figures(results)
    yield from grains.figures(results)
    if variants := variants_of(results):
        yield "variants", _side_by_side(results.title, variants)


def animation(results: Results) -> Iterator[Figure]:
    if _atom_count(results, ATOM_FRAMES) > _MOST_ATOMS:
        raise InputError(f"{results.folder}: has too many atoms to animate. Open {ATOM_FRAMES} in OVITO.")
    every = -(-results.case["output"].get("frames", 1) // _MOST_ANIMATED) or 1
    frames = list(_frames(results, ATOM_FRAMES, every))
    if not frames:
        return
    scene = Scene(Setting.of(results, frames[0].atoms), frames)
    warm = results.case["run"]["kind"] == "dynamic" and results.energy["temperature"].any()
    for frame in frames:
        # A fixed layout keeps the box still.
        figure = titled(results.title, (6.0, 8.0 if warm else 6.0), layout=None)
        place = (0.15, 0.37, 0.78, 0.53) if warm else (0.13, 0.14, 0.8, 0.72)
        scene.atoms(figure.add_axes(place), frame, _moment(frame, results))
        if warm:
            panels.thermometer(figure.add_axes((0.15, 0.11, 0.78, 0.14)), results, frame.info.get("time", 0))
        scene.legend(figure, frame, "lower center")
        yield figure


def _has_moved(results: Results) -> bool:
    return len(results.energy["step"]) > 1


def _histories(results: Results) -> list[Panel]:
    if not _has_moved(results):
        return [panels.final_energies]
    if results.case["run"]["kind"] == "quasi-static":
        return [panels.energies]
    drawn: list[Panel] = [panels.energies, panels.temperature]
    if "volume" in results.energy:
        return [*drawn, panels.density, panels.stresses]
    if panels.term_names(results):
        drawn.append(panels.terms)
    if "thermostat" not in results.case and results.energy["kinetic"].any():
        drawn.append(panels.conservation)
    if "largest_radius" in results.energy:
        drawn[1] = panels.radius
    return drawn


def _panels(results: Results, drawn: list[Panel]) -> Figure:
    rows, columns = (2, 2) if len(drawn) == 4 else (1, len(drawn))
    figure = titled(results.title, (max(4.8 * columns, 7.0), 0.6 + 3.5 * rows))
    for axes, panel in zip(figure.subplots(rows, columns, squeeze=False).flat, drawn, strict=True):
        panel(axes, results)
    return figure


def _paths(results: Results, frames: list[Frame]) -> Figure:
    time, *columns = results.table("paths.csv").values()
    paths = np.column_stack(columns).reshape(len(time), -1, results.case["dimension"])
    figure = titled(results.title, (6.5, 6.5))
    if paths.shape[2] == 1:
        panels.positions(figure.subplots(), results)
    else:
        Scene(Setting.of(results, frames[0].atoms), frames, paths.reshape(-1, paths.shape[2])).paths(
            figure.subplots(), paths
        )
    return figure


def variants_of(results: Results) -> dict[str, Results]:
    """Return the runs by name, in the case's order. This one is the variant with no settings."""
    tables = results.case.get("variant", [])
    finished = results.summary.get("variants", [])
    runs = {
        variant["name"]: Results(results.folder / VARIANTS / variant["name"])
        if variant.get("set")
        else results
        for variant in (tables if isinstance(tables, list) else [tables])
        if finished and (variant["name"] in finished or not variant.get("set"))
    }
    return runs if not runs or results in runs.values() else {"as written": results, **runs}


def _side_by_side(title: str, runs: dict[str, Results]) -> Figure:
    """A column for each run, and below those a row in which their energies share axes."""
    moved = all(map(_has_moved, runs.values()))
    rows: list[Panel] = [] if moved else [panels.final_energies]
    for table, drawn in (_ANALYSIS["rdf"], _ANALYSIS["chains"]):
        if all(_has(run, table) for run in runs.values()) and (moved or drawn[0] not in _AGAINST_TIME):
            rows.append(drawn[0])
    heights = [1.5] + [1.0] * (len(rows) + moved)
    figure = titled(title, (4.2 * max(len(runs), 3 * moved), 0.2 + 2.8 * sum(heights)))
    layout = figure.add_gridspec(len(heights), 3 * len(runs), height_ratios=heights)
    grid = np.array(
        [
            [figure.add_subplot(layout[row, 3 * k : 3 * k + 3]) for k in range(len(runs))]
            for row in range(1 + len(rows))
        ]
    )
    for k, name in enumerate(panels.SUMS if moved else ()):
        panels.compared(figure.add_subplot(layout[-1, k * len(runs) : (k + 1) * len(runs)]), runs, name)
    for column, (name, run) in zip(grid.T, runs.items(), strict=True):
        last = list(_frames(run, FINAL_ATOMS))
        if last:
            scene = Scene(Setting.of(run, last[0].atoms), last)
            scene.atoms(column[0], last[0], name)
            if not figure.legends:
                scene.legend(figure, last[0])
        for axes, first, panel in zip(column[1:], grid[1:, 0], rows, strict=True):
            if axes is not first:
                axes.sharey(first)
            panel(axes, run)
    return figure


def _has(results: Results, name: str) -> bool:
    return (results.folder / name).exists()


def _frames(results: Results, name: str, every: int = 1) -> Iterator[Frame]:
    if 0 < _atom_count(results, name) <= _MOST_ATOMS:
        with contextlib.suppress(InputError):  # a run that was killed may end within a frame
            yield from read_frames(results.folder / name, every)


def _atom_count(results: Results, name: str) -> int:
    with contextlib.suppress(OSError, ValueError), (results.folder / name).open("rb") as file:
        return int(file.readline(40))
    return 0


def _first_and_last(results: Results) -> list[Frame]:
    frames = [*islice(_frames(results, ATOM_FRAMES), 1), *_frames(results, FINAL_ATOMS)]
    return list({frame.info.get("step"): frame for frame in frames}.values())


def _moment(frame: Frame, results: Results) -> str:
    return f"t = {frame.info.get('time', 0):.4g}{time_unit(results.case)}"
