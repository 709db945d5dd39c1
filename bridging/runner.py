"""From a case to an output folder."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from _groundwork.errors import InputError, RunError, recorded_warnings
from _groundwork.progress import Reporter
from bridging.barrier_run import BarrierRun, last_case
from bridging.one_run import SUMMARY, OneRun, conclude, reporter
from bridging.output.checkpoint import Checkpoint
from bridging.output.claim import VARIANTS, check_overwrite, locked, stages_in
from bridging.output.folder import Folder
from bridging.preparing import about
from bridging.schema.load import find_case, load_case
from bridging.schema.settings import Settings, as_settings
from bridging.staged_run import StagedRun
from bridging.variants import plan_variants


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
    last = last_case(case, description, settings) if description.barrier else None
    if reference and last:
        raise InputError(f"{case}: --reference finds no barrier. Use `bridging converge`, or atoms alone.")
    variants = plan_variants(case, description, settings)
    with locked(out) as folder, _disk_errors(folder):
        inputs = [find_case(case)[0], *description.files]
        if description._stages:
            staged = StagedRun(case, description, folder, reference)
            summary = staged.run(inputs, resume, force, progress, warned)
        else:
            saved = _claim(folder, inputs, resume, force)
            with about(case):
                whole = (
                    BarrierRun(description, last, saved) if last else OneRun(description, saved, reference)
                )
                whole.open(folder, warned)
            with reporter(progress, "running") as report:
                summary = whole.finish(report)
            summary |= whole.compare(folder, progress) if isinstance(whole, OneRun) else {}
        if variants:
            summary["variant"] = next(
                (each.name for each in description.variant if not each.set), "as written"
            )
        for name, changes in variants.items():
            inner = folder.root / VARIANTS / name
            run(case, inner, settings=changes, resume=resume, force=not resume, progress=progress)
            summary["variants"] = [*summary.get("variants", []), name]
        summary["warnings"] = list(warned)
        conclude(folder, summary, description.output.plots)
    return summary


def _claim(folder: Folder, inputs: list[Path], resume: bool, force: bool) -> Checkpoint | None:
    """Return the checkpoint to go on from. With none, refuse a folder that holds results."""
    if resume and stages_in(folder):
        raise InputError(
            f"{folder.root}: holds a run in stages, and this case has none. Start again with --force."
        )
    saved = Checkpoint.load(folder) if resume else None
    if saved is None:
        # A run that died before its first checkpoint has nothing to keep.
        stillborn = resume and bool(folder.own_files()) and not _has_stepped(folder)
        check_overwrite(folder, inputs, force or stillborn)
    return saved


def _has_stepped(folder: Folder) -> bool:
    history = folder.root / "energy.csv"
    return (folder.root / SUMMARY).exists() or (history.exists() and history.read_bytes().count(b"\n") > 2)


@contextlib.contextmanager
def _disk_errors(folder: Folder) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"{folder.root}: writing failed ({error.strerror or error}). "
            "Make room or mend the fault, then go on with --resume."
        ) from error
