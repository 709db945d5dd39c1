"""A coupled body in motion."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import InputError, RunError
from _groundwork.products import dot
from coupling.body import CoupledBody
from coupling.dynamics.bridge_scheme import BridgeScheme
from coupling.dynamics.coupled_run import CoupledRun
from coupling.dynamics.handed_over import Engine, HandedOverScheme
from coupling.dynamics.ledger import Ledger
from coupling.dynamics.paper import PaperScheme
from coupling.dynamics.respa import Respa
from coupling.dynamics.scheme import MovingScheme
from coupling.dynamics.start import Start, on_both, uniform_part
from coupling.dynamics.state import Energies
from coupling.dynamics.step_sizes import choose_steps
from coupling.ties.force_based import ForceBased
from coupling.ties.hamiltonian import Absorbing, HamiltonianTie
from coupling.watch import warn, warn_of_a_narrow_overlap, warn_of_an_untuned_tie

Tie = HamiltonianTie | ForceBased

_ABSORBING = Absorbing()
_LOOSE_BALANCE = 0.02
_CROSSINGS = 10  # of the atoms by sound: the bath renews their heat in about half as many
_ROUGH_CHANGES = (0.2, 0.02)  # of the energy: in any run, and in one that has cut the ripples off a shock
_THOROUGH_EVERY = 8  # looks at the atoms, for one at the continuum and the energy too


class CoupledDynamics(CoupledRun):
    """A coupled body in motion, with its two scales joined by a `tie`.

    `ForceBased()` is the best tie, and a case file's default. The default here is `Absorbing()`,
    for any body that it can join.

    dt, substeps: the atoms' step, and how many of them make the continuum's. By default from the crystal.
        Either may be lowered between runs.
    seed: of the thermal motion and the heat bath's noise.
    adaptive: let the atoms follow the defects. `body` and `sites` are then those of the present region.
    most_atoms: beyond which an adaptive run raises `TooManyAtoms`. By default, what the memory holds.
    engine: an `Engine` that takes the atoms' steps. Their state is then set by `start` and `restore` alone.

    >>> import atomistic as md
    >>> from coupling import Block, CoupledBody, Crystal, ForceBased
    >>> chain = Crystal(md.Lattice("chain", 1.0), md.Springs(stiffness=1.0, length=1.0))
    >>> body = CoupledBody(chain, Block(0, 80), Block(60, 200), spacing=2.5)
    >>> motion = CoupledDynamics(body, ForceBased())
    >>> motion.start(displacement=lambda x: 0.1 * np.exp(-((x / 20) ** 2)))
    >>> motion.run(time=140)
    >>> energies = motion.energies()
    >>> round(energies.continuum / energies.total, 2)
    1.0
    """

    _scheme: MovingScheme

    def __init__(
        self,
        body: CoupledBody,
        tie: Tie = _ABSORBING,
        *,
        dt: float | None = None,
        substeps: int | None = None,
        seed: int = 0,
        adaptive: bool = False,
        most_atoms: int | None = None,
        engine: Engine | None = None,
    ) -> None:
        if not isinstance(tie, Tie):
            raise InputError(f"{tie!r} is not a tie, such as ForceBased() or Oscillator().")
        self.tie = (
            ForceBased() if tie is _ABSORBING and (adaptive or engine or body.needs_force_based) else tie
        )
        if engine and (adaptive or not isinstance(self.tie, ForceBased)):
            raise InputError(
                "An outside engine steps a fixed region under the force-based tie. Choose those."
            )
        self._seed = seed
        self._engine = engine
        super().__init__(body, 1.0, adaptive, most_atoms)
        scheme = self._scheme
        self.limits = scheme.limits
        self.dt, self.substeps = choose_steps(
            body, scheme.limits, dt, substeps, scheme.longest_cycle, scheme.substep_choices
        )
        self._default_dt = self.dt if dt is None else None
        self._ledger = Ledger()
        warn_of_a_narrow_overlap(body)
        if isinstance(self.tie, ForceBased):
            warn_of_an_untuned_tie(self.tie, body)
        if self.dt * self.substeps > scheme.passive_cycle:
            warn(
                f"run.substeps: the continuum's step, {self.dt * self.substeps:g}, is over "
                f"{scheme.passive_cycle:.3g}, so the tie reflects more and may make energy. Lower it."
            )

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

        prestrain: the uniform displacement gradient (d, d) at which a Hamiltonian tie's ghost forces are
            cancelled. By default, `default_prestrain(displacement)`. `ForceBased` has no ghost forces, and
            only reports its energies about that state.
        relax: start from the static equilibrium under the conditions at t = 0, with `displacement` added.
        temperature: of random velocities on both scales. Half of it turns into potential energy.
        """
        self._rewind()
        strain = self.default_prestrain(displacement) if prestrain is None else np.asarray(prestrain, float)

        def lay_fields() -> None:
            fields = (
                on_both(self.body, displacement, "displacement"),
                on_both(self.body, velocity, "velocity"),
            )
            self._scheme.start(*fields, strain, relax, temperature)

        lay_fields()
        if all(field is None or callable(field) for field in (displacement, velocity)):
            self._fit_region(lay_fields)
        # Atoms that start out of balance, as at a surface, have about this much to give.
        unbalanced = self.forces[~self._atoms.grips.held]
        self._ledger = Ledger(most_work=dot(unbalanced, unbalanced) / self.body.crystal.bond_stiffness)
        self._ledger.enter(self.energies(), self.time)
        self.review()

    def default_prestrain(self, displacement: Start) -> Floats:
        """Return the gradient (d, d) that most of a field shares, or zeros if it is a wave and no strain."""
        return uniform_part(self.body, displacement)

    @property
    def stride(self) -> int:
        return self.substeps

    @property
    def momenta(self) -> Floats:
        return self._scheme.nodes.momenta

    @momenta.setter
    def momenta(self, values: Floats) -> None:
        self._scheme.nodes.momenta[:] = values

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
        self._require_passive(now)
        self._ledger.enter(now, self.time, self._renewal)
        return now

    @property
    def initial_energy(self) -> float:
        return self._ledger.first_total - self.changes.added

    @property
    def energy_given(self) -> float:
        """The initial energy, with any work done since. It is 0 if it cannot be told from round-off."""
        given = max(abs(self.initial_energy), abs(self.initial_energy + self.work))
        return given if given > self._round_off else 0.0

    @property
    def balance_error(self) -> float:
        """How far the books had strayed at the worst `audit`, over the largest energy.

        The force-based bath renews the atoms' heat, and carries the steps' errors off with it. So there an
        error fades, over the time that sound takes to cross the atoms ten times.
        """
        return self._ledger.worst_imbalance / max(self._ledger.most_energy, 100 * self._round_off)

    @property
    def _renewal(self) -> float:
        """The time in which the bath renews the atoms' heat."""
        crystal = self.body.crystal
        if not (isinstance(self.tie, ForceBased) and crystal.temperature > 0):
            return np.inf
        atoms = self.body.layout.atoms
        return _CROSSINGS * float(np.max(atoms.hi - atoms.lo)) / crystal.wave_speed

    def review(self) -> None:
        """Warn of whatever now casts doubt on the run. As it goes, it does so by itself."""
        super().review()
        warned = self._watch.warned
        if self.balance_error > _LOOSE_BALANCE and not (warned.of_balance or isinstance(self, PaperDynamics)):
            warned.of_balance = True
            warn(
                f"total + absorbed - work strayed by {self.balance_error:.1%}. "
                'Lower run.dt or run.substeps; or, if atoms cross the cutoff, set shift = "force".'
            )
        most = _ROUGH_CHANGES[self.changes.has_cut_ripples]
        heat = self.body.crystal.thermal_energy * self.changes.most_atoms * self.changes.count
        if abs(self.changes.added) > most * self._ledger.most_energy + heat and not warned.of_changes:
            warned.of_changes = True
            warn(
                f"coupling.adaptive: changes of the region have added {self.changes.added:.3g} to the "
                f"energy, over {most:.0%} of it. Atoms that were not calm have gone back to the "
                "continuum, as the ripples behind a shock do, so trust only the mean state there. Or fix a "
                "larger region."
            )

    def _require_passive(self, now: Energies) -> None:
        # A bath may give every mode its kT, and a margin.
        heat = 5 * self.body.crystal.thermal_energy * (self.displacements.size + self.coefficients.size)
        if isinstance(self.tie, ForceBased) and self._ledger.has_gained(now, heat + 1e4 * self._round_off):
            raise RunError(
                f"The run stopped at step {self.step}, t = {self.time:g}: the tie has made energy, "
                f"{-now.absorbed:.3g} of it, and should only take some. Lower run.substeps, widen "
                'coupling.overlap, or choose coupling.method = "absorbing", which cannot.'
            )

    @property
    def _round_off(self) -> float:
        """An energy too small to tell from the noise in the atoms' sums."""
        crystal = self.body.crystal
        return 1e-14 * len(self.sites) * crystal.bond_stiffness * crystal.lattice.spacing**2

    def _make_scheme(self) -> MovingScheme:
        if self._engine:
            return HandedOverScheme(self.body, self.clock, self._seed, self._engine)
        if isinstance(self.tie, ForceBased):
            # The finest nodes set the limits, and all regions have the same.
            before = getattr(self, "_scheme", None)
            return BridgeScheme(self.body, self.clock, self._seed, before and before.all_limits)
        self.body.require_plain("A tie that weights the energy")
        return Respa(self.body, self.tie, self.clock, self._seed)

    def _take_steps(self, steps: int) -> None:
        clock = self.clock
        end = clock.step + steps
        # The watch goes by the step count, so that it does not matter how a run is cut into calls.
        interval = max(round(self._watch.interval / clock.dt), self.substeps)
        while clock.step < end:
            looks = clock.step // interval
            if self.is_adaptive and (clock.step - self.substeps) // interval < looks:
                self._adapt(may_shrink=looks % _THOROUGH_EVERY == 0)
            self._scheme.cycle(min(self.substeps, end - clock.step), self.substeps)
            if clock.step // interval > looks:
                self._look(is_thorough=(looks + 1) % _THOROUGH_EVERY == 0)
        self._scheme.pause()
        self._require_finite()

    def _change_to(self, cells: Ints) -> bool:
        added = self.changes.added
        has_changed = super()._change_to(cells)
        self._ledger.first_total += self.changes.added - added
        return has_changed

    def _look(self, is_thorough: bool) -> None:
        self._scheme.pause()
        near_the_overlap = (
            self._scheme.atoms.state.displacements
        )  # an outside engine keeps just those current
        self._watch.look_at_atoms(near_the_overlap, self.time)
        if is_thorough:
            self._watch.look_at_indenters(near_the_overlap, self.coefficients, self.time)
            self._require_finite()
            self._watch.look_at_continuum(self.coefficients, self.time)
        if is_thorough and isinstance(self.tie, ForceBased) and not self._engine:
            now = self.energies()
            self._ledger.most_work = max(self._ledger.most_work, abs(now.work))
            self._require_passive(now)

    def _require_finite(self) -> None:
        if not np.isfinite(self.momenta).all():
            raise RunError("The continuum's momentum is not finite.")

    def _records(self) -> dict[str, Any]:
        return super()._records() | {"ledger": self._ledger}


class PaperDynamics(CoupledDynamics):
    """Equation (3) as printed: the nodes take one whole step first, and the new internal force acts in all
    the sub-steps. That is Newmark's method with γ = 1 − 1 / (2N), so for N > 1 it damps the continuum.

    The paper does not say where the nodes are during the sub-steps. Here they follow their own parabola.
    """

    def _make_scheme(self) -> MovingScheme:
        if isinstance(self.tie, ForceBased):
            raise InputError(
                'coupling.scheme: "paper" is for the ties that weight the energy. Choose one of those.'
            )
        self.body.require_plain("The paper's scheme")
        return PaperScheme(self.body, self.tie, self.clock, self._seed)
