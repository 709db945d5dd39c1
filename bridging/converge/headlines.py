"""A coupled run's headline results, and how far they move from one run to another."""

import csv
import io
from pathlib import Path
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Floats
from bridging.output.folder import Folder
from bridging.output.frames import LOADS
from bridging.results import Results

AS_GIVEN = "as given"
TABLE = "converge.csv"

_RESULTS = (
    "stored_energy",
    "formation_energy",
    "relaxation_volume",
    "core_energy",
    "strongest_binding",
    "barrier",
    "work",
    "initial_energy",
    "fraction_absorbed",
    "temperature",
    "crack_advance",
    "intensity_at_the_first_break",
)
_SLIGHT = 0.05  # of the largest of its kind: a smaller result, such as a sideways force, is no headline
_TENSOR = {1: ["xx"], 2: ["xx", "yy", "xy"], 3: ["xx", "yy", "zz", "yz", "xz", "xy"]}

Kinds = dict[str, dict[str, float]]
"""Results by name, among others of the same unit."""


class Row(NamedTuple):
    """A result's `values` in each run. Its changes count against its size, or `least` if that is more."""

    name: str
    values: dict[str, float]
    least: float

    @property
    def changes(self) -> dict[str, float]:
        """From the first run to each of the others."""
        first, *others = self.values
        scale = max(np.nanmax(np.abs(list(self.values.values()))), self.least)
        return {run: abs(self.values[run] - self.values[first]) / scale for run in others}

    @property
    def largest_change(self) -> float:
        """It is 1 for a result that only some of the runs have."""
        return float(np.nan_to_num(list(self.changes.values()), nan=1.0).max())


def compared(folders: dict[str, Path]) -> list[Row]:
    """Return a row for each headline result of the runs in these folders, or of their last stages."""
    wholes = {name: Results(folder) for name, folder in folders.items()}
    runs = {name: [whole, *whole.stages.values()][-1] for name, whole in wholes.items()}
    found = {name: _headlines(run) for name, run in runs.items()}
    rows = []
    for kind in dict.fromkeys(kind for kinds in found.values() for kind in kinds):
        tables = {run: kinds.get(kind, {}) for run, kinds in found.items()}
        largest = max((abs(value) for table in tables.values() for value in table.values()), default=0.0)
        for name in dict.fromkeys(name for table in tables.values() for name in table):
            values = {run: table.get(name, np.nan) for run, table in tables.items()}
            if np.nanmax(np.abs(list(values.values()))) > _SLIGHT * largest:
                rows.append(Row(name, values, least=1.0 if name.startswith("fraction") else 0.0))
    moved = _free_displacements(runs)
    if any(moved.values()):  # what a wave leaves behind counts against the wave
        rows.append(
            Row("rms_displacement_of_the_free_atoms", moved, _largest_size(next(iter(runs.values()))))
        )
    return rows


def write_table(folder: Folder, rows: list[Row]) -> None:
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(
        ["result", *(run.replace(" ", "_") for run in rows[0].values), "largest_change"] if rows else []
    )
    table.writerows([row.name, *row.values.values(), row.largest_change] for row in rows)
    folder.write(TABLE, text.getvalue())


def _headlines(run: Results) -> Kinds:
    summary, d = run.summary, run.case["dimension"]
    kinds: Kinds = {name: {name: summary[name]} for name in _RESULTS if name in summary}
    if (run.folder / LOADS).exists():
        loads = run._forces()
        if len(loads) > d:  # the net force of a lone boundary is none
            kinds["loads"] = {name: _load(run, column) for name, column in loads.items()}
    for field, parts in (("displacement", list("xyz")), ("stress", _TENSOR[d])):
        kinds[field] = {
            f"{probe}_{field}_{part}": value
            for probe in run.case.get("report", {}).get("probes", {})
            for part, value in zip(parts, summary.get(f"{probe}_{field}", []), strict=False)
        }
    return kinds


def _load(run: Results, column: Floats) -> float:
    """Return the last load; or in motion, where it rings, the root mean square over the run's second half."""
    if run.case["run"]["kind"] != "dynamic":
        return float(column[-1])
    late = column[len(column) // 2 :]
    return float(np.copysign(np.sqrt(np.mean(late**2)), late.mean()))


def _free_displacements(runs: dict[str, Results]) -> dict[str, float]:
    """Return the root mean square of the last displacements, over those free atoms that all runs have."""
    from scipy.spatial import KDTree

    frames = {name: run.atoms() for name, run in runs.items()}
    moves = {name: frame.columns["disp"][:, : frame.atoms.dimension] for name, frame in frames.items()}
    sites = {name: frame.atoms.positions - moves[name] for name, frame in frames.items()}
    first = next(iter(runs))
    free = sites[first][frames[first].columns["alpha"].ravel() == 0]
    matches = {name: KDTree(sites[name]).query(free) for name in runs}
    is_shared = np.all([distances < 1e-6 * np.ptp(free) for distances, _ in matches.values()], axis=0)
    if not is_shared.any():
        return {}
    return {
        name: float(np.sqrt(np.sum(moves[name][rows[is_shared]] ** 2) / is_shared.sum()))
        for name, (_, rows) in matches.items()
    }


def _largest_size(run: Results) -> float:
    """Return the largest root mean square of the free atoms' displacements, over the frames."""
    moves = (frame.columns["disp"][frame.columns["alpha"].ravel() == 0] for frame in run.atom_frames())
    return max((float(np.sqrt(np.sum(u**2) / max(len(u), 1))) for u in moves), default=0.0)
