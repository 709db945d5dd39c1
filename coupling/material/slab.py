"""The stress and the stiffness of a crystal's face, from a relaxed periodic slab."""

import itertools
from collections.abc import Callable
from functools import cached_property

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints, Snapshot
from _groundwork.cache import digest, load_arrays, save_arrays
from _groundwork.errors import RunError, warn
from _groundwork.solvers.lbfgs import LBFGS
from _groundwork.solvers.system import System
from atomistic import Box, ForceField, Lattice
from atomistic.statics.bonds import Bonds
from coupling.material.crystal import Crystal
from coupling.material.planes import Plane, Planes
from meshless.bodies.membrane import SurfaceLaw

_THICKNESS = (3.0, 12.0)  # at least so many ranges of the force, and so many spacings
_STRAIN = 0.004
_SETTLED = 1e-8  # of the spacing
_MOST_STEPS = 400
_SAMPLES = 6  # along each edge of a face's cell
_RECONSTRUCTS = 0.35  # of the spacing


class Face:
    """The half of a crystal that lies under a `level` of a `plane`, without heat.

    With e the energy of an atom in the bulk, under the same strain E along the face and no traction across
    it, a slab of n atoms and the area A gives the surface energy

        γ(E) = [V(E) − n e(E)] / 2A.

    It belongs to Gibbs's dividing surface, half a layer above the last atoms. The slab's lower face is the
    upper one's image if the crystal has a centre of symmetry. Otherwise γ is the mean of two unlike faces.
    An alloy's slab is of its commonest element, on the alloy's lattice.

    held: (d,), the components in which a support holds the outermost atoms together. They are those within
        `grip` of the last one.
    """

    def __init__(self, crystal: Crystal, plane: Plane, level: float, held: Bools, grip: float) -> None:
        self._crystal = crystal
        self._plane = plane
        self._held = held
        self._grip = grip
        self._bulk = crystal.matter.pure_law(crystal.lattice)
        self._tops = tops = plane.layers_below(level)
        self._top_heights = plane.heights + tops * plane.spacing
        self.dividing_level = float(self._top_heights.mean() + plane.spacing / 2)
        thickness = max(_THICKNESS[0] * crystal.force_range, _THICKNESS[1] * crystal.lattice.spacing)
        counts = self._layer_counts(level, int(np.ceil(thickness / plane.spacing)))
        self._sublattices = np.repeat(np.arange(len(tops)), counts)
        self._layers = np.concatenate([np.arange(count) for count in counts])
        rises = tops[self._sublattices] - self._layers
        sites = plane.cell.offsets[self._sublattices] + rises[:, None] * plane.rise
        self._heights = sites @ plane.normal
        self._sites = sites - np.floor(sites @ np.linalg.pinv(plane.edges)) @ plane.edges
        self._area = abs(np.linalg.det(plane.cell.edges)) / plane.spacing
        self._tangents = np.linalg.qr(plane.edges.T)[0].T
        self.depth = float(np.ptp(self._heights)) / 2
        """How far down its relaxation is known."""

    def law(self, level: float | None = None, with_moduli: bool = True) -> SurfaceLaw:
        """Return what a continuum lacks if it ends at this level, or else at the dividing surface.

        The layer between the two counts as bulk under plane stress.
        """
        crystal, normal = self._crystal, self._plane.normal
        layer = 0.0 if level is None else self.dividing_level - level
        moduli = crystal.tangent - np.einsum("ik,jl->ijkl", np.eye(len(normal)), crystal.rest_stress)
        across = moduli @ normal
        relief = across @ np.linalg.pinv(np.tensordot(normal, across, 1), rcond=1e-6)
        return SurfaceLaw(
            self._at_rest["energy"],
            self._at_rest["tension"] + layer * (crystal.rest_stress - relief @ crystal.rest_stress @ normal),
            (self._moduli if with_moduli else 0.0) + layer * (moduli - np.tensordot(relief, across, (2, 2))),
            np.asarray(layer * crystal.density),
        )

    def relaxation(self, heights: Floats, sublattices: Ints) -> Floats:
        """Return how far (k, d) the atoms at these heights (k,) move against the bulk."""
        layers = np.rint((self._top_heights[sublattices] - heights) / self._plane.spacing).astype(int)
        firsts = np.searchsorted(self._sublattices, sublattices)
        is_near = (layers >= 0) & (heights > self._heights.max() - self.depth)
        return self._at_rest["moves"][np.where(is_near, firsts + layers, 0)] * is_near[:, None]

    @property
    def clamp_level(self) -> float:
        """The height at which a support acts: that of the held atoms, by their bonds' pull on the others."""
        rows = np.flatnonzero(self._gripped[0])
        lowest = self._heights[rows].min() - 1e-6 * self._plane.spacing
        rises = [self._crystal.lattice.bonds[k] @ self._plane.normal for k in self._sublattices[rows]]
        pulls = [
            -np.sum(own[at + own < lowest] ** 3) for at, own in zip(self._heights[rows], rises, strict=True)
        ]
        return float(np.average(self._heights[rows], weights=np.add(pulls, 1e-12)))

    @property
    def outer_move(self) -> Floats:
        """The relaxation (d,) of the outermost atoms."""
        return self._at_rest["moves"][self._heights.argmax()]

    def _layer_counts(self, level: float, least: int) -> Ints:
        """Return how many layers (m,) each sublattice has in a slab whose faces are alike, if they can be."""
        plane, cell = self._plane, self._plane.cell
        for centre in cell.offsets[0] + cell.offsets:
            images, misses = cell.nearest_atoms(centre - cell.offsets)
            if (
                misses.max() < 1e-3 * self._crystal.lattice.spacing
                and (cell.types[images] == cell.types).all()
            ):
                counts = self._tops - plane.layers_below(centre @ plane.normal - level)
                return counts - counts.min() + least
        return np.full(len(cell), least)

    @cached_property
    def _at_rest(self) -> Snapshot:
        def measure() -> Snapshot:
            energy, tension, moves = self._relaxed(np.zeros((len(self._held),) * 2))
            return {"energy": np.asarray(energy), "tension": tension, "moves": moves}

        found = self._kept("rest", measure)
        if np.abs(found["moves"]).max() < _RECONSTRUCTS * self._crystal.lattice.spacing:
            return found
        warn(
            f"continuum.surface_stress: the face normal to "
            f"{self._crystal.lattice.indices(self._plane.normal, is_direction=True)} reconstructs under "
            "this potential, so the continuum has no surface stress there. Cover that face with atoms."
        )
        return {name: np.zeros(value.shape) for name, value in found.items()} | {"failed": np.ones(1)}

    @cached_property
    def _moduli(self) -> Floats:
        def measure() -> Snapshot:
            moduli = np.zeros((len(self._held),) * 4)
            for one, other in itertools.combinations_with_replacement(self._tangents, 2):
                way = np.outer(one, other) + np.outer(other, one)
                way /= np.linalg.norm(way)
                start = self._at_rest["moves"]
                ahead, behind = (self._relaxed(side * _STRAIN * way, start)[1] for side in (1, -1))
                moduli += np.multiply.outer((ahead - behind) / (2 * _STRAIN), way)
            return {"moduli": (moduli + moduli.transpose(2, 3, 0, 1)) / 2}

        moduli = np.zeros(1) if "failed" in self._at_rest else self._kept("moduli", measure)["moduli"]
        return np.nan_to_num(moduli)

    def _kept(self, name: str, measure: Callable[[], Snapshot]) -> Snapshot:
        """An outside potential may be slow, so what it gives is kept in the user's cache."""
        if self._crystal.matter.is_native:
            return measure()
        probes = self._bulk.at(np.eye(len(self._held))[:, :, None] * np.array([0.9, 1.1]))
        told = (self._sites, self._plane.edges, *probes)
        key = f"face-{name}-" + digest(
            getattr(self._bulk, "identity", ""),
            self._plane.cell.types[self._sublattices],
            self._held,
            self._gripped[0],
            *(np.asarray(each, np.float32) for each in told),
        )
        if not (found := load_arrays(key)):
            save_arrays(key, found := measure())
        return found

    def _relaxed(self, strain: Floats, start: Floats | float = 0.0) -> tuple[float, Floats, Floats]:
        """Return the energy of relaxing for each unit of area, ∂γ/∂E (d, d), and the moves (n, d)."""
        crystal, normal = self._crystal, self._plane.normal
        deformation, bulk_energy, pull = self._free_bulk(strain)
        vacuum = 2 * self.depth + 2 * crystal.force_range + crystal.lattice.spacing
        edges = np.vstack([self._plane.edges, vacuum * normal]) @ deformation.T
        edges[0] *= np.sign(np.linalg.det(edges))
        box = Box.from_edges(edges)
        sites = self._sites @ deformation.T
        field = ForceField(crystal.atoms_at(sites.copy(), self._sublattices, box), crystal.terms)
        lattice = crystal.lattice
        bonds = Bonds(sites, lattice.spacing, lattice.bond_reach, box, crystal.bond_stiffness)
        system = _Relaxing(field, sites, bonds, self._gripped, self._held)
        try:
            moves = system.settled(start + np.zeros(sites.shape))
        except RunError:
            return np.nan, np.full(strain.shape, np.nan), np.full(sites.shape, np.nan)
        relaxed = field.evaluate(sites + moves)
        inverse = self._tangents.T @ self._tangents @ np.linalg.inv(deformation)
        along = self._tangents.T @ self._tangents
        excess = -inverse @ relaxed.virial @ inverse.T - len(sites) * along @ pull @ along
        # The middle layers are bulk, with whatever shifts its sublattices take.
        off_centre = np.abs(self._heights - self._heights.mean())
        middle = off_centre <= 1.01 * max(self._plane.spacing, off_centre.min())
        for own in self._sublattices == np.unique(self._sublattices)[:, None]:
            moves[own] -= moves[own & middle].mean(axis=0)
        unrelaxed = field.evaluate(self._sites).energy if not strain.any() else relaxed.energy
        at_rest = self._bulk.at(np.eye(len(normal))[:, :, None])[0][0]
        gained = relaxed.energy - unrelaxed - len(sites) * (bulk_energy - at_rest)
        return gained / (2 * self._area), (excess + excess.T) / (4 * self._area), moves

    def _free_bulk(self, strain: Floats) -> tuple[Floats, float, Floats]:
        """Return F (d, d), e and ∂e/∂E (d, d) of the bulk at this strain, with no traction on the plane."""
        crystal, normal = self._crystal, self._plane.normal
        values, vectors = np.linalg.eigh(np.eye(len(normal)) + 2 * strain)
        deformation = vectors * np.sqrt(values) @ vectors.T
        acoustic = (
            np.einsum("ijkl,j,l->ik", crystal.tangent, normal, normal) * crystal.lattice.volume_per_atom
        )
        compliance = np.linalg.pinv(acoustic, rcond=1e-6)
        for _ in range(40):
            energies, pulls = self._bulk.at((deformation.T @ deformation)[:, :, None])
            step = -compliance @ deformation @ pulls[:, :, 0] @ normal
            if np.abs(step).max() < max(1e-9, 10 * self._bulk.noise * np.abs(compliance).max()):
                break
            deformation = deformation + np.outer(np.clip(step, -0.02, 0.02), normal)
        return deformation, float(energies[0]), pulls[:, :, 0]

    @property
    def _gripped(self) -> list[Bools]:
        """Which atoms (n,) a support would hold: at the top, and at the bottom."""
        reach = self._grip + 1e-6 * self._plane.spacing
        return [self._heights > self._heights.max() - reach, self._heights < self._heights.min() + reach]


