"""Barriers, formation and binding energies and planes from case files."""

import os
import signal

import numpy as np
import pytest
from running import cli, run_case, sets

import atomistic as md
import bridging
from coupling import InputWarning, RunError

ATOMS = """
dimension = 2
potential = { kind = "lj", cutoff = 2.5, shift = "force" }
defect = [{ kind = "vacancy", at = [0.0, 0.0] }]
run = { kind = "barrier" }
barrier = { set = ["defect.0.at=[1.1, 0.0]"], images = 3 }

[atoms]
lattice = "triangular"
spacing = "stress-free"
origin = [0.0, 0.0]
region = { centre = [0.0, 0.0], radius = 19.0 }
"""
BODIES = {
    "alone": ATOMS + '[[boundary]]\nwhere = "hypot(x, y) > 16"\ndisplacement = ["-0.004 * t * x", 0]',
    "coupled": ATOMS
    + """
[continuum]
spacing = 2.8
region = { lo = [-30.0, -30.0], hi = [30.0, 30.0] }
[coupling]
overlap = 8.0
[[boundary]]
on = "outer"
displacement = ["-0.004 * t * x", 0]
""",
}
STATIC = ("run.kind=static", "barrier=false")
LOADED = ("run.dt=1", "run.time=1")


@pytest.fixture(params=BODIES)
def case(request, tmp_path):
    (tmp_path / "case.toml").write_text(BODIES[request.param])
    return tmp_path / "case.toml"


def test_both_kinds_of_body_give_one_barrier_with_its_files(tmp_path):
    runs = []
    for name, text in BODIES.items():
        (tmp_path / f"{name}.toml").write_text(text)
        runs.append(results := run_case(tmp_path / f"{name}.toml", tmp_path / name, *LOADED, plots=True))
        path, barriers = results.table("path.csv"), results.table("barriers.csv")
        assert path["energy"].max() == results.summary["barrier"] == barriers["barrier"][0]
        assert barriers["time"].tolist() == [0, 1] and results.summary["warnings"] == []
        first, last = results.atoms(0).atoms.positions, results.atoms(4).atoms.positions
        hopper = np.linalg.norm(last - first, axis=1).argmax()
        assert results.atoms().atoms.positions[hopper, :2] == pytest.approx([0.56, 0], abs=0.01)
        assert {each.stem for each in results.folder.glob("*.png")} == {"path", "barriers", "moves"}
    alone, coupled = runs
    assert alone.table("barriers.csv")["barrier"] == pytest.approx(
        coupled.table("barriers.csv")["barrier"], rel=0.01
    )
    for key in ("formation_energy", "relaxation_volume"):
        assert alone.summary[key] == pytest.approx(coupled.summary[key], rel=0.01, abs=1e-3)


@pytest.mark.parametrize("load", [pytest.param(0, marks=pytest.mark.long), 1])
def test_a_stopped_band_resumes_bit_for_bit(case, tmp_path, load):
    whole = run_case(case, tmp_path / "whole", *LOADED)
    sweep = 2 + load * whole.table("barriers.csv")["sweeps"][0]

    def stopping(_label):
        return lambda done, _all: done == sweep and os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(RunError, match="--resume"):
        run_case(case, tmp_path / "cut", *LOADED, progress=stopping)
    cut = run_case(case, tmp_path / "cut", *LOADED, resume=True)
    for name in ("path.csv", "bands.csv", "barriers.csv", "energy.csv"):
        assert (cut.folder / name).read_text() == (whole.folder / name).read_text()


def test_a_rough_band_says_so_and_goes_on_with_more_sweeps_from_its_own_case(case, tmp_path):
    with pytest.warns(InputWarning, match="has not converged"):
        rough = run_case(case, tmp_path / "out", "barrier.max_sweeps=2")
    assert rough.summary["converged"] is False
    copy = tmp_path / "copy.toml"
    copy.write_text((rough.folder / "case.toml").read_text())
    summary = run_case(copy, tmp_path / "out", "barrier.max_sweeps=99", resume=True).summary
    assert summary["converged"] and summary["warnings"] == []


