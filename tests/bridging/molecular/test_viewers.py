"""A run's files, opened by ASE, GSD's own reader and OVITO."""

import numpy as np
import pytest
from disordered import fluid, leaning, turned
from molecular_cases import final, write_case
from running import run_case

from atomistic.io import read_frames, write

CELLS = ["flat", "tilted", "turned"]


@pytest.fixture(scope="module", params=CELLS)
def folder(request, tmp_path_factory):
    """A short run in metal units, of atoms that lie several periods from their box."""
    pytest.importorskip("gsd")
    root = tmp_path_factory.mktemp(request.param)
    atoms = fluid(2 if request.param == "flat" else 3, 2, types=2, spacing=3.0, units="metal")
    if request.param != "flat":
        leaning(atoms)
    if request.param == "turned":
        turned(atoms)
    write(root / "start.xyz", atoms)
    potential = [{"kind": "lj", "epsilon": 0.01, "sigma": 2.5}]
    tables = {"units": "metal", "atoms": {"file": "start.xyz"}, "title": "100%PBC"}
    case = write_case(root, potential, atoms.dimension, **tables)
    run_case(case, root / "out", "run.steps=4", 'output.formats=["dump", "gsd", "data"]')
    return root / "out"


def in_space(vectors):
    return np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])])


@pytest.mark.parametrize(
    ("name", "format_"), [("atoms.extxyz", "extxyz"), ("atoms.dump", "lammps-dump-text")]
)
def test_ase_finds_the_frames_the_cell_and_the_velocities(folder, name, format_):
    ase = pytest.importorskip("ase")
    frames = pytest.importorskip("ase.io").read(folder / name, ":", format=format_)
    ours = final(folder).atoms
    d = ours.dimension
    assert len(frames) == 3
    assert frames[-1].cell[:d, :d] == pytest.approx(ours.box.edges)
    assert frames[-1].positions == pytest.approx(in_space(ours.box.wrap(ours.positions)))
    assert frames[-1].get_velocities() * 1000 * ase.units.fs == pytest.approx(
        in_space(ours.velocities), rel=1e-6
    )


def test_what_ase_did_to_our_file_is_not_undone_by_a_stale_column(folder, tmp_path):
    theirs = pytest.importorskip("ase.io").read(folder / "final.extxyz")
    theirs.write(tmp_path / "same.xyz")
    theirs.set_velocities(-2 * theirs.get_velocities())
    theirs.write(tmp_path / "changed.xyz")
    velocities = final(folder).atoms.velocities
    assert next(read_frames(tmp_path / "same.xyz")).atoms.velocities == pytest.approx(velocities, abs=1e-7)
    with pytest.warns(UserWarning, match="differ from its momenta"):
        changed = next(read_frames(tmp_path / "changed.xyz")).atoms
    assert changed.velocities == pytest.approx(-2 * velocities, abs=1e-6)


def test_gsd_keeps_the_distances_in_its_upright_box(folder):
    with pytest.importorskip("gsd.hoomd").open(folder / "atoms.gsd") as frames:
        frame = frames[-1]
    lx, ly, lz, xy, xz, yz = frame.configuration.box
    edges = np.array([[lx, 0, 0], [xy * ly, ly, 0], [xz * lz, yz * lz, lz]])
    theirs = frame.particles.position + frame.particles.image @ edges
    ours = final(folder).atoms.positions
    assert np.linalg.norm(theirs - theirs[:, None], axis=2) == pytest.approx(
        np.linalg.norm(ours - ours[:, None], axis=2), abs=1e-4
    )


@pytest.mark.parametrize(
    "box", [[], ["box={lo=[-1, -1], hi=[1, 1], periodic=false}"]], ids=["no box", "open"]
)
def test_a_lone_atom_moves_in_gsd(tmp_path, box):
    hoomd = pytest.importorskip("gsd.hoomd")
    case = write_case(tmp_path, [], 2, atoms={"positions": [[0.5, 0]], "velocities": [[10.0, -5.0]]})
    run_case(case, tmp_path / "out", 'output.formats=["gsd"]', *box)
    with hoomd.open(tmp_path / "out" / "atoms.gsd") as frames:
        path = np.array([frame.particles.position[0] for frame in frames])
        assert np.all(2 * np.abs(path[-1, :2]) < frames[-1].configuration.box[:2])
    assert path == pytest.approx(np.array([[0.5, 0, 0], [2.5, -1, 0], [4.5, -2, 0]]), abs=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("name", ["atoms.extxyz", "final.extxyz", "atoms.dump", "final.data", "atoms.gsd"])
def test_ovito_finds_the_frames_and_the_atoms_properties(folder, name):
    pipeline = pytest.importorskip("ovito.io", exc_type=ImportError).import_file(folder / name)
    assert pipeline.num_frames == (3 if name.startswith("atoms") else 1)
    data = pipeline.compute(pipeline.num_frames - 1)
    particles = data.particles
    ours = final(folder).atoms
    positions = particles["Position"][...]
    if name != "final.extxyz":
        positions = positions + particles["Periodic Image"][...] @ data.cell[:, :3].T
    assert particles["Mass"][...] == pytest.approx(ours.masses)
    assert len(np.unique(particles["Particle Type"][...])) == 2
    if name.endswith("gsd"):  # upright and centred
        distances = np.linalg.norm(ours.positions - ours.positions[0], axis=1)
        assert np.linalg.norm(positions - positions[0], axis=1) == pytest.approx(distances, abs=1e-4)
    else:
        assert positions == pytest.approx(in_space(ours.positions), abs=1e-4)
        assert particles["Velocity"][...] == pytest.approx(in_space(ours.velocities), abs=1e-5)
