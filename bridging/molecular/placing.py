"""Chains and random atoms, placed clear of the walls."""

from collections.abc import Callable

import numpy as np

import atomistic as md
from _groundwork.arrays import Bools, Floats
from _groundwork.regions import Region
from atomistic import builders
from atomistic.structure.units import UNITS
from bridging.molecular.ensemble import first_temperature
from bridging.molecular.potentials import terms_of
from bridging.schema.case import Case
from bridging.schema.molecular import AtomsTable

_ZERO_FORCE = 2 ** (1 / 6)  # in σ


def placed(case: Case, table: AtomsTable, box: md.Box | None, region: Region, spacing: float) -> md.Atoms:
    """Return the chains, or the `count` of atoms. If some land in a wall's repulsion, all are placed anew."""
    space = box or md.Box(region.lo, region.hi, False)
    terms = terms_of(case, spacing or None)
    is_released = not table._is_current
    shared = {"seed": case.run.seed, "units": case.units}

    def place(inside: md.Box, is_allowed: Callable[[Floats], Bools]) -> md.Atoms:
        distance = table.min_distance or 0.0
        if table.chains is None:
            atoms = builders.random_atoms(table.count or 0, inside, distance, where=is_allowed, **shared)  # type: ignore[arg-type]
        else:
            atoms = builders.chains(
                table.chains,
                table.beads or 0,
                spacing,
                inside,
                shape=table.shape or "straight",
                angle=table.angle or 180.0,
                min_distance=distance,  # type: ignore[arg-type]
                terms=() if is_released or case.minimise else terms,
                temperature=first_temperature(case),
                **shared,  # type: ignore[arg-type]
            )
        atoms.box = space if table.chains else box
        return atoms

    atoms = place(space, region.contains)
    room = _Room(terms, atoms, UNITS[case.units].boltzmann * first_temperature(case))
    if is_released or case.minimise or not table.is_random or not room.is_cramped(atoms.positions):
        return atoms
    inner = room.within(space) if table.chains else space
    return place(inner, lambda points: region.contains(points) & room.holds(points))


class _Room:
    """Where neither the flat walls nor a chamber's repel much."""

    def __init__(self, terms: list[md.Term], atoms: md.Atoms, thermal: float) -> None:
        self._lo, self._hi = np.full((2, atoms.dimension), [[-np.inf], [np.inf]])
        self._balls: list[tuple[Floats, float]] = []
        self._slack = 0.0
        for term in terms:
            if isinstance(term, md.Walls) and atoms.box and not atoms.box.periodic.all():
                sigma = float(np.max(term.sigma))
                margin = min(_ZERO_FORCE * sigma, float(np.max(term.cutoff or np.inf)))
                self._slack = max(self._slack, margin - sigma)
                for face in term.faces_of(atoms):
                    axis = "xyz".index(face[0])
                    if face.endswith("lo"):
                        self._lo[axis] = atoms.box.lo[axis] + margin
                    else:
                        self._hi[axis] = atoms.box.hi[axis] - margin
            if (
                isinstance(term, md.Chamber)
                and np.size(term.centre or [0] * atoms.dimension) == atoms.dimension
            ):
                steepness = np.log(np.max(term.alpha) / thermal) if thermal else 0.0
                depth = min(max(steepness, 0.0) / float(np.min(term.beta)), term.radius / 2)
                self._balls.append((np.array(term.centre or 0.0), term.radius - depth))

    def holds(self, points: Floats, slack: float = 0.0) -> Bools:
        inside = np.all((points > self._lo - slack) & (points < self._hi + slack), axis=1)
        for centre, radius in self._balls:
            inside &= np.linalg.norm(points - centre, axis=1) < radius
        return inside

    def is_cramped(self, points: Floats) -> bool:
        """Whether a point has more than a wall's ε, or than k_B T in a chamber."""
        return not self.holds(points, self._slack).all()

    def within(self, space: md.Box) -> md.Box:
        """Return the part of a box that is clear of the flat walls, if there is one."""
        lo, hi = np.maximum(space.lo, self._lo), np.minimum(space.hi, self._hi)
        return md.Box(lo, hi, space.periodic) if np.all(lo < hi) else space
