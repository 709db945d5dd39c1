"""The sum of terms, at work on one set of atoms."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Snapshot
from _groundwork.checks import instance, number
from _groundwork.errors import InputError, RunError, place
from _groundwork.jit import kernel
from atomistic.potentials.ase_calculator import AseCalculator, is_calculator
from atomistic.potentials.term import Term, listed
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box


def as_terms(terms: Any) -> tuple[Term, ...]:
    """Return one term or several as a tuple. An ASE calculator stands for its `AseCalculator`."""
    given = tuple(terms) if isinstance(terms, Iterable) and not is_calculator(terms) else (terms,)
    for term in given:
        if not isinstance(term, Term) and not is_calculator(term):
            raise InputError(f"{term!r} is not a term of a force field, such as LennardJones().")
    return tuple(term if isinstance(term, Term) else AseCalculator(term) for term in given)


@dataclass(frozen=True)
class Evaluation:
    """All that a force field knows of one set of positions."""

    energy: float
    """V = Σ w_i E_i."""
    energies: dict[str, float]
    """V by term, under the terms' names. A second term of a kind is `lj_2`."""
    site_energies: Floats
    """E_i (n,), not weighted. A pair, bond, angle or dihedral is shared equally among its atoms."""
    forces: Floats
    """−∂V/∂x (n, d)."""
    virial: Floats
    """−∂V/∂ε (d, d) under a uniform strain ε, which is Σ r ⊗ f over pairs."""


