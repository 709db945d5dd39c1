"""A coupled crystal against LAMMPS on all its atoms; its scaling; and the command's start-up."""

import compileall
import multiprocessing
import os
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median

import numba
import numpy as np
import psutil
from comparing import Line, Options, Row, duration, follow, peer_modes, run_lammps
from rows_bridge import sizes

import atomistic as md
import atomistic.io
import coupling

LAW = md.LennardJones(cutoff=2.5, shift="energy")
DT = 0.005


def square(half: float) -> coupling.Region:
    return coupling.Region(coupling.Block([-half, -half], [half, half]))


def coupled_crystal(resolved: float, share: float) -> coupling.CoupledDynamics:
    """Return `resolved` atoms that are this `share` of a periodic square, with a ring about to spread."""
    lattice = md.Lattice("triangular", coupling.stress_free_spacing("triangular", LAW))
    half = (resolved * lattice.volume_per_atom) ** 0.5 / 2
    corner = np.ceil(half / share**0.5 / lattice.cell) * lattice.cell
    body = coupling.CoupledBody(
        coupling.Crystal(lattice, LAW),
        square(half),
        coupling.Region(coupling.Block(-corner, corner)),
        2.5 * lattice.spacing,
        coarsest=21 * lattice.spacing,
        box=md.Box(-corner, corner),
        origin=-corner,
    )
    motion = coupling.CoupledDynamics(body, coupling.ForceBased(), dt=DT)
    motion.start(ring)
    return motion


def ring(points: np.ndarray) -> np.ndarray:
    """A smooth swelling, and at its centre a ripple that only atoms can carry."""
    points = points - [70.0, 0.0]  # off centre, so that it soon crosses the overlap
    r = np.linalg.norm(points, axis=1, keepdims=True)
    return 0.002 * points * (np.exp(-((r / 70) ** 2)) + 0.3 * np.exp(-((r / 25) ** 2)) * np.cos(1.3 * r))


def timed_run(motion: coupling.CoupledDynamics, steps: int) -> float:
    start = time.perf_counter()
    motion.run(steps)
    return time.perf_counter() - start


def whole_crystal(options: Options) -> Iterator[Line]:
    """LAMMPS runs the same steps once, to compare the waves; its further timings are of fewer steps."""
    steps, short = 2400, 40
    coupled_crystal(10_000, 0.2).run(20)  # compiles
    start = time.perf_counter()
    motion = coupled_crystal(80_000, 0.02)
    setup, body, given = time.perf_counter() - start, motion.body, motion.energies().total
    twin = coupling.AtomisticTwin(body, DT)
    atoms = md.Atoms(twin.sites + ring(twin.sites), box=body.layout.box)
    atomistic.io.write(options.folder / "crystal.data", atoms)
    script = f"""
        units lj
        dimension 2
        read_data crystal.data
        pair_style lj/cut 2.5
        pair_modify shift yes
        pair_coeff 1 1 1 1
        neighbor 0.3 bin
        neigh_modify every 1 delay 0 check yes
        fix move all nve
        timestep {DT}
        thermo_style custom step pe
    """
    follow(twin, f"{script}\nrun {steps}", options)
    motion.run(steps)
    error = twin.displacement_error(motion.displacements, motion.coefficients)
    reflected = twin.energy_of_difference(motion.displacements, motion.velocities) / given
    last = motion.energies()
    note = (
        f"{len(twin.sites):,} atoms stand as {sizes(motion)}, "
        f"set up in {duration(setup)}. After {steps} steps, {last.continuum / given:.0%} of the "
        f"energy is in the continuum. Against LAMMPS, displacement_error is {error:.2g} and "
        f"reflected_fraction {reflected:.2g}. It takes {motion.substeps} substeps."
    )
    for cores in options.cores:
        numba.set_num_threads(cores)
        ours, peers = [], []
        for _ in range(min(options.repeats, 3)):
            ours.append(timed_run(motion, 500) / 500)
            runs = [
                run_lammps(mode, f"{script}\nrun {short}", options.folder)
                for mode in peer_modes(cores).values()
            ]
            peers.append(min(run.seconds for run in runs) / short)
        ratio = median(peers) / median(ours)
        times = (f"{duration(median(each))} a step" for each in (ours, peers))
        work = f"Coupled 2D crystal, {cores} core{'s' * (cores > 1)}"
        yield Line(work, *times, f"{ratio:.1f}× its speed", "50×", ratio >= 50, error <= 0.02, note)
        note = ""