def test_a_static_case_has_its_binding_map_and_planes(case, tmp_path):
    binding = 'binding={kind = "vacancy", where = "0 < x < 7 and abs(y) < 0.1"}'
    plane = 'plane={normal = "(01)", slip = "[10]"}'
    given = "atoms.chemical_potentials={1 = 0.0}"
    results = run_case(case, tmp_path / "out", *STATIC, binding, plane, given, plots=True)
    summary, table = results.summary, results.table("binding.csv")
    law = md.LennardJones(cutoff=2.5, shift="force")
    distances = np.linalg.norm(md.Lattice("triangular", summary["spacing"]).neighbours(2.5), axis=1)
    bonds = law.curve(distances)[0]
    # Pair forces hardly relax round a vacancy in a stress-free crystal, so the bonds can be counted.
    assert summary["formation_energy"] == pytest.approx(-bonds.sum(), rel=0.01)
    assert table["energy"][[0, -1]] == pytest.approx([bonds[0], 0.0], abs=0.02)
    assert summary["strongest_binding_at"] == pytest.approx([summary["spacing"], 0.0], abs=1e-6)
    assert summary["surface_energies"]["(01)"] * summary["spacing"] == pytest.approx(-bonds[0], rel=0.2)
    assert {"binding", "stacking_faults"} < {each.stem for each in results.folder.glob("*.png")}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["barrier=false"], "barrier: is missing"),
        (["run.kind=static"], 'needs run.kind = "barrier"'),
        (['barrier.set=["potential.cutoff=2"]'], "is shared by the whole path"),
        (['barrier.set=["defect.0.att=[1, 0]"]'], "(in barrier.set)"),
        (['barrier.set=["defect.0.at=[0.1, 0]"]'], "falls into the first"),
        (["coupling.adaptive=true"], "share one region"),
        (["thermostat.temperature=0.1"], "no effect in a barrier run"),
        (['binding={kind = "vacancy", where = "x > 0"}'], 'needs run.kind = "static"'),
        ([*STATIC, 'binding={kind = "vacancy", where = "x > 99"}'], "takes no free atom"),
        ([*STATIC, 'binding={kind = "interstitial", where = "x > 0"}'], "binding.offset"),
        ([*STATIC, 'plane={normal = "(01)", slip = "[01]"}'], "plane[0].slip"),
    ],
)
def test_bad_input_is_refused_by_name(tmp_path, settings, words):
    (tmp_path / "case.toml").write_text(BODIES["coupled"])
    outcome = cli("run", tmp_path / "case.toml", "--out", tmp_path / "out", *sets(*settings))
    assert outcome.status == 2 and words in outcome.err
    assert not (tmp_path / "out" / "case.toml").exists()


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The path has a minimum")
def test_the_peierls_barrier_vanishes_at_lammpss_peierls_stress(tmp_path):
    """That is 1.357 GPa. Near it, a barrier falls as the power 3/2 of the stress that is lacking."""
    table = run_case("peierls-iron", tmp_path).table("barriers.csv")
    limit = np.polyfit(table["barrier"][-2:] ** (2 / 3), 160.2 * table["stress"][-2:], 1)[1]
    assert table["converged"].all() and limit == pytest.approx(1.357, rel=0.03)


@pytest.mark.long
def test_a_cracks_two_states_are_level_at_griffiths_intensity(tmp_path):
    results = run_case("bond-silicon", tmp_path)
    table = results.table("barriers.csv")
    assert table["intensity"][0] == pytest.approx(results.summary["griffith_intensity"], rel=3e-3)
    assert table["barrier"][0] == pytest.approx(table["reverse_barrier"][0], abs=0.02)
    assert table["converged"].all() and (np.diff(table["barrier"]) < 0).all()


def test_a_band_is_drawn_in_one_call():
    row = [md.Atoms([[0.0, 0.0], [1.1, 0.0], [2.2, 0.0], [x, 0.97]]) for x in (0.55, 1.65)]
    base = md.Prescribed(lambda x: x[:, 1] < 0.1)
    band = md.ElasticBand(*(md.QuasiStatic(each, md.LennardJones(), conditions=base) for each in row), 3)
    band.run()
    assert bridging.plot(band).axes[0].lines[0].get_ydata().max() == pytest.approx(band.barrier, rel=1e-3)
