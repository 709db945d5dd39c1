"""Equilibria under the force-based method: the state of rest of its dynamics, and a path of loads."""

import contextlib
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats
from _groundwork.clock import Clock
from _groundwork.conditions import Condition
from _groundwork.solvers.load_stepping import LoadStepping
from _groundwork.solvers.newton import newton
from _groundwork.solvers.system import NoEquilibrium, System
from atomistic import Term
from atomistic.dynamics.engine import AtomState
from atomistic.statics.bonds import laplacian_inverse
from atomistic.statics.landscape import Landscape
from coupling.methods.force_based.blended_energy import BlendedEnergy
from coupling.methods.force_based.equations import ForceBasedEquations
from coupling.methods.state import Energies, NodeState
from coupling.methods.statics import CoupledSystem, first_equilibrium, static_state
from coupling.methods.stepper import Carried, Stepper
from coupling.model.body import CoupledBody
from coupling.model.fields import Both
from coupling.model.free_surfaces import carried_to, unmoved

_SLACK = 2e-5  # of a spacing: to do better, Newton's method would chase a defect that glides freely


def rest_state(equations: ForceBasedEquations, may_float: bool = False) -> Both:
    """Return the state at t = 0 in which the dynamics stays at rest.

    It is next to the static equilibrium, from which it differs by the give of the overlap's springs.
    """
    system = CoupledSystem(equations, may_float)
    state = static_state(system)
    body = equations.body
    slack = _SLACK * system.length if body.has_defects else 0.0
    with contextlib.suppress(NoEquilibrium):  # the dynamics then absorbs the difference
        found = newton(_AtRest(equations, system), np.vstack(state), 0.0, body.crystal.nudge, slack)
        return Both(*np.split(found, [len(state.atoms)]))
    return state


def settled_surfaces(body: CoupledBody) -> tuple[Both, Floats]:
    """Return the state of rest under the surface stress alone, and both scales' energies (2,) in it."""
    bare = body._unloaded()
    equations = ForceBasedEquations(bare)
    points = np.vstack([bare.sites, bare.continuum.domain.nodes])
    u = unmoved(bare, points, np.vstack(rest_state(equations, may_float=True)))
    state = Both(*np.split(u, [len(bare.sites)]))
    blended = BlendedEnergy(equations)
    blended.rebase(state)
    energies = np.array(blended.measure(state, 0.0)[0])
    return Both(carried_to(body.sites, bare.sites, state.atoms), state.nodes), energies


class _AtRest(System):
    """The dynamics' forces with nothing moving. x stacks all the atoms' displacements on the coefficients:

    atoms:  f + K_a g = 0,      nodes:  Nᵀ [(1 − β) f − K_c g] − ∫ ∇(β N) · P + loads = 0.
    """

    def __init__(self, equations: ForceBasedEquations, static: CoupledSystem) -> None:
        body = equations.body
        self.length = static.length
        self._equations = equations
        self._static = static
        self._n = len(body.sites)
        self._springs = equations.masses * equations.tie.atom_spring[:, None]
        springs = np.zeros(self._n)
        springs[equations.rows] = self._springs[:, 0]
        rows = body.overlap_rows
        tied = (static.bonds.laplacian() + sparse.diags_array(springs))[rows][:, rows]
        self._inverse_of_gaps = laplacian_inverse(tied, body.boundary.held[rows])

    def residual(self, x: Floats, time: float) -> Floats:
        equations = self._equations
        state = Both(x[: self._n], x[self._n :])
        equations.place_pads(state.nodes)
        forces = equations.atoms.forces(state.atoms, time)
        gaps = equations.gaps(state)
        on_nodes = equations.on_nodes(forces, gaps) + np.add(
            *equations.continuum.both_forces(state.nodes, time)
        )
        forces[equations.rows] += self._springs * gaps
        return np.vstack([forces * ~equations.body.boundary.held, self._static.pinned(on_nodes, None)])

    def precondition(self, forces: Floats) -> Floats:
        """Work in two parts: with the overlap's atoms following the nodes, and on their gaps."""
        equations, body = self._equations, self._equations.body
        # The nodes' forces hold the free atoms' in their cells, which would count twice.
        on_nodes = forces[self._n :].copy()
        is_free = body.position[equations.rows, None] == 0
        equations.shapes.add_transposed(-forces[equations.rows] * is_free, on_nodes)
        followed = self._static.precondition(self._static.unknowns(Both(forces, on_nodes)))
        atoms = self._static.to_atoms(followed)
        atoms[body.overlap_rows] += self._inverse_of_gaps(forces[body.overlap_rows])
        return np.vstack([atoms * ~body.boundary.held, followed[-len(on_nodes) :]])

    def project(self, x: Floats, time: float) -> Floats:
        return x  # it starts from a state that meets the conditions

    def step_length(self, move: Floats) -> float:
        return self._static.bonds.step_length(move[: self._n])


