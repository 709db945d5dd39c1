"""Atoms that follow the defects, against fully atomistic runs."""

import numpy as np
import pytest
from bodies import block, chain, crystal, inclusion, packet

import atomistic as md
from coupling import (
    AtomisticTwin,
    Block,
    CoupledBody,
    CoupledDynamics,
    Crystal,
    Dislocation,
    ForceBased,
    InputError,
    InputWarning,
    Oscillator,
    QuasiStatic,
    QuasiStaticTwin,
    TooManyAtoms,
)
from coupling.adaptivity.bond_strains import BondStrains
from meshless import Prescribed

PLANE = crystal("triangular", "lj")
A = PLANE.lattice.spacing
ROW = A * 3**0.5 / 2


def within(radius, *centres):
    return lambda x: np.any([np.linalg.norm(x - centre, axis=1) < radius for centre in centres], axis=0)


def slipped(run, sites):
    """Return the middles (k, d) of these sites' bonds whose ends have moved over half a spacing apart."""
    placed = run.body.field(sites)
    moved = run.probe(sites)[0] - placed
    pairs = md.find_pairs(sites + placed, 1.2 * A)
    is_slipped = np.linalg.norm(moved[pairs.first] - moved[pairs.second], axis=1) > 0.6 * A
    return (sites[pairs.first] + sites[pairs.second])[is_slipped] / 2


def shocked(length=500, speed=0.2, **options):
    piston = Prescribed("xmin", lambda x, t: speed * t)
    matter = crystal("chain", "lj")
    body = CoupledBody(matter, Block(0, 100), Block(0, length), 2.8, conditions=[piston, Prescribed("xmax")])
    return CoupledDynamics(body, dt=0.01, adaptive=True, **options)


# Changes by hand


@pytest.mark.parametrize(
    ("kind", "potential", "sizes"),
    [
        ("chain", "lj", (20, 90)),
        ("triangular", "lj", (12, 40)),
        pytest.param("fcc", "eam", (10, 25), marks=pytest.mark.long),
    ],
)
def test_a_change_in_a_uniform_strain_stirs_up_nothing(kind, potential, sizes):
    d = crystal(kind, potential).dimension
    strain = np.array([[0.01, 0.004, 0.0], [0.0, -0.005, 0.002], [0.003, 0.0, 0.004]])[:d, :d]
    held = Prescribed("outer", lambda x, t: x @ strain.T, steady=True)
    body = inclusion(kind, potential, *sizes, overlap=8, conditions=[held])
    a = body.crystal.lattice.spacing
    motion = CoupledDynamics(body, ForceBased())
    motion.start(lambda x: x @ strain.T)
    energy, counts, stirred = motion.energies().total, [len(motion.sites)], []
    for region in (
        within(0.7 * sizes[0] * a, np.zeros(d), 0.8 * sizes[0] * a * np.eye(d)[0]),
        within(3 * a, np.zeros(d)),
    ):
        motion.change_region(region)
        counts.append(len(motion.sites))
        for _ in range(5):
            motion.run(40)
            stirred.append(motion.energies().kinetic / energy)
    print(f"\n{kind}: {counts} atoms, and at most {max(stirred):.1e} of the energy moves")
    assert counts[0] < counts[1] > counts[2]
    assert max(stirred) < 1e-8


@pytest.mark.parametrize(("before", "after"), [(0, 150), (150, 0)], ids=["growing", "releasing"])
def test_a_change_under_a_smooth_wave_sends_little_back(before, after):
    body = chain(atoms=400, continuum=700)
    motion = CoupledDynamics(body, ForceBased(), dt=0.1)
    twin = AtomisticTwin(body, 0.1)
    for run in (motion, twin):
        run.start(*packet(-150, 40))
    motion.change_region(lambda x: x[:, 0] < before)
    motion.run(time=230)  # the wave lies between the two edges
    motion.change_region(lambda x: x[:, 0] < after)
    motion.run(time=300)
    twin.run(time=530)
    back = twin.compare(motion).reflected_fraction
    print(f"\n{back:.1e} comes back")
    assert motion.changes.count == 2 and back < 1e-4


