"""Bodies of several materials, against the closed forms of laminates."""

import numpy as np
import pytest

from meshless import (
    Body,
    Domain,
    Dynamics,
    Elastic,
    NeoHookean,
    Prescribed,
    SplineDomain,
    Traction,
    solve_static,
)
from meshless.composite import Composite, Seams


def layers(level, normal):
    return lambda points: (points @ normal > level).astype(int)


@pytest.mark.parametrize("level", [5.0, 5.3, 5.77])
@pytest.mark.parametrize("grid", [Domain.grid, SplineDomain])
def test_layers_in_series_add_their_compliances_wherever_the_interface_lies(level, grid):
    soft, stiff = (Elastic.isotropic(2, young, 0.0) for young in (1.0, 4.0))
    pulled = [Prescribed("xmin"), Traction("xmax", [0.01, 0.0])]
    body = Body(
        grid([0, 0], [12, 3], 1.0), Composite([soft, stiff], layers(level, [1, 0])), conditions=pulled
    )
    u = solve_static(body)
    assert body.displacement(u, [[12.0, 1.5]])[0, 0] == pytest.approx(
        0.01 * (level + (12 - level) / 4), rel=5e-3
    )
    strains = body.gradient(u, [[2.0, 1.5], [10.0, 1.5]])[:, 0, 0]
    assert strains == pytest.approx([0.01, 0.0025], rel=2e-2)


def test_layers_side_by_side_add_their_stiffnesses():
    soft, stiff = (Elastic.isotropic(2, young, 0.0) for young in (1.0, 4.0))
    ends = [Prescribed("xmin"), Prescribed("xmax", [0.06, 0.0])]
    body = Body(
        Domain.grid([0, 0], [6, 8], 1.0), Composite([soft, stiff], layers(2.6, [0, 1])), conditions=ends
    )
    assert body.reaction(solve_static(body), "xmax")[0] == pytest.approx(0.01 * (2.6 + 4 * 5.4), rel=3e-3)


def test_a_seam_opens_by_its_compliance():
    def seams(points, sizes):
        areas = (1 - np.abs(points[:, 0] - 4.4) / (2 * sizes)).clip(0) / (2 * sizes)
        return Seams(1.0 * (areas[:, None] > 0), 1.0 * areas[:, None, None], np.zeros((len(points), 1, 1)))

    bar = Elastic.isotropic(1, 2.0)
    pulled = [Prescribed("xmin"), Traction("xmax", 0.1)]
    body = Body(
        Domain.grid([0], [10], 0.5), Composite([bar, bar], layers(4.4, [1]), seams), conditions=pulled
    )
    assert body.displacement(solve_static(body), [[10.0]])[0, 0] == pytest.approx(
        0.1 * (10 / 2 + 1), rel=5e-3
    )


def test_the_forces_and_the_stiffness_are_the_energys_slopes_at_a_slanted_interface():
    rubbers = [NeoHookean(2, young, 0.3) for young in (1.0, 3.0)]
    body = Body(
        Domain.grid([0, 0], [5, 5], 1.0),
        Composite(rubbers, layers(3.0, [0.8, 0.6])),
        conditions=Prescribed("xmin"),
    )
    u, way = np.random.default_rng(0).normal(0, 0.02, (2, *body.shape))
    ahead, behind = u + 1e-5 * way, u - 1e-5 * way
    assert (body.energy(behind) - body.energy(ahead)) / 2e-5 == pytest.approx(
        np.sum(body.forces(u) * way), rel=1e-6
    )
    change = (body.forces(behind) - body.forces(ahead)).ravel() / 2e-5
    assert body.stiffness(u) @ way.ravel() == pytest.approx(change, abs=1e-6)


def test_a_pulse_is_reflected_by_the_impedances():
    light, heavy = Elastic.isotropic(1, 1.0, density=1.0), Elastic.isotropic(1, 2.0, density=4.5)
    body = Body(Domain.grid([-300], [200], 1.0), Composite([light, heavy], layers(0.3, [1])))

    def pulse(x):
        return np.exp(-(((x + 120) / 25) ** 2))

    motion = Dynamics(body, displacement=pulse, velocity=lambda x: 2 * (x + 120) / 25**2 * pulse(x))
    motion.run(time=240)
    back = body.displacement(motion.u, [[-120.0]])[0, 0]
    assert back == pytest.approx((1 - 3) / (1 + 3), rel=5e-3)
