"""The public interface as plain data, so that a release's can be stored and compared with today's."""

import argparse
import importlib
import inspect
from typing import get_args

import numpy as np
from pydantic import BaseModel

import atomistic as md
import coupling
import meshless
from bridging.cli import build_parser
from bridging.schema.base import names_of
from bridging.schema.case import Case

WITH_ALL = [
    "atomistic",
    "atomistic.analysis",
    "atomistic.io",
    "atomistic.io.ase",
    "bridging",
    "bridging.sweep",
    "coupling",
    "meshless",
]
IN_THE_MANUAL = {
    "atomistic.builders": None,  # all of its functions
    "atomistic.kernels.compiling": ["formula"],
    "_groundwork.lanes": ["exp"],
}


def public_names():
    """Return each public name's dotted path, with the arguments of it and of its methods."""
    names = {module: importlib.import_module(module).__all__ for module in WITH_ALL}
    for module, listed in IN_THE_MANUAL.items():
        members = inspect.getmembers(importlib.import_module(module), inspect.isfunction)
        names[module] = listed or [name for name, f in members if f.__module__ == module and name[0] != "_"]
    return {
        f"{module}:{name}": _described(getattr(importlib.import_module(module), name))
        for module, listed in names.items()
        for name in listed
    }


def _described(thing):
    members = {"": arguments_of(thing)}
    if inspect.isclass(thing) and not issubclass(thing, BaseException):
        inherited = set(dir(tuple))
        members |= {
            name: arguments_of(getattr(thing, name))
            for name in dir(thing)
            if name[0] != "_" and name not in inherited
        }
    return members


def arguments_of(thing):
    """Return [name, kind, default] for each argument. A default that is no plain value is only "given"."""
    if not (inspect.isfunction(thing) or inspect.ismethod(thing) or inspect.isclass(thing)):
        thing = getattr(thing, "py_func", None)  # a compiled function
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[each.name, each.kind.name, _plain(each.default)] for each in parameters]


def _plain(default):
    if default is inspect.Parameter.empty:
        return "required"
    return repr(default) if isinstance(default, bool | int | float | str | tuple | None) else "given"


def attributes():
    """Return the public attributes that the main classes' objects have."""
    law = md.Springs(1.0, 1.0)
    crystal = coupling.Crystal(md.Lattice("chain", 1.0), law)
    body = coupling.CoupledBody(crystal, coupling.Block([-20], [10]), coupling.Block([0], [40]), 2.5)
    atoms = md.Atoms(np.arange(4.0)[:, None], box=md.Box([0], [4]))
    simulation = md.Simulation(atoms, law, md.VelocityVerlet(0.1))
    bar = meshless.Body(meshless.Domain.grid([0], [1], 0.25), meshless.Elastic.isotropic(1, 1.0))
    things = [atoms, atoms.box, atoms.bonds, simulation, simulation.force_field, md.History(1)]
    things += [bar, bar.domain, bar.mls, bar.material, meshless.Dynamics(bar)]
    things += [crystal, body, coupling.CoupledDynamics(body), coupling.AtomisticTwin(body, 0.1)]
    things += [coupling.PlaneWaves(body), body.field, md.QuasiStatic(atoms, law)]
    regions = coupling.Block([-20], [10]), coupling.Block([0], [40])
    held = coupling.CoupledBody(crystal, *regions, 2.5, conditions=[md.Prescribed("xmin")])
    things += [coupling.QuasiStatic(held), coupling.QuasiStaticTwin(held), held.layout]
    named = {type(thing).__name__: thing for thing in things} | {"Grips": held.grips}
    return {kind: [name for name in dir(thing) if name[0] != "_"] for kind, thing in named.items()}


def flags():
    """Return each command's flags and positional arguments, with how many values each takes."""
    (commands,) = (each for each in build_parser()._actions if isinstance(each, argparse._SubParsersAction))
    return {
        f"{command} {flag}": str(action.nargs)
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.metavar]
    }


def case_keys(table=Case, prefix=""):
    """Return each key of a case file, with whether it is required and the words that it may take."""
    kinds = names_of(table.model_fields["kind"].annotation) if "kind" in table.model_fields else []
    # The first kinds of defect were recorded as one table.
    if len(kinds) == 1 and (prefix in ("potential.", "material.") or "loop" in kinds):
        prefix = f"{prefix[:-1]}[{kinds[0]}]."
    keys = {}
    for name, field in table.model_fields.items():
        keys[prefix + name] = {"required": field.is_required(), "choices": names_of(field.annotation)}
        for inner in _tables_in(field.annotation):
            keys |= case_keys(inner, f"{prefix}{name}.")
    return keys


def _tables_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for part in get_args(annotation) for table in _tables_in(part)]


def whole_interface():
    return {"names": public_names(), "attributes": attributes(), "flags": flags(), "keys": case_keys()}
