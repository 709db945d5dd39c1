"""Load paths whose forces LAMMPS gives, on one process and on several, against the solver's own forces."""

import numpy as np
import pytest
from engines import ON_LAMMPS, mpirun
from running import cli, run_case, sets

from atomistic.io import read
from bridging import Results
from bridging.lammps.shared_forces import process_grid

pytest.importorskip("lammps")
pytest.importorskip("mpi4py")

ATOMS = """
dimension = 2
potential = [{ kind = "lj", cutoff = 2.5, shift = "force" }]
indenter = [{ name = "tip", centre = ["0.2", "8.5 - t"], radius = 8.0, stiffness = 50.0 }]
boundary = [{ where = "y < -15", displacement = [0, 0] }]
run = { kind = "quasi-static", dt = 0.3, time = 0.9 }
output = { plots = false }

[atoms]
lattice = "triangular"
spacing = "stress-free"
origin = [0.0, 0.0]
region = { lo = [-17.0, -17.0], hi = [17.0, 0.0] }
"""
COUPLED = (
    "continuum={ spacing = 2.8, region = { lo = [-67.2, -67.2], hi = [67.2, 0.0] } }",
    'boundary=[{ on = "ymin", displacement = [0, 0] }]',
    "coupling.adaptive=true",
)
BAR = """
dimension = 3
units = "metal"
box = { lo = [0.0, 0.0, 0.0], hi = [120.0, 7.2, 7.2], periodic = [false, true, true], fit = true }
potential = [{ kind = "eam", file = "Cu_u3.eam" }]
continuum = { spacing = 6.0, region = { lo = [20.0, 0.0, 0.0], hi = [120.0, 7.2, 7.2] } }
run = { kind = "quasi-static", dt = 1.0, time = 2.0 }
output = { plots = false }
boundary = [
  { where = "x < 4", displacement = [0, 0, 0] },
  { name = "pull", on = "xmax", displacement = ["t", "0.5 * t", "0"] },
]

[atoms]
lattice = "fcc"
spacing = "stress-free"
region = { lo = [0.0, 0.0, 0.0], hi = [56.0, 7.2, 7.2] }
"""
THROUGH_LAMMPS = 'potential=[{kind = "lammps", style = "eam", coeff = ["* * Cu_u3.eam"]}]'


def written(text, folder):
    (folder / "case.toml").write_text(text)
    return folder / "case.toml"


@pytest.mark.parametrize(
    ("text", "settings", "processes"),
    [
        (ATOMS, (), 3),
        (ATOMS, COUPLED, 2),
        (BAR, (), 1),
        pytest.param(BAR, (THROUGH_LAMMPS,), 2, marks=pytest.mark.long),
    ],
    ids=["atoms alone", "a region that moves", "an own table", "a pair style"],
)
def test_a_load_path_on_lammps_is_the_native_one(text, settings, processes, tmp_path):
    case = written(text, tmp_path)
    native = run_case(case, tmp_path / "native", *settings)
    done = mpirun(case, tmp_path / "shared", *settings, ON_LAMMPS, processes=processes)
    assert done.returncode == 0, done.stderr
    shared = Results(tmp_path / "shared")
    assert shared.summary["processes"] == processes
    assert settings != COUPLED or shared.summary["changes_of_region"] > 0
    largest = max(np.abs(values).max() for name, values in native.table("loads.csv").items() if "_f" in name)
    assert largest > 0.1
    for name, values in native.table("loads.csv").items():
        assert shared.table("loads.csv")[name] == pytest.approx(values, abs=1e-4 * largest), name
    assert shared.energy["potential"] == pytest.approx(native.energy["potential"], rel=1e-5, abs=1e-5)
    theirs, ours = (read(tmp_path / name / "final.extxyz").positions for name in ("shared", "native"))
    assert np.abs(theirs - ours).max() < 1e-3


def test_a_potential_that_lammps_is_not_handed_is_refused_by_name(tmp_path):
    springs = 'potential=[{ kind = "springs", stiffness = 1.0, length = 1.0 }]'
    outcome = cli("run", written(ATOMS, tmp_path), "--out", tmp_path / "out", *sets(ON_LAMMPS, springs))
    assert outcome.status == 2 and "potential: LAMMPS gives a load path the forces of" in outcome.err


@pytest.mark.parametrize(
    ("size", "extents", "grid"),
    [
        (2, [100, 100, 4], [2, 1, 1]),
        (8, [9, 10, 11], [2, 2, 2]),
        (6, [10, 90], [1, 6, 1]),
        (1, [1, 1], [1] * 3),
    ],
)
def test_processes_divide_the_long_axes(size, extents, grid):
    assert process_grid(size, np.array(extents, dtype=float)) == grid
