"""Cases of every kind in stages: each goes on from the one before, and resumes in the midst of any."""

import json
import tomllib

import numpy as np
import pytest
import tomli_w
from molecular_cases import final
from running import cli, run_case, sets

import bridging

pytestmark = pytest.mark.filterwarnings("ignore::bridging.InputWarning")

FLUID = """
dimension = 3
atoms = { lattice = "fcc", cells = [4, 4, 4], density = 0.85 }
potential = [{ kind = "lj", shift = "force" }]
initial.temperature = 1.0
run = { dt = 0.005, steps = 120 }
"""
MOLECULAR = (
    FLUID
    + """
thermostat.temperature = 1.0
barostat.pressure = 1.0
analysis.msd = true
stage = [
  { name = "hold" },
  { name = "cool", set = ['thermostat.temperature="1 - t"', "thermostat.kind=rescaling"] },
  { name = "shear", set = ["thermostat.temperature=0.4", 'deform.strain=["free","free","free",0,0,"t/9"]'] },
  { name = "coast", set = ["thermostat=false", "barostat=false"] },
]
"""
)
STRIP = """
dimension = 2
box = { lo = [0, 0], hi = [70, 7.7], periodic = [false, true], fit = true }
atoms = { lattice = "triangular", spacing = "stress-free", region = { lo = [0, 0], hi = [42, 7.7] } }
potential = [{ kind = "lj", shift = "force" }]
continuum = { spacing = 2.8, region = { lo = [0, 0], hi = [70, 7.7] } }
boundary = [
  { name = "held", on = "xmax", displacement = [0, 0] },
  { name = "pulled", on = "xmin", displacement = ["free", 0] },
]
run = { dt = 0.01, substeps = 4, steps = 120 }
"""
PULL = """'boundary[1].displacement=["-0.1 * t", 0]'"""
COUPLED = (
    STRIP
    + f"""
stage = [
  {{ name = "relax", set = ["run.kind=static"] }},
  {{ name = "load", set = ["run.kind=quasi-static", "run.dt=0.5", "run.steps=4", {PULL}] }},
  {{ name = "release" }},
  {{ name = "ring" }},
]
"""
)
SWINGING = 'stage = [{ name = "pull", set = [' + PULL + '] }, { name = "release" }]\n'
WARM = (
    STRIP
    + f"""
thermostat.temperature = 0.02
stage = [
  {{ name = "relax", set = ["run.kind=static"] }},
  {{ name = "warm" }},
  {{ name = "load", set = [{PULL}] }},
]
"""
)
BAR = """
dimension = 1
continuum = { spacing = 0.05, region = { lo = [0], hi = [1] } }
material = { kind = "elastic", young = 1.0, density = 1.0 }
boundary = [{ on = "xmin", displacement = [0] }, { on = "xmax", traction = [0] }]
report.probes = { end = [1.0] }
run = { dt = 0.005, steps = 120 }
stage = [
  { name = "load", set = ["run.kind=static", "boundary[1].traction=[0.01]"] },
  { name = "release" },
  { name = "ring" },
]
"""
CASES = {
    "molecular": MOLECULAR,
    "coupled": COUPLED,
    "warm": WARM,
    "absorbing": STRIP + 'coupling.method = "absorbing"\n' + SWINGING,
    "adaptive": STRIP + "coupling.adaptive = true\n" + SWINGING,
    "continuum": BAR,
}
OUTPUT = ["output.every=4", "output.frames=3", "output.checkpoint_every=24"]


def write(folder, text, **tables):
    path = folder / "input.toml"
    path.write_text(tomli_w.dumps(tomllib.loads(text) | tables))
    return path


def files_of(folder):
    paths = (path for path in folder.rglob("*") if path.suffix in (".csv", ".extxyz", ".vtu", ".data"))
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


class Crash(Exception):
    pass


