"""The tables of the continuum: `[continuum]`, `[material]`, `[[boundary]]` and `[report]`."""

import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, ValidationInfo, model_validator

from _groundwork.errors import InputError, warn
from bridging.schema.base import (
    BadKey,
    File,
    Formula,
    Formulas,
    NonNegative,
    OneOrMore,
    PerAxis,
    Positive,
    Section,
    Vector,
    Whole,
    by_kind,
)
from bridging.schema.common import RegionTable
from bridging.schema.expressions import Expression


def _in_space(text: str, info: ValidationInfo) -> Expression:
    formula = Expression(text, info.context.dimension if info.context else 3)
    if formula.uses_time:
        raise InputError("cannot depend on t: it is evaluated once, on the undeformed body.")
    return formula


def _spacing(value: Any, info: ValidationInfo) -> float | list[float] | Expression:
    if isinstance(value, Expression | str):
        return _in_space(value, info) if isinstance(value, str) else value
    numbers = value if isinstance(value, list) else [value]
    if not all(type(number) in (int, float) and 0 < number < math.inf for number in numbers):
        raise InputError(f"must be a finite number above zero, or an expression in quotes, and is {value}.")
    if isinstance(value, list) and info.context and len(value) != info.context.dimension:
        raise InputError(f"needs one number, or one for each of the {info.context.dimension} axes.")
    return [float(min(n, 1e300)) for n in value] if isinstance(value, list) else float(min(value, 1e300))


def _component(value: Any, info: ValidationInfo) -> Expression | str:
    if isinstance(value, Expression):
        return value
    if type(value) not in (str, int, float):
        raise InputError('must be a number, an expression in quotes, or "free".')
    if str(value).strip().lower() == "free":
        return "free"
    return Expression(str(value), info.context.dimension if info.context else 3)


def _group(value: Any) -> str:
    if type(value) not in (str, int):
        raise InputError("must be a group's name in quotes, or its number.")
    return str(value)


def _vector_or(key: str) -> BeforeValidator:
    """A lone value where a vector belongs may be meant for Poisson's equation, which calls it `key`."""

    def check(value: Any, info: ValidationInfo) -> Any:
        axes = info.context.dimension if info.context else 1
        if type(value) in (str, int, float) or (isinstance(value, list) and len(value) == 1 < axes):
            raise InputError(
                f"needs a list of {axes} value(s), one for each axis. For Poisson's equation, use `{key}`."
            )
        return value

    return BeforeValidator(check)


_AS_TEXT = PlainSerializer(lambda value: value.text if isinstance(value, Expression) else value)
Spacing = Annotated[float | list[float] | Expression, PlainValidator(_spacing), _AS_TEXT]
Component = Annotated[Expression | Literal["free"], PlainValidator(_component), _AS_TEXT]


