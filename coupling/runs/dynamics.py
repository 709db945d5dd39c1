"""A coupled body in motion."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import InputError, RunError, RunStopped, warn
from _groundwork.products import dot
from atomistic import Integrator
from coupling.estimates.part import Part
from coupling.estimates.waves import WaveError, WaveSums
from coupling.methods.choice import Tie, released_default
from coupling.methods.force_based.engines import Engine
from coupling.methods.hamiltonian.method import Absorbing, Oscillator
from coupling.methods.state import Energies
from coupling.methods.step_sizes import choose_steps
from coupling.methods.stepper import MovingStepper, Stepping
from coupling.model.body import CoupledBody
from coupling.model.fields import Both, Start, on_both, uniform_part
from coupling.runs.balance import Imbalance
from coupling.runs.coupled_run import CoupledRun
from coupling.runs.lattice_run import conservative
from coupling.runs.validity import warn_of_a_narrow_overlap

_ABSORBING = Absorbing()
_LOOSE_BALANCE = 0.02
_ROUGH_CHANGES = (0.2, 0.02)  # of the energy: in any run, and in one that has cut the ripples off a shock
_LOOSELY_HELD = 0.25  # of the overlap: a defect may come so far before a moving region follows it
_WAVES_EVERY = 3  # looks at the atoms, for one at the waves' error
_THOROUGH_EVERY = 8  # looks at the atoms, for one at the continuum and the energy too


class CoupledDynamics(CoupledRun):
    """A coupled body in motion, with its two scales joined by the coupling method `tie`.

    `default_method(body)` gives the best one, which a case file takes. With none given it is `Absorbing()`,
    for any body that it can join and that has no surface stress.

    dt, substeps: the atoms' step, and how many of them make the continuum's. By default from the crystal.
        Either may be lowered between runs.
    seed: of the thermal motion and the heat bath's noise.
    adaptive: let the atoms follow the defects. `body` and `sites` are then those of the present region.
    most_atoms: beyond which an adaptive run raises `TooManyAtoms`. By default, what the memory holds.
    engine: an `Engine` that takes the atoms' steps. Their velocities are then set by `start` and `restore`
        alone.
    integrator: of the atoms, with its own dt. By default velocity Verlet.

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

    _stepper: MovingStepper
    _IS_PAPER = False
    _LARGE_ERROR = 0.047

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
        integrator: Integrator | None = None,
    ) -> None:
        if not isinstance(tie, Tie):
            raise InputError(f"{tie!r} is not a coupling method, such as ForceBased() or Oscillator().")
        is_open = tie is _ABSORBING and not self._IS_PAPER
        self.tie = released_default(body, bool(adaptive or engine)) if is_open else tie
        if engine and (adaptive or integrator):
            raise InputError("An outside engine steps a fixed region, by its own scheme. Choose those.")
        self._integrator, dt = conservative(integrator, dt)
        self._seed = seed
        self._engine = engine
        super().__init__(body, 1.0, adaptive, most_atoms)
        stepper = self._stepper
        self.limits = stepper.limits
        self.dt, self.substeps = choose_steps(
            body, stepper.limits, dt, substeps, stepper.longest_cycle, stepper.substep_choices
        )
        self._default_dt = self.dt if dt is None else None
        self._imbalance = Imbalance()
        warn_of_a_narrow_overlap(body)
        stepper.warn_of_settings(self.dt * self.substeps)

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
        strain = self.default_prestrain(displacement) if prestrain is None else np.asarray(prestrain, float)

        def lay_fields() -> None:
            fields = (
                on_both(self.body, displacement, "displacement"),
                on_both(self.body, velocity, "velocity"),
            )
            self._stepper.start(*fields, strain, relax, temperature)

        self._begin(
            lay_fields, may_adapt=all(field is None or callable(field) for field in (displacement, velocity))
        )
        self._open_books(temperature)

    def _follow(self, before: CoupledRun, velocity: Start = None, temperature: float = 0.0) -> None:
        """Start where another run of this body has ended, with `velocity` added.

        A `temperature` gives new thermal velocities in place of that run's.
        """
        last = before._current

        def lay_fields() -> None:
            self._take_region(before)
            rates = on_both(self.body, velocity, "velocity")
            if not temperature:
                rates = Both(rates.atoms + last.atoms.velocities, rates.nodes + last.node_velocities)
            still = on_both(self.body, None, "displacement")
            self._stepper.start(still, rates, self.default_prestrain(None), False, temperature)
            self._stepper.go_on_from(last)

        self._begin(lay_fields, may_adapt=False)
        self._open_books(temperature or (before._waves.heat if isinstance(before, CoupledDynamics) else 0.0))

    def _open_books(self, temperature: float) -> None:
        # Atoms that start out of balance, as at a surface, have about this much to give.
        unbalanced = self.forces[~self.body.boundary.held]
        self._imbalance = Imbalance(most_work=dot(unbalanced, unbalanced) / self.body.crystal.bond_stiffness)
        self._imbalance.enter(self.energies(), self.time)
        self._waves.heat, self._waves.size = temperature, self._error.size(self._stepper.state)
        self.review()

    def default_prestrain(self, displacement: Start) -> Floats:
        """Return the gradient (d, d) that most of a field shares, or zeros if it is a wave and no strain."""
        return uniform_part(self.body, displacement)

    @property
    def stride(self) -> int:
        return self.substeps

    @property
    def momenta(self) -> Floats:
        return self._stepper.nodes.momenta

    @momenta.setter
    def momenta(self, values: Floats) -> None:
        self._stepper.nodes.momenta[:] = values

    # The run's own checks

    def audit(self) -> Energies:
        """Return the energies, after entering them in the balance. Raise if the run has blown up."""
        self._prepare()
        now = self.energies()
        if self._imbalance.has_blown_up(now, self._round_off):
            raise RunError(
                f"The run blew up by step {self.step}: its energy grew to {now.total:.3g}. "
                "Try a smaller run.dt, or fewer run.substeps."
            )
        self._require_passive(now)
        self._imbalance.enter(now, self.time, self._stepper.renewal)
        return now

    @property
    def initial_energy(self) -> float:
        return self._imbalance.first_total - self.changes.added

    @property
    def energy_given(self) -> float:
        """The initial energy, with any work done since. It is 0 if it cannot be told from round-off."""
        given = max(abs(self.initial_energy), abs(self.initial_energy + self.work))
        return given if given > self._round_off else 0.0

    @property
    def balance_error(self) -> float:
        """How far the balance had strayed at the worst `audit`, over the largest energy.

        The force-based bath renews the atoms' heat, and carries the steps' errors off with it. So there an
        error fades, over the time that sound takes to cross the atoms ten times.
        """
        return self._imbalance.worst_imbalance / max(self._imbalance.most_energy, 100 * self._round_off)

    def review(self) -> None:
        super().review()
        warned = self._checks.warned
        if self.balance_error > _LOOSE_BALANCE and self._stepper.keeps_balance and not warned.of_balance:
            warned.of_balance = True
            warn(
                f"total + absorbed - work strayed by {self.balance_error:.1%}. "
                'Lower run.dt or run.substeps; or, if atoms cross the cutoff, set shift = "force".'
            )
        most = _ROUGH_CHANGES[self.changes.has_cut_ripples]
        heat = self.body.crystal.thermal_energy * self.changes.most_atoms * self.changes.count
        if abs(self.changes.added) > most * self._imbalance.most_energy + heat and not warned.of_changes:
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
        if self._stepper.may_gain and self._imbalance.has_gained(now, heat + 1e4 * self._round_off):
            raise RunStopped(
                f"The run stopped at step {self.step}, t = {self.time:g}: the coupling has made energy, "
                f"{-now.absorbed:.3g} of it, and should only take some. Lower run.substeps, widen "
                'coupling.overlap, or choose coupling.method = "absorbing", which cannot.'
            )

    @property
    def _round_off(self) -> float:
        """An energy too small to tell from the noise in the atoms' sums."""
        crystal = self.body.crystal
        return 1e-14 * len(self.sites) * crystal.bond_stiffness * crystal.lattice.spacing**2

    def _make_stepper(self) -> MovingStepper:
        before = getattr(self, "_stepper", None)
        stepping = Stepping(self.clock, self._seed, self._integrator, self._engine, self._IS_PAPER, before)
        return self.tie._stepper(self.body, stepping)

    def _start_unasked(self) -> None:
        coefficients, momenta = self.coefficients.copy(), self.momenta.copy()
        self.start(
            *(array.copy() if array.any() else None for array in (self.displacements, self.velocities))
        )
        if coefficients.any() or momenta.any():
            self.coefficients += coefficients
            self.momenta += momenta

    def _take_steps(self, steps: int) -> None:
        clock = self.clock
        end = clock.step + steps
        # The checks go by the step count, so that it does not matter how a run is cut into calls.
        interval = max(round(self._checks.interval / clock.dt), self.substeps)
        while clock.step < end:
            looks = clock.step // interval
            if self.is_adaptive and (clock.step - self.substeps) // interval < looks:
                self._adapt(may_shrink=looks % _THOROUGH_EVERY == 0)
                self._checks.look_at_atoms(self._stepper.atoms.displacements, self.time)
            self._stepper.advance(min(self.substeps, end - clock.step), self.substeps)
            if clock.step // interval > looks:
                if looks % _WAVES_EVERY == 0:
                    self._look_at_waves(_WAVES_EVERY * interval * clock.dt)
                self._look(is_thorough=(looks + 1) % _THOROUGH_EVERY == 0)
        self._stepper.pause()
        self._require_finite()

    def _change_to(self, cells: Ints) -> bool:
        added = self.changes.added
        has_changed = super()._change_to(cells)
        self._imbalance.first_total += self.changes.added - added
        return has_changed

    def _look(self, is_thorough: bool) -> None:
        self._stepper.pause()
        near_the_overlap = self._stepper.atoms.displacements  # an outside engine keeps just those current
        self._checks.look_at_atoms(near_the_overlap, self.time, _LOOSELY_HELD if self.is_adaptive else -1.0)
        if is_thorough:
            self._checks.look_at_indenters(near_the_overlap, self.coefficients, self.time)
            self._require_finite()
            self._checks.look_at_continuum(self.coefficients, self.time)
        if is_thorough and self._stepper.may_gain and not self._engine:
            now = self.energies()
            self._imbalance.most_work = max(self._imbalance.most_work, abs(now.work))
            self._require_passive(now)

    def _look_at_waves(self, duration: float) -> None:
        stepper, sums = self._stepper, self._waves
        stepper.pause()
        self._error.add(sums, self.coefficients, Both(stepper.gap_rates(), stepper.node_velocities), duration)
        sums.size = max(sums.size, self._error.size(stepper.state, self.body.overlap_rows))

    @property
    def _is_loosely_joined(self) -> bool:
        """Whether its oscillators are too soft and too light to hold the scales together."""
        if not isinstance(self.tie, Oscillator):
            return False
        crystal, (mass, stiffness) = self.body.crystal, self.tie.constants(self.body)
        return stiffness < 0.2 * crystal.bond_stiffness and mass < crystal.mass

    def _error_parts(self) -> list[Part]:
        return self._waves.parts(self._error.size(self._current.state))

    @cached_property
    def _error(self) -> WaveError:
        return WaveError(self.body)

    def _forget_errors(self) -> None:
        super()._forget_errors()
        self._waves = WaveSums.none(self.sites.shape[1])

    def _estimate_records(self) -> dict[str, Any]:
        return super()._estimate_records() | {"waves": self._waves}

    def _require_finite(self) -> None:
        if not np.isfinite(self.momenta).all():
            raise RunError("The continuum's momentum is not finite.")

    def _records(self) -> dict[str, Any]:
        return super()._records() | {"ledger": self._imbalance}


class PaperDynamics(CoupledDynamics):
    """Equation (3) as printed: the nodes take one whole step first, and the new internal force acts in all
    the sub-steps. That is Newmark's method with γ = 1 − 1 / (2N), so for N > 1 it damps the continuum.

    The paper does not say where the nodes are during the sub-steps. Here they follow their own parabola.
    """

    _IS_PAPER = True
