"""`bridging converge`."""

import csv

import numpy as np
import pytest
from running import cli

import bridging
from bridging.converge.refinements import Refinements
from bridging.preparing import prepare
from bridging.schema.load import load_case
from bridging.schema.settings import as_settings

SHEARED = """
dimension = 2
potential = { kind = "lj", cutoff = 2.5, shift = "force" }
continuum = { spacing = 2.8, region = { lo = [-40.0, -30.0], hi = [40.0, 30.0] } }
coupling = { overlap = 9.0 }
defect = { kind = "dislocation", burgers = [1, 0], at = [0.2, 0.48] }
boundary = { on = "outer", displacement = ["0.0045 * t * y", "0"] }
run = { kind = "quasi-static", dt = 1, time = 1 }
[atoms]
lattice = "triangular"
spacing = "stress-free"
origin = [0.0, 0.0]
region = { lo = [-20.0, -16.0], hi = [20.0, 16.0] }
"""


@pytest.mark.long
def test_it_finds_that_a_held_dislocation_wants_more_atoms(tmp_path):
    (case := tmp_path / "case.toml").write_text(SHEARED)
    out = tmp_path / "out"
    outcome = cli("converge", case, "--out", out)
    assert outcome.status == 0 and "the most with more atoms" in outcome.out, outcome.err
    with (out / "converge.csv").open() as file:
        rows = {row["result"]: row for row in csv.DictReader(file)}
    work = {name: float(value) for name, value in rows["work"].items() if name != "result"}
    assert work["as_given"] == bridging.Results(out / "as-given").summary["work"]
    assert work["more_atoms"] < 0.98 * work["as_given"]  # the dislocation relieves more of the stress
    assert work["wider_overlap"] == pytest.approx(work["as_given"], rel=0.01)
    assert (out / "converge.png").stat().st_size > 5000
    assert cli("converge", case, "--out", out).out.count("skipped") == 4


@pytest.mark.parametrize(
    "name",
    [
        "wave-1d",
        "wave-2d-circular",
        "punch-2d",
        *(pytest.param(name, marks=pytest.mark.long) for name in ("radial-2d", "screw-iron")),
    ],
)
def test_each_refinement_changes_one_thing_and_keeps_the_body(name):
    case = load_case(name, [])
    model = prepare(case)
    first = model.body
    refinements = Refinements(case, model).all()
    assert len(refinements) == 3
    for what, keys in refinements.items():
        body = prepare(load_case(name, as_settings(keys))).body
        assert np.array_equal(
            [body.layout.lo, body.layout.hi, body.origin], [first.layout.lo, first.layout.hi, first.origin]
        )
        ratios = {
            "more atoms": np.sum(body.position == 0) / np.sum(first.position == 0),
            "wider overlap": body.overlap_width / first.overlap_width,
            "finer nodes": first.node_spacing / body.node_spacing,
        }
        assert ratios.pop(what) > 1.15 and list(ratios.values()) == pytest.approx([1, 1], abs=0.1)


def test_it_refuses_a_case_that_is_not_coupled(tmp_path):
    outcome = cli("converge", "lj-periodic", "--out", tmp_path / "out")
    assert outcome.status == 2 and "bridging sweep" in outcome.err


def test_it_says_when_the_body_has_no_room_for_more_atoms():
    case = load_case("wave-1d", ["atoms.region.hi=[24.6]", "coupling.overlap=4"])
    with pytest.warns(bridging.InputWarning, match="no run with .*nearly fill the body"):
        assert list(Refinements(case, prepare(case)).all()) == ["finer nodes"]
