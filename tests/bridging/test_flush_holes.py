"""A hole that is flush with the body's edge, or with another hole, is open."""

import itertools

import numpy as np
import pytest
from bodies import block, crystal
from hypothesis import given
from hypothesis import strategies as st

from atomistic import Box
from bridging.preparing import prepare
from bridging.schema.load import load_case
from coupling import CoupledBody
from meshless import Ball, Block, Domain, Region


@given(st.integers(1, 3), st.booleans(), st.sampled_from([1.0, 0.1, 3.7e-10]), st.data())
def test_a_site_stays_if_a_cell_beside_it_does(d, periodic, scale, data):
    """With whole numbers for corners, the body is a set of unit cells."""
    spans = st.lists(st.integers(-1, 5), min_size=2, max_size=2, unique=True).map(sorted)
    holes = data.draw(st.lists(st.lists(spans, min_size=d, max_size=d), min_size=1, max_size=3))
    cells = np.ones([4] * d, dtype=bool)
    for hole in holes:
        cells[tuple(slice(max(lo, 0), hi) for lo, hi in hole)] = False
    cells = np.pad(cells, 1, mode="wrap" if periodic else "constant")
    sites = np.indices([5] * d).reshape(d, -1).T
    beside = [cells[tuple((sites + step).T)] for step in itertools.product((0, 1), repeat=d)]
    inside_a_hole = [((sites > lo) & (sites < hi)).all(axis=1) for lo, hi in map(np.transpose, holes)]
    cut = [Block(*scale * np.transpose(hole)) for hole in holes]
    region = Region(Block([0] * d, [4 * scale] * d), holes=cut, periodic=periodic)
    assert np.array_equal(region.contains(sites * scale), np.any(beside, 0) & ~np.any(inside_a_hole, 0))


def test_slits_and_round_rims_keep_their_sites():
    holes = [Block([0, 2], [9, 2]), Ball([20, 5], 5), Block([-3, 12], [3, 20])]
    plate = Region(Block([0, 0], [30, 9]), Ball([0, 0], 13), holes=holes)
    assert plate.contains(np.array([[0, 2], [5, 2], [17, 9], [20, 0], [0, 12]])).all()
    cap = Region(Ball([0, 0], 13), holes=[Block([-13, -13], [13, 12])])
    assert cap.contains(np.array([[5, 12], [13, 0]])).tolist() == [True, False]


ATOMS = """dimension = 2
[atoms]
lattice = "square"
spacing = 1.0
region = { lo = [0, 0], hi = [10, 6], holes = [{ lo = [3, 0], hi = [7, 2] }, { lo = [4, 2], hi = [6, 4] }] }
[[potential]]
kind = "springs"
stiffness = 1.0
length = 1.0
[run]
steps = 0
"""


def test_atoms_alone(tmp_path):
    (tmp_path / "a.toml").write_text(ATOMS)
    sites = prepare(load_case(tmp_path / "a.toml")).setup.atoms.positions.astype(int).tolist()
    gone = {(x, y) for x in range(11) for y in range(7)} - set(map(tuple, sites))
    assert gone == {(4, 0), (5, 0), (6, 0), (4, 1), (5, 1), (6, 1), (5, 2), (5, 3)}


def test_no_atom_bridges_the_notch_of_a_coupled_strip(shared):
    body = prepare(load_case(shared / "faults" / "flush-notch" / "case.toml")).body
    x, y = body.all_sites.T
    assert not ((np.abs(x) < 2) & (y < 8)).any() and (y == 0).sum() > 40


@pytest.mark.parametrize(
    ("floor", "box", "surface"),
    [
        (0, None, 2 * (80 + 12) + 2 * 4),
        (-0.4, None, 2 * (80 + 12.4) + 2 * 4.4),
        (0, [True, False], 2 * 80 + 2 * 4),
    ],
    ids=["flush", "over a sliver of continuum", "periodic"],
)
def test_a_coupled_bodys_notch_is_open_and_its_mouth_is_no_surface(floor, box, surface):
    halves = [Block([-2.5, 0], [0, 4]), Block([0, 0], [2.5, 4]), Block([-1, 2], [1, 4])]
    body = CoupledBody(
        crystal("triangular"),
        block([-20, 0], [20, 12], holes=halves),
        block([-40, floor], [40, 12]),
        spacing=4.0,
        overlap=8,
        box=box and Box([-40, 0], [40, 12], box),
    )
    x, y = body.all_sites.T
    assert not ((np.abs(x) < 2.5) & (y < 4)).any()
    assert body.layout.surface(0.1).areas.sum() == pytest.approx(surface, abs=0.11)


@pytest.mark.parametrize("balls", [[], [Ball([6, 2], 0.5)]], ids=["blocks", "with a round hole"])
def test_a_continuum_has_no_skin_over_its_notches(balls):
    holes = [Block([2, 0], [4, 0.2]), Block([0, 3], [1, 4]), Block([1, 3], [2, 4]), *balls]
    domain = Domain.from_region(Region(Block([0, 0], [8, 4]), holes=holes), 0.5)
    x, y = domain.nodes.T
    assert not ((x > 2) & (x < 4) & (y < 0.19) | (x < 2) & (y > 3)).any()
    area = 32 - 0.4 - 2 - len(balls) * np.pi / 4
    assert domain.mesh.cell_points(2)[1].sum() == pytest.approx(area, abs=1e-3)
