"""The force-based tie: quiet, right under load, and honest in its books."""

import numpy as np
import pytest
from bodies import block, chain, crystal, inclusion, packet
from growth import bar

import atomistic as md
from coupling import (
    Absorbing,
    AtomisticTwin,
    CoupledBody,
    CoupledDynamics,
    ForceBased,
    History,
    InputError,
    PaperDynamics,
    PlaneWaves,
    equilibrium,
)
from meshless import Prescribed, Traction

TIE = ForceBased()


def ramp(t, duration):
    return min(t / duration - np.sin(2 * np.pi * t / duration) / (2 * np.pi), 1.0) if t < duration else 1.0


def strain_error(body, displacements, gradient):
    """Return the largest error of any bond's change, over the largest that the gradient imposes."""
    bonds = md.find_pairs(body.sites, 1.001 * body.crystal.lattice.spacing)
    wanted = bonds.separations(body.sites) @ gradient.T
    return (
        np.abs(displacements[bonds.second] - displacements[bonds.first] - wanted).max() / np.abs(wanted).max()
    )


# Waves


@pytest.mark.parametrize("continuum", [block([0], [100]), block([-1.2], [98.8]), block([-41.9], [98.1])])
def test_a_chain_reflects_next_to_nothing_wherever_its_nodes_lie(continuum):
    body = CoupledBody(crystal(), block([-60], [20]), continuum, 2.5, overlap=20)
    k = np.union1d(np.pi * np.linspace(0.02, 0.9, 177), 2 * np.pi / 40)
    reflected, transmitted, absorbed = PlaneWaves(body).spectrum(TIE, k)
    long = k <= 2 * np.pi / 40 + 1e-12
    print(f"\nR {reflected.max():.2g}; long: R {reflected[long].max():.2g}, T {transmitted[long].min():.4f}")
    assert reflected.max() <= 1e-4 and reflected[long].max() <= 1e-5
    assert transmitted[long].min() >= 0.995 and absorbed.min() > 0


def test_half_the_overlap_reflects_a_thousandth():
    worst = PlaneWaves(chain(overlap=10)).spectrum(TIE, np.pi * np.linspace(0.02, 0.9, 177)).reflected.max()
    print(f"\nR {worst:.2g}")
    assert worst <= 1e-3


@pytest.mark.parametrize("ka", [0.05, 0.2, 0.5])
def test_a_packet_in_time_splits_as_the_spectrum_says(ka):
    body = chain(atoms=420, continuum=520)
    motion = CoupledDynamics(body, TIE, dt=0.05)
    motion.start(*packet(-190, 50, ka * np.pi))
    motion.run(time=round(400 / np.cos(ka * np.pi / 2)))
    k = ka * np.pi + np.linspace(-0.1, 0.1, 41)
    power = np.exp(-((k - ka * np.pi) ** 2) * 50**2 / 2) * np.sin(k / 2) ** 2
    reflected, transmitted, _ = np.array(PlaneWaves(body).spectrum(TIE, k)) @ power / power.sum()
    now = motion.audit()
    print(f"\nka = {ka}π: {now.atomistic / motion.initial_energy:.2g}, by the spectrum {reflected:.2g}")
    assert now.atomistic / motion.initial_energy == pytest.approx(reflected, rel=0.2)
    assert now.continuum / motion.initial_energy == pytest.approx(transmitted, abs=2e-3)
    assert motion.balance_error < 1e-3


def test_a_slanted_shear_wave_in_time_passes_as_the_spectrum_says():
    """A strip that is one wavelength wide along the overlap holds a wave at one slant."""
    matter = crystal("triangular", "springs")
    height = 10 * np.sqrt(3)
    box = md.Box([-110, 0], [150, height], [False, True])
    body = CoupledBody(
        matter, block([-110, 0], [20, height]), block([0, 0], [150, height]), 2.5, box=box, linear=True
    )
    wavevector = np.array([0.35, 2 * np.pi / height])
    size = np.linalg.norm(wavevector)
    across = np.array([-wavevector[1], wavevector[0]]) / size
    omega = np.sqrt(3 / 8) * size

    def field(amplitude, wave):
        return lambda x: np.outer(
            amplitude * np.exp(-(((x[:, 0] + 50) / 22) ** 2)) * wave(x @ wavevector), across
        )

    motion = CoupledDynamics(body, TIE, dt=0.1)
    motion.start(field(1e-4, np.cos), field(1e-4 * omega, np.sin))
    motion.run(time=300)
    # What passes changes steeply over the packet's wavenumbers, so they are averaged by their energy.
    along = wavevector[0] + np.linspace(-0.12, 0.12, 9)
    sizes, slants = np.hypot(along, wavevector[1]), np.degrees(np.arctan2(wavevector[1], along))
    passing = [
        PlaneWaves(body).spectrum(TIE, np.array([k]), wave="shear", slant=slant).transmitted[0]
        for k, slant in zip(sizes, slants, strict=True)
    ]
    wanted = np.average(passing, weights=sizes**2 * np.exp(-((22 * (along - wavevector[0])) ** 2) / 2))
    # The spectrum takes the shape functions for splines, which in 2D damp such short waves a little more.
    assert 0.3 < wanted < 0.9
    assert motion.energies().continuum / motion.initial_energy == pytest.approx(wanted, abs=0.06)


