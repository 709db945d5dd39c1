"""The same body with atoms everywhere, to measure a coupled run against."""

from functools import cached_property
from typing import Any

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.checks import number
from _groundwork.conditions import Condition
from _groundwork.errors import RunError, place, warn
from _groundwork.products import dot
from _groundwork.running import Readings
from _groundwork.solvers.load_stepping import MOST_STEPS, LoadStepping
from atomistic import ForceField, Integrator, find_pairs
from atomistic.constraints.loaded import LoadedAtoms
from atomistic.dynamics.engine import AtomEngine
from atomistic.statics.systems import SolidSystem
from coupling.geometry.sites import BYTES_PER_ATOM, periodic_box, rows_among, unresolved_sites
from coupling.methods.statics import first_equilibrium
from coupling.methods.stepper import displaced_atoms
from coupling.model.body import CoupledBody
from coupling.model.fields import Start, bonds_between, sampled, uniform_part
from coupling.model.free_surfaces import (
    carried_to,
    relaxed_disorder,
    relaxed_faces,
    starts_settled,
    twin_dead_load,
    unmoved,
)
from coupling.model.heat import still_thermal_velocities
from coupling.model.interpolation import Interpolation, uniform_shifts
from coupling.model.making import require_atoms_all_over
from coupling.model.site_energies import SiteEnergies
from coupling.runs.coupled_run import CoupledRun
from coupling.runs.lattice_run import LatticeRun, conservative


