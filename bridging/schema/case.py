"""A whole case: `[atoms]` alone is molecular dynamics, `[continuum]` alone is EFG, both are coupled."""

from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, PrivateAttr, model_validator

from _groundwork.errors import InputError
from bridging.schema.base import BadKey, OneOrMore, Section
from bridging.schema.common import BoxTable, InitialTable, OutputTable, RunTable
from bridging.schema.continuum import BoundaryTable, ContinuumTable, MaterialTable, ReportTable
from bridging.schema.coupled import CouplingTable
from bridging.schema.defects import DefectTable, IndenterTable
from bridging.schema.energies import BarrierTable, BindingTable, PlaneTable
from bridging.schema.ensemble import BarostatTable, DeformTable, ThermostatTable
from bridging.schema.expressions import Expression
from bridging.schema.further_runs import StageTable, VariantTable
from bridging.schema.grains import GrainTable
from bridging.schema.molecular import BESIDE_A_FILE, AnalysisTable, AtomsTable, MinimiseTable
from bridging.schema.potentials import PotentialTable

Kind = Literal["molecular", "continuum", "coupled"]

_DESCRIPTIONS = {
    "molecular": "a case with [atoms] alone",
    "continuum": "a case with [continuum] alone",
    "coupled": "a coupled case",
}
# A key that a kind of case cannot honour is refused, never ignored.
_USED_BY = {
    "potential": ("molecular", "coupled"),
    "thermostat": ("molecular", "coupled"),
    "barostat": ("molecular",),
    "deform": ("molecular",),
    "minimise": ("molecular", "coupled"),
    "defect": ("molecular", "coupled"),
    "indenter": ("molecular", "coupled"),
    "barrier": ("molecular", "coupled"),
    "binding": ("molecular", "coupled"),
    "plane": ("molecular", "coupled"),
    "output.defects": ("molecular", "coupled"),
    "output.dislocation_lines": ("molecular", "coupled"),
    "analysis": ("molecular",),
    "variant": ("molecular", "coupled"),
    "material": ("continuum", "coupled"),
    "grain": ("molecular", "coupled"),
    "report": ("continuum", "coupled"),
    "report.exact": ("continuum",),
    "report.modes": ("continuum",),
    "coupling": ("coupled",),
    "initial.temperature": ("molecular", "coupled"),
    "initial.relax": ("continuum", "coupled"),
    "run.integrator": ("molecular",),
    "run.engine": ("molecular", "coupled"),
    "output.formats": ("molecular",),
}


class Staging(NamedTuple):
    """What a stage knows of the others."""

    number: int = 0
    """The stages before it."""
    temperature: float = 0.0
    """That of a coupled case's first heat bath, at which all its stages' lattice is found."""
    is_touched: bool = False
    """Whether any stage has a defect or an indenter."""
    moves: bool = False
    """Whether any stage is dynamic."""
    has_moved_box: bool = False
    """Whether one before it has a barostat or a strain."""


