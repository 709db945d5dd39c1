"""Cases that LAMMPS runs only if its box, lists and groups are set up for them."""

import numpy as np
import pytest
from disordered import fluid, leaning, turned
from engines import ON_LAMMPS, assert_same_run, exported_thermo, mpirun, run_exported
from lammps_oracle import start_lammps
from molecular_cases import CHAIN_TERMS, bent_chains, case_of, final, write_case
from running import cli, run_case, sets

import atomistic as md
from atomistic.io import read, write
from bridging import Results
from bridging.lammps.formulas import formula
from bridging.schema.expressions import Expression

pytest.importorskip("mpi4py")
pytest.importorskip("lammps")

LJ = {"kind": "lj", "shift": "force"}
SHEET = {"lattice": "triangular", "spacing": 1.12, "region": {"lo": [0, 0], "hi": [9, 7]}}
GRIPS = [
    {"on": "ymin", "displacement": [0, 0]},
    {"on": "ymax", "displacement": ["free", "0.1 * t + 0.01 * x * sin(3 * t)"], "name": "jaw"},
    {"on": "xmin", "displacement": ["0.02 + 0.05 * t**2", "free"]},
    {"where": "x > 7", "force": ["0.1 * y", "min(t, 0.2)"]},
]


def from_xyz(folder, atoms, potential, **tables):
    write(folder / "start.xyz", atoms)
    return write_case(folder, potential, atoms.dimension, atoms={"file": "start.xyz"}, **tables)


def turned_case(folder, atoms, mirrored=False, **tables):
    turned(leaning(atoms), mirrored)
    return from_xyz(folder, atoms, [LJ], **tables)


def turned_grips(folder):
    atoms = fluid(side=3, periodic=[True, True, False])
    atoms.fixed[:5] = True
    pull = {"where": "x > -5", "displacement": ["0.1 * t", 0, "-0.05 * t"]}
    return turned_case(folder, atoms, boundary=[pull, {"where": "y < 1e3", "force": [0.3, 0, "t"]}])


def pressed_slab(folder):
    atoms = leaning(fluid(side=3, periodic=[True, True, False]), (0.4, 0, 0))
    atoms.fixed[::3, 0] = True
    return from_xyz(folder, atoms, [LJ, {"kind": "walls"}], boundary=[{"on": "zmax", "pressure": "1 + t"}])


def flying_bond(folder):
    """It stretches from 1 to 7, against a start at rest that foretells nothing of the kind."""
    atoms = md.Atoms([[26, 1, 1], [25, 1, 1]], box=md.Box([0, 0, 0], [30, 30, 30]), bonds=[[0, 1]])
    push = {"where": "x > 25.5", "force": [80, 0, 0]}
    return case_of(folder, atoms, [{"kind": "bond", "stiffness": 0.5, "length": 1.0}], boundary=[push])


def sparse_gas(folder):
    box = {"lo": [0] * 3, "hi": [2000] * 3}
    return write_case(folder, [LJ], atoms={"count": 100}, box=box, initial={"temperature": 1.0})


def bursting_cluster(folder):
    """Its box grows from 4 to 2000 across."""
    atoms = fluid(side=2, periodic=None, spacing=1.5)
    atoms.velocities = 25 * (atoms.positions - atoms.positions.mean(axis=0))
    output = {"every": 5000, "frames": 0, "plots": False}
    return from_xyz(folder, atoms, [LJ], run={"dt": 0.002, "steps": 10_000}, output=output)


CASES = {
    "tilted chains": lambda folder: case_of(folder, leaning(bent_chains(), (0.1, -0.1, 0.1)), CHAIN_TERMS),
    "turned": lambda folder: turned_case(folder, fluid(side=3)),
    "mirrored 2D": lambda folder: turned_case(folder, fluid(2), mirrored=True),
    "tilted along an open axis": lambda folder: from_xyz(
        folder, leaning(fluid(side=3, periodic=[False, True, False], speed=3)), [LJ]
    ),
    "grips": lambda folder: write_case(
        folder, [LJ], 2, atoms=SHEET, boundary=GRIPS, initial={"temperature": 0.1}
    ),
    "turned grips": turned_grips,
    "all atoms held": lambda folder: write_case(
        folder, [LJ], 2, atoms=SHEET, boundary=[{"where": "true", "displacement": ["0.1 * x * t", 0]}]
    ),
    "pressed slab": pressed_slab,
    "a bond that grows": flying_bond,
    "a long cutoff": lambda folder: case_of(folder, fluid(side=2, spacing=1.1), [LJ | {"cutoff": 10.0}]),
    "a sparse gas": sparse_gas,
    "a cluster that flies apart": bursting_cluster,
    "a flat molecule with a long cutoff": lambda folder: write_case(
        folder, [LJ | {"cutoff": 40.0}], atoms={"positions": [[0, 0, 0], [1.2, 0, 0]]}
    ),
}
EXPORTED_QUICKLY = ("turned grips", "a bond that grows")


def assert_same_loads(folder, native):
    if (native / "loads.csv").exists():
        found = Results(folder).table("loads.csv")
        for name, values in Results(native).table("loads.csv").items():
            assert found[name] == pytest.approx(values, abs=1e-6), name


