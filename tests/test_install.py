"""The product as it is installed, away from the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def run(*command, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_wheel_runs_with_nowhere_to_write_but_its_output(tmp_path):
    pytest.importorskip("hatchling")
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    site = tmp_path / "site"
    run(sys.executable, "-m", "zipfile", "-e", *tmp_path.glob("*.whl"), site)
    assert not (site / "cases").exists()
    # A file where each cache folder would go stops even root from writing one.
    for folder in {path.parent for path in site.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("XDG", "NUMBA", "MPL"))
    }
    environment |= {"PYTHONPATH": str(site), "HOME": str(tmp_path / "home" / "nobody")}
    script = "import bridging.cli as c, sys; print(c.__file__); sys.exit(c.main(['run', 'wave-1d']))"
    assert run(sys.executable, "-c", script, cwd=tmp_path, env=environment).startswith(str(site))
    assert (tmp_path / "out" / "wave-1d" / "energy.png").exists()


@pytest.mark.long
def test_an_install_from_a_git_url_runs_without_the_extras(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    programs = tmp_path / "venv" / "bin"
    run(programs / "pip", "install", f"git+{ROOT.as_uri()}")
    assert "75 atoms" in run(programs / "bridging", "run", "wave-1d", cwd=tmp_path)
    command = [programs / "bridging", "run", "lj-periodic", "--set", "run.engine=lammps"]
    refusal = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert refusal.returncode == 2 and "pip install" in refusal.stderr
