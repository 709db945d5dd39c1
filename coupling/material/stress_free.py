"""The shape at which a cold crystal is under no stress."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from _groundwork.errors import InputError, RunError
from atomistic import EAM, CrystalTerm, Lattice
from atomistic.builders import in_the_order_of
from atomistic.structure.orientation import Orientation, read_axes
from atomistic.structure.units import UNITS
from coupling.material.matter import Matter, crystal_terms
from coupling.material.periodic_cell import PeriodicCell

_SPACINGS = {"reduced": (0.3, 5.0), "metal": (0.9, 6.5), "real": (0.9, 6.5), "si": (0.9e-10, 6.5e-10)}
_TRIALS = 60
_SHORTER = {
    "bcc": 0.97,
    "sc": 0.95,
    "diamond": 0.88,
    "square": 0.92,
    "chain": 0.88,
}  # than with twelve neighbours
_NEAR = 1.15
_FURTHEST = 1.4  # times the spacing that the search starts from, or that over this
_SOFTEST = 2e-5  # of the stiffest modulus
_SYMMETRIC = 1e-5  # a strain no larger than this comes of a file's rounding
_LONGEST_STRAIN = 0.03  # in one of Newton's steps


def stress_free_lattice(
    lattice: str | Lattice,
    terms: Any,
    orient: Orientation | None,
    mass: ArrayLike | None,
    units: str | None,
) -> tuple[Lattice, str]:
    """Return the lattice with no stress and no forces, and the units."""
    terms = crystal_terms(terms)
    is_reduced = all(isinstance(term, CrystalTerm) and not isinstance(term, EAM) for term in terms)
    units = units or ("reduced" if is_reduced else "metal")
    start = Lattice(lattice, UNITS[units].atom_size) if isinstance(lattice, str) else lattice
    start = in_the_order_of(terms, start)
    orient = start.orient if orient is None else orient
    if orient is not None:  # whether its axes are orthogonal may depend on the shape that is found
        read_axes(orient, start.dimension)
    found = replace(start, orient=None)
    matter = Matter(found, terms, mass, units)
    guess = _guess(found, matter)
    try:
        if matter.is_native and len(found.primitive) == 1 and found.motif is None:
            kind = int(found.primitive.types[0])
            found = replace(found, spacing=_summed_spacing(found.kind, matter.terms, guess, kind))  # type: ignore[arg-type]
            found = _without_stress(found, matter) if found.is_random else found
        elif found.motif is not None:
            found = _from_the_cell(found, matter)
        elif guess:
            found = _without_stress(_downhill(replace(found, spacing=guess), matter), matter)
        else:
            found = _without_stress(_scanned(found, matter), matter)
    except RunError as error:
        raise InputError(f"The crystal is unstable under this potential. {error}") from None
    if guess and not 1 / _FURTHEST < found.spacing / guess < _FURTHEST:
        raise _far_from(guess, found)
    return replace(found, orient=orient), units


def _from_the_cell(lattice: Lattice, matter: Matter) -> Lattice:
    """Relax a cell as it is, which keeps any vacuum. One that is far too large or small is scaled first."""
    try:
        return _without_stress(lattice, matter)
    except (InputError, RunError):
        return _without_stress(_downhill(lattice, matter), matter)


def _guess(lattice: Lattice, matter: Matter) -> float | None:
    """Return the spacing to start from: a cell's own, or that of the element in its solid."""
    if lattice.motif is not None:
        return lattice.spacing
    usual = (
        matter.usual_spacing if lattice.conventional else None
    )  # a stored run keeps the crystal that it had
    is_open = matter.main_name in (
        "C",
        "Si",
        "Ge",
    )  # their own solids have four neighbours, and not twelve
    return usual and usual * _SHORTER.get(lattice.kind, 1.0) / (_SHORTER["diamond"] if is_open else 1.0)


def _far_from(guess: float, lattice: Lattice) -> InputError:
    return InputError(
        f"The {lattice.kind} lattice has no stress-free spacing near {guess:.4g} under this potential: it "
        f"goes on to {lattice.spacing:.4g}, which is no such crystal's. Check the elements, or give a "
        "spacing."
    )


def _energy(lattice: Lattice, spacing: float, matter: Matter) -> float:
    trial = replace(lattice, spacing=spacing)
    return PeriodicCell(trial, matter.terms, matter.cell_atoms(trial)).unrelaxed_energy()


