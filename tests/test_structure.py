"""The shape of the code: no import circle, and public classes that explain themselves."""

import doctest
import importlib
import inspect
import traceback

import grimp
import numpy as np
import pytest
from interface import WITH_ALL
from scipy.sparse import csgraph

import atomistic as md
import bridging
import coupling
import meshless

PACKAGES = ["_groundwork", "atomistic", "meshless", "coupling", "bridging"]
MAIN = [md.Atoms, md.Lattice, md.ForceField, md.Simulation, md.History]
MAIN += [meshless.Domain, meshless.MLS, meshless.Body, meshless.Dynamics]
MAIN += [coupling.Crystal, coupling.CoupledBody, coupling.CoupledDynamics, coupling.AtomisticTwin]
MAIN += [bridging.run, bridging.plot, bridging.Results]


def test_no_modules_import_each_other_in_a_circle():
    """An import inside a function counts too: it hides a circle, and does not break it."""
    graph = grimp.build_graph(*PACKAGES, exclude_type_checking_imports=True, cache_dir=None)
    names = sorted(graph.modules)
    imported = [graph.find_modules_directly_imported_by(name) for name in names]
    links = [[name in each for name in names] for each in imported]
    labels = csgraph.connected_components(np.array(links), connection="strong")[1].tolist()
    assert [name for name, label in zip(names, labels, strict=True) if labels.count(label) > 1] == []


@pytest.mark.parametrize("thing", MAIN, ids=lambda thing: thing.__name__)
def test_a_main_docstring_has_an_example_that_runs(thing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = dict(vars(inspect.getmodule(thing)))
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), names, thing.__name__, None, None)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted > 0 and outcome.failed == 0


@pytest.mark.parametrize("package", WITH_ALL)
def test_no_public_class_prints_as_an_address(package):
    module = importlib.import_module(package)
    classes = filter(inspect.isclass, (getattr(module, name) for name in module.__all__))
    concrete = [
        each for each in classes if not inspect.isabstract(each) and not getattr(each, "_is_protocol", False)
    ]
    assert [each for each in concrete if each.__repr__ is object.__repr__] == []


def test_the_lazy_names_are_listed():
    assert {"run", "plot", "Results"} <= set(dir(bridging))


def test_an_error_prints_under_a_public_name():
    with pytest.raises(md.InputError) as caught:
        md.Lattice("fcc", -1.0)
    assert traceback.format_exception_only(caught.value)[0].startswith("bridging.InputError: ")
