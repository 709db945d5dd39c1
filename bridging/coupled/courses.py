"""What a coupled case does with its body: it moves, or it follows a load."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

import coupling
from atomistic import Term
from bridging.conditions import field_of
from bridging.coupled.lattice_model import LatticeModel
from bridging.schema.case import Case
from bridging.schema.molecular import MinimiseTable


class Course(ABC):
    """`case` has the defaults that the `run` chose."""

    case: Case
    run: coupling.CoupledDynamics | coupling.QuasiStatic

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def follow(self, before: Any, run: Any = None) -> None:
        """Start this run, or its twin, from the end of the like run in the stage `before`."""

    @abstractmethod
    def twin(self) -> tuple[coupling.AtomisticTwin, Callable[[], None]]:
        """Return the fully atomistic run, and what starts it."""

    def energies(self) -> coupling.Energies:
        return self.run.energies()

    def results(self, model: LatticeModel) -> dict[str, Any]:
        return {"stored_energy": self.run.energies().potential}

    def facts(self) -> dict[str, Any]:
        return {}


class LoadPath(Course):
    run: coupling.QuasiStatic

    def __init__(self, case: Case, body: coupling.CoupledBody, terms: Sequence[Term]) -> None:
        table = case.minimise or MinimiseTable.model_construct()
        self._limits: dict[str, Any] = {"tolerance": table.tolerance, "max_steps": table.max_steps}
        self._is_exact = not case.follows_a_path
        self.run = coupling.QuasiStatic(
            body, case.run.dt or 1.0, terms=terms, **self._limits, **_adaptation_of(case)
        )
        self._body = body
        self.case = case if case.run.kind == "static" else case.filled(run=case.run.filled(dt=self.run.dt))

    def start(self) -> None:
        self.run.start(exact=self._is_exact)

    def follow(self, before: Any, run: Any = None) -> None:
        (run or self.run)._follow(before)

    def twin(self) -> tuple[coupling.AtomisticTwin, Callable[[], None]]:
        twin = coupling.QuasiStaticTwin(self._body, self.run.dt, **self._limits)
        return twin, partial(twin.start, exact=self._is_exact)

    def results(self, model: LatticeModel) -> dict[str, Any]:
        loaded = {} if self.case.run.kind == "static" else {"work": self.run.work} | model.crack()
        return super().results(model) | loaded


class Motion(Course):
    run: coupling.CoupledDynamics

    def __init__(
        self, case: Case, body: coupling.CoupledBody, tie: coupling.Tie, engine: coupling.Engine | None
    ) -> None:
        run, table, initial = case.run, case.coupling, case.initial
        assert table is not None
        self._body = body
        self._fields = field_of(initial.displacement), field_of(initial.velocity)
        for field in filter(None, self._fields):  # refuses one that is not finite
            field(np.vstack([body.sites, body.continuum.domain.nodes]))
        relax = run.kind == "static" or initial.relax
        if relax:
            body.require_support()
        self._state: dict[str, Any] = {"relax": relax, "temperature": initial.temperature or 0.0}
        dynamics = coupling.PaperDynamics if table.scheme == "paper" else coupling.CoupledDynamics
        self.run = motion = dynamics(
            body,
            tie,
            dt=run.dt,
            substeps=run.substeps,
            seed=case.noise_seed,
            engine=engine,
            **_adaptation_of(case),
        )
        if table.prestrain is None and self._fields[0] and not relax:
            table = table.filled(prestrain=motion.default_prestrain(self._fields[0]).tolist())
        self._prestrain = table.prestrain
        if run.kind != "static":
            # The defaults give way to the times at which the case asks for output.
            motion.fit_step(run.time or 0.0)
            if run.substeps is None and case.output.every:
                fitting = range(motion.substeps, 0, -1)
                motion.substeps = next(count for count in fitting if case.output.every % count == 0)
            run = run.filled(dt=motion.dt, substeps=motion.substeps)
        self.case = case.filled(coupling=table, run=run)

    def start(self) -> None:
        self.run.start(*self._fields, prestrain=self._prestrain, **self._state)

    def follow(self, before: Any, run: Any = None) -> None:
        if self._state["relax"]:  # a static stage with no defects has one equilibrium
            (run or self.run).start(relax=True)
        else:
            (run or self.run)._follow(before, self._fields[1], self._state["temperature"])

    def twin(self) -> tuple[coupling.AtomisticTwin, Callable[[], None]]:
        twin = coupling.AtomisticTwin(self._body, self.run.dt, self.case.noise_seed)
        return twin, partial(twin.start, *self._fields, **self._state)

    def energies(self) -> coupling.Energies:
        return self.run.audit()

    def results(self, model: LatticeModel) -> dict[str, Any]:
        if self.case.run.kind == "static":
            return super().results(model)
        motion = self.run
        now = motion.energies()
        results = {"initial_energy": motion.initial_energy} | ({"work": now.work} if now.work else {})
        # A periodic row of dislocations, or a loop, lies below its own sites, so its energy is no scale.
        has_a_scale = not (model.is_thermal or self._body.field.changes_atoms)
        if has_a_scale and (given := motion.energy_given):
            places = {"atoms": now.atomistic, "continuum": now.continuum, "oscillators": now.oscillator}
            results |= {f"fraction_in_{name}": energy / given for name, energy in places.items()}
            results["fraction_absorbed"] = now.absorbed / given
        results["energy_balance_error"] = motion.balance_error
        return results | model.temperature() | model.crack()

    def facts(self) -> dict[str, Any]:
        return {
            "substeps": self.run.substeps,
            "stable_step_of_the_atoms": self.run.limits.atoms,
            "stable_step_of_the_continuum": self.run.limits.continuum,
        }


def _adaptation_of(case: Case) -> dict[str, Any]:
    assert case.coupling is not None
    return {"adaptive": case.coupling.adaptive, "most_atoms": case.coupling.most_atoms}
