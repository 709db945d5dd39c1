"""Files that Gmsh itself saved, against the geometry that it was given."""

import struct

import meshio
import numpy as np
import pytest
from continua import block_mesh
from mesh_files import BY_GMSH, opened, picks, volume

from meshless import InputError, InputWarning

WHOLE = [name for name in BY_GMSH if name.endswith(".msh") and not name.startswith("piece")]
# Before version 3, saving all cells drops their groups.
UNGROUPED = ["plate-1-all.msh", "plate-2.2-all.msh", "plate-2.2-binary-all.msh"]
PLAIN = BY_GMSH["plate-2.2-plain.msh"].decode()


@pytest.mark.parametrize("name", [name for name in WHOLE if name not in UNGROUPED])
def test_each_version_and_form_gives_the_body_and_its_groups(tmp_path, name):
    domain, warnings = opened(tmp_path, BY_GMSH[name], name)
    assert volume(domain) == pytest.approx(2)
    assert picks(domain, "1" if name == "plate-1.msh" else "left", "xmin")  # version 1 has no names
    assert picks(domain, "3", "xmax") and picks(domain, "7", "xmin", "xmax")
    assert ["Only the corners" in each for each in warnings] == [True] * (
        "order" in name and "1." not in name
    )


@pytest.mark.parametrize("name", UNGROUPED[1:])
def test_groups_that_gmsh_dropped_are_named(tmp_path, name):
    domain, (warning,) = opened(tmp_path, BY_GMSH[name], name)
    assert volume(domain) == pytest.approx(2)
    assert "left, Körper" in warning and "Mesh.SaveAll" in warning


def test_one_partition_is_not_taken_for_the_whole_body(tmp_path):
    pieces = [opened(tmp_path, BY_GMSH[name], name) for name in ("piece_1.msh", "piece_2.msh")]
    assert sum(volume(domain) for domain, _ in pieces) == pytest.approx(2)  # without their ghost cells
    assert all("holds only partition" in warnings[-1] for _, warnings in pieces)


@pytest.mark.parametrize("version", ["2.2", "4.0"])
def test_binary_forms_that_gmsh_no_longer_writes(tmp_path, version):
    points, cells = block_mesh("tetra", 2, wobble=0.2)
    meshio.gmsh.write(tmp_path / "a.msh", meshio.Mesh(points, [("tetra", cells.astype("i4"))]), version)
    domain, _ = opened(tmp_path, (tmp_path / "a.msh").read_bytes(), "a.msh")
    assert np.array_equal(domain.nodes, points) and volume(domain) == pytest.approx(1)


def test_a_big_endian_file_with_short_counts(tmp_path):
    nodes = struct.pack(">4I3iI3I9d", 1, 3, 1, 3, 2, 1, 0, 3, 1, 2, 3, 0, 0, 0, 4, 0, 0, 0, 3, 0)
    cells = struct.pack(">4I3iI4I", 1, 1, 1, 1, 2, 1, 2, 1, 1, 1, 2, 3)
    head = b"$MeshFormat\n4.1 1 4\n\0\0\0\1\n$EndMeshFormat\n"
    content = head + b"$Nodes\n" + nodes + b"\n$EndNodes\n$Elements\n" + cells + b"\n$EndElements\n"
    assert opened(tmp_path, content, "a.msh")[0].nodes.tolist() == [[0, 0], [4, 0], [0, 3]]


@pytest.mark.parametrize("section", ["Periodic", "NodeData", "Mine"])
def test_a_section_that_is_left_out_is_named(tmp_path, section):
    _, (warning,) = opened(tmp_path, f"{PLAIN}${section}\n0\n$End{section}\n", "a.msh")
    assert f"${section}" in warning


def test_a_group_with_faces_inside_the_body_says_so_when_it_is_used(tmp_path):
    text = "$NOD\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$ENDNOD\n$ELM\n4\n"
    text += "1 1 5 1 2 4 1\n2 1 5 1 2 1 3\n3 2 0 1 3 1 2 3\n4 2 0 1 3 1 3 4\n$ENDELM\n"
    domain, warnings = opened(tmp_path, text, "a.msh")
    with pytest.warns(InputWarning, match="'5' has faces that are not on the boundary"):
        assert picks(domain, "5", "xmin") and not warnings


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2.2 0 8", "5.0 0 8", "has version 5"),
        ("$Nodes\n20", "$Nodes\n21", r"line 9: \$Nodes holds fewer numbers"),
        ("$Nodes\n20", "$Nodes\n19", "holds more numbers"),
        ("\n2 1 0 0\n", "\n1 1 0 0\n", "Node 1 is defined twice"),
        ("\n2 1 0 0\n", "\n2 l 0 0\n", "line 12: 'l' is no number"),
        ("\n1 1 2 ", "\n1 34 2 ", "cells of type 34"),
    ],
)
def test_refusals(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        opened(tmp_path, PLAIN.replace(old, new), "a.msh")