# Loads


@pytest.mark.parametrize("strain", [pytest.param(-0.03, marks=pytest.mark.long), 0.03])
def test_a_slow_load_strains_every_bond_of_a_chain_alike(strain):
    moved = Prescribed("outer", lambda x, t: strain * x * ramp(t, 150))
    motion = CoupledDynamics(chain(30, 60, potential="lj", conditions=[moved]), TIE, dt=0.01)
    motion.run(time=150)
    interior = np.diff(motion.displacements[3:, 0]) / motion.body.crystal.lattice.spacing
    assert interior == pytest.approx(strain, rel=2e-3)


@pytest.mark.long
@pytest.mark.parametrize("load", ["squeeze", "shear"])
@pytest.mark.parametrize(
    ("kind", "potential", "sizes", "time"),
    [("triangular", "lj", (13, 20, 10), 60), ("fcc", "lj", (8.5, 12.5, 7.5), 25)],
)
def test_a_slow_load_strains_every_bond_alike(load, kind, potential, sizes, time):
    d = crystal(kind, potential).dimension
    gradient = np.zeros((d, d))
    gradient[0, int(load == "shear")] = -0.03
    moved = Prescribed("outer", lambda x, t: x @ gradient.T * ramp(t, time))
    motion = CoupledDynamics(
        inclusion(kind, potential, *sizes, conditions=[moved]), TIE, dt=0.02 if d == 3 else 0.01
    )
    motion.run(time=time)
    error = strain_error(motion.body, motion.displacements, gradient)
    print(f"\n{kind}, {load}: the worst bond is off by {error:.3%} of the strain")
    assert error < 2e-3


@pytest.mark.parametrize(
    "body",
    [
        lambda held: inclusion("triangular", "lj", 11, 17.5, 8, conditions=held),
        lambda held: inclusion("triangular", "lj", 11, 30, 8, conditions=held, coarsest=6.0),
        lambda held: CoupledBody(
            crystal("triangular"), block([0, 0], [20, 10.4]), block([10, 0], [40, 10.4]), 2.5, conditions=held
        ),
        lambda held: inclusion("fcc", "springs", 5, 7.5, 4, conditions=held),
    ],
    ids=["square", "graded", "held across the overlap", "cube"],
)
@pytest.mark.filterwarnings("ignore:coupling.overlap")
def test_a_uniform_strain_leaves_no_force(body):
    gradient = np.array([[0.02, 0.01, 0], [-0.004, -0.015, 0.01], [0, 0.003, 0.01]])

    def strained(x, t=0.0):
        return x @ gradient[: x.shape[1], : x.shape[1]].T

    motion = CoupledDynamics(body([Prescribed("outer", strained, steady=True)]), TIE)
    motion.start(
        strained, prestrain=np.zeros(gradient[: motion.sites.shape[1], : motion.sites.shape[1]].shape)
    )
    motion.run(3 * motion.substeps)
    assert motion.energies().kinetic < 1e-16 * motion.energies().total


def test_a_grip_on_the_continuum_holds_exactly_and_its_force_is_the_waves():
    def shaken(t):
        return 0.01 * (1 - np.cos(0.1 * t)) ** 2

    motion = CoupledDynamics(
        chain(continuum=200, conditions=[Prescribed("xmax", lambda x, t: shaken(t), name="end")]), TIE
    )
    for _ in range(4):
        motion.run(time=11)
        assert motion.probe([[200.0]])[0][0, 0] == pytest.approx(shaken(motion.time), abs=1e-12)
        speed = (shaken(motion.time + 1e-4) - shaken(motion.time - 1e-4)) / 2e-4
        assert motion.loads()["end"][0] == pytest.approx(speed, abs=5e-5)  # ρ c v
    assert motion.audit().total == pytest.approx(motion.work, rel=2e-3)


