import numba
import numpy as np
import pytest
import scipy.linalg
from bodies import block, chain, crystal, inclusion, packet, worst_imbalance

import atomistic as md
from coupling import (
    Absorbing,
    AtomForce,
    AtomisticTwin,
    CoupledBody,
    CoupledDynamics,
    Crystal,
    InputError,
    InputWarning,
    Oscillator,
    PaperDynamics,
    lagrange,
    penalty,
)
from meshless import BodyForce, Prescribed, Pressure, Traction

TIES = [Absorbing(), Oscillator(), Oscillator(point_spacing=2.0), penalty(), lagrange(), lagrange(2.5)]


def bumpy(seed, size=0.02):
    """A field with waves of all lengths, so that it opens the gaps."""

    def field(points):
        random = np.random.default_rng(seed)
        d = points.shape[1]
        return size * np.sin(points @ random.normal(0, 0.6, (d, 6)) + 1) @ random.normal(0, 0.4, (6, d))

    return field


def started(body, tie, *fields, scheme=CoupledDynamics, **steps):
    motion = scheme(body, tie, **steps)
    motion.start(*fields)
    return motion


@pytest.mark.parametrize("tie", [penalty(), penalty(point_spacing=2.0), Absorbing()], ids=repr)
@pytest.mark.parametrize(("kind", "potential"), [("chain", "lj"), ("triangular", "morse"), ("fcc", "eam")])
def test_every_force_is_the_gradient_of_the_energy(kind, potential, tie):
    body = inclusion(kind, potential, inner=4, outer=7.5, overlap=3)
    if getattr(tie, "point_spacing", None):
        tie = penalty(point_spacing=1.5 * body.crystal.lattice.spacing)
    motion = CoupledDynamics(body, tie, dt=1e-9, substeps=1)
    field, change = bumpy(0), bumpy(1)

    def energy(step):
        motion.start(lambda x: field(x) + step * change(x))
        return motion.energies().potential, motion.displacements.copy(), motion.coefficients.copy()

    ahead, behind = energy(1e-4), energy(-1e-4)
    motion.start(field)
    motion.run(1)  # from rest, so the momenta are the forces times the step
    on_atoms, on_nodes = body.inertia[:, None] * motion.velocities / 1e-9, motion.momenta / 1e-9
    work = np.sum(on_atoms * (ahead[1] - behind[1])) + np.sum(on_nodes * (ahead[2] - behind[2]))
    assert ahead[0] - behind[0] == pytest.approx(-work, rel=2e-5)


class DenseChain:
    """The chain's Hamiltonian as dense matrices over (atoms, nodes)."""

    def __init__(self, body, tie):
        n, m = len(body.sites), body.continuum.shape[0]
        joint = tie.join(body)
        gaps = joint.gaps.toarray()
        bonds = np.diff(np.eye(n), axis=0)
        springs = bonds.T @ np.diag((body.shares[1:] + body.shares[:-1]) / 2) @ bonds
        self.fast = scipy.linalg.block_diag(springs, np.zeros((m, m))) + gaps.T * joint.stiffness @ gaps
        self.slow = scipy.linalg.block_diag(np.zeros((n, n)), body.continuum.stiffness().toarray())
        nodes = np.linalg.inv(body.continuum.mass.velocity(np.eye(m)))
        self.mass = scipy.linalg.block_diag(np.diag(body.inertia), nodes) + gaps.T * joint.mass @ gaps


def stacked(motion):
    return np.concatenate([motion.displacements, motion.coefficients])[:, 0]


@pytest.mark.parametrize("tie", [Oscillator(0.7, 0.4), Oscillator(0.7, 0.4, 2.0)], ids=repr)
def test_the_motion_is_that_of_the_hamiltonian(tie):
    body = chain(10, 40, 10, linear=True)
    dense, motion = DenseChain(body, tie), started(body, tie, bumpy(2), dt=0.005, substeps=2)
    squares, modes = scipy.linalg.eigh(dense.fast + dense.slow, dense.mass)
    exact = modes @ (np.cos(10 * np.sqrt(squares.clip(0))) * (modes.T @ dense.mass @ stacked(motion)))
    motion.run(2000)
    assert stacked(motion) == pytest.approx(exact, abs=1e-4 * abs(exact).max())


