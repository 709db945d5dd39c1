"""The force-based tie from a case file, the watch on the overlap, and what a coupled case measures."""

import warnings

import numpy as np
import pytest
from running import cli, run_case, sets

import atomistic as md
import bridging
from bridging.builtin import builtin_cases

BAR = """
dimension = 1
atoms = { lattice = "chain", spacing = 1.0, region = { lo = [0.0], hi = [40.0] } }
potential = [{ kind = "springs", stiffness = 2.0 }]
continuum = { spacing = 2.5, region = { lo = [20.0], hi = [80.0] } }
boundary = [{ on = "xmin", displacement = [0] }, { name = "end", on = "xmax", displacement = ["0.8"] }]
report = { probes = { atoms = [10.4], overlap = [30.0], nodes = [61.0] } }
run = { kind = "static" }
"""
BREAKING = """
dimension = 1
atoms = { lattice = "chain", spacing = "stress-free", region = { lo = [0.0], hi = [60.0] } }
potential = [{ kind = "lj", cutoff = 2.5, shift = "force" }]
continuum = { spacing = 2.8, region = { lo = [40.0], hi = [96.0] } }
run = { dt = 0.005, time = 1.0 }
"""
PUNCH = """
dimension = 2
potential = [{ kind = "lj", cutoff = 2.5, shift = "force" }]
continuum = { spacing = 2.8, region = { lo = [-112.0, -112.0], hi = [112.0, 0.0] } }
coupling = { overlap = 16.0, coarsest = 11.0 }
run = { dt = 0.01, time = 66.0 }
output = { frames = 67 }
boundary = [
  { on = "ymin", displacement = [0, 0] },
  { where = "abs(x) < 6 and y > -0.1", displacement = ["0", "-0.06 * t"] },
]

[atoms]
lattice = "triangular"
spacing = "stress-free"
origin = [0.0, 0.0]
region = { lo = [-45.0, -45.0], hi = [45.0, 0.0] }
"""
METHODS = ["force-based", "absorbing", "oscillator"]


def written(text, folder):
    (folder / "case.toml").write_text(text)
    return folder / "case.toml"


def bonds_of(frame):
    """Return the nearest neighbours' first sites, their vectors in the lattice, and the changes in those."""
    u = frame.columns["disp"][:, : frame.atoms.dimension]
    sites = frame.atoms.positions - u
    pairs = md.find_pairs(sites, 1.2, frame.atoms.box)
    return sites[pairs.first], pairs.separations(sites), u[pairs.second] - u[pairs.first]


@pytest.mark.parametrize(
    ("settings", "method"),
    [
        ([], "force-based"),
        (["coupling.overlap=15"], "force-based"),
        (["coupling.blend=linear"], "absorbing"),
        (["continuum.spacing=1.0"], "absorbing"),
        (["coupling.prestrain=[[0.01]]"], "absorbing"),
    ],
)
def test_the_default_method(settings, method, tmp_path):
    assert run_case(written(BAR, tmp_path), tmp_path / "out", *settings).case["coupling"]["method"] == method


@pytest.mark.parametrize("method", METHODS)
def test_probes_and_loads_of_a_stretched_bar(method, tmp_path):
    results = run_case(written(BAR, tmp_path), tmp_path / "out", f"coupling.method={method}")
    for name, x in {"atoms": 10.4, "overlap": 30, "nodes": 61}.items():
        assert results.summary[f"{name}_displacement"] == pytest.approx([0.01 * x])
        assert results.summary[f"{name}_stress"] == pytest.approx([0.02])
    loads = results.table("loads.csv")
    assert list(loads) == ["step", "time", "boundary1_fx", "end_fx", "boundary1_stress_xx", "end_stress_xx"]
    assert [loads["boundary1_stress_xx"][0], loads["end_stress_xx"][0]] == pytest.approx([0.02] * 2, rel=1e-5)
    assert [loads["boundary1_fx"][0], loads["end_fx"][0]] == pytest.approx([-0.02, 0.02], rel=1e-5)


