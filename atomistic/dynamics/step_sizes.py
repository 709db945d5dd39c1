"""How long a time step may be, and what to say when one has thrown the atoms away."""

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.clock import rounded_down
from _groundwork.errors import InputError, RunError
from atomistic.potentials.force_field import ForceField
from atomistic.potentials.stability import highest_frequency
from atomistic.potentials.term import Term
from atomistic.structure.atoms import Atoms

_LONGEST_MOVE = 0.25  # of a sound step, in the force field's length


def stable_step(atoms: Atoms, force_field: ForceField, stability: float, smooth: bool) -> float:
    """See `Simulation.stable_step`. `stability` is the integrator's largest ω dt."""
    terms = [term for term in force_field.terms if not (smooth and term.is_kinked)]
    field = force_field if len(terms) == len(force_field.terms) else ForceField(atoms, terms)
    frequency = highest_frequency(field, atoms.positions, atoms.inertia)
    speed = float(np.abs(atoms.velocities).max())
    return min(
        stability / frequency if frequency else np.inf,
        _LONGEST_MOVE * field.length / speed if speed else np.inf,
    )


def default_step(atoms: Atoms, force_field: ForceField, temperature: float, stable: float) -> float:
    """See `Simulation.default_step`."""
    gain = max([atoms.units.boltzmann * temperature, *map(_well_depth, force_field.terms)])
    speeds = np.sqrt((atoms.velocities**2).sum(axis=1) + 4 * gain / atoms.inertia)
    with np.errstate(divide="ignore"):
        step = min(force_field.length / (50 * speeds.max()), stable / 10)
    if not 0 < step < np.inf:
        raise InputError("run.dt: is missing, and nothing sets a time scale. Give one.")
    return rounded_down(step, (1, 2, 5))


def refuse_a_throw(atoms: Atoms, force_field: ForceField, forces: Floats, dt: float) -> None:
    """Refuse forces (n, d) that would throw an atom away in one step."""
    throws = 0.5 * dt**2 * np.abs(forces).max(axis=1) / atoms.inertia
    row = int(throws.argmax())
    if not throws[row] <= _LONGEST_MOVE * force_field.length:
        raise InputError(
            f"{force_field.explain(row, atoms.positions)} One step of {dt:.3g} "
            f"would throw atom {atoms.ids[row]} by {throws[row]:.3g}. "
            "Minimise the energy first, or shorten the time step."
        )


def watch_speeds(atoms: Atoms, length: float, dt: float) -> None:
    """Stop a run that has blown up, though its numbers may stay finite for ever in a periodic box."""
    velocities, limit = atoms.velocities, length / dt
    if not -limit < velocities.min() <= velocities.max() < limit:
        speeds = np.abs(velocities).max(axis=1)
        row = speeds.argmax()
        raise RunError(
            f"It has blown up: atom {atoms.ids[row]} moves {speeds[row] * dt:.3g} "
            f"in one step, and the forces change over {length:.3g}."
        )


def _well_depth(term: Term) -> float:
    """Return the energy that an atom can gain from one neighbour, where the term tells."""
    if term.name in ("eam", "lammps", "ase"):
        return 1.0
    return float(np.max(getattr(term, "epsilon", getattr(term, "depth", 0.0))))
