import numpy as np
import pytest
from bodies import block, chain, crystal, inclusion, packet, term

import atomistic as md
from coupling import (
    Absorbing,
    CoupledBody,
    CoupledDynamics,
    Crystal,
    InputError,
    Oscillator,
    PlaneWaves,
    stress_free_spacing,
)


def test_no_wavelength_is_reflected_and_long_ones_pass():
    k = np.pi * np.arange(2, 91) / 100
    reflected, transmitted, absorbed = PlaneWaves(chain()).spectrum(Absorbing(), k)
    print(f"\nWorst reflection {reflected.max():.1e}, least transmission {transmitted[:4].min():.4f}")
    assert reflected.max() < 1e-3
    assert transmitted[k <= 2 * np.pi / 40 + 1e-9].min() > 0.99
    assert reflected + transmitted + absorbed == pytest.approx(1, abs=1e-6)


def test_the_papers_oscillator_returns_what_the_continuum_cannot_carry():
    reflected = PlaneWaves(chain()).spectrum(Oscillator(), np.pi * np.array([0.05, 0.3, 0.7])).reflected
    assert reflected[0] < 1e-4
    assert reflected[1:] == pytest.approx(1, abs=1e-6)


def test_the_profiles_follow_the_units():
    matter = Crystal(md.Lattice("chain", 3e-10), md.Springs(40.0, 3e-10), 1e-25, "si")
    scaled = CoupledBody(matter, block([-60], [20], 3e-10), block([0], [100], 3e-10), 7.5e-10)
    k = np.array([0.2, 1.0, 2.5])
    assert PlaneWaves(scaled).spectrum(Absorbing(), k / 3e-10).reflected == pytest.approx(
        PlaneWaves(chain()).spectrum(Absorbing(), k).reflected, rel=1e-4
    )


def test_the_planes_of_a_real_crystal_have_its_dispersion():
    waves = PlaneWaves(inclusion("triangular", "springs"))
    k = np.array([0.3, 1.5, 3.0])
    assert waves.frequency(k) ** 2 == pytest.approx(2 * (1 - np.cos(k)) + (1 - np.cos(k / 2)), rel=1e-6)


def packet_split(ka, dt, width=40):
    """Return the parts of a packet's energy that come back and that pass, in the time domain."""
    speed = np.cos(ka / 2)
    motion = CoupledDynamics(chain(8 * width, 10 * width), dt=dt, substeps=4)
    motion.start(*packet(-3.5 * width, width, ka))
    given = motion.energies().total
    motion.run(round((7.2 * width + 30) / speed / dt))
    end = motion.energies()
    # Half of a running wave's energy is kinetic. Slow waves that linger in the overlap have not come back.
    return np.sum(motion.velocities[motion.body.position == 0] ** 2) / given, end.continuum / given


@pytest.mark.parametrize(
    "ka", [0.05 * np.pi, 0.2 * np.pi, *(pytest.param(k * np.pi, marks=pytest.mark.long) for k in (0.4, 0.85))]
)
def test_wave_packets_confirm_the_spectrum_at_either_step(ka):
    k = ka + np.linspace(-3, 3, 25) / 40
    weights = np.exp(-((40 * (k - ka)) ** 2) / 2) * np.sin(k / 2) ** 2
    spectrum = PlaneWaves(chain()).spectrum(Absorbing(), k)
    expected = [np.average(part, weights=weights) for part in spectrum[:2]]
    coarse, fine = packet_split(ka, 0.1), packet_split(ka, 0.05)
    print(
        f"\nka = {ka / np.pi:.2f}π: reflected {coarse[0]:.2e}, {fine[0]:.2e} at half the step, "
        f"{expected[0]:.2e} by the spectrum"
    )
    assert max(coarse[0], fine[0]) < 1e-3
    assert fine[0] == pytest.approx(coarse[0], rel=0.15, abs=2e-5)
    assert fine[0] == pytest.approx(expected[0], rel=0.15, abs=2e-5)
    assert fine[1] == pytest.approx(expected[1], abs=0.02 if ka > 0.5 else 2e-3)


