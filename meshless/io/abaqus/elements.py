"""Abaqus's element types, and the numbering of their faces."""

import re

from meshless.io.contents import kind_of, shape_of

_LINE = {2: "line", 3: "line"}
_PLANE = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_SOLID = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
_SOLID |= {8: "hexahedron", 20: "hexahedron", 27: "hexahedron"}
# In these families, the first number after the letters counts the nodes.
_FAMILIES = (
    (r"(?:C|DC|DCC|AC|EC|EMC|FC|Q|QEC|COH)3D|SC|CSS", _SOLID),
    (r"CPS|CPEG?|CG?AX|(?:DC|DCC|AC|EMC|COH)(?:2D|AX)|WARP2D|D?S|STRI|(?:M|R|SFM)3D", _PLANE),
    (r"T[23]D|(?:DC|DCC|AC)1D|R2D", _LINE),
)
_IRREGULAR = {"STRI65": ("triangle", 6)}

# The corners of the faces S1, S2..., counted from 1 as in Abaqus's manual.
_FACES = {
    "line": ("1", "2"),
    "triangle": ("12", "23", "31"),
    "quad": ("12", "23", "34", "41"),
    "tetra": ("123", "142", "243", "341"),
    "pyramid": ("1234", "152", "253", "354", "451"),
    "wedge": ("123", "465", "1452", "2563", "3641"),
    "hexahedron": ("1234", "5876", "1562", "2673", "3784", "4851"),
}
_FACE_KINDS = ("vertex", "line", "triangle", "quad")


def element_kind(name: str) -> tuple[str, int] | None:
    """Return the kind of cell of an element type such as "C3D8R", and its number of nodes."""
    if name in _IRREGULAR:
        shape, nodes = _IRREGULAR[name]
        return kind_of(shape, nodes), nodes
    if beam := re.fullmatch(r"(?:B|PIPE)[23]([123])[A-Z]*", name):
        nodes = 3 if beam[1] == "2" else 2
        return kind_of("line", nodes), nodes
    for family, shapes in _FAMILIES:
        found = re.fullmatch(rf"(?:{family})(\d\d?)(?:[A-Z]+5?)?", name)
        if found and (nodes := int(found[1])) in shapes:
            return kind_of(shapes[nodes], nodes), nodes
    return None


def is_attachment(name: str) -> bool:
    """Whether elements of this type fill no space: masses, springs, connectors and the like."""
    return name.startswith(
        ("MASS", "ROTARYI", "HEATCAP", "SPRING", "DASHPOT", "CONN", "DCOUP", "GAP", "JOINT")
    )


def faces_of(kind: str) -> list[tuple[str, list[int]]]:
    """Return the kind and the corners of each face, from S1 on."""
    faces = _FACES[shape_of(kind)]
    return [(_FACE_KINDS[len(face) - 1], [int(corner) - 1 for corner in face]) for face in faces]


def meaning_lost(name: str) -> str | None:
    """Return what an element type says about the physics that a mesh here does not."""
    if name.startswith("CPE"):
        return 'are in plane strain. Here the material decides that: give it plane = "strain"'
    if re.match(r"[A-Z]*AX", name):
        return "are axisymmetric. They are read as a plane body, which is another problem"
    if name.startswith("COH"):
        return "are cohesive. They are read as cells of the body's one material"
    return None
