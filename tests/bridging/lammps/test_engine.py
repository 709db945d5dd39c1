"""The same case on the native engine, on LAMMPS with one process or two, and exported."""

import sys

import numpy as np
import pytest
from disordered import fluid
from engines import ON_LAMMPS, assert_same_run, mpirun, run_exported
from molecular_cases import CHAIN_TERMS, alloy_case, bent_chains, case_of, final, write_case
from running import cli, run_case, sets

import atomistic as md
from atomistic.io import read
from bridging import Results

pytest.importorskip("mpi4py")
pytest.importorskip("lammps")

LJ = {"kind": "lj", "epsilon": [1.0, 0.6], "sigma": [1.0, 1.1], "mixing": "arithmetic", "tail": True}


@pytest.mark.parametrize(
    ("make", "tolerance"),
    [
        pytest.param(lambda folder: case_of(folder, fluid(types=2), [LJ]), 1e-7, id="lj"),
        pytest.param(lambda folder: case_of(folder, bent_chains(), CHAIN_TERMS), 1e-7, id="polymer"),
        pytest.param(alloy_case, 1e-5, id="eam"),
    ],
)
def test_all_four_ways_agree(tmp_path, make, tolerance):
    case = make(tmp_path)
    run_case(case, tmp_path / "native")
    run_case(case, tmp_path / "one", ON_LAMMPS)
    done = mpirun(case, tmp_path / "two", ON_LAMMPS)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Results:") == 1
    assert Results(tmp_path / "two").summary["processes"] == 2
    assert (
        len({frozenset(path.name for path in (tmp_path / name).iterdir()) for name in ("two", "native")}) == 1
    )
    native = final(tmp_path / "native").atoms.positions
    assert np.abs(native - read(tmp_path / "start.data").positions).max() > 0.3
    for name in ("one", "two"):
        assert_same_run(tmp_path / name, tmp_path / "native", tolerance)
    exported = run_exported(case, tmp_path / "exported").positions
    assert np.abs(exported - native).max() < tolerance
    others = [exported, *(final(tmp_path / name).atoms.positions for name in ("one", "two"))]
    print("largest difference in position:", np.abs(others - native).max())


MORSE = {"kind": "morse", "depth": [1.0, 2.0], "alpha": 3.0, "length": 1.2, "cutoff": 2.6, "shift": "force"}
WALLS = {"kind": "walls", "epsilon": [1.0, 2.0], "sigma": 0.7}
BOND = {"kind": "bond", "stiffness": 100.0, "length": 1.0}
SCALED = CHAIN_TERMS[0] | {"bonded_scale": [0.0, 0.3, 0.5], "shift": "energy"}
SHEET = {
    "atoms": {"lattice": "triangular", "spacing": 1.0, "region": {"lo": [0, 0], "hi": [6, 5]}},
    "initial": {"displacement": ["0.2 * sin(x + y)", "0.2 * cos(x)"]},
}


def flat_chain():
    """Return five beads in the plane, with one dihedral trans and one cis."""
    x, rows = [[0, 0], [1, 0.2], [1.5, 1], [2.5, 1.1], [2.9, 0.3]], np.arange(4)[:, None]
    return md.Atoms(
        x, box=md.Box([-5, -5], [5, 5]), bonds=rows + np.arange(2), dihedrals=rows[:2] + np.arange(4)
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda folder: case_of(folder, fluid(2, 7, periodic=[True, False], types=2), [MORSE, WALLS]),
        lambda folder: case_of(folder, bent_chains(), [SCALED, BOND]),
        lambda folder: case_of(folder, bent_chains(), CHAIN_TERMS[1:]),
        lambda folder: write_case(folder, [{"kind": "springs", "stiffness": 40.0}], 2, **SHEET),
        lambda folder: alloy_case(folder, "Cu_u3.eam", ["Cu"]),
        lambda folder: case_of(folder, bent_chains(), [MORSE | {"bonded_scale": [0.0, 0.3, 0.5]}, BOND]),
        lambda folder: case_of(folder, bent_chains(), [CHAIN_TERMS[0] | {"shift": "force"}, BOND]),
        lambda folder: case_of(folder, flat_chain(), [BOND, CHAIN_TERMS[3]]),
    ],
    ids=[
        "morse and walls",
        "scaled pairs",
        "no pairs",
        "springs in open space",
        "funcfl",
        "scaled morse",
        "lj shifted in force",
        "dihedrals in 2D",
    ],
)
@pytest.mark.filterwarnings("ignore:.*exerts? no force")
def test_every_other_term_agrees(tmp_path, make):
    case = make(tmp_path)
    run_case(case, tmp_path / "native")
    run_case(case, tmp_path / "lammps", ON_LAMMPS)
    assert_same_run(tmp_path / "lammps", tmp_path / "native", 1e-7)


