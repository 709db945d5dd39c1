"""Indenters, loads and cracks as people set them up: inputs in `../shared/faults/coupled`, and their like."""

import warnings

import numpy as np
import pytest
from bodies import block, chain, crystal, inclusion

import atomistic as md
import bridging
from coupling import (
    CoupledBody,
    Crack,
    CrackGauge,
    DefectField,
    InputError,
    InputWarning,
    QuasiStatic,
    QuasiStaticTwin,
)


@pytest.fixture
def run(shared, tmp_path):
    def run(name, **settings):
        settings = {key.replace("__", "."): value for key, value in settings.items()}
        return bridging.run(
            shared / "faults/coupled" / name / "case.toml", tmp_path, settings=settings, force=True
        )

    return run


def test_a_load_path_ends_at_its_time(run, tmp_path):
    run("path-overshoots", run__dt=0.8, run__time=1.0)
    assert bridging.Results(tmp_path).energy["time"].tolist() == [0, 0.5, 1]


def test_an_alloy_in_a_pure_continuum_is_warned_of(shared):
    from bridging.preparing import prepare
    from bridging.schema.load import load_case

    case = shared / "faults/coupled/alloy-misfit/case.toml"
    small = ["continuum.region.lo=[-60, -60, 0]", "continuum.region.hi=[60, 60, 7.04]"]
    with pytest.warns(InputWarning, match=r"\+1\.4\d% off .* atoms\.composition"):  # Vegard's law: 1.35%
        prepare(load_case(case, small))
    with warnings.catch_warnings(action="error", category=InputWarning):  # a precipitate is meant as one
        prepare(load_case(case, [*small, "defect.0.where=x**2 + y**2 < 100"]))


@pytest.mark.long
def test_a_warm_scratch_books_its_heat_apart(run, tmp_path):
    summary = run("warm-scratch", run__time=14.0)
    energy = bridging.Results(tmp_path).energy
    assert summary["warnings"] == [] and summary["changes_of_region"] > 5
    assert abs(energy["adaptation"][-1]) < 0.15 * (energy["total"][-1] - energy["total"][0])
    balance = energy["total"] + energy["absorbed"] - energy["work"] - energy["adaptation"]
    assert np.ptp(balance) < 0.02 * energy["total"].max()


def test_a_scripts_load_path_ends_at_its_time():
    held = [md.Prescribed("xmin")]
    body = chain(conditions=held)
    alone = md.QuasiStatic(md.Atoms([[0.0], [1.0]]), md.Springs(1.0, 1.0), 0.8, conditions=held)
    for loading in (QuasiStatic(body, 0.8), QuasiStaticTwin(body, 0.8), alone):
        loading.run(time=1.0)
        assert loading.time == 1.0


def test_a_ball_that_is_wider_than_the_periods_stays_a_ball(run, tmp_path):
    run("wide-ball", **{"indenter.radius": 16.3, "indenter.centre": ["16.18", "16.18", "16.3 - t"]})
    assert -bridging.Results(tmp_path).table("loads.csv")["tip_fz"][-1] == pytest.approx(6.22, rel=0.02)


@pytest.mark.parametrize(
    ("periods", "axis", "is_ball", "warns"),
    [
        ([0, 0, 3], None, False, False),
        ([90, 0, 3], None, False, False),
        ([8, 0, 9], None, True, False),
        ([0, 0, 15], None, False, True),
        ([0, 0, 30], None, True, True),
        ([0, 0, 30], "z", False, False),
        ([0, 0, 3], "none", True, False),
    ],
)
def test_an_indenter_is_a_cylinder_in_a_slab_alone(periods, axis, is_ball, warns, recwarn):
    box = md.Box([0, 0, 0], np.where(periods, periods, 50), np.array(periods) > 0)
    tip = md.Indenter([1.0, 20.9, 0.0], 20.0, 1.0, axis=axis)
    atom = md.Atoms([[1.0, 1.0, 1.0]], box=box)
    force = md.Simulation(atom, [], md.VelocityVerlet(0.1), indenters=tip).loads()["indenter1"]
    assert (force[2] > 0) == is_ball and bool(recwarn) == warns


def test_an_indenter_that_misses_or_jumps_is_warned_of(run):
    missing = run("path-overshoots", run__time=0.25, **{"indenter.centre": ["0.3", "15 - t"]})
    assert "never touches" in missing["warnings"][0]
    with pytest.warns(InputWarning, match="over half its radius"):
        row = md.Atoms([[0.0, 0.0], [1.0, 0.0]], fixed=True)
        tip = md.Indenter(lambda t: [0.5, 3 - 6 * t], 2.0, 1.0)
        md.QuasiStatic(row, md.Springs(1.0, 1.0), indenters=tip).run(1)


def test_a_flat_indenter_costs_no_more_and_is_seen_on_the_continuum():
    regions = block([-20, -15], [20, 0]), block([-42, -28], [42, 0])
    flat = md.Indenter(lambda t: [0.0, 1e7 + 0.5 - t], 1e7, 10.0)
    options = {"overlap": 9, "origin": [0, 0], "conditions": [md.Prescribed("ymin")], "indenters": flat}
    loading = QuasiStatic(CoupledBody(crystal("triangular", "lj"), *regions, 2.8, **options), 0.4)
    loading.run(1)
    with pytest.raises(md.RunError, match="reaches the continuum"):
        loading.run(1)


def test_a_condition_that_reaches_past_the_atoms_is_refused(run):
    with pytest.raises(InputError, match="reaches past the atoms"):
        run("load-past-the-atoms")
    row = md.Prescribed(lambda x: (np.abs(x[:, 1]) < 0.6) & (np.abs(x[:, 0]) < 16))
    with pytest.raises(InputError, match="reaches past the atoms"):
        inclusion(conditions=[row])
    with pytest.warns(InputWarning, match="atoms of the overlap"):
        inclusion(conditions=[md.AtomForce(lambda x: np.abs(x).max(axis=1) < 8, [0.1, 0])])


def test_a_crack_that_has_run_at_the_start_has_no_first_break(run):
    summary = run("broken-at-the-start")
    assert "intensity_at_the_first_break" not in summary and "at t = 0 already" in summary["warnings"][0]


@pytest.mark.long
def test_the_bond_behind_the_tip_is_the_first_to_break(run):
    summary = run("first-break-iron", run__time=0.36, output__frames=0)
    assert 1.11 < 1.602 * summary["intensity_at_the_first_break"] < 1.17  # LAMMPS on all atoms: 1.16 MPa √m


@pytest.mark.parametrize(
    ("kind", "burgers"), [("triangular", [1, 0]), ("fcc", [0.5, 0, 0.5]), ("bcc", [1, 0, 0])]
)
def test_slip_is_no_advance_of_a_crack_and_opening_is(kind, burgers):
    matter = crystal(kind, "morse" if kind != "bcc" else "iron")
    lattice, d = matter.lattice, matter.dimension
    box = md.Box(np.zeros(d), np.array([8, 4, 2][:d]) * lattice.cell, [True, False, True][:d])
    sites = lattice.sites(box.lo, box.hi, periodic=box.periodic)
    height = 2.1 * lattice.cell[1]
    gauge = CrackGauge(DefectField(matter, Crack([lattice.cell[0], height], 0.1)), sites, box)
    above = sites[:, 1:2] > height
    assert gauge.advance(above * 2 * lattice.vector(burgers)) == 0
    assert gauge.advance(above * np.eye(d)[1] * lattice.spacing) > 6 * lattice.cell[0]
