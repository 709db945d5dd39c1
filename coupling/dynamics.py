"""The multiple-time-step integrator of a coupled body."""

from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Field, Floats
from _groundwork.errors import InputError, RunError
from _groundwork.products import dot
from atomistic import drift, kick
from coupling.body import CoupledBody
from coupling.heat import thermal_counterforce, thermal_motion
from coupling.motion import Motion, Start, sampled
from coupling.overlap import Dashpots, Overlap
from coupling.statics import equilibrium
from coupling.ties import Absorbing, Tie
from coupling.timing import Limits, choose_steps, find_limits

_ABSORBING = Absorbing()


class Energies(NamedTuple):
    """kinetic + potential = atomistic + continuum + oscillator = total = constant − absorbed + work."""

    kinetic: float
    potential: float
    total: float
    atomistic: float
    continuum: float
    oscillator: float
    absorbed: float
    work: float


class CoupledDynamics(Motion):
    """A coupled body in motion, under the Hamiltonian

        H = ½ vᵀM v + V(u) + ½ ġᵀQ ġ + ½ gᵀK g − b·u.

    The dead load b cancels the ghost forces that the gradient of α causes in the starting state.
    The integrator is the reversible multiple-time-step form of velocity Verlet (r-RESPA).

    dt, substeps: the atoms' step, and how many of them make the continuum's. By default from the crystal.
        Either may be lowered before the run starts.
    seed: of the thermal motion and the heat bath's noise.
    """

    _LONGEST_CYCLE = 1.0  # by default, of the atoms' stable step

    def __init__(
        self,
        body: CoupledBody,
        tie: Tie = _ABSORBING,
        *,
        dt: float | None = None,
        substeps: int | None = None,
        seed: int = 0,
    ) -> None:
        if not isinstance(tie, Tie):
            raise InputError(f"{tie!r} is not a tie, such as Absorbing() or Oscillator().")
        self.body, self.tie, self._seed = body, tie, seed
        joint = tie.join(body)
        self._overlap = overlap = Overlap(body, joint)
        super().__init__(body.force_field, body.drive, body.inertia, overlap.shape)
        self.coefficients, self.momenta, self._slow, self._slow_dead_load = np.zeros(
            (4, *body.continuum.shape)
        )
        self._slow_inertia = np.zeros(overlap.shape)  # −Gᵀλ of the continuum's internal force
        self._positions, self._bond_forces = body.all_sites.copy(), np.zeros(body.all_sites.shape)
        self._dead_work = np.zeros(2)  # b·u in the state where b was found, for the atoms and the nodes
        # In a cycle: the near nodes' velocity at its start, and ∫ impulse dt since.
        self._coasting, self._moment = np.zeros((2, len(overlap.near), overlap.shape[1]))
        self.absorbed, self._is_strained = 0.0, False

        self.limits: Limits = find_limits(body, overlap)
        self.dt, self.substeps = choose_steps(
            body, self.limits, dt, substeps, self._LONGEST_CYCLE * self.limits.atoms
        )
        self._dashpots = None
        if isinstance(tie, Absorbing):
            self._dashpots = Dashpots(overlap, joint, seed)
        elif body.crystal.temperature > 0:
            raise InputError(
                'thermostat: the heat bath is part of coupling.method = "absorbing". Choose that.'
            )

    def start(
        self,
        displacement: Start = None,
        velocity: Start = None,
        *,
        prestrain: Floats | None = None,
        relax: bool = False,
        temperature: float = 0.0,
    ) -> None:
        """Set the state at t = 0, which is otherwise rest.

        prestrain: the uniform displacement gradient (d, d) at which ghost forces are cancelled.
        relax: start from the static equilibrium under the conditions at t = 0, with `displacement` added.
        temperature: of random velocities on both scales. Half of it turns into potential energy.
        """
        body, overlap, n = self.body, self._overlap, self._n
        self._rewind()
        self.absorbed = 0.0
        u_atoms, u_nodes = self._on_both(displacement, "displacement")
        strain = np.zeros((body.crystal.dimension,) * 2) if prestrain is None else np.asarray(prestrain)
        base = equilibrium(body) if relax else (body.sites @ strain.T, body.continuum.domain.nodes @ strain.T)
        self._cancel_ghost_forces(*base, at_rest=relax)
        self._place(u_atoms + relax * base[0], u_nodes + relax * base[1])
        self._hold()

        v_atoms, v_nodes = self._on_both(velocity, "velocity")
        self._v[:n], self._v[n:] = v_atoms, 0.0
        self.momenta[:] = body.continuum.mass.momentum(v_nodes) if v_nodes.any() else 0.0
        if temperature > 0:
            velocities, momenta = thermal_motion(body, temperature, self._seed)
            self._v[:n] += velocities
            self.momenta += momenta
        # A support that the fields miss at t = 0 would ring for ever. Statics has met it in its own way.
        met, self.momenta[:] = body.continuum.meet_conditions(self.coefficients, self.momenta)
        if not relax:
            self._place(self.displacements, met)
        if overlap.has_inertia:  # the oscillators start at rest, and take their share of the momentum
            impulses = np.zeros(overlap.shape)
            overlap.add_inertia(self._stacked_velocities(), impulses)
            self._push(impulses, 1.0)
        self._settle_grips()
        self._find_forces()
        self._find_slow_forces(self.coefficients, 0.0)

    @property
    def node_velocities(self) -> Floats:
        """The coefficients (nodes, d) of the continuum's velocity."""
        return self.body.continuum.mass.velocity(self.momenta)

    @property
    def forces(self) -> Floats:
        """The conservative forces (n, d) on the atoms, which act on their weighted masses."""
        return (self._f + self._slow_inertia)[: self._n]

    def energies(self) -> Energies:
        """Return where the energy is, measured from the undeformed lattice."""
        body, u = self.body, self.coefficients
        node_velocities = self.node_velocities
        kinetic = [self._kinetic_energy(), dot(self.momenta, node_velocities) / 2]
        bonds = self._force_field.evaluate(body.positions(self.displacements, u)).energy - body.rest_energy
        loads = self._dead_work - self._dead_works()
        moving, stretched = self._overlap.energies(self._u, self._stacked_velocities(node_velocities))
        # In a strained body b is the tie's constant force. Otherwise it keeps a prestress out of the shares.
        dead = [0.0, 0.0, loads.sum()] if self._is_strained else [*loads, 0.0]
        potential = np.add([bonds, body.continuum.energy(u, self.time), stretched], dead)
        parts = np.array([[*kinetic, moving], potential])
        sums = (*parts.sum(axis=1), parts.sum(), *parts.sum(axis=0), self.absorbed, self.work)
        return Energies._make(map(float, sums))

    # Stepping. In a cycle, the rows of `_v` past the atoms gather the near nodes' fast impulse.

    def _run(self, steps: int) -> None:
        end = self.step + steps
        while self.step < end:
            count = min(self.substeps, end - self.step)
            before, earlier = self.coefficients.copy(), self.time
            slow_before = self._slow.copy()
            self._cycle(count)
            self._work += self.body.continuum.work(before, earlier, self.coefficients, self.time)
            if self._driven:
                self._settle_grips()
            if self._dashpots:
                self._damp(self._dashpots, count, self._slow - slow_before)
        if not np.isfinite(self.momenta).all():
            raise RunError("The continuum's momentum is not finite.")

    def _cycle(self, count: int) -> None:
        """Half a kick by the continuum, `count` Verlet steps under all other forces, and half a kick."""
        overlap, mass, duration = self._overlap, self.body.continuum.mass, count * self.dt
        self._slow_kick(duration / 2)
        self._coasting = self.node_velocities[overlap.near]
        self._moment[:] = 0.0
        for _ in range(count):
            self._verlet()
        # Nodes beyond the overlap feel none of that, so one drift takes them all the way.
        self.coefficients += mass.velocity(duration * self.momenta + overlap.on_nodes(self._moment))
        self.coefficients[overlap.near] = self._u[self._n :]
        self._bank_impulse()
        self._find_slow_forces(self.coefficients, self.time)
        self._slow_kick(duration / 2)

    def _drift_nodes(self) -> None:
        impulse = self._v[self._n :]
        drift(self._u[self._n :], self._coasting + self._overlap.near_velocity(impulse), self.dt)
        drift(self._moment, impulse, self.dt)

    def _bank_impulse(self) -> None:
        self.momenta[self._overlap.near] += self._v[self._n :]
        self._v[self._n :] = 0.0

    def _push(self, forces: Floats, duration: float) -> None:
        """Kick the atoms and the near nodes by stacked forces."""
        kick(self._v, forces, self._inverse_inertia, duration)
        self._bank_impulse()

    def _slow_kick(self, duration: float) -> None:
        drift(self.momenta, self._slow, duration)
        if self._overlap.has_inertia:
            self._push(self._slow_inertia, duration)

    def _damp(self, dashpots: Dashpots, count: int, slow_change: Floats) -> None:
        # The splitting leaves the nodes' momenta ahead of their motion by (τ² − dt²) ḟ / 6. Without this,
        # the dashpots would book a little more or less than the energy that the scheme conserves loses.
        # In a bath, noise and friction must act on the same velocity, or the books drift the more.
        lead = 0.0 if self.body.crystal.temperature > 0 else self.dt * (count - 1 / count) / 6
        momenta = self.momenta - lead * slow_change
        velocities = self._stacked_velocities(self.body.continuum.mass.velocity(momenta))
        dashpots.set_duration(self.dt * self.substeps)
        impulses, lost = dashpots.strike(velocities, self.step, count / self.substeps)
        self._push(impulses, 1.0)
        self.absorbed += lost

    # Forces

    def _find_forces(self) -> None:
        self._find_applied_forces()
        if self._overlap.has_inertia:
            self._overlap.add_inertia(self._overlap.velocity(self._f), self._f)

    def _find_applied_forces(self) -> None:
        """Fill `_f` with the fast forces but λ."""
        overlap, n, sites = self._overlap, self._n, self.body.all_sites
        np.add(sites[:n], self._u[:n], out=self._positions[:n])
        np.add(sites[n:], overlap.pads(self._u), out=self._positions[n:])
        self._force_field.forces(self._positions, self._bond_forces)
        self._f[:n], self._f[n:] = self._bond_forces[:n], 0.0
        overlap.pads.add_transposed(self._bond_forces[n:], self._f)
        overlap.add_springs(self._u, self._f)
        self._add_loads()

    def _find_slow_forces(self, u: Floats, time: float) -> None:
        overlap, continuum = self._overlap, self.body.continuum
        np.add(continuum.forces(u, time), self._slow_dead_load, out=self._slow)
        if overlap.has_inertia:
            acceleration = np.zeros(overlap.shape)
            acceleration[self._n :] = continuum.mass.velocity(self._slow)[overlap.near]
            self._slow_inertia[:] = 0.0
            overlap.add_inertia(acceleration, self._slow_inertia)

    def _cancel_ghost_forces(self, u_atoms: Floats, u_nodes: Floats, at_rest: bool) -> None:
        """Choose b for this state. `at_rest`, it also carries the force of the constraint in statics."""
        body, n = self.body, self._n
        self._place(u_atoms, u_nodes)
        on_atoms, on_nodes = body.weighted_forces(u_atoms, u_nodes)
        self._dead_load[:], self._slow_dead_load[:] = 0.0, 0.0
        if np.abs(on_atoms).max() > 1e-12 * body.crystal.bond_stiffness * np.abs(body.all_sites).max():
            self._dead_load[:n] = body.true_forces(u_atoms, u_nodes) - on_atoms
            self._dead_load[n:] = -on_nodes[self._overlap.near]
        if u_nodes.any() or abs(body.crystal.rest_stress).max() > 1e-13 * abs(body.crystal.tangent).max():
            self._slow_dead_load -= body.continuum.ghost_forces(u_nodes)
        if at_rest:
            self._find_applied_forces()
            self._f[:n][body.drive.held] = 0.0
            self._dead_load -= self._f
            self._slow_dead_load[:] = -body.continuum.forces(u_nodes)
        self._dead_load[:n] += thermal_counterforce(body)
        self._dead_work[:], self._is_strained = self._dead_works(), bool(u_atoms.any())

    def _dead_works(self) -> Floats:
        return np.array([dot(self._dead_load, self._u), dot(self._slow_dead_load, self.coefficients)])

    # State

    def _place(self, u_atoms: Floats, u_nodes: Floats) -> None:
        self.coefficients[:] = u_nodes
        self._u[: self._n], self._u[self._n :] = u_atoms, u_nodes[self._overlap.near]

    def _on_both(self, field: Start, name: str) -> tuple[Floats, Floats]:
        """Return a field at the atoms, and its coefficients: MLS does not interpolate, so they are fitted."""
        continuum = self.body.continuum
        if not callable(field):
            return sampled(field, self.body.sites, name), np.zeros(continuum.shape)
        given: Field = field
        return sampled(given, self.body.sites, name), continuum.fit(
            lambda points: sampled(given, points, name)
        )

    def _stacked_velocities(self, node_velocities: Floats | None = None) -> Floats:
        nodes = self.node_velocities if node_velocities is None else node_velocities
        return np.concatenate([self.velocities, nodes[self._overlap.near]])

    def _numbers(self) -> list[str]:
        return [*super()._numbers(), "absorbed", "_is_strained"]

    def _arrays(self) -> dict[str, Floats]:
        return super()._arrays() | {
            "coefficients": self.coefficients,
            "momenta": self.momenta,
            "slow": self._slow,
            "slow_inertia": self._slow_inertia,
            "slow_dead_load": self._slow_dead_load,
            "dead_work": self._dead_work,
        }
