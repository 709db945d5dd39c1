"""What the tables of a molecular case build, and what they refuse."""

import numpy as np
import pytest
from lammps_oracle import potential_file
from molecular_cases import CHAIN_TERMS, bent_chains, case_of, final, write_case
from running import cli, run_case, sets

import atomistic as md
from atomistic.io import read, read_frames
from bridging.molecular.figures import figures

PAIR = {"positions": [[0.0, 0.0, 0.0], [1.5, 0.0, 0.0]]}
BOX = {"lo": [0, 0], "hi": [4, 4]}


@pytest.mark.parametrize(
    ("potential", "energy"),
    [
        ({"kind": "LJ", "epsilon": 2}, 8 * (1.5**-12 - 1.5**-6)),
        ({"kind": "lj", "pairs": [{"types": [1, 1], "sigma": 1.5}]}, 0),
        ({"kind": "morse", "depth": 3, "alpha": 2, "length": 1.5, "cutoff": 4}, -3),
        ({"kind": "pair", "energy": "exp(-r) / r", "cutoff": 3}, np.exp(-1.5) / 1.5),
        (
            {"kind": "chamber", "alpha": 1, "beta": 2, "radius": 2, "centre": [0.5, 0, 0]},
            np.exp(-3) + np.exp(-2),
        ),
    ],
)
def test_potentials(tmp_path, potential, energy):
    results = run_case(write_case(tmp_path, [potential], atoms=PAIR), tmp_path / "out", "run.steps=0")
    assert results.energy["potential"] == pytest.approx([energy], rel=1e-7)


def test_a_static_run_finds_the_smallest_cluster_of_thirteen(tmp_path):
    """Wales and Doye's icosahedron has −44.326801 ε."""
    atoms = {
        "lattice": "fcc",
        "spacing": 1.1,
        "origin": [0, 0, 0],
        "region": {"centre": [0, 0, 0], "radius": 1.2},
    }
    twist = {
        "displacement": ["0.3 * x * (abs(y) < 0.1)", "0.3 * y * (abs(z) < 0.1)", "0.3 * z * (abs(x) < 0.1)"]
    }
    case = write_case(
        tmp_path, [{"kind": "lj", "cutoff": 9}], atoms=atoms, initial=twist, run={"kind": "static"}
    )
    results = run_case(case, tmp_path / "out", "output.plots=true", plots=True)
    assert results.summary["minimised_energy"] == pytest.approx(-44.326801, abs=1e-6)
    assert np.abs(final(tmp_path / "out").columns["forces"]).max() < 1e-6


def test_copper_takes_its_mass_and_spacing_from_the_table(tmp_path):
    """Foiles, Baskes and Daw fitted it to 3.615 Å and 3.54 eV."""
    potential = [{"kind": "eam", "file": str(potential_file("Cu_u3.eam"))}]
    atoms = {"lattice": "fcc", "spacing": "stress-free", "region": {"lo": [0] * 3, "hi": [3.7] * 3}}
    run_case(write_case(tmp_path, potential, atoms=atoms, units="metal"), tmp_path / "free", "run.steps=0")
    assert final(tmp_path / "free").atoms.positions.max() == pytest.approx(3.615, abs=1e-4)
    atoms, box = {"lattice": "fcc", "spacing": 3.615 / 2**0.5}, {"lo": [0] * 3, "hi": [7.23] * 3}
    case = write_case(tmp_path, potential, atoms=atoms, box=box, units="metal", run={"steps": 0})
    assert run_case(case, tmp_path / "bulk").summary["potential_per_atom"] == pytest.approx(-3.54, abs=1e-5)
    atoms = final(tmp_path / "bulk").atoms
    assert (len(atoms), atoms.masses[0], atoms.type_names) == (32, 63.55, {1: "Cu"})


def test_a_files_elements_choose_among_an_alloys_tables(tmp_path):
    (tmp_path / "a.xyz").write_text("3\n\nCu 0 0 0\nCu 2.5 0 0\nNi 0 2.5 0\n")
    potential = [{"kind": "eam", "file": str(potential_file("CuNi.eam.alloy"))}]  # which starts with Ni
    run_case(
        write_case(tmp_path, potential, atoms={"file": "a.xyz"}, units="metal"),
        tmp_path / "out",
        "run.steps=0",
    )
    assert final(tmp_path / "out").atoms.masses.tolist() == [63.546, 63.546, 58.689]


@pytest.mark.parametrize(("periodic", "hi", "count"), [(False, 4, 25), (True, 4, 16), ([True, False], 2, 6)])
def test_sites_include_hi_except_along_a_periodic_axis(tmp_path, periodic, hi, count):
    atoms = {"lattice": "square", "spacing": 1.0, "region": {"lo": [0, 0], "hi": [hi, hi]}}
    case = write_case(tmp_path, [], 2, atoms=atoms, box=BOX | {"periodic": periodic})
    assert run_case(case, tmp_path / "out", "run.steps=0").summary["atoms"] == count


