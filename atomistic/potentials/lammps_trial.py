"""Trying a LAMMPS potential in a process of its own, since a bad file can crash the one that reads it."""

import contextlib
import itertools
import json
import os
import re
import subprocess
import sys
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

import numpy as np

from _groundwork.cache import digest, load_arrays, save_arrays
from _groundwork.errors import InputError, RunError
from _groundwork.lammps import Instance
from atomistic.potentials.lammps_forces import LammpsForces
from atomistic.structure.box import Box
from atomistic.structure.units import UNITS, Units

_PATIENCE = 600  # seconds
_LAUNCHER = ("PMI_", "PMIX_", "OMPI_", "SLURM_", "HYDRA_", "HYDI_", "MPI_LOCAL")
_PROGRAM = "from atomistic.potentials.lammps_trial import _main; _main()"


def try_out(commands: Sequence[str], type_count: int, units: Units, identity: str) -> None:
    """Refuse a potential that crashes LAMMPS. One of this `identity` that has passed is not tried again.

    Any plain error is left for this process's own LAMMPS to raise.
    """
    key = "lammps-" + digest(identity, type_count, units.name, _installation())
    if load_arrays(key) is not None:
        return
    variables = {name: value for name, value in os.environ.items() if not name.startswith(_LAUNCHER)}
    variables["PYTHONPATH"] = os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, sys.path)])
    job = json.dumps([list(commands), type_count, units.name])
    try:
        trial = subprocess.run(
            [sys.executable, "-c", _PROGRAM],
            input=job,
            capture_output=True,
            text=True,
            errors="replace",
            env=variables,
            timeout=_PATIENCE,
        )
    except subprocess.TimeoutExpired:
        raise InputError(
            "LAMMPS does not finish reading this potential. Check that its files are whole."
        ) from None
    except OSError:  # no process can be started here
        return
    stages = re.findall(r"^stage: (\w+)$", trial.stdout, re.M)
    if "passed" in stages:
        save_arrays(key, {"passed": np.array(True)})
    elif stages[-1:] == ["start"]:
        raise InputError(
            "LAMMPS crashes as it starts, as it does beside an MPI library that it was not built for. "
            "Run: pip install --upgrade lammps mpich mpi4py"
        )
    elif stages and "refused" not in stages:
        files = ", ".join(Path(name).name for name in re.findall(r'"([^"]*)"', " ".join(commands)))
        said = " ".join(re.sub(r"(?m)^stage: .*$", "", trial.stdout).split())[-200:]
        raise InputError(
            f"LAMMPS crashes under this potential{f' ({said})' * bool(said)}. Check that "
            f"{files or 'its numbers'} are whole and suit the style."
        )


def _installation() -> list[tuple[str, str]]:
    found = []
    for name in ("lammps", "mpich", "mpi4py"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            found.append((name, metadata.version(name)))
    return found


def _main() -> None:
    """Read the potential, and find the forces in a crystal, in a gas and on lone atoms."""
    commands, type_count, units = json.load(sys.stdin)
    print("stage: start", flush=True)
    try:
        Instance().close()
        print("stage: read", flush=True)
        engine = LammpsForces(commands, np.arange(8) % type_count + 1, type_count, UNITS[units], 0.1)
        for spacing in (1.3, 1.8, 20.0):
            side = 2 * spacing * UNITS[units].atom_size
            engine.measure(
                np.array(list(itertools.product((0, side / 2), repeat=3))), Box([0] * 3, [side] * 3)
            )
        print("\nstage: passed", flush=True)
    except (InputError, RunError):
        print("\nstage: refused", flush=True)
    os._exit(0)  # all that matters has been tried