class AtomisticTwin(LatticeRun):
    """A coupled body's crystal, all of it atoms, under the same conditions. The body's own come first.

    With the body's `surface_stress`, it is plain molecular dynamics. Without, constant forces cancel the
    twin's where the continuum holds the surface, so that it is the same body.

    >>> import atomistic as md
    >>> from coupling import Block, CoupledBody, CoupledDynamics, Crystal
    >>> chain = Crystal(md.Lattice("chain", 1.0), md.Springs(stiffness=1.0, length=1.0))
    >>> body = CoupledBody(chain, Block(0, 80), Block(60, 200), spacing=2.5)
    >>> motion = CoupledDynamics(body)
    >>> twin = AtomisticTwin(body, motion.dt)
    >>> for run in (motion, twin):
    ...     run.start(displacement=lambda x: 0.1 * np.exp(-((x / 20) ** 2)))
    ...     run.run(time=140)
    >>> twin.compare(motion).reflected_fraction < 1e-3
    True
    """

    def __init__(
        self, body: CoupledBody, dt: float, seed: int = 0, *, integrator: Integrator | None = None
    ) -> None:
        super().__init__(dt)
        self.body = body
        atoms = body.atoms_with(unresolved_sites(body.layout, body.structure))
        self.sites = atoms.positions
        require_atoms_all_over(body.structure, body.layout, self.sites)
        self._seed = seed
        boundary = body._specimen.boundary_on(body.layout, self.sites)
        force_field = ForceField(atoms, body.terms)
        self._energies = SiteEnergies(body, force_field, self.sites)
        self._alpha = body.layout.weight(self.sites)
        dead_load = twin_dead_load(body, force_field, self.sites, boundary.held)
        self._loaded = LoadedAtoms(force_field, self.sites, boundary, body.contacts, dead_load)
        self._inertia = atoms.inertia
        moving = displaced_atoms(body, atoms.masses)
        self._engine = AtomEngine(moving, self._loaded, self.clock, conservative(integrator, dt)[0])
        self._atoms = self._engine.state

    def __repr__(self) -> str:
        return f"<AtomisticTwin of {len(self.sites)} atoms {self._moment}, dt = {self.dt:g}>"

    def start(
        self,
        displacement: Start = None,
        velocity: Start = None,
        *,
        relax: bool = False,
        temperature: float = 0.0,
    ) -> None:
        """Set the state at t = 0, as `CoupledDynamics.start` does."""
        self._rewind()
        at_rest = (
            first_equilibrium(LoadStepping(self._system()), self.body)
            if relax
            else self.body.field(self.sites) + self._relaxed_surfaces
        )
        if self.body.structure.has_shifts:
            at_rest += uniform_shifts(self.body, self.sites, uniform_part(self.body, displacement))
        self.displacements[:] = sampled(displacement, self.sites, "displacement") + at_rest
        self.velocities[:] = sampled(velocity, self.sites, "velocity")
        if temperature > 0:
            self._atoms.velocities += still_thermal_velocities(
                self.body.crystal, self._inertia, temperature, self._seed
            )
        self._engine.settle()
        self._find_forces()
        self._note_state()

    def _follow(self, before: "AtomisticTwin", velocity: Start = None, temperature: float = 0.0) -> None:
        """Start where another twin of this body has ended, as `CoupledDynamics` does."""
        self.start(None, velocity, temperature=temperature)
        self.displacements[:] = before.displacements
        self.velocities[:] += 0.0 if temperature else before.velocities
        self._loaded.hold(self.displacements, 0.0)
        self._engine.settle()
        self._find_forces()
        self._note_state()

    @property
    def forces(self) -> Floats:
        self._catch_up()
        return self._atoms.forces

    @property
    def work(self) -> float:
        """The work that loads and moving supports have done."""
        return self._engine.work

    @property
    def memory(self) -> float:
        """Roughly the bytes that a run needs."""
        return BYTES_PER_ATOM * len(self.sites)

    def energies(self) -> Readings:
        """Return the energies, with the parts that the body's atoms and its continuum stand for."""
        if self._counts_from_rest:
            self._prepare()
        u = self.displacements
        energies = self._energies(u)
        moving = self._inertia * np.einsum("ij,ij->i", self.velocities, self.velocities) / 2
        stored = (
            energies
            - (self._rest[1] - self._energies.crowding) * self._counts_from_rest
            - np.einsum("ij,ij->i", self._atoms.dead_load, u)
        )
        kinetic = float(moving.sum())
        potential = float(stored.sum() + self._loaded.contact(u, self.time).energies.sum())
        continuum = dot(self._alpha, moving + stored) - self._energies.misplaced(
            self._alpha, self._rest, u, energies
        )
        total = kinetic + potential
        return Readings(
            kinetic=kinetic,
            potential=potential,
            total=total,
            atomistic=total - continuum,
            continuum=continuum,
            work=self.work,
        )

    def compare(self, motion: CoupledRun) -> Readings:
        """Return how far a coupled run is from this: `reflected_fraction` and `displacement_error`."""
        difference = self.energy_of_difference(motion.displacements, motion.velocities, motion.body)
        if self.velocities.any():
            self._warn_of_other_slip(motion)
        return Readings(
            reflected_fraction=float(difference) / (motion.energy_given or 1.0),
            displacement_error=self.displacement_error(
                motion.displacements, motion.coefficients, motion.body
            ),
        )

    def energy_of_difference(self, u: Floats, v: Floats, body: CoupledBody | None = None) -> float:
        """Return the energy, in the purely atomistic zone, of the wave by which the body's atoms differ.

        It is ½ m |δv|², and ½ δuᵀ K δu over the site energies there, about the undeformed lattice.
        `body` is an adaptive run's present one.
        """
        body = body or self.body
        rows = self._rows_of(body)
        pure = rows[body.position == 0]
        rate = v[body.position == 0] - self.velocities[pure]
        gap = np.zeros(self.sites.shape)
        gap[rows] = u - self.displacements[rows]
        kinetic = dot(self._inertia[pure, None] * rate, rate) / 2
        # Scaled to a small size, the two signs leave the second order alone: the first carries no wave.
        scale = 3e-3 * self.body.crystal.lattice.spacing / (np.abs(gap).max() or 1.0)
        both = self._energies(scale * gap) + self._energies(-scale * gap) - 2 * self._energies.crowding
        return kinetic + float(both[pure].sum()) / (2 * scale**2)

    def displacement_error(self, u_atoms: Floats, u_nodes: Floats, body: CoupledBody | None = None) -> float:
        """Return the relative L2 difference over all sites, from the coupled field (1 − α) u + α N c."""
        body = body or self.body
        alpha = body.layout.weight(self.sites)
        field = np.zeros(self.displacements.shape)
        field[self._rows_of(body)] = body.shares[:, None] * u_atoms
        rows = np.flatnonzero(alpha > 0)
        for part in np.array_split(rows, len(rows) // 100_000 + 1):
            field[part] += alpha[part, None] * Interpolation(body, self.sites[part]).at(u_nodes)
        return float(np.linalg.norm(field - self.displacements) / (np.linalg.norm(self.displacements) or 1.0))

    def _warn_of_other_slip(self, motion: CoupledRun) -> None:
        body = motion.body
        lattice = body.crystal.lattice
        gap = motion.displacements - self.displacements[self._rows_of(body)]
        if np.ptp(gap, axis=0).max() < lattice.spacing / 4:
            return
        bonds = find_pairs(body.sites, lattice.bond_reach, periodic_box(body.layout))
        jumps = np.linalg.norm(gap[bonds.first] - gap[bonds.second], axis=1)
        if jumps.max() > lattice.spacing / 2:
            where = place(body.sites[bonds.first[jumps.argmax()]])
            warn(
                f"reflected_fraction: means nothing here. Near {where} a bond has slipped or broken in only "
                "one of the two runs, which is no reflected wave. Compare their loads and defects instead."
            )

    @cached_property
    def _relaxed_surfaces(self) -> Floats:
        if not self._counts_from_rest:
            return self._relaxed_in_place
        bare = AtomisticTwin(self.body._unloaded(), self.dt)
        settled = first_equilibrium(LoadStepping(bare._system()), bare.body)
        return carried_to(self.sites, bare.sites, unmoved(bare.body, bare.sites, settled))

    @cached_property
    def _relaxed_in_place(self) -> Floats:
        if self.body.structure.is_perfect:
            return relaxed_faces(self.body, self.sites)
        return relaxed_disorder(self.body, self._loaded.force_field, self.sites, self._loaded.boundary.held)

    @property
    def _counts_from_rest(self) -> bool:
        return starts_settled(self.body)

    @cached_property
    def _rest(self) -> tuple[Floats, Floats, Floats]:
        """The displacements, energies and forces about which the energy is split between the scales."""
        u = self._relaxed_surfaces * (not self.body.field)
        return u, *self._energies.with_forces(u)

    def _rows_of(self, body: CoupledBody) -> Ints:
        return np.arange(len(body.sites)) if body is self.body else rows_among(body.sites, self.sites)

    def _start_unasked(self) -> None:
        self.start(self.displacements.copy(), self.velocities.copy())

    def _take_steps(self, steps: int) -> None:
        self._engine.bind()
        self._engine.advance(steps)
        self._engine.settle()

    def _state(self) -> list[Floats]:
        return [self.displacements]

    def _find_forces(self) -> None:
        self._engine.find_forces(self.time)

    def _loads(self, arm: int | None = None) -> list[dict[Condition, Floats]]:
        return [self._loaded.boundary.totals(self.forces, self.time, arm=arm)]

    def _records(self) -> dict[str, Any]:
        return self._engine.records()

    def _system(self) -> SolidSystem:
        return SolidSystem(
            self._loaded, bonds_between(self.body, self.sites + self.body.field.slip(self.sites))
        )


class QuasiStaticTwin(AtomisticTwin):
    """The fully atomistic body in a stable equilibrium at each step, as `QuasiStatic` has the coupled one."""

    def __init__(
        self,
        body: CoupledBody,
        dt: float = 1.0,
        *,
        tolerance: float | None = None,
        max_steps: int = MOST_STEPS,
    ) -> None:
        super().__init__(body, number(dt, "The step dt"))
        self._default_dt = self.dt  # so that run(time=...) ends there
        self._stepping = LoadStepping(self._system(), tolerance, max_steps)

    def start(self, *, exact: bool = False) -> None:  # type: ignore[override]
        """Find the equilibrium at t = 0, as `QuasiStatic.start` does."""
        stepping = self._stepping
        self._start_at(
            first_equilibrium(stepping, self.body) if exact else stepping.settle(stepping.system.guess(0.0))
        )

    def _follow(self, before: AtomisticTwin) -> None:  # type: ignore[override]
        self._start_at(self._stepping.settle(before.displacements))

    def _start_at(self, displacements: Floats) -> None:
        self._rewind()
        self._atoms.work = 0.0
        self.displacements[:] = displacements
        self._find_forces()
        self._note_state()

    @property
    def _counts_from_rest(self) -> bool:
        return False

    def _start_unasked(self) -> None:
        self.start()

    def _blown_up(self, error: RunError) -> RunError:
        return error

    def _take_steps(self, steps: int) -> None:
        for _ in range(steps):
            self.displacements[:], work = self._stepping.follow(self.displacements, self.clock)
            self._atoms.work += work
            self._find_forces()