@dataclass
class _Path:
    first_energy: float = 0.0
    iterations: int = 0


@dataclass
class _Trend:
    rates: Floats


class LoadStepper(Stepper):
    """Each step is one equilibrium, found from the last. `limits` are the tolerance and the most steps."""

    equations: ForceBasedEquations
    can_adapt = True

    def __init__(
        self, body: CoupledBody, clock: Clock, limits: tuple[float | None, int], terms: Sequence[Term] | None
    ) -> None:
        self.equations = equations = ForceBasedEquations(body, terms=terms)
        self._system = CoupledSystem(equations)
        self._stepping = LoadStepping(self._system, *limits)
        self._clock, self._limits = clock, limits
        self._blended = BlendedEnergy(equations)
        u, v, forces = np.zeros((3, *body.sites.shape))
        self.atoms = AtomState(u, v, forces, equations.atoms.dead_load)
        self.nodes = NodeState.at_rest(equations.continuum.shape)
        self.path = _Path()
        self._measured: tuple[tuple, list[float]] | None = None
        self._trend = _Trend(0 * self._system.unknowns(self.state)) if self._system.is_solid else None

    def start(self, is_exact: bool) -> None:
        """Find the equilibrium at t = 0: by `first_equilibrium` if it `is_exact`, and else downhill."""
        body, stepping = self.equations.body, self._stepping
        self._take(
            first_equilibrium(stepping, body) if is_exact else stepping.settle(self._system.guess(0.0))
        )
        self.atoms.work = self.nodes.work = 0.0
        at_rest = Both(self.equations.relaxation * body._rests_relaxed, 0 * self.state.nodes)
        self._open(self.state if body.field else at_rest)

    def advance(self, count: int = 1, substeps: int = 1) -> None:
        trend = self._trend.rates if self._trend else None
        found, work = self._stepping.follow(self._system.unknowns(self.state), self._clock, trend)
        self._take(found)
        self.atoms.work += work

    def settle_again(self) -> None:
        """Find the equilibrium near the present state."""
        self._take(
            self._stepping.settle(self._system.unknowns(self.state), self._clock.time, self._clock.step)
        )

    def landscape(self) -> Landscape:
        def show(x: Floats, time: float) -> None:
            self._clock.set_time(time)
            self._take(x)

        body = self.equations.body
        atoms = body.atoms_with(self.equations.atoms.pad_sites)
        x = self._system.unknowns(self.state)
        return Landscape(self._system, x, self._clock.time, atoms, len(body.sites), self._limits, show)

    def open_books(self) -> None:
        """Count what jumps lose from the present state on."""
        self.path.first_energy = self.energies().total

    @property
    def base(self) -> Both:
        return self._blended.base_state

    def take_over(self, carried: Carried) -> None:
        self.state.atoms[:], self.state.nodes[:] = carried.displacement
        self._open(carried.base)
        self.find_forces()

    def find_forces(self) -> None:
        self.atoms.forces[:], self.nodes.forces[:] = self.equations.static_forces(
            self.state, self._clock.time
        )

    @property
    def node_velocities(self) -> Floats:
        return np.zeros(self.nodes.momenta.shape)

    def energies(self) -> Energies:
        potential = self._potential()
        lost = self.path.first_energy + self.work - sum(potential) if self._clock.step else 0.0
        return Energies.of([0.0] * 3, [*potential, 0.0], lost, self.work)

    def _potential(self) -> list[float]:
        """A change of region asks for one state's twice, and it costs ten evaluations of the forces."""
        now = (np.array(self._clock.time), *self.state, *self.base)
        if not (self._measured and all(map(np.array_equal, now, self._measured[0]))):
            self._measured = (deepcopy(now), self._blended.measure(self.state, self._clock.time)[0])
        return self._measured[1]

    def loads(self, arm: int | None = None) -> list[dict[Condition, Floats]]:
        return self.equations.loads(self.atoms, self.nodes, self._clock.time, arm=arm)

    def records(self) -> dict[str, Any]:
        records = {"atoms": self.atoms, "nodes": self.nodes, "path": self.path, "base": self._blended.base}
        return records | ({"trend": self._trend} if self._trend else {})

    def _open(self, base: Both) -> None:
        if self._trend:
            self._trend.rates[:] = 0.0
        self._blended.rebase(base)
        self.open_books()

    def _take(self, x: Floats) -> None:
        self.state.atoms[:], self.state.nodes[:] = self._system.state(x, self._clock.time)
        self.path.iterations = self._stepping.iterations
        self.find_forces()
