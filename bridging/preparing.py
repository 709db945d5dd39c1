"""From a case to a model that is ready to step."""

import contextlib
import os
from collections.abc import Callable, Iterator

from _groundwork.clock import fitted
from _groundwork.errors import prefixed, resuming, warn
from _groundwork.memory import available_memory, require_memory
from bridging.handover import warn_of_jumps
from bridging.model import Model
from bridging.output.checkpoint import Checkpoint
from bridging.output.schedule import with_defaults
from bridging.schema.case import Case
from bridging.schema.coupled import CouplingTable
from bridging.schema.stages import naming_stage


def prepare(case: Case, saved: Checkpoint | None = None, before: Model | None = None) -> Model:
    """Build the model, and fill in the defaults of its output. A stage goes on from the model `before`."""
    if case.run.kind == "barrier":  # its model is of the first state, under the same loads
        steps = {"steps": 0} if case.run.time is None and case.run.steps is None else {}
        case = case.filled(run=case.run.filled(kind="quasi-static", **steps))
    if saved:  # these defaults follow the run's length, which may have grown
        for name, keys in (("output", ("every", "frames")), ("run", ("dt", "substeps"))):
            table, stored = getattr(case, name), saved.progress.case[name]
            kept = {key: stored.get(key) for key in keys if getattr(table, key) is None}
            case = case.filled(**{name: table.filled(**kept)})
        if saved.progress.first_format < 3 and case.atoms:
            case.atoms.keep_as_released()
            for indenter in case.indenter:
                indenter.keep_cylinder()
        if saved.progress.first_format == 1 and case.atoms:
            for region in case.atoms.region or []:
                region.keep_skins()
        if case.kind == "coupled":  # a run keeps the tie that it began with, whatever is the default now
            tie = case.coupling or CouplingTable.model_construct()
            stored = saved.progress.case.get("coupling", {})
            kept = {
                key: stored.get(key)
                for key in ("method", "mass", "stiffness", "elasticity")
                if getattr(tie, key) is None
            }
            case = case.filled(coupling=tie.filled(**kept))
            assert case.continuum is not None
            stored = saved.progress.case["continuum"]
            had = {
                key: stored[key]
                for key in ("surface_stress", "basis")
                if getattr(case.continuum, key) is None
            }
            case = case.filled(continuum=case.continuum.filled(**had))
            if saved.progress.first_format == 1:
                case.coupling.keep_layers()  # type: ignore[union-attr]
    if case.run.kind == "quasi-static" and case.run.time:
        case = case.filled(run=case.run.filled(dt=_load_step(case, saved)))
    kind = _kind_of_model(case)
    free = available_memory()
    with resuming() if saved else contextlib.nullcontext():
        model = kind(case, before)
    require_memory(model.memory(), "The model", "Make it smaller, or allow it more memory.", free)
    points = model.atom_count + model.node_count
    output = with_defaults(model.case.output, model.case.run.step_count(), model.stride, points)
    if case.run.kind == "quasi-static":  # each step is long, and the next may fail
        output = output.filled(checkpoint_every=1)
    model.case = model.case.filled(output=output)
    if before:
        warn_of_jumps(before.case, model.case, model.points)
    return model


def trials(stages: dict[str, Case]) -> Iterator[tuple[str, Model]]:
    """Build each stage on the one before, with no step taken, so that a fault in the last shows at once."""
    model = None
    for name, case in stages.items():
        with naming_stage(name):
            model = prepare(case, before=model)
        yield name, model


def _load_step(case: Case, saved: Checkpoint | None) -> float:
    """Return the longest step, up to `run.dt`, that ends a load path at `run.time`; or a stored run's."""
    dt, time = case.run.dt or 1.0, case.run.time or 0.0
    before = saved.progress.case["run"] if saved else {}
    if before.get("dt") in (dt, fitted(dt, before.get("time", 0.0))):
        dt = before["dt"]
        if fitted(dt, time) != dt:
            warn(f"run.time: is no whole number of this run's steps of {dt:g}, so the load goes on past it.")
        return dt
    return fitted(dt, time)


def about(case: str | os.PathLike[str]) -> contextlib.AbstractContextManager[None]:
    """Name the case in what is refused."""
    return prefixed(str(case))


def _kind_of_model(case: Case) -> Callable[[Case, Model | None], Model]:
    """Only the kind in use is imported: molecular dynamics loads no continuum code."""
    if case.kind == "coupled" and case.run.engine == "lammps":
        from bridging.lammps.coupled import LammpsCoupledModel

        return LammpsCoupledModel
    if case.kind == "coupled":
        from bridging.coupled.model import CoupledModel

        return CoupledModel
    if case.kind == "continuum":
        from bridging.continuum.model import ContinuumModel

        return ContinuumModel
    if case.run.engine == "lammps":
        from bridging.lammps.engine import LammpsModel, LammpsPathModel

        return LammpsModel if case.run.kind == "dynamic" else LammpsPathModel
    from bridging.molecular.model import MolecularModel

    return MolecularModel
