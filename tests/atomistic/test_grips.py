"""Grips and loads on atoms alone, against closed forms and LAMMPS."""

import numpy as np
import pytest
from disordered import fluid
from lammps_oracle import Oracle

import atomistic as md

SPRINGS = md.Springs(4.0, 1.0)


def chain(count):
    return md.Atoms(np.arange(float(count))[:, None])


def strip(kind="triangular"):
    return md.Atoms(md.Lattice(kind, 1.12).sites([0, 0], [7, 6]))


def test_held_moved_and_pushed_atoms_follow_lammps():
    atoms = strip()
    x, y = atoms.positions.T
    free = (y > 0.1) & (y < y.max() - 0.1)
    atoms.velocities[free] = np.random.default_rng(0).normal(0, 0.3, (free.sum(), 2))
    atoms.velocities[y > y.max() - 0.1, 1] = 0.3
    terms = [md.LennardJones(shift="force")]
    with Oracle(atoms, terms) as lammps:
        for name, chosen in {"low": y < 0.1, "high": y > y.max() - 0.1, "left": free & (x < 1)}.items():
            lammps.command(f"group {name} id " + " ".join(map(str, np.flatnonzero(chosen) + 1)))
        lammps.command(
            "group rest subtract all high",
            "unfix move",
            "fix 1 rest nve",
            "fix 2 low setforce 0 0 0",
            "fix 3 high move linear NULL 0.3 NULL units box",
            "fix 4 left addforce 0.5 0 0",
        )
        expected = lammps.run(300, 0.003)
        on_the_floor = [lammps.lmp.extract_fix("2", 0, 1, axis) for axis in (0, 1)]
    conditions = [
        md.Prescribed("ymin", name="floor"),
        md.Prescribed("ymax", [None, lambda points, t: 0.3 * t]),
        md.AtomForce(lambda points: free & (points[:, 0] < 1), [0.5, 0.0]),
    ]
    simulation = md.Simulation(atoms, terms, md.VelocityVerlet(0.003), conditions=conditions)
    simulation.run(300)
    assert atoms.positions == pytest.approx(expected.positions, abs=1e-10)
    assert simulation.measure().kinetic == pytest.approx(expected.kinetic)
    loads = simulation.loads()
    assert loads["floor"] == pytest.approx(-np.array(on_the_floor))
    assert loads["boundary2"] == pytest.approx([0, -expected.forces[y > y.max() - 0.1, 1].sum()])
    assert loads["boundary3"] == pytest.approx([0.5 * np.sum(free & (x < 1)), 0])


@pytest.mark.parametrize(("scheme", "order"), [(md.VelocityVerlet, 2), (md.RungeKutta4, 4)])
def test_a_shaken_and_pushed_oscillator_converges_at_the_schemes_order(scheme, order):
    """u″ + 4u = 4 sin t + 3 sin t, from rest."""
    conditions = [
        md.Prescribed("xmin", lambda points, t: np.sin(t)),
        md.AtomForce("xmax", lambda points, t: 3 * np.sin(t)),
    ]
    errors = []
    for dt in (0.04, 0.02):
        simulation = md.Simulation(chain(2), SPRINGS, scheme(dt), conditions=conditions)
        first = simulation.measure()
        simulation.run(time=2.0)
        errors.append(simulation.atoms.positions[1, 0] - 1 - 7 / 3 * (np.sin(2) - np.sin(4) / 2))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)
    last = simulation.measure()
    assert first.work == 0 and last.work > 5
    assert last.total - first.total == pytest.approx(last.work, rel=2e-3)


def test_a_bath_warms_the_free_components_only():
    atoms = strip()
    sites = atoms.positions.copy()
    lower = sites[:, 1] < 3
    slide = md.Prescribed(lambda points: points[:, 1] < 3, [lambda points, t: 0.01 * t, None])
    simulation = md.Simulation(atoms, md.Springs(50.0, 1.12), md.Langevin(0.01, 0.02, 0.2), conditions=slide)
    assert simulation.degrees_of_freedom == sites.size - lower.sum()
    simulation.set_temperature(0.02)
    assert simulation.measure().temperature == pytest.approx(0.02)
    history = md.History(10)
    simulation.run(3000, history)
    assert history["temperature"].mean() == pytest.approx(0.02, rel=0.04)
    assert atoms.positions[lower, 0] == pytest.approx(sites[lower, 0] + 0.3, abs=1e-13)
    assert np.all(atoms.positions[lower, 1] != sites[lower, 1])