def test_slip_in_only_one_run_is_not_passed_off_as_a_reflection():
    body = chain()
    motion, twin = CoupledDynamics(body, ForceBased(), dt=0.1), AtomisticTwin(body, 0.1)
    motion.start(velocity=lambda x: 0 * x + 1e-3)
    twin.start(lambda x: 0.9 * (x < body.sites[10]), lambda x: 0 * x + 1e-3)
    with pytest.warns(InputWarning, match="slipped or broken in only one"):
        twin.compare(motion)


def test_pieces_merge_and_atoms_keep_their_ids():
    motion = CoupledDynamics(inclusion(inner=12, outer=55, overlap=8), ForceBased())
    known = {}
    for radius, has_middle in ((4, False), (26, True), (4, False)):
        motion.change_region(within(radius * A, [-30.0, 0], [30.0, 0]))
        assert (np.linalg.norm(motion.sites, axis=1).min() < A) == has_middle
        for site, number in zip(motion.sites.round(6).tolist(), motion.to_atoms().ids, strict=True):
            assert known.setdefault(tuple(site), number) == number
    assert len(set(known.values())) == len(known)


def test_what_cannot_adapt_is_refused():
    with pytest.raises(InputError, match="force-based"):
        CoupledDynamics(chain(), Oscillator(), adaptive=True)
    with pytest.raises(InputError, match="leave some continuum"):
        CoupledDynamics(chain(), ForceBased()).change_region(lambda x: x[:, 0] < 1e9)


# Runs that adapt


def test_a_window_follows_a_shock_and_keeps_its_books():
    motion = shocked()
    twin = AtomisticTwin(motion.body, motion.dt)
    for run in (motion, twin):
        run.run(time=36)
    fronts = [run.sites[run.velocities[:, 0] > 0.1].max() for run in (motion, twin)]
    assert fronts[0] == pytest.approx(fronts[1], abs=2 * A) and fronts[1] > 340
    assert motion.work == pytest.approx(twin.work, rel=0.01)
    assert np.abs(motion.sites - 150).min() > 50
    now = motion.audit()
    assert now.total + now.absorbed - now.work - motion.changes.added == pytest.approx(
        motion.initial_energy, abs=1e-3 * now.work
    )
    print(f"\nthe changes added {motion.changes.added / now.work:.1e} of the work")
    assert abs(motion.changes.added) < 0.04 * now.work


@pytest.mark.long
@pytest.mark.parametrize("speed", [0.1, 0.2])
def test_the_window_stays_bounded_over_ten_of_its_lengths(speed):
    motion = shocked(4500, speed)
    counts = []
    while motion.sites.max() < 4000 and motion.time < 480:
        motion.run(time=4)
        counts.append(len(motion.sites))
    # The leading solitons outrun the mean step, which may then get a second window.
    early, late = (max(part) for part in np.array_split(counts, 2))
    print(f"\nat most {early} atoms in the first half, and {late} in the second")
    assert motion.sites.max() > 4000 and 10 * late * A < 4000 and late < 2 * early


def test_a_snapshot_goes_on_bit_for_bit_across_changes():
    motion, other = shocked(), shocked()
    motion.run(time=14)
    count = motion.changes.count
    other.restore(motion.snapshot())
    for run in (motion, other):
        run.run(time=10)
    assert motion.changes.count > count > 0
    assert motion.snapshot().keys() == other.snapshot().keys()
    for name, values in motion.snapshot().items():
        assert np.array_equal(values, other.snapshot()[name]), name


