import meshio
import numpy as np
import pytest
from continua import block_mesh
from running import cli, run_case, sets

from bridging.continuum.figures.fields import Painter
from meshless import Body, Diffusion, Domain, InputWarning, Prescribed, solve_static
from meshless.vtu import NodeFrame

BLOCK = """
dimension = 2
[continuum]
spacing = 0.25
region = { lo = [0, 0], hi = [2, 1] }
[material]
young = 10.0
poisson = 0.25
[[boundary]]
on = "xmin"
displacement = [0, "free"]
[[boundary]]
where = "y < 1e-9"
displacement = ["free", 0]
[[boundary]]
on = "xmax"
pressure = -1
[run]
kind = "static"
"""
MOVING = BLOCK.replace('kind = "static"', "time = 1.0")
GEOMETRY = "spacing = 0.25\nregion = { lo = [0, 0], hi = [2, 1] }"


def written(folder, text):
    (folder / "case.toml").write_text(text, encoding="utf-8")
    return folder / "case.toml"


def test_the_shared_cantilever_runs_as_written(shared, tmp_path):
    assert cli("run", shared / "cases" / "cantilever.toml", "--out", tmp_path).status == 0
    final = meshio.read(tmp_path / "final.vtu")
    (tip,) = final.point_data["displacement"][(final.points == [48, 0, 0]).all(axis=1)]
    assert tip[1] == pytest.approx(-0.0089, rel=1e-3)
    assert (tmp_path / "stress.png").exists()


def test_cantilever(tmp_path):
    summary = run_case("cantilever", tmp_path).summary
    assert summary["tip_displacement"][1] == pytest.approx(-0.0089, rel=1e-3)
    assert summary["l2_error"] < 1e-4


def test_plate_with_hole(tmp_path):
    assert run_case("plate-with-hole", tmp_path).summary["rim_stress"][0] == pytest.approx(3, rel=0.02)


def test_poisson(tmp_path):
    assert run_case("poisson", tmp_path, plots=True).summary["l2_error"] < 1e-3
    final = meshio.read(tmp_path / "final.vtu")
    x, y, _ = final.points.T
    np.testing.assert_allclose(
        final.point_data["u"], np.sin(2 * np.pi * x) * np.cos(np.pi * y) + x * y, atol=5e-3
    )


def test_steel_bar(tmp_path):
    results, speed = run_case("steel-bar", tmp_path, plots=True), np.sqrt(200e9 / 7850)
    assert results.summary["static_end_displacement"] == pytest.approx([5e-4], rel=1e-9)
    assert results.summary["frequencies"] == pytest.approx(np.arange(1, 10, 2) * speed / 4, rel=0.005)
    energy, probes = results.energy, results.table("probes.csv")
    np.testing.assert_allclose(energy["total"] - energy["work"], 25e3, rtol=1e-4)
    # The release is half done at 30 µs, and the end passes zero once the wave has run the bar's length.
    assert np.interp(30e-6 + 1 / speed, probes["time"], probes["end_x"]) == pytest.approx(0, abs=1e-6)
    assert {"energy", "modes", "probes", "wave"} <= {path.stem for path in tmp_path.glob("*.png")}


@pytest.mark.parametrize(
    ("name", "held"),
    [
        ("plate-hole/plate_hole.msh", 'where = "y < 1e-9"'),
        ("scikit-fem/square.msh", 'on = "left"'),
        ("scikit-fem/annulus.msh", 'on = "inter"'),
        ("scikit-fem/beams.msh", 'on = "fixed"'),
    ],
)
def test_every_shared_mesh_sags_as_with_quadratic_elements(shared, tmp_path, name, held):
    skfem = pytest.importorskip("skfem")
    from skfem.models.elasticity import lame_parameters, linear_elasticity

    path, d = shared / "data" / "meshes" / name, 3 if "beams" in name else 2
    text = f"""dimension = {d}
        continuum = {{ mesh = "{path.as_posix()}", body_force = {[1, 0, 0][:d]} }}
        material = {{ young = 1.0, poisson = 0.3{', plane = "strain"' * (d == 2)} }}
        boundary = {{ {held}, displacement = {[0] * d} }}
        run.kind = "static"
    """
    ours = run_case(written(tmp_path, text), tmp_path / "out", plots=True).summary["max_displacement"]

    mesh = skfem.Mesh.load(path)
    wall = mesh.facets_satisfying(lambda x: x[1] < 1e-9) if "where" in held else mesh.boundaries[held[6:-1]]
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTetP2() if d == 3 else skfem.ElementTriP2()))
    system = (
        linear_elasticity(*lame_parameters(1, 0.3)).assemble(basis),
        skfem.LinearForm(lambda v, _: v[0]).assemble(basis),
    )
    fixed = np.union1d(basis.get_dofs(wall).all(), np.flatnonzero(system[0].diagonal() == 0))
    theirs = np.linalg.norm(skfem.solve(*skfem.condense(*system, D=fixed))[basis.nodal_dofs], axis=0).max()
    print(f"{name}: {ours / theirs - 1:+.2%}")
    assert ours == pytest.approx(theirs, rel=0.05 if d == 3 else 0.01)