def punched():
    punch = Prescribed(lambda x: (abs(x[:, 0]) < 3) & (x[:, 1] > -0.1), [0, -0.08], name="punch")
    regions = block([-20, -20], [20, 0]), block([-33.6, -33.6], [33.6, 0])
    conditions = [Prescribed("ymin"), punch, Traction("xmax", [0.01, 0])]
    return CoupledBody(
        crystal("triangular", "lj"), *regions, 2.8, overlap=12, conditions=conditions, origin=[0, 0]
    )


def test_statics_gives_the_atomistic_loads_and_is_at_rest():
    body = punched()
    motion = CoupledDynamics(body, TIE)
    twin = AtomisticTwin(body, motion.dt)
    for run in (motion, twin):
        run.start(relax=True)
    loads = motion.loads()
    assert loads["punch"][1] == pytest.approx(twin.loads()["punch"][1], rel=0.01)
    assert loads["boundary3"] == pytest.approx([0.336, 0])
    assert sum(loads.values()) == pytest.approx([0, 0], abs=0.01 * abs(loads["punch"][1]))
    assert motion.displacements == pytest.approx(equilibrium(body, TIE)[0], abs=1e-12)
    motion.run(5 * motion.substeps)
    assert motion.energies().kinetic < 1e-10 * motion.energies().potential


def test_the_gap_is_zero_at_rest_where_a_free_surface_crosses_the_overlap():
    regions = block([-25, -15], [25, 0]), block([-42, -15], [42, 0])
    body = CoupledBody(
        crystal("triangular", "lj"), *regions, 2.8, overlap=17, conditions=[Prescribed("ymin")], origin=[0, 0]
    )
    motion = CoupledDynamics(body, TIE)
    motion.start(relax=True)
    bridge = motion._stepper.equations
    top = body.sites[bridge.rows, 1] > -5
    u = motion.displacements[bridge.rows]
    gaps, plain = ((field(motion.coefficients) - u)[top] for field in (bridge.anchors, bridge.shapes))
    assert np.abs(gaps).max() < 0.25 * np.abs(plain).max()


# The books


def shaken_plate():
    moved = Prescribed("ymin", lambda x, t: np.outer(np.ones(len(x)), [0.02, 0.01]) * np.sin(2 * t) ** 2)
    regions = block([0, 0], [24, 9]), block([12, 0], [39.2, 9])
    motion = CoupledDynamics(CoupledBody(crystal("triangular", "lj"), *regions, 2.8, conditions=[moved]), TIE)
    motion.start(velocity=lambda x: 0.02 * np.sin(x**2))
    return motion


def test_both_books_balance_under_grips_on_both_scales():
    motion = shaken_plate()
    motion.run(2000, md.Observer(100, CoupledDynamics.audit))
    assert motion.absorbed > 0.05 * motion.work > 0
    assert motion.balance_error < 1e-3


@pytest.mark.parametrize("part", ["velocities", "momenta"])
def test_energy_from_nowhere_shows_in_the_books(part):
    motion = shaken_plate()
    motion.run(200)
    getattr(motion, part)[:] *= 1.5
    motion.audit()
    assert motion.balance_error > 0.05


def test_a_restored_run_goes_on_bit_for_bit():
    first, second = shaken_plate(), shaken_plate()
    first.run(100)
    second.restore(first.snapshot())
    first.run(200)
    second.run(200, History(7))
    for key, array in first.snapshot().items():
        assert np.array_equal(array, second.snapshot()[key]), key


def test_what_the_tie_cannot_do_is_refused():
    with pytest.raises(InputError, match="weight the energy"):
        PaperDynamics(chain(), TIE)
    with pytest.raises(InputError, match="only pressure waves"):
        PlaneWaves(chain()).spectrum(TIE, np.ones(1), wave="shear")


@pytest.mark.parametrize("tie", [TIE, Absorbing()], ids=repr)
def test_a_script_may_stir_a_body_by_hand(tie):
    motion = CoupledDynamics(chain(), tie)
    motion.start()
    motion.velocities[10:20] = 0.01
    motion.run(time=150)
    assert motion.energies().continuum > 1e-4


@pytest.mark.long
@pytest.mark.parametrize(("kind", "potential"), [("fcc", "eam"), ("bcc", "iron"), ("triangular", "morse")])
def test_crystals_that_it_was_not_tuned_on_reflect_little(kind, potential):
    waves = PlaneWaves(bar(kind, potential, nodes=8, across=2, periodic=True))
    for wave in ("pressure", "shear"):
        every = waves.wavenumbers(wave=wave)
        spectrum = waves.spectrum(ForceBased(), every[every < 0.9 * every[-1]][::3], wave=wave)
        print(f"\n{kind} {potential} {wave}: at most {np.nanmax(spectrum.reflected):.1e} comes back")
        assert np.nanmax(spectrum.reflected) < 1e-3 and np.nanmin(spectrum.absorbed) > -1e-6
