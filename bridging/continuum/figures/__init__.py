"""The figures of a continuum on its own."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from bridging.continuum.figures.fields import Painter
from bridging.output.frames import FINAL_NODES, MODES, PROBES
from bridging.results import Results
from bridging.style import label, titled
from meshless import NodeFrame, read_vtu

_MOST_MODES = 6


def figures(results: Results) -> Iterator[tuple[str, Figure]]:
    frames = results.node_frames()
    if results.case["run"]["kind"] == "dynamic":
        yield "energy", _energy(results)
    if (results.folder / PROBES).exists() and results.case.get("report", {}).get("probes"):
        yield "probes", _probes(results)
    paths = [path for _, path in frames[-1:]] + [results.folder / FINAL_NODES]
    if not (paths := [path for path in paths if path.exists()]):
        return
    last = read_vtu(paths[-1])
    painter = Painter(last, results.case["dimension"], results.units)
    yield from _state(results, painter, last)
    if len(frames) > 1:
        yield "wave", (_space_time if painter.dimension == 1 else _snapshots)(results, painter)
    if results.summary.get("frequencies"):
        yield "modes", _modes(results, painter)


def animation(results: Results) -> Iterator[Figure]:
    frames = results.node_frames()
    if not frames:
        return
    painter = Painter(read_vtu(frames[0][1]), results.case["dimension"], results.units)
    peak = max(np.abs(_moved(read_vtu(path), painter)).max() for _, path in frames) or 1.0
    for time, path in frames:
        figure, (axes,) = painter.panels(results.title, 1)
        limits = (-peak if painter.dimension == 1 else 0, peak)
        painter.paint(axes, _moved(read_vtu(path), painter), _displacement(results), limits=limits)
        axes.set_title(_when(time, results))
        yield figure


def _energy(results: Results) -> Figure:
    figure, table = titled(results.title), results.energy
    axes = figure.subplots()
    for name in ("kinetic", "potential", "total"):
        axes.plot(table["time"], table[name], label=name, marker="o" * (len(table["time"]) == 1))
    if table["work"].any():
        axes.plot(table["time"], table["total"] - table["work"], "k--", label="total − work done on the body")
    per = ("per area of section", "per thickness", "")[results.case["dimension"] - 1]
    power = ("²", "", "")[results.case["dimension"] - 1]
    unit = {"si": ("J", "m"), "metal": ("eV", "Å")}.get(results.units)
    name = (
        f"energy {per} ({unit[0]}/{unit[1]}{power})"
        if unit and per
        else label("energy", "energy", results.units)
    )
    axes.set(xlabel=label("time", "time", results.units), ylabel=name)
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def _probes(results: Results) -> Figure:
    figure, table = titled(results.title), results.table(PROBES)
    axes = figure.subplots()
    for name in list(table)[2:]:
        axes.plot(table["time"], table[name], label=", along ".join(name.rsplit("_", 1)))
    axes.set(xlabel=label("time", "time", results.units), ylabel=_displacement(results))
    axes.set_title("displacement at each probe")
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def _state(results: Results, painter: Painter, frame: NodeFrame) -> Iterator[tuple[str, Figure]]:
    fields, units = frame.fields, results.units
    dynamic = results.case["run"]["kind"] == "dynamic"
    title = results.title + (" (last state)" if dynamic and results.title else "")
    figure, panels = painter.panels(title, 1 + ("error" in fields))
    if "u" in fields:
        panels[0].set_title("the solution u")
        painter.paint(panels[0], fields["u"], "u", nodes=True)
    else:
        painter.paint(
            panels[0], _moved(frame, painter), _displacement(results), warp=fields["displacement"], nodes=True
        )
    if "error" in fields:
        solution = fields["u" if "u" in fields else "displacement"].reshape(len(fields["error"]), -1)
        percents = 100 * fields["error"] / (np.linalg.norm(solution, axis=1).max() or np.inf)
        painter.paint(panels[1], percents, "error (% of the solution's peak)")
        panels[1].set_title(f"error against the exact solution: at most {percents.max():.2g}%")
    yield "solution" if "u" in fields else "displacement", figure

    if "stress" in fields:
        columns = ({"xx": 0}, {"xx": 0, "yy": 4, "xy": 1}, {"xx": 0})[painter.dimension - 1]
        stresses = {f"stress {axes}": fields["stress"][:, column] for axes, column in columns.items()}
        if painter.dimension > 1:
            stresses["von Mises stress"] = fields["von_mises"]
        figure, panels = painter.panels(title, len(stresses))
        largest = max(np.abs(values).max() for values in stresses.values())
        for axes, (name, values) in zip(panels, stresses.items(), strict=True):
            painter.paint(axes, values, label(name, "stress", units))
            # Each panel has its own colours, which make a stress of next to nothing look large.
            remark = "\n(under 1% of the largest stress)" if np.abs(values).max() < 0.01 * largest else ""
            axes.set_title(f"{name}: from {values.min():.4g} to {values.max():.4g}{remark}")
        yield "stress", figure


def _space_time(results: Results, painter: Painter) -> Figure:
    times, paths = zip(*results.node_frames(), strict=True)
    order = np.argsort(painter.points[:, 0])
    stress = np.array([read_vtu(path).fields["stress"][order, 0] for path in paths])
    figure, peak = titled(results.title), np.abs(stress).max() or 1.0
    axes = figure.subplots()
    image = axes.pcolormesh(
        painter.points[order, 0], times, stress, cmap="RdBu_r", vmin=-peak, vmax=peak, shading="gouraud"
    )
    figure.colorbar(image, label=label("stress", "stress", results.units))
    axes.set_title("tension is red, and compression blue")
    axes.set(xlabel=label("x", "length", results.units), ylabel=label("time", "time", results.units))
    return figure


def _snapshots(results: Results, painter: Painter) -> Figure:
    frames = results.node_frames()
    at_rest = not read_vtu(frames[0][1]).fields["displacement"].any()
    moments = np.linspace(0, len(frames) - 1, 4 + at_rest)[at_rest:]
    chosen = [frames[k] for k in np.unique(np.ceil(moments).astype(int))]
    figure, panels = painter.panels(results.title, len(chosen))
    for axes, (time, path) in zip(panels, chosen, strict=True):
        painter.paint(axes, _moved(read_vtu(path), painter), _displacement(results))
        axes.set_title(_when(time, results))
    return figure


def _modes(results: Results, painter: Painter) -> Figure:
    shapes = list(read_vtu(results.folder / MODES).fields.values())[:_MOST_MODES]
    unit = {"si": " Hz", "metal": " THz"}.get(results.units, "")
    figure, panels = painter.panels(results.title, len(shapes))
    for number, (axes, shape) in enumerate(zip(panels, shapes, strict=True)):
        solid = shape.ndim == 2
        values = (
            shape if not solid else shape[:, 0] if painter.dimension == 1 else np.linalg.norm(shape, axis=1)
        )
        painter.paint(
            axes, values / np.abs(values).max(), "amplitude", warp=shape if solid else None, caption=False
        )
        axes.set_title(f"mode {number + 1}: {results.summary['frequencies'][number]:.5g}{unit}")
    return figure


def _moved(frame: NodeFrame, painter: Painter) -> np.ndarray:
    """Return the displacement along a bar, and else its length."""
    displacement = frame.fields["displacement"]
    return displacement[:, 0] if painter.dimension == 1 else np.linalg.norm(displacement, axis=1)


def _displacement(results: Results) -> str:
    return label("displacement", "length", results.units)


def _when(time: float, results: Results) -> str:
    return label(f"t = {time:.4g}", "time", results.units)
