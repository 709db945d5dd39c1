"""Under any launcher, the processes are one job or each says why not. Slurm is played by its variables."""

import os
import subprocess
import sys

import pytest
from engines import ON_LAMMPS, program
from running import cli, sets

from bridging import Results
from bridging.lammps.launchers import launched

STEP = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "8", "SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "2"}
SHORT = sets(ON_LAMMPS, "run.time=0.05", "analysis.start=0", "output.plots=false")
COMMANDS = [["run"], ["sweep", "--vary", "run.seed=1,2"]]


@pytest.fixture
def environment(monkeypatch):
    for name in [name for name in os.environ if name.startswith(("SLURM_", "PMI", "OMPI_"))]:
        monkeypatch.delenv(name)
    return lambda values: [monkeypatch.setenv(name, value) for name, value in values.items()]


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"SLURM_PROCID": "0", "SLURM_NTASKS": "8"}, (0, 1)),  # a batch script
        (STEP | {"SLURM_PROCID": "0", "SLURM_STEP_ID": "4294967290"}, (0, 1)),  # salloc's shell
        (STEP | {"SLURM_PROCID": "0", "SLURM_PTY_PORT": "4"}, (0, 1)),  # srun --pty bash
        (STEP | {"SLURM_PROCID": "1"}, (1, 2)),
        (STEP | {"SLURM_PROCID": "0", "PMIX_RANK": "0"}, (0, 2)),
        (STEP | {"SLURM_PROCID": "1", "PMI_RANK": "5", "PMI_SIZE": "6"}, (5, 6)),  # mpiexec within a job
    ],
)
def test_a_process_knows_its_place(environment, variables, expected):
    environment(variables)
    assert launched() == expected


@pytest.mark.parametrize("command", COMMANDS, ids=lambda words: words[0])
@pytest.mark.parametrize("rank", "01")
def test_srun_with_no_plugin_is_refused_on_every_process(environment, tmp_path, rank, command):
    environment(STEP | {"SLURM_PROCID": rank})
    outcome = cli(*command, "lj-periodic", "--out", tmp_path / "out", *SHORT)
    assert (outcome.status, "srun started 2 processes with no MPI plugin" in outcome.err) == (2, True)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("command", COMMANDS, ids=lambda words: words[0])
def test_a_second_process_without_mpi4py_fails(environment, monkeypatch, tmp_path, command):
    environment({"PMI_RANK": "1", "PMI_SIZE": "2"})
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    outcome = cli(*command, "lj-periodic", "--out", tmp_path / "out", *SHORT)
    assert (outcome.status, "pip install mpi4py" in outcome.err) == (2, True)


def bridging_in(launcher, *words, **variables):
    pytest.importorskip("mpi4py")
    pytest.importorskip("lammps")
    command = [*launcher, sys.executable, "-m", "bridging", *words, *SHORT]
    options = {"capture_output": True, "text": True, "timeout": 180, "stdin": subprocess.DEVNULL}
    return subprocess.run(command, env=os.environ | variables, **options)


def test_pmix_that_the_library_does_not_speak_is_refused(tmp_path):
    variables = STEP | {"SLURM_PROCID": "1", "PMIX_RANK": "1", "PMIX_NAMESPACE": "slurm.pmix.7.0"}
    done = bridging_in([], "run", "lj-periodic", "--out", tmp_path / "out", **variables)
    assert (done.returncode, "srun started 2 processes" in done.stderr) == (2, True), done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.long
def test_one_task_runs_under_pmix_that_the_library_does_not_speak(tmp_path):
    variables = STEP | {
        "SLURM_STEP_NUM_TASKS": "1",
        "SLURM_PROCID": "0",
        "PMIX_RANK": "0",
        "PMIX_NAMESPACE": "a",
    }
    done = bridging_in([], "run", "lj-periodic", "--out", tmp_path, **variables)
    assert done.returncode == 0, done.stderr
    assert Results(tmp_path).summary["processes"] == 1


@pytest.mark.long
def test_a_sweep_on_lammps_under_a_launcher_of_one_process(tmp_path):
    words = ["sweep", "lj-periodic", "--vary", "run.seed=1", "--out", tmp_path]
    done = bridging_in([program("mpiexec"), "-n", "1"], *words)
    assert done.returncode == 0, done.stderr
    assert Results(tmp_path / "run.seed=1").summary["processes"] == 1
