import numpy as np
import pytest
from bodies import block, crystal, term
from lammps_oracle import potential_file

import atomistic as md
from coupling import CoupledBody, Crystal, InputError, stress_free_spacing

CRYSTALS = [
    ("chain", "lj"),
    ("triangular", "springs"),
    ("triangular", "lj"),
    ("triangular", "morse"),
    ("fcc", "springs"),
    ("fcc", "lj"),
    ("fcc", "eam"),
    ("bcc", "iron"),
]


def periodic(matter, cells, stretch=1.0):
    lattice = matter.lattice
    box = md.Box(0 * lattice.cell, cells * lattice.cell * stretch)
    sites = lattice.sites(box.lo, cells * lattice.cell, periodic=True) * stretch
    return md.Atoms(sites, box=box, masses=matter.mass, units=matter.units)


@pytest.mark.parametrize(("kind", "potential"), CRYSTALS)
def test_cauchy_born_equals_the_strained_periodic_crystal(kind, potential):
    matter = crystal(kind, potential)
    stretch = 1 + np.array([0.01, -0.02, 0.015])[: matter.dimension]
    rest, strained = (
        md.ForceField(atoms, matter.terms).evaluate(atoms.positions)
        for atoms in (periodic(matter, 4), periodic(matter, 4, stretch))
    )
    volume = periodic(matter, 4).box.volume
    energy, stress = matter.response(np.diag(stretch - 1)[None])
    expected = -strained.virial / stretch / volume
    errors = (
        abs(energy[0] * volume / (strained.energy - rest.energy) - 1),
        abs(stress[0] - expected).max() / abs(expected).max(),
    )
    print(f"\nCauchy-Born, {kind} {potential}: energy {errors[0]:.1e}, stress {errors[1]:.1e}")
    assert max(errors) < 1e-10


@pytest.mark.parametrize(("kind", "potential"), [("triangular", "lj"), ("fcc", "eam")])
def test_shear_and_deep_compression_match_an_atom_inside_a_cluster(kind, potential):
    matter = crystal(kind, potential)
    d = matter.dimension
    gradient = np.array([[-0.2, 0.1, 0.0], [0.03, -0.1, 0.05], [0.0, -0.04, -0.15]])[:d, :d]
    sites = np.vstack([np.zeros(d), matter.lattice.neighbours(2 * matter.reach)])
    atoms = md.Atoms(sites @ (np.eye(d) + gradient).T, units=matter.units)
    centre = md.ForceField(atoms, matter.terms).evaluate(atoms.positions).site_energies[0]
    energy = matter.response(gradient[None])[0][0] * matter.lattice.volume_per_atom + matter.rest_energy
    assert energy == pytest.approx(centre, rel=1e-11)


@pytest.mark.parametrize("temperature", [0.0, 0.05])
def test_stress_is_the_gradient_of_the_energy(temperature):
    matter = Crystal(md.Lattice("fcc", 1.11), term("lj"), temperature=temperature)
    gradient, change = 0.02 * np.random.default_rng(0).standard_normal((2, 5, 3, 3))
    slope = (
        matter.response(gradient + 1e-5 * change)[0] - matter.response(gradient - 1e-5 * change)[0]
    ) / 2e-5
    assert slope == pytest.approx(np.einsum("qij,qij->q", matter.response(gradient)[1], change), rel=1e-6)


def test_a_triangular_lattice_of_springs_has_lame_constants_of_root_three_quarters():
    tangent = crystal("triangular").tangent
    lame = 3**0.5 / 4
    assert [tangent[0, 0, 0, 0], tangent[0, 0, 1, 1], tangent[0, 1, 0, 1]] == pytest.approx(
        [3 * lame, lame, lame]
    )
    assert crystal("triangular").bond_stiffness == pytest.approx(1.0)


def test_stress_free_spacings_are_the_published_ones():
    # Lattice sums of the fcc crystal, A12 = 12.13188 and A6 = 14.45392 (Kittel).
    assert stress_free_spacing("fcc", md.LennardJones(cutoff=12.0)) == pytest.approx(
        (2 * 12.13188 / 14.45392) ** (1 / 6), rel=1e-4
    )
    # The lattice constant in the header of Foiles, Baskes and Daw's table.
    assert stress_free_spacing("fcc", term("eam")) * 2**0.5 == pytest.approx(3.615, abs=1e-4)


def test_the_thermal_pressure_is_that_of_molecular_dynamics():
    matter = Crystal(crystal("triangular", "lj").lattice, term("lj"), temperature=0.03)
    simulation = md.Simulation(periodic(matter, 10), matter.terms, md.Langevin(0.005, 0.03, 0.5, seed=1))
    simulation.run(1000)
    pressures = []
    for _ in range(300):
        simulation.run(20)
        pressures.append(simulation.measure().pressure)
    print(f"\nThermal pressure: {matter.thermal_pressure:.4f}, molecular dynamics {np.mean(pressures):.4f}")
    assert matter.thermal_pressure == pytest.approx(np.mean(pressures), rel=0.1)


@pytest.mark.parametrize(("kind", "spacing"), [("square", 1.1), ("triangular", 1.3), ("sc", 1.07)])
def test_an_unstable_lattice_is_refused(kind, spacing):
    matter = Crystal(md.Lattice(kind, spacing), term("lj"))
    ones = np.ones(matter.dimension)
    with pytest.raises(InputError, match="elastically unstable"):
        CoupledBody(matter, block(-9 * ones, 9 * ones), block(-15 * ones, 15 * ones), 3.0)


def test_what_makes_no_crystal_is_refused():
    with pytest.raises(InputError, match="makes no crystal"):
        Crystal(md.Lattice("chain", 1.0), md.FENE(30.0, 1.5))
    with pytest.raises(InputError, match="under pressure at every spacing"):
        stress_free_spacing("fcc", md.LennardJones(cutoff=1.1))


def test_the_continuum_takes_the_atoms_element_of_an_alloy():
    table = md.EAM(potential_file("NiAlH_jea.eam.fs"))
    aluminium = Crystal(md.Lattice("fcc", 2.86), table, 26.98, "metal")
    atoms = periodic(aluminium, 3)
    assert aluminium.rest_energy == pytest.approx(
        md.ForceField(atoms, table).evaluate(atoms.positions).energy / len(atoms)
    )