def test_a_run_does_not_depend_on_how_it_is_cut():
    def made():
        pull = md.Prescribed("ymax", [0.0, lambda points, t: 0.1 * t**2])
        return md.Simulation(strip(), md.LennardJones(), md.Langevin(0.005, 0.1), conditions=pull)

    whole, first, second = made(), made(), made()
    whole.run(50)
    first.run(23, md.History(7))
    second.restore(first.snapshot())
    second.run(27)
    assert second.energies() == whole.energies()
    assert np.array_equal(second.atoms.velocities, whole.atoms.velocities)


def test_atoms_fixed_too_late_are_not_ignored():
    simulation = md.Simulation(chain(3), SPRINGS)
    simulation.atoms.fixed[0] = True
    with pytest.raises(md.InputError, match="Make a new Simulation"):
        simulation.run(1)


def test_a_minimum_under_loads_obeys_hookes_law():
    atoms = chain(6)
    found = md.minimise(atoms, SPRINGS, conditions=[md.Prescribed("xmin", 0.05), md.AtomForce("xmax", 0.2)])
    assert atoms.positions[:, 0] == pytest.approx(0.05 + 1.05 * np.arange(6), abs=1e-5)
    assert found.loads["boundary1"] == pytest.approx([-0.2], abs=1e-5)


@pytest.mark.parametrize("load", [md.Pressure("zmax", 0.1), md.Traction("zmax", [0, 0, -0.1])])
def test_a_slab_carries_its_pressure_times_its_area(load):
    box = md.Box([0, 0, -1], [3, 4, 9], [True, True, False], tilt=[1, 0, 0])
    atoms = md.Atoms(np.indices((3, 4, 5)).reshape(3, -1).T, box=box)
    found = md.minimise(atoms, SPRINGS, conditions=[md.Prescribed("zmin"), load])
    assert found.loads["boundary1"] == pytest.approx([0, 0, 1.2], abs=1e-4)
    assert atoms.positions[:, 2].max() == pytest.approx(4 * (1 - 0.1 / 4), abs=1e-5)


@pytest.mark.parametrize("kind", ["square", "triangular", "bcc", "fcc"])
def test_a_side_is_the_atoms_that_lack_a_neighbour_beyond_it(kind):
    lattice = md.Lattice(kind, 1.0)
    sites = lattice.sites([0] * lattice.dimension, [4] * lattice.dimension)
    simulation = md.Simulation(md.Atoms(sites), [], conditions=md.Prescribed("xmin"))
    is_exposed = sites[:, 0] + lattice.neighbours(1.001)[:, 0].min() < -1e-9
    assert np.array_equal(simulation.gripping.grips.held[:, 0], is_exposed)


def test_a_test_sees_atoms_in_their_box_whatever_their_images():
    atoms = fluid(2)
    start = atoms.positions.copy()
    middle = atoms.box.lo[0] + 2.5
    hold = md.Prescribed(lambda points: np.abs(points[:, 0] - middle) < 1.2)
    md.Simulation(atoms, md.LennardJones(), conditions=hold).run(5)
    is_inside = np.abs((start[:, 0] - atoms.box.lo[0]) % atoms.box.lengths[0] - 2.5) < 1.2
    assert np.array_equal((atoms.positions == start).all(axis=1), is_inside)


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        (md.Prescribed("top"), "no side 'top'"),
        (md.Prescribed("xmin"), "periodic along x"),
        (md.Prescribed(lambda points: points[:, 0] > 1e3), "takes no atom"),
        (md.Prescribed(lambda points: True), "a flag for each point"),
        (md.Prescribed("ymin", [0.0]), "has 1 components"),
        (md.AtomForce("ymin", 2.0), "has no direction"),
        (md.Pressure("ymin", 2.0), "needs an area"),
        (md.AtomForce("ymin", [0.0, 1.0, 0.0]), "no equilibrium"),
        ("ymin", "must be like Prescribed"),
    ],
)
def test_refusals(condition, message):
    with pytest.raises(md.InputError, match=message):
        md.minimise(fluid(periodic=[True, False, False]), md.LennardJones(), conditions=[condition])
