"""The same body with atoms everywhere, to measure a coupled run against."""

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats
from _groundwork.products import dot
from atomistic import ForceField
from coupling.body import CoupledBody
from coupling.drive import Drive
from coupling.heat import thermal_velocities
from coupling.motion import Motion, Start, sampled
from coupling.newton import Map, bond_laplacian, by_component, find_balance, linearised
from coupling.sites import atoms_at, unresolved_sites


class AtomisticTwin(Motion):
    """A coupled body's crystal, all of it atoms, under the same conditions. The body's own come first.

    The continuum has no surface stress. So that it is the same body, constant forces cancel the twin's
    where the continuum holds the surface; otherwise it would ring, and its waves would count as errors.
    """

    def __init__(self, body: CoupledBody, dt: float, seed: int = 0) -> None:
        self.body, crystal = body, body.crystal
        self.sites = np.vstack([body.sites, unresolved_sites(body.layout, crystal.lattice, body.origin)])
        self._positions, ones = self.sites.copy(), np.ones(len(self.sites))
        atoms = atoms_at(self.sites, crystal, body.layout)
        force_field = ForceField(atoms, crystal.terms)
        drive = Drive(body.conditions, body.layout, crystal.lattice, self.sites, ones)
        super().__init__(force_field, drive, crystal.inertia * ones, (len(ones), crystal.dimension))
        self.dt, self._seed = dt, seed
        at_rest = force_field.evaluate(self.sites)
        self._rest_energy, self._rest_site_energies = at_rest.energy, at_rest.site_energies
        self._alpha = body.layout.weight(self.sites)
        # Weighted site energies have a part linear in u, which belongs to no wave; the body cancels it too.
        weighted = ForceField(atoms, crystal.terms, weights=self._alpha).forces(self.sites)
        self._ghost_forces = weighted - self._alpha[:, None] * at_rest.forces
        # At a free surface, the forces of a prestressed or warm crystal are real, and the continuum has them.
        cancelled = np.full(drive.held.shape, crystal.is_stress_free and crystal.temperature == 0)
        if drive.held.any() and not cancelled.all():
            from scipy.spatial import KDTree

            for axis, held in enumerate(drive.held.T):
                distances = KDTree(self.sites[held]).query(
                    self.sites, distance_upper_bound=2 * crystal.reach
                )[0]
                cancelled[:, axis] = np.isfinite(distances)
        self._dead_load -= cancelled * self._alpha[:, None] * at_rest.forces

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
        self._u[:] = sampled(displacement, self.sites, "displacement") + (
            self._equilibrium() if relax else 0.0
        )
        self._v[:] = sampled(velocity, self.sites, "velocity")
        if temperature > 0:
            thermal = thermal_velocities(self.body.crystal, len(self.sites), temperature, self._seed)
            self._v += thermal - thermal.mean(axis=0)
        self._hold()
        self._settle_grips()
        self._find_forces()

    @property
    def forces(self) -> Floats:
        return self._f

    def energies(self) -> dict[str, float]:
        """Return the energies, with the parts that the body's atoms and its continuum stand for."""
        evaluation = self._force_field.evaluate(self.sites + self._u)
        moving = self._inertia * np.einsum("ij,ij->i", self._v, self._v) / 2
        kinetic, potential = (
            moving.sum(),
            evaluation.energy - self._rest_energy - dot(self._dead_load, self._u),
        )
        excess = moving + evaluation.site_energies - np.einsum("ij,ij->i", self._dead_load, self._u)
        continuum = dot(self._alpha, excess - self._rest_site_energies) + dot(self._ghost_forces, self._u)
        total = kinetic + potential
        return {
            "kinetic": kinetic,
            "potential": potential,
            "total": total,
            "atomistic": total - continuum,
            "continuum": continuum,
            "work": self.work,
        }

    def energy_of_difference(self, u: Floats, v: Floats) -> float:
        """Return the energy, in the purely atomistic zone, of the wave by which the body's atoms differ.

        It is ½ m |δv|², and ½ δuᵀ K δu over the site energies there, about the undeformed lattice.
        """
        n, pure = len(u), np.flatnonzero(self.body.position == 0)
        gap, rate = np.zeros(self._u.shape), (v - self._v[:n])[pure]
        gap[:n] = u - self._u[:n]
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
        field = np.empty(self._u.shape)
        field[:n] = body.shares[:, None] * u_atoms
        field[body.overlap_rows] += (1 - body.shares[body.overlap_rows, None]) * (body.shapes @ u_nodes)
        for start in range(n, len(field), 100_000):
            field[start : start + 100_000] = body.continuum.displacement(
                u_nodes, self.sites[start : start + 100_000]
            )
        return float(np.linalg.norm(field - self._u) / (np.linalg.norm(self._u) or 1.0))

    def _run(self, steps: int) -> None:
        for _ in range(steps):
            self._verlet()
        if self._driven:
            self._settle_grips()

    def _find_forces(self) -> None:
        self._force_field.forces(np.add(self.sites, self._u, out=self._positions), self._f)
        self._add_loads()

    def _equilibrium(self) -> Floats:
        drive, crystal = self._drive, self.body.crystal
        targets = drive.on_all_atoms(drive.targets(0.0))
        loads = drive.on_all_atoms(drive.loads(0.0)) + self._dead_load

        def forces(u: Floats) -> Floats:
            return self._force_field.forces(self.sites + u)

        def balance(internal: Map) -> Map:
            return lambda u: np.where(drive.held, 0.0, internal(np.where(drive.held, targets, u)) + loads)

        bonds = bond_laplacian(crystal, self.body.layout, self.sites, np.ones(len(self.sites)))
        moving = [sparse.diags_array(1.0 * ~held) for held in drive.held.T]
        smooth = by_component([mask @ bonds @ mask for mask in moving])
        spacing = crystal.lattice.spacing
        first_order = balance(linearised(forces, targets.shape, spacing))
        return np.where(
            drive.held, targets, find_balance(balance(forces), first_order, smooth, 0 * targets, spacing)
        )
