"""Files as ASE and LAMMPS write them, in cases. The energies are those that LAMMPS gives."""

from pathlib import Path

import numpy as np
import pytest
from disordered import fluid, leaning
from lammps_oracle import Oracle, potential_file
from molecular_cases import final, write_case
from running import cli, run_case, sets

import atomistic as md
from atomistic.io import read
from bridging import Results

INPUTS = Path(__file__).with_name("inputs")


def metal_case(folder, file, table="CuNi.eam.alloy", **tables):
    potential = [{"kind": "eam", "file": str(potential_file(table))}]
    tables = {"run": {"steps": 0}} | tables
    return write_case(folder, potential, units="metal", atoms={"file": str(INPUTS / file)}, **tables)


def energy(folder):
    return Results(folder).energy["potential"][0]


@pytest.mark.parametrize(("file", "expected"), [("a.dump.gz", -411.6222), ("rot.xyz", -339.831547)])
def test_compressed_and_rotated_files(tmp_path, file, expected):
    outcome = cli("run", metal_case(tmp_path, file), "--out", tmp_path / "out")
    assert (outcome.status, outcome.err) == (0, "")
    assert energy(tmp_path / "out") == pytest.approx(expected, rel=2e-7)
    assert ("frame: the last of 3" in outcome.out) == (file == "a.dump.gz")


@pytest.mark.filterwarnings("default")
def test_guessed_elements_are_named(tmp_path):
    case = metal_case(tmp_path, "cu3ni.data")
    for command in (["check"], ["run", "--out", tmp_path / "guessed"]):
        outcome = cli(*command, case)
        assert "Taking type 1 as Ni, type 2 as Cu" in outcome.err and "In elements" in outcome.err
        assert "type 1 = Ni, type 2 = Cu" in outcome.out
    outcome = cli("run", case, "--out", tmp_path / "out", *sets('potential.0.elements=["Cu", "Ni"]'))
    assert (outcome.err, "type 1 = Cu, type 2 = Ni" in outcome.out) == ("", True)
    assert energy(tmp_path / "out") / 4 == pytest.approx(-3.747287, abs=1e-6)


@pytest.mark.filterwarnings("default")
def test_an_assumed_boundary_is_printed_blamed_and_can_be_given_alone(tmp_path):
    case = metal_case(tmp_path, "shrinkwrapped.data", "Cu_u3.eam", minimise={"max_steps": 1})
    outcome = cli("check", case)
    assert "periodic along x, y, z (assumed" in outcome.out
    assert "clash across it" in outcome.err and "[box] periodic = [false, false, true]" in outcome.err

    case = metal_case(tmp_path, "shrinkwrapped.data", "Cu_u3.eam")
    outcome = cli("run", case, "--out", tmp_path / "out", *sets("run.steps=5"))
    assert outcome.status == 2 and "assumed to be periodic" in outcome.err.splitlines()[-1]

    outcome = cli("run", case, "--out", tmp_path / "out", *sets("box.periodic=[false, false, true]"))
    assert (outcome.err, "periodic along z; open along x, y\n" in outcome.out) == ("", True)
    assert energy(tmp_path / "out") == pytest.approx(-802.713, abs=1e-3)
    assert run_case(tmp_path / "out" / "case.toml", tmp_path / "again").energy["potential"] == energy(
        tmp_path / "out"
    )


def test_a_move_mask_holds_its_atoms(tmp_path):
    case = metal_case(tmp_path, "slab.xyz", initial={"temperature": 600}, run={"steps": 50, "dt": 0.002})
    results = run_case(case, tmp_path / "out")
    start = pytest.importorskip("ase.io").read(INPUTS / "slab.xyz")
    last = final(tmp_path / "out")
    stayed = (last.atoms.positions == start.positions).all(axis=1)
    assert np.flatnonzero(stayed).tolist() == start.constraints[0].index.tolist()
    assert results.energy["kinetic"][0] == pytest.approx(1.5 * 32 * 8.617343e-5 * 600)
    assert results.table("loads.csv")["move_mask_fz"][-1] == pytest.approx(
        -last.columns["forces"][stayed, 2].sum()
    )
    assert results.summary["unused_columns"] == "tags"


def test_a_run_that_began_without_its_move_mask_resumes_without_it(tmp_path, monkeypatch):
    case = metal_case(tmp_path, "slab.xyz", initial={"temperature": 600}, run={"steps": 40, "dt": 0.002})
    with monkeypatch.context() as earlier:
        earlier.setattr("atomistic.io.xyz._fixed", lambda source, mask: None)
        run_case(case, tmp_path / "whole")
        run_case(case, tmp_path / "parts", "run.steps=20")
    with pytest.warns(md.InputWarning, match="goes on without it"):
        run_case(case, tmp_path / "parts", resume=True)
    assert (tmp_path / "parts/final.extxyz").read_text() == (tmp_path / "whole/final.extxyz").read_text()


def test_a_case_gives_a_tilted_box_and_is_drawn(tmp_path):
    atoms = leaning(fluid(2))
    box = {"lo": atoms.box.lo.tolist(), "hi": atoms.box.hi.tolist(), "tilt": atoms.box.tilt[0]}
    tables = {"box": box, "atoms": {"positions": atoms.positions.tolist()}, "run": {"steps": 0}}
    case = write_case(tmp_path, [{"kind": "lj"}], 2, **tables)
    run_case(case, tmp_path / "out", "output.plots=true", plots=True)
    with Oracle(atoms, [md.LennardJones()]) as lammps:
        assert energy(tmp_path / "out") == pytest.approx(lammps.evaluate().energy, rel=1e-12)
    assert read(tmp_path / "out" / "final.extxyz").box.edges == pytest.approx(atoms.box.edges)
    assert (tmp_path / "out" / "atoms.png").exists()


@pytest.mark.parametrize(
    ("case", "setting", "named"),
    [
        ("lj-periodic", "box.tilt=1.0", "box.tilt: Atoms are built in an orthogonal box only"),
        ("lj-periodic", "box.tilt=[1, 2]", "box.tilt: needs xy, xz and yz"),
        ("lj-periodic", "box={periodic=false}", "box.lo: is missing"),
        ("lj-periodic", "box={lo=[0, 0]}", "box.hi: is missing"),
        ("wave-2d-plane", "box.tilt=1.0", "box.tilt: a coupled case needs an orthogonal box"),
        ("cantilever", "box={lo=[0, 0], hi=[9, 9], tilt=1}", "box.tilt: a case with [continuum] alone"),
    ],
)
def test_boxes_that_cannot_be_are_refused(case, setting, named):
    outcome = cli("check", case, *sets(setting))
    assert (outcome.status, named in outcome.err) == (2, True), outcome.err


def test_an_angle_past_straight(tmp_path):
    chain = {"chains": 1, "beads": 3, "spacing": 1.0, "angle": 170.0, "density": 0.01}
    case = write_case(
        tmp_path, [{"kind": "angle", "stiffness": 2.0, "angle": 185}], atoms=chain, run={"steps": 0}
    )
    assert run_case(case, tmp_path / "out").energy["potential"] == pytest.approx([2 * np.radians(15) ** 2])
