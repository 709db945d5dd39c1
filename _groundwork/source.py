"""Text being parsed: its lines, their numbers, and messages that name the line."""

import io
import os
import re
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from _groundwork.errors import InputError, warn
from _groundwork.memory import require_memory
from _groundwork.packed import open_unpacked
from _groundwork.text import decode

FilePath = str | os.PathLike[str]

Column = tuple[str, type]
"""What a message calls a column, and its type: `int`, `float` or `str`."""

_DTYPES = {int: np.int64, float: np.float64, str: object}
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_FULL_NUMBER = re.compile(r"-?\d\.\d{16}e[-+]\d\d")
# A `#` within a word belongs to it, as in LAMMPS's type labels, unless the word is a number.
_COMMENT = re.compile(r"(?:^|(?<=\s))([-+.\d][-+.\deE]{0,40})?#")
_BYTES_PER_CHARACTER = 6  # the file, its text, its lines and their numbers
_STREAMED_ABOVE = 32e6  # bytes
_LARGEST = 1e100  # no quantity is larger in any units, and products of these stay finite

_BINARY = {  # by a mark among the first bytes
    b"LammpS RestartT": "a binary LAMMPS restart file. Convert it with: lmp -restart2data FILE atoms.data",
    b"DUMPATOM": "a binary LAMMPS dump. Dump it as text, or convert it with LAMMPS's binary2txt.",
    b"DUMPCUSTOM": "a binary LAMMPS dump. Dump it as text, or convert it with LAMMPS's binary2txt.",
    b"\xdfe\xdfe\xdfe\xdfe": "a GSD file, which is only written here. Save it from OVITO as LAMMPS data.",
    b"- of Ulm": "an ASE trajectory. Convert it with: ase convert FILE atoms.extxyz",
    b"\0CORD": "a DCD trajectory. Save a frame of it as LAMMPS data or XYZ.",
    b"PK\x03\x04": "a zip archive. Unpack it first.",
    b"\x28\xb5\x2f\xfd": "compressed by zstd. Unpack it first: only gzip, bzip2 and xz are read.",
}


def lines_of(path: FilePath) -> Iterator[str]:
    """Yield a file's lines with their line ends. A long trajectory is never in memory as a whole."""
    stream, size = open_unpacked(path)
    with stream:
        head = stream.read(400)
        for mark, kind in _BINARY.items():
            if mark in head[:32]:
                raise InputError(f"{path}: is {kind}")
        if size > _STREAMED_ABOVE and b"\0" not in head:  # neither UTF-16 nor binary
            stream.seek(0)
            with io.TextIOWrapper(stream, encoding="utf-8-sig", errors="replace") as lines_in:
                yield from lines_in
            return
        require_memory(_BYTES_PER_CHARACTER * size, f"Reading {path}", "Save it as UTF-8.")
        text = decode(head + stream.read(), str(path))
    *lines, last = text.rstrip().split("\n")
    if not last:
        raise InputError(f"{path}: is empty. Check that it was written in full.")
    yield from (line + "\n" for line in lines)
    yield last + "\n" * text[-1].isspace()


def uncommented(line: str) -> str:
    comment = "#" in line and _COMMENT.search(line)
    return line[: comment.end() - 1] if comment else line


def is_filled(line: str) -> bool:
    """Whether a line holds more than blanks and a comment."""
    return line.lstrip()[:1] not in "#"


