"""From `[[boundary]]` tables to conditions, and from their forces to `loads.csv`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.conditions import AtomForce, BodyForce, Condition, Prescribed, Pressure, Traction
from _groundwork.errors import InputError
from bridging.probes import VOIGT
from bridging.schema.case import Case
from bridging.schema.continuum import BoundaryTable, ContinuumTable
from bridging.schema.expressions import Expression, VectorField


def boundary_conditions(table: BoundaryTable, index: int) -> list[Condition]:
    """Return the conditions that one `[[boundary]]` puts on the continuum."""
    on = table.where.holds if table.where is not None else str(table.on)
    name = f"boundary[{index}].{'on' if table.where is None else 'where'}"
    kinds: dict[str, type[Prescribed | Traction | Pressure]] = {
        "displacement": Prescribed,
        "value": Prescribed,
        "traction": Traction,
        "flux": Traction,
        "pressure": Pressure,
    }
    return [
        kind(on, **_value(formulas), name=name)
        for key, kind in kinds.items()
        if (formulas := getattr(table, key))
    ]


def volume_conditions(table: ContinuumTable) -> list[Condition]:
    """Return the body force or the source, if there is one."""
    return [BodyForce(**_value(formulas)) for formulas in (table.body_force, table.source) if formulas]


def _value(formulas: Expression | Sequence[Expression | str]) -> dict[str, Any]:
    entries = [formulas] if isinstance(formulas, Expression) else formulas
    values = [entry if isinstance(entry, Expression) else None for entry in entries]
    steady = not any(value.uses_time for value in values if value)
    # A plain zero goes as a number, so that a load shows which components it leaves alone.
    return {
        "value": [0.0 if value and _is_zero(value) else value for value in values],
        "steady": steady,
    }


def _is_zero(formula: Expression) -> bool:
    return formula.text in ("0", "0.0") and not formula.origin


def atom_conditions(case: Case) -> list[Condition]:
    """Return the conditions of all `[[boundary]]` tables, in a case with atoms."""
    conditions = []
    for index, table in enumerate(case.boundary):
        if table.value or table.flux:
            raise InputError(f"boundary[{index}]: value and flux are for Poisson's equation. Remove them.")
        conditions += boundary_conditions(table, index)
        if table.force:
            on = table.where.holds if table.where else str(table.on)
            conditions.append(AtomForce(on, **_value(table.force), name=f"boundary[{index}].force"))
    return conditions


def field_of(formulas: list[Expression] | None) -> VectorField | None:
    return VectorField(formulas) if formulas else None


def stress_columns(case: Case, stresses: Mapping[str, Floats]) -> dict[str, float]:
    """Return the rest of a row of `loads.csv`, given a run's `stresses()`."""
    row: dict[str, float] = {}
    for index, name in enumerate(case.boundary_names):
        own = [stress for label, stress in stresses.items() if label.startswith(f"boundary[{index}].")]
        for i, j in zip(*VOIGT[case.dimension - 1], strict=True) if own else ():
            if np.isfinite(value := np.sum(own, axis=0)[i, j]):
                row[f"{name}_stress_{'xyz'[min(i, j)]}{'xyz'[max(i, j)]}"] = value
    return row


def load_columns(case: Case, loads: Mapping[str, Floats]) -> dict[str, float]:
    """Return a row of `loads.csv`, given a run's `loads()`. Its conditions are named as they are here."""
    row: dict[str, float] = {}
    for index, name in enumerate(case.boundary_names):
        own = (force for label, force in loads.items() if label.startswith(f"boundary[{index}]."))
        total = sum(own, np.zeros(case.dimension))
        row |= {f"{name}_f{axis}": force for axis, force in zip("xyz", total.tolist(), strict=False)}
    for name in case.indenter_names:
        row |= {f"{name}_f{axis}": force for axis, force in zip("xyz", loads[name].tolist(), strict=False)}
    return row
