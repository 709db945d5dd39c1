"""What the force-based bridge costs at default settings, beside its own atoms and its fully
atomistic twin.
"""

import multiprocessing
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import median

import numba
import numpy as np
from comparing import Line, Options, Row, duration, follow, lammps_file, on_ranks, peer_modes, run_lammps

import atomistic as md
import atomistic.io
import bridging
import coupling

PUNCH = ["output.plots=false", "output.frames=0"]


def bump(points: np.ndarray, width: float) -> np.ndarray:
    return 0.004 * points * np.exp(-np.sum(points**2, axis=1, keepdims=True) / width**2)


def inclusion(
    crystal: coupling.Crystal, inner: float, outer: float, spacing: float, coarsest: float, dt: float
) -> coupling.CoupledDynamics:
    """Return a square or cube of atoms in a larger one, with a swelling about to spread."""
    ones = np.ones(crystal.dimension) / 2
    regions = (coupling.Block(-side * ones, side * ones) for side in (inner, outer))
    body = coupling.CoupledBody(crystal, *regions, spacing, coarsest=coarsest)
    motion = coupling.CoupledDynamics(body, coupling.ForceBased(), dt=dt)
    motion.start(partial(bump, width=inner / 3))
    return motion


def copper() -> coupling.Crystal:
    return coupling.Crystal.stress_free("fcc", md.EAM(lammps_file("bench", "Cu_u3.eam")))


def plane() -> coupling.CoupledDynamics:
    crystal = coupling.Crystal.stress_free("triangular", md.LennardJones(cutoff=2.5, shift="force"))
    return inclusion(crystal, 118, 800, 2.8, 23, 0.01)


def cube(inner: float = 92, outer: float = 460) -> coupling.CoupledDynamics:
    return inclusion(copper(), inner, outer, 7.2, 58, 0.002)


def alone(motion: coupling.CoupledDynamics) -> md.Simulation:
    return md.Simulation(motion.to_atoms(), motion.body.terms, md.VelocityVerlet(motion.dt))


def step_seconds(run: md.Simulation | coupling.CoupledDynamics, steps: int) -> float:
    start = time.perf_counter()
    run.run(steps)
    return (time.perf_counter() - start) / steps


def sizes(motion: coupling.CoupledDynamics) -> str:
    free = np.sum(motion.body.position == 0)
    return f"{len(motion.sites):,} atoms ({free:,} free) and {len(motion.coefficients):,} nodes"


def overhead(
    make: Callable[[], coupling.CoupledDynamics], steps: int, most: float, options: Options
) -> Iterator[Line]:
    motion = make()
    atoms = alone(motion)

    def seconds(run: md.Simulation | coupling.CoupledDynamics, cores: int) -> float:
        numba.set_num_threads(cores)
        run.run(motion.substeps)  # the lists are dealt out anew among the threads
        return step_seconds(run, steps)

    # In turn, so that a change in the host's load meets all alike.
    turns = [(atoms, 1), (motion, 1)] + [(motion, 2)] * (2 in options.cores)
    rounds = [[seconds(*turn) for turn in turns] for _ in range(options.repeats)]
    own, coupled, *threaded = np.transpose(rounds)
    ratio = median(coupled / own)
    result = f"{ratio:.2f}× the {duration(median(own))} of its atoms"
    note = f"dt = {motion.dt:g}, with {motion.substeps} substeps."
    yield Line(
        f"A step of {sizes(motion)}",
        duration(median(coupled)),
        "",
        result,
        f"{most}×",
        ratio <= most,
        note=note,
    )
    for times in threaded:
        gain = median(coupled / times)
        yield Line(
            "The same on 2 cores", duration(median(times)), "", f"{gain:.2f}× the speed", "1.6×", gain >= 1.6
        )


def punch(options: Options) -> Iterator[Line]:
    numba.set_num_threads(1)
    run = partial(bridging.run, "punch-2d", options.folder / "out", force=True)
    run(settings=PUNCH)  # compiles
    repeats = range(min(options.repeats, 3))
    with warnings.catch_warnings(action="ignore"):  # the slip meets the overlap
        fixed = [run(settings=[*PUNCH, "coupling.adaptive=false"], reference=True) for _ in repeats]
    pairs = [(each["loop_seconds"], each["reference_loop_seconds"]) for each in fixed]
    gain = median(whole / ours for ours, whole in pairs)
    ours, whole = map(duration, np.median(pairs, axis=0))
    result = f"{gain:.2f}× the speed of its reference, {whole}"
    yield Line("The punch, with fixed regions", ours, "", result, "3×", gain >= 3)
    moving = run(settings=PUNCH)
    share = moving["changing_seconds"] / moving["loop_seconds"]
    result = f"{share:.0%} of it in {moving['changes_of_region']} changes of region"
    yield Line("The punch, adaptive", duration(moving["loop_seconds"]), "", result, "25%", share <= 0.25)


