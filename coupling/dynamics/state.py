"""What changes as a coupled body moves. The fields' names are the keys of a checkpoint."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np

from _groundwork.arrays import Floats, Snapshot


class Energies(NamedTuple):
    """kinetic + potential = atomistic + continuum + oscillator = total = constant − absorbed + work."""

    kinetic: float
    potential: float
    total: float
    atomistic: float
    continuum: float
    oscillator: float
    absorbed: float
    work: float

    @classmethod
    def of(cls, kinetic: list[float], potential: list[float], absorbed: float, work: float) -> Self:
        """Add up the energies of the atoms, the continuum and the tie, each listed in that order."""
        parts = np.array([kinetic, potential])
        return cls._make(map(float, (*parts.sum(axis=1), parts.sum(), *parts.sum(axis=0), absorbed, work)))


@dataclass
class AtomState:
    """Arrays (n, d). `forces` include the loads, and the `dead_load`, a constant force set at the start."""

    displacements: Floats
    velocities: Floats
    forces: Floats
    dead_load: Floats
    work: float = 0.0
    """Of the loads and grips, but for `held_energy`."""
    held_energy: float = 0.0
    """The kinetic energy of the held components."""


@dataclass
class NodeState:
    """Arrays (nodes, d), and the work of the continuum's loads and supports."""

    coefficients: Floats
    momenta: Floats
    forces: Floats
    dead_load: Floats
    work: float = 0.0


def zeros(count: int, shape: tuple[int, ...]) -> list[Floats]:
    """Return so many arrays. A system gives them memory only once they are written to."""
    return [np.zeros(shape) for _ in range(count)]


def saved(records: dict[str, Any]) -> Snapshot:
    """Return copies of the records' fields, each under the key `record/field`."""
    return {
        f"{name}/{field.name}": np.array(getattr(record, field.name))
        for name, record in records.items()
        for field in fields(record)
    }


def load(records: dict[str, Any], snapshot: Snapshot) -> None:
    """Put back what `saved` returned. Arrays are filled in place, since others hold views of them."""
    for name, record in records.items():
        for field in fields(record):
            stored = snapshot[f"{name}/{field.name}"]
            if isinstance(present := getattr(record, field.name), np.ndarray):
                present[...] = stored
            else:
                setattr(record, field.name, stored.tolist())
