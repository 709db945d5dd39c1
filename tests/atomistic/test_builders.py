import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from atomistic import Box, InputError, builders


def distances(atoms):
    matrix = np.linalg.norm(atoms.box.nearest(atoms.positions[:, None] - atoms.positions), axis=2)
    return matrix + np.diag(np.full(len(atoms), np.inf))


@st.composite
def boxes(draw, dimensions=(1, 2, 3)):
    dimension = draw(st.sampled_from(dimensions))
    side = {1: 300.0, 2: 20.0, 3: 9.0}[dimension]
    return Box(
        [-3.0] * dimension, side + np.arange(dimension), [draw(st.booleans()) for _ in range(dimension)]
    )


def test_a_grid_is_centred():
    atoms = builders.grid([3, 2], 1.5, Box([0, 0], [10, 4]))
    assert atoms.positions.tolist() == [[x, y] for y in (1.25, 2.75) for x in (3.5, 5, 6.5)]


@given(box=boxes(), seed=st.integers(0, 99))
def test_random_atoms_keep_their_distances(box, seed):
    atoms = builders.random_atoms([100, 12], box, [1.0, 2.0], seed=seed)
    assert np.bincount(atoms.types).tolist() == [0, 100, 12]
    radii = atoms.types / 2
    assert np.all(distances(atoms) >= radii[:, None] + radii)
    margins = radii[:, None] * ~box.periodic
    assert np.all((atoms.positions >= box.lo + margins) & (atoms.positions <= box.hi - margins))


def test_random_atoms_fill_what_is_allowed_evenly_and_follow_the_seed():
    def placed(seed):
        box = Box([-1, -1], [1, 1])
        return builders.random_atoms(20_000, box, where=lambda x: np.hypot(*x.T) < 1, seed=seed).positions

    assert np.mean(placed(1) ** 2) == pytest.approx(1 / 4, rel=0.02)
    assert np.array_equal(placed(1), placed(1))
    assert not np.array_equal(placed(1), placed(2))


@given(box=boxes((2, 3)), options=st.sampled_from([{}, {"angle": 110}, {"shape": "random"}]))
def test_chains(box, options):
    atoms = builders.chains(6, 5, 1.0, box, min_distance=0.9, **options)
    assert (len(atoms.bonds), len(atoms.angles), len(atoms.dihedrals)) == (24, 18, 12)
    assert np.all(np.ptp(atoms.molecules[atoms.dihedrals.members], axis=1) == 0)
    arms = np.diff(atoms.positions[atoms.angles.members], axis=1)
    assert np.linalg.norm(arms, axis=2) == pytest.approx(1)
    assert distances(atoms).min() >= 0.9 - 1e-8
    if "shape" not in options:
        assert -(arms[:, 0] * arms[:, 1]).sum(axis=1) == pytest.approx(
            np.cos(np.radians(options.get("angle", 180)))
        )


def test_free_walks_are_ideal_chains():
    x = builders.chains(4000, 21, 0.5, Box([0] * 3, [9] * 3), shape="random").positions.reshape(4000, 21, 3)
    assert np.mean(np.sum((x[:, -1] - x[:, 0]) ** 2, axis=1)) == pytest.approx(20 * 0.5**2, rel=0.04)


SQUARE = Box([0, 0], [5, 5])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: builders.random_atoms(40, SQUARE, 1.0), "of the 40 atoms of type 1 found room"),
        (lambda: builders.random_atoms(10**13, SQUARE), "memory"),
        (lambda: builders.random_atoms([1, 1], SQUARE, [1, 1, 1]), "each of the 2 types"),
        (lambda: builders.random_atoms(3, SQUARE, np.nan), "min_distance"),
        (lambda: builders.grid([9, 2], 1.0, SQUARE), "too large"),
        (lambda: builders.chains(2, 9, 1.0, SQUARE), "do not fit"),
        (lambda: builders.chains(4, 20, 1.0, SQUARE, shape="random", min_distance=1), "no room"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(InputError, match=message):
        build()