def test_the_papers_scheme_is_its_equation_three():
    body, tie, dt, substeps = chain(10, 40, 10, linear=True), Oscillator(), 0.1, 4
    dense, n = DenseChain(body, tie), len(body.sites)
    motion = started(body, tie, bumpy(2), scheme=PaperDynamics, dt=dt, substeps=substeps)
    u = stacked(motion)
    v, a = 0 * u, np.linalg.solve(dense.mass, -(dense.fast + dense.slow) @ u)
    for _ in range(20):
        u0, v0, a0 = u.copy(), v.copy(), a.copy()
        internal = -dense.slow @ (u0 + v0 * substeps * dt + a0 * (substeps * dt) ** 2 / 2)
        for j in range(1, substeps + 1):
            u[:n] += (v * dt + a * dt**2 / 2)[:n]
            u[n:] = (u0 + v0 * j * dt + a0 * (j * dt) ** 2 / 2)[n:]
            a, before = np.linalg.solve(dense.mass, internal - dense.fast @ u), a
            v += dt * (a + before) / 2
    motion.run(20 * substeps)
    assert stacked(motion) == pytest.approx(u, abs=1e-11)


@pytest.mark.parametrize("tie", TIES, ids=repr)
def test_momentum_and_energy_are_conserved(tie):
    body = inclusion()
    motion = started(body, tie, bumpy(3, 0.005), lambda x: 0.01 + bumpy(4, 0.01)(x))

    def momentum():
        return body.inertia @ motion.velocities + motion.momenta.sum(axis=0)

    before = momentum()
    assert worst_imbalance(motion, 30 * motion.substeps, 3 * motion.substeps) < 1e-3
    assert momentum() == pytest.approx(before, rel=1e-10)


@pytest.mark.parametrize(("limit", "masses"), [(penalty(), (1e-4, 1e-5)), (lagrange(), (1e5, 1e6))])
def test_light_and_heavy_oscillators_approach_their_limits(limit, masses):
    def end(tie):
        motion = started(chain(), tie, *packet(-20, 6), dt=0.05, substeps=4)
        motion.run(800)
        return stacked(motion)

    target = end(limit)
    far, near = (abs(end(Oscillator(mass)) - target).max() / abs(target).max() for mass in masses)
    assert near < 1e-4
    assert far / near == pytest.approx(10, rel=0.1)


def test_the_default_scheme_is_reversible():
    motion = started(chain(), Oscillator(), *packet(-20, 6), dt=0.1, substeps=5)
    start = stacked(motion)
    motion.run(400)
    motion.velocities[:] *= -1
    motion.momenta *= -1
    motion.run(400)
    assert stacked(motion) == pytest.approx(start, abs=1e-13)


@pytest.mark.parametrize(
    "tie", [Oscillator(), Oscillator(point_spacing=2.5), penalty(), lagrange()], ids=repr
)
@pytest.mark.parametrize("direction", [1, -1])
def test_a_smooth_pulse_leaves_next_to_nothing_behind(tie, direction):
    motion = started(
        chain(240, 260), tie, *packet(10 - 115 * direction, 25, 0, direction), dt=0.1, substeps=5
    )
    motion.run(2400)
    energies = motion.energies()
    left = (energies.atomistic if direction > 0 else energies.continuum) / energies.total
    print(f"\nSmooth pulse, {tie}, direction {direction}: {left:.1e} left behind")
    assert left < 5e-5


@pytest.mark.parametrize(
    "options", [{"mass": "row-sum"}, {"mass": "consistent"}, {"basis": "quadratic"}], ids=str
)
def test_other_masses_and_bases_pass_a_pulse(options):
    motion = started(chain(150, 200, **options), Absorbing(), *packet(-70, 25), dt=0.1, substeps=2)
    given = motion.energies().total
    assert worst_imbalance(motion, 1700) < 1e-3
    assert motion.energies().continuum > 0.98 * given


def test_a_prestressed_lattice_stays_still_inside():
    squeezed = Crystal(md.Lattice("triangular", 1.1), crystal("triangular", "lj").terms)
    walls = Prescribed(lambda x: abs(x).max(axis=1) > 20 - 1e-9)
    body = CoupledBody(
        squeezed, block([-10, -10], [10, 10]), block([-20, -20], [20, 20]), 2.5, conditions=[walls]
    )
    motion = CoupledDynamics(body)
    motion.run(100)
    assert abs(motion.displacements).max() < 1e-12


def ramp(points, time):
    return np.full(points.shape, 1e-2 * np.sin(np.pi * min(time / 80, 1) / 2) ** 2)


def pushes(points, time):
    return np.full(points.shape, 1e-3 * np.sin(np.pi * min(time / 80, 1)) ** 2)


@pytest.mark.parametrize(
    ("condition", "work"),
    [
        # A semi-infinite bar of unit impedance takes ∫ v² dt from a grip, and ∫ f² dt from a force.
        *((Prescribed(side, ramp), 1e-4 * np.pi**2 / 640) for side in ("xmin", "xmax")),
        *((Traction(side, pushes), 1e-6 * 30) for side in ("xmin", "xmax")),
        (AtomForce(lambda x: abs(x[:, 0] + 60) < 0.1, pushes), 1e-6 * 15),
    ],
)
def test_loads_and_grips_on_either_side_do_their_work(condition, work):
    body = chain(120, 140, conditions=[condition])
    motion, twin = started(body, Absorbing(), dt=0.05, substeps=4), AtomisticTwin(body, 0.05)
    assert worst_imbalance(motion, 3200, 200) < 1e-3
    twin.run(3200)
    assert motion.work == pytest.approx(work, rel=5e-3)
    assert twin.work == pytest.approx(work, rel=5e-3)
    assert twin.displacement_error(motion.displacements, motion.coefficients) < 0.02