@pytest.mark.parametrize("name", CASES)
def test_the_engine_gives_the_native_run(tmp_path, name):
    case = CASES[name](tmp_path)
    run_case(case, tmp_path / "native")
    run_case(case, tmp_path / "lammps", ON_LAMMPS, *["output.checkpoint_every=120"] * ("grips" in name))
    assert_same_run(tmp_path / "lammps", tmp_path / "native", 1e-7)
    assert_same_loads(tmp_path / "lammps", tmp_path / "native")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (name not in EXPORTED_QUICKLY)) for name in CASES]
)
def test_an_exported_script_gives_the_native_run(tmp_path, name):
    case = CASES[name](tmp_path)
    native = run_case(case, tmp_path / "native")
    exported = run_exported(case, tmp_path / "out").positions
    positions = final(tmp_path / "native").atoms.positions
    assert exported[:, : positions.shape[1]] == pytest.approx(positions, abs=1e-7)
    thermo = exported_thermo(tmp_path / "out")
    assert thermo["TotEng"] == pytest.approx(native.energy["total"][-1], rel=1e-4)
    assert thermo.get("Temp", thermo.get("v_temperature")) == pytest.approx(native.energy["temperature"][-1])
    for column, force in native.summary.get("loads", {}).items():
        assert thermo["v_" + column.replace("jaw", "boundary2")] == pytest.approx(force, abs=1e-6)
    assert len(read(tmp_path / "out" / "final.data", periodic=True)) == len(positions)


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_two_processes_give_the_native_run(tmp_path, name):
    case = CASES[name](tmp_path)
    run_case(case, tmp_path / "native")
    done = mpirun(case, tmp_path / "two", ON_LAMMPS)
    assert done.returncode == 0, done.stderr
    assert_same_run(tmp_path / "two", tmp_path / "native", 1e-7)
    assert_same_loads(tmp_path / "two", tmp_path / "native")


def test_soft_chains_keep_their_energy(tmp_path):
    potential = [{"kind": "lj", "cutoff": 2 ** (1 / 6), "shift": "energy"}]
    potential.append({"kind": "bond", "stiffness": 1.5, "length": 1.0})
    atoms = {
        "chains": 20,
        "beads": 10,
        "spacing": 1.0,
        "shape": "random",
        "min_distance": 1.0,
        "density": 0.125,
    }
    case = write_case(tmp_path, potential, atoms=atoms, initial={"temperature": 1.5})
    total = run_case(case, tmp_path / "out", ON_LAMMPS, "run.steps=3000").energy["total"]
    assert np.ptp(total) < 1e-3 * total[0]


def test_a_warm_gripped_run_resumes_bit_for_bit(tmp_path):
    case = write_case(tmp_path, [LJ], 2, atoms=SHEET, boundary=GRIPS, thermostat={"temperature": 0.1})
    settings = (ON_LAMMPS, "output.checkpoint_every=70", "output.frames=0")
    run_case(case, tmp_path / "whole", *settings)
    run_case(case, tmp_path / "parts", *settings, "run.steps=123")
    run_case(case, tmp_path / "parts", *settings, resume=True)
    for name in ("energy.csv", "loads.csv", "final.extxyz"):
        assert (tmp_path / "parts" / name).read_text() == (tmp_path / "whole" / name).read_text()
    last = final(tmp_path / "whole")
    sites = last.atoms.positions - last.columns["disp"][:, :2]
    assert not last.columns["disp"][(sites[:, 1] < 0.1) & (sites[:, 0] > 1)].any()


def test_every_function_means_the_same_to_lammps():
    texts = [
        "-x**2 + 2**-y - (x // 0.7) + (-x) % 0.7 + 1e-05 / y",
        "sin(x) + cos(y) * tan(x) - arcsin(y / 9) + acos(y / 9) + arctan(x) + arctan2(x, y)",
        "sinh(x) + cosh(y) - tanh(900 * x) + exp(x) + log(y) + log10(y) + sqrt(y) + hypot(x, y)",
        "abs(x) + sign(x) + floor(x) + ceil(x) + min(x, y) + maximum(x, y) + clip(x, -0.5, 0.5) + pi * e",
        "(0 < x <= y) + 2 * (x >= 1 or y == 2) + 4 * (not x != 0 and true) + 8 * ((x > 0) & ~(y > 1))",
        "where(x > 0, sqrt(x) + log(x) + 1 / x + x**-2 + asin(x / 2), 3)",
    ]
    points = np.array([[-2.3, 0.4], [0.0, 2.0], [1.2, 3.1]])
    with start_lammps() as lmp:
        for text in texts:
            for point, expected in zip(points, Expression(text)(points), strict=True):
                spelled = formula(Expression(text), dict(zip("xy", map(str, point), strict=True)))
                lmp.command(f"variable f equal {spelled}")
                assert lmp.extract_variable("f") == pytest.approx(expected, rel=1e-13), text


def partly_held_and_turned(folder):
    return turned_case(folder, fluid(side=3), boundary=[{"where": "x > -5", "displacement": [0, "free", 0]}])


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda folder: case_of(folder, fluid(2), [{"kind": "lj", "tail": True}]), "potential[0].tail"),
        (partly_held_and_turned, "boundary[0].where: LAMMPS turns this box"),
    ],
)
def test_what_only_runs_natively_is_refused_by_name(tmp_path, make, named):
    for command in ("run", "export"):
        outcome = cli(command, make(tmp_path), "--out", tmp_path / "out", *sets(ON_LAMMPS))
        assert (outcome.status, named in outcome.err) == (2, True), outcome.err
