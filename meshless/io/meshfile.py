"""Reading mesh files. meshio does the parsing, and is kept behind this module."""

import contextlib
import io
import os
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError
from _groundwork.text import decode, read_bytes
from meshless.geometry.unstructured import CellBlock

_TAGS = ("gmsh:physical", "medit:ref", "su2:tag", "netgen:index", "ugrid:ref", "CellEntityIds")
_FREE_FORM = (".msh", ".mesh", ".inp", ".off", ".obj")  # formats in which an empty line means nothing


def read_mesh(path: str | os.PathLike[str]) -> tuple[Floats, list[CellBlock], dict[str, list[CellBlock]]]:
    """Return a mesh file's points, its cells, and the cells of each named or numbered group."""
    path = Path(path)
    content = read_bytes(path)
    if not content.strip():
        raise InputError(f"{path}: is empty. Save the mesh again.")
    tidied = _tidied(content, path)
    if tidied == content:
        mesh = _parse(path, path)
    else:
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder) / path.name
            copy.write_bytes(tidied)
            try:
                mesh = _parse(copy, path)
            except InputError:  # it may refer to files beside it
                if path.suffix.lower() == ".msh":
                    raise
                mesh = _parse(path, path)
    return mesh.points, [(block.type, block.data) for block in mesh.cells], _groups(mesh)


def _parse(source: Path, shown: Path) -> Any:
    import meshio

    suffixes = ["".join(source.suffixes[k:]).lower() for k in range(len(source.suffixes))]
    formats = [name for suffix in suffixes for name in meshio.extension_to_filetypes.get(suffix, [])]
    if not formats:
        known = " ".join(sorted(meshio.extension_to_filetypes))
        raise InputError(f"{shown}: the name does not end as a mesh file's does. Use one of: {known}")
    causes = []
    for name in sorted(formats, key=lambda name: name != "gmsh"):
        chatter = io.StringIO()  # meshio prints its complaints, and then exits
        try:
            with (
                contextlib.redirect_stdout(chatter),
                contextlib.redirect_stderr(chatter),
                warnings.catch_warnings(),
            ):
                warnings.simplefilter("ignore")
                return meshio.read(source, file_format=name)
        except ImportError as error:
            raise InputError(f"{shown}: reading {name} files needs `pip install {error.name}`.") from None
        except (Exception, SystemExit) as error:
            said = chatter.getvalue().partition("Error:")[0] if isinstance(error, SystemExit) else str(error)
            causes.append(f"{name} ({' '.join(said.split())[:100] or 'it does not start as one'})")
    raise InputError(f"{shown}: cannot be read as a mesh of {causes[0]}. Save it again from the mesher.")


def _tidied(content: bytes, path: Path) -> bytes:
    """Return a text mesh as meshio expects it, whatever system saved it, and a binary one as it is."""
    try:
        text = decode(content, str(path))
    except InputError:
        return content
    if re.match(r"\s*\$MeshFormat\s+\S+\s+1\s", text) or re.search(
        r'^BINARY|encoding="raw"', text, re.MULTILINE
    ):
        return content
    text = re.sub(r"""^(<\?xml[^>]*?)\s+encoding=["'][^"']*["']""", r"\1", text)
    lines = [line.rstrip() for line in text.rstrip().split("\n")]
    if re.search(r"^\s*\$MeshFormat", text, re.MULTILINE):
        lines = _tidied_gmsh(lines, path)
    elif path.suffix.lower() in _FREE_FORM:
        lines = [line for line in lines if line]
    return "\n".join([*lines, ""]).encode()


def _tidied_gmsh(lines: list[str], path: Path) -> list[str]:
    kept: list[str] = []
    section, opened, version = "", 0, ""
    for number, line in enumerate(map(str.strip, lines), start=1):
        if not line or line.startswith(("#", "//")) or not (section or line.startswith("$")):
            continue
        if section in ("Nodes", "Elements", "Entities", "MeshFormat"):
            line = line.partition("#")[0].partition("//")[0].replace("\t", " ").strip()
            if "," in line:
                raise InputError(f"{path}, line {number}: has a decimal comma. Write numbers with a point.")
        if not section:
            section, opened, start = line[1:], number, len(kept)
        elif line == f"$End{section}":
            if section == "MeshFormat":
                version = "".join(kept[start + 1 :]).partition(" ")[0]
            if section == "Entities" and version == "4.1":
                kept[start + 1 :] = _all_tagged(kept[start + 1 :])
            if section.endswith("Data") or section == "Comments":  # fields on the mesh are of no use here
                section, kept = "", kept[:start]
                continue
            section = ""
        kept.append(line)
    if section:
        raise InputError(
            f"{path}, line {len(lines)}: the file ends inside ${section}, which starts on line {opened}. "
            "It is truncated: save it again."
        )
    return kept


def _all_tagged(entities: list[str]) -> list[str]:
    """Give the physical tag 0 to entities that have none: meshio fails where only some have one."""
    try:
        points = int(entities[0].split()[0])
    except (IndexError, ValueError):
        return entities
    tagged = entities[:1]
    for row, line in enumerate(entities[1:]):
        words, count = line.split(), 4 if row < points else 7
        if words[count : count + 1] == ["0"]:
            words[count] = "1 0"
        tagged.append(" ".join(words))
    return tagged


def _groups(mesh: Any) -> dict[str, list[CellBlock]]:
    groups: dict[str, list[CellBlock]] = {}
    for name, members in mesh.cell_sets.items():
        if not name.startswith("gmsh:"):
            pairs = zip(mesh.cells, members, strict=False)
            groups[name] = [
                (b.type, b.data[np.asarray(rows, dtype=int)]) for b, rows in pairs if rows is not None
            ]
    for name, members in mesh.point_sets.items():
        groups.setdefault(name, []).append(("vertex", np.asarray(members, dtype=int)[:, None]))
    names = {tuple(np.ravel(key).tolist()): name for name, key in mesh.field_data.items()}
    for key in set(_TAGS) & set(mesh.cell_data):
        for block, tags in zip(mesh.cells, mesh.cell_data[key], strict=False):
            for tag in np.unique(tags[tags > 0]).astype(int).tolist():
                # An unnamed group goes by its number, which a group of another dimension may share.
                name = names.get((tag, block.dim), str(tag))
                if (tag, block.dim) in names or block.dim == max(other.dim for other in mesh.cells) - 1:
                    groups.setdefault(name, []).append((block.type, block.data[np.ravel(tags) == tag]))
    return groups
