"""Sharing out the virials of pairs and links among their atoms."""

import numpy as np

from _groundwork.arrays import Floats, Ints


def shared_equally(virials: Floats, members: Ints, count: int) -> Floats:
    """Return each atom's part (count, d, d) of `virials` (p, d, d), each split among its `members` (p, k)."""
    shares = np.zeros((count, *virials.shape[1:]))
    for a, b in np.ndindex(virials.shape[1:]):
        for rows in members.T:
            shares[:, a, b] += np.bincount(rows, virials[:, a, b], count)
    return shares / members.shape[1]
