"""The coupled cases, run as a user runs them."""

import tomllib

import meshio
import numpy as np
import pytest
from PIL import Image
from running import cli, run_case, sets

from bridging.builtin import builtin_cases

WAVES = ["wave-1d", "wave-2d-plane", "wave-2d-circular"]


def balance_error(results):
    energy = results.energy
    balance = energy["total"] + energy["absorbed"] - energy["work"]
    return abs(balance - balance[0]).max() / abs(energy["total"]).max()


@pytest.mark.parametrize("name", WAVES)
def test_the_built_in_waves_are_the_shared_ones(shared, name):
    ours, theirs = (
        tomllib.loads(path.read_text()) for path in (builtin_cases()[name], shared / "cases" / f"{name}.toml")
    )
    assert ours | {"title": ""} == theirs | {"title": ""}


@pytest.mark.parametrize(
    ("name", "sizes", "share"), [("wave-1d", (75, 30), 0.93), ("wave-2d-plane", (400, 105), 0.94)]
)
def test_the_papers_waves_enter_the_continuum(tmp_path, name, sizes, share):
    results = run_case(name, tmp_path, "output.every=5", "output.frames=0")
    energy = results.energy
    print(
        f"\n{name}: {energy['continuum'][-1] / energy['total'][0]:.2%} in the continuum, "
        f"H within {balance_error(results):.1e}"
    )
    assert (results.summary["atoms"], results.summary["nodes"]) == sizes
    assert energy["continuum"][-1] > share * energy["total"][0]
    assert balance_error(results) < 5e-4
    assert energy["atomistic"] + energy["continuum"] + energy["oscillator"] == pytest.approx(energy["total"])
    assert energy["kinetic"] + energy["potential"] == pytest.approx(energy["total"])


def test_the_error_in_h_falls_with_the_square_of_the_step(tmp_path):
    errors = [
        balance_error(
            run_case(
                "wave-1d",
                tmp_path / str(n),
                f"run.dt={0.01 / n}",
                f"output.every={10 * n}",
                "output.frames=0",
            )
        )
        for n in (1, 2)
    ]
    print(f"\nHalving the step divides the error in H by {errors[0] / errors[1]:.2f}")
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


@pytest.mark.long
def test_h_holds_for_a_long_time_and_the_papers_scheme_loses_it(tmp_path):
    long = run_case("wave-1d", tmp_path / "long", "run.time=1000", "output.every=100", "output.frames=0")
    paper = run_case("wave-1d", tmp_path / "paper", "coupling.scheme=paper", "output.frames=0")
    print(
        f"\nH to t = 1000: {balance_error(long):.1e}; "
        f"the paper's scheme loses {balance_error(paper):.1%} by t = 20"
    )
    assert balance_error(long) < 5e-4
    assert 0.06 < 1 - paper.energy["total"][-1] / paper.energy["total"][0] < 0.09


@pytest.mark.parametrize(
    ("name", "most"),
    [
        pytest.param("wave-2d-circular", 2e-5, marks=pytest.mark.long),
        ("ripple-1d", 1e-3),
        pytest.param("radial-2d", 5e-3, marks=pytest.mark.long),
    ],
)
def test_little_comes_back(tmp_path, name, most):
    results = run_case(name, tmp_path, "output.frames=0", "output.every=100", reference=True)
    assert results.summary["reflected_fraction"] < most
    assert results.summary["displacement_error"] < 0.1
    assert balance_error(results) < 1e-3


def test_the_reflected_fraction_is_the_energy_of_the_ripple_that_comes_back(tmp_path):
    results = run_case("ripple-1d", tmp_path, "coupling.method=oscillator", "output.frames=0", reference=True)
    # Under the same envelope, the ripple has (0.04² × 2 / 2) / (1 / 25²) times the pulse's energy.
    assert results.summary["reflected_fraction"] == pytest.approx(0.5, abs=0.01)


@pytest.mark.long
@pytest.mark.parametrize("potential", ["lj", "eam"])
def test_pulse_3d(tmp_path, potential):
    from lammps_oracle import potential_file

    settings = [f'potential={{kind="eam", file="{potential_file("Cu_u3.eam")}"}}'] * (potential == "eam")
    results = run_case("pulse-3d", tmp_path, "output.frames=0", *settings, reference=True)
    print(f"\npulse-3d, {potential}: {results.summary}")
    assert results.summary["reflected_fraction"] < 1e-2
    assert balance_error(results) < 1e-3