def crash_at(fraction):
    def report(step, steps):
        if step > fraction * steps:
            raise Crash

    return lambda _label: report


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(kind, marks=[pytest.mark.long] * (kind in ("adaptive", "absorbing", "coupled")))
        for kind in CASES
    ],
)
def test_a_run_that_dies_in_any_stage_resumes_bit_for_bit(kind, tmp_path):
    case = write(tmp_path, CASES[kind])
    whole = run_case(case, tmp_path / "whole", *OUTPUT)
    for fraction in (0.01, 0.2, 0.45, 0.6, 0.9):
        with pytest.raises(Crash):
            run_case(case, tmp_path / "broken", *OUTPUT, resume=True, progress=crash_at(fraction))
    broken = run_case(case, tmp_path / "broken", *OUTPUT, resume=True)
    assert files_of(tmp_path / "broken") == files_of(tmp_path / "whole")
    assert (
        list(broken.stages) == list(whole.stages) == [s["name"] for s in tomllib.loads(CASES[kind])["stage"]]
    )


@pytest.mark.parametrize(
    ("text", "tables", "tolerance"),
    [
        (FLUID, {}, 1e-9),
        (FLUID, {"thermostat": {"temperature": 1.0}}, 1e-9),
        (FLUID, {"thermostat": {"temperature": 1.0, "kind": "rescaling"}}, 1e-9),
        (STRIP, {"initial": {"displacement": ["0.03 * exp(-((x - 30) / 9)**2)", "0"]}}, 1e-3),
        (STRIP, {"thermostat": {"temperature": 0.02}}, None),
        (BAR, {"initial": {"displacement": ["0.01 * x"]}}, 1e-9),
    ],
)
def test_two_stages_with_no_change_are_one_run(text, tables, tolerance, tmp_path):
    one = run_case(write(tmp_path, text, stage=[], **tables), tmp_path / "one", "run.steps=240", *OUTPUT)
    halves = [{"name": "first"}, {"name": "second"}]
    two = run_case(write(tmp_path, text, stage=halves, **tables), tmp_path / "two", *OUTPUT)
    assert two.energy["time"][-1] == pytest.approx(one.energy["time"][-1])
    ends = [each.energy["kinetic"][-1] for each in (one, two)]
    assert ends[1] == pytest.approx(ends[0], rel=tolerance or 0.15)
    ending, starting = (
        two.stages[name].energy["kinetic"][row] for name, row in (("first", -1), ("second", 0))
    )
    assert starting == pytest.approx(ending, rel=1e-6)


def test_a_bar_that_is_loaded_and_let_go_follows_dalemberts_solution(tmp_path):
    stages = run_case(write(tmp_path, BAR), tmp_path / "out").stages
    ends = [each.summary["end_displacement"][0] for each in stages.values()]
    assert ends == pytest.approx([0.01, 0.01 * (1 - 0.6), 0.01 * (1 - 1.2)], abs=3e-4)  # the kink rings


def test_a_coupled_body_follows_its_twin_through_the_stages(tmp_path):
    results = run_case(write(tmp_path, COUPLED), tmp_path / "out", reference=True)
    assert all(each.summary["displacement_error"] < 0.05 for each in results.stages.values())
    load, release = results.stages["load"].energy, results.stages["release"].energy
    assert load["work"][-1] > 0 and release["kinetic"][-1] > 0.05 * load["work"][-1]


def test_a_grip_that_closes_in_a_later_stage_holds_the_atoms_where_they_are(tmp_path):
    grip = 'boundary=[{ where = "x < 2", displacement = [0, 0, 0] }]'
    case = write(tmp_path, FLUID, stage=[{"name": "melt"}, {"name": "grip", "set": [grip]}])
    run_case(case, tmp_path / "out")
    before, after = (final(tmp_path / "out" / name).atoms.positions for name in ("melt", "grip"))
    assert 40 < np.sum(np.abs(after - before).max(axis=1) < 1e-7) < 120


