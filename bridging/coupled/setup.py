"""From a coupled case's tables to its body and its tie."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import atomistic as md
import coupling
from _groundwork.errors import InputError, prefixed, warn
from bridging.conditions import atom_conditions, volume_conditions
from bridging.continuum.setup import body_options, domain_of
from bridging.coupled.own_atoms import amorphous_of, read_atoms
from bridging.defects import indenters_of, line_defects_of, point_defects_of
from bridging.molecular.grains import crystal_on, grains_of
from bridging.molecular.lattices import fitted, lattice_of
from bridging.schema.case import Case
from bridging.schema.common import region_of
from bridging.schema.coupled import CouplingTable
from coupling import Tie
from meshless import Domain, Region

_NEAR_FIT = 0.01
_ATOM_KEYS = (
    "lattice",
    "cell",
    "style",
    "spacing",
    "constant",
    "density",
    "c_over_a",
    "orient",
    "element",
    "composition",
    "file",
    "frame",
    "mass",
    "region",
    "origin",
    "chemical_potentials",
)
_CONTINUUM_KEYS = (
    "spacing",
    "region",
    "mesh",
    "slits",
    "basis",
    "support",
    "spline",
    "mass",
    "body_force",
    "surface_stress",
)
_TIE_KEYS = {
    "force-based": (),
    "absorbing": (),
    "oscillator": ("mass", "stiffness", "points", "point_spacing"),
    "penalty": ("stiffness", "points", "point_spacing"),
    "lagrange": ("points", "point_spacing"),
}
_HAMILTONIAN_KEYS = {"blend", "slope", "scheme", "prestrain", *_TIE_KEYS["oscillator"]}


class Matter(NamedTuple):
    """What a body is made of: its crystal, the other grains, and the atoms of any file."""

    crystal: coupling.Crystal
    grains: list[coupling.Grain]
    atoms: md.Atoms | None


def joined(case: Case, matter: Matter) -> tuple[Case, coupling.CoupledBody, Tie, CouplingTable]:
    """Return the case with its surface stress filled in, its body, and what `tie_of` gives for that."""
    assert case.continuum is not None
    table = case.continuum
    body = body_of(case, matter)
    tie, filled = tie_of(case, body)
    if body.surface_stress and tie != coupling.ForceBased():
        if table.surface_stress:
            raise InputError(
                f'continuum.surface_stress: needs coupling.method = "force-based", not "{filled.method}". '
                "Change one of them."
            )
        return joined(case.filled(continuum=table.filled(surface_stress=False)), matter)
    table = table.filled(surface_stress=body.surface_stress, basis=body.basis)
    return case.filled(continuum=table), body, tie, filled


def body_of(case: Case, matter: Matter) -> coupling.CoupledBody:
    atoms, continuum, table = case.atoms, case.continuum, case.coupling or CouplingTable.model_construct()
    assert atoms is not None and continuum is not None
    if atoms.region is None and matter.atoms is None:
        raise InputError("atoms.region: is missing. Say where the atoms are.")
    blends = {
        "arctan": coupling.Arctangent(table.slope),
        "linear": coupling.linear,
        "smoothstep": coupling.smoothstep,
    }
    is_warm = bool(case.thermostat or case.initial.temperature or case._staging.temperature)
    is_touched = case.defect or case.indenter or case._staging.is_touched
    region = region_of(atoms.region) if atoms.region else None
    if region and case.box:
        _warn_of_atoms_outside(region, md.Box(case.box.lo, case.box.hi, case.box.flags))
    return coupling.CoupledBody(
        matter.crystal,
        matter.atoms or region,  # type: ignore[arg-type]
        _continuum_of(case),
        continuum.spacing,  # type: ignore[arg-type]
        grains=matter.grains,
        region=region if matter.atoms else None,
        coarsest=table.coarsest,
        overlap=table.overlap,
        blend=blends[table.blend],  # type: ignore[arg-type]
        box=md.Box(case.box.lo, case.box.hi, case.box.flags) if case.box else None,
        conditions=[*atom_conditions(case), *volume_conditions(continuum)],
        linear=table.elasticity == "linear" if table.elasticity else is_warm and not is_touched,
        origin=atoms.origin,
        defects=[*point_defects_of(case), *line_defects_of(case)],
        indenters=indenters_of(case),
        seed=case.run.seed,
        thin=table._is_thin,
        surface_stress=continuum.surface_stress,
        balanced=atoms._is_current,
        static=case.run.kind != "dynamic" and not case._staging.moves,
        **body_options(continuum) | {"basis": continuum.basis},
    )


def tie_of(case: Case, body: coupling.CoupledBody) -> tuple[Tie, CouplingTable]:
    """Return the tie, and the table with the tie's defaults filled in."""
    table = case.coupling or CouplingTable.model_construct()
    default = coupling.default_method(
        body,
        prefer=coupling.Absorbing() if _HAMILTONIAN_KEYS & table.model_fields_set else None,
        needs_force_based=case.follows_a_path or table.adaptive or case.run.engine == "lammps",
    )
    if case.run.kind == "quasi-static" and table.method not in (None, "force-based"):
        raise InputError('coupling.method: a quasi-static run has no waves, and is "force-based". Remove it.')
    if table.most_atoms and not table.adaptive:
        raise InputError("coupling.most_atoms: has no effect without adaptive = true. Remove it.")
    method = table.method or ("force-based" if default == coupling.ForceBased() else "absorbing")
    table = table.filled(
        method=method, elasticity="linear" if body.continuum.material.linear else "nonlinear"
    )
    for key in _TIE_KEYS["oscillator"]:
        if key not in _TIE_KEYS[method] and getattr(table, key) != CouplingTable.model_fields[key].default:
            raise InputError(f'coupling.{key}: has no effect with method = "{table.method}". Remove it.')
    if method != "force-based":
        body.require_plain(f'"{method}"')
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


