"""From a case's defects and indenters to the solvers', and what a run writes of them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import atomistic as md
from _groundwork.arrays import Floats
from _groundwork.errors import warn
from bridging.output.folder import Folder
from bridging.output.frames import CRACK, CRACK_FRONT, INDENTERS, LOADS
from bridging.probes import VOIGT
from bridging.schema.case import Case
from bridging.schema.defects import CrackTable, DislocationTable, LoopTable
from bridging.schema.expressions import Expression

_POINT_DEFECTS = {"vacancy": md.Vacancy, "substitution": md.Substitution, "interstitial": md.Interstitial}
_COLUMNS = {"strain": "shear_strain", "stress": "atomic_stress"}  # ASE takes `stress` for the whole cell's


def point_defects_of(case: Case) -> list[Any]:
    found = []
    for index, table in enumerate(case.defect):
        if table.kind in _POINT_DEFECTS:
            keys = {
                key: value.holds if key == "where" else value for key, value in table if value is not None
            }
            found.append(_POINT_DEFECTS[keys.pop("kind")](**keys, name=f"defect[{index}]"))
    return found


def line_defects_of(case: Case) -> list[Any]:
    """Return the dislocations, the loops and the cracks."""
    found: list[Any] = []
    for index, table in enumerate(case.defect):
        if isinstance(table, DislocationTable | LoopTable | CrackTable):
            import coupling

            name = f"defect[{index}]"
            if isinstance(table, DislocationTable):
                found.append(coupling.Dislocation(table.burgers, table.at, name=name))
            elif isinstance(table, LoopTable):
                found.append(
                    coupling.Loop(table.burgers, table.centre, table.radius, table.normal, name=name)
                )
            else:
                of_time = _of_time(table.intensity)
                intensity = of_time if table.intensity.uses_time else of_time(0.0)
                found.append(
                    coupling.Crack(table.tip, intensity, mode=table.mode, width=table.width, name=name)
                )
    return found


def indenters_of(case: Case) -> list[md.Indenter]:
    def path(formulas: list[Expression]) -> Callable[[float], list[float]]:
        parts = list(map(_of_time, formulas))
        return lambda time: [part(time) for part in parts]

    return [
        md.Indenter(
            path(table.centre),
            table.radius,
            table.stiffness,
            name=name,
            axis=table.axis or table._default_axis,
        )
        for table, name in zip(case.indenter, case.indenter_names, strict=True)
    ]


def add_indenters(folder: Folder, case: Case, time: float, step: int) -> None:
    """Add a row with the indenters' centres."""
    if case.indenter:
        centres = {
            f"{indenter.name}_{axis}": place
            for indenter in indenters_of(case)
            for axis, place in zip("xyz", indenter.at(time).tolist(), strict=False)
        }
        folder.add_row(INDENTERS, time, centres, step)


def warn_of_idle_indenters(folder: Folder, case: Case) -> None:
    """Warn of each indenter that has no force in any row of the loads."""
    if case.indenter and (folder.root / LOADS).exists():
        rows = folder.table(LOADS)
        for name in case.indenter_names:
            if not any(rows[f"{name}_f{axis}"].any() for axis in "xyz"[: case.dimension]):
                warn(
                    f"{name}: never touches the atoms. Check its centre, which starts a radius from the "
                    "surface."
                )


class CrackReport:
    """`crack.csv`, and what the summary says of the first crack of a `coupling.DefectField`."""

    def __init__(self, field: Any) -> None:
        self._field = field
        self._first_break: dict[str, float] = {}

    def add_row(self, folder: Folder, time: float, gauge: Any, displacements: Floats) -> None:
        """Add a row of what a `coupling.CrackGauge` reads."""
        loaded = {"intensity": self._field.cracks[0].at_time(time)} if self._field.cracks else {}
        folder.add_row(CRACK, time, {"advance": gauge.advance(displacements)} | loaded)
        if self._field.cracks:
            folder.add_row(CRACK_FRONT, time, {"front": gauge.front(displacements)} | loaded)

    def read_back(self, folder: Folder) -> None:
        """Find the first break among all the rows."""
        if not self._field.varies:
            return
        ahead = folder.table(CRACK)
        if ahead["advance"][0] > self._field.crystal.lattice.spacing:
            return warn(
                f"defect: the crack has run by {ahead['advance'][0]:.3g} at t = 0 already, so its first "
                "break is not seen. Start its intensity from Griffith's, which `bridging check` prints."
            )
        tables = [(ahead, "advance")]
        tables += [(folder.table(CRACK_FRONT), "front")] if (folder.root / CRACK_FRONT).exists() else []
        # A crack may close a little before it runs, so a break is a move past where it began.
        breaks = [
            (rows["time"][k], rows["intensity"][k])
            for rows, column in tables
            for k in np.flatnonzero(rows[column] > rows[column][0])
        ]
        self._first_break = {"intensity_at_the_first_break": float(min(breaks)[1])} if breaks else {}

    def results(self) -> dict[str, float]:
        return self._first_break

    def facts(self) -> dict[str, float]:
        from coupling import griffith_intensity

        intensity = griffith_intensity(self._field) if self._field.cracks else np.nan
        return {"griffith_intensity": intensity} if np.isfinite(intensity) else {}


def with_defect_columns(case: Case, is_likely: bool = False) -> Case:
    """Fill in `output.defects`. `is_likely` says that the model has another reason to expect them."""
    if case.output.defects is not None:
        return case
    is_expected = is_likely or bool(case.defect or case.indenter) or case.run.kind == "quasi-static"
    return case.filled(output=case.output.filled(defects=True)) if is_expected else case


def defect_columns(found: Mapping[str, np.ndarray]) -> dict[str, Floats]:
    """Return an `Inspection`'s arrays as a frame's columns, with the stress in Voigt's order."""
    return {
        _COLUMNS.get(name, name): values[:, *VOIGT[values.shape[1] - 1]] if values.ndim == 3 else values
        for name, values in found.items()
    }


def _of_time(formula: Expression) -> Callable[[float], float]:
    nowhere = np.zeros((1, 3))
    return lambda time: float(formula(nowhere, time)[0])


def memory_of_defect_columns(case: Case, atoms: int) -> float:
    """Return roughly the bytes that it takes to tell so many atoms' structures, and to draw them."""
    return 40e6 + 800 * atoms if case.output.defects else 0.0
