"""The multiple-time-step integrator of the force-based method."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.conditions import Condition
from _groundwork.errors import warn
from _groundwork.products import dot
from coupling.methods.force_based.atoms import CoupledAtoms, Drift
from coupling.methods.force_based.balance import Datum, EnergyBalance
from coupling.methods.force_based.bath import Bath
from coupling.methods.force_based.engines import OutsideAtoms
from coupling.methods.force_based.equations import ForceBasedEquations
from coupling.methods.force_based.limits import stable_limits
from coupling.methods.force_based.momentum import Momentum
from coupling.methods.force_based.profiles import WARM_CHAIN_WIDTHS
from coupling.methods.force_based.statics import rest_state, settled_surfaces
from coupling.methods.state import Energies, NodeState
from coupling.methods.step_sizes import LEEWAY, Limits
from coupling.methods.stepper import Carried, MovingStepper, Stepping
from coupling.model.fields import Both, strained, with_defects
from coupling.model.free_surfaces import relaxed_faces, starts_settled
from coupling.model.heat import still_thermal_velocities, thermal_momenta
from coupling.model.interpolation import uniform_shifts

_CORRECTED_EVERY = 8  # macro-steps
_CROSSINGS = 10  # of the atoms by sound: the bath renews their heat in about half as many


@dataclass
class CouplingState:
    node_forces: Floats
    """(nodes, d), the part of the nodes' forces that is not the continuum's own."""
    anchor_rates: Floats
    """N ċ (k, d) in the last macro-step."""
    pin_rates: Floats
    """The velocities of the continuum's held points."""
    pad_forces: Floats


