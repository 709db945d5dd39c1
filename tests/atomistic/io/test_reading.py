"""Files as people and their tools write them."""

import contextlib
import re
import warnings

import numpy as np
import pytest
from atom_files import DATA, DUMP, EXTXYZ, FUNCFL, SAMPLES, assert_is_the_sample, saved
from hypothesis import given, settings
from hypothesis import strategies as st

from _groundwork import source
from atomistic import InputError, InputWarning
from atomistic.io import read, read_eam, read_frames

pytestmark = pytest.mark.filterwarnings("error")

FORMS = {
    "as it is": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "code page": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "indented": lambda text: text.replace("\n", " \n  "),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\n"),
    "no blank lines": lambda text: text.replace("\n\n", "\n"),
    "comment lines": lambda text: "# a note\n" + text.replace("\n", "\n# a note\n"),
    "closing comments": lambda text: re.sub(r"(\d)\n", r"\1 # a note\n", text),
    "comments with no blank": lambda text: re.sub(r"( [\d.]+)\n", r"\1#note\n", text),
    "no final newline": str.rstrip,
    "Fortran exponents": lambda text: text.replace(" 1.5 ", " 0.15D+01 "),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("format_", SAMPLES)
def test_every_form_of_text_gives_the_same_atoms(tmp_path, format_, form):
    assert_is_the_sample(read(saved(tmp_path, FORMS[form](SAMPLES[format_]))))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_text_gives_the_same_table(tmp_path, form):
    tables = read_eam(saved(tmp_path, FORMS[form](FUNCFL)))
    assert (tables.elements, tables.lattices, tables.cutoff, tables.rho_max) == (("Cu",), ("fcc",), 5.5, 2.5)
    assert tables.embedding[0] == pytest.approx([0, -1, -1.5, -1.8, -1.9])
    assert tables.r_phi[0, 0] == pytest.approx(27.2 * 0.529 * np.arange(6, 0, -1) ** 2)


def test_links_follow_the_ids(tmp_path):
    atoms = read(saved(tmp_path, DATA))
    assert atoms.ids[atoms.bonds.members].tolist() == [[30, 31], [7, 12], [31, 7]]
    assert atoms.bonds.types.tolist() == [2, 1, 1]
    assert atoms.ids[atoms.angles.members].tolist() == [[30, 31, 7]]


def bare_data(heading, lines):
    header = "title\n2 atoms\n2 atom types\n0 4 xlo xhi\n0 4 ylo yhi\n0 4 zlo zhi\nMasses\n1 1\n2 2\n"
    return f"{header}{heading}\n" + "\n".join(lines)


@pytest.mark.parametrize("hinted", [True, False])
@pytest.mark.parametrize("flags", ["", " 0 0 0"])
@pytest.mark.parametrize(
    ("style", "middle"),
    [
        ("atomic", "{}"),
        ("bond", "5 {}"),
        ("angle", "5 {}"),
        ("molecular", "0 {}"),
        ("charge", "{} 0"),
        ("full", "5 {} 0.0"),
    ],
)
def test_atom_styles(tmp_path, style, middle, hinted, flags):
    lines = [f"1 {middle.format(2)} 1 2 3{flags}", f"2 {middle.format(1)} 3 2 1{flags}"]
    atoms = read(saved(tmp_path, bare_data(f"Atoms # {style}" if hinted else "Atoms", lines)))
    assert (atoms.types.tolist(), atoms.positions.tolist()) == ([2, 1], [[1, 2, 3], [3, 2, 1]])


def test_columns_that_fit_two_styles_are_named_and_can_be_settled(tmp_path):
    path = saved(tmp_path, bare_data("Atoms", ["1 1 2 0 0 0", "2 2 1 1 1 1"]))
    with pytest.warns(InputWarning, match="read as molecular"):
        assert read(path).types.tolist() == [2, 1]
    with pytest.warns(InputWarning, match="charges"):
        assert read(path, style="charge").types.tolist() == [1, 2]


def test_two_dimensions(tmp_path):
    flat = bare_data("Atoms", ["1 1 1 2 0", "2 2 3 1 0"]).replace("0 4 zlo zhi\n", "")
    assert read(saved(tmp_path, flat), dimension=2).positions.tolist() == [[1, 2], [3, 1]]
    with pytest.raises(InputError, match="dimension to 2"):
        read(saved(tmp_path, flat))
    with pytest.raises(InputError, match=r"line 11: .*z = 1.*not 2D"):
        read(saved(tmp_path, flat.replace("3 1 0", "3 1 1")), dimension=2)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (DATA.replace("1 angles", "1 angles\n1 impropers") + "\nImpropers\n\n1 1 7 12 30 31", "1 impropers"),
        (DATA + "\nPair Coeffs # lj/cut\n\n1 1 1\n2 1 1", "Pair Coeffs"),
        (DATA + "\nMolecules\n\n7 1", "Molecules"),
        (DATA.replace("apart", "apart, units = nano"), "'nano' units"),
        (DATA.replace("Masses\n\n2 3.5\n1 1.5\n", ""), "no Masses"),
        (DUMP.replace(" mass ", " q "), "charges"),
        (DUMP.replace(" vz", " c_1"), "not all of vx vy vz"),
        ("1\n\nH 0 0 0 1 2 3", "no names"),
        (DATA.replace("4 atoms", "9 atoms\n4 atoms"), "line 3 is left out"),
        (DUMP.replace(" mass ", " radius "), "sizes and rotations"),
        (DUMP.replace("pp pp pp", "pp pp ff"), "image flags along open axes"),
        (DUMP.replace("ITEM: ATOMS", "ITEM: FIELD\n3\nITEM: ATOMS"), "item 'FIELD'"),
        (DUMP.replace("id mol type", "id type type"), "several columns 'type'"),
        (EXTXYZ.replace("type:I:1", "type:R:1"), "column 'type' is left out"),
        (EXTXYZ.replace("molecule", "initial_magmoms"), "moments are left out"),
        (EXTXYZ.replace("30 X", "30 Cu"), "type 2 has atoms of 'Cu' and of 'X'"),
        ("1\nlattice=3.61 at 300 K\nH 0 0 0", "taken as a comment"),
    ],
)
def test_what_is_left_out_is_named(tmp_path, text, named):
    with pytest.warns(InputWarning, match=named):
        read(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DATA.replace("2.25", "2,25"), "line 23: y '2,25' has a decimal comma"),
        (DATA.replace("9.0 xlo", "9,0 xlo"), "line 10: .* decimal comma"),
        (DATA.replace("2.25", "nan"), "line 23: y must be a finite number"),
        (DATA.replace("0.0 8.0 ylo", "8.0 0.0 ylo"), "line 11: the box is empty"),
        (DATA.replace("# molecular", "# sphere"), "line 19: the atom style 'sphere'"),
        (DATA.replace("31 2 1 0.25", "30 2 1 0.25"), "line 24: the id 30 is used twice"),
        (DATA.replace("31 2 1 0.25", "31 2 3 0.25"), "line 24: there is no atom type 3"),
        (DATA.replace("2 1 7 12", "2 1 7 13"), "line 36: there is no atom 13"),
        (DATA.replace("2 1 7 12", "2 1 7 7"), "line 36: this bond names one atom twice"),
        (DATA.replace("2 3.5", "2 0"), "line 16: the mass of type 2 must be above zero"),
        (DATA.replace("12 0.0 0.5", "7 0.0 0.5"), "leaves out atom 12"),
        (DATA.replace("3 bonds", "2 bonds"), "line 33: Bonds has 3 lines"),
        (DATA.replace("4 atoms", "4000000000000 atoms"), "line 19: Atoms has 4 lines"),
        (DUMP.replace("2.25", "2,25"), "line 12: .* decimal comma"),
        (DUMP.replace(" x y z", " a b c"), "line 9: the dump holds no positions"),
        ("ITEM: UNITS\nmetal\n" + DUMP.replace("mass", "c_1"), "neither a mass nor an element for type 1"),
        (EXTXYZ.replace("2.25", "2,25"), "line 5: .* decimal comma"),
        (EXTXYZ.replace('"10 0', '"10,5 0'), "line 2: .*decimal comma"),
        (EXTXYZ.replace('"10 0', '"0 1'), "line 2: .* is empty"),
        (DUMP.replace("pp pp pp", "pp pp"), "line 5: 'pp pp' is not like"),
        ("1\nProperties=pos:R:3:move_mask:L:1\n0 0 0 N", "line 3: move_mask must be T or F"),
        ("1\nProperties=pos:R:3:move_mask:L:2\n0 0 0 T T", "line 2: move_mask needs one flag or three"),
        (EXTXYZ.replace("4\n", "3\n", 1), "line 6: expected a frame's number of atoms"),
        ("", "is empty"),
        ("Dear reader,", "is not a LAMMPS data file"),
    ],
)
def test_faults_name_their_line_and_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, text))


