import numpy as np
import pytest
from continua import (
    block_mesh,
    cantilever,
    cantilever_by_elements,
    error_of_elements,
    everywhere,
    timoshenko,
    uniform,
)
from scipy.optimize import brentq

from meshless import (
    Ball,
    Block,
    Body,
    BodyForce,
    Diffusion,
    Domain,
    Elastic,
    InputError,
    NeoHookean,
    Prescribed,
    Pressure,
    Region,
    Traction,
    natural_modes,
    relative_errors,
    solve_static,
)

GRADIENT = np.array([[0.10, 0.03, -0.02], [-0.05, -0.04, 0.06], [0.01, 0.07, 0.08]])
BASES = ["linear", "quadratic"]


def unit_box(d, n):
    return Domain.grid([0] * d, [1] * d, 1 / n)


def meshed(kind, n=3):
    points, cells = block_mesh(kind, n, wobble=0.2)
    return Domain.from_cells(points, [(kind, cells)])


def patch_error(domain, material, basis):
    """Hold a uniform deformation on the low sides, and apply its tractions on the high ones."""
    d = domain.dimension
    gradient = GRADIENT[:d, :d]
    stress = material.response(gradient[None])[1][0]
    conditions = [Prescribed(f"{axis}min", uniform(gradient)) for axis in "xyz"[:d]]
    conditions += [Traction(f"{axis}max", stress[:, k]) for k, axis in enumerate("xyz"[:d])]
    body = Body(domain, material, conditions=conditions, basis=basis)
    u = solve_static(body)
    errors = body.displacement(u) - uniform(gradient)(domain.nodes), body.gradient(u) - gradient
    return max(np.abs(error).max() for error in errors) / np.abs(gradient).max()


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("material", [Elastic.isotropic, NeoHookean])
def test_patch_on_jittered_nodes(d, basis, material):
    error = patch_error(unit_box(d, (20, 10, 4)[d - 1]).jittered(0.4), material(d, 2e11, 0.3), basis)
    print(f"patch test, {d}D, {basis}: {error:.1e}")
    assert error < 1e-9


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("kind", ["line", "triangle", "quad", "tetra", "hexahedron", "wedge", "pyramid"])
def test_patch_on_distorted_meshes(kind, basis):
    domain = meshed(kind)
    assert patch_error(domain, Elastic.isotropic(domain.dimension, 1.0, 0.3), basis) < 1e-9


