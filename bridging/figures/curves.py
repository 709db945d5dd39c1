"""What a plot of a potential needs to know of it: its values, the stretch worth showing, and its tail."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import atomistic as md
from _groundwork.arrays import Floats
from _groundwork.errors import InputError
from atomistic.structure.units import UNITS

POINTS = 1200
_FARTHEST = 6.0  # at which an outside potential is probed, in atoms' sizes
_UNCUT = 100.0  # cutoffs, within which a tail is sought


class Dimer:
    """Two lone atoms under a term that tells nothing of its form, such as a LAMMPS pair style."""

    name = "dimer"

    def __init__(self, term: md.Term, units: str) -> None:
        farthest = _FARTHEST * UNITS[units].atom_size
        atoms = md.Atoms([[0.0, 0.0, 0.0], [farthest, 0.0, 0.0]], units=units)
        self._field = md.ForceField(atoms, term)
        self._apart = self._field.evaluate(atoms.positions).energy
        r = np.linspace(0.05, 1.0, 200) * farthest
        felt = r[self.curve(r)[1] != 0]
        if not len(felt):
            raise InputError(f"{term.name}: two lone atoms feel no force, so there is no curve to draw.")
        self.reach = float(felt[-1])

    def curve(self, r: ArrayLike) -> tuple[Floats, Floats]:
        return np.vectorize(self._at, otypes=[float, float])(r)

    def _at(self, r: float) -> tuple[float, float]:
        if r <= 0:
            return np.nan, np.nan
        result = self._field.evaluate(np.array([[0.0, 0.0, 0.0], [r, 0.0, 0.0]]))
        return result.energy - self._apart, result.forces[1, 0]


def values(term: Any, x: Floats) -> tuple[Floats, Floats]:
    """Return the energy and force, with NaN where they are not finite."""
    with np.errstate(all="ignore"):
        if getattr(term, "link", "") == "angle":  # bent past 180°, three atoms make the angle 360° − θ
            turned = x % 360
            energy, force = term.curve(np.minimum(turned, 360 - turned))
            force = np.where(turned > 180, -force, force)
        else:
            energy, force = term.curve(x)
    finite = np.isfinite(energy) & np.isfinite(force)
    return np.where(finite, energy, np.nan), np.where(finite, force, np.nan)


def first(parameter: Any) -> float:
    """Return a parameter's value for type 1."""
    return float(np.ravel(parameter)[0])


def span_of(term: Any) -> tuple[float, float]:
    """Return the distances that show a term's well and its walls."""
    if term.name == "chamber":
        return max(term.radius - 5 / term.beta, 0.0), term.radius + 1 / term.beta
    if term.name in ("bond", "springs"):
        length = first(term.length) or 1.0
        return 0.5 * length, 1.5 * length
    if term.name == "fene":
        longest = first(term.max_length)
        return min(0.8 * first(term.sigma), 0.6 * longest), 1.04 * longest
    if term.name == "walls":
        sigma = first(term.sigma)
        return 0.95 * sigma, 1.2 * first(term.cutoff or 1.13 * sigma)
    count = POINTS // 6 if term.name == "dimer" else POINTS  # each of a dimer's is a call to another program
    r: Floats = np.linspace(0.02, 1.1, count) * term.reach
    energy = values(term, r)[0]
    # A shift can all but fill the well, which then is no measure of the wall.
    unshifted = values(_uncut(term), r)[0] if has_a_tail_formula(term) else energy
    tabulated = term.name in ("eam", "dimer")  # tables go wild near r = 0
    depth = -np.nanmin(unshifted[count // 4 :] if tabulated else unshifted)
    ceiling = 1.5 * depth if depth > 0 else 20 * energy[int(0.85 * count)]
    start = float(r[np.flatnonzero(np.append(True, energy[1:-1] > ceiling))[-1]])
    return start, min(float(r[-1]), 5 * start)


def tail_distance(term: Any, energy: float) -> float | None:
    """Return the distance beyond the well at which a pair has this energy, if there is one.

    Lennard-Jones and Morse are taken without their cutoff and shift, since the answer serves to choose those.
    """
    from scipy.optimize import brentq

    start = span_of(term)[0]
    term = _uncut(term) if has_a_tail_formula(term) else term
    r = np.geomspace(start, (1 - 1e-9) * term.reach, POINTS)
    energies = values(term, r)[0]
    bottom = int(np.nanargmin(energies)) if np.nanmin(energies) < 0 else 0
    above = energies[bottom:] > energy
    crossings = bottom + np.flatnonzero(above[1:] != above[:-1])
    if not len(crossings):
        return None
    near, far = r[crossings[-1] :][:2]
    return float(brentq(lambda x: values(term, np.array([x]))[0][0] - energy, near, far, xtol=1e-12 * near))


def has_a_tail_formula(term: Any) -> bool:
    return isinstance(term, md.LennardJones | md.Morse)


def _uncut(term: Any) -> Any:
    cutoff = _UNCUT * term.reach
    pairs = {types: {**own, "cutoff": cutoff} for types, own in (term.pairs or {}).items()}
    return dataclasses.replace(term, cutoff=cutoff, shift="none", pairs=pairs)