@pytest.mark.parametrize(
    ("condition", "force"),
    [(Pressure("ymax", 1e-3), [0, -0.05]), (BodyForce([1e-4, 0.0]), [1e-4 * 50 * 12, 0])],
)
def test_a_load_across_the_overlap_counts_once(condition, force):
    body = CoupledBody(
        crystal("triangular"), block([0, 0], [30, 12]), block([20, 0], [50, 12]), 2.0, conditions=[condition]
    )
    motion = CoupledDynamics(body, dt=0.02, substeps=5)
    motion.run(50)
    momentum = body.inertia @ motion.velocities + motion.momenta.sum(axis=0)
    assert momentum == pytest.approx(force, rel=0.02, abs=1e-12)


@pytest.mark.parametrize("tie", [Oscillator(), Absorbing(), lagrange()], ids=repr)
def test_the_named_limit_is_the_true_one(tie):
    body = chain(10, 40, 10, linear=True)
    limit = CoupledDynamics(body, tie).limits.atoms
    with pytest.raises(InputError, match=f"limit of the atoms' step is {limit:.4g}"):
        CoupledDynamics(body, tie, dt=1.01 * limit, substeps=1)
    motion = started(body, tie, bumpy(5), dt=0.99 * limit, substeps=1)
    motion.run(500)
    assert abs(stacked(motion)).max() < 1
    if not isinstance(tie, Absorbing):
        motion.dt = 1.2 * limit
        motion.run(100)
        assert not abs(stacked(motion)).max() < 1


def test_sub_steps_that_could_resonate_are_warned_of():
    with pytest.warns(InputWarning, match="resonate"):
        CoupledDynamics(chain(), Oscillator(), dt=0.1, substeps=17)


def test_the_twin_of_a_clamped_prestressed_crystal_stays_still():
    squeezed = Crystal(md.Lattice("chain", 1.1), crystal("chain", "lj").terms)
    body = CoupledBody(
        squeezed, block([-20], [20]), block([-44], [44]), 2.75, conditions=[Prescribed("outer")]
    )
    twin = AtomisticTwin(body, 0.005)
    twin.run(200)
    assert abs(twin.displacements).max() < 1e-12


def test_a_jump_in_a_grip_is_no_velocity():
    jump = Prescribed("xmin", lambda x, t: np.full(x.shape, 0.01 * (t > 0.99)))
    motion = CoupledDynamics(chain(conditions=[jump]), dt=0.05, substeps=1)
    for _ in range(30):
        motion.run(1)
        assert motion.energies().total < 1.01 * 0.01**2 / 2


def test_the_papers_scheme_runs_on_its_default_steps():
    motion = started(chain(), penalty(), *packet(-20, 6), scheme=PaperDynamics)
    given = motion.energies().total
    motion.run(6000)
    assert motion.energies().total < given


def test_a_grip_on_the_continuum_that_starts_at_speed_is_followed():
    body = chain(conditions=[Prescribed("xmax", lambda x, t: np.full(x.shape, 0.01 * np.sin(0.15 * t)))])
    motion = CoupledDynamics(body)
    for _ in range(20):
        motion.run(100)
        end = body.continuum.displacement(motion.coefficients, [[100.0]])
        assert end == pytest.approx(0.01 * np.sin(0.15 * motion.time), abs=2e-4)


@pytest.mark.parametrize("kind", [Prescribed, Traction])
def test_the_atoms_work_is_booked_to_second_order(kind):
    body = chain(conditions=[kind("xmin", lambda x, t: np.full(x.shape, 0.01 * np.sin(t / 2) ** 2))])
    coarse, fine = (
        worst_imbalance(started(body, Absorbing(), dt=0.1 / n, substeps=1), 200 * n, 10 * n) for n in (1, 2)
    )
    assert coarse / fine == pytest.approx(4, rel=0.1)


def test_one_thread_and_two_give_the_same_bits():
    if numba.config.NUMBA_NUM_THREADS < 2:
        pytest.skip("needs two threads")
    body, ends, usual = inclusion(inner=50, outer=110, overlap=20), [], numba.get_num_threads()
    for threads in (1, 2):
        numba.set_num_threads(threads)
        motion = started(body, Absorbing(), bumpy(6, 0.005))
        motion.run(2 * motion.substeps)
        ends.append(stacked(motion).tobytes())
    numba.set_num_threads(usual)
    assert ends[0] == ends[1]
