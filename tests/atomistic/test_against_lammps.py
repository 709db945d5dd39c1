"""Every term that LAMMPS also has. `pytest -s` prints the errors."""

import numpy as np
import pytest
from disordered import POLYETHYLENE, fluid, leaning, polyethylene, polymers, relative_error, turned
from lammps_oracle import Oracle, potential_file

import atomistic as md
from atomistic.io import read_eam

MIXTURE = {"epsilon": [1.0, 0.5, 0.8], "sigma": [1.0, 1.15, 0.9]}
CHAINS = {"epsilon": [1.0, 0.5], "sigma": [1.0, 0.9], "cutoff": 2.1}
FENE = md.FENE([30.0, 25.0], [1.5, 1.6], [1.0, 0.8], [1.0, 0.95])
BOND = md.HarmonicBond([100.0, 80.0], [1.0, 1.1])
SCALED_PAIRS = md.LennardJones(cutoff=3.6, bonded_scale=[0.5, 1, 1])
ANGLE = md.Angle([5.0, 2.0], [170.0, 110.0])
DIHEDRAL = md.Dihedral([0.5, 0.3], [1, -1], [1, 3])


def metal(types=1):
    return fluid(side=4, types=types, spacing=2.35, units="metal", speed=3.0)


def eam(*names, elements=None):
    files = [potential_file(name) for name in names]
    return [md.EAM(files if len(files) > 1 else files[0], elements)]


