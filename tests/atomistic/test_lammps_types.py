"""Which atom is which element under a LAMMPS potential, and that LAMMPS takes no process down."""

import shutil

import ase.build
import pytest
from lammps_oracle import potential_file

import atomistic as md
from atomistic import InputError, InputWarning
from atomistic.io.ase import from_ase
from atomistic.potentials.lammps_types import Slot, match_types

pytest.importorskip("mpi4py.MPI")  # which loads the library that LAMMPS is linked to
lammps = pytest.importorskip("lammps")

TABLES = ["2 2 table 1 He_He_JW2013.table HeHe", "1 2 table 2 W_He_JW2013.table WHe"]
WBE = "mliap model linear WBe_Wood_PRB2019.mliap.model descriptor sna WBe_Wood_PRB2019.mliap.descriptor"
POTENTIALS = {
    "NULL and numbered lines": (
        "hybrid eam tersoff morse 6.0",
        ["1 1 eam Cu_u3.eam", "* * tersoff SiC.tersoff NULL C", "1 2 morse 0.087 1.7 2.2"],
        "Cu C",
    ),
    "tables": (
        "hybrid eam/alloy table spline 1000 table spline 1000",
        ["* * eam/alloy W_zhou.eam.alloy W NULL", *TABLES],
        "W He",
    ),
    "numbered files": ("eam", ["1 1 Cu_u3.eam", "2 2 Ni_u3.eam"], "Cu Ni"),
    "Si(D)": ("tersoff", ["* * SiCGe.tersoff Si(D) C"], "Si C"),
    "AlS": ("meam", ["* * library.meam AlS SiS MgS CuS FeS AlSiMgCuFe.meam SiS AlS"], "Si Al"),
    "Ni4": ("meam", ["* * library.meam Cu Ni4 NULL Ni4 Cu"], "Ni Cu"),
    "mliap": (WBE, ["* * W Be"], "W Be"),
}


def mixture(elements):
    cell = ase.build.bulk("Cu", a=3.7, cubic=True).repeat(2)
    cell.symbols = [elements[k % 3 == 0] for k in range(len(cell))]
    cell.rattle(0.05, seed=1)
    return cell


def energy(atoms, term):
    return md.ForceField(atoms, term).evaluate(atoms.positions).energy


def energy_by_lammps(cell, elements, term):
    lmp = lammps.lammps(cmdargs=["-log", "none", "-screen", "none", "-nocite"])
    lmp.commands_list(
        ["units metal", "atom_modify map yes", "region all block 0 7.4 0 7.4 0 7.4", "create_box 2 all"]
    )
    lmp.commands_list(["mass * 1", *term.commands])
    types = [elements.index(symbol) + 1 for symbol in cell.symbols]
    lmp.create_atoms(len(cell), None, types, cell.get_positions(wrap=True).ravel().tolist())
    lmp.command("run 0")
    return lmp.get_thermo("pe")


@pytest.mark.parametrize("name", POTENTIALS)
def test_the_order_of_the_types_does_not_matter(name):
    style, coeff, elements = POTENTIALS[name]
    term, elements = md.Lammps(style, coeff), elements.split()
    cell = mixture(elements)
    expected = energy_by_lammps(cell, elements, term)
    for order in (elements, elements[::-1]):
        atoms = from_ase(cell, order)
        assert energy(atoms, term) == pytest.approx(expected, rel=1e-10)
        assert [each.name for each in term.species(atoms).values()] == order


def test_a_meam_library_may_have_any_name(tmp_path):
    library = shutil.copy(potential_file("library.meam"), tmp_path / "meamf")
    terms = (
        md.Lammps("meam", f'* * "{path}" Cu Ni4 NULL Ni4 Cu')
        for path in (library, potential_file("library.meam"))
    )
    atoms = from_ase(mixture(["Ni", "Cu"]), ["Cu", "Ni"])
    assert energy(atoms, next(terms)) == energy(atoms, next(terms))


