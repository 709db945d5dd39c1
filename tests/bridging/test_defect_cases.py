"""Real crystals, defects, load paths and moving regions from case files."""

import ase.io
import numpy as np
import pytest
from lammps_oracle import potential_file
from materials import GPA, ni3al
from running import cli, run_case, sets

import bridging
from atomistic.io import write

LJ = """
dimension = 2
potential = [{ kind = "lj", cutoff = 2.5, shift = "force" }]
boundary = [{ on = "ymin", displacement = [0, 0] }]
indenter = [{ name = "tip", centre = ["0.2", "8 - t"], radius = 8.0, stiffness = 100.0 }]
run = { kind = "quasi-static", dt = 0.2, time = 0.6 }
"""
ATOMS = 'atoms = {{ lattice = "triangular", spacing = "stress-free", origin = [0, 0], region = {} }}\n'
BODY = "{ lo = [-28.0, -29.0], hi = [28.0, 0.0] }"
ALONE = LJ + ATOMS.format(BODY)
COUPLED = (
    LJ
    + ATOMS.format("{ lo = [-19.0, -18.0], hi = [19.0, 0.0] }")
    + f"continuum = {{ spacing = 2.8, region = {BODY} }}\ncoupling = {{ overlap = 9.0 }}\n"
)
BULK = """
dimension = 3
units = "metal"
box = { lo = [0, 0, 0], hi = [11, 11, 11], periodic = true, fit = true }
run = { kind = "static" }
"""
SHORT_FRONT = ("continuum.region.hi=[400.0]", "boundary.0.displacement=['0.2 * t']", "output.frames=5")


def written(text, folder):
    (folder / "in.toml").write_text(text)
    return folder / "in.toml"


def loads_of(results):
    return -results.table("loads.csv")["tip_fy"][1:]


def test_a_load_path_is_the_same_coupled_as_its_reference_and_as_atoms_alone(tmp_path):
    coupled = run_case(written(COUPLED, tmp_path), tmp_path / "coupled", reference=True, plots=True)
    alone = run_case(written(ALONE, tmp_path), tmp_path / "alone", plots=True)
    assert loads_of(coupled)[-1] > 5
    assert loads_of(coupled) == pytest.approx(loads_of(coupled.reference), rel=0.01)
    assert loads_of(coupled) == pytest.approx(loads_of(alone), rel=0.03)
    for results in (coupled, alone):
        assert {"indentation.png", "defects.png"} <= {path.name for path in results.folder.iterdir()}


@pytest.mark.parametrize("text", [COUPLED, ALONE], ids=["coupled", "alone"])
def test_a_step_that_does_not_converge_keeps_the_others_and_resumes(text, tmp_path):
    case, out = written(text, tmp_path), tmp_path / "out"
    deep = ("run.dt=2.4", "run.time=2.4")
    whole = run_case(case, tmp_path / "whole", *deep)
    outcome = cli("run", case, "--out", out, *sets(*deep, "minimise.max_steps=30", "output.plots=false"))
    assert outcome.status == 1 and "max_steps" in outcome.err
    assert len(bridging.Results(out).energy["time"]) == 1
    assert np.array_equal(loads_of(run_case(case, out, *deep, resume=True)), loads_of(whole))


def test_a_mesh_serves_as_the_continuum(tmp_path):
    import meshio

    x, y = np.meshgrid(np.linspace(-28, 28, 21), np.linspace(-29, 0, 11))
    corner = (21 * np.arange(10)[:, None] + np.arange(20)).reshape(-1, 1)
    points = np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()])
    meshio.write(tmp_path / "plate.vtu", meshio.Mesh(points, {"quad": corner + np.array([0, 1, 22, 21])}))
    case = written(COUPLED, tmp_path)
    meshed = run_case(case, tmp_path / "meshed", f"continuum={{mesh = '{tmp_path / 'plate.vtu'}'}}")
    assert loads_of(meshed) == pytest.approx(loads_of(run_case(case, tmp_path / "block")), rel=0.005)


def test_an_alloy_comes_from_a_cell_file_and_fits_the_box(tmp_path):
    write(tmp_path / "cell.extxyz", ni3al())
    text = f"""{BULK}
atoms = {{ cell = "cell.extxyz", constant = "stress-free" }}
potential = [{{ kind = "eam", file = "{potential_file("NiAlH_jea.eam.alloy")}" }}]
"""
    results = run_case(written(text, tmp_path), tmp_path / "out")
    atoms = ase.io.read(results.folder / "final.extxyz")
    assert atoms.get_chemical_formula() == "Al27Ni81"
    assert abs(results.energy["pressure"][-1]) < 1  # bar


