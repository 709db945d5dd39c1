"""The fields at a case's `report.probes`, as `probes.csv` and the summary hold them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from _groundwork.arrays import Floats
from bridging.output.folder import Folder
from bridging.output.frames import PROBES
from bridging.schema.continuum import ReportTable

VOIGT = (([0], [0]), ([0, 1, 0], [0, 1, 1]), ([0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]))


def add_probes(folder: Folder, report: ReportTable, displacements: Floats, time: float, step: int) -> None:
    """Add the displacements (probes, d) as a row."""
    names = [f"{name}_{axis}" for name in report.probes for axis in "xyz"[: displacements.shape[1]]]
    folder.add_row(PROBES, time, dict(zip(names, displacements.ravel().tolist(), strict=True)), step)


def probe_summary(
    report: ReportTable, fields: Mapping[str, Floats], dimension: int, prefix: str = ""
) -> dict[str, Any]:
    """Return each field that is finite at each probe, with tensors in Voigt's order."""
    rows, columns = VOIGT[dimension - 1]
    return {
        f"{prefix}{name}_{field}": (values[k][rows, columns] if values.ndim == 3 else values[k]).tolist()
        for k, name in enumerate(report.probes)
        for field, values in fields.items()
        if np.isfinite(values[k]).all()
    }
