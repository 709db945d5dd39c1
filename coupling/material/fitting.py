"""A crystal's energy and its sublattices' shifts, fitted as functions of the Green strain."""

import inspect
import json
import time
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.cache import digest, load_arrays, save_arrays
from _groundwork.errors import InputError, RunError
from atomistic import Lattice
from coupling.material.least_squares import LeastSquares, Ridge
from coupling.material.polynomials import Powers, mirrors, monomials, symmetric_basis, values_of

RANGES = (0.055, 0.04, 0.025, 0.01)
"""The sizes √(E : E) up to which a fit is tried. The first takes in 3% along every axis at once."""

_GOOD = (2e-5, 1e-4, 2.5e-3)  # the misfit at which no more terms are added, in 1D, 2D and 3D
_FAIR = (1e-3, 2e-3, 1e-2)  # and the most that a range may have
_SAMPLES = ((40, 200), (80, 400), (100, 450))  # for a first try, and in all
_SHIFT_DEGREE = 3
_SHELL_REACH = 2.7  # spacings
_MOST_SHELLS = 12
_SOFTEST = 0.1  # of the stiffest modulus: a smaller stress is no measure of an error
_WORTH_KEEPING = 3.0  # seconds


class Law(Protocol):
    """An atom's energy E (q,), 2 ∂E/∂C (d, d, q) and the shifts (m, d, q) at the metrics C (d, d, q)."""

    @property
    def noise(self) -> float: ...
    def at(self, metric: Floats, /) -> tuple[Floats, Floats]: ...
    def with_shifts(self, metric: Floats, /) -> tuple[Floats, Floats, Floats]: ...


class Fit(NamedTuple):
    """Functions of the components e of E / `range` along the `symmetric_basis`.

    An atom's energy, from its value at rest, is the polynomial `energy` and the `ridges`. Those follow what a
    polynomial cannot: the bends of a tabulated potential, and the neighbours that cross its cutoff.

    shifts: m d polynomials, or none. misfit: the worst relative error of the stress among the samples.
    """

    energy: dict[Powers, float]
    ridges: list[Ridge]
    shifts: list[dict[Powers, float]]
    range: float
    misfit: float


def at_rest(law: Law, dimension: int, step: float) -> tuple[Floats, Floats, Floats]:
    """Return ∂E/∂e (v,), ∂²E/∂e² (v, v) and the shifts' slopes (v, m d), by differences over `step`."""
    v = len(symmetric_basis(dimension))
    steps = step * np.where(np.arange(v) < dimension, 1.0, 0.5**0.5)[:, None]  # a shear angle of `step`
    stresses, shifts = _sampled(
        law, np.vstack([np.zeros(v), steps * np.eye(v), -steps * np.eye(v)]), dimension
    )
    moduli, slopes = ((each[1 : v + 1] - each[v + 1 :]) / (2 * steps) for each in (stresses, shifts))
    return stresses[0], (moduli + moduli.T) / 2, slopes


