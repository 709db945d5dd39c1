import io

import numba
import numpy as np
import pytest
from disordered import fluid, polymers
from lammps_oracle import potential_file

import atomistic as md
from _groundwork import threads
from atomistic.potentials import pair

INTEGRATORS = [md.VelocityVerlet(0.004), md.Langevin(0.004, 1.5, 0.5, seed=3), md.RungeKutta4(0.004)]


def melt(integrator):
    terms = [md.LennardJones(cutoff=2.0, bonded_scale=[0, 0.5, 1]), md.FENE(30.0, 1.5), md.Angle(2.0, 150.0)]
    atoms = polymers(side=6)
    return md.Simulation(atoms, md.ForceField(atoms, terms, skin=0.2), integrator)


def alloy(integrator):
    atoms = fluid(types=2, spacing=2.4, units="metal", speed=4.0)
    return md.Simulation(atoms, md.EAM(potential_file("CuNi.eam.alloy")), integrator)


def same_bits(a, b):
    state = [(s.atoms.positions.tobytes(), s.atoms.velocities.tobytes(), s.measure()) for s in (a, b)]
    return state[0] == state[1]


def oscillator(integrator):
    """Two atoms whose distance is 1 + 0.1 cos 2t."""
    return md.Simulation(md.Atoms([[0.0], [1.1]], bonds=[[0, 1]]), md.HarmonicBond(1.0, 1.0), integrator)


@pytest.mark.parametrize(("scheme", "order"), [(md.VelocityVerlet, 2), (md.RungeKutta4, 4)])
def test_order_of_convergence(scheme, order):
    errors = []
    for steps in (100, 200):
        simulation = oscillator(scheme(2 / steps))
        simulation.run(steps)
        errors.append(abs(np.ptp(simulation.atoms.positions) - 1 - 0.1 * np.cos(4)))
        assert simulation.time == 2
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)
    assert errors[1] < 0.1 * 0.02**order


def test_verlet_conserves_energy_and_momentum_and_runs_backwards():
    atoms, history = fluid(types=2), md.History(10)
    start, momentum = atoms.positions.copy(), atoms.masses @ atoms.velocities
    simulation = md.Simulation(atoms, md.LennardJones(shift="force"), md.VelocityVerlet(0.002))
    simulation.run(400, [history])
    assert np.ptp(history["total"]) < 1e-3 * np.ptp(history["lj"])
    assert atoms.masses @ atoms.velocities == pytest.approx(momentum, abs=1e-10)
    atoms.velocities = -atoms.velocities
    simulation.run(400)
    assert atoms.positions == pytest.approx(start, abs=1e-9)


@pytest.mark.parametrize("system", [melt, alloy])
@pytest.mark.parametrize("integrator", INTEGRATORS)
def test_cutting_observing_and_resuming_change_no_bit(system, integrator):
    whole, cut, resumed = (system(integrator) for _ in range(3))
    whole.run(120)
    far = cut.atoms.positions + 2.0
    cut.run(1)
    cut.run(52, [md.History(7), md.Observer(5, lambda s: s.force_field.evaluate(far))])
    cut.stable_step()
    saved = io.BytesIO()
    np.savez(saved, **cut.snapshot())
    cut.run(67)
    resumed.restore(dict(np.load(io.BytesIO(saved.getvalue()))))
    resumed.run(67)
    assert same_bits(whole, cut)
    assert same_bits(whole, resumed)


@pytest.mark.parametrize("system", [melt, alloy])
def test_the_number_of_threads_changes_no_bit(system, monkeypatch):
    one = system(INTEGRATORS[1])
    one.run(120)
    monkeypatch.setattr(threads, "_LEAST_PER_THREAD", 10)
    monkeypatch.setattr(numba, "get_num_threads", lambda: 3)
    several = system(INTEGRATORS[1])
    several.run(60)
    assert len(several.force_field._interactions[0].neighbours.parts) == 3
    monkeypatch.setattr(numba, "get_num_threads", lambda: 2)
    several.run(1)
    assert len(several.force_field._interactions[0].neighbours.parts) == 2
    several.run(59)
    assert same_bits(one, several)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_compiled_steps_of_few_atoms_change_no_bit(dimension, monkeypatch):
    def run():
        lattice = md.Lattice(("chain", "square", "sc")[dimension - 1], 1.5)
        box = md.Box(0 * lattice.cell, 6 * lattice.cell)
        atoms = md.Atoms(lattice.sites(box.lo, box.hi, periodic=True), box=box)
        simulation = md.Simulation(atoms, md.LennardJones(), md.VelocityVerlet(0.005))
        simulation.set_temperature(2.0)
        simulation.run(601)
        assert simulation.force_field._interactions[0].neighbours.builds > 1
        return simulation

    compiled = run()
    monkeypatch.setattr(pair, "_FEW", 0)
    assert same_bits(compiled, run())


def test_a_fault_in_a_thread_reaches_the_caller():
    assert threads.run_parts(pow, [(2,), (3,), (4,)], 2) == [4, 9, 16]
    with pytest.raises(ZeroDivisionError):
        threads.run_parts(pow, [(2,), (0,)], -1)


def test_observers_see_each_of_their_steps_once():
    simulation, history = oscillator(md.VelocityVerlet(0.1)), md.History(4)
    for steps in (0, 4, 3, 6):
        simulation.run(steps, [history])
    assert history["step"].tolist() == [0, 4, 8, 12]


def test_atoms_and_the_time_step_may_change_between_runs():
    moved = oscillator(md.VelocityVerlet(0.1))
    moved.run(10)
    moved.atoms.positions[:], moved.atoms.velocities[:] = [[0.0], [1.1]], 0
    moved.integrator = md.VelocityVerlet(0.01)
    moved.run(100)
    assert moved.time == pytest.approx(2.0)
    assert np.ptp(moved.atoms.positions) == pytest.approx(1 + 0.1 * np.cos(2), abs=1e-5)