@pytest.mark.long
def test_the_crack_follows_the_fully_atomistic_one(tmp_path):
    results = run_case("crack-2d", tmp_path, "output.frames=0", reference=True)
    ours, theirs = (run.table("crack.csv")["advance"] for run in (results, results.reference))
    summary, travel = results.summary, theirs[-1] - theirs[0]
    share = (summary["atoms"] + summary["nodes"]) / summary["reference_atoms"]
    print(
        f"\nThe tip travels {travel:.1f}, and strays by at most {abs(ours - theirs).max():.2f}; "
        f"{share:.1%} of the unknowns"
    )
    assert travel > 40
    assert abs(ours - theirs).max() < 0.05 * travel
    assert share < 0.2
    assert balance_error(results) < 1e-3


@pytest.mark.long
def test_warm_atoms_hold_their_temperature_while_a_pulse_passes(tmp_path):
    from meshless import read_vtu

    results = run_case("thermal-2d", tmp_path)
    mean = results.energy["temperature"][1:].mean()
    time, path = results.node_frames()[6]  # the pulse has crossed the atoms once
    points, _, fields = read_vtu(path)
    beyond = points[:, 0] > 70
    pulse = np.exp(-(((points[beyond, 0] + 260 - 8.97 * time) / 90) ** 2))
    height = np.polyfit(pulse, fields["displacement"][beyond, 0], 1)[0]
    print(f"\nMean temperature {mean:.5f}; the pulse's height is {height:.3f}")
    assert mean == pytest.approx(0.03, rel=0.02)
    assert balance_error(results) < 2e-3
    assert height == pytest.approx(0.25, rel=0.25)  # amid thermal waves of about 0.03


STRETCHED = """
dimension = 2
[atoms]
lattice = "triangular"
spacing = "stress-free"
region = { centre = [0, 0], radius = 14 }
[[potential]]
kind = "lj"
epsilon = 1
sigma = 1
cutoff = 2.5
[continuum]
spacing = 2.5
region = { lo = [-25, -25], hi = [25, 25] }
[[boundary]]
where = "true"
displacement = ["0.01 * x", "0"]
[run]
steps = 60
"""


@pytest.mark.parametrize(
    "start", ["run.kind=static", "initial.relax=true", 'initial.displacement=["0.01 * x", "0"]']
)
def test_a_stretched_body_is_uniform_and_at_rest(tmp_path, start):
    (tmp_path / "in.toml").write_text(STRETCHED)
    results = run_case(tmp_path / "in.toml", tmp_path / "out", start, plots=True)
    nodes = meshio.read(results.folder / "final.vtu")
    assert nodes.point_data["displacement"][:, 0] == pytest.approx(0.01 * nodes.points[:, 0], abs=1e-7)
    assert results.energy["kinetic"].max() < 1e-12 * results.energy["total"][0]
    assert (results.folder / "snapshots.png").exists()


def test_other_programs_read_the_outputs(tmp_path):
    ase = pytest.importorskip("ase.io")
    field = 'initial.displacement=["0.01 * cos(x)", "0"]'
    results = run_case("wave-2d-plane", tmp_path, field, "run.steps=0")
    atoms, nodes = ase.read(tmp_path / "final.extxyz"), meshio.read(tmp_path / "final.vtu")
    sites = atoms.positions - atoms.arrays["disp"]
    assert atoms.arrays["disp"][:, 0] == pytest.approx(0.01 * np.cos(sites[:, 0]), abs=1e-15)
    inner = (sites[:, 0] > 0.1) & (sites[:, 0] < 5.5)
    expected = 2 * (np.cos(0.2) - 1) * 0.01 * np.cos(sites[inner, 0])
    assert atoms.get_forces()[inner, 0] == pytest.approx(expected, abs=1e-14)
    # The field, not its coefficients, which are 3% larger.
    assert nodes.point_data["displacement"][:, 0] == pytest.approx(
        0.01 * np.cos(nodes.points[:, 0]), abs=1.5e-4
    )
    assert nodes.point_data["stress"][:, 0] == pytest.approx(-0.01 * np.sin(nodes.points[:, 0]), abs=2e-3)
    assert len(ase.read(tmp_path / "atoms.extxyz", ":")) == len(results.node_frames()) == 1


@pytest.mark.parametrize(("name", "own"), [("wave-1d", {"spacetime.png"}), ("wave-2d-plane", set())])
def test_figures_come_from_the_files_alone(tmp_path, name, own):
    run_case(name, tmp_path, "output.frames=5", "run.time=4", r"title='$\frac{ \ 100% <b>'", reference=True)
    assert cli("plot", tmp_path, "--animate").status == 0
    assert {path.name for path in tmp_path.glob("*.png")} == {
        "energy.png",
        "model.png",
        "snapshots.png",
    } | own
    with Image.open(tmp_path / "animation.gif") as animation:
        assert animation.n_frames == 5