def circular(options: Options) -> Iterator[Line]:
    numba.set_num_threads(1)
    run = partial(bridging.run, "wave-2d-circular", options.folder / "out", force=True, reference=True)
    runs = [run(settings=PUNCH) for _ in range(1 + min(options.repeats, 3))][1:]  # the first compiles
    pairs = [(each["loop_seconds"], each["reference_loop_seconds"]) for each in runs]
    ratio = median(ours / whole for ours, whole in pairs)
    ours, whole = map(duration, np.median(pairs, axis=0))
    result = f"{ratio:.2f}× the time of its reference, {whole}"
    yield Line("`wave-2d-circular`", ours, "", result, "1.5×", ratio <= 1.5)


def measure_set_up() -> tuple[str, float, float, float]:
    """Return the sizes, the set-up's seconds and peak bytes, and a step of the atoms alone."""
    numba.set_num_threads(1)
    with warnings.catch_warnings(action="ignore"):  # its overlap is too narrow
        step_seconds(alone(cube(50, 100)), 2)  # compiles
    start = time.perf_counter()
    motion = cube(101, 560)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    atoms = alone(motion)
    return sizes(motion), seconds, peak, min(step_seconds(atoms, 20) for _ in range(3))


def set_up(options: Options) -> Iterator[Line]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        name, seconds, peak, step = process.submit(measure_set_up).result()
    steps = seconds / step
    yield Line(
        f"Set-up of {name}", duration(seconds), "", f"{steps:.0f} steps of its atoms", "150", steps <= 150
    )
    yield Line("Its peak memory", f"{peak / 1e9:.2f} GB", "", "", "0.8 GB", peak <= 0.8e9)


def metal_script(atoms: md.Atoms, commands: str, options: Options) -> str:
    """Write the atoms, and return the script that readies LAMMPS to step them."""
    atomistic.io.write(options.folder / "atoms.data", atoms)
    return f"""
        units metal
        boundary {" ".join("p" if each else "s" for each in atoms.box.periodic)}
        read_data atoms.data
        {commands}
        neighbor 1.0 bin
        neigh_modify every 1 delay 0 check yes
        fix move all nve
    """


def eam_commands(crystal: coupling.Crystal) -> str:
    return f'pair_style eam\npair_coeff 1 1 "{crystal.terms[0].file}"'


def lammps_step(atoms: md.Atoms, commands: str, steps: int, options: Options) -> float:
    """Return LAMMPS's seconds for a step of these metal atoms, on one core."""
    script = f"{metal_script(atoms, commands, options)}\nrun {steps}"
    return run_lammps(peer_modes(1)["opt"], script, options.folder).seconds / steps


def ten_million(options: Options) -> Iterator[Line]:
    """LAMMPS's time is scaled from 108,000 atoms of the same crystal."""
    numba.set_num_threads(1)
    motion = cube(92, 490)
    crystal = motion.body.crystal
    lattice = crystal.lattice
    box = md.Box(0 * lattice.cell, 30 * lattice.cell)
    sites = lattice.sites(box.lo, box.hi, periodic=True)
    atoms = md.Atoms(sites, box=box, masses=crystal.mass, units="metal")
    commands = eam_commands(crystal)
    scale = 490**3 / lattice.volume_per_atom / len(atoms)
    motion.run(motion.substeps)
    pairs = [
        (step_seconds(motion, 60), scale * lammps_step(atoms, commands, 20, options))
        for _ in range(min(options.repeats, 3))
    ]
    ours, peer = np.median(pairs, axis=0)
    ratio = peer / ours
    times = (f"{duration(each)} a step" for each in (ours, peer))
    work = f"10 million atoms of copper as {sizes(motion)}"
    yield Line(work, *times, f"{ratio:.0f}× its speed", "120×", ratio >= 120)


