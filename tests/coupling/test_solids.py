"""Coupled bodies on B-splines: their waves, their statics in 3D, and the runs stored before them."""

import numba
import numpy as np
import pytest
from bodies import block, crystal, inclusion
from growth import at_rest

import atomistic as md
from coupling import (
    AtomisticTwin,
    CoupledBody,
    CoupledDynamics,
    ForceBased,
    History,
    QuasiStatic,
    QuasiStaticTwin,
)
from meshless import Prescribed


def under_a_ball(atoms=9, half=16, depth=16, kind="fcc", potential="eam", **options):
    """The sizes are in spacings."""
    matter = crystal(kind, potential)
    a = matter.lattice.spacing
    ball = md.Indenter(lambda t: [0.1 * a, 0.0, (8 - t) * a], 8 * a, 10.0, name="tip")
    regions = block([-atoms] * 3, [atoms, atoms, 0], a), block([-half, -half, -depth], [half, half, 0], a)
    options = {"conditions": [Prescribed("zmin", name="base")], "indenters": ball, "static": True} | options
    return CoupledBody(matter, *regions, 2.2 * a, origin=np.zeros(3), **options)


def pressed(run, depth=0.5):
    run.run(time=depth)
    return run.loads()


@pytest.mark.parametrize(
    ("kind", "potential", "most"),
    [pytest.param("fcc", "eam", 140, marks=pytest.mark.long), ("bcc", "iron", 80)],
)
def test_a_ball_meets_the_stiffness_of_all_atoms_in_few_iterations(kind, potential, most):
    """The loads' rise is compared, since the edges of so small a body shift its surface a little.

    The copper's count swings between 45 and 120 with the step and the processor. The iron's is steady.
    """
    body = under_a_ball(kind=kind, potential=potential)
    run, twin = QuasiStatic(body, 0.25), QuasiStaticTwin(body, 0.25)
    first = [pressed(each, 0.25)["tip"][2] for each in (run, twin)]
    assert body.basis == "b-spline" and run.iterations < most
    ours, theirs = np.subtract([pressed(each, 0.25)["tip"][2] for each in (run, twin)], first)
    assert ours == pytest.approx(theirs, rel=0.01)
    assert run.loads()["base"][2] == pytest.approx(-run.loads()["tip"][2], rel=1e-3)


@pytest.mark.parametrize("half", [77, pytest.param(100, marks=pytest.mark.long)])
def test_a_base_whose_cells_are_graded_stays_flat(half):
    run = QuasiStatic(under_a_ball(8, half, half, coarsest=100.0), 0.5)
    run.start()
    continuum = run.body.continuum
    lo, hi = continuum.domain.lo, continuum.domain.hi
    base = np.random.default_rng(0).uniform(lo, [*hi[:2], lo[2]], (999, 3))
    assert np.abs(continuum.displacement(run.coefficients, base)).max() < 0.05


def test_the_surface_stress_on_a_bodys_edges_seeds_no_atoms():
    run = QuasiStatic(under_a_ball(10, 22, 22, coarsest=100.0, indenters=()), adaptive=True, most_atoms=1)
    run.start()
    assert run.body.surface_stress and run.changes.count == 0


@pytest.mark.long
def test_a_change_of_region_keeps_the_load_and_threads_change_no_bit():
    def run(threads):
        numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
        path = QuasiStatic(under_a_ball(10, 60, 60, coarsest=100.0), 0.5)
        first = pressed(path)["tip"][2]
        path.change_region(lambda x: np.linalg.norm(x, axis=1) < 24)
        path._stepper.settle_again()
        return first, path.loads()["tip"][2], path.displacements

    usual = numba.get_num_threads()
    try:
        (first, later, one), (*_, two) = run(1), run(2)
    finally:
        numba.set_num_threads(usual)
    assert later == pytest.approx(first, rel=0.005) and np.array_equal(one, two)


@pytest.mark.parametrize(("wavenumber", "most"), [(0.0, 1e-4), (1.2, 1e-3)])
def test_long_waves_pass_and_short_ones_are_absorbed(wavenumber, most):
    matter = crystal("triangular", "springs")
    height = 6 * np.sqrt(3)
    box = md.Box([-150, 0], [250, height], [False, True])
    regions = block([-150, 0], [20, height]), block([0, 0], [250, height])
    body = CoupledBody(matter, *regions, 2.5, box=box, basis="b-spline")

    def packet(x):
        return np.outer(1e-4 * np.exp(-(((x[:, 0] + 70) / 18) ** 2)) * np.cos(wavenumber * x[:, 0]), [1, 0])

    motion, twin = CoupledDynamics(body, ForceBased(), dt=0.1), AtomisticTwin(body, 0.1)
    for run in (motion, twin):
        run.start(packet)
        run.run(time=160)
    back = twin.energy_of_difference(motion.displacements, motion.velocities) / motion.initial_energy
    print(f"\n{back:.2g} comes back")
    assert back < most


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "potential", "sizes", "steps"),
    [("triangular", "lj", (14, 90, 10), 1_000_000), ("fcc", "eam", (12, 50, 10), 20_000)],
)
def test_rough_motion_only_fades_on_graded_nodes_in_a_held_body(kind, potential, sizes, steps):
    a = crystal(kind, potential).lattice.spacing
    body = inclusion(kind, potential, *sizes, coarsest=20 * a, conditions=[Prescribed("xmin")])
    motion = at_rest(body)
    resting, speed = motion.energies().total, 1e-3 * body.crystal.wave_speed
    motion.start(
        velocity=lambda x: speed * np.sin(1e3 * x[:, ::-1] + (x**2).sum(axis=1)[:, None]), relax=True
    )
    motion.run(steps, history := History(steps // 60))
    left = (history["total"] - resting) / (history["total"][0] - resting)
    middle, last = (part.max() for part in np.array_split(history["kinetic"] / history["kinetic"][0], 3)[1:])
    print(f"\n{kind}: {middle:.2g} of the kinetic energy is left midway, and {last:.2g} late")
    assert body.basis == "b-spline" and left.max() < 1.02 and last < middle + 1e-3


def test_a_scripts_snapshot_from_before_them_goes_on_with_scattered_nodes():
    def motion(**options):
        return CoupledDynamics(
            inclusion("triangular", "springs", 12, 40, 8, coarsest=8.0, **options), ForceBased()
        )

    earlier, later = motion(basis="linear"), motion()
    earlier.start(lambda x: 1e-3 * x * np.exp(-(x**2).sum(axis=1, keepdims=True) / 50))
    earlier.run(40)
    assert later.body.basis == "b-spline"
    later.restore({key: value for key, value in earlier.snapshot().items() if not key.startswith("said/")})
    for run in (earlier, later):
        run.run(40)
    assert later.body.basis == "linear" and np.array_equal(later.displacements, earlier.displacements)
