"""Fields at the nodes, as VTU files for ParaView.

Written here, since a run's many small frames would spend longer importing meshio than computing.
"""

import base64
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import InputError
from _groundwork.text import read_bytes
from meshless.domain import Domain
from meshless.geometry.unstructured import KINDS

_CODES = {"vertex": 1, "line": 3, "triangle": 5, "quad": 9, "tetra": 10, "hexahedron": 12}
_TYPES = {"Float64": "<f8", "Int32": "<i4", "UInt8": "u1"}


class NodeFrame(NamedTuple):
    """A VTU file's points (m, 3), its cells as (kind, points of each), and its fields by name."""

    points: Floats
    cells: list[tuple[str, Ints]]
    fields: dict[str, Floats]

    def __repr__(self) -> str:
        return f"<NodeFrame of {len(self.points)} nodes, with the fields {', '.join(self.fields)}>"


def write_vtu(path: str | os.PathLike[str], domain: Domain, fields: Mapping[str, ArrayLike]) -> None:
    """Write the nodes with these fields: scalars (m,), vectors (m, d) or tensors (m, d, d).

    Vectors are padded to 3 components, and tensors to 3 × 3 and flattened by rows.
    """
    blocks = domain.node_cells
    widths = np.concatenate([np.full(*np.shape(cells)) for _, cells in blocks])
    codes = np.concatenate([np.full(len(cells), _CODES[kind]) for kind, cells in blocks])
    root = ElementTree.Element("VTKFile", type="UnstructuredGrid", version="0.1", byte_order="LittleEndian")
    sizes = {"NumberOfPoints": str(len(domain.nodes)), "NumberOfCells": str(len(codes))}
    piece = ElementTree.SubElement(ElementTree.SubElement(root, "UnstructuredGrid"), "Piece", sizes)
    points, cells, data = (ElementTree.SubElement(piece, tag) for tag in ("Points", "Cells", "PointData"))
    _add(points, "Points", "Float64", _padded(domain.nodes))
    _add(cells, "connectivity", "Int32", np.concatenate([np.ravel(cells) for _, cells in blocks]))
    _add(cells, "offsets", "Int32", np.cumsum(widths))
    _add(cells, "types", "UInt8", codes)
    for name, values in fields.items():
        if np.shape(values)[:1] != (len(domain.nodes),):
            raise InputError(f"The field '{name}' has shape {np.shape(values)}. Give a row for each node.")
        _add(data, name, "Float64", _padded(np.asarray(values, dtype=float)))
    piece.set("Checksum", _checksum(piece))  # viewers pass over it
    Path(path).write_bytes(b'<?xml version="1.0"?>\n' + ElementTree.tostring(root, encoding="utf-8") + b"\n")


def read_vtu(path: str | os.PathLike[str]) -> NodeFrame:
    """Read back a file of `write_vtu`."""
    try:
        root = ElementTree.fromstring(read_bytes(path))
        (piece,) = root.iterfind(".//Piece")
        if piece.get("Checksum") not in (None, _checksum(piece)):
            raise ValueError("its checksum differs")
        frame = {element.attrib["Name"]: _values(element) for element in root.iterfind(".//Cells/*")}
        fields = {element.attrib["Name"]: _values(element) for element in root.iterfind(".//PointData/*")}
        (points,) = map(_values, root.iterfind(".//Points/*"))
        cells = []
        for kind, code in _CODES.items():
            if len(ends := frame["offsets"][frame["types"] == code]):
                cells.append(
                    (kind, frame["connectivity"][ends[:, None] + np.arange(-len(KINDS[kind][1]), 0)])
                )
    except InputError:
        raise
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path}: is not as it was written ({error}). Write it again.") from None
    return NodeFrame(points, cells, fields)


def _checksum(piece: ElementTree.Element) -> str:
    total = 0
    for section in piece:
        for array in section:
            label = [section.tag, *map(array.get, ("Name", "type", "NumberOfComponents"))]
            total = zlib.crc32(f"{label!a}{array.text}".encode(), total)
    return f"{total:08x}"


def _padded(values: Floats) -> Floats:
    if values.ndim == 1:
        return values
    padded = np.zeros((len(values), *(max(n, 3) for n in values.shape[1:])))
    padded[tuple(map(slice, values.shape))] = values
    return padded.reshape(len(values), -1)


def _add(parent: ElementTree.Element, name: str, kind: str, values: np.ndarray) -> None:
    element = ElementTree.SubElement(parent, "DataArray", type=kind, Name=name, format="binary")
    if values.ndim == 2:
        element.set("NumberOfComponents", str(values.shape[1]))
    content = values.astype(_TYPES[kind]).tobytes()
    element.text = base64.b64encode(len(content).to_bytes(4, "little") + content).decode()


def _values(element: ElementTree.Element) -> np.ndarray:
    values = np.frombuffer(base64.b64decode(element.text or "")[4:], _TYPES[element.attrib["type"]])
    width = element.get("NumberOfComponents")
    return values.reshape(-1, int(width)) if width else values
