"""A case's thermostat, barostat and strain as LAMMPS's fixes."""

from collections.abc import Iterator

import numpy as np

import atomistic as md
from _groundwork.errors import InputError
from atomistic.dynamics.box_controls import VOIGT, BoxControls, indices, value_at
from bridging.lammps.formulas import NATIVE_CURE, formula, numbers
from bridging.molecular.ensemble import box_controls_of, times_of
from bridging.molecular.setup import Setup
from bridging.schema.expressions import Expression

_LARGEST_SEED = 900_000_000
_LEAST_MASS = 0.05  # of m a² for each atom: a lighter piston is unstable on a cold solid
_EDGES = {(0, 0): "lx", (1, 1): "ly", (2, 2): "lz", (1, 0): "xy", (2, 0): "xz", (2, 1): "yz"}


class EnsembleCommands:
    """Making one refuses what LAMMPS cannot do. Its runs then need the `span` of their commands."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._case = setup, (case := setup.case)
        self._dt = case.run.dt or 0.0
        self.controls = BoxControls(setup.first_box, **box_controls_of(case)) if case.moves_box else None
        self._refuse()

    def _refuse(self) -> None:
        case, setup = self._case, self._setup
        key = "barostat" if case.barostat else "deform"
        box = setup.first_box if self.controls else None
        is_rescaled = case.thermostat and case.thermostat.kind == "rescaling"
        is_smooth = any(isinstance(term, md.SmoothDihedral) for term in setup.terms)
        for name, fault, cause in (
            (key, box and setup.simulation.constraints, "LAMMPS's held atoms do not follow a changing box"),
            (key, box and box.is_turned, "LAMMPS would turn this box, and its axes with it"),
            (key, box and box.is_tilted and not box.periodic.all(), "LAMMPS's tilted box must be periodic"),
            ("smooth-dihedral", case.reports_box and is_smooth, "LAMMPS's stress of this term is wrong, "
             "but for its trace"),
            ("deform", case.deform and not case.thermostat, "LAMMPS's strain leaves the heat alone, so it "
             "needs a [thermostat]"),
            ("barostat.pressure", not self._is_linear(), "LAMMPS's can change only at a constant rate"),
            ("initial.temperature", is_rescaled and setup.starts_at_rest, "is missing, and LAMMPS cannot "
             "rescale atoms at rest"),
        ):  # fmt: skip
            if fault:
                raise InputError(f"{name}: {cause}. {NATIVE_CURE}")
        list(self.commands(0, 1))  # an expression may have no form

    def _is_linear(self) -> bool:
        times = times_of(self._case)
        courses = (np.array([value_at(each, t) for t in times]) for each in self._pressures)
        return all(np.abs(np.diff(course, 2)).max() <= 1e-9 * np.abs(course).max() for course in courses)

    @property
    def _pressures(self) -> list:
        return self.controls.pressures if self.controls else []

    def span(self, start: int, stop: int) -> str:
        """Return the end of each `run` command, which lets a ramp and a strain go on through several."""
        return f" start {start} stop {stop}" if self.controls else ""

    def commands(self, start: int, stop: int, noisy_steps: int = 0, is_read: bool = False) -> Iterator[str]:
        """Yield the fixes for the steps from `start` to `stop`, after so many with noise in other runs.

        If the box `is_read`, it is not known here, and LAMMPS takes its own for the first.
        """
        group = "free" if self._setup.simulation.constraints else "all"
        yield from ["change_box all triclinic"] * self._is_slanted
        yield f"fix move {group} " + (self._barostat(start, stop) if self._pressures else "nve")
        yield from self._strain_commands(is_read)
        yield from self._bath_commands(group, noisy_steps + start)

    def _of_time(self, value: float | Expression) -> str:
        is_fixed = not isinstance(value, Expression)
        return f"({numbers(value)})" if is_fixed else formula(value, {"t": f"step*{numbers(self._dt)}"})  # type: ignore[arg-type]

    def _bath_commands(self, group: str, step: int) -> Iterator[str]:
        if not (bath := self._case.thermostat):
            return
        seed = np.random.default_rng([self._case.run.seed, step]).integers(1, _LARGEST_SEED)
        if bath.is_ramped:
            yield f"variable ramp equal {self._of_time(bath.temperature)}"
            yield "variable bath equal v_ramp*(v_ramp>0)"  # a ramp to zero may end just below it
        first = "v_bath" if bath.is_ramped else numbers(bath.temperature)
        settings = f"{first} {numbers(max(bath.at(0.0), 0.0), bath.damping_time or 1.0, seed)}"
        if bath.kind == "langevin":
            yield f"fix bath all langevin {settings}"
            return
        conserved = self._setup.simulation._conserved
        yield f"compute bath_heat {group} " + ("temp/com" if conserved.all() else "temp")
        yield f"compute_modify bath_heat extra/dof {conserved.sum()}"
        yield f"fix bath {group} temp/csvr {settings}"
        yield "fix_modify bath temp bath_heat"

    def _barostat(self, start: int, stop: int) -> str:
        case, atoms = self._case, self._setup.atoms
        assert self.controls is not None and case.barostat is not None
        damping_time, end = case.barostat.damping_time or 1.0, times_of(case)[-1]
        words = ["nph"]
        for piston, pressure in zip(self.controls.pistons, self.controls.pressures, strict=True):
            first = value_at(pressure, 0.0)
            rate = (value_at(pressure, end) - first) / end if end else 0.0
            ends = (first + rate * step * self._dt for step in (start, stop))
            settings = numbers(*ends, damping_time)
            axes = "".join("xyz"[axis] for axis in np.flatnonzero(piston))
            words += [f"{axis} {settings}" for axis in axes] + [f"couple {axes}"] * (len(axes) > 1)
        size = self._setup.simulation.force_field.length
        least = _LEAST_MASS * atoms.inertia.mean() * (size**2 if size < np.inf else 0.0) / damping_time**2
        warmth = case.thermostat.at(start * self._dt) if case.thermostat else md.temperature(atoms)
        if warmth := max(warmth, least / atoms.units.boltzmann):
            words.append(f"ptemp {numbers(warmth)}")
        words += ["pchain 0"] * (not case.thermostat)
        if self._is_slanted:  # `fix deform` has the tilts
            words += ["flip no scalexy no", *["scalexz no scaleyz no"] * (case.dimension == 3)]
        return " ".join(words)

    @property
    def _is_slanted(self) -> bool:
        box = self._setup.first_box
        if not (self.controls and box):
            return False
        shears = [strain for name, strain in self.controls.strains.items() if name[0] != name[1]]
        return box.is_tilted or any(strain != 0 for strain in shears)

    def _strain_commands(self, is_read: bool) -> Iterator[str]:
        """Each edge of the box is that of the first box, times the deformation gradient G."""
        case, box = self._case, self._setup.first_box
        if not (box and (case.deform or self._is_slanted)):
            return
        d = case.dimension
        given = dict(zip(VOIGT[d], case.deform.strain if case.deform else (), strict=False))
        gradient, driven = {}, []
        for component in VOIGT[d]:
            column, row = indices(component)
            name, strain = _EDGES[row, column], given.get(component, "free")
            first = f"$({name})" if is_read else numbers(box.edges[row, column])
            yield from [f"variable first_{name} equal {first}"] * (row == column or self._is_slanted)
            if isinstance(strain, str):
                gradient[row, column] = f"({name}/v_first_{name})" if row == column else "0"
            else:
                gradient[row, column] = f"({int(row == column)}+{self._of_time(strain)})"
            is_driven = not isinstance(strain, str) if row == column else self._is_slanted
            driven += [(row, column)] * bool(is_driven and box.periodic[[row, column]].all())
        yield "variable no_flow equal 0"
        for row, column in driven:
            terms = (f"v_first_{_EDGES[row, k]}*{gradient[k, column]}" for k in range(column, row + 1))
            yield f"variable move_{_EDGES[row, column]} equal {'+'.join(terms)}-($({_EDGES[row, column]}))"
        moves = (f"{_EDGES[each].lstrip('l')} variable v_move_{_EDGES[each]} v_no_flow" for each in driven)
        yield from [f"fix strain all deform 1 {' '.join(moves)} remap x flip no"] * bool(driven)
