"""The measures that show defects, against LAMMPS and closed forms."""

import numpy as np
import pytest
from crystal_samples import BCC_111, CELLS, FCC_110, crystal, from_lammps, shaken
from disordered import fluid, leaning, turned

import atomistic as md
from atomistic import analysis


def deformed(atoms, gradient):
    box = atoms.box and md.Box.from_edges(atoms.box.edges @ gradient.T, periodic=atoms.box.periodic)
    return md.Atoms(atoms.positions @ gradient.T, box=box)


def without(atoms, rows):
    return md.Atoms(np.delete(atoms.positions, rows, axis=0), box=atoms.box)


def names(atoms):
    return np.array(analysis.STRUCTURES)[analysis.structure_types(atoms)]


# Centrosymmetry


@pytest.mark.parametrize(
    ("make", "count"),
    [
        (lambda: without(crystal("fcc"), [7, 100]), 12),
        (lambda: crystal("fcc", periodic=None), 12),
        (lambda: leaning(crystal("bcc", 5), (0.05, -0.04, 0.03)), 8),
        (lambda: crystal(BCC_111, [5, 3, 1], [False, False, True]), 8),
        (lambda: crystal("sc", 6, [True, True, False]), 6),
        (lambda: crystal("triangular", 6, None), 6),
        (lambda: without(crystal("square", 7), [3]), 4),
    ],
)
def test_centrosymmetry_is_that_of_lammps(make, count):
    atoms = shaken(make(), 0.02)
    if atoms.box is not None:
        atoms.box = md.Box(atoms.box.lo - 0.2, atoms.box.hi - 0.2, atoms.box.periodic, tilt=atoms.box.tilt)
        atoms.positions -= 0.1
    expected, _ = from_lammps(atoms, [md.LennardJones(cutoff=3.5)], f"centro/atom {count}")
    assert analysis.centrosymmetry(atoms) == pytest.approx(expected, abs=1e-10)
    assert analysis.centrosymmetry(atoms, count) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("repeats", [1, 3])
@pytest.mark.parametrize("name", ["fcc", "bcc", "sc", "diamond", "triangular", "square", "chain"])
def test_a_perfect_crystal_is_centrosymmetric(name, repeats):
    assert analysis.centrosymmetry(crystal(name, repeats)).max() < 1e-20


def test_a_vacancy_in_diamond_shows_in_its_first_and_second_neighbours():
    assert np.count_nonzero(analysis.centrosymmetry(without(crystal("diamond", 3), [5])) > 0.1) == 4 + 12


# Structures


def test_the_first_numbers_are_those_of_ovito():
    assert analysis.STRUCTURES[:5] == ("other", "fcc", "hcp", "bcc", "icosahedral")


@pytest.mark.parametrize("name", CELLS)
def test_a_warm_strained_crystal_is_known_in_any_units_and_orientation(name):
    atoms = shaken(crystal(name), 0.025)
    d = atoms.dimension
    strain = np.array([[0.04, 0.03, 0], [0, -0.02, 0.02], [0, 0, 0]])[:d, :d]
    atoms = deformed(atoms, 2.5e-10 * (np.eye(d) + strain))
    turned(atoms)
    assert np.mean(names(atoms) == name) > 0.99


@pytest.mark.parametrize("name", CELLS)
def test_one_periodic_cell_is_a_crystal(name):
    assert set(names(crystal(name, 1))) == {name}


def test_an_atom_with_only_its_own_images_is_a_crystal():
    box = md.Box.from_edges([[0, 1, 1], [1, 0, 1], [1, 1, 0]])
    assert names(md.Atoms([[5.0, -3.0, 0.2]], box=box)).tolist() == ["fcc"]


@pytest.mark.parametrize(("cell", "name"), [(FCC_110, "fcc"), (BCC_111, "bcc")])
def test_a_slab_of_one_period_is_like_a_thick_one(cell, name):
    thin, thick = (crystal(cell, [8, 6, periods], [False, False, True]) for periods in (1, 5))
    for structure in ("other", name):
        assert 5 * np.sum(names(thin) == structure) == np.sum(names(thick) == structure) > 0


def stack(order):
    """Return close-packed layers, each on the sites A, B or C."""
    layer = crystal("triangular", [5, 3])
    height = (2 / 3) ** 0.5
    flat = np.pad(layer.positions, [(0, 0), (0, 1)])
    x = [flat + np.array([0, "ABC".index(site) / 3**0.5, k * height]) for k, site in enumerate(order)]
    return md.Atoms(np.vstack(x), box=md.Box([0, 0, -1], [*layer.box.hi, len(order)], [True, True, False]))


@pytest.mark.parametrize(("order", "expected"), [("ABCABABCAB", "offfhhfffo"), ("ABCABACBA", "offfhfffo")])
def test_a_stacking_fault_has_two_hcp_layers_and_a_twin_one(order, expected):
    layers = names(shaken(stack(order), 0.02)).reshape(len(order), -1)
    assert (layers == layers[:, :1]).all()
    assert "".join(name[0] for name in layers[:, 0]) == expected