class ForceBasedStepper(MovingStepper):
    """Velocity Verlet on each scale. In a macro-step the nodes drift in a straight line, and the atoms take
    their short steps towards that, so that only the macro-step needs sparse products.

    The nodes' dashpots read the drift that has just ended, which needs no solve.

    """

    equations: ForceBasedEquations
    substep_choices = (40, 20, 10, 8, 5, 4, 2)
    can_adapt = may_gain = True

    def __init__(self, equations: ForceBasedEquations, stepping: Stepping) -> None:
        self.equations = equations
        self.body = body = equations.body
        self.continuum = equations.continuum
        self._clock = stepping.clock
        self._seed = stepping.seed
        self.remote = outside = OutsideAtoms(equations, stepping) if stepping.engine else None
        self._engine = outside or CoupledAtoms(equations, stepping)
        self.atoms = self._engine.state
        self.nodes = NodeState.at_rest(self.continuum.shape)
        self.tie = CouplingState(
            node_forces=np.zeros(self.continuum.shape),
            anchor_rates=np.zeros(equations.free.shape),
            pin_rates=np.zeros(self.continuum.pins.held.shape),
            pad_forces=self._engine.pad_forces,
        )
        datum = stepping.before._balance.datum if stepping.before else Datum(np.zeros(2))
        self._balance: EnergyBalance = EnergyBalance(equations, self._engine, self.nodes, self._clock, datum)
        is_stirred = body._rests_relaxed or body.crystal.is_measured
        self._is_adrift = is_stirred and not body._held_points()[1].any(axis=0).all()
        self._momentum = (
            Momentum(equations, self.atoms, self.nodes) if self._is_adrift and not outside else None
        )
        if self._momentum and stepping.before and stepping.before._momentum:
            self._momentum.state = stepping.before._momentum.state
        self._bath = Bath(equations, self._seed) if body.crystal.temperature > 0 else None
        if self._bath:
            atoms = body.layout.atoms
            self.renewal = _CROSSINGS * float(np.max(atoms.hi - atoms.lo)) / body.crystal.wave_speed

        # The finest nodes set the limits, and all of a run's regions have the same.
        self._all_limits: tuple[Limits, float] = (
            stepping.before._all_limits if stepping.before else stable_limits(equations)
        )
        self.limits = self._all_limits[0]
        self._damping_rate: float = self._all_limits[1]
        self.longest_cycle = min(equations.profiles.usual_cycle, 0.4 * self.limits.continuum) / LEEWAY

    def warn_of_settings(self, macro_step: float) -> None:
        body, profiles = self.body, self.equations.profiles
        if not profiles.suit(body.overlap_width):
            warn(
                "coupling.method: the force-based one may make energy unless the overlap is 3 node spacings "
                'wide and the nodes are 1.5 atoms apart. Widen them, or choose "absorbing".'
            )
        least, most = (nodes * body.node_spacing for nodes in WARM_CHAIN_WIDTHS)
        if body.crystal.dimension == 1 and self._bath and not 0.99 * least < body.overlap_width < 1.01 * most:
            warn(
                f"coupling.overlap: with {body.overlap_width:.3g}, a chain may run several per cent off the "
                f"bath's temperature. Make it {least:.3g} to {most:.3g}."
            )
        if self._is_adrift and self.remote and body._has_stressed_faces:
            warn(
                "run.engine: on LAMMPS nothing corrects the momentum that the coupling makes, so a loose "
                "body with surface stress may drift. Hold it, or choose the native engine."
            )
        if macro_step > profiles.passive_cycle:
            warn(
                f"run.substeps: the continuum's step, {macro_step:g}, is over "
                f"{profiles.passive_cycle:.3g}, so the coupling reflects more and may make energy. Lower it."
            )

    def advance(self, count: int, substeps: int) -> None:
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
        viscous = self.equations.viscous_forces(velocities)
        ahead = self.equations.continuum_forces(nodes.coefficients + duration * velocities, later)
        gaps, gap_rates = self._step_atoms(count, velocities, viscous)
        self._gap_rates = gap_rates
        nodes.coefficients += duration * velocities

        self._balance.state.cycle = substeps * clock.dt
        pushed_before = self.tie.node_forces
        self._find_node_forces(gaps, ahead(), *self._node_dashpots(gap_rates, velocities, viscous, duration))
        self._kick_nodes(duration / 2, pins.rates(earlier, later, clock.at(clock.step + count)))
        nodes.work += self.continuum.work(before, earlier, nodes.coefficients, later)
        self._balance.state.work_on_nodes += (
            duration / 2 * dot(pushed_before + self.tie.node_forces, velocities)
        )
        if self._momentum:
            self._momentum.follow(later, duration)
            if clock.step // (_CORRECTED_EVERY * substeps) > (clock.step - count) // (
                _CORRECTED_EVERY * substeps
            ):
                self._correct_momentum(self._momentum)

    def _correct_momentum(self, momentum: Momentum) -> None:
        self._engine.settle()
        before = self._engine.kinetic_energy, dot(self.nodes.momenta, self.node_velocities) / 2
        self.tie.anchor_rates = self.tie.anchor_rates + momentum.correct()[self.equations.rows]
        self._balance.state.work_on_atoms += self._engine.kinetic_energy - before[0]
        self._balance.state.work_on_nodes += dot(self.nodes.momenta, self.node_velocities) / 2 - before[1]

    def gap_rates(self) -> Floats:
        """They are the last macro-step's means, since an outside engine keeps the atoms' velocities."""
        return self._gap_rates[self.body.position[self.equations.rows] > 0]

    def pause(self) -> None:
        self._engine.settle()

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
        equations = self.equations
        state = self.atoms
        coefficients = self.nodes.coefficients
        dt = self._clock.dt
        duration = count * dt
        anchors = equations.anchors(coefficients)
        rates = equations.in_cells.rates(coefficients, node_velocities, duration)
        drag = equations.shapes(viscous / self.continuum.mass.lumped[:, None])
        gaps_before = anchors - state.displacements.take(equations.rows, axis=0)
        pad_rates = equations.pads.rates(coefficients, node_velocities, duration)
        # Between two drifts, the anchors' velocity is the mean of both. The bath strikes then, too.
        strike = self._bath.atom_impulses(self._clock.step, duration) / dt if self._bath else 0.0
        first = ((self.tie.anchor_rates + rates) / 2, drag + strike)

        equations.place_pads(coefficients)
        given, work = self._engine.follow(count, Drift(anchors, (first, (rates, drag)), pad_rates))
        self._balance.state.work_on_atoms += given
        self._balance.share(work)
        self.tie.anchor_rates = rates
        gaps = anchors + duration * rates - state.displacements.take(equations.rows, axis=0)
        return gaps, (gaps - gaps_before) / duration

    def _node_dashpots(
        self, gap_rates: Floats, velocities: Floats, viscous: Floats, duration: float
    ) -> tuple[Floats, Floats]:
        """Return C_c ġ / m at the atoms (k, d) and −(DᵀR D + V) ċ on the nodes, with the bath's forces."""
        # An explicit step needs (ωτ)² + 2γτ < 4. Only a step beyond the usual ones weakens the dashpots.
        room = 2 * (1 - (duration / self.limits.continuum) ** 2) / (self._damping_rate * duration)
        strength = min(1.0, 0.8 * room)
        pull = strength * self.equations.tie.node_dashpot[:, None] * gap_rates
        forces = strength * (viscous + self.equations.smoothing_forces(velocities))
        if self._bath:
            forces += math.sqrt(strength) * self._bath.node_forces(self._clock.step, duration)
            forces += self._bath.pressure_forces(self.nodes.momenta, velocities)
        return pull, forces

    # Forces

    def find_forces(self) -> None:
        self.equations.place_pads(self.nodes.coefficients)
        self._engine.find_forces(self._clock.time)
        own = self.continuum.both_forces(self.nodes.coefficients, self._clock.time)
        self._find_node_forces(self.equations.gaps(self.state), own)

    def _find_node_forces(
        self,
        gaps: Floats,
        continuum: tuple[Floats, Floats],
        pull: Floats | float = 0.0,
        damping: Floats | float = 0.0,
    ) -> None:
        from_atoms = self.equations.on_nodes(self.atoms.forces, gaps, pull)
        own, from_slope = continuum
        self.tie.node_forces = from_atoms + from_slope + damping
        self.nodes.forces = own + self.tie.node_forces

    # The start

    def start(
        self, displacement: Both, velocity: Both, prestrain: Floats, relax: bool, temperature: float
    ) -> None:
        atoms = self.atoms
        nodes = self.nodes
        mass = self.continuum.mass
        base = self._base(relax)
        atoms.displacements[:] = (
            displacement.atoms + base.atoms + uniform_shifts(self.body, self.body.sites, prestrain)
        )
        atoms.velocities[:] = velocity.atoms
        momenta = mass.momentum(velocity.nodes) if velocity.nodes.any() else np.zeros(self.continuum.shape)
        if self._momentum:  # heat brings none
            self._momentum.expect(Both(velocity.atoms, momenta))
        if temperature > 0:
            atoms.velocities += still_thermal_velocities(
                self.body.crystal, self.equations.inertia, temperature, self._seed
            )
            rough = thermal_momenta(self.body.crystal, mass, temperature, self._seed)
            momenta += rough - np.outer(mass.lumped, rough.sum(axis=0) / mass.lumped.sum())
        nodes.coefficients[:], nodes.momenta[:] = self.continuum.meet_conditions(
            displacement.nodes + base.nodes, momenta
        )
        self._open(base if relax else Both(*map(np.add, base, strained(self.body, prestrain))))

    def _base(self, relax: bool) -> Both:
        """Return the state that the motion is laid on, and set the datum of its energy."""
        body = self.body
        if starts_settled(body):
            base, self._balance.datum.energies[:] = settled_surfaces(body)
        else:
            base = with_defects(body)
            base.atoms[:] += (
                relaxed_faces(body, body.sites) if body.structure.is_perfect else self.equations.relaxation
            )
        return rest_state(self.equations) if relax else base

    @property
    def base(self) -> Both:
        return self._balance.blended.base_state

    def take_over(self, carried: Carried) -> None:
        atoms, nodes = self.atoms, self.nodes
        crystal = self.body.crystal
        clock = self._clock
        atoms.displacements[:], coefficients = carried.displacement
        atoms.velocities[:], node_rates = carried.velocity()
        nodes.coefficients[:] = self.continuum.held_at(coefficients, clock.time)
        nodes.momenta[:] = self.continuum.mass.momentum(node_rates)
        if crystal.temperature > 0 and carried.is_new.sum() > 1:
            # New atoms lie on a smooth field, so half of their heat turns into potential energy.
            atoms.velocities[carried.is_new] += still_thermal_velocities(
                crystal,
                self.equations.inertia[carried.is_new],
                2 * crystal.temperature,
                self._seed + clock.step + 1,
            )
        self._open(carried.base)

    def _open(self, base: Both) -> None:
        """Begin at the present state, with no work done. `base` is the state that the motion is laid on."""
        self._engine.settle()
        self.atoms.work = -self.atoms.held_energy
        self.nodes.work = 0.0
        self.tie.anchor_rates = self.equations.shapes(self.node_velocities)
        self.tie.pin_rates = self.continuum.pins.held * (self.continuum.pins.values @ self.node_velocities)
        self.find_forces()
        self._balance.open(base)
        if self._momentum:
            self._momentum.open(self._clock.time)

    # Readings

    @property
    def work(self) -> float:
        return self._balance.work

    def energies(self) -> Energies:
        return self._balance.energies()

    def loads(self, arm: int | None = None) -> list[dict[Condition, Floats]]:
        return self.equations.loads(self.atoms, self.nodes, self._clock.time, self._clock.dt, arm)

    def records(self) -> dict[str, Any]:
        own: dict[str, Any] = {
            "nodes": self.nodes,
            "tie": self.tie,
            "books": self._balance.state,
            "base": self._balance.blended.base,
        }
        if self.body._rests_relaxed:
            own["datum"] = self._balance.datum
        if self._momentum:
            own["momentum"] = self._momentum.state
        return self._engine.records() | own | ({"bath": self._bath.state} if self._bath else {})
