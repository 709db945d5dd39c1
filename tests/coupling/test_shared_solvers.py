"""One solver or integrator serves atoms alone, coupled bodies and the reference; and what they share."""

from dataclasses import dataclass

import numpy as np
import pytest
from bodies import block, chain, inclusion, packet
from lammps_oracle import potential_file

import atomistic as md
import coupling
from _groundwork.solvers.lbfgs import LBFGS
from _groundwork.solvers.load_stepping import LoadStepping
from _groundwork.solvers.system import System
from coupling import (
    Absorbing,
    AtomisticTwin,
    CoupledBody,
    CoupledDynamics,
    ForceBased,
    InputError,
    QuasiStatic,
    QuasiStaticTwin,
    equilibrium,
)

PULLED = [md.Prescribed("xmin"), md.Prescribed("xmax", lambda x, t: t, name="pull")]


@dataclass(frozen=True)
class TwoHalves(md.Integrator):
    """Two steps of velocity Verlet, each half as long."""

    stages = (0.5, 1.0)

    def bind(self, atoms, force_field, forces):
        half = md.VelocityVerlet(self.dt / 2).bind(atoms, force_field, forces)
        return lambda step: [half(step), half(step)]


class Richardson:
    """Moves by a part of the preconditioned forces."""

    steps = 0

    def __init__(self, system, start, time):
        self.system, self.x, self.time = system, start, time
        self.measure()

    def measure(self):
        self.forces = self.system.residual(self.x, self.time)
        self.relief = self.system.precondition(self.forces)

    def step(self):
        Richardson.steps += 1
        self.x = self.x + 0.5 * self.relief
        self.measure()
        return True


def pulled_chains():
    body = chain(20, 80, conditions=PULLED)
    alone = md.Atoms(np.arange(101.0)[:, None])
    return [
        md.QuasiStatic(alone, md.Springs(1.0, 1.0), conditions=PULLED),
        QuasiStatic(body),
        QuasiStaticTwin(body),
    ]


def test_a_new_static_solver_serves_all_three(monkeypatch):
    monkeypatch.setattr(LoadStepping, "solver", Richardson)
    for loading in pulled_chains():
        before = Richardson.steps
        loading.run(2)
        assert Richardson.steps > before
        assert loading.loads()["pull"] == pytest.approx([2 / 100], rel=1e-3)  # a hundred springs in series


def verlet_error(make, integrator):
    """Return how far a short wave among the atoms is from the exact one."""
    run = make(integrator)
    run.start(*packet(-100, 10, k=1.5))
    run.run(time=20)
    x = np.arange(-4096.0, 4096.0)[:, None]
    u, v = (np.fft.rfft(field(x[:, 0])) for field in packet(-100, 10, k=1.5))
    omega = np.maximum(2 * np.sin(np.pi * np.fft.rfftfreq(len(x))), 1e-12)
    exact = np.fft.irfft(u * np.cos(20 * omega) + v * np.sin(20 * omega) / omega)
    return np.abs(run.displacements[:200, 0] - np.interp(run.sites[:200, 0], x[:, 0], exact)).max()


@pytest.mark.parametrize(
    "make",
    [
        lambda each: CoupledDynamics(chain(200), ForceBased(), integrator=each),
        lambda each: CoupledDynamics(chain(200), Absorbing(), integrator=each),
        lambda each: AtomisticTwin(chain(200), each.dt, integrator=each),
    ],
    ids=["force-based", "absorbing", "reference"],
)
def test_a_new_integrator_serves_coupled_bodies_and_the_reference(make):
    verlet, halves, fourth = (
        verlet_error(make, kind(0.1)) for kind in (md.VelocityVerlet, TwoHalves, md.RungeKutta4)
    )
    assert verlet / halves == pytest.approx(4, rel=0.02)
    assert fourth < verlet / 50


def test_a_thermostat_is_no_integrator_for_a_coupled_body():
    with pytest.raises(InputError, match="crystal a temperature"):
        CoupledDynamics(chain(), integrator=md.Langevin(0.1, 1.0))


RUNS = {
    "force-based": lambda body: CoupledDynamics(body, ForceBased(), dt=0.05),
    "absorbing": lambda body: CoupledDynamics(body, Absorbing(), dt=0.05),
    "reference": lambda body: AtomisticTwin(body, 0.05),
}


@pytest.mark.parametrize("make", RUNS.values(), ids=RUNS)
@pytest.mark.parametrize("steps_before", [None, 0, 20])
def test_an_atom_that_is_moved_by_hand_feels_its_new_forces(make, steps_before):
    run = make(chain())
    if steps_before is not None:
        run.run(steps_before)
    run.displacements[10] = 0.01
    run.run(1)
    # Two springs pull it back: v = −2 k u dt, to first order.
    assert run.velocities[10, 0] == pytest.approx(-2 * 0.01 * 0.05, rel=0.01)
    run.displacements[30] = 0.01
    assert run.forces[30, 0] == pytest.approx(-0.02)


