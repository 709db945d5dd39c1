"""What a release stored opens whole: its folders load, plot, and resume to that release's own results."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
from running import cli

import bridging
from atomistic.io import read_frames
from meshless import read_vtu

ARCHIVES = sorted(Path(__file__).parent.glob("*/*.zip"))
NOT_RESULTS = ("format", "versions", "lammps_version", "bytes_a_step")


@pytest.fixture(params=ARCHIVES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def stored(request, tmp_path):
    """A folder with a `case.toml`, its run `stopped` part-way, and that run as the release `finished` it."""
    if "lammps" in request.param.stem:
        pytest.importorskip("lammps")
    with zipfile.ZipFile(request.param) as archive:
        archive.extractall(tmp_path)
    return tmp_path


def numbers_in(path):
    if path.suffix == ".csv":
        return bridging.Results(path.parent).table(path.name)
    if path.suffix == ".vtu":
        return read_vtu(path).fields
    return {
        f"{name} {index}": values
        for index, frame in enumerate(read_frames(path))
        for name, values in {"x": frame.atoms.positions, "v": frame.atoms.velocities, **frame.columns}.items()
    }


def assert_same_results(ours, theirs):
    files = [path for path in theirs.rglob("*") if path.suffix in (".csv", ".vtu", ".extxyz")]
    assert len(files) >= 3
    for path in files:
        found = numbers_in(ours / path.relative_to(theirs))
        for name, wanted in numbers_in(path).items():
            slack = 1e-6 * np.nanmax(np.abs(wanted)) + 1e-12
            slack += 1e-6 * (name == "stress")  # a stress-free lattice is found to a strain of 1e-9
            np.testing.assert_allclose(found[name], wanted, rtol=0, atol=slack, err_msg=f"{path}: {name}")
    summary = bridging.Results(ours).summary
    for name, wanted in bridging.Results(theirs).summary.items():
        if name in NOT_RESULTS or name.endswith("_seconds"):
            continue
        if name == "warnings":  # a later release may see more to warn of
            assert len(summary[name]) >= len(wanted)
        elif np.asarray(wanted).dtype.kind not in "iuf":  # words, or a table
            assert summary[name] == (pytest.approx(wanted, rel=1e-6) if isinstance(wanted, dict) else wanted)
        else:
            np.testing.assert_allclose(summary[name], wanted, rtol=1e-6, atol=1e-10, err_msg=name)


def test_a_stopped_folder_loads_and_plots(stored, request):
    assert not (stored / "stopped" / "summary.json").exists()
    assert len(bridging.Results(stored / "stopped").energy["total"]) > 1
    archive = request.node.callspec.params["stored"]
    if archive != next(each for each in ARCHIVES if each.name == archive.name):
        return  # an earlier release's folder of this case is drawn, and the folders' format is the same
    outcome = cli("plot", stored / "stopped")
    assert outcome.status == 0, outcome.err
    assert (stored / "stopped" / "energy.png").stat().st_size > 5000


@pytest.mark.parametrize("case", ["case.toml", "stopped/case.toml"], ids=["the user's case", "the folder's"])
def test_a_stopped_run_resumes_to_the_releases_results(stored, case):
    reference = ["--reference"] * (stored / "finished" / "reference").exists()
    outcome = cli("run", stored / case, "--out", stored / "stopped", "--resume", *reference)
    assert outcome.status == 0, outcome.err
    assert_same_results(stored / "stopped", stored / "finished")


def test_the_folders_case_file_repeats_the_releases_run(stored):
    if "flush" in (stored / "case.toml").read_text():
        pytest.skip("a new run opens the flush notch, which the release bridged with atoms")
    if (
        "[thermostat]" in (stored / "case.toml").read_text()
        and "[continuum]" in (stored / "case.toml").read_text()
    ):
        pytest.skip("a new run measures the warm crystal, which the release estimated")
    if "twice as long" in (stored / "case.toml").read_text():
        pytest.skip("a new run counts three indices in a₁, a₂ and c")
    reference = ["--reference"] * (stored / "finished" / "reference").exists()
    is_coupled = bridging.Results(stored / "finished").kind == "coupled"
    as_released = ["--set", "continuum.surface_stress=false"] * is_coupled
    case = stored / "finished" / "case.toml"
    as_released += ["--set", "continuum.basis=linear"] * (is_coupled and "basis" not in case.read_text())
    outcome = cli("run", case, "--out", stored / "again", *reference, *as_released)
    assert outcome.status == 0, outcome.err
    assert_same_results(stored / "again", stored / "finished")
