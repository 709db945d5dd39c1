"""Hierarchical B-splines, against SciPy's, against closed forms and against their own stored tables."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from meshless import (
    Body,
    BodyForce,
    Diffusion,
    Elastic,
    InputError,
    Prescribed,
    SplineDomain,
    Traction,
    solve_static,
)
from meshless.approximation.mass import CorrectedMass, MatrixFreeMass
from meshless.bodies.taper import TaperedBody


@st.composite
def domains(draw):
    """Graded about a random point, periodic or not, and often with a ball of cells left out."""
    d = draw(st.sampled_from([2, 2, 3]))
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    lo = random.uniform(-5, 5, d)
    hi = lo + random.uniform(1.5, 40 if d == 2 else 14, d)
    centre, radius = random.uniform(lo, hi), random.uniform(-1, 2.5)
    periodic = random.random(d) < 0.3

    def keep(start, end):
        kept = np.linalg.norm((start + end) / 2 - centre, axis=1) > radius
        return kept | (kept.sum() < 4)

    def size(points):
        return 1 + 0.6 * np.maximum(np.linalg.norm(points - centre, axis=1) - 1.5, 0)

    return SplineDomain(lo, hi, size, periodic, keep), random


def body_on(domain, **options):
    return Body(domain, Elastic.isotropic(domain.dimension, young=1.0, poisson=0.3), **options)


def test_on_a_regular_grid_they_are_scipys():
    domain = SplineDomain([0, 0], [8, 6], 1.0)
    points = np.random.default_rng(0).uniform([1, 1], [7, 5], (50, 2))
    bell = BSpline.basis_element(np.arange(-2.0, 3.0), extrapolate=False)
    expected = np.nan_to_num(bell(points[:, None] - domain.nodes)).prod(axis=2)
    assert domain.mls().values(points).toarray() == pytest.approx(expected, abs=1e-14)


@settings(max_examples=25)
@given(domains())
def test_they_hold_linear_fields_and_are_smooth_and_independent(drawn):
    domain, random = drawn
    body = body_on(domain)
    d, rule = domain.dimension, body._form.rule
    slope = random.normal(size=(d, d)) * (domain.periods == 0)
    assert body.displacement(1 + domain.nodes @ slope.T, rule.points) == pytest.approx(
        1 + rule.points @ slope.T
    )
    u = random.normal(size=body.shape)
    faces = domain.mesh.face_points(domain.mesh.faces, 2)
    faces = faces.take(faces.outer >= 0)
    step = 1e-7 * faces.areas / np.linalg.norm(faces.areas, axis=1, keepdims=True)
    for field in (body.displacement, body.gradient):
        assert field(u, faces.points + step) == pytest.approx(field(u, faces.points - step), abs=1e-4)
    if len(u) < 900:
        scale = body.mass.lumped**-0.5
        assert np.linalg.eigvalsh(scale * body.mass.consistent.toarray() * scale[:, None])[0] > 1e-6


@settings(max_examples=12)
@given(domains())
def test_products_with_no_table_are_those_with_one(drawn):
    domain, random = drawn
    held = [Prescribed(lambda x: x[:, 0] < x[:, 0].min() + 2, 0.1)] if len(domain.facets) else []
    body = body_on(domain, conditions=held)
    u = random.normal(size=body.shape)
    points = random.uniform(domain.lo, domain.hi, (40, domain.dimension))
    assert body.displacement(u, points) == pytest.approx(body.mls.values(points) @ u)
    assert body.gradient(u, points)[:, :, -1] == pytest.approx(body.mls.gradients(points)[-1] @ u)
    assert body.mls.at(points).spread(points) == pytest.approx(body.mls.values(points).T @ points)
    assembled = body.linearised_forces() - (body.stiffness() @ u.ravel()).reshape(u.shape)
    assert body.forces(u) == pytest.approx(assembled)
    stored = CorrectedMass(body.mass.consistent)
    stored.lumped, stored._inverse = body.mass.lumped, body.mass._inverse
    plain = MatrixFreeMass(body._form._mass_terms())
    assert plain.velocity(u) == pytest.approx(stored.velocity(u))
    rows = body.mls.values(points[:3])
    assert plain.times_inverse(rows) @ u == pytest.approx(rows @ stored.velocity(u))
    between = rows @ body.mass.velocity(rows.T.toarray())
    assert body.mass.inverse_between(rows).toarray() == pytest.approx(between)


def test_a_wave_five_coarse_spacings_long_has_its_true_inertia():
    """The series without its tail is 8% off."""
    domain = SplineDomain([0, 0], [160, 8], lambda x: np.where(abs(x[:, 0] - 20) < 4, 1.0, 2.0), True)
    body = body_on(domain)
    x = domain.nodes[:, :1]
    wave = np.cos(2 * np.pi * x / 10)
    far = abs(x - 100) < 30
    assert body.mass.velocity(body.mass.times(wave))[far] == pytest.approx(wave[far], abs=0.005)


@settings(max_examples=12)
@given(domains())
def test_a_uniform_strain_leaves_no_force(drawn):
    domain, random = drawn
    slope = 0.01 * random.normal(size=(domain.dimension,) * 2) * (domain.periods == 0)
    held = (
        [Prescribed(lambda x: np.ones(len(x), bool), lambda x, t: x @ slope.T)] if len(domain.facets) else []
    )
    assert np.abs(body_on(domain, conditions=held).forces(domain.nodes @ slope.T)).max() < 1e-12


@pytest.mark.parametrize("d", [2, 3])
def test_it_leaves_none_under_any_weight(d):
    slope = 0.01 * np.random.default_rng(0).normal(size=(d, d))
    held = Prescribed(lambda x: np.ones(len(x), bool), lambda x, t: x @ slope.T)
    body = body_on(SplineDomain([0] * d, [9] * d, 1.0), conditions=held)
    tapered = TaperedBody(
        body, body.material, lambda x: np.clip(np.linalg.norm(x - 2.2, axis=1) / 2 - 0.8, 0, 1), []
    )
    own, from_slope = tapered.both_forces(body.domain.nodes @ slope.T)
    assert np.abs(own + from_slope).max() < 1e-14 < 1e-4 < np.abs(own).max()


@pytest.mark.parametrize(
    ("d", "is_graded"), [(2, False), (2, True), pytest.param(3, True, marks=pytest.mark.long)]
)
def test_they_converge_at_least_as_the_linear_basis_does(d, is_graded):
    """u = sin 2x + x cos 3y along every axis, under the body force that holds it."""

    def exact(p, t=0):
        return np.sin(2 * p[:, :1]) + p[:, :1] * np.cos(3 * p[:, 1:2])

    def slopes(p):
        x, y = p[:, 0], p[:, 1]
        return np.column_stack([2 * np.cos(2 * x) + np.cos(3 * y), -3 * x * np.sin(3 * y), 0 * x])[:, :d]

    conditions = [
        Prescribed(lambda x: np.ones(len(x), bool), exact),
        BodyForce(lambda p, t: 4 * np.sin(2 * p[:, :1]) + 9 * p[:, :1] * np.cos(3 * p[:, 1:2])),
    ]
    points, errors = np.random.default_rng(0).random((20_000, d)), []
    for h in (1 / 16, 1 / 32):
        domain = SplineDomain([0] * d, [1] * d, (lambda x, h=h: h * (1 + 3 * x[:, 0])) if is_graded else h)
        body = Body(domain, Diffusion(d, 1.0), conditions=conditions)
        u = solve_static(body)
        misses = body.displacement(u, points) - exact(points), body.gradient(u, points)[:, 0] - slopes(points)
        errors.append([np.sqrt(np.mean(each**2)) for each in misses])
    rates = np.log2(np.divide(*errors))
    print(f"\nrates in L2 and in energy: {rates.round(2)}")
    assert rates[0] > 1.95 and rates[1] > 1


def test_a_pulled_bar_stretches_and_its_support_bears_the_load():
    conditions = [Prescribed("xmin", [0, None, None]), Traction("xmax", [0.1, 0, 0])]
    conditions += [Prescribed("ymin", [None, 0, None]), Prescribed("zmin", [None, None, 0])]
    body = body_on(SplineDomain([0, 0, 0], [8, 2, 2], lambda x: 0.5 + 0.2 * x[:, 0]), conditions=conditions)
    u = solve_static(body)
    assert body.displacement(u, [[8, 2, 2]])[0] == pytest.approx([0.8, -0.06, -0.06])
    assert body.reaction(u, "xmin")[0] == pytest.approx(-0.4)


@pytest.mark.parametrize("seed", range(6))
def test_a_held_face_whose_cells_are_graded_keeps_close_to_a_kinked_shape(seed):
    random = np.random.default_rng(seed)
    hi = random.uniform(8, 20, 3)
    centre = random.uniform(0, hi) * [0.3, 1, 1]
    domain = SplineDomain(0 * hi, hi, lambda x: 1 + 0.45 * np.linalg.norm(x - centre, axis=1))

    def kinked(points, time):
        return 1e-3 * np.sign(points - centre)

    body = body_on(domain, conditions=[Prescribed("xmin", kinked)])
    held = body.held_at(np.zeros(body.shape), 0.0)
    assert (
        0.9e-3 < np.abs(body.displacement(held, random.uniform(0, hi, (999, 3)) * [0, 1, 1])).max() < 2.5e-3
    )


def test_options_of_scattered_nodes_are_refused():
    with pytest.raises(InputError, match="B-splines have their own"):
        body_on(SplineDomain([0, 0], [4, 4], 1.0), basis="quadratic")
