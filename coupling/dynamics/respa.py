"""The reversible multiple-time-step integrator of the Hamiltonian ties."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.clock import Clock
from _groundwork.conditions import Condition
from _groundwork.errors import InputError
from _groundwork.products import dot
from atomistic import drift
from coupling.body import CoupledBody
from coupling.dynamics.atoms import Verlet
from coupling.dynamics.scheme import MovingScheme
from coupling.dynamics.start import Both, strained
from coupling.dynamics.state import AtomState, Energies, NodeState, zeros
from coupling.dynamics.step_sizes import weighted_limits
from coupling.heat import thermal_counterforce, thermal_motion
from coupling.statics.slaved import slaved_equilibrium
from coupling.ties.hamiltonian import Absorbing, HamiltonianTie
from coupling.ties.overlap import Dashpots, Overlap

_COURANT = 0.06  # of the nodes' crossing time: a longer cycle lets rough fields break the energy balance


@dataclass
class NearNodes:
    """The nodes that a gap or a pad reads (near, d). They follow every sub-step, under the fast forces."""

    coefficients: Floats
    forces: Floats
    dead_load: Floats
    impulse: Floats
    """Of the fast forces, since the cycle began."""


@dataclass
class TieState:
    inertial_forces: Floats
    """Stacked: −Gᵀλ, with which the oscillators' masses answer the continuum's internal force."""
    dead_work: Floats
    """b·u in the state where b was found, for the fast and for the slow forces."""
    is_strained: bool = False
    absorbed: float = 0.0


class Respa(MovingScheme):
    """The splitting r-RESPA of the Hamiltonian

        H = ½ vᵀM v + V(u) + ½ ġᵀQ ġ + ½ gᵀK g − b·u.

    The continuum's internal force is the slow one, and all others are fast. The dead load b cancels the
    ghost forces that the gradient of α causes in the starting state.
    """

    _LONGEST_CYCLE = 1.0  # by default, of the atoms' stable step

    def __init__(self, body: CoupledBody, tie: HamiltonianTie, clock: Clock, seed: int) -> None:
        if body.crystal.temperature > 0 and not isinstance(tie, Absorbing):
            raise InputError(
                'thermostat: the heat bath is part of coupling.method = "force-based" and "absorbing". '
                "Choose one."
            )
        if body.crystal.temperature > 0 and not body.continuum.material.linear:
            raise InputError(
                "coupling.elasticity: this tie's bath would melt a nonlinear continuum where α is small, "
                'since it shakes as if at T / α. Choose "linear", or coupling.method = "force-based".'
            )
        joint = tie.join(body)
        self.body = body
        self.continuum = body.continuum
        self.force_field = body.force_field
        self._clock = clock
        self._seed = seed
        self._overlap = overlap = Overlap(body, joint)
        self._dashpots = Dashpots(overlap, joint, seed) if isinstance(tie, Absorbing) else None

        # The gaps read the atoms and the near nodes alike, so their arrays are views of stacked ones.
        n = overlap.atoms
        self._stacked_u, self._stacked_forces, self._stacked_dead_load = zeros(3, overlap.shape)
        u, f, b = self._stacked_u, self._stacked_forces, self._stacked_dead_load
        self.atoms = Verlet(
            AtomState(u[:n], np.zeros(u[:n].shape), f[:n], b[:n]), body.inertia, body.grips, clock
        )
        self.near = NearNodes(u[n:], f[n:], b[n:], impulse=np.zeros(u[n:].shape))
        self.nodes = NodeState(*zeros(4, self.continuum.shape))  # type: ignore[arg-type]
        self.tie = TieState(np.zeros(overlap.shape), dead_work=np.zeros(2))

        self._positions = body.all_sites.copy()
        self._bond_forces = np.zeros(body.all_sites.shape)
        self._coasting = np.zeros(u[n:].shape)  # the near nodes' velocity when the cycle began
        self._moment = np.zeros(u[n:].shape)  # ∫ impulse dt since then

        self.limits = weighted_limits(body, overlap)
        crossing = body.node_spacing / body.crystal.wave_speed
        self.longest_cycle = min(
            self._LONGEST_CYCLE * self.limits.atoms, _COURANT * crossing, self.limits.continuum / 4
        )

    def cycle(self, count: int, substeps: int) -> None:
        nodes = self.nodes
        before = nodes.coefficients.copy()
        earlier = self._clock.time
        slow_before = nodes.forces
        self._split(count)
        nodes.work += self.continuum.work(before, earlier, nodes.coefficients, self._clock.time)
        self.atoms.settle()
        if self._dashpots:
            self._damp(self._dashpots, count, substeps, nodes.forces - slow_before)

    def _split(self, count: int) -> None:
        duration = count * self._clock.dt
        self._slow_kick(duration / 2)
        self._coasting = self.node_velocities[self._overlap.near]
        self._moment[:] = 0.0
        for _ in range(count):
            self._substep()
        self._drift_far_nodes(duration)
        self._find_slow_forces(self._clock.time)
        self._slow_kick(duration / 2)

    def _substep(self) -> None:
        """Velocity Verlet for the atoms and the near nodes."""
        self._fast_kick()
        self.atoms.drift()
        self._drift_near_nodes()
        self._find_fast_forces()
        self.atoms.book_work()
        self._fast_kick()

    # Kicks and drifts

    def _fast_kick(self) -> None:
        half = self._clock.dt / 2
        self.atoms.kick(self.atoms.state.forces, half)
        drift(self.near.impulse, self.near.forces, half)

    def _slow_kick(self, duration: float) -> None:
        drift(self.nodes.momenta, self.nodes.forces, duration)
        if self._overlap.has_inertia:
            self._push(self.tie.inertial_forces, duration)

    def _push(self, stacked_forces: Floats, duration: float = 1.0) -> None:
        n = self._overlap.atoms
        self.atoms.kick(stacked_forces[:n], duration)
        drift(self.near.impulse, stacked_forces[n:], duration)
        self._bank_impulse()

    def _bank_impulse(self) -> None:
        self.nodes.momenta[self._overlap.near] += self.near.impulse
        self.near.impulse[:] = 0.0

    def _drift_near_nodes(self) -> None:
        near = self.near
        drift(near.coefficients, self._coasting + self._overlap.near_velocity(near.impulse), self._clock.dt)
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
        return self.atoms.state.forces + self.tie.inertial_forces[: self._overlap.atoms]

    def _find_fast_forces(self) -> None:
        self._find_applied_forces()
        if self._overlap.has_inertia:
            self._overlap.add_inertia(self._overlap.velocity(self._stacked_forces), self._stacked_forces)

    def _find_applied_forces(self) -> None:
        """Find the fast forces but λ."""
        overlap = self._overlap
        sites = self.body.all_sites
        n = overlap.atoms
        np.add(sites[:n], self.atoms.state.displacements, out=self._positions[:n])
        np.add(sites[n:], overlap.pads(self._stacked_u), out=self._positions[n:])
        self.force_field.forces(self._positions, self._bond_forces)
        np.add(self._bond_forces[:n], self.atoms.state.dead_load, out=self.atoms.state.forces)
        self.near.forces[:] = self.near.dead_load
        overlap.pads.add_transposed(self._bond_forces[n:], self._stacked_forces)
        overlap.add_springs(self._stacked_u, self._stacked_forces)
        self.atoms.add_loads()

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
        base = Both(*slaved_equilibrium(self.body)) if relax else strained(self.body, prestrain)
        self._cancel_ghost_forces(base, at_rest=relax)
        self._place(displacement.atoms + relax * base.atoms, displacement.nodes + relax * base.nodes)
        self.atoms.hold()
        self._set_moving(velocity, temperature)
        # A support that the fields miss at t = 0 would ring for ever. Statics has met it in its own way.
        met, nodes.momenta[:] = self.continuum.meet_conditions(nodes.coefficients, nodes.momenta)
        if not relax:
            self._place(self.atoms.state.displacements, met)
        if self._overlap.has_inertia:  # the oscillators start at rest, and take their share of the momentum
            impulses = np.zeros(self._overlap.shape)
            self._overlap.add_inertia(self._stacked_velocities(nodes.momenta), impulses)
            self._push(impulses)
        self.atoms.settle()
        self.tie.absorbed = 0.0
        nodes.work = 0.0
        self.find_forces()

    def find_forces(self) -> None:
        self.near.coefficients[:] = self.nodes.coefficients[self._overlap.near]
        self._find_fast_forces()
        self._find_slow_forces(self._clock.time)

    def _set_moving(self, velocity: Both, temperature: float) -> None:
        self.atoms.state.velocities[:] = velocity.atoms
        self.near.impulse[:] = 0.0
        self.nodes.momenta[:] = self.continuum.mass.momentum(velocity.nodes) if velocity.nodes.any() else 0.0
        if temperature > 0:
            velocities, momenta = thermal_motion(self.body, temperature, self._seed)
            self.atoms.state.velocities += velocities
            self.nodes.momenta += momenta

    def _place(self, u_atoms: Floats, u_nodes: Floats) -> None:
        self.atoms.state.displacements[:] = u_atoms
        self.nodes.coefficients[:] = u_nodes
        self.near.coefficients[:] = u_nodes[self._overlap.near]

    def _cancel_ghost_forces(self, u: Both, at_rest: bool) -> None:
        """Choose b for this state. `at_rest`, it also carries the force of the constraint in statics."""
        body = self.body
        crystal = body.crystal
        atoms = self.atoms.state
        self._place(*u)
        self._stacked_dead_load[:] = 0.0
        self.nodes.dead_load[:] = 0.0
        on_atoms, on_nodes = body.weighted_forces(*u)
        if np.abs(on_atoms).max() > 1e-12 * crystal.bond_stiffness * np.abs(body.all_sites).max():
            atoms.dead_load[:] = body.true_forces(*u) - on_atoms
            self.near.dead_load[:] = -on_nodes[self._overlap.near]
        if u.nodes.any() or crystal.is_prestressed:
            self.nodes.dead_load -= self.continuum.ghost_forces(u.nodes)
        if at_rest:
            self._find_applied_forces()
            atoms.forces[body.grips.held] = 0.0
            self._stacked_dead_load -= self._stacked_forces
            self.nodes.dead_load[:] = -self.continuum.forces(u.nodes)
        atoms.dead_load += thermal_counterforce(body)
        self.tie.dead_work[:] = self._dead_works()
        self.tie.is_strained = bool(u.atoms.any())

    # Readings

    def energies(self) -> Energies:
        body = self.body
        c = self.nodes.coefficients
        velocities = self.node_velocities
        stacked = np.concatenate([self.atoms.state.velocities, velocities[self._overlap.near]])
        moving, stretched = self._overlap.energies(self._stacked_u, stacked)
        kinetic = [self.atoms.kinetic_energy, dot(self.nodes.momenta, velocities) / 2, moving]
        bonds = self.force_field.evaluate(body.positions(self.atoms.state.displacements, c)).energy
        stored = [bonds - body.rest_energy, self.continuum.energy(c, self._clock.time), stretched]
        loads = self.tie.dead_work - self._dead_works()
        # In a strained body b is the tie's constant force. Otherwise it keeps a prestress out of the shares.
        dead = [0.0, 0.0, loads.sum()] if self.tie.is_strained else [*loads, 0.0]
        return Energies.of(kinetic, np.add(stored, dead).tolist(), self.tie.absorbed, self.work)

    def loads(self) -> list[dict[Condition, Floats]]:
        time = self._clock.time
        return [
            self.atoms.grips.totals(self.forces, time),
            self.continuum.totals(self.nodes.coefficients, time),
        ]

    def records(self) -> dict[str, Any]:
        return super().records() | {"near": self.near, "tie": self.tie}

    def _dead_works(self) -> Floats:
        fast = dot(self._stacked_dead_load, self._stacked_u)
        return np.array([fast, dot(self.nodes.dead_load, self.nodes.coefficients)])

    def _stacked_velocities(self, momenta: Floats) -> Floats:
        near = self.continuum.mass.velocity(momenta)[self._overlap.near]
        return np.concatenate([self.atoms.state.velocities, near])
