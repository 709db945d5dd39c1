"""Each atom's share of the virial, against LAMMPS and closed forms."""

import numpy as np
import pytest
from crystal_samples import FCC_110, crystal, from_lammps, shaken
from disordered import fluid, leaning, polymers, relative_error
from lammps_oracle import potential_file

import atomistic as md
from atomistic.potentials.term import Interaction, Share

CHAINS = [
    md.LennardJones(bonded_scale=[0.2, 0, 0.5]),
    md.HarmonicBond([30.0, 20.0], 1.0),
    md.Angle(2.0, [100.0, 120.0]),
    md.Dihedral([0.5, 0.3], [1, -1], [1, 3]),
]


def copper():
    atoms = fluid(spacing=2.4, side=4, units="metal")
    atoms.masses[:] = 63.55
    return atoms, [md.EAM(potential_file("Cu_mishin1.eam.alloy"), ["Cu"])]


def thin_copper():
    sites = shaken(crystal(FCC_110, [4, 5, 1]), 0.03)
    box = md.Box(sites.box.lo, 2.5 * sites.box.hi)
    return md.Atoms(2.5 * sites.positions, box=box, masses=63.55, units="metal"), copper()[1]


@pytest.mark.parametrize(
    "make",
    [
        lambda: (leaning(fluid(types=2)), [md.LennardJones([1.0, 0.5], [1.0, 1.1])]),
        lambda: (fluid(2, 9, periodic=False), [md.LennardJones(), md.Walls(5.0, 1.0, 2.5)]),
        lambda: (shaken(polymers(side=6), 0.03), CHAINS),
        copper,
        thin_copper,
    ],
)
def test_site_virials_are_those_of_lammps(make):
    atoms, terms = make()
    stresses, pressure_unit = from_lammps(atoms, terms, "stress/atom NULL virial", is_table=True)
    d = atoms.dimension
    expected = -stresses[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]][:, :d, :d] / pressure_unit
    assert relative_error(md.ForceField(atoms, terms).site_virials(atoms.positions), expected) < 1e-9


@pytest.mark.parametrize(
    "make",
    [
        lambda: (fluid(), [md.LennardJones(tail=True)]),
        lambda: (leaning(polymers()), CHAINS),
        lambda: (fluid(2, periodic=False), [md.Walls(5.0, 1.0, 2.5), md.Chamber(1.0, 2.0, 8.0)]),
        lambda: (crystal("chain", 9), [md.Springs(2.0, 0.98)]),
        lambda: (crystal(FCC_110, [3, 3, 1]), [md.Springs(2.0, 0.98)]),
        copper,
    ],
)
def test_site_virials_sum_to_the_virial_under_any_weights(make):
    atoms, terms = make()
    field = md.ForceField(atoms, terms, weights=np.random.default_rng(6).uniform(0, 1, len(atoms)))
    x = shaken(atoms, 0.02).positions
    assert relative_error(field.site_virials(x).sum(axis=0), field.evaluate(x).virial) < 1e-11


def test_a_stretched_spring_gives_half_to_each_end():
    field = md.ForceField(md.Atoms([[0.0], [1.0], [2.0]]), md.Springs(2.0, 1.0))
    half = -0.5 * 1.5 * 2.0 * 0.5  # −½ r k (r − r₀)
    assert field.site_virials(np.array([[0.0], [1.0], [2.5]])).ravel() == pytest.approx([0, half, half])


def test_site_virials_leave_no_trace():
    atoms = fluid()
    asked, left_alone = (md.ForceField(atoms, md.LennardJones()) for _ in range(2))
    asked.site_virials(atoms.positions + 3.3)
    x = shaken(atoms, 0.01).positions
    assert np.array_equal(asked.forces(x), left_alone.forces(x))
    assert np.array_equal(asked.snapshot()["lj.reference"], left_alone.snapshot()["lj.reference"])


def test_a_term_that_cannot_tell_gives_none():
    class Nothing(md.Term, Interaction):
        name = "nothing"

        def bind(self, atoms, weights, skin):
            return self

        def add_forces(self, positions, forces):
            pass

        def measure(self, positions):
            return Share(np.zeros(len(positions)), 0 * positions, np.zeros((3, 3)))

    atoms = fluid()
    assert md.ForceField(atoms, [md.LennardJones(), Nothing()]).site_virials(atoms.positions) is None


def test_site_virials_name_atoms_that_overlap():
    field = md.ForceField(md.Atoms([[0.0], [1.0]]), md.LennardJones())
    with pytest.raises(md.RunError, match="atoms 1 and 2 overlap"):
        field.site_virials(np.zeros((2, 1)))