def test_the_thermostat_holds_its_temperature_and_leaves_the_forces_conservative(tmp_path):
    case = case_of(tmp_path, fluid(), [{"kind": "lj"}], thermostat={"temperature": 2.0, "damping_time": 0.1})
    results = run_case(case, tmp_path / "out", ON_LAMMPS, "run.steps=2000", "analysis.start=1")
    assert results.summary["temperature"]["mean"] == pytest.approx(2.0, rel=0.04)
    last = final(tmp_path / "out")
    forces = md.ForceField(last.atoms, md.LennardJones()).forces(last.atoms.positions)
    assert last.columns["forces"] == pytest.approx(forces, abs=1e-8)


def test_a_resumed_run_is_the_unbroken_one_bit_for_bit(tmp_path):
    case = case_of(tmp_path, bent_chains(), CHAIN_TERMS, thermostat={"temperature": 1.0})
    settings = (ON_LAMMPS, "output.checkpoint_every=120", "output.frames=0")
    run_case(case, tmp_path / "whole", *settings, "run.steps=400")
    run_case(case, tmp_path / "parts", *settings, "run.steps=173")
    run_case(case, tmp_path / "parts", *settings, "run.steps=400", resume=True)
    for name in ("energy.csv", "final.extxyz"):
        assert (tmp_path / "parts" / name).read_text() == (tmp_path / "whole" / name).read_text()


def test_more_periods_than_an_image_flag_counts(tmp_path):
    atoms = md.Atoms([[600.25, -700.5], [601.25, -700.5]], box=md.Box([0, 0], [1, 1]))
    atoms.positions[1, 1] += 0.5
    run_case(case_of(tmp_path, atoms, []), tmp_path / "out", ON_LAMMPS, "run.steps=1")
    assert final(tmp_path / "out").atoms.positions == pytest.approx(atoms.positions)


def one_error(done, status):
    assert done.returncode == status
    (line,) = (done.stdout + done.stderr).strip().splitlines()
    return line


@pytest.mark.parametrize("face", [-1, 1], ids=["on the first process", "on the second"])
def test_an_error_on_one_process_ends_all_with_one_message(tmp_path, face):
    atoms = {"positions": [[face * 18.0, 0.0], [0.5, 0.0]], "velocities": [[face * 60.0, 0.0], [0.0, 0.0]]}
    box = {"lo": [-20, -3], "hi": [20, 3], "periodic": [False, True]}
    case = write_case(tmp_path, [{"kind": "walls", "epsilon": 1e-20}], 2, atoms=atoms, box=box)
    assert "wall" in one_error(mpirun(case, tmp_path / "out", ON_LAMMPS), 1)


def test_an_error_on_all_processes_gives_one_message(tmp_path):
    atoms = md.Atoms([[0, 0, 0], [1, 0, 0]], box=md.Box([-5] * 3, [5] * 3), bonds=[[0, 1]])
    atoms.velocities[1, 0] = 60
    case = case_of(tmp_path, atoms, [CHAIN_TERMS[1]])
    assert "fene_bond_past_max_length" in one_error(mpirun(case, tmp_path / "out", ON_LAMMPS), 1)


