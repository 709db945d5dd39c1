"""What a case with dislocations writes: their places, the boundaries' stresses, and their lines."""

import sys

import numpy as np
import pytest
import tomli_w
from running import cli, run_case

from bridging import InputError
from bridging.output.glide import Glide, drag_coefficient

LJ = [{"kind": "lj", "cutoff": 2.5, "shift": "force"}]
WHOLE = {"lo": [0.0, -40.0], "hi": [50.0, 40.0]}
CELL = {
    "dimension": 2,
    "box": WHOLE | {"periodic": [True, False], "fit": True},
    "atoms": {"lattice": "triangular", "spacing": "stress-free", "origin": [0, -0.48]},
    "potential": LJ,
    "defect": [{"kind": "dislocation", "burgers": [1, 0], "at": [10.2, 0.0]}],
    "boundary": [
        {"name": "base", "on": "ymin", "displacement": [0, 0]},
        {"name": "top", "on": "ymax", "traction": ["0.2 * min(t / 25, 1)", 0]},
    ],
    "run": {"dt": 0.01, "time": 120.0},
    "output": {"frames": 2, "every": 100},
}
COUPLED = CELL | {
    "atoms": CELL["atoms"] | {"region": {"lo": [0.0, -26.0], "hi": [50.0, 26.0]}},
    "continuum": {"spacing": 2.8, "region": WHOLE},
    "coupling": {"overlap": 11.0},
}


def written(folder, case):
    (folder / "case.toml").write_text(tomli_w.dumps(case))
    return folder / "case.toml"


@pytest.mark.parametrize("case", [CELL, COUPLED], ids=["atoms alone", "coupled"])
def test_a_dislocation_laps_its_cell_and_moves_the_top_by_orowans_relation(case, tmp_path):
    results = run_case(written(tmp_path, case), tmp_path / "out", plots=True)
    cores, loads, frame = results.table("dislocations.csv"), results.table("loads.csv"), results.atoms()
    length, b = results.case["box"]["hi"][0], results.summary["spacing"]
    assert set(cores["id"]) == {1} and len(cores["id"]) == len(loads["time"])
    assert cores["bx"] == pytest.approx(b) and cores["x"][-1] > 2 * length
    assert results.summary["glide_distance"] == pytest.approx(cores["x"][-1] - cores["x"][0])
    assert loads["top_stress_xy"][-1] == pytest.approx(0.2)
    assert loads["base_stress_xy"][40:].mean() == pytest.approx(0.2, rel=0.1)
    heights = (frame.atoms.positions - frame.columns["disp"][:, :2])[:, 1]
    above, below = (
        np.polyfit(heights[rows], frame.columns["disp"][rows, 0], 1)[1]
        for rows in (heights > 4, heights < -4)
    )
    assert (above - below) / b == pytest.approx(cores["x"][-1] / length, abs=0.1)
    assert {"dislocations.png", "mobility.png"} <= {each.name for each in results.folder.iterdir()}


def test_a_resumed_run_keeps_its_ids_and_laps(tmp_path):
    case = written(tmp_path, COUPLED)
    whole = run_case(case, tmp_path / "whole", "run.time=70")
    run_case(case, tmp_path / "parts", "run.time=55.5")
    parts = run_case(case, tmp_path / "parts", "run.time=70", resume=True)
    assert (parts.folder / "dislocations.csv").read_text() == (whole.folder / "dislocations.csv").read_text()