@pytest.mark.parametrize(
    ("settings", "strains", "across"),
    [
        ([], [0.1, -0.025], 0),
        (['material.plane="strain"'], [0.09375, -0.03125], 0.25),
        (["continuum.spacing=[0.5, 0.1]", "continuum.jitter=0.3"], [0.1, -0.025], 0),
        (['continuum.spacing="0.05 + 0.3 * x"'], [0.1, -0.025], 0),
        (["continuum.spacing=5"], [0.1, -0.025], 0),  # too few nodes for the quadratic basis
    ],
)
def test_uniform_tension(tmp_path, settings, strains, across):
    run_case(written(tmp_path, BLOCK), tmp_path / "out", *settings)
    final = meshio.read(tmp_path / "out" / "final.vtu")
    np.testing.assert_allclose(final.point_data["displacement"], final.points * [*strains, 0], atol=1e-10)
    assert np.abs(final.point_data["stress"] - [1, 0, 0, 0, 0, 0, 0, 0, across]).max() < 1e-9


def test_the_annulus_is_solved_as_the_polygon_that_it_is(shared):
    skfem = pytest.importorskip("skfem")
    from skfem.models import laplace

    path = shared / "data" / "meshes" / "scikit-fem" / "annulus.msh"
    conditions = [Prescribed("inter", 1), Prescribed("exter", 0)]
    body = Body(Domain.from_mesh(path), Diffusion(2), conditions=conditions, basis="quadratic")
    ours = body.displacement(solve_static(body))[:, 0]

    def elements(refinements):
        basis = skfem.Basis(skfem.Mesh.load(path).refined(refinements), skfem.ElementTriP1())
        values = 1.0 * np.isin(np.arange(basis.N), basis.get_dofs("inter").all())
        system = skfem.condense(laplace.assemble(basis), x=values, D=basis.get_dofs().all())
        return skfem.solve(*system)[: len(ours)]

    errors = np.abs([ours, elements(0)] - elements(5)).max(axis=1)
    print(f"annulus: largest nodal error {errors[0]:.3f}; linear triangles: {errors[1]:.3f}")
    assert errors[0] < 0.7 * errors[1]


@pytest.mark.parametrize(("shift", "scale"), [(1e-3, "80"), (0.5, "1"), (10.0, "0.008")])
def test_a_uniform_shift_is_drawn_near_the_body_and_labelled_plainly(shift, scale):
    points, quads = block_mesh("quad", 2)
    painter = Painter(NodeFrame(points, [("quad", quads)], {}), 2, "reduced")
    figure, (axes,) = painter.panels("", 1)
    painter.paint(axes, shift * (1 + 1e-12 * points[:, 0]), "u", warp=np.tile([shift, 0], (len(points), 1)))
    assert axes.get_title().endswith(f"× {scale}")
    assert [tick.get_text() for tick in figure.axes[1].get_yticklabels()] == [f"{shift:g}"]


def test_finite_strain_reports_the_force_per_deformed_area(tmp_path):
    settings = 'material.kind="neo-hookean"', "material.young=2.0", "report.probes.corner=[2, 1]"
    summary = run_case(written(tmp_path, BLOCK), tmp_path / "out", *settings).summary
    assert summary["corner_displacement"][0] > 1
    assert summary["corner_stress"][0] == pytest.approx(1 / (1 + summary["corner_displacement"][1]))


def test_sound_in_metal_units(tmp_path):
    text = """dimension = 1
        units = "metal"
        box = { lo = [0], hi = [100] }
        continuum = { spacing = 2, region = { lo = [0], hi = [100] } }
        material = { tensor = [[1.0]], density = 16.02176634 }  # 160.2 GPa, so √(E/ρ) = √10 km/s
        initial.displacement = ["sin(2 * pi * x / 100)"]
        report.exact = "sin(2 * pi * x / 100) * cos(2 * pi * 10 * sqrt(10) * t / 100)"
        run.time = 2.0
    """
    assert run_case(written(tmp_path, text), tmp_path / "out", plots=True).summary["l2_error"] < 2e-3


def test_a_fall_ends_at_the_time_asked_for(tmp_path):
    text = f"""dimension = 2
        run.time = 1.013
        material = {{ young = 1.0, poisson = 0.3 }}
        [continuum]
        body_force = [0, -1]
        {GEOMETRY}
    """
    results = run_case(written(tmp_path, text), tmp_path / "out", plots=True)
    assert results.energy["time"][-1] == pytest.approx(1.013, rel=1e-12)
    assert results.summary["max_displacement"] == pytest.approx(1.013**2 / 2)


