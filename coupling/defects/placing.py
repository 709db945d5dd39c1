"""From a dislocation as it is given to its line: the Burgers vector, and the way that its cut runs."""

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError
from atomistic import Lattice, find_pairs
from atomistic.kernels.periodicity import Periodicity
from atomistic.structure.miller import indices_of
from coupling.defects.kinds import Dislocation, Loop
from coupling.defects.lines import Line
from coupling.defects.stroh import Stroh
from coupling.material.crystal import Crystal
from coupling.structure.sites import Structure

_ASIDE = 1e-6  # of the spacing: a cut that is given on a plane of atoms passes just beside it
_ALIKE = 0.03  # of the spacing: by so much a fault's bonds may differ from the crystal's


def crystals_at(structure: Structure, places: Floats) -> list[Crystal]:
    """Return those at the places (k, 2) in the plane xy."""
    return [structure.crystals[k] for k in structure.grains(_lifted(structure, places))]


def burgers_of(defect: Dislocation | Loop, lattice: Lattice) -> Floats:
    """Return it (d,) in the body's axes. One that is near a lattice vector is that."""
    whole = lattice.translation(defect.burgers, "burgers")
    burgers = lattice.vector(defect.burgers) if whole is None else whole
    return np.where(np.abs(burgers) < 1e-9 * lattice.spacing, 0.0, burgers)


def placed_line(dislocation: Dislocation, at: Floats, structure: Structure) -> Line:
    crystal = crystals_at(structure, at[None])[0]
    if not crystal.has_lattice:
        raise InputError("a dislocation needs a lattice, and a [material] has none. Remove it.")
    lattice = crystal.lattice
    burgers = burgers_of(dislocation, lattice)
    edge = burgers[:2]
    ways = [edge * np.sign(edge[edge != 0][0]) / np.linalg.norm(edge)] if edge.any() else list(np.eye(2))
    ways += [-way for way in ways]
    lines = [
        Line(
            at + _ASIDE * lattice.spacing * np.array([way[1], -way[0]]), burgers, way, Stroh(crystal.tangent)
        )
        for way in ways
    ]
    if (
        np.abs(Periodicity.of(lattice.primitive.edges).nearest(burgers)).max() > 1e-6 * lattice.spacing
        or not burgers.any()
    ):
        origin = structure.origins(_lifted(structure, at[None]))[0]
        lines = [line for line in lines if _leaves_a_stable_fault(line, lattice, origin)]
    if not lines:
        raise InputError(
            f"the Burgers vector {indices_of(dislocation.burgers, 'burgers').shown} is no lattice vector "
            "of this crystal, nor a partial with a stable fault on this plane. Give a whole one, such as "
            '"1/2[110]" in fcc, "1/2[111]" in bcc or "1/3[11-20]" in hcp; it splits into partials by itself.'
        )
    distances = lattice.spacing * np.append(0, np.geomspace(1, 1e5, 2000))
    for line in lines:
        if len(set(map(id, crystals_at(structure, at - np.outer(distances, line.ahead))))) == 1:
            return line
    raise InputError(
        "its glide plane meets another grain, and its cut would leave a fault there. Move it, or give the "
        "atoms with the dislocation in them, by atoms.file."
    )


def _leaves_a_stable_fault(line: Line, lattice: Lattice, origin: Floats) -> bool:
    """Whether the atoms across its cut keep the number and the length of their bonds."""
    middle = np.append(line.at, origin[2:])
    reach = 4 * lattice.bond_reach + np.linalg.norm(line.burgers)
    sites = lattice.sites(middle - reach, middle + reach, origin=origin)
    is_left = (sites[:, :2] - line.at) @ [-line.ahead[1], line.ahead[0]] > 0
    is_inner = ~is_left & (np.linalg.norm(sites - middle, axis=1) < 2 * lattice.bond_reach)

    def lengths(positions: Floats) -> Floats:
        pairs = find_pairs(positions, lattice.bond_reach)
        pairs = pairs.select(is_inner[pairs.first] | is_inner[pairs.second])
        return np.sort(np.linalg.norm(pairs.separations(positions), axis=1))

    before, after = lengths(sites), lengths(sites + np.outer(is_left, line.burgers))
    is_alike = before.shape == after.shape and np.abs(after - before).max() < _ALIKE * lattice.spacing
    return bool(is_alike and np.linalg.norm(line.burgers) > 0.3 * lattice.spacing)


def _lifted(structure: Structure, places: Floats) -> Floats:
    points = np.tile(structure.origin, (len(places), 1))
    points[:, :2] = places
    return points
