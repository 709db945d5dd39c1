"""The mesh formats that meshio parses. It stays behind this module, and so do its messages."""

import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from _groundwork.errors import InputError
from _groundwork.text import decode
from meshless.geometry.unstructured import KINDS
from meshless.io.contents import Block, MeshContents, corner_count, kind_of, listed, shape_of
from meshless.io.cut_short import opened, refuse_cut_text

_TAGS = ("gmsh:physical", "medit:ref", "su2:tag", "netgen:index", "ugrid:ref", "nastran:ref", "CellEntityIds")
_NO_LOSS = (*_TAGS, "facet_normals", "cell_ids", "GLOBAL_ID")
_FREE_FORM = ("ansys", "medit", "off", "obj")  # an empty line means nothing
_SEVERAL_FILES = ("tetgen", "xdmf")
_TITLES = {"ansys": "Gmsh or Fluent", "dolfin-xml": "DOLFIN", "avsucd": "AVS-UCD"}
_LAGRANGE = {"CURVE": "line", "QUADRILATERAL": "quad", "TETRAHEDRON": "tetra"}
_GROUPS_UNREAD = {
    "ansys": "zones",
    "cgns": "boundary conditions",
    "dolfin-xml": "markers",
    "exodus": "side sets",
    "h5m": "sets",
    "mdpa": "sub-model parts",
    "permas": "sets",
    "tetgen": "boundary markers",
}
_ADVICE = "Save it again from the mesher, best as Gmsh's .msh, Abaqus's .inp or MED."


def read_other(content: bytes, path: Path, name: str) -> MeshContents:
    """`name` is the file's, less the suffix of any compression."""
    import meshio

    formats = meshio.extension_to_filetypes.get(Path(name).suffix.lower(), [])
    if formats in ([], ["svg"]):
        known = " ".join(sorted(set(meshio.extension_to_filetypes) - {".svg"}))
        raise InputError(f"{path}: the name does not end as a mesh file's does. Use one of: {known}")
    form = formats[0]
    text = _as_text(content, path)
    if text is not None or form == "wkt":  # which has no binary form
        refuse_cut_text(text or "", form, path)
    if form == "nastran" and text is not None:
        text = _as_bulk_data(text, path)
    if form in _SEVERAL_FILES and name == path.name:
        mesh, said = _parse(path, form, path)
    else:
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder) / name
            copy.write_bytes(content if text is None else _tidied(text, form))
            mesh, said = _parse(copy, form, path)
    if re.search(r"cannot handle|Unsupported|Unknown geomtype", said):
        raise _unread(path, "a kind that is not known")
    contents = MeshContents(mesh.points, [_block(block, path) for block in mesh.cells])
    if np.ndim(mesh.points) != 2 or len(mesh.points) == 0:
        raise InputError(f"{path}: has no points, so it may be cut short. {_ADVICE}")
    markers = {}
    if form == "su2":
        markers = _su2_markers(text or "")
        announced = re.findall(r"^\s*(?:NELEM|MARKER_ELEMS)\s*=\s*(\d{1,15})", text or "", re.MULTILINE)
        if sum(map(int, announced)) != sum(len(cells) for _, cells in contents.cells):
            raise InputError(f"{path}: has fewer cells than it announces, so it is cut short. {_ADVICE}")
    try:
        _add_sets(contents, mesh)
        _add_tags(contents, mesh, markers)
    except (IndexError, ValueError, TypeError):
        raise InputError(f"{path}: its groups do not fit its cells. {_ADVICE}") from None
    for number, marker in markers.items():
        contents.caveats[str(number)] = f"is taken to be the marker '{marker}', by its place. Give its name."
    contents.left_out = _left_out(mesh, form, text or "", said)
    return contents


