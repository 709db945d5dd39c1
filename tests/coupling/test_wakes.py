"""Wakes that return to the continuum, against all atoms."""

from itertools import pairwise

import numpy as np
import pytest
from bicrystals import all_atoms
from bodies import block, crystal
from dislocated import FCC_EDGE, between_planes, metal
from lammps_oracle import Oracle

import atomistic as md
from atomistic.analysis import find_dislocations
from coupling import (
    AtomisticTwin,
    Block,
    CoupledBody,
    CoupledDynamics,
    Crack,
    CrackGauge,
    Crystal,
    Dislocation,
    QuasiStatic,
    QuasiStaticTwin,
)
from coupling.defects.wakes import Wakes
from coupling.geometry.sites import rows_among

PLANE = crystal("triangular", "lj")
A, ROW = PLANE.lattice.spacing, PLANE.lattice.spacing * 3**0.5 / 2
EDGE = Dislocation([1, 0], [0.2, ROW / 2])
long = pytest.mark.long


def sheared(length, height, strain, defects=EDGE, own=PLANE, atoms=(-20, 20), stretch=0.0, axis=0):
    """A strip whose rim is sheared by `strain(x, t)`, with x and its sizes in spacings."""
    a, d = own.lattice.spacing, own.dimension
    thick, zero = [*own.lattice.cell[2:]], [0.0] * (d - 2)
    rim = [lambda x, t: stretch * x[:, 0], 0.0, *zero]
    rim[axis] = lambda x, t: strain(x[:, 0] / a, t) * x[:, 1] + stretch * x[:, 0] * (axis == 0)
    whole = Block([-60 * a, -height * a, *zero], [length * a, height * a, *thick])
    box = md.Box(whole.lo, whole.hi, [False, False, True]) if d == 3 else None
    region = Block([atoms[0] * a, -28 * a, *zero], [atoms[1] * a, 28 * a, *thick])
    return CoupledBody(
        own, region, whole, 2.5 * a, overlap=10 * a, coarsest=10 * a, origin=[0] * d, box=box,
        defects=defects, conditions=[md.Prescribed("outer", rim)],
    )  # fmt: skip


def steady(strain):
    return lambda x, t: strain * np.tanh(t / 20) ** 2


def test_any_cuts_give_their_jumps_and_a_field_that_is_smooth_elsewhere():
    corners = np.random.default_rng(3).uniform(-20, 20, (6, 2))
    wakes = Wakes(
        np.hstack([corners[:-1], corners[1:], np.tile([A, 0], (5, 1))]), np.zeros((0, 3)), np.eye(2)
    )
    assert wakes.ends[0] == pytest.approx(np.array(sorted(corners[[0, -1]].tolist())))
    first = np.random.default_rng(4).uniform(-25, 25, (4000, 2))
    second = first + np.array([0.05, 0.03])

    def sides(a, b, points):
        return np.sign((b - a)[..., 0] * (points - a)[..., 1] - (b - a)[..., 1] * (points - a)[..., 0])

    crossings = sum(
        (sides(a, b, second) - sides(a, b, first)) / 2 * (sides(first, second, a) != sides(first, second, b))
        for a, b in pairwise(corners)
    )
    assert crossings.any() and wakes.jumps(first, second) == pytest.approx(np.outer(crossings, [A, 0]))
    field = sheared(60, 40, steady(0)).field._after(wakes)
    is_clear = np.linalg.norm(first[:, None] - wakes.ends[0], axis=2).min(axis=1) > 4
    gains = (field.slip(second) - field.slip(first))[is_clear]
    assert gains == pytest.approx(np.outer(crossings, [A, 0])[is_clear], abs=0.06)


def rest_cases():
    aluminium = lambda: metal("Al", FCC_EDGE)  # noqa: E731
    iron = lambda: metal("Fe", ((1, 1, 1), (1, -1, 0), (1, 1, -2)))  # noqa: E731
    return [
        pytest.param(lambda: PLANE, [1, 0], 0.009, 0.0, id="2D"),
        pytest.param(lambda: PLANE, [1, 0], 0.012, 0.005, id="2D, stretched", marks=long),
        pytest.param(aluminium, "1/2[1-10]", 0.007, 0.0, id="Al", marks=long),
        pytest.param(iron, "1/2[111]", 0.008, 0.0, id="Fe", marks=long),
    ]


