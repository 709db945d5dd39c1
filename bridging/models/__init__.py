"""From a validated case to the objects that step it: one module for each kind of case."""

import importlib

from bridging.models.base import Model
from bridging.schema.case import Case


def build_model(case: Case) -> Model:
    """Only the kind in use is imported: molecular dynamics loads no continuum code."""
    return importlib.import_module(f"bridging.models.{case.kind}").build(case)