def _downhill(lattice: Lattice, matter: Matter) -> Lattice:
    """Return the lattice scaled into its energy's nearest well. Fitted potentials have holes further in."""
    guess = lattice.spacing
    spacings = _trial_spacings(matter)
    k = int(np.abs(np.log(spacings[1:-1] / guess)).argmin()) + 1
    here, wider = (_energy(lattice, spacing, matter) for spacing in spacings[[k, k - 1]])
    if wider == here:
        raise InputError(
            f"At the usual spacing of {guess:.4g}, the atoms of the {lattice.kind} lattice do not feel each "
            "other under this potential. Check its cutoff, or give a spacing."
        )
    way = -1 if wider < here else 1
    while 0 <= k + way < len(spacings) and (there := _energy(lattice, spacings[k + way], matter)) <= here:
        k, here = k + way, there
        if not 1 / _FURTHEST < spacings[k] / guess < _FURTHEST:
            raise _far_from(guess, replace(lattice, spacing=spacings[k]))
    return replace(lattice, spacing=spacings[k])


def _trial_spacings(matter: Matter) -> Floats:
    """Return them from the widest down.

    The last bits of the result follow from the one that the search starts at. They decide the order of a
    turned lattice's atoms, which checkpoints rely on, so these must stay as they are.
    """
    return np.geomspace(*_SPACINGS[matter.units][::-1], _TRIALS)


def relaxed_inside(lattice: Lattice, matter: Matter) -> tuple[Lattice, float]:
    """Return the lattice with its sublattices relaxed, and how far the furthest has moved."""
    d = lattice.dimension
    shifts = matter.unturned_law(lattice).with_shifts(np.eye(d)[:, :, None])[2][:, :, 0]
    furthest = float(np.linalg.norm(shifts, axis=1).max())
    return (
        lattice.strained(np.zeros((d, d)), shifts) if furthest > 1e-12 * lattice.spacing else lattice
    ), furthest


def _scanned(lattice: Lattice, matter: Matter) -> Lattice:
    """Return the lattice near its least energy, where nothing tells its size.

    The scan stops at the repulsive wall: fits go wild behind it.
    """
    spacings = _trial_spacings(matter)
    energies: list[float] = []
    for spacing in spacings:
        energies.append(_energy(lattice, spacing, matter))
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
        law = matter.law(lattice)
        step = matter.strain_step(law)
        strains = np.concatenate([0 * free[:1], step * free, -step * free])
        _, pulls, shifts = law.with_shifts((unit + 2 * strains).T)
        stresses = np.einsum("ijq,kij->qk", pulls, free)
        moduli = (stresses[1 : len(free) + 1] - stresses[len(free) + 1 :]) / (2 * step)
        values, vectors = np.linalg.eigh((moduli + moduli.T) / 2)
        # A strain that costs nothing, as across the vacuum beside a layer, is left as it is.
        is_stiff = np.abs(values) > _SOFTEST * np.abs(values).max()
        if not is_stiff.any():
            break
        pulls = stresses[0] @ vectors
        # Each step goes downhill, but for one that rounding alone has put beside a symmetric saddle.
        curvatures = np.where(np.abs(pulls) < _SYMMETRIC * np.abs(values), values, np.abs(values))
        strain = np.tensordot(-vectors / np.where(is_stiff, curvatures, np.inf) @ pulls, free, 1)
        size = np.abs(strain).max()
        lattice = lattice.strained(strain * min(1.0, _LONGEST_STRAIN / (size or 1.0)), shifts[:, :, 0])
        if lattice.is_random and size < 1e-7:  # its cell tells no smaller stress
            return replace(lattice, spacing=float(f"{lattice.spacing:.7g}"))  # the same on every machine
        if size < (1e-11 if law.noise < 1e-11 else max(1e-5, 3 * law.noise / np.abs(values[is_stiff]).min())):
            return lattice
    raise InputError(
        f"The {lattice.kind} lattice finds no stress-free shape under this potential, and may be unstable. "
        "Check the elements, or give a spacing."
    )


def _under_pressure(kind: str) -> InputError:
    return InputError(
        f"The {kind} lattice is under pressure at every spacing with this potential. Give a spacing."
    )


def _summed_spacing(kind: str, terms: tuple[CrystalTerm, ...], guess: float | None, of: int) -> float:
    """A cutoff can make several equilibria; this is the one of least energy, among those near any `guess`."""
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
            values, slopes = term.site_energy(np.outer(spacings, radii), counts, of)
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
    if guess and (is_near := true & (np.abs(np.log(high / guess)) < np.log(_NEAR))).any():
        true = is_near
    return float(high[true][np.argmin(energies[true])])
