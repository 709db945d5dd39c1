"""Each measure against a closed form, or against its definition written out."""

import numpy as np
import pytest
from scipy.signal import lfilter

import atomistic as md
from atomistic import analysis, builders


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_an_ideal_mixture_has_no_structure(dimension):
    box, average = md.Box([0] * dimension, [4] * dimension), analysis.BlockAverage()
    for seed in range(200):
        _, g = analysis.radial_distribution(builders.random_atoms([30, 10], box, seed=seed), 2.0, bins=3)
        average.add(list(g.values()))
    mean, error = average.estimate()
    assert list(g) == ["all", (1, 1), (1, 2), (2, 2)]
    assert np.all(np.abs(mean - 1) < 4 * error)
    assert error[:, -1].max() < 0.02


def test_the_shells_of_a_crystal_hold_their_neighbours():
    lattice = md.Lattice("fcc", 1.0)
    box = md.Box([0] * 3, 3 * lattice.cell)
    atoms = md.Atoms(lattice.sites(box.lo, box.hi, periodic=True), box=box)
    r, g = analysis.radial_distribution(atoms, 1.9, bins=23)
    shells = 4 * np.pi / 3 * np.diff(np.linspace(0, 1.9, 24) ** 3)
    neighbours = g["all"] * shells * (len(atoms) - 1) / box.volume
    assert neighbours[neighbours > 0] == pytest.approx([12, 6, 24])
    assert r[neighbours > 0] == pytest.approx(np.sqrt([1, 2, 3]), abs=0.05)


def test_mean_square_displacement_is_the_mean_over_all_origins():
    x = 1e4 + np.random.default_rng(0).normal(size=(37, 5, 2)).cumsum(axis=0)
    expected = [np.mean(np.sum((x[lag:] - x[: 37 - lag]) ** 2, axis=2)) for lag in range(37)]
    assert analysis.mean_square_displacement(x) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_thermal_speeds_follow_maxwell(dimension):
    atoms = md.Atoms(np.zeros((200_000, dimension)), masses=np.resize([20.0, 60.0], 200_000), units="metal")
    spread = np.sqrt(atoms.units.boltzmann * 300 / atoms.inertia)[:, None]
    atoms.velocities = spread * np.random.default_rng(0).normal(size=atoms.positions.shape)
    speeds, density = analysis.speed_histogram(atoms, 12.0, 40)
    assert density == pytest.approx(
        analysis.maxwell_speed_density(atoms, speeds, 300), abs=0.025 * density.max()
    )


def test_block_errors_allow_for_correlation():
    """For xₜ = a xₜ₋₁ + ξ, the mean of n has the standard error 1 / ((1 − a) √n)."""
    series = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(5000, 300)), axis=0)
    running = analysis.BlockAverage()
    for sample in series:
        running.add(sample)
    for mean, error in (running.estimate(), analysis.block_average(series)):
        assert mean == pytest.approx(series.mean(axis=0))
        assert np.sqrt(np.mean(error**2)) == pytest.approx(10 / np.sqrt(5000), rel=0.06)
    doubled = running.estimate(lambda mean: 2 * mean)
    assert doubled.error == pytest.approx(2 * running.estimate().error)


def test_rods_that_are_wrapped_and_shuffled():
    rods = builders.chains(4, 11, 0.8, md.Box([0] * 3, [10] * 3))
    order = np.random.default_rng(0).permutation(len(rods))
    wrapped = rods.box.wrap(rods.positions + 4.0)[order]
    molecules = analysis.Molecules(
        md.Atoms(wrapped, box=rods.box, bonds=np.argsort(order)[rods.bonds.members])
    )
    assert molecules.end_to_end() == pytest.approx([8.0] * 4)
    assert molecules.radius_of_gyration() == pytest.approx([0.8 * np.sqrt((11**2 - 1) / 12)] * 4)
    assert analysis.persistence_length(molecules.bond_correlation(), molecules.bond_length()) == np.inf


def test_rings_and_stars_have_a_size_but_no_ends():
    ring, star, pair = [[0, 0], [1, 0], [1, 1], [0, 1]], [[5, 5], [6, 5], [4, 5], [5, 7]], [[9, 0], [9, 4]]
    bonds = [[0, 1], [1, 2], [2, 3], [3, 0], [4, 5], [4, 6], [4, 7], [9, 10]]
    molecules = analysis.Molecules(
        md.Atoms([*ring, *star, [3, 3], *pair], bonds=bonds, masses=[1] * 10 + [3])
    )
    assert molecules.linear.tolist() == [False, False, True]
    assert molecules.radius_of_gyration() == pytest.approx(np.sqrt([0.5, 1.25, 3]))
    assert molecules.end_to_end() == pytest.approx([4])


def test_the_persistence_length_of_a_wormlike_chain():
    """In the plane, turns of variance s² a bond give C = exp(−s² n / 2)."""
    atoms = builders.chains(2000, 40, 0.5, md.Box([0, 0], [2e3, 2e3]))
    heading = np.random.default_rng(0).normal(scale=0.5, size=(2000, 40)).cumsum(axis=1)
    atoms.positions[:] = 0.5 * np.stack([np.cos(heading), np.sin(heading)], axis=2).cumsum(axis=1).reshape(
        -1, 2
    )
    molecules = analysis.Molecules(atoms)
    assert analysis.persistence_length(molecules.bond_correlation(), 0.5) == pytest.approx(4.0, rel=0.03)


@pytest.mark.parametrize("angle", [70.0, 109.5, 140.0])
def test_the_persistence_length_of_a_zigzag_is_that_of_its_axis(angle):
    """The axis turns by a variance of 0.04 a bond, so it forgets its direction in 2 / 0.04 bonds."""
    atoms = builders.chains(2000, 40, 0.5, md.Box([0, 0], [2e3, 2e3]))
    axis = np.random.default_rng(0).normal(scale=0.2, size=(2000, 40)).cumsum(axis=1)
    heading = axis + np.radians(180 - angle) / 2 * (-1) ** np.arange(40)
    bonds = 0.5 * np.stack([np.cos(heading), np.sin(heading)], axis=2)
    atoms.positions[:] = bonds.cumsum(axis=1).reshape(-1, 2)
    correlation = analysis.Molecules(atoms).bond_correlation()
    assert analysis.persistence_length(correlation, 0.5) == pytest.approx(0.5 * 50, rel=0.05)
