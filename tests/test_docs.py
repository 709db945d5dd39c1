"""Every example in the docs runs, and the reference is the schema's."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from pages import NAMED, blocks
from running import cli

import bridging

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
INDENTATION = ROOT / "docs" / "tutorial-indentation.md"
SLOW = ("commands.md", "analysis.md", "paper.md")


def having(*languages):
    return [page for page in PAGES if any(language in languages for language, _ in blocks(page))]


def commands(text):
    words = (shlex.split(line, comments=True) for line in text.splitlines())
    return [line for line in words if "bridging" in line]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.long] * (page.name in SLOW), id=page.name)
        for page in having("python", "toml", "sh")
    ],
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for number, (language, text) in enumerate(blocks(page)):
        if language == "python":
            script = Path(f"example{number}.py")  # a file, since numba reads the source of what it compiles
            script.write_text(text, encoding="utf-8")
            names = runpy.run_path(str(script.resolve()), names)
        elif language == "toml" and (named := NAMED.match(text)):
            Path(named[1]).write_text(text, encoding="utf-8")  # the page goes on to run it
        elif language == "toml" and "dimension" in text:
            Path(f"case{number}.toml").write_text(text, encoding="utf-8")
            outcome = cli("run", f"case{number}.toml")
            assert outcome.status == 0, outcome.err
        elif language == "sh":
            for words in commands(text):
                outcome = cli(*words[1:])
                assert outcome.status == 0, (words, outcome.err)


def run_long_examples(page, tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, text in blocks(page):
        if language == "toml" and (named := NAMED.match(text)):
            (tmp_path / named[1]).write_text(text, encoding="utf-8")
    for words in (
        words for language, text in blocks(page) if language == "sh long" for words in commands(text)
    ):
        assert subprocess.run(words, cwd=tmp_path, env=environment, stdin=subprocess.DEVNULL).returncode == 0


@pytest.mark.long
@pytest.mark.parametrize("page", sorted({*having("sh long")} - {INDENTATION}), ids=lambda page: page.name)
def test_the_long_examples_run(page, tmp_path):
    run_long_examples(page, tmp_path)


@pytest.mark.long
def test_the_ase_script_gives_the_vacancys_barrier():
    """ASE's band under LAMMPS's forces gives 1.8905 eV in an endless crystal."""
    (script,) = (
        text for language, text in blocks(ROOT / "docs" / "energies.md") if language == "python long"
    )
    exec(script, names := {})
    assert len(script.splitlines()) <= 25 and names["barrier"] == pytest.approx(1.8905, rel=5e-3)


@pytest.mark.long
def test_the_indentation_tutorial_gives_its_drop_in_the_load(tmp_path):
    run_long_examples(INDENTATION, tmp_path)
    results = bridging.Results(tmp_path / "out" / "deep")
    loads = -results.table("loads.csv")["tip_fy"]
    assert (loads[1:] < loads[:-1]).any()
    assert results.summary["changes_of_region"] > 0


def test_the_papers_commands_pass_their_check():
    """The long tests run them."""
    long = (text for language, text in blocks(ROOT / "docs" / "paper.md") if language == "sh long")
    runs = [words for text in long for words in commands(text)]
    assert runs
    for words in runs:
        outcome = cli("check", *words[2 : words.index("--out")])
        assert outcome.status == 0, (words, outcome.err)


def test_the_case_reference_is_the_schemas():
    writer = runpy.run_path(str(ROOT / "docs" / "case_reference.py"))
    assert writer["PAGE"].read_text(encoding="utf-8") == writer["page"](), "run `make docs`"


def test_the_case_reference_offers_rubber_no_plane_stress():
    page = runpy.run_path(str(ROOT / "docs" / "case_reference.py"))["page"]()
    rubber = page.partition("kind = neo-hookean")[2].partition("\n## ")[0]
    assert '`"strain"`' in rubber and '`"stress"`' not in rubber


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
