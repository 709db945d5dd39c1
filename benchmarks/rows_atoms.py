"""Molecular dynamics alone. The three large systems are LAMMPS's own benchmarks `lj`, `chain` and `eam`."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from statistics import median

import numba
import numpy as np
import psutil
from comparing import Line, Options, PeerRun, Row, busy_cores, duration, lammps_file, peer_modes, run_lammps

import atomistic as md
import atomistic.io
from atomistic import builders


@dataclass(frozen=True)
class Work:
    title: str
    atoms: md.Atoms
    terms: list[md.Term]
    integrator: md.Integrator
    steps: int
    commands: str
    """The same terms, for LAMMPS."""
    targets: dict[int, float]
    """The least speed over LAMMPS's, by number of cores."""
    thermostat: str = ""
    pressure: float | None = None


def crystal(lattice: md.Lattice, cells: int | np.ndarray, temperature: float, **options: object) -> md.Atoms:
    box = md.Box(0 * lattice.cell, cells * lattice.cell)
    atoms = md.Atoms(lattice.sites(box.lo, box.hi, periodic=True), box=box, **options)
    atoms.velocities = md.maxwell_boltzmann(atoms, temperature, seed=1)
    return atoms


def lj_melt(cells: int = 20) -> Work:
    atoms = crystal(md.Lattice("fcc", (4 / 0.8442) ** (1 / 3) / 2**0.5), cells, 1.44)
    commands = "pair_style lj/cut 2.5\npair_coeff 1 1 1 1\nneighbor 0.3 bin"
    return Work(
        "LJ melt", atoms, [md.LennardJones()], md.VelocityVerlet(0.005), 200, commands, {1: 2.5, 2: 1.5}
    )


def fene_melt() -> Work:
    commands = """
        special_bonds fene
        bond_style fene
        bond_coeff 1 30 1.5 1 1
        pair_style lj/cut 1.12
        pair_modify shift yes
        pair_coeff 1 1 1 1
        neighbor 0.4 bin"""
    atoms = atomistic.io.read(lammps_file("bench", "data.chain"))
    terms = [md.LennardJones(cutoff=1.12, shift="energy"), md.FENE(30.0, 1.5)]
    bath = "fix bath all langevin 1 1 10 904297"
    return Work(
        "FENE melt", atoms, terms, md.Langevin(0.012, 1.0, 10.0), 400, commands, {1: 2.5, 2: 1.3}, bath
    )


def at_constant_pressure(make: Callable[[], Work], pressure: float, is_global: bool) -> Work:
    """Both codes start from the melt at T = 1 and this pressure, under thermostats of one kind."""
    work = make()
    dt = min(work.integrator.dt, 0.01)
    md.Simulation(work.atoms, work.terms, md.Langevin(0.004, 3.0)).run(300)
    settling = md.Barostat(pressure, 1.0)
    md.Simulation(work.atoms, work.terms, md.Langevin(dt, 1.0, 0.2), barostat=settling).run(1500)
    piston = f"iso {pressure} {pressure} {1000 * dt}"
    if is_global:
        bath, fixes = md.StochasticRescaling(dt, 1.0), f"npt temp 1 1 {200 * dt} {piston}"
    else:
        bath, fixes = md.Langevin(dt, 1.0), f"nph {piston}\nfix bath all langevin 1 1 1 904297"
    return replace(
        work,
        title=f"{work.title} at constant pressure, {'rescaled' if is_global else 'Langevin'}",
        integrator=bath,
        thermostat=f"unfix move\nfix move all {fixes}",
        pressure=pressure,
        targets={1: 2.5, 2: 1.3},
    )


def pressed(make: Callable[[], Work], pressure: float, options: Options) -> Iterator[Line]:
    for is_global in (False, True):
        yield from compare(partial(at_constant_pressure, make, pressure, is_global), options)


