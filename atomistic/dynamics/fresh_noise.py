"""Noise is keyed by the step, and each new simulation counts its steps from 0. So that it does not replay
what an earlier one drew, the atoms keep count of the steps that have had noise.

A script may also copy a state into new atoms, or set old atoms back to a state that they had. So the last few
states are remembered too, each with its count.
"""

import numpy as np

from atomistic.structure.atoms import Atoms

_MOST_STATES = 256
_SAMPLE = 64  # atoms that tell one state from another

_counts: dict[bytes, int] = {}


def steps_behind(atoms: Atoms) -> int:
    """Return how many steps of noise have led to the atoms' present state."""
    whole, motion = _keys(atoms)
    count = _counts.get(whole, _counts.get(motion, atoms._noisy_steps))
    _remember(whole, count)
    return count


def note_steps(atoms: Atoms, count: int) -> None:
    """Note that the atoms' present state has had this many steps of noise."""
    atoms._noisy_steps = count
    whole, motion = _keys(atoms)
    if any(motion):  # atoms at rest may be anybody's
        _remember(motion, count)
    _counts.pop(whole, None)  # the noise may have been too weak to move them


def _keys(atoms: Atoms) -> tuple[bytes, bytes]:
    every = 1 + len(atoms) // _SAMPLE
    motion = np.asarray(atoms.velocities)[::every].tobytes()
    return np.asarray(atoms.positions)[::every].tobytes() + motion, motion


def _remember(key: bytes, count: int) -> None:
    _counts[key] = count
    if len(_counts) > _MOST_STATES:
        del _counts[next(iter(_counts))]
