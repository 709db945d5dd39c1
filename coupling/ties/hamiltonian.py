"""The ties that weight the energy: the paper's oscillators, and the absorbing tie.

A tie is a description. `join` turns it into a `Joint`: springs, masses and dashpots on gaps g = G u, where
u stacks the atoms' displacements on the nodes' coefficients. A gap vanishes when both move alike.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import InputError
from coupling.body import CoupledBody
from coupling.geometry.surface import cell_centres
from coupling.heat import warmth
from meshless import MLS


class Joint(NamedTuple):
    """Energy ½ gᵀK g + ½ ġᵀQ ġ on the gaps `G` (r, atoms + nodes), and the force −C ḣ on others, h = D u."""

    gaps: sparse.csr_array
    stiffness: Floats
    mass: Floats | None = None
    damped_gaps: sparse.csr_array | None = None
    damping: Floats | None = None
    warmth: Floats | None = None
    """The temperature of each dashpot, as a part of the bath's."""


@dataclass(frozen=True)
class Oscillator:
    """Liang and Liu's intermediate oscillators: a mass Q and a spring K on the gap at each point.

    mass, stiffness: Q and K for each atom's volume. By default a tenth of an atom, and one bond.
    point_spacing: put the points on a grid of their own, with MLS on both sides, and not on the atoms.
    """

    mass: float | None = None
    stiffness: float | None = None
    point_spacing: float | None = None

    def __post_init__(self) -> None:
        for name, most in (("mass", np.inf), ("stiffness", np.finfo(float).max)):
            if not 0 <= (getattr(self, name) or 0) <= most:
                raise InputError(f"coupling.{name}: must be a number from 0 up, not {getattr(self, name)}.")
        if self.mass == 0 and self.stiffness == 0:
            raise InputError(
                "coupling.stiffness: with no mass and no stiffness, nothing ties the scales. Raise it."
            )

    def constants(self, body: CoupledBody) -> tuple[float, float]:
        """Return Q and K for each atom's volume."""
        crystal = body.crystal
        return (
            0.1 * crystal.mass if self.mass is None else self.mass,
            crystal.bond_stiffness if self.stiffness is None else self.stiffness,
        )

    def join(self, body: CoupledBody) -> Joint:
        if self.point_spacing is None:
            gaps = _gaps_at_atoms(body)[1]
            volumes = np.ones(gaps.shape[0])
        else:
            gaps, volumes = _gaps_on_grid(body, self.point_spacing)
        mass, stiffness = self.constants(body)
        inertia = mass * body.crystal.inertia / body.crystal.mass
        return Joint(gaps, stiffness * volumes, inertia * volumes if mass > 0 else None)


def penalty(stiffness: float | None = None, point_spacing: float | None = None) -> Oscillator:
    """Springs alone: the limit Q = 0."""
    return Oscillator(0.0, stiffness, point_spacing)


def lagrange(point_spacing: float | None = None) -> Oscillator:
    """Xiao and Belytschko's constraint ġ = 0: the limit Q → ∞."""
    return Oscillator(np.inf, 0.0, point_spacing)