def glass_former() -> Work:
    """The chains of `cool-and-stretch`, which attract each other."""
    box = md.Box(np.zeros(3), np.full(3, (32_000 / 0.85) ** (1 / 3)))
    atoms = builders.chains(800, 40, 0.97, box, shape="random")
    terms = [md.LennardJones(shift="force"), md.FENE(30.0, 1.5)]
    md.push_apart(atoms, terms, 1.0)
    commands = """
        special_bonds fene
        bond_style fene
        bond_coeff 1 30 1.5 1 1
        pair_style lj/smooth/linear 2.5
        pair_coeff 1 1 1 1
        neighbor 0.3 bin"""
    return Work("Attracting chains", atoms, terms, md.VelocityVerlet(0.005), 200, commands, {})


def copper() -> Work:
    table = md.EAM(lammps_file("bench", "Cu_u3.eam"))
    atoms = crystal(md.Lattice("fcc", 3.615 / 2**0.5), 20, 1600.0, masses=table.masses[0], units="metal")
    commands = f'pair_style eam\npair_coeff 1 1 "{table.file}"\nneighbor 1.0 bin'
    return Work("EAM copper", atoms, [table], md.VelocityVerlet(0.005), 100, commands, {1: 2.5, 2: 1.3})


def small_fluid() -> Work:
    atoms = crystal(md.Lattice("square", 1.2), np.array([15, 10]), 1.0)
    commands = "pair_style lj/cut 2.5\npair_coeff 1 1 1 1\nneighbor 0.3 bin"
    return Work("LJ in 2D", atoms, [md.LennardJones()], md.VelocityVerlet(0.005), 30_000, commands, {1: 1})


def flat_crystal() -> Work:
    atoms = crystal(md.Lattice("triangular", 1.116), np.array([160, 100]), 0.1)
    commands = "pair_style lj/cut 2.5\npair_coeff 1 1 1 1\nneighbor 0.3 bin"
    return Work(
        "LJ crystal in 2D", atoms, [md.LennardJones()], md.VelocityVerlet(0.005), 600, commands, {1: 2}
    )


@dataclass(frozen=True)
class OurRun:
    seconds: float
    setup_seconds: float
    last: md.Measurement


def run_ours(work: Work, steps: int, *, in_place: bool = False) -> OurRun:
    atoms = work.atoms if in_place else deepcopy(work.atoms)
    start = time.perf_counter()
    barostat = None if work.pressure is None else md.Barostat(work.pressure)
    simulation = md.Simulation(atoms, work.terms, work.integrator, barostat=barostat)
    simulation.check()
    simulation.measure()
    ready = time.perf_counter()
    simulation.run(steps)
    last = simulation.measure()  # LAMMPS's loop time has its last output in it too
    return OurRun(time.perf_counter() - ready, ready - start, last)


def lammps_script(work: Work, options: Options) -> str:
    atoms, data = work.atoms, options.folder / "atoms.data"
    atomistic.io.write(data, atoms)
    return f"""
        units {"lj" if atoms.units.name == "reduced" else atoms.units.name}
        dimension {atoms.dimension}
        atom_style {data.read_text().partition("Atoms #")[2].split()[0]}
        read_data {data.name}
        fix move all nve
        {work.commands}
        {work.thermostat}
        neigh_modify every 1 delay 0 check yes
        timestep {work.integrator.dt}
        thermo_style custom step pe temp
        thermo_modify norm no format float %.15g
        run {work.steps}
    """


def difference(ours: md.Measurement, peer: dict[str, float]) -> float:
    return max(abs(ours.potential / peer["PotEng"] - 1), abs(ours.temperature / peer["Temp"] - 1))


def check_physics(work: Work, options: Options) -> float:
    """Return the difference after 100 steps at constant energy, before chaos or noise can part the runs."""
    short = replace(
        work, integrator=md.VelocityVerlet(work.integrator.dt), steps=100, thermostat="", pressure=None
    )
    peer = run_lammps(peer_modes(1)["opt"], lammps_script(short, options), options.folder)
    return difference(run_ours(short, short.steps).last, peer.last)