class Case(Section):
    """The keys that stand before the first table."""

    title: str = Field("", description="Shown on the figures.")
    dimension: Literal[1, 2, 3] = Field(description="The number of axes.")
    units: Literal["reduced", "metal", "real", "si"] = Field(
        "reduced", description="The system of units, as in LAMMPS. `real` is for atoms alone."
    )
    box: BoxTable | None = None
    atoms: AtomsTable | None = None
    grain: Annotated[list[GrainTable], OneOrMore] = Field([])
    potential: Annotated[list[PotentialTable], OneOrMore] = Field([])
    thermostat: ThermostatTable | None = None
    barostat: BarostatTable | None = None
    deform: DeformTable | None = None
    minimise: MinimiseTable | None = None
    analysis: AnalysisTable | None = None
    variant: Annotated[list[VariantTable], OneOrMore] = Field([])
    stage: Annotated[list[StageTable], OneOrMore] = Field([])
    continuum: ContinuumTable | None = None
    material: MaterialTable | None = None
    boundary: Annotated[list[BoundaryTable], OneOrMore] = Field([])
    defect: Annotated[list[DefectTable], OneOrMore] = Field([])
    indenter: Annotated[list[IndenterTable], OneOrMore] = Field([])
    barrier: BarrierTable | None = None
    binding: BindingTable | None = None
    plane: Annotated[list[PlaneTable], OneOrMore] = Field([])
    report: ReportTable | None = None
    coupling: CouplingTable | None = None
    initial: InitialTable = InitialTable.model_construct()
    run: RunTable
    output: OutputTable = OutputTable.model_construct()

    _staging: Staging = PrivateAttr(Staging())
    _stages: "dict[str, Case]" = PrivateAttr({})
    """The case of each stage, by its name."""
    _written: dict[str, Any] = PrivateAttr({})
    """A case with stages as it was written, with its files' whole paths."""

    @property
    def kind(self) -> Kind:
        return kind_of(self.atoms is not None, self.continuum is not None)

    @property
    def files(self) -> list[Path]:
        """The files that the case reads."""
        values = [value for case in (self, *self._stages.values()) for _, value in case.leaves()]
        words = [word for value in values for word in (value if isinstance(value, tuple) else [value])]
        return [word for word in words if isinstance(word, Path)]

    @property
    def boundary_names(self) -> list[str]:
        return [table.name or f"boundary{number}" for number, table in enumerate(self.boundary, 1)]

    @property
    def indenter_names(self) -> list[str]:
        return [table.name or f"indenter{number}" for number, table in enumerate(self.indenter, 1)]

    @property
    def follows_a_path(self) -> bool:
        """Whether its equilibria are found by going downhill from one to the next."""
        has_defects = bool(
            self.defect or self.indenter or self.binding or (self.coupling and self.coupling.adaptive)
        )
        return self.run.kind in ("quasi-static", "barrier") or (self.run.kind == "static" and has_defects)

    @property
    def noise_seed(self) -> int:
        """The seed of thermal velocities and of a coupled body's bath, which is new in each stage."""
        return (self.run.seed + self._staging.number * 1_000_003) % 2**62

    @property
    def reports_box(self) -> bool:
        return self.moves_box or self._staging.has_moved_box

    @property
    def moves_box(self) -> bool:
        return bool(self.barostat or self.deform)

    def as_table(self, digests: bool = False, defaults: bool = True) -> dict[str, Any]:
        """Return the case as TOML would hold it; with `digests`, a file's checksum stands for its path."""
        return self.model_dump(
            exclude_none=True, exclude_defaults=not defaults, context={"digests": digests}, warnings=False
        )

    @model_validator(mode="after")
    def _tables_fit_together(self) -> Self:
        if self.atoms is None and self.continuum is None:
            raise InputError("the case has no body. Give [atoms], [continuum], or both.")
        for key, kinds in _USED_BY.items():
            if self.kind not in kinds and self._is_set(key):
                raise BadKey(key, f"has no effect in {_DESCRIPTIONS[self.kind]}. Remove it.")
        if self.units == "real" and self.kind != "molecular":
            raise BadKey("units", '"real" is for a case with [atoms] alone. Choose "metal".')
        if self.thermostat and self.kind == "coupled":
            _bath_fits_a_coupled_body(self.thermostat)
        if self.box is not None:
            self._box_fits(self.box)
        if self.atoms:
            self._atoms_fit(self.atoms)
        self._run_fits()
        keys = [
            f"{table}[{k}].name"
            for table in ("boundary", "indenter")
            for k in range(len(getattr(self, table)))
        ]
        for index, name in enumerate(names := self.boundary_names + self.indenter_names):
            if name in names[:index]:
                raise BadKey(keys[index], f"'{name}' is taken. Choose another.")
        for key, value in self.leaves():
            if isinstance(value, Expression):
                value.key = key
        return self

    def _atoms_fit(self, atoms: AtomsTable) -> None:
        has_lattice = bool(atoms.lattice or atoms.cell)
        beside = [key for key in atoms.given if key in BESIDE_A_FILE] if atoms.file else []
        if beside and self.kind == "molecular":
            raise BadKey(
                f"atoms.{beside[0]}",
                "has no effect beside atoms.file, with no continuum. Remove one of the two.",
            )
        if self.material and (has_lattice or not atoms.file):
            raise BadKey(
                "material",
                "has no effect beside a lattice, whose continuum follows from it. Remove one of the two.",
            )
        if atoms.file and self.kind == "coupled" and not (has_lattice or self.material):
            raise BadKey(
                "atoms.file",
                "does not tell the continuum. Add its crystal, as atoms.lattice, spacing and orient; or, "
                "for a glass, a [material].",
            )
        for key in (key for key in beside if self.material and key not in ("region", "chemical_potentials")):
            raise BadKey(f"atoms.{key}", "is for a lattice, and has no effect beside [material]. Remove it.")
        for key in filter(self._is_set, ("grain", "binding", "plane", *["defect"] * (not self.material))):
            if not has_lattice:
                raise BadKey(key, "needs a crystal. Give atoms.lattice or atoms.cell.")
        for key in filter(self._is_set, ("binding", "plane")):
            if atoms.file or len(atoms.composition or ()) > 1 or (self.grain and key == "binding"):
                raise BadKey(key, "is measured on one perfect crystal, and this body is none. Remove it.")

    def _run_fits(self) -> None:
        self._energies_fit()
        if self.kind == "coupled" and self.minimise and not self.follows_a_path:
            raise BadKey("minimise", "has no effect in a coupled case that is not quasi-static. Remove it.")
        if self.run.kind not in ("quasi-static", "barrier"):
            return
        if self.kind == "continuum":
            raise BadKey("run.kind", 'a continuum alone has one equilibrium for each load. Choose "static".')
        motion = (
            "thermostat",
            "barostat",
            "deform",
            "initial.temperature",
            "initial.velocity",
            "run.substeps",
            "run.integrator",
        )
        for key in filter(self._is_set, motion):
            raise BadKey(
                key, f"has no effect in a {self.run.kind} run, in which nothing moves in time. Remove it."
            )

    def _energies_fit(self) -> None:
        if self.barrier and self.run.kind != "barrier":
            raise BadKey("barrier", 'needs run.kind = "barrier". Set that, or barrier=false.')
        if self.run.kind == "barrier" and self.kind != "continuum":
            if not self.barrier:
                raise BadKey(
                    "barrier", "is missing. Add it, with the settings that make the last state in set."
                )
            for key in filter(self._is_set, ("coupling.adaptive", "analysis", "output.formats", "report")):
                raise BadKey(key, "has no effect on a barrier, whose images share one region. Remove it.")
        if self.binding and self.run.kind != "static":
            raise BadKey("binding", 'needs run.kind = "static". Set that, or binding=false.')

    def _box_fits(self, box: BoxTable) -> None:
        if box.fit and not (
            self.atoms and self.atoms.is_crystal and any(box.flags) and not any(box.tilt or [])
        ):
            raise BadKey(
                "box.fit", "fits the periods of an orthogonal box to a lattice, and here has none. Remove it."
            )
        if any(box.tilt or []) and self.kind != "molecular":
            raise BadKey("box.tilt", f"{_DESCRIPTIONS[self.kind]} needs an orthogonal box. Remove the tilt.")
        atoms = self.atoms if self.kind == "molecular" or (self.atoms and self.atoms.file) else None
        if not box.lo and not (atoms and (atoms.file or atoms.counts_cells)):
            raise BadKey(
                "box.lo",
                "is missing, and only atoms.file or atoms.cells has a box of its own. Give lo and hi.",
            )
        if box.lo and atoms and atoms.counts_cells:
            key = "cells" if atoms.cells else "count"
            raise BadKey(f"atoms.{key}", "makes a box of its own. Remove it, or box.lo and box.hi.")

    def _is_set(self, key: str) -> bool:
        table, _, name = key.rpartition(".")
        section = getattr(self, table) if table else self
        return section is not None and bool(
            getattr(section, name) != type(section).model_fields[name].default
        )


def _bath_fits_a_coupled_body(bath: ThermostatTable) -> None:
    if bath.kind != "langevin":
        raise BadKey("thermostat.kind", "a coupled body's heat bath is its overlap. Remove this key.")
    if bath.is_ramped:
        raise BadKey(
            "thermostat.temperature",
            "a coupled body's continuum is made for one temperature. Give a number; a [[stage]] may change "
            "it.",
        )


def kind_of(has_atoms: bool, has_continuum: bool) -> Kind:
    return "continuum" if not has_atoms else "coupled" if has_continuum else "molecular"