@pytest.mark.parametrize(("made", "burgers", "strain", "stretch"), rest_cases())
def test_releasing_a_wake_at_rest_moves_no_free_atom(made, burgers, strain, stretch):
    own = made()
    a, line = own.lattice.spacing, Dislocation(burgers, [0.2, between_planes(own)])

    def fading(x, t):
        return np.interp(t, [0, 1, 2], [0, strain, 0.9 * strain]) * (1 - np.tanh((x - 45) / 20)) / 2

    run = QuasiStatic(sheared(190, 60, fading, line, own, (-30, 135), stretch))
    run.run(2)
    core = run.dislocations().places.mean(axis=0)
    sites, before, was_free = run.sites, run.displacements.copy(), run.body.position == 0
    run.change_region(lambda x: np.linalg.norm(x[:, :2] - core, axis=1) < 20 * a)
    run.run(1)
    rows = rows_among(run.sites, sites)
    is_free = (run.body.position == 0) & (rows >= 0) & was_free[rows]
    moved = np.linalg.norm(run.displacements - before[rows], axis=1)[is_free].max() / a
    print(f"\nAfter {core[0] / a:.0f} spacings, a free atom moves by {moved:.2g} of one")
    assert run.sites[:, 0].min() > 5 * a and len(run.sites) < 0.45 * len(sites)
    assert moved < 1e-3


def test_a_gliding_edge_keeps_pace_on_an_island_and_resumes_bit_for_bit():
    body = sheared(110, 50, steady(0.02))
    ours, resumed = (CoupledDynamics(body, dt=0.01, adaptive=True) for _ in range(2))
    theirs = AtomisticTwin(body, 0.01)
    ours.run(time=40)
    resumed.restore(ours.snapshot())
    for run, time in ((ours, 8), (resumed, 8), (theirs, 48)):
        run.run(time=time)
    place = theirs.dislocations().places[0]
    assert place[0] > 60 and ours.dislocations().places[0] == pytest.approx(place, abs=0.03 * place[0])
    assert ours.sites[:, 0].min() > 10
    assert np.array_equal(ours.displacements, resumed.displacements)
    assert abs(ours.changes.added) < 0.05 * ours.work


@long
def test_a_second_dislocation_follows_the_first_and_a_third_cuts_their_path():
    lines = [Dislocation([1, 0], [x, ROW / 2]) for x in (0.2, -22.0)] + [
        Dislocation([0.5, 0.5], [8.3, -19.0])
    ]

    def rim(x, t):  # first along x, and then on the slanted plane
        along, slanted = (
            np.interp(t, [0, 1, 2], [0.002, 0.012, 0.012]),
            np.interp(t, [0, 1, 2], [0, 0, 0.012]),
        )
        return np.column_stack([along * x[:, 1] - slanted * x[:, 0], slanted * x[:, 1]])

    body = CoupledBody(
        PLANE, block([-42, -40], [30, 24], A), Block([-70, -70], [150, 90]), 2.8, overlap=11, coarsest=11,
        origin=[0, 0], defects=lines, conditions=[md.Prescribed("outer", rim)],
    )  # fmt: skip
    ours, theirs = QuasiStatic(body, 0.25, adaptive=True), QuasiStaticTwin(body, 0.25)
    for run in (ours, theirs):
        run.run(8)
    found, expected = ours.dislocations(), theirs.dislocations()
    print(
        found.places.round(1).tolist(), expected.places.round(1).tolist(), len(ours.sites), len(theirs.sites)
    )
    assert expected.places[:, 1].max() > 40 and np.sort(expected.places[:, 0])[1] > 50
    assert found.burgers == pytest.approx(expected.burgers)
    assert found.places == pytest.approx(expected.places, abs=3 * A)
    assert theirs.compare(ours)["displacement_error"] < 0.03


def test_a_warm_wake_is_released_too():
    warm = Crystal.stress_free("triangular", PLANE.terms, temperature=0.05)
    run = CoupledDynamics(sheared(130, 50, steady(0.02), own=warm), dt=0.01, adaptive=True)
    run.start(temperature=0.1)
    run.run(time=55)
    assert run.dislocations().places[0, 0] > 60 and run.sites[:, 0].min() > 10
    assert run.temperature() == pytest.approx(0.05, rel=0.2)