class ContinuumTable(Section):
    """The meshless body: a `region` with a `spacing`, or a `mesh`."""

    spacing: Spacing | None = Field(
        None,
        description="The distance between nodes: a number, one for each axis, or an expression to grade it.",
    )
    region: Annotated[list[RegionTable], OneOrMore] | None = Field(
        None, description="The body: one shape, or several blocks joined, with any holes."
    )
    rim_spacing: Positive | None = Field(
        None, description="The spacing on round surfaces. Default: the radius over 16 in 2D, over 4 in 3D."
    )
    mesh: File | None = Field(None, description="A mesh file. Its points are the nodes.")
    slits: bool = Field(False, description="Take a mesh's duplicate points as the two sides of cuts.")
    jitter: Annotated[NonNegative, Field(lt=0.5)] = Field(
        0.0, description="Move the inner nodes at random by up to this share of the spacing."
    )
    basis: Literal["linear", "quadratic", "b-spline"] | None = Field(
        None,
        description="Scattered MLS of either degree, or cubic B-splines on one block. Default: linear; "
        "quadratic for a lone static body (in 3D, up to 3000 nodes); B-splines for a coupled block in 3D, or "
        "with `coupling.coarsest`.",
    )
    support: Positive | None = Field(
        None,
        description="A support's radius in node spacings. Default: 2 (linear) or 2.5, and more where needed.",
    )
    spline: Literal["cubic", "quartic"] = Field("cubic", description="The MLS weight function.")
    mass: Literal["corrected", "row-sum", "consistent"] = Field("corrected", description="The mass matrix.")
    surface_stress: bool | None = Field(
        None,
        description="Beside atoms: give the surface the stress and the stiffness of the crystal's faces. "
        "Default: true if atoms reach a free surface, under the force-based method.",
    )
    body_force: Annotated[Formulas, _vector_or("source")] | None = Field(
        None, description="A force per volume."
    )
    source: Formula | None = Field(None, description="Poisson's equation: f in −∇·(k ∇u) = f.")

    @model_validator(mode="after")
    def _has_one_geometry(self) -> Self:
        for key in ("spacing", "region", "rim_spacing"):
            if self.mesh is not None and getattr(self, key) is not None:
                raise BadKey(
                    key, "cannot stand beside continuum.mesh, whose points are the nodes. Remove one."
                )
            if self.mesh is None and not getattr(self, key) and key != "rim_spacing":
                raise BadKey(key, "is missing. Give a region and a spacing, or a mesh.")
        if self.slits and self.mesh is None:
            raise BadKey("slits", "is for a mesh. In a region, a slit is a hole: a block of no width.")
        shapes = [shape for table in self.region or [] for shape in (table, *table.holes)]
        if self.rim_spacing and not any(shape.radius for shape in shapes):
            raise BadKey("rim_spacing", "has no effect on a region with no round surface. Remove it.")
        return self


class _Matter(Section):
    density: Positive | None = Field(
        None, description="Mass per volume; g/cm³ in metal units. Default: 1 in reduced units."
    )


class ElasticTable(_Matter):
    """Small-strain elasticity: isotropic, or with any `tensor`."""

    kind: Literal["elastic"] = Field("elastic", description="The kind of material.")
    young: Positive | None = Field(None, description="Young's modulus; eV/Å³ in metal units.")
    poisson: float | None = Field(None, gt=-1, le=0.5, description="Poisson's ratio, in 2D and 3D.")
    plane: Literal["stress", "strain"] | None = Field(None, description="In 2D. Default: stress.")
    tensor: list[list[float]] | None = Field(
        None, description="The Voigt matrix, for engineering shears: xx, yy, xy; or xx, yy, zz, yz, xz, xy."
    )

    @model_validator(mode="after")
    def _is_complete(self, info: ValidationInfo) -> Self:
        dimension = info.context.dimension if info.context else 2
        if self.tensor is None:
            _require_isotropic(self, dimension)
            return self
        for key in ("young", "poisson", "plane"):
            if getattr(self, key) is not None:
                raise BadKey(key, "cannot stand beside material.tensor. Give one of the two.")
        rows = dimension * (dimension + 1) // 2
        if [len(row) for row in self.tensor] != [rows] * rows:
            raise BadKey("tensor", f"needs {rows} row(s) of {rows} number(s) in {dimension}D.")
        return self


class NeoHookeanTable(_Matter):
    """A compressible rubber at finite strain. In 2D it is in plane strain."""

    kind: Literal["neo-hookean"] = Field(description="The kind of material.")
    young: Positive = Field(description="Young's modulus at small strain.")
    plane: Literal["stress", "strain"] | None = Field(
        None,
        description="In 2D. Plane strain is the only choice.",
        # "stress" stays in the type, since 1D and 3D cases may hold it, and there it is ignored.
        json_schema_extra={"refused": ["stress"]},
    )
    poisson: float | None = Field(None, gt=-1, lt=0.5, description="Poisson's ratio, in 2D and 3D.")

    @model_validator(mode="after")
    def _is_complete(self, info: ValidationInfo) -> Self:
        _require_isotropic(self, dimension := info.context.dimension if info.context else 2)
        if self.plane == "stress" and dimension == 2:
            raise BadKey("plane", 'must be "strain" for a neo-Hookean solid. Change it, or remove it.')
        return self


