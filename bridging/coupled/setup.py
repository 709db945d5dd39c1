"""From a coupled case's tables to its body and its tie."""

import numpy as np

import atomistic as md
import coupling
from _groundwork.errors import InputError
from bridging.conditions import atom_conditions, volume_conditions
from bridging.continuum.setup import body_options
from bridging.coupled.schema import CouplingTable
from bridging.molecular.atoms import terms_of, under
from bridging.schema.case import Case
from bridging.schema.common import region_of
from coupling import Tie

_ATOM_KEYS = ("lattice", "spacing", "mass", "region", "origin")
_CONTINUUM_KEYS = ("spacing", "region", "basis", "support", "spline", "mass", "body_force")
_TIE_KEYS = {
    "force-based": (),
    "absorbing": (),
    "oscillator": ("mass", "stiffness", "points", "point_spacing"),
    "penalty": ("stiffness", "points", "point_spacing"),
    "lagrange": ("points", "point_spacing"),
}
_HAMILTONIAN_KEYS = {"blend", "slope", "scheme", "prestrain", *_TIE_KEYS["oscillator"]}


def body_of(case: Case) -> coupling.CoupledBody:
    atoms, continuum, table = case.atoms, case.continuum, case.coupling or CouplingTable.model_construct()
    assert atoms is not None and continuum is not None
    for name, section, usable in (("atoms", atoms, _ATOM_KEYS), ("continuum", continuum, _CONTINUUM_KEYS)):
        for key, field in type(section).model_fields.items():
            if key not in usable and getattr(section, key) != field.default:
                raise InputError(
                    f"{name}.{key}: has no place in a coupled case, whose [{name}] takes {', '.join(usable)}."
                )
    if atoms.region is None:
        raise InputError("atoms.region: is missing. Say where the atoms are.")
    assert continuum.region is not None and continuum.spacing is not None
    if isinstance(continuum.spacing, list):
        raise InputError("continuum.spacing: beside atoms it must be one number, or an expression.")
    blends = {
        "arctan": coupling.Arctangent(table.slope),
        "linear": coupling.linear,
        "smoothstep": coupling.smoothstep,
    }
    return coupling.CoupledBody(
        _crystal_of(case),
        region_of(atoms.region),
        region_of(continuum.region),
        continuum.spacing,
        coarsest=table.coarsest,
        overlap=table.overlap,
        blend=blends[table.blend],  # type: ignore[arg-type]
        box=md.Box(case.box.lo, case.box.hi, case.box.flags) if case.box else None,
        conditions=[*atom_conditions(case), *volume_conditions(continuum)],
        linear=table.elasticity == "linear"
        if table.elasticity
        else bool(case.thermostat or case.initial.temperature),
        origin=atoms.origin,
        **body_options(continuum),
    )


def tie_of(case: Case, body: coupling.CoupledBody) -> tuple[Tie, CouplingTable]:
    """Return the tie, and the table with the tie's defaults filled in."""
    table = case.coupling or CouplingTable.model_construct()
    is_hamiltonian = _HAMILTONIAN_KEYS & table.model_fields_set or not coupling.ForceBased().suits(body)
    method = table.method or ("absorbing" if is_hamiltonian else "force-based")
    table = table.filled(
        method=method, elasticity="linear" if body.continuum.material.linear else "nonlinear"
    )
    for key in _TIE_KEYS["oscillator"]:
        if key not in _TIE_KEYS[method] and getattr(table, key) != CouplingTable.model_fields[key].default:
            raise InputError(f'coupling.{key}: has no effect with method = "{table.method}". Remove it.')
    if table.point_spacing and table.points != "grid":
        raise InputError('coupling.point_spacing: needs coupling.points = "grid". Add that, or remove it.')
    if case.thermostat and case.thermostat.damping_time:
        raise InputError(
            "thermostat.damping_time: a coupled case's dashpots follow from its lattice. Remove it."
        )
    if table.blend != "arctan" and table.slope != CouplingTable.model_fields["slope"].default:
        raise InputError(f'coupling.slope: has no effect with blend = "{table.blend}". Remove it.')
    if table.method == "penalty" and table.stiffness == 0:
        raise InputError("coupling.stiffness: a penalty of 0 ties nothing. Raise it.")
    if table.points == "grid":
        table = table.filled(point_spacing=table.point_spacing or body.node_spacing)
    tie = ties_of(table)[method]
    if isinstance(tie, coupling.Oscillator):
        constants = dict(zip(("mass", "stiffness"), tie.constants(body), strict=True))
        table = table.filled(**{key: value for key, value in constants.items() if key in _TIE_KEYS[method]})
    return tie, table


def ties_of(table: CouplingTable) -> dict[str, Tie]:
    """Return every method's tie, with the table's constants."""
    return {
        "absorbing": coupling.Absorbing(),
        "oscillator": coupling.Oscillator(table.mass, table.stiffness, table.point_spacing),
        "penalty": coupling.penalty(table.stiffness or None, table.point_spacing),
        "lagrange": coupling.lagrange(table.point_spacing),
        "force-based": coupling.ForceBased(),
    }


def _crystal_of(case: Case) -> coupling.Crystal:
    table = case.atoms
    assert table is not None and table.lattice is not None and table.spacing is not None
    if md.Lattice(table.lattice, 1.0).dimension != case.dimension:
        raise InputError(
            f"atoms.lattice: {table.lattice} is no lattice in {case.dimension}D. Choose another."
        )
    spacing, temperature = table.spacing, case.thermostat.temperature if case.thermostat else 0.0
    if isinstance(spacing, str):
        with under("atoms.spacing"):
            spacing = coupling.stress_free_spacing(table.lattice, terms_of(case), temperature, case.units)
    terms = terms_of(case, spacing)
    masses = (
        [term.masses[0] for term in terms if isinstance(term, md.EAM)] if table.mass is None else table.mass
    )
    if np.size(masses) > 1:
        raise InputError("atoms.mass: a coupled crystal has one type of atom. Give one number.")
    if np.size(masses) == 0 and case.units != "reduced":
        raise InputError(f"atoms.mass: is missing, and {case.units} units have no default. Add it.")
    mass = float(np.ravel(masses)[0]) if np.size(masses) else 1.0
    with under("potential"):
        return coupling.Crystal(md.Lattice(table.lattice, spacing), terms, mass, case.units, temperature)
