"""Images, neighbours and analysis in any cell, against brute force."""

from itertools import product

import numpy as np
import pytest
from disordered import fluid, leaning, polymers, turned
from hypothesis import given
from hypothesis import strategies as st

import atomistic as md
from atomistic import analysis, builders
from atomistic.structure.neighbours import NeighbourList


@st.composite
def cells(draw):
    """Atoms in and around a cell that may lean steeply, point anywhere and be left-handed."""
    d = draw(st.integers(1, 3))
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    edges = np.diag(random.uniform(1.5, 4, d)) + np.tril(random.uniform(-3, 3, (d, d)), -1)
    if draw(st.booleans()):
        edges = edges @ np.linalg.qr(random.normal(size=(d, d)))[0]
    box = md.Box.from_edges(edges, random.normal(size=d), [draw(st.booleans()) or k == 1 for k in range(d)])
    return md.Atoms(box.lo + random.uniform(-0.5, 1.5, (draw(st.integers(1, 6)), d)) @ edges, box=box)


def all_images(atoms):
    """Return the vectors (first, second, image, d) to images enough for these cells."""
    steps = np.array(list(product(*(range(-12, 13) if flag else [0] for flag in atoms.box.periodic))))
    x = atoms.positions
    return (x - x[:, None])[:, :, None] + steps @ atoms.box.edges


def listed(first, second, distances):
    return sorted(zip(first.tolist(), second.tolist(), np.round(distances, 8).tolist(), strict=True))


@given(atoms=cells(), reach=st.floats(0.5, 3.0))
def test_neighbours_equal_brute_force(atoms, reach):
    x = atoms.positions
    distances = np.linalg.norm(all_images(atoms), axis=3)
    is_close = (distances < reach) & (distances > 0)
    expected = listed(*np.nonzero(is_close)[:2], distances[is_close])
    pairs = NeighbourList(atoms, 0.75 * reach, 0.25 * reach, np.ones(len(x)), np.zeros(len(x), int)).pairs()
    assert listed(pairs.first, pairs.second, np.linalg.norm(pairs.separations(x), axis=1)) == expected
    once = md.find_pairs(x, reach, atoms.box)
    ends = np.concatenate([[once.first, once.second], [once.second, once.first]], axis=1)
    assert listed(*ends, np.tile(np.linalg.norm(once.separations(x), axis=1), 2)) == expected


@given(atoms=cells())
def test_bonds_and_separations_take_the_nearest_image(atoms):
    x = atoms.positions
    shortest = np.linalg.norm(all_images(atoms), axis=3).min(axis=2)
    assert np.linalg.norm(atoms.box.nearest(x - x[:, None]), axis=2) == pytest.approx(shortest)
    along_edges = np.linalg.solve(atoms.box.edges.T, (atoms.box.wrap(x) - atoms.box.lo).T)
    assert np.all(np.abs(along_edges[atoms.box.periodic] - 0.5) <= 0.5)
    if len(x) > 1:
        atoms.bonds = md.Links(np.transpose(np.triu_indices(len(x), 1)))
        energy = md.ForceField(atoms, md.HarmonicBond(1.0, 0.0)).evaluate(x).energy
        assert energy == pytest.approx(np.sum(shortest**2) / 2)


def releaned(atoms):
    """Describe the same periodic structure by other edges."""
    box = atoms.box
    atoms.box = md.Box.from_edges(np.array([[1, 0, 0], [7, 1, 0], [-3, 40, 1]]) @ box.edges, box.lo)
    return atoms


def test_another_cell_of_the_same_structure_changes_nothing():
    """Springs and pair functions, which LAMMPS lacks, are checked so."""
    terms = [md.Springs(3.0, 1.1), md.PairFunction(lambda r: np.exp(-r), 2.0), md.Angle(1.0, 100.0)]
    found = []
    with pytest.warns(md.InputWarning, match="get no spring"):
        for atoms in (polymers(), releaned(polymers())):
            result = md.ForceField(atoms, terms).evaluate(atoms.positions)
            g = analysis.radial_distribution(atoms, 3.0, 20)[1]["all"]
            sizes = analysis.Molecules(atoms).radius_of_gyration()
            found.append(np.concatenate([[result.energy], *result.forces, *result.virial, g, sizes]))
    assert found[1] == pytest.approx(found[0], abs=1e-9)


def test_the_virial_is_the_energys_slope_under_shear():
    atoms = leaning(fluid(side=3))
    turned(atoms)
    term = md.LennardJones(shift="force")
    virial = md.ForceField(atoms, term).evaluate(atoms.positions).virial
    assert md.numerical_virial(atoms, term) == pytest.approx(virial, abs=1e-6 * np.abs(virial).max())


def test_what_needs_an_orthogonal_box_says_so():
    atoms = leaning(fluid(periodic=[False, True, True]))
    with pytest.raises(md.InputError, match="face xlo is not at right angles"):
        md.ForceField(atoms, md.Walls())
    with pytest.raises(md.InputError, match="this one is tilted"):
        builders.random_atoms(5, atoms.box)
