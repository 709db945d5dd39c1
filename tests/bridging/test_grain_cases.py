"""Case files with grains and alloys, run as a user would."""

import numpy as np
import pytest
import tomli_w
from lammps_oracle import Oracle, potential_file
from running import cli, run_case, sets

import atomistic as md
from bridging import InputError
from coupling import Crystal

PLANE = {
    "dimension": 2,
    "atoms": {
        "lattice": "triangular",
        "spacing": "stress-free",
        "orient": ["[3 1]", "auto"],
        "origin": [0.0, 0.0],
        "region": {"lo": [-24.0, -28.0], "hi": [24.0, 0.0]},
    },
    "grain": [{"where": "y < -9", "orient": ["[2 -1]", "auto"]}],
    "potential": [{"kind": "lj", "cutoff": 2.5, "shift": "force"}],
    "continuum": {"spacing": 2.8, "region": {"lo": [-45.0, -45.0], "hi": [45.0, 0.0]}},
    "coupling": {"overlap": 10.0},
    "boundary": [{"on": "ymin", "displacement": [0, 0]}],
    "indenter": [{"name": "tip", "centre": [0.2, "12 - 0.15 * t"], "radius": 12.0, "stiffness": 100.0}],
    "run": {"kind": "quasi-static", "dt": 1.0, "time": 3.0},
    "output": {"frames": 2},
}
ALLOY = ("grain=[]", "atoms.composition={1 = 0.7, 2 = 0.3}", "potential[0].sigma=[1.0, 1.01]")
MOVING = ("run={dt = 0.005, steps = 600}", "indenter[0].centre=[0.2, '12 - 0.1 * t']")
KINDS = {
    "grains": (),
    "alloy": ALLOY,
    "alloy grain": (
        *ALLOY[2:],
        "grain[0].composition={1 = 0.7, 2 = 0.3}",
        "grain[0].orient=['[3 1]', 'auto']",
    ),
}


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case.toml").write_text(tomli_w.dumps(PLANE))
    return tmp_path / "case.toml"


def last_load(results):
    return results.table("loads.csv")["tip_fy"][-1]


@pytest.mark.parametrize("kind", KINDS)
def test_the_coupled_body_its_reference_and_atoms_alone_bear_one_load(case, tmp_path, kind):
    coupled = run_case(case, tmp_path / "coupled", *KINDS[kind], reference=True)
    alone = {key: table for key, table in PLANE.items() if key not in ("continuum", "coupling")}
    case.write_text(tomli_w.dumps(alone | {"boundary": [{"where": "y < -44", "displacement": [0, 0]}]}))
    atoms = run_case(case, tmp_path / "alone", *KINDS[kind], "atoms.region={lo = [-45, -45], hi = [45, 0]}")
    assert coupled.summary["warnings"] == []
    assert last_load(coupled) == pytest.approx(last_load(coupled.reference), rel=0.03)
    assert last_load(atoms) == pytest.approx(last_load(coupled.reference), rel=0.01)
    assert (
        np.bincount(atoms.atoms().atoms.types).tolist()
        == np.bincount(coupled.reference.atoms().atoms.types).tolist()
    )


@pytest.mark.parametrize("kind", ["grains", "alloy"])
@pytest.mark.parametrize(
    "more",
    [
        (),
        MOVING,
        (*MOVING, "thermostat.temperature=0.03"),
        ("coupling.adaptive=true", "indenter[0].centre=[0.2, '12 - 0.6 * t']"),
    ],
    ids=["path", "motion", "warm", "adaptive"],
)
def test_a_resumed_run_is_the_whole_one(case, tmp_path, kind, more):
    settings = (
        *KINDS[kind],
        *more,
        "output={every = 100, frames = 0}" if MOVING[0] in more else "output.frames=0",
    )
    whole = run_case(case, tmp_path / "whole", *settings)
    run_case(case, tmp_path / "parts", *settings, "run.steps=300" if MOVING[0] in more else "run.time=2")
    parts = run_case(case, tmp_path / "parts", *settings, resume=True)
    assert np.array_equal(parts.atoms().atoms.positions, whole.atoms().atoms.positions)
    assert whole.summary.get("changes_of_region", 1) > 0