@pytest.mark.parametrize("body", [lambda: chain(20, 50), lambda: inclusion("triangular", "springs", 3, 5, 2)])
def test_no_mode_of_a_cycle_grows(body):
    motion = CoupledDynamics(body())
    arrays = (motion.displacements, motion.coefficients, motion.velocities, motion.momenta)
    sizes = np.cumsum([array.size for array in arrays])

    def after_a_cycle(state):
        u, c, v, p = (
            part.reshape(a.shape) for part, a in zip(np.split(state, sizes[:-1]), arrays, strict=True)
        )
        motion.start()
        for array, values in zip(arrays, (u, c, v, p), strict=True):
            array[:] = values
        motion.run(motion.substeps)
        return np.concatenate([array.ravel() for array in arrays])

    cycle = np.array([after_a_cycle(1e-5 * e) - after_a_cycle(-1e-5 * e) for e in np.eye(sizes[-1])]) / 2e-5
    factors = np.linalg.eigvals(cycle)
    # Rigid motions have the factor 1 twice over, which round-off splits.
    assert abs(factors[abs(factors - 1) > 1e-3]).max() < 1 + 1e-8


@pytest.mark.long
@pytest.mark.parametrize("body", [chain, lambda: inclusion("triangular", "lj", 6, 12.5, 4)])
def test_nothing_grows_over_a_million_steps(body):
    motion = CoupledDynamics(body())
    motion.start(lambda x: 1e-3 * np.sin(x * 0.05) + 1e-4 * np.sin(x**2))
    rows = [motion.energies()]
    for _ in range(100):
        motion.run(motion.substeps * (10_000 // motion.substeps + 1))
        rows.append(motion.energies())
    totals, absorbed = (
        np.array([getattr(row, name) for row in rows]) / rows[0].total for name in ("total", "absorbed")
    )
    print(
        f"\nOver {motion.step} steps: balance {abs(totals + absorbed - 1).max():.1e}, {totals[-1]:.1e} left"
    )
    assert abs(totals + absorbed - 1).max() < 1e-3
    assert np.diff(totals).max() < 1e-5


@pytest.mark.long
def test_the_bath_warms_cold_atoms_to_its_temperature():
    law = term("lj")
    matter = Crystal(
        md.Lattice("triangular", stress_free_spacing("triangular", law, 0.03)), law, temperature=0.03
    )
    a = matter.lattice.spacing
    body = CoupledBody(
        matter, block([-14, -14], [14, 14], a), block([-20, -20], [20, 20], a), 2.5 * a, overlap=9 * a
    )
    motion = CoupledDynamics(body, dt=0.01, substeps=4, seed=3)
    motion.run(3000)
    free, temperatures, strains = body.position == 0, [], []
    for _ in range(400):
        motion.run(20)
        temperatures.append(np.var(motion.velocities[free], axis=0, ddof=1).mean())
        strains.append(np.polyfit(body.sites[free, 0], motion.displacements[free, 0], 1)[0])
    assert np.mean(temperatures) == pytest.approx(0.03, rel=0.05)
    # Its thermal expansion is in the spacing already, so the atoms strain by much less than that.
    expansion = a / crystal("triangular", "lj").lattice.spacing - 1
    assert abs(np.mean(strains)) < 0.25 * expansion


def test_a_bath_needs_dashpots_and_a_linear_continuum():
    warm = Crystal(md.Lattice("chain", 1.0), term("springs"), temperature=1e-3)
    regions = block([-20], [20]), block([0], [50])
    with pytest.raises(InputError, match="absorbing"):
        CoupledDynamics(CoupledBody(warm, *regions, 2.5), Oscillator())
    with pytest.raises(InputError, match="would melt"):
        CoupledDynamics(CoupledBody(warm, *regions, 2.5, linear=False))


@pytest.mark.long
def test_the_dashpots_book_what_long_waves_lose():
    motion = CoupledDynamics(chain(30, 50), dt=0.1, substeps=5)
    motion.start(*packet(-10, 8))
    given = motion.energies().total
    motion.run(40_000)
    end = motion.energies()
    print(f"\nBalance with much absorbed: {(end.total + end.absorbed) / given - 1:.1e}")
    assert end.absorbed > 0.4 * given
    assert end.total + end.absorbed == pytest.approx(given, rel=1e-3)
