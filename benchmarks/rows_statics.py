"""Load paths in 3D: what a step and a change of region cost, and a ball's curve beside LAMMPS's."""

import multiprocessing
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from statistics import median

import numba
import numpy as np
import psutil
from comparing import Line, Options, Row, duration, lammps_file, on_ranks, peer_modes, run_lammps
from rows_bridge import sizes, step_seconds

import atomistic as md
import bridging
import coupling

RADIUS, STIFFNESS, OFF_CENTRE = 40.0, 10.0, (0.3, 0.2)  # as in the case `ball-on-nickel`


def nickel() -> coupling.Crystal:
    return coupling.Crystal.stress_free("fcc", md.EAM(lammps_file("potentials", "Ni_u3.eam")))


def block(half: float, depth: float | None = None) -> coupling.Block:
    return coupling.Block([-half, -half, -(depth or half)], [half, half, 0.0])


def pressed(
    atoms: coupling.Block, whole: coupling.Block, radius: float = RADIUS, **more
) -> coupling.CoupledBody:
    """Return nickel on a held base, under a ball that sinks by t."""
    ball = md.Indenter(lambda t: [*OFF_CENTRE, radius - t], radius, STIFFNESS, name="tip")
    base = md.Prescribed("zmin", name="base")
    more = {"coarsest": 100.0, "static": True} | more
    return coupling.CoupledBody(
        nickel(), atoms, whole, 6.0, origin=[0, 0, 0], conditions=[base], indenters=ball, **more
    )


def atoms_step(path: coupling.QuasiStatic) -> float:
    numba.set_num_threads(1)
    alone = md.Simulation(path.to_atoms(), path.body.terms, md.VelocityVerlet(0.002))
    return min(step_seconds(alone, 15) for _ in range(3))


def load_step(options: Options) -> Iterator[Line]:
    path = coupling.QuasiStatic(pressed(block(50), block(250)), 0.5)
    path.run(2)
    start = path.snapshot()

    def seconds(cores: int) -> float:
        numba.set_num_threads(cores)
        path.restore(start)
        return step_seconds(path, 3)

    turns = [1] + [2] * (2 in options.cores)
    rounds = [[*map(seconds, turns), atoms_step(path)] for _ in range(min(options.repeats, 3))]
    one, *threaded, unit = np.transpose(rounds)
    steps = median(one / unit)
    work = f"An elastic load step of {sizes(path)}"
    yield Line(work, duration(median(one)), "", f"{steps:.0f} steps of its atoms", "200", steps <= 200)
    for two in threaded:
        gain = median(one / two)
        yield Line(
            "The same on 2 cores", duration(median(two)), "", f"{gain:.2f}× the speed", "1.6×", gain >= 1.6
        )

    costs = []
    for depth in (38, 44, 50, 44):  # the first one compiles
        before = path.changing_seconds
        path.change_region(lambda x, depth=depth: block(38, depth).depth(x) > 0)
        costs.append((path.changing_seconds - before, atoms_step(path)))
    steps = median(change / unit for change, unit in costs[1:])
    change = duration(median(change for change, _ in costs[1:]))
    yield Line("A change of its region", change, "", f"{steps:.0f} steps of its atoms", "100", steps <= 100)


def free_share(options: Options) -> Iterator[Line]:
    """The peer has the same free atoms, with the overlap and the grading that waves need."""
    bodies = [
        pressed(block(50), block(500)),
        pressed(block(62), block(500), static=False, overlap=24.0, coarsest=50.0),
    ]
    loads = []
    for body in bodies:
        path = coupling.QuasiStatic(body, 1.0)
        path.run(3)
        loads.append(path.loads()["tip"][2])
    share, off = np.mean(bodies[0].position == 0), abs(loads[0] / loads[1] - 1)
    result = f"{share:.0%}, with the load within {off:.2%}"
    yield Line(
        "The free atoms of `ball-on-nickel`", "", "", result, "40%, 0.5%", share >= 0.4 and off <= 0.005
    )


