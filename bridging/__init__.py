"""The application: case files, runs, output folders and figures.

Names load on first use, so that `bridging --help` imports no numerical library.
"""

import importlib
from typing import TYPE_CHECKING, Any

from _groundwork.errors import InputError, InputWarning, RunError

if TYPE_CHECKING:
    from bridging.drawing import plot
    from bridging.figures.potentials import plot_potentials
    from bridging.results import Results
    from bridging.runner import run

__version__ = "0.1.0"
__all__ = ["InputError", "InputWarning", "Results", "RunError", "plot", "plot_potentials", "run"]

_HOMES = {
    "plot": "bridging.drawing",
    "plot_potentials": "bridging.figures.potentials",
    "run": "bridging.runner",
    "Results": "bridging.results",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bridging' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name]), name)
