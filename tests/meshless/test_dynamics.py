import numpy as np
import pytest

from meshless import (
    Body,
    BodyForce,
    Domain,
    Dynamics,
    Elastic,
    InputError,
    NeoHookean,
    Prescribed,
    RunError,
    Traction,
    natural_modes,
)

WAVENUMBER = 2 * np.pi / 8


def speed_error(d, axis, share=1.0, **options):
    """Follow a wave of eight nodes round a periodic box, polarised along `axis`."""
    material = Elastic.isotropic(d, 1.0, 0.3)
    speed = np.sqrt(material.tangent[axis, 0, axis, 0])
    body = Body(Domain.grid([0] * d, [8, 4, 4][:d], 1.0, periodic=True), material, **options)
    phase = WAVENUMBER * body.domain.nodes[:, :1]
    motion = Dynamics(body, share * Dynamics(body).dt, displacement=np.cos(phase) * np.eye(d)[axis])
    amplitudes = []
    for _ in range(3):
        amplitudes.append(motion.u[0, axis])
        motion.run(1)
    # A standing wave obeys u(t + dt) + u(t − dt) = 2 cos(ω dt) u(t).
    return (
        np.arccos((amplitudes[0] + amplitudes[2]) / (2 * amplitudes[1])) / motion.dt / WAVENUMBER / speed - 1
    )


@pytest.mark.parametrize(("d", "axis"), [(1, 0), (2, 0), (2, 1), (3, 0), (3, 2)])
@pytest.mark.parametrize("share", [1.0, 0.05])
def test_phase_speed_at_eight_nodes_a_wavelength(d, axis, share):
    error = speed_error(d, axis, share)
    print(f"phase speed, {d}D, polarised along {axis}, {share} of the default step: {error:+.2%}")
    assert abs(error) < 0.005


def test_row_sums_are_slow_and_the_consistent_mass_is_not():
    assert speed_error(1, 0, 0.05, mass="row-sum") == pytest.approx(-0.1, abs=0.01)
    assert abs(speed_error(1, 0, 0.05, mass="consistent")) < 5e-4


@pytest.mark.parametrize("basis", ["linear", "quadratic"])
def test_a_bars_first_five_frequencies(basis):
    body = Body(
        Domain.grid([0], [2], 0.05).jittered(0.3),
        Elastic([[2e11]], 7850),
        conditions=[Prescribed("xmin")],
        basis=basis,
    )
    frequencies, modes = natural_modes(body, 5)
    np.testing.assert_allclose(
        frequencies, np.arange(1, 10, 2) * np.pi / 4 * np.sqrt(2e11 / 7850), rtol=0.005
    )
    exact = np.sin(np.pi / 4 * body.domain.nodes) / np.sqrt(7850)
    np.testing.assert_allclose(body.displacement(modes[0]), exact, atol=1e-4)


def shaken(material):
    conditions = [
        Prescribed("xmin", [lambda points, time: 0.05 * np.sin(2 * time) ** 3 * (1 + points[:, 1]), None]),
        Traction("xmax", [0, lambda points, time: 0.01 * np.sin(time)]),
        BodyForce([0.01, 0]),
    ]
    return Body(Domain.grid([0, 0], [2, 1], 0.2).jittered(0.2), material(2, 1.0, 0.3), conditions=conditions)


@pytest.mark.parametrize("material", [Elastic.isotropic, NeoHookean])
def test_energy_less_work_is_constant_to_second_order(material):
    body, drifts = shaken(material), []
    for steps in (4, 8):
        motion, balance = Dynamics(body, 0.16 / steps), []
        for _ in range(30):
            motion.run(steps)
            balance.append(motion.kinetic + motion.potential - motion.work)
        drifts.append(np.abs(balance).max() / motion.work)
    assert drifts[0] < 0.01
    assert drifts[0] / drifts[1] == pytest.approx(4, rel=0.1)


def test_a_driven_end_sends_dalemberts_wave():
    def drive(_points, time):
        return np.exp(-(((time - 1) / 0.25) ** 2))

    body = Body(Domain.grid([0], [4], 0.02), Elastic([[1.0]]), conditions=[Prescribed("xmin", [drive])])
    motion = Dynamics(body, 0.004)
    motion.run(750)
    np.testing.assert_allclose(body.displacement(motion.u), drive(None, 3 - body.domain.nodes), atol=2e-3)


def test_a_free_spinning_body_keeps_its_momentum_and_angular_momentum():
    body = Body(Domain.grid([0, 0], [2, 1], 0.2).jittered(0.3), NeoHookean(2, 1.0, 0.3))
    motion = Dynamics(body, velocity=lambda points: 0.2 * points[:, ::-1] * [-1, 1], dt=0.02)

    def momenta():
        x, y = (body.domain.nodes + motion.u).T
        return [*motion.p.sum(axis=0), x @ motion.p[:, 1] - y @ motion.p[:, 0]]

    np.testing.assert_allclose(before := momenta(), [-0.2, 0.4, 0.2 * 10 / 3], rtol=1e-3)
    motion.run(500)
    np.testing.assert_allclose(momenta(), before, rtol=1e-11)


def test_a_velocity_with_a_jump_starts_with_its_own_kinetic_energy():
    body = Body(Domain.grid([0, 0], [1, 1], 0.025).jittered(0.3), Elastic.isotropic(2, 1.0, 0.3))
    motion = Dynamics(body, velocity=lambda points: (np.hypot(*(points - 0.5).T) < 0.3)[:, None] * [1.0, 0.0])
    assert motion.kinetic == pytest.approx(np.pi * 0.3**2 / 2, rel=0.08)


def test_a_restored_run_goes_on_bit_for_bit():
    whole, first, second = (Dynamics(shaken(NeoHookean)) for _ in range(3))
    whole.run(20)
    first.run(7)
    second.restore(first.snapshot())
    second.run(13)
    assert all((second.snapshot()[name] == value).all() for name, value in whole.snapshot().items())


def test_an_unstable_step_is_refused_and_a_blow_up_is_reported():
    body = shaken(NeoHookean)
    with pytest.raises(InputError, match=f"unstable: the limit is {body.stable_step():.4g}"):
        Dynamics(body, 1.01 * body.stable_step())
    with pytest.raises(RunError, match=r"blew up at step \d"):
        Dynamics(body, velocity=lambda points: -50 * points).run(100)


def test_coefficients_that_are_set_by_hand_act_as_at_a_start():
    bar = Body(Domain.grid([0], [1], 0.1), Elastic.isotropic(1, 1.0))
    started = Dynamics(bar, 0.01, displacement=lambda x: 0.01 * x**2)
    by_hand = Dynamics(bar, 0.01)
    by_hand.u[:] = started.u
    for run in (started, by_hand):
        run.run(5)
    assert np.array_equal(by_hand.u, started.u)