def copper_waves(options: Options) -> Iterator[Line]:
    """The atoms of `ten_million`, in a periodic cube so small that LAMMPS can run all of it."""
    crystal = copper()
    corner = 32 * crystal.lattice.cell
    regions = coupling.Block([-46] * 3, [46] * 3), coupling.Block(-corner, corner)
    box = md.Box(-corner, corner)
    body = coupling.CoupledBody(crystal, *regions, 7.2, coarsest=58, box=box, origin=-corner)
    motion = coupling.CoupledDynamics(body, coupling.ForceBased())
    swelling = partial(bump, width=92 / 3)
    motion.start(swelling)
    given = motion.energies().total
    motion.run(time=2.0)
    twin = coupling.AtomisticTwin(body, motion.dt)
    atoms = md.Atoms(twin.sites + swelling(twin.sites), box=box, masses=crystal.mass, units="metal")
    script = metal_script(atoms, eam_commands(crystal), options)
    follow(twin, f"{script}\ntimestep 0.005\nrun 400", options)  # so long a wave needs no shorter steps
    error = twin.displacement_error(motion.displacements, motion.coefficients)
    share = motion.energies().continuum / given
    note = f"After {motion.step} steps, {share:.0%} of the energy is in the continuum."
    work = f"{len(twin.sites):,} atoms of copper as {sizes(motion)}"
    yield Line(work, "", "", f"displacement_error {error:.2g}", "0.02", error <= 0.02, note=note)


def snap_step(options: Options) -> Iterator[Line]:
    """LAMMPS steps the same atoms and pads."""
    numba.set_num_threads(1)
    files = " ".join(
        str(lammps_file("potentials", f"Cu_Zuo_JPCA2020.snap{end}")) for end in ("coeff", "param")
    )
    crystal = coupling.Crystal.stress_free("fcc", md.Lammps("snap", f"* * {files} Cu"))
    side = 2 * crystal.lattice.constant
    column, inner = (coupling.Block([-half, 0, 0], [half, side, side]) for half in (450, 100))
    box = md.Box(column.lo, column.hi, [False, True, True])
    body = coupling.CoupledBody(crystal, inner, column, 6.0, box=box, origin=[0, 0, 0])
    motion = coupling.CoupledDynamics(body)
    motion.start(velocity=lambda x: [0.2, 0, 0] * np.exp(-((x[:, :1] / 35) ** 2)))
    reach = 100 + crystal.pad_depth
    sites = crystal.lattice.sites(
        [-reach, 0, 0], [reach, side, side], origin=[0, 0, 0], periodic=box.periodic
    )
    atoms = md.Atoms(sites, box=box, masses=crystal.mass, units="metal")
    commands = f"pair_style snap\npair_coeff * * {files} Cu"
    pairs = [
        (step_seconds(motion, 20), lammps_step(atoms, commands, 20, options)) for _ in range(options.repeats)
    ]
    ratio = median(ours / peer for ours, peer in pairs)
    times = (f"{duration(each)} a step" for each in np.median(pairs, axis=0))
    yield Line(f"SNAP, {len(sites)} atoms and pads", *times, f"{ratio:.2f}× its time", "1.1×", ratio <= 1.1)


def snap_ranks(options: Options) -> Iterator[Line]:
    """The case `copper-snap-pulse`, with a wider column. The time has the handing over of the atoms in it."""
    wider = [
        f"{table}.hi=[{x}, 7.2, 7.2]"
        for table, x in (("box", 270), ("atoms.region", 80), ("continuum.region", 270))
    ]
    settings = [*PUNCH, *wider, "run.engine=lammps", "run.time=2.4", "output.every=1000"]
    words = [sys.executable, "-m", "bridging", "run", "copper-snap-pulse", "--force", "--threads", "1"]
    words += ["--out", str(options.folder / "out"), *(word for each in settings for word in ("--set", each))]

    def seconds(ranks: int) -> float:
        subprocess.run(
            [*on_ranks(ranks), *words], check=True, stdout=subprocess.DEVNULL, stdin=subprocess.DEVNULL
        )
        summary = bridging.Results(options.folder / "out").summary
        return summary["loop_seconds"] / summary["steps"]

    pairs = [(seconds(1), seconds(2)) for _ in range(min(options.repeats, 3))]
    gain = median(one / two for one, two in pairs)
    one, two = map(duration, np.median(pairs, axis=0))
    yield Line(
        "SNAP, coupled, on 2 ranks",
        f"{two} a step",
        "",
        f"{gain:.2f}× the speed of {one} on one",
        "1.7×",
        gain >= 1.7,
    )


ROWS: dict[str, Row] = {
    "bridge-2d": partial(overhead, plane, 600, 1.5),
    "bridge-3d": partial(overhead, cube, 40, 1.3),
    "punch": punch,
    "circular": circular,
    "set-up": set_up,
    "copper-body": ten_million,
    "copper-waves": copper_waves,
    "snap": snap_step,
    "snap-ranks": snap_ranks,
}
