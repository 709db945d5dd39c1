"""The methods that weight the energy: the paper's oscillators, and the absorbing one."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from _groundwork.errors import InputError
from coupling.methods.hamiltonian.equations import WeightedEquations
from coupling.methods.hamiltonian.heat import warmth
from coupling.methods.hamiltonian.joints import Joint, gaps_at_atoms, gaps_on_grid, roughness_gaps
from coupling.methods.hamiltonian.paper import PaperScheme
from coupling.methods.hamiltonian.respa import Respa
from coupling.methods.statics import CoupledSystem, static_state
from coupling.methods.stepper import Method, MovingStepper, Stepping
from coupling.model.body import CoupledBody
from coupling.model.fields import Both


class _Hamiltonian(Method):
    @abstractmethod
    def join(self, body: CoupledBody) -> Joint:
        """Return the springs, masses and dashpots between the scales."""

    def _equilibrium(self, body: CoupledBody) -> Both:
        body.require_plain("A method that weights the energy")
        return static_state(CoupledSystem(WeightedEquations(body)))

    def _stepper(self, body: CoupledBody, stepping: Stepping) -> MovingStepper:
        if stepping.engine:
            raise InputError(
                "An outside engine steps a fixed region under the force-based method. Choose those."
            )
        body.require_plain("The paper's scheme" if stepping.is_paper else "A method that weights the energy")
        return (PaperScheme if stepping.is_paper else Respa)(
            WeightedEquations(body), self.join(body), stepping
        )


@dataclass(frozen=True)
class Oscillator(_Hamiltonian):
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
            gaps = gaps_at_atoms(body)[1]
            volumes = np.ones(gaps.shape[0])
        else:
            gaps, volumes = gaps_on_grid(body, self.point_spacing)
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
class Absorbing(_Hamiltonian):
    """A method that passes long waves and absorbs those that the continuum cannot carry.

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
        rows, gaps = gaps_at_atoms(body)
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
            damped_gaps=sparse.vstack([gaps, roughness_gaps(body, nodes)], format="csr"),
            damping=np.concatenate([dashpot, under @ node_dashpot]),
            warmth=np.concatenate([warmth(body.shares[rows]), np.ones(len(nodes))]),
        )


HamiltonianTie = Oscillator | Absorbing
