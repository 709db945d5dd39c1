import bz2
import contextlib
import gzip
import lzma

import meshio
import numpy as np
import pytest
from continua import block_mesh
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_files import BY_GMSH, ENDS, damaged, deck, instance, opened, part, picks, volume

from meshless import Domain, InputError, InputWarning, read_vtu, write_vtu

# A quad, a triangle and a clockwise triangle, at z = 0, with an unused point and gaps in the numbering.
GMSH = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
3
1 1 "côté gauche"
2 1 "plate"
2 2 "again"
$EndPhysicalNames
$Nodes
7
1 0 0 0
2 1 0 0
3 1 1.5 0
4 0 1.5 0
9 7 7 7
11 2 0 0
12 2 1.5 0
$EndNodes
$Elements
6
1 1 2 1 1 1 4
2 1 2 5 1 11 12
3 3 2 1 1 1 2 3 4
4 2 2 1 1 2 11 12
5 2 2 1 1 2 3 12
6 2 2 2 1 2 3 12
$EndElements
"""

# Gmsh 4.1 as saved with every entity, though only one is in a physical group.
PARTLY_TAGGED = """$MeshFormat
4.1 0 8
$EndMeshFormat
$PhysicalNames
1
1 3 "base"
$EndPhysicalNames
$Entities
0 1 1 0
1 0 0 0 1 0 0 1 3 0
1 0 0 0 1 1 0 0 0
$EndEntities
$Nodes
1 3 1 3
2 1 0 3
1
2
3
0 0 0
1 0 0
0 1 0
$EndNodes
$Elements
2 2 1 2
1 1 1 1
1 1 2
2 1 2 1
2 1 2 3
$EndElements
"""

SAVED = {
    "plain": GMSH.encode(),
    "byte-order mark": GMSH.encode("utf-8-sig"),
    "utf-16": GMSH.encode("utf-16"),
    "legacy": GMSH.encode("cp1252"),
    "crlf": GMSH.replace("\n", "\r\n").encode(),
    "tabs": GMSH.replace(" 0", "\t0").encode(),
    "blank lines": GMSH.replace("\n", "\n\n").encode(),
    "comments": ("// by hand\n" + GMSH.replace("7\n1 0", "7  # points\n# x y z\n1 0")).encode(),
    "no final newline": GMSH.rstrip().encode(),
}


def loaded(folder, content, name="body.msh"):
    (folder / name).write_bytes(content)
    return Domain.from_mesh(folder / name)


@pytest.mark.parametrize("form", SAVED)
def test_a_mesh_reads_the_same_however_it_was_saved(tmp_path, capsys, form):
    domain = loaded(tmp_path, SAVED[form])
    assert domain.nodes.tolist() == [[0, 0], [1, 0], [1, 1.5], [0, 1.5], [2, 0], [2, 1.5]]
    assert domain.mesh.cell_points(2)[1].sum() == pytest.approx(3)
    assert domain.facets.centres[domain.select("côté gauche")].tolist() == [[0, 0.75]]
    assert domain.facets.centres[domain.select("5")].tolist() == [[2, 0.75]]
    assert domain.select("plate").sum() == 6
    assert capsys.readouterr() == ("", "")


def test_entities_outside_any_physical_group(tmp_path):
    domain = loaded(tmp_path, PARTLY_TAGGED.encode())
    assert domain.facets.centres[domain.select("base")].tolist() == [[0.5, 0]]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.vtu", {}),
        ("a.vtu", {"binary": False}),
        ("a.vtk", {}),
        ("a.vtk", {"binary": False}),
        ("a.MSH", {"file_format": "gmsh"}),
        ("a.msh", {"file_format": "gmsh22"}),
        ("a.inp", {}),
        ("a.mesh", {}),
    ],
)
@pytest.mark.parametrize("kind", ["triangle", "hexahedron"])
def test_other_formats(tmp_path, name, options, kind):
    points, cells = block_mesh(kind, 2, wobble=0.2)
    meshio.write(
        tmp_path / name,
        meshio.Mesh(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), [(kind, cells)]),
        **options,
    )
    np.testing.assert_allclose(Domain.from_mesh(tmp_path / name).nodes, points, atol=1e-10)


def test_a_set_of_points_is_a_group(tmp_path):
    points, cells = block_mesh("quad", 2)
    meshio.write(
        tmp_path / "a.inp", meshio.Mesh(points, [("quad", cells)], point_sets={"wall": np.arange(3)})
    )
    domain = Domain.from_mesh(tmp_path / "a.inp")
    assert (domain.select("wall") == domain.select("xmin")).all()


def test_points_between_the_corners_are_left_out_with_a_warning():
    points = [[0, 0], [1, 0], [0, 1], [0.5, 0], [0.5, 0.5], [0, 0.5]]
    with pytest.warns(InputWarning, match="triangle6"):
        assert len(Domain.from_cells(points, [("triangle6", [np.arange(6)])]).nodes) == 3


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (GMSH[: GMSH.index("11 2 0")], "a.msh", r"line 16: the file ends inside \$Nodes"),
        (GMSH.replace("1.5", "1,5"), "a.msh", "line 14: has a decimal comma"),
        (GMSH.replace("2 11 12", "2 10 12"), "a.msh", "a.msh: A cell names a point"),
        ("hello", "a.msh", "cannot be read as a mesh"),
        ("", "a.msh", "is empty"),
        (GMSH, "a.txt", "does not end as a mesh file's does"),
    ],
)
def test_refusals(tmp_path, content, name, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, content.encode(), name)


@pytest.mark.filterwarnings("ignore::bridging.InputWarning")
@settings(max_examples=300)
@given(
    st.sampled_from([GMSH, PARTLY_TAGGED]),
    st.lists(
        st.tuples(st.integers(0, 999), st.sampled_from(["", "0", "3", "-1", "nan", "x", "\n", "1e300"])),
        max_size=3,
    ),
)
def test_a_mangled_mesh_is_read_or_refused(tmp_path_factory, text, changes):
    words = text.replace("\n", " \n ").split(" ")
    for at, word in changes:
        words[at % len(words)] = word
    with contextlib.suppress(InputError):
        assert np.isfinite(loaded(tmp_path_factory.getbasetemp(), " ".join(words).encode()).reach).all()


@pytest.mark.parametrize("kind", ["line", "triangle", "quad", "tetra", "hexahedron"])
def test_meshio_reads_what_is_written(tmp_path, kind):
    points, cells = block_mesh(kind, 2, wobble=0.2)
    count, d = points.shape
    fields = {
        'a<"b': np.arange(count) / 3,
        "vector": points,
        "tensor": points[:, :, None] * np.arange(1, d + 1),
    }
    write_vtu(tmp_path / "a.vtu", Domain.from_cells(points, [(kind, cells)]), fields)
    theirs, ours = meshio.read(tmp_path / "a.vtu"), read_vtu(tmp_path / "a.vtu")
    for read_points, read_cells, read in ((theirs.points, theirs.cells_dict, theirs.point_data), ours):
        assert (read_points[:, :d] == points).all() and np.array_equal(
            np.sort(dict(read_cells)[kind]), np.sort(cells)
        )
        assert (read['a<"b'] == fields['a<"b']).all() and (read["vector"] == read_points).all()
        assert (read["tensor"].reshape(-1, 3, 3)[:, :d, :d] == fields["tensor"]).all()


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz"])
@pytest.mark.parametrize("name", ["plate-4.1-binary.msh", "plate.inp", "plate.med", "plate.vtk"])
def test_a_compressed_mesh(tmp_path, name, suffix):
    packed = {"gz": gzip, "bz2": bz2, "xz": lzma}[suffix].compress(BY_GMSH[name])
    assert volume(opened(tmp_path, packed, f"{name}.{suffix}")[0]) == pytest.approx(2)


@pytest.mark.parametrize(("name", "left"), [("plate.su2", "left"), ("plate.bdf", "4"), ("plate.mesh", "4")])
def test_groups_in_other_formats_that_gmsh_wrote(tmp_path, capsys, name, left):
    domain, warnings = opened(tmp_path, BY_GMSH[name], name)
    assert volume(domain) == pytest.approx(2) and picks(domain, left, "xmin")
    assert not warnings and capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("plate.mesh", b" End", b" Ridges\n1\n1\n End", "Left out: Ridges"),
        ("plate.mesh", b" End", b"", "has no End"),
        ("plate.bdf", b"ENDDATA", b"RBE2    9       1\nENDDATA", "Left out: RBE2"),
        ("plate.bdf", b"GRID    2       0", b"GRID    2       5", "name a coordinate system"),
        ("plate.vtk", b"CellEntityIds", b"grain", "Left out: grain"),
        ("plate.su2", b"NMARK", b"what is this\nNMARK", "part of it is not understood"),
    ],
)
def test_what_meshio_drops_is_told_in_our_words(tmp_path, capsys, name, old, new, words):
    _, (warning,) = opened(tmp_path, BY_GMSH[name].replace(old, new), name)
    assert words in warning and "meshio" not in warning.lower().replace(str(tmp_path), "")
    assert capsys.readouterr() == ("", "")


def test_cells_that_meshio_would_skip_are_refused(tmp_path):
    points, cells = block_mesh("hexahedron", 2)
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, [("hexahedron", cells)]), binary=False)
    head, _, types = (tmp_path / "a.vtu").read_text().partition('Name="types"')
    with pytest.raises(InputError, match="has cells of a kind that is not known"):
        opened(tmp_path, head + 'Name="types"' + types.replace("12", "11", 1), "a.vtu")  # a voxel


@pytest.mark.parametrize("suffix", ["dat", "mdpa", "ply", "wkt", "stl", "su2", "post", "vol", "vtk", "vtu"])
def test_a_file_cut_in_half_is_refused_in_our_words(tmp_path, capsys, suffix):
    points, cells = block_mesh("triangle", 3)
    path = tmp_path / f"a.{suffix}"
    meshio.write(
        path,
        meshio.Mesh(points if suffix == "su2" else np.pad(points, ((0, 0), (0, 1))), [("triangle", cells)]),
    )
    capsys.readouterr()
    content = path.read_bytes()
    assert volume(opened(tmp_path, content, path.name)[0]) == pytest.approx(1)
    with pytest.raises(InputError, match="cut short"):
        opened(tmp_path, content[: len(content) // 2], path.name)
    assert capsys.readouterr() == ("", "")


SAMPLES = {name: BY_GMSH[name] for name in BY_GMSH if name.startswith("plate") and "order" not in name}
SAMPLES["cae.inp"] = deck(part(), instance("P-1", "P", "1., 0.", "0, 0, 0, 0, 0, 1, 90") + ENDS).encode()


@settings(max_examples=150)
@given(st.sampled_from(list(SAMPLES)), st.data())
def test_a_damaged_mesh_is_read_or_refused(tmp_path_factory, name, data):
    content = data.draw(damaged(SAMPLES[name]))
    try:
        domain, warnings = opened(tmp_path_factory.getbasetemp(), content, name)
    except InputError as error:
        assert name in str(error)
        return
    assert np.isfinite(domain.reach).all()
    # A deck with no parts has no last word, so nothing shows that it is cut between two lines.
    if SAMPLES[name].startswith(content) and name != "plate.inp":
        assert warnings or volume(domain) == pytest.approx(2)
