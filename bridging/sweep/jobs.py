"""The runs of a sweep: which there are, which are finished, and doing one."""

import hashlib
import itertools
import json
import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from _groundwork.errors import InputError, InputWarning, RunError
from bridging.output.folder import Folder
from bridging.schema.load import load_case

MAX_RUNS = 10_000
_RECEIPT = ".bridging-finished"  # holds the checksum of what was asked for


@dataclass(frozen=True)
class Job:
    case: str
    settings: tuple[str, ...]
    values: dict[str, str]
    """The varied keys, with this run's values. A run that has a name instead has it under no key."""
    folder: Path
    reference: bool
    force: bool

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={value}" if key else value for key, value in self.values.items())

    def checksum(self) -> str:
        case = load_case(self.case, self.settings)
        table = {name: stage.as_table(digests=True) for name, stage in case._stages.items()}
        table = table or case.as_table(digests=True)
        return hashlib.sha256(json.dumps([table, self.reference]).encode()).hexdigest()


@dataclass(frozen=True)
class Outcome:
    job: Job
    status: Literal["done", "skipped", "failed"]
    summary: dict[str, Any] = field(default_factory=dict)
    error: str = ""
    warnings: tuple[str, ...] = ()


def plan(
    case: str, varied: Sequence[str], out: Path, settings: Sequence[str], reference: bool, force: bool
) -> list[Job]:
    """Return a job for each point of the grid. If none is a valid case, the sweep itself is at fault."""
    axes = dict(map(_axis, varied))
    if len(axes) < len(varied):
        raise InputError("--vary: a key is given twice. List all its values in one --vary.")
    if (count := math.prod(map(len, axes.values()))) > MAX_RUNS:
        raise InputError(
            f"--vary: the grid has {count} runs, and the limit is {MAX_RUNS}. Give fewer values."
        )
    grid = []
    for point in itertools.product(*axes.values()):
        values = dict(zip(axes, point, strict=True))
        own = [f"{key}={value}" for key, value in values.items()]
        grid.append(Job(case, (*settings, *own), values, out / _folder_name(own), reference, force))
    faults = []
    for job in grid:
        try:
            load_case(case, job.settings)
        except InputError as error:
            faults.append(error)
        else:
            return grid
    raise faults[0]


def finished(job: Job) -> Outcome | None:
    """Return the outcome of a run that an earlier sweep finished with the very same case."""
    try:
        if not job.force and (job.folder / _RECEIPT).read_text() == job.checksum():
            return Outcome(job, "skipped", json.loads((job.folder / "summary.json").read_text()))
    except (OSError, ValueError):
        pass
    return None


def perform(job: Job) -> Outcome:
    """Run a job, from its checkpoint if it has one. A fault is its outcome, and stops no other job."""
    from bridging.runner import run

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        try:
            options = {"reference": job.reference, "resume": not job.force, "force": job.force}
            summary = run(job.case, job.folder, settings=job.settings, progress=None, **options)
            Folder(job.folder).write(_RECEIPT, job.checksum())
        except (InputError, RunError) as error:
            return Outcome(job, "failed", error=str(error))
        except Exception as error:
            return Outcome(job, "failed", error=f"{type(error).__name__}: {error}")
    return Outcome(job, "done", summary, warnings=tuple(dict.fromkeys(str(each.message) for each in caught)))


def _axis(text: str) -> tuple[str, list[str]]:
    """Split `KEY=A,B,C` at the commas that no bracket or quote encloses."""
    key, _, rest = text.partition("=")
    values, depth = [""], 0
    for token in re.findall(r"""\"[^"]*\"|'[^']*'|.""", rest, re.DOTALL):
        depth += (token in "([{") - (token in ")]}")
        if token == "," and depth == 0:
            values.append("")
        else:
            values[-1] += token
    values = [value.strip() for value in values]
    if not key.strip() or not all(values):
        raise InputError(f"--vary {text}: write KEY=A,B,C, as in --vary run.dt=0.01,0.005.")
    if len(set(values)) < len(values):
        raise InputError(f"--vary {text}: a value is given twice. If those are decimal commas, write points.")
    return key.strip(), values


def _folder_name(settings: list[str]) -> str:
    """The name follows from the values alone, so that a larger grid finds a smaller one's runs."""
    exact = ",".join(settings)
    safe = re.sub(r"[^A-Za-z0-9_.,=+-]+", "_", exact)[:100].strip(".")
    return (
        safe if safe == exact else f"{safe}-{hashlib.sha256(exact.encode(errors='replace')).hexdigest()[:8]}"
    )
