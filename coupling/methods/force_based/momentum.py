"""The momentum of a body that its supports leave loose."""

from dataclasses import dataclass

import numpy as np

from _groundwork.arrays import Floats
from atomistic.dynamics.engine import AtomState
from coupling.methods.force_based.equations import ForceBasedEquations
from coupling.methods.state import NodeState
from coupling.model.fields import Both


@dataclass
class Expected:
    """What the forces from outside alone would have left."""

    centre: Floats
    """(d,), the displacement of the centre of mass."""
    momentum: Floats
    force: Floats
    spin: Floats
    """(d, d), the angular momentum Σ p ⊗ x − x ⊗ p about that centre."""


class Momentum:
    """The force-based equations are no energy's gradient, so their forces need not add up to nothing.

    This takes what they add away again, as a rigid motion of the whole body, which strains nothing. The
    momentum is that of the nodes, and of the atoms outside their cells. A body that nothing holds or loads
    keeps its angular momentum too.
    """

    def __init__(self, equations: ForceBasedEquations, atoms: AtomState, nodes: NodeState) -> None:
        body = equations.body
        d = body.crystal.dimension
        self._equations = equations
        self._atoms = atoms
        self._nodes = nodes
        self._inertia = equations.inertia.copy()
        self._inertia[equations.rows] = 0.0
        self._masses = np.append(self._inertia, equations.continuum.mass.lumped)
        self._points = np.vstack([body.sites, equations.continuum.domain.nodes])
        self._is_loose = ~body._held_points()[1].any(axis=0)
        is_open = ~body.layout.periodic & (not body.conditions and not body.contacts)
        self._turns = np.outer(is_open, is_open)
        self.state = Expected(np.zeros(d), np.zeros(d), np.zeros(d), np.zeros((d, d)))

    def expect(self, motion: Both) -> None:
        """Take the momentum of these velocities of the atoms and momenta of the nodes for the right one."""
        _, self.state.momentum[:], self.state.spin[:], _ = self._measure(motion)

    def open(self, time: float) -> None:
        """Go on from the present place."""
        self.state.centre[:] = self._measure(self._motion)[0]
        self.state.force[:] = self._force(time)

    def follow(self, time: float, duration: float) -> None:
        """Take in a macro-step that has just ended, by velocity Verlet."""
        state = self.state
        state.momentum += duration / 2 * state.force
        state.centre += duration * state.momentum / self._masses.sum()
        state.force[:] = self._force(time)
        state.momentum += duration / 2 * state.force

    def correct(self) -> Floats:
        """Put the body on its expected course. Return the velocities (n, d) that the atoms have gained."""
        state, masses = self.state, self._masses
        n = len(self._inertia)
        centre, momentum, spin, arms = self._measure(self._motion)
        gained = np.tile((state.momentum - momentum) * self._is_loose / masses.sum(), (len(arms), 1))
        if self._turns.sum() > 1:
            # A spin Ω has the angular momentum Ω J + J Ω, with J = Σ m x ⊗ x.
            moments, axes = np.linalg.eigh((masses * arms.T) @ arms * self._turns)
            lacking = axes.T @ (state.spin - spin) @ axes
            gained += (
                arms
                @ (
                    axes
                    @ (lacking / np.add.outer(moments, moments).clip(1e-9 * moments[-1]))
                    @ axes.T
                    * self._turns
                ).T
            )
        self._atoms.velocities += gained[:n]
        self._nodes.momenta += masses[n:, None] * gained[n:]
        if not self._equations.body.contacts:  # which would feel the move
            self._atoms.displacements += (state.centre - centre) * self._is_loose
            self._nodes.coefficients += (state.centre - centre) * self._is_loose
        return gained[:n]

    @property
    def _motion(self) -> Both:
        return Both(self._atoms.velocities, self._nodes.momenta)

    def _measure(self, motion: Both) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the centre's displacement, the momentum, the spin, and the arms (n + nodes, d)."""
        u = np.vstack([self._atoms.displacements, self._nodes.coefficients])
        p = np.vstack([self._inertia[:, None] * motion.atoms, motion.nodes])
        shares = self._masses / self._masses.sum()
        arms = self._points + u
        arms -= np.einsum("n,na->a", shares, arms)
        moment = np.einsum("na,nb->ab", p, arms) * self._turns
        return np.einsum("n,na->a", shares, u), p.sum(axis=0), moment - moment.T, arms

    def _force(self, time: float) -> Floats:
        equations = self._equations
        return equations.from_outside(time) + equations.continuum.loads(time).sum(axis=0)
