"""Abaqus decks, against the shapes that they describe."""

import os
import subprocess
import sys

import numpy as np
import pytest
from continua import block_mesh
from hypothesis import given
from hypothesis import strategies as st
from mesh_files import BY_GMSH, ENDS, deck, instance, opened, part, picks, volume

from meshless import Domain, InputError, InputWarning

PLATE = deck(part(), instance() + ENDS)
GRID = np.array([[x / 2, y / 2] for y in range(3) for x in range(5)])
SIDES = """*Elset, elset=_start_S4, internal
 1, 5
*Surface, type=ELEMENT, name=start
_start_S4, S4
*Surface, type=ELEMENT, name=end
4, S2
8, S2"""


def read(folder, text):
    return opened(folder, text, "a.inp")[0]


@pytest.mark.parametrize("name", [name for name in BY_GMSH if name.endswith(".inp")])
def test_decks_that_gmsh_wrote(tmp_path, name):
    domain, warnings = opened(tmp_path, BY_GMSH[name], name)
    assert volume(domain) == pytest.approx(2) and picks(domain, "left", "xmin")
    assert len(warnings) == ("order2" in name)


@pytest.mark.parametrize("element", ["CPS4R", "CPE4", "CPE4R", "CPE4H", "CPE4RT", "DC2D4", "cps4i", "S4R"])
def test_the_usual_plane_elements(tmp_path, element):
    domain, warnings = opened(tmp_path, deck(part(element=element), instance()), "a.inp")
    assert np.array_equal(domain.nodes, GRID)
    assert ['plane = "strain"' in each for each in warnings] == [True] * element.startswith("CPE")


@pytest.mark.parametrize(
    ("element", "corners", "faces"),
    [  # the outward normals of S1, S2..., from the figures in Abaqus's manual
        ("CPS3", "00 10 01", [(0, -1), (1, 1), (-1, 0)]),
        ("CPE4", "00 10 11 01", [(0, -1), (1, 0), (0, 1), (-1, 0)]),
        ("DC3D4", "000 100 010 001", [(0, 0, -1), (0, -1, 0), (1, 1, 1), (-1, 0, 0)]),
        ("C3D5", "000 200 220 020 111", [(0, 0, -1), (0, -1, 1), (1, 0, 1), (0, 1, 1), (-1, 0, 1)]),
        ("C3D6", "000 100 010 001 101 011", [(0, 0, -1), (0, 0, 1), (0, -1, 0), (1, 1, 0), (-1, 0, 0)]),
        (
            "C3D8R",
            "000 100 110 010 001 101 111 011",
            [(0, 0, -1), (0, 0, 1), (0, -1, 0), (1, 0, 0), (0, 1, 0), (-1, 0, 0)],
        ),
    ],
)
def test_a_surface_is_the_face_that_it_names(tmp_path, element, corners, faces):
    nodes = [f"{k}, {', '.join(corner)}" for k, corner in enumerate(corners.split(), start=1)]
    lines = ["*Node", *nodes, f"*Element, type={element}", str([9, *range(1, len(nodes) + 1)])[1:-1]]
    lines += [f"*Surface, name=f{k}\n9, S{k + 1}" for k in range(len(faces))]
    domain = read(tmp_path, "\n".join(lines))
    for k, normal in enumerate(faces):
        (found,) = domain.facets.normals[domain.select(f"f{k}")]
        assert found == pytest.approx(normal / np.linalg.norm(normal))


@pytest.mark.parametrize(
    "group",
    [
        "*Nset, nset=g, instance=P-1, generate\n5, 15, 5",
        "*NSET,NSET=G,INSTANCE=p-1,GENERATE\n5,40,5",
        '*N set, nset = "g",\n instance = "P-1"\n5,\n** more\n\n10,\t15,',
        "*Nset, nset=g\nP-1.5, P-1.10, Assembly.P-1.15",
        "*Nset, nset=a, instance=P-1\n5, 10\n*Nset, nset=g\nA\n*Nset, nset=g\nP-1.15",
        "*Nset, nset=g, instance=P-1\n5, 10, 15\n*Elset, elset=g, instance=P-1\n4, 8",
        "*Elset, elset=e, instance=P-1, generate\n4, 8, 4\n*Surface, type=ELEMENT, name=g\ne, S2",
        "*Surface, name=g\nP-1.4, s2\nP-1.8, S2",
        "*Nset, nset=n, instance=P-1\n5, 10, 15\n*Surface, type=NODE, name=g\nn, 1.",
        "*Surface, name=g, combine=union\nP-1.end",
        "*Node\n1, 7., 7., 0.\n*Nset, nset=RP\n1,\n*Nset, nset=g, instance=P-1\n5, 10, 15",
    ],
)
@pytest.mark.filterwarnings("error")
def test_each_way_to_name_a_side(tmp_path, group):
    domain, warnings = opened(tmp_path, deck(part(more=SIDES), instance() + group), "a.inp")
    assert picks(domain, "g", "xmax") and picks(domain, "start", "xmin") and picks(domain, "P-1.end", "xmax")
    assert np.array_equal(domain.nodes, GRID) and not warnings