class ForceField:
    """The energy V = Σ w_i E_i of `atoms` under `terms`, with `weights` w (n,) of 1 by default.

    Types and topology are read once, here, and the box until `set_box`. The positions are an argument of each
    call. `skin` is the neighbour lists' margin, by default about half of an atom's size; it sets the speed,
    not the physics.

    >>> import atomistic as md
    >>> pair = md.Atoms([[0.0], [2 ** (1 / 6)]])
    >>> round(ForceField(pair, md.LennardJones()).evaluate(pair.positions).energy, 9)
    -1.0
    """

    _push: Floats | None = None
    """While it is set, `forces` adds the virial's diagonal (d,) to it."""

    def __init__(
        self,
        atoms: Atoms,
        terms: Term | Iterable[Term],
        *,
        weights: ArrayLike | None = None,
        skin: float | None = None,
    ) -> None:
        instance(atoms, Atoms, "The atoms", "Atoms(positions)")
        self.terms = as_terms(terms)
        self.weights = np.ones(len(atoms)) if weights is None else np.array(weights, dtype=float)
        if self.weights.shape != (len(atoms),) or not np.all(np.isfinite(self.weights) & (self.weights >= 0)):
            raise InputError(f"weights needs {len(atoms)} finite numbers, none below 0: one for each atom.")
        self._ids, self._shape = atoms.ids, atoms.positions.shape
        if len(atoms) == 0:
            raise InputError("There are no atoms.")
        skin = None if skin is None else number(skin, "The skin")
        try:
            atoms.positions = self._checked(atoms.positions)
            self._interactions = [term.bind(atoms, self.weights, skin) for term in self.terms]
        except RunError as error:  # what would stop a run is, before one, a fault of the input
            raise InputError(str(error)) from None
        self._atoms, self._skin = copy(atoms), skin
        names = [term.name for term in self.terms]
        self._names = [f"{n}_{names[: k + 1].count(n)}" if n in names[:k] else n for k, n in enumerate(names)]

    def __repr__(self) -> str:
        return f"<ForceField on {self._shape[0]} atoms: {', '.join(map(repr, self.terms)) or 'no terms'}>"

    @property
    def length(self) -> float:
        """The shortest distance over which a term's force changes beyond recognition, such as σ."""
        return min((interaction.length for interaction in self._interactions), default=np.inf)

    @property
    def noise(self) -> float:
        """The round-off in the forces, where an outside potential works in less than double precision."""
        return max((interaction.noise for interaction in self._interactions), default=0.0)

    @property
    def has_site_energies(self) -> bool:
        """Whether each atom's energy is known. Some ASE calculators give only the total."""
        return all(interaction.has_site_energies for interaction in self._interactions)

    def set_box(self, box: Box, positions: Floats) -> None:
        """Go on in a box of another size or shape, in which the atoms are now at `positions` (n, d)."""
        atoms = self._atoms
        if atoms.box is None or box is None or atoms.box.periodic.tolist() != box.periodic.tolist():
            raise InputError(
                "The box has other periodic axes than when the force field was made. Make a new Simulation."
            )
        atoms.box, atoms.positions = box, positions
        for k, term in enumerate(self.terms):
            if not self._interactions[k].set_box(box):
                self._interactions[k] = term.bind(atoms, self.weights, self._skin)

    def forces(self, positions: Floats, out: Floats | None = None, *, needed: int | None = None) -> Floats:
        """Return −∂V/∂x (n, d), written to `out` if that is given.

        If only the first `needed` atoms' forces are, the others' are spared where that saves time.
        """
        positions = np.ascontiguousarray(positions, np.float64)
        if out is None:
            out = np.empty(self._shape)
        elif out.shape != self._shape or out.dtype != positions.dtype or not out.flags.carray:
            raise InputError(f"out must be a contiguous float64 array of the shape {self._shape}.")
        if positions.shape != self._shape or not _clear(out, positions):
            self._checked(positions)
        for interaction in self._interactions:
            if self._push is not None:
                self._push += interaction.add_forces_and_push(positions, out)
            elif needed is None:
                interaction.add_forces(positions, out)
            else:
                interaction.add_leading_forces(positions, out, needed)
        return out

    def _verlet(self, motion: tuple[Floats, ...], dt: float) -> Callable[[int], int] | None:
        """Return the `Interaction.verlet` of a lone term."""
        return self._interactions[0].verlet(motion, dt) if len(self._interactions) == 1 else None

    def evaluate(self, positions: Floats) -> Evaluation:
        """Return energies, forces and virial. Later calls give the same bits as if this were not made."""
        positions = self._checked(positions)
        count, dimension = self._shape
        sites, forces, virial = np.zeros(count), np.zeros(self._shape), np.zeros((dimension, dimension))
        energies = {}
        for name, interaction in zip(self._names, self._interactions, strict=True):
            share = interaction.measure(positions)
            energies[name] = float(np.sum(self.weights * share.site_energies))
            sites += share.site_energies
            forces += share.forces
            virial += share.virial
        if not np.isfinite(forces).all():
            raise RunError(self.explain(int(np.isfinite(forces).all(axis=1).argmin()), positions))
        return Evaluation(float(sum(energies.values())), energies, sites, forces, virial)

    def site_virials(self, positions: Floats) -> Floats | None:
        """Return each atom's share W_i (n, d, d) of the virial, or None if a term cannot tell.

        A pair, bond, angle or dihedral is shared equally among its atoms, and Σ W_i is `evaluate`'s virial,
        weights included. An atom of the volume Ω has the stress −W_i / Ω, with tension positive.
        """
        positions = self._checked(positions)
        count, dimension = self._shape
        virials = np.zeros((count, dimension, dimension))
        for interaction in self._interactions:
            share = interaction.site_virials(positions)
            if share is None:
                return None
            virials += share
        if not np.isfinite(virials).all():
            raise RunError(self.explain(int(np.isfinite(virials).all(axis=(1, 2)).argmin()), positions))
        return virials

    def explain(self, row: int, positions: Floats) -> str:
        """Return a sentence on why the force on an atom is too large."""
        partners = [interaction.nearest(row, positions) for interaction in self._interactions]
        other, distance = min(partners, key=lambda partner: partner[1], default=(row, np.inf))
        if distance < self.length:
            return f"The {listed(np.sort(self._ids[[row, other]]))} overlap: they are {distance:.3g} apart."
        return f"The force on atom {self._ids[row]} at {place(positions[row])} is too large."

    def snapshot(self) -> Snapshot:
        """Return the positions at which the neighbour lists were built, which set the order of the sums."""
        return {
            f"{name}.{key}": value
            for name, interaction in zip(self._names, self._interactions, strict=True)
            for key, value in interaction.snapshot().items()
        }

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot of this force field, or of one that was made alike."""
        for name, interaction in zip(self._names, self._interactions, strict=True):
            own = {key.partition(".")[2]: snapshot[key] for key in snapshot if key.startswith(f"{name}.")}
            for key, value in interaction.snapshot().items():
                if key != "box" and np.shape(own.get(key, ())) != value.shape:  # the first box is not kept
                    raise InputError(f"The snapshot is of other atoms or terms: {name}.{key} does not fit.")
            interaction.restore(own)

    def _checked(self, positions: Floats) -> Floats:
        positions = np.ascontiguousarray(positions, np.float64)
        if positions.shape != self._shape:
            raise InputError(f"Positions need the shape {self._shape}, not {positions.shape}.")
        if not np.isfinite(positions).all():
            row = np.isfinite(positions).all(axis=1).argmin()
            raise RunError(f"The position of atom {self._ids[row]} is not finite.")
        return positions


@kernel
def _clear(forces: Floats, positions: Floats) -> bool:
    """Set the forces to zero and, in the same pass, tell whether all positions are finite."""
    f, x = forces.flat, positions.flat
    finite = True
    for k in range(positions.size):
        f[k] = 0.0
        finite &= bool(abs(x[k]) < np.inf)
    return finite
