import numpy as np
import pytest
from continua import block_mesh, everywhere, uniform
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from meshless import (
    Ball,
    Block,
    Body,
    Diffusion,
    Domain,
    Elastic,
    InputError,
    Prescribed,
    Region,
    Traction,
    solve_static,
)


def cut(lo, hi, *holes):
    return Region(Block(lo, hi), holes=holes)


def volume(domain):
    return domain.mesh.cell_points(2)[1].sum()


def assert_passes_the_patch_test(domain):
    field = uniform([[0.7, -0.4, 0.2][: domain.dimension]])
    body = Body(domain, Diffusion(domain.dimension), conditions=[Prescribed(everywhere, field)])
    assert np.abs(body.displacement(solve_static(body)) - field(domain.nodes)).max() < 1e-9


def test_nodes_include_hi_except_along_a_periodic_axis():
    assert len(Domain.grid([10.8], [25.3], 0.5).nodes) == 30
    slab = Domain.grid([5.8, 0], [13.8, 2], 0.4, periodic=[False, True])
    assert len(slab.nodes) == 105
    assert sorted(slab.groups) == ["xmax", "xmin"]
    assert slab.contains([[6, 7.3], [5.7, 1]]).tolist() == [True, False]


def test_a_spacing_that_does_not_divide_still_fills_the_region():
    domain = Domain.grid([0, 0], [1, 2], 0.3)
    assert volume(domain) == pytest.approx(2)
    assert domain.spacings.max() <= 0.3


def test_a_wide_graded_body_has_the_spacing_asked_for():
    def size(points):
        return np.clip(0.15 * (np.hypot(*(points - 1000).T) - 150), 2.5, 40)

    domain = Domain.graded([0, 0], [2000, 2003], size)
    assert len(domain.nodes) < 30_000
    assert domain.spacings.min() == pytest.approx(2.5, rel=0.08)
    assert (
        0.45
        < (domain.spacings / size(domain.nodes)).min()
        < (domain.spacings / size(domain.nodes)).max()
        < 1.5
    )
    assert volume(domain) == pytest.approx(2000 * 2003)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([1, 2, 2, 3]))
def test_any_tree_with_dropped_cells_and_periodic_axes_is_closed(seed, d):
    """A uniform flux loads only the boundary: each face was found, once, on the right side of the seam."""
    random = np.random.default_rng(seed)
    hi, focus, gap = random.uniform(1, 2, d), random.random(d), random.random(d)
    domain = Domain.graded(
        np.zeros(d),
        hi,
        lambda points: 0.05 * d + 0.5 * np.linalg.norm(points - focus, axis=1),
        periodic=random.random(d) < 0.5,
        keep=lambda lo, hi: np.linalg.norm((lo + hi) / 2 - gap, axis=1) > 0.3 * (d > 1),
    )
    rule = Body(domain, Diffusion(d))._form.rule
    inside = rule.gradients.T @ np.kron(np.eye(d), rule.weights[:, None])
    np.testing.assert_allclose(inside, rule.boundary_values.T @ rule.boundary.areas, atol=1e-12)


@pytest.mark.parametrize(
    ("region", "exact", "slack"),
    [
        (cut([0, 0], [5, 5], Ball([0, 0], 1)), 25 - np.pi / 4, 1e-4),
        (Region(Ball([0, 0], 2), holes=[Ball([0.3, 0], 1)]), 3 * np.pi, 1e-3),
        (Region(Block([0, 0], [3, 1.1]), Block([0, 0], [1.3, 4])), 3.3 + 1.3 * 2.9, 1e-12),
        (cut([0, 0], [5, 5], Ball([2, 2], 0.6), Block([0, 4], [2, 4]), Block([4, 1], [6, 2])), 22.869, 2e-4),
        (cut([0, 0], [4, 4], Ball([2, 2], 0.75), Block([2, 2], [3.5, 2])), 16 - np.pi * 0.75**2, 2e-4),
        (Region(Ball([0, 0, 0], 1)), 4 * np.pi / 3, 0.04),
        (cut([0], [3], Ball([1], 0.01)), 2.98, 1e-12),
    ],
)
def test_regions_are_filled(region, exact, slack):
    domain = Domain.from_region(region, 0.5)
    assert volume(domain) == pytest.approx(exact, rel=slack)
    assert region.contains(domain.nodes).all()
    assert_passes_the_patch_test(domain)