@pytest.mark.parametrize("d", [1, 2, 3])
def test_patch_with_hanging_nodes_and_any_tensor(d):
    domain = Domain.graded([0] * d, [1] * d, lambda points: 0.06 + 0.6 * np.linalg.norm(points, axis=1))
    root = np.random.default_rng(0).normal(size=(d * (d + 1) // 2,) * 2)
    assert patch_error(domain, Elastic(root @ root.T + np.eye(len(root))), "linear") < 1e-9


@pytest.mark.parametrize("d", [2, 3])
def test_the_quadratic_basis_passes_the_quadratic_patch_test(d):
    def exact(points, _time=0.0):
        return points[:, 0] ** 2 + points[:, 0] * points[:, -1]

    for domain in (unit_box(d, 4).jittered(0.3), meshed("triangle" if d == 2 else "tetra")):
        body = Body(
            domain, Diffusion(d), conditions=[Prescribed(everywhere, exact), BodyForce(-2)], basis="quadratic"
        )
        assert relative_errors(body, solve_static(body), exact)[0] < 1e-10


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("jitter", [0, 0.3])
def test_only_rigid_motions_cost_no_energy(d, basis, jitter):
    """The softest deformation is the box's own, as on nodes too few to leave room for an hourglass."""
    material, rigid = Elastic.isotropic(d, 1.0, 0.3), d * (d + 1) // 2
    coarse, fine = (
        natural_modes(Body(unit_box(d, n).jittered(jitter), material, basis=basis), rigid + 1)[0]
        for n in (3, (40, 14, 5)[d - 1])
    )
    assert fine[rigid - 1] < 1e-5
    assert fine[rigid] == pytest.approx(coarse[rigid], rel=0.05)


@pytest.mark.parametrize(("basis", "degree"), [("linear", 1), ("quadratic", 2)])
@pytest.mark.parametrize(
    ("d", "jitter", "counts"),
    [(1, 0.3, (40, 160, 640)), (2, 0, (16, 32, 64)), (2, 0.3, (16, 32, 64)), (3, 0.3, (6, 12))],
)
def test_errors_fall_at_the_theoretical_rates(d, jitter, counts, basis, degree):
    waves = np.array([2.0, 1.0, 1.5])[:d]

    def exact(points, _time=0.0):
        return np.sin(points @ waves + 0.3)

    conditions = [
        Prescribed(lambda points: points[:, 0] < 1 - 1e-9, exact),
        Traction("xmax", lambda points, _: waves[0] * np.cos(points @ waves + 0.3)),
        BodyForce(lambda points, _: waves @ waves * exact(points)),
    ]
    bodies = [
        Body(unit_box(d, n).jittered(jitter), Diffusion(d), conditions=conditions, basis=basis)
        for n in counts
    ]
    errors = [relative_errors(body, solve_static(body), exact) for body in bodies]
    l2, energy = -np.polyfit(np.log(counts), np.log(errors), 1)[0]
    print(f"rates, {d}D, jitter {jitter}, {basis}: {l2:.2f} {energy:.2f}")
    assert l2 > degree + 1 - 0.2 and energy > degree - 0.2
    assert errors[-1][0] < 0.5 * (2 / counts[-1]) ** (degree + 1)


@pytest.mark.parametrize(("basis", "degree"), [("linear", 1), ("quadratic", 2)])
def test_the_cantilever_converges(basis, degree):
    bodies = [cantilever(Domain.grid([0, -6], [48, 6], 12 / n).jittered(0.3), basis=basis) for n in (8, 32)]
    coarse, fine = (relative_errors(body, solve_static(body), timoshenko) for body in bodies)
    l2, energy = np.log(np.divide(coarse, fine)) / np.log(4)
    print(f"rates, cantilever, {basis}: {l2:.2f} {energy:.2f}")
    assert l2 > degree + 1 - 0.2 and energy > degree - 0.2


@pytest.mark.parametrize("basis", BASES)
def test_the_cantilever_beats_linear_elements_on_the_same_nodes(basis):
    pytest.importorskip("skfem")
    body = cantilever(Domain.grid([0, -6], [48, 6], 1.5), basis=basis)
    error = relative_errors(body, solve_static(body), timoshenko)[0]
    for quads in (False, True):
        elements = error_of_elements(*cantilever_by_elements(8, 1, quads))
        print(f"cantilever, {basis}: {error:.1e}; linear {'quads' if quads else 'triangles'}: {elements:.1e}")
        assert error < elements / 5 < 0.02


def test_a_thick_tube_under_pressure_follows_lame():
    region = Region(Ball([0, 0], 2), holes=[Ball([0, 0], 1), Block([-3, -3], [0, 3]), Block([0, -3], [3, 0])])
    domain = Domain.from_region(region, 0.1)
    conditions = [Prescribed("hole2", [0, None]), Prescribed("hole3", [None, 0]), Pressure("hole1", 3.0)]
    body = Body(
        domain, Elastic.isotropic(2, 1.0, 0.3, plane="strain"), conditions=conditions, basis="quadratic"
    )
    u = solve_static(body)
    error = relative_errors(body, u, lambda p: 1.3 * p * (0.4 + 4 / (p**2).sum(axis=1, keepdims=True)))[0]
    assert error < 1e-3
    np.testing.assert_allclose(body.reaction(u, "hole2"), [-3, 0], atol=1e-9)


def test_stretched_cells_give_stretched_supports():
    points, cells = block_mesh("quad", 10)
    plain, flat = (Domain.from_cells(points * [1, height], [("quad", cells)]) for height in (1, 0.01))
    assert Body(flat, Diffusion(2)).stiffness().nnz == Body(plain, Diffusion(2)).stiffness().nnz


@pytest.mark.parametrize("stretch", [0.6, 3.0])
def test_a_rubber_block_reaches_its_exact_finite_stretch(stretch):
    shear, lame = 1 / 2.6, 0.3 / 1.3 / 0.4
    side = brentq(lambda s: shear * (s**2 - 1) + lame * np.log(stretch * s), 0.1, 3)
    load = shear * (stretch - 1 / stretch) + lame * np.log(stretch * side) / stretch
    pull = Traction("xmax", [load, 0]) if stretch > 1 else Prescribed("xmax", [stretch - 1, None])
    conditions = [Prescribed("xmin", [0, None]), Prescribed("ymin", [None, 0]), pull]
    body = Body(unit_box(2, 5).jittered(0.3), NeoHookean(2, 1.0, 0.3), conditions=conditions)
    np.testing.assert_allclose(
        body.displacement(solve_static(body), [1, 1]), [[stretch - 1, side - 1]], rtol=1e-8
    )


def test_a_slender_rubber_beam_bends_as_the_elastica():
    """At P L² / E I = 3 the tip drops by 0.603 L and draws back by 0.254 L."""
    depth = 0.02
    conditions = [Prescribed("xmin"), Traction("xmax", [0, -3 * depth**2 / 12])]
    body = Body(
        Domain.grid([0, 0], [1, depth], [0.02, depth / 3]),
        NeoHookean(2, 1.0, 0.0),
        conditions=conditions,
        basis="quadratic",
    )
    np.testing.assert_allclose(
        body.displacement(solve_static(body), [1, depth / 2]), [[-0.254, -0.603]], atol=2e-3
    )


def test_the_iterative_solver_agrees_with_the_direct_one_and_repeats_itself():
    body = Body(
        unit_box(3, 6), Elastic.isotropic(3, 2e11, 0.3), conditions=[Prescribed("xmin"), BodyForce([1, 1, 1])]
    )
    direct, iterative, again = (
        solve_static(body, solver=name) for name in ("direct", "iterative", "iterative")
    )
    assert np.abs(iterative - direct).max() < 1e-7 * np.abs(direct).max()
    assert (iterative == again).all()


def two_bars():
    return Domain.from_region(Region(Block([0], [3]), holes=[Block([1], [1.1])]), 0.25)


@pytest.mark.parametrize(
    ("domain", "conditions", "message"),
    [
        (
            lambda: unit_box(2, 3),
            [],
            "the body is free to move along x and to move along y and to turn about z",
        ),
        (lambda: unit_box(2, 3), [Prescribed("xmin", [0, None])], r"free to move along y\. Prescribe"),
        (
            lambda: unit_box(2, 3),
            [Prescribed("xmin", [None, 0]), Prescribed("ymin", [0, None])],
            "free to turn",
        ),
        (two_bars, [Prescribed("xmin")], r"the part around \(1.2\d*\) is free to move along x"),
        (lambda: unit_box(2, 3), [Prescribed(lambda p: p[:, 0] < -1)], r"selects no part.*spans \(0, 0\) to"),
        (lambda: unit_box(2, 3), [Prescribed("xmin", [0, 0, 0])], "has 3 components. Give 2"),
        (lambda: unit_box(2, 3), [Prescribed("xmin", np.inf)], r"not finite at \(0, "),
    ],
)
def test_refusals(domain, conditions, message):
    domain = domain()
    with pytest.raises(InputError, match=message):
        solve_static(Body(domain, Elastic.isotropic(domain.dimension, 1.0, 0.3), conditions=conditions))


def test_round_off_in_a_slender_body_is_not_blamed_on_its_material():
    loads = [Prescribed("xmin"), Traction("xmax", [0, 1e-9])]
    domain = Domain.grid([0, 0], [5000, 1], 0.5)
    with pytest.raises(InputError, match=r"slender.*round-off"):
        solve_static(Body(domain, Elastic.isotropic(2, 1.0, 0.3), conditions=loads))


@pytest.mark.parametrize("load", [Traction("xmax", 1), BodyForce(1)])
def test_a_number_is_no_vector(load):
    with pytest.raises(InputError, match=r"no direction.*\[1, 0\]"):
        Body(unit_box(2, 3), Elastic.isotropic(2, 1.0, 0.3), conditions=load)


@pytest.mark.parametrize("material", [Elastic.isotropic, NeoHookean])
def test_only_a_bar_needs_no_poissons_ratio(material):
    assert material(1, 2.0).tangent.item() == 2
    with pytest.raises(InputError, match="poisson is missing"):
        material(2, 2.0)


def test_a_material_that_gives_way_is_refused():
    body = Body(
        unit_box(2, 6), Elastic(np.diag([1.0, 1.0, 0.0])), conditions=[Prescribed("xmin"), BodyForce([1, 1])]
    )
    with pytest.raises(InputError, match="resists shear"):
        solve_static(body)