class Faces:
    """A crystal's faces in a body with these `periodic` axes (d,). Each is measured once."""

    def __init__(self, crystal: Crystal, periodic: Bools) -> None:
        self._crystal = crystal
        self._periodic = periodic
        self._known: dict[tuple[int, bytes, bytes, float], Face] = {}

    def flat(self, normal: Floats, level: float, held: Bools) -> tuple[Face, float] | None:
        """Return the face under this level, and how far above itself it lies. None, if no plane lies so."""
        number = self._planes.along(normal)
        if number is None:
            return None
        plane = self._planes[number]
        shift = plane.layers_below(level)[0] * plane.spacing
        return self._face(number, plane, level - shift, held), shift

    def nearest(self, normal: Floats, with_moduli: bool = True) -> SurfaceLaw:
        """Return the law of the simple face that is nearest to this normal (d,), turned to lie in it."""
        number, turn = self._planes.near(normal)
        plane = self._planes[number]
        law = self._face(number, plane, plane.widest_gap, np.zeros(len(normal), bool)).law(None, with_moduli)
        moduli = law.moduli
        for _ in range(4):
            moduli = np.tensordot(moduli, turn, (0, 1))
        return law._replace(tension=turn @ law.tension @ turn.T, moduli=moduli)

    def _face(self, number: int, plane: Plane, level: float, held: Bools) -> Face:
        grip = _grip(self._crystal.lattice, plane, level) if held.any() else 0.0
        key = (number, plane.layers_below(level).tobytes(), held.tobytes(), round(grip / plane.spacing, 6))
        if key not in self._known:
            self._known[key] = Face(self._crystal, plane, level, held, grip)
        return self._known[key]

    @cached_property
    def _planes(self) -> Planes:
        return Planes(self._crystal.lattice, self._periodic)


