"""MED files, as Salome, Code_Aster and Gmsh write them.

Each node and cell is in one family, and each family lists the groups that its members are in.
"""

import io
from pathlib import Path
from typing import Any

import numpy as np

from _groundwork.arrays import Ints
from _groundwork.errors import InputError, prefixed
from _groundwork.memory import require_memory
from _groundwork.text import decode
from meshless.io.contents import Block, MeshContents, corner_count, kind_of, listed

_TYPES = {
    "vertex": {"PO1": 1},
    "line": {"SE2": 2, "SE3": 3, "SE4": 4},
    "triangle": {"TR3": 3, "TR6": 6, "TR7": 7},
    "quad": {"QU4": 4, "QU8": 8, "QU9": 9},
    "tetra": {"TE4": 4, "T10": 10},
    "hexahedron": {"HE8": 8, "H20": 20, "H27": 27},
    "wedge": {"PE6": 6, "P15": 15, "P18": 18},
    "pyramid": {"PY5": 5, "P13": 13},
}
_KINDS = {code: (shape, nodes) for shape, codes in _TYPES.items() for code, nodes in codes.items()}
_DESCENDING = ("FAC", "ARE")  # faces and edges that are stored apart from the cells
_NAME_BYTES = 80


def read_med(content: bytes, path: Path) -> MeshContents:
    try:
        import h5py
    except ImportError:
        raise InputError(f"{path}: reading MED files needs h5py. Run `pip install h5py`.") from None
    with prefixed(str(path)):
        try:
            with h5py.File(io.BytesIO(content), "r") as file:
                return _contents(file)
        except InputError:
            raise
        except Exception:  # HDF5 reports damage under many names
            raise InputError("is cut short, damaged, or no MED mesh. Save the mesh again.") from None


def _contents(file: Any) -> MeshContents:
    names = list(file["ENS_MAA"])
    if len(names) > 1:
        raise InputError(f"holds {len(names)} meshes: {listed(names)}. Save the body's alone.")
    mesh = file["ENS_MAA"][names[0]]
    if mesh.attrs.get("TYP", 0) != 0 or mesh.attrs.get("REP", 0) != 0:
        raise InputError("is a grid, or is not in Cartesian coordinates. Save it as an unstructured mesh.")
    steps = [mesh] if "NOE" in mesh else list(mesh.values())  # version 2 has no steps
    step = steps[0]
    width = int(mesh.attrs.get("ESP", mesh.attrs["DIM"]))
    points = _read(step["NOE/COO"]).reshape(width, -1).T.astype(float)
    families = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{names[0]}", {})
    contents = MeshContents(points, [])

    lone = ("vertex", np.arange(len(points))[:, None])
    _add_groups(contents, lone, step["NOE"], _groups_by_family(families.get("NOEUD", {})))
    groups = _groups_by_family(families.get("ELEME", {}))
    for code, table in step.get("MAI", {}).items():
        block = _cells(code, table, len(points))
        contents.cells.append(block)
        _add_groups(contents, block, table, groups)

    if len(steps) > 1:
        contents.left_out.append(f"of the mesh's {len(steps)} steps in time, only the first is read.")
    if unread := [*file.get("CHA", {}), *(name for name in _DESCENDING if name in step)]:
        contents.left_out.append(f"only the mesh and its groups are read. Left out: {listed(unread)}.")
    return contents


def _cells(code: str, table: Any, point_count: int) -> Block:
    if code not in _KINDS:
        raise InputError(
            f"has cells of type {code}, which is not read. Mesh the body with: {', '.join(list(_TYPES)[1:])}."
        )
    shape, nodes = _KINDS[code]
    cells: Ints = _read(table["NOD"]).reshape(nodes, -1).T.astype(int) - 1
    corners = cells[:, : corner_count(shape)]
    if ((corners < 0) | (corners >= point_count)).any():
        raise InputError("A cell names a point that the file lacks. Save the mesh again.")
    return kind_of(shape, nodes), cells


def _groups_by_family(families: Any) -> dict[int, list[str]]:
    groups = {}
    for family in families.values():
        text = _read(family["GRO/NOM"]).tobytes() if "GRO" in family else b""
        names = (text[at : at + _NAME_BYTES].partition(b"\0")[0] for at in range(0, len(text), _NAME_BYTES))
        groups[int(family.attrs["NUM"])] = [decode(name, "a name").strip() for name in names if name.strip()]
    return groups


def _add_groups(contents: MeshContents, block: Block, table: Any, groups: dict[int, list[str]]) -> None:
    if "FAM" not in table:
        return
    kind, cells = block
    families = _read(table["FAM"])
    for family in np.unique(families).tolist():
        for name in groups.get(family, []):
            contents.groups.setdefault(name, []).append((kind, cells[families == family]))


def _read(dataset: Any) -> np.ndarray:
    """A small file may announce a vast array."""
    require_memory(3.0 * dataset.nbytes, f"Its array {dataset.name}", "Use a coarser mesh.")
    return dataset[()]