def measure_size(half: float) -> tuple[float, ...]:
    """Return the set-up's seconds, a load step's and the peak bytes, for each atom; and the
    estimate of that peak over it.
    """
    numba.set_num_threads(1)
    coupling.QuasiStatic(pressed(block(30), block(100)), 0.5).run(1)  # compiles
    before = psutil.Process().memory_info().rss
    start = time.perf_counter()
    path = coupling.QuasiStatic(pressed(block(half), block(8 * half)), 0.5)
    setup = time.perf_counter() - start
    path.run(1)
    step = step_seconds(path, 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    count = len(path.sites)
    return setup / count, step / count, (peak - before) / count, path.memory / (peak - before)


def scaling(options: Options) -> Iterator[Line]:
    found = []
    for half in (65.0, 140.0):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            found.append(process.submit(measure_size, half).result())
    shown = (duration, duration, lambda size: f"{size / 1000:.2f} kB")
    for name, text, small, large in zip(
        ("set-up", "a load step", "peak memory"), shown, *found, strict=False
    ):
        work, each = f"Under a ball, 1e5 to 1e6 atoms: {name}", f"{text(small)} to {text(large)} an atom"
        yield Line(work, each, "", f"{large / small:.2f}×", "1.3×", large / small <= 1.3)
    guesses = [each[-1] for each in found]
    result = " and ".join(f"{each:.2f}×" for each in guesses) + " the peak"
    yield Line(
        "Their estimates of memory", "", "", result, "20%", np.abs(np.subtract(guesses, 1)).max() <= 0.2
    )


def whole_case(options: Options) -> Iterator[Line]:
    out = options.folder / "out"
    words = [sys.executable, "-m", "bridging", "run", "ball-on-nickel", "--out", out]
    start = time.perf_counter()
    subprocess.run([*words, "--threads", str(max(options.cores))], check=True, stdout=subprocess.DEVNULL)
    minutes = (time.perf_counter() - start) / 60
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    results = bridging.Results(out)
    loads = results.table("loads.csv")
    depth, load = loads["time"], -loads["tip_fz"]
    drop = first_drop(load)
    note = (
        f"The load first drops after {load[drop]:.1f} eV/Å at {depth[drop]:g} Å. The region changes "
        f"{results.summary['changes_of_region']} times, up to {results.summary['most_atoms']:,} atoms."
    )
    ours = f"{minutes:.1f} min, {peak / 1e9:.2f} GB"
    yield Line("`ball-on-nickel`", ours, "", "", "15 min, 4 GB", minutes <= 15 and peak <= 4e9, note=note)


def first_drop(loads: np.ndarray) -> int:
    """Return the last row before the load first falls."""
    return int(np.argmax(np.diff(loads[1:]) < 0)) + 1


def small_ball(options: Options) -> Iterator[Line]:
    """LAMMPS has all the atoms, and relaxes each step by conjugate gradients to forces of 1e-3 eV/Å."""
    radius, dt, count = 20.0, 0.25, 24
    numba.set_num_threads(max(options.cores))
    constant = nickel().lattice.constant
    # Halfway between two planes of atoms, so that both codes have the same body.
    half = 20.25 * constant
    coupling.QuasiStatic(pressed(block(30), block(100)), 0.5).run(1)  # compiles
    start = time.perf_counter()
    path = coupling.QuasiStatic(pressed(block(40), block(half), radius), dt, adaptive=True)
    ours, times = [0.0], [0.0]
    while len(ours) <= count and (len(ours) < 3 or ours[-1] > ours[-2]):
        path.run(1)
        ours.append(-path.loads()["tip"][2])
        times.append(time.perf_counter() - start)

    centre = f"{OFF_CENTRE[0]} {OFF_CENTRE[1]} $({radius}-{dt}*v_k)"
    held = path.body.crystal.force_range
    script = f"""
        units metal
        boundary s s s
        lattice fcc {constant}
        region body block {-half} {half} {-half} {half} {-half - held} 0.01 units box
        create_box 1 body
        create_atoms 1 box
        pair_style eam
        pair_coeff 1 1 "{lammps_file("potentials", "Ni_u3.eam")}"
        neighbor 0.7 bin
        region below block INF INF INF INF INF {-half} units box
        group base region below
        fix hold base setforce 0 0 0
        min_modify norm inf line quadratic
        thermo_style custom step pe
        minimize 0 1e-3 5000 20000
        variable k loop {len(ours)}
        label next
        fix tip all indent {STIFFNESS} sphere {centre} {radius} units box
        fix_modify tip energy yes
        thermo_style custom step pe f_tip[3]
        minimize 0 1e-3 5000 20000
        variable now timer
        print "$(f_tip[3]) ${{now}}" append curve.txt screen no
        next k
        jump SELF next
    """
    command = next(iter(peer_modes(max(options.cores)).values()))
    run_lammps(command, script, options.folder)
    loads, clock = np.vstack([[0, 0], np.abs(np.loadtxt(options.folder / "curve.txt"))]).T
    drop, theirs = first_drop(np.array(ours)), first_drop(loads)
    elastic = slice(2, min(drop, theirs) + 1)
    off = np.abs(np.array(ours)[elastic] / loads[elastic] - 1).max()
    drop_off = abs(ours[drop] / loads[theirs] - 1)
    note = (
        f"{sizes(path)} at the end. The loads are {np.round(ours, 2).tolist()} eV/Å, and LAMMPS's "
        f"{loads.round(2).tolist()}, at steps of {dt} Å."
    )
    took, peer = times[drop + 1], clock[theirs + 1]
    result = f"{peer / took:.1f}× its speed; the curve within {off:.2%}, the drop within {drop_off:.1%}"
    is_same = off <= 0.01 and drop_off <= 0.05
    yield Line(
        "A small ball, to its first drop",
        duration(took),
        duration(peer),
        result,
        "1%, 5%",
        is_same,
        note=note,
    )


SNAP_PATH = """
dimension = 3
units = "metal"
box = { lo = [0.0, 0.0, 0.0], hi = [300.0, 10.8, 10.8], periodic = [false, true, true], fit = true }
continuum = { spacing = 6.0, region = { lo = [40.0, 0.0, 0.0], hi = [300.0, 10.8, 10.8] } }
run = { kind = "quasi-static", dt = 1.0, time = 2.0, engine = "lammps" }
output = { plots = false, frames = 0 }
boundary = [
  { where = "x < 6", displacement = [0, 0, 0] },
  { name = "pull", on = "xmax", displacement = ["t", "0.5 * t", "0"] },
]

[atoms]
lattice = "fcc"
spacing = "stress-free"
region = { lo = [0.0, 0.0, 0.0], hi = [70.0, 10.8, 10.8] }

[[potential]]
kind = "lammps"
style = "snap"
coeff = ["* * Cu_Zuo_JPCA2020.snapcoeff Cu_Zuo_JPCA2020.snapparam Cu"]
"""


def snap_path(options: Options) -> Iterator[Line]:
    case, out = options.folder / "case.toml", options.folder / "out"
    case.write_text(SNAP_PATH)
    words = [sys.executable, "-m", "bridging", "run", case, "--force", "--threads", "1", "--out", out]

    def run(ranks: int) -> tuple[float, float]:
        subprocess.run(
            [*on_ranks(ranks), *words], check=True, stdout=subprocess.DEVNULL, stdin=subprocess.DEVNULL
        )
        results = bridging.Results(out)
        return results.summary["loop_seconds"], results.table("loads.csv")["pull_fx"][-1]

    times, loads = np.transpose([[run(1), run(2)] for _ in range(min(options.repeats, 3))])
    gain, off = median(times[0] / times[1]), np.abs(loads[1] / loads[0] - 1).max()
    result = f"{gain:.2f}× the speed of {duration(median(times[0]))} on one; the load within {off:.1g}"
    yield Line(
        "SNAP, a load path on 2 ranks",
        duration(median(times[1])),
        "",
        result,
        "1.6×",
        gain >= 1.6,
        off < 1e-5,
    )


ROWS: dict[str, Row] = {
    "load-step": load_step,
    "free-share": free_share,
    "load-scaling": scaling,
    "ball": whole_case,
    "small-ball": small_ball,
    "snap-path": snap_path,
}
