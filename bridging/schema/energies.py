"""The tables that ask for energies: `[barrier]`, `[binding]` and `[[plane]]`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bridging.schema.base import BadKey, Count, Formula, OneOrMore, Positive, Section, Vector, Whole
from bridging.schema.settings import key_of

Miller = Annotated[list[float], Field(min_length=2, max_length=4)] | str

_PLACING = ("defect", "initial", "atoms", "boundary", "indenter")


class BarrierTable(Section):
    """With `run.kind = "barrier"`: the path of least energy from the case's equilibrium to another."""

    set: Annotated[list[str], OneOrMore, Field(min_length=1)] = Field(
        description="Settings as for `--set`, which make the case of the last state. That state is then "
        "relaxed again under this case's supports and loads."
    )
    images: Annotated[int, Field(ge=1, le=200)] = Field(7, description="States between the two.")
    tolerance: Positive | None = Field(
        None,
        description="The largest force that may be left at a saddle. Default: 3e-5 of a bond's stiffness "
        "times its length.",
    )
    max_sweeps: Count = Field(
        200, description="Each takes every image a few steps. It may rise on `--resume`."
    )

    @model_validator(mode="after")
    def _only_places_atoms(self) -> Self:
        for key in map(key_of, self.set):
            if key and key[0] not in _PLACING and key != ("run", "seed"):
                raise BadKey(
                    "set",
                    f"{'.'.join(key)} is shared by the whole path. Set it in the case itself; the last state "
                    f"may differ in {', '.join(_PLACING)}.",
                )
        return self


class BindingTable(Section):
    """In a static case: a point defect's energy at each of many sites, less that in the perfect crystal."""

    kind: Literal["vacancy", "substitution", "interstitial"] = Field(description="The point defect.")
    where: Formula = Field(
        description="The free atoms' sites at which this is true. Along a dislocation or a crack, one site "
        "stands for its column."
    )
    element: str | None = Field(None, description="The new atom's element, which the potential must have.")
    type: Count | None = Field(None, description="Its type, for a potential that has no elements.")
    offset: Vector | None = Field(None, description="An interstitial's place, from each site.")
    reach: Positive | None = Field(
        None,
        description="Relax only the atoms so near to the defect, so that a dislocation cannot glide over to "
        "it. Default: the whole body relaxes.",
    )

    @model_validator(mode="after")
    def _fits_the_kind(self) -> Self:
        if (self.offset is None) == (self.kind == "interstitial"):
            raise BadKey("offset", "is needed for an interstitial, and for no other kind.")
        is_named = self.element is not None or self.type is not None
        if is_named and self.kind == "vacancy":
            raise BadKey("element" if self.element else "type", "has no effect on a vacancy. Remove it.")
        if not is_named and self.kind == "substitution":
            raise BadKey("element", "is missing. Name the solute, or give its type.")
        return self


class PlaneTable(Section):
    """A plane of the crystal, whose surface energy goes into the summary. The body plays no part in it."""

    normal: Miller = Field(description='Its Miller indices, as numbers or as text such as `"(111)"`.')
    slip: Miller | None = Field(
        None,
        description='A vector in it, such as `"1/2[11-2]"`, along which to find the generalised '
        "stacking-fault curve.",
    )
    gap: Whole = Field(
        0,
        description="Between which layers it slips, counted from the widest gap. In diamond, 1 is the "
        "glide plane.",
    )
