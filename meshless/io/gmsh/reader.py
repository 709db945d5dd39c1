"""From the sections of an MSH file to its points, cells and physical groups."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import InputError, prefixed
from _groundwork.text import decode
from meshless.io.contents import Labels, MeshContents, dimension_of, kind_of, listed, top_dimension
from meshless.io.gmsh.sections import BinaryNumbers, Numbers, Section, TextNumbers, sections

# For each shape, Gmsh's element types with their numbers of nodes.
_TYPES = {
    "vertex": "15:1",
    "line": "1:2 8:3 26:4 27:5 28:6 62:7 63:8 64:9 65:10 66:11",
    "triangle": "2:3 9:6 20:9 21:10 22:12 23:15 24:15 25:21 42:28 43:36 44:45 45:55 46:66 52:18 53:21 54:24 "
    "55:27 56:30",
    "quad": "3:4 10:9 16:8 36:16 37:25 38:36 39:12 40:16 41:20 47:49 48:64 49:81 50:100 51:121 57:24 58:28 "
    "59:32 60:36 61:40",
    "tetra": "4:4 11:10 29:20 30:35 31:56 32:22 33:28 71:84 72:120 73:165 74:220 75:286 79:34 80:40 81:46 "
    "82:52 83:58 137:16",
    "hexahedron": "5:8 12:27 17:20 92:64 93:125 94:216 95:343 96:512 97:729 98:1000 99:32 100:44 101:56 "
    "102:68 103:80 104:92 105:104",
    "wedge": "6:6 13:18 18:15 90:40 91:75 106:126 107:196 108:288 109:405 110:550 111:24 112:33 113:42 "
    "114:51 115:60 116:69 117:78",
    "pyramid": "7:5 14:14 19:13 118:30 119:55 120:91 121:140 122:204 123:285 124:385 125:21 126:29 127:37 "
    "128:45 129:53 130:61 131:69",
}
_ELEMENTS = {
    int(code): (kind_of(shape, int(nodes)), int(nodes))
    for shape, types in _TYPES.items()
    for code, nodes in re.findall(r"(\d+):(\d+)", types)
}
_MOST_TAGS = 1000  # of one element
# These say nothing about the body or its groups.
_IDLE = ("Comments", "GhostElements", "Parametrizations", "InterpolationScheme")


class _Cells(NamedTuple):
    """Cells by their nodes' labels (c, k). `owners` (c,) are entities, or before version 3, groups."""

    kind: str
    nodes: Ints
    owners: Ints


def read_gmsh(content: bytes, path: Path) -> MeshContents:
    reader = _Reader()
    for section in sections(content, path):
        reader.read(section)
    with prefixed(str(path)):
        return reader.contents()