def coupled_ball(resolved: float, share: float) -> coupling.CoupledDynamics:
    """Return `resolved` fcc atoms as a ball that is this `share` of a cube."""
    crystal = coupling.Crystal.stress_free("fcc", md.LennardJones(cutoff=1.9, shift="force"))
    volume = resolved * crystal.lattice.volume_per_atom
    corner = np.full(3, (volume / share) ** (1 / 3) / 2)
    spacing = 3 * crystal.lattice.spacing
    ball = coupling.Ball([0, 0, 0], (volume / 4.189) ** (1 / 3))
    body = coupling.CoupledBody(
        crystal, ball, coupling.Block(-corner, corner), spacing, coarsest=8 * spacing, overlap=4 * spacing
    )
    return coupling.CoupledDynamics(body, coupling.ForceBased(), dt=DT)


def measure_size(resolved: int, dimension: int) -> tuple[float, float, float]:
    """Return the set-up's seconds, a step's, and the peak bytes, for each atom, in a process of its own."""
    numba.set_num_threads(1)
    make = coupled_crystal if dimension == 2 else coupled_ball
    make(15_000, 0.2).run(20)
    unit = 1 if sys.platform == "darwin" else 1024
    before = psutil.Process().memory_info().rss
    start = time.perf_counter()
    motion = make(resolved, 0.2)
    motion.run(0)
    setup, steps = time.perf_counter() - start, 20_000_000 // resolved
    step = min(timed_run(motion, steps) for _ in range(2)) / steps
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit - before
    return setup / resolved, step / resolved, peak / resolved


def scaling(dimension: int, options: Options) -> Iterator[Line]:
    sizes = []
    for resolved in (100_000, 1_000_000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            sizes.append(process.submit(measure_size, resolved, dimension).result())
    shown = (duration, lambda seconds: f"{seconds * 1e9:.0f} ns", lambda size: f"{size / 1000:.2f} kB")
    for name, text, small, large in zip(("set-up", "a step", "peak memory"), shown, *sizes, strict=True):
        work = f"Coupled in {dimension}D, 1e5 to 1e6 atoms: {name}"
        each = f"{text(small)} to {text(large)} an atom"
        yield Line(work, each, "", f"{large / small:.2f}×", "1.3×", large / small <= 1.3)


def process_seconds(*words: str | Path, **variables: str) -> float:
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, *words], check=True, env=environment | variables, stdout=subprocess.DEVNULL
    )
    return time.perf_counter() - start


def start_up(options: Options) -> Iterator[Line]:
    command = ("-m", "bridging", "run", "wave-1d", "--force", "--out", options.folder / "out")
    imports, first, second = [], [], []
    for package in ("_groundwork", "atomistic", "meshless", "coupling", "bridging"):  # as pip does on install
        compileall.compile_dir(Path(coupling.__file__).parents[1] / package, quiet=1)
    for repeat in range(options.repeats):
        cache = str(options.folder / f"cache-{repeat}")
        imports.append(process_seconds("-c", "import numpy, scipy.sparse, numba, matplotlib.pyplot"))
        first.append(process_seconds(*command, NUMBA_CACHE_DIR=cache))
        second.append(process_seconds(*command, NUMBA_CACHE_DIR=cache))
    for name, times, most in (("first", first, 15), ("second", second, 2.5)):
        ratio = median(times) / median(imports)
        result = f"{ratio:.2f}× the {duration(median(imports))} of the imports"
        yield Line(
            f"`bridging run wave-1d`, {name} run",
            duration(median(times)),
            "",
            result,
            f"{most}×",
            ratio <= most,
        )


def sweep(options: Options) -> Iterator[Line]:
    words = (
        "-m",
        "bridging",
        "sweep",
        "wave-2d-plane",
        "--set",
        "run.time=100",
        "--vary",
        "run.seed=1,2,3,4,5,6,7,8",
    )
    command = (*words, "--force", "--out", options.folder / "out")
    process_seconds(*command, "--set", "run.time=1")  # compiles
    pairs = [
        [process_seconds(*command, "--jobs", jobs) for jobs in "12"] for _ in range(min(options.repeats, 3))
    ]
    ratio = median(one / two for one, two in pairs)
    one, two = (duration(median(times)) for times in zip(*pairs, strict=True))
    yield Line(
        "Sweep of eight runs, 2 cores",
        two,
        "",
        f"{ratio:.2f}× the speed of {one} in sequence",
        "1.6×",
        ratio >= 1.6,
    )


ROWS: dict[str, Row] = {
    "coupled": whole_crystal,
    "coupled-scaling": partial(scaling, 2),
    "coupled-scaling-3d": partial(scaling, 3),
    "start-up": start_up,
    "sweep": sweep,
}