@pytest.mark.parametrize("is_coupled", [False, True])
def test_a_rim_that_is_held_all_round_tells_the_whole_stress(is_coupled, tmp_path):
    """Its net force is 0. The stress is Hooke's, for a triangular lattice of springs: λ = μ = √3 k / 4."""
    square = {"lo": [-40.0, -40.0], "hi": [40.0, 40.0]}
    strained = {"name": "rim", "displacement": ["1e-4 * x + 3e-4 * y", "-2e-4 * y"]}
    case = {
        "dimension": 2,
        "atoms": {"lattice": "triangular", "spacing": 1.0, "region": square},
        "potential": [{"kind": "springs", "stiffness": 1.0}],
        "boundary": [strained | {"where": "max(abs(x), abs(y)) > 37"}],
        "run": {"kind": "quasi-static", "dt": 1.0, "time": 1.0},
    }
    if is_coupled:
        case["atoms"]["region"] = {"centre": [0, 0], "radius": 22.0}
        case |= {"continuum": {"spacing": 2.5, "region": square}, "boundary": [strained | {"on": "outer"}]}
    loads = run_case(written(tmp_path, case), tmp_path / "out").table("loads.csv")
    found = [loads[f"rim_stress_{name}"][-1] for name in ("xx", "yy", "xy")]
    assert found == pytest.approx(3**0.5 / 4 * np.array([1e-4, -5e-4, 3e-4]), rel=0.03)
    assert abs(loads["rim_fx"][-1]) < 1e-4


def test_a_body_with_no_dislocation_has_an_empty_table(tmp_path):
    case = {key: table for key, table in CELL.items() if key != "defect"}
    results = run_case(written(tmp_path, case), tmp_path / "out", "run.time=2", "output.defects=true")
    assert len(results.table("dislocations.csv")["id"]) == 0 and "dislocations" not in results.summary


def sheared_crack(mode, orient, period):
    whole = {"lo": [-150.0, -150.0, 0.0], "hi": [150.0, 150.0, period]}
    return {
        "dimension": 3,
        "units": "metal",
        "box": whole | {"periodic": [False, False, True], "fit": True},
        "atoms": {"lattice": "fcc", "spacing": "stress-free", "orient": orient, "origin": [0, -1.04, 0]}
        | {"region": {"lo": [-45.0, -45.0, 0.0], "hi": [45.0, 45.0, period]}},
        "potential": [{"kind": "eam", "file": "Cu_mishin1.eam.alloy"}],
        "continuum": {"spacing": 6.0, "region": whole},
        "coupling": {"overlap": 20.0, "coarsest": 30.0},
        "defect": [{"kind": "crack", "tip": [0.0, 0.0], "mode": mode, "intensity": "0.08 + t"}],
        "run": {"kind": "quasi-static", "dt": 0.01, "time": 0.08},
        "output": {"frames": 0},
    }


@pytest.mark.parametrize(
    ("mode", "orient", "period"),
    [
        ("II", [[1, 1, -2], [1, 1, 1], [1, -1, 0]], 2.6),
        pytest.param("III", [[1, -1, 0], [1, 1, 1], [-1, -1, 2]], 4.4, marks=pytest.mark.long),
    ],
)
def test_a_sheared_crack_emits_a_partial_near_rices_intensity(mode, orient, period, tmp_path):
    """Rice: K² = 2 μ γ_us / (1 − ν) in mode II, and 2 μ γ_us in mode III. A slot's tip is blunter."""
    case = written(tmp_path, sheared_crack(mode, orient, period))
    results = run_case(case, tmp_path / "out", reference=True)
    rice = np.sqrt(2 * 0.26 * 0.0101 / (0.65 if mode == "II" else 1))
    found = results.summary["intensity_at_the_first_emission"]
    print(f"\nMode {mode} emits at {found:.3g}, and Rice's intensity is {rice:.3g}")
    assert found == pytest.approx(results.summary["reference_intensity_at_the_first_emission"], abs=0.0101)
    assert rice < found < 2 * rice
    assert abs(results.table("dislocations.csv")["bx" if mode == "II" else "bz"][0]) > 1.4


LOOP = {
    "dimension": 3,
    "units": "metal",
    "atoms": {"lattice": "bcc", "spacing": "stress-free", "cells": 16},
    "potential": [{"kind": "eam", "file": "Fe_mm.eam.fs"}],
    "defect": [
        {"kind": "loop", "burgers": "1/2[111]", "normal": "(111)", "centre": [23.1, 23, 23.3], "radius": 10}
    ],
    "minimise": {"tolerance": 1e-2},
    "run": {"kind": "static"},
}


