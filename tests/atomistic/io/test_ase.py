import numpy as np
import pytest
from disordered import fluid, polymers
from lammps_oracle import potential_file

import atomistic as md
from atomistic.io import read

pytest.importorskip("ase")

import ase.build
import ase.io
from ase.calculators import eam, lj

from atomistic.io import write
from atomistic.io.ase import Calculator, from_ase, to_ase


def shaken_alloy():
    atoms = ase.build.bulk("Ni", a=3.6, cubic=True).repeat(2)
    atoms.symbols[::3] = "Cu"
    atoms.rattle(0.1, seed=1)
    atoms.set_velocities(0.01 * np.sin(atoms.positions))
    return atoms


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_there_and_back(dimension):
    atoms = fluid(dimension, types=2)
    back = from_ase(to_ase(atoms))
    for name in ("positions", "velocities", "masses", "types", "ids"):
        assert getattr(back, name) == pytest.approx(getattr(atoms, name), rel=1e-15)
    assert back.box.lo == pytest.approx(atoms.box.lo)


def test_kinetic_energy_survives_the_change_of_units(tmp_path):
    theirs = shaken_alloy()
    ase.io.write(tmp_path / "a.xyz", theirs)
    for ours in (from_ase(theirs), read(tmp_path / "a.xyz", units="metal")):
        assert md.kinetic_energy(ours) == pytest.approx(theirs.get_kinetic_energy(), rel=1e-6)
        assert to_ase(ours).get_chemical_symbols() == theirs.get_chemical_symbols()


def test_the_calculator_equals_ases_lennard_jones_as_the_cell_changes():
    ours, theirs = shaken_alloy(), shaken_alloy()
    ours.calc = Calculator(md.LennardJones(0.4, 2.3, 5.0, shift="energy"))
    theirs.calc = lj.LennardJones(epsilon=0.4, sigma=2.3, rc=5.0)
    for stretch in (1.0, 1.03):
        for atoms in (ours, theirs):
            atoms.set_cell(atoms.cell * stretch, scale_atoms=True)
        for name in ("potential_energy", "potential_energies", "forces", "stress"):
            assert getattr(ours, f"get_{name}")() == pytest.approx(
                getattr(theirs, f"get_{name}")(), abs=1e-10
            )


def test_the_calculator_matches_elements_by_name():
    table, ours, theirs = potential_file("CuNi.eam.alloy"), shaken_alloy(), shaken_alloy()
    ours.calc, theirs.calc = (
        Calculator(md.EAM(table)),
        eam.EAM(potential=str(table)),
    )  # the table starts with Ni
    assert ours.get_potential_energy() == pytest.approx(theirs.get_potential_energy(), rel=1e-6)


def test_the_calculator_takes_a_topology():
    atoms, terms = polymers(), [md.LennardJones(), md.FENE(30, 1.5)]
    theirs = to_ase(atoms)
    theirs.calc = Calculator(terms, topology=atoms)
    assert theirs.get_forces() == pytest.approx(md.ForceField(atoms, terms).forces(atoms.positions))


@pytest.mark.parametrize("periodic", [True, [True, True, False]], ids=["bulk", "slab"])
def test_a_primitive_cell_gives_ases_energy_forces_and_stress(periodic):
    theirs = pytest.importorskip("ase.build").bulk("Cu").repeat((2, 1, 3))
    theirs.pbc = periodic
    theirs.rattle(0.1, seed=1)
    ours = theirs.copy()
    theirs.calc = pytest.importorskip("ase.calculators.lj").LennardJones(epsilon=0.4, sigma=2.3, rc=5.0)
    ours.calc = Calculator(md.LennardJones(0.4, 2.3, 5.0, shift="energy"))
    assert ours.get_potential_energy() == pytest.approx(theirs.get_potential_energy(), rel=1e-12)
    assert ours.get_forces() == pytest.approx(theirs.get_forces(), abs=1e-11)
    assert ours.get_stress() == pytest.approx(theirs.get_stress(), abs=1e-12)
    assert to_ase(from_ase(ours)).cell.array == pytest.approx(theirs.cell.array)


def test_constraints_become_fixed_components_and_back(tmp_path):
    constraints = pytest.importorskip("ase.constraints")
    ase_io = pytest.importorskip("ase.io")
    theirs = pytest.importorskip("ase.build").bulk("Cu", cubic=True)
    theirs.set_constraint([constraints.FixAtoms([0]), constraints.FixCartesian([2, 3], [False, True, False])])
    held = [[True] * 3, [False] * 3, [False, True, False], [False, True, False]]
    ase_io.write(tmp_path / "theirs.xyz", theirs)
    assert from_ase(theirs).fixed.tolist() == read(tmp_path / "theirs.xyz").fixed.tolist() == held
    write(tmp_path / "ours.xyz", from_ase(theirs))
    for back in (to_ase(from_ase(theirs)), ase_io.read(tmp_path / "ours.xyz")):
        back.set_momenta(np.ones((4, 3)))
        assert (back.get_momenta() == 0).tolist() == held