@pytest.mark.parametrize("kind", KINDS)
def test_a_cold_body_starts_at_rest_and_a_warm_one_keeps_its_baths_temperature(case, tmp_path, kind):
    still = (*KINDS[kind], "indenter=[]", "run={dt = 0.01, time = 60}")
    cold = run_case(case, tmp_path / "cold", *still)
    assert np.abs(cold.atoms().atoms.velocities).max() < 1e-4
    warm = run_case(case, tmp_path / "warm", *still, "thermostat.temperature=0.04")
    assert warm.energy["temperature"][100:].mean() == pytest.approx(0.04, rel=0.06)


@pytest.mark.long
def test_a_twin_boundary_that_migrates_into_the_overlap_warns(case, tmp_path):
    """With atoms all over, the step that the indenter makes on it runs to the body's side."""
    lo, hi = [-110.0, -110.0, 0.0], [110.0, 0.0, 3.2]
    magnesium = {
        "dimension": 3,
        "units": "metal",
        "box": {"lo": lo, "hi": hi, "periodic": [False, False, True], "fit": True},
        "atoms": {"lattice": "hcp", "spacing": "stress-free", "orient": ["auto", "(10-12)", "[-12-10]"]},
        "grain": [{"where": "y < -20.01", "orient": ["auto", "(-1012)", "[-12-10]"]}],
        "potential": [{"kind": "eam", "file": "Mg_mm.eam.fs"}],
        "continuum": {"spacing": 6.0, "region": {"lo": lo, "hi": hi}},
        "coupling": {"overlap": 18.0},
        "boundary": [{"on": "ymin", "displacement": [0, 0, 0]}],
        "indenter": [{"centre": [0.3, "30 - 2 * t"], "radius": 30.0, "stiffness": 10.0}],
        "run": {"kind": "quasi-static", "dt": 0.5, "time": 1.0},
    }
    magnesium["atoms"] |= {"origin": [0, -20, 0], "region": {"lo": [-50, -55, 0], "hi": [50, 0, 3.2]}}
    case.write_text(tomli_w.dumps(magnesium))
    (warning,) = run_case(case, tmp_path / "out").summary["warnings"]
    assert warning.startswith("At t = 1 the interface has begun to move at (2")


def test_a_point_defect_in_an_alloy_counts_from_its_own_elements_crystal(case, tmp_path):
    vacancy = (*ALLOY, "indenter=[]", "run={kind = 'static'}", "defect=[{kind = 'vacancy', at = [0, -8]}]")
    summary = run_case(case, tmp_path / "out", *vacancy).summary
    ((kind, potential),) = summary["chemical_potentials"].items()
    pure = md.LennardJones(sigma=[1.0, 1.01][int(kind) - 1], cutoff=2.5, shift="force")
    assert potential == pytest.approx(Crystal.stress_free("triangular", pure).rest_energy, rel=1e-5)
    assert "dipole_tensor" not in summary


def test_a_light_load_on_an_uneven_alloy_warns_of_chance(case, tmp_path):
    """Among seeds, this one's load scatters by 5% round that of all its atoms."""
    uneven = (*ALLOY[:2], "potential[0].sigma=[1.0, 1.04]")
    assert any("by chance" in each for each in run_case(case, tmp_path / "out", *uneven).summary["warnings"])


def test_stages_keep_the_grains(case, tmp_path):
    stages = (
        "stage=[{name = 'press'}, {name = 'hold', set = ['run.time=1', \"indenter[0].centre=[0.2, 11.55]\"]}]"
    )
    results = run_case(case, tmp_path / "out", stages).stages
    assert last_load(results["hold"]) == pytest.approx(last_load(results["press"]), rel=1e-3)


