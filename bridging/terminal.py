"""Plain lines for the terminal."""

import re
import sys
from collections.abc import Mapping
from typing import Any, TextIO

_LISTS_OF_TABLES = ("grains", "interfaces")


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


def say_table(rows: Mapping[str, Any], indent: str = "  ") -> None:
    """Print names and values in two columns. A list of tables gets each one under its own heading."""
    width = max(map(len, rows), default=0)
    for name, value in rows.items():
        if name in _LISTS_OF_TABLES:
            for number, table in enumerate(value):
                say(f"{indent}{name.removesuffix('s')}[{number}]")
                say_table(table, indent + "  ")
            continue
        is_matrix = isinstance(value, list) and len(value) > 1 and all(isinstance(row, list) for row in value)
        for line in (
            ("  ".join(f"{short(entry):>10}" for entry in row) for row in value)
            if is_matrix
            else [short(value)]
        ):
            say(f"{indent}{name.replace('_', ' '):<{width}}  {line}")
            name = ""


def short(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(short, value)) + "]"
    if isinstance(value, dict):
        return ", ".join(f"{name} {short(item)}" for name, item in value.items()) or "none"
    return str(value)
