"""Both ways of finding pairs equal brute force, and stay linear in awkward spaces."""

from itertools import product

import numpy as np
import pytest
from disordered import fluid
from hypothesis import given, settings
from hypothesis import strategies as st

import atomistic as md
from atomistic.kernels import search
from atomistic.structure import neighbours
from atomistic.structure.neighbours import NeighbourList


def brute_force(x, reach, box):
    """Return (i, j, image...) of every ordered pair within reach."""
    periods = np.zeros(x.shape[1]) if box is None else box.periods
    vectors = x[None] - x[:, None]
    nearest = -np.rint(np.divide(vectors, periods, out=np.zeros_like(vectors), where=periods > 0))
    layers = [int(reach / period) + 1 if period else 0 for period in periods]
    found = []
    for step in product(*(range(-n, n + 1) for n in layers)):
        images = nearest + step
        close = np.linalg.norm(vectors + images * periods, axis=2) < reach
        found += [(i, j, *images[i, j]) for i, j in np.argwhere(close) if i != j or any(step)]
    return sorted(found)


def as_tuples(pairs, box):
    images = pairs.shifts if box is None else np.rint(pairs.shifts / box.lengths)
    return [(i, j, *image) for i, j, image in zip(pairs.first, pairs.second, images, strict=True)]


def make_list(atoms, cutoff, skin, excluded=None):
    return NeighbourList(atoms, cutoff, skin, np.ones(len(atoms)), np.zeros(len(atoms), int), excluded)


@st.composite
def spaces(draw):
    """Boxes from a third of the reach to many, at any scale; gases, clumps, and atoms far away."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    dimension, count = draw(st.integers(1, 3)), draw(st.integers(1, 60))
    reach = draw(st.sampled_from([1.0, 3.4e-10, 2500.0]))
    lengths = reach * np.array(
        [draw(st.sampled_from([0.37, 0.9, 1.9, 2.1, 3.3, 9.0])) for _ in range(dimension)]
    )
    periodic = np.array([draw(st.booleans()) for _ in range(dimension)])
    lo = reach * random.uniform(-20, 20, dimension)
    x = lo + lengths * random.uniform(-1, 2, (count, dimension)) * draw(st.sampled_from([0.1, 1.0]))
    flown = random.integers(0, count, draw(st.integers(0, 4)))
    x[flown] += reach * draw(st.sampled_from([1e3, 1e7, -1e11])) * ~periodic
    box = md.Box(lo, lo + lengths, periodic) if periodic.any() or draw(st.booleans()) else None
    return md.Atoms(x, box=box), reach, random


@settings(max_examples=150)
@given(spaces())
def test_both_searches_equal_brute_force(space):
    atoms, reach, _ = space
    x, box = atoms.positions, atoms.box
    expected = brute_force(x, reach, box)
    assert sorted(as_tuples(make_list(atoms, 0.75 * reach, 0.25 * reach).pairs(), box)) == expected
    pairs = md.find_pairs(x, reach, box)
    mirrored = md.Pairs(pairs.second, pairs.first, -pairs.shifts)
    assert sorted(as_tuples(pairs, box) + as_tuples(mirrored, box)) == expected


@given(spaces())
def test_a_list_covers_the_cutoff_as_the_atoms_wander(space):
    atoms, reach, random = space
    x, verlet = atoms.positions, make_list(atoms, 0.7 * reach, 0.3 * reach)
    heading = random.uniform(-0.04, 0.04, x.shape) * reach
    for _ in range(8):
        x = x + heading
        verlet.follow(x)
        assert set(brute_force(x, 0.7 * reach, atoms.box)) <= set(as_tuples(verlet.pairs(), atoms.box))
    assert verlet.builds <= 4


@given(spaces())
def test_excluded_pairs_are_left_out_with_all_their_images(space):
    atoms, reach, random = space
    excluded = random.integers(0, len(atoms), (2 * len(atoms), 2))
    left_out = {frozenset(pair) for pair in excluded}
    expected = [p for p in brute_force(atoms.positions, reach, atoms.box) if frozenset(p[:2]) not in left_out]
    assert sorted(as_tuples(make_list(atoms, reach / 2, reach / 2, excluded).pairs(), atoms.box)) == expected


def test_atoms_on_the_faces_and_a_rounding_error_outside_them():
    along = [-1e-17, 0.7, 1.9, 3.0 - 4e-16]
    atoms = md.Atoms(list(product(along, [0.0, 1.5, 3.0 + 0.4])), box=md.Box([0, 0], [3, 3]))
    expected = brute_force(atoms.positions, 1.7, atoms.box)
    assert sorted(as_tuples(make_list(atoms, 1.5, 0.2).pairs(), atoms.box)) == expected
    assert 2 * len(md.find_pairs(atoms.positions, 1.7, atoms.box).first) == len(expected)


def awkward(shape, count=20_000):
    random, angle = np.random.default_rng(0), np.arange(count) * 2 * np.pi / count
    if shape == "ring":
        return count / 6 * np.column_stack([np.cos(angle), 0.6 * np.sin(angle), 0.8 * np.sin(angle)])
    if shape == "exploded":
        return random.standard_normal((count, 3)) * 1e14
    rod = np.outer(np.arange(count), [0, 1.0, 0])
    rod[0] = [1e30, -1e18, 1e12]
    return rod


@pytest.mark.parametrize(("shape", "pairs"), [("ring", 40_000), ("exploded", 0), ("rod and stray", 39_995)])
def test_empty_space_costs_nothing(shape, pairs):
    x = awkward(shape)
    assert len(make_list(md.Atoms(x), 2.2, 0.3).pairs().first) == 2 * pairs
    assert len(md.find_pairs(x, 2.5).first) == pairs
    # The work is the number of points in the runs of cells that are searched.
    keys, order, _ = neighbours._sort(x, np.array([x.min(axis=0), x.max(axis=0)]), 2.5)
    keys = keys[order]
    runs = np.searchsorted(keys, keys + search.SLICES, "right") - np.searchsorted(keys, keys - search.SLICES)
    assert runs.max() <= 6


def test_a_list_is_rebuilt_only_when_an_atom_has_moved_half_the_skin():
    atoms = fluid()
    verlet, x = make_list(atoms, 2.5, 0.4), atoms.positions
    for move, builds in ((0.19, 1), (0.02, 2), (0.19, 2)):
        x[5, 1] += move
        verlet.follow(x)
        assert verlet.builds == builds
