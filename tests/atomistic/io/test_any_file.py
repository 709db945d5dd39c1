"""Every format with every kind of box and packing: written, read back, cut and garbled."""

import bz2
import gzip
import lzma
import warnings

import numpy as np
import pytest
from atom_files import DUMP, FUNCFL, SAMPLES, assert_is_the_sample, saved
from disordered import fluid, leaning, polymers, turned
from hypothesis import given, settings
from hypothesis import strategies as st
from lammps_oracle import start_lammps

import atomistic as md
from _groundwork import packed, source
from atomistic.io import read, read_eam, read_frames, write

pytestmark = pytest.mark.filterwarnings("error::atomistic.InputWarning")

ENDINGS = ["extxyz", "data", "dump"]
PACKINGS = {"gz": gzip, "bz2": bz2, "xz": lzma}


def in_cell(atoms, cell):
    if cell != "orthogonal":
        leaning(atoms, (0.3, -0.7, 0.25))
    if cell in ("turned", "mirrored"):
        turned(atoms, mirrored=cell == "mirrored")
    return atoms


CELLS = ["orthogonal", "tilted", "turned", "mirrored"]


@st.composite
def small_systems(draw):
    d = draw(st.integers(2, 3))
    periodic = [draw(st.booleans()) for _ in range(d)]
    units = draw(st.sampled_from(["reduced", "metal"]))
    atoms = fluid(d, 1, periodic=periodic, types=2, seed=draw(st.integers(0, 99)), units=units)
    return in_cell(atoms, draw(st.sampled_from(CELLS)))


def assert_same_atoms(found, atoms):
    order = np.argsort(atoms.ids)
    for name in ("ids", "types", "masses", "velocities"):
        assert np.array_equal(getattr(found, name), getattr(atoms, name)[order]), name
    assert found.positions == pytest.approx(atoms.positions[order], abs=1e-12)
    assert np.array_equal(found.box.periodic, atoms.box.periodic)
    # The same lattice of images, though a left-handed cell comes back with an edge reversed.
    ours, theirs = (box.edges[box.periodic] for box in (found.box, atoms.box))
    assert ours * np.sign(np.sum(ours * theirs, axis=1))[:, None] == pytest.approx(theirs, abs=1e-12)


@pytest.mark.parametrize("ending", ENDINGS)
@settings(max_examples=20)
@given(atoms=small_systems(), packing=st.sampled_from(["", ".gz", ".bz2", ".xz"]))
def test_round_trip(tmp_path, ending, atoms, packing):
    write(path := tmp_path / f"a.{ending}{packing}", atoms)
    assert_same_atoms(read(path), atoms)


@pytest.mark.parametrize("ending", [*ENDINGS, "data.gz", "dump.bz2", "extxyz.xz"])
@settings(max_examples=20)
@given(atoms=small_systems(), lost=st.integers(1, 30) | st.integers(1, 3000))
def test_a_cut_file_gives_the_same_atoms_or_says_so(tmp_path, ending, atoms, lost):
    write(path := tmp_path / f"a.{ending}", atoms)
    path.write_bytes(path.read_bytes()[:-lost])
    try:
        assert_same_atoms(read(path), atoms)
    except (md.InputError, md.InputWarning) as complaint:
        assert path.name in str(complaint)


@pytest.mark.parametrize("ending", [*ENDINGS, "data.gz", "dump.bz2", "extxyz.xz"])
@settings(max_examples=20)
@given(atoms=small_systems(), seed=st.integers(0, 10**6))
def test_a_garbled_file_is_read_or_refused(tmp_path, ending, atoms, seed):
    """A changed digit cannot be told in plain text. A checksum tells it in a compressed file."""
    write(path := tmp_path / f"a.{ending}", atoms)
    content = bytearray(path.read_bytes())
    random = np.random.default_rng(seed)
    for place in random.integers(len(content), size=random.integers(1, 4)):
        content[place] = random.choice([*b'0-.e \n"=:#\0\xff', random.integers(256)])
    path.write_bytes(content)
    try:
        with warnings.catch_warnings(action="ignore", category=md.InputWarning):
            found = read(path)
    except md.InputError as error:
        assert path.name in str(error)
    else:
        assert np.isfinite(found.positions).all()
        if ending not in ENDINGS:
            assert_same_atoms(found, atoms)


