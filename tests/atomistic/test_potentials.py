"""The terms against closed forms, plain sums and each other."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
from disordered import fluid, relative_error
from lammps_oracle import potential_file

import atomistic as md
from atomistic.kernels.compiling import formula

TERMS = {
    "springs": lambda: md.Springs([1.0, 3.0], 1.1),
    "lj": lambda: md.LennardJones([1.0, 0.6], [1.0, 0.98], 2.7),
    "lj energy-shifted": lambda: md.LennardJones(cutoff=2.7, shift="energy"),
    "morse force-shifted": lambda: md.Morse(0.7, 3.0, 1.15, 2.7, shift="force"),
    "function": lambda: md.PairFunction(lambda r: r**-9.0 - 2 * np.exp(-r), 2.7, shift="force"),
    "eam": lambda: md.EAM(potential_file("NiAlH_jea.eam.fs"), ["Al", "Ni"]),
}


@pytest.mark.parametrize("kind", ["chain", "triangular", "bcc", "fcc"])
@pytest.mark.parametrize("name", TERMS)
def test_site_energy_is_that_of_the_strained_periodic_crystal(name, kind):
    term, lattice = TERMS[name](), md.Lattice(kind, 2.5 if name == "eam" else 1.1)
    d = lattice.dimension
    stretches = 1 + np.random.default_rng(0).uniform(-0.03, 0.03, (11, d))
    vectors = lattice.neighbours(term.reach * (1 if term.fixed_neighbours else 1.1))
    vectors = stretches[:, None] * vectors[vectors @ [1, 1e-2, 1e-4][:d] > 0]  # one of each opposite two
    r = np.linalg.norm(vectors, axis=2)
    energies, slopes = term.site_energy(r, 2.0, type=2)
    for k in (0, 7, 10):
        x = lattice.sites(0 * lattice.cell, 2 * lattice.cell, periodic=True) * stretches[k]
        box = md.Box(np.zeros(d), 2 * lattice.cell * stretches[k])
        result = md.ForceField(md.Atoms(x, box=box, types=2, units="metal"), term).evaluate(x)
        assert relative_error(energies[k], result.energy / len(x)) < 1e-12
        assert relative_error(-(vectors[k].T * slopes[k] / r[k]) @ vectors[k], result.virial / len(x)) < 1e-11


@pytest.mark.parametrize("name", TERMS)
def test_site_energy_counts_each_column_and_keeps_a_nan(name):
    term = TERMS[name]()
    r = term.reach * np.array([[0.5, 0.8], [0.6, np.nan]])
    energies, slopes = term.site_energy(r, [3, 1])
    repeated, each = term.site_energy(r[:1, [0, 0, 0, 1]])
    assert energies[0] == pytest.approx(repeated[0], rel=1e-13)
    assert slopes[0] == pytest.approx([3 * each[0, 0], each[0, 3]], rel=1e-13)
    assert np.isnan(energies[1])


@pytest.mark.parametrize("name", ["lj", "morse force-shifted", "function"])
def test_the_tuned_loop_equals_a_plain_sum_over_pairs(name):
    term, atoms = TERMS[name](), fluid(types=2)
    weights = np.random.default_rng(0).random(len(atoms))
    pairs = md.find_pairs(atoms.positions, term.reach, atoms.box)
    vectors, forces, energy = pairs.separations(atoms.positions), np.zeros_like(atoms.positions), 0
    r, w = np.linalg.norm(vectors, axis=1), (weights[pairs.first] + weights[pairs.second]) / 2
    for types in ((1, 1), (1, 2), (2, 2)):
        energies, push = term.curve(r, types)
        share = w * (atoms.types[pairs.first] + atoms.types[pairs.second] == sum(types))
        energy += share @ energies
        np.add.at(forces, pairs.second, (share * push / r)[:, None] * vectors)
        np.add.at(forces, pairs.first, -(share * push / r)[:, None] * vectors)
    result = md.ForceField(atoms, term, weights=weights).evaluate(atoms.positions)
    assert relative_error(result.energy, energy) < 1e-13
    assert relative_error(result.forces, forces) < 1e-11


def test_a_function_of_ones_own_equals_the_built_in_law():
    atoms = fluid()
    own = md.PairFunction(lambda r: np.where(r < 2.5, 4 * (r**-12 - r**-6), 0), 2.5, shift="force")
    ours, exact = (
        md.ForceField(atoms, t).evaluate(atoms.positions) for t in (own, md.LennardJones(shift="force"))
    )
    assert relative_error(ours.energy, exact.energy) < 1e-10
    assert relative_error(ours.forces, exact.forces) < 1e-8


@formula
def soft_spheres(r2, c, table):
    energy = c[0] / (r2 * r2)
    return energy, -4.0 * energy / r2


def test_a_new_law_needs_one_formula():
    @dataclass(frozen=True)
    class SoftSpheres(md.PairTerm):
        strength: float
        cutoff: float
        name = "soft"
        ranges: ClassVar = {"strength": "positive", "cutoff": "positive"}
        law = soft_spheres

    atoms = md.Atoms([[0.0, 0.0], [0.0, 2.0]])
    result = md.ForceField(atoms, SoftSpheres(32.0, 4.0, shift="energy")).evaluate(atoms.positions)
    assert result.energies == {"soft": 2 - 1 / 8}
    assert result.forces.tolist() == [[0, -4], [0, 4]]


def test_the_cutoff_at_which_the_tail_has_a_given_depth():
    assert md.lj_cutoff(-0.001) == pytest.approx(3.98405, abs=5e-6)
    assert md.lj_cutoff(-1, sigma=3) == pytest.approx(3 * 2 ** (1 / 6))
    assert md.LennardJones(2.0, cutoff=99.0).curve(md.lj_cutoff(-1e-9))[0] == pytest.approx(-2e-9, rel=1e-12)


@pytest.mark.parametrize("dimension", [1, 2])
def test_the_tail_is_the_integral_over_a_uniform_fluid(dimension):
    atoms, r = fluid(dimension), np.geomspace(2.5, 2500, 200_001)
    energy, force = md.LennardJones(cutoff=1e4).curve(r)
    pairs = len(atoms) ** 2 / atoms.box.volume / 2 * (2 if dimension == 1 else 2 * np.pi * r)
    cut, whole = (
        md.ForceField(atoms, md.LennardJones(tail=t)).evaluate(atoms.positions) for t in (False, True)
    )
    assert whole.energy - cut.energy == pytest.approx(np.trapezoid(pairs * energy, r), rel=1e-7)
    assert np.trace(whole.virial - cut.virial) == pytest.approx(np.trapezoid(pairs * r * force, r), rel=1e-7)


def dimer(r):
    return md.Atoms([[0.0], [r]], bonds=[[0, 1]], units="metal")


def lone(r):
    return md.Atoms([[r]], box=md.Box([0], [50], False))


def bend(degrees):
    x = [[1, 0], [0, 0], [np.cos(np.radians(degrees)), np.sin(np.radians(degrees))]]
    return md.Atoms(x, angles=[[0, 1, 2]])


def twist(degrees):
    x = [[1, 0, 0], [0, 0, 0], [0, 0, 1], [np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 1]]
    return md.Atoms(x, dihedrals=[[0, 1, 2, 3]])


@pytest.mark.parametrize(
    ("make", "system", "at"),
    [
        (lambda: md.Springs(3.0, 1.1), dimer, 1.05),
        (lambda: md.LennardJones(shift="force", bonded_scale=[1, 1, 1]), dimer, 1.3),
        (lambda: md.EAM(potential_file("Cu_u3.eam")), dimer, 2.4),
        (lambda: md.HarmonicBond(10.0, 1.0), dimer, 1.2),
        (lambda: md.FENE(30.0, 1.5), dimer, 0.9),
        (lambda: md.FENE(30.0, 1.5), dimer, 1.4),
        (lambda: md.Walls(5.0, 1.0, 2.5), lone, 1.3),
        (lambda: md.Chamber(2.0, 4.0, 10.0), lone, 9.5),
        (lambda: md.Angle(5.0, 120.0), bend, 100.0),
        (lambda: md.Dihedral(0.5, -1, 3), twist, 70.0),
    ],
)
def test_a_curve_shows_what_the_force_field_computes(make, system, at):
    term, atoms, step = make(), system(at), 1e-6
    energies, forces = term.curve([at - step, at, at + step])
    assert energies[1] == pytest.approx(
        md.ForceField(atoms, term).evaluate(atoms.positions).energy, rel=1e-12
    )
    span = np.radians(2 * step) if system in (bend, twist) else 2 * step
    assert forces[1] == pytest.approx((energies[0] - energies[2]) / span, rel=1e-6)


def test_closed_forms():
    assert md.Springs(4.0, 1.0).curve(1.5) == (0.5, -2.0)
    assert md.Chamber(1e-27, 4e9, 1e-8).curve(1.1e-8)[0] / 1e-27 == pytest.approx(np.exp(4))
    assert np.isnan(md.FENE(30.0, 1.5).curve([1.5, 2.0])).all()


@pytest.mark.parametrize("direction", [[1, 0, 0], [0.3, 0.7, -0.2]])
def test_a_straight_chain_feels_no_bending_or_twisting(direction):
    rows = np.arange(8)[:, None]
    x = 17.1 + rows * np.array(direction)
    atoms = md.Atoms(x, angles=rows[:-2] + np.arange(3), dihedrals=rows[:-3] + np.arange(4))
    result = md.ForceField(atoms, [md.Angle(5.0, 170.0), md.Dihedral(0.5)]).evaluate(x)
    assert np.abs(result.forces).max() < 1e-9
    assert result.energies == pytest.approx({"angle": 30 * np.radians(10) ** 2, "dihedral": 2.5}, rel=1e-6)


def test_a_chain_of_springs_stays_linear_when_its_atoms_pass_each_other():
    atoms = md.Atoms([[2.0], [0.0], [1.0]])
    force_field, u = md.ForceField(atoms, md.Springs(3.0, 1.0)), np.array([[0.0], [1.0], [0.0]])
    for amplitude in (0.1, 1.0, 5.0):
        assert force_field.forces(atoms.positions + amplitude * u) == pytest.approx(
            amplitude * np.c_[[0, -3, 3]]
        )


def test_in_a_ring_the_shorter_way_sets_the_scale():
    angle = np.arange(5) * 2 * np.pi / 5
    atoms = md.Atoms(np.c_[np.cos(angle), np.sin(angle)], bonds=[[k, (k + 1) % 5] for k in range(5)])
    term = md.LennardJones(bonded_scale=[0, 0.25, 0.5])
    expected = 5 * 0.25 * term.curve(2 * np.sin(2 * np.pi / 5))[0]
    assert md.ForceField(atoms, term).evaluate(atoms.positions).energy == pytest.approx(expected, rel=1e-13)


def test_two_terms_of_one_kind_are_told_apart():
    atoms = dimer(1.5)
    result = md.ForceField(atoms, [md.HarmonicBond(k, 1.0) for k in (4, 8)]).evaluate(atoms.positions)
    assert (result.energies, result.energy) == ({"bond": 1.0, "bond_2": 2.0}, 3.0)
