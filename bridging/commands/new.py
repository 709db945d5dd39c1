"""Copy a built-in case out, to edit."""

import argparse
from pathlib import Path

from _groundwork.errors import InputError, suggestion
from bridging.builtin import builtin_cases
from bridging.terminal import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="a built-in case")
    parser.add_argument("file", nargs="?", type=Path, metavar="FILE", help="the copy (default: NAME.toml)")


def main(arguments: argparse.Namespace) -> None:
    known = builtin_cases()
    name = arguments.name.lower().removesuffix(".toml")
    if name not in known:
        raise InputError(f"There is no built-in case '{arguments.name}'. {suggestion(name, known)}")
    copy = arguments.file or Path(f"{name}.toml")
    try:
        with copy.open("xb") as file:
            file.write(known[name].read_bytes())
    except OSError as error:
        raise InputError(f"{copy}: {error.strerror}. Name another file: bridging new {name} FILE") from None
    say(f"Wrote {copy}. Edit it, then: bridging run {copy}")
