"""The atoms' short steps while the nodes drift."""

from functools import partial
from typing import NamedTuple

from _groundwork.arrays import Floats
from _groundwork.products import dot
from atomistic import drift
from atomistic.dynamics.engine import AtomEngine
from coupling.methods.force_based.equations import ForceBasedEquations
from coupling.methods.force_based.kernels import pull_atoms
from coupling.methods.stepper import Stepping, displaced_atoms


class Drift(NamedTuple):
    """How the continuum moves under the atoms during a macro-step."""

    anchors: Floats
    """(k, d), at its start."""
    motions: tuple[tuple[Floats, Floats], tuple[Floats, Floats]]
    """The anchors' rates and the pushes (k, d): in its first step, and in the others."""
    pad_rates: Floats


class CoupledAtoms(AtomEngine):
    """Before each of their steps, the overlap's atoms get the coupling's impulse, and the pads move on."""

    def __init__(self, equations: ForceBasedEquations, stepping: Stepping) -> None:
        body = equations.body
        super().__init__(
            displaced_atoms(body, body._atoms.masses), equations.atoms, stepping.clock, stepping.integrator
        )
        self._equations = equations
        self.pad_forces = self.all_forces[len(body.sites) :]
        # The pads' forces serve only the energy balance. Where they cost much, the last step alone has them.
        self._has_few_pads = len(equations.sites) < 1.2 * len(body.sites)

    def follow(self, count: int, nodes: Drift) -> tuple[float, Floats]:
        """Take the steps. Return the work of the coupling and the pads, and the boundary's (r,)."""
        dt = self.clock.dt
        first = dot(self.pad_forces, nodes.pad_rates)
        gained, midway, work = self._take_steps(count, nodes)
        ends = (first + dot(self.pad_forces, nodes.pad_rates)) / 2
        return gained - dt * (ends + midway if self._has_few_pads else count * ends), work

    def _take_steps(self, count: int, nodes: Drift) -> tuple[float, float, Floats]:
        """Return the kinetic energy that the coupling gives, the pads' power summed over all steps but the
        last, and the boundary's work.
        """
        equations, state, dt = self._equations, self.state, self.clock.dt
        tie = (equations.free, equations.masses, equations.tie.atom_spring, equations.tie.atom_dashpot)
        pull = partial(pull_atoms, equations.rows, state.displacements, state.velocities, *tie, nodes.anchors)
        gained = midway = 0.0

        def couple(substep: int) -> None:
            nonlocal gained, midway
            if substep and self._has_few_pads:
                midway += dot(self.pad_forces, nodes.pad_rates)
            gained += pull(*nodes.motions[substep > 0], substep * dt, dt)
            drift(self.loaded.pads, nodes.pad_rates, dt)
            self.on_pads = self._has_few_pads or substep == count - 1

        work = self.advance(count, couple)
        return gained, midway, work
