"""From a case with `[[stage]]` tables to the case of each stage."""

import contextlib
from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import Any

from _groundwork.errors import InputError, prefixed
from bridging.schema.case import Case, Staging
from bridging.schema.further_runs import StageTable
from bridging.schema.settings import apply_setting, key_of

Table = dict[str, Any]

_BODY = (
    "dimension",
    "units",
    "box",
    "atoms",
    "grain",
    "material",
    "continuum",
    "coupling",
    "defect",
    "stage",
    "variant",
)
_LOADS = ("body_force", "source", "intensity", "most_atoms")  # keys of the body's tables that may change
_MOTION = (
    *("thermostat", "barostat", "deform", "initial.temperature", "initial.velocity", "analysis.speeds"),
    *("run.substeps", "run.integrator", "run.engine"),
)
# What a stage of each kind leaves out of the case as written, unless it sets the key itself.
_IDLE = {
    "static": (*_MOTION, "initial.relax", "run.dt", "run.time", "run.steps"),
    "quasi-static": (*_MOTION, "initial.relax"),
}
_OF_THE_FIRST = ("initial.displacement", "initial.relax")
_OF_THE_FIRST_MOTION = ("initial.temperature", "initial.velocity")
_OWN_FOLDERS = ("reference", "variants", "continuum")
_OWN_FILES = (".csv", ".json", ".toml", ".png", ".gif", ".extxyz", ".vtu", ".data", ".lammps", ".npz")


def in_stages(table: Table, validated: Callable[[Table], Case], source: str) -> Case:
    """Return the first stage's case, with the others in it. The case as written need not be whole."""
    stages = _stage_tables(table, validated, source)
    cases: dict[str, Case] = {}
    kind_before = ""
    for index, stage in enumerate(stages):
        with naming_stage(stage.name):
            with prefixed(f"{source}: stage[{index}].set"):
                own = _table_of(table, stage, kind_before)
            cases[stage.name] = validated(own)
        kind_before = cases[stage.name].run.kind
    with prefixed(source):
        cases = _with_one_crystal(cases)
    first = next(iter(cases.values())).filled()
    first._stages, first._written = cases, _with_whole_paths(table, stages, cases)
    return first


@contextlib.contextmanager
def naming_stage(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{error}\n(in the stage '{name}')") from None


def _stage_tables(table: Table, validated: Callable[[Table], Case], source: str) -> list[StageTable]:
    stand_in = {"dimension": 1, "atoms": {"count": 1}, "run": {"steps": 0}}
    stages = validated(stand_in | {"stage": table["stage"]}).stage
    names = [stage.name.lower().rstrip(". ") for stage in stages]
    for index, name in enumerate(names):
        if name in (*names[:index], *_OWN_FOLDERS) or name.endswith(_OWN_FILES):
            raise InputError(
                f"{source}: stage[{index}].name: '{stages[index].name}' is taken. Choose another."
            )
    return stages


def _table_of(written: Table, stage: StageTable, kind_before: str) -> Table:
    """Return a stage's table. `kind_before` is the run's kind in the stage before, if there is one."""
    table = {key: deepcopy(value) for key, value in written.items() if key != "stage"}
    keys = [key_of(setting) for setting in stage.set]
    for path in keys:
        if path and path[0] in _BODY and not set(path) & set(_LOADS):
            raise InputError(
                f"{'.'.join(path)} belongs to the body, which all stages share. Set it in the case itself."
            )
    run = _with(deepcopy({"run": table.get("run", {})}), [s for s in stage.set if key_of(s)[:1] == ("run",)])
    kind = str(run["run"].get("kind", "dynamic")).strip().lower() if isinstance(run["run"], dict) else ""
    idle = [*_IDLE.get(kind, ()), *_OF_THE_FIRST * bool(kind_before)]
    idle += _OF_THE_FIRST_MOTION * (kind_before == "dynamic")
    idle += ["minimise"] * (kind == "dynamic" and bool(kind_before or "continuum" in table))
    if kind == "barrier":
        raise InputError("a barrier is no stage. Run it by itself; run.time loads it in steps.")
    idle += ["binding"] * (kind != "static") + ["plane"] * bool(kind_before)
    for name in idle:
        section, _, key = name.partition(".")
        if not key and any(each[:1] == (section,) for each in keys):
            continue  # a table that the stage sets keeps its other keys
        holder = table.get(section) if key else table
        if isinstance(holder, dict):
            holder.pop(key or section, None)
    return _with(table, stage.set)


def _with(table: Table, settings: list[str]) -> Table:
    for setting in settings:
        try:
            apply_setting(table, setting)
        except InputError as error:
            raise InputError(str(error).replace("--set ", "", 1)) from None
    return table


def _with_one_crystal(cases: dict[str, Case]) -> dict[str, Case]:
    """Number the stages. A coupled body has the lattice of its first heat bath all through."""
    baths = [case.thermostat.at(0.0) for case in cases.values() if case.thermostat and case.kind == "coupled"]
    is_touched = any(case.defect or case.indenter for case in cases.values())
    moves = any(case.run.kind == "dynamic" for case in cases.values())
    numbered: dict[str, Case] = {}
    for number, (name, case) in enumerate(cases.items()):
        if baths and case.run.kind == "dynamic" and not case.thermostat:
            raise InputError(
                f"thermostat: is missing in the stage '{name}'. A coupled body has one lattice, and that of "
                "a warm one needs its heat bath whenever it moves. Give all dynamic stages one."
            )
        has_moved_box = any(each.moves_box for each in numbered.values())
        numbered[name] = case.filled()
        numbered[name]._staging = Staging(
            number, baths[0] if baths else 0.0, is_touched, moves, has_moved_box
        )
    return numbered


def _with_whole_paths(table: Table, stages: list[StageTable], cases: dict[str, Case]) -> Table:
    """Return the case as written, but for the tables that name files, so that it runs from any folder."""
    written = deepcopy(table)
    for name in {"atoms", "continuum", "potential"} & table.keys():
        for stage in stages:
            if not any(key_of(setting)[0] == name for setting in stage.set):
                written[name] = cases[stage.name].as_table(defaults=False).get(name, table[name])
    return written
