import numpy as np
import pytest
from bodies import block, chain, crystal, inclusion

import atomistic as md
from coupling import Arctangent, Ball, Block, CoupledBody, InputError, Region, linear, smoothstep


@pytest.mark.parametrize(
    ("blend", "quarter"),
    [(Arctangent(), 0.5 - np.arctan(1) / (2 * np.arctan(2))), (linear, 0.25), (smoothstep, 5 / 32)],
)
def test_the_weight_rises_across_the_overlap(blend, quarter):
    weight = chain(blend=blend).layout.weight(np.array([[-5.0], [0], [5], [10], [20], [30]]))
    assert weight == pytest.approx([0, 0, quarter, 0.5, 1, 1])


def test_faces_that_both_regions_share_are_no_interface():
    body = CoupledBody(
        crystal("triangular"), block([0, 0], [30, 12]), block([20, 0], [50, 12]), 2.0, blend=linear
    )
    assert body.layout.weight(np.array([[24.0, 0], [24, 6], [24, 12]])) == pytest.approx([0.4] * 3)


def test_a_hole_in_the_continuum_sets_the_overlap():
    continuum = block([-30, -30], [30, 30], holes=[Ball([0, 0], 8)])
    body = CoupledBody(crystal("triangular"), Region(Ball([0, 0], 18)), continuum, 2.5, blend=linear)
    assert body.layout.weight(np.array([[3.0, 4], [-6, 8], [0, 17]])) == pytest.approx([0, 0.2, 0.9])


@pytest.mark.parametrize("kind", ["triangular", "fcc"])
def test_atoms_and_nodes_together_have_the_body_s_mass(kind):
    body = inclusion(kind, "springs", inner=8, outer=12.5, overlap=5)
    mass = body.inertia.sum() + body.continuum.mass.lumped.sum()
    assert mass == pytest.approx(body.crystal.density * 25**body.crystal.dimension, rel=5e-3)


def test_several_regions_share_one_lattice_and_leave_their_voids_empty():
    atoms = Region(Ball([-20, 0], 14), Block([5.3, -12], [33, 12]), holes=[Ball([19, 0], 2.5)])
    body = CoupledBody(crystal("triangular"), atoms, block([-45, -25], [45, 25]), 2.5, overlap=6)
    lattice = body.crystal.lattice.sites([-45, -25], [45, 25], origin=atoms.lo)
    assert len(body.sites) == atoms.contains(lattice).sum()
    assert np.linalg.norm(body.sites - [19, 0], axis=1).min() >= 2.5
    assert body.layout.weight(np.array([[-20.0, 0], [19, 4], [0, 0]])) == pytest.approx([0, 0, 1])


def test_nodes_coarsen_away_from_the_atoms():
    uniform, graded = (inclusion("triangular", "springs", 10, 160, coarsest=size) for size in (None, 20.0))
    assert graded.node_spacing == pytest.approx(2.5)
    assert graded.continuum.shape[0] < uniform.continuum.shape[0] / 8


def test_the_surface_has_the_body_s_perimeter():
    atoms = block([0, 0], [30, 12], holes=[Ball([8, 6], 3)])
    surface = CoupledBody(crystal("triangular"), atoms, block([20, 0], [50, 12]), 2.0).layout.surface(0.1)
    assert surface.areas.sum() == pytest.approx(2 * (50 + 12) + 6 * np.pi, rel=2e-3)


@pytest.mark.parametrize(
    ("atoms", "continuum", "options", "message"),
    [
        (block([0, 0], [10, 10]), block([12, 0], [30, 10]), {}, "no overlap"),
        (block([0, 0], [10, 10]), block([10, 0], [30, 10]), {}, "no overlap"),
        (block([0, 0], [30, 10]), block([5, 0], [25, 10]), {}, "wholly among the atoms"),
        (block([5, 5], [15, 15]), block([0, 0], [20, 20]), {"overlap": 9.0}, "no purely atomistic zone"),
        (block([0, 0], [20, 10]), block([10, 0], [40, 10]), {"box": md.Box([0, 0], [40, 10])}, "along x"),
    ],
)
def test_a_layout_that_cannot_work_is_refused(atoms, continuum, options, message):
    with pytest.raises(InputError, match=message):
        CoupledBody(crystal("triangular"), atoms, continuum, 2.0, **options)
