"""The energies of a crystal's surfaces and stacking faults, from relaxed slabs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from _groundwork.checks import instance, whole_number
from _groundwork.errors import InputError, warn
from atomistic import Box, ForceField, minimise
from coupling.material.crystal import Crystal
from coupling.material.planes import Planes

_THICKNESS = (4.0, 16.0)  # at least so many ranges of the force, and so many spacings
_TOLERANCE = 1e-6  # of the force that stretches a bond by its length
_ROUGH = 300  # tolerances, beyond which a slab has not relaxed
_HOLLOW = 1e-3  # of the curve's height: a shallower one is a table's roughness


class StackingFault(NamedTuple):
    """The generalised stacking-fault curve: `energies` (k,) for each unit of area, at the `shares` of a slip.

    energy: that of its lowest stable fault, fully relaxed, which lies at the share `at`; or None.
    unstable_energy: the highest on the easiest way from the perfect crystal to that fault, or else of all.
    """

    shares: Floats
    energies: Floats
    energy: float | None
    at: float | None
    unstable_energy: float


def surface_energy(crystal: Crystal, plane: ArrayLike | str) -> float:
    """Return the work of parting the crystal along a plane such as "(111)", for each unit of new area.

    The faces relax, but do not reconstruct. Of the gaps between unlike layers, the cheapest is taken.

    >>> import atomistic as md
    >>> crystal = Crystal.stress_free("triangular", md.LennardJones(cutoff=1.5, shift="none"))
    >>> round(surface_energy(crystal, "(01)") * crystal.lattice.spacing, 6)
    1.0
    """
    slab = _Slab(crystal, plane, 0)
    others = (_Slab(crystal, plane, gap) for gap in range(1, slab.gaps))
    return min(each.excess(np.zeros(crystal.dimension), is_free=True) for each in (slab, *others)) / 2


def stacking_fault(
    crystal: Crystal, plane: ArrayLike | str, slip: ArrayLike | str, *, points: int = 31, gap: int = 0
) -> StackingFault:
    """Slide the half of the crystal that the plane's normal points to, by a `slip` such as "1/2[11-2]".

    Along the curve, the atoms relax normal to the plane alone.
    gap: between which layers it slides, counted from the widest. In diamond, 0 is the shuffle plane.
    """
    slab = _Slab(crystal, plane, gap)
    vector = crystal.lattice.vector(slip)
    if not vector.any() or abs(vector @ slab.normal) > 1e-3 * np.linalg.norm(vector):
        raise InputError(f"slip: {slip!s} does not lie in the plane {plane!s}. Give a vector in it.")
    vector = vector - vector @ slab.normal * slab.normal
    step = 1 / (whole_number(points, "The number of points", 3) - 1)
    shares: Floats = step * np.arange(points + 1.0)  # one more tells whether the last is in a hollow
    whole = slab.excess(0 * vector)

    def energy(share: float) -> float:
        return slab.excess(share * vector) - whole

    energies = np.array([energy(share) for share in shares])
    slight = _HOLLOW * np.abs(energies).max()
    is_hollow = (energies[1:-1] < energies[:-2]) & (energies[1:-1] <= energies[2:])
    hollows = [
        k for k in 1 + np.flatnonzero(is_hollow) if not slab.is_perfect(shares[k] * vector, step * vector)
    ]
    hollows = [k for k in hollows if min(energies[:k].max(), energies[k:].max()) > energies[k] + slight]
    ways, stable, at = [range(points)], None, None
    if hollows:
        k = min(hollows, key=energies.__getitem__)
        at = _extreme(energy, shares[k], step, 1)[0]
        stable = slab.excess(at * vector, is_free=True) - slab.excess(0 * vector, is_free=True)
        ways = [range(k)] + [range(k, points)] * slab.is_perfect(vector, step * vector)
    if energies[-2] > 0.9 * energies.max():
        warn(
            f"slip: {slip!s} on {plane!s} ends near the top of the curve. For a stable fault, try the "
            "opposite way."
        )
    top = min((max(way, key=energies.__getitem__) for way in ways), key=energies.__getitem__)
    highest = _extreme(energy, shares[top], step, -1)[1] if 0 < top < points - 1 else energies[top]
    return StackingFault(shares[:-1], energies[:-1], stable, at, float(highest))


def _extreme(energy: Callable[[float], float], near: float, within: float, sign: int) -> tuple[float, float]:
    """Return the place and the value of a minimum, or for the `sign` −1 of a maximum."""
    from scipy.optimize import minimize_scalar

    bounds, options = (near - within, near + within), {"xatol": 0.01 * within}
    found = minimize_scalar(lambda share: sign * energy(share), bounds=bounds, options=options)
    return float(found.x), float(sign * found.fun)


class _Slab:
    """Whole cells between two cuts through one gap, with a third such gap in the middle."""

    def __init__(self, crystal: Crystal, indices: ArrayLike | str, gap: int) -> None:
        instance(crystal, Crystal, "The crystal", "Crystal(lattice, terms)")
        lattice = crystal.lattice
        if crystal.dimension == 1 or crystal.temperature:
            raise InputError("A plane's energy is that of a cold crystal in 2D or 3D.")
        planes = Planes(lattice, np.zeros(crystal.dimension, dtype=bool))
        found = planes.along(lattice.normal(indices))
        if found is None:
            raise InputError(
                f"normal: the plane {indices!s} repeats over too wide a cell. Choose a simpler one."
            )
        self._crystal, self._plane = crystal, (plane := planes[found])
        self.normal = plane.normal
        self.gaps = len(plane.gaps)
        if whole_number(gap, "gap") >= self.gaps:
            raise InputError(f"gap: the plane {indices!s} has {self.gaps}, counted from 0. Lower it.")
        thickness = max(_THICKNESS[0] * crystal.force_range, _THICKNESS[1] * lattice.spacing)
        half = int(np.ceil(thickness / 2 / plane.spacing))
        layers, sublattices = np.indices((2 * half, len(plane.cell))).reshape(2, -1)
        rises = plane.layers_below(plane.gaps[gap])[sublattices] + layers - half + 1
        sites = plane.cell.offsets[sublattices] + rises[:, None] * plane.rise
        self._sites = sites - np.floor(sites @ np.linalg.pinv(plane.edges)) @ plane.edges
        self._is_above = (layers >= half)[:, None]
        # The last axis is the normal, so that the others can be held.
        self._turn = np.linalg.qr(np.vstack([plane.edges, plane.normal]).T)[0]
        edges = np.vstack([plane.edges, (2 * half * plane.spacing + 3 * crystal.force_range) * plane.normal])
        edges = edges @ self._turn
        edges[0] *= np.sign(np.linalg.det(edges))
        self._atoms = crystal.atoms_at(self._sites @ self._turn, sublattices, Box.from_edges(edges))
        self._field = ForceField(self._atoms, crystal.terms)
        self._area = abs(np.linalg.det(plane.cell.edges)) / plane.spacing

    def is_perfect(self, slip: Floats, within: Floats) -> bool:
        """Whether a slip (d,) is a lattice vector, to within the length of another."""
        counts = slip @ np.linalg.pinv(self._plane.edges)
        return bool(
            np.linalg.norm((counts - np.rint(counts)) @ self._plane.edges) < 0.6 * np.linalg.norm(within)
        )

    def excess(self, slip: Floats, is_free: bool = False) -> float:
        """Return the relaxed slab's energy over the bulk's, for each unit of area, after this slip (d,)."""
        atoms, crystal = self._atoms, self._crystal
        atoms.positions[:] = (self._sites + self._is_above * slip) @ self._turn
        atoms.fixed[:, :-1] = not is_free
        tolerance = max(_TOLERANCE * crystal.bond_stiffness * crystal.lattice.spacing, 30 * self._field.noise)
        found = minimise(atoms, self._field, tolerance=tolerance, max_steps=1000)
        if found.largest_force > _ROUGH * tolerance:
            warn(
                "plane: a slab found no equilibrium, so its energy is rough. The potential's forces may jump."
            )
        return (found.energy - len(atoms) * crystal.rest_energy) / self._area
