"""The spacing at which a crystal is under no stress."""

from collections.abc import Iterable

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError
from atomistic import CrystalTerm, Lattice, Term
from coupling.material.crystal import Crystal, crystal_terms


def stress_free_spacing(
    kind: str, terms: Term | Iterable[Term], temperature: float = 0.0, units: str = "reduced"
) -> float:
    """Return the nearest-neighbour distance at which a lattice of this kind is under no pressure.

    At a `temperature`, that includes its thermal expansion, as `Crystal` models it.
    """
    terms = crystal_terms(terms)
    spacing = _cold_spacing(kind, terms)
    if temperature == 0:
        return spacing
    for _ in range(50):
        crystal = Crystal(Lattice(kind, spacing), terms, units=units, temperature=temperature)
        strain = -np.trace(crystal.rest_stress) / np.einsum("iijj", crystal.tangent)
        if not abs(strain) < 0.05:
            break
        spacing *= 1 + strain
        if abs(strain) < 1e-9:
            return float(spacing)
    raise InputError(f"At the temperature {temperature:g} the crystal expands without end. Lower it.")


def _cold_spacing(kind: str, terms: tuple[CrystalTerm, ...]) -> float:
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
        raise InputError(
            f"The {kind} lattice is under pressure at every spacing with this potential. Give a spacing."
        )
    return float(high[true][np.argmin(energies[true])])