@settings(max_examples=30)
@given(st.floats(-0.5, 2), st.floats(0.01, 2), st.floats(0.55, 1.4))
def test_a_round_hole_may_lie_anywhere(x, y, radius):
    assume(np.abs(np.array([x, y, np.hypot(x, y)]) - radius).min() > 0.03)  # grazing may be refused
    region = cut([0, 0], [4, 4], Ball([x, y], radius))
    domain = Domain.from_region(region, 0.5)
    samples = (np.indices((400, 400)).reshape(2, -1).T + 0.5) / 100
    assert volume(domain) == pytest.approx(16 * region.contains(samples).mean(), rel=2e-3)
    rim = domain.facets.centres[domain.groups["hole1"]]
    assert np.abs(region.holes[0].depth(rim)).max() < 0.02 * radius
    assert_passes_the_patch_test(domain)


@pytest.mark.parametrize("jitter", [0, 0.05])
def test_the_flat_cells_in_a_grids_delaunay_mesh_are_mended(jitter):
    from scipy.spatial import Delaunay

    points = np.indices((4, 4, 4)).reshape(3, -1).T / 3
    inner = (points % 1 > 0).all(axis=1, keepdims=True)
    points = points + inner * np.random.default_rng(0).uniform(-jitter, jitter, points.shape)
    cells = Delaunay(points).simplices
    assert np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])).min() < 1e-15
    domain = Domain.from_cells(points, [("tetra", cells)])
    assert volume(domain) == pytest.approx(1)
    assert len(domain.facets) == 6 * 9 * 2
    assert_passes_the_patch_test(domain)


def test_a_flat_cell_is_dropped_without_filling_a_hollow():
    points = [[0, 0], [1, 0], [2, 0], [2, 1], [1, 0.5], [0, 1]]
    cells = [[0, 1, 4], [1, 2, 4], [2, 3, 4], [0, 4, 5], [0, 1, 2]]
    assert volume(Domain.from_cells(points, [("triangle", cells)])) == pytest.approx(1.5)


def cracked_mesh():
    """A unit square of quads, whose points are doubled along a cut from the left edge to the middle."""
    points, quads = block_mesh("quad", 8)
    upper = points[quads].mean(axis=1)[:, 1] > 0.5
    on_cut = (points[:, 1] == 0.5) & (points[:, 0] < 0.5)
    quads = quads + len(points) * (upper[:, None] & on_cut[quads])
    return np.vstack([points, points]), [("quad", quads)]


@pytest.mark.parametrize(
    "make",
    [
        lambda: Domain.from_region(cut([0, 0], [1, 1], Block([0, 0.5], [0.5, 0.5])), 0.125),
        lambda: Domain.from_region(cut([0, 0], [1, 1], Block([0, 0.48], [0.5, 0.52])), 0.125),
        lambda: Domain.from_region(cut([0, 0, 0], [1, 1, 0.5], Block([0, 0.5, 0], [0.5, 0.5, 0.5])), 0.125),
        lambda: Domain.from_cells(*cracked_mesh(), slits=True),
    ],
)
@pytest.mark.parametrize("basis", ["linear", "quadratic"])
def test_supports_do_not_reach_across_a_slit(make, basis):
    domain = make()
    points = np.random.default_rng(0).uniform([0, 0.525, 0], [0.15, 0.6, 0.5], (50, 3))[:, : domain.dimension]
    below = domain.viewpoints[:, 1] < 0.5
    assert abs(domain.mls(basis).values(points)[:, below]).sum() == 0
    assert abs(domain.mls(basis).values(points + 0.8 * np.eye(domain.dimension)[0])[:, below]).sum() > 0.1
    assert_passes_the_patch_test(domain)


