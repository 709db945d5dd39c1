"""The shape at which a cold crystal is under no stress."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from _groundwork.errors import InputError, RunError
from atomistic import EAM, CrystalTerm, Lattice
from atomistic.structure.units import UNITS
from coupling.material.bond_sum import BondSum
from coupling.material.matter import Matter, crystal_terms
from coupling.material.periodic_cell import PeriodicCell

_SPACINGS = {"reduced": (0.3, 5.0), "metal": (0.9, 6.5), "si": (0.9e-10, 6.5e-10)}
_TRIALS = 60
_LONGEST_STRAIN = 0.03  # in one of Newton's steps


def stress_free_lattice(
    lattice: str | Lattice,
    terms: Any,
    orient: Sequence[Sequence[float]] | None,
    mass: ArrayLike | None,
    units: str | None,
) -> tuple[Lattice, str]:
    """Return the lattice with no stress and no forces, and the units.

    Only a named lattice is searched afar.
    """
    terms = crystal_terms(terms)
    is_reduced = all(isinstance(term, CrystalTerm) and not isinstance(term, EAM) for term in terms)
    units = units or ("reduced" if is_reduced else "metal")
    start = Lattice(lattice, UNITS[units].atom_size) if isinstance(lattice, str) else lattice
    orient = start.orient if orient is None else orient
    replace(start, orient=orient)  # refuses a faulty one before the search
    found = replace(start, orient=None)
    matter = Matter(found, terms, mass, units)
    if matter.is_native and found.primitive.types.tolist() == [1] and found.motif is None:
        return replace(found, spacing=_summed_spacing(found.kind, matter.terms), orient=orient), units  # type: ignore[arg-type]
    try:
        found = _without_stress(_scanned(found, matter) if found.motif is None else found, matter)
    except RunError as error:
        raise InputError(f"The crystal is unstable under this potential. {error}") from None
    return replace(found, orient=orient), units


def relaxed_inside(lattice: Lattice, matter: Matter) -> tuple[Lattice, float]:
    """Return the lattice with its sublattices relaxed, and how far the furthest has moved."""
    d = lattice.dimension
    shifts = matter.unturned_law(lattice).with_shifts(np.eye(d)[:, :, None])[2][:, :, 0]
    furthest = float(np.linalg.norm(shifts, axis=1).max())
    return (
        lattice.strained(np.zeros((d, d)), shifts) if furthest > 1e-12 * lattice.spacing else lattice
    ), furthest


def _scanned(lattice: Lattice, matter: Matter) -> Lattice:
    """Return the lattice near its least energy.

    The scan stops at the repulsive wall: fits go wild behind it.
    """
    spacings = np.geomspace(*_SPACINGS[matter.units][::-1], _TRIALS)
    energies: list[float] = []
    for spacing in spacings:
        trial = replace(lattice, spacing=spacing)
        energies.append(PeriodicCell(trial, matter.terms, matter.cell_atoms(trial)).unrelaxed_energy())
        depth = energies[0] - min(energies)
        if depth > 0 and len(energies) > 3 and energies[-1] > max(energies[:-1]) + depth:
            break
    values = np.array(energies)
    dips = np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] < values[2:])) + 1
    if len(dips) == 0:
        raise _under_pressure(lattice.kind)
    return replace(lattice, spacing=spacings[dips[values[dips].argmin()]])


def _without_stress(lattice: Lattice, matter: Matter) -> Lattice:
    """Newton's method on the strains that the lattice is free to take."""
    unit = np.eye(lattice.dimension)
    free = lattice.free_strains
    for _ in range(60):
        law: BondSum | PeriodicCell = matter.law(lattice)
        step = matter.strain_step
        strains = np.concatenate([0 * free[:1], step * free, -step * free])
        _, pulls, shifts = law.with_shifts((unit + 2 * strains).T)
        stresses = np.einsum("ijq,kij->qk", pulls, free)
        moduli = (stresses[1 : len(free) + 1] - stresses[len(free) + 1 :]) / (2 * step)
        values, vectors = np.linalg.eigh((moduli + moduli.T) / 2)
        strain = np.tensordot(
            -vectors / np.abs(values).clip(1e-6 * abs(values[-1])) @ (stresses[0] @ vectors), free, 1
        )
        size = np.abs(strain).max()
        lattice = lattice.strained(strain * min(1.0, _LONGEST_STRAIN / (size or 1.0)), shifts[:, :, 0])
        if size < (1e-11 if law.noise < 1e-11 else 1e-5):
            return lattice
    raise InputError(
        f"The {lattice.kind} lattice finds no stress-free shape under this potential, and may be unstable. "
        "Check the elements, or give a spacing."
    )


def _under_pressure(kind: str) -> InputError:
    return InputError(
        f"The {kind} lattice is under pressure at every spacing with this potential. Give a spacing."
    )


def _summed_spacing(kind: str, terms: tuple[CrystalTerm, ...]) -> float:
    """A cutoff can make several equilibria; this is the one of least energy."""
    unit = Lattice(kind, 1.0)
    reach = max(term.reach for term in terms)
    trials = np.geomspace(reach / 12, reach, 400)
    shells = [
        np.unique(
            np.linalg.norm(unit.neighbours(1.001 if term.fixed_neighbours else 12.0), axis=1).round(13),
            return_counts=True,
        )
        for term in terms
    ]

    def energy_and_slope(spacings: Floats) -> tuple[Floats, Floats]:
        energy, slope = np.zeros((2, len(spacings)))
        for term, (radii, counts) in zip(terms, shells, strict=True):
            values, slopes = term.site_energy(np.outer(spacings, radii), counts)
            energy, slope = energy + values, slope + slopes @ radii
        return energy, slope

    slopes = energy_and_slope(trials)[1]
    rising = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] >= 0) & (np.diff(slopes) > 0))
    low, high = trials[rising], trials[rising + 1]
    for _ in range(55):  # bisection, on all the brackets at once
        middle = (low + high) / 2
        above = energy_and_slope(middle)[1] >= 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    energies, left = energy_and_slope(low)
    # A slope that only jumps across zero, or fades to it at the cutoff, marks no equilibrium.
    true = (np.abs(left) < 1e-8 * (slopes[rising + 1] - slopes[rising])) & (slopes[rising + 1] > 0)
    if not true.any():
        raise _under_pressure(kind)
    return float(high[true][np.argmin(energies[true])])
