"""Pressure waves that meet an energy-based coupling head on, in the frequency domain."""

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats
from _groundwork.regions import Block, Region
from atomistic import CrystalTerm, Lattice, Springs
from coupling.material.bond_sum import half_of_neighbours
from coupling.material.crystal import Crystal
from coupling.methods.hamiltonian.equations import WeightedEquations
from coupling.methods.hamiltonian.method import HamiltonianTie
from coupling.model.body import CoupledBody

_SPONGE_ATOMS = 3000
_SPONGE_NODES = 1200
_SPONGE_DEPTH = 80.0  # a wave loses a quarter of this many e-folds of its energy on one crossing
_RIGID = 1e7  # atoms' masses that stand for Q = ∞


class WeightedChain:
    """Longitudinal plane waves that meet a body's overlap head on, from the atoms' side.

    The crystal's planes move as one, so this is a chain of planes with the true force constants, joined
    to a bar as the body is. Each wavenumber is one sparse complex solve of

        (K − ω² M − i ω C) u = f,

    with f sending in a wave of unit amplitude, and a long sponge at each end to measure what arrives there.
    """

    def __init__(self, body: CoupledBody, axis: int) -> None:
        crystal = body.crystal
        self.plane_spacing, self._site_stiffness = _planes(crystal, axis)
        self.node_spacing = body.node_spacing
        self._range = reach = len(self._site_stiffness) // 2
        self._chain = chain = self._equivalent_chain(body)
        # The wave enters between the sponge and the overlap.
        self._source = _SPONGE_ATOMS + 2 * reach
        self._stiffness = sparse.csr_array(
            self._planes_stiffness()
            + sparse.block_diag([_zeros(len(chain.sites)), chain.continuum.stiffness()])
        )

    def frequency(self, wavenumbers: Floats) -> Floats:
        """Return the lattice's ω(k)."""
        offsets = np.arange(-self._range, self._range + 1) * self.plane_spacing
        waves = np.exp(1j * np.outer(wavenumbers, offsets))
        return np.sqrt(
            np.einsum("ki,ij,kj->k", waves.conj(), self._site_stiffness, waves).real.clip(0)
            / self._chain.crystal.inertia
        )

    def wavenumbers(self) -> Floats:
        """Return wavenumbers from 1% to 95% of the one at which ω(k) peaks, which is π / a for a chain."""
        trials = np.linspace(0, np.pi / self.plane_spacing, 2001)
        falling = np.flatnonzero(np.diff(self.frequency(trials)) <= 0)
        return (trials[falling[0]] if len(falling) else trials[-1]) * np.arange(1, 96) / 100

    def split(self, tie: HamiltonianTie, wavenumbers: Floats) -> Floats:
        """Return the parts (3, k) of each wave's energy that are reflected, transmitted and absorbed."""
        from scipy.sparse.linalg import splu

        chain, n = self._chain, len(self._chain.sites)
        joint, mass, inertia = tie.join(chain), chain.continuum.mass, chain.crystal.inertia
        size = joint.gaps.shape[1]
        stiffness = self._stiffness + _form(joint.gaps, joint.stiffness)
        oscillators = (
            _zeros(size)
            if joint.mass is None
            else _form(joint.gaps, np.minimum(joint.mass, _RIGID * inertia))
        )
        dashpots = _zeros(size) if joint.damped_gaps is None else _form(joint.damped_gaps, joint.damping)
        # Whichever of the mass and its inverse is sparse goes into the nodes' rows.
        inverse = mass.inverse_block(np.arange(size - n))
        unit = inertia * sparse.eye_array(size - n)  # so that all rows have one scale, in any units
        rows = sparse.block_diag(
            [sparse.eye_array(n), unit / inertia if inverse is None else inertia * inverse], format="csr"
        )
        masses = sparse.block_diag(
            [
                sparse.diags_array(WeightedEquations(chain).inertia),
                mass.consistent if inverse is None else unit,
            ]
        )
        stiffness, masses = rows @ stiffness, masses + rows @ oscillators

        behind, ahead = np.zeros((2, size))
        behind[:_SPONGE_ATOMS] = inertia * _ramp(_SPONGE_ATOMS)[::-1] / self.plane_spacing
        ahead[-_SPONGE_NODES:] = mass.lumped[-_SPONGE_NODES:] * _ramp(_SPONGE_NODES) / self.node_spacing
        ahead *= chain.crystal.wave_speed

        def parts(k: float) -> list[float]:
            omega, slower, faster = self.frequency(k * np.array([1, 1 - 1e-5, 1 + 1e-5]))
            speed = (faster - slower) / (2e-5 * k)
            damping = dashpots + sparse.diags_array(speed * behind + ahead)
            matrix = sparse.csc_array(stiffness - omega**2 * masses - 1j * omega * (rows @ damping))
            u = splu(matrix).solve(self._incoming(matrix, k))
            # Powers, over the incoming flux ½ m ω² v_g / d.
            powers = [speed * behind @ abs(u) ** 2, ahead @ abs(u) ** 2, (u.conj() @ (dashpots @ u)).real]
            return [power * self.plane_spacing / (inertia * speed) for power in powers]

        return np.array([parts(k) for k in wavenumbers]).T

    def _incoming(self, matrix: sparse.csc_array, k: float) -> np.ndarray:
        """Return the force that launches e^{ikx} to the right of the source, and nothing to its left."""
        index = np.arange(matrix.shape[0])
        wave = np.where(index >= self._source, np.exp(1j * k * self.plane_spacing * index), 0)
        return np.where(abs(index - self._source) <= 2 * self._range, matrix @ wave, 0)

    def _equivalent_chain(self, body: CoupledBody) -> CoupledBody:
        """Return a 1D body with one atom for each plane, and the same wave speed, overlap and nodes."""
        d, h, crystal = self.plane_spacing, self.node_spacing, body.crystal
        springs = Springs(crystal.inertia * (crystal.wave_speed / d) ** 2, d)
        chain = Crystal(Lattice("chain", d), springs, crystal.mass, crystal.units)
        # These set the ties' constants.
        chain.bond_stiffness, chain.top_frequency = crystal.bond_stiffness, crystal.top_frequency
        width = body.overlap_width
        nodes = int(width / h) + 20 + _SPONGE_NODES
        return CoupledBody(
            chain,
            Region(Block(-(_SPONGE_ATOMS + 8 * self._range) * d, width)),
            Region(Block(0.0, nodes * h)),
            h,
            blend=body.layout.blend,
            linear=True,
            **body.options,
        )

    def _planes_stiffness(self) -> sparse.csr_array:
        """Return Σ_i (1 − α_i) ∂²E_i/∂u², with pads that follow the bar."""
        chain, reach, n = self._chain, self._range, len(self._chain.sites)
        pads = chain.continuum.mls.values(
            chain.sites[-1] + self.plane_spacing * np.arange(1, reach + 1)[:, None]
        )
        planes = sparse.block_diag([sparse.eye_array(n), pads], format="csr")
        windows = planes[(np.arange(reach, n)[:, None] + np.arange(-reach, reach + 1)).ravel()]
        return (
            windows.T @ sparse.kron(sparse.diags_array(chain.shares[reach:]), self._site_stiffness) @ windows
        )


