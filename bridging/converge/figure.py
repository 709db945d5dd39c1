"""How far each refinement moves each headline result."""

import matplotlib
import numpy as np

from bridging.converge.headlines import Row
from bridging.output.folder import Folder
from bridging.style import BLUE, GREEN, ORANGE, STYLE, save, titled

_COLOURS = {"more atoms": BLUE, "wider overlap": ORANGE, "finer nodes": GREEN}
_MOST_ROWS = 16


def draw_changes(folder: Folder, name: str, title: str, rows: list[Row]) -> None:
    """The axis always reaches 5%, so that a small change looks small."""
    worst = sorted(rows, key=lambda row: -row.largest_change)[:_MOST_ROWS]
    rows = [row for row in rows if row in worst]
    with matplotlib.rc_context(STYLE):
        figure = titled(title or "Convergence", (8.5, 1.8 + 0.6 * len(rows)))
        axes = figure.subplots()
        runs = list(rows[0].changes) if rows else []
        for k, run in enumerate(runs):
            percents = [100 * row.changes[run] for row in rows]
            places = np.arange(len(rows)) + 0.26 * (k - (len(runs) - 1) / 2)
            bars = axes.barh(places, np.nan_to_num(percents), 0.24, color=_COLOURS[run], label=run)
            words = [f"{each:.2f}%" if np.isfinite(each) else "in one run only" for each in percents]
            axes.bar_label(bars, words, padding=3, fontsize="x-small")
        axes.set_yticks(range(len(rows)), [row.name.replace("_", " ") for row in rows], parse_math=False)
        axes.set(xlabel="change from the first run (%)", xlim=(0, max(5.0, 1.12 * axes.get_xlim()[1])))
        axes.invert_yaxis()
        if runs:
            figure.legend(loc="outside lower center", ncols=3)
        save(figure, folder, name)
