"""A coupled case whose atoms LAMMPS steps, on one process and on many, against the solver's own steps."""

import contextlib
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from engines import ON_LAMMPS, mpirun, program
from running import cli, run_case, sets

from atomistic.io import read_frames
from bridging import Results

pytest.importorskip("lammps")
pytest.importorskip("mpi4py")

SLAB = """
dimension = 3
units = "metal"
box = { lo = [0.0, 0.0, 0.0], hi = [150.0, 11.0, 3.6], periodic = [false, true, true], fit = true }
potential = [{ kind = "eam", file = "Cu_u3.eam" }]
continuum = { spacing = 6.0, region = { lo = [36.0, 0.0, 0.0], hi = [150.0, 11.0, 3.6] } }
initial = { velocity = ["exp(-((x - 30) / 12)**2)", "0.5 * exp(-((x - 20) / 6)**2)", "9.0 * (x > 6)"] }
boundary = [{ where = "x < 4", displacement = ["0.3 * sin(2 * t)**2", "0", "free"] }]
run = { dt = 0.004, time = 0.6 }
output = { plots = false, frames = 3, every = 50, checkpoint_every = 50 }

[atoms]
lattice = "fcc"
spacing = "stress-free"
region = { lo = [0.0, 0.0, 0.0], hi = [66.0, 11.0, 3.6] }
"""
THROUGH_LAMMPS = 'potential=[{kind = "lammps", style = "eam", coeff = ["* * Cu_u3.eam"]}]'
PRESSED = """
dimension = 2
potential = [{ kind = "lj", cutoff = 2.5, shift = "force" }]
continuum = { spacing = 2.8, region = { lo = [-33.6, -33.6], hi = [33.6, 0.0] } }
coupling = { overlap = 9.0 }
thermostat = { temperature = 0.002 }
indenter = [{ centre = ["0.2", "8 - 0.2 * t"], radius = 8.0, stiffness = 50.0 }]
boundary = [{ on = "ymin", displacement = [0, 0] }, { on = "ymax", traction = ["0.02 * t", "0"] }]
run = { dt = 0.01, time = 1.5 }
output = { plots = false, frames = 2, every = 50 }

[atoms]
lattice = "triangular"
spacing = "stress-free"
origin = [0.0, 0.0]
region = { lo = [-20.0, -18.0], hi = [20.0, 0.0] }
"""


def written(text, folder):
    (folder / "in.toml").write_text(text)
    return folder / "in.toml"


def assert_alike(folder, native):
    theirs, ours = (next(read_frames(each / "final.extxyz")) for each in (folder, native))
    pairs = [(theirs.columns[name], ours.columns[name]) for name in ("disp", "forces")]
    pairs.append((theirs.atoms.velocities, ours.atoms.velocities))
    for file in ("energy.csv", "loads.csv"):
        found, wanted = (Results(each).table(file) for each in (folder, native))
        assert list(found) == list(wanted)
        pairs.append((np.array([*found.values()][2:]), np.array([*wanted.values()][2:])))
    for found, wanted in pairs:
        assert found == pytest.approx(wanted, abs=1e-6 * np.abs(wanted).max())


@pytest.fixture(scope="module")
def slab(tmp_path_factory):
    """The case, and the folder of its native run. Its atoms cross a periodic face, and a grip moves."""
    folder = tmp_path_factory.mktemp("slab")
    case = written(SLAB, folder)
    return case, run_case(case, folder / "native").folder


def test_one_process_gives_the_native_run(slab, tmp_path):
    results = run_case(slab[0], tmp_path, ON_LAMMPS)
    assert results.summary["processes"] == 1
    assert_alike(tmp_path, slab[1])


@pytest.mark.long
def test_indenters_loads_and_the_bath_reach_the_atoms_on_two_processes(tmp_path):
    case = written(PRESSED, tmp_path)
    native = run_case(case, tmp_path / "native")
    assert native.table("loads.csv")["indenter1_fy"][-1] < -1
    done = mpirun(case, tmp_path / "out", ON_LAMMPS)
    assert done.returncode == 0, done.stderr
    assert_alike(tmp_path / "out", native.folder)


@pytest.mark.long
@pytest.mark.parametrize("processes", [1, 2, 4])
@pytest.mark.parametrize("potential", [[], [THROUGH_LAMMPS]], ids=["eam", "lammps"])
def test_any_number_of_processes_gives_the_native_run(slab, processes, potential, tmp_path):
    native = run_case(slab[0], tmp_path / "native", *potential).folder
    done = mpirun(slab[0], tmp_path / "out", ON_LAMMPS, *potential, processes=processes)
    assert done.returncode == 0, done.stderr
    assert Results(tmp_path / "out").summary["processes"] == processes
    assert_alike(tmp_path / "out", native)


@pytest.mark.long
def test_a_killed_run_resumes_on_other_processes(slab, tmp_path):
    case, longer, out = slab[0], "run.time=4", tmp_path / "out"
    native = run_case(case, tmp_path / "native", longer).folder
    command = [sys.executable, "-m", "bridging", "run", case, "--out", out, *sets(ON_LAMMPS, longer)]
    with subprocess.Popen([program("mpiexec"), "-n", "2", *command], stdin=subprocess.DEVNULL) as job:
        while job.poll() is None and not (out / "continuum" / "00001.vtu").exists():
            time.sleep(0.01)
        for process in psutil.Process(job.pid).children(recursive=True):
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
    assert not (out / "summary.json").exists()
    subprocess.run([program("mpiexec"), "-n", "3", *command, "--resume"], check=True, timeout=180)
    assert_alike(out, native)


@pytest.mark.long
def test_an_error_ends_all_processes_with_one_message(slab, tmp_path):
    crushing = 'boundary.0.displacement=["1e4 * t**4", "0", "free"]'
    done = mpirun(slab[0], tmp_path, ON_LAMMPS, crushing)
    assert done.returncode == 1 and done.stderr.count("error:") == 1 and "Traceback" not in done.stderr


def test_the_traffic_grows_with_the_overlap_and_not_with_the_atoms(slab, tmp_path):
    def traffic(*settings):
        results = run_case(
            slab[0],
            tmp_path,
            ON_LAMMPS,
            "run.time=0.04",
            "boundary=[{on='xmax', displacement=[0,0,0]}]",
            *settings,
            force=True,
        )
        return results.summary["bytes_a_step"], results.summary["atoms"]

    plain, wider = traffic(), traffic("atoms.region.hi=[96.0, 11.0, 3.6]")
    longer = traffic(
        "atoms.region.lo=[-300.0, 0.0, 0.0]", "atoms.origin=[0.0, 0.0, 0.0]", "box.lo=[-300.0, 0.0, 0.0]"
    )
    assert longer[0] == plain[0] and longer[1] > 5 * plain[1] and wider[0] > 1.4 * plain[0]


@pytest.mark.parametrize(
    ("case", "setting", "message"),
    [
        ("punch-2d", "run.time=1", "coupling.adaptive: in dynamics, LAMMPS is handed a fixed region"),
        ("radial-2d", "coupling.method=absorbing", "coupling.method: LAMMPS weights no energy"),
        ("wave-1d", "run.time=1", "dimension: LAMMPS has two or three"),
    ],
)
def test_what_lammps_cannot_step_is_refused_by_name(case, setting, message, tmp_path):
    outcome = cli("run", case, "--out", tmp_path, *sets(ON_LAMMPS, setting))
    assert outcome.status == 2 and message in outcome.err