def _grip(lattice: Lattice, plane: Plane, level: float) -> float:
    """Return how far below the last atoms a support at this level still takes some.

    As in a body, it takes those that have lost a nearest neighbour, and the nearest to each of its points.
    """
    d = lattice.dimension
    rises = plane.layers_below(level) - np.arange(int(lattice.bond_reach / plane.spacing) + 2)[:, None]
    sites = (plane.cell.offsets + rises[:, :, None] * plane.rise).reshape(-1, d)
    heights = sites @ plane.normal
    is_taken = heights + np.tile([max(bonds @ plane.normal) for bonds in lattice.bonds], len(rises)) > level
    points = np.indices((_SAMPLES,) * (d - 1)).reshape(d - 1, -1).T / _SAMPLES + 0.5 / _SAMPLES
    aside = (sites @ np.linalg.pinv(plane.edges) - points[:, None]) % 1.0
    corners = np.indices((2,) * (d - 1)).reshape(d - 1, -1).T
    squares = np.min([np.sum(((aside - corner) @ plane.edges) ** 2, axis=2) for corner in corners], axis=0)
    is_taken[np.argmin(squares + (level - heights) ** 2, axis=1)] = True
    return float(heights.max() - heights[is_taken].min())


class _Relaxing(System):
    """A slab's atoms, of which each of the `sides` (n,) moves as one in the `held` components (d,)."""

    def __init__(
        self, field: ForceField, sites: Floats, bonds: Bonds, sides: list[Bools], held: Bools
    ) -> None:
        self._field = field
        self._sites = sites
        self._bonds = bonds
        self._blocks = [np.ix_(side, held) for side in sides if side.any()]
        self._compliance = np.linalg.pinv(bonds.laplacian().toarray(), rcond=1e-9, hermitian=True)

    def settled(self, start: Floats) -> Floats:
        """Return the nearest equilibrium with the lattice's symmetry."""
        wanted = max(_SETTLED * self._bonds.spacing, 30 * self._field.noise / self._bonds.stiffness)
        descent = LBFGS(self, start, 0.0)
        for _ in range(_MOST_STEPS):
            if np.abs(descent.relief).max() < wanted or not descent.step():
                break
        return descent.x

    def residual(self, x: Floats, time: float) -> Floats:
        return self.project(self._field.forces(self._sites + x), time)

    def precondition(self, forces: Floats) -> Floats:
        return self.project(self._compliance @ forces, 0.0)

    def project(self, x: Floats, time: float) -> Floats:
        x = x.copy()
        for block in self._blocks:
            x[block] = x[block].mean(axis=0)
        return x

    def step_length(self, move: Floats) -> float:
        return self._bonds.step_length(move)