@pytest.mark.parametrize("cell", CELLS[1:])
def test_lammps_reads_our_tilted_data_and_we_read_all_that_it_writes(tmp_path, cell):
    atoms = in_cell(polymers(), cell)
    write(tmp_path / "ours.data", atoms)
    general = "triclinic/general" * (cell != "tilted")
    with start_lammps() as lmp:
        lmp.commands_list(["atom_style molecular", f"read_data {tmp_path}/ours.data"])
        lmp.command(f"write_data {tmp_path}/theirs.data nocoeff {general}")
        for name, columns in {"a": "x y z ix iy iz", "b": "xu yu zu", "c": "xs ys zs ix iy iz"}.items():
            modify = f"modify format float %.17g {general and general + ' yes'}"
            lmp.command(f"write_dump all custom {tmp_path}/theirs.{name} id type {columns} {modify}")
    for path in sorted(tmp_path.glob("theirs.*")):
        found = read(path, periodic=True)
        assert found.positions == pytest.approx(atoms.positions[np.argsort(atoms.ids)], abs=1e-11), path
        assert found.box.volume == pytest.approx(abs(np.linalg.det(atoms.box.edges)))


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("packing", PACKINGS)
def test_the_content_tells_the_packing(tmp_path, monkeypatch, packing, streamed):
    monkeypatch.setattr(source, "_STREAMED_ABOVE", 0 if streamed else 1e9)
    for text in SAMPLES.values():
        assert_is_the_sample(read(saved(tmp_path, PACKINGS[packing].compress(text.encode()))))
    assert read_eam(saved(tmp_path, PACKINGS[packing].compress(FUNCFL.encode()))).cutoff == 5.5
    path = tmp_path / f"a.dump.{packing}"
    for step in (0, 5):
        write(path, fluid(side=1, units="metal"), info={"step": step}, append=True)
    assert [frame.info["step"] for frame in read_frames(path)] == [0, 5]
    assert PACKINGS[packing].decompress(path.read_bytes()).count(b"ITEM: UNITS") == 1


def test_a_file_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(packed, "LARGEST_UNPACKED", 10**6)
    with pytest.raises(md.InputError, match=r"more than the limit of 0\.001 GB"):
        read(saved(tmp_path, gzip.compress(DUMP.encode() * 10**4)))


def test_binary_files_are_named(tmp_path):
    write(tmp_path / "a.data", fluid(side=1))
    with start_lammps() as lmp:
        lmp.commands_list([f"read_data {tmp_path}/a.data", f"write_restart {tmp_path}/restart.data"])
        lmp.command(f"write_dump all atom {tmp_path}/dump.bin")
    pytest.importorskip("gsd")
    write(tmp_path / "a.gsd", fluid(side=1))
    pytest.importorskip("ase").Atoms("H").write(tmp_path / "a.traj")
    kinds = {"restart.data": "binary LAMMPS restart", "dump.bin": "binary LAMMPS dump"}
    for name, kind in (kinds | {"a.gsd": "a GSD file", "a.traj": "an ASE trajectory"}).items():
        with pytest.raises(md.InputError, match=kind):
            read(tmp_path / name)


@pytest.mark.parametrize(
    "comment",
    ["fcc lattice at T=300", "E=-3 no pbc, origin unknown", "Properties of Ar, units=Angstrom, dimension=3D"],
)
def test_a_plain_comment_may_hold_any_word(tmp_path, comment):
    atoms = read(saved(tmp_path, f"2\n{comment}\nAr 0 0 0\nAr 1.5 0 0\n"))
    assert (atoms.box, atoms.positions.tolist()) == (None, [[0, 0, 0], [1.5, 0, 0]])


@pytest.mark.parametrize(("edge", "clashes"), [(19.0, True), (19.7, True), (20.0, False), (2000.0, False)])
def test_only_a_clash_across_an_assumed_boundary_is_blamed_on_it(tmp_path, edge, clashes):
    """A cube of atoms one apart, which lies across the box's faces."""
    sites = np.indices((20, 20, 20)).reshape(3, -1).T - (0 if clashes else 10) + 0.0
    lines = "".join(f"Ar {x} {y} {z}\n" for x, y, z in sites)
    path = saved(tmp_path, f'8000\nLattice="{edge + 1e-3} 0 0 0 2000 0 0 0 20"\n{lines}')
    with warnings.catch_warnings(record=True, action="always") as caught:
        read(path)
    assert ["periodic = [false, true, true]" in str(each.message) for each in caught] == [True] * clashes


def test_an_open_axis_with_no_edge_gets_one_across_the_others(tmp_path):
    header = 'Lattice="3 0 3 0 4 0 0 0 0" pbc="T T F"'
    box = read(saved(tmp_path, f"2\n{header}\nAr 0 0 0\nAr 1 1 -1\n")).box
    assert box.edges[:2].tolist() == [[3, 0, 3], [0, 4, 0]]
    assert box.edges[:2] @ box.edges[2] == pytest.approx([0, 0])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (FUNCFL.replace("Made up,", "UNITS: si"), "line 1: the table is in 'si' units"),
        (FUNCFL.replace("-2.0", "-2.0 -2.1"), "line 5 goes on past the end of a table"),
    ],
)
def test_a_tables_oddities_are_named(tmp_path, text, complaint):
    with pytest.raises((md.InputError, md.InputWarning), match=complaint):
        read_eam(saved(tmp_path, text))
