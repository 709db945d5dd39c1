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
from pathlib import Path
from statistics import median

import numba
import numpy as np
from comparing import Line, Options, Row, duration, peer_modes, run_lammps

import atomistic as md
import atomistic.io
import coupling

LAW = md.LennardJones(cutoff=2.5, shift="energy")
DT = 0.005


def square(half: float) -> coupling.Region:
    return coupling.Region(coupling.Block([-half, -half], [half, half]))


def coupled_crystal(
    resolved: float, share: float, tie: coupling.Absorbing | coupling.Oscillator
) -> coupling.CoupledDynamics:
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
    motion = coupling.CoupledDynamics(body, tie, dt=DT, substeps=20)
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
    coupled_crystal(10_000, 0.2, coupling.Absorbing()).run(20)  # compiles
    start = time.perf_counter()
    motion = coupled_crystal(80_000, 0.02, coupling.Absorbing())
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
    dump = 'write_dump all custom end.dump id xu yu vx vy modify sort id format float "%.15g"'
    modes = peer_modes(max(options.cores))
    run_lammps(next(iter(modes.values())), f"{script}\nrun {steps}\n{dump}", options.folder)
    end = np.loadtxt(options.folder / "end.dump", skiprows=9)
    motion.run(steps)
    twin.displacements[:], twin.velocities[:] = end[:, 1:3] - twin.sites, end[:, 3:]
    error = twin.displacement_error(motion.displacements, motion.coefficients)
    reflected = twin.energy_of_difference(motion.displacements, motion.velocities) / given
    last = motion.energies()
    note = (
        f"{len(twin.sites):,} atoms stand as {len(body.sites):,} atoms and {body.continuum.shape[0]:,} "
        f"nodes, set up in {duration(setup)}. After {steps} steps, {last.continuum / given:.0%} of the "
        f"energy is in the continuum. Against LAMMPS, displacement_error is {error:.2g} and "
        f"reflected_fraction {reflected:.2g}."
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
        ratio = median(peer / our for peer, our in zip(peers, ours, strict=True))
        times = (f"{duration(median(each))} a step" for each in (ours, peers))
        work = f"Coupled 2D crystal, {cores} core{'s' * (cores > 1)}"
        yield Line(work, *times, f"{ratio:.1f}× its speed", "20×", ratio >= 20, error < 0.05, note)
        note = ""


def measure_size(resolved: int, tie: coupling.Absorbing | coupling.Oscillator) -> tuple[float, float, float]:
    """Return the set-up's seconds, a step's, and the peak bytes, for each atom, in a process of its own."""
    numba.set_num_threads(1)
    coupled_crystal(10_000, 0.2, tie).run(20)
    unit = 1 if sys.platform == "darwin" else 1024
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    start = time.perf_counter()
    motion = coupled_crystal(resolved, 0.2, tie)
    setup, steps = time.perf_counter() - start, 20_000_000 // resolved
    step = min(timed_run(motion, steps) for _ in range(3)) / steps
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit - before
    return setup / resolved, step / resolved, peak / resolved


def scaling(options: Options) -> Iterator[Line]:
    for name, tie in (("absorbing", coupling.Absorbing()), ("oscillator", coupling.Oscillator())):
        sizes = []
        for resolved in (100_000, 1_000_000):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                sizes.append(process.submit(measure_size, resolved, tie).result())
        (setup, step, _), (large_setup, large_step, memory) = sizes
        work, ratio = f"Coupled ({name}), 1e5 to 1e6 atoms", large_step / step
        times = f"{step * 1e9:.0f} to {large_step * 1e9:.0f} ns an atom and step"
        yield Line(f"{work}: stepping", times, "", f"{ratio:.2f}×", "1.3×", ratio <= 1.3)
        times, ratio = f"{duration(setup)} to {duration(large_setup)} an atom", large_setup / setup
        yield Line(f"{work}: set-up", times, "", f"{ratio:.2f}×", "1.3×", ratio <= 1.3)
        yield Line(
            f"{work}: memory", f"{memory:.0f} B an atom, with the continuum", "", "", "1 kB", memory <= 1000
        )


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
    "coupled-scaling": scaling,
    "start-up": start_up,
    "sweep": sweep,
}
