"""Reading a mesh file of any format."""

import os
import re
from pathlib import Path

import numpy as np

from _groundwork.arrays import Ints
from _groundwork.errors import InputError
from _groundwork.packed import open_unpacked
from meshless.io.abaqus import read_abaqus
from meshless.io.contents import MeshContents, dimension_of, listed, points_of, top_dimension
from meshless.io.gmsh import is_gmsh, read_gmsh
from meshless.io.med import read_med
from meshless.io.other_formats import read_other

_PACKED = (".gz", ".bz2", ".xz")


def read_mesh(path: str | os.PathLike[str]) -> MeshContents:
    """Return a mesh file's contents, and warn of all that is left out."""
    path = Path(path)
    with open_unpacked(path)[0] as stream:
        content = stream.read()
    if not content.strip():
        raise InputError(f"{path}: is empty. Save the mesh again.")
    name = path.stem if path.suffix.lower() in _PACKED else path.name
    suffix = Path(name).suffix.lower()
    if re.fullmatch(r"\.msh\d*", suffix) and is_gmsh(content):  # Fluent's meshes end in .msh too
        contents = read_gmsh(content, path)
    elif suffix == ".inp":
        contents = read_abaqus(content, path)
    elif suffix in (".med", ".mmed", ".rmed"):
        contents = read_med(content, path)
    else:
        contents = read_other(content, path, name)
    top = top_dimension(contents.cells)
    body = points_of(block for block in contents.cells if dimension_of(block[0]) == top)
    _narrow_groups(contents, top, body)
    _note_loose_cells(contents, top, body)
    contents.warn(path)
    return contents


def _narrow_groups(contents: MeshContents, top: int, body: Ints) -> None:
    """Let a name that has several sorts of member stand for its faces, or else for its points.

    Meshers list the cells along a picked side under the side's name, and those reach round the corners.
    """
    for name, blocks in contents.groups.items():
        faces = [block for block in blocks if dimension_of(block[0]) == top - 1 and len(block[1])]
        points = [block for block in blocks if block[0] == "vertex" and len(block[1])]
        contents.groups[name] = kept = faces or points or blocks
        if len(kept) == len(blocks):
            continue
        own = np.intersect1d(points_of(kept), body)
        touching = all(np.isin(cells, own).any(axis=1).all() for kind, cells in blocks if kind != "vertex")
        if not touching or (points and not np.array_equal(own, np.intersect1d(points_of(points), body))):
            contents.caveats[name] = (
                f"has members of several sorts in different places, and only its "
                f"{'faces' if faces else 'nodes'} are taken. Give each sort a name of its own."
            )


def _note_loose_cells(contents: MeshContents, top: int, body: Ints) -> None:
    """Cells of a lower dimension mark the body's faces and edges. Any others are beams or shells."""
    lower = [block for block in contents.cells if 0 < dimension_of(block[0]) < top]
    if np.isin(points_of(lower), body).all():
        return
    loose = [kind for kind, cells in lower if not np.isin(points_of([(kind, cells)]), body).all()]
    contents.left_out.append(
        f"some {listed(loose)} cells lie off the {top}D body, and are left out. "
        "If they bound a part of the body, mesh and save that part too."
    )
