import itertools

import numpy as np
import pytest
from scipy.interpolate import BSpline

from meshless import MLS, Domain, InputError


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("weight", ["cubic", "quartic"])
@pytest.mark.parametrize(("basis", "degree"), [("linear", 1), ("quadratic", 2)])
def test_reproduces_its_basis_on_scattered_nodes(d, weight, basis, degree):
    random = np.random.default_rng(d)
    nodes, points = random.random((300, d)), random.random((500, d))
    mls = MLS(nodes, basis=basis, weight=weight)
    values, gradients = mls.values(points), mls.gradients(points)
    for powers in map(np.array, itertools.product(range(3), repeat=d)):
        if powers.sum() <= degree:
            at_nodes = (nodes**powers).prod(axis=1)
            assert np.abs(values @ at_nodes - (points**powers).prod(axis=1)).max() < 1e-10
            for axis, gradient in enumerate(gradients):
                slope = powers[axis] * (points ** np.maximum(powers - np.eye(d)[axis], 0)).prod(axis=1)
                assert np.abs(gradient @ at_nodes - slope).max() < 1e-7


def test_cubic_weights_two_spacings_wide_are_cubic_b_splines():
    x = np.linspace(3, 7, 41)
    values = MLS(np.arange(11.0), 2.0).values(x).toarray()
    spline = BSpline.basis_element(np.arange(3.0, 8.0))
    np.testing.assert_allclose(values[:, 5], spline(x), atol=1e-14)


@pytest.mark.parametrize("weight", ["cubic", "quartic"])
def test_gradients_are_the_slopes_of_the_values_with_skewed_supports(weight):
    random = np.random.default_rng(1)
    nodes, points = random.random((200, 2)), random.uniform(0.1, 0.9, (50, 2))
    supports = np.array([[0.35, 0.1], [0.0, 0.3]]) + random.uniform(-0.03, 0.03, (200, 2, 2))
    mls = MLS(nodes, supports, basis="quadratic", weight=weight)
    for step, gradient in zip(1e-6 * np.eye(2), mls.gradients(points), strict=True):
        slopes = (mls.values(points + step) - mls.values(points - step)) / 2e-6
        assert abs(slopes - gradient).max() < 1e-6


@pytest.mark.parametrize("rows", [1, 2, 6])
def test_a_periodic_axis_equals_many_copies_of_the_nodes(rows):
    nodes = Domain.grid([0, 0], [5, rows], 1.0, periodic=[False, True]).nodes
    points = np.random.default_rng(0).uniform([0, -rows], [5, 2 * rows], (40, 2))
    copies = np.vstack([nodes + np.array([0, lap * rows]) for lap in range(-5, 6)])
    summed = MLS(copies, 2.3).values(points).toarray().reshape(40, 11, -1).sum(axis=1)
    np.testing.assert_allclose(
        MLS(nodes, 2.3, periods=[0, rows]).values(points).toarray(), summed, atol=1e-12
    )


@pytest.mark.parametrize("scale", [1e-10, 1e8])
def test_any_unit_of_length_gives_the_same_functions(scale):
    nodes, points = np.random.default_rng(0).random((2, 60, 3))
    scaled = MLS(scale * nodes, basis="quadratic").values(scale * points)
    assert abs(scaled - MLS(nodes, basis="quadratic").values(points)).max() < 1e-9


def test_reaches_a_little_outside_the_nodes():
    nodes = Domain.grid([0, 0], [4, 4], 1.0).nodes
    points = np.array([[-1.5, 2.0], [2.0, 2.0], [5.2, 5.2], [4.3, 1.0]])
    np.testing.assert_allclose(MLS(nodes, 2.0).values(points) @ nodes, points, atol=1e-10)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: MLS([0.0, 1, 2, 3], 0.7).values([1.1]), r"singular at \(1.1\).*only 1 support.*Enlarge"),
        (
            lambda: MLS([[x, x] for x in range(9)], 3.0).values([[4, 4]]),
            r"singular at \(4, 4\).*too few rows",
        ),
        (lambda: MLS([0.0, 1, 2, 3], 2.0).values([99.0]), r"singular at \(99\)"),
        (lambda: MLS([0.0, 1, 1, 2, 3]), r"Two nodes lie at \(1\)"),
        (lambda: MLS([0.0, np.nan]), "must be finite"),
        (lambda: MLS([0.0, 1], -1.0), "radius is -1"),
        (lambda: MLS([0.0, 1], basis="cubic"), "Unknown basis 'cubic'.*linear, quadratic"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