def test_a_lammps_potential_gives_silicon_its_cohesive_energy_on_either_engine(tmp_path):
    pytest.importorskip("lammps")
    text = f"""{BULK}
atoms = {{ lattice = "diamond", constant = "stress-free" }}
potential = [{{ kind = "lammps", style = "sw", coeff = ["* * Si.sw Si"] }}]
"""
    moving = ("run={dt = 0.001, steps = 20}", "initial.temperature=300")
    native, handed = (
        run_case(written(text, tmp_path), tmp_path / name, *moving, f"run.engine={name}").energy
        for name in ("native", "lammps")
    )
    assert native["potential"][0] / 64 == pytest.approx(-2 * 2.1683, rel=1e-4)  # Stillinger and Weber's −2ε
    assert handed["kinetic"] == pytest.approx(native["kinetic"], rel=1e-8)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("atoms.orient=[[1,1,0],[0,1,0],[0,0,1]]", "right angles"),
        ("atoms.orient=[[0,1,0],[1,0,0],[0,0,1]]", "right-handed"),
        ("potential.style=stillinger", "no pair style 'stillinger'"),
        ('potential.coeff=["* * Missing.sw Si"]', "Missing.sw"),
        ("potential.style=lj/cut/coul/long 10", "charges"),
        ("potential.style=python 2.5", "python"),
        ('potential.coeff=["* * Si.sw Si\\nshell touch x"]', "coeff"),
    ],
)
def test_a_crystal_or_a_potential_that_cannot_serve_is_refused(setting, message):
    pytest.importorskip("lammps")
    outcome = cli("check", "silicon-shear-wave", *sets(setting))
    assert outcome.status == 2 and message in outcome.err


def test_a_limit_on_the_atoms_leaves_a_checkpoint_that_resumes_bit_for_bit(tmp_path):
    settings, out = (*SHORT_FRONT, "run.time=16"), tmp_path / "out"
    whole = run_case("front-1d", tmp_path / "whole", *settings, plots=True)
    outcome = cli("run", "front-1d", "--out", out, *sets(*settings, "coupling.most_atoms=100"))
    assert outcome.status == 1 and "coupling.most_atoms is 100" in outcome.err
    run_case("front-1d", out, *settings, resume=True, plots=True)
    for name in ("energy.csv", "atoms.extxyz", "final.extxyz", "final.vtu"):
        assert (out / name).read_bytes() == (whole.folder / name).read_bytes(), name
    frames = ase.io.read(out / "atoms.extxyz", ":")
    assert len({len(frame) for frame in frames}) > 1
    assert whole.summary["most_atoms"] >= whole.energy["atoms"].max() > whole.summary["atoms"]
    assert (out / "atoms.png").exists() and (out / "front.png").exists()


def test_a_void_that_does_not_crack_draws_no_crack(tmp_path):
    void = "atoms.region.holes=[{centre = [0.0, -4.0], radius = 2.0}]"
    results = run_case(written(COUPLED, tmp_path), tmp_path / "out", void, "run.time=0.2", plots=True)
    assert (results.folder / "crack.csv").exists() and not (results.folder / "crack.png").exists()


@pytest.mark.long
def test_frames_of_changing_counts_open_in_ovito_and_paraview(tmp_path):
    ovito, vtk = pytest.importorskip("ovito.io"), pytest.importorskip("vtk")
    results = run_case("crack-adaptive-2d", tmp_path, "run.time=12", "output.frames=3")
    pipeline = ovito.import_file(str(tmp_path / "atoms.extxyz"))
    counts = [pipeline.compute(frame).particles.count for frame in range(3)]
    assert [counts[0], counts[-1]] == results.energy["atoms"][[0, -1]].tolist() and counts[0] != counts[-1]
    for index, (_, path) in enumerate(results.node_frames()):
        reader = vtk.vtkXMLUnstructuredGridReader()
        reader.SetFileName(str(path))
        reader.Update()
        assert reader.GetOutput().GetNumberOfPoints() == len(results.nodes(index)[0])


@pytest.mark.long
def test_a_crack_runs_three_lengths_of_its_first_region_as_among_atoms_alone(tmp_path):
    results = run_case("crack-adaptive-2d", tmp_path, "output.frames=0", reference=True)
    ours, theirs = (run.table("crack.csv")["advance"] for run in (results, results.reference))
    print(f"\nthe tip travels {theirs[-1]:.1f}, and strays by at most {np.abs(ours - theirs).max():.2f}")
    assert theirs[-1] > 3 * 50 and np.abs(ours - theirs).max() < 0.03 * theirs[-1]
    # Tips that end one bond apart spoil that reading. Nothing else may be in doubt.
    assert all(each.startswith("reflected_fraction") for each in results.summary["warnings"])


@pytest.mark.long
@pytest.mark.parametrize("name", ["silicon-shear-wave", "copper-snap-pulse"])
def test_a_pulse_under_a_lammps_potential_is_that_of_the_whole_column(name, tmp_path):
    pytest.importorskip("lammps")
    summary = run_case(name, tmp_path, "output.frames=0", reference=True).summary
    print(f"\n{name}:", summary["reflected_fraction"], summary["displacement_error"])
    assert summary["reflected_fraction"] < 1e-3 and summary["displacement_error"] < 0.03
    assert summary["fraction_in_continuum"] > 0.95 and GPA * summary["elastic_constants"][0][0] > 100
