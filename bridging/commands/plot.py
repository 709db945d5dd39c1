"""Draw a folder's figures again, from its files alone."""

import argparse
from pathlib import Path

from bridging.terminal import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a run's output folder")
    parser.add_argument("--animate", action="store_true", help="also write animation.gif")


def main(arguments: argparse.Namespace) -> None:
    from bridging.figures import redraw

    for path in redraw(arguments.folder, arguments.animate):
        say(str(path))