@pytest.mark.parametrize(
    ("make", "cutoff"),
    [
        (lambda: without(stack("ABCABABCABACB"), [100, 222]), 1.207),
        (lambda: without(crystal("bcc", 6), [10, 200]), 1.394),
    ],
)
def test_structures_are_those_of_lammps(make, cutoff):
    atoms = shaken(make(), 0.025)
    numbers, _ = from_lammps(atoms, [md.LennardJones(cutoff=3.0)], f"cna/atom {cutoff}")
    assert len(set(numbers)) > 1
    assert analysis.structure_types(atoms).tolist() == (numbers % 5).tolist()  # LAMMPS's other is 5


def test_the_middle_of_an_icosahedron():
    golden = (1 + 5**0.5) / 2
    corners = [np.roll([0, a, b * golden], k) for a in (-1, 1) for b in (-1, 1) for k in range(3)]
    assert names(md.Atoms([[0, 0, 0], *corners])).tolist() == ["icosahedral"] + 12 * ["other"]


def test_a_gas_is_no_crystal():
    x = np.random.default_rng(0).uniform(0, 10, (5000, 3))
    assert set(names(md.Atoms(x, box=md.Box([0] * 3, [10] * 3)))) == {"other"}


def slipped_rows():
    """Return a triangular strip, and the same with its upper half moved on by one atom."""
    strip = crystal("triangular", [8, 4], [True, False])
    return strip, md.Atoms(strip.positions + np.outer(strip.positions[:, 1] > 3, [1, 0]), box=strip.box)


def test_a_slipped_plane_is_triangular_and_a_surface_is_not():
    _, atoms = slipped_rows()
    y = atoms.positions[:, 1]
    is_outside = (y < y.min() + 0.1) | (y > y.max() - 0.1)
    assert names(atoms).tolist() == np.where(is_outside, "other", "triangular").tolist()


@pytest.mark.parametrize("core", [0.0, 0.25, 0.5])
def test_the_core_of_an_edge_dislocation_is_other(core):
    sites = crystal("triangular", [24, 14], None).positions
    x, y = (sites - [12.01 + core, 7.26 * 3**0.5]).T
    poisson = 0.25
    along = np.arctan2(y, x) + x * y / (2 * (1 - poisson) * (x**2 + y**2))
    across = -((1 - 2 * poisson) * np.log(x**2 + y**2) + (x**2 - y**2) / (x**2 + y**2)) / (4 * (1 - poisson))
    found = names(md.Atoms(sites + np.column_stack([along, across]) / (2 * np.pi)))
    r = np.hypot(x, y)
    assert "other" in found[r < 1.5]
    assert set(found[(r > 2.5) & (r < 9)]) == {"triangular"}


# Strain


@pytest.mark.parametrize("periodic", [True, None])
@pytest.mark.parametrize("name", CELLS)
def test_a_uniform_strain_is_found_whatever_the_rotation(name, periodic):
    sites = crystal(name, 1 if periodic else 3, periodic)
    d = sites.dimension
    stretch = np.eye(d) + np.random.default_rng(2).uniform(-0.1, 0.1, (d, d))
    atoms = deformed(sites, np.linalg.qr(np.random.default_rng(3).normal(size=(d, d)))[0] @ stretch)
    strains = analysis.LocalStrain(sites.positions, sites.box)(atoms.positions, atoms.box)
    assert np.abs(strains - (stretch.T @ stretch - np.eye(d)) / 2).max() < 1e-12


def test_strain_is_the_least_squares_fit_in_a_tilted_box():
    sites = leaning(fluid())
    moved = sites.positions + np.random.default_rng(4).normal(0, 0.1, sites.positions.shape)
    strains = analysis.LocalStrain(sites.positions, sites.box, cutoff=2.0)(moved)
    for i in range(0, len(sites), 20):
        before = sites.box.nearest(sites.positions - sites.positions[i])
        after = before + (moved - sites.positions) - (moved - sites.positions)[i]
        near = np.linalg.norm(before, axis=1) < 2.0
        transposed = np.linalg.lstsq(before[near], after[near])[0]
        assert strains[i] == pytest.approx((transposed @ transposed.T - np.eye(3)) / 2, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "last", "beyond"),
    [("fcc", 1, 2), ("bcc", 4 / 3, 8 / 3), ("diamond", 8 / 3, 11 / 3), ("triangular", 1, 3), ("chain", 1, 4)],
)
def test_the_default_cutoff_lies_between_shells(name, last, beyond):
    sites = crystal(name, periodic=None)
    assert analysis.LocalStrain(sites.positions).cutoff == pytest.approx((last**0.5 + beyond**0.5) / 2)


def test_slip_shows_as_a_large_strain_beside_its_plane_alone():
    strip, atoms = slipped_rows()
    shear = analysis.shear_strain(analysis.LocalStrain(strip.positions, strip.box)(atoms.positions))
    is_beside = np.abs(strip.positions[:, 1] - 3.05) < 0.5
    slope = 1 / 3**0.5  # one spacing, over the two gaps between the rows above and below
    assert shear == pytest.approx(is_beside * np.hypot(slope / 2, slope**2 / 4), abs=1e-12)


