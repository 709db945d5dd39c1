"""Reflected, transmitted and absorbed energy against wavelength, for every coupling method."""

import argparse

from bridging.commands import add_case, add_out, out_folder
from bridging.terminal import say, say_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    add_out(parser, "-reflection")


def main(arguments: argparse.Namespace) -> None:
    from bridging.reflection import write_reflection

    out = out_folder(arguments)
    headlines = write_reflection(arguments.case, out, arguments.settings, arguments.force)
    if not arguments.quiet:
        say_table(headlines)
        say(f"Results: {out / 'reflection.csv'}  {out / 'reflection.png'}")
