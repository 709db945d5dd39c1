"""Real processes are stopped, and must go on to the very same files."""

import json
import resource
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from running import cli, sets

from bridging.output.schedule import Schedule

OUTPUT = ["output.plots=false", "output.every=20", "output.frames=9", "output.checkpoint_every=300"]
CASES = {
    "coupled": ["wave-1d", *sets("run.steps=9003", *OUTPUT)],
    "coupled, warm and driven": [
        "ripple-1d",
        *sets('potential={kind="lj", epsilon=0.02, sigma=0.89, cutoff=2.5}', "thermostat.temperature=1e-5"),
        *sets(
            'boundary={on="xmin", displacement=["0.01 * sin(t)"]}',
            "run.substeps=5",
            "run.steps=5000",
            *OUTPUT,
        ),
    ],
    "Langevin": ["polymer", *sets("variant=[]", "run.steps=8000", *OUTPUT)],
    "continuum": ["steel-bar", *sets("run.steps=8000", *OUTPUT)],
}


def files_of(folder):
    """Return all that a run wrote, but for its timings."""
    paths = [
        path for path in folder.rglob("*") if path.is_file() and not path.name.startswith((".", "checkpoint"))
    ]
    files = {str(path.relative_to(folder)): path.read_bytes() for path in paths}
    summary = json.loads(files["summary.json"])
    return files | {"summary.json": {name: value for name, value in summary.items() if "seconds" not in name}}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    done = {}

    def run(name):
        if name not in done:
            out = tmp_path_factory.mktemp("unbroken")
            assert cli("run", *CASES[name], "--out", out).status == 0
            done[name] = files_of(out)
        return done[name]

    return run


def launch(name, out, **options):
    command = [sys.executable, "-m", "bridging", "run", *CASES[name], "--out", out]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options)


def wait_for_rows(process, out, rows):
    history = out / "energy.csv"
    while not history.exists() or history.read_bytes().count(b"\n") < rows:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.003)


@pytest.mark.parametrize(
    ("name", "stop"),
    [pytest.param(name, signal.SIGKILL, marks=[pytest.mark.long] * (name != "coupled")) for name in CASES]
    + [("coupled", signal.SIGINT), ("Langevin", signal.SIGTERM)],
)
def test_a_stopped_run_goes_on_bit_for_bit(tmp_path, unbroken, name, stop):
    expected = unbroken(name)
    with launch(name, tmp_path) as process:
        wait_for_rows(process, tmp_path, 40)
        process.send_signal(stop)
        message = process.stderr.read()
    assert not (tmp_path / "summary.json").exists()
    if stop != signal.SIGKILL:
        assert process.returncode == 1 and "--resume" in message and "Traceback" not in message
    assert cli("run", *CASES[name], "--out", tmp_path, "--resume").status == 0
    assert files_of(tmp_path) == expected


@pytest.mark.parametrize("room", [3_000, 40_000])
def test_a_run_goes_on_after_a_full_disk(tmp_path, unbroken, room):
    expected = unbroken("coupled")
    with launch(
        "coupled", tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    ) as process:
        message = process.stderr.read()
    assert process.returncode == 1 and "--resume" in message and "Traceback" not in message
    assert cli("run", *CASES["coupled"], "--out", tmp_path, "--resume").status == 0
    assert files_of(tmp_path) == expected


def test_two_runs_cannot_share_a_folder(tmp_path):
    with launch("coupled", tmp_path) as process:
        wait_for_rows(process, tmp_path, 2)
        process.send_signal(signal.SIGSTOP)
        outcomes = [
            cli("run", *CASES["coupled"], "--out", tmp_path, flag) for flag in ("--force", "--resume")
        ]
        process.kill()
    assert all(outcome.status == 2 and "another run" in outcome.err for outcome in outcomes)


@pytest.mark.parametrize("name", ["coupled", "Langevin"])
def test_a_longer_run_extends_a_finished_one(tmp_path, unbroken, name):
    assert cli("run", *CASES[name], *sets("run.steps=1013"), "--out", tmp_path).status == 0
    assert cli("run", *CASES[name], "--out", tmp_path, "--resume").status == 0
    files = files_of(tmp_path)
    assert all(files[file] == unbroken(name)[file] for file in ("energy.csv", "final.extxyz", "case.toml"))


