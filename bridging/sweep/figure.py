"""A sweep's histories on one plot, and its headline result against the first varied key."""

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from bridging.output.folder import Folder
from bridging.results import Results
from bridging.style import COLOURS, STYLE, label, save, titled
from bridging.sweep.jobs import Outcome
from bridging.sweep.table import FIGURE, numbers_of
from bridging.terminal import printable

_HISTORIES = {
    "coupled": [("continuum", "energy in the continuum", "energy")],
    "molecular": [("potential", "potential energy", "energy"), ("temperature", "temperature", "temperature")],
    "continuum": [("kinetic", "kinetic energy", "energy")],
}
_SIZES = ("atoms", "nodes", "steps", "loop_seconds")
_MOST_LABELS = 24
_DASHES = ("-", "--", ":", "-.")


def draw_sweep(folder: Folder, outcomes: list[Outcome]) -> None:
    outcomes = [outcome for outcome in outcomes if outcome.status != "failed"]
    if not outcomes:
        (folder.root / FIGURE).unlink(missing_ok=True)
        return
    first = Results(outcomes[0].job.folder)
    histories = _HISTORIES[first.kind] if len(first.energy["time"]) > 1 else []
    headline = _headline(outcomes, bool(histories))
    count = len(histories) + bool(headline)
    with matplotlib.rc_context(STYLE | {"text.parse_math": False, "axes.formatter.use_mathtext": False}):
        figure = titled(first.title, (9.5, 1 + 3.2 * count))
        panels = figure.subplots(count, squeeze=False)[:, 0]
        for index, outcome in enumerate(outcomes if histories else []):
            energy = Results(outcome.job.folder).energy
            style = {"color": COLOURS[index % 6], "linestyle": _DASHES[index // 6 % 4]}
            for axes, (column, _, _) in zip(panels, histories, strict=False):
                axes.plot(
                    energy["time"], energy[column], linewidth=1.2, label=_words(outcome.job.label), **style
                )
        for axes, (_, name, quantity) in zip(panels, histories, strict=False):
            axes.set(xlabel=label("time", "time", first.units), ylabel=label(name, quantity, first.units))
        if histories and len(outcomes) <= _MOST_LABELS:
            figure.legend(
                *panels[0].get_legend_handles_labels(), loc="outside right center", fontsize="small"
            )
        if headline:
            _against_first_key(panels[-1], outcomes, headline, bool(histories))
        save(figure, folder, FIGURE)


def _headline(outcomes: list[Outcome], has_histories: bool) -> str | None:
    """Return the reflection if it was measured, and for static runs their first result."""
    names = [name for name in numbers_of(outcomes[0].summary) if name not in _SIZES]
    if has_histories:
        return "reflected_fraction" if "reflected_fraction" in names else None
    return next(iter(names), "loop_seconds")


def _against_first_key(axes: Axes, outcomes: list[Outcome], name: str, is_coloured: bool) -> None:
    """If each run `is_coloured` by its history, its dot has that colour, and the lines have none."""
    key = next(iter(outcomes[0].job.values))
    ticks = list(dict.fromkeys(outcome.job.values[key] for outcome in outcomes))
    curves: dict[str, list[tuple[int, float]]] = {}
    for index, outcome in enumerate(outcomes):
        others = ", ".join(f"{other}={value}" for other, value in outcome.job.values.items() if other != key)
        point = (ticks.index(outcome.job.values[key]), numbers_of(outcome.summary).get(name, np.nan))
        curves.setdefault(others, []).append(point)
        if is_coloured:
            axes.plot(*point, "o", color=COLOURS[index % 6], markersize=8, zorder=3)
    for index, (others, points) in enumerate(curves.items()):
        style = (
            {"color": "0.35", "marker": "."} if is_coloured else {"color": COLOURS[index % 6], "marker": "o"}
        )
        dashes = _DASHES[(index if is_coloured else index // 6) % 4]
        axes.plot(*np.transpose(points), linestyle=dashes, label=_words(others), **style)  # type: ignore[arg-type]
    axes.set_xticks(range(len(ticks)), map(_words, ticks))
    axes.set(xlabel=_words(key), ylabel=name.replace("_", " "))
    values = [value for points in curves.values() for _, value in points]
    if name == "reflected_fraction" and max(values) > 30 * min(values) > 0:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
    else:  # from 0, so that a small change looks small
        furthest = max(np.nan_to_num(values), key=abs)
        axes.update_datalim([(0, 0), (0, 1.05 * furthest)])
        axes.autoscale_view()
    if 1 < len(curves) <= _MOST_LABELS:
        axes.legend(fontsize="small")


def _words(text: str) -> str:
    return printable(text)[:70]