def test_the_reflection_command_tabulates_every_method(tmp_path):
    assert cli("reflection", "ripple-1d", "--out", tmp_path).status == 0
    table = np.genfromtxt(tmp_path / "reflection.csv", delimiter=",", names=True)
    short = table["ka"] <= 0.9001 * np.pi
    assert table["absorbing_reflected"][short].max() < 1e-3
    for method in ("oscillator", "penalty", "lagrange"):
        assert table[f"{method}_reflected"][-1] == pytest.approx(1, abs=1e-4)
        assert table[f"{method}_transmitted"][0] == pytest.approx(1, abs=1e-4)
    assert (tmp_path / "reflection.png").exists()
    assert "--force" in cli("reflection", "ripple-1d", "--out", tmp_path).err


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["continuum.region.lo=[16.0]"], ["no overlap", "continuum.region"]),
        (["run.dt=0.5"], ["run.dt", "limit", "0.127"]),
        (["run.substeps=60"], ["run.substeps", "limit", "0.49"]),
        (["continuum.support=0.6"], ["support", "(1"]),
        (['initial.displacement=["1 / (x - 2)"]'], ["initial.displacement[0]", "not finite at (2)"]),
        (['initial.velocity=["sqrt(20 - x)"]'], ["initial.velocity[0]", "not finite"]),
        (["coupling.method=absorbing", "coupling.mass=1"], ["coupling.mass", "no effect"]),
        (["thermostat.temperature=1e-6"], ["absorbing"]),
        (["continuum.spacing=0.1"], ["continuum.spacing", "coarser"]),
        (["continuum.jitter=0.1"], ["continuum.jitter", "coupled"]),
        (["continuum.mass=consistent"], ["continuum.mass"]),
        (["atoms.lattice=fcc"], ["atoms.lattice", "1D"]),
        (["coupling.overlap=9"], ["coupling.overlap", "share only 4"]),
        (["coupling.blend=linear", "coupling.slope=3"], ["coupling.slope"]),
        (["coupling.method=penalty", "coupling.stiffness=0"], ["coupling.stiffness"]),
        (['potential={kind="lj", sigma=0.178, cutoff=0.4}'], ["cutoff", "shell"]),
        (['boundary={where="x < 0.1 or x > 25", force=[1]}'], ["boundary[0].force", "traction"]),
        (["potential=[]"], ["potential"]),
        (["atoms.region.lo=[-1e13]"], ["atoms.region", "memory"]),
        (["continuum.region.hi=[1e13]"], ["memory"]),
        (["run.kind=static", "initial={}"], ["free to move"]),
        (['boundary={on="left", traction=[1]}'], ["left", "xmin"]),
        (['boundary={where="x > 99", traction=[1]}'], ["boundary[0]", "selects no"]),
    ],
)
def test_bad_input_is_refused_before_any_step(tmp_path, settings, words):
    outcome = cli("run", "wave-1d", "--out", tmp_path / "out", *sets(*settings))
    assert outcome.status == 2
    assert all(word in outcome.err for word in ["wave-1d", *words]), outcome.err
    assert not (tmp_path / "out").exists()


def test_a_run_that_blows_up_says_when_and_keeps_its_rows(tmp_path):
    lennard_jones = 'potential={kind="lj", epsilon=0.003, sigma=0.1782, cutoff=0.5}'
    crash = 'initial.velocity=["where(x < 1, 12, 0)"]'
    outcome = cli("run", "wave-1d", "--out", tmp_path, *sets(lennard_jones, crash, "output.every=5"))
    assert outcome.status == 1
    assert "blew up" in outcome.err and "step" in outcome.err
    assert (tmp_path / "energy.csv").read_text().splitlines()[1].startswith("0,0,")
    assert cli("plot", tmp_path).status == 0


@pytest.mark.parametrize("every", [7, 100])
def test_default_substeps_give_the_rows_asked_for(tmp_path, every):
    results = run_case("ripple-1d", tmp_path, "run.steps=700", f"output.every={every}")
    assert results.energy["step"].tolist() == list(range(0, 701, every))


@pytest.mark.parametrize(("held", "strain"), [("0.01 * x", 0.01), ("0", 0.0)])
def test_a_held_strain_is_told_from_the_wave_on_top_of_it(tmp_path, held, strain):
    field = f'initial.displacement=["{held} + 0.02 * sin(pi * x / 25)"]'
    grips = f'boundary={{on="outer", displacement=["{held}"]}}'
    results = run_case("ripple-1d", tmp_path, field, grips, "run.steps=0")
    assert results.case["coupling"]["prestrain"][0][0] == pytest.approx(strain, abs=3e-4)
