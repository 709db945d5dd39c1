"""Turned lattices, lattices with a basis, and point defects."""

import numpy as np
import pytest
from lammps_oracle import potential_file, start_lammps
from materials import ni3al, positions_in
from scipy.spatial import KDTree

import atomistic as md

SLIP = [[1, 1, -2], [1, 1, 1], [1, -1, 0]]


@pytest.mark.parametrize(
    ("kind", "orient"),
    [
        ("fcc", SLIP),
        ("bcc", [[1, 1, -2], [-1, 1, 0], [1, 1, 1]]),
        ("diamond", [[3, 1, 0], [-1, 3, 0], [0, 0, 1]]),
        ("hcp", [[1, 0, 0], [0, 1, 0], [0, 0, 1]]),
        ("hcp", [[0, 0, 1], [1, 0, 0], [0, 1, 0]]),
        ("hcp", [[1, 0, 1], [0, 1, 0], [-1, 0, 1]]),  # it never repeats along x or z
    ],
)
def test_a_turned_lattice_has_the_sites_of_lammps(kind, orient):
    lmp = start_lammps()
    turns = " ".join(f"orient {axis} {a} {b} {c}" for axis, (a, b, c) in zip("xyz", orient, strict=True))
    lmp.commands_list(["units metal", "boundary f f f", f"lattice {kind} 3.3 {turns}"])
    lmp.commands_list(
        ["region all block -7.1 9.2 -6.3 8.4 -5.5 7.7 units box", "create_box 1 all", "create_atoms 1 box"]
    )
    lattice = md.Lattice.from_constant(kind, 3.3, orient=orient)
    sites = lattice.sites([-7.1, -6.3, -5.5], [9.2, 8.4, 7.7], origin=[0, 0, 0])
    assert len(sites) == lmp.get_natoms()
    assert KDTree(sites).query(positions_in(lmp))[0].max() < 1e-9


def test_miller_bravais_indices_follow_the_lattices_own_c_over_a():
    lattice = md.Lattice("hcp", 3.0, c_over_a=1.59, orient=[[0, 0, 0, 1], [2, -1, -1, 0], [0, 1, -1, 0]])
    assert lattice.cell == pytest.approx([3 * 1.59, 3, 3 * 3**0.5])
    assert lattice.vector([2 / 3, -1 / 3, -1 / 3, 1]) == pytest.approx([3 * 1.59, 3, 0])
    assert [len(bonds) for bonds in lattice.bonds] == [12, 12]


def test_a_slab_may_be_periodic_along_the_one_axis_that_repeats():
    lattice = md.Lattice("hcp", 3.0, orient=[[1, 0, 1], [0, 1, 0], [-1, 0, 1]])
    box = lattice.fit(md.Box([0, 0, 0], [60, 9, 60], [False, True, False]))
    assert box.hi == pytest.approx([60, 2 * 3 * 3**0.5, 60])
    sites = lattice.sites(box.lo, box.hi, periodic=box.periodic)
    assert len(sites) == pytest.approx(box.volume / lattice.volume_per_atom, rel=0.03)
    assert len(md.find_pairs(sites, 2.9, box).first) == 0
    with pytest.raises(md.InputError, match="does not repeat along x"):
        lattice.fit(md.Box([0, 0, 0], [9, 9, 9]))


def test_any_cell_of_a_crystal_gives_the_same_lattice():
    named = md.Lattice.from_constant("diamond", 5.43, orient=SLIP)
    edges = 5.43 / 2 * np.array([[0, 1, 1], [1, 0, 1], [3, 4, 1]])  # three primitive cells, leaning
    places = np.array([[0, 0, 0], [1, 1, 0], [2, 2, 0]]) * 5.43 / 2
    cell = md.Atoms(np.vstack([places, places + 5.43 / 4]).round(6), box=md.Box.from_edges(edges))
    own = md.Lattice.from_atoms(cell, SLIP)
    assert len(own.primitive) == 2 and own.cell == pytest.approx(named.cell)
    first, second = (each.sites([-6.1] * 3, [6.2] * 3, origin=[0, 0, 0]) for each in (named, own))
    assert len(first) == len(second) and KDTree(first).query(second)[0].max() < 1e-5