def test_the_reference_is_extended_too(tmp_path):
    run = ("run", "wave-1d", "--reference", *sets(*OUTPUT, "output.frames=0"))
    assert cli(*run, "--out", tmp_path / "whole").status == 0
    assert cli(*run, "--out", tmp_path / "parts", *sets("run.time=7")).status == 0
    assert cli(*run, "--out", tmp_path / "parts", "--resume").status == 0
    assert files_of(tmp_path / "parts") == files_of(tmp_path / "whole")


@pytest.fixture
def finished(tmp_path):
    run = ("run", "wave-1d", "--out", tmp_path, *sets("run.time=2", "output.plots=false"))
    assert cli(*run).status == 0
    return (*run, "--resume")


@pytest.mark.parametrize(
    ("setting", "key"),
    [
        ("run.dt=0.005", "run.dt"),
        ("potential.stiffness=4", "potential[0].stiffness"),
        ("run.time=1", "run.time"),
    ],
)
def test_any_other_change_is_refused_by_name(tmp_path, finished, setting, key):
    before = files_of(tmp_path)
    outcome = cli(*finished, *sets(setting))
    assert outcome.status == 2 and key in outcome.err
    assert files_of(tmp_path) == before


def test_a_changed_input_file_is_refused(tmp_path):
    start = tmp_path / "start.xyz"
    start.write_text("2\n\nX 0 0 0\nX 1.2 0 0\n")
    case = tmp_path / "pair.toml"
    case.write_text(
        'dimension = 3\natoms.file = "start.xyz"\npotential = {kind="lj", epsilon=1, sigma=1, cutoff=2.5}\n'
        "run = {dt=0.005, steps=10}\noutput.plots = false"
    )
    assert cli("run", case, "--out", tmp_path / "out").status == 0
    start.write_text(start.read_text().replace("1.2", "1.3"))
    assert "atoms.file" in cli("run", case, "--out", tmp_path / "out", "--resume").err


def test_checkpoints_hold_plain_arrays_and_a_version(tmp_path, finished):
    path = tmp_path / "checkpoint.npz"
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    header = json.loads(str(arrays["header"]))
    assert header["format"] == 3
    np.savez(path, **arrays | {"header": np.array(json.dumps(header | {"format": 99}))})
    assert "format 99" in cli(*finished).err
    np.savez(path, **arrays | {"state/u": np.array([object()])})
    assert "damaged" in cli(*finished).err
    np.savez(path, header=arrays["header"])
    assert "damaged" in cli(*finished).err
    path.write_bytes(path.read_bytes()[:500])
    assert "damaged" in cli(*finished).err


def test_a_stream_that_lost_rows_is_not_continued(tmp_path, finished):
    (tmp_path / "energy.csv").write_text("step\n")
    outcome = cli(*finished)
    assert outcome.status == 2 and "energy.csv" in outcome.err


@given(st.integers(0, 300), st.integers(1, 7), st.integers(1, 9), st.integers(0, 40))
def test_the_schedule_gives_the_frames_asked_for(steps, stride, every, frames):
    schedule, stops = Schedule(steps, stride, every * stride, frames, 50 * stride), [0]
    while stops[-1] < steps:
        stops.append(schedule.next_stop(stops[-1]))
    taken = [step for step in stops if schedule.is_frame(step)]
    assert len(taken) == min(frames, -(-steps // stride) + 1)
    assert all(step % stride == 0 for step in stops[:-1])
    assert set(range(0, steps + 1, every * stride)) <= set(stops)
    assert frames < 2 or (taken[0], taken[-1]) == (0, steps)


def test_a_default_step_ends_on_time_and_outlasts_an_extension(tmp_path):
    run = ("run", "ripple-1d", "--out", tmp_path, *sets("output.plots=false"))
    assert cli(*run, *sets("run.time=1.01")).status == 0
    first = np.loadtxt(tmp_path / "energy.csv", delimiter=",", skiprows=1)
    assert first[-1, 1] == pytest.approx(1.01, rel=1e-12)
    assert cli(*run, *sets("run.time=3"), "--resume").status == 0
    longer = np.loadtxt(tmp_path / "energy.csv", delimiter=",", skiprows=1)
    assert longer[-1, 1] / longer[-1, 0] == pytest.approx(first[-1, 1] / first[-1, 0], rel=1e-12)
