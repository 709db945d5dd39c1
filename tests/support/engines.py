"""Running one case on both engines, under MPI and exported, and comparing the runs."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from molecular_cases import final
from running import cli, sets

from atomistic.io import read
from bridging import Results

ON_LAMMPS = "run.engine=lammps"


def program(name):
    return shutil.which(name, path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def mpirun(case, out, *settings, processes=2):
    command = [program("mpiexec"), "-n", str(processes), sys.executable, "-m", "bridging", "run", case]
    command += ["--out", out, *sets(*settings)]
    return subprocess.run(command, capture_output=True, text=True, timeout=180, stdin=subprocess.DEVNULL)


def run_exported(case, out):
    assert cli("export", case, "--out", out).status == 0
    subprocess.run([program("lmp"), "-in", "in.lammps", "-screen", "none"], cwd=out, check=True, timeout=120)
    return read(out / "final.dump", units=read(out / "atoms.data").units.name)


def assert_same_run(folder, native, tolerance):
    theirs, ours = final(folder), final(native)
    assert np.array_equal(theirs.atoms.ids, ours.atoms.ids)
    assert np.abs(theirs.atoms.positions - ours.atoms.positions).max() < tolerance
    assert np.abs(theirs.columns["forces"] - ours.columns["forces"]).max() < 1e3 * tolerance
    expected, found = Results(native).energy, Results(folder).energy
    assert list(found) == list(expected)
    for name, values in expected.items():
        share = 1e-3 if name == "work" else tolerance  # the engines' quadratures differ at their ends
        assert found[name] == pytest.approx(values, abs=share * np.abs(values).max()), name


def exported_thermo(folder):
    """Return the last row of an exported run's thermo output, by its headings."""
    lines = (folder / "log.lammps").read_text().rpartition("Loop time")[0].splitlines()
    headings = next(line for line in reversed(lines) if line.split()[:1] == ["Step"])
    return dict(zip(headings.split(), map(float, lines[-1].split()), strict=True))
