"""The reversible multiple-time-step integrator of the Hamiltonian methods."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.conditions import Condition
from _groundwork.errors import InputError
from _groundwork.products import dot
from _groundwork.solvers.lanczos import highest_frequency
from _groundwork.solvers.system import Map, slope_of
from atomistic import drift, kick
from atomistic.dynamics.engine import AtomEngine
from coupling.methods.hamiltonian.equations import WeightedEquations
from coupling.methods.hamiltonian.heat import thermal_counterforce, thermal_motion
from coupling.methods.hamiltonian.joints import Joint
from coupling.methods.hamiltonian.overlap import Dashpots, Overlap
from coupling.methods.state import Energies, NodeState
from coupling.methods.statics import CoupledSystem, static_state
from coupling.methods.step_sizes import Limits
from coupling.methods.stepper import MovingStepper, Stepper, Stepping, displaced_atoms
from coupling.model.fields import Both, strained

_COURANT = 0.06  # of the nodes' crossing time: a longer macro-step lets rough fields break the energy balance


@dataclass
class NearNodes:
    """The nodes that a gap or a pad reads (near, d). They follow every sub-step, under the fast forces."""

    coefficients: Floats
    forces: Floats
    dead_load: Floats
    impulse: Floats
    """Of the fast forces, since the macro-step began."""


@dataclass
class TieState:
    inertial_forces: Floats
    """Stacked: −Gᵀλ, with which the oscillators' masses answer the continuum's internal force."""
    dead_work: Floats
    """b·u in the state where b was found, for the fast and for the slow forces."""
    is_strained: bool = False
    absorbed: float = 0.0


class Respa(MovingStepper):
    """The splitting r-RESPA of the Hamiltonian

        H = ½ vᵀM v + V(u) + ½ ġᵀQ ġ + ½ gᵀK g − b·u.

    The continuum's internal force is the slow one, and all others are fast. The dead load b cancels the
    ghost forces that the gradient of α causes in the starting state.
    """

    _LONGEST_CYCLE = 1.0  # by default, of the atoms' stable step

    equations: WeightedEquations

    def __init__(self, equations: WeightedEquations, joint: Joint, stepping: Stepping) -> None:
        self.body = body = equations.body
        if body.crystal.temperature > 0 and joint.damping is None:
            raise InputError(
                'thermostat: the heat bath is part of coupling.method = "force-based" and "absorbing". '
                "Choose one."
            )
        if body.crystal.temperature > 0 and not body.continuum.material.linear:
            raise InputError(
                "coupling.elasticity: this method's bath would melt a nonlinear continuum where α is small, "
                'since it shakes as if at T / α. Choose "linear", or coupling.method = "force-based".'
            )
        self.equations = equations
        self.continuum = body.continuum
        self._clock = stepping.clock
        self._seed = stepping.seed
        self._overlap = overlap = Overlap(equations, joint)
        self._dashpots = None if joint.damping is None else Dashpots(overlap, joint, stepping.seed)

        # The gaps read the atoms and the near nodes alike, so their arrays are views of stacked ones.
        n = overlap.atoms
        self._stacked_u, self._stacked_forces, self._stacked_dead_load = u, f, b = np.zeros(
            (3, *overlap.shape)
        )
        atoms = displaced_atoms(body, equations.inertia * (body.crystal.mass / body.crystal.inertia))
        atoms.positions = u[:n]
        self._engine = AtomEngine(
            atoms, equations.atoms, stepping.clock, stepping.integrator, f, self._find_fast_forces
        )
        self.atoms = self._engine.state
        self.atoms.dead_load = b[:n]
        self._mobility = 1 / equations.inertia
        self.near = NearNodes(u[n:], f[n:], b[n:], impulse=np.zeros(u[n:].shape))
        self.nodes = NodeState.at_rest(self.continuum.shape)
        self.tie = TieState(np.zeros(overlap.shape), dead_work=np.zeros(2))

        self._bond_forces = np.zeros(equations.sites.shape)
        self._coasting = np.zeros(u[n:].shape)  # the near nodes' velocity when the macro-step began
        self._gained = np.zeros(u[n:].shape)  # what the impulse has added to it
        self._acceleration: Floats | None = None  # theirs under the fast forces, where it costs nothing
        self._moment = np.zeros(u[n:].shape)  # ∫ impulse dt since then

        self.limits = _limits(equations, overlap)
        crossing = body.node_spacing / body.crystal.wave_speed
        self.longest_cycle = min(
            self._LONGEST_CYCLE * self.limits.atoms, _COURANT * crossing, self.limits.continuum / 4
        )

    def advance(self, count: int, substeps: int) -> None:
        nodes = self.nodes
        before = nodes.coefficients.copy()
        earlier = self._clock.time
        slow_before = nodes.forces
        self._split(count)
        nodes.work += self.continuum.work(before, earlier, nodes.coefficients, self._clock.time)
        self._engine.settle()
        if self._dashpots:
            self._damp(self._dashpots, count, substeps, nodes.forces - slow_before)

    def _split(self, count: int) -> None:
        duration = count * self._clock.dt
        self._slow_kick(duration / 2)
        self._coasting = self.node_velocities[self._overlap.near]
        self._moment[:] = 0.0
        self._substeps(count)
        self._drift_far_nodes(duration)
        self._find_slow_forces(self._clock.time)
        self._slow_kick(duration / 2)

    def _substeps(self, count: int) -> None:
        """Take the atoms' steps. The near nodes go with them by velocity Verlet."""
        self._engine.advance(count, self._move_near_nodes)
        drift(self.near.impulse, self.near.forces, self._clock.dt / 2)

    def _move_near_nodes(self, substep: int) -> None:
        drift(self.near.impulse, self.near.forces, self._clock.dt * (1.0 if substep else 0.5))
        if substep and self._acceleration is not None:
            self._gained += self._clock.dt * self._acceleration
        else:
            self._gained = self._overlap.near_velocity(self.near.impulse)
        self._drift_near_nodes()

    # Kicks and drifts

    def _slow_kick(self, duration: float) -> None:
        drift(self.nodes.momenta, self.nodes.forces, duration)
        if self._overlap.has_inertia:
            self._push(self.tie.inertial_forces, duration)

    def _push(self, stacked_forces: Floats, duration: float = 1.0) -> None:
        n = self._overlap.atoms
        kick(self.atoms.velocities, stacked_forces[:n], self._mobility, duration)
        drift(self.near.impulse, stacked_forces[n:], duration)
        self._bank_impulse()

    def _bank_impulse(self) -> None:
        self.nodes.momenta[self._overlap.near] += self.near.impulse
        self.near.impulse[:] = 0.0

    def _drift_near_nodes(self) -> None:
        near = self.near
        drift(near.coefficients, self._coasting + self._gained, self._clock.dt)
        drift(self._moment, near.impulse, self._clock.dt)

    def _drift_far_nodes(self, duration: float) -> None:
        """No fast force reaches them, so one drift takes them all the way."""
        nodes = self.nodes
        travel = duration * nodes.momenta + self._overlap.on_nodes(self._moment)
        nodes.coefficients += self.continuum.mass.velocity(travel)
        nodes.coefficients[self._overlap.near] = self.near.coefficients
        self._bank_impulse()

    def _damp(self, dashpots: Dashpots, count: int, substeps: int, slow_change: Floats) -> None:
        # The splitting leaves the nodes' momenta ahead of their motion by (τ² − dt²) ḟ / 6. Without this,
        # the dashpots would book a little more or less than the energy that the scheme conserves loses.
        # In a bath, noise and friction must act on the same velocity, or the books drift the more.
        dt = self._clock.dt
        lead = 0.0 if self.body.crystal.temperature > 0 else dt * (count - 1 / count) / 6
        velocities = self._stacked_velocities(self.nodes.momenta - lead * slow_change)
        dashpots.set_duration(dt * substeps)
        impulses, lost = dashpots.strike(velocities, self._clock.step, count / substeps)
        self._push(impulses)
        self.tie.absorbed += lost

    # Forces

    @property
    def forces(self) -> Floats:
        return self.atoms.forces + self.tie.inertial_forces[: self._overlap.atoms]

    def _find_fast_forces(self, time: float) -> None:
        self._find_applied_forces(time)
        if self._overlap.has_inertia:
            self._acceleration = self._overlap.share_forces(self._stacked_forces)

    def _find_applied_forces(self, time: float) -> None:
        """Find the fast forces but λ."""
        overlap = self._overlap
        atoms = self.equations.atoms
        n = overlap.atoms
        np.add(atoms.pad_sites, overlap.pads(self._stacked_u), out=atoms.pads)
        np.add(
            atoms.forces(self.atoms.displacements, time, self._bond_forces),
            self.atoms.dead_load,
            out=self.atoms.forces,
        )
        self.near.forces[:] = self.near.dead_load
        overlap.pads.add_transposed(self._bond_forces[n:], self._stacked_forces)
        overlap.add_springs(self._stacked_u, self._stacked_forces)

    def _find_slow_forces(self, time: float) -> None:
        overlap = self._overlap
        nodes = self.nodes
        nodes.forces = self.continuum.forces(nodes.coefficients, time) + nodes.dead_load
        if overlap.has_inertia:
            acceleration = np.zeros(overlap.shape)
            acceleration[overlap.atoms :] = self.continuum.mass.velocity(nodes.forces)[overlap.near]
            self.tie.inertial_forces[:] = 0.0
            overlap.add_inertia(acceleration, self.tie.inertial_forces)

    # The start

    def start(
        self, displacement: Both, velocity: Both, prestrain: Floats, relax: bool, temperature: float
    ) -> None:
        nodes = self.nodes
        base = static_state(CoupledSystem(self.equations)) if relax else strained(self.body, prestrain)
        self._cancel_ghost_forces(base, at_rest=relax)
        self._place(*(map(np.add, displacement, base) if relax else displacement))
        self._set_moving(velocity, temperature)
        # A support that the fields miss at t = 0 would ring for ever. Statics has met it in its own way.
        met, nodes.momenta[:] = self.continuum.meet_conditions(nodes.coefficients, nodes.momenta)
        if not relax:
            self._place(self.atoms.displacements, met)
        if self._overlap.has_inertia:  # the oscillators start at rest, and take their share of the momentum
            impulses = np.zeros(self._overlap.shape)
            self._overlap.add_inertia(self._stacked_velocities(nodes.momenta), impulses)
            self._push(impulses)
        self._engine.settle()
        self.tie.absorbed = 0.0
        nodes.work = 0.0
        self.find_forces()

    def go_on_from(self, other: Stepper) -> None:
        if isinstance(other, Respa):
            self._stacked_dead_load[:], self.nodes.dead_load[:] = (
                other._stacked_dead_load,
                other.nodes.dead_load,
            )
            self.tie.dead_work[:], self.tie.is_strained = other.tie.dead_work, other.tie.is_strained
        else:
            self._cancel_ghost_forces(other.state, at_rest=False)
        self._place(other.state.atoms, self.continuum.held_at(other.state.nodes, 0.0))
        self._engine.settle()
        self.find_forces()

    def find_forces(self) -> None:
        self.near.coefficients[:] = self.nodes.coefficients[self._overlap.near]
        self._find_fast_forces(self._clock.time)
        self._find_slow_forces(self._clock.time)

    def _set_moving(self, velocity: Both, temperature: float) -> None:
        self.atoms.velocities[:] = velocity.atoms
        self.near.impulse[:] = 0.0
        self.nodes.momenta[:] = self.continuum.mass.momentum(velocity.nodes) if velocity.nodes.any() else 0.0
        if temperature > 0:
            velocities, momenta = thermal_motion(self.body, self.equations.inertia, temperature, self._seed)
            self.atoms.velocities += velocities
            self.nodes.momenta += momenta

    def _place(self, u_atoms: Floats, u_nodes: Floats) -> None:
        self.atoms.displacements[:] = u_atoms
        self.nodes.coefficients[:] = u_nodes
        self.near.coefficients[:] = u_nodes[self._overlap.near]

    def _cancel_ghost_forces(self, u: Both, at_rest: bool) -> None:
        """Choose b for this state. `at_rest`, it also carries the force of the constraint in statics."""
        body = self.body
        crystal = body.crystal
        atoms = self.atoms
        self._place(*u)
        self._stacked_dead_load[:] = 0.0
        self.nodes.dead_load[:] = 0.0
        on_atoms, on_nodes = self.equations.weighted_forces(*u)
        if np.abs(on_atoms).max() > 1e-12 * crystal.bond_stiffness * np.abs(self.equations.sites).max():
            atoms.dead_load[:] = self.equations.true_forces(*u) - on_atoms
            self.near.dead_load[:] = -on_nodes[self._overlap.near]
        if u.nodes.any() or crystal.is_prestressed:
            self.nodes.dead_load -= self.continuum.ghost_forces(u.nodes)
        if at_rest:
            self._find_applied_forces(0.0)
            atoms.forces[body.boundary.held] = 0.0
            self._stacked_dead_load -= self._stacked_forces
            self.nodes.dead_load[:] = -self.continuum.forces(u.nodes)
        atoms.dead_load += thermal_counterforce(body)
        self.tie.dead_work[:] = self._dead_works()
        self.tie.is_strained = bool(u.atoms.any())

    # Readings

    def energies(self) -> Energies:
        equations = self.equations
        c = self.nodes.coefficients
        velocities = self.node_velocities
        stacked = np.concatenate([self.atoms.velocities, velocities[self._overlap.near]])
        moving, stretched = self._overlap.energies(self._stacked_u, stacked)
        kinetic = [self._engine.kinetic_energy, dot(self.nodes.momenta, velocities) / 2, moving]
        bonds = equations.force_field.evaluate(equations.positions(self.atoms.displacements, c)).energy
        stored = [bonds - equations.rest_energy, self.continuum.energy(c, self._clock.time), stretched]
        loads = self.tie.dead_work - self._dead_works()
        # In a strained body b is the joint's constant force. Otherwise it keeps a prestress out of the parts.
        dead = [0.0, 0.0, loads.sum()] if self.tie.is_strained else [*loads, 0.0]
        return Energies.of(kinetic, np.add(stored, dead).tolist(), self.tie.absorbed, self.work)

    def loads(self, arm: int | None = None) -> list[dict[Condition, Floats]]:
        time = self._clock.time
        return [
            self.equations.atoms.boundary.totals(self.forces, time, arm=arm),
            self.continuum.totals(self.nodes.coefficients, time, arm=arm),
        ]

    def records(self) -> dict[str, Any]:
        return {"atoms": self.atoms, "nodes": self.nodes, "near": self.near, "tie": self.tie}

    def _dead_works(self) -> Floats:
        fast = dot(self._stacked_dead_load, self._stacked_u)
        return np.array([fast, dot(self.nodes.dead_load, self.nodes.coefficients)])

    def _stacked_velocities(self, momenta: Floats) -> Floats:
        near = self.continuum.mass.velocity(momenta)[self._overlap.near]
        return np.concatenate([self.atoms.velocities, near])