class Fitter:
    """Fits what a `law` adds to its `stress`, `moduli` and shifts' `slopes` at rest, which are kept."""

    def __init__(self, law: Law, lattice: Lattice, stress: Floats, moduli: Floats, slopes: Floats) -> None:
        self._law = law
        self._lattice = lattice
        self._dimension = lattice.dimension
        self._stress = stress
        self._moduli = moduli
        self._slopes = slopes
        self._shells = self._find_shells()

    def fit(self) -> Fit:
        """Return a fit with few terms, over the widest of the `RANGES` that has a fair one."""
        found = None
        for size in RANGES:
            try:
                found = self._fit_over(size)
            except RunError:  # the crystal does not bear so much
                continue
            if found.misfit <= _FAIR[self._dimension - 1]:
                break
        if found is None:
            raise InputError("The crystal is unstable under this potential: it does not bear a strain of 1%.")
        return found

    def _fit_over(self, size: float) -> Fit:
        d = self._dimension
        few, many = _SAMPLES[d - 1]
        points = _points(d, few, seed=0)
        stresses, shifts = _kept_samples(self._law, size * points, d)
        problem = self._problem(points, stresses, size)
        signs = mirrors(d)
        has_mirrors = np.abs(problem.wanted[-len(signs) :] - signs * problem.wanted[0]).max() < 1e-4
        problem.add_degree(3, has_mirrors)
        problem.add_degree(4, has_mirrors)
        # A few samples can vouch only for a few terms.
        if not has_mirrors or problem.misfit() > _GOOD[d - 1] / 2:
            lines = [np.outer(np.linspace(-1, 1, 16), shell[0]) for shell in self._shells[:6]]
            more = np.vstack([_points(d, many - few, seed=1), *lines])
            points = np.vstack([points, more])
            stresses, shifts = map(
                np.vstack, zip((stresses, shifts), _kept_samples(self._law, size * more, d), strict=True)
            )
            higher, ridges, misfit = self._grown(points, stresses, size, has_mirrors)
        else:
            (higher, ridges), misfit = problem.solution(size), problem.misfit()

        v = len(self._stress)
        energy: dict[Powers, float] = {(i,): size * self._stress[i] for i in range(v)}
        energy |= {
            (i, j): size**2 * self._moduli[i, j] / (1 + (i == j)) for i, j in monomials(v, range(2, 3))
        }
        largest = np.abs(self._moduli).max() * size**2
        energy = {
            t: value for t, value in (energy | higher).items() if len(t) == 1 or abs(value) > 1e-11 * largest
        }
        return Fit(energy, ridges, self._fit_shifts(points, shifts, size), size, misfit)

    def _grown(
        self, points: Floats, stresses: Floats, size: float, has_mirrors: bool
    ) -> tuple[dict[Powers, float], list[Ridge], float]:
        """Return the higher terms, the ridges and the misfit. In 3D they take a second, and so are kept."""
        told = (points, stresses, size, has_mirrors, self._stress, self._moduli, *self._shells)
        key = "fit-" + digest(Path(inspect.getfile(LeastSquares)).read_bytes(), *told)
        if not (kept := load_arrays(key)):
            problem = self._problem(points, stresses, size)
            problem.grow(has_mirrors, self._shells, _GOOD[self._dimension - 1])
            higher, ridges = problem.solution(size)
            parts = [part for ridge in ridges for part in ridge]
            listed = json.dumps(
                [[[list(map(int, term)), float(value)] for term, value in higher.items()], problem.misfit()]
            )
            kept = {"terms": np.array(listed)} | {str(k): part for k, part in enumerate(parts)}
            if self._dimension == 3:
                save_arrays(key, kept)
        terms, misfit = json.loads(str(kept["terms"]))
        ridges = [Ridge(kept[str(k)], kept[str(k + 1)]) for k in range(0, len(kept) - 1, 2)]
        return {tuple(term): value for term, value in terms}, ridges, misfit

    def _problem(self, points: Floats, stresses: Floats, size: float) -> LeastSquares:
        floor = _SOFTEST * np.abs(self._moduli).max() * size * np.linalg.norm(points, axis=1)
        scale = np.maximum(np.linalg.norm(stresses - self._stress, axis=1), floor)
        return LeastSquares(points, stresses - self._stress - size * points @ self._moduli, scale)

    def _fit_shifts(self, points: Floats, shifts: Floats, size: float) -> list[dict[Powers, float]]:
        """Return a polynomial for each of the shifts (q, m d), or none if symmetry keeps them all at zero."""
        if np.abs(shifts).max() <= max(1e-8, 1e2 * self._law.noise) * self._lattice.spacing:
            return []
        slopes = size * self._slopes
        terms = monomials(len(slopes), range(2, _SHIFT_DEGREE + (len(points) > 200)))
        weights = 1 / np.linalg.norm(points, axis=1, keepdims=True)
        higher = np.linalg.lstsq(weights * values_of(terms, points), weights * (shifts - points @ slopes))[0]
        every = [*monomials(len(slopes), range(1, 2)), *terms]
        return [
            {
                term: value
                for term, value in zip(every, column, strict=True)
                if abs(value) > 1e-10 * self._lattice.spacing
            }
            for column in np.vstack([slopes, higher]).T.tolist()
        ]

    def _find_shells(self) -> list[Floats]:
        """Return, for each shell of neighbours, how fast its bonds lengthen (b, v) with each part of e."""
        cell = self._lattice.primitive
        spacing = self._lattice.spacing
        basis = symmetric_basis(self._dimension)
        slopes = self._slopes.reshape(len(basis), len(cell), -1)
        shells: dict[tuple, list[Floats]] = {}
        for atom, kind in enumerate(cell.types):
            bonds = cell.around(atom, _SHELL_REACH * spacing)
            others = cell.nearest_atoms(cell.offsets[atom] + bonds)[0]
            rates = np.einsum("bi,vij,bj->bv", bonds, basis, bonds)
            rates += np.einsum("bi,vbi->bv", bonds, slopes[:, others] - slopes[:, [atom]])
            for length, other, rate in zip(
                np.linalg.norm(bonds, axis=1), cell.types[others], rates, strict=True
            ):
                shells.setdefault((round(length / spacing, 4), *sorted((kind, other))), []).append(rate)
        # An atom's embedding energy follows the swelling.
        found = {b"": np.einsum("vii->v", basis)[None] / self._dimension**0.5}
        for key in sorted(shells):
            rates = np.array(shells[key]) / np.linalg.norm(shells[key], axis=1).max()
            rounded, first = np.unique(rates.round(4) + 0.0, axis=0, return_index=True)
            found.setdefault(
                rounded.tobytes(), rates[first]
            )  # a shell in line with a nearer one adds nothing
        return list(found.values())[:_MOST_SHELLS]


