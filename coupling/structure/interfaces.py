"""A flat interface made ready, on a slab that is one period of it wide."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints, Snapshot
from _groundwork.cache import digest, load_arrays, save_arrays
from _groundwork.errors import RunError
from _groundwork.solvers.lbfgs import LBFGS
from _groundwork.solvers.linear import conjugate_gradients
from _groundwork.solvers.system import slope_of
from atomistic import Atoms, Box, ForceField, Term, find_pairs
from atomistic.statics.bonds import Bonds
from coupling.material.crystal import Crystal
from coupling.structure.fits import common_net, net_in, plane_of
from coupling.structure.grain_map import HAIR, Flat
from coupling.structure.settling import BetweenBlocks, descend

_DEPTH = (7.0, 1.25)  # of each side's loose atoms: at least so many spacings, and so many periods
_FADING = 3.0  # spacings beyond those, over which the atoms cease to count
_MOST_ATOMS = 30_000
_MERGES = (0.45, 0.7, 0.85)  # of the spacing: atoms that are nearer become one
_STEP = 0.3  # of the spacing, between the offsets that are tried
_WORK = (60_000, 15_000)  # offsets times atoms: under a native potential, and under an outside one
_STEPS = (25, 1000)  # of a first look, and for the best few
_TORN = 1.0  # of the spacing: grains that part by more were pulled apart by their stress
_BEST = 12
_SETTLED = 1e-7  # of a bond's stiffness times its length
_ALIKE = 1e-5  # of a bond's stiffness, times its length squared, for an atom's area: the energies of a tie


class Side(NamedTuple):
    """A `crystal` with a site at `origin`. `types` gives the body's number for each of its own, from 0."""

    crystal: Crystal
    origin: Floats
    types: Ints