def test_shear_strain_is_shimizus():
    e = np.random.default_rng(5).normal(size=(3, 3))
    e += e.T
    normal = sum((e[a, a] - e[a - 1, a - 1]) ** 2 for a in range(3))
    expected = np.sqrt(e[0, 1] ** 2 + e[0, 2] ** 2 + e[1, 2] ** 2 + normal / 6)
    assert analysis.shear_strain([e, np.eye(3)]) == pytest.approx([expected, 0])


# Few atoms, and bad input


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("x", [[], [0.0], [0.0, 1.0], [1.0, 1.0, 1.0]])
def test_too_few_atoms_give_zeros(x, d):
    atoms = md.Atoms(np.outer(x, np.ones(d)))
    assert analysis.centrosymmetry(atoms).tolist() == [0] * len(x)
    assert analysis.structure_types(atoms).tolist() == [0] * len(x)
    if x and d > 1:
        assert not analysis.LocalStrain(atoms.positions)(2 * atoms.positions).any()


def test_an_atom_far_away_gets_zeros_and_changes_nothing():
    block = shaken(crystal("fcc", 3, None), 0.02)
    atoms = md.Atoms([*block.positions, [1e7, -1e7, 1e7]])
    for measure in (analysis.centrosymmetry, analysis.structure_types):
        assert measure(atoms) == pytest.approx([*measure(block), 0])
    assert not analysis.LocalStrain(atoms.positions)(1.1 * atoms.positions)[-1].any()


def blown_up(atoms):
    atoms.positions[0] = np.nan
    return atoms


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda a: analysis.centrosymmetry(a, 7), "even number"),
        (lambda a: analysis.centrosymmetry(a, 0), "whole number from 2"),
        (lambda a: analysis.structure_types(a.positions), "must be like Atoms"),
        (lambda a: analysis.structure_types(blown_up(a)), "must be finite"),
        (lambda a: analysis.LocalStrain(a.positions, cutoff=-1), "cutoff must be"),
        (lambda a: analysis.LocalStrain(a.positions)(a.positions[1:]), "one for each"),
        (lambda a: analysis.LocalStrain(a.positions)(a.positions, a.box), "sites' own box"),
        (lambda a: analysis.shear_strain(np.eye(3)), "shape"),
        (lambda a: analysis.differential_displacements(a, a.positions, 0), "Burgers vector"),
        (lambda a: analysis.differential_displacements(leaning(a), a.positions, 1), "run along z"),
        (lambda a: analysis.differential_displacements(crystal("square"), a.positions, 1), "in 3D"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(md.InputError, match=words):
        call(crystal("fcc", 2))


# Screws


@pytest.mark.parametrize("periods", [1, 3])
def test_volterras_screw_sums_to_b_round_the_core_and_to_nothing_elsewhere(periods):
    sites = crystal(BCC_111, [6, 4, periods], [False, False, True])
    xy = sites.positions[:, :2]
    core = xy[np.argsort(np.linalg.norm(xy - [5.2, 5.5], axis=1))[: 3 * periods]].mean(axis=0)
    screw = np.arctan2(*(xy - core).T[::-1]) / (2 * np.pi)
    atoms = md.Atoms(sites.box.wrap(sites.positions + np.outer(screw, [0, 0, 1])), box=sites.box)
    first, second, difference = analysis.differential_displacements(atoms, sites.positions, 1.0)

    start, end = ((points - core) @ [1, 1j] for points in (first, second))
    assert np.abs(end - start) == pytest.approx(8**0.5 / 3)
    assert difference == pytest.approx(np.angle(end / start) / (2 * np.pi))
    anticlockwise = difference * np.sign(np.angle(end / start))
    assert anticlockwise[np.maximum(abs(start), abs(end)) < 0.6] == pytest.approx([1 / 3] * 3)


@pytest.mark.parametrize("cell", [FCC_110, BCC_111])
def test_columns_meet_across_periodic_faces_and_average_their_atoms(cell):
    sites = crystal(cell, [3, 3, 2])
    moves = np.where(sites.positions[:, 2] < 1, 0.1, -0.1) * np.cos(sites.positions[:, 0].round(6))
    atoms = md.Atoms(sites.positions + np.outer(moves, [0, 0, 1]), box=sites.box)
    scattered = shaken(sites, 0.003).positions * [1, 1, 0] + (atoms.positions[:, 2] - moves)[:, None] * [
        0,
        0,
        1,
    ]
    scattered[::5, 0] += sites.box.lengths[0]
    found = analysis.differential_displacements(atoms, scattered, -1.0)
    assert len(found.difference) == 3 * len(sites) // 2
    assert np.linalg.norm(found.second - found.first, axis=1).max() < 1.05
    assert np.abs(found.difference).max() < 1e-12