def test_a_limit_on_the_atoms_stops_a_run_that_can_go_on():
    limited, free, resumed = shocked(most_atoms=100), shocked(), shocked()
    with pytest.raises(TooManyAtoms, match="most_atoms is 100"):
        limited.run(time=12)
    resumed.restore(limited.snapshot())
    resumed.run(1200 - resumed.step)
    free.run(1200)
    assert np.array_equal(resumed.displacements, free.displacements)


@pytest.mark.parametrize("temperature", [0.03, pytest.param(0.1, marks=pytest.mark.long)])
@pytest.mark.parametrize("linear", [True, False])
def test_thermal_motion_triggers_nothing(temperature, linear):
    warm = Crystal.stress_free("triangular", PLANE.terms, temperature=temperature)
    body = CoupledBody(
        warm, block([-22, -22], [22, 22]), block([-42, -42], [42, 42]), 2.8, overlap=12, linear=linear
    )
    motion = CoupledDynamics(body, dt=0.01, adaptive=True)
    motion.start(temperature=2 * temperature)
    motion.run(time=8 if temperature < 0.05 else 60)
    assert motion.changes.count == 0 and motion.temperature() == pytest.approx(temperature, rel=0.15)


def test_atoms_are_seeded_where_the_continuum_nears_its_limit():
    body = CoupledBody(crystal("chain", "lj"), Block(0, 60), Block(0, 500), 2.8)
    motion = CoupledDynamics(body, adaptive=True)
    motion.start(lambda x: 0.09 * 25 * np.tanh((x - 300) / 25))
    assert motion.body.position[np.abs(motion.sites[:, 0] - 300).argmin()] == 0
    assert np.abs(motion.sites - 300).min() < A and np.abs(motion.sites - 150).min() > 20


def sheared_edge(length, height, strain):
    """An edge dislocation near one end of a strip whose top and bottom are sheared by `strain(t)`."""
    shear = [lambda x, t: strain(t) * x[:, 1], 0.0]
    return CoupledBody(
        PLANE,
        block([-20, -20], [20, 20], A),
        Block([-50 * A, -height * ROW], [length * A, height * ROW]),
        2.5 * A,
        overlap=10 * A,
        coarsest=10 * A,
        origin=[0, 0],
        defects=Dislocation([1, 0], [0.2, ROW / 2]),
        conditions=[Prescribed("outer", shear)],
    )


@pytest.mark.long
def test_an_edge_dislocation_glides_as_among_atoms_alone():
    body = sheared_edge(250, 60, lambda t: 0.02 * np.tanh(t / 25) ** 2)
    motion = CoupledDynamics(body, dt=0.01, adaptive=True)
    twin = AtomisticTwin(body, 0.01)
    places = [(0.0, 0.0)]
    while places[-1][1] < 150 * A and twin.time < 200:
        for run in (motion, twin):
            run.run(time=4)
        places.append(tuple(run.dislocations().places[0, 0] for run in (motion, twin)))
    strays = np.abs(np.diff(places)).max() / (150 * A)
    print(
        f"\nit glides {places[-1][1] / A:.0f} spacings by t = {twin.time}, and strays by {strays:.2%} of 150"
    )
    assert places[-1][1] > 150 * A and strays < 0.03


@pytest.mark.long
def test_a_dislocation_glides_along_a_load_path_too():
    body = sheared_edge(110, 40, lambda t: 0.002 * t)
    runs = QuasiStatic(body, adaptive=True), QuasiStaticTwin(body)
    for run in runs:
        run.run(4)
    ours, theirs = (run.dislocations().places[0, 0] for run in runs)
    print(f"\nit stops at {ours:.1f}, and among atoms alone at {theirs:.1f}")
    assert theirs > 40 * A and ours == pytest.approx(theirs, rel=0.05)


def punched(half, at, speed):
    punch = Prescribed(
        lambda x: (abs(x[:, 0] - at) < half) & (x[:, 1] > -0.1), [0.0, lambda x, t: -speed * t]
    )
    return CoupledBody(
        PLANE, Block([at - 45, -45], [at + 45, 0]), Block([-150 * A, -150 * A], [150 * A, 0]), 2.8,
        overlap=16, coarsest=11, origin=[0, 0], conditions=[Prescribed("ymin"), punch],
    )  # fmt: skip