class _Reader:
    def __init__(self) -> None:
        self._version = 1.0  # which alone has no header
        self._binary: tuple[str, int] | None = None
        self._names: dict[tuple[int | None, int], str] = {}
        self._physicals: dict[tuple[int, int], list[int]] = {}  # of each (dimension, entity)
        self._nodes: list[Floats] = []  # rows of label, x, y, z
        self._cells: list[_Cells] = []
        self._skipped: list[str] = []
        self._partition_count = 0
        self._partition_of: dict[tuple[int, int], list[int]] = {}
        self._partitions_seen: set[int] = set()
        self._ghosts: set[int] = set()

    def read(self, section: Section) -> None:
        name = section.name.lower()
        modern = self._version >= 4
        readers = {
            "entities": self._entities if modern else self._entities_3,
            "partitionedentities": self._partitioned_entities,
            "nodes": self._node_blocks if modern else self._node_rows,
            "elements": self._element_blocks if modern else self._element_rows,
            "parametricnodes": self._node_rows,
            "nod": self._node_rows,
            "elm": self._element_rows,
        }
        if name == "meshformat":
            self._format(section)
        elif name == "physicalnames":
            self._physical_names(section)
        elif name in readers:
            is_text = self._binary is None or (name == "entities" and not modern)
            numbers = TextNumbers(section) if is_text else BinaryNumbers(section, *self._binary or ("<", 8))
            readers[name](numbers)
            numbers.require_end()
        elif section.name not in _IDLE:
            self._skipped.append(f"${section.name}")

    def contents(self) -> MeshContents:
        nodes = np.vstack([np.empty((0, 4)), *self._nodes])
        labels = Labels(nodes[:, 0].astype(int), "Node")
        contents = MeshContents(nodes[:, 1:], [])
        top = top_dimension((cells.kind, cells.nodes) for cells in self._cells)
        for kind, members, owners in self._cells:
            dimension = dimension_of(kind)
            if dimension == top and self._ghosts and np.isin(owners, list(self._ghosts)).all():
                continue
            rows = labels.rows(members)
            if (rows < 0).any():
                raise InputError(
                    f"A cell names a point, {members[rows < 0][0]}, that the file lacks. Save the mesh again."
                )
            contents.cells.append((kind, rows))
            for owner in np.unique(owners).tolist():
                if dimension == top:
                    self._partitions_seen.update(self._partition_of.get((dimension, owner), []))
                for name in self._groups_of(dimension, owner, is_face=dimension == top - 1):
                    contents.groups.setdefault(name, []).append((kind, rows[owners == owner]))
        contents.left_out = self._left_out(contents)
        return contents

    def _groups_of(self, dimension: int, owner: int, is_face: bool) -> list[str]:
        tags = self._physicals.get((dimension, owner), []) if self._version >= 3 else [owner]
        names = []
        for tag in map(abs, tags):  # a sign only turns the cells round
            name = self._names.get((dimension, tag)) or self._names.get((None, tag))
            # An unnamed group goes by its number, which a group of another dimension may share.
            if name or (tag and is_face):
                names.append(name or str(tag))
        return names

    def _left_out(self, contents: MeshContents) -> list[str]:
        sentences = []
        if "$Periodic" in self._skipped:
            sentences.append("$Periodic is left out: a mesh's sides are not joined to their images.")
        if others := [name for name in self._skipped if name != "$Periodic"]:
            sentences.append(f"only the mesh and its groups are read. Left out: {listed(others)}.")
        if empty := [name for name in self._names.values() if name and name not in contents.groups]:
            cure = " Before version 4, Mesh.SaveAll drops the groups: turn it off." * (self._version < 3)
            sentences.append(f"no cells are in these groups, which are left out: {listed(empty)}.{cure}")
        seen = self._partitions_seen
        if 0 < len(seen) < (self._partition_count or 2):
            sentences.append(
                f"holds only partition {listed(sorted(seen))} of a mesh. "
                "For the whole body, save it with Mesh.PartitionSplitMeshFiles = 0."
            )
        return sentences

    def _format(self, section: Section) -> None:
        header = re.search(
            rb"^\s*(\d{1,3}(?:\.\d+)?)\s+([01])\s+(\d{1,3})[^\n]*\n?", section.body, re.MULTILINE
        )
        if header is None:
            raise section.damaged("should give a version, 0 or 1, and a size, as in 4.1 0 8")
        self._version = float(header[1])
        if not 1 <= self._version <= 4.1:
            raise InputError(
                f"{section.place()}: has version {self._version:g}, and those up to 4.1 are read. "
                "Save it with Mesh.MshFileVersion = 4.1."
            )
        if header[2] == b"1":
            order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(section.body[header.end() :][:4])
            if order is None or int(header[3]) not in (4, 8):
                raise section.damaged("says that the file is binary, but does not go on as such a one")
            self._binary = order, int(header[3])

    def _physical_names(self, section: Section) -> None:
        text = decode(section.body, section.place())
        lines = [
            line for line in map(str.strip, text.split("\n")) if line and not line.startswith(("#", "//"))
        ]
        # Version 2.0 gives no dimension.
        found = [re.match(r'(?:([0-3])\s+)?(-?\d{1,15})\s+(?:"(.*)"|([^\s"]+)$)', line) for line in lines[1:]]
        count = re.match(r"\d{1,9}", lines[0]) if lines else None
        if count is None or int(count[0]) != len(found) or not all(found):
            raise section.damaged('should have a count, and so many lines such as 1 7 "wall"')
        for dimension, tag, quoted, bare in (each.groups() for each in found if each):
            self._names[int(dimension) if dimension else None, abs(int(tag))] = (quoted or bare or "").strip()

    def _entities_3(self, numbers: Numbers) -> None:
        for dimension, count in enumerate(numbers.row("ssss")):
            for _ in range(count):
                (tag,) = numbers.row("i")
                if dimension > 0:
                    numbers.counted("i")  # what bounds it
                self._physicals[dimension, tag] = numbers.counted("i")

    def _entities(self, numbers: Numbers, partitioned: bool = False) -> None:
        for dimension, count in enumerate(numbers.row("ssss")):
            for _ in range(count):
                (tag,) = numbers.row("i")
                parent_dimension = dimension
                if partitioned:
                    parent_dimension = numbers.row("ii")[0]
                    self._partition_of[dimension, tag] = numbers.counted("s")
                numbers.row("ddd" if dimension == 0 and self._version > 4 else "dddddd")
                physicals = numbers.counted("s")
                if parent_dimension == dimension:  # a seam between partitions may carry the body's tags
                    self._physicals[dimension, tag] = physicals
                if dimension > 0:
                    numbers.counted("s")  # what bounds it

    def _partitioned_entities(self, numbers: Numbers) -> None:
        self._partition_count, ghosts = numbers.row("ss")
        self._ghosts = set(numbers.table("ii", ghosts)[:, 0].astype(int).tolist())
        self._entities(numbers, partitioned=True)

    def _node_rows(self, numbers: Numbers) -> None:
        """Before version 4, a node's row may go on with its entity and its parameters on that."""
        left = numbers.headcount()
        parametric = numbers.section.name == "ParametricNodes"
        if self._version < 2:  # which does not say
            parametric = not numbers.holds("iddd", left)
        while left > 0:
            layout, keys = "iddd", []
            if parametric:
                layout, keys = "idddii" + _parameters(numbers.peek("idddi")[1]), [4]
            elif self._version >= 3 and numbers.peek("idddi")[1]:
                layout, keys = "idddii" + _parameters(numbers.peek("idddii")[2]), [4, 5]
            elif self._version >= 3:
                layout, keys = "idddi", [4]
            rows = numbers.alike(layout, keys, left)
            self._nodes.append(rows[:, :4])
            left -= len(rows)

    def _node_blocks(self, numbers: Numbers) -> None:
        for _ in range(self._block_count(numbers)):
            dimension, _, parametric, count = self._block_header(numbers)
            coordinates = "ddd" + "d" * dimension * bool(parametric)
            if self._version > 4:
                rows = np.hstack([numbers.table("s", count), numbers.table(coordinates, count)])
            else:
                rows = numbers.table("i" + coordinates, count)
            self._nodes.append(rows[:, :4])

    def _element_rows(self, numbers: Numbers) -> None:
        left = numbers.headcount()
        while left > 0:
            if self._version < 2:  # label, type, group, entity, count, nodes
                kind, nodes = _element(numbers, numbers.peek("ii")[1])
                rows = numbers.alike("i" * (5 + nodes), [1], left).astype(int)
                self._cells.append(_Cells(kind, rows[:, 5:], rows[:, 2]))
            elif self._version < 3:
                rows = self._tagged_rows(numbers, left)
            else:  # label, type, entity, count, nodes and partitions
                _, code, _, count = numbers.peek("iiii")
                kind, nodes = _element(numbers, code)
                rows = numbers.alike("i" * (4 + nodes + _tags(numbers, count - nodes)), [1, 3], left).astype(
                    int
                )
                self._cells.append(_Cells(kind, rows[:, 4 : 4 + nodes], rows[:, 2]))
            left -= len(rows)

    def _tagged_rows(self, numbers: Numbers, left: int) -> Ints:
        """Read version 2's cells of one kind, whose tags are: group, entity, a count, and partitions."""
        if self._binary is None:
            _, code, tags = numbers.peek("iii")
            count, head, keys = 1, 3, [1, 2]
        else:
            code, count, tags = numbers.peek("iii")
            head, keys = 4, [0, 1, 2]
        kind, nodes = _element(numbers, code)
        tail = "i" * (_tags(numbers, tags) + nodes)
        if count == 1:  # Gmsh itself gives each cell a header
            rows = numbers.alike("i" * head + tail, keys, left)[:, head:].astype(int)
        else:
            numbers.row("iii")
            rows = numbers.table("i" + tail, count)[:, 1:].astype(int)
        if tags >= 4:
            self._partitions_seen.update(np.unique(rows[(rows[:, 2] > 0) & (rows[:, 3] > 0), 3]).tolist())
        self._cells.append(_Cells(kind, rows[:, tags:], rows[:, 0] * (tags > 0)))
        return rows

    def _element_blocks(self, numbers: Numbers) -> None:
        for _ in range(self._block_count(numbers)):
            _, entity, code, count = self._block_header(numbers)
            kind, nodes = _element(numbers, code)
            rows = numbers.table(("s" if self._version > 4 else "i") * (1 + nodes), count).astype(int)
            self._cells.append(_Cells(kind, rows[:, 1:], np.full(count, entity)))

    def _block_count(self, numbers: Numbers) -> int:
        return numbers.row("ssss" if self._version > 4 else "ss")[0]

    def _block_header(self, numbers: Numbers) -> tuple[int, int, int, int]:
        """Return a block's dimension, its entity, its sort and its length."""
        dimension, entity, sort, count = numbers.row("iiis")
        if self._version == 4:
            dimension, entity = entity, dimension
        if not 0 <= dimension <= 3:
            raise numbers.section.damaged(f"has a block of {dimension} dimensions")
        return dimension, entity, sort, count


def _parameters(dimension: int) -> str:
    return {1: "d", 2: "dd"}.get(dimension, "")


def _tags(numbers: Numbers, count: int) -> int:
    if not 0 <= count <= _MOST_TAGS:
        raise numbers.section.damaged(f"has a cell with {count} tags")
    return count


def _element(numbers: Numbers, code: int) -> tuple[str, int]:
    if code not in _ELEMENTS:
        raise InputError(
            f"{numbers.section.place()}: has cells of type {code}, which is not read. "
            f"Mesh the body with: {', '.join(list(_TYPES)[1:])}."
        )
    return _ELEMENTS[code]
