"""Validate a case, and print its sizes, stable steps and memory."""

import argparse
from typing import Any

from bridging.commands import add_case
from bridging.terminal import say, say_table

_PROGRAM = 290e6  # bytes, of Python with the libraries and the compiled loops
_ALWAYS = ("steps", "dt")  # of a stage. Its other facts are told only where they change.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)


def main(arguments: argparse.Namespace) -> None:
    from bridging.barrier_run import last_case
    from bridging.preparing import about, prepare, trials
    from bridging.schema.load import load_case

    case = load_case(arguments.case, arguments.settings)
    with about(arguments.case):
        models = trials(case._stages) if case._stages else [("", prepare(case))]
        tables = {name: _facts(model) for name, model in models}
    if case.barrier:
        last = last_case(arguments.case, case, arguments.settings)
        with about(f"{arguments.case}: barrier.set"):
            prepare(last)
    say(f"{arguments.case}: a valid {case.kind} case" + f" in {len(tables)} stages" * (len(tables) > 1))
    said: dict[str, Any] = {}
    for name, facts in tables.items():
        if name:
            say(f"Stage {name}")
        say_table({key: value for key, value in facts.items() if key in _ALWAYS or said.get(key) != value})
        said |= facts


def _facts(model: Any) -> dict[str, Any]:
    from _groundwork.memory import in_bytes
    from bridging.energetics import Energetics

    Energetics(model, is_at_rest=False)  # refuses what it cannot do
    run = model.case.run
    sizes = {"atoms": model.atom_count, "nodes": model.node_count, "steps": run.step_count(), "dt": run.dt}
    given = {name: size for name, size in sizes.items() if size}
    return given | model.facts() | {"memory": in_bytes(_PROGRAM + model.memory())}
