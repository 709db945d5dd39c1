"""A held boundary keeps its values, whatever jolts it."""

import numpy as np
import pytest
from continua import block_mesh, everywhere

from meshless import (
    Body,
    BodyForce,
    Diffusion,
    Domain,
    Dynamics,
    Elastic,
    NeoHookean,
    Prescribed,
    natural_modes,
    solve_static,
)

PATHS = {
    "step": lambda time: 0.01,
    "sine": lambda time: 0.01 * np.sin(6 * time),
    "kink": lambda time: 0.01 * min(time, 0.5),
    "late step": lambda time: 0.01 * (time > 0.3),
}
DOMAINS = {
    "bar": lambda: Domain.grid([0], [1], 0.05),
    "jittered": lambda: Domain.grid([0, 0], [1, 1], 0.125).jittered(0.3),
    "periodic": lambda: Domain.grid([0, 0], [1, 1], 0.125, periodic=[False, True]),
    "tetrahedra": lambda: Domain.from_cells((mesh := block_mesh("tetra", 3))[0], [("tetra", mesh[1])]),
}


def gripped(domain, path, material=Elastic.isotropic, **options):
    d = domain.dimension
    grip = Prescribed("xmax", [lambda _, time: path(time), None, None][:d])
    return Body(domain, material(d, 1.0, 0.3), conditions=[Prescribed("xmin"), grip], **options)


@pytest.mark.parametrize("mass", ["corrected", "row-sum", "consistent"])
@pytest.mark.parametrize(("domain", "path"), list(zip(DOMAINS, PATHS, strict=True)))
def test_held_nodes_follow_their_path(domain, path, mass):
    body = gripped(DOMAINS[domain](), PATHS[path], mass=mass)
    motion, x = Dynamics(body, velocity=lambda points: 0 * points - 0.01), body.domain.nodes[:, 0]
    for _ in range(20):
        u = body.displacement(motion.u)
        np.testing.assert_allclose(u[x == 1, 0], PATHS[path](motion.time), rtol=0, atol=1e-14)
        assert np.abs(u[x == 0]).max() < 1e-14
        assert np.abs(body.displacement(motion.v)[x == 0]).max() < 1e-14
        motion.run(3)
    assert body.components == 1 or np.abs(u[x == 1, 1]).max() > 1e-4  # the free component slides


@pytest.mark.parametrize(("mass", "ripple"), [("corrected", 0.1), ("consistent", 0.005)])
def test_a_bar_that_strikes_a_wall_presses_on_it_with_rho_c_v(mass, ripple):
    body = Body(Domain.grid([0], [1], 0.005), Elastic([[1.0]]), conditions=Prescribed("xmin"), mass=mass)
    motion, pressures = Dynamics(body, velocity=lambda points: 0 * points - 0.01), []
    motion.run(100)
    for _ in range(300):
        motion.run(1)
        pressures.append([-body.stress(motion.u, [0.0]).item(), body.reaction(motion.u, "xmin").item()])
    # A jump leaves behind the shortest waves, which hardly travel.
    np.testing.assert_allclose(pressures, 0.01, rtol=ripple)
    np.testing.assert_allclose(np.mean(pressures, axis=0), 0.01, rtol=2e-3)


@pytest.mark.parametrize("path", ["sine", "kink"])
def test_the_work_of_a_grip_that_starts_with_a_jolt_is_booked_to_second_order(path):
    body, drifts = gripped(DOMAINS["jittered"](), PATHS[path]), []
    for steps in (4, 8):
        motion, balance = Dynamics(body, 0.05 / steps), []
        for _ in range(30):
            balance.append(motion.kinetic + motion.potential - motion.work)
            motion.run(steps)
        drifts.append(np.ptp(balance) / (motion.kinetic + motion.potential))
    assert drifts[0] < 0.01
    assert drifts[0] / drifts[1] == pytest.approx(4, rel=0.15)


def test_a_path_need_not_exist_outside_the_run():
    body = gripped(DOMAINS["bar"](), lambda time: 0.01 * np.sqrt(time * (1 - time)))
    motion = Dynamics(body, 1 / 64)
    motion.run(64)
    assert body.displacement(motion.u, [1.0]).item() == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize("material", [Elastic.isotropic, NeoHookean])
def test_a_relaxed_body_stays_at_rest(material):
    body = gripped(DOMAINS["jittered"](), PATHS["step"], material)
    motion = Dynamics(body, u=(rest := solve_static(body)))
    motion.run(100)
    np.testing.assert_allclose(motion.u, rest, rtol=0, atol=1e-11)


def test_a_natural_mode_swings_at_its_frequency():
    body = gripped(DOMAINS["jittered"](), lambda _: 0.0, mass="consistent")
    frequencies, modes = natural_modes(body, 3)
    motion = Dynamics(body, 0.01, u=modes[2])
    motion.run(100)
    verlet = 2 / motion.dt * np.arcsin(frequencies[2] * motion.dt / 2)
    np.testing.assert_allclose(motion.u, modes[2] * np.cos(verlet * motion.time), atol=1e-7)


def test_all_but_one_of_the_modes_of_a_few_nodes():
    body = Body(Domain.grid([0], [1], 1 / 6), Elastic([[1.0]]), conditions=Prescribed(everywhere))
    np.testing.assert_allclose(natural_modes(body, 4)[0], np.pi * np.arange(1, 5), rtol=0.03)


def test_initial_fields_give_way_by_the_least_change():
    body = gripped(DOMAINS["jittered"](), lambda time: 0.01 + 0.02 * time)
    u, p = body.meet_conditions(np.zeros(body.shape), np.zeros(body.shape))
    x = body.domain.nodes[:, 0]
    np.testing.assert_allclose(body.displacement(u)[x == 1, 0], 0.01)
    np.testing.assert_allclose(body.displacement(body.mass.velocity(p))[x == 1, 0], 0.02)
    # The least change is at right angles to every motion that the supports allow.
    allowed = natural_modes(body, 1)[1][0]
    assert abs(np.vdot(allowed, body.mass.momentum(u))) < 1e-12
    assert abs(np.vdot(allowed, p)) < 1e-12


def test_initial_fields_that_fit_are_left_alone():
    body = gripped(DOMAINS["jittered"](), lambda time: 0.01 + 0.02 * time)
    u = body.domain.nodes * [0.01, 0]
    p = body.mass.momentum(2 * u)
    for each in (body, Body(body.domain, body.material)):
        same_u, same_p = each.meet_conditions(u, p)
        assert same_u is u and same_p is p


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_reactions_share_out_the_load_where_supports_meet(solver):
    conditions = [Prescribed("xmin"), Prescribed("ymin"), BodyForce([1, 1])]
    body = Body(Domain.grid([0, 0], [1, 1], 0.125), Elastic.isotropic(2, 1.0, 0.3), conditions=conditions)
    u = solve_static(body, solver=solver)
    left, below = body.reaction(u, "xmin"), body.reaction(u, "ymin")
    np.testing.assert_allclose(left + below, -1)
    np.testing.assert_allclose(left, below[::-1])


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("support", [3.0, 4.0])
def test_the_redundant_pins_of_wide_supports_do_no_harm(d, support):
    def plane(points, _time=0):
        return points[:, :1] - 0.4 * points[:, 1:2]

    domain = Domain.grid([0] * d, [1] * d, 1 / (24, 7)[d - 2])
    body = Body(domain, Diffusion(d), conditions=Prescribed(everywhere, plane), support=support)
    np.testing.assert_allclose(body.displacement(solve_static(body)), plane(domain.nodes), atol=1e-9)
