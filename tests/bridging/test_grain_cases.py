"""Case files with grains and alloys, run as a user would."""

import numpy as np
import pytest
import tomli_w
from lammps_oracle import Oracle, potential_file
from running import cli, run_case, sets

import atomistic as md
from bridging import InputError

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
ALLOY = ("grain=[]", "atoms.composition={1 = 0.7, 2 = 0.3}", "potential[0].sigma=[1.0, 1.04]")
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
