"""Cores that are found by Burgers circuits, against OVITO's extraction and against those that were placed."""

import numpy as np
import pytest
from dislocated import FCC_EDGE, FCC_SCREW, between_planes, held_slab, metal

import atomistic as md
from atomistic.analysis import Cores, DislocationTracker, dislocation_lines, find_dislocations
from coupling import Crack, Dislocation

BASAL = ("[11-20]", "[0001]", "auto")
LINES = {
    "Al edge": ("Al", FCC_EDGE, "1/2[1-10]", ["1/6<112>"] * 2),
    "Cu screw": ("Cu", FCC_SCREW, "1/2[1-10]", None),  # it splits only when it is warm
    "Al 60": ("Al", FCC_SCREW, "1/2[10-1]", ["1/6<112>"] * 2),
    "Al Lomer": ("Al", ((1, 1, 0), (0, 0, 1), (1, -1, 0)), "1/2[110]", ["1/2<110>"]),
    "Fe screw": ("Fe", ((1, 1, -2), (-1, 1, 0), (1, 1, 1)), "1/2[111]", ["1/2<111>"]),
    "Fe edge": ("Fe", ((1, 1, 1), (1, -1, 0), (1, 1, -2)), "1/2[111]", ["1/2<111>"]),
    "Mg basal": ("Mg", BASAL, "1/3[11-20]", ["1/3<1-100>"] * 2),
    "Mg prismatic": ("Mg", ("[11-20]", "auto", "[0001]"), "1/3[11-20]", ["1/3<11-20>"]),
}
QUICK = [("Al edge", 300), ("Cu screw", 0), ("Fe screw", 300), ("Mg basal", 300)]


@pytest.mark.parametrize(
    ("name", "temperature"),
    [
        pytest.param(name, each, marks=() if (name, each) in QUICK else pytest.mark.long)
        for name in LINES
        for each in (0, 300)
    ],
)
def test_the_cores_are_ovitos(name, temperature):
    pytest.importorskip("ovito")
    element, orient, burgers, families = LINES[name]
    crystal = metal(element, orient)
    lattice = crystal.lattice
    periods = int(np.ceil(14 / lattice.cell[2]))  # OVITO needs some thickness
    atoms, rim = held_slab(crystal, Dislocation(burgers, [0.7, between_planes(crystal)]), 45.0, periods)
    if temperature:
        motion = md.Simulation(atoms, crystal.terms, md.VelocityVerlet(0.004), conditions=rim)
        motion.set_temperature(2 * temperature, 1)
        motion.run(200)
    ours = find_dislocations(atoms, lattice)
    theirs = sorted(dislocation_lines(atoms, lattice), key=lambda line: line.points[:, 0].mean())
    assert [line.family for line in theirs] == families or families is None
    assert ours.burgers.sum(axis=0) == pytest.approx(lattice.translation(burgers), abs=1e-6)
    gaps = ours.places - [line.points[:, :2].mean(axis=0) for line in theirs]
    upward = [line.burgers * np.sign(line.points[-1, 2] - line.points[0, 2]) for line in theirs]
    print(f"{name} at {temperature} K: {np.linalg.norm(gaps, axis=1).max() / lattice.spacing:.2f} spacings")
    assert np.linalg.norm(gaps, axis=1).max() < lattice.spacing
    assert ours.burgers == pytest.approx(np.array(upward), abs=0.04 * lattice.spacing)


def test_surfaces_a_crack_a_void_and_heat_are_no_dislocations():
    crystal = metal("Fe", ((1, 0, 0), (0, 1, 0), (0, 0, 1)))
    atoms, _ = held_slab(crystal, Crack([0.0, 0.71], 0.6), 45.0, 2)
    atoms = md.with_point_defects(
        atoms, [md.Vacancy(where=lambda x: np.hypot(x[:, 0] - 20, x[:, 1] - 20) < 5)], crystal.terms
    )
    atoms.positions += np.random.default_rng(0).normal(0, 0.09, atoms.positions.shape)
    assert len(find_dislocations(atoms, crystal.lattice).places) == 0


def test_a_solid_has_no_straight_lines():
    lattice = md.Lattice("fcc", 1.0)
    with pytest.raises(md.InputError, match="a slab that repeats along z"):
        find_dislocations(md.Atoms(lattice.sites([0] * 3, [5] * 3)), lattice)


def test_a_core_keeps_its_id_and_its_lap_while_it_splits_and_goes_round_a_box():
    box, tracker = md.Box([0, 0, 0], [50, 50, 3], [True, False, True]), DislocationTracker()
    whole, partials = np.array([[1.0, 0, 0]]), np.array([[0.5, 0, 0.29], [0.5, 0, -0.29]])
    for x in (10.0, 30.0, 60.0, 95.0):
        ids, places = tracker.follow(Cores(np.array([[x % 50, 5]]), whole), box)
        assert (ids.tolist(), places[0, 0]) == ([1], pytest.approx(x))
    other = DislocationTracker()
    other.restore(tracker.snapshot())
    ids, places = other.follow(Cores(np.array([[18.0, 5], [22, 5]]), partials), box)
    assert (ids.tolist(), places[:, 0].tolist()) == ([2, 3], [118, 122])


def test_a_pile_up_keeps_its_order_and_another_plane_gets_another_id():
    tracker, edge = DislocationTracker(), np.array([[1.0, 0]])
    tracker.follow(Cores(np.array([[10.0, 0]]), edge))
    assert tracker.follow(Cores(np.array([[2.0, 0], [14, 0], [10, 8]]), edge.repeat(3, 0)))[0].tolist() == [
        2,
        1,
        3,
    ]
