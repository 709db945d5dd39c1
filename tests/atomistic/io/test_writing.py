"""What is written reads back equal, here and in other programs."""

import io

import numpy as np
import pytest
from disordered import fluid, polymers
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import atomistic as md
from atomistic.io import read, read_frames, write
from atomistic.io._rows import write_rows

# Links drawn at random may repeat.
pytestmark = pytest.mark.filterwarnings("error::atomistic.InputWarning", "ignore:.*is listed again")


def spelled(column):
    text = io.StringIO()
    write_rows(text, [column])
    return text.getvalue().split()


def test_every_double_and_integer_reads_back_exactly():
    bits = np.random.default_rng(0).integers(-(2**63) + 1, 2**63, 50_000)
    powers = 10.0 ** np.arange(-320, 308)
    values = np.concatenate([bits.view(float), powers, *np.nextafter(powers, [[0], [np.inf]]), [0, -np.inf]])
    assert np.array_equal([float(word) for word in spelled(values)], values, equal_nan=True)
    integers = bits >> np.arange(len(bits)) % 64
    assert spelled(integers) == [str(value) for value in integers]


@st.composite
def any_atoms(draw):
    dimension, count = draw(st.integers(1, 3)), draw(st.integers(4, 9))
    scale = draw(st.sampled_from([1.0, 1e-9]))
    vectors = arrays(float, (count, dimension), elements=st.floats(-30, 30))
    types = draw(arrays(int, count, elements=st.integers(1, 3)))
    periodic = draw(arrays(bool, dimension))
    links = st.lists(st.permutations(range(count)), max_size=3)
    return md.Atoms(
        scale * draw(vectors),
        box=md.Box(scale * np.where(periodic, -1.7, -31), scale * np.where(periodic, 3.3, 31), periodic),
        velocities=draw(vectors),
        types=types,
        masses=types / 3,
        ids=draw(arrays(int, count, elements=st.integers(1, 10**9), unique=True)),
        molecules=draw(arrays(int, count, elements=st.integers(0, 2))),
        bonds=[rows[:2] for rows in draw(links)],
        angles=[rows[:3] for rows in draw(links)],
        dihedrals=[rows[:4] for rows in draw(links)],
        units=draw(st.sampled_from(["reduced", "metal", "si"])),
    )


@pytest.mark.parametrize("ending", ["extxyz", "data", "dump"])
@given(atoms=any_atoms())
def test_round_trip(tmp_path, ending, atoms):
    path = tmp_path / f"atoms.{ending}"
    write(path, atoms)
    back, order = read(path, dimension=1 if atoms.dimension == 1 else None), np.argsort(atoms.ids)
    for name in ("ids", "types", "masses", "molecules", "velocities"):
        assert np.array_equal(getattr(back, name), getattr(atoms, name)[order])
    wrapping = 0 if ending == "extxyz" else 1e-14 * atoms.box.lengths.max()
    assert np.abs(back.positions - atoms.positions[order]).max() <= wrapping
    assert back.units == atoms.units
    assert np.array_equal(back.box.periodic, atoms.box.periodic)
    assert np.allclose([back.box.lo, back.box.hi], [atoms.box.lo, atoms.box.hi], rtol=1e-15, atol=0)
    for name in ("bonds", "angles", "dihedrals") if ending == "data" else ():
        assert np.array_equal(back.ids[getattr(back, name).members], atoms.ids[getattr(atoms, name).members])


TITLES = [
    'say "a\\b" \\',
    'Lattice="9 0 0 0 9 0 0 0 9" pbc=T',
    "1984",
    "T",
    "1 2",
    "",
    "$x$ <ü> {a} 'b' [c] #",
    "_JSON 3",
    "%PBC",
]


@given(title=st.sampled_from(TITLES) | st.text(st.characters(categories=["L", "N", "P", "S"]) | st.just(" ")))
def test_titles_stay_text(tmp_path, title):
    ase_io = pytest.importorskip("ase.io")
    path = tmp_path / "titled.extxyz"
    write(path, md.Atoms([[0.0]]), info={"title": title, "step": 3})
    frame = next(read_frames(path))
    assert (frame.info["title"], frame.info["step"], frame.atoms.box) == (title, 3, None)
    assert ase_io.read(path).info["title"] == title


def test_a_title_cannot_add_a_line(tmp_path):
    for name in ("a.extxyz", "a.data"):
        write(tmp_path / name, md.Atoms([[0.0]]), info={"title": "one\n5 atoms\r\u2028"})
        assert len(read(tmp_path / name)) == 1


def test_ase_reads_xyz_and_dumps(tmp_path):
    ase_io = pytest.importorskip("ase.io")
    atoms = fluid(2, types=2)
    order, forces = np.argsort(atoms.ids), np.sin(atoms.positions)
    write(tmp_path / "a.extxyz", atoms, {"forces": forces})
    theirs = ase_io.read(tmp_path / "a.extxyz")
    assert np.array_equal(theirs.positions[:, :2], atoms.positions[order])
    assert np.array_equal(theirs.get_forces(), np.pad(forces[order], ((0, 0), (0, 1))))
    assert np.array_equal(theirs.arrays["velo"][:, :2], atoms.velocities[order])
    assert theirs.pbc.tolist() == [True, True, False]
    atoms = fluid(3, types=2)
    write(tmp_path / "a.dump", atoms)
    theirs = ase_io.read(tmp_path / "a.dump", format="lammps-dump-text")
    assert np.array_equal(theirs.positions, atoms.box.wrap(atoms.positions)[np.argsort(atoms.ids)])


def test_gsd_holds_the_bonds(tmp_path):
    hoomd = pytest.importorskip("gsd.hoomd")
    atoms = polymers()
    for step in (0, 10):
        write(tmp_path / "a.gsd", atoms, info={"step": step}, append=step > 0)
    with hoomd.open(tmp_path / "a.gsd") as frames:
        assert [frame.configuration.step for frame in frames] == [0, 10]
        frame = frames[1]
    ours = atoms.positions[atoms.bonds.members] - atoms.box.lengths / 2
    assert frame.particles.position[frame.bonds.group] == pytest.approx(ours, abs=1e-6)
    assert len(atoms.dihedrals) == frame.dihedrals.N


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.pdb", {}, "tells no format"),
        ("a.data", {}, "type 1 differ in mass"),
        ("a.data", {"append": True}, "one frame"),
        ("a.xyz", {"columns": {"a b": [1, 2]}}, "column name"),
        ("a.xyz", {"columns": {"a": [1]}}, "one row for each of 2"),
        ("a.xyz", {"columns": {"a": ["b c", "d"]}}, "single words"),
        ("nowhere/a.xyz", {}, "cannot be written"),
    ],
)
def test_refusals_write_nothing(tmp_path, name, options, message):
    with pytest.raises(md.InputError, match=message):
        write(tmp_path / name, md.Atoms([[0.0], [1.0]], masses=[1, 2]), **options)
    assert not list(tmp_path.iterdir())