def test_a_stacking_fault_keeps_its_atoms():
    copper = metal("Cu", ((1, 1, -2), (1, 1, 1), (1, -1, 0)))
    partial = Dislocation("1/6[11-2]", [0.4, between_planes(copper)])
    run = QuasiStatic(sheared(110, 40, lambda x, t: 0.0075 + 0.004 * t, partial, copper), adaptive=True)
    run.run(1)
    assert run.dislocations().places[0, 0] > 100
    is_fault = run.inspect()["structure"] == md.analysis.STRUCTURES.index("hcp")
    assert run.sites[is_fault & (run.body.position == 0), 0].min() < 5


def in_lammps(body, rim, start):
    """Return LAMMPS with all the body's atoms. Their rim moves by the formulas `rim`, of its sites X, Y."""
    atoms = all_atoms(body)
    sites = atoms.positions.copy()
    atoms.positions += body.field(sites) + start(sites)
    is_held = body._specimen.boundary_on(body.layout, sites).held.any(axis=1)
    lammps = Oracle(atoms, body.terms)
    lammps.command(
        "group rim id " + " ".join(map(str, np.flatnonzero(is_held) + 1)), "group rest subtract all rim"
    )
    lammps.command(
        "timestep 0.01",
        "unfix move",
        "fix move rest nve",
        "fix flat all enforce2d",
        "fix first all store/state 0 y",
    )
    if rim:
        lammps.command(f"variable rim atom {rim}", "fix rim rim move variable v_rim NULL NULL NULL NULL NULL")
        lammps.command("fix still rim setforce 0 0 0")
    return lammps, atoms, sites


@long
def test_a_dislocation_glides_a_thousand_spacings_on_an_island():
    run = CoupledDynamics(sheared(1080, 60, steady(0.02)), dt=0.01, adaptive=True)
    lammps, atoms, _ = in_lammps(
        sheared(330, 60, steady(0.02)), "0.02*f_first*(1-2/(exp(step*0.001)+1))^2", np.zeros_like
    )
    short, rows = CoupledDynamics(sheared(330, 60, steady(0.02)), dt=0.01, adaptive=True), []
    while not rows or rows[-1][1] < 250 * A:
        short.run(time=4)
        atoms.positions = lammps.run(400, 0.01).positions
        rows.append(
            [each.places[0, 0] for each in (short.dislocations(), find_dislocations(atoms, PLANE.lattice))]
        )
    strays = np.abs(np.diff(rows)).max() / rows[-1][1]
    counts = []
    while not counts or counts[-1][0] < 1000 * A:
        run.run(time=2)
        counts.append([run.dislocations().places[0, 0], len(run.sites)])
    places, sizes = np.transpose(counts)
    first, second = sizes[places < 500 * A].mean(), sizes[places > 500 * A].mean()
    print(f"\nIt strays by {strays:.2%} of 250 spacings. The halves have {first:.0f} and {second:.0f} atoms")
    assert strays < 0.03 and second == pytest.approx(first, rel=0.15)


@long
def test_a_crack_runs_ten_lengths_of_its_region_on_an_island():
    brittle = Crystal.stress_free("triangular", md.Morse(1.0, 7.0, 1.12, cutoff=1.7, shift="force"))

    def stretch(x, t=0):
        return np.column_stack([0 * x[:, 0], 0.011 * x[:, 1] * np.tanh(np.maximum(x[:, 0], 0) / 80) ** 2])

    body = CoupledBody(
        brittle, Block([-25, -25], [25, 25]), Block([-67.2, -89.6], [580, 89.6]), 2.8, overlap=14,
        coarsest=23, origin=[0, 0.49], defects=Crack([0, 0], 17.0),
        conditions=[md.Prescribed("outer", stretch)],
    )  # fmt: skip
    run = CoupledDynamics(body, dt=0.01, adaptive=True)
    run.start(stretch)
    lammps, _, sites = in_lammps(body, None, stretch)
    gauge, rows = CrackGauge(body.field, sites), []
    while not rows or (rows[-1][1] < 500 and run.time < 600):
        run.run(time=10)
        rows.append(
            [run.crack_advance(), gauge.advance(lammps.run(1000, 0.01).positions - sites), len(run.sites)]
        )
    ours, theirs, sizes = np.transpose(rows)
    strays, halves = (
        np.abs(ours - theirs).max() / theirs[-1],
        [each.mean() for each in np.array_split(sizes, 2)],
    )
    print(f"\nIt strays by {strays:.2%} of {theirs[-1]:.0f}. The halves have {np.round(halves)} atoms")
    assert theirs[-1] > 500 and strays < 0.03 and halves[1] == pytest.approx(halves[0], rel=0.15)