class Slab:
    """The two `sides` of a `flat` interface, periodic along it, and deep enough for their ends to be bulk.

    With the bulk's energy e and volume Ω for each atom, and its stress σ across the plane, the interface has

        γ = [Σ w (E − e) − σ (A ∫ w dh − Σ w Ω)] / A.

    The window w fades out towards the ends. An alloy's atoms are all of its commonest element here.
    """

    def __init__(
        self, flat: Flat, sides: tuple[Side, Side], terms: tuple[Term, ...], names: dict[int, str]
    ) -> None:
        self._flat, self._sides, self._terms, self._names = flat, sides, terms, names
        self._crystal = crystal = min((side.crystal for side in sides), key=lambda each: each.lattice.spacing)
        self._spacing = spacing = crystal.lattice.spacing
        nets = [net_in(side.crystal.lattice, flat.normal) for side in sides]
        edges = None if nets[0] is None or nets[1] is None else common_net(nets[0], nets[1])
        self.exists = edges is not None and not crystal.has_fixed_neighbours
        """Whether the interface has a period that is short enough, and bonds that can change."""
        if edges is None:
            return
        self.edges, self.area = edges, _area(edges)
        self._net = min(nets, key=lambda net: round(_area(net) / _area(edges), 6))  # type: ignore[arg-type]
        self.depth = max(_DEPTH[0] * spacing, _DEPTH[1] * np.linalg.norm(edges, axis=1).max(initial=0.0))
        self._end = self.depth + (_FADING + 1) * spacing + max(side.crystal.reach for side in sides)
        self.exists &= 2 * self._end * _area(edges) < _MOST_ATOMS * crystal.lattice.volume_per_atom
        if not self.exists:
            return
        below, above = (self._filled(side, way) for side, way in zip(sides, (-1, 1), strict=True))
        columns: list[Any] = list(map(np.concatenate, zip(below, above, strict=True)))
        self.sites, self._types, self._bulk, self._volumes = columns
        self.is_above = np.arange(len(self.sites)) >= len(below[0])
        self._heights = self.sites @ flat.normal - flat.level
        cell = np.vstack([edges, 4 * self._end * flat.normal])
        cell[0] *= np.sign(np.linalg.det(cell))
        self.box = Box.from_edges(cell)

    def prepared(self, start: Floats, slides: bool, searches: bool) -> Snapshot:
        """Return the best of the relaxed slabs, with the upper grain first moved by `start` (d,).

        It has the atoms that are `kept` (n,), their `moves` (n, d), the upper grain's further `offset` and
        `shift` (d,), the `energy` γ, and the `compliance` and `stress` (d, d). Unless the grain `slides`, it
        may only rise or sink. It is empty if no slab finds a rest.
        """
        probe = self.atoms(self.sites, self._unmerged(self.sites, _MERGES[1]))
        pushes = np.abs(
            ForceField(probe, self._terms).forces(probe.positions)
        ).sum()  # they tell the potential
        told = (self.sites, self.edges, start, pushes, self._bulk, self._flat.above < self._flat.below)
        key = "slab-" + digest(
            self._types, slides, searches, *(np.asarray(each, np.float32) for each in told)
        )
        if not (found := load_arrays(key)):
            save_arrays(key, found := self._searched(start, slides, searches))
        return found

    def atoms(self, positions: Floats, kept: Bools) -> Atoms:
        own = {"types": self._types[kept], "type_names": self._names, "units": self._crystal.units}
        return Atoms(positions[kept], box=self.box, **own)

    def _searched(self, start: Floats, slides: bool, searches: bool) -> Snapshot:
        trials = []
        for offset in start + (self._offsets() if searches else 0 * start[None]):
            positions = self.sites + np.outer(self.is_above, offset)
            merges = (self._unmerged(positions, share) for share in _MERGES)
            for kept in {each.tobytes(): each for each in merges}.values():
                trials.append((self._relaxed(offset, kept, slides, _STEPS[0])["energy"], offset, kept))
        tie = _ALIKE * self._crystal.bond_stiffness * self._spacing ** (3 - len(start))
        best = np.sort(np.argsort(np.rint([trial[0] / tie for trial in trials]), kind="stable")[:_BEST])
        found = [self._relaxed(trials[k][1], trials[k][2], slides, _STEPS[1]) for k in np.union1d(best, 0)]
        energies = np.array([each["energy"] for each in found])
        if not np.isfinite(energies).any():
            return {}
        first = found[int(np.argmax(energies < energies.min() + tie))]  # round-off must not choose
        return first | {"compliance": self._compliance(first), "stress": self._stress(first)}

    def _stress(self, found: Snapshot) -> Floats:
        """Return τ (d, d), the excess of the virial stress along the plane; or 0, if no atom's is known."""
        normal, kept = self._flat.normal, found["kept"]
        atoms = self.atoms(self.positions(found), kept)
        virials = ForceField(atoms, self._terms).site_virials(atoms.positions)
        if virials is None:
            return np.zeros((len(normal),) * 2)
        bulk = np.array([_cold_stress(side.crystal) for side in self._sides])[self.is_above[kept].astype(int)]
        excess = -np.tensordot(
            self._window(atoms.positions), virials + self._volumes[kept, None, None] * bulk, 1
        )
        along = np.eye(len(normal)) - np.outer(normal, normal)
        return along @ (excess + excess.T) @ along / (2 * self.area)

    def positions(self, found: Snapshot) -> Floats:
        return self.sites + np.outer(self.is_above, found["offset"]) + found["moves"]

    def _window(self, positions: Floats) -> Floats:
        beyond = np.abs(positions @ self._flat.normal - self._flat.level) - self.depth
        return np.cos(np.pi / 2 * np.clip(beyond / (_FADING * self._spacing), 0, 1)) ** 2

    def _compliance(self, found: Snapshot) -> Floats:
        """Return S (d, d): a traction t makes the grains jump by S t, over what their own strains give."""
        normal, kept = self._flat.normal, found["kept"]
        d = len(normal)
        positions = self.positions(found)
        system = self._system(positions, kept, np.eye(d))[0]
        rest = np.zeros((system.to_atoms.shape[1], d))
        slope = slope_of(lambda x: system.residual(x, 0.0), rest, 30 * self._crystal.nudge)
        heights = positions[kept] @ normal - self._flat.level
        jumps = np.zeros((d, d))
        for traction, jump in zip(np.eye(d), jumps, strict=True):
            load = np.vstack([rest[:-1], self.area * traction])
            try:
                x = conjugate_gradients(lambda x: -slope(x), load, system.precondition, tolerance=1e-4)
            except RunError:  # it slides freely, and no spring stands for that
                continue
            for way in (-1, 1):  # each grain's displacement is carried on to the plane
                rows = np.abs(way * heights / self.depth - 0.65) < 0.25
                jump += way * np.polyfit(heights[rows], (system.to_atoms @ x)[rows], 1)[1]
        values, vectors = np.linalg.eigh((jumps + jumps.T) / 2)
        return vectors * values.clip(0) @ vectors.T

    def _offsets(self) -> Floats:
        """Return offsets (k, d) all over one cell of the finer net, with 0 first."""
        lengths = np.linalg.norm(self._net, axis=1)  # type: ignore[arg-type]
        counts = np.ceil(lengths / (_STEP * self._spacing) - 1e-6)
        most = max(_WORK[not self._crystal.matter.is_native] / len(self.sites), 1)
        while np.prod(counts) > most:
            counts[np.argmin(np.where(counts > 1, (lengths / counts / self._spacing).round(6), np.inf))] -= 1
        shares = np.array(list(np.ndindex(*counts.astype(int)))) / counts
        return (shares - (shares > 0.5)) @ self._net

    def _unmerged(self, positions: Floats, share: float) -> Bools:
        """Return which atoms (n,) stay: of two that are too near, the later grain's."""
        rows = np.flatnonzero(np.abs(self._heights) < 3 * self._spacing)
        pairs = find_pairs(positions[rows], share * self._spacing, self.box)
        ends = rows[np.column_stack([pairs.first, pairs.second])]
        kept = np.ones(len(positions), dtype=bool)
        kept[ends[self.is_above[ends] == (self._flat.above < self._flat.below)]] = False
        return kept

    def _system(self, positions: Floats, kept: Bools, ways: Floats) -> tuple[BetweenBlocks, ForceField]:
        crystal, heights = self._crystal, self._heights[kept]
        atoms = self.atoms(positions, kept)
        sites, field = atoms.positions, ForceField(atoms, self._terms)
        bonds = Bonds(
            sites, self._spacing, 1.1 * crystal.lattice.bond_reach, self.box, crystal.bond_stiffness
        )
        blocks = heights < -self.depth, heights > self.depth
        # A warm or strained crystal is under stress here, and must stay so.
        below, above = self._pulls
        middle = np.abs(heights) < 1.01 * max(self._spacing, np.abs(heights).min())
        load = np.outer(blocks[1] / blocks[1].sum(), above) + np.outer(middle / middle.sum(), below - above)
        return BetweenBlocks(field, sites, bonds, blocks, ways, load), field

    @cached_property
    def _pulls(self) -> Floats:
        """The force (2, d) across one period of the plane, in each side's bulk."""
        return np.array([self.area * _cold_stress(side.crystal) @ self._flat.normal for side in self._sides])

    def _relaxed(self, offset: Floats, kept: Bools, slides: bool, steps: int) -> Snapshot:
        crystal, normal = self._crystal, self._flat.normal
        positions = self.sites + np.outer(self.is_above, offset)
        system, field = self._system(
            positions, kept, np.eye(len(normal)) if slides else np.outer(normal, normal)
        )
        # Symmetry would hold the atoms on a saddle.
        nudges = np.random.default_rng(0).uniform(-1, 1, (system.to_atoms.shape[1], len(normal)))
        force = max(_SETTLED * crystal.bond_stiffness * self._spacing, 30 * field.noise)
        try:
            x = descend(LBFGS(system, system.project(2e-3 * self._spacing * nudges, 0.0), 0.0), force, steps)
        except RunError:
            return {"energy": np.array(np.inf)}
        if x[-1] @ normal > _TORN * self._spacing:
            return {"energy": np.array(np.inf)}
        u = system.to_atoms @ x
        moves = np.zeros(positions.shape)
        moves[kept] = u
        energy = self._excess(field, positions[kept] + u, kept, float(self._pulls.mean(axis=0) @ normal))
        told = {"energy": np.array(energy), "is_known": np.array(field.has_site_energies)}
        return told | {"kept": kept, "moves": moves, "offset": offset, "shift": x[-1]}

    def _excess(self, field: ForceField, positions: Floats, kept: Bools, pull: float) -> float:
        """Return γ, given the force σ A across the plane."""
        weights, area = self._window(positions), self.area
        width = 2 * self.depth + _FADING * self._spacing - weights @ self._volumes[kept] / area
        excesses = field.evaluate(positions).site_energies - self._bulk[kept]
        energy = weights @ excesses if field.has_site_energies else excesses.sum()
        return float(energy - pull * width) / area

    def _filled(self, side: Side, way: int) -> tuple[Floats, Ints, Floats, Floats]:
        """Return the sites (n, d) on one side, their types, and their energies and volumes in the bulk."""
        flat, lattice = self._flat, side.crystal.lattice
        cell = np.vstack([self.edges, way * self._end * flat.normal])
        corner = side.origin + (flat.level - side.origin @ flat.normal) * flat.normal
        corners = corner + np.array(list(np.ndindex((2,) * len(cell)))) @ cell
        sites = lattice.sites(
            corners.min(0) - self._spacing, corners.max(0) + self._spacing, origin=side.origin
        )
        shares = (sites - corner + 3 * HAIR * self._spacing * flat.lean * flat.normal) @ np.linalg.inv(cell)
        shares[:, :-1] += 1e-4
        sites = sites[((shares > 0) & (shares < 1)).all(axis=1)]
        sites = sites[np.lexsort(((sites - corner) @ cell.T / self._spacing**2).round(4).T)]
        sublattices = lattice.sublattices(sites, side.origin)
        return (
            sites,
            side.types[lattice.primitive.types[sublattices] - 1],
            bulk_energies(side, self._terms, self._names)[sublattices],
            np.full(len(sites), lattice.volume_per_atom),
        )


