"""The table of a further crystal: `[[grain]]`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from _groundwork.errors import InputError
from bridging.schema.base import (
    BadKey,
    Count,
    File,
    Formula,
    NonNegative,
    OneOrMore,
    Positive,
    Section,
    Vector,
)
from bridging.schema.common import RegionTable
from bridging.schema.molecular import AtomsTable, LatticeName

# A grain that gives one key of a group takes none of that group from [atoms].
_GROUPS = (
    ("lattice", "cell", "style", "c_over_a"),
    ("spacing", "constant", "density"),
    ("element", "composition"),
    ("orient",),
    ("origin",),
    ("mass",),
)


class GrainTable(Section):
    """Another crystal in the body. Its keys are those of `[atoms]`, which are their defaults. A later grain
    wins over an earlier one.
    """

    where: Formula | None = Field(None, description='Where it lies, as `"y < 0"`.')
    region: Annotated[list[RegionTable], OneOrMore] | None = Field(
        None, description="In place of `where`: the shape, or shapes, that it fills."
    )
    lattice: LatticeName | None = Field(None, description="Its lattice.")
    cell: File | None = Field(None, description="In place of `lattice`: a file with its periodic cell.")
    style: Literal["atomic", "bond", "angle", "molecular", "charge", "full"] | None = Field(
        None, description="That file's atom style."
    )
    spacing: Positive | Literal["stress-free"] | None = Field(None, description="Between nearest neighbours.")
    constant: Positive | Literal["stress-free"] | None = Field(None, description="Its lattice constant a.")
    density: Positive | None = Field(None, description="In place of `spacing`: atoms per volume.")
    c_over_a: Positive | None = Field(None, description="hcp's c/a.")
    orient: list[list[float] | str] | None = Field(None, description="Its directions along x, y and z.")
    origin: Vector | None = Field(None, description="A site of its lattice, before any offset is found.")
    element: str | Count | None = Field(None, description="Its element, or the number of its type.")
    composition: dict[str, NonNegative] | None = Field(None, description="In place of `element`: an alloy.")
    mass: Positive | list[Positive] | None = Field(None, description="One mass, or one for each type.")
    coherent: bool | None = Field(
        None,
        description="Strain it to match its neighbour: a film along the interface, an inclusion along all "
        "axes. Default: if it is of other matter, and its lattice is within 5% of the neighbour's.",
    )
    search: bool = Field(
        True,
        description="Slide it along its flat interface to the offset of least energy. If false, it only "
        "relaxes.",
    )

    @model_validator(mode="after")
    def _is_one_crystal_in_one_place(self) -> Self:
        if (self.where is None) == (self.region is None):
            raise InputError("needs where, an expression, or region, a shape; and not both.")
        if self.where and self.where.uses_time:
            raise BadKey("where", "cannot depend on t. Remove that.")
        for group in (("lattice", "cell"), *_GROUPS[1:3]):
            if len(given := [key for key in group if getattr(self, key) is not None]) > 1:
                raise BadKey(given[1], f"cannot stand beside {given[0]}. Give one of them.")
        if self.c_over_a and "stress-free" in (self.spacing, self.constant):
            raise BadKey("c_over_a", "follows from the potential in a stress-free lattice. Remove it.")
        return self

    def over(self, atoms: AtomsTable, units: str) -> AtomsTable:
        """Return the table of its crystal."""
        keys: dict[str, Any] = {}
        for group in _GROUPS:
            own = {key: getattr(self, key) for key in group}
            keys |= own if any(value is not None for value in own.values()) else {}
        if "lattice" in keys and not (self.lattice or self.cell):  # c/a alone
            keys |= {"lattice": atoms.lattice, "cell": atoms.cell}
        if self.cell:  # it has its own elements and size
            keys = dict.fromkeys(("element", "composition", *_GROUPS[1] * (not atoms.is_stress_free))) | keys
        if (self.cell or self.element or self.composition) and units != "reduced":
            keys.setdefault("mass", None)
        return atoms.filled(**keys)
