"""How a coupled body's fields become pixels."""

import numpy as np
import pytest

from bridging.coupled.figures.canvas import Canvas
from bridging.coupled.figures.states import Points, State, View


def slipped(lo, hi, spacing, alpha):
    """Points on a grid whose two halves have slid past each other by one atom's spacing."""
    sites = np.stack(np.meshgrid(*map(np.arange, lo, hi, [spacing] * 2)), axis=-1).reshape(-1, 2)
    moves = np.sign(sites[:, 1:]) * [0.5, 0.0]
    return Points(0.0, sites, moves, 0 * moves, np.full(len(sites), alpha))


def test_a_dislocations_cut_shows_no_false_band():
    atoms, nodes = slipped([0, -7.5], [8, 8], 1.0, 0.0), slipped([7, -7.5], [33, 8], 5.0, 1.0)
    state = State(atoms, nodes, slipped([0, -7.5], [33, 8], 1.0, 0.0))
    canvas = Canvas(state, View("", "reduced", np.zeros(2), has_cuts=True))
    sizes = np.linalg.norm(canvas.coupled(atoms.displacement, nodes.displacement), axis=-1)
    assert sizes == pytest.approx(np.full(sizes.shape, 0.5))
    difference = canvas.difference(state, "displacement")
    assert np.nanmax(np.abs(difference)) < 1e-12 and np.isfinite(difference).mean() > 0.6
