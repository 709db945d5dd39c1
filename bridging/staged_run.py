"""A case's stages, run one after the other into subfolders, and joined in the folder itself."""

import contextlib
import os
import shutil
import warnings
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from _groundwork.errors import InputError, InputWarning, RunError, recorded_warnings
from _groundwork.progress import Reporter
from bridging.handover import warn_of_jumps
from bridging.one_run import SUMMARY, Display, OneRun, conclude, reporter
from bridging.output.checkpoint import NAME as CHECKPOINT
from bridging.output.checkpoint import Checkpoint
from bridging.output.claim import STAGES, check_overwrite, clear_results, stages_in
from bridging.output.folder import Folder
from bridging.preparing import about, trials
from bridging.results import Results, read_table
from bridging.schema.case import Case
from bridging.schema.stages import naming_stage

_SUMMED = ("steps", "loop_seconds")
_SHARED = ("format", "title", "kind", "versions")


class StagedRun:
    """Only the stage before is kept in memory. A resumed run finds it again from the checkpoints."""

    def __init__(self, source: str | os.PathLike[str], case: Case, folder: Folder, reference: bool) -> None:
        self._source, self._case, self._folder, self._reference = source, case, folder, reference
        self._stages = case._stages
        self._steps: dict[str, int] = {}
        self._begun: list[str] = []

    def run(
        self, inputs: list[Path], resume: bool, force: bool, progress: Display, warned: list[str]
    ) -> dict[str, Any]:
        """Return the last stage's summary, with the steps of all, and each one's own under `stages`."""
        self._claim(inputs, resume, force)
        self._try_all()
        summaries: dict[str, dict[str, Any]] = {}
        last = None
        try:
            with reporter(progress, "running") as report:
                for name in self._stages:
                    with contextlib.closing(Folder(self._folder.root / name)) as folder:
                        last, summaries[name] = self._run_stage(name, folder, last, report, progress)
                    warned[:] = dict.fromkeys([*warned, *summaries[name]["warnings"]])
        except RunError as error:
            raise RunError(f"In the stage '{name}': {error}") from error
        finally:
            if self._begun:
                self._join_tables()
        self._copy_final_state(self._folder.root / name)
        sums = {key: sum(each[key] for each in summaries.values()) for key in _SUMMED}
        own = {name: {k: v for k, v in each.items() if k not in _SHARED} for name, each in summaries.items()}
        return summaries[name] | sums | _worst_estimate(summaries) | {"stages": own}

    def _claim(self, inputs: list[Path], resume: bool, force: bool) -> None:
        """Note the stages to go on from, and refuse a folder that holds other results."""
        root, names = self._folder.root, list(self._stages)
        earlier = stages_in(self._folder)
        self._begun = [name for name in earlier if resume and (root / name / CHECKPOINT).exists()]
        if resume and (root / CHECKPOINT).exists():
            raise InputError(f"{root}: holds a run with no stages. Start again with --force.")
        if self._begun != names[: len(self._begun)]:
            raise InputError(
                f"stage: the run began with {', '.join(self._begun)}, and --resume can only add stages after "
                "those. Undo the change, or start again with --force."
            )
        is_stillborn = resume and bool(earlier) and not (root / SUMMARY).exists()
        if not self._begun:
            check_overwrite(self._folder, inputs, force or is_stillborn)
        for name in names[len(self._begun) :]:
            check_overwrite(Folder(root / name), inputs, force or (resume and name in earlier))

    def _try_all(self) -> None:
        """Refuse a fault in any stage before the first takes a step. Each gives its warnings in its turn."""
        cases = []
        with about(self._source), warnings.catch_warnings(action="ignore", category=InputWarning):
            for name, model in trials(self._stages):
                self._steps[name] = model.case.run.step_count()
                cases.append((model.case, model.points))
        for (before, _), (case, points) in pairwise(cases):
            warn_of_jumps(before, case, points)

    def _run_stage(
        self, name: str, folder: Folder, before: OneRun | None, report: Reporter, progress: Display
    ) -> tuple[OneRun, dict[str, Any]]:
        saved = Checkpoint.load(folder) if name in self._begun else None
        summary = Results(folder.root).summary if saved else {}
        with recorded_warnings() as warned:
            with about(self._source), naming_stage(name):
                stage = OneRun(self._stages[name], saved, self._reference, before)
                steps = self._steps[name] = stage.model.case.run.step_count()
                is_finished = summary.get("steps") == steps
                if is_finished:
                    stage.recall(folder)
                elif name in self._begun[:-1]:
                    raise InputError(
                        "run.time, run.steps: the next stage has begun from this one's end, so its length "
                        "cannot change. Undo the change, or start again with --force."
                    )
                else:
                    self._begin(name)
                    stage.open(folder, warned)
            if not is_finished:
                done = sum(list(self._steps.values())[: list(self._steps).index(name)])
                summary = stage.finish(lambda step, _: report(done + step, sum(self._steps.values())))
            summary |= stage.compare(folder, progress)
            summary["warnings"] = list(dict.fromkeys([*summary.get("warnings", []), *warned]))
        if not is_finished or stage.twin:
            conclude(folder, summary, stage.model.case.output.plots)
        return stage, summary

    def _begin(self, name: str) -> None:
        folder = self._folder
        if not self._begun:
            clear_results(folder)
        self._begun += [name] * (name not in self._begun)
        (folder.root / SUMMARY).unlink(missing_ok=True)  # it marks a finished run
        folder.write(STAGES, "\n".join(self._begun) + "\n")
        folder.write("case.toml", tomli_w.dumps(self._case._written))
        self._join_tables()

    def _join_tables(self) -> None:
        """Write all stages' rows, with the step and the time counted on, and NaN where one lacks a column."""
        tables, step, time = [], 0.0, 0.0
        for number, name in enumerate(self._begun, 1):
            with contextlib.suppress(InputError):  # it has no row yet
                table = read_table(self._folder.root / name / "energy.csv")
                table |= {"step": table["step"] + step, "time": table["time"] + time}
                tables.append({"stage": np.full(len(table["step"]), number)} | table)
                step, time = table["step"][-1], table["time"][-1]
        names = list(dict.fromkeys(["step", "time", *(name for table in tables for name in table)]))
        names.sort(key=lambda name: name == "stage")
        lines = [",".join(names)]
        for table in tables:
            columns = [table.get(name, np.nan * table["step"]).tolist() for name in names]
            lines += [
                ",".join(repr(cell).removesuffix(".0") for cell in row) for row in zip(*columns, strict=True)
            ]
        self._folder.write("energy.csv", "\n".join(lines) + "\n")

    def _copy_final_state(self, last: Path) -> None:
        for path in Folder(last).own_files():
            if path.stem == "final" and path.parent == last:
                with self._folder.whole(path.name) as copy:
                    shutil.copyfile(path, copy)


def _worst_estimate(summaries: dict[str, dict[str, Any]]) -> dict[str, float]:
    """An error of an early stage stays in the state that it hands on."""
    estimates = [each["error_estimate"] for each in summaries.values() if "error_estimate" in each]
    return {"error_estimate": max(estimates)} if estimates else {}
