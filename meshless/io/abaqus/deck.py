"""A deck as a list of keywords, each with its options and its lines of data."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from _groundwork.errors import InputError, prefixed
from _groundwork.text import decode, read_text

_FIELD = re.compile(r'(?:"[^"]*"|[^,])*')
_MOST_FILES = 1000
_DEEPEST = 20  # Abaqus itself allows five
_INPUTS = ("node", "element", "nset", "elset")  # their data may stand in a file of its own


class Line(NamedTuple):
    path: Path
    number: int
    text: str

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.number}"

    def fault(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def fields(self) -> list[str]:
        """Return what stands between the commas, less any empty fields at the end."""
        text = self.text.rstrip(", \t")
        if '"' not in text:
            return [word.strip() for word in text.split(",")]
        return [word.strip() for word in _FIELD.findall(text) if word]

    def label(self, word: str) -> int:
        if not is_label(word):
            raise self.fault(f"'{word[:40]}' stands where a node's or an element's number should. Mend it.")
        return int(word)

    def reals(self, words: list[str], count: int) -> list[float]:
        """Return `count` numbers. Those that are left out are zero."""
        values = []
        for word in words[:count]:
            try:
                values.append(float(word.lower().replace("d", "e") or 0))  # Fortran's 1.5D0
            except ValueError:
                values.append(math.nan)
            if not abs(values[-1]) < 1e100:
                raise self.fault(
                    f"'{word[:40]}' is no number. Write plain numbers, with commas between them."
                )
        return values + [0.0] * (count - len(values))


@dataclass
class Keyword:
    """`name` and the keys of `options` are in lower case with no spaces, since Abaqus heeds neither."""

    line: Line
    name: str
    options: dict[str, str]
    data: list[Line] = field(default_factory=list)

    @property
    def title(self) -> str:
        """The keyword as the deck spells it."""
        return self.line.fields()[0]

    def require(self, option: str) -> str:
        if not self.options.get(option):
            raise self.line.fault(f"{self.title} lacks `{option}=`. Add it.")
        return self.options[option]


def is_label(word: str) -> bool:
    return word.isascii() and word.isdigit() and len(word) < 16


def keywords(content: bytes, path: Path) -> list[Keyword]:
    """Return the deck's keywords, with each included file in its place."""
    found: list[Keyword] = []
    for entry in _entries(decode(content, str(path)), [path], itertools.count(1)):
        if isinstance(entry, Keyword):
            found.append(entry)
        elif found:
            found[-1].data.append(entry)
    return found


def _entries(text: str, chain: list[Path], inclusions: Iterator[int]) -> Iterator[Keyword | Line]:
    """`chain` leads from the deck to this file, through those that include it."""
    lines = [Line(chain[-1], number, row.strip()) for number, row in enumerate(text.split("\n"), start=1)]
    # Abaqus knows only ** for a comment; the other marks can mean nothing else.
    rest = [line for line in reversed(lines) if line.text and not line.text.startswith(("**", "#", "//"))]
    while rest:
        line = rest.pop()
        if not line.text.startswith("*"):
            yield line
            continue
        while line.text.endswith(",") and rest and _continues(rest[-1].text):
            line = line._replace(text=line.text + rest.pop().text)
        keyword = _keyword(line)
        if keyword.name != "include":
            yield keyword
        if keyword.name == "include" or (keyword.name in _INPUTS and "input" in keyword.options):
            source = _included(keyword, chain)
            if next(inclusions) > _MOST_FILES:
                raise line.fault(f"the deck includes more than {_MOST_FILES} files. Join some of them.")
            with prefixed(line.place):
                inner = read_text(source)
            yield from _entries(inner, [*chain, source], inclusions)


def _continues(text: str) -> bool:
    """Tell more options from the data after a stray comma."""
    first = text.partition(",")[0].strip().lower()
    return not text.startswith("*") and ("=" in first or first in ("generate", "internal", "unsorted"))


def _keyword(line: Line) -> Keyword:
    name, *words = line.fields()
    pairs = (word.partition("=") for word in words if word)
    options = {_squeezed(key): value.strip().strip('"') for key, _, value in pairs}
    return Keyword(line, _squeezed(name[1:]), options)


def _squeezed(word: str) -> str:
    return "".join(word.lower().split())


def _included(keyword: Keyword, chain: list[Path]) -> Path:
    """Abaqus looks in the job's folder, and CAE beside the file that includes."""
    name = keyword.require("input").replace("\\", "/")
    for source in (chain[0].parent / name, chain[-1].parent / name):
        try:
            if not source.is_file():
                continue
        except OSError:  # a name that no file can have
            continue
        if len(chain) > _DEEPEST or any(source.samefile(outer) for outer in chain):
            raise keyword.line.fault(f"{name} includes itself, or lies too deep. Remove this line.")
        return source
    raise keyword.line.fault(f"there is no file {chain[0].parent / name}. Put it there, or mend the name.")
