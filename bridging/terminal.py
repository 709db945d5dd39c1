"""Plain lines and progress bars."""

import contextlib
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TextIO


def printable(text: str) -> str:
    """Spell out control characters, so that text from a file cannot steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def say(text: str, stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding), file=stream)


def complain(label: str, text: str) -> None:
    say(f"{label}: {text}", sys.stderr)


def show_warning(message: Warning | str, *_place: Any, **_more: Any) -> None:
    complain("warning", str(message))


def say_table(rows: Mapping[str, Any]) -> None:
    """Print names and values in two columns."""
    width = max(map(len, rows), default=0)
    for name, value in rows.items():
        say(f"  {name.replace('_', ' '):<{width}}  {short(value)}")


def short(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(short, value)) + "]"
    if isinstance(value, dict):
        return ", ".join(f"{name} {short(item)}" for name, item in value.items())
    return str(value)


@contextlib.contextmanager
def progress_bars(quiet: bool) -> Iterator[Callable[[str], Callable[[int, int], None]] | None]:
    """Yield a maker of progress bars, or None where nobody watches."""
    if quiet or not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, refresh_per_second=4) as bars:
        setting_up = bars.add_task("setting up", total=None)

        def new_bar(label: str) -> Callable[[int, int], None]:
            bars.update(setting_up, visible=False)
            task = bars.add_task(label, total=None)
            return lambda done, total: bars.update(task, completed=done, total=total)

        yield new_bar