@pytest.mark.filterwarnings("error")
def test_a_surface_that_names_no_face_is_the_free_ones(tmp_path):
    domain = read(tmp_path, deck(part(more="*Elset, elset=e\n4, 8\n*Surface, name=g\ne,"), instance()))
    assert np.array_equal(domain.select("g"), domain.facets.centres[:, 0] > 1.5)


def test_sets_of_one_name_in_different_places_are_told_of(tmp_path):
    domain = read(tmp_path, deck(part(), instance() + ENDS + "*Elset, elset=left, instance=P-1\n4, 8"))
    with pytest.warns(InputWarning, match="'left' has members of several sorts.*only its nodes"):
        assert picks(domain, "left", "xmin")


def test_an_instance_is_moved_and_then_turned(tmp_path):
    turned = instance("P-2", "P", "5., 0., 0.", "5., 1., 0., 5., 1., 1., 90.")
    domain = read(tmp_path, deck(part(more=SIDES), instance() + turned))
    x, y = GRID.T
    np.testing.assert_allclose(domain.nodes, [*GRID, *np.column_stack([6 - y, 1 + x])], atol=1e-14)
    assert domain.facets.centres[domain.select("P-2.end"), 1] == pytest.approx([3, 3])
    with pytest.warns(InputWarning, match="stands for all of P-1.end, P-2.end"):
        assert domain.select("end").sum() == 4


def test_a_turn_about_the_diagonal_permutes_the_axes(tmp_path):
    solid = "*Part, name=P\n*Node\n1,0,0,0\n2,1,0,0\n3,0,2,0\n4,0,0,3\n"
    solid += "*Element, type=C3D4\n1,1,2,3,4\n*End Part\n"
    domain = read(tmp_path, deck(solid, instance("P-1", "P", "0,0,0", "0,0,0, 1,1,1, 120")))
    np.testing.assert_allclose(domain.nodes, [[0, 0, 0], [0, 1, 0], [0, 0, 2], [3, 0, 0]], atol=1e-14)


def test_an_independent_instance_has_its_own_mesh(tmp_path):
    mesh = part().split("\n", 1)[1].partition("*End")[0]
    domain = read(tmp_path, deck("*Part, name=P\n*End Part\n", instance("P-1", "P", "1., 2.", mesh) + ENDS))
    assert np.array_equal(domain.nodes - [1, 2], GRID) and picks(domain, "right", "xmax")


def test_local_and_cylindrical_coordinates(tmp_path):
    text = "*System\n1., 1., 0., 1., 2., 0.\n*Node\n1, 2.0D0\n*System\n*Node\n2, , \n"
    domain = read(tmp_path, text + "*Node, system=C\n3, 2, 180\n*Element, type=CPS3\n1, 1, 2, 3")
    np.testing.assert_allclose(domain.nodes, [[1, 3], [0, 0], [-2, 0]], atol=1e-14)


def test_the_middle_of_a_bar_of_three_nodes_is_its_second(tmp_path):
    domain = read(tmp_path, "*Node\n1, 0\n2, 0.5\n3, 1\n*Element, type=T2D3\n1, 1, 2, 3")
    assert domain.nodes.tolist() == [[0], [1]]


@pytest.mark.parametrize(
    ("parts", "second", "names"),
    [
        (part() + part("Q", start=2.0, length=1.0), instance("Q-1", "Q"), "P-1 and Q-1"),
        (part(), instance("P-2", "P", "2., 0., 0."), "P-1 and P-2"),
        (part(), instance("P-2", "P", "2.00001, 0.3, 0."), "P-1 and P-2"),
        (part(), instance("P-2", "P", "2., 1., 0."), "P-1 and P-2"),
        (part(), instance("P-2", "P"), "P-1 and P-2"),
    ],
    ids=["two parts", "two instances", "offset", "at a corner", "in one place"],
)
def test_parts_that_only_touch_are_named(tmp_path, parts, second, names):
    with pytest.raises(InputError, match=f"The parts {names} touch or overlap"):
        read(tmp_path, deck(parts, instance() + second))
    domain = Domain.from_mesh(tmp_path / "a.inp", slits=True)
    assert len(domain.nodes) == 30 and volume(domain) == pytest.approx(3 if "Q" in names else 4)


def test_a_tie_joins_surfaces_that_are_meshed_alike(tmp_path):
    tie = "*Tie, name=glue, adjust=yes\nP-2.start, P-1.end"
    text = deck(part(more=SIDES), instance() + instance("P-2", "P", "2.0000001, 0., 0.") + tie)
    domain, warnings = opened(tmp_path, text, "a.inp")
    assert len(domain.nodes) == 27 and len(domain.facets) == 20 and not warnings
    _, (warning,) = opened(tmp_path, text.replace("2.0000001", "2.1"), "a.inp")
    assert "joins only the 0 pairs" in warning