@pytest.mark.parametrize("format_", [*SAMPLES, "eam"])
def test_a_file_cut_after_any_line_is_refused(tmp_path, format_):
    lines = SAMPLES.get(format_, FUNCFL).splitlines()
    for kept in range(3 if format_ == "data" else 1, len(lines)):
        path = saved(tmp_path, "\n".join(lines[:kept]), f"cut.{format_}")
        last = len("\n".join(lines[:kept]).rstrip().split("\n"))
        with pytest.raises(InputError, match=f"line {last}: "):
            (read_eam if format_ == "eam" else read)(path)


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("text", [DUMP, EXTXYZ])
def test_frames(tmp_path, text, streamed, monkeypatch):
    monkeypatch.setattr(source, "_STREAMED_ABOVE", 0 if streamed else 1e9)
    path = saved(tmp_path, "".join(text.replace("2.25", f"{k}.0") for k in range(5)).encode("utf-8-sig"))
    assert [read(path, frame).positions[1, 1] for frame in (0, 3, -1, -5)] == [0, 3, 4, 0]
    assert [frame.atoms.positions[1, 1] for frame in read_frames(path, every=2)] == [0, 2, 4]
    for frame in (5, -6):
        with pytest.raises(InputError, match=f"no frame {frame}"):
            read(path, frame)


