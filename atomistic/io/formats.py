"""Reading and writing by path. The content tells the format of a file read, the name of one written."""

import io
import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from _groundwork.checks import instance
from _groundwork.errors import InputError, warn
from _groundwork.packed import is_named_packed, open_packing, plain_suffix
from _groundwork.source import FilePath, Source, is_filled, lines_of, uncommented
from atomistic.io.doubts import clash_across_faces
from atomistic.io.frame import Frame, Wishes
from atomistic.io.gsd import write_gsd
from atomistic.io.lammps_data import parse_data
from atomistic.io.lammps_data_writer import write_data
from atomistic.io.lammps_dump import parse_dump, split_dump, write_dump
from atomistic.io.xyz import parse_xyz, split_xyz, write_xyz
from atomistic.structure.atoms import Atoms

_BY_ASE = {".cif": "cif", ".vasp": "vasp", ".poscar": "vasp", ".cfg": "cfg", ".xsf": "xsf"}
_ENDINGS = {
    ".xyz": "xyz",
    ".extxyz": "xyz",
    ".data": "data",
    ".lmp": "data",
    ".dump": "dump",
    ".lammpstrj": "dump",
    ".gsd": "gsd",
}


def read(
    path: FilePath,
    frame: int = -1,
    *,
    dimension: int | None = None,
    units: str | None = None,
    masses: ArrayLike | None = None,
    style: str | None = None,
    periodic: ArrayLike | None = None,
) -> Atoms:
    """Return the atoms of a LAMMPS data file, a LAMMPS dump or an XYZ file, in order of id.

    `frame` counts from 0, or back from the end. `dimension` and `units` default to what the file states, and
    else to 3 and "reduced". `masses`, one number or one for each type, replace the file's. `style` is a data
    file's atom style, where neither its hint nor its columns tell. `periodic`, one flag or one for each
    axis, replaces the file's boundary, which a data file does not state.
    """
    return read_frame(path, frame, Wishes(dimension, units, masses, style, periodic)).atoms


def read_frame(path: FilePath, frame: int, wishes: Wishes) -> Frame:
    """Return one frame to start from. Warn if its atoms speak against an assumed boundary."""
    parts, parse = _reader(path)
    numbered = enumerate(parts)
    chosen = list(islice(numbered, frame, frame + 1)) if frame >= 0 else deque(numbered, maxlen=-frame)
    if len(chosen) < max(-frame, 1):
        raise InputError(f"{path}: has no frame {frame}. Frames count from 0, and -1 is the last.")
    index, part = chosen[0]
    found = parse(part, wishes)
    if frame == -1 and index > 0:
        found.assumed["frame"] = f"the last of {index + 1}"
    if "boundary" in found.assumed and (clash := clash_across_faces(found.atoms)):
        warn(f"{path}: {clash}")
    return found


def read_frames(
    path: FilePath,
    every: int = 1,
    *,
    dimension: int | None = None,
    units: str | None = None,
    masses: ArrayLike | None = None,
    style: str | None = None,
    periodic: ArrayLike | None = None,
) -> Iterator[Frame]:
    """Yield one frame in `every`, with its further columns and header values. The rest is as in `read`."""
    if every < 1:
        raise InputError(f"every must be at least 1, not {every}.")
    parts, parse = _reader(path)
    wishes = Wishes(dimension, units, masses, style, periodic)
    return (parse(part, wishes) for part in islice(parts, 0, None, every))


def _reader(path: FilePath) -> tuple[Iterator[Any], Callable[[Any, Wishes], Frame]]:
    """Return the file's frames as unparsed parts, and the function that parses one."""
    if foreign := _foreign_format(path):
        if not find_spec("ase"):
            raise InputError(f"{path}: this format is read by ASE. Run: pip install ase")
        from atomistic.io.ase import parse_structure

        return iter([path]), lambda part, wishes: parse_structure(part, foreign, wishes)
    head = [uncommented(line).strip() for line in islice(filter(is_filled, lines_of(path)), 40)]
    if any(line.startswith("ITEM:") for line in head[:2]):
        format_ = "dump"
    elif any(re.search(r"\sxlo\s+xhi$|\savec$", line) for line in head):
        format_ = "data"
    elif head and head[0].isdecimal():
        format_ = "xyz"
    else:
        format_ = _ENDINGS.get(plain_suffix(path), "")
    if format_ == "data":
        return iter([Source.whole_file(path)]), parse_data
    if format_ == "dump":
        return split_dump(path), parse_dump
    if format_ == "xyz":
        return split_xyz(path), parse_xyz
    raise InputError(
        f"{path}: is not a LAMMPS data file, a LAMMPS dump or an XYZ file, nor named as a CIF, POSCAR, CFG "
        "or XSF file is. Convert it to one."
    )


def write(
    path: FilePath,
    atoms: Atoms,
    columns: Mapping[str, ArrayLike] | None = None,
    info: Mapping[str, Any] | None = None,
    *,
    append: bool = False,
) -> None:
    """Write the atoms as .xyz or .extxyz, .data or .lmp, .dump or .lammpstrj, or .gsd.

    With `append`, they become one more frame. XYZ files and dumps also hold `columns`, arrays (n,) or (n, k).
    Of `info`, XYZ holds all, a dump `step` and `time`, GSD `step`, and a data file `title`.
    A further ending .gz, .bz2 or .xz compresses a text file.
    """
    format_, info = _ENDINGS.get(plain_suffix(path)), info or {}
    if format_ is None:
        raise InputError(f"{path}: the name tells no format. End it in one of {', '.join(_ENDINGS)}.")
    if columns and format_ in ("data", "gsd"):
        raise InputError(f"{path}: this format holds no further columns. Write .extxyz or .dump.")
    if append and format_ == "data":
        raise InputError(f"{path}: a data file holds one frame. Append to .extxyz, .dump or .gsd.")
    if format_ == "gsd" and is_named_packed(path):
        raise InputError(f"{path}: a GSD file cannot be compressed. End its name in .gsd.")
    try:
        if format_ == "gsd":
            write_gsd(path, atoms, info.get("step", 0), append)
            return
        text = io.StringIO()  # so that a refusal leaves an existing file as it was
        if format_ == "data":
            write_data(text, atoms, info.get("title", ""))
        elif format_ == "xyz":
            write_xyz(text, atoms, columns, info)
        else:
            is_first = not (append and Path(path).exists() and Path(path).stat().st_size)
            write_dump(text, atoms, columns, info, first=is_first)
        with open_packing(path, append) as stream:
            stream.write(text.getvalue().encode())
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Check the path.") from None


def numbers_types(path: FilePath) -> bool:
    """Whether a file numbers its types. Otherwise they follow the order in which its elements appear."""
    head = list(islice(lines_of(path), 2))
    is_xyz = head[0].strip().isdecimal()
    return not _foreign_format(path) and (not is_xyz or "type:I" in head[-1])


def _foreign_format(path: FilePath) -> str:
    """Return ASE's name for the format, if it is one that only ASE reads."""
    is_vasp = Path(path).name.upper().startswith(("POSCAR", "CONTCAR")) and plain_suffix(path) not in _ENDINGS
    return _BY_ASE.get(plain_suffix(path), "vasp" * is_vasp)


def as_atoms(atoms: Any) -> Atoms:
    """Return our atoms as they are, and ASE's converted."""
    if any(kind.__module__ == "ase.atoms" for kind in type(atoms).__mro__):
        from atomistic.io.ase import from_ase

        return from_ase(atoms)
    instance(atoms, Atoms, "The atoms", "Atoms(positions), or a region such as Block(lo, hi)")
    return atoms
