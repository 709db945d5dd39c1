"""A continuum on its own: statics, explicit dynamics and natural modes."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from _groundwork.arrays import Floats, Snapshot
from _groundwork.errors import InputError
from bridging.conditions import boundary_conditions, volume_conditions
from bridging.continuum.refusals import refuse_bad_report, refuse_idle_keys
from bridging.continuum.setup import (
    body_options,
    domain_of,
    keyed,
    material_of,
)
from bridging.handover import with_origins
from bridging.model import Model
from bridging.output.folder import Folder
from bridging.output.frames import FINAL_NODES, MODES, add_node_frame
from bridging.probes import add_probes, probe_summary
from bridging.schema.case import Case
from bridging.schema.continuum import ElasticTable, NeoHookeanTable, PoissonTable, ReportTable
from bridging.schema.expressions import VectorField
from meshless import Body, Domain, Dynamics, natural_modes, relative_errors, solve_static, write_vtu


class ContinuumModel(Model):
    motion: Dynamics | None

    def __init__(self, case: Case, before: Model | None = None) -> None:
        assert isinstance(before, ContinuumModel | None)
        self._last: tuple[Floats, Floats] | None = None  # the displacements and velocities handed over
        if before:
            assert case.continuum and before.case.continuum
            self._last = before._u.copy(), before.motion.v if before.motion else 0 * before._u
            case = case.filled(continuum=case.continuum.filled(basis=before.case.continuum.basis))
            case = with_origins(case, before.case, partial(before.body.displacement, self._last[0]))
        if case.material is None:
            raise InputError(
                'material: is missing. Add [material], with kind = "elastic", young and poisson.'
            )
        self._matter = case.material
        self._scalar = isinstance(case.material, PoissonTable)
        self._report = case.report or ReportTable.model_construct()
        self.case = case
        refuse_idle_keys(case)
        self.body: Body = self._make_body(domain_of(case))
        self.node_count = self.body.shape[0]
        self._probes = np.reshape(list(self._report.probes.values()), (-1, case.dimension))
        refuse_bad_report(self._report, self.body)

        if self._last and self._last[0].shape != self.body.shape:
            raise InputError("material.kind: a stage cannot turn a solid into a scalar field, or back.")
        # The static solution, if one is asked for, or else the state that the motion starts from.
        self._rest: Floats = self._last[0] if self._last else np.zeros(self.body.shape)
        self._solves = case.run.kind == "static" or case.initial.relax
        if self._solves:
            with keyed("boundary"):
                self.body.require_held()
        self.motion = self._set_moving() if case.run.kind == "dynamic" else None
        if self.motion:
            self.motion.fit_step(case.run.time or 0.0)
            self.case = self.case.filled(run=case.run.filled(dt=self.motion.dt))

    @property
    def points(self) -> Floats:
        return self.body.domain.nodes

    def start(self) -> None:
        if self._solves:
            self._rest = solve_static(self.body, start=self._rest if self._rest.any() else None)
            if self.motion:
                self.motion = self._set_moving()

    def energies(self) -> dict[str, float]:
        if self.motion:
            return self.motion.energies()
        potential = self.body.energy(self._rest)
        return {"kinetic": 0.0, "potential": potential, "total": potential}

    def sample(self, folder: Folder, step: int) -> None:
        if self.motion and len(self._probes):
            add_probes(folder, self._report, self.body.displacement(self._u, self._probes), self._time, step)

    def write_frame(self, folder: Folder, index: int, step: int) -> None:
        if self.motion:
            add_node_frame(
                folder, index, self._time, lambda path: write_vtu(path, self.body.domain, self._fields())
            )

    def write_final(self, folder: Folder) -> None:
        domain, fields = self.body.domain, self._fields()
        if self._report.exact:
            exact = VectorField(self._report.exact)(domain.nodes, self._time)
            fields["error"] = np.linalg.norm(self.body.displacement(self._u) - exact, axis=1)
        with folder.whole(FINAL_NODES) as path:
            write_vtu(path, domain, fields)
        if self._report.modes:
            shapes = (self._as_field(self.body.displacement(mode)) for mode in self._modes[1])
            with folder.whole(MODES) as path:
                write_vtu(
                    path, domain, {f"mode{number}": shape for number, shape in enumerate(shapes, start=1)}
                )

    def snapshot(self) -> Snapshot:
        return {"rest": self._rest.copy(), **(self.motion.snapshot() if self.motion else {})}

    def restore(self, snapshot: Snapshot) -> None:
        self._rest = np.array(snapshot["rest"])
        if self.motion:
            self.motion.restore(snapshot)

    def memory(self) -> float:
        return self.body.memory

    def facts(self) -> dict[str, Any]:
        facts = {"unknowns": math.prod(self.body.shape), "basis": self.body.mls.basis}
        facts["boundary groups"] = ", ".join(self.body.domain.groups) or "none"
        return facts | ({"stable dt": self.motion.stable_step} if self.motion else {})

    def results(self) -> dict[str, Any]:
        values = self.body.displacement(self._u)
        if self._scalar:
            results: dict[str, Any] = {"max_u": float(values.max()), "min_u": float(values.min())}
        else:
            results = {"max_displacement": float(np.linalg.norm(values, axis=1).max())}
            results["max_von_mises"] = float(von_mises(self._stress(self._u)).max())
        if self.motion and self._solves:
            results |= self._probed(self._rest, "static_")
        results |= self._probed(self._u)
        if exact := self._report.exact:
            with keyed("report.exact"):
                errors = relative_errors(
                    self.body, self._u, lambda points: VectorField(exact)(points, self._time)
                )
            results |= {
                key: e
                for key, e in zip(("l2_error", "energy_error"), errors, strict=True)
                if math.isfinite(e)
            }
        if self._report.modes:
            results["frequencies"] = (self._modes[0] / (2 * np.pi)).tolist()
        return results

    @property
    def _u(self) -> Floats:
        return self.motion.u if self.motion else self._rest

    @property
    def _time(self) -> float:
        return self.motion.time if self.motion else 0.0

    @cached_property
    def _modes(self) -> tuple[Floats, Floats]:
        return natural_modes(self.body, self._report.modes)

    def _make_body(self, domain: Domain) -> Body:
        case, table = self.case, self.case.continuum
        assert table is not None
        if table.basis == "b-spline":
            raise InputError(
                'continuum.basis: "b-spline" is for coupled cases. Choose "linear" or "quadratic".'
            )
        if table.basis is None:
            quadratic = (
                case.run.kind == "static"
                and not case._staging.moves
                and _suits_quadratics(domain, table.support)
            )
            table = table.filled(basis="quadratic" if quadratic else "linear")
        matter = self._matter
        if isinstance(matter, ElasticTable) and matter.young and case.dimension == 2:
            matter = matter.filled(plane=matter.plane or "stress")
        if not isinstance(matter, PoissonTable) and case.units == "reduced":
            matter = matter.filled(density=matter.density or 1.0)
        self.case = case.filled(continuum=table, material=matter)
        conditions = [c for index, each in enumerate(case.boundary) for c in boundary_conditions(each, index)]
        material = material_of(matter, case.dimension, case.units)
        with keyed("continuum" if table.support is None else "continuum.support"):
            return Body(
                domain, material, conditions=conditions + volume_conditions(table), **body_options(table)
            )

    def _set_moving(self) -> Dynamics:
        initial = self.case.initial
        fields = {
            key: VectorField(value)
            for key in ("displacement", "velocity")
            if (value := getattr(initial, key))
        }
        with keyed("initial" if self.case.run.dt is None else "run.dt"):
            motion = Dynamics(self.body, self.case.run.dt, u=self._rest, **fields)
        if self._last:
            motion.p = self.body.meet_conditions(motion.u, motion.p + self.body.mass.momentum(self._last[1]))[
                1
            ]
        return motion

    def _fields(self) -> dict[str, Floats]:
        values = self.body.displacement(self._u)
        if self._scalar:
            return {"u": values[:, 0], "flux": -self.body.stress(self._u)[:, 0]}
        velocity = self.body.displacement(self.motion.v) if self.motion else np.zeros_like(values)
        stress = self._stress(self._u)
        return {
            "displacement": values,
            "velocity": velocity,
            "stress": stress,
            "von_mises": von_mises(stress),
        }

    def _as_field(self, values: Floats) -> Floats:
        return values[:, 0] if self._scalar else values

    def _stress(self, u: Floats, points: Floats | None = None) -> Floats:
        """Return Cauchy's stress (n, d, d); in plane strain (n, 3, 3), with the stress across the plane."""
        gradients, material, matter = self.body.gradient(u, points), self.body.material, self._matter
        across = isinstance(matter, NeoHookeanTable) or getattr(matter, "plane", None) == "strain"
        if self.case.dimension == 2 and across:
            gradients, material = (
                np.pad(gradients, ((0, 0), (0, 1), (0, 1))),
                material_of(matter, 3, self.case.units),
            )
        stress = material.response(gradients)[1]
        if material.linear:
            return stress
        deformation = np.eye(gradients.shape[1]) + gradients
        return stress @ np.swapaxes(deformation, 1, 2) / np.linalg.det(deformation)[:, None, None]

    def _probed(self, u: Floats, prefix: str = "") -> dict[str, Any]:
        if not len(self._probes):
            return {}
        fields = {
            "u" if self._scalar else "displacement": self._as_field(self.body.displacement(u, self._probes))
        }
        if not self._scalar:
            fields["stress"] = self._stress(u, self._probes)
        return probe_summary(self._report, fields, self.case.dimension, prefix)


def von_mises(stress: Floats) -> Floats:
    """Return √(3 J₂) of stresses (n, k, k), whose other entries in 3D are zero."""
    squares, trace = np.einsum("nab,nab->n", stress, stress), np.einsum("naa->n", stress)
    return np.sqrt(np.maximum(1.5 * squares - 0.5 * trace**2, 0))


def _suits_quadratics(domain: Domain, support: float | None) -> bool:
    """The quadratic basis pays in statics, unless the body is too thin for it, or large and in 3D."""
    if (support is not None and support < 2.2) or (domain.dimension == 3 and len(domain.nodes) > 3000):
        return False
    try:
        domain.mls("quadratic", support)
    except InputError:
        return False
    return True
