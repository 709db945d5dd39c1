"""A round dislocation loop: its atoms, and its field in anisotropic elasticity."""

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.checks import as_points, number
from _groundwork.errors import InputError, place
from _groundwork.jit import kernel
from atomistic import Atoms, Box, find_pairs
from coupling.defects.kinds import Loop
from coupling.defects.lines import at_the_sites
from coupling.defects.placing import burgers_of
from coupling.structure.sites import Structure

_DEGREE = 12  # of the polynomial that stands for K
_ASIDE = 1e-6  # of the spacing: a loop that is given on a plane of atoms lies just beside it
_ROUNDS, _SETTLED = 8, 1e-5
_CORE = 0.3  # of the spacing, over which the line is smeared
_SMALLEST = 1.5  # spacings


class LoopField:
    """Burgers' formula. With Ω the solid angle of the loop, t its tangent and r the way from there,

        u = b Ω / 4π + ∮ K(r / |r|) t dl / |r|,      K_mq = ∮ (nn)⁻¹_mk n_l C_klij b_i ε_jpq n_p dφ / 8π².

    The unit vector n goes round r at right angles. In a periodic `box`, u fades out within half a period.

    removed, added: the sites (k, d) that a prismatic loop takes out, and those between the planes that it
        puts in. Those are copies of the sites `models`.
    """

    def __init__(self, loop: Loop, structure: Structure, box: Box | None) -> None:
        if structure.crystal.dimension != 3 or not structure.crystal.has_lattice:
            raise InputError("a loop needs a lattice in 3D. In 2D, give two dislocations.")
        self.centre = as_points("centre", np.array(loop.centre, dtype=float), 3)[0]
        crystal = structure.crystals[structure.grains(self.centre[None])[0]]
        lattice = crystal.lattice
        self._spacing = spacing = lattice.spacing
        self.radius = number(loop.radius, "radius")
        if self.radius < _SMALLEST * spacing:
            raise InputError(f"radius: is under {_SMALLEST * spacing:.3g}. Raise it, or give point defects.")
        self.normal = lattice.normal(loop.normal)
        self.centre = self.centre - _ASIDE * spacing * self.normal
        self.burgers = burgers_of(loop, lattice)
        first = np.cross(self.normal, np.eye(3)[np.abs(self.normal).argmin()])
        first /= np.linalg.norm(first)
        self._axes = np.array([first, np.cross(self.normal, first), self.normal])
        self._polynomial = _fitted(crystal.tangent, self.burgers, self._axes)
        self._box = box if box is not None and box.periodic.any() else None
        self._fading = self._fading_in(self._box)
        reach = self.radius + 3 * np.linalg.norm(self.burgers) + 3 * spacing
        sites = structure.between(self.centre - reach, self.centre + reach, np.zeros(3, dtype=bool))
        self._choose_atoms(sites)
        self._require_a_fit(sites, lattice.bond_reach, min(map(len, lattice.bonds)))

    @property
    def rim(self) -> Floats:
        """Points (k, 3) along the line, about a spacing apart."""
        angles = np.linspace(0, 2 * np.pi, int(2 * np.pi * self.radius / self._spacing), endpoint=False)
        return self.centre + self.radius * np.column_stack([np.cos(angles), np.sin(angles)]) @ self._axes[:2]

    def __call__(self, sites: Floats) -> Floats:
        """Return the displacements (n, 3), from the field at the places where the sites end up."""
        arms = self._arms(sites)
        sides = np.where(self._among(arms, self.added), 0.0, np.sign(arms @ self.normal))
        u, rows = np.zeros(sites.shape), np.arange(len(sites))
        for _ in range(_ROUNDS):
            before, u[rows] = u[rows], self._at(arms[rows] + u[rows], sides[rows])
            rows = rows[np.abs(u[rows] - before).max(axis=1) > _SETTLED * self._spacing]
        return u

    def gradient(self, sites: Floats) -> Floats:
        """Return the elastic ∂u/∂X (n, 3, 3)."""
        arms = self._arms(sites)
        sides = np.sign(arms @ self.normal)
        arms += self._at(arms, sides)
        here, step = self._at(arms, sides), 1e-5 * self._spacing
        slopes = [(self._at(arms + step * way, sides, arms) - here) / step for way in np.eye(3)]
        return at_the_sites(np.stack(slopes, axis=2))

    def changed(self, atoms: Atoms, structure: Structure) -> Atoms:
        """Return the atoms without those that it removes, and with those that it adds."""
        kept, more = ~self._among(self._arms(atoms.positions), self.removed), structure.at(self.models)
        return Atoms(
            np.vstack([atoms.positions[kept], atoms.box.wrap(self.added) if atoms.box else self.added]),
            box=atoms.box,
            masses=np.append(atoms.masses[kept], more.masses),
            types=np.append(atoms.types[kept], more.types),
            type_names=atoms.type_names,
            units=atoms.units.name,
        )

    def _arms(self, points: Floats) -> Floats:
        return self._box.nearest(points - self.centre) if self._box else points - self.centre

    def _among(self, arms: Floats, sites: Floats) -> Bools:
        from scipy.spatial import KDTree

        return np.isfinite(
            KDTree(sites - self.centre).query(arms, distance_upper_bound=1e-4 * self._spacing)[0]
        )

    def _at(self, arms: Floats, sides: Floats, beside: Floats | None = None) -> Floats:
        """Return u (n, 3), carried on from these `sides` (n,) of the disc, or their mean where that is 0.

        Points that are `beside` others take the same points of the line, so that differences are smooth.
        """
        local, u = arms @ self._axes.T, np.zeros(arms.shape)
        near = local if beside is None else beside @ self._axes.T
        distances = np.hypot(np.hypot(near[:, 0], near[:, 1]) - self.radius, near[:, 2])
        counts = 12 + np.ceil(14 * self.radius / np.maximum(distances, _CORE * self._spacing)).astype(
            np.int64
        )
        _sum_round(local, counts, self.radius, _CORE * self._spacing, self.burgers, *self._polynomial, u)
        is_inside = np.hypot(near[:, 0], near[:, 1]) < self.radius
        u += np.outer(is_inside * (sides - np.where(local[:, 2] > 0, 1, -1)) / 2, self.burgers)
        if self._fading:
            start, end = self._fading
            u *= (
                np.cos(
                    np.pi
                    / 2
                    * np.clip((np.linalg.norm(arms, axis=1, keepdims=True) - start) / (end - start), 0, 1)
                )
                ** 2
            )
        return u

    def _fading_in(self, box: Box | None) -> tuple[float, float] | None:
        if box is None:
            return None
        half = float(box.lengths[box.periodic].min()) / 2
        if self.radius + 4 * self._spacing > half:
            raise InputError(
                f"it needs periods of at least {2 * self.radius + 8 * self._spacing:.4g}, and the box has "
                f"one of {2 * half:.4g}. Make the box larger."
            )
        return max(self.radius + 2 * self._spacing, half / 2), half

    def _choose_atoms(self, sites: Floats) -> None:
        """Each row of atoms along b that threads the loop loses one, or gains one."""
        from scipy.spatial import KDTree

        self.removed = self.added = self.models = sites[:0]
        thickness = float(self.burgers @ self.normal)
        if abs(thickness) < 1e-3 * self._spacing:
            return
        steps = (sites - self.centre) @ self.normal / thickness
        threads = np.linalg.norm(sites - self.centre - np.outer(steps, self.burgers), axis=1) < self.radius
        if thickness < 0:
            self.removed = sites[threads & (np.abs(steps) < 0.5)]
            return
        parted = KDTree(sites + np.outer(np.sign(steps) / 2, self.burgers))
        # A Frank loop's layer is a copy of a plane further off, which lies in the hollows of both sides.
        layers = [sites[threads & (np.floor(steps) == k)] for k in range(3)]
        copies = [layer - (k + 0.5) * self.burgers for k, layer in enumerate(layers)]
        best = int(np.argmax([parted.query(each)[0].min(initial=np.inf).round(3) for each in copies]))
        self.models, self.added = layers[best], copies[best]

    def _require_a_fit(self, sites: Floats, reach: float, neighbours: int) -> None:
        """Refuse a Burgers vector after which the two sides do not pack."""
        arms = (sites - self.centre)[~self._among(sites - self.centre, self.removed)]
        joined = np.vstack(
            [arms + np.outer(np.sign(arms @ self.normal) / 2, self.burgers), self.added - self.centre]
        )
        pairs = find_pairs(joined, reach)
        is_close = np.linalg.norm(pairs.separations(joined), axis=1) < 0.9 * self._spacing
        counts, crowded = (2 * pairs.share(1.0 * each, len(joined)) for each in (~is_close, is_close))
        inner = np.linalg.norm(joined, axis=1) < self.radius - reach - np.linalg.norm(self.burgers) / 2
        if crowded[inner].any() or (counts[inner] < neighbours).any():
            raise InputError(
                f"after this Burgers vector, the atoms at {place(self.centre)} do not pack. Give a lattice "
                'vector, or a partial with a stable fault such as "1/3[111]" on "(111)" in fcc.'
            )


