"""Where a potential's file is looked for."""

import importlib.util
import os
from collections.abc import Sequence
from pathlib import Path

from _groundwork.errors import INSTALL_LAMMPS, InputError, nearest_word


def potential_folders() -> list[Path]:
    """Return the folders of `LAMMPS_POTENTIALS`, and then that of any `lammps` package."""
    folders = [Path(name) for name in os.environ.get("LAMMPS_POTENTIALS", "").split(os.pathsep) if name]
    try:
        package = importlib.util.find_spec("lammps")
    except (ImportError, ValueError):
        package = None
    places = package.submodule_search_locations or [] if package else []
    return folders + [Path(each, "share", "lammps", "potentials") for each in places]


def look_for_potential(name: str | os.PathLike[str], folders: Sequence[Path] = (Path(),)) -> Path | None:
    """Return the file of this name in `folders`, or else in the `potential_folders`."""
    for folder in (*folders, *potential_folders()):
        try:
            if (path := folder / Path(name).expanduser()).is_file():
                return path.resolve()
        except (OSError, RuntimeError, ValueError):  # a name that no file can have
            continue
    return None


def find_potential(name: str | os.PathLike[str], folders: Sequence[Path] = (Path(),)) -> Path:
    """As `look_for_potential`, but refuse a file that is nowhere."""
    if path := look_for_potential(name, folders):
        return path
    shared = [folder for folder in potential_folders() if folder.is_dir()]
    # Those of its kind: one that is named like an EAM table is no slip for a MEAM file.
    kind = {".eam"} & set(Path(name).suffixes)
    known = [file.name for folder in shared for file in folder.iterdir() if kind <= set(file.suffixes)]
    if shared:
        nearest = nearest_word(Path(name).name, known)
        hint = f"Did you mean '{nearest}'? " * bool(nearest) + f"Look in {shared[-1]} for others."
    else:
        hint = f"Put it in one of those places. For the built-in cases' potentials, run: {INSTALL_LAMMPS}"
    raise InputError(
        f"there is no file {folders[-1] / name}, nor one of that name in LAMMPS_POTENTIALS or in the lammps "
        f"package. {hint}"
    )
