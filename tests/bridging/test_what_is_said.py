"""What the commands and the figures say is what their numbers show."""

import re

import numpy as np
import pytest
from matplotlib.colors import to_hex
from running import cli, run_case, sets

import bridging
from bridging.builtin import builtin_cases, title_of
from bridging.schema.load import load_case


def test_the_reflection_headline_reaches_its_tables_largest(tmp_path):
    outcome = cli("reflection", "wave-1d", "--out", tmp_path)
    table = np.genfromtxt(tmp_path / "reflection.csv", delimiter=",", names=True, deletechars="")
    line = next(line for line in outcome.out.splitlines() if "force-based" in line)
    inner, shortest, whole = map(float, re.findall(r"\d[\d.e-]*", line)[:3])
    reflected = table["force-based_reflected"]
    assert whole == pytest.approx(reflected.max(), rel=0.05)
    assert inner == pytest.approx(reflected[table["wavelength"] > 0.999 * shortest].max(), rel=0.05)


@pytest.mark.parametrize("words", [["check", "wave-1d"], ["cases"], ["potential", "lj"]], ids=str)
def test_every_command_takes_threads(words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("numba.set_num_threads", (asked := []).append)
    assert cli(*words, "--threads", 1).status == 0 and asked == [1]


def test_no_title_has_a_number_that_a_setting_could_outdate():
    assert not [name for name, path in builtin_cases().items() if re.search(r"\d", title_of(path))]


def test_a_run_resumes_under_another_title(tmp_path):
    run_case("wave-1d", tmp_path, "run.time=1", "title=As an earlier release had it")
    assert run_case("wave-1d", tmp_path, "run.time=2", resume=True).summary["steps"] == 200


def test_the_marked_cases_are_those_that_ask_for_lammps(monkeypatch):
    monkeypatch.setattr("atomistic.potentials.potential_files.potential_folders", list)
    lines = {line.split()[0]: line for line in cli("cases").out.splitlines()}
    command = lines["*"].partition(": ")[2]
    assert command == "pip install lammps mpich mpi4py"
    for name in builtin_cases():
        try:
            load_case(name)
            needs = name in ("bond-silicon", "crack-silicon", "silicon-shear-wave", "copper-snap-pulse")
        except bridging.InputError as error:
            needs = command in str(error)
        assert lines[name].endswith("*") == needs, name


def test_a_snapshots_difference_is_in_per_cent(tmp_path):
    plane_wave = run_case("wave-2d-plane", tmp_path, "output.frames=5", reference=True)
    panels = {axes.get_title(): axes.images[0] for axes in plane_wave.plot("snapshots").axes if axes.images}
    top, difference = panels["coupled, t = 10.5"].get_clim()[1], panels["difference, t = 10.5"]
    ours, theirs = (run.atoms().columns["disp"][:400] for run in (plane_wave, plane_wave.reference))
    is_free = plane_wave.atoms().atoms.positions[:, 0] < 5.1
    image = difference.get_array()
    left = image[:, np.linspace(*difference.get_extent()[:2], image.shape[1]) < 5.1]
    assert left.max() == pytest.approx(100 * np.abs(ours - theirs)[is_free].max() / top, rel=0.02)
    assert difference.get_clim()[1] >= 10


def test_a_wave_that_has_faded_is_magnified_and_says_so(tmp_path):
    results = run_case("wave-2d-circular", tmp_path, "run.time=8", "output.frames=3")
    last = [axes for axes in results.plot("snapshots").axes if axes.images][-1]
    assert "×" in last.get_title() and last.images[0].get_array().max() > 0.5 * last.images[0].get_clim()[1]


def test_a_sweeps_colours_each_mean_one_run_and_its_axis_starts_from_zero(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr("bridging.sweep.figure.save", lambda figure, *_: drawn.append(figure))
    words = ("--vary", "coupling.overlap=2,4", "--reference", "--jobs", 1, "--out", tmp_path)
    assert cli("sweep", "wave-1d", *words, *sets("output.plots=false")).status == 0
    histories, headline = drawn[0].axes
    runs = [to_hex(line.get_color()) for line in histories.lines]
    dots = [to_hex(line.get_color()) for line in headline.lines if len(line.get_xdata()) == 1]
    assert dots == runs and to_hex(headline.lines[-1].get_color()) not in runs
    assert headline.get_ylim()[0] <= 0


CUBE = ("atoms.cells=4", "stage=[]", "run.time=0.2", "output.defects=true", "output.dislocation_lines=false")


def test_a_strained_cube_is_drawn_in_its_own_box_and_is_taken_for_no_slab(tmp_path):
    strain = ('deform.strain=["0.2 * t", 0, 0]', "barostat=false")
    results = run_case("copper-tension", tmp_path, *CUBE, *strain)
    first, last = (float(axes.texts[0].get_text().split()[2]) for axes in results.plot("atoms").axes)
    assert last / first == pytest.approx(1.04, abs=0.01)
    assert not (tmp_path / "dislocations.csv").exists()


def test_soft_springs_are_named_as_the_cause(tmp_path):
    with pytest.warns(bridging.InputWarning, match="Raise coupling.stiffness"):
        run_case("wave-1d", tmp_path, "coupling.stiffness=0.0025")


def test_a_missing_eam_table_is_not_taken_for_a_meam_file():
    pytest.importorskip("lammps")
    error = cli("check", "edge-copper", *sets("potential.0.file=Cu.eam")).err
    assert "meam" not in error and "Cu_" in error and "share/lammps/potentials" in error


def test_atoms_that_reach_past_an_open_side_of_the_box_warn():
    box = "box={lo = [0.0, -1.0], hi = [20.0, 1.0], periodic = false}"
    assert "past the box along" in cli("check", "wave-2d-circular", *sets(box)).err


def test_lines_are_refused_in_a_period_too_short_for_them():
    short = sets("atoms.cells=3", "stage=[]", "run.time=1", "output.dislocation_lines=true")
    assert "periods are at least 12.8" in cli("check", "copper-tension", *short).err
