"""What a lone continuum's case may not say, beyond what each table checks for itself."""

import numpy as np

from _groundwork.errors import InputError, place
from bridging.schema.case import Case
from bridging.schema.continuum import PoissonTable, ReportTable
from bridging.schema.expressions import VectorField
from meshless import Body


def refuse_idle_keys(case: Case) -> None:
    """Raise for a key that this kind of run or material would ignore, or for one that it lacks."""
    scalar = isinstance(case.material, PoissonTable)
    assert case.continuum is not None
    instead = {"displacement": "value", "traction": "flux", "pressure": "flux", "body_force": "source"}
    idle = {"force": "acts on atoms, and this case has none. Give a traction."}
    if scalar:
        idle |= {key: f"is for a solid. For Poisson's equation, use `{own}`." for key, own in instead.items()}
    else:
        idle |= dict.fromkeys(
            ("value", "flux", "source"), 'is for Poisson\'s equation: material.kind = "poisson".'
        )
    tables = {"continuum": case.continuum} | {
        f"boundary[{k}]": table for k, table in enumerate(case.boundary)
    }
    faults = [
        (f"{name}.{key}", idle[key])
        for name, table in tables.items()
        for key in idle
        if getattr(table, key, None)
    ]
    if case.continuum.surface_stress:
        faults.append(
            ("continuum.surface_stress", "follows from a potential, so it needs [atoms]. Remove it.")
        )
    if case.run.substeps not in (None, 1):
        faults.append(("run.substeps", "is for coupled cases: a lone continuum steps by run.dt. Remove it."))
    if case.run.kind == "static":
        keys = [
            ("initial", key) for key in ("displacement", "velocity", "relax") if getattr(case.initial, key)
        ]
        keys += [("run", key) for key in ("dt", "time", "steps") if getattr(case.run, key)]
        faults += [(f"{table}.{key}", "has no effect in a static run. Remove it.") for table, key in keys]
    elif scalar:
        faults.append(("run.kind", 'Poisson\'s equation has no time. Set run.kind = "static".'))
    inertia = case.run.kind == "dynamic" or (case.report and case.report.modes)
    if inertia and case.units != "reduced" and getattr(case.material, "density", 1.0) is None:
        faults.append(("material.density", f"is missing. Motion in {case.units} units needs it."))
    if faults:
        raise InputError(": ".join(faults[0]))


def refuse_bad_report(report: ReportTable, body: Body) -> None:
    domain = body.domain
    for name, point in zip(report.probes, map(np.array, report.probes.values()), strict=True):
        # A round surface bulges a little beyond its facets.
        nearest = np.argmin(np.linalg.norm(domain.nodes - point, axis=1))
        steps = 0.1 * domain.spacings[nearest] * np.eye(domain.dimension)
        if not domain.contains(np.vstack([point, point + steps, point - steps])).any():
            raise InputError(f"report.probes.{name}: {place(point)} lies outside the body. Move it inside.")
    if report.exact is not None:
        if len(report.exact) != body.components:
            raise InputError(f"report.exact: needs {body.components} expression(s), one for each component.")
        VectorField(report.exact)(domain.nodes)
    if report.modes and report.modes >= (unknowns := body.freedoms):
        raise InputError(f"report.modes: the body has only {unknowns} free unknowns. Ask for fewer modes.")
