"""The site's equations and its Python reference. `make docs` checks its links."""

import doctest
import importlib
import inspect
import runpy
from pathlib import Path
from xml.etree import ElementTree

import pytest
from interface import WITH_ALL

import meshless

SITE = Path(__file__).resolve().parents[1] / "docs" / "site"
equations = runpy.run_path(str(SITE / "equations.py"))
reference = runpy.run_path(str(SITE / "reference.py"))


def test_an_equation_gets_its_scripts_and_accents():
    tree = ElementTree.fromstring(equations["typeset"]("m ü = Σ_cell K_a L⁻¹ Nᵀ c̈ / V₀ < 2^(1/6)"))

    def pairs(tag):
        return [" ".join("".join(part.itertext()) for part in each) for each in tree.iter(tag)]

    assert pairs("msub") == ["∑ cell", "K a", "V 0"]
    assert pairs("msup") == ["L −1", "N T", "2 1/6"]
    assert pairs("mover") == ["u ¨", "c ¨"]
    assert not equations["is_equation"]("bridging run wave-1d --set 'run.dt = 0.1'")


@pytest.mark.parametrize("name", [name for name in WITH_ALL if name != "bridging.sweep"])
def test_every_public_function_and_class_has_a_docstring_and_a_page(name):
    assert name in reference["MODULES"]
    module = importlib.import_module(name)
    things = {each: getattr(module, each) for each in module.__all__}
    bare = [
        each
        for each, thing in things.items()
        if callable(thing) and (thing.__doc__ or f"{each}(").startswith(f"{each}(")  # a dataclass's default
    ]
    assert bare == []


def test_a_docstrings_example_is_fenced_whole():
    docstring = inspect.getdoc(meshless.Body)
    fenced = "".join(reference["prose"](docstring).split("```")[1::2])
    examples = doctest.DocTestParser().get_examples(docstring)
    assert examples and all(each.source in fenced and each.want in fenced for each in examples)
