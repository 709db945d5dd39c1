"""From a case to an output folder."""

import contextlib
import json
import os
import platform
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import tomli_w

from _groundwork.clock import fitted
from _groundwork.errors import InputError, RunError, prefixed, recorded_warnings, resuming, warn
from _groundwork.memory import available_memory, require_memory
from _groundwork.progress import Reporter, progress_bar
from bridging import __version__
from bridging.model import Model
from bridging.output import FORMAT
from bridging.output.checkpoint import Checkpoint, Progress, damaged
from bridging.output.claim import REFERENCE, VARIANTS, check_overwrite, clear_results, locked
from bridging.output.folder import Folder
from bridging.output.schedule import Schedule, with_defaults
from bridging.schema.case import Case
from bridging.schema.coupled import CouplingTable
from bridging.schema.load import find_case, load_case
from bridging.schema.settings import Settings, as_settings
from bridging.stepping import Stepper
from bridging.variants import plan_variants

SUMMARY = "summary.json"


def run(
    case: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    settings: Settings = (),
    reference: bool = False,
    resume: bool = False,
    force: bool = False,
    progress: Callable[[str], Reporter] | bool | None = None,
) -> dict[str, Any]:
    """Run a case file or a built-in case into the folder `out`, and return its summary.

    The keywords are those of `bridging run`. `settings` is a list as for `--set`, or a dictionary.
    `progress=True` shows a bar; or `progress(label)` gives a function that is told (step, steps).

    >>> summary = run("wave-1d", "out/short", settings={"run.time": 1.0, "output.plots": False})
    >>> summary["steps"]
    100
    """
    if resume and force:
        raise InputError("--resume keeps a folder's results and --force replaces them. Give one of the two.")
    settings = as_settings(settings)
    with recorded_warnings() as warned:
        return _run(case, Path(out), settings, reference, resume, force, progress, warned)


def _run(
    case: str | os.PathLike[str],
    out: Path,
    settings: list[str],
    reference: bool,
    resume: bool,
    force: bool,
    progress: Callable[[str], Reporter] | bool | None,
    warned: list[str],
) -> dict[str, Any]:
    description = load_case(case, settings)
    if reference and description.kind != "coupled":
        raise InputError(f"{case}: --reference is for a coupled case, with both [atoms] and [continuum].")
    variants = plan_variants(case, description, settings)
    with locked(out) as folder, _disk_errors(folder):
        saved = Checkpoint.load(folder) if resume else None
        if saved is None:
            # A run that died before its first checkpoint has nothing to keep.
            stillborn = resume and bool(folder.own_files()) and not _has_stepped(folder)
            check_overwrite(folder, [find_case(case)[0], *description.files], force or stillborn)
        with about(case):
            free = available_memory() if reference else None
            model = prepare(description, saved)
            twin = _twin_of(model, free) if reference else None
            stepper = _open(model, folder, saved)
        # The checkpoints hold this very list, so that a resumed run's summary has its earlier warnings.
        warned[:] = dict.fromkeys([*stepper.progress.warnings, *warned])
        stepper.progress.warnings = warned
        with _reporter(progress, "running") as report:
            stepper.finish(report)
        summary = _summarise(stepper)
        if twin:
            with _reporter(progress, "reference") as report:
                summary |= _run_reference(twin, folder, report)
        for name, changes in variants.items():
            inner = folder.root / VARIANTS / name
            run(case, inner, settings=changes, resume=resume, force=not resume, progress=progress)
            summary["variants"] = [*summary.get("variants", []), name]
        summary["warnings"] = list(warned)
        folder.write(SUMMARY, json.dumps(summary, indent=2) + "\n")
        if model.case.output.plots:
            from bridging.figures import draw

            draw(folder)
    return summary