def test_a_ring_of_springs_has_the_frequency_of_its_mode(tmp_path):
    tables = {"atoms": {"lattice": "chain", "spacing": 1.0}, "box": {"lo": [0], "hi": [8]}}
    tables |= {"initial": {"displacement": ["0.1 * sin(pi * x / 4)"]}, "analysis": {"paths": 2}}
    case = write_case(tmp_path, [{"kind": "springs", "stiffness": 9.0}], 1, **tables)
    run_case(case, tmp_path / "out", "output.plots=true", plots=True)
    shape = 0.1 * np.sin(np.pi * np.arange(8) / 4)
    moved = final(tmp_path / "out").columns["disp"][:, 0]
    assert moved == pytest.approx(shape * np.cos(6 * np.sin(np.pi / 8) * 0.4), abs=1e-6)


def test_the_default_step_conserves_energy_and_the_saved_case_repeats_the_run(tmp_path):
    atoms = {"count": 60, "density": 0.5, "min_distance": 0.95}
    tables = {"atoms": atoms, "initial": {"temperature": 2.0}, "run": {"time": 2.0}}
    results = run_case(write_case(tmp_path, [{"kind": "lj", "shift": "force"}], **tables), tmp_path / "a")
    assert 0.001 <= results.case["run"]["dt"] <= 0.005
    assert results.summary["energy_error"] < 1e-3
    run_case(tmp_path / "a" / "case.toml", tmp_path / "b")
    assert (tmp_path / "a" / "final.extxyz").read_text() == (tmp_path / "b" / "final.extxyz").read_text()


def test_resuming_repeats_the_analysis_and_the_other_formats(tmp_path):
    hoomd = pytest.importorskip("gsd.hoomd")
    analysis = {
        "rdf": 3.0,
        "speeds": True,
        "msd": True,
        "chains": True,
        "paths": 2,
        "start": 0.05,
        "every": 20,
    }
    tables = {"analysis": analysis, "thermostat": {"temperature": 1.0}, "minimise": {"max_steps": 5}}
    case = case_of(tmp_path, bent_chains(), CHAIN_TERMS, **tables)
    settings = ('output.formats=["dump", "gsd", "data"]', "output.every=5")
    whole = run_case(case, tmp_path / "whole", *settings, "run.steps=200")
    run_case(case, tmp_path / "parts", *settings, "run.steps=100", "output.frames=3")
    parts = run_case(case, tmp_path / "parts", *settings, "run.steps=200", resume=True)
    names = [path.name for path in whole.folder.glob("*.csv")]
    assert len(names) == 8
    for name in [*names, "final.extxyz", "final.data"]:
        assert (parts.folder / name).read_text() == (whole.folder / name).read_text(), name
    assert parts.summary | {"loop_seconds": 0} == whole.summary | {"loop_seconds": 0}
    last = final(whole.folder).atoms.positions
    for name in ("final.data", "atoms.dump", "atoms.extxyz"):
        assert read(whole.folder / name).positions == pytest.approx(last, abs=1e-13)
    with hoomd.open(whole.folder / "atoms.gsd") as frames:
        assert [frame.bonds.N for frame in frames] == [84] * 3
    origin = list(read_frames(whole.folder / "atoms.extxyz"))
    assert [frame.info["step"] for frame in origin] == [0, 100, 200]


def test_a_run_that_was_killed_within_a_frame_still_has_figures(tmp_path):
    run_case("lj-walls", tmp_path, "run.steps=30", "output.frames=4", "analysis.start=0")
    frames = tmp_path / "atoms.extxyz"
    frames.write_text(frames.read_text()[:-500])
    for name in ("summary.json", "final.extxyz"):
        (tmp_path / name).unlink()
    outcome = cli("plot", tmp_path, "--animate")
    assert (outcome.status, "atoms.png" in outcome.out) == (0, True)


