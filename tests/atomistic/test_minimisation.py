from itertools import product

import numpy as np
import pytest
from disordered import polymers

import atomistic as md


@pytest.mark.parametrize(("units", "epsilon", "sigma"), [("reduced", 1.0, 1.0), ("si", 1.65e-21, 3.4e-10)])
def test_thirteen_atoms_find_the_icosahedron(units, epsilon, sigma):
    """Its energy is −44.326801 ε (Wales and Doye, J. Phys. Chem. A 101, 5111)."""
    corners = [np.roll([0, a, 1.618 * b], k) for a, b, k in product((-1, 1), (-1, 1), range(3))]
    x = 0.6 * np.array([[0, 0, 0], *corners]) + np.random.default_rng(0).normal(0, 0.08, (13, 3))
    atoms = md.Atoms(sigma * x, units=units)
    minimum = md.minimise(atoms, md.LennardJones(epsilon, sigma, 10 * sigma))
    assert minimum.converged
    assert minimum.steps < 100
    assert minimum.energy / epsilon == pytest.approx(-44.326801, abs=1e-6)


def test_a_random_start_between_walls_is_made_fit_to_run():
    box, terms = (
        md.Box([0, 0, 0], [8, 8, 8], [True, True, False]),
        [md.LennardJones(shift="force"), md.Walls()],
    )
    atoms = md.Atoms(np.random.default_rng(0).uniform(0.01, 7.99, (400, 3)), box=box)
    simulation = md.Simulation(atoms, terms, md.VelocityVerlet(0.005))
    with pytest.raises(md.InputError, match="Minimise the energy first"):
        simulation.run(1)
    minimum = md.minimise(atoms, simulation.force_field)
    assert minimum.converged
    assert np.abs(md.ForceField(atoms, terms).forces(atoms.positions)).max() < 1.01e-6
    simulation.run(100)
    assert simulation.measure().kinetic < 1e-6


def test_fene_bonds_relax_to_their_known_length_without_breaking():
    atoms = polymers(periodic=None)
    atoms.positions *= 1.14
    assert md.minimise(atoms, md.FENE(30.0, 1.5)).converged
    lengths = np.linalg.norm(np.diff(atoms.positions[atoms.bonds.members], axis=1), axis=2)
    assert lengths == pytest.approx(0.9609, abs=1e-4)


def test_a_minimisation_that_is_cut_short_says_so():
    atoms = polymers()
    before = md.ForceField(atoms, md.FENE(30.0, 1.5)).evaluate(atoms.positions).energy
    minimum = md.minimise(atoms, md.FENE(30.0, 1.5), max_steps=3)
    assert (minimum.converged, minimum.steps) == (False, 3)
    assert minimum.energy < before


def test_a_trial_move_past_a_bonds_limit_is_taken_back():
    atoms = md.Atoms([[0.0], [1.49], [1.1]], bonds=[[0, 1]])  # the third atom pushes the second outward
    assert md.minimise(atoms, [md.LennardJones(), md.FENE(30.0, 1.5)], max_steps=2).steps == 2
    assert 1.49 < np.ptp(atoms.positions[:2]) < 1.5
