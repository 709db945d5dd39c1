"""The `[[defect]]` and `[[indenter]]` tables."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PrivateAttr, model_validator

from _groundwork.errors import InputError
from bridging.schema.base import BadKey, Count, Formula, NonNegative, Positive, Section, Vector, by_kind
from bridging.schema.expressions import Expression


def _of_the_time_alone(formula: Expression) -> Expression:
    if re.search(r"\b[xyz]\b", formula.text):
        raise InputError("can depend on the time t alone.")
    return formula


TimeFormula = Annotated[Formula, AfterValidator(_of_the_time_alone)]
InThePlane = Annotated[list[float], Field(min_length=2, max_length=3)]


class DislocationTable(Section):
    """A straight dislocation along z. Prescribed displacements are counted from its elastic field."""

    kind: Literal["dislocation"] = Field(description="The kind.")
    burgers: Annotated[list[float], Field(min_length=2, max_length=4)] | str = Field(
        description="The Burgers vector in the conventional cell, as numbers or as text such as "
        '`"1/2[1-10]"` or `"1/3[11-20]"`. The displacement gains it once round the line, anticlockwise. '
        "A partial comes with its stacking fault."
    )
    at: InThePlane = Field(description="The line's x and y. Its cut runs from there towards −x.")
    core_radius: Positive | None = Field(
        None,
        description="The radius at which its core energy is stated. Default: the Burgers vector's length.",
    )


class LoopTable(Section):
    """A round dislocation loop in 3D. Prescribed displacements are counted from its elastic field."""

    kind: Literal["loop"] = Field(description="The kind.")
    burgers: Annotated[list[float], Field(min_length=3, max_length=4)] | str = Field(
        description="By how much the side that `normal` points to is displaced against the other. In the "
        "plane, it makes a glide loop. Along the normal it puts atoms in, and against it takes them out."
    )
    normal: Annotated[list[float], Field(min_length=3, max_length=4)] | str = Field(
        description='The lattice plane that it lies in, as `"(111)"`.'
    )
    centre: Vector = Field(description="Its centre.")
    radius: Positive = Field(description="Its radius.")


class CrackTable(Section):
    """A crack along z, open towards −x. Prescribed displacements are counted from its elastic field."""

    kind: Literal["crack"] = Field(description="The kind.")
    tip: InThePlane = Field(description="The tip's x and y, with y between two planes of atoms.")
    intensity: TimeFormula = Field(
        description="The stress intensity K, which may depend on `t`. In metal units, 1 is 1.602 MPa √m."
    )
    mode: Literal["i", "ii", "iii"] | Annotated[list[float], Field(min_length=3, max_length=3)] = Field(
        "i",
        description="I opens it, II shears it along x, and III along z. Or the three factors of K in those.",
    )
    width: NonNegative | None = Field(
        None,
        description="Of a slot from which the atoms are taken. Default: none; but without any mode I, the "
        "reach of the forces, so that the faces cannot heal.",
    )


class _OnSites(Section):
    at: Vector | None = Field(None, description="A point: the site nearest to it is taken.")
    where: Formula | None = Field(
        None, description="In place of `at`: the free atoms' sites at which this is true."
    )
    fraction: Annotated[float, Field(ge=0, le=1)] = Field(
        1.0, description="The part of those that is taken, at random by `run.seed`."
    )

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if (self.at is None) == (self.where is None):
            raise BadKey("at", "or where must be given, and not both.")
        if self.at is not None and self.fraction != 1:
            raise BadKey("fraction", "is for where, and at takes one site. Remove it.")
        return self


class _NewAtoms(Section):
    element: str | None = Field(None, description="The new atoms' element, which the potential must have.")
    type: Count | None = Field(None, description="Their type, for a potential that has no elements.")
    mass: Positive | None = Field(None, description="Their mass. Default: the potential's, or the element's.")


class VacancyTable(_OnSites):
    """Atoms taken out of the lattice."""

    kind: Literal["vacancy"] = Field(description="The kind.")


class SubstitutionTable(_NewAtoms, _OnSites):
    """Other atoms on the lattice's sites: one solute, or a random alloy."""

    kind: Literal["substitution"] = Field(description="The kind.")


class InterstitialTable(_NewAtoms):
    """One more atom, by default of type 1."""

    kind: Literal["interstitial"] = Field(description="The kind.")
    at: Vector = Field(description="Its place.")


_AnyDefect = DislocationTable | LoopTable | CrackTable | VacancyTable | SubstitutionTable | InterstitialTable
DefectTable = Annotated[_AnyDefect, by_kind(*_AnyDefect.__args__)]


class IndenterTable(Section):
    """A rigid ball that pushes each atom within its radius R out by K (R − r)², as LAMMPS's `fix
    indent` does.
    """

    name: Annotated[str, Field(pattern=r"^\w[\w.-]*$")] | None = Field(
        None, description="Its name in `loads.csv`. Default: `indenter1`, `indenter2`..."
    )
    centre: Annotated[list[TimeFormula], Field(min_length=1, max_length=3)] = Field(
        description="Its centre, which may depend on `t`. In 3D, x and y alone make a cylinder along z."
    )
    radius: Positive = Field(description="R.")
    stiffness: Positive = Field(description="K.")
    axis: Literal["x", "y", "z", "none"] | None = Field(
        None,
        description="In 3D: the axis along which it is a cylinder, or none for a ball. Default: that "
        "of a slab, whose one short period is under R.",
    )

    _default_axis: str | None = PrivateAttr(None)

    def keep_cylinder(self) -> None:
        """Make it one wherever a period is under its diameter, for a stored run that began so."""
        self._default_axis = "thinnest"