def test_frames_and_figures_show_the_grains(case, tmp_path):
    results = run_case(case, tmp_path / "out", "run.time=1", plots=True)
    frame = results.atoms()
    y = (frame.atoms.positions - frame.columns["disp"][:, :2])[:, 1]
    assert np.all(frame.columns["grain"][y < -10] == 1) and np.all(frame.columns["grain"][y > -8] == 0)
    nodes, _, fields = results.nodes()
    assert np.array_equal(fields["grain"], nodes[:, 1] < -9)
    assert (tmp_path / "out" / "grains.png").exists()
    assert results.summary["interfaces"][0]["energy"] > 0


def test_each_grain_has_its_own_element_and_mass_among_atoms_alone(tmp_path):
    layers = {
        "dimension": 3,
        "units": "metal",
        "box": {"lo": [0, -20, 0], "hi": [7.2, 20, 7.2], "periodic": [True, False, True], "fit": True},
        "atoms": {"lattice": "fcc", "spacing": "stress-free", "element": "Cu", "origin": [0, 0, 0]},
        "grain": [{"where": "abs(y) < 8", "element": "Ni"}],
        "potential": [{"kind": "eam", "file": str(potential_file("CuNi.eam.alloy"))}],
        "run": {"steps": 0},
    }
    (tmp_path / "case.toml").write_text(tomli_w.dumps(layers))
    results = run_case(tmp_path / "case.toml", tmp_path / "out")
    atoms = results.atoms().atoms
    is_nickel = np.abs(atoms.positions[:, 1]) < 8.2
    assert [atoms.type_names[kind] for kind in atoms.types] == np.where(is_nickel, "Ni", "Cu").tolist()
    assert atoms.masses == pytest.approx(np.where(is_nickel, 58.69, 63.55), abs=0.01)
    atoms.box = md.Box([0, -50, 0], [*atoms.box.hi[:1], 50, atoms.box.hi[2]], [True, False, True])
    with Oracle(atoms, [md.EAM(potential_file("CuNi.eam.alloy"), list(atoms.type_names.values()))]) as lammps:
        theirs = lammps.evaluate()
    assert results.energy["potential"][0] == pytest.approx(theirs.energy, rel=1e-6)
    assert np.abs(theirs.forces[np.abs(atoms.positions[:, 1]) < 12]).max() < 2e-3
    assert results.summary["grains"][0]["strain"][0][0] == pytest.approx(3.615 / 3.52 - 1, rel=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            ["grain[0].region={lo = [0, 0], hi = [1, 1]}"],
            r"grain\[0\]: needs where, an expression, or region",
        ),
        (["grain[0].where=y < -100"], r"grain\[0\]: takes no part of the body"),
        (["grain[0].orient=[[1, 0], [1, 1]]"], r"grain\[0\]\.orient"),
        (["grain[0].lattice=fcc"], r"grain\[0\]\.lattice: fcc is 3D"),
        (["grain[0].where=y < t"], "cannot depend on t"),
        (["atoms.composition={1 = 70, 2 = 30}"], "atoms.composition: its shares are 70, 30"),
        (["atoms.composition={1 = 1}", "atoms.element=1"], "cannot stand beside"),
        (["material={young = 1.0, poisson = 0.3}"], "material: has no effect beside a lattice"),
        (["indenter=[]", "run={time = 1}", "coupling.method=lagrange"], "needs one pure crystal"),
    ],
)
def test_faults_are_named(case, tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        run_case(case, tmp_path / "out", *settings)


@pytest.mark.long
def test_the_built_in_wave_follows_the_impedances(tmp_path):
    results = run_case("copper-into-nickel", tmp_path, "output.frames=0")
    table, (nickel,) = results.table("grains.csv"), results.summary["grains"]
    first, second = 63.546 * 4 / 3.615**3 * 44.016, nickel["density"] * nickel["wave_speed"]
    reflected = ((first - second) / (first + second)) ** 2
    shares = np.array([table["kinetic_host"][-1], table["kinetic_grain0"][-1]]) / table["kinetic_host"][0]
    assert shares == pytest.approx([reflected, 1 - reflected], rel=0.01)


def test_check_tells_the_twins_energy():
    said = cli("check", "indent-twin", *sets("continuum.spacing=9"))
    assert "energy in mJ per m2  63.9" in said.out