def even_gap(flat: Flat, sides: Sequence[Side]) -> float:
    """Return how far the upper grain must rise to leave no volume over, and none short, at the plane.

    Each grain's last layer of atoms stands for half a layer more.
    """
    tops = []
    for side, way in zip(sides, (1, -1), strict=True):
        plane = plane_of(side.crystal.lattice, way * flat.normal)
        base = way * side.origin @ flat.normal
        level = float(way * (flat.level - 3 * HAIR * side.crystal.lattice.spacing * flat.lean) - base)
        if plane is not None:
            level = float(np.mean(plane.heights + (plane.layers_below(level) + 0.5) * plane.spacing))
        tops.append(base + level)
    return float(sum(tops))


def bulk_energies(side: Side, terms: tuple[Term, ...], names: dict[int, str]) -> Floats:
    """Return the energy (m,) of each atom of a crystal's primitive cell, under the body's terms and types."""
    atoms = side.crystal.matter.cell_atoms(side.crystal.lattice)
    atoms.types, atoms.type_names = side.types[atoms.types - 1], names
    return np.sum([term.measure_cell(atoms).site_energies for term in terms], axis=0)


class Pattern:
    """What a `slab`, `found` relaxed, does to the sites of its two grains.

    is_shifted: the upper grain has taken the slab's shift as a whole. Otherwise that is left as a strain.
    """

    def __init__(
        self, slab: Slab, flat: Flat, origins: tuple[Floats, Floats], found: Snapshot, is_shifted: bool
    ):
        self.depth = slab.depth
        heights = slab.sites @ flat.normal - flat.level
        taken = slab.is_above if is_shifted else np.clip(heights / slab.depth + 1, 0, 2) / 2
        moves = found["moves"] - np.outer(taken, found["shift"])
        self._moves = np.where(np.abs(moves) > HAIR * slab.depth / _DEPTH[0], moves, 0.0)
        self._kept = found["kept"]
        self._inverse = np.linalg.inv(np.vstack([slab.edges, 8 * slab.depth * flat.normal]))
        self._rows = [np.flatnonzero(slab.is_above == is_above) for is_above in (False, True)]
        self._finders = [
            self._finder(slab.sites[rows] - at) for rows, at in zip(self._rows, origins, strict=True)
        ]

    def __call__(self, arms: Floats, is_above: bool) -> tuple[Floats, Bools]:
        """Return the moves (k, d) of the sites at `arms` from their grain's origin, and which stay."""
        rows = self._rows[is_above][self._finders[is_above](arms)]
        return self._moves[rows], self._kept[rows]

    def _finder(self, arms: Floats) -> Callable[[Floats], Ints]:
        from scipy.spatial import KDTree

        tree = KDTree(arms @ self._inverse % 1 % 1, boxsize=1.0)
        return lambda others: tree.query(others @ self._inverse)[1]


def _cold_stress(crystal: Crystal) -> Floats:
    """Return the stress (d, d) of its primitive cell, with no heat."""
    lattice = crystal.lattice
    pull = crystal.matter.pure_law(lattice).at(np.eye(lattice.dimension)[:, :, None])[1]
    return pull[:, :, 0] / lattice.volume_per_atom


def _area(edges: Floats) -> float:
    return float(np.sqrt(np.linalg.det(edges @ edges.T)))
