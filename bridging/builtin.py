"""The built-in cases."""

import tomllib
from pathlib import Path

_PACKAGE = Path(__file__).parent


def builtin_cases() -> dict[str, Path]:
    """Return each built-in case's file by its name."""
    # The wheel holds them inside the package, a checkout beside it.
    folder = _PACKAGE / "cases" if (_PACKAGE / "cases").is_dir() else _PACKAGE.parent / "cases"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def title_of(path: Path) -> str:
    return tomllib.loads(path.read_text(encoding="utf-8"))["title"]


def needs_lammps(path: Path) -> bool:
    """Whether a built-in case takes its potential, or that one's table, from the `lammps` package."""
    potentials = tomllib.loads(path.read_text(encoding="utf-8")).get("potential", [])
    return any(table["kind"] in ("eam", "lammps") for table in potentials)