def _limits(equations: WeightedEquations, overlap: Overlap) -> Limits:
    """Return the limits about the undeformed body, with the weighted masses and the joint."""
    n, body, continuum = overlap.atoms, equations.body, equations.continuum

    def fast_forces(u: Floats) -> Floats:
        on_atoms, on_nodes = equations.weighted_forces(u[:n], overlap.on_nodes(u[n:]))
        forces = np.concatenate([on_atoms, on_nodes[overlap.near]])
        overlap.add_springs(u, forces)
        return forces

    def velocity(momenta: Floats) -> Floats:
        plain = overlap.velocity(momenta)
        if not overlap.has_inertia:
            return plain
        shared = momenta.copy()
        overlap.add_inertia(plain, shared)
        return overlap.velocity(shared) + 1e-9 * plain  # a constraint alone would leave it singular

    def top(forces: Map, inverse_mass: Map, shape: tuple[int, int]) -> float:
        slope = slope_of(forces, np.zeros(shape), body.crystal.nudge)
        return highest_frequency(lambda v: -slope(v), inverse_mass, shape)

    fast = top(fast_forces, velocity, overlap.shape)
    slow = top(equations.linearised_continuum.forces, continuum.mass.velocity, continuum.shape)
    return Limits(2 / math.hypot(fast, slow), 2 / slow)
