"""The energy of a dislocation's core."""

from typing import Any, NamedTuple

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.checks import number
from _groundwork.conditions import Prescribed
from _groundwork.errors import InputError
from atomistic import Box, ForceField
from coupling.energies.hosts import Host
from coupling.geometry.blending import smoothstep
from coupling.geometry.sites import rows_among

_REACH = 40.0  # spacings, to which the unrelaxed field is summed
_FAR = 1e4  # spacings, where it is linear


class CoreEnergy(NamedTuple):
    """Within R of the line, each unit of its length has the `energy` + `prefactor` ln(R / `radius`)."""

    energy: float
    radius: float
    prefactor: float


def core_energy(run: Any, *, radius: float | None = None) -> CoreEnergy:
    """Return that of the one dislocation in a `QuasiStatic` run, whose body is held all round.

    It is the core's energy in the elastic field as placed, plus what the whole body gained by relaxing.
    So a split dislocation counts as one. The `radius` is by default the Burgers vector's length.
    """
    host = Host(run, None)
    if reason := why_no_core(host):
        raise InputError(f"A core energy needs {reason}.")
    land, system = host.land, host.land.system
    radius = number(radius or float(np.linalg.norm(host.field.burgers[0])), "The core's radius")
    placed = system.unrelaxed(land.time)
    placed[: len(system.free)] += _shifts(host, system.sites) * system.loose
    prefactor = _prefactor(host)
    box = host.atoms.box
    length = float(box.lengths[2]) if box and host.crystal.dimension == 3 else 1.0
    energy = (_unrelaxed(host) + land.rise(placed, land.x)) / length - prefactor * _logarithm(host, radius)
    return CoreEnergy(energy, radius, prefactor)


def why_no_core(host: Host) -> str:
    """Return what the body lacks for a core energy, if anything."""
    field, body, land, box = host.field, host.body, host.land, host.atoms.box
    loaded = land.system.atoms
    if not field or len(field.defects) != 1 or field.cracks:
        return "one dislocation, and no other line defect"
    if not (host.is_one_crystal and host.crystal.is_stress_free):
        return "one pure crystal that is free of stress"
    if host.crystal.dimension == 3 and not (box and box.periodic[2]):
        return "a body that is periodic along z"
    is_held = land.is_held.all(axis=1)
    is_bare = rows_among(land.system.sites[~is_held], host.at_a_surface(host.atoms)) >= 0
    misses = host.crystal.lattice.primitive.nearest_atoms(host.atoms.positions - host.origin)[1]
    is_foreign = host.atoms.types != host.crystal.lattice.types(host.atoms.positions, host.origin)
    if is_bare.any() or is_foreign.any() or misses.max() > 1e-3 * land.system.length:
        return "atoms with no point defect and no free surface"
    imposed = loaded.boundary.targets(land.time) - field(loaded.sites[loaded.boundary.rows])
    is_loaded = (
        bool(loaded.contacts)
        or loaded.boundary.is_loaded
        or np.abs(imposed).max(initial=0) > 1e-6 * land.system.length
    )
    if body:
        continuum = body.continuum
        is_loaded |= not all(isinstance(each, Prescribed) for each in continuum.conditions)
        is_loaded |= body._surfaces.has_free_facets or bool(
            np.abs(continuum.pins.targets(land.time)).max(initial=0) > 1e-6 * land.system.length
        )
    return "a body that is held all round with a displacement of 0, under no load" * bool(is_loaded)


def _shifts(host: Host, sites: Floats) -> Floats:
    """Return how far (n, d) the field's strain moves each site's sublattice."""
    crystal = host.crystal
    if not crystal.has_shifts:
        return np.zeros(sites.shape)
    return crystal.fitted.shifts(
        host.field.slip_gradient(sites), crystal.lattice.sublattices(sites, host.origin)
    )


def _weight(host: Host, distances: Floats) -> Floats:
    """It falls smoothly, so that the sum does not depend on which atoms lie just inside."""
    return 1 - smoothstep(np.clip(2 * distances / (_REACH * host.crystal.lattice.spacing) - 1, 0, 1))


def _unrelaxed(host: Host) -> float:
    """Return Σ w (E − E₀) over an endless crystal in the elastic field."""
    crystal, lattice, own = host.crystal, host.crystal.lattice, host.atoms.box
    d, at = crystal.dimension, host.field.places[0]
    half = _REACH * lattice.spacing + crystal.force_range + 2 * np.linalg.norm(host.field.burgers[0])
    lo, hi = (
        np.append(at + side * half, ends[2:])
        for side, ends in zip((-1, 1), (own.lo, own.hi) if own else (at, at), strict=True)
    )
    periodic = np.arange(d) == 2
    sites = lattice.sites(lo, hi, origin=host.origin, periodic=periodic)
    sites = sites[np.linalg.norm(sites[:, :2] - at, axis=1) < half]
    atoms = crystal.atoms_at(
        sites, lattice.sublattices(sites, host.origin), Box(lo, hi, periodic) if d == 3 else None
    )
    field = ForceField(atoms, crystal.terms)
    if not field.has_site_energies:
        raise InputError("A core energy needs each atom's energy, which this calculator does not give.")
    positions = sites + host.field.slip(sites) + _shifts(host, sites)
    excess = field.evaluate(positions).site_energies - field.evaluate(sites).site_energies
    return float(_weight(host, np.linalg.norm(positions[:, :2] - at, axis=1)) @ excess)


def _logarithm(host: Host, radius: float) -> float:
    """Return ∫ w dr / r from the radius on."""
    reach = _REACH * host.crystal.lattice.spacing
    r = reach * (0.5 + (np.arange(2000) + 0.5) / 4000)
    return float(np.log(reach / 2 / radius) + np.mean(_weight(host, r) / r) * reach / 2)


def _prefactor(host: Host) -> float:
    """Return ∮ ½ H : C : H r² dθ."""
    crystal, r = host.crystal, _FAR * host.crystal.lattice.spacing
    angles = 2 * np.pi * (np.arange(720) + 0.5) / 720
    points = np.zeros((len(angles), crystal.dimension))
    points[:, :2] = host.field.places[0] + r * np.column_stack([np.cos(angles), np.sin(angles)])
    gradients = host.field.slip_gradient(points)
    return float(np.pi * r**2 * np.einsum("qij,ijkl,qkl->q", gradients, crystal.tangent, gradients).mean())