def prepare(case: Case, saved: Checkpoint | None = None) -> Model:
    """Build the model, and fill in the defaults of its output."""
    if saved:  # these defaults follow the run's length, which may have grown
        for name, keys in (("output", ("every", "frames")), ("run", ("dt", "substeps"))):
            table, before = getattr(case, name), saved.progress.case[name]
            kept = {key: before.get(key) for key in keys if getattr(table, key) is None}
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
            before = saved.progress.case.get("coupling", {})
            kept = {
                key: before.get(key)
                for key in ("method", "mass", "stiffness", "elasticity")
                if getattr(tie, key) is None
            }
            case = case.filled(coupling=tie.filled(**kept))
            if case.continuum and case.continuum.surface_stress is None:
                had = saved.progress.case["continuum"]["surface_stress"]
                case = case.filled(continuum=case.continuum.filled(surface_stress=had))
            if saved.progress.first_format == 1:
                case.coupling.keep_layers()  # type: ignore[union-attr]
    if case.run.kind == "quasi-static" and case.run.time:
        case = case.filled(run=case.run.filled(dt=_load_step(case, saved)))
    kind = _kind_of_model(case)
    free = available_memory()
    with resuming() if saved else contextlib.nullcontext():
        model = kind(case)
    require_memory(model.memory(), "The model", "Make it smaller, or allow it more memory.", free)
    points = model.atom_count + model.node_count
    output = with_defaults(model.case.output, model.case.run.step_count(), model.stride, points)
    if case.run.kind == "quasi-static":  # each step is long, and the next may fail
        output = output.filled(checkpoint_every=1)
    model.case = model.case.filled(output=output)
    return model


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


def _kind_of_model(case: Case) -> Callable[[Case], Model]:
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
        from bridging.lammps.engine import LammpsModel

        return LammpsModel
    from bridging.molecular.model import MolecularModel

    return MolecularModel


def _reporter(
    progress: Callable[[str], Reporter] | bool | None, label: str
) -> contextlib.AbstractContextManager[Reporter]:
    if callable(progress):
        return contextlib.nullcontext(progress(label))
    return progress_bar(label) if progress else contextlib.nullcontext(lambda _step, _steps: None)


def _open(model: Model, folder: Folder, saved: Checkpoint | None) -> Stepper:
    """Start the model or restore it. The folder changes only once nothing more can be refused."""
    case, output = model.case, model.case.output
    steps = case.run.step_count()
    schedule = Schedule(steps, model.stride, output.every or 1, output.frames or 0, output.checkpoint_every)
    table = case.as_table(digests=True)
    if saved:
        saved.require_same(table, case.as_table(digests=True, defaults=False))
        if steps < saved.progress.step:
            raise InputError(
                f"run.time, run.steps: the run is at step {saved.progress.step}, past the {steps} asked for. "
                "--resume can only lengthen a run."
            )
        try:
            model.restore(saved.state)
        except (KeyError, ValueError):
            raise damaged(folder) from None
        folder.rewind(saved.progress.streams)
        (folder.root / SUMMARY).unlink(missing_ok=True)  # it marks a finished run
    else:
        model.start()
        clear_results(folder)
    folder.write("case.toml", tomli_w.dumps(case.as_table()))
    stepper = Stepper(model, folder, schedule, saved.progress if saved else Progress(table))
    if not saved:
        stepper.record()
    return stepper


def _has_stepped(folder: Folder) -> bool:
    history = folder.root / "energy.csv"
    return (folder.root / SUMMARY).exists() or (history.exists() and history.read_bytes().count(b"\n") > 2)


def _twin_of(model: Model, free: float | None) -> Model:
    """Both models are held at once. `free` is the memory that there was before either."""
    from bridging.coupled.reference import ReferenceModel

    twin = ReferenceModel(model)
    cure = "Make the body smaller, or run without --reference."
    require_memory(model.memory() + twin.memory(), "The model and its fully atomistic twin", cure, free)
    return twin


def _run_reference(twin: Model, parent: Folder, report: Reporter) -> dict[str, Any]:
    with contextlib.closing(Folder(parent.root / REFERENCE)) as folder:
        stepper = _open(twin, folder, Checkpoint.load(folder))
        stepper.finish(report)
    return {"reference_loop_seconds": stepper.progress.loop_seconds, **twin.results()}


def _summarise(stepper: Stepper) -> dict[str, Any]:
    model = stepper.model
    libraries = {
        name: sys.modules[name].__version__ for name in ("numpy", "scipy", "numba") if name in sys.modules
    }
    return {
        "format": FORMAT,
        "title": model.case.title,
        "kind": model.case.kind,
        "atoms": model.atom_count,
        "nodes": model.node_count,
        "steps": stepper.schedule.steps,
        "loop_seconds": stepper.progress.loop_seconds,
        "versions": {"bridging": __version__, "python": platform.python_version(), **libraries},
        **model.results(),
    }


@contextlib.contextmanager
def _disk_errors(folder: Folder) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"{folder.root}: writing failed ({error.strerror or error}). "
            "Make room or mend the fault, then go on with --resume."
        ) from error
