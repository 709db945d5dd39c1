"""The `[coupling]` table."""

from typing import Annotated, Literal

from pydantic import Field

from bridging.schema.base import NonNegative, PerAxis, Positive, Section, Vector


class CouplingTable(Section):
    """How the atoms and the continuum are joined."""

    method: Literal["force-based", "absorbing", "oscillator", "penalty", "lagrange"] | None = Field(
        None,
        description="The coupling method, which joins the two scales in the overlap. Default: `force-based`; "
        "or `absorbing`, if `blend`, `slope`, `scheme` or `prestrain` is given, "
        "the overlap is under 3 node spacings wide, or the nodes are under about 1.5 atoms apart.",
    )
    overlap: Positive | None = Field(
        None, description="The overlap's width, inward from the atoms' edge. Default: where the regions meet."
    )
    blend: Literal["arctan", "linear", "smoothstep"] = Field("arctan", description="The shape of α.")
    slope: Positive = Field(2.0, description="The arctangent's b.")
    mass: NonNegative | None = Field(
        None, description="Q, for each atom's volume. Default: a tenth of an atom."
    )
    stiffness: NonNegative | None = Field(None, description="K, for each atom's volume. Default: one bond's.")
    points: Literal["atoms", "grid"] = Field("atoms", description="Where the oscillators sit.")
    point_spacing: Positive | None = Field(
        None, description="The spacing of their grid. Default: the nodes'."
    )
    scheme: Literal["reversible", "paper"] = Field("reversible", description="The multiple-time-step scheme.")
    elasticity: Literal["nonlinear", "linear"] | None = Field(
        None,
        description="The Cauchy-Born rule in full, or its tangent. Default: linear if the atoms are warm, "
        "and have no defect or indenter.",
    )
    coarsest: Positive | None = Field(
        None, description="Let the nodes coarsen to this spacing, away from the atoms."
    )
    adaptive: bool = Field(
        False, description="Let the atoms follow the defects: their region grows, moves and shrinks."
    )
    most_atoms: Annotated[int, Field(gt=0)] | None = Field(
        None,
        description="An adaptive run that needs more atoms stops with a checkpoint. "
        "Default: as many as the memory holds.",
    )
    prestrain: Annotated[list[Vector], PerAxis] | None = Field(
        None,
        description="The displacement gradient at which an energy-based method's ghost forces are cancelled. "
        "Default: the uniform part of `initial.displacement`.",
    )

    _is_thin: bool = True

    def keep_layers(self) -> None:
        """Give a thin slab all its layers of nodes, for a stored run that began with them."""
        self._is_thin = False
