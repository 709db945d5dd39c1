"""The table of a sweep's summaries."""

import csv
import io
from typing import Any

from bridging.output.folder import Folder
from bridging.sweep.jobs import Outcome
from bridging.terminal import printable

TABLE, FIGURE = "sweep.csv", "sweep.png"


def numbers_of(summary: dict[str, Any], prefix: str = "") -> dict[str, float]:
    """Return a summary's numbers, with dotted names for those in lists and tables."""
    numbers: dict[str, float] = {}
    for name, value in summary.items():
        if isinstance(value, list):
            value = dict(enumerate(value))
        if isinstance(value, dict):
            numbers |= numbers_of(value, f"{prefix}{name}.")
        elif isinstance(value, int | float) and name != "format":
            numbers[f"{prefix}{name}"] = value if isinstance(value, int) else float(value)
    return numbers


def write_table(folder: Folder, outcomes: list[Outcome]) -> None:
    numbers = [numbers_of(outcome.summary) for outcome in outcomes]
    keys, names = list(outcomes[0].job.values), list(dict.fromkeys(name for row in numbers for name in row))
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(map(_as_text, [*keys, "status", "folder", *names, "error"]))
    for outcome, row in zip(outcomes, numbers, strict=True):
        status = "failed" if outcome.status == "failed" else "done"
        words = [*outcome.job.values.values(), status, outcome.job.folder.name]
        table.writerow(
            [*map(_as_text, words), *(row.get(name, "") for name in names), _as_text(outcome.error)]
        )
    folder.write(TABLE, text.getvalue())


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from taking text for a formula."""
    cell = printable(" ".join(cell.split())).encode(errors="replace").decode()
    try:
        float(cell)
    except ValueError:
        return f"'{cell}" if cell.startswith(("=", "+", "-", "@")) else cell
    return cell