def test_included_files(tmp_path):
    head, nodes, elements, rest = (piece.partition("\n")[2] for piece in part().split("*")[1:5])
    (tmp_path / "mesh").mkdir()
    (tmp_path / "mesh" / "Nodes, all.inp").write_text(nodes, encoding="utf-16")
    (tmp_path / "mesh" / "cells.txt").write_text(elements)
    (tmp_path / "mesh" / "part.inp").write_text(
        '*Node\n*Include, input="mesh\\Nodes, all.inp"\n*Element, type=CPS4, input=cells.txt\n'
    )
    text = deck(f"*Part, name=P\n{head}*INCLUDE,INPUT=mesh/part.inp\n{rest}*End Part\n", instance() + ENDS)
    domain = read(tmp_path, text)
    assert np.array_equal(domain.nodes, GRID) and picks(domain, "left", "xmin")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_names_that_are_not_ascii(tmp_path, encoding):
    text = PLATE.replace("nset=left", 'nset="Côté gauche"').replace("\n", "\r\n")
    assert picks(read(tmp_path, text.encode(encoding)), "CÔTÉ gauche", "xmin")


@pytest.mark.long
def test_the_locale_does_not_matter(tmp_path):
    (tmp_path / "a.inp").write_text(PLATE.replace("Job-1", "Prüfkörper"), encoding="utf-8")
    script = "from meshless import Domain; print(len(Domain.from_mesh('a.inp').nodes))"
    locale = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=locale) == b"15\n"


def test_all_that_is_left_out_is_named(tmp_path):
    beam = "*Node\n20, 3, 0\n*Element, type=B21\n20, 5, 20\n*Element, type=MASS\n21, 20"
    rigid = "*Surface, type=SEGMENTS, name=anvil\nSTART, 0., 0."
    model = "*Material, name=Steel\n*Step\n*Boundary\nleft, ENCASTRE\n*End Step"
    text = deck(part(element="CAX4R", more=beam) + part("Spare"), instance() + rigid, model)
    domain, warnings = opened(tmp_path, text, "a.inp")
    assert np.array_equal(domain.nodes, GRID)
    for word in ("*Material, *Step, *Boundary.", "Spare", "MASS", "anvil", "axisymmetric", "line cells"):
        assert sum(word in each for each in warnings) == 1, word


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("type=CPS4", "type=U1", "line 21: elements of type U1 are not read"),
        ("1, 1, 2, 7, 6", "1, 1, 2, 7", "line 22: a CPS4 element has 4 nodes, and this has 3"),
        ("1, 1, 2, 7, 6", "1, 1, 2, 7, 66", "names node 66, which is not defined"),
        ("2, 2, 3, 8, 7", "1, 2, 3, 8, 7", "element 1 is defined twice"),
        ("0.5,", "<half>,", "line 7: '<half>' is no number"),
        ("1.5,          0.5", "1,5,          0,5", "line 14: .*decimal commas"),
        ("part=P", "part=R", "there is no part 'R'"),
        ("nset=right, instance=P-1", "nset=right", "name the instance"),
        ("instance=P-1", "instance=P1", "no instance 'P1'"),
        ("*End Assembly", "", "has no .End Assembly"),
        ("*End Part", "*Ngen\n1, 5\n*End Part", "Ngen makes or moves nodes"),
        ("*End Part", "*Surface, name=s\n1, S5\n*End Part", "a quad has no face S5"),
        ("*End Part", "*Include, input=b.inp", "there is no file .*b.inp"),
        ("*End Part", "*Include, input=a.inp", "includes itself"),
        ("*End Instance", "0, 0\n1, 1, 1, 1, 1, 1, 90\n*End Instance", "give no direction"),
    ],
)
def test_refusals(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, PLATE.replace(old, new, 1))


@given(st.sampled_from(["CPS3", "CPS4", "C3D4", "C3D6", "C3D8"]), st.randoms(), st.integers(2, 9))
def test_a_deck_reads_back_whatever_its_labels_and_line_breaks(tmp_path_factory, element, random, width):
    kind = {"CPS3": "triangle", "CPS4": "quad", "C3D4": "tetra", "C3D6": "wedge"}.get(element, "hexahedron")
    points, cells = block_mesh(kind, 2, wobble=0.2)
    labels = np.array(random.sample(range(1, 10**9), len(points)))
    lines = ["*Node", *(f"{n}, {str(p)[1:-1]}" for n, p in zip(labels, points.tolist(), strict=True))]
    lines.append(f"*Element, type={element}")
    for number, cell in enumerate(labels[cells].tolist(), start=1):
        row = [number, *cell]
        lines.append(",\n".join(str(row[k : k + width])[1:-1] for k in range(0, len(row), width)))
    domain = read(tmp_path_factory.getbasetemp(), "\n".join(lines))
    assert np.array_equal(domain.nodes, points) and volume(domain) == pytest.approx(1)