def test_a_stage_can_be_added_to_a_finished_run(tmp_path):
    stages = tomllib.loads(MOLECULAR)["stage"]
    run_case(write(tmp_path, MOLECULAR, stage=stages[:2]), tmp_path / "grown", *OUTPUT)
    run_case(write(tmp_path, MOLECULAR), tmp_path / "grown", *OUTPUT, resume=True)
    run_case(write(tmp_path, MOLECULAR), tmp_path / "whole", *OUTPUT)
    assert files_of(tmp_path / "grown") == files_of(tmp_path / "whole")
    with pytest.raises(bridging.InputError, match="can only add stages"):
        run_case(write(tmp_path, MOLECULAR, stage=stages[1:]), tmp_path / "grown", *OUTPUT, resume=True)


def test_a_warm_stage_cannot_be_added_to_a_cold_body(tmp_path):
    stages = tomllib.loads(WARM)["stage"]
    run_case(write(tmp_path, WARM, stage=stages[:1]), tmp_path / "out")
    kept = files_of(tmp_path / "out")
    with pytest.raises(bridging.InputError, match="--force"):
        run_case(write(tmp_path, WARM), tmp_path / "out", resume=True)
    assert files_of(tmp_path / "out") == kept


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("atoms.density=0.5", "belongs to the body"),
        ('thermostat.temperature="1 - 9 * t"', "thermostat.temperature: is -"),
        ('deform.strain=["t", "free", "free"]', "leaves y to a barostat"),
        ("run.tme=3", "run.tme"),
    ],
)
def test_a_fault_in_the_last_stage_is_refused_before_the_first(setting, said, tmp_path):
    case = write(tmp_path, FLUID, stage=[{"name": "first"}, {"name": "last", "set": [setting]}])
    outcome = cli("run", case, "--out", tmp_path / "out")
    assert outcome.status == 2 and said in outcome.err and "'last'" in outcome.err
    assert not (tmp_path / "out" / "first").exists()


def test_a_grip_that_jumps_back_is_warned_of(tmp_path):
    pull = {"set": [PULL.strip("'")]}
    case = write(tmp_path, STRIP, stage=[{"name": "one"} | pull, {"name": "two"} | pull])
    with pytest.warns(bridging.InputWarning, match="jumps from -0.12"):
        run_case(case, tmp_path / "out")


def test_each_variant_runs_all_stages_and_has_its_label(tmp_path):
    variants = [{"name": "soft"}, {"name": "hard", "set": ["barostat.pressure=6.0"]}]
    case = write(tmp_path, MOLECULAR, variant=variants)
    outcome = cli("run", case, *sets("output.plots=false"), "--out", tmp_path / "out")
    assert outcome.status == 0 and "soft" in outcome.out and "hard" in outcome.out
    soft, hard = (bridging.Results(tmp_path / name) for name in ("out", "out/variants/hard"))
    assert hard.energy["density"][-1] > soft.energy["density"][-1] and len(hard.stages) == 4


def test_the_other_commands_take_stages(tmp_path):
    case, quiet = write(tmp_path, BAR), sets("output.plots=false")
    assert (
        cli(
            "sweep", case, "--vary", "material.young=1,2", *quiet, "--jobs", 1, "--out", tmp_path / "sweep"
        ).status
        == 0
    )
    assert len(list((tmp_path / "sweep").rglob("ring/summary.json"))) == 2
    assert cli("run", case, *quiet, "--out", tmp_path / "out").status == 0
    assert cli("plot", tmp_path / "out").status == 0 and (tmp_path / "out" / "stages.png").exists()
    assert cli("run", tmp_path / "out" / "case.toml", "--out", tmp_path / "again").status == 0
    summaries = [json.loads((tmp_path / name / "summary.json").read_text()) for name in ("out", "again")]
    assert summaries[0]["end_displacement"] == summaries[1]["end_displacement"]
