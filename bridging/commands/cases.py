"""List the built-in cases."""

import argparse

from bridging.builtin import builtin_cases, title_of
from bridging.terminal import say_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def main(arguments: argparse.Namespace) -> None:
    say_table({name: title_of(path) for name, path in builtin_cases().items()})