def _points(dimension: int, count: int, seed: int) -> Floats:
    """Return points (q, v) in the unit ball: most near its surface, where a polynomial strays first.

    The last ones are the first in the mirrors of the axes, to show whether the crystal has those mirrors.
    """
    signs = mirrors(dimension)
    directions = np.random.default_rng(seed).normal(size=(count, signs.shape[1]))
    directions[1::4, dimension:] *= 0.3  # stretches, and swelling, are rare among random strains
    directions[1::8, :dimension] += 3 * np.sign(directions[1::8, :1])
    radii = np.sin(np.linspace(np.pi / 2, 0.12, count))
    points = directions * (radii / np.linalg.norm(directions, axis=1))[:, None]
    return np.vstack([points, points[0] * signs])


def _sampled(law: Law, strains: Floats, dimension: int) -> tuple[Floats, Floats]:
    """Return ∂E/∂e (q, v) and the shifts (q, m d) at the strains e (q, v)."""
    basis = symmetric_basis(dimension)
    _, pull, shifts = law.with_shifts(
        np.eye(dimension)[:, :, None] + 2 * np.einsum("qv,vij->ijq", strains, basis)
    )
    return np.einsum("ijq,vij->qv", pull, basis), shifts.reshape(-1, len(strains)).T


def _kept_samples(law: Law, strains: Floats, dimension: int) -> tuple[Floats, Floats]:
    """As `_sampled`, from the disk if they were costly. A kept set must agree with the law where tried."""
    stretches = np.linalg.eigvalsh(np.einsum("qv,vij->qij", strains, symmetric_basis(dimension)))
    extremes = [stretches[:, 0].argmin(), stretches[:, -1].argmax(), stretches.sum(axis=1).argmin()]
    tried = np.array([0, len(strains) // 2, *extremes])
    probes = np.hstack(_sampled(law, strains[tried], dimension))
    unit = 10.0 ** np.ceil(np.log10(np.abs(probes).max() or 1.0))
    key = "crystal-" + digest(
        getattr(law, "identity", ""), strains.round(7) + 0.0, (probes / unit).round(3) + 0.0
    )
    kept = (load_arrays(key) or {}).get("samples", np.empty(0))
    slack = 1e-9 * unit + 10 * law.noise
    is_whole = (
        kept.shape == (len(strains), probes.shape[1]) and kept.dtype == float and np.isfinite(kept).all()
    )
    if not (is_whole and np.abs(kept[tried] - probes).max() <= slack):
        started = time.monotonic()
        kept = np.hstack(_sampled(law, strains, dimension))
        if time.monotonic() - started > _WORTH_KEEPING:
            save_arrays(key, {"samples": kept})
    return kept[:, : strains.shape[1]], kept[:, strains.shape[1] :]
