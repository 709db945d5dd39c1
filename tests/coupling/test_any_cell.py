"""A crystal is the same from any of its cells, however that is turned, and in any order of atoms."""

import ase.build
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lammps_oracle import potential_file
from scipy.spatial.transform import Rotation

import atomistic as md
from atomistic.io.ase import from_ase
from coupling import Crystal, DefectField, Dislocation, InputError, InputWarning


def ordered(base, elements):
    base.symbols = elements
    return base


ALLOY = md.EAM(potential_file("NiAlH_jea.eam.alloy"))
CUBIC = [[1, 1, -2], "(111)", "auto"]
CRYSTALS = {
    "fcc": (ase.build.bulk("Ni", a=3.52), ALLOY, CUBIC, "1/2[1-10]", 0.5**0.5),
    "bcc": (ase.build.bulk("Fe"), md.EAM(potential_file("Fe_mm.eam.fs")), CUBIC, "1/2[111]", 0.75**0.5),
    "hcp": (
        ase.build.bulk("Mg"),
        md.EAM(potential_file("Mg_mm.eam.fs")),
        ["[11-2-3]", "(11-22)", "auto"],
        "1/3[11-20]",
        1.0,
    ),
    "B2": (ase.build.bulk("NiAl", "cesiumchloride", 2.88), ALLOY, CUBIC, [0, 0, 1], 1.0),
    "L12": (ordered(ase.build.bulk("Ni", a=3.57, cubic=True), "AlNi3"), ALLOY, CUBIC, "[1-10]", 2**0.5),
    "zincblende": (
        ase.build.bulk("SiC", "zincblende", 4.36),
        md.Lammps("tersoff", "* * SiC_Erhart-Albe.tersoff Si C"),
        CUBIC,
        [0.5, -0.5, 0],
        0.5**0.5,
    ),
}
CELLS = [
    np.eye(3),
    [[-1, 1, 1], [1, -1, 1], [1, 1, -1]],
    [[0, 1, 1], [1, 0, 1], [1, 1, 0]],
    [[2, 0, 0], [0, 2, 0], [0, 0, 2]],
    [[1, 0, 0], [1, 2, 0], [0, 0, 1]],
    [[1, 1, 0], [0, 1, 0], [2, 0, 1]],
]


def described(cell, name):
    _, law, orient, burgers, _ = CRYSTALS[name]
    crystal = Crystal.stress_free(md.Lattice.from_atoms(from_ase(cell)), law, orient=orient)
    return crystal, DefectField(crystal, Dislocation(burgers, [0.1, 0.2])).burgers[0]


@pytest.mark.parametrize("name", CRYSTALS)
def test_energy_constants_and_burgers_vector_do_not_depend_on_the_cell(name):
    plain, burgers = described(CRYSTALS[name][0], name)
    assert np.linalg.norm(burgers) == pytest.approx(CRYSTALS[name][4] * plain.lattice.constant)

    @settings(max_examples=6)
    @given(st.sampled_from(CELLS), st.integers(0, 10**6))
    def check(steps, seed):
        random = np.random.default_rng(seed)
        cell = ase.build.make_supercell(CRYSTALS[name][0], steps)
        cell = cell[random.permutation(len(cell))]
        cell.set_cell(cell.cell.array @ Rotation.random(random_state=random).as_matrix(), scale_atoms=True)
        cell.positions += random.uniform(-2, 2, 3)
        crystal, vector = described(cell, name)
        assert crystal.lattice.space_group == plain.lattice.space_group
        assert crystal.rest_energy == pytest.approx(plain.rest_energy, abs=1e-8)
        assert crystal.elastic_constants == pytest.approx(plain.elastic_constants, abs=2e-3)
        assert vector == pytest.approx(burgers, abs=1e-6)

    check()


@pytest.mark.parametrize(("name", "kind"), [("fcc", "fcc"), ("bcc", "bcc"), ("hcp", "hcp")])
def test_a_cell_is_the_named_lattice(name, kind):
    cell, law, orient, *_ = CRYSTALS[name]
    named = Crystal.stress_free(md.Lattice(kind, 2.5, elements=cell.symbols[0]), law, orient=orient)
    crystal = described(cell, name)[0]
    assert crystal.lattice.space_group == named.lattice.space_group
    assert crystal.elastic_constants == pytest.approx(named.elastic_constants, abs=2e-3)


HCP = md.Lattice("hcp", 1.0, c_over_a=1.6)


