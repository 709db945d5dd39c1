"""Ideal chains, whose joints have the Boltzmann distribution of a force field's local terms."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from _groundwork.arrays import Floats
from atomistic.potentials.pair import PairTerm
from atomistic.potentials.term import Term

_BINS = 720


def coils(
    count: int, beads: int, spacing: float, dimension: int, terms: Sequence[Term], thermal: float,
    random: np.random.Generator,
) -> Floats:  # fmt: skip
    """Return chains (count, beads, d) that start at the origin, at the temperature `thermal` k_B T.

    A joint's angle feels the angle terms, and the repulsion of the two beads that it joins.
    """
    angles = (np.arange(_BINS) + 0.5) * np.pi / _BINS
    bending = _energies(terms, "angle", angles)
    for term in terms:
        if isinstance(term, PairTerm):
            pair = term.curve(2 * spacing * np.sin(angles / 2))[0]
            bending += (
                term.bonded_scale[1] * np.maximum(pair - pair.min(), 0) * (np.arange(_BINS) < pair.argmin())
            )
    shape = (beads, count)
    joints = _drawn(angles, bending / thermal - (dimension - 2) * np.log(np.sin(angles)), shape, random)
    if dimension == 3:
        twists = _drawn(2 * angles, _energies(terms, "dihedral", 2 * angles) / thermal, shape, random)
    else:
        twists = random.integers(2, size=shape).astype(float) * np.pi

    along = np.zeros((count, 3))
    along[:, :dimension] = _unit(random.normal(size=(count, dimension)))
    normal = np.cross(along, random.normal(size=(count, 3))) if dimension == 3 else 0 * along + [0, 0, 1]
    positions = np.zeros((beads, count, 3))
    for bead in range(1, beads):
        positions[bead] = positions[bead - 1] + spacing * along
        joint, twist = joints[bead, :, None], twists[bead, :, None]
        normal = _unit(np.cos(twist) * normal + np.sin(twist) * np.cross(along, normal))
        along = _unit(-np.cos(joint) * along + np.sin(joint) * np.cross(normal, along))
    return positions.swapaxes(0, 1)[:, :, :dimension]


def _energies(terms: Sequence[Any], link: str, angles: Floats) -> Floats:
    acting = [term for term in terms if getattr(term, "link", "") == link and hasattr(term, "curve")]
    return sum((term.curve(np.degrees(angles))[0] for term in acting), np.zeros(len(angles)))


def _drawn(values: Floats, energies: Floats, shape: tuple[int, int], random: np.random.Generator) -> Floats:
    """Return samples of the values, with the weights exp(−energy)."""
    weights = np.exp(energies.min() - energies)
    return random.choice(values, shape, p=weights / weights.sum())


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
