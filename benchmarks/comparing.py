"""What the rows of `against_lammps.py` share: running LAMMPS at its best, and the lines of the report."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

import coupling


@dataclass(frozen=True)
class Options:
    repeats: int
    cores: tuple[int, ...]
    folder: Path
    """Scratch space, removed after the row."""


@dataclass(frozen=True)
class Line:
    """A line of the table, and a note for below it."""

    work: str
    ours: str
    peer: str
    result: str
    target: str = ""
    met: bool | None = None
    same_physics: bool = True
    note: str = ""


Row = Callable[[Options], Iterator[Line]]


@dataclass(frozen=True)
class PeerRun:
    """The stepping time of a script's last `run`, and that run's first and last lines of thermo output."""

    seconds: float
    setup_seconds: float
    first: dict[str, float]
    last: dict[str, float]


def on_ranks(count: int) -> list[str]:
    """Return the start of a command that runs on so many MPI processes."""
    return [_program("mpiexec"), "-n", str(count)]


def peer_modes(cores: int) -> dict[str, list[str]]:
    """Return the commands that may be LAMMPS's fastest on so many cores."""
    lmp = _program("lmp")
    if cores == 1:
        return {"opt": [lmp, "-sf", "opt"]}
    return {
        "MPI": [*on_ranks(cores), lmp, "-sf", "opt"],
        "omp": [lmp, "-sf", "omp", "-pk", "omp", str(cores)],
    }


def run_lammps(command: list[str], script: str, folder: Path) -> PeerRun:
    """Run a script in `folder`, with a command from `peer_modes`."""
    (folder / "in.lammps").write_text(script)
    start = time.perf_counter()
    done = subprocess.run(
        [*command, "-in", "in.lammps", "-log", "none", "-nocite"],
        cwd=folder,
        env=os.environ | {"OMP_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    elapsed = time.perf_counter() - start
    runs = re.findall(r"^ *(Step .*?)\n(.*?)^Loop time of (\S+)", done.stdout, re.MULTILINE | re.DOTALL)
    if done.returncode or not runs:
        raise RuntimeError(f"LAMMPS failed:\n{done.stdout[-1500:]}{done.stderr[-1500:]}")
    header, table, seconds = runs[-1]
    values = [line.split() for line in table.splitlines() if re.match(r" *\d+ ", line)]
    first, last = (dict(zip(header.split(), map(float, values[k]), strict=True)) for k in (0, -1))
    return PeerRun(float(seconds), elapsed - sum(float(run[2]) for run in runs), first, last)


def follow(twin: coupling.AtomisticTwin, script: str, options: Options) -> None:
    """Run a script on the twin's atoms, and give the twin the state in which LAMMPS leaves them."""
    axes = "xyz"[: twin.sites.shape[1]]
    columns = " ".join([f"{axis}u" for axis in axes] + [f"v{axis}" for axis in axes])
    dump = f'write_dump all custom end.dump {columns} modify sort id format float "%.15g"'
    command = next(iter(peer_modes(max(options.cores)).values()))
    run_lammps(command, f"{script}\n{dump}", options.folder)
    positions, velocities = np.split(np.loadtxt(options.folder / "end.dump", skiprows=9), 2, axis=1)
    twin.displacements[:], twin.velocities[:] = positions - twin.sites, velocities


def lammps_version() -> str:
    text = subprocess.run([_program("lmp"), "-h"], capture_output=True, text=True).stdout
    return "LAMMPS " + next(line for line in text.splitlines() if "Simulator" in line).split(" - ", 1)[1]


def lammps_file(*parts: str) -> Path:
    """Return a file that ships with LAMMPS, such as ("bench", "Cu_u3.eam")."""
    spec = importlib.util.find_spec("lammps")
    if spec is None or spec.origin is None:
        raise SystemExit("The benchmark needs LAMMPS: pip install lammps mpich")
    return Path(spec.origin).parent.joinpath("share", "lammps", *parts)


def busy_cores() -> float:
    """Return how many cores other work keeps busy, while this process waits a moment."""
    return sum(psutil.cpu_percent(0.2, percpu=True)) / 100


def duration(seconds: float) -> str:
    unit, factor = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * factor:.3g} {unit}"


def _program(name: str) -> str:
    found = shutil.which(name, path=Path(sys.executable).parent) or shutil.which(name)
    if found is None:
        raise SystemExit(f"The benchmark needs `{name}`: pip install lammps mpich")
    return found
