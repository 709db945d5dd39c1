"""Reading the snapshots of checkpoint format 1, whose arrays stack the near nodes under the atoms."""

import numpy as np

from _groundwork.arrays import Snapshot

_RENAMED = {
    "step": "step",
    "_has_started": "started",
    "_work": "atoms/work",
    "_held_energy": "atoms/held_energy",
    "coefficients": "nodes/coefficients",
    "momenta": "nodes/momenta",
    "slow": "nodes/forces",
    "slow_dead_load": "nodes/dead_load",
    "slow_inertia": "tie/inertial_forces",
    "dead_work": "tie/dead_work",
    "absorbed": "tie/absorbed",
    "_is_strained": "tie/is_strained",
}
_STACKED = {
    "u": ("atoms/displacements", "near/coefficients"),
    "v": ("atoms/velocities", "near/impulse"),
    "f": ("atoms/forces", "near/forces"),
    "dead_load": ("atoms/dead_load", "near/dead_load"),
}
_LEDGER = ("ledger/first_total", "ledger/worst_imbalance", "ledger/most_energy")


def is_format_1(snapshot: Snapshot) -> bool:
    return "_has_started" in snapshot


def upgraded(old: Snapshot, atoms: int, dt: float) -> Snapshot:
    """Return the snapshot of a run with so many atoms under today's keys."""
    new = {key: old[name] for name, key in _RENAMED.items() if name in old}
    new |= {name.replace(".", "/", 1): array for name, array in old.items() if name.startswith("lists.")}
    for name, keys in _STACKED.items():
        new |= dict(zip(keys, np.split(old[name], [atoms]), strict=True))
    # A script's own snapshot has no ledger, which then opens at its next audit.
    new |= dict(zip(_LEDGER, map(np.array, old.get("ledger", [np.nan, 0.0, 0.0])), strict=True))
    return new | {"epoch": np.array([0, 0.0, dt]), "nodes/work": np.array(0.0)}
