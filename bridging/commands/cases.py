"""List the built-in cases."""

import argparse

from _groundwork.errors import INSTALL_LAMMPS
from bridging.builtin import builtin_cases, needs_lammps, title_of
from bridging.terminal import say, say_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def main(arguments: argparse.Namespace) -> None:
    say_table({name: title_of(path) + " *" * needs_lammps(path) for name, path in builtin_cases().items()})
    say(f"* needs a potential from LAMMPS: {INSTALL_LAMMPS}")