def test_probes_and_loads_follow_the_reference_and_variants_run(tmp_path):
    moving = ['boundary.1.displacement=["0.05 * sin(0.035 * t)**4"]', "run={time = 90.0}"]
    variant = (
        'variant=[{name = "stiff", set = ["potential.stiffness=8.0", "output.plots=false", "run.time=1"]}]'
    )
    results = run_case(written(BAR, tmp_path), tmp_path / "out", *moving, variant, reference=True, plots=True)
    for file, column in (("probes.csv", "atoms_x"), ("probes.csv", "nodes_x"), ("loads.csv", "boundary1_fx")):
        wanted = results.reference.table(file)[column]
        assert results.table(file)[column] == pytest.approx(wanted, abs=0.02 * np.abs(wanted).max())
    assert (results.folder / "loads.png").exists() and (results.folder / "probes.png").exists()
    assert bridging.Results(results.folder / "variants" / "stiff").case["potential"][0]["stiffness"] == 8


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("report.probes.far=[90.0]", "report.probes.far: (90) lies outside"),
        ("report.modes=3", "report.modes: has no effect"),
        ("boundary.0.name=end", "'end' is taken"),
        ('coupling={method = "force-based", stiffness = 1.0}', "coupling.stiffness: has no effect"),
    ],
)
def test_bad_keys_are_refused(setting, message, tmp_path):
    outcome = cli("check", written(BAR, tmp_path), *sets(setting))
    assert outcome.status == 2 and message in outcome.err


def test_check_warns_of_a_narrow_overlap(tmp_path):
    assert "too narrow for its nodes" in cli("check", written(BAR, tmp_path), *sets("coupling.overlap=2")).err
    assert cli("check", written(BAR, tmp_path)).err == ""


def torn_at(x):
    return f'initial.velocity=["where(abs(x - {x}) < 9, 1.5 * sign(x - {x}), 0)"]'


@pytest.mark.parametrize("method", METHODS)
def test_a_bond_that_breaks_beside_the_overlap_is_reported_even_after_a_resume(method, tmp_path):
    words = [
        "run",
        written(BREAKING, tmp_path),
        "--out",
        tmp_path / "out",
        *sets(f"coupling.method={method}", "output.plots=false"),
    ]
    outcome = cli(*words, *sets(torn_at(38.7)))
    (warning,) = bridging.Results(tmp_path / "out").summary["warnings"]
    assert "broken at (38.1" in warning and "At t = 0." in warning and "Extend atoms.region" in warning
    assert warning in outcome.err and warning in outcome.out
    assert cli(*words, *sets(torn_at(38.7), "run.time=1.2"), "--resume").status == 0
    assert bridging.Results(tmp_path / "out").summary["warnings"] == [warning]
    assert cli(*words, *sets(torn_at(19.6)), "--force").err == ""


@pytest.mark.parametrize(
    ("elasticity", "strain", "words"),
    [("linear", 0.02, "stress is off by over 10%"), ("nonlinear", 0.13, "elastically unstable")],
)
def test_a_continuum_past_its_range_is_reported(elasticity, strain, words, tmp_path):
    settings = ["run.time=0", f"coupling.elasticity={elasticity}"]
    with pytest.warns(bridging.InputWarning, match=words):
        run_case(
            written(BREAKING, tmp_path), tmp_path / "far", *settings, f'initial.displacement=["{strain} * x"]'
        )
    assert not run_case(
        tmp_path / "case.toml", tmp_path / "near", *settings, 'initial.displacement=["0.003 * x"]'
    ).summary["warnings"]