def planes_of(middles):
    """Return the slip planes that run over 15 deep, each as its slope's sign and its number."""
    planes = set()
    for sign in (-1, 1):
        numbers = np.floor((middles[:, 0] + sign * middles[:, 1] / 3**0.5) / A + 1e-6)
        planes |= {
            (sign, n) for n, count in zip(*np.unique(numbers, return_counts=True), strict=True) if count > 30
        }
    return planes


@pytest.mark.long
@pytest.mark.parametrize(
    ("half", "at", "speed", "time"),
    [
        (6, 0, 0.06, 85),
        (10, 30.3, 0.1, 62),
        (4, -20.2, 0.04, 110),
        (12, -35.5, 0.06, 90),
        (5, 50.4, 0.12, 50),
    ],
)
def test_a_punch_slips_as_among_atoms_alone(half, at, speed, time):
    body = punched(half, at, speed)
    runs = motion, twin = CoupledDynamics(body, dt=0.01, adaptive=True), AtomisticTwin(body, 0.01)
    for run in runs:
        run.run(time=time)
    ours, theirs = (slipped(run, twin.sites) for run in runs)
    depths = [-each[:, 1].min() for each in (ours, theirs)]
    share = motion.changes.most_atoms / len(twin.sites)
    print(f"\ndepths {depths}, work {motion.work:.1f} and {twin.work:.1f}, with {share:.0%} of the atoms")
    assert depths[1] > 45 and depths[0] == pytest.approx(depths[1], rel=0.1)
    mirrored = theirs * [-1, 1] if at == 0 else theirs  # round-off chooses the side of an odd dislocation
    if planes_of(ours) not in (planes_of(theirs), planes_of(mirrored)):  # a last plane may be on the verge
        slower = AtomisticTwin(punched(half, at, 0.99 * speed), 0.01)
        slower.run(time=time)
        assert planes_of(ours) == planes_of(slipped(slower, slower.sites))
    assert motion.work == pytest.approx(twin.work, rel=0.03) and share <= 0.4


@pytest.mark.parametrize(
    ("kind", "potential", "sizes", "degrees"),
    [
        ("triangular", "lj", (20, 70), 21),
        ("triangular", "morse", (20, 50), 100),
        pytest.param("fcc", "eam", (12, 22), 35, marks=pytest.mark.long),
    ],
)
def test_a_rigid_rotation_breaks_no_bond(kind, potential, sizes, degrees):
    body = inclusion(kind, potential, *sizes, overlap=8)
    turn = np.eye(body.crystal.dimension)
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn[:2, :2] = [[cosine, -sine], [sine, cosine]]
    motion = CoupledDynamics(body, adaptive=True)
    motion.start(lambda x: x @ turn.T - x)
    motion.run(200)
    assert motion.changes.count == 0 and len(motion.sites) == len(body.sites)


def test_slip_is_found_in_a_body_that_is_turned():
    counts = []
    for angle in (0.0, 0.7):
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        body = inclusion(inner=14, outer=30, overlap=8, origin=[0, 0])
        u = (body.sites + [A, 0] * (body.sites[:, 1:] > ROW / 2)) @ turn.T - body.sites
        counts.append(BondStrains(body).broken(u).sum())
    crossing = 2 * np.sum(np.isclose(body.sites[:, 1], 0))  # bonds, but for one at an end
    assert counts[0] == counts[1] == pytest.approx(crossing, abs=2)


def test_a_region_that_keeps_growing_says_so(monkeypatch):
    monkeypatch.setattr("coupling.runs.coupled_run.MOST_ROUNDS", 0)
    with pytest.warns(InputWarning, match="had to grow over"):
        QuasiStatic(chain(conditions=[Prescribed("xmin")]), adaptive=True).start()