def test_the_native_engine_under_mpi_is_refused_once(tmp_path):
    assert "run.engine" in one_error(mpirun("lj-periodic", tmp_path / "out"), 2)


@pytest.mark.parametrize(
    ("case", "settings", "named"),
    [
        ("chamber-single", [], "potential[0]: LAMMPS has no style for the kind 'chamber'"),
        ("lj-periodic", ["run.integrator=rk4"], "run.integrator"),
        ("lj-periodic", ['potential=[{kind="lj"}, {kind="lj"}]'], "potential[1]"),
        ("lj-periodic", ['potential=[{kind="pair", energy="r**-9", cutoff=2}]'], "'pair'"),
    ],
)
def test_what_lammps_cannot_run_is_refused_by_name(tmp_path, case, settings, named):
    for command in ("run", "export"):
        outcome = cli(command, case, "--out", tmp_path / "out", *sets(ON_LAMMPS, *settings))
        assert outcome.status == 2
        assert named in outcome.err
        assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("command", ["run", "export"])
def test_a_scaled_pair_whose_energy_lammps_gets_wrong_is_refused(tmp_path, command):
    case = case_of(tmp_path, bent_chains(), [SCALED | {"shift": "force"}, *CHAIN_TERMS[1:]])
    outcome = cli(command, case, "--out", tmp_path / "out", *sets(ON_LAMMPS))
    assert (outcome.status, "potential[0].bonded_scale" in outcome.err) == (2, True)


@pytest.mark.parametrize("periodic", [[True, True, False], [True, False], None], ids=str)
def test_an_exported_script_prints_the_native_pressure_with_open_axes(tmp_path, periodic):
    atoms = fluid(len(periodic or "xyz"), 5, periodic=periodic)
    atoms.velocities[:, -1] += 10  # out of the box, so that LAMMPS enlarges its own
    case = case_of(tmp_path, atoms, [{"kind": "lj"}])
    if periodic is None:
        case = write_case(tmp_path, [{"kind": "lj"}], atoms={"positions": atoms.positions.tolist()})
    native = run_case(case, tmp_path / "native").energy["pressure"]
    run_exported(case, tmp_path / "out")
    table = (
        (tmp_path / "out" / "log.lammps").read_text().partition("Loop time")[0].splitlines()[-len(native) :]
    )
    assert np.loadtxt(table)[:, -1] == pytest.approx(native, rel=1e-7)
    assert native.any() == (periodic is not None)


def test_a_run_with_no_step_is_evaluated(tmp_path):
    case = case_of(tmp_path, fluid(), [], run={"steps": 0}, thermostat={"temperature": 1.0})
    native, theirs = run_case(case, tmp_path / "native"), run_case(case, tmp_path / "lammps", ON_LAMMPS)
    assert theirs.energy["kinetic"] == pytest.approx(native.energy["kinetic"])


def test_without_lammps_the_message_says_what_to_install_and_export_works(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "lammps", None)
    outcome = cli("run", "lj-periodic", "--out", tmp_path / "out", *sets(ON_LAMMPS))
    assert (outcome.status, "pip install lammps mpich mpi4py" in outcome.err) == (2, True)
    assert cli("export", "lj-periodic", "--out", tmp_path / "out").status == 0
    assert "--force" in cli("export", "lj-periodic", "--out", tmp_path / "out").err


def test_a_title_stays_text(tmp_path):
    case = case_of(tmp_path, fluid(side=3), [{"kind": "lj"}], title='a """ $x\nprint hello file said.txt &')
    run_exported(case, tmp_path / "out")
    assert not (tmp_path / "out" / "said.txt").exists()
    assert (tmp_path / "out" / "in.lammps").read_text().startswith("# a      x print hello file said.txt\n")
