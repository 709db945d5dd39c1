"""Bounds on TOML text, checked before it is parsed: the parser's memory grows as a key's depth squared."""

import re
from typing import NamedTuple

MOST_BYTES = 16_000_000
MOST_DEPTH = 16
_MOST_KEYS = 50_000
_MOST_DIGITS = 300

TOO_DEEP = f"a key is more than {MOST_DEPTH} names deep. Write one such as run.dt."
TOO_LARGE = f"is larger than a case may be, {MOST_BYTES // 10**6} MB. Put atoms and meshes in files."

# One that is never closed runs to the end, so that no text is scanned twice.
_TEXT_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?'''
    r"""|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MOST_DEPTH}}}")
_LONG_NUMBER = re.compile(rf"(?<![\w.])\d[\w.]{{{_MOST_DIGITS}}}")
_KEY = re.compile(r"=|^[ \t]*+\[\[?[^\[\],\n]++\]", re.MULTILINE)


class Excess(NamedTuple):
    line: int
    message: str


def excess_in(text: str) -> Excess | None:
    """Return the first bound that this text passes."""
    bare = _TEXT_OR_COMMENT.sub(lambda found: "s" * (found[0][0] != "#") + "\n" * found[0].count("\n"), text)

    def at(found: re.Match[str], message: str) -> Excess:
        return Excess(bare.count("\n", 0, found.start()) + 1, message)

    if found := _DEEP_KEY.search(bare):
        return at(found, TOO_DEEP)
    if found := _LONG_NUMBER.search(bare):
        return at(found, f"a number has more than {_MOST_DIGITS} digits. Round it: 17 are all that count.")
    for count, found in enumerate(_KEY.finditer(bare), start=1):
        if count > _MOST_KEYS:
            return at(found, f"there are more than {_MOST_KEYS} keys. Put atoms and meshes in files.")
    depth = 0
    for found in re.finditer(r"[\[\]{}]", bare):
        depth += 1 if found[0] in "[{" else -1
        if depth > MOST_DEPTH:
            return at(found, f"the brackets nest too deeply: the limit is {MOST_DEPTH}. Close those above.")
    return None
