"""The second line of an extended XYZ frame: `key=value` pairs, spelled as ASE and OVITO read them."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from _groundwork.errors import InputError
from _groundwork.source import as_number, quoted
from atomistic.io.frame import one_line

FLAGS = {"t": True, "true": True, "f": False, "false": False}

_PAIR = re.compile(
    r"""([^\s="']+)(?:\s*=\s*("(?:[^"\\]|\\.)*"|'[^']*'|\{[^{}]*\}|\[(?:[^][]|\[[^][]*\])*\]|\S+))?"""
)
_JSON = "_JSON "  # ASE's mark for a value in JSON


def format_header(values: Mapping[str, Any]) -> str:
    for key in values:
        if not re.fullmatch(r"[A-Za-z_][\w.-]*", key):
            raise InputError(f"The header key {quoted(key)} must be made of letters, digits and underscores.")
    return " ".join(f"{key}={_spelled(value)}" for key, value in values.items())


def _spelled(value: Any) -> str:
    if isinstance(value, str):
        text = one_line(value)
        if not isinstance(_parsed(text), str) or not text.strip(" ,") or text.startswith(_JSON):
            text = _JSON + json.dumps(text)  # else a title like 1984 would come back as a number
        # OVITO searches the whole line for `Lattice=` and `Properties=`, so `=` is escaped too.
        text = text if text.isalnum() else '"' + re.sub(r'(["\\=])', r"\\\1", text) + '"'
        return text.replace("%PBC", "%\\PBC")  # which it would take for another dialect's mark
    array = np.asarray(value)
    if array.dtype.kind not in "fiub":
        raise InputError(f"A header value must be text, numbers or flags, not {quoted(repr(value))}.")
    words = np.where(array, "T", "F") if array.dtype == bool else array
    text = " ".join(map(str, words.ravel().tolist()))
    return f'"{text}"' if array.ndim else text


def parse_header(line: str) -> dict[str, Any]:
    """Return the pairs as text, numbers, flags or arrays. A key with no value is a flag that is set."""
    values: dict[str, Any] = {}
    for key, text in _PAIR.findall(line):
        if text[:1] == '"':
            text = re.sub(r"\\(.)", r"\1", text[1:-1])
        elif text[:1] in ("'", "{", "["):
            text = re.sub(r"[][{}']", " ", text).strip()
        values[key] = _parsed(text) if text else True
    return values


def states(line: str, key: str) -> bool:
    """Whether the line gives this key a value, and does not merely hold the word."""
    return any(name.lower() == key and text for name, text in _PAIR.findall(line))


def _parsed(text: str) -> Any:
    if text.startswith(_JSON):
        try:
            return json.loads(text.removeprefix(_JSON))
        except (ValueError, RecursionError):
            return text
    words = text.replace(",", " ").split()
    items: list[Any]
    if all(word.lower() in FLAGS for word in words):
        items = [FLAGS[word.lower()] for word in words]
    elif all(re.fullmatch(r"[-+]?[0-9]{1,18}", word) for word in words):
        items = [int(word) for word in words]
    else:
        items = [as_number(word) for word in words]
    if not items or None in items:
        return text
    return items[0] if len(items) == 1 else np.array(items)
