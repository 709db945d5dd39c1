"""From a file or a built-in name to a validated case, with errors in the file's own terms."""

import os
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from _groundwork.errors import InputError, suggestion
from _groundwork.text import read_text
from bridging.builtin import builtin_cases
from bridging.schema.base import WINDOWS_PATH, BadKey, Context, comma_hint
from bridging.schema.bounds import MOST_BYTES, TOO_LARGE, excess_in
from bridging.schema.case import Case
from bridging.schema.settings import apply_setting
from bridging.schema.stages import in_stages

_MOST_FAULTS = 6  # shown at once
_WORDING = {
    "missing": "is missing. Add it",
    "finite_number": "must be a finite number",
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "string_type": "must be text in quotes",
    "list_type": "must be a list in [brackets]",
    "model_type": "must be a table of keys",
    "literal_error": "must be {expected}",
}


def find_case(source: str | os.PathLike[str]) -> tuple[Path, Path]:
    """Return the file of a path or a built-in name, and the folder that its own paths start from."""
    path = Path(source)
    if os.path.isfile(path):  # noqa: PTH113 (unlike Path.is_file, it takes any name)
        return path, path.absolute().parent
    known = builtin_cases()
    if str(source).lower() in known:
        return known[str(source).lower()], Path.cwd()
    raise InputError(f"{source}: there is no such file or built-in case. {suggestion(path.stem, known)}")


def load_case(source: str | os.PathLike[str], settings: Sequence[str] = ()) -> Case:
    """Read a TOML file or a built-in case, with `settings` such as `"run.dt=0.005"` laid over it.

    Of a case with stages, return the first, which has them all in `_stages`.
    """
    path, folder = find_case(source)
    table = read_toml(path, MOST_BYTES)
    for setting in settings:
        apply_setting(table, setting)

    def validated(table: dict[str, Any]) -> Case:
        return _validated(table, source, folder, settings)

    return in_stages(table, validated, str(source)) if table.get("stage", []) != [] else validated(table)


def _validated(table: dict[str, Any], source: object, folder: Path, settings: Sequence[str]) -> Case:
    dimension = table.get("dimension")
    if type(dimension) is not int or dimension not in (1, 2, 3):
        misspelt = [key for key in table if key not in Case.model_fields]
        hint = f" (Unknown key: '{misspelt[0]}'.)" if misspelt and dimension is None else ""
        raise InputError(
            f"{source}: dimension: must be 1, 2 or 3, unquoted, and stand before the first [table].{hint}"
        )
    try:
        return Case.model_validate(table, context=Context(dimension, folder, list(settings)))
    except ValidationError as error:
        faults = _faults(error, table)
        raise InputError("\n".join(f"{source}: {fault}" for fault in faults[:_MOST_FAULTS])) from None


def read_toml(path: Path, most_bytes: int = 10 * MOST_BYTES) -> dict[str, Any]:
    """The default limit is for a run's own copy of its case, which has a line for each number."""
    # A compressed file shows its size only once it is read.
    if path.stat().st_size > most_bytes or len(text := read_text(path)) > most_bytes:
        raise InputError(f"{path}: {TOO_LARGE}")
    if excess := excess_in(text):
        raise InputError(f"{path}, line {excess.line}: {excess.message}")
    try:
        return tomllib.loads(text)
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        number = int(found[1]) if found else text.rstrip().count("\n") + 1
        line = text.split("\n")[number - 1].strip()
        raise InputError(
            f"{path}, line {number}: {_syntax_cause(line[:1000], str(error)[:300])}\n    {line[:200]}"
        ) from None


def _syntax_cause(line: str, message: str) -> str:
    if re.search(r'"[^"]*\\', line):
        return WINDOWS_PATH
    if re.search(r"=\s*[-+]?\d+,\d", line):
        return "a number has a decimal comma. Write a point: 0.5, not 0,5."
    if re.search("[“”„‘’\u00a0−]", line):
        return "a word processor's quote, minus sign or space is not TOML. Type it again in a plain editor."
    if re.search(r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))", line):
        return "a number needs a digit on each side of its point: 0.5 and 1.0, not .5 and 1."
    return f"this is not valid TOML: {message}. Check the quotes and brackets."


def _faults(error: ValidationError, table: dict[str, Any]) -> list[str]:
    """Return one line for each faulty key."""
    found: dict[str, str] = {}
    # A union reports once for each of its members; the one whose type fitted says most.
    details = sorted(error.errors(), key=lambda detail: detail["type"].endswith(("_type", "literal_error")))
    for detail in details:
        context, given = detail.get("ctx", {}), detail["input"]
        key = _key(detail["loc"], table, detail["type"] == "missing")
        cause = context.get("error")
        if isinstance(cause, BadKey):
            key = f"{key}.{cause.key}".lstrip(".")
        if cause is not None:
            message = str(cause)
        else:
            message = (
                _WORDING[detail["type"]].format(**context) if detail["type"] in _WORDING else detail["msg"]
            )
            message += "." if isinstance(given, dict) else f", not {repr(given)[:80]}.{comma_hint(given)}"
        if not any(other == key or other.startswith((f"{key}[", f"{key}.")) for other in found):
            found[key] = message
    return [f"{key}: {message}" if key else message for key, message in found.items()]


def _key(location: Sequence[str | int], table: Any, missing: bool) -> str:
    """Follow pydantic's location through the file, leaving out the steps that only name types."""
    key = ""
    for step in location:
        if isinstance(table, list) and isinstance(step, int) and step < len(table):
            key, table = f"{key}[{step}]", table[step]
        elif isinstance(table, dict) and step in table:
            key, table = f"{key}.{step}", table[step]
    return (f"{key}.{location[-1]}" if missing else key).lstrip(".")
