"""Guards against files that are cut short, on which meshio reads a part in silence, or never returns."""

import io
import re
from pathlib import Path
from typing import IO, Any

from _groundwork.errors import InputError
from _groundwork.text import read_text

_LAST_WORDS = {"nastran": "ENDDATA", "permas": "$FIN", "stl": "endsolid"}
# These readers wait at the end of a file for more. True is for one that wants text.
_ENDLESS = {"tecplot": True, "nastran": True, "off": True, "mdpa": False, "ply": False, "ansys": False}
_PATIENCE = 1000  # reads at the end
# meshio's own pattern backtracks without end on anything else.
_NUMBER = r"[+-]?+(?:\d++\.?+\d*+|\.\d++)"
_POINT = rf"\s*+{_NUMBER}(?:\s++{_NUMBER}){{2,3}}+\s*+"
_TIN = re.compile(rf"TIN\s*+\((?:\s*+\(\s*+\({_POINT}(?:,{_POINT}){{3}}\)\s*+\)\s*+,?+)*+\s*+\)")


def refuse_cut_text(text: str, form: str, path: Path) -> None:
    last = _LAST_WORDS.get(form)
    if last and not re.search(rf"^[ \t]*{re.escape(last)}", text, re.MULTILINE | re.IGNORECASE):
        raise InputError(f"{path}: has no {last}, so it is cut short. Save it again.")
    if form == "wkt" and not _TIN.match(text.strip()):
        raise InputError(f"{path}: is cut short, or is no TIN of triangles in plain decimals. Save it again.")
    if form == "tetgen":
        for each in (path.with_suffix(".node"), path.with_suffix(".ele")):
            if not re.search(r"^[ \t]*\d", read_text(each), re.MULTILINE):
                raise InputError(f"{each}: has no numbers, so it is cut short. Save it again.")


def opened(path: Path, form: str) -> IO[Any] | None:
    """Return the file as a stream that raises once it is read far past its end, if the format needs one."""
    if form not in _ENDLESS:
        return None
    stream = io.BufferedReader(_Finite(path))
    return io.TextIOWrapper(stream, encoding="utf-8") if _ENDLESS[form] else stream


class _Finite(io.FileIO):
    _idle_reads = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._idle_reads += not count
        if self._idle_reads > _PATIENCE:
            raise EOFError
        return count
