"""Rigid motions, and whether the supports prevent them."""

import itertools

import numpy as np
from scipy import sparse

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.errors import place
from meshless.domain import Domain


def rigid_motions(points: Floats, components: int, periods: Floats) -> tuple[Floats, list[str]]:
    """Return the motions (n, c, k) that strain nothing, and their names. Periodic axes do not turn."""
    count, d = points.shape
    motions = [np.broadcast_to(axis, (count, components)) for axis in np.eye(components)]
    if components != d:
        return np.stack(motions, axis=2), ["shift by a constant"]
    names = [f"move along {axis}" for axis in "xyz"[:d]]
    offsets = points - points.mean(axis=0)
    offsets /= np.abs(offsets).max() or 1.0
    for a, b in itertools.combinations(np.flatnonzero(periods == 0), 2):
        turn = np.zeros((count, d))
        turn[:, a], turn[:, b] = -offsets[:, b], offsets[:, a]
        motions.append(turn)
        names.append(f"turn about {'xyz'[3 - a - b]}")
    return np.stack(motions, axis=2), names


def unheld_motions(points: Floats, held: Bools, periods: Floats) -> list[str]:
    """Name the rigid motions that are left when the components `held` (n, c) of `points` (n, d) are held."""
    if len(points) == 0:
        points, held = np.zeros((1, len(periods))), np.zeros((1, held.shape[1]), dtype=bool)
    motions, names = rigid_motions(points, held.shape[1], periods)
    resisted = motions[held]
    overlaps = resisted.T @ resisted
    free: list[str] = []
    stopped: list[int] = []
    for k, name in enumerate(names):
        trial = [*stopped, k]
        if np.linalg.eigvalsh(overlaps[np.ix_(trial, trial)])[0] > 1e-12 * max(len(resisted), 1):
            stopped.append(k)
        else:
            free.append(name)
    return free


def loose_parts(domain: Domain, points: Floats, held: Bools, cell: Ints) -> list[str]:
    """Say how each connected part of the domain can still move. `cell` (n,) is where each held point lies."""
    from scipy.sparse.csgraph import connected_components

    centres = domain.mesh.centres
    one, other = np.hstack([np.stack([f.inner, f.outer])[:, f.outer >= 0] for f in domain.mesh.faces])
    links = sparse.coo_array((np.ones(len(one)), (one, other)), shape=(len(centres),) * 2)
    count, part = connected_components(links, directed=False)
    sentences = []
    for number in range(count):
        own = part[cell] == number
        if free := unheld_motions(points[own], held[own], domain.periods):
            who = "the body" if count == 1 else f"the part around {place(centres[np.argmax(part == number)])}"
            sentences.append(f"{who} is free to {' and to '.join(free)}")
    return sentences