class Source:
    """A file, or the part of it after its first `skipped` lines. A `row` indexes `lines`."""

    def __init__(self, name: str, lines: list[str], skipped: int = 0) -> None:
        self.name, self.lines, self.skipped = name, lines, skipped

    @classmethod
    def whole_file(cls, path: FilePath) -> "Source":
        stream, size = open_unpacked(path)
        stream.close()
        require_memory(_BYTES_PER_CHARACTER * size, f"Reading {path}", "Use a smaller system.")
        return cls(str(path), list(lines_of(path)))

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.name}, line {self.skipped + row + 1}: {message}")

    def truncated(self, missing: str) -> InputError:
        return self.error(len(self.lines) - 1, f"the file ends {missing}. Copy or write it again in full.")

    def warn(self, message: str) -> None:
        warn(f"{self.name}: {message}")

    def expect_line_end(self) -> None:
        """For what this package wrote: it ends every line, so one with no end may have lost digits."""
        before, last = ("".join(line.split()[-1:]) for line in self.lines[-2:])
        is_whole = _FULL_NUMBER.fullmatch(last) or ("." in last and last == before)
        if not self.lines[-1].endswith("\n") and not is_whole:
            self.warn(
                f"line {self.skipped + len(self.lines)} has no end. Check that the file is not cut short."
            )

    def words(self, row: int) -> list[str]:
        return uncommented(self.lines[row]).split()

    def filled_rows(self, start: int = 0) -> list[int]:
        return [row for row in range(start, len(self.lines)) if is_filled(self.lines[row])]

    def real(self, row: int, word: str, what: str) -> float:
        value = as_number(word)
        if value is None and _DECIMAL_COMMA.fullmatch(word):
            raise self.error(row, f"{what} '{word}' has a decimal comma. Write {word.replace(',', '.')}.")
        if value is None or not abs(value) < _LARGEST:
            raise self.error(row, f"{what} must be a finite number (below 1e100), not {quoted(word)}.")
        return value

    def positive(self, row: int, word: str, what: str) -> float:
        value = self.real(row, word, what)
        if value <= 0:
            raise self.error(row, f"{what} must be above zero, not {word}.")
        return value

    def whole(self, row: int, word: str, what: str, least: int | None = None) -> int:
        value = self.real(row, word, what)
        if not value.is_integer() or abs(value) >= 2**53:
            raise self.error(row, f"{what} must be a whole number of at most 15 digits, not {quoted(word)}.")
        if least is not None and value < least:
            raise self.error(row, f"{what} must be at least {least}, not {word}.")
        return int(value)

    def table(self, rows: Sequence[int], columns: Sequence[Column]) -> list[np.ndarray]:
        """Return one array (rows,) for each column. Each line must have exactly these columns."""
        layout = np.dtype([(f"f{index}", _DTYPES[kind]) for index, (_, kind) in enumerate(columns)])
        records = _quickly_parsed([uncommented(self.lines[row]) for row in rows], layout)
        if records is None:  # word by word takes 1.0D+00 and an id of 3.0, and knows the line at fault
            records = np.array([self._record(row, columns) for row in rows], layout)
        return [records[f"f{index}"] for index in range(len(columns))]

    def _record(self, row: int, columns: Sequence[Column]) -> tuple:
        words = self.words(row)
        if len(words) != len(columns):
            raise self.error(
                row,
                f"expected {len(columns)} columns ({', '.join(name for name, _ in columns)}) and found "
                f"{len(words)}. Mend the line, or write the file again if it was cut short.",
            )
        return tuple(
            word
            if kind is str
            else self.whole(row, word, name)
            if kind is int
            else self.real(row, word, name)
            for word, (name, kind) in zip(words, columns, strict=True)
        )


def _quickly_parsed(lines: list[str], layout: np.dtype) -> np.ndarray | None:
    """Return the lines' records, or None if there is anything unusual in them."""
    if not all(map(str.isascii, lines)):  # NumPy 2.4's parser of integers can crash on other characters
        return None
    try:
        with warnings.catch_warnings(action="error"):
            records = np.loadtxt(lines, layout, comments=None, ndmin=1)
    except (ValueError, Warning):
        return None
    reals = (records[name] for name in layout.names or () if layout[name].kind == "f")
    finite = all((np.abs(column) < _LARGEST).all() for column in reals)
    return records if finite and len(records) == len(lines) else None


def as_number(word: str) -> float | None:
    """Return the number that a word spells, with Fortran's exponent too, or None."""
    if "_" in word:  # Python alone would read 1_0 as 10
        return None
    try:
        return float(word.lower().replace("d", "e").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return None


def is_numeric(word: str) -> bool:
    """A decimal comma passes here, so that the message about it comes when the word is read."""
    return as_number(word.replace(",", ".")) is not None


def quoted(text: str) -> str:
    """Return a piece of a file as a message shows it: short, and with no control characters."""
    text = text.strip()
    return repr(text if len(text) <= 40 else text[:40] + "…")
