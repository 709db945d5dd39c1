"""The error of an equilibrium in which the overlap's atoms follow the continuum."""

from functools import cached_property

import numpy as np

from _groundwork.arrays import Bools, Floats
from _groundwork.products import dot
from _groundwork.solvers.lbfgs import LBFGS
from atomistic.statics.systems import AtomSystem
from coupling.estimates.part import Part
from coupling.methods.force_based.equations import ForceBasedEquations
from coupling.model.fields import Both
from coupling.model.free_surfaces import cleaved

_LEAST_STRAIN = 1e-4  # a body that is strained less is at rest
_CORE = 0.15  # of a spacing: a bond that is stretched or squeezed so much is in a defect
_SLIPPED = 0.5  # of a spacing: a bond's change counts no further, since it has then slipped or broken
_HOLDS = 3e-3  # of a bond's stiffness times its length: a smaller force holds no defect back
_STEPS = 60  # downhill, in which a freed core moves by a spacing or so


class OverlapError:
    """The true forces r that are left on the overlap's atoms are what the continuum cannot show.

    Freeing those atoms would release the energy δE ≈ Σ r² / 2k, with k an atom's stiffness. Over the body's
    strain energy, that is the error of its stiffness. A defect that r holds back is not so well measured,
    since it may move far under a small force. So the atoms are freed on trial, to see whether a core moves.
    """

    def __init__(self, equations: ForceBasedEquations) -> None:
        self._equations = equations
        self._body = body = equations.body
        self._bonds = body._whole_bonds
        crystal = body.crystal
        self._spacing = crystal.lattice.spacing
        bonds = np.mean([len(each) for each in crystal.lattice.bonds])
        self._stiffness = crystal.bond_stiffness * bonds / crystal.dimension
        self._least_hold = _HOLDS * crystal.bond_stiffness * self._spacing
        self._is_tied = (body.position > 0)[:, None] & ~body.boundary.held

    def left_over(self, forces: Floats) -> Floats:
        """Return r (n, d), given the atoms' forces. An edge's unrelaxed atoms are left out."""
        is_at_rest = np.linalg.norm(self._unrelaxed, axis=1, keepdims=True) < self._least_hold
        changes = forces - self._unrelaxed
        # What a point defect puts on them at rest is relaxed by the free atoms, and is not left.
        return np.where(np.abs(changes) < np.abs(forces), changes, forces) * (self._is_tied & is_at_rest)

    def strain_energy(self, state: Both) -> float:
        """Return the harmonic energy of the nearest bonds and of the continuum, each by its weight."""
        body, (first, second, _) = self._body, self._bonds
        crystal, form = body.crystal, body.continuum._form
        shares = (body.shares[first] + body.shares[second]) / 2
        gradients = form.operator(state.nodes) + (0.0 if form.base is None else form.base)
        strains = (gradients + gradients.mT) / 2
        densities = np.einsum("qij,qij->q", strains, np.tensordot(strains, crystal.tangent, 2))
        least = (
            np.abs(crystal.tangent).max() * _LEAST_STRAIN**2 * crystal.lattice.volume_per_atom * len(shares)
        )
        on_bonds = crystal.bond_stiffness * dot(shares, self._stretches(state.atoms) ** 2)
        return max(on_bonds + dot(form.weights, densities), least) / 2

    def of_stiffness(self, left: Floats, energy: float) -> Part:
        return Part("overlap", dot(left, left) / (2 * self._stiffness * energy), self._worst_place(left))

    def may_hold(self, left: Floats, than: float) -> bool:
        """Whether these forces could hold a defect, and are larger `than` any that were tried before."""
        return bool(np.abs(left).max() > max(than, self._least_hold))

    def of_holding(self, state: Both, left: Floats, time: float) -> Part:
        """Return how far a core's bonds change when all the atoms are freed, as a share of a whole slip."""
        body, (first, second, _) = self._body, self._bonds
        before = self._stretches(state.atoms)
        in_a_core = (np.abs(before) > _CORE * self._spacing) & (
            body.position[first] + body.position[second] == 0
        )
        if not in_a_core.any():
            return Part("holding", 0.0, self._worst_place(left))
        changes = np.abs(self._stretches(self._freed(state, time)) - before) * in_a_core
        size = changes.max() / (_SLIPPED * self._spacing)
        return Part("holding", float(size), body.sites[first[changes.argmax()]])

    def _freed(self, state: Both, time: float) -> Floats:
        atoms = self._equations.atoms
        lists, pressing = atoms.force_field.snapshot(), atoms.pressing.forces
        self._equations.place_pads(state.nodes)
        system = _Freed(atoms, 0.1 * self._spacing)
        system.stiffness, system.counterweight = self._stiffness, self._unrelaxed * self._is_tied
        descent = LBFGS(system, state.atoms.copy(), time)
        for _ in range(_STEPS):
            if not descent.step():
                break
        atoms.force_field.restore(lists)
        atoms.pressing.forces = pressing
        return descent.x

    def _worst_place(self, left: Floats) -> Floats:
        return self._body.sites[np.abs(left).max(axis=1).argmax()]

    def _stretches(self, u: Floats) -> Floats:
        most = _SLIPPED * self._spacing
        return np.clip(self._lengths(u) - self._rest_lengths, -most, most)

    def _lengths(self, u: Floats) -> Floats:
        vectors = self._bonds.separations(self._body.sites + u)
        return np.sqrt(np.einsum("ba,ba->b", vectors, vectors))

    @cached_property
    def _rest_lengths(self) -> Floats:
        """Across a dislocation's cut, the bonds are not those between the sites."""
        body = self._body
        closed = self._lengths(body.rest_positions - body.sites)
        is_cut: Bools = np.abs(closed - self._lengths(0 * body.sites)) > self._spacing / 4
        return np.where(is_cut, self._spacing, self._lengths(self._equations.relaxation))

    @cached_property
    def _unrelaxed(self) -> Floats:
        """The forces (n, d) that are left at rest, as along an edge. They do not change with the load."""
        equations = self._equations
        moves = np.vstack([equations.relaxation, equations.pad_relaxation])
        forces = equations.force_field.evaluate(cleaved(self._body, equations.sites) + moves).forces
        return forces[: len(equations.relaxation)] + equations.atoms.dead_load


class _Freed(AtomSystem):
    """All the atoms between pads that stay, less a `counterweight` (n, d) of constant forces."""

    counterweight: Floats

    def residual(self, x: Floats, time: float) -> Floats:
        return super().residual(x, time) - self.counterweight

    def precondition(self, forces: Floats) -> Floats:
        return forces / self.stiffness
