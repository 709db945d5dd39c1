"""Write a molecular case as an input script and a data file for LAMMPS."""

import argparse

from bridging.commands import add_case, add_out, out_folder
from bridging.terminal import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    add_out(parser, suffix="-lammps")


def main(arguments: argparse.Namespace) -> None:
    from bridging.export import SCRIPT, export

    out = out_folder(arguments)
    export(arguments.case, out, arguments.settings, arguments.force)
    if not arguments.quiet:
        say(f"Wrote {out / SCRIPT} and its files. In that folder, run: lmp -in {SCRIPT}")
