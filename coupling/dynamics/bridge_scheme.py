"""The multiple-time-step integrator of the force-based tie."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.clock import Clock
from _groundwork.conditions import Condition
from _groundwork.products import dot
from atomistic import drift
from coupling.adaptation.transfer import Transfer
from coupling.body import CoupledBody
from coupling.dynamics.atoms import Verlet
from coupling.dynamics.bridge_books import Books
from coupling.dynamics.bridge_kernels import add_rows, pull_atoms
from coupling.dynamics.scheme import Bridged, MovingScheme
from coupling.dynamics.start import Both, strained, with_defects
from coupling.dynamics.state import AtomState, Energies, NodeState, zeros
from coupling.dynamics.step_sizes import LEEWAY, Limits, bridge_limits
from coupling.following import uniform_shifts
from coupling.heat import still_thermal_velocities, thermal_momenta
from coupling.statics.bridge import bridge_equilibrium
from coupling.ties.bath import Bath
from coupling.ties.bridge import Bridge
from meshless.taper import TaperedBody


@dataclass
class BridgeState:
    node_forces: Floats
    """(nodes, d), the part of the nodes' forces that is not the continuum's own."""
    anchor_rates: Floats
    """N ċ (k, d) in the last cycle."""
    pin_rates: Floats
    """The velocities of the continuum's held points."""
    pad_forces: Floats


class Drift(NamedTuple):
    """How the continuum moves under the atoms during a cycle."""

    anchors: Floats
    """(k, d), at its start."""
    motions: tuple[tuple[Floats, Floats], tuple[Floats, Floats]]
    """The anchors' rates and the pushes (k, d): in its first step, and in the others."""
    pads: Floats
    pad_rates: Floats


