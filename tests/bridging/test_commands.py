import os
import subprocess
import sys
from pathlib import Path

import pytest
from running import cli, sets

from bridging.builtin import builtin_cases

SHORT = sets("run.time=1", "output.plots=false")


def test_help_imports_no_numerical_library():
    heavy = "numpy", "scipy", "numba", "matplotlib", "pydantic"
    script = "import sys, bridging.cli as c; c.build_parser().format_help()\n"
    script += f"print(set({heavy}) & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"


def test_cases_lists_and_new_copies_without_overwriting(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    listing = cli("cases").out
    assert all(name in listing for name in builtin_cases())
    assert cli("new", "wave-1d").status == 0
    assert Path("wave-1d.toml").read_bytes() == builtin_cases()["wave-1d"].read_bytes()
    Path("wave-1d.toml").write_text("mine")
    assert cli("new", "wave-1d").status == 2
    assert Path("wave-1d.toml").read_text() == "mine"
    assert "Did you mean 'wave-1d'" in cli("run", "wave1d").err


def test_check_prints_sizes_limits_and_memory():
    words = " ".join(cli("check", "wave-1d").out.split())
    assert all(part in words for part in ["atoms 75", "nodes 30", "stable step", "wave speed 1 ", "memory"])


def test_the_closing_lines_say_where_the_energy_and_the_files_are(tmp_path):
    outcome = cli("run", "wave-1d", "--out", tmp_path, *SHORT, *sets(r'title="[red]a\u001b[2J"'))
    assert outcome.out.startswith(r"[red]a\x1b[2J")
    assert "fraction in continuum" in outcome.out and str(tmp_path) in outcome.out
    assert cli("run", "wave-1d", "--out", tmp_path, "--force", "--quiet", *SHORT).out == ""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar(tmp_path):
    import pty

    reader, terminal = pty.openpty()
    command = [sys.executable, "-m", "bridging", "run", "wave-1d", "--out", tmp_path, *SHORT]
    environment = os.environ | {"TERM": "xterm"}
    subprocess.run(command, stderr=terminal, stdout=subprocess.DEVNULL, env=environment, check=True)
    os.set_blocking(reader, False)
    assert b"running" in b"".join(iter(lambda: _read(reader), b""))


def _read(descriptor):
    try:
        return os.read(descriptor, 1 << 16)
    except OSError:
        return b""


def test_a_folder_that_is_no_output_is_refused(tmp_path):
    outcome = cli("plot", tmp_path)
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    assert "Traceback" not in outcome.err


def test_results_are_replaced_only_by_force_and_only_the_products_own(tmp_path):
    run = ("run", "wave-1d", "--out", tmp_path, *SHORT)
    assert cli(*run, "--reference").status == 0
    mine = [tmp_path / "notes.txt", tmp_path / "mine.png", tmp_path / "continuum" / "mine.vtu"]
    for path in mine:
        path.write_text("mine")
    before = (tmp_path / "energy.csv").read_bytes()
    refusal = cli(*run, *sets("run.time=2"))
    assert refusal.status == 2 and "--force" in refusal.err
    # Nor does a bad case cost the old results.
    assert cli(*run, "--force", *sets("run.dt=9")).status == 2
    assert (tmp_path / "energy.csv").read_bytes() == before

    assert cli(*run, "--force", *sets("output.frames=0")).status == 0
    assert [path.read_text() for path in mine] == ["mine"] * 3
    assert not (tmp_path / "reference").exists() and not (tmp_path / "atoms.extxyz").exists()
    assert list((tmp_path / "continuum").iterdir()) == mine[2:]


def test_force_deletes_nothing_outside_the_folder(tmp_path):
    out, outside = tmp_path / "out", tmp_path / "outside.txt"
    out.mkdir()
    outside.write_text("mine")
    (out / ".bridging-files").write_text(f"../outside.txt\n{outside}")
    assert cli("run", "wave-1d", "--out", out, "--force", *SHORT).status == 0
    assert outside.read_text() == "mine"


def test_a_run_never_replaces_its_own_input(tmp_path):
    case = tmp_path / "case.toml"
    case.write_bytes(builtin_cases()["wave-1d"].read_bytes())
    outcome = cli("run", case, "--out", tmp_path, "--force", *SHORT)
    assert outcome.status == 2 and "input" in outcome.err
    assert case.read_bytes() == builtin_cases()["wave-1d"].read_bytes()
