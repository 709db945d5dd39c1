"""A coupled body in motion."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from _groundwork.errors import InputError, InputWarning, RunError
from coupling.body import CoupledBody
from coupling.dynamics.base import LatticeRun
from coupling.dynamics.ledger import Ledger
from coupling.dynamics.paper import PaperScheme
from coupling.dynamics.respa import Respa
from coupling.dynamics.scheme import Scheme
from coupling.dynamics.start import Start, on_both, uniform_part
from coupling.dynamics.state import Energies
from coupling.dynamics.step_sizes import choose_steps
from coupling.ties.hamiltonian import Absorbing, HamiltonianTie

Tie = HamiltonianTie

_ABSORBING = Absorbing()
_LOOSE_BALANCE = 0.02


class CoupledDynamics(LatticeRun):
    """A coupled body in motion, with its two scales joined by a `tie`.

    dt, substeps: the atoms' step, and how many of them make the continuum's. By default from the crystal.
        Either may be lowered between runs.
    seed: of the thermal motion and the heat bath's noise.

    >>> import atomistic as md
    >>> from coupling import Block, CoupledBody, Crystal
    >>> chain = Crystal(md.Lattice("chain", 1.0), md.Springs(stiffness=1.0, length=1.0))
    >>> motion = CoupledDynamics(CoupledBody(chain, Block(0, 80), Block(60, 200), spacing=2.5))
    >>> motion.start(displacement=lambda x: 0.1 * np.exp(-((x / 20) ** 2)))
    >>> motion.run(time=140)
    >>> energies = motion.energies()
    >>> round(energies.continuum / energies.total, 2)
    1.0
    """

    def __init__(
        self,
        body: CoupledBody,
        tie: Tie = _ABSORBING,
        *,
        dt: float | None = None,
        substeps: int | None = None,
        seed: int = 0,
    ) -> None:
        if not isinstance(tie, Tie):
            raise InputError(f"{tie!r} is not a tie, such as Absorbing() or Oscillator().")
        super().__init__(1.0)
        self.body = body
        self.sites = body.sites
        self.tie = tie
        self._scheme = scheme = self._make_scheme(seed)
        self._atoms = scheme.atoms
        self._force_field = scheme.force_field
        self.limits = scheme.limits
        self.dt, self.substeps = choose_steps(body, scheme.limits, dt, substeps, scheme.longest_cycle)
        self._default_dt = self.dt if dt is None else None
        self._ledger = Ledger()
        self._has_warned = False

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {len(self.sites)} atoms and {len(self.coefficients)} nodes, tied by "
            f"{self.tie}, {self._moment}, dt = {self.dt:g} × {self.substeps} substeps>"
        )

    def start(
        self,
        displacement: Start = None,
        velocity: Start = None,
        *,
        prestrain: ArrayLike | None = None,
        relax: bool = False,
        temperature: float = 0.0,
    ) -> None:
        """Set the state at t = 0, which is otherwise rest.

        prestrain: the uniform displacement gradient (d, d) at which ghost forces are cancelled.
            By default, `default_prestrain(displacement)`.
        relax: start from the static equilibrium under the conditions at t = 0, with `displacement` added.
        temperature: of random velocities on both scales. Half of it turns into potential energy.
        """
        self._rewind()
        fields = on_both(self.body, displacement, "displacement"), on_both(self.body, velocity, "velocity")
        strain = self.default_prestrain(displacement) if prestrain is None else np.asarray(prestrain, float)
        self._scheme.start(*fields, strain, relax, temperature)
        self._ledger = Ledger(self.energies().total)
        self._check_stability()

    def default_prestrain(self, displacement: Start) -> Floats:
        """Return the gradient (d, d) that most of a field shares, or zeros if it is a wave and no strain."""
        return uniform_part(self.body, displacement)

    @property
    def stride(self) -> int:
        return self.substeps

    @property
    def coefficients(self) -> Floats:
        """The coefficients (nodes, d) of the continuum's displacement."""
        return self._scheme.nodes.coefficients

    @coefficients.setter
    def coefficients(self, values: Floats) -> None:
        self._scheme.nodes.coefficients[:] = values

    @property
    def momenta(self) -> Floats:
        return self._scheme.nodes.momenta

    @momenta.setter
    def momenta(self, values: Floats) -> None:
        self._scheme.nodes.momenta[:] = values

    @property
    def node_velocities(self) -> Floats:
        """The coefficients (nodes, d) of the continuum's velocity."""
        return self._scheme.node_velocities

    @property
    def forces(self) -> Floats:
        """The conservative forces (n, d) on the atoms, which act on their weighted masses."""
        return self._scheme.forces

    @property
    def work(self) -> float:
        """The work that loads and moving supports have done."""
        return self._scheme.work

    @property
    def absorbed(self) -> float:
        """The energy that the tie has taken."""
        return self.energies().absorbed

    def energies(self) -> Energies:
        """Return where the energy is, measured from the undeformed lattice."""
        return self._scheme.energies()

    # The run's own checks

    def audit(self) -> Energies:
        """Return the energies, after entering them in the books. Raise if the run has blown up."""
        self._prepare()
        now = self.energies()
        if self._ledger.has_blown_up(now, self._round_off):
            raise RunError(
                f"The run blew up by step {self.step}: its energy grew to {now.total:.3g}. "
                "Try a smaller run.dt, or fewer run.substeps."
            )
        self._ledger.enter(now)
        return now

    @property
    def initial_energy(self) -> float:
        return self._ledger.first_total

    @property
    def energy_given(self) -> float:
        """The initial energy, with any work done since. It is 0 if it cannot be told from round-off."""
        given = max(abs(self.initial_energy), abs(self.initial_energy + self.work))
        return given if given > self._round_off else 0.0

    @property
    def balance_error(self) -> float:
        """How far the books had strayed at the worst `audit`, over the largest energy."""
        return self._ledger.worst_imbalance / max(self._ledger.most_energy, 100 * self._round_off)

    def review(self) -> None:
        """Warn of whatever now casts doubt on the run."""
        self._check_stability()
        if self.balance_error > _LOOSE_BALANCE and not isinstance(self, PaperDynamics):
            warnings.warn(
                f"total + absorbed - work strayed by {self.balance_error:.1%}. "
                'Lower run.dt or run.substeps; or, if atoms cross the cutoff, set shift = "force".',
                InputWarning,
                stacklevel=2,
            )

    def _check_stability(self) -> None:
        if not self._has_warned and (where := self.body.unstable_place(self.coefficients)):
            self._has_warned = True
            warnings.warn(
                f"At t = {self.time:g} the continuum is elastically unstable at {where}, "
                "and cannot show what the crystal does there. Lower the load, or put atoms there.",
                InputWarning,
                stacklevel=3,
            )

    @property
    def _round_off(self) -> float:
        """An energy too small to tell from the noise in the atoms' sums."""
        crystal = self.body.crystal
        return 1e-14 * len(self.sites) * crystal.bond_stiffness * crystal.lattice.spacing**2

    def _make_scheme(self, seed: int) -> Scheme:
        return Respa(self.body, self.tie, self.clock, seed)

    def _take_steps(self, steps: int) -> None:
        end = self.step + steps
        while self.step < end:
            self._scheme.cycle(min(self.substeps, end - self.step), self.substeps)
        if not np.isfinite(self.momenta).all():
            raise RunError("The continuum's momentum is not finite.")

    def _records(self) -> dict[str, Any]:
        return self._scheme.records() | {"ledger": self._ledger}


class PaperDynamics(CoupledDynamics):
    """Equation (3) as printed: the nodes take one whole step first, and the new internal force acts in all
    the sub-steps. That is Newmark's method with γ = 1 − 1 / (2N), so for N > 1 it damps the continuum.

    The paper does not say where the nodes are during the sub-steps. Here they follow their own parabola.
    """

    def _make_scheme(self, seed: int) -> Scheme:
        return PaperScheme(self.body, self.tie, self.clock, seed)