class PoissonTable(Section):
    """Poisson's equation −∇·(k ∇u) = f, for one unknown u."""

    kind: Literal["poisson"] = Field(description="The kind of material.")
    conductivity: Positive = Field(1.0, description="k.")


MaterialTable = Annotated[
    ElasticTable | NeoHookeanTable | PoissonTable,
    by_kind(ElasticTable, NeoHookeanTable, PoissonTable, default="elastic"),
]


def _require_isotropic(table: ElasticTable | NeoHookeanTable, dimension: int) -> None:
    if table.plane and dimension != 2:
        warn("material.plane: has an effect only in 2D, and is ignored.")
    if table.young is None:
        raise BadKey("young", "is missing. Give young and poisson, or a tensor.")
    if table.poisson is None and dimension > 1:
        raise BadKey("poisson", "is missing. Give Poisson's ratio, such as 0.3.")


class BoundaryTable(Section):
    """A condition on part of the boundary. Where two hold the same component, the later wins."""

    name: str | None = Field(None, description="Its columns in `loads.csv`. Default: boundary1, boundary2...")
    on: Annotated[str, PlainValidator(_group)] | None = Field(
        None, description="A mesh's group; a side: xmin, xmax, ymin...; a region's outer, holes, hole1..."
    )
    where: Formula | None = Field(
        None, description="An expression that is true on the chosen facets, or atoms."
    )
    displacement: Annotated[list[Component], PerAxis, _vector_or("value")] | None = Field(
        None, description='Prescribed, for each component; "free" leaves one alone.'
    )
    traction: Annotated[Formulas, _vector_or("flux")] | None = Field(
        None, description="A force per undeformed area."
    )
    pressure: Formula | None = Field(None, description="A push along the undeformed normal.")
    value: Formula | None = Field(None, description="Poisson's equation: u itself.")
    flux: Formula | None = Field(None, description="Poisson's equation: the inflow k ∂u/∂n.")
    force: Formulas | None = Field(None, description="With atoms: a force on each chosen atom.")

    @model_validator(mode="after")
    def _does_something_somewhere(self) -> Self:
        if self.name is not None:
            _require_plain_name("name", self.name)
        if (self.on is None) == (self.where is None):
            raise InputError("needs one of `on` (a group's name) and `where` (an expression).")
        if self.where is not None and self.where.uses_time:
            raise BadKey("where", "cannot depend on t: facets are chosen once, on the undeformed body.")
        if not any([self.displacement, self.traction, self.pressure, self.value, self.flux, self.force]):
            raise InputError("does nothing. Give a displacement, traction or pressure; or a value or flux.")
        if self.displacement and all(component == "free" for component in self.displacement):
            raise BadKey("displacement", "leaves every component free. Prescribe one, or remove the key.")
        held = self.value is not None or (self.displacement and "free" not in self.displacement)
        for key in ("traction", "pressure", "flux", "force"):
            if held and getattr(self, key) is not None:
                raise BadKey(key, "has no effect where everything is prescribed. Remove one of the two.")
        return self


class ReportTable(Section):
    """What a case with a continuum adds to its summary. A coupled case takes `probes` only."""

    probes: dict[str, Vector] = Field({}, description="Named points at which to report the fields.")
    exact: Annotated[list[Formula], OneOrMore] | None = Field(
        None, description="The exact solution, one expression for each component: reports the errors."
    )
    modes: Whole = Field(0, description="How many natural frequencies and modes to find.")

    @model_validator(mode="after")
    def _has_plain_names(self) -> Self:
        for name in self.probes:
            _require_plain_name("probes", name, taken="max")
        return self


def _require_plain_name(key: str, name: str, taken: str = "") -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,39}", name) or name == taken:
        raise BadKey(key, f"'{name}' cannot name a column. Use another word of letters and digits.")
