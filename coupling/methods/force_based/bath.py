"""The noise that makes the force-based method a heat bath."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.products import dot
from coupling.material.phonons import thermal_pressure
from coupling.methods.force_based.equations import ForceBasedEquations
from coupling.model.body import CoupledBody
from coupling.model.heat import noise


@dataclass
class BathState:
    slow_noise: Floats
    """(k, d), the running mean that is taken out of the atoms' noise."""


class Bath:
    """Random impulses, once in each macro-step τ, that give back what the dashpots take from thermal waves:

        atoms:  Δv = (I − S)(I + b S) H √(2 kT ρ_a C_a τ) ξ / m
        nodes:  Δp = Dᵀ √(2 kT ρ_c R τ) ξ

    The coupling lets long waves pass, so it must not stir them either. S smooths a field over the nodes'
    supports, and H passes the part ω² / (ω² + ω₀²) of the power. Without H the longest waves, which hardly
    fade, would grow far too hot. b, ω₀, ρ_a and ρ_c are tuned to bring every wave near the bath's
    temperature.
    """

    def __init__(self, equations: ForceBasedEquations, seed: int) -> None:
        body = equations.body
        self._equations = equations
        self._seed = seed
        self._heat = 2 * body.crystal.thermal_energy
        self._sharpness, self._cut_off, on_atoms, self._on_nodes = equations.profiles.bath(body.overlap_width)
        self._spread = np.sqrt(on_atoms * self._heat * equations.tie.atom_dashpot[:, None] / equations.masses)
        counts = equations.shapes.unsigned().spread(np.ones((len(equations.rows), 1)))
        self._per_count = 1 / np.maximum(counts, 1e-12)
        self.state = BathState(np.zeros(equations.free.shape))
        self._steady, self._carried = map(equations.continuum.tension_forces, _excess_pressures(body))

    def pressure_forces(self, momenta: Floats, velocities: Floats) -> Floats:
        """Return the forces (nodes, d) that give the continuum just the atoms' thermal pressure.

        The dashpots drain the nodes' shortest waves, so their vibrations have only a part of the heat.
        """
        crystal = self._equations.body.crystal
        warmth = dot(momenta, velocities) / (momenta.size * crystal.thermal_energy)
        return self._steady + (min(warmth, 1.0) if crystal.is_measured else 1.0) * self._carried

    def atom_impulses(self, step: int, duration: float) -> Floats:
        """Return Δv (k, d) for the macro-step that begins at this step."""
        drawn = noise(self._equations.free.shape, self._seed, 2 * step)
        kicks = self._spread * self._quick_part(drawn, duration)
        kicks += self._sharpness * self._smoothed(kicks)
        return kicks - self._smoothed(kicks)

    def _quick_part(self, drawn: Floats, duration: float) -> Floats:
        """Return H √τ ξ: the noise less its running mean over the last 1 / ω₀."""
        slow = self.state.slow_noise
        fading = self._cut_off * duration
        quick = math.sqrt(duration) * drawn - duration * slow
        slow -= math.expm1(-fading) / duration * quick
        # With this gain, the sampled filter's power does not change with τ to second order.
        return math.sqrt(math.exp(-fading) * (1 + fading**2 / 12)) * quick

    def node_forces(self, step: int, duration: float) -> Floats:
        """Return Δp / τ (nodes, d) for the macro-step that ends at this step."""
        roughness = self._equations.roughness
        forces = np.zeros(self._equations.continuum.shape)
        drawn = noise((roughness.matrix.shape[0], forces.shape[1]), self._seed, 2 * step + 1)
        roughness.add_transposed(np.sqrt(self._heat * self._on_nodes / duration) * drawn, forces)
        return forces

    def _smoothed(self, values: Floats) -> Floats:
        sums = np.zeros(self._equations.continuum.shape)
        self._equations.shapes.add_transposed(values, sums)
        return self._equations.shapes(self._per_count * sums)


def _excess_pressures(body: CoupledBody) -> tuple[Floats, Floats]:
    """Return in two parts by how much (nodes,) the continuum's thermal pressure exceeds the atoms'.

    Unless it is measured, its material has that of one frequency. If it is nonlinear, the modes that the
    nodes carry add their own.
    """
    each = partial(body.structure.each, points=body.continuum.domain.nodes)
    true = each(lambda c: thermal_pressure(c) if c.has_lattice and not c.is_measured else c.thermal_pressure)
    carried = each(lambda crystal: crystal.lattice.volume_per_atom) / body.continuum.domain.volumes
    own = true * carried * (not body.continuum.material.linear)
    return each(lambda crystal: crystal.thermal_pressure) - true, own