@pytest.mark.parametrize("tie", [ForceBased(), Absorbing()], ids=repr)
def test_coefficients_that_are_set_by_hand_act_as_at_a_start(tie):
    by_hand, started = (CoupledDynamics(chain(), tie, dt=0.05) for _ in range(2))
    started.start(packet(60, 8)[0])
    by_hand.start()
    by_hand.displacements[:], by_hand.coefficients = started.displacements, started.coefficients
    for run in (by_hand, started):
        run.run(40)
    assert by_hand.coefficients == pytest.approx(started.coefficients, abs=1e-14)


def test_a_load_path_that_is_started_again_shows_step_0_again():
    for loading in pulled_chains():
        loading.run(1)
        loading.start()
        history = md.History(1)
        loading.run(1, history)
        assert history["step"].tolist() == [0, 1]


@pytest.mark.parametrize("kind", [QuasiStatic, QuasiStaticTwin])
@pytest.mark.parametrize("limit", [{"max_steps": -1}, {"max_steps": 2.5}, {"tolerance": -1.0}], ids=str)
def test_bad_limits_of_a_load_path_are_refused_by_name(kind, limit):
    with pytest.raises(InputError, match=next(iter(limit))):
        kind(chain(conditions=PULLED), **limit)


def test_another_runs_snapshot_is_refused_and_changes_nothing():
    body = chain(conditions=PULLED)
    runs = [make(body) for make in RUNS.values()]
    runs += [QuasiStatic(body), CoupledDynamics(chain(70, conditions=PULLED), ForceBased())]
    for run in runs:
        run.run(1)
    for run in runs:
        own = run.snapshot()
        for other in (each for each in runs if each is not run):
            with pytest.raises(InputError, match="another body, coupling method or kind of run"):
                run.restore(other.snapshot())
        assert all(np.array_equal(values, run.snapshot()[key]) for key, values in own.items())


@pytest.mark.long
def test_an_unloaded_gold_strip_finds_its_equilibrium():
    law = md.EAM(potential_file("Au_u3.eam"))
    lattice = md.Lattice("fcc", coupling.stress_free_spacing("fcc", law))
    a = lattice.cell[0]
    box = md.Box([-50 * a, -7 * a, 0], [50 * a, 7 * a, a], [False, False, True])
    body = CoupledBody(
        coupling.Crystal(lattice, law, units="metal"),
        block([-70, -7 * a, 0], [70, 7 * a, a]),
        block(box.lo, box.hi),
        6.5,
        overlap=30,
        box=box,
        origin=[0, 0, 0],
        conditions=[md.Prescribed("xmin")],
    )
    motion = CoupledDynamics(body, ForceBased())
    motion.start(relax=True)
    at_rest = motion.displacements.copy()
    motion.run(200)
    assert np.abs(motion.displacements - at_rest).max() < 1e-4 < 0.1 < np.abs(at_rest).max()
    free = body.position == 0
    assert np.abs(body.true_forces(*equilibrium(body))[free]).max() < 1e-6


def test_a_defect_does_not_change_the_static_equations():
    """An atom that is swapped for its like is a defect that changes nothing."""
    pushed = [md.Prescribed("ymin"), md.Traction("ymax", lambda x, t: [0.0, 1.0] * (np.abs(x[:, :1]) < 5))]
    plain, swapped = (
        inclusion(inner=16, overlap=8, conditions=pushed, origin=[0, 0], defects=defects)
        for defects in ([], [md.Substitution(at=[0, 0], type=1)])
    )
    assert swapped.has_defects
    moved = [equilibrium(body, ForceBased())[0] for body in (plain, swapped)]
    assert moved[1] == pytest.approx(moved[0], abs=2e-4)


def test_a_script_can_ask_for_the_method_that_a_case_takes():
    assert coupling.default_method(chain()) == ForceBased()
    assert coupling.default_method(chain(overlap=5)) == Absorbing()
    assert coupling.default_method(chain(overlap=5), needs_force_based=True) == ForceBased()
    assert CoupledDynamics(chain()).tie == Absorbing()


def test_a_descent_goes_on_where_its_preconditioner_sees_no_change():
    class Rounded(System):
        residual = staticmethod(lambda x, time: -x)
        precondition = staticmethod(lambda forces: 0.5 * np.sign(forces))
        project = staticmethod(lambda x, time: x)
        step_length = staticmethod(lambda move: float(np.abs(move).max()))

    descent = LBFGS(Rounded(), np.full((1, 1), 2.0), 0.0)
    for _ in range(6):
        descent.step()
    assert abs(descent.x[0, 0]) < 0.1
