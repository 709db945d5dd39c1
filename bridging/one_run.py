"""One model's run into one folder: a whole case, or a stage of one."""

import contextlib
import json
import platform
import sys
from collections.abc import Callable
from typing import Any

import tomli_w

from _groundwork.errors import InputError
from _groundwork.memory import available_memory, require_memory
from _groundwork.progress import Reporter, progress_bar
from bridging import __version__
from bridging.energetics import Energetics
from bridging.model import Model
from bridging.output import FORMAT
from bridging.output.checkpoint import Checkpoint, Progress, damaged
from bridging.output.claim import REFERENCE, clear_results
from bridging.output.folder import Folder
from bridging.output.schedule import Schedule
from bridging.preparing import prepare
from bridging.schema.case import Case
from bridging.stepping import Stepper

SUMMARY = "summary.json"

Display = Callable[[str], Reporter] | bool | None


class OneRun:
    """Making one builds the `model`, and for a `reference` its fully atomistic `twin`. It writes nothing."""

    def __init__(
        self, case: Case, saved: Checkpoint | None, reference: bool, before: "OneRun | None" = None
    ) -> None:
        free = available_memory() if reference else None
        self._saved = saved
        self.model: Model = prepare(case, saved, before.model if before else None)
        self._energetics = Energetics(self.model, is_at_rest=case.run.kind == "static")
        earlier = before.twin if before else None
        self.twin: Model | None = _twin_of(self.model, earlier, free) if reference else None

    def open(self, folder: Folder, warned: list[str]) -> None:
        """Start or restore. The checkpoints hold the list `warned`, so a resumed run has its warnings."""
        self._stepper = _open(self.model, folder, self._saved)
        self._saved = None
        warned[:] = dict.fromkeys([*self._stepper.progress.warnings, *warned])
        self._stepper.progress.warnings = warned

    def finish(self, report: Reporter) -> dict[str, Any]:
        """Take the steps, and return the summary."""
        stepper = self._stepper
        stepper.finish(report)
        summary = summary_of(self.model, stepper.schedule.steps, stepper.progress.loop_seconds)
        summary |= self.model.results()
        more = self._energetics.results(stepper.folder, report)
        missing = summary.get("not_measured", {}) | more.get("not_measured", {})
        return summary | more | ({"not_measured": missing} if missing else {})

    def recall(self, folder: Folder) -> None:
        """Bring the model to the end of its finished run, and leave the folder as it is."""
        assert self._saved is not None
        _restore(self.model, folder, self._saved)
        if left := self.model.case.run.step_count() - self._saved.progress.step:
            self.model.advance(left)
        self._saved = None

    def compare(self, parent: Folder, progress: Display) -> dict[str, Any]:
        """Run the twin, if there is one, and return how far the model is from it."""
        if not self.twin:
            return {}
        folder = Folder(parent.root / REFERENCE)
        with contextlib.closing(folder), reporter(progress, "reference") as report:
            stepper = _open(self.twin, folder, Checkpoint.load(folder))
            stepper.finish(report)
        return {"reference_loop_seconds": stepper.progress.loop_seconds, **self.twin.results()}


def conclude(folder: Folder, summary: dict[str, Any], plots: bool) -> None:
    """Write the summary, which marks a finished run, and the figures."""
    folder.write(SUMMARY, json.dumps(summary, indent=2) + "\n")
    if plots:
        from bridging.figures import draw

        draw(folder)


def reporter(progress: Display, label: str) -> contextlib.AbstractContextManager[Reporter]:
    if callable(progress):
        return contextlib.nullcontext(progress(label))
    return progress_bar(label) if progress else contextlib.nullcontext(lambda _step, _steps: None)


def _open(model: Model, folder: Folder, saved: Checkpoint | None) -> Stepper:
    """Start the model or restore it. The folder changes only once nothing more can be refused."""
    case, output = model.case, model.case.output
    steps = case.run.step_count()
    schedule = Schedule(steps, model.stride, output.every or 1, output.frames or 0, output.checkpoint_every)
    if saved:
        _restore(model, folder, saved)
        folder.rewind(saved.progress.streams)
        (folder.root / SUMMARY).unlink(missing_ok=True)  # it marks a finished run
    else:
        model.start()
        clear_results(folder)
    folder.write("case.toml", tomli_w.dumps(case.as_table()))
    stepper = Stepper(
        model, folder, schedule, saved.progress if saved else Progress(case.as_table(digests=True))
    )
    if not saved:
        stepper.record()
    return stepper


def _restore(model: Model, folder: Folder, saved: Checkpoint) -> None:
    case = model.case
    saved.require_same(case.as_table(digests=True), case.as_table(digests=True, defaults=False))
    if (steps := case.run.step_count()) < saved.progress.step:
        raise InputError(
            f"run.time, run.steps: the run is at step {saved.progress.step}, past the {steps} asked for. "
            "--resume can only lengthen a run."
        )
    try:
        model.restore(saved.state)
    except (KeyError, ValueError):
        raise damaged(folder) from None


def _twin_of(model: Model, before: Model | None, free: float | None) -> Model:
    """Both models are held at once. `free` is the memory that there was before either."""
    from bridging.coupled.reference import ReferenceModel

    twin = ReferenceModel(model, before)
    cure = "Make the body smaller, or run without --reference."
    require_memory(model.memory() + twin.memory(), "The model and its fully atomistic twin", cure, free)
    return twin


def summary_of(model: Model, steps: int, seconds: float) -> dict[str, Any]:
    libraries = {
        name: sys.modules[name].__version__ for name in ("numpy", "scipy", "numba") if name in sys.modules
    }
    return {
        "format": FORMAT,
        "title": model.case.title,
        "kind": model.case.kind,
        "atoms": model.atom_count,
        "nodes": model.node_count,
        "steps": steps,
        "loop_seconds": seconds,
        "versions": {"bridging": __version__, "python": platform.python_version(), **libraries},
    }
