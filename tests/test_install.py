"""The product as it is installed, away from the checkout."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import ase.build
import ase.io
import pytest
from pages import NAMED, blocks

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


@pytest.mark.long
def test_the_manual_leads_from_a_wheel_to_each_job(tmp_path):
    """Each page's own files and commands, in an empty folder, with no more installed than it asks for."""
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    programs = tmp_path / "venv" / "bin"
    run(programs / "pip", "install", *tmp_path.glob("*.whl"))
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment["PATH"] = f"{programs}{os.pathsep}{os.environ['PATH']}"
    ends = {
        "README.md": "punch-2d/defects.png",
        "docs/tutorial.md": "void/energy.png",
        "docs/tutorial-molecules.md": "glass/stress_strain.png",
        "docs/energies.md": "jump/path.png",
        "docs/grains.md": "bicrystal/grains.png",
        "docs/tutorial-indentation.md": "copper/indentation.png",
    }
    for page, figure in ends.items():
        (folder := tmp_path / Path(page).stem).mkdir()
        text = (ROOT / page).read_text(encoding="utf-8")
        if "indentation" in page:
            run("sh", "-c", re.search("`(pip install .*?)`", text)[1], env=environment)
        for language, block in blocks(ROOT / page):
            if language == "toml" and (named := NAMED.match(block)):
                (folder / named[1]).write_text(block, encoding="utf-8")
            elif language == "sh":
                run("sh", "-ec", block, cwd=folder, env=environment)
        assert (folder / "out" / figure).exists()


@pytest.mark.long
def test_the_lowest_declared_versions_run_a_case_of_each_kind(tmp_path):
    root = Path(__file__).parents[1]
    project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
    extras = [
        each for name in ("ase", "gsd", "lammps", "med") for each in project["optional-dependencies"][name]
    ]
    lowest = [each.replace(">=", "==") for each in project["dependencies"] + extras]
    assert all("==" in each for each in lowest)
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    programs = tmp_path / "env" / "bin"
    subprocess.run([programs / "pip", "install", "--quiet", root, *lowest], check=True)
    ase.io.write(tmp_path / "iron.cif", ase.build.bulk("Fe"))
    from_a_cell = (root / "cases/screw-iron.toml").read_text().replace('lattice = "bcc"', 'cell = "iron.cif"')
    (tmp_path / "cell.toml").write_text(from_a_cell)
    runs = [
        ["lj-periodic", "--set", "run.time=1", "--set", 'output.formats=["gsd"]'],
        ["lj-periodic", "--set", "run.time=1", "--set", "run.engine=lammps"],
        ["cantilever"],
        ["steel-bar"],
        ["wave-1d", "--reference"],
        ["crack-silicon", "--set", "run.time=0.01"],
        ["screw-iron"],
        ["cell.toml"],
    ]
    variables = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    for words in runs:
        command = [programs / "bridging", "run", *words, "--out", "out", "--force"]
        run = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
        assert run.returncode == 0, (words, run.stderr[-1500:])
        assert list((tmp_path / "out").glob("*.png")), words