@dataclass(frozen=True)
class Absorbing:
    """A tie that passes long waves and absorbs those that the continuum cannot carry.

    A spring acts on the gap's mean around each node only, so that short waves do not feel it. They meet two
    dashpots instead, both rising from zero: one on the gap at each atom, and one on the nodes' own
    roughness, which takes the waves near the continuum's cut-off before they can turn back.

    If the crystal has a temperature, the dashpots gain the matching noise: a heat bath for the fine scale.
    """

    def join(self, body: CoupledBody) -> Joint:
        """Return the joint, with these constants for each atom of the overlap:

            spring       1.2 (m c² / a h) s^1.5
            dashpot      (m c / a) [0.34 (a / L) s^0.2 + 0.35 √(L / 20a) s^2.5] (1 − s⁸)
            on nodes     1.9 (m c / h) s^2.5 (1 − s)⁴

        c is the wave speed, a = 2c / ω_max the lattice's length, h the nodes' spacing and L the overlap's
        width. The numbers minimise the worst reflection of chains with L from 10a to 40a and h from 2a to 5a.
        """
        rows, gaps = _gaps_at_atoms(body)
        m, c, h = body.crystal.inertia, body.crystal.wave_speed, body.node_spacing
        a = 2 * c / body.crystal.top_frequency
        s, width = body.position[rows], np.maximum(body.width[rows], 2 * h)
        spring = 1.2 * m * c**2 / (a * h) * s**1.5
        dashpot = (
            m * c / a * (0.34 * a / width * s**0.2 + 0.35 * np.sqrt(width / (20 * a)) * s**2.5) * (1 - s**8)
        )
        node_dashpot = 1.9 * m * c / h * s**2.5 * (1 - s) ** 4

        # Each node stands for the atoms under its shape function.
        under = abs(gaps[:, len(body.sites) :]).T.tocsr()
        counts = under.sum(axis=1)
        nodes = np.flatnonzero(counts > 1e-3 * counts.max())
        under = under[nodes]
        return Joint(
            gaps=sparse.csr_array(sparse.diags_array(1 / counts[nodes]) @ under @ gaps),
            stiffness=under @ spring,
            damped_gaps=sparse.vstack([gaps, _roughness(body, nodes)], format="csr"),
            damping=np.concatenate([dashpot, under @ node_dashpot]),
            warmth=np.concatenate([warmth(body.shares[rows]), np.ones(len(nodes))]),
        )


HamiltonianTie = Oscillator | Absorbing


def _gaps_at_atoms(body: CoupledBody) -> tuple[Ints, sparse.csr_array]:
    """Return the overlap's atoms that no grip holds, and G = [−I, N] for them."""
    free = ~body.grips.held[body.overlap_rows].any(axis=1)
    if not free.any():
        raise InputError(
            "boundary: every atom of the overlap is held, so nothing ties the scales. Hold fewer."
        )
    rows = body.overlap_rows[free]
    picks = sparse.eye_array(len(body.sites), format="csr")[rows]
    return rows, sparse.hstack([-picks, body.shapes[free]], format="csr")


def _gaps_on_grid(body: CoupledBody, spacing: float) -> tuple[sparse.csr_array, Floats]:
    """Return G = [−N_atoms, N_nodes] at points of their own, and the atoms' volumes that each stands for."""
    layout, lattice = body.layout, body.crystal.lattice
    if not spacing >= 0.999 * lattice.spacing:
        raise InputError(f"coupling.point_spacing: must be at least the atoms' spacing, {lattice.spacing:g}.")
    lo, hi = (
        np.maximum(layout.atoms.lo, layout.continuum.lo),
        np.minimum(layout.atoms.hi, layout.continuum.hi),
    )
    points, sides = cell_centres(lo, hi, spacing)
    s = layout.distances(points)[0]
    points = points[(s > 0) & (s < 1)]
    if len(points) == 0:
        raise InputError(
            f"coupling.point_spacing: no point {spacing:g} apart falls in the overlap. Lower it."
        )
    rows = np.flatnonzero(~body.grips.held.any(axis=1))
    on_atoms = MLS(body.sites[rows], periods=body.continuum.domain.periods).values(points)
    picks = sparse.eye_array(len(body.sites), format="csr")[rows]
    gaps = sparse.hstack([-on_atoms @ picks, body.continuum.mls.values(points)], format="csr")
    return gaps, np.full(len(points), np.prod(sides) / lattice.volume_per_atom)


def _roughness(body: CoupledBody, nodes: Ints) -> sparse.csr_array:
    """Return the gap between these nodes' coefficients and the field there, scaled to about ½ h² ∇²u.

    MLS reproduces linear fields, so it vanishes for them on any nodes.
    """
    mls = body.continuum.mls
    picks = sparse.eye_array(len(mls.nodes), format="csr")[nodes]
    rough = picks - mls.values(mls.nodes[nodes])
    # A node between two neighbours has the share 1 − N along each axis, and the scale undoes that.
    own = np.median(1 - rough.multiply(picks).sum(axis=1)) ** (1 / mls.dimension)
    return sparse.hstack(
        [sparse.csr_array((len(nodes), len(body.sites))), rough / max(1 - own, 0.05)], format="csr"
    )