def _parse(source: Path, form: str, shown: Path) -> tuple[Any, str]:
    """Return meshio's mesh, and what it printed meanwhile."""
    import meshio

    chatter = io.StringIO()
    try:
        with (
            opened(source, form) or contextlib.nullcontext(source) as file,
            contextlib.redirect_stdout(chatter),
            contextlib.redirect_stderr(chatter),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")
            mesh = meshio.read(file, file_format=form)
    except ImportError as error:
        raise InputError(f"{shown}: reading {form} files needs `pip install {error.name}`.") from None
    except (Exception, SystemExit) as error:
        if isinstance(error, FileNotFoundError):
            raise InputError(
                f"{shown}: keeps its data in a file that is missing. Put that beside it."
            ) from None
        raise InputError(
            f"{shown}: cannot be read as a mesh of {_TITLES.get(form, form.upper())}: it is cut short, "
            f"damaged, or in a form that is not read. {_ADVICE}"
        ) from None
    return mesh, " ".join(chatter.getvalue().split())


def _as_text(content: bytes, path: Path) -> str | None:
    try:
        text = decode(content, str(path))
    except InputError:
        return None
    return None if re.search(r'^BINARY|^format binary|encoding="raw"', text, re.MULTILINE) else text


def _tidied(text: str, form: str) -> bytes:
    """Return a text mesh as meshio expects it, whatever system saved it."""
    text = re.sub(r"""^(<\?xml[^>]*?)\s+encoding=["'][^"']*["']""", r"\1", text)
    lines = [line.rstrip() for line in text.rstrip().split("\n")]
    if form in _FREE_FORM:
        lines = [line for line in lines if line]
    return "\n".join([*lines, ""]).encode()


def _as_bulk_data(text: str, path: Path) -> str:
    if re.search(r"^INCLUDE", text, re.MULTILINE):
        raise InputError(f"{path}: includes other files, which are not read. Save the mesh as one file.")
    return text if "BEGIN BULK" in text else "BEGIN BULK\n" + text


def _block(block: Any, path: Path) -> Block:
    kind = block.type
    if kind.startswith("polyhedron"):
        raise _unread(path, "the kind 'polyhedron'")
    cells = np.asarray(block.data)
    if cells.size == 0:
        return "vertex", np.zeros((0, 1), dtype=int)
    if kind.startswith("VTK_LAGRANGE_"):
        shape = kind.removeprefix("VTK_LAGRANGE_")
        kind = kind_of(_LAGRANGE.get(shape, shape.lower()), cells.shape[1])
    elif kind == "polygon":
        kind = {3: "triangle", 4: "quad"}.get(cells.shape[1], kind)
    elif kind == "pixel":
        kind, cells = "quad", cells[:, [0, 1, 3, 2]]
    if shape_of(kind) not in KINDS:
        raise _unread(path, f"the kind '{kind}'")
    if cells.ndim != 2 or cells.shape[1] < corner_count(kind) or cells.dtype.kind not in "iu":
        raise InputError(f"{path}: a {kind} cell lacks some of its points. {_ADVICE}")
    return kind, cells.astype(int)


def _unread(path: Path, what: str) -> InputError:
    return InputError(f"{path}: has cells of {what}. Mesh the body with: {', '.join(list(KINDS)[1:])}.")


def _add_sets(contents: MeshContents, mesh: Any) -> None:
    for name, members in mesh.cell_sets.items():
        pairs = zip(contents.cells, members, strict=False)
        contents.groups[name] = [
            (kind, cells[np.asarray(rows, dtype=int)]) for (kind, cells), rows in pairs if rows is not None
        ]
    for name, members in mesh.point_sets.items():
        contents.groups.setdefault(name, []).append(("vertex", np.asarray(members, dtype=int)[:, None]))


def _add_tags(contents: MeshContents, mesh: Any, markers: dict[int, str]) -> None:
    names = {tuple(np.ravel(key).tolist()): name for name, key in mesh.field_data.items()}
    top = max((block.dim for block in mesh.cells), default=0)
    for key in (key for key in _TAGS if key in mesh.cell_data):
        for (kind, cells), block, tags in zip(contents.cells, mesh.cells, mesh.cell_data[key], strict=False):
            tags = np.ravel(tags)
            for tag in np.unique(tags[tags > 0]).astype(int).tolist():
                # An unnamed group goes by its number, which a group of another dimension may share.
                own = [names[tag, block.dim]] if (tag, block.dim) in names else []
                if not own and block.dim == top - 1:
                    own = [*filter(None, [markers.get(tag)]), str(tag)]
                for name in own:
                    contents.groups.setdefault(name, []).append((kind, cells[tags == tag]))


def _su2_markers(text: str) -> dict[int, str]:
    """Return the markers' names by the numbers that meshio gives them: each is one more than the last."""
    markers = {}
    number = 0
    for name in re.findall(r"^\s*MARKER_TAG\s*=\s*(\S+)", text, re.MULTILINE):
        if re.fullmatch(r"-?\d{1,9}", name):
            number = int(name)
        else:
            number += 1
            markers[number] = name
    return markers


def _left_out(mesh: Any, form: str, text: str, said: str) -> list[str]:
    # A name with a colon is meshio's own record of a file's numbering.
    unused = [
        name for name in (*mesh.point_data, *mesh.cell_data) if ":" not in name and name not in _NO_LOSS
    ]
    unused += re.findall(r"know keyword (\w+)|know (\w+) type", said)
    if form == "nastran":
        from meshio.nastran._nastran import nastran_to_meshio_type

        cards = re.findall(r"^[A-Z][A-Z0-9]*", text.partition("BEGIN BULK")[2], re.MULTILINE)
        unused += [card for card in cards if card not in (*nastran_to_meshio_type, "GRID", "ENDDATA")]
    sentences = []
    if unused:
        names = listed(map("".join, unused))
        sentences.append(f"only the mesh and its groups are read. Left out: {names}.")
    if said.count("Warning:") > len(re.findall(r"know keyword|know \w+ type|tags of string type", said)):
        sentences.append("part of it is not understood, and is left out. Check the body and its groups.")
    if form == "nastran" and np.any(mesh.point_data.get("nastran:ref", 0)):
        sentences.append("some GRID cards name a coordinate system. All are taken to be in the basic one.")
    if form == "medit" and text and not re.search(r"^\s*End\b", text, re.MULTILINE):
        sentences.append("has no End, so it may be cut short. Check the body and its groups.")
    if form in _GROUPS_UNREAD:
        sentences.append(f"any {_GROUPS_UNREAD[form]} in it are left out. Choose boundaries by their place.")
    return sentences
