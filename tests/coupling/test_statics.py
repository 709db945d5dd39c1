import numpy as np
import pytest
from bodies import block, chain, crystal, everywhere, inclusion

import atomistic as md
from coupling import (
    Absorbing,
    AtomisticTwin,
    Ball,
    CoupledBody,
    CoupledDynamics,
    InputError,
    Oscillator,
    Region,
    RunError,
    equilibrium,
)
from meshless import Prescribed, Traction

STRAIN = 0.01 * np.array([[1, 0.3, 0], [0, -0.4, 0.2], [0.1, 0, 0.5]])


def strained(points, _time=0.0):
    d = points.shape[1]
    return points @ STRAIN[:d, :d].T


HELD = [Prescribed(everywhere, strained, steady=True)]
BODIES = {
    "springs, chain": lambda: chain(conditions=HELD),
    "LJ, chain": lambda: inclusion("chain", "lj", 30, 60, 20, conditions=HELD),
    "springs, strip": lambda: CoupledBody(
        crystal("triangular"), block([0, -14], [20, 14]), block([0, -25], [20, 25]), 2.5, conditions=HELD
    ),
    "LJ, square": lambda: inclusion(conditions=HELD),
    "LJ, disc, graded": lambda: CoupledBody(
        crystal("triangular", "lj"),
        Region(Ball([1, 2], 16)),
        block([-70, -50], [70, 50]),
        2.8,
        coarsest=20,
        conditions=HELD,
    ),
    "EAM, cube": lambda: inclusion("fcc", "eam", 4.5, 7.5, 3, conditions=HELD),
}


@pytest.mark.parametrize("name", BODIES)
def test_a_uniform_strain_is_exact_and_stays_at_rest(name):
    body = BODIES[name]()
    spacing = body.crystal.lattice.spacing
    misfit = equilibrium(body)[0] - strained(body.sites)
    bonds = md.find_pairs(body.sites, 1.001 * spacing)
    errors = np.linalg.norm(misfit[bonds.first] - misfit[bonds.second], axis=1) / spacing / 0.01
    print(f"\nUniform strain, {name}: bond strains wrong by {errors.max():.0e} of it")
    assert errors.max() < 1e-7

    d = body.crystal.dimension
    for tie, start in (
        (Oscillator(), {"relax": True}),
        (Absorbing(), {"displacement": strained, "prestrain": STRAIN[:d, :d]}),
    ):
        motion = CoupledDynamics(body, tie)
        motion.start(**start)
        motion.run(2 * motion.substeps)
        assert motion.energies().kinetic < 1e-16 * motion.energies().total


def test_without_the_dead_load_ghost_forces_would_move_it():
    motion = CoupledDynamics(inclusion(conditions=HELD))
    motion.start(strained, prestrain=np.zeros((2, 2)))
    motion.run(2 * motion.substeps)
    assert motion.energies().kinetic > 1e-6 * motion.energies().total


@pytest.mark.parametrize(("held", "pulled", "sign"), [("xmin", "xmax", 1), ("xmax", "xmin", -1)])
def test_a_force_on_either_side_stretches_every_bond_alike(held, pulled, sign):
    body = chain(conditions=[Prescribed(held), Traction(pulled, sign * 0.02)])
    assert np.diff(equilibrium(body)[0][:, 0]) == pytest.approx(0.02, rel=1e-7)


def test_the_field_around_a_void_is_the_fully_atomistic_one():
    atoms = Region(Ball([0, 0], 22), holes=[Ball([0, 0], 4)])
    body = CoupledBody(
        crystal("triangular"),
        atoms,
        block([-45, -45], [45, 45]),
        2.5,
        overlap=10,
        conditions=[Prescribed(lambda x: abs(x).max(axis=1) > 45 - 1e-9, strained, steady=True)],
    )
    twin = AtomisticTwin(body, 0.1)
    twin.start(relax=True)
    exact = twin.displacements[: len(body.sites)]
    error = np.linalg.norm(equilibrium(body)[0] - exact) / np.linalg.norm(exact - strained(body.sites))
    print(f"\nThe void's own field is wrong by {error:.1e}")
    assert error < 0.03  # the twin is held at its last atoms, up to a spacing inside the surface


def test_a_loose_body_a_missed_boundary_and_an_overload_are_refused():
    with pytest.raises(InputError, match="free to move along x"):
        equilibrium(chain(conditions=[Traction("xmax", 0.01)]))
    with pytest.raises(InputError, match="selects no part"):
        chain(conditions=[Traction(lambda x: x[:, 0] > 1e3, 0.01)])
    with pytest.raises(RunError, match="equilibrium"):  # the chain bears about 2.4
        equilibrium(chain(potential="lj", conditions=[Prescribed("xmin"), Traction("xmax", 4.0)]))


@pytest.mark.parametrize(
    ("atoms", "continuum"),
    [
        (block([20, 0], [50.4, 20.4]), block([0, 0], [40, 20.4])),  # ragged edges
        (
            block([-19.5, -12], [10, 12]),
            block([-20, -20], [20, 20]),
        ),  # a sliver of continuum beside the atoms
    ],
)
def test_a_uniform_strain_is_exact_in_regions_that_fit_no_lattice(atoms, continuum):
    body = CoupledBody(crystal("triangular"), atoms, continuum, 2.5, conditions=HELD)
    assert equilibrium(body)[0] == pytest.approx(strained(body.sites), abs=1e-8)


def test_one_test_can_hold_an_inclusion_and_the_far_surface():
    def both(x):
        return (np.hypot(*x.T) < 3) | (x[:, 0] < -19.9)

    body = inclusion(potential="springs", conditions=[Prescribed(both), Traction("xmax", [0.01, 0.0])])
    moved = np.linalg.norm(equilibrium(body)[0], axis=1)
    assert moved[both(body.sites)].max() == 0 < moved[~both(body.sites)].min()


def test_holes_and_the_outer_surface_have_names():
    atoms = Region(Ball([0, 0], 14), holes=[Ball([0, 0], 3)])
    outer, rim = (
        CoupledBody(
            crystal("triangular"),
            atoms,
            block([-20, -20], [20, 20]),
            2.5,
            overlap=6,
            conditions=[Prescribed(name)],
        )
        for name in ("outer", "holes")
    )
    assert not outer.drive.held.any() and outer.continuum.conditions
    radii = np.hypot(*rim.sites[rim.drive.rows].T)
    assert len(radii) > 15 and radii.max() < 4 and not rim.continuum.conditions