def _planes(crystal: Crystal, axis: int) -> tuple[float, Floats]:
    """Return the planes' spacing, and ∂²E/∂u_p∂u_q (2r + 1, 2r + 1) of an atom amid planes −r to r."""
    terms = [term for term in crystal.terms if isinstance(term, CrystalTerm)]
    bonds = [
        np.vstack([half, -half]) for half in (half_of_neighbours(crystal.lattice, term) for term in terms)
    ]
    heights = np.abs(np.vstack(bonds)[:, axis])
    spacing = float(heights[heights > 1e-6 * heights.max()].min())
    reach = round(heights.max() / spacing)
    nudge, count = 1e-5 * spacing, 2 * reach + 1
    moves = np.vstack([nudge * np.eye(count), -nudge * np.eye(count)])
    slopes = np.zeros(moves.shape)
    for term, vectors in zip(terms, bonds, strict=True):
        # How each bond's far end moves against the atom, for each plane that moves.
        stretch = (
            np.eye(count)[np.rint(vectors[:, axis] / spacing).astype(int) + reach] - np.eye(count)[reach]
        )
        moved = np.tile(vectors, (len(moves), 1, 1))
        moved[:, :, axis] += moves @ stretch.T
        lengths = np.linalg.norm(moved, axis=2)
        slopes += (term.site_energy(lengths)[1] * moved[:, :, axis] / lengths) @ stretch
    stiffness = (slopes[:count] - slopes[count:]) / (2 * nudge)
    centred = np.eye(count) - 1 / count  # a shift of all planes costs exactly nothing
    return spacing, centred @ (stiffness + stiffness.T) / 2 @ centred


def _form(gaps: sparse.csr_array, constants: Floats | None) -> sparse.csr_array:
    return gaps.T @ sparse.diags_array(constants) @ gaps


def _zeros(size: int) -> sparse.csr_array:
    return sparse.csr_array((size, size))


def _ramp(count: int) -> Floats:
    return _SPONGE_DEPTH / count * (np.arange(1, count + 1) / count) ** 3