def test_plain_xyz_has_no_box_and_takes_its_masses_from_the_units(tmp_path):
    path = saved(tmp_path, "3\n\nO 0 0 0\nH 1 0 0\nH 0 1 0")
    atoms = read(path, units="metal")
    assert (atoms.box, atoms.types.tolist(), atoms.type_names) == (None, [1, 2, 2], {1: "O", 2: "H"})
    assert atoms.masses.tolist() == [15.999, 1.008, 1.008]
    assert read(path).masses.tolist() == [1, 1, 1]
    assert read(path, masses=[4, 2]).masses.tolist() == [4, 2, 2]


JUNK = [
    "",
    "0",
    "-1",
    "1e400",
    "1e308",
    "nan",
    "9" * 30,
    "1,5",
    "#",
    '"',
    "=",
    ":",
    "\n",
    "\x0c",
    "²",
    "X",
    "Atoms",
    "ITEM:",
]


@settings(max_examples=400)
@given(format_=st.sampled_from([*SAMPLES, "eam"]), data=st.data())
def test_mangled_files_raise_only_our_error(tmp_path, format_, data):
    pieces = re.split(r'([\s":=]+)', SAMPLES.get(format_, FUNCFL))
    for _ in range(data.draw(st.integers(1, 4))):
        at = data.draw(st.integers(0, len(pieces) - 1))
        pieces[at] = data.draw(st.sampled_from(JUNK) | st.sampled_from(pieces) | st.text(max_size=3))
    path = saved(tmp_path, "".join(pieces), f"mangled.{format_}")
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore", category=InputWarning):
        found = read_eam(path).embedding if format_ == "eam" else read(path).positions
        assert np.isfinite(found).all()
