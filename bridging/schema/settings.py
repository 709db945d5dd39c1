"""Settings from the command line, such as `run.dt=0.005`, laid over a case."""

import json
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

from _groundwork.errors import InputError, prefixed
from bridging.schema.bounds import MOST_BYTES, MOST_DEPTH, TOO_DEEP, TOO_LARGE, excess_in

_EITHER_OR = {("run", "time"): "steps", ("run", "steps"): "time"}
_OPTIONAL_TABLES = (
    *("thermostat", "barostat", "deform", "minimise", "analysis", "initial", "report"),
    *("boundary", "indenter", "variant", "stage", "barrier", "binding", "plane"),
)


Settings = Sequence[str] | Mapping[str, Any]


def as_settings(settings: Settings) -> list[str]:
    """Return `KEY=VALUE` for each item. `{"run": {"dt": 0.1}}` changes that key of the table alone."""
    if not isinstance(settings, Mapping):
        return [settings] if isinstance(settings, str) else list(settings)
    items: dict[str, Any] = {}
    for key, value in settings.items():
        is_table = isinstance(value, Mapping) and value and "." not in key
        items |= {f"{key}.{name}": inner for name, inner in value.items()} if is_table else {key: value}
    return [f"{key}={_as_toml(value, key)}" for key, value in items.items()]


def _as_toml(value: Any, key: str) -> str:
    match value.tolist() if hasattr(value, "tolist") else value:
        case float(number):
            return repr(number)
        case bool() | int() | str() as plain:
            return json.dumps(plain, ensure_ascii=False)
        case os.PathLike() as path:
            return _as_toml(os.fspath(path), key)
        case list() | tuple() as items:
            return "[" + ", ".join(_as_toml(item, key) for item in items) + "]"
        case Mapping() as table:
            return "{" + ", ".join(f"{_as_toml(k, key)} = {_as_toml(v, key)}" for k, v in table.items()) + "}"
    raise InputError(
        f"settings: {key}: a case cannot hold {value!r}. Give a number, text, a list or a dictionary; "
        "write a field as an expression in quotes."
    )


def parse_value(text: str) -> Any:
    """Read a TOML value; anything else is text, so that names need no quotes."""
    if len(text) > MOST_BYTES:
        raise InputError(f"the value {TOO_LARGE}")
    if excess := excess_in(text):
        if re.match(r"\s*(?:[\[{]|[-+]?\d[\w.+-]*\s*$)", text):
            raise InputError(excess.message)
        return text.strip()  # such as a file's name with many dots
    try:
        table = tomllib.loads(f"value = {text}")
    except ValueError:
        return text.strip()
    return table["value"] if len(table) == 1 else text


def key_of(setting: str) -> tuple[str, ...]:
    """Return the names and list indices that make up a setting's key."""
    return tuple(re.findall(r"[^.\[\]\s]+", setting.partition("=")[0]))


def apply_setting(case: dict[str, Any], setting: str) -> None:
    """Set `KEY=VALUE`. A list's items count from 0: `potential.0.cutoff` or `potential[0].cutoff`.

    `barostat=false` removes that table.
    """
    key, equals, value = setting.partition("=")
    names = key_of(setting)
    if not equals or not names:
        raise InputError(f"--set {setting}: write KEY=VALUE, as in --set run.dt=0.005.")
    if len(names) > MOST_DEPTH:
        raise InputError(f"--set {key[:60]}...: {TOO_DEEP}")
    table: Any = case
    for name in names[:-1]:
        table, slot = _slot(table, name, key)
        table = table[slot] if isinstance(table, list) else table.setdefault(slot, {})
    table, slot = _slot(table, names[-1], key)
    with prefixed(f"--set {key[:60]}"):
        table[slot] = parse_value(value)
    if len(names) == 1 and (table[slot] is False or table[slot] == "none") and slot in _OPTIONAL_TABLES:
        del table[slot]
    if (other := _EITHER_OR.get((names[0], names[-1]))) and isinstance(table, dict):
        table.pop(other, None)


def _slot(container: Any, name: str, key: str) -> tuple[Any, Any]:
    """Return the table or list that `name` indexes, and the index."""
    if isinstance(container, list):
        if name.isdecimal() and len(name) < 9 and int(name) < len(container):
            return container, int(name)
        if len(container) != 1 or name.isdecimal():
            raise InputError(
                f"--set {key}: before '{name}' stands a list of {len(container)}. Number its item, from 0."
            )
        container = container[0]
    if not isinstance(container, dict):
        raise InputError(f"--set {key}: what stands before '{name}' is a value, not a table.")
    return container, name
