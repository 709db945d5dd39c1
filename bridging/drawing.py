"""One call that draws whatever a script holds."""

import importlib
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from _groundwork.errors import InputError
from _groundwork.running import History
from atomistic import ElasticBand
from bridging.figures.barrier import path_figure
from bridging.results import Results
from bridging.style import STYLE, titled

_KINDS = {"atomistic": "molecular", "meshless": "continuum", "coupling": "coupled"}


def plot(thing: Any, *names: str, title: str = "") -> Figure:
    """Return a matplotlib figure, which a notebook shows and `savefig` stores.

    `Atoms`, a `Domain`, a `Body` or a `CoupledBody` is drawn as it is built, and a run as it is now.
    Of an `ElasticBand`, the energy is drawn along its path.
    Of a `History`, the columns `names` are drawn over time; of `Results`, the figure with that name.

    >>> import meshless
    >>> plot(meshless.Domain.grid([0, 0], [2, 1], 0.25)).savefig("nodes.png")
    """
    if isinstance(thing, Results):
        return thing.plot(*names)
    with matplotlib.rc_context(STYLE):
        if isinstance(thing, History):
            return _history(thing, names, title)
        if names:
            raise InputError(
                f"plot: '{names[0]}' could name a part of a History or of Results. Leave it out."
            )
        if isinstance(thing, ElasticBand):
            units = thing.to_atoms(0).units.name
            return path_figure(title, units, thing.distances, thing.energies, thing.slopes)
        packages = [cls.__module__.partition(".")[0] for cls in type(thing).__mro__]
        for kind in (_KINDS[package] for package in packages if package in _KINDS):
            if figure := importlib.import_module(f"bridging.{kind}.figures.live").figure_of(thing, title):
                return figure
    raise InputError(
        f"plot: cannot draw a {type(thing).__name__}. "
        "Give it atoms, a domain, a body, a run, a History or Results."
    )


def _history(history: History, names: tuple[str, ...], title: str) -> Figure:
    if not history.rows:
        raise InputError("plot: the history is empty. Pass it to a run first, as in run(100, history).")
    places = ("total", "atomistic", "continuum", "absorbed")
    usual = places if "atomistic" in history.columns else ("total", "kinetic", "potential")
    figure = titled(title)
    axes = figure.subplots()
    for name in names or [name for name in usual if name in history.columns]:
        axes.plot(history["time"], history[name], label=name, color="black" if name == "total" else None)
    axes.set(xlabel="time", ylabel=", ".join(names) or "energy")
    axes.legend()
    return figure
