import numpy as np
import pytest
from continua import everywhere, uniform
from scipy import sparse

from _groundwork.products import times, transposed_times
from _groundwork.solvers.linear import NotPositiveDefinite
from meshless import (
    Body,
    BodyForce,
    Domain,
    Elastic,
    InputError,
    NeoHookean,
    Prescribed,
    highest_frequency,
    spd_solver,
)

GRADIENT = np.array([[0.02, 0.01, 0.0], [-0.01, -0.03, 0.02], [0.01, 0.0, 0.01]])


class Prestressed:
    """Springs along the axes: stressed at rest, with no shear modulus, and with no `moduli` of their own."""

    density = 2.0

    def __init__(self, d, linear=False):
        self.linear, self.tangent = linear, np.einsum("aj,ab,bl->ajbl", *[np.eye(d)] * 3)

    def response(self, gradients):
        strains, cubic = np.einsum("qaa->qa", gradients), 0 if self.linear else 1
        energy = (0.1 * strains + strains**2 / 2 + cubic * strains**3).sum(axis=1)
        return energy, (0.1 + strains + 3 * cubic * strains**2)[:, :, None] * np.eye(gradients.shape[1])


MATERIALS = [
    lambda d: Elastic.isotropic(d, 1.0, 0.3),
    lambda d: NeoHookean(d, 1.0, 0.3),
    Prestressed,
    lambda d: Prestressed(d, linear=True),
]


def ramp(points):
    return np.clip(2 * points[:, 0] - 0.7, 0, 1)


def box(d, n=None):
    return Domain.grid([0] * d, [1] * d, 1 / (n or (12, 7, 3)[d - 1])).jittered(0.3)


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("material", MATERIALS)
def test_forces_and_stiffness_are_the_derivatives_of_the_energy(d, material):
    moving = [lambda points, time: 0.01 * time * (1 + points[:, -1]), None, 0.002][:d]
    body = Body(
        box(d), material(d), conditions=[Prescribed(everywhere, moving), BodyForce([0.3] * d)], weight=ramp
    )
    u, v = np.random.default_rng(0).normal(size=(2, *body.shape)) * 0.003
    ahead, behind = u + 1e-4 * v, u - 1e-4 * v
    slope = (body.energy(ahead, 0.7) - body.energy(behind, 0.7)) / 2e-4
    assert slope == pytest.approx(np.sum((body.loads() - body.forces(u, 0.7)) * v), rel=1e-6)
    change = (body.forces(behind, 0.7) - body.forces(ahead, 0.7)) / 2e-4
    np.testing.assert_allclose(
        body.stiffness(u, 0.7) @ v.ravel(), change.ravel(), atol=1e-7 * np.abs(change).max()
    )


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("material", MATERIALS)
@pytest.mark.parametrize("basis", ["linear", "quadratic"])
def test_ghost_forces_are_all_that_a_uniform_deformation_leaves(d, material, basis):
    field, material = uniform(GRADIENT[:d, :d]), material(d)
    held = Prescribed(lambda points: points[:, 0] < 1 - 1e-9, field)
    body = Body(box(d), material, conditions=[held], weight=ramp, basis=basis)
    u = body.fit(field)
    rest = body.forces(u) - body.ghost_forces(u)
    assert np.abs(body.ghost_forces(u)).max() > 1e-5
    assert np.abs(rest[body.domain.nodes[:, 0] < 1 - 1.6 * body.mls.radii]).max(initial=0) < 1e-13
    # The free side, of unit area and weight, lacks the traction P·n.
    np.testing.assert_allclose(
        rest.sum(axis=0), -material.response(GRADIENT[None, :d, :d])[1][0, :, 0], atol=1e-13
    )