def matter_of(case: Case, before: Sequence[coupling.Crystal] = ()) -> tuple[Case, Matter]:
    """Return the case with its box fitted, and its matter. A stage keeps the lattices from `before`."""
    assert case.atoms is not None and case.continuum is not None
    for name, section, usable in (
        ("atoms", case.atoms, _ATOM_KEYS),
        ("continuum", case.continuum, _CONTINUUM_KEYS),
    ):
        for key, field in type(section).model_fields.items():
            if key not in usable and getattr(section, key) != field.default:
                raise InputError(
                    f"{name}.{key}: has no place in a coupled case, whose [{name}] takes {', '.join(usable)}."
                )
    temperature = case.thermostat.at(0.0) if case.thermostat else case._staging.temperature
    case, atoms = read_atoms(case) if case.atoms.file else (case, None)
    assert case.atoms is not None
    if case.material and atoms:
        return case, Matter(amorphous_of(case, atoms, temperature), [], atoms)
    if before:
        lattice, masses = before[0].lattice, before[0].matter.masses.tolist()
    else:
        lattice, masses = lattice_of(case, temperature)
    if not (before or case.defect or case.grain or atoms) and np.size(masses or 1.0) > len(lattice.shares):
        raise InputError("atoms.mass: has more masses than the crystal has types of atom. Give one number.")
    with prefixed("potential", unless=("potential", "atoms.")):
        crystal = crystal_on(lattice, masses, case, temperature)
    if (crystal.is_measured or lattice.is_random) and case.atoms.is_stress_free and not atoms:
        case = _with_a_near_fit(case, crystal.lattice)
    case = fitted(case, crystal.lattice)
    return case, Matter(crystal, grains_of(case, temperature, before[1:]), atoms)


def _with_a_near_fit(case: Case, lattice: md.Lattice) -> Case:
    """Fit periods that are just off a measured lattice, whose digits nobody can know beforehand."""
    table = case.box
    if table is None or table.fit:
        return case
    box = md.Box(table.lo, table.hi, table.flags)
    misfit = np.abs(lattice.fit(box).lengths / box.lengths - 1).max()
    if not 1e-9 < misfit < _NEAR_FIT:
        return case
    warn(
        f"box.hi: is moved by {misfit:.2g} of a period, to fit the "
        f"{'alloy' if lattice.is_random else 'warm'} lattice. Set box.fit = true."
    )
    return case.filled(box=table.filled(fit=True))


def _warn_of_atoms_outside(region: coupling.Region, box: md.Box) -> None:
    excess = np.maximum(box.lo - region.lo, region.hi - box.hi) * ~box.periodic
    if (excess > 1e-2 * box.lengths).any():
        warn(
            f"atoms.region: reaches {excess.max():.4g} past the box along {'xyz'[excess.argmax()]}. An open "
            "side of the box cuts nothing off, so the body reaches as far. Shrink it, or widen the box."
        )


def _continuum_of(case: Case) -> Region | Domain:
    table = case.continuum
    assert table is not None
    if isinstance(table.spacing, list):
        raise InputError("continuum.spacing: beside atoms it must be one number, or an expression.")
    return domain_of(case) if table.mesh else region_of(table.region or [])
