"""A coupled body under a load that changes so slowly that it is always in equilibrium."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from _groundwork.checks import number
from _groundwork.errors import RunError
from _groundwork.solvers.load_stepping import MOST_STEPS
from atomistic import Term
from atomistic.statics.landscape import Landscape
from coupling.adaptivity.region import Changes
from coupling.estimates.part import Part
from coupling.estimates.path import Holding, PathError
from coupling.methods.force_based.statics import LoadStepper
from coupling.methods.state import Energies
from coupling.model.body import CoupledBody
from coupling.runs.coupled_run import CoupledRun

if TYPE_CHECKING:
    import ase


class QuasiStatic(CoupledRun):
    """A coupled body in a stable equilibrium at each t = 0, dt, 2 dt..., each found from the last.

    The time only measures the load. Where the load makes a state unstable, as when a dislocation is born, the
    body goes downhill to the next one, and the energy that it loses counts as `absorbed`.

    tolerance: the largest force that may be left. By default a millionth of a bond's stiffness times its
        length.
    max_steps: downhill, for one equilibrium. If they do not do, the run stops and stays at the step before.
    adaptive, most_atoms: as for `CoupledDynamics`. A step ends when its region holds its defects.
    terms: the body's potential as something else works it out, such as LAMMPS on many processes.

    >>> import atomistic as md
    >>> from coupling import Block, CoupledBody, Crystal
    >>> chain = Crystal(md.Lattice("chain", 1.0), md.Springs(stiffness=1.0, length=1.0))
    >>> pulled = [md.Prescribed("xmin"), md.Prescribed("xmax", lambda x, t: t, name="pull")]
    >>> body = CoupledBody(chain, Block(0, 40), Block(20, 100), 2.5, conditions=pulled)
    >>> loading = QuasiStatic(body, dt=0.5)
    >>> loading.run(time=2)
    >>> loading.loads()["pull"].round(5).tolist()
    [0.02]
    """

    _stepper: LoadStepper
    _holding: Holding
    _FINDS_REST = True
    _LARGE_ERROR = 0.03

    def __init__(
        self,
        body: CoupledBody,
        dt: float = 1.0,
        *,
        tolerance: float | None = None,
        max_steps: int = MOST_STEPS,
        adaptive: bool = False,
        most_atoms: int | None = None,
        terms: Sequence[Term] | None = None,
    ) -> None:
        self._terms = terms
        self._limits = (tolerance, max_steps)
        super().__init__(body, number(dt, "The step dt"), adaptive, most_atoms)
        self._default_dt = self.dt  # so that run(time=...) ends there

    def __repr__(self) -> str:
        sizes = f"{len(self.sites)} atoms and {len(self.coefficients)} nodes"
        return f"<QuasiStatic loading of {sizes} {self._moment}, dt = {self.dt:g}>"

    def start(self, *, exact: bool = False) -> None:
        """Find the equilibrium at t = 0. Running does so.

        exact: find it to round-off by Newton's method, if the body has no defects. A static case does.
        """
        may_glide = self.is_adaptive and self._adapting().heals and self._first.field._slips
        self._begin(lambda: self._stepper.start(exact), may_adapt=not may_glide)
        if may_glide:  # it goes on from where it is, since to start afresh would take it all the way again
            self._adapt_from_here()
        self._check()

    def _adapt_from_here(self) -> None:
        """Let the region follow the first equilibrium. The energies count from where that ends."""

        def settle() -> None:
            self._stepper.settle_again()
            self._stepper.open_books()
            self._adapting().changes = Changes(most_atoms=self.changes.most_atoms)

        self._adapt_fully(settle, may_shrink=False)
        self._note_state()

    def _follow(self, before: CoupledRun) -> None:
        """Start from the equilibrium into which the last state of another run of this body falls."""
        last = before._current

        def carry() -> None:
            self._take_region(before)
            self._stepper.go_on_from(last)
            self._stepper.settle_again()
            self._stepper.open_books()

        self._begin(carry, may_adapt=False)
        self._adapt_from_here()
        self._check()

    @property
    def iterations(self) -> int:
        """How many steps downhill the last equilibrium took."""
        return self._stepper.path.iterations

    @property
    def energy_given(self) -> float:
        return abs(self.energies().total + self.absorbed - self.changes.added)

    def energies(self) -> Energies:
        self._prepare()
        return super().energies()

    def to_ase(self) -> "ase.Atoms":
        """Return the free atoms as ASE's, with a calculator that relaxes the continuum round them.

        Its energy is the whole body's, under the present loads, over that of the present state. So states
        that are compared must share this calculator, or copies of it.
        """
        from atomistic.statics.for_ase import free_atoms

        return free_atoms(self._landscape())

    def _landscape(self) -> Landscape:
        self._prepare()
        return self._current.landscape()  # type: ignore[attr-defined]

    def _make_stepper(self) -> LoadStepper:
        return LoadStepper(self.body, self.clock, self._limits, self._terms)

    def _blown_up(self, error: RunError) -> RunError:
        return error

    def _take_steps(self, steps: int) -> None:
        for _ in range(steps):
            before = self.snapshot() if self.is_adaptive else None
            try:
                self._stepper.advance()
                self._adapt_fully(lambda: self._stepper.settle_again(), may_shrink=True)
            except RunError:
                if before:  # a step is taken whole or not at all
                    self.restore(before)
                raise
            self._check()

    def _check(self, beyond: float = 0.0) -> None:
        """Whether a defect beside the overlap is held back is for the estimate to tell."""
        super()._check(beyond)
        stepper = self._stepper
        self._holding = self._error.held(self._holding, stepper.state, stepper.forces, self.time)
        self._warn_of([Part("holding", self._holding.size, self._holding.place)])

    def _error_parts(self) -> list[Part]:
        return self._error.parts(self._holding, self._current.state, self._stepper.forces, self.time)

    @cached_property
    def _error(self) -> PathError:
        return PathError(self._stepper.equations)

    def _forget_errors(self) -> None:
        super()._forget_errors()
        self._holding = Holding(np.zeros(self.sites.shape[1]))

    def _estimate_records(self) -> dict[str, Any]:
        return super()._estimate_records() | {"holding": self._holding}