@pytest.mark.parametrize(
    ("case", "settings", "named"),
    [
        ("chamber-lj", ["atoms.positions.1=[-3, 5, 0]"], "atoms 1 and 2"),
        ("chamber-lj", ["atoms.positions.1=[-3, 5, 0.9]"], "toms 1 and 2"),
        ("chamber-lj", ["atoms.positions.1=[0, 0, 12]"], "atom 2 is 12 from the centre"),
        ("lj-walls", ["atoms.region.hi=[21, 17]"], "largest on atom"),
        ("lj-walls", ['initial.displacement=["4 * (x > 16) * (y < 4)", 0]'], "atom 10"),
        ("lj-walls", ["atoms.region.hi=[22, 17]"], "atom 13 at (21.25, 3.25) is on or outside"),
        ("lj-walls", ["run.dt=2"], "run.dt: 2 is unstable"),
        ("binary-mixture", ["potential.0.sigma=[1.0]"], "type 2 has no sigma"),
        ("binary-mixture", ["atoms.mass=[1.0]"], "atoms.mass: The masses have no entry for type 2"),
        ("binary-mixture", ["atoms.count=[1e12, 1]"], "memory"),
        ("binary-mixture", ["run.integrator=rk4"], "run.integrator"),
        ("binary-mixture", ["analysis.chains=true"], "analysis.chains: The atoms have no bonds"),
        ("polymer", ["atoms.spacing=1.6", "atoms.beads=5"], "atoms 1 and 2"),
        ("polymer", ["atoms.lattice=fcc"], "has no effect beside atoms.lattice"),
        ("polymer", ["potential.1.stiffness=-1"], "potential[1].stiffness: must be above 0"),
        ("polymer", ["variant.0.name=../up"], "variant[0].name"),
        ("polymer", ["variant.0.set=['run.dtt=1']"], "variant[0]"),
        ("lj-walls", ["atoms.lattice=fcc"], "atoms.lattice: fcc is 3D"),
        ("lj-walls", ["run.substeps=2"], "run.substeps"),
        ("lj-walls", ["run.kind=static"], "has no effect in a static run"),
        ("lj-walls", ["units=metal"], "atoms.mass: is missing"),
        ("chamber-lj", ["analysis.rdf=3"], "analysis.rdf"),
        ("chamber-lj", ["atoms.count=6"], "atoms.count"),
        (
            "chamber-lj",
            ["potential.0={kind='pair', cutoff=3, energy='__import__(1)'}"],
            "potential[0].energy",
        ),
    ],
)
def test_refusals_name_their_cause(tmp_path, case, settings, named):
    outcome = cli("run", case, "--out", tmp_path / "out", *sets(*settings))
    assert outcome.status == 2, outcome.err
    assert named in outcome.err


def test_what_cannot_act_is_named_in_a_warning(tmp_path):
    atoms = bent_chains()
    atoms.dihedrals = md.Links(np.empty((0, 4)))
    case = case_of(tmp_path, atoms, [CHAIN_TERMS[1], CHAIN_TERMS[3]], analysis={"start": 9.0})
    outcome = cli("run", case, "--out", tmp_path / "out")
    assert outcome.status == 0
    for named in ("'dihedral' is left out", "72 angles exert no force", "analysis.start"):
        assert named in outcome.err


def test_the_potential_command(tmp_path):
    out = tmp_path / "figure.png"
    assert (
        cli("potential", "lj", "lj cutoff=1.5, shift=force", "lj-walls", "chamber-lj", "--out", out).status
        == 0
    )
    assert out.exists()
    assert "max_length: is missing" in cli("potential", "fene stiffness=30", "--out", out).err
    assert "Did you mean 'sigma'" in cli("potential", "lj sigam=1", "--out", out).err


@pytest.mark.parametrize("length", [{"steps": 0}, {"time": 0.0}])
@pytest.mark.parametrize(
    ("potential", "energy"), [([], 0), ([{"kind": "lj", "sigma": 3.0}], 4 * (2**12 - 2**6))]
)
def test_evaluating_needs_no_time_scale_and_allows_overlap(tmp_path, potential, energy, length):
    case = write_case(tmp_path, potential, atoms=PAIR, run=length)
    assert run_case(case, tmp_path / "out").energy["potential"] == pytest.approx([energy])
    assert cli("check", case).status == 0
    assert cli("check", write_case(tmp_path, potential, atoms=PAIR, run={"steps": 1})).status == 2


def test_the_default_step_ends_on_the_time_asked_for(tmp_path):
    case = write_case(tmp_path, [{"kind": "lj"}], atoms=PAIR, run={"time": 0.1234})
    assert run_case(case, tmp_path / "out").energy["time"][-1] == pytest.approx(0.1234, rel=1e-12)


def test_an_evaluation_is_drawn_as_bars_and_the_types_are_named(tmp_path):
    atoms = bent_chains()
    atoms.type_names = {1: "C", 2: "O"}
    case = case_of(tmp_path, atoms, CHAIN_TERMS, analysis={"msd": True, "paths": 2})
    results = run_case(case, tmp_path / "out", "run.steps=0", "output.plots=true", plots=True)
    drawn = dict(figures(results))
    assert set(drawn) == {"energy", "atoms"}
    (axes,) = drawn["energy"].axes
    names = ("lj", "fene", "angle", "dihedral", "potential", "kinetic", "total")
    assert [bar.get_height() for bar in axes.patches] == [results.energy[name][0] for name in names]
    assert [text.get_text() for text in drawn["atoms"].legends[0].get_texts()] == ["type 1: C", "type 2: O"]
