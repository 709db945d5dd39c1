"""What a molecular run tells of its matter: density, heat capacity, compressibility, diffusion and yield."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import atomistic as md
from _groundwork.arrays import Floats, Snapshot
from _groundwork.errors import InputError, warn
from atomistic import analysis
from atomistic.analysis.responses import smoothed
from atomistic.dynamics.box_controls import BoxControls, value_at
from bridging.molecular.ensemble import box_controls_of
from bridging.output.folder import Folder
from bridging.results import read_table
from bridging.schema.case import Case

_SIZES = ("volume", "density", "mass_density")
_MOST_FRICTION = 0.01  # D m / (k_B T τ). A liquid loses several times as much, with the flow round each atom.
_MOST_LAG = 0.02  # of the stress that a strain raises


class Properties:
    """Takes the rows from `analysis.start` on. Each property is measured only in a run that can tell it."""

    def __init__(self, case: Case, simulation: md.Simulation) -> None:
        self.case = case
        self.every = 1
        """The steps between rows."""
        self._simulation = simulation
        self._parts: dict[str, Any] = {}
        self._curve: tuple[Floats, Floats] | None = None
        bath, pressures = case.thermostat, case.barostat.pressures if case.barostat else []
        grips = simulation.constraints
        is_driven = (
            case.deform
            or case.indenter
            or grips.boundary.moves
            or grips.boundary.is_loaded
            or (bath and bath.is_ramped)
            or not all(isinstance(each, float) for each in pressures)
        )
        if case.run.kind != "dynamic" or is_driven:
            return
        if pressures:
            self._parts["sizes"] = analysis.BlockAverage()
        is_canonical = bath and bath.at(0.0) > 0 and len(set(pressures)) < 2
        if is_canonical or (case.analysis and not bath and not pressures):
            self._parts["fluctuations"] = analysis.Fluctuations(
                simulation.degrees_of_freedom,
                bath.at(0.0) if bath else None,
                pressures[0] if pressures else None,  # type: ignore[arg-type]
                case.units,
            )

    def add(self, row: Mapping[str, float], moves: Floats | None) -> None:
        """`moves` (n, d) are the atoms' displacements, if the case asks for their mean square."""
        parts = self._parts
        if "sizes" in parts:
            parts["sizes"].add([row.get(name, 0.0) for name in _SIZES])
        if "fluctuations" in parts:
            parts["fluctuations"].add(row["kinetic"], row["potential"], row.get("volume", 0.0))
        if moves is not None and self.case.run.kind == "dynamic" and len(free := self._wandering(moves)):
            self._diffusion.add(free)

    @property
    def _diffusion(self) -> analysis.Diffusion:
        if "diffusion" not in self._parts:
            size = self._simulation.force_field.length
            interval = self.every * self._simulation.dt
            self._parts["diffusion"] = analysis.Diffusion(interval, size if np.isfinite(size) else 0.0)
        return self._parts["diffusion"]

    def _wandering(self, moves: Floats) -> Floats:
        """Return the moves of the atoms that are not held, without any flow that all of them share."""
        simulation = self._simulation
        masses = simulation.atoms.masses
        drift = simulation._conserved * (masses @ moves) / masses.sum()
        return (moves - drift)[~simulation.constraints.boundary.held.any(axis=1)]

    def read_back(self, folder: Folder) -> None:
        """Take the stress-strain curve from the finished table."""
        if self.case.deform:
            table = read_table(folder.root / "energy.csv")
            if curve := loading_curve(self.case.as_table(), table):
                self._curve = curve[1:]
                self._warn_of_a_lag(table, np.ptp(smoothed(curve[2])))

    def _warn_of_a_lag(self, table: Mapping[str, Floats], stress: float) -> None:
        """A piston that keeps moving feels its friction, so its axes miss their pressure."""
        controls = BoxControls(self._simulation.atoms.box, **box_controls_of(self.case))
        for piston, pressure in zip(controls.pistons, controls.pressures, strict=True):
            axes = ["xyz"[axis] for axis in np.flatnonzero(piston)]
            found = -np.mean([table[f"stress_{axis}{axis}"] for axis in axes], axis=0)
            lag, error = analysis.block_average(found - [value_at(pressure, t) for t in table["time"]])
            if abs(lag) > _MOST_LAG * stress + 3 * error:
                return warn(
                    f"barostat: the pressure along {' and '.join(axes)} is off by {lag:.3g} on average, for "
                    "the box does not keep up with the strain. Shorten its damping_time, or strain more "
                    "slowly."
                )

    def results(self, temperature: float) -> dict[str, Any]:
        """Return the properties, and under `not_measured` why any that the case asks for is missing."""
        parts, count = self._parts, len(self._simulation.atoms)
        found: dict[str, Any] = {}
        reasons = {}

        def attempt(name: str, estimate: Callable[[], Any], scale: float = 1.0) -> None:
            try:
                found[name] = with_error(*(scale * value for value in estimate()))
            except InputError as error:
                reasons[name] = str(error)

        if (sizes := parts.get("sizes")) and sizes.count:
            steady = sizes.steady()
            if not steady and sizes.count > 20:
                reasons["steady_density"] = "the volume still drifts in the run's second half. Run longer."
            estimates = zip(_SIZES, *(steady or sizes).estimate(), strict=True)
            found |= {name: with_error(mean, error) for name, mean, error in estimates if mean}
        if fluctuations := parts.get("fluctuations"):
            attempt("heat_capacity", fluctuations.heat_capacity, 1 / count)
            if self.case.barostat:
                attempt("compressibility", fluctuations.compressibility)
        if "diffusion" in parts:
            attempt("diffusion_constant", self._diffusion.estimate)
            if constant := found.get("diffusion_constant"):
                found["diffusive_from"] = self._diffusion.diffusive_lag().time
                self._warn_of_friction(constant["mean"], temperature)
        if self._curve and (peak := analysis.yield_point(*self._curve)):
            found["yield_strain"], found["yield_stress"] = peak
        elif self._curve:
            reasons["yield_stress"] = "the stress has not passed a peak."
        is_asked = self.case.analysis or self.case.moves_box
        return found | ({"not_measured": reasons} if reasons and is_asked else {})

    def _warn_of_friction(self, constant: float, temperature: float) -> None:
        bath, atoms = self.case.thermostat, self._simulation.atoms
        if not (bath and bath.kind == "langevin" and bath.damping_time and temperature):
            return
        free_flight = atoms.units.boltzmann * temperature * bath.damping_time / atoms.inertia.mean()
        share = constant / free_flight
        if share > _MOST_FRICTION and self._simulation.force_field.terms:
            warn(
                f"thermostat: its friction is at least {min(share, 1):.0%} of all that slows the atoms, so "
                'diffusion_constant is too low. Unless it stands for a solvent, set kind = "rescaling".'
            )

    def snapshot(self) -> Snapshot:
        parts = self._parts.items()
        return {f"{name}/{key}": value for name, part in parts for key, value in part.snapshot().items()}

    def restore(self, groups: dict[str, Snapshot]) -> None:
        """Take this one's parts out of a snapshot's groups."""
        if "diffusion" in groups:
            self._diffusion.restore(groups.pop("diffusion"))
        for name in self._parts.keys() & groups.keys():
            self._parts[name].restore(groups.pop(name))


def loading_curve(case: Mapping[str, Any], table: Mapping[str, Floats]) -> tuple[str, Floats, Floats] | None:
    """Return the prescribed component that is strained most, with its strains and its stresses."""
    names = [name.removeprefix("strain_") for name in table if name.startswith("strain_")]
    given = zip(names, case.get("deform", {}).get("strain", []), strict=False)
    spans = {name: np.ptp(table[f"strain_{name}"]) for name, strain in given if strain != "free"}
    if not any(spans.values()):
        return None
    name = max(spans, key=lambda name: spans[name])
    return name, table[f"strain_{name}"], table[f"stress_{name}"]


def with_error(mean: float, error: float) -> dict[str, float]:
    """JSON has no place for what is not finite."""
    return {name: float(value) for name, value in (("mean", mean), ("error", error)) if np.isfinite(value)}
