"""LAMMPS's pair styles and ASE's calculators as terms, against the native kernels and finite differences."""

import sys

import numpy as np
import pytest
from lammps_oracle import potential_file

import atomistic as md
from atomistic.io.ase import Calculator

pytest.importorskip("lammps")
ALLOY = "* * CuNi.eam.alloy Ni Cu"
BOXES = {
    "periodic": md.Box([-1, 2, 0], [6.3, 9.3, 7.3]),
    "thin": md.Box([0, 0, 0], [7.3, 7.3, 3.65], [False, False, True]),
    "tilted": md.Box([0, 0, 0], [7.3, 7.3, 7.3], [True, True, False], tilt=[3.65, 0, 0]),
    "turned": md.Box.from_edges([[0, 7.3, 0], [7.3, 3.65, 0], [0, 3.65, -7.3]]),
    "open": None,
}


def alloy(box):
    """Its first type is copper, where the potential's is nickel. Some atoms lie periods away."""
    sites = md.Lattice.from_constant("fcc", 3.65).sites(
        [0, 0, 0], [7.3, 7.3, box.lengths[2] if box else 7.3], periodic=True
    )
    random = np.random.default_rng(1)
    sites += random.normal(0, 0.1, sites.shape) + (
        box.shifts(random.integers(-2, 3, sites.shape)) if box else 0
    )
    types = random.integers(1, 3, len(sites))
    return md.Atoms(sites, box=box, types=types, type_names={1: "Cu", 2: "Ni"}, masses=60.0, units="metal")


@pytest.mark.parametrize("name", BOXES)
def test_a_pair_style_gives_what_the_native_table_does(name):
    atoms = alloy(BOXES[name])
    own, theirs = (
        md.ForceField(atoms, term) for term in (md.EAM("CuNi.eam.alloy"), md.Lammps("eam/alloy", ALLOY))
    )
    for move in (0.0, 0.05, 0.05, 1.0):  # the lists are kept, and then rebuilt
        x = atoms.positions = atoms.positions + move * np.sin(atoms.positions[:, ::-1]) * 0.3 + move
        assert theirs.forces(x) == pytest.approx(own.forces(x), abs=1e-8)
    wanted, found = own.evaluate(x), theirs.evaluate(x)
    for part in ("site_energies", "forces", "virial"):
        assert getattr(found, part) == pytest.approx(getattr(wanted, part), abs=1e-6)
    assert theirs.site_virials(x) == pytest.approx(own.site_virials(x), abs=1e-6)


def test_a_pair_style_serves_in_two_dimensions_and_reduced_units():
    lattice = md.Lattice("triangular", 1.1)
    box = md.Box([0, 0], 4 * lattice.cell)
    atoms = md.Atoms(lattice.sites(box.lo, box.hi, periodic=True), box=box)
    x = atoms.positions + 0.05 * np.sin(3 * atoms.positions)
    own, theirs = (
        md.ForceField(atoms, t).evaluate(x) for t in (md.LennardJones(), md.Lammps("lj/cut 2.5", "* * 1 1"))
    )
    assert theirs.forces == pytest.approx(own.forces, abs=1e-9) and theirs.virial == pytest.approx(own.virial)


def test_a_run_under_a_pair_style_goes_on_bit_for_bit_whatever_is_measured():
    def simulation():
        run = md.Simulation(alloy(BOXES["thin"]), md.Lammps("eam/alloy", ALLOY), md.VelocityVerlet(0.004))
        run.set_temperature(1500.0)
        return run

    whole, first, second = simulation(), simulation(), simulation()
    whole.run(150)
    first.run(70, md.History(7))
    second.restore(first.snapshot())
    second.run(80, md.History(9))
    assert np.array_equal(second.atoms.positions, whole.atoms.positions)


@pytest.mark.parametrize(
    ("style", "coeff", "message"),
    [
        ("sw", "* * Si.sw Si\nshell touch x", "one line"),
        ("sw", "* * ${name} Si", "no plain word"),
        ("sw # comment", "* * Si.sw Si", "no plain word"),
        ("sw", "* * Si.sw Si &", "no plain word"),
        ("hybrid/scaled v_a sw", "* * sw Si.sw Si", "no plain word"),
        ("python 2.5", "* * a Si", "loads code"),
        ("mliap unified x", "* * Si", "loads code"),
        ("pair_style sw", "* * Si.sw Si", "Leave that out"),
        ("buck/coul/long 10", "* * 1 1 1", "'buck/coul/long' is a potential with long-range charges"),
        ("hybrid/overlay coul/wolf 0.2 9 sw", "* * Si.sw Si", "'coul/wolf'.*charges"),
        ("sw", "* * Si.ws Si", "no file .*Si.ws.*Did you mean 'Si.sw'"),
        ("tersof", "* * Si.tersoff Si", "no pair style 'tersof'. Did you mean 'tersoff'"),
        ("sw", "* * Si.sw Ge", "LAMMPS stopped: .*missing an entry"),
    ],
)
def test_only_plain_words_of_a_known_style_are_taken(style, coeff, message):
    with pytest.raises(md.InputError, match=message):
        md.ForceField(md.Atoms([[0.0, 0.0, 0.0]], units="metal"), md.Lammps(style, coeff))


def test_files_are_found_here_before_elsewhere(tmp_path, monkeypatch):
    elsewhere = tmp_path / "my tables"
    elsewhere.mkdir()
    (elsewhere / "Si.sw").write_text(potential_file("Si.sw").read_text().replace("2.1683", "4.3366"))
    pair = md.Atoms([[0.0, 0, 0], [2.35, 0, 0]], units="metal")

    def energy():
        return md.ForceField(pair, md.Lammps("sw", "* * Si.sw Si")).evaluate(pair.positions).energy

    monkeypatch.chdir(tmp_path)
    assert energy() == pytest.approx(-2.1683, abs=1e-3)
    monkeypatch.setenv("LAMMPS_POTENTIALS", str(elsewhere))
    assert energy() == pytest.approx(-4.3366, abs=1e-3)
    (tmp_path / "Si.sw").write_text(potential_file("Si.sw").read_text().replace("2.1683", "1.0"))
    assert energy() == pytest.approx(-1.0, abs=1e-3)


def test_without_lammps_the_message_says_what_to_install(monkeypatch):
    term = md.Lammps("lj/cut 2.5", "* * 1 1")
    monkeypatch.setitem(sys.modules, "lammps", None)
    with pytest.raises(md.InputError, match="pip install lammps"):
        md.ForceField(md.Atoms([[0.0]]), term)


@pytest.mark.parametrize("name", BOXES)
@pytest.mark.parametrize("offers", [None, ["energy", "forces"]])
def test_a_calculator_gives_what_its_potential_does(name, offers):
    atoms = alloy(BOXES[name])
    calculator = Calculator(md.EAM("CuNi.eam.alloy"))
    calculator.implemented_properties = offers or calculator.implemented_properties
    wanted, found = (
        md.ForceField(atoms, t).evaluate(atoms.positions) for t in (md.EAM("CuNi.eam.alloy"), calculator)
    )
    assert found.energy == pytest.approx(wanted.energy, abs=1e-9)
    assert found.forces == pytest.approx(wanted.forces, abs=1e-9)
    assert found.virial == pytest.approx(wanted.virial, abs=1e-4)


def test_a_calculator_needs_the_elements():
    from ase.calculators.emt import EMT

    with pytest.raises(md.InputError, match="nothing tells the element of type 1"):
        md.ForceField(md.Atoms([[0.0, 0.0, 0.0]], units="metal"), EMT())
