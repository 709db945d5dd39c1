"""The structure and motion of fluids."""

import math

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from _groundwork.checks import number, whole_number
from _groundwork.errors import InputError
from atomistic.structure.atoms import Atoms
from atomistic.structure.pairs import find_pairs


def radial_distribution(atoms: Atoms, reach: float, bins: int = 100) -> tuple[Floats, dict[object, Floats]]:
    """Return the bins' middles r and g(r): of all atoms under "all", and of types under (a, b), a ≤ b.

    g_ab is the pairs in a shell, over those of an ideal gas: N_a (N_b − δ_ab) V_shell / V. Near open faces
    the shells are cut, so there g stays below 1. A type with one atom has no g_aa.
    """
    if atoms.box is None:
        raise InputError("A radial distribution needs a density, and so a box. Give the atoms one.")
    edges = np.linspace(0, number(reach, "The reach"), whole_number(bins, "bins", least=1) + 1)
    kinds, kind, members = np.unique(atoms.types, return_inverse=True, return_counts=True)
    pairs = find_pairs(atoms.positions, reach, atoms.box)
    pairs = pairs.select(pairs.first != pairs.second)
    shell = np.linalg.norm(pairs.separations(atoms.positions), axis=1) * (bins / reach)
    key = (kind[pairs.first] * len(kinds) + kind[pairs.second]) * bins + np.minimum(
        shell.astype(int), bins - 1
    )
    found = np.bincount(key, minlength=len(kinds) ** 2 * bins).reshape(len(kinds), len(kinds), bins)
    share = _unit_ball(atoms.dimension) * np.diff(edges**atoms.dimension) / atoms.box.volume
    ordered = (found + found.swapaxes(0, 1)) / share
    possible = np.outer(members, members) - np.diag(members)
    g: dict[object, Floats] = {"all": ordered.sum(axis=(0, 1)) / max(possible.sum(), 1)}
    for a, b in np.argwhere(np.triu(possible)):
        g[int(kinds[a]), int(kinds[b])] = ordered[a, b] / possible[a, b]
    return (edges[1:] + edges[:-1]) / 2, g


def mean_square_displacement(trajectory: ArrayLike) -> Floats:
    """Return ⟨|x(t + τ) − x(t)|²⟩ (frames,) over all atoms and all t, for each lag τ in frames.

    `trajectory` (frames, n, d) holds unwrapped positions at equal intervals. In a fluid the result grows as
    2 d D τ. The products x(t + τ)·x(t) come from a Fourier transform.
    """
    x = np.asarray(trajectory, dtype=float)
    if x.ndim != 3 or x.size == 0:
        raise InputError(f"A trajectory needs the shape (frames, atoms, dimension), not {x.shape}.")
    frames, count, _ = x.shape
    x = (x - x.mean(axis=0)).reshape(frames, -1)
    power = (np.abs(np.fft.rfft(x, 2 * frames, axis=0)) ** 2).sum(axis=1)
    products = np.fft.irfft(power)[:frames]
    squares = (x**2).sum(axis=1)
    ends = (np.cumsum(squares) + np.cumsum(squares[::-1]))[::-1]
    result = np.maximum(ends - 2 * products, 0) / (count * np.arange(frames, 0, -1))
    result[0] = 0.0
    return result


def speed_histogram(atoms: Atoms, top: float, bins: int = 50) -> tuple[Floats, Floats]:
    """Return the bins' middles from 0 to `top`, and the share of all atoms per unit of speed in each."""
    edges = np.linspace(0, number(top, "The top speed"), whole_number(bins, "bins", least=1) + 1)
    counts, _ = np.histogram(np.linalg.norm(atoms.velocities, axis=1), edges)
    return (edges[1:] + edges[:-1]) / 2, counts / (len(atoms) * np.diff(edges))


def maxwell_speed_density(atoms: Atoms, speeds: ArrayLike, temperature: float) -> Floats:
    """Return what `speed_histogram` tends to: S_d v^(d−1) (m/2πk_BT)^(d/2) exp(−mv²/2k_BT), mixed by mass."""
    d, v = atoms.dimension, np.asarray(speeds, dtype=float)[..., None]
    inertia, members = np.unique(atoms.inertia, return_counts=True)
    a = inertia / (2 * atoms.units.boltzmann * number(temperature, "The temperature"))
    return (
        (d * _unit_ball(d) * v ** (d - 1) * (a / np.pi) ** (d / 2) * np.exp(-a * v**2)) @ members / len(atoms)
    )


def _unit_ball(dimension: int) -> float:
    return math.pi ** (dimension / 2) / math.gamma(dimension / 2 + 1)