def test_the_summary_lists_a_warning_that_a_script_ignores(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        results = run_case(written(BAR, tmp_path), tmp_path / "out", "coupling.overlap=5")
    assert "too narrow" in results.summary["warnings"][0]


@pytest.mark.parametrize(
    "warmth", [[], ["thermostat.temperature=0.005", "coupling.elasticity=nonlinear"]], ids=["cold", "warm"]
)
def test_a_resumed_run_is_the_same_to_the_bit(warmth, tmp_path):
    case = written(BREAKING, tmp_path)
    settings = [
        *warmth,
        'boundary=[{on = "outer", displacement = ["0.1 * sin(t)**2"]}]',
        "output={every = 20, frames = 0}",
    ]
    whole = run_case(case, tmp_path / "whole", *settings, "run.time=2.52")
    run_case(case, tmp_path / "parts", *settings, "run.time=1.03")
    parts = run_case(case, tmp_path / "parts", *settings, "run.time=2.52", resume=True)
    for name in ("energy.csv", "final.extxyz", "final.vtu", "loads.csv"):
        assert (parts.folder / name).read_bytes() == (whole.folder / name).read_bytes(), name


@pytest.mark.long
def test_reflection_covers_shear_and_slanted_waves(tmp_path):
    outcome = cli("reflection", "slow-pull", "--out", tmp_path)
    assert "force-based, shear at 45°" in outcome.out
    table = np.genfromtxt(
        tmp_path / "reflection-slanted.csv", delimiter=",", names=True, dtype=None, encoding=None
    )
    long = (table["wavelength"] > 16 * 2.8) & (table["slant"] < 50)
    assert set(table["wave"][long]) == {"pressure", "shear"}
    assert table["reflected"][long].max() < 1e-4 and table["transmitted"][long].min() > 0.95
    assert table["absorbed"].min() > 0


@pytest.mark.long
def test_the_slow_pull_strains_every_bond_alike(tmp_path):
    _, vectors, changes = bonds_of(run_case("slow-pull", tmp_path).atoms())
    error = np.abs(changes - vectors * [0.02, 0]).max() / (0.02 * np.abs(vectors).max())
    print(f"\nthe worst bond is off by {error:.4%} of the strain")
    assert error < 2e-3


@pytest.mark.long
def test_the_punch_warns_once_it_has_slipped_near_the_overlap(tmp_path):
    with pytest.warns(bridging.InputWarning, match="slipped"):
        results = run_case(written(PUNCH, tmp_path), tmp_path / "out")
    warned_at = float(results.summary["warnings"][0].split()[3])
    for frame in results.atom_frames():
        sites, vectors, changes = bonds_of(frame)
        slipped = sites[np.linalg.norm(changes, axis=1) > 0.5 * np.linalg.norm(vectors, axis=1)]
        reach = np.abs(slipped).max(initial=0)  # the overlap begins at 29
        assert reach < 29 if frame.info["time"] < warned_at else reach > 22


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    [name for name in builtin_cases() if name.split("-")[0] in ("wave", "ripple", "radial", "thermal")],
)
def test_no_wave_or_thermal_case_warns(name, tmp_path):
    assert run_case(name, tmp_path).summary["warnings"] == []


@pytest.mark.long
def test_a_rippled_pulse_leaves_a_ball_of_eam_copper(tmp_path):
    from lammps_oracle import potential_file

    r = "sqrt(x**2 + y**2 + z**2)"
    ripples = [f"0.005 * {axis} * exp(-({r} / 15)**2) * (1 + 0.5 * cos(0.6 * {r}))" for axis in "xyz"]
    settings = [f'potential={{kind="eam", file="{potential_file("Cu_u3.eam")}"}}', "output.frames=0"]
    settings += [f"initial.displacement={ripples}", "run.substeps=20"]
    summary = run_case("pulse-3d", tmp_path, *settings, reference=True).summary
    print(f"\n{summary['reflected_fraction']:.1e} comes back, {summary['fraction_absorbed']:.0%} is absorbed")
    assert summary["reflected_fraction"] < 1e-3 and summary["fraction_absorbed"] > 0.2
