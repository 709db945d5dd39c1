"""The same body with atoms everywhere, to measure a coupled run against."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats, Ints
from _groundwork.conditions import Condition
from _groundwork.errors import place
from _groundwork.products import dot
from _groundwork.running import Readings
from atomistic import ForceField, find_pairs
from atomistic.load_path import MOST_STEPS, AtomsAlone, Bonds, by_component
from coupling.body import CoupledBody
from coupling.dynamics.atoms import Verlet
from coupling.dynamics.base import LatticeRun
from coupling.dynamics.coupled_run import CoupledRun
from coupling.dynamics.start import Start, sampled, uniform_part
from coupling.dynamics.state import AtomState, zeros
from coupling.following import Followers, uniform_shifts
from coupling.geometry.free_surfaces import surface_forces
from coupling.geometry.selection import grips_on
from coupling.geometry.sites import BYTES_PER_ATOM, periodic_box, rows_among, unresolved_sites
from coupling.heat import still_thermal_velocities
from coupling.site_energies import SiteEnergies
from coupling.statics.newton import Map, bond_laplacian, find_balance, linearised
from coupling.watch import warn


class AtomisticTwin(LatticeRun):
    """A coupled body's crystal, all of it atoms, under the same conditions. The body's own come first.

    The continuum has no surface stress. So that it is the same body, constant forces cancel the twin's
    where the continuum holds the surface; otherwise it would ring, and its waves would count as errors.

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

    def __init__(self, body: CoupledBody, dt: float, seed: int = 0) -> None:
        super().__init__(dt)
        lattice = body.crystal.lattice
        self.body = body
        atoms = body.atoms_with(unresolved_sites(body.layout, lattice, body.origin))
        self.sites = atoms.positions
        self._seed = seed
        self._positions = self.sites.copy()
        grips = grips_on(
            body.conditions, body.layout, lattice, self.sites, np.ones(len(atoms)), body.field, body.origin
        )
        self._force_field = ForceField(atoms, body.terms)
        self._state = AtomState(*zeros(4, self.sites.shape))  # type: ignore[arg-type]
        self._atoms = Verlet(self._state, atoms.inertia, grips, self.clock, body.contacts)
        self._energies = SiteEnergies(self._force_field, self.sites, lattice.bond_reach, atoms.box)
        self._rest = (np.zeros(self.sites.shape), np.zeros(len(atoms)), self._energies.at_rest.forces)
        self._alpha = body.layout.weight(self.sites)
        self._state.dead_load -= self._alpha[:, None] * surface_forces(
            body, self._force_field, self.sites, grips.held
        )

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
        at_rest = self._equilibrium() if relax else self.body.field(self.sites)
        if self.body.crystal.has_shifts:
            at_rest += uniform_shifts(self.body, self.sites, uniform_part(self.body, displacement))
        self.displacements[:] = sampled(displacement, self.sites, "displacement") + at_rest
        self.velocities[:] = sampled(velocity, self.sites, "velocity")
        if temperature > 0:
            self._state.velocities += still_thermal_velocities(
                self.body.crystal, self._atoms.inertia, temperature, self._seed
            )
        self._atoms.hold()
        self._atoms.settle()
        self._find_forces()

    @property
    def forces(self) -> Floats:
        return self._state.forces

    @property
    def work(self) -> float:
        """The work that loads and moving supports have done."""
        return self._atoms.work

    @property
    def memory(self) -> float:
        """Roughly the bytes that a run needs."""
        return BYTES_PER_ATOM * len(self.sites)

    def energies(self) -> Readings:
        """Return the energies, with the parts that the body's atoms and its continuum stand for."""
        u = self.displacements
        energies = self._energies(u)
        moving = self._atoms.inertia * np.einsum("ij,ij->i", self.velocities, self.velocities) / 2
        stored = energies - np.einsum("ij,ij->i", self._state.dead_load, u)
        kinetic = float(moving.sum())
        potential = float(stored.sum() + self.body.contacts.measure(self.sites + u, self.time).energies.sum())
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
        kinetic = dot(self._atoms.inertia[pure, None] * rate, rate) / 2
        # Scaled to a small size, the two signs leave the second order alone: the first carries no wave.
        scale = 3e-3 * self.body.crystal.lattice.spacing / (np.abs(gap).max() or 1.0)
        both = self._energies(scale * gap) + self._energies(-scale * gap)
        return kinetic + float(both[pure].sum()) / (2 * scale**2)

    def displacement_error(self, u_atoms: Floats, u_nodes: Floats, body: CoupledBody | None = None) -> float:
        """Return the relative L2 difference over all sites, from the coupled field (1 − α) u + α N c."""
        body = body or self.body
        alpha = body.layout.weight(self.sites)
        field = np.zeros(self.displacements.shape)
        field[self._rows_of(body)] = body.shares[:, None] * u_atoms
        rows = np.flatnonzero(alpha > 0)
        for part in np.array_split(rows, len(rows) // 100_000 + 1):
            field[part] += alpha[part, None] * Followers(body, self.sites[part]).at(u_nodes)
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

    def _rows_of(self, body: CoupledBody) -> Ints:
        return np.arange(len(body.sites)) if body is self.body else rows_among(body.sites, self.sites)

    def _take_steps(self, steps: int) -> None:
        atoms = self._atoms
        half = self.dt / 2
        for _ in range(steps):
            atoms.kick(self.forces, half)
            atoms.drift()
            self._find_forces()
            atoms.book_work()
            atoms.kick(self.forces, half)
        atoms.settle()

    def _find_forces(self) -> None:
        state = self._state
        self._force_field.forces(np.add(self.sites, state.displacements, out=self._positions), state.forces)
        state.forces += state.dead_load
        self._atoms.add_loads()
        self._atoms.add_contacts(self._positions)

    def _loads(self) -> list[dict[Condition, Floats]]:
        return [self._atoms.grips.totals(self.forces, self.time)]

    def _records(self) -> dict[str, Any]:
        return self._atoms.records()

    @cached_property
    def _path(self) -> AtomsAlone:
        body = self.body
        crystal = body.crystal
        lattice = crystal.lattice
        placed = self.sites + body.field.slip(self.sites)
        bonds = Bonds(
            placed, lattice.spacing, lattice.bond_reach, periodic_box(body.layout), crystal.bond_stiffness
        )
        return AtomsAlone(
            self._force_field, self.sites, self._atoms.grips, body.contacts, bonds, self._state.dead_load
        )

    def _equilibrium(self) -> Floats:
        if self.body.has_defects:  # Newton's method could stop on a saddle
            return self._path.settle(self._path.guess(0.0), 0.0, 0)[0]
        grips = self._atoms.grips
        crystal = self.body.crystal
        targets = grips.on_all_atoms(grips.targets(0.0))
        loads = grips.on_all_atoms(grips.loads(0.0)) + self._state.dead_load

        def forces(u: Floats) -> Floats:
            return self._force_field.forces(self.sites + u)

        def balance(internal: Map) -> Map:
            return lambda u: np.where(grips.held, 0.0, internal(np.where(grips.held, targets, u)) + loads)

        bonds = bond_laplacian(crystal, self.body.layout, self.sites, np.ones(len(self.sites)))
        moving = [sparse.diags_array(1.0 * ~held) for held in grips.held.T]
        smooth = by_component([mask @ bonds @ mask for mask in moving])
        first_order = balance(linearised(forces, targets.shape, crystal.nudge))
        return np.where(
            grips.held, targets, find_balance(balance(forces), first_order, smooth, 0 * targets, crystal)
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
        super().__init__(body, dt)
        self._limits = (tolerance, max_steps)

    def start(self) -> None:  # type: ignore[override]
        """Find the equilibrium at t = 0. Running does so."""
        self._rewind()
        self._state.work = 0.0
        self.displacements[:] = self._path.settle(self._path.guess(0.0), 0.0, 0, *self._limits)[0]
        self._find_forces()

    def _advance(self, steps: int) -> None:
        path = self._path
        for _ in range(steps):
            found, work, _ = path.follow(self.displacements, self.clock, *self._limits)
            self.displacements[:] = found
            self._state.work += work
            self._find_forces()
