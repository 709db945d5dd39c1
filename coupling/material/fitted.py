"""The fitted crystal as a material, and the shifts of its sublattices."""

import itertools
from collections.abc import Callable

import numpy as np

from _groundwork.arrays import Floats, Ints
from coupling.material.fitting import Fit
from coupling.material.least_squares import Ridge
from coupling.material.polynomials import derivative, symmetric_basis
from coupling.material.strain_functions import Curve, StrainFunction
from coupling.material.warm import Warmth

Response = Callable[[Floats], tuple[Floats, Floats]]

_HANDED_OVER = 1.3  # ranges, by which the exact rule has taken over
_FADING = (
    1.5,
    3.0,
)  # ranges, over which the higher terms fade where there is none, so that they stay bounded


class FittedCrystal:
    """ψ = p(E) / V₀ − p_th tr E + any `warmth`, and P = F ∂ψ/∂E, for the `fit` p in the crystal's own axes.

    Past the fit's `range` of √(E : E), the `exact` response takes over, if there is one.
    """

    linear = False

    def __init__(
        self,
        fit: Fit,
        *,
        rotation: Floats,
        volume: float,
        density: float,
        tangent: Floats,
        thermal_pressure: float,
        warmth: Warmth | None,
        exact: Response | None,
    ) -> None:
        d = len(rotation)
        self.range = fit.range
        self.misfit = fit.misfit
        self.density = density
        self.tangent = tangent
        self._exact = exact
        components = rotation @ symmetric_basis(d) @ rotation.T / fit.range
        energy = {term: value / volume for term, value in fit.energy.items()}
        for axis in range(d):
            energy[axis,] -= thermal_pressure * fit.range
        if warmth:
            for i, j in itertools.combinations_with_replacement(range(len(components)), 2):
                curvature = warmth.moduli[i, j] * fit.range**2 / volume
                energy[i, j] = energy.get((i, j), 0.0) + curvature / (2 if i == j else 1)
            for i, slope in enumerate(warmth.stress):
                energy[i,] = energy.get((i,), 0.0) + slope * fit.range / volume
        ridges = [Ridge(ridge.directions, ridge.slopes / volume) for ridge in fit.ridges]
        self._energy, self._stress = _with_slopes(energy, ridges, components)
        self._quadratic = _with_slopes(
            {t: value for t, value in energy.items() if len(t) < 3}, [], components
        )

        self.has_shifts = bool(fit.shifts)
        sublattices = len(fit.shifts) // d
        mixing = np.einsum("ab,kl->aklb", rotation, np.eye(sublattices)).reshape(
            d, sublattices, sublattices * d
        )
        self._shifts = StrainFunction(fit.shifts, components, mixing)
        linear: list[dict] = [{t: value for t, value in each.items() if len(t) == 1} for each in fit.shifts]
        self._linear_shifts = StrainFunction(linear, components, mixing)

    def __repr__(self) -> str:
        return f"<FittedCrystal: within {self.misfit:.2%} up to a strain of {self.range:.1%}>"

    def response(self, gradients: Floats) -> tuple[Floats, Floats]:
        """Return ψ (q,) and the first Piola stress P (q, d, d) at the displacement gradients H (q, d, d)."""
        return self.energy_alone(gradients), self.stress(gradients)

    def energy_alone(self, gradients: Floats) -> Floats:
        """Return ψ alone."""
        energies, squares = self._energy(gradients, carried=False)
        energies = energies[:, 0, 0]
        rows, share = self._beyond(squares)
        if len(rows):
            other = (
                self._exact(gradients[rows])[0]
                if self._exact
                else self._quadratic[0](gradients[rows], False)[0]
            )
            energies[rows] += share * (other.ravel() - energies[rows])
        return energies

    def stress(self, gradients: Floats) -> Floats:
        """Return P alone."""
        stress, squares = self._stress(gradients)
        rows, share = self._beyond(squares)
        if len(rows):
            other = self._exact(gradients[rows])[1] if self._exact else self._quadratic[1](gradients[rows])[0]
            stress[rows] = (1 - share)[:, None, None] * stress[rows] + share[:, None, None] * other
        return stress

    def shifts(self, gradients: Floats, sublattices: Ints) -> Floats:
        """Return F s (q, d): how far an atom of each of the `sublattices` (q,) is off the continuum."""
        shifts, squares = self._shifts(gradients)
        if len(rows := np.flatnonzero(squares > _FADING[0] ** 2)):
            share = _ramp(np.sqrt(squares[rows]), *_FADING)[:, None, None]
            shifts[rows] += share * (self._linear_shifts(gradients[rows])[0] - shifts[rows])
        return shifts[np.arange(len(sublattices)), :, sublattices]

    def _beyond(self, squares: Floats) -> tuple[Ints, Floats]:
        """Return the points that lie past the range, and the other response's share at them."""
        start, end = (1.0, _HANDED_OVER) if self._exact else _FADING
        rows = np.flatnonzero(squares > start**2)
        return rows, _ramp(np.sqrt(squares[rows]), start, end)


def _ramp(x: Floats, start: float, end: float) -> Floats:
    s = np.minimum((x - start) / (end - start), 1.0)
    return s * s * (3 - 2 * s)


def _with_slopes(
    energy: dict, ridges: list[Ridge], components: Floats
) -> tuple[StrainFunction, StrainFunction]:
    """Return ψ, and F ∂ψ/∂E."""
    slopes = [
        {
            rest: factor * value
            for term, value in energy.items()
            for factor, rest in [derivative(term, i)]
            if factor
        }
        for i in range(len(components))
    ]
    curves, their_slopes = [], []
    for directions, values in ridges:
        width = 2 / (len(values) - 1)
        rises = np.diff(values)
        areas = np.append(0.0, np.cumsum(values[:-1] + rises / 2))
        integral = width * np.column_stack([areas[:-1] - areas[len(areas) // 2], values[:-1], rises / 2])
        curves.append(Curve(directions, integral, np.ones((len(directions), 1))))
        their_slopes.append(Curve(directions, np.column_stack([values[:-1], rises]), directions))
    return (
        StrainFunction([energy], components, np.ones((1, 1, 1)), curves),
        StrainFunction(slopes, components, components.transpose(1, 2, 0), their_slopes),
    )
