"""What changes as a coupled body moves. The fields' names are the keys of a checkpoint."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np

from _groundwork.arrays import Floats, Snapshot
from _groundwork.errors import InputError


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
        """Add up the energies of the atoms, the continuum and the coupling, each listed in that order."""
        parts = np.array([kinetic, potential])
        return cls._make(map(float, (*parts.sum(axis=1), parts.sum(), *parts.sum(axis=0), absorbed, work)))


@dataclass
class NodeState:
    """Arrays (nodes, d), and the work of the continuum's loads and supports."""

    coefficients: Floats
    momenta: Floats
    forces: Floats
    dead_load: Floats
    work: float = 0.0

    @classmethod
    def at_rest(cls, shape: tuple[int, int]) -> Self:
        return cls(np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape))


def saved(records: dict[str, Any]) -> Snapshot:
    """Return copies of the records' fields, each under the key `record/field`."""
    return {
        f"{name}/{field.name}": np.array(getattr(record, field.name))
        for name, record in records.items()
        for field in fields(record)
    }


def require_fit(records: dict[str, Any], snapshot: Snapshot, shapes: bool = True) -> None:
    """Refuse a snapshot that lacks any of the records' fields, or has one of another shape."""
    for name, record in records.items():
        for field in fields(record):
            key = f"{name}/{field.name}"
            if key not in snapshot or (
                shapes and np.shape(snapshot[key]) != np.shape(getattr(record, field.name))
            ):
                raise InputError(
                    f"The snapshot is of another body, coupling method or kind of run: its {key} "
                    f"{'does not fit' if key in snapshot else 'is missing'}. Restore it in a run made alike."
                )


def load(records: dict[str, Any], snapshot: Snapshot) -> None:
    """Put back what `saved` returned. Arrays are filled in place, since others hold views of them."""
    for name, record in records.items():
        for field in fields(record):
            stored = snapshot[f"{name}/{field.name}"]
            if isinstance(present := getattr(record, field.name), np.ndarray):
                present[...] = stored
            else:
                setattr(record, field.name, stored.tolist())
