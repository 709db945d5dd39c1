"""The command line. It uses argparse and imports each command's work late, so that it starts at once."""

import argparse
import gc
import importlib
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from _groundwork.errors import InputError, RunError
from bridging import __version__
from bridging.commands import positive_count, use_threads
from bridging.terminal import complain, show_warning

COMMANDS = ("run", "cases", "new", "check", "plot", "reflection", "sweep", "converge", "potential", "export")
"""Each is a module of `bridging.commands` with `add_arguments(parser)` and `main(arguments)`."""


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bridging",
        description="A meshless continuum joined to molecular dynamics. Start with: bridging run wave-1d",
    )
    parser.add_argument("--version", action="version", version=f"bridging {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = importlib.import_module(f"bridging.commands.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.add_argument(
            "--threads", type=positive_count, metavar="N", help="threads to use (default: all cores)"
        )
        command.add_argument("--traceback", action="store_true", help="show where in the code an error arose")
        command.set_defaults(main=module.main)
    return parser


def program() -> NoReturn:
    """Run as a process of its own."""
    # Imports make a million objects that live to the end. Searching them for garbage, again and again and
    # once more at exit, would take a fifth of a short run's time.
    gc.set_threshold(1_000_000)
    status = main()
    gc.freeze()
    sys.exit(status)


def main(argv: Sequence[str] | None = None) -> int:
    """Return the exit status: 0 done, 2 bad input, 1 the run failed."""
    parser = build_parser()
    words = sys.argv[1:] if argv is None else argv
    arguments = parser.parse_args(words or ["--help"])
    use_threads(arguments.threads)
    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        try:
            arguments.main(arguments)
        except (Exception, KeyboardInterrupt) as error:
            if arguments.traceback:
                raise
            complain("error", _explain(error))
            return 2 if isinstance(error, InputError) else 1
    return 0


def _explain(error: BaseException) -> str:
    match error:
        case InputError() | RunError() | OSError():
            return str(error)
        case KeyboardInterrupt():
            return "Interrupted. A run goes on from its last checkpoint with --resume."
        case MemoryError():
            return "The memory ran out. Make the model smaller; `bridging check` estimates what it needs."
    return (
        f"{type(error).__name__}: {error}\nThis is a fault in bridging. Please report it, with --traceback."
    )
