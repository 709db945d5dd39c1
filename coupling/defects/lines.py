"""The elastic field of straight dislocations, alone or in rows that repeat along x."""

import cmath
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.jit import inlined, kernel
from coupling.defects.stroh import Complexes, Stroh

_MOST_ROUNDS = 30
_SETTLED = 1e-8  # of the shortest Burgers vector
_NEAREST = 0.05  # of a Burgers vector: a point that is nearer to the line counts as lying just ahead of it
_LARGEST_GRADIENT = 0.2  # more lies in a core, where no continuum is


class Line(NamedTuple):
    """A dislocation through `at` (2,). Its cut runs from there against the unit vector `ahead` (2,)."""

    at: Floats
    burgers: Floats
    ahead: Floats
    stroh: Stroh


class Lines:
    """The displacement u that solves

        u = P(X) + G x + 2 Re Σ_lines Σ_k a_k q_k ln f(z_k),      z_k = x + p_k y,

    at the place x = X + u where a site X ends up, since only then does the lattice close across a cut.
    f(z) is z, or sin(π z / L) for lines that repeat with a `period` L.

    shifts: gives P (n, d) at the sites (n, d). It moves the cuts, and strains nothing.
    uniform: G (d, 2).
    dimension: d, where there may be no lines.
    """

    def __init__(
        self,
        lines: Sequence[Line],
        shifts: Callable[[Floats], Floats] | None = None,
        *,
        period: float = 0.0,
        uniform: Floats | None = None,
        dimension: int = 0,
    ) -> None:
        self._shifts = shifts or np.zeros_like
        self._d = d = dimension or len(lines[0].burgers)
        places = np.reshape([line.at for line in lines], (-1, 2))
        lengths = np.array([np.linalg.norm(line.burgers) for line in lines], dtype=float)
        roots, aheads = np.zeros((2, len(lines), d), dtype=complex)
        amplitudes = np.zeros((len(lines), d, d), dtype=complex)
        for k, (_, burgers, ahead, stroh) in enumerate(lines):
            roots[k], aheads[k] = stroh.roots, stroh.variables(lengths[k] * ahead[None])[0]
            amplitudes[k] = 2 * stroh.displacements * stroh.dislocation(burgers)
        uniform = np.zeros((d, 2)) if uniform is None else uniform
        self._constants = (places, lengths, roots, aheads, amplitudes, uniform, period)
        self._carried = np.zeros(places.shape)  # how far each line moves with the crystal round it
        if shifts:
            angles = np.pi * (np.arange(8) + 0.37) / 4
            rings = places[:, None] + lengths[:, None, None] * np.column_stack(
                [np.cos(angles), np.sin(angles)]
            )
            self._carried = self._in_the_plane(rings.reshape(-1, 2)).reshape(rings.shape).mean(axis=1)
        elif len(lines) > 1:
            own = [Lines([line], period=period)._in_the_plane(line.at[None])[0] for line in lines]
            self._carried = self._in_the_plane(places) - own
        self._known: dict[bytes, tuple[Floats, Floats]] = {}

    def __call__(self, sites: Floats) -> Floats:
        """Return u (n, d)."""
        known = self._known.get(sites.tobytes())
        return known[0].copy() if known else self._solved(sites, _MOST_ROUNDS)[0]

    def gradient(self, sites: Floats) -> Floats:
        """Return the elastic ∂u/∂X (n, d, d), away from the cores: (I − G)⁻¹ G, with G = ∂u/∂x."""
        if (key := sites.tobytes()) not in self._known:  # a body asks at the same points again and again
            spatial = np.zeros((len(sites), self._d, self._d))
            u, spatial[:, :, :2] = self._solved(sites, _MOST_ROUNDS)
            self._known = dict(list(self._known.items())[-3:]) | {key: (u, at_the_sites(spatial))}
        return self._known[key][1].copy()

    def _solved(self, sites: Floats, rounds: int) -> tuple[Floats, Floats]:
        u, gradients = (
            np.array(self._shifts(sites), dtype=float, order="C"),
            np.zeros((len(sites), self._d, 2)),
        )
        _solve(np.ascontiguousarray(sites[:, :2]), self._carried, *self._constants, rounds, u, gradients)
        return u, gradients

    def _in_the_plane(self, places: Floats) -> Floats:
        """Return u (k, 2) with x = X, as linear elasticity has it."""
        return self._solved(np.pad(places, ((0, 0), (0, self._d - 2))), 0)[0][:, :2]


