"""From a molecular case's tables to what holds its temperature, its pressure and its strain."""

from typing import Any

import numpy as np

import atomistic as md
from _groundwork.errors import InputError
from atomistic.dynamics.box_controls import BAROSTAT_STEPS, BoxControls
from atomistic.dynamics.thermostats import DAMPING_STEPS
from bridging.schema.case import Case
from bridging.schema.ensemble import schedule_of

_LOOKS = 201  # at a schedule, over the run


def integrator_of(case: Case, dt: float) -> md.Integrator:
    if bath := case.thermostat:
        scheme = md.Langevin if bath.kind == "langevin" else md.StochasticRescaling
        return scheme(dt, schedule_of(bath.temperature) or 0.0, bath.damping_time or 1.0, case.run.seed)
    return md.RungeKutta4(dt) if case.run.integrator == "rk4" else md.VelocityVerlet(dt)


def box_controls_of(case: Case) -> dict[str, Any]:
    """Return a simulation's `barostat` and `deform`."""
    controls: dict[str, Any] = {"barostat": None, "deform": None}
    if table := case.barostat:
        given = table.pressure
        pressure: Any = list(map(schedule_of, given)) if isinstance(given, list) else schedule_of(given)
        controls["barostat"] = md.Barostat(pressure, table.damping_time)
    if case.deform:
        controls["deform"] = md.Deform(list(map(schedule_of, case.deform.strain)))
    return controls


def with_damping_times(case: Case) -> Case:
    """Fill in the damping times, once `run.dt` is known."""
    for name, steps in (("thermostat", DAMPING_STEPS), ("barostat", BAROSTAT_STEPS)):
        if (table := getattr(case, name)) and table.damping_time is None:
            case = case.filled(**{name: table.filled(damping_time=steps * (case.run.dt or 1.0))})
    return case


def times_of(case: Case) -> list[float]:
    """Return times all through the run, as far as its length is known."""
    run = case.run
    return np.linspace(0.0, run.step_count() * run.dt if run.dt else run.time or 0.0, _LOOKS).tolist()


def hottest(case: Case) -> float:
    """Return the heat bath's highest temperature, or 0."""
    return max(map(case.thermostat.at, times_of(case))) if case.thermostat else 0.0


def first_temperature(case: Case) -> float:
    """Return the temperature that the atoms are meant to have at the start."""
    return max(case.thermostat.at(0.0) if case.thermostat else case.initial.temperature or 0.0, 0.0)


def refuse_bad_schedules(case: Case, box: md.Box | None) -> None:
    """Refuse now a temperature, a pressure or a strain that would stop the run later."""
    integrator = integrator_of(case, 1.0)
    controls = BoxControls(box, **box_controls_of(case)) if case.moves_box else None
    for time in times_of(case):
        if isinstance(integrator, md.Langevin | md.StochasticRescaling):
            integrator.temperature_at(time)
        if controls:
            controls.strained(np.eye(case.dimension), time)
            for pressure in filter(callable, controls.pressures):
                pressure(time)


def refuse_conflicts(case: Case) -> None:
    assert case.atoms is not None
    run, initial = case.run, case.initial
    if run.substeps is not None:
        raise InputError("run.substeps: has no effect without a continuum. Remove it.")
    held = {name: getattr(case, name) for name in ("thermostat", "barostat", "deform")}
    for name, table in held.items():
        if table and run.integrator == "rk4":
            raise InputError(f'run.integrator: "rk4" cannot have a [{name}]. Remove one of the two.')
    if case.atoms.velocities and initial.temperature is not None and not case._staging.number:
        raise InputError("initial.temperature: would replace atoms.velocities. Remove one of the two.")
    motion = held | {
        "initial.temperature": initial.temperature,
        "initial.velocity": initial.velocity,
        "run.dt": run.dt,
        "run.time": run.time,
        "run.steps": run.steps,
    }
    for key, value in motion.items():
        if run.kind == "static" and value is not None:
            raise InputError(f"{key}: has no effect in a static run, which only minimises. Remove it.")
