"""Forces and virials are the derivatives of the energy, for every term, cutoff form and weighting."""

import numpy as np
import pytest
from disordered import fluid, polymers, relative_error
from lammps_oracle import potential_file

import atomistic as md


def buckingham(r):
    return 4e4 * np.exp(-10 * r) - 3 / r**6


def assert_gradients(atoms, terms, weighted=True):
    weights = np.random.default_rng(1).uniform(-0.3, 1.2, len(atoms)).clip(0, 1) if weighted else None
    force_field = md.ForceField(atoms, terms, weights=weights)
    result = force_field.evaluate(atoms.positions)
    expected = md.numerical_virial(atoms, terms, weights=weights)
    virial = result.virial
    if any(isinstance(term, md.Chamber) for term in terms):
        virial = np.eye(atoms.dimension) * np.trace(virial) / atoms.dimension
    known = ~np.isnan(expected)
    errors = (
        relative_error(
            force_field.forces(atoms.positions), md.numerical_forces(force_field, atoms.positions)
        ),
        relative_error(virial[known], expected[known]),
    )
    print(f"\nforces {errors[0]:.0e} virial {errors[1]:.0e}", end=" ")
    assert max(errors) < 1e-6
    assert relative_error(result.forces, force_field.forces(atoms.positions)) < 1e-13
    plain = md.ForceField(atoms, terms).evaluate(atoms.positions)
    assert result.energy == pytest.approx(force_field.weights @ plain.site_energies, rel=1e-13)


PAIR_TERMS = {
    "lj": lambda **options: md.LennardJones([1.0, 0.6], [1.0, 1.1], **options),
    "morse": lambda **options: md.Morse([1.0, 0.6], [3.0, 4.0], [1.2, 1.1], [2.6, 2.2], **options),
    "function": lambda **options: md.PairFunction(
        buckingham, [2.5, 2.0], pairs={(1, 2): {"energy": lambda r: np.exp(-r * r)}}, **options
    ),
}
SPACES = {
    "1D": (1, 12, True),
    "2D mixed": (2, 4, [True, False]),
    "3D periodic": (3, 2, True),
    "3D open": (3, 2, None),
}


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("shift", ["none", "energy", "force"])
@pytest.mark.parametrize("name", PAIR_TERMS)
def test_pair_terms(name, shift, space):
    dimension, side, periodic = SPACES[space]
    assert_gradients(
        fluid(dimension, side, periodic=periodic, types=2, spacing=1.22), [PAIR_TERMS[name](shift=shift)]
    )


@pytest.mark.parametrize("name", PAIR_TERMS)
def test_pair_terms_scaled_along_chains(name):
    assert_gradients(polymers(side=3, beads=9), [PAIR_TERMS[name](bonded_scale=[0.1, 0, 0.5], shift="force")])


@pytest.mark.parametrize("periodic", [True, None])
@pytest.mark.parametrize(("file", "types"), [("Cu_mishin1.eam.alloy", 1), ("NiAlH_jea.eam.fs", 3)])
def test_eam(file, types, periodic):
    atoms = fluid(side=2, types=types, spacing=2.4, units="metal", periodic=periodic)
    assert_gradients(atoms, [md.EAM(potential_file(file))])


@pytest.mark.parametrize("periodic", [True, None])
@pytest.mark.parametrize(
    ("term", "dimension"),
    [
        *((md.HarmonicBond([100.0, 80.0], [1.0, 0.0]), d) for d in (1, 2, 3)),
        *((md.FENE([30.0, 25.0], [1.5, 1.6], [1.0, 0.0], 1.0), d) for d in (1, 2, 3)),
        *((md.Angle([5.0, 2.0], [180.0, 110.0]), d) for d in (2, 3)),
        (md.Dihedral([0.5, 0.3], [1, -1], [1, 3]), 3),
        (md.Dihedral(0.5, 1, [0, 2]), 3),
        *((md.CosineAngle([1.5, -0.5]), d) for d in (2, 3)),
        (md.SmoothDihedral([0.5, 0.3], [1, -1], [1, 3]), 3),
        (md.MultiHarmonicDihedral([0.2, 0.1], -0.4, 0.3, 0.7, -0.2), 3),
        (md.OPLSDihedral([0.14, 0.3], -0.03, 0.3, 0.2), 3),
    ],
)
def test_bonded_terms(term, dimension, periodic):
    assert_gradients(polymers(dimension, (18, 6, 3)[dimension - 1], periodic=periodic, beads=9), [term])


@pytest.mark.parametrize("kind", ["chain", "square", "triangular", "sc", "bcc", "fcc"])
@pytest.mark.parametrize("cells", [1, 2])
def test_springs(kind, cells):
    lattice = md.Lattice(kind, 0.2)
    box = md.Box(0 * lattice.cell, (cells + np.eye(lattice.dimension)[0]) * lattice.cell)
    x = lattice.sites(box.lo, box.hi, periodic=True)
    x += np.random.default_rng(0).uniform(-0.002, 0.002, x.shape)
    assert_gradients(md.Atoms(x, box=box, types=1 + np.arange(len(x)) % 2), [md.Springs([5.0, 2.0], 0.195)])


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_walls_and_chamber(dimension):
    atoms = fluid(dimension, 2, periodic=False, types=2)
    assert_gradients(atoms, [md.Walls([5.0, 2.0], [1.0, 1.1])])
    assert_gradients(atoms, [md.Walls(5.0, 1.0, 2.5, faces=["xhi"])])
    assert_gradients(atoms, [md.Chamber([1.0, 2.0], [2.0, 3.0], 2.5, list(atoms.positions.mean(axis=0)))])


def test_the_checks_see_a_wrong_force():
    class Stiffer(md.ForceField):
        def forces(self, positions, out=None):
            return 1.001 * super().forces(positions)

    atoms = fluid(2, 3)
    wrong = Stiffer(atoms, md.LennardJones())
    error = relative_error(wrong.forces(atoms.positions), md.numerical_forces(wrong, atoms.positions))
    assert error == pytest.approx(1e-3, rel=0.01)
