"""The error of waves that are too short for the nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.products import dot
from atomistic import Pairs
from coupling.estimates.part import Part
from coupling.material.phonons import dispersion
from coupling.model.body import CoupledBody
from coupling.model.fields import Both
from coupling.model.heat import thermal_momenta

SOURCES = ("dispersion", "nodes", "absorption", "table")

_ROUGHNESS = 1 / 6  # κ
_FACTORS = np.array([1.3, 0.5, 1.5, 0.7])  # of each source, fitted to pulses against all atoms
_SWING = 0.7  # of the largest displacement: a standing wave's mean, though it passes through none
_OUT_OF_PHASE = 1.5  # of a wave's amplitude: its error grows no further
_TURNED_BACK = 2.0  # times as much, where the nodes coarsen
_FAINT = 7e-4  # a strain at which a table's rounding shows in the moduli
_THERMAL_MARGIN = 1.5  # on the squares that heat gives


@dataclass
class WaveSums:
    """All are norms of displacements, weighted by the masses. `sums` and `caps` (s,) are for each source."""

    sums: Floats
    caps: Floats
    fastest: Floats
    """(s,), the most that each has gained at once, and `places` (s, d) where."""
    places: Floats
    size: float = 0.0
    """The largest that the displacement has been."""
    heat: float = 0.0
    """The temperature of the start."""

    @classmethod
    def none(cls, dimension: int) -> "WaveSums":
        count = len(SOURCES)
        return cls(np.zeros(count), np.zeros(count), np.zeros(count), np.zeros((count, dimension)))

    def parts(self, size: float) -> list[Part]:
        """Return each source's error, over this `size`, or else over most of the largest that there was."""
        errors = np.array([*np.minimum(self.sums, self.caps)[:2], self.sums[2] ** 0.5, self.sums[3]])
        shares = _FACTORS * errors / (max(size, _SWING * self.size) or 1.0)
        return [Part(*each) for each in zip(SOURCES, shares.tolist(), self.places, strict=True)]


