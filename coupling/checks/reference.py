"""The same body with atoms everywhere, to measure a coupled run against."""

from typing import Any

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats
from _groundwork.conditions import Condition
from _groundwork.products import dot
from _groundwork.running import Readings
from atomistic import ForceField
from coupling.body import CoupledBody
from coupling.dynamics.atoms import Verlet
from coupling.dynamics.base import LatticeRun
from coupling.dynamics.run import CoupledDynamics
from coupling.dynamics.start import Start, sampled
from coupling.dynamics.state import AtomState, zeros
from coupling.geometry.selection import grips_on
from coupling.geometry.sites import BYTES_PER_ATOM, atoms_at, cancelled_surface, unresolved_sites
from coupling.heat import thermal_velocities
from coupling.statics.newton import Map, bond_laplacian, by_component, find_balance, linearised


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
        crystal = body.crystal
        self.body = body
        self.sites = np.vstack([body.sites, unresolved_sites(body.layout, crystal.lattice, body.origin)])
        self._seed = seed
        self._positions = self.sites.copy()
        ones = np.ones(len(self.sites))
        atoms = atoms_at(self.sites, crystal, body.layout)
        grips = grips_on(body.conditions, body.layout, crystal.lattice, self.sites, ones)
        self._force_field = ForceField(atoms, crystal.terms)
        self._state = AtomState(*zeros(4, self.sites.shape))  # type: ignore[arg-type]
        self._atoms = Verlet(self._state, crystal.inertia * ones, grips, self.clock)
        at_rest = self._force_field.evaluate(self.sites)
        self._rest_energy = at_rest.energy
        self._rest_site_energies = at_rest.site_energies
        self._alpha = body.layout.weight(self.sites)
        # Weighted site energies have a part linear in u, which belongs to no wave; the body cancels it too.
        weighted = ForceField(atoms, crystal.terms, weights=self._alpha).forces(self.sites)
        self._ghost_forces = weighted - self._alpha[:, None] * at_rest.forces
        cancelled = cancelled_surface(crystal, self.sites, grips.held)
        self._state.dead_load -= cancelled * self._alpha[:, None] * at_rest.forces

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
        at_rest = self._equilibrium() if relax else 0.0
        self.displacements[:] = sampled(displacement, self.sites, "displacement") + at_rest
        self.velocities[:] = sampled(velocity, self.sites, "velocity")
        if temperature > 0:
            thermal = thermal_velocities(self.body.crystal, len(self.sites), temperature, self._seed)
            self._state.velocities += thermal - thermal.mean(axis=0)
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
        evaluation = self._force_field.evaluate(self.sites + u)
        moving = self._atoms.inertia * np.einsum("ij,ij->i", self.velocities, self.velocities) / 2
        kinetic = float(moving.sum())
        potential = evaluation.energy - self._rest_energy - dot(self._state.dead_load, u)
        excess = moving + evaluation.site_energies - np.einsum("ij,ij->i", self._state.dead_load, u)
        continuum = dot(self._alpha, excess - self._rest_site_energies) + dot(self._ghost_forces, u)
        total = kinetic + potential
        return Readings(
            kinetic=kinetic,
            potential=potential,
            total=total,
            atomistic=total - continuum,
            continuum=continuum,
            work=self.work,
        )

    def compare(self, motion: CoupledDynamics) -> Readings:
        """Return how far a coupled run is from this: `reflected_fraction` and `displacement_error`."""
        difference = self.energy_of_difference(motion.displacements, motion.velocities)
        return Readings(
            reflected_fraction=float(difference) / (motion.energy_given or 1.0),
            displacement_error=self.displacement_error(motion.displacements, motion.coefficients),
        )

    def energy_of_difference(self, u: Floats, v: Floats) -> float:
        """Return the energy, in the purely atomistic zone, of the wave by which the body's atoms differ.

        It is ½ m |δv|², and ½ δuᵀ K δu over the site energies there, about the undeformed lattice.
        """
        n = len(u)
        pure = np.flatnonzero(self.body.position == 0)
        rate = (v - self.velocities[:n])[pure]
        gap = np.zeros(self.sites.shape)
        gap[:n] = u - self.displacements[:n]
        kinetic = self.body.crystal.inertia * dot(rate, rate) / 2
        # Scaled to a small size, the two signs leave the second order alone: the first carries no wave.
        scale = 3e-3 * self.body.crystal.lattice.spacing / (np.abs(gap).max() or 1.0)
        ahead, behind = (
            self._force_field.evaluate(self.sites + sign * scale * gap).site_energies for sign in (1, -1)
        )
        return kinetic + float(np.sum((ahead + behind - 2 * self._rest_site_energies)[pure])) / (2 * scale**2)

    def displacement_error(self, u_atoms: Floats, u_nodes: Floats) -> float:
        """Return the relative L2 difference over all sites, from the coupled field (1 − α) u + α N c."""
        body, n = self.body, len(u_atoms)
        field = np.empty(self.displacements.shape)
        field[:n] = body.shares[:, None] * u_atoms
        field[body.overlap_rows] += (1 - body.shares[body.overlap_rows, None]) * (body.shapes @ u_nodes)
        for start in range(n, len(field), 100_000):
            field[start : start + 100_000] = body.continuum.displacement(
                u_nodes, self.sites[start : start + 100_000]
            )
        return float(np.linalg.norm(field - self.displacements) / (np.linalg.norm(self.displacements) or 1.0))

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

    def _loads(self) -> list[dict[Condition, Floats]]:
        return [self._atoms.grips.totals(self.forces, self.time)]

    def _records(self) -> dict[str, Any]:
        return {"atoms": self._state}

    def _equilibrium(self) -> Floats:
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
        spacing = crystal.lattice.spacing
        first_order = balance(linearised(forces, targets.shape, spacing))
        return np.where(
            grips.held, targets, find_balance(balance(forces), first_order, smooth, 0 * targets, spacing)
        )
