"""Grips from one stage to the next: where a new one closes, and a warning of one that would jump."""

from collections.abc import Iterator
from copy import copy
from functools import lru_cache, partial
from typing import Any

import numpy as np

from _groundwork.arrays import Field, Floats
from _groundwork.errors import warn
from bridging.schema.case import Case
from bridging.schema.continuum import BoundaryTable
from bridging.schema.expressions import Expression

_SLIGHT = 1e-3  # of the way that it has gone


def with_origins(case: Case, before: Case, displacement: Field) -> Case:
    """Let each component that the stage `before` did not hold count from its last `displacement`."""
    held = {
        (_place_of(table), axis): formula.origin
        for table in before.boundary
        for axis, formula in enumerate(table.displacement or [])
        if isinstance(formula, Expression)
    }

    @lru_cache(maxsize=16)  # a grip that moves asks for the same points at each step
    def found(points: bytes) -> Floats:
        return np.asarray(displacement(np.frombuffer(points).reshape(-1, case.dimension).copy()))

    def component(axis: int, points: Floats) -> Floats:
        return found(np.asarray(points, dtype=float).tobytes())[:, axis] if len(points) else np.zeros(0)

    def anchored(place: str, axis: int, formula: Any) -> Any:
        if isinstance(formula, Expression):
            formula = copy(formula)
            formula.origin = held.get((place, axis), partial(component, axis))
        return formula

    tables = [
        table.filled(displacement=[anchored(_place_of(table), *each) for each in enumerate(given)])
        if (given := table.displacement)
        else table
        for table in case.boundary
    ]
    return case.filled(boundary=tables)


def warn_of_jumps(before: Case, case: Case, points: Floats) -> None:
    """Compare each grip, indenter and crack load at a stage's start with the end of the stage `before`.

    A static stage's load is meant to be another, and so is a constant one of a quasi-static stage.
    """
    end = before.run.step_count() * (before.run.dt or 0.0)
    earlier = {name: formula for name, formula, _ in _paths(before, points)}
    for name, formula, at in _paths(case, points) if case.run.kind != "static" else ():
        if name in earlier and len(at) and (formula.uses_time or case.run.kind == "dynamic"):
            left, found = earlier[name](at, end), formula(at, 0.0)
            row = np.abs(found - left).argmax()
            way = max(np.abs(left - earlier[name](at, 0.0)).max(), 1e-6 * np.abs(left).max())
            if abs(found[row] - left[row]) > _SLIGHT * way:
                warn(
                    f"{formula.key}: jumps from {left[row]:.6g}, where the stage before left it, to "
                    f"{found[row] + 0.0:.6g}. `t` starts again at 0 in each stage, so add where it was left."
                )


def _place_of(table: BoundaryTable) -> str:
    """Return what tells a boundary in one stage from the others, and finds it again in the next."""
    return "".join(table.where.text.split()) if table.where else str(table.on)


def _paths(case: Case, points: Floats) -> Iterator[tuple[tuple, Expression, Floats]]:
    """Yield a name that holds across stages, the formula, and where it applies."""
    for table in case.boundary:
        at = points[table.where.holds(points)] if table.where else _on_face(str(table.on), points)
        for axis, formula in enumerate(table.displacement or []):
            if isinstance(formula, Expression):
                yield (_place_of(table), axis), formula, at
    for name, indenter in zip(case.indenter_names, case.indenter, strict=True):
        for axis, formula in enumerate(indenter.centre):
            yield ("indenter", name, axis), formula, points[:1]
    for index, defect in enumerate(case.defect):
        if intensity := getattr(defect, "intensity", None):
            yield ("crack", index), intensity, points[:1]


def _on_face(name: str, points: Floats) -> Floats:
    if name[1:] not in ("min", "max") or name[0] not in "xyz"[: points.shape[1]]:
        return points
    along = points[:, "xyz".index(name[0])]
    return points[along == getattr(along, name[1:])()]