class WaveError:
    """Let D take a field's coefficients less its values at the nodes. Of a wave, it leaves the part κ (k h)².

    A wave whose speed is off by the share δ gains error at the rate |δ ċ|, until it is out of phase. The
    continuum lacks the lattice's dispersion, δ = λ k² = λ D / κ h², and has its nodes' own, δ ~ D². Waves
    that the nodes cannot follow show as gaps g in the overlap, which absorbs or reflects them: the squared
    error gains m |ġ|² / ω² each time that sound crosses it.
    """

    def __init__(self, body: CoupledBody) -> None:
        self._body = body
        self._masses = body.continuum.mass.lumped
        self._spacings = body.continuum.domain.spacings
        self._nodes = body.continuum.domain.nodes
        self._levels: dict[float, Floats] = {}

    def size(self, state: Both, rows: slice | np.ndarray = slice(None)) -> float:
        """Return the norm of the displacement, over the continuum and these atoms."""
        body = self._body
        masses = (body.shares * body.whole_inertia)[rows]
        on_nodes = self._squares(body.continuum.displacement(state.nodes)).sum()
        return float(np.sqrt(on_nodes + dot(masses[:, None] * state.atoms[rows], state.atoms[rows])))

    def add(self, sums: WaveSums, coefficients: Floats, rates: Both, duration: float) -> None:
        """Take in the overlap's ġ (k, d) and the nodes' ċ, which stand for so long a time."""
        heat = max(sums.heat, 2 * self._body.crystal.temperature)
        self._add_phases(sums, rates.nodes, heat, duration)
        self._add_gaps(sums, rates.atoms, heat, duration)
        if self._faint_lag > 1e-3 and not heat:
            self._add_faint_waves(sums, coefficients, rates.nodes, duration)

    def _add_phases(self, sums: WaveSums, velocities: Floats, heat: float, duration: float) -> None:
        squares = self._rough_squares(velocities)
        totals = squares.sum(axis=1)
        coherent = np.maximum(1 - _THERMAL_MARGIN * self._thermal_level(heat) / (totals + 1e-300), 0.0)
        for order, errors in enumerate([squares[0] * self._lags**2, squares[1]]):
            rate = float(np.sqrt(errors.sum() * coherent[order]))
            if rate > 0 and totals[order + 1] > 0:
                share = np.sqrt(totals[order + 1] / totals[order])  # κ (k h)² of the waves that count most
                periods = self._spacings / self._body.crystal.wave_speed * np.sqrt(_ROUGHNESS / share)
                periods *= np.where(self._spacings > 1.2 * self._body.node_spacing, _TURNED_BACK, 1.0)
                amplitude = np.sqrt(dot(squares[order], periods**2) * coherent[order]) / share ** (order + 1)
                sums.caps[order] = max(sums.caps[order], _OUT_OF_PHASE * amplitude)
                self._enter(sums, order, rate * duration, self._nodes[errors.argmax()])

    def _add_gaps(self, sums: WaveSums, gap_rates: Floats, heat: float, duration: float) -> None:
        body, crystal = self._body, self._body.crystal
        moving = np.einsum("ka,ka->k", gap_rates, gap_rates)
        coherent = (
            moving.sum() - _THERMAL_MARGIN * gap_rates.size * crystal.boltzmann * heat / crystal.inertia
        )
        changes = gap_rates.take(self._bonds.first, axis=0) - gap_rates.take(self._bonds.second, axis=0)
        if coherent > 0 and (bending := dot(changes, changes)) > 0:
            stiffness = crystal.bond_stiffness / crystal.dimension * bending / moving.sum()  # m ω²
            crossings = duration * crystal.wave_speed / body.overlap_width
            gain = crystal.inertia**2 * coherent / stiffness * crossings
            self._enter(sums, 2, gain, body.sites[body.overlap_rows[moving.argmax()]])

    def _add_faint_waves(
        self, sums: WaveSums, coefficients: Floats, velocities: Floats, duration: float
    ) -> None:
        """A wave has as much strain as motion. A body that flies, or rests under a load, has only one."""
        strains = np.linalg.norm(self._body.continuum.gradient(coefficients), axis=(1, 2))
        speeds = np.minimum(np.linalg.norm(velocities, axis=1), self._body.crystal.wave_speed * strains)
        errors = self._masses * (self._faint_lag * speeds * (strains < _FAINT)) ** 2
        self._enter(sums, 3, float(np.sqrt(errors.sum())) * duration, self._nodes[errors.argmax()])

    def _enter(self, sums: WaveSums, source: int, gain: float, place: Floats) -> None:
        sums.sums[source] += gain
        if gain > sums.fastest[source]:
            sums.fastest[source], sums.places[source] = gain, place

    def _rough_squares(self, values: Floats) -> Floats:
        """Return L |Dᵖ ċ|² (3, nodes), for p = 1, 2 and 3."""
        squares = []
        for _ in range(3):
            values = values - self._body.continuum.displacement(values)
            squares.append(self._squares(values))
        return np.array(squares)

    def _squares(self, values: Floats) -> Floats:
        return self._masses * np.einsum("ma,ma->m", values, values)

    def _thermal_level(self, temperature: float) -> Floats | float:
        if temperature and temperature not in self._levels:
            mass = self._body.continuum.mass
            velocities = mass.velocity(thermal_momenta(self._body.crystal, mass, temperature, 0))
            self._levels[temperature] = self._rough_squares(velocities).sum(axis=1)
        return self._levels.get(temperature, 0.0)

    @cached_property
    def _lags(self) -> Floats:
        """λ / κ h² (nodes,)."""
        return dispersion(self._body.crystal) / (_ROUGHNESS * self._spacings**2)

    @cached_property
    def _faint_lag(self) -> float:
        """By what share faint waves among the atoms are off the continuum's speed, as with a rough table."""
        crystal = self._body.crystal
        d = crystal.dimension
        if not crystal.is_simple or crystal.is_marginal:
            return 0.0
        ways = np.eye(d * d).reshape(-1, d, d)
        ahead, behind = (crystal.response(side * _FAINT / 4 * ways)[1] for side in (1, -1))
        moduli = np.einsum("vij,vij->v", ahead - behind, ways) / (_FAINT / 2)
        return float(np.abs(moduli / np.einsum("vij,ijkl,vkl->v", ways, crystal.tangent, ways) - 1).max() / 2)

    @cached_property
    def _bonds(self) -> Pairs:
        body, bonds = self._body, self._body._bonds
        first, second, shifts = bonds.select(
            (body.position[bonds.first] > 0) & (body.position[bonds.second] > 0)
        )
        numbers = np.cumsum(body.position > 0) - 1
        return Pairs(numbers[first], numbers[second], shifts)