@pytest.mark.long
def test_a_centre_crack_opens_as_westergaard_says():
    region = cut([-20, -20], [20, 20], Block([-1, 0], [1, 0]))
    domain = Domain.from_region(region, lambda p: 0.02 + 0.3 * np.hypot(np.abs(p[:, 0]) - 1, p[:, 1]))
    conditions = [Prescribed("xmin", [0, None]), Prescribed("ymin", [None, 0]), Traction("ymax", [0, 1])]
    body = Body(domain, Elastic.isotropic(2, 1.0, 0.3), conditions=conditions, basis="quadratic")
    upper, lower = body.displacement(solve_static(body), [[0, 1e-3], [0, -1e-3]])[:, 1]
    print(f"crack opening {upper - lower:.4f}")
    assert upper - lower == pytest.approx(4.0, rel=0.015)  # 4 σ a / E


def test_a_predicate_picks_whole_facets_on_flat_and_on_round_sides():
    ring = Domain.from_region(Region(Ball([0, 0], 2), holes=[Ball([0, 0], 1)]), 0.5)
    on_rim = ring.select(lambda points: np.abs(np.hypot(*points.T) - 1) < 1e-6)
    assert on_rim.any() and (on_rim == ring.groups["holes"]).all()
    cube = Domain.from_cells((mesh := block_mesh("tetra"))[0], [("tetra", mesh[1])])
    two_sides = cube.select(lambda points: (points[:, 0] < 1e-9) | (points[:, 1] > 1 - 1e-9))
    assert (two_sides == cube.groups["xmin"] | cube.groups["ymax"]).all()
    assert cube.selects("XMIN") and not cube.selects("xmin", weight=lambda points: 1.0 * (points[:, 0] > 0.5))


@pytest.mark.parametrize("kind", ["triangle", "quad", "tetra", "hexahedron", "wedge", "pyramid"])
def test_contains(kind):
    points, cells = block_mesh(kind, 3, wobble=0.2)
    probes = np.vstack([np.random.default_rng(0).uniform(-0.2, 1.2, (300, points.shape[1])), points])
    inside = ((probes >= 0) & (probes <= 1)).all(axis=1)
    assert (Domain.from_cells(points, [(kind, cells)]).contains(probes) == inside).all()


def hanging():
    points = [[0, 0], [1, 0], [1, 2], [0, 2], [2, 0], [2, 1], [2, 2], [1, 1]]
    return Domain.from_cells(points, [("quad", [[0, 1, 2, 3], [1, 4, 5, 7], [7, 5, 6, 2]])])


SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Domain.from_cells(*cracked_mesh()), r"Duplicate nodes lie at \(0, 0.5\).*Merge.*slits"),
        (lambda: Domain.scattered([*SQUARE, [1, 1]]), r"Duplicate nodes lie at \(1, 1\)"),
        (lambda: Domain.scattered([[0, 0], [1, 1], [2, 2]]), "span no 2-dimensional"),
        (hanging, r"touch or overlap at \(1, "),
        (lambda: Domain.from_cells(SQUARE, [("quad", [[0, 1, 3, 2]])]), "flat or folded"),
        (lambda: Domain.from_cells(SQUARE, [("triangle", [[0, 1, 2], [0, 1, 3]])]), "overlap at"),
        (lambda: Domain.from_cells(SQUARE, [("triangle", [[0, 1, 1]])]), "flat or folded"),
        (lambda: Domain.from_cells(SQUARE, [("triangle", [[0, 1, 7]])]), "not among the mesh's 4"),
        (lambda: Domain.from_cells(np.eye(3), [("triangle", [[0, 1, 2]])]), "Mesh the volume too"),
        (lambda: Domain.grid([0], [1], 0.0), "spacing is 0"),
        (lambda: Domain.grid([0], [0], 1.0), "is empty"),
        (lambda: Domain.grid([0] * 3, [1] * 3, 1e-5), "would need about"),
        (lambda: Domain.graded([0], [1], lambda points: points[:, 0]), "spacing is 0"),
        (lambda: Domain.grid([0], [1], 0.5).select("xmn"), "no group 'xmn'.*Known: xmin, xmax"),
        (lambda: Domain.from_region(cut([0, 0], [4, 4], Ball([0.25, 2.75], 1.25)), 0.5), "too far apart"),
        (lambda: Domain.from_region(cut([0, 0], [1, 1], Ball([5, 5], 1)), 0.5), "lies outside"),
        (lambda: Domain.from_region(cut([0, 0], [1, 1], Ball([0, 0], 5)), 0.5), "leave nothing"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