@pytest.mark.parametrize("kind", ["elastic", "neo-hookean"])
def test_plane_is_ignored_outside_2d(tmp_path, kind):
    text = f"""dimension = 1
        continuum = {{ spacing = 0.25, region = {{ lo = [0], hi = [1] }} }}
        material = {{ kind = "{kind}", young = 2.0, plane = "stress" }}
        boundary = [{{ on = "xmin", displacement = [0] }}, {{ on = "xmax", traction = [1e-6] }}]
        run.kind = "static"
    """
    with pytest.warns(InputWarning, match="material.plane: has an effect only in 2D"):
        summary = run_case(written(tmp_path, text), tmp_path / "out").summary
    assert summary["max_displacement"] == pytest.approx(5e-7, rel=1e-5)


@pytest.mark.parametrize("load", ["pressure = -1", "traction = [1, 0]"])
def test_a_load_that_a_support_takes_whole_is_pointed_out(tmp_path, load):
    text = BLOCK.replace('"xmax"', '"xmin"').replace("pressure = -1", load)
    with pytest.warns(InputWarning, match=r"boundary\[2\].*no effect"):
        assert run_case(written(tmp_path, text), tmp_path / "out").summary["max_displacement"] == 0


def test_a_longer_run_equals_an_unbroken_one_and_its_case_repeats_it(tmp_path):
    case = written(tmp_path, MOVING)
    steady = "run.dt=0.02", "output.every=5", "output.frames=3", "report.probes.a=[1, 1]"
    run_case(case, tmp_path / "whole", *steady)
    run_case(case, tmp_path / "parts", *steady, "run.time=0.4")
    run_case(case, tmp_path / "parts", *steady, resume=True)
    run_case(tmp_path / "whole" / "case.toml", tmp_path / "again")
    for name in ("final.vtu", "energy.csv", "probes.csv"):
        assert len({(tmp_path / run / name).read_bytes() for run in ("whole", "parts", "again")}) == 1
    assert cli("plot", tmp_path / "whole", "--animate").status == 0


@pytest.mark.parametrize(
    ("text", "settings", "words"),
    [
        (
            BLOCK.replace('"xmax"', '"right"'),
            [],
            ["boundary[2].on", "no group 'right'", "xmin, xmax, ymin, ymax"],
        ),
        (
            BLOCK.replace("y < 1e-9", "y < 0"),
            [],
            ["boundary[1].where", "selects no part", "(0, 0) to (2, 1)"],
        ),
        (BLOCK.replace('["free", 0]', '[0, "free"]'), [], ["free to move along y", "Prescribe"]),
        (BLOCK, ["continuum.support=0.9"], ["continuum.support", "singular at (0, 0)", "Enlarge"]),
        (BLOCK, ["continuum.spacing=1", 'continuum.basis="quadratic"'], ["singular", "use the linear basis"]),
        (BLOCK, ["continuum.spacing=1e-7"], ["memory", "Raise the spacing"]),
        (BLOCK, ["continuum.spacing=nan"], ["continuum.spacing"]),
        (
            BLOCK.replace("young = 10.0\npoisson = 0.25", 'kind = "poisson"'),
            [],
            ["displacement", "use `value`"],
        ),
        (BLOCK.replace('[0, "free"]', "[1]"), [], ["boundary[0].displacement", "2 value(s)", "use `value`"]),
        (BLOCK, ["continuum.body_force=1"], ["continuum.body_force", "use `source`"]),
        (BLOCK, ["continuum.source=1"], ["continuum.source", "Poisson"]),
        (BLOCK, ["material.poisson=0.5", 'material.plane="strain"'], ["material: poisson is 0.5"]),
        (BLOCK, ["report.probes.far=[3, 3]"], ["report.probes.far", "outside"]),
        (BLOCK, ['initial.velocity=["1", "0"]'], ["initial.velocity", "static"]),
        (BLOCK.replace("= -1", '= "1 / (x - 2)"'), [], ["boundary[2].pressure", "not finite at (2, "]),
        (
            BLOCK.replace(GEOMETRY, 'mesh = "twins.vtu"'),
            [],
            ["twins.vtu", "Duplicate nodes lie at (0.5, 0.5)"],
        ),
        (BLOCK.replace(GEOMETRY, 'mesh = "cube.vtu"'), [], ["dimension: is 2", "3D"]),
        (MOVING, ["run.dt=1.0"], ["run.dt", "unstable: the limit is 0.0"]),
        (MOVING, ['units="si"'], ["material.density"]),
    ],
)
def test_refusals(tmp_path, text, settings, words):
    points, quads = block_mesh("quad", 2)
    quads[0, 2] = len(points)
    meshio.write_points_cells(
        tmp_path / "twins.vtu", np.vstack([points, points[4]]) @ np.eye(2, 3), [("quad", quads)]
    )
    meshio.write_points_cells(
        tmp_path / "cube.vtu", (cube := block_mesh("tetra", 1))[0], [("tetra", cube[1])]
    )
    outcome = cli("run", written(tmp_path, text), "--out", tmp_path / "out", *sets(*settings))
    assert outcome.status == 2
    assert all(word in outcome.err for word in words), outcome.err
    assert not (tmp_path / "out" / "energy.csv").exists()
