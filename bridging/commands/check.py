"""Validate a case, and print its sizes, stable steps and memory."""

import argparse

from bridging.commands import add_case
from bridging.terminal import say, say_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)


def main(arguments: argparse.Namespace) -> None:
    from _groundwork.memory import in_bytes
    from bridging.runner import about, prepare
    from bridging.schema.load import load_case

    case = load_case(arguments.case, arguments.settings)
    with about(arguments.case):
        model = prepare(case)
        facts = model.facts()
    run = model.case.run
    sizes = {"atoms": model.atom_count, "nodes": model.node_count, "steps": run.step_count(), "dt": run.dt}
    say(f"{arguments.case}: a valid {case.kind} case")
    say_table(
        {name: size for name, size in sizes.items() if size} | facts | {"memory": in_bytes(model.memory())}
    )