class BridgeScheme(MovingScheme, Bridged):
    """Velocity Verlet on each scale. In a cycle the nodes drift in a straight line, and the atoms take their
    short steps towards that, so that only the cycle needs sparse products.

    The nodes' dashpots read the drift that has just ended, which needs no solve.

    limits: what `bridge_limits` gives, if it is known from another region of the same body.
    """

    continuum: TaperedBody
    substep_choices = (40, 20, 10, 8, 5, 4, 2)

    def __init__(
        self, body: CoupledBody, clock: Clock, seed: int, limits: tuple[Limits, float] | None = None
    ) -> None:
        self.body = body
        self.bridge = bridge = Bridge(body)
        self.continuum = bridge.continuum
        self.force_field = bridge.force_field
        self._clock = clock
        self._seed = seed
        n = len(body.sites)
        self._positions = bridge.sites.copy()
        self._bond_forces = np.zeros(bridge.sites.shape)  # the atoms' forces, and then the pads'
        state = AtomState(
            np.zeros(body.sites.shape), np.zeros(body.sites.shape), self._bond_forces[:n], bridge.dead_load
        )
        # The pads' forces serve only the books. Where they cost much, they are found once in a cycle.
        self._has_few_pads = len(bridge.sites) < 1.2 * n
        self._loaded = np.flatnonzero(bridge.dead_load.any(axis=1))
        self._dead_load = bridge.dead_load[self._loaded]
        self.atoms = Verlet(state, bridge.inertia, bridge.grips, clock, body.contacts)
        self.nodes = NodeState(*zeros(4, self.continuum.shape))  # type: ignore[arg-type]
        self.tie = BridgeState(
            node_forces=np.zeros(self.continuum.shape),
            anchor_rates=np.zeros(bridge.free.shape),
            pin_rates=np.zeros(self.continuum.pins.held.shape),
            pad_forces=self._bond_forces[n:],
        )
        self._books = Books(bridge, self.atoms, self.nodes, clock)
        self.blended = self._books.blended
        self._bath = Bath(bridge, seed) if body.crystal.temperature > 0 else None

        self.all_limits = limits or bridge_limits(bridge)
        self.limits, self._damping_rate = self.all_limits
        self.longest_cycle = min(bridge.profiles.usual_cycle, 0.4 * self.limits.continuum) / LEEWAY
        self.passive_cycle = bridge.profiles.passive_cycle

    def cycle(self, count: int, substeps: int) -> None:
        nodes = self.nodes
        pins = self.continuum.pins
        clock = self._clock
        duration = count * clock.dt
        earlier = clock.time
        later = clock.at(clock.step + count)
        before = nodes.coefficients.copy()

        # The held points are aimed from where they are, so that round-off cannot add up.
        self._kick_nodes(duration / 2, pins.way_to(nodes.coefficients, later) / duration)
        velocities = self.node_velocities
        viscous = self.bridge.viscous_forces(velocities)
        gaps, gap_rates = self._step_atoms(count, velocities, viscous)
        nodes.coefficients += duration * velocities

        self._books.state.cycle = substeps * clock.dt
        pushed_before = self.tie.node_forces
        self._find_node_forces(gaps, *self._node_dashpots(gap_rates, velocities, viscous, duration))
        self._kick_nodes(duration / 2, pins.rates(earlier, later, clock.at(clock.step + count)))
        nodes.work += self.continuum.work(before, earlier, nodes.coefficients, later)
        self._books.state.work_on_nodes += (
            duration / 2 * dot(pushed_before + self.tie.node_forces, velocities)
        )

    def pause(self) -> None:
        self.atoms.settle()

    def _kick_nodes(self, duration: float, pin_rates: Floats) -> None:
        """Kick, with the impulses that bring the held points to these velocities."""
        nodes = self.nodes
        nodes.momenta += duration * nodes.forces
        if pin_rates.size:
            nodes.momenta, work = self.continuum.impulses.steer(nodes.momenta, self.tie.pin_rates, pin_rates)
            nodes.work += work
            self.tie.pin_rates = pin_rates

    def _step_atoms(self, count: int, node_velocities: Floats, viscous: Floats) -> tuple[Floats, Floats]:
        """Take the atoms' steps while the nodes drift. Return the gaps (k, d) then, and their mean rates."""
        bridge = self.bridge
        state = self.atoms.state
        coefficients = self.nodes.coefficients
        dt = self._clock.dt
        duration = count * dt
        anchors = bridge.anchors(coefficients)
        rates = bridge.followers.rates(coefficients, node_velocities, duration)
        drag = bridge.shapes(viscous / self.continuum.mass.lumped[:, None])
        gaps_before = anchors - state.displacements.take(bridge.rows, axis=0)
        pad_rates = bridge.pads.rates(coefficients, node_velocities, duration)
        # Between two drifts, the anchors' velocity is the mean of both. The bath strikes then, too.
        strike = self._bath.atom_impulses(self._clock.step, duration) / dt if self._bath else 0.0
        first = ((self.tie.anchor_rates + rates) / 2, drag + strike)

        pad_power = dot(self.tie.pad_forces, pad_rates) / 2
        gained, midway = self._take_short_steps(
            count, Drift(anchors, (first, (rates, drag)), self._place_pads(), pad_rates)
        )
        pad_power += dot(self.tie.pad_forces, pad_rates) / 2
        pad_work = dt * (pad_power + midway) if self._has_few_pads else duration * pad_power
        self._books.state.work_on_atoms += gained - pad_work
        self.tie.anchor_rates = rates
        gaps = anchors + duration * rates - state.displacements.take(bridge.rows, axis=0)
        return gaps, (gaps - gaps_before) / duration

    def _take_short_steps(self, count: int, nodes: Drift) -> tuple[float, float]:
        """Return the kinetic energy that the tie gives, and the pads' power summed over all steps but
        the last.
        """
        bridge = self.bridge
        atoms = self.atoms
        state = atoms.state
        dt = self._clock.dt
        tie = (bridge.free, bridge.masses, bridge.tie.atom_spring, bridge.tie.atom_dashpot)
        pull = partial(pull_atoms, bridge.rows, state.displacements, state.velocities, *tie, nodes.anchors)
        gained = midway = 0.0
        for substep in range(count):
            gained += pull(*nodes.motions[substep > 0], substep * dt, dt)
            atoms.kick(state.forces, dt / 2)
            atoms.drift()
            drift(nodes.pads, nodes.pad_rates, dt)
            is_last = substep == count - 1
            self._find_atom_forces(on_pads=is_last or self._has_few_pads)
            if self._has_few_pads and not is_last:
                midway += dot(self.tie.pad_forces, nodes.pad_rates)
            self._books.share(atoms.book_work())
            atoms.kick(state.forces, dt / 2)
        return gained, midway

    def _node_dashpots(
        self, gap_rates: Floats, velocities: Floats, viscous: Floats, duration: float
    ) -> tuple[Floats, Floats]:
        """Return C_c ġ / m at the atoms (k, d) and −(DᵀR D + V) ċ on the nodes, with the bath's forces."""
        # An explicit step needs (ωτ)² + 2γτ < 4. Only a step beyond the usual ones weakens the dashpots.
        room = 2 * (1 - (duration / self.limits.continuum) ** 2) / (self._damping_rate * duration)
        strength = min(1.0, 0.8 * room)
        pull = strength * self.bridge.tie.node_dashpot[:, None] * gap_rates
        forces = strength * (viscous + self.bridge.smoothing_forces(velocities))
        if self._bath:
            forces += math.sqrt(strength) * self._bath.node_forces(self._clock.step, duration)
            forces += self._bath.steady_forces
        return pull, forces

    # Forces

    @property
    def forces(self) -> Floats:
        return self.atoms.state.forces

    def find_forces(self) -> None:
        bridge = self.bridge
        self._place_pads()
        self._find_atom_forces()
        self._find_node_forces(
            bridge.anchors(self.nodes.coefficients) - self.atoms.state.displacements.take(bridge.rows, axis=0)
        )

    def _place_pads(self) -> Floats:
        n = len(self.body.sites)
        pads = self._positions[n:]
        return np.add(self.bridge.sites[n:], self.bridge.pads.at(self.nodes.coefficients), out=pads)

    def _find_atom_forces(self, on_pads: bool = True) -> None:
        state = self.atoms.state
        positions = np.add(
            self.body.sites, state.displacements, out=self._positions[: len(state.displacements)]
        )
        self.force_field.forces(
            self._positions, self._bond_forces, needed=None if on_pads else len(positions)
        )
        add_rows(state.forces, self._loaded, self._dead_load)
        self.atoms.add_loads()
        self.atoms.add_contacts(positions)

    def _find_node_forces(
        self, gaps: Floats, pull: Floats | float = 0.0, damping: Floats | float = 0.0
    ) -> None:
        c = self.nodes.coefficients
        from_atoms = self.bridge.on_nodes(self.atoms.state.forces, gaps, pull)
        own, from_slope = self.continuum.both_forces(c, self._clock.time)
        self.tie.node_forces = from_atoms + from_slope + damping
        self.nodes.forces = own + self.tie.node_forces

    # The start

    def start(
        self, displacement: Both, velocity: Both, prestrain: Floats, relax: bool, temperature: float
    ) -> None:
        atoms = self.atoms.state
        nodes = self.nodes
        mass = self.continuum.mass
        base = Both(*bridge_equilibrium(self.bridge)) if relax else with_defects(self.body)
        atoms.displacements[:] = (
            displacement.atoms + base.atoms + uniform_shifts(self.body, self.body.sites, prestrain)
        )
        atoms.velocities[:] = velocity.atoms
        momenta = mass.momentum(velocity.nodes) if velocity.nodes.any() else np.zeros(self.continuum.shape)
        if temperature > 0:
            atoms.velocities += still_thermal_velocities(
                self.body.crystal, self.bridge.inertia, temperature, self._seed
            )
            rough = thermal_momenta(self.body.crystal, mass, temperature, self._seed)
            momenta += rough - np.outer(mass.lumped, rough.sum(axis=0) / mass.lumped.sum())
        nodes.coefficients[:], nodes.momenta[:] = self.continuum.meet_conditions(
            displacement.nodes + base.nodes, momenta
        )
        self._open(base if relax else Both(*map(np.add, base, strained(self.body, prestrain))))

    def take_over(self, old: Bridged, transfer: Transfer) -> None:
        atoms, nodes = self.atoms.state, self.nodes
        crystal = self.body.crystal
        clock = self._clock
        atoms.displacements[:], coefficients = transfer.displacements(old.state)
        rates = Both(old.atoms.state.velocities, old.node_velocities)
        atoms.velocities[:], node_rates = transfer.velocities(rates, old.nodes.coefficients, clock.dt)
        nodes.coefficients[:] = self.continuum.held_at(coefficients, clock.time)
        nodes.momenta[:] = self.continuum.mass.momentum(node_rates)
        if crystal.temperature > 0 and transfer.is_new.sum() > 1:
            # New atoms lie on a smooth field, so half of their heat turns into potential energy.
            atoms.velocities[transfer.is_new] += still_thermal_velocities(
                crystal,
                self.bridge.inertia[transfer.is_new],
                2 * crystal.temperature,
                self._seed + clock.step + 1,
            )
        self._open(self.base_from(old, transfer))

    def _open(self, base: Both) -> None:
        """Begin at the present state, with no work done. `base` is the state that the motion is laid on."""
        self.atoms.hold()
        self.atoms.settle()
        self.atoms.state.work = -self.atoms.state.held_energy
        self.nodes.work = 0.0
        self.tie.anchor_rates = self.bridge.shapes(self.node_velocities)
        self.tie.pin_rates = self.continuum.pins.held * (self.continuum.pins.values @ self.node_velocities)
        self.find_forces()
        self._books.open(base)

    # Readings

    @property
    def work(self) -> float:
        return self._books.work

    def energies(self) -> Energies:
        return self._books.energies()

    def loads(self) -> list[dict[Condition, Floats]]:
        time = self._clock.time
        return [
            self.bridge.grips.totals(self.atoms.state.forces, time, self.bridge.shares),
            self.continuum.totals(
                self.nodes.coefficients, time, pinned_against=self.nodes.forces, instant=self._clock.dt
            ),
        ]

    def records(self) -> dict[str, Any]:
        own = {"tie": self.tie, "books": self._books.state, "base": self.blended.base}
        return super().records() | own | ({"bath": self._bath.state} if self._bath else {})