def compare(make: Callable[[], Work], options: Options) -> Iterator[Line]:
    work = make()
    cold = run_ours(work, 1)
    exact = check_physics(work, options)
    script = lammps_script(work, options)
    for cores in options.cores:
        if cores > 1 and len(work.targets) == 1:
            continue
        numba.set_num_threads(cores)
        ours: list[OurRun] = []
        peers: dict[str, list[PeerRun]] = {mode: [] for mode in peer_modes(cores)}
        busy = []
        for _ in range(options.repeats):
            busy.append(busy_cores())
            ours.append(run_ours(work, work.steps))
            for mode, command in peer_modes(cores).items():
                peers[mode].append(run_lammps(command, script, options.folder))
        best = min(peers, key=lambda mode: median(run.seconds for run in peers[mode]))
        ratios = [peer.seconds / our.seconds for peer, our in zip(peers[best], ours, strict=True)]
        speed = median(run.seconds for run in peers[best]) / median(run.seconds for run in ours)
        our, peer, target = ours[0], peers[best][0], work.targets.get(cores)
        at_end, scatter = difference(our.last, peer.last), 0.03 + 3 / len(work.atoms) ** 0.5
        setup = median(run.setup_seconds for run in ours)
        yield Line(
            work=f"{work.title}, {len(work.atoms):,} atoms, {cores} core{'s' * (cores > 1)}",
            ours=f"{duration(median(run.seconds for run in ours) / work.steps)} a step",
            peer=f"{duration(median(run.seconds for run in peers[best]) / work.steps)} ({best})",
            result=f"{speed:.2f}× the speed ({min(ratios):.2f} to {max(ratios):.2f})",
            target=f"{target}×" if target else "",
            met=speed >= target if target else None,
            same_physics=exact < 1e-8 and at_end < scatter,
            note=f"set-up {duration(setup)} (LAMMPS, with its start: {duration(peer.setup_seconds)}); "
            f"compilation {duration(cold.setup_seconds + cold.seconds - setup)}; energy and "
            f"temperature differ by {exact:.0e} after 100 steps at constant energy, and by {at_end:.0e} "
            f"after the {work.steps} timed steps; other work kept {np.mean(busy):.1f} cores busy.",
        )


def melt_of_size(cells: int, cores: int) -> tuple[float, float, float]:
    """Return the seconds a step, the seconds of set-up and the bytes at the peak, each for one atom."""
    numba.set_num_threads(cores)
    run_ours(lj_melt(4), 20)
    before = psutil.Process().memory_info().rss
    work = lj_melt(cells)
    run = run_ours(work, 100, in_place=True)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    count = len(work.atoms)
    return run.seconds / 100 / count, run.setup_seconds / count, (peak - before) / count


def scaling(options: Options) -> Iterator[Line]:
    """The LJ melt at 97,556 and 1,000,188 atoms, each run in a new process so that its memory shows."""
    run_ours(lj_melt(4), 20)  # fills the cache
    for cores in options.cores:
        runs = []
        for cells in (29, 63) * min(options.repeats, 3):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                runs.append(process.submit(melt_of_size, cells, cores).result())
        small, large = np.median(np.reshape(runs, (-1, 2, 3)), axis=0)
        step, setup, _ = (large / small).tolist()
        work = f"LJ melt from 1e5 to 1e6 atoms, {cores} core{'s' * (cores > 1)}"
        times = [f"{small[k] * 1e9:.0f} to {large[k] * 1e9:.0f} ns an atom" for k in (0, 1)]
        yield Line(f"{work}: a step", times[0], "", f"{step:.2f}× the time", "1.3×", step <= 1.3)
        yield Line(f"{work}: set-up", times[1], "", f"{setup:.2f}× the time", "linear (1.5×)", setup <= 1.5)
        sizes, most = f"{small[2]:.0f} to {large[2]:.0f} B an atom", float(max(small[2], large[2]))
        yield Line(f"{work}: peak memory", sizes, "", f"{most / 1000:.2f} kB", "1 kB", most <= 1000)


ROWS: dict[str, Row] = {
    "lj": partial(compare, lj_melt),
    "fene": partial(compare, fene_melt),
    "lj-npt": partial(pressed, lj_melt, 1.0),
    "fene-npt": partial(pressed, fene_melt, 4.9),
    "glass-npt": partial(pressed, glass_former, 0.0),
    "eam": partial(compare, copper),
    "flat": partial(compare, flat_crystal),
    "small": partial(compare, small_fluid),
    "scaling": scaling,
}
