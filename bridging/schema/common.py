"""The tables that every kind of case shares."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from _groundwork.clock import steps_in
from _groundwork.errors import InputError
from _groundwork.regions import Ball, Block, Region, Shape, SkinnedBlock
from bridging.schema.base import (
    BadKey,
    Count,
    Formulas,
    NonNegative,
    OneOrMore,
    PerAxis,
    Positive,
    Section,
    Vector,
    Whole,
)


class ShapeTable(Section):
    """A block from `lo` to `hi`, or a disc or sphere with a `centre` and a `radius`."""

    lo: Vector | None = Field(None, description="A block's lower corner.")
    hi: Vector | None = Field(None, description="A block's upper corner.")
    centre: Vector | None = Field(None, description="A disc's or sphere's centre.")
    radius: Positive | None = Field(None, description="A disc's or sphere's radius.")

    _keeps_skin: bool = False

    @model_validator(mode="after")
    def _is_a_shape(self) -> Self:
        self.shape()
        return self

    def shape(self) -> Shape:
        match self.lo, self.hi, self.centre, self.radius:
            case list(lo), list(hi), None, None:
                return SkinnedBlock(lo, hi) if self._keeps_skin else Block(lo, hi)
            case None, None, list(centre), float(radius):
                return Ball(centre, radius)
        raise InputError("needs lo and hi for a block, or centre and radius for a disc or sphere.")


class RegionTable(ShapeTable):
    """A shape, with any holes cut from it."""

    holes: list[ShapeTable] = Field([], description="Shapes cut from the region: voids and notches.")

    def keep_skins(self) -> None:
        """Leave the atoms that bridge a flush hole, for a stored run that began with them."""
        for hole in self.holes:
            hole._keeps_skin = True


def region_of(tables: RegionTable | Sequence[RegionTable]) -> Region:
    """Return the union of the tables' shapes, less all their holes."""
    tables = [tables] if isinstance(tables, RegionTable) else tables
    holes = [hole.shape() for table in tables for hole in table.holes]
    return Region(*(table.shape() for table in tables), holes=holes)


class BoxTable(Section):
    """The space that holds the body."""

    lo: Vector = Field([], description="The lower corner. Without `lo` and `hi`, the box is `atoms.file`'s.")
    hi: Vector = Field([], description="The upper corner.")
    tilt: Annotated[list[float], OneOrMore] | None = Field(
        None, description="Molecular dynamics: LAMMPS's tilts xy, xz and yz; in 2D, xy alone."
    )
    periodic: Annotated[list[bool], PerAxis] | bool = Field(
        True, description="Whether the axes are periodic: one flag, or one for each."
    )
    fit: bool = Field(
        False,
        description="Move `hi`, so that each periodic length is the nearest whole number of the lattice's "
        "repeats. Regions that spanned it still do.",
    )

    @model_validator(mode="after")
    def _is_not_empty(self) -> Self:
        for key in ("lo", "hi"):
            if not getattr(self, key) and (self.lo or self.hi or self.tilt is not None):
                raise BadKey(key, "is missing. Give both corners; or periodic alone, for a file's own box.")
        if self.tilt is not None and len(self.tilt) != len(self.lo) * (len(self.lo) - 1) // 2:
            raise BadKey("tilt", "needs xy, xz and yz in 3D, and xy alone in 2D. A line has none.")
        if any(hi <= lo for lo, hi in zip(self.lo, self.hi, strict=True)):
            raise BadKey("hi", "must lie above lo along every axis.")
        return self

    @model_serializer(mode="wrap")
    def _without_absent_corners(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if value != []}

    @property
    def flags(self) -> list[bool]:
        return self.periodic if isinstance(self.periodic, list) else [self.periodic] * len(self.lo)


class InitialTable(Section):
    """The state at t = 0."""

    displacement: Formulas | None = Field(None, description="A field added to the positions.")
    velocity: Formulas | None = Field(None, description="A field added to the velocities.")
    temperature: NonNegative | None = Field(
        None, description="Draw Maxwell-Boltzmann velocities for the atoms."
    )
    relax: bool = Field(
        False,
        description="With a continuum: start from the static equilibrium under the boundaries at t = 0.",
    )


class RunTable(Section):
    """What to compute, and for how long."""

    kind: Literal["dynamic", "static", "quasi-static", "barrier"] = Field(
        "dynamic",
        description="Motion in time; equilibrium; or, with atoms, a stable equilibrium at each t = 0, `dt`, "
        "2 `dt`..., each found from the last; or the `[barrier]` at t = 0, and at those times if it has a "
        "`time`.",
    )
    dt: Positive | None = Field(
        None, description="The atoms' step, or a lone continuum's. Default: from the model."
    )
    substeps: Count | None = Field(
        None, description="Atoms' steps in one continuum step. Default: from the model."
    )
    time: NonNegative | None = Field(None, description="How long to run. Give this or `steps`.")
    steps: Whole | None = Field(None, description="How many steps of `dt` to run; 0 only evaluates.")
    integrator: Literal["verlet", "rk4"] = Field("verlet", description="Molecular dynamics: the integrator.")
    engine: Literal["native", "lammps"] = Field(
        "native",
        description="What takes the atoms' steps, or a load path's forces. LAMMPS can on many processes.",
    )
    seed: Whole = Field(1, description="The same seed gives the same run.")

    @model_validator(mode="after")
    def _has_one_length(self) -> Self:
        if self.time is not None and self.steps is not None:
            raise BadKey("steps", "cannot stand beside run.time. Give one of them.")
        if self.kind not in ("static", "barrier") and self.time is None and self.steps is None:
            raise BadKey("time", 'is missing. Give run.time or run.steps, or set run.kind = "static".')
        if self.kind in ("quasi-static", "barrier") and self.dt is None and self.time:
            raise BadKey("dt", f"is missing. A {self.kind} run finds an equilibrium at each multiple of it.")
        return self

    def step_count(self) -> int:
        """Return the steps that reach `time`, once `dt` is known."""
        if self.kind == "static":
            return 0
        if self.time is None or self.dt is None:
            return self.steps or 0
        return steps_in(self.time, self.dt)


class OutputTable(Section):
    """What to write, and how often."""

    every: Count | None = Field(
        None, description="Steps between rows of `energy.csv`. Default: about 200 rows."
    )
    frames: Whole | None = Field(
        None,
        description="Frames saved, the first and last among them. Default: 25, or fewer for a large model.",
    )
    checkpoint_every: Count = Field(
        10_000, description="Steps between checkpoints. A quasi-static run saves each."
    )
    defects: bool | None = Field(
        None,
        description="Give each atom's structure, centrosymmetry, strain and stress in the frames, and draw "
        "them. Default: in a case with defects, indenters, a quasi-static run or an adaptive region.",
    )
    dislocation_lines: bool | None = Field(
        None,
        description="In 3D, find the dislocations' lines and lengths by OVITO. Default: with `defects`, in a "
        "body that is no slab, if OVITO is installed.",
    )
    plots: bool = Field(True, description="Whether to draw the figures.")
    formats: list[Literal["dump", "gsd", "data"]] = Field(
        [], description="Molecular dynamics: also write a LAMMPS dump, a GSD trajectory, a final data file."
    )