def test_an_alloy_keeps_its_order_when_it_is_turned():
    lattice = md.Lattice.from_atoms(ni3al(), SLIP)
    assert lattice.cell == pytest.approx(3.57 * np.array([6, 3, 2]) ** 0.5)
    box = md.Box([0, 0, 0], 2 * lattice.cell)
    sites = lattice.sites(box.lo, box.hi, periodic=True)
    types = lattice.types(sites, box.lo)
    pairs = md.find_pairs(sites, 2.6, box)
    assert np.mean(types == 1) == 0.25 and not np.any((types[pairs.first] == 1) & (types[pairs.second] == 1))


@pytest.mark.parametrize(
    ("orient", "message"),
    [
        ([[1, 1, 0], [1, 0, 0], [0, 0, 1]], "not orthogonal.*45 degrees"),
        ([[1, 1, 0], [1, -1, 0], [0, 0, 1]], r"not right-handed.*\[0, 0, -1\]"),
        ([[1, 0, 0], [0, 1, 0]], "needs 3 directions"),
        ([[1, 0, 0], [0, 0, 0], [0, 0, 1]], "other than zero"),
    ],
)
def test_faulty_axes_are_refused(orient, message):
    with pytest.raises(md.InputError, match=message):
        md.Lattice("fcc", 1.0, orient=orient)


def test_a_cell_that_lists_an_atom_twice_is_refused():
    with pytest.raises(md.InputError, match="images of one another"):
        md.Lattice.from_atoms(md.Atoms([[0.0, 0.0], [1.0, 0.0]], box=md.Box([0, 0], [1, 1])))


def copper(cells=4):
    lattice = md.Lattice.from_constant("fcc", 3.615)
    box = md.Box([0, 0, 0], cells * lattice.cell)
    return md.Atoms(lattice.sites(box.lo, box.hi, periodic=True), box=box, masses=63.55, units="metal")


def test_a_vacancy_has_the_published_energy():
    """Mishin and others, Phys. Rev. B 63, 224106: 1.272 eV for their EAM1."""
    law = md.EAM(potential_file("Cu_mishin1.eam.alloy"))
    whole = copper()
    holed = md.with_point_defects(whole, [md.Vacancy([7.0, 7.0, 7.0])], law)
    perfect = md.ForceField(whole, law).evaluate(whole.positions).energy
    assert md.minimise(holed, law).energy - perfect * 255 / 256 == pytest.approx(1.272, abs=0.005)


def test_solutes_take_their_element_and_mass_from_the_table():
    law = md.EAM(potential_file("CuNi.eam.alloy"))
    defects = [
        md.Substitution(where=lambda x: x[:, 0] < 7, fraction=0.25, element="Ni"),
        md.Interstitial([1.8, 1.8, 1.8], element="Ni"),
    ]
    alloy = md.with_point_defects(copper(), defects, law, seed=3)
    assert alloy.type_names == {1: "Cu", 2: "Ni"} and np.sum(alloy.types == 2) == 33
    assert (
        alloy.masses[-1] == pytest.approx(58.69, abs=0.01) and alloy.positions[alloy.types == 2, 0].max() < 7
    )
    by_hand = md.Atoms(alloy.positions, box=alloy.box, types=alloy.types, units="metal")
    named = md.EAM(law.file, elements=["Cu", "Ni"])
    energies = [
        md.ForceField(*each).evaluate(alloy.positions).energy for each in ((alloy, law), (by_hand, named))
    ]
    assert energies[0] == energies[1]


@pytest.mark.parametrize(
    ("defect", "message"),
    [
        (md.Interstitial([0.1, 0.0, 0.0]), "on top of an atom"),
        (md.Substitution([0, 0, 0], element="Au"), "no element 'Au'"),
        (md.Substitution([0, 0, 0]), "element, or their type"),
        (md.Vacancy(where=lambda x: x[:, 0] > 99), "takes no free atom"),
    ],
)
def test_a_faulty_point_defect_is_refused(defect, message):
    with pytest.raises(md.InputError, match=message):
        md.with_point_defects(copper(), [defect], md.EAM(potential_file("Cu_mishin1.eam.alloy")))