def test_a_loop_in_a_periodic_box_has_its_line_and_its_length(tmp_path):
    pytest.importorskip("ovito")
    results = run_case(written(tmp_path, LOOP), tmp_path / "out", plots=True)
    assert results.summary["atoms"] - 2 * 16**3 == pytest.approx(np.pi * 100 * 2.473 / 11.64, rel=0.1)
    assert results.summary["dislocation_lengths"] == {"1/2<111>": pytest.approx(2 * np.pi * 10, rel=0.15)}
    line = results.table("dislocation_lines.csv")
    radii = np.linalg.norm(np.column_stack([line[axis] for axis in "xyz"]) - 23.1, axis=1)
    assert radii == pytest.approx(10, abs=2.5)


def test_lines_without_ovito_say_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ovito", None)
    with pytest.raises(InputError, match=r"output.dislocation_lines: .* need OVITO"):
        run_case(written(tmp_path, LOOP), tmp_path / "out", "output.dislocation_lines=true")


@pytest.mark.parametrize("name", ["mobility-aluminium", "voids-aluminium", "lomer-dipole"])
def test_the_built_in_cases_pass_their_check(name):
    outcome = cli("check", name)
    assert outcome.status == 0 and "warning" not in outcome.err.lower()


def first_planes(results, count):
    """Return where the planes of the first dislocations meet the surface, each with its slope's sign."""
    cores, planes = results.table("dislocations.csv"), []
    for rows in (cores["id"] == each for each in np.unique(cores["id"])):
        if cores["y"][rows].min() < -30:
            sign = np.sign(cores["bx"] * cores["by"])[rows][0]
            planes.append([sign, np.median((cores["x"] - sign * cores["y"] / 3**0.5)[rows][:6])])
    return np.array(sorted(planes[:count]))


@pytest.mark.long
def test_a_deep_punch_needs_half_the_atoms_of_one_whose_wakes_stay(tmp_path, monkeypatch):
    """The punch stops once it has shed six dislocations. Its echo sheds more, at random."""
    deep = ("continuum.region={lo = [-330.0, -448.0], hi = [352.0, 0.0]}", "run.time=500", "output.frames=0")
    deep += ('boundary[1].displacement=[0, "-0.06 * min(t, 110)"]',)
    ours = run_case("punch-2d", tmp_path / "islands", *deep)
    monkeypatch.setattr("coupling.adaptivity.region.can_heal", lambda body: False)
    whole = run_case("punch-2d", tmp_path / "whole", *deep)
    counts, works = ([run.energy[name][-1] for run in (ours, whole)] for name in ("atoms", "work"))
    print(f"\nIt ends with {counts} atoms, after the work {works}")
    assert ours.table("dislocations.csv")["y"].min() < -390
    assert first_planes(ours, 6) == pytest.approx(first_planes(whole, 6), abs=0.5)
    assert counts[0] < counts[1] / 2 and works[0] == pytest.approx(works[1], rel=0.01)


@pytest.mark.parametrize(("inertia", "is_steady"), [(0.0, True), (30.0, False)])
def test_the_drags_error_tells_a_glide_that_still_gathers_speed(inertia, is_steady):
    """m dv/dt + B v = τ b, with B = 2 and b = 1, under τ = t."""
    t, lag = np.linspace(0, 40, 200), inertia / 2 + 1e-9
    x = (t**2 / 2 - lag * t + lag**2 * (1 - np.exp(-t / lag))) / 2
    glide = Glide("", np.array([1.0, 0.0]), t, np.column_stack([x, 0 * x]), np.array([1.0, 0.0]))
    drag, error = drag_coefficient(glide, {"time": t, "top_stress_xy": t})
    assert (drag == pytest.approx(2, rel=1e-3)) == is_steady
    assert error < 1e-3 if is_steady else error > 0.1 * drag
