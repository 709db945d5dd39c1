import csv
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from running import cli, run_case, sets

SHORT = ("run.time=12", "output.plots=false", "output.frames=0")
SWEEP = ["sweep", "wave-1d", *sets(*SHORT), "--vary", "coupling.mass=0.02,2", "--vary", "run.dt=0.01,9"]


def rows_of(folder):
    with (folder / "sweep.csv").open() as file:
        return list(csv.DictReader(file))


def histories(folder):
    return {path.parent.name: path.read_bytes() for path in folder.glob("*/energy.csv")}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    out = tmp_path_factory.mktemp("sweep")
    return out, cli(*SWEEP, "--out", out)


def test_a_failed_run_stops_no_other(swept, tmp_path):
    out, outcome = swept
    assert outcome.status == 1 and "2 of 4 runs failed" in outcome.err
    rows = rows_of(out)
    assert [(row["coupling.mass"], row["status"]) for row in rows] == [
        ("0.02", "done"),
        ("0.02", "failed"),
        ("2", "done"),
        ("2", "failed"),
    ]
    assert "unstable" in rows[1]["error"]
    alone = run_case("wave-1d", tmp_path, *SHORT, "coupling.mass=2")
    assert float(rows[2]["fraction_in_continuum"]) == alone.summary["fraction_in_continuum"]
    assert (out / "sweep.png").exists()


@pytest.mark.long
def test_a_repeated_sweep_skips_what_is_finished_and_no_more(swept, tmp_path):
    out = shutil.copytree(swept[0], tmp_path / "copy")
    stamps = {path: path.stat().st_mtime_ns for path in out.glob("*/summary.json")}
    again = cli(
        *SWEEP[:-4], "--vary", "coupling.mass=2,0.02,1", "--vary", "run.dt=0.01", "--out", out, "--jobs", 1
    )
    assert (again.status, again.out.count("skipped"), again.out.count("done")) == (0, 2, 1)
    assert stamps == {path: path.stat().st_mtime_ns for path in stamps}
    changed = cli(*SWEEP, *sets("potential.stiffness=4"), "--out", out, "--jobs", 1)
    assert "skipped" not in changed.out and "potential[0].stiffness" in changed.err


@pytest.mark.long
def test_mpi_gives_the_same_results(swept, tmp_path):
    pytest.importorskip("mpi4py")
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or pytest.skip("no mpiexec")
    command = [mpiexec, "-n", "3", sys.executable, "-m", "bridging", *SWEEP, "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, stdin=subprocess.DEVNULL)
    assert done.stderr.count("2 of 4 runs failed") == 1
    assert len(histories(tmp_path)) == 2 and histories(tmp_path) == histories(swept[0])


def test_values_may_hold_commas_and_stay_text(tmp_path):
    fields = 'initial.displacement=["where(x < 2, 0.01, 0)"],["0"]'
    words = ["--vary", fields, "--vary", "title==$\\x/../y", "--jobs", 1]
    assert cli("sweep", "wave-1d", *sets(*SHORT, "run.time=1"), *words, "--out", tmp_path).status == 0
    assert [row["title"] for row in rows_of(tmp_path)] == ["'=$\\x/../y"] * 2
    assert len(histories(tmp_path)) == 2


@pytest.mark.parametrize(
    ("vary", "cause"), [("run.td=1,2", "Did you mean"), ("run.dt", "KEY=A,B,C"), ("run.dt=0,1,0,2", "twice")]
)
def test_a_sweep_that_cannot_work_is_refused_at_once(tmp_path, vary, cause):
    outcome = cli("sweep", "wave-1d", "--vary", vary, "--out", tmp_path / "out")
    assert outcome.status == 2 and cause in outcome.err
    assert not (tmp_path / "out").exists()