def bent(atoms):
    """Keep dihedrals off the straight angles, where they are chaotic."""
    vectors = atoms.box.nearest(np.diff(atoms.positions[atoms.dihedrals.members], axis=1))
    bends = np.linalg.norm(np.cross(vectors[:, :-1], vectors[:, 1:]), axis=2).min(axis=1)
    kept = np.argsort(bends)[len(bends) // 2 :]
    atoms.dihedrals = md.Links(atoms.dihedrals.members[kept], 1 + np.arange(len(kept)) % 2)
    return atoms


SYSTEMS = {
    "lj": lambda: (fluid(), [md.LennardJones()]),
    "lj 1D": lambda: (fluid(1, 40), [md.LennardJones(shift="energy")]),
    "lj 2D force-shifted": lambda: (fluid(2, 9), [md.LennardJones(cutoff=3.98405, shift="force")]),
    "lj open": lambda: (fluid(periodic=None), [md.LennardJones(1.3, 1.05, 3.0)]),
    "lj cutoff beyond the box": lambda: (fluid(side=2), [md.LennardJones(cutoff=5.5)]),
    "lj geometric tail": lambda: (fluid(types=3), [md.LennardJones(**MIXTURE, tail=True)]),
    "lj arithmetic cutoffs": lambda: (
        fluid(types=3),
        [md.LennardJones(**MIXTURE, cutoff=[2.5, 3.0, 1.8], mixing="arithmetic", shift="energy")],
    ),
    "lj by pair": lambda: (
        fluid(types=3),
        [md.LennardJones(**MIXTURE, shift="force", pairs={(2, 1): {"epsilon": 1.5, "cutoff": 2.0}})],
    ),
    "lj SI": lambda: (argon(), [md.LennardJones(1.65e-21, 3.4e-10)]),
    "morse": lambda: (fluid(), [md.Morse(1.0, 3.0, 1.2, 2.6)]),
    "morse energy-shifted": lambda: (fluid(2, 9), [md.Morse(1.0, 3.0, 1.2, 2.2, shift="energy")]),
    "morse mixture force-shifted": lambda: (
        fluid(types=2),
        [md.Morse([1.0, 0.6], [3.0, 4.0], [1.2, 1.1], 2.6, shift="force")],
    ),
    "walls 2D": lambda: (fluid(2, 9, periodic=False), [md.LennardJones(), md.Walls(5.0, 1.0, 2.5)]),
    "walls slab": lambda: (fluid(periodic=[True, False, True]), [md.LennardJones(), md.Walls()]),
    "fene": lambda: (polymers(), [md.LennardJones(**CHAINS), FENE]),
    "bonds and angles 2D": lambda: (
        polymers(2, 8),
        [md.LennardJones(**CHAINS, bonded_scale=[0, 0, 0]), BOND, ANGLE],
    ),
    "polymer scaled": lambda: (
        bent(polymers(side=6)),
        [md.LennardJones(**CHAINS, bonded_scale=[0.2, 0, 0.5], shift="energy"), FENE, ANGLE, DIHEDRAL],
    ),
    "cosine angle and multi-harmonic": lambda: (
        bent(polymers(side=6)),
        [
            *(md.LennardJones(**CHAINS), FENE, md.CosineAngle([1.5, -0.5])),
            md.MultiHarmonicDihedral([0.2, 0.1], -0.4, [0.08, 0.3], 0.7, [0.0, -0.2]),
        ],
    ),
    "opls": lambda: (
        bent(polymers(side=6)),
        [md.LennardJones(**CHAINS), FENE, ANGLE, md.OPLSDihedral([0.14, 0.3], -0.03, [0.3, 0.1], [0.0, 0.2])],
    ),
    "polyethylene in real units": lambda: (polyethylene(), POLYETHYLENE),
    "parameters that LAMMPS allows": lambda: (
        bent(polymers(side=6)),
        [
            md.LennardJones([1.0, 0.0], [1.0, 0.0], 2.1),
            md.FENE(3.0, 2.5, 0.0, 0.0),
            md.Angle([0.2, -0.1], [185.0, -5.0]),
            md.Dihedral([-0.05, 0.0]),
        ],
    ),
    "terms that are switched off": lambda: (polymers(), [md.LennardJones(0.0), BOND, md.Angle(0.0, 90.0)]),
    "eam": lambda: (metal(), eam("Cu_u3.eam")),
    "eam two files": lambda: (metal(2), eam("Cu_u3.eam", "Ni_u3.eam")),
    "eam/alloy": lambda: (metal(3), eam("CuNi.eam.alloy", elements=["Cu", "Ni", "Cu"])),
    "eam/alloy Mishin": lambda: (metal(), eam("Cu_mishin1.eam.alloy")),
    "eam/fs": lambda: (metal(2), eam("AlFe_mm.eam.fs", elements=["Fe", "Al"])),
    "eam/fs three elements": lambda: (metal(3), eam("NiAlH_jea.eam.fs")),
}


def argon():
    atoms = fluid(spacing=1.25 * 3.4e-10, units="si", speed=150.0)
    atoms.masses[:] = 6.63e-26
    return atoms


def test_the_smooth_dihedral_is_a_spherical_one_of_lammps():
    """LAMMPS's virial of that style has a wrong sign, so finite differences alone check ours."""
    atoms, terms = polymers(side=6), [md.SmoothDihedral([0.5, 0.3], [1, -1], [1, 3])]
    with Oracle(atoms, terms) as lammps:
        expected = lammps.evaluate()
    result = md.ForceField(atoms, terms).evaluate(atoms.positions)
    assert relative_error(result.energy, expected.energy) < 1e-12
    assert relative_error(result.forces, expected.forces) < 1e-12


@pytest.mark.filterwarnings("ignore:.*a joint is straight")
@pytest.mark.parametrize("name", SYSTEMS)
def test_energy_forces_virial_and_trajectory_equal_lammps(name):
    atoms, terms = SYSTEMS[name]()
    dt = {"reduced": 0.002, "metal": 0.001, "real": 1.0, "si": 4e-15}[atoms.units.name]
    with Oracle(atoms, terms) as lammps:
        before, after = lammps.evaluate(), lammps.run(200, dt)
    start = atoms.positions.copy()
    simulation = md.Simulation(atoms, terms, md.VelocityVerlet(dt))
    result = simulation.force_field.evaluate(start)
    forces = simulation.force_field.forces(start)
    simulation.run(200)
    errors = {
        "energy": relative_error(result.energy, before.energy),
        "forces": max(relative_error(each, before.forces) for each in (forces, result.forces)),
        "virial": relative_error(result.virial, before.virial),
        "moves": relative_error(atoms.positions - start, after.positions - start),
        "velocities": relative_error(atoms.velocities, after.velocities),
    }
    print(f"\n{name:30}", *(f"{key} {value:.0e}" for key, value in errors.items()), end=" ")
    assert errors["energy"] < 1e-10
    assert max(errors["forces"], errors["virial"]) < 1e-9
    assert max(errors["moves"], errors["velocities"]) < 1e-7
    if "tail" not in name and "walls" not in name:  # LAMMPS gives these to no atom
        assert relative_error(result.site_energies, before.site_energies) < 1e-10


@pytest.mark.parametrize(
    "name", ["lj", "lj 2D force-shifted", "lj geometric tail", "lj SI", "eam", "polyethylene in real units"]
)
def test_temperature_and_pressure_equal_lammps(name):
    atoms, terms = SYSTEMS[name]()
    with Oracle(atoms, terms) as lammps:
        expected = lammps.evaluate()
    measured = md.Simulation(atoms, terms, md.VelocityVerlet(1.0)).measure()
    for key in ("kinetic", "temperature", "pressure"):
        assert relative_error(getattr(measured, key), getattr(expected, key)) < 1e-10


def assert_same_evaluation(atoms, terms, expected, turn):
    result = md.ForceField(atoms, terms).evaluate(atoms.positions)
    assert relative_error(result.energy, expected.energy) < 1e-10
    assert relative_error(result.forces, expected.forces @ turn) < 1e-9
    assert relative_error(result.virial, turn.T @ expected.virial @ turn) < 1e-9


@pytest.mark.parametrize("name", sorted(set(SYSTEMS) - {"lj 1D", "lj open", "walls 2D", "walls slab"}))
def test_tilted_and_turned_boxes_equal_lammps(name):
    atoms, terms = SYSTEMS[name]()
    with Oracle(leaning(atoms, (0.12, -0.1, 0.08)), terms) as lammps:
        expected = lammps.evaluate()
    assert_same_evaluation(atoms, terms, expected, np.eye(atoms.dimension))
    assert_same_evaluation(atoms, terms, expected, turned(atoms, mirrored="eam" in name))


@pytest.mark.parametrize(
    "make",
    [
        lambda: (leaning(fluid(periodic=[True, True, False]), (0.4, 0, 0)), [md.LennardJones(), md.Walls()]),
        lambda: (leaning(polymers(side=3, beads=9), (0.1, 0.1, -0.1)), [SCALED_PAIRS, BOND]),
        lambda: (leaning(fluid(2, 9, spacing=1.6), [0.9]), [md.LennardJones()]),
    ],
    ids=["walls", "bonded pairs in a small box", "a steep tilt"],
)
def test_a_trajectory_in_a_tilted_box_equals_lammps(make):
    atoms, terms = make()
    with Oracle(atoms, terms) as lammps:
        before = lammps.evaluate()
        after = lammps.run(300, 0.002)
    assert_same_evaluation(atoms, terms, before, np.eye(atoms.dimension))
    md.Simulation(atoms, terms, md.VelocityVerlet(0.002)).run(300)
    assert np.abs(atoms.positions - after.positions).max() < 1e-7


@pytest.mark.parametrize("name", ["Cu_u3.eam", "CuNi.eam.alloy", "AlFe_mm.eam.fs"])
def test_a_table_tagged_real_is_converted_as_lammps_does(tmp_path, name):
    path = tmp_path / name
    path.write_text("DATE: 2020-01-01 UNITS: real\n" + potential_file(name).read_text().partition("\n")[2])
    with pytest.warns(md.InputWarning, match="kcal/mol"):
        terms = [md.EAM(path, read_eam(potential_file(name)).elements[:1])]
    atoms = metal()
    with Oracle(atoms, terms) as lammps:
        assert_same_evaluation(atoms, terms, lammps.evaluate(), np.eye(3))


def test_a_density_past_the_table_follows_lammps():
    atoms, terms = fluid(side=4, spacing=1.2, units="metal"), eam("Cu_u3.eam")
    with Oracle(atoms, terms) as lammps:
        expected = lammps.evaluate()
    result = md.ForceField(atoms, terms).evaluate(atoms.positions)
    assert relative_error(result.energy, expected.energy) < 1e-10
    assert relative_error(result.forces, expected.forces) < 1e-9


def test_bonded_pairs_count_their_farther_images_in_a_small_box():
    atoms = polymers(side=3, beads=9)
    terms = [md.LennardJones(cutoff=3.6, bonded_scale=[0, 0.5, 1]), BOND]
    with Oracle(atoms, terms) as lammps:
        expected = lammps.evaluate()
    result = md.ForceField(atoms, terms).evaluate(atoms.positions)
    assert relative_error(result.energy, expected.energy) < 1e-10
    assert relative_error(result.forces, expected.forces) < 1e-9
    assert relative_error(result.virial, expected.virial) < 1e-9