def at_the_sites(spatial: Floats) -> Floats:
    """Return ∂u/∂X (n, d, d), given ∂u/∂x."""
    sizes = np.linalg.norm(spatial, axis=(1, 2), keepdims=True)
    spatial = spatial / np.maximum(sizes / _LARGEST_GRADIENT, 1.0)
    return np.asarray(np.linalg.solve(np.eye(spatial.shape[1]) - spatial, spatial), dtype=float)


@inlined
def _cotangent(w: complex) -> complex:
    side = 1j if w.imag >= 0 else -1j
    wave = cmath.exp(2 * side * w)
    return side * (wave + 1) / (wave - 1)


@inlined
def _logarithm(z: complex, ahead: complex, period: float) -> complex:
    """Return ln f(z). A row's cuts join up along its plane, and it has none just ahead of z = 0."""
    if period == 0:
        return cmath.log(z / ahead)
    w, side = np.pi * z / period, 1j if z.imag >= 0 else -1j
    return cmath.log(1 - cmath.exp(2 * side * w)) - side * (w - np.pi / 2)


@inlined
def _gain(z: complex, moved: complex, period: float) -> complex:
    """Return ln f(moved) − ln f(z), without crossing a cut: an atom stays on its site's side of that."""
    if period:
        step = np.pi * (moved - z) / period
        return cmath.log(cmath.cos(step) + cmath.sin(step) * _cotangent(np.pi * z / period))
    w = (moved - z) * z.conjugate() / (z.real**2 + z.imag**2)
    if w.real**2 + w.imag**2 > 1e-3:
        return cmath.log(1 + w)
    return w * (1 - w * (1 / 2 - w * (1 / 3 - w * (1 / 4 - w / 5))))


@inlined
def _variable(x: float, y: float, root: complex, length: float, ahead: complex) -> complex:
    z = x + root * y
    return z if z.real**2 + z.imag**2 >= (_NEAREST * length) ** 2 else _NEAREST * ahead


@kernel
def _solve(
    sites: Floats,
    carried: Floats,
    places: Floats,
    lengths: Floats,
    roots: Complexes,
    aheads: Complexes,
    amplitudes: Complexes,
    uniform: Floats,
    period: float,
    rounds: int,
    u: Floats,
    gradients: Floats,
) -> None:
    """u (n, d) holds P on entry."""
    count, d = roots.shape
    tolerance = _SETTLED * lengths.min() if count else np.inf
    starts, moved = np.empty((count, d), np.complex128), np.empty((count, d), np.complex128)
    first, new = np.empty(d), np.empty(d)
    for i in range(len(sites)):
        for a in range(d):
            first[a] = u[i, a] + uniform[a, 0] * sites[i, 0] + uniform[a, 1] * sites[i, 1]
        for n in range(count):
            x, y = sites[i, 0] - places[n, 0], sites[i, 1] - places[n, 1]
            for k in range(d):
                starts[n, k] = moved[n, k] = _variable(x, y, roots[n, k], lengths[n], aheads[n, k])
                value = _logarithm(starts[n, k], aheads[n, k], period)
                for a in range(d):
                    first[a] += (amplitudes[n, a, k] * value).real
        u[i] = first
        for _ in range(rounds):
            for a in range(d):
                new[a] = first[a] + uniform[a, 0] * u[i, 0] + uniform[a, 1] * u[i, 1]
            for n in range(count):
                x, y = sites[i, 0] - places[n, 0], sites[i, 1] - places[n, 1]
                along = x - period * np.rint(x / period) if period else x
                square = (along**2 + y**2) / lengths[n] ** 2
                share = -np.expm1(-square) if square < 40 else 1.0  # in its core the points stay put
                x += share * (u[i, 0] - carried[n, 0])
                y += share * (u[i, 1] - carried[n, 1])
                for k in range(d):
                    moved[n, k] = _variable(x, y, roots[n, k], lengths[n], aheads[n, k])
                    value = _gain(starts[n, k], moved[n, k], period)
                    for a in range(d):
                        new[a] += (amplitudes[n, a, k] * value).real
            change = 0.0
            for a in range(d):
                change, u[i, a] = max(change, abs(new[a] - u[i, a])), new[a]
            if change < tolerance:
                break
        gradients[i] = uniform
        for n in range(count):
            for k in range(d):
                slope = (
                    np.pi / period * _cotangent(np.pi * moved[n, k] / period) if period else 1 / moved[n, k]
                )
                for a in range(d):
                    gradients[i, a, 0] += (amplitudes[n, a, k] * slope).real
                    gradients[i, a, 1] += (amplitudes[n, a, k] * slope * roots[n, k]).real