def _fitted(moduli: Floats, burgers: Floats, axes: Floats) -> tuple[Ints, Floats]:
    """Return the powers (m, 3) and the coefficients (m, 3, 2) of K, with r and t along the loop's `axes`."""
    powers = np.array([(i, j, _DEGREE - i - j) for i in range(_DEGREE + 1) for j in range(_DEGREE + 1 - i)])
    k = np.arange(600) + 0.5
    heights, turns = k / len(k), np.pi * (1 + 5**0.5) * k
    rings = np.sqrt(1 - heights**2)
    ways = np.column_stack([rings * np.cos(turns), rings * np.sin(turns), heights])
    across = np.column_stack([-np.sin(turns), np.cos(turns), 0 * k])
    angles = np.pi * np.arange(32)[:, None, None] / 32
    n = (np.cos(angles) * across + np.sin(angles) * np.cross(ways, across)) @ axes
    acoustic = np.einsum("...j,ijkl,...l->...ik", n, moduli, n)
    forces = np.einsum("...l,klij,i,...qj->...kq", n, moduli, burgers, np.cross(n[..., None, :], axes[:2]))
    values = np.linalg.solve(acoustic, forces).mean(axis=0) / (4 * np.pi)
    monomials = np.prod(ways[:, None] ** powers, axis=2)
    return powers, np.linalg.lstsq(monomials, values.reshape(len(k), -1))[0].reshape(-1, 3, 2)