@pytest.mark.parametrize(
    ("indices", "vector"),
    [
        ("1/3[2-1-10]", [1, 0, 0]),
        ("1/3 [1 1 -2 3]", [0.5, 0.75**0.5, 1.6]),
        ("1/3[112̄0]", [0.5, 0.75**0.5, 0]),
        ("[1/3, 1/3, −2/3, 0]", [0.5, 0.75**0.5, 0]),
        ([0.67, -0.33, -0.33, 0], [1, 0, 0]),
        ([0.333, 0.333, -0.666, 1], [0.5, 0.75**0.5, 1.6]),
        ([0, 1, 0], [-0.5, 0.75**0.5, 0]),
        ("[111]", [0.5, 0.75**0.5, 1.6]),
    ],
)
def test_hexagonal_vectors(indices, vector):
    assert HCP.translation(indices) == pytest.approx(vector)


@pytest.mark.parametrize("plane", ["(10-12)", "(102)"])
def test_a_twin_planes_normal_is_that_of_its_two_directions(plane):
    twin = md.Lattice("hcp", 1.0, c_over_a=1.6, orient=["auto", plane, "[-12-10]"])
    assert twin.vector("[-1011]")[1:] == pytest.approx([0, 0], abs=1e-12)
    assert twin.vector("[0001]")[1] == pytest.approx(1.6 * np.cos(np.arctan(1.6 / 3**0.5)))
    assert twin.indices([0, 1, 0], is_direction=True) == "(1 0 -1 2)"


def test_a_tetragonal_cells_directions_count_in_its_edges():
    atoms = md.Atoms([[0.0, 0, 0]], box=md.Box([0, 0, 0], [1, 1, 2]))
    lattice = md.Lattice.from_atoms(atoms, orient=[[1, 0, 1], [0, 1, 0], "auto"])
    assert lattice.vector([1, 0, 1]) == pytest.approx([5**0.5, 0, 0])


def test_an_orthorhombic_cell_keeps_its_order_of_axes():
    lattice = md.Lattice.from_atoms(
        md.Atoms([[0.0, 0, 0], [1.3, 0, 0]], box=md.Box([0, 0, 0], [2.6, 1, 1.1]))
    )
    assert lattice.vector("[100]") == pytest.approx([1.3, 0, 0]) and lattice.constant == pytest.approx(1.3)


@pytest.mark.parametrize("edges", [[[1, 0], [1, 1]], [[2, 1], [0, 1]]])
def test_a_plane_cell_counts_in_its_conventional_one(edges):
    points = [[0.0, 0.0], [1.0, 1.0]][: round(np.linalg.det(edges))]
    lattice = md.Lattice.from_atoms(md.Atoms(points, box=md.Box.from_edges(edges)), orient=["[11]", "auto"])
    assert lattice.vector("[11]") == pytest.approx([2**0.5, 0])


def test_numbers_that_only_a_releases_reading_suits_keep_it_and_say_so():
    with pytest.warns(InputWarning, match="Cartesian components"):
        turned = md.Lattice("hcp", 1.0, orient=[[1, 0, 0], [0, 0, 1], [0, -1, 0]])
    assert turned.vector("[0001]") == pytest.approx([0, (8 / 3) ** 0.5, 0])
    with pytest.warns(InputWarning, match=r"1/3\[1 1 -2 0\]"):
        assert HCP.translation([0.5, 0.5, 0]) == pytest.approx([0.5, 0.75**0.5, 0])


@pytest.mark.parametrize(
    ("orient", "fault"),
    [
        (["<110>", "[001]", "auto"], "family"),
        (["[110]", "auto", "auto"], "only one"),
        (["[110)", "[001]", "auto"], "Miller"),
        (["[11-20]", "[0001]", "auto"], "need 3 numbers"),
        (["[110]", "(111)", "auto"], "not orthogonal"),
        (["[000]", "(111)", "auto"], "other than zero"),
    ],
)
def test_faulty_axes_are_refused(orient, fault):
    with pytest.raises(InputError, match=fault):
        md.Lattice("fcc", 1.0, orient=orient)


def test_layers_that_do_not_feel_each_other_relax_in_their_plane():
    sheet = ase.build.graphene(vacuum=1.7)
    sheet.pbc = True
    stacked = sheet.repeat((1, 1, 2))
    stacked.positions[2:] += stacked.positions[1] - stacked.positions[0]
    law = md.Lammps("tersoff", "* * BNC.tersoff C")
    for cell in (sheet, stacked):
        lattice = Crystal.stress_free(md.Lattice.from_atoms(from_ase(cell)), law).lattice
        assert lattice.constant == pytest.approx(2.492, abs=1e-3)  # Lindsay and Broido, PRB 81, 205441
        assert lattice.vector("[0001]")[2] == pytest.approx(cell.cell[2, 2], rel=1e-4)