def test_an_element_that_is_not_listed_is_refused():
    for term in (md.Lammps(WBE, "* * W W"), md.Lammps("tersoff", "* * SiCGe.tersoff Si(D) C")):
        with pytest.raises(InputError, match="is Be, which it does not list"):
            energy(from_ase(mixture(["W", "Be"]), ["Be", "W"]), term)


def test_a_map_that_is_not_certain_is_refused_until_it_is_stated():
    words = (
        "hybrid eam/alloy lj/cut 5",
        ["* * eam/alloy W_zhou.eam.alloy W NULL NULL", "* 2 lj/cut 0.01 2", "* 3 lj/cut 0.1 2.2"],
    )
    cell = mixture(["W", "He"])
    cell.symbols[1] = "Ar"
    with pytest.raises(InputError, match="elements = "):
        energy(from_ase(cell, ["Ar", "W", "He"]), md.Lammps(*words))
    with pytest.raises(InputError, match="elements = "):
        md.Lammps(*words).refuse_guesses(from_ase(cell, ["W", "Ar", "He"]))
    stated = md.Lammps(*words, elements=["W", "He", "Ar"])
    in_order = energy(from_ase(cell, ["W", "He", "Ar"]), md.Lammps(*words))
    assert energy(from_ase(cell, ["Ar", "W", "He"]), stated) == pytest.approx(in_order)
    with pytest.raises(InputError, match="has He where coeff has W"):
        md.Lammps(*words, elements=["He", "W", "Ar"])


def test_two_labels_of_one_element_are_not_chosen_between():
    slots = [Slot("C", "C"), Slot("Si(D)", "Si"), Slot("Si(B)", "Si")]
    assert match_types({1: "Si(B)", 2: "C"}, slots) == {1: 3, 2: 1}
    with pytest.raises(InputError, match=r"any of Si\(D\), Si\(B\)"):
        match_types({1: "Si", 2: "C"}, slots)


def test_masses_that_speak_against_the_order_are_warned_of():
    atoms = md.Atoms([[0.0, 0, 0], [1.9, 0, 0]], types=[1, 2], masses=[12.011, 28.085], units="metal")
    with pytest.warns(InputWarning, match="taken as Si, but its mass"):
        md.Lammps("tersoff", "* * SiC.tersoff Si C").check_masses(atoms)


@pytest.mark.parametrize(
    ("style", "file", "label"),
    [
        ("eam", "Cu_u3.eam", ""),
        ("eam/alloy", "Cu_mishin1.eam.alloy", "Cu"),
        ("adp", "AlCu.adp", "Cu"),
        ("bop", "CuH.bop.table", "Cu"),
    ],
)
def test_a_table_that_is_cut_short_is_refused(tmp_path, style, file, label):
    text = potential_file(file).read_text()
    (tmp_path / file).write_text(text[: len(text) // 2])
    with pytest.raises(InputError):
        energy(from_ase(mixture(["Cu", "Cu"])), md.Lammps(style, f'* * "{tmp_path / file}" {label}'))


def test_pod_takes_atoms_that_have_few_neighbours():
    term = md.Lammps("pod", "* * Ta_param.pod Ta_coeff.pod Ta")
    lone, apart, pair = (
        energy(md.Atoms([[x, 0, 0] for x in xs], units="metal"), term) for xs in ([0.0], [0, 9.0], [0, 2.5])
    )
    assert pair < apart == pytest.approx(2 * lone)


def test_a_potential_may_lie_in_a_folder_of_any_name(tmp_path):
    folder = tmp_path / "José 中"
    folder.mkdir()
    atoms = from_ase(ase.build.bulk("Si"))
    term = md.Lammps("sw", f'* * "{shutil.copy(potential_file("Si.sw"), folder / "Sí.sw")}" Si')
    assert energy(atoms, term) == pytest.approx(2 * -4.3366, abs=1e-3)


def test_a_build_without_mpi_is_started_without_a_communicator(monkeypatch):
    monkeypatch.setattr(lammps.lammps, "has_mpi_support", False)
    assert energy(from_ase(ase.build.bulk("Si")), md.Lammps("sw", "* * Si.sw Si")) == pytest.approx(
        2 * -4.3366, abs=1e-3
    )