@kernel
def _sum_round(
    points: Floats,
    counts: Ints,
    radius: float,
    core: float,
    burgers: Floats,
    powers: Ints,
    coefficients: Floats,
    u: Floats,
) -> None:
    """Add both integrals by the trapezoidal rule. Ω = ± ∮ (r × t)_z dl / (|r| (|r| + |z|))."""
    table = np.ones((3, _DEGREE + 1))
    sums = np.empty((len(powers), 2))
    for i in range(len(points)):
        sums[:] = 0.0
        solid_angle, z = 0.0, points[i, 2]
        for k in range(counts[i]):
            cosine, sine = np.cos(2 * np.pi * k / counts[i]), np.sin(2 * np.pi * k / counts[i])
            x, y = points[i, 0] - radius * cosine, points[i, 1] - radius * sine
            r = np.sqrt(x * x + y * y + z * z) + 1e-9 * core
            solid_angle -= (x * cosine + y * sine) / (r * (r + abs(z)))
            for power in range(_DEGREE):
                table[0, power + 1] = table[0, power] * x / r
                table[1, power + 1] = table[1, power] * y / r
                table[2, power + 1] = table[2, power] * z / r
            weight = 1 / max(r, core)
            for m in range(len(powers)):
                term = weight * table[0, powers[m, 0]] * table[1, powers[m, 1]] * table[2, powers[m, 2]]
                sums[m, 0] -= term * sine
                sums[m, 1] += term * cosine
        step = 2 * np.pi * radius / counts[i]
        share = min(max(step * solid_angle / (4 * np.pi), 0.0), 0.5) * (1 if z > 0 else -1)
        for a in range(3):
            u[i, a] = share * burgers[a]
            for m in range(len(powers)):
                u[i, a] += step * (coefficients[m, a, 0] * sums[m, 0] + coefficients[m, a, 1] * sums[m, 1])
