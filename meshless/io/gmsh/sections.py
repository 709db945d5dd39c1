"""The sections of an MSH file, and the numbers in them.

A layout spells a row of numbers: `i` is an int, `s` a count or label of the file's own size, `d` a double.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError
from _groundwork.text import decode

_START = re.compile(rb"^[ \t]*\$(\w+)[^\n]*\n?", re.MULTILINE)
_BINARY = re.compile(rb"\$MeshFormat\s+[\d.]+[ \t]+1[ \t]+\d+\r?\n(?:\x01\0\0\0|\0\0\0\x01)")
_COMMENT = re.compile(rb"(?:#|//)[^\n]*")
_RUN = 2048  # rows that are compared at once


class Section(NamedTuple):
    """What stands between `$name` and its end. `place` names the file, and in text the line."""

    name: str
    body: bytes
    path: Path
    line: int | None

    def place(self, offset: int | None = None) -> str:
        if self.line is None:
            return str(self.path)
        below = 0 if offset is None else 1 + self.body.count(b"\n", 0, offset)
        return f"{self.path}, line {self.line + below}"

    def damaged(self, cause: str) -> InputError:
        return InputError(f"{self.place()}: ${self.name} {cause}. Save the mesh again.")


def is_gmsh(content: bytes) -> bool:
    # Without its zeros, UTF-16 reads as ASCII.
    return re.search(rb"\$(MeshFormat|NOD|Comments)", content[:100_000].replace(b"\0", b"")) is not None


def sections(content: bytes, path: Path) -> Iterator[Section]:
    binary = _BINARY.search(content[:100_000]) is not None
    if not binary:
        content = decode(content, str(path)).encode()
    position = 0
    line = 1
    while start := _START.search(content, position):
        name = start[1].decode()
        line += content.count(b"\n", position, start.start())
        end = re.compile(rb"\$(?i:End" + start[1] + rb")\b").search(content, start.end())
        if end is None:
            last = content.rstrip().count(b"\n") + 1
            place, opened = ("", "") if binary else (f", line {last}", f", which starts on line {line}")
            raise InputError(
                f"{path}{place}: the file ends inside ${name}{opened}. It is truncated: save it again."
            )
        yield Section(name, content[start.end() : end.start()], path, None if binary else line)
        position = end.end()
        line += content.count(b"\n", start.start(), position)


class Numbers(ABC):
    """A section's numbers, taken in turn. All come as doubles, which hold any label exactly."""

    def __init__(self, section: Section) -> None:
        self.section = section
        self._at = 0

    def table(self, layout: str, count: int) -> Floats:
        """Take `count` rows."""
        if not 0 <= count <= self._room(layout):
            raise self.section.damaged("holds fewer numbers than it announces")
        rows = self._view(layout, count)
        whole = rows[:, [letter != "d" for letter in layout]]
        if not ((np.abs(whole) < 2**53) & (whole == np.rint(whole))).all():
            raise self.section.damaged("has a count or a label that is no whole number")
        self._at += count * self._width(layout)
        return rows

    def row(self, layout: str) -> list[int]:
        """Take one row, and return its whole numbers."""
        values = self.table(layout, 1)[0].tolist()
        return [int(value) for value, letter in zip(values, layout, strict=True) if letter != "d"]

    def peek(self, layout: str) -> list[int]:
        values = self.row(layout)
        self._at -= self._width(layout)
        return values

    def counted(self, letter: str) -> list[int]:
        """Take a count, and so many ints."""
        return self.table("i", *self.row(letter))[:, 0].astype(int).tolist()

    def alike(self, layout: str, columns: list[int], most: int) -> Floats:
        """Take 1 to `most` rows: those that agree with the first in the `columns` that set its length."""
        keys = self._view(layout, min(most, _RUN, self._room(layout)))[:, columns]
        differs = np.append((keys != keys[:1]).any(axis=1), True)
        return self.table(layout, max(int(np.argmax(differs)), 1))

    def holds(self, layout: str, count: int) -> bool:
        """Return whether no more than `count` such rows are left."""
        return self._room(layout) <= count

    def headcount(self) -> int:
        """Take the count that opens a section before version 4."""
        return self.row("s")[0]

    @abstractmethod
    def require_end(self) -> None: ...

    @abstractmethod
    def _width(self, layout: str) -> int: ...

    @abstractmethod
    def _room(self, layout: str) -> int:
        """Return how many such rows are left."""

    @abstractmethod
    def _view(self, layout: str, count: int) -> Floats: ...


class TextNumbers(Numbers):
    def __init__(self, section: Section) -> None:
        section = section._replace(body=_COMMENT.sub(b"", section.body))
        super().__init__(section)
        try:
            self._values = np.array(section.body.split(), dtype=float)
        except ValueError:
            raise _bad_word(section) from None

    def require_end(self) -> None:
        if self._at < len(self._values):
            raise self.section.damaged("holds more numbers than it announces")

    def _width(self, layout: str) -> int:
        return len(layout)

    def _room(self, layout: str) -> int:
        return (len(self._values) - self._at) // len(layout)

    def _view(self, layout: str, count: int) -> Floats:
        return self._values[self._at : self._at + count * len(layout)].reshape(count, len(layout))


class BinaryNumbers(Numbers):
    def __init__(self, section: Section, byte_order: str, size: int) -> None:
        super().__init__(section)
        codes = {"i": "i4", "s": f"u{size}", "d": "f8"}
        self._types = {letter: np.dtype(byte_order + code) for letter, code in codes.items()}

    def headcount(self) -> int:
        """It is text, even here."""
        line = re.match(rb"\s*(\d{1,15})[ \r]*\n", self.section.body)
        if line is None:
            raise self.section.damaged("does not start with a count")
        self._at = line.end()
        return int(line[1])

    def require_end(self) -> None:
        if self.section.body[self._at :].strip():
            raise self.section.damaged("holds more numbers than it announces")

    def _width(self, layout: str) -> int:
        return sum(layout.count(letter) * kind.itemsize for letter, kind in self._types.items())

    def _room(self, layout: str) -> int:
        return (len(self.section.body) - self._at) // self._width(layout)

    def _view(self, layout: str, count: int) -> Floats:
        runs = [run[0] for run in re.finditer("i+|s+|d+", layout)]
        record = np.dtype([(f"run{k}", self._types[run[0]], (len(run),)) for k, run in enumerate(runs)])
        rows = np.frombuffer(self.section.body, record, count, self._at)
        return np.concatenate([rows[name] for name in record.names or ()], axis=1, dtype=float)


def _bad_word(section: Section) -> InputError:
    for word in re.finditer(rb"\S+", section.body):
        try:
            float(word[0])
        except ValueError:
            place = section.place(word.start())
            if re.search(rb"\d,\d", word[0]):
                return InputError(f"{place}: has a decimal comma. Write numbers with a point.")
            shown = word[0][:40].decode(errors="replace")
            return InputError(f"{place}: '{shown}' is no number. Mend it, or save the mesh again.")
    return section.damaged("holds more than numbers")