@pytest.mark.parametrize("mass", ["corrected", "row-sum", "consistent"])
@pytest.mark.parametrize("basis", ["linear", "quadratic"])
def test_masses_are_definite_invertible_and_whole_under_a_vanishing_weight(mass, basis):
    body = Body(box(2, 10), Elastic.isotropic(2, 1.0, 0.0, density=3.0), weight=ramp, mass=mass, basis=basis)
    inverse = body.mass.velocity(np.eye(body.shape[0]))
    np.testing.assert_allclose(inverse, inverse.T, atol=1e-8 * inverse.max())
    assert np.linalg.eigvalsh(inverse)[0] > 0
    v = np.random.default_rng(0).normal(size=body.shape)
    np.testing.assert_allclose(body.mass.velocity(body.mass.momentum(v)), v, atol=1e-10)
    assert body.mass.momentum(np.ones(body.shape))[:, 0].sum() == pytest.approx(3 * (0.4 + 0.0035), rel=0.01)
    rows = np.arange(5, 90, 3)
    if mass != "consistent":
        np.testing.assert_allclose(
            body.mass.inverse_block(rows).toarray(), inverse[np.ix_(rows, rows)], atol=1e-9
        )


def test_neither_supports_nor_a_weight_ruin_the_stable_step():
    domain, material = Domain.grid([0, 0], [1, 1], 0.1), Elastic.isotropic(2, 1.0, 0.3)
    body = Body(domain, material, conditions=[Prescribed(everywhere)], weight=ramp)
    inverse = np.kron(body.mass.velocity(np.eye(body.shape[0])), np.eye(2))
    exact = 2 / np.sqrt(np.linalg.eigvals(inverse @ body.stiffness()).real.max())
    assert body.stable_step() == pytest.approx(exact, rel=1e-3)
    assert exact > 0.7 * Body(domain, material).stable_step()


def test_a_fit_follows_the_field_and_not_its_coefficients():
    def field(points):
        return np.sin(2 * np.pi * points)

    body = Body(Domain.grid([0, 0], [1, 1], 1 / 16), Elastic.isotropic(2, 1.0, 0.0), weight=ramp)
    nodes = body.domain.nodes
    assert np.abs(body.displacement(field(nodes)) - field(nodes)).max() > 0.02
    assert np.abs(body.displacement(body.fit(field)) - field(nodes)).max() < 0.005
    assert np.abs(body.displacement(body.fit(field(nodes))) - field(nodes)).max() < 1e-4


@pytest.mark.parametrize("columns", [2, 3])
def test_compiled_products_equal_scipys(columns):
    matrix = sparse.random_array((900, 700), density=0.2, format="csr", random_state=0)
    x = np.random.default_rng(0).random((900, columns))
    np.testing.assert_allclose(times(matrix, x[:700]), matrix @ x[:700], rtol=1e-13)
    np.testing.assert_allclose(transposed_times(matrix, x), matrix.T @ x, rtol=1e-13)


@pytest.mark.parametrize(("n", "method"), [(10, "direct"), (150, "direct"), (50, "iterative")])
def test_solvers_on_a_laplacian(n, method):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    matrix, x = sparse.kronsum(line, line).tocsr(), np.random.default_rng(0).random((n * n, 2))
    np.testing.assert_allclose(spd_solver(matrix, method=method)(matrix @ x), x, atol=1e-8)
    exact = np.sqrt(8) * np.cos(np.pi / (2 * n + 2))
    assert highest_frequency(matrix.dot, lambda p: p, n * n) == pytest.approx(exact, rel=3e-4)
    with pytest.raises(NotPositiveDefinite), np.errstate(over="ignore"):
        spd_solver(matrix - sparse.eye_array(n * n), method=method)(x)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Elastic.isotropic(3, 1.0, 0.5), "poisson is 0.5"),
        (lambda: Elastic.isotropic(2, np.nan), "young is nan"),
        (lambda: Elastic([[1, 2, 0], [2, 1, 0], [0, 0, 1]]), "negative eigenvalue"),
        (lambda: Elastic([[1, 0.1, 0], [0, 1, 0], [0, 0, 1]]), "not symmetric"),
        (lambda: Body(box(2), Elastic.isotropic(3, 1.0, 0.0)), "for 3 dimensions"),
        (
            lambda: Body(box(1), Elastic([[1]]), weight=lambda points: 2 * points[:, 0]),
            "must lie from 0 to 1",
        ),
        (lambda: Body(box(1), Elastic([[1]]), weight=lambda points: 0 * points[:, 0]), "zero everywhere"),
        (lambda: Body(box(1), Elastic([[1]]), support=0.6), r"singular at \(0\).*Enlarge the support"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
