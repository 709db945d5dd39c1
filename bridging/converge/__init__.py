"""A coupled case run again with more atoms, a wider overlap and finer nodes, to see what its results do."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

from _groundwork.errors import InputError, InputWarning, RunError
from bridging.converge.headlines import AS_GIVEN, TABLE, Row, compared, write_table
from bridging.converge.refinements import Refinements
from bridging.coupled.model import CoupledModel
from bridging.output.claim import locked
from bridging.preparing import about, prepare
from bridging.schema.load import load_case
from bridging.schema.settings import as_settings
from bridging.sweep import Outcome, executor_of, require_room, run_all
from bridging.sweep.jobs import Job

FIGURE = "converge.png"


def converge(
    case: str,
    out: Path,
    *,
    settings: Sequence[str],
    force: bool,
    jobs: int,
    report: Callable[[Outcome], None],
) -> tuple[list[Outcome], list[Row]]:
    """Run what is not finished, and write the table and the figure. MPI's workers return nothing."""
    with executor_of(jobs) as executor:
        if executor is None:
            return [], []
        grid = _plan(case, out, [*settings, "output.plots=false", "variant=[]"], force)
        with locked(out) as folder:
            require_room(folder, (TABLE, FIGURE), force)
            outcomes = run_all(grid, executor, report)
            finished = [outcome for outcome in outcomes if outcome.status != "failed"]
            if len(finished) < 2:
                raise RunError("Fewer than two of the runs finished, so there is nothing to compare.")
            rows = compared({each.job.label: each.job.folder for each in finished})
            write_table(folder, rows)
            from bridging.converge.figure import draw_changes

            draw_changes(folder, FIGURE, finished[0].summary["title"], rows)
    return outcomes, rows


def _plan(case: str, out: Path, settings: list[str], force: bool) -> list[Job]:
    description = load_case(case, settings[:-1])
    if description.kind != "coupled":
        raise InputError(
            f"{case}: converge is for a coupled case, with both [atoms] and [continuum]. "
            "To vary any other key, use `bridging sweep`."
        )
    with about(case), warnings.catch_warnings(action="ignore", category=InputWarning):  # its run gives them
        model = prepare(description)
    assert isinstance(model, CoupledModel)
    changes = {AS_GIVEN: {}, **Refinements(description, model).all()}
    return [
        Job(case, (*settings, *as_settings(keys)), {"": name}, out / name.replace(" ", "-"), False, force)
        for name, keys in changes.items()
    ]