def test_langevin_relaxes_free_atoms_as_the_exact_solution_does():
    atoms = md.Atoms(
        np.zeros((40_000, 2)), masses=np.tile([10.0, 200.0], 20_000), velocities=[5, 0], units="metal"
    )
    md.Simulation(atoms, [], md.Langevin(0.1, 300.0, damping_time=0.5)).run(5)
    for row, mass in enumerate((10.0, 200.0)):
        velocities, thermal = atoms.velocities[row::2], 8.617343e-5 * 300 / (mass * 1.0364269e-4)
        assert velocities.mean(axis=0) == pytest.approx([5 / np.e, 0], abs=0.03 * thermal**0.5)
        assert velocities.var(axis=0) == pytest.approx([thermal * (1 - np.e**-2)] * 2, rel=0.04)


def test_baoab_samples_a_harmonic_bond_exactly_even_at_a_long_step():
    """At ω dt = 1.5, other splittings are off by a factor of 1 − (ω dt / 2)² = 0.44."""
    count = 20_000
    atoms = md.Atoms(np.zeros((2 * count, 1)), bonds=np.arange(2 * count).reshape(-1, 2))
    simulation = md.Simulation(atoms, md.HarmonicBond(1.0, 0.0), md.Langevin(0.75, 2.0))
    simulation.run(60)
    assert simulation.measure().potential / count == pytest.approx(1.0, rel=0.04)


def test_noise_follows_an_atoms_id_and_not_its_row():
    ends = []
    for ids in ([5, 9, 2], [2, 5, 9]):
        atoms = md.Atoms(np.zeros((3, 3)), ids=ids)
        md.Simulation(atoms, [], md.Langevin(0.1, 1.0)).run(5)
        ends.append(atoms.positions[np.argsort(ids)])
    assert np.array_equal(*ends)
    assert len(np.unique(ends)) == 9


@pytest.mark.parametrize(
    ("periodic", "terms", "integrator", "conserved"),
    [
        (True, [], INTEGRATORS[0], 2),
        (True, [], INTEGRATORS[1], 0),
        ([True, False], [md.Walls()], INTEGRATORS[0], 1),
        (False, [md.Walls()], INTEGRATORS[2], 0),
        (None, [md.Chamber(1.0, 1.0, 20.0)], INTEGRATORS[0], 0),
    ],
)
def test_temperature_counts_the_true_degrees_of_freedom(periodic, terms, integrator, conserved):
    simulation = md.Simulation(fluid(2, 4, periodic=periodic, types=2), terms, integrator)
    simulation.set_temperature(1.7, seed=4)
    measured, atoms = simulation.measure(), simulation.atoms
    assert measured.temperature == pytest.approx(1.7)
    assert measured.kinetic == pytest.approx(0.5 * 1.7 * (40 - conserved))
    assert atoms.masses @ atoms.velocities == pytest.approx([0, 0], abs=1e-12)
    assert np.isfinite(measured.pressure)


def test_maxwell_boltzmann_shares_the_energy_among_masses():
    atoms = md.Atoms(np.zeros((40_000, 3)), masses=np.tile([1e-26, 9e-26], 20_000), units="si")
    atoms.velocities = md.maxwell_boltzmann(atoms, 300.0, seed=1)
    assert md.temperature(atoms) == pytest.approx(300.0)
    mean_speed = np.linalg.norm(atoms.velocities[1::2], axis=1).mean()
    assert mean_speed == pytest.approx(np.sqrt(8 * 1.38065e-23 * 300 / (np.pi * 9e-26)), rel=0.01)


@pytest.mark.parametrize(("kind", "eigenvalue"), [("chain", 4), ("triangular", 6), ("fcc", 8)])
def test_the_stable_step_is_that_of_the_fastest_phonon(kind, eigenvalue):
    lattice = md.Lattice(kind, 0.2)
    box = md.Box(0 * lattice.cell, (200, 20, 6)[lattice.dimension - 1] * lattice.cell)
    atoms = md.Atoms(lattice.sites(box.lo, box.hi, periodic=True), box=box, masses=0.3)
    simulation = md.Simulation(atoms, md.Springs(5.0, 0.2), md.VelocityVerlet(1.0))
    assert simulation.stable_step() == pytest.approx(2 / np.sqrt(eigenvalue * 5.0 / 0.3), rel=3e-3)


def test_the_stable_step_is_not_fooled_by_a_shell_on_the_cutoff():
    atoms = md.Atoms(1.1 * np.arange(50_000)[:, None], box=md.Box([0], [55_000]))
    simulation = md.Simulation(atoms, md.LennardJones(cutoff=2.2), md.VelocityVerlet(1.0))
    curvature = 4 * (156 / 1.1**14 - 42 / 1.1**8)
    assert simulation.stable_step() == pytest.approx(2 / np.sqrt(4 * curvature), rel=5e-3)
    assert md.Simulation(atoms, md.LennardJones(cutoff=0.5), md.VelocityVerlet(1.0)).stable_step() == np.inf


def test_the_stable_step_foresees_a_collision():
    """At the turning point all the energy is in the wall, so there ω = β √(E/m)."""
    atoms = md.Atoms([[0.0]], velocities=[20.0])
    simulation = md.Simulation(atoms, md.Chamber(1.0, 4.0, 10.0), md.VelocityVerlet(1.0))
    assert simulation.stable_step() == pytest.approx(2 / (4.0 * 200**0.5), rel=0.2)
