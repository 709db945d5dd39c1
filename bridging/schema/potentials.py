"""The `[[potential]]` tables. Each has the keys of its term in `atomistic`, which `term` makes."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    SerializationInfo,
    ValidationInfo,
    model_validator,
)

from _groundwork.arrays import Floats
from _groundwork.errors import InputError
from bridging.schema.base import (
    BadKey,
    Count,
    NonNegative,
    OneOrMore,
    Positive,
    PotentialFile,
    Section,
    Vector,
    Whole,
    by_kind,
    folders_of,
    path_or_digest,
)
from bridging.schema.expressions import Expression

if TYPE_CHECKING:
    from atomistic import Term

# One number for all types, or a list with one for each.
Positives = Positive | list[Positive]
NonNegatives = NonNegative | list[NonNegative]
Numbers = float | list[float]

Fraction = Annotated[float, Field(ge=0, le=1)]


class _Potential(Section):
    term_name: ClassVar[str]
    active: bool = Field(True, description="False leaves this potential out, as a setting or a variant may.")

    def term(self, spacing: float | None = None) -> "Term":
        """Return the term. `spacing` is the lattice's, where there is one."""
        import atomistic

        return getattr(atomistic, self.term_name)(**self._arguments(spacing))

    def _arguments(self, spacing: float | None) -> dict[str, Any]:
        return {key: value for key, value in self if key not in ("kind", "active") and value is not None}


class SpringsTable(_Potential):
    """½ k (r − r₀)² between the lattice's nearest neighbours."""

    term_name = "Springs"
    kind: Literal["springs"] = Field(description="The kind.")
    stiffness: Positives = Field(description="k.")
    length: Positives | None = Field(None, description="r₀. Default: the lattice's spacing.")

    def _arguments(self, spacing: float | None) -> dict[str, Any]:
        if self.length is None and spacing is None:
            raise InputError("springs: length is missing, and there is no spacing to take it from. Add it.")
        return {"length": spacing} | super()._arguments(spacing)


class _PairOverride(Section):
    types: Annotated[list[Count], Field(min_length=2, max_length=2)] = Field(description="The two types.")
    cutoff: Positive | None = Field(None, description="Their cutoff.")


class LennardJonesPair(_PairOverride):
    """Parameters between two types, in place of the mixed ones."""

    epsilon: NonNegative | None = Field(None, description="Their ε.")
    sigma: NonNegative | None = Field(None, description="Their σ.")


class MorsePair(_PairOverride):
    """Parameters between two types, in place of the mixed ones."""

    depth: NonNegative | None = Field(None, description="Their D.")
    alpha: Positive | None = Field(None, description="Their α.")
    length: Positive | None = Field(None, description="Their r₀.")


class _Pair(_Potential):
    shift: Literal["none", "energy", "force"] = Field("none", description="What is zero at the cutoff.")
    bonded_scale: Annotated[list[Fraction], Field(min_length=3, max_length=3)] = Field(
        [0.0, 1.0, 1.0], description="Scales the pairs that are one, two and three bonds apart."
    )


class _MixedPair(_Pair):
    mixing: Literal["geometric", "arithmetic"] = Field(
        "geometric", description="The mean of unlike types' lengths. Energies always mix geometrically."
    )

    def _arguments(self, spacing: float | None) -> dict[str, Any]:
        arguments = super()._arguments(spacing)
        overrides = [pair.model_dump(exclude_none=True) for pair in arguments["pairs"]]
        pairs = {tuple(sorted(override.pop("types"))): override for override in overrides}
        if len(pairs) < len(overrides):
            raise InputError("pairs: names one pair of types twice. Join the two entries.")
        return arguments | {"pairs": pairs}


class LennardJonesTable(_MixedPair):
    """4ε [(σ/r)¹² − (σ/r)⁶] between all atoms."""

    term_name = "LennardJones"
    kind: Literal["lj"] = Field(description="The kind.")
    epsilon: NonNegatives = Field(1.0, description="ε.")
    sigma: NonNegatives = Field(1.0, description="σ.")
    cutoff: Positives | None = Field(None, description="A length. Default: 2.5 σ for each pair of types.")
    tail: bool = Field(False, description="Add the energy and pressure of a uniform fluid past the cutoff.")
    pairs: list[LennardJonesPair] = Field([], description="Parameters for single pairs of types.")


class MorseTable(_MixedPair):
    """D [exp(−2α(r − r₀)) − 2 exp(−α(r − r₀))] between all atoms."""

    term_name = "Morse"
    kind: Literal["morse"] = Field(description="The kind.")
    depth: NonNegatives = Field(description="D.")
    alpha: Positives = Field(description="α.")
    length: Positives = Field(description="r₀.")
    cutoff: Positives = Field(description="A length.")
    pairs: list[MorsePair] = Field([], description="Parameters for single pairs of types.")


class PairFunctionTable(_Pair):
    """A pair energy of your own between all atoms."""

    term_name = "PairFunction"
    kind: Literal["pair"] = Field(description="The kind.")
    energy: str = Field(description="An expression in the distance `r`.")
    cutoff: Positive = Field(description="A length.")

    @model_validator(mode="after")
    def _is_a_function_of_r(self) -> Self:
        self._formula()
        return self

    def _formula(self) -> Expression:
        if re.search(r"\b[xyzt]\b", self.energy):
            raise BadKey("energy", "can depend on the distance r alone.")
        try:
            formula = Expression(re.sub(r"\br\b", "x", self.energy), dimension=1)
        except InputError as error:
            raise BadKey("energy", str(error).replace("Known: x, t,", "Known: r,")) from None
        formula.key, formula.text = "energy", self.energy
        return formula

    def _arguments(self, spacing: float | None) -> dict[str, Any]:
        formula, nearest = self._formula(), 1e-6 * self.cutoff  # most laws are infinite at r = 0

        def energy(r: Floats) -> Floats:
            return formula(r.clip(nearest).reshape(-1, 1)).reshape(r.shape)

        return super()._arguments(spacing) | {"energy": energy}


class EAMTable(_Potential):
    """The embedded-atom method, in `metal` units."""

    term_name = "EAM"
    kind: Literal["eam"] = Field(description="The kind.")
    file: Annotated[list[PotentialFile], OneOrMore, Field(min_length=1)] = Field(
        description="An `eam`, `eam/alloy` or `eam/fs` table, or several `eam` tables. It is looked for "
        "beside the case, then in `LAMMPS_POTENTIALS`, then in the `lammps` package."
    )
    elements: Annotated[list[str], OneOrMore] | None = Field(
        None, description="The element of each type. Default: by the types' names, or masses, or in order."
    )
    style: Literal["eam", "eam/alloy", "eam/fs"] | None = Field(
        None, description="The table's layout. Default: from its content."
    )


def _words(line: Any, info: ValidationInfo) -> tuple[str | Path, ...]:
    from atomistic.potentials.lammps_words import words_of

    if isinstance(line, tuple):
        return line
    key = str(info.field_name)
    try:
        return tuple(words_of(line, key, folders_of(line, info)))
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{key}: ")) from None


def _line(words: tuple[str | Path, ...], info: SerializationInfo) -> str:
    return " ".join(f'"{path_or_digest(word, info)}"' if isinstance(word, Path) else word for word in words)


Words = Annotated[tuple, PlainValidator(_words), PlainSerializer(_line)]


class LammpsTable(_Potential):
    """Any of LAMMPS's short-range pair styles, such as `sw`, `tersoff`, `meam` or `snap`.

    It needs that package.
    """

    kind: Literal["lammps"] = Field(description="The kind.")
    style: Words = Field(description="The words after `pair_style`.")
    coeff: Annotated[list[Words], OneOrMore, Field(min_length=1)] = Field(
        description="The words after each `pair_coeff`. A file among them is looked for as an EAM table is."
    )

    elements: Annotated[list[str], OneOrMore] | None = Field(
        None, description="The element of each type that `coeff` numbers, where its words do not tell."
    )

    _term: Any = PrivateAttr(None)  # a new one would read its files again

    def term(self, spacing: float | None = None) -> "Term":
        from atomistic import Lammps
        from atomistic.potentials.lammps_words import line_of

        self._term = self._term or Lammps(
            line_of(self.style), list(map(line_of, self.coeff)), self.elements or ()
        )
        return self._term


class BondTable(_Potential):
    """K (r − r₀)² for each bond."""

    term_name = "HarmonicBond"
    kind: Literal["bond"] = Field(description="The kind.")
    stiffness: NonNegatives = Field(description="K, with no factor ½.")
    length: NonNegatives = Field(description="r₀.")


class FENETable(_Potential):
    """−½ K R₀² ln(1 − (r/R₀)²) for each bond, and the repulsive part of Lennard-Jones."""

    term_name = "FENE"
    kind: Literal["fene"] = Field(description="The kind.")
    stiffness: Positives = Field(description="K.")
    max_length: Positives = Field(description="R₀.")
    epsilon: NonNegatives = Field(1.0, description="The core's ε.")
    sigma: NonNegatives = Field(1.0, description="The core's σ. It is cut at 2^(1/6) σ.")


class AngleTable(_Potential):
    """K (θ − θ₀)² for each angle."""

    term_name = "Angle"
    kind: Literal["angle"] = Field(description="The kind.")
    stiffness: Numbers = Field(description="K, per radian².")
    angle: Numbers = Field(description="θ₀ in degrees; 180 is straight.")


class CosineAngleTable(_Potential):
    """K (1 + cos θ) for each angle: the bending of bead-spring chains, 0 when straight."""

    term_name = "CosineAngle"
    kind: Literal["cosine-angle"] = Field(description="The kind.")
    stiffness: Numbers = Field(description="K.")


class _CosineDihedral(_Potential):
    stiffness: Numbers = Field(description="K.")
    sign: Literal[1, -1] | list[Literal[1, -1]] = Field(1, description="d.")
    multiplicity: Whole | list[Whole] = Field(1, description="n.")


class DihedralTable(_CosineDihedral):
    """K [1 + d cos nφ] for each dihedral; φ = 180° is trans. Its force has no bound at a straight joint."""

    term_name = "Dihedral"
    kind: Literal["dihedral"] = Field(description="The kind.")


class SmoothDihedralTable(_CosineDihedral):
    """K [1 + d cos nφ] sin²θ₁ sin²θ₂ for each dihedral. It is safe where a joint θ can straighten."""

    term_name = "SmoothDihedral"
    kind: Literal["smooth-dihedral"] = Field(description="The kind.")


class MultiHarmonicTable(_Potential):
    """A₁ + A₂ cos φ + A₃ cos²φ + A₄ cos³φ + A₅ cos⁴φ for each dihedral; φ = 180° is trans."""

    term_name = "MultiHarmonicDihedral"
    kind: Literal["multi-harmonic"] = Field(description="The kind.")
    a1: Numbers = Field(0.0, description="A₁.")
    a2: Numbers = Field(0.0, description="A₂.")
    a3: Numbers = Field(0.0, description="A₃.")
    a4: Numbers = Field(0.0, description="A₄.")
    a5: Numbers = Field(0.0, description="A₅.")


class OPLSTable(_Potential):
    """½ [K₁ (1 + cos φ) + K₂ (1 − cos 2φ) + K₃ (1 + cos 3φ) + K₄ (1 − cos 4φ)] for each dihedral."""

    term_name = "OPLSDihedral"
    kind: Literal["opls"] = Field(description="The kind.")
    k1: Numbers = Field(0.0, description="K₁.")
    k2: Numbers = Field(0.0, description="K₂.")
    k3: Numbers = Field(0.0, description="K₃.")
    k4: Numbers = Field(0.0, description="K₄.")


class WallsTable(_Potential):
    """Flat Lennard-Jones 12-6 walls on the faces of the box."""

    term_name = "Walls"
    kind: Literal["walls"] = Field(description="The kind.")
    epsilon: NonNegatives = Field(1.0, description="ε.")
    sigma: Positives = Field(1.0, description="σ.")
    cutoff: Positives | None = Field(None, description="A length. Default: 2^(1/6) σ, which only repels.")
    faces: list[Literal["xlo", "xhi", "ylo", "yhi", "zlo", "zhi"]] | None = Field(
        None, description="Default: both faces of every axis that is not periodic."
    )


class ChamberTable(_Potential):
    """A circular or spherical wall, α exp(−β (R − r))."""

    term_name = "Chamber"
    kind: Literal["chamber"] = Field(description="The kind.")
    alpha: Positive = Field(description="α, the energy at r = R.")
    beta: Positive = Field(description="β, per length.")
    radius: Positive = Field(description="R.")
    centre: Vector | None = Field(None, description="Default: the origin.")


_AnyPotential = (
    SpringsTable
    | LennardJonesTable
    | MorseTable
    | PairFunctionTable
    | EAMTable
    | LammpsTable
    | BondTable
    | FENETable
    | AngleTable
    | CosineAngleTable
    | DihedralTable
    | SmoothDihedralTable
    | MultiHarmonicTable
    | OPLSTable
    | WallsTable
    | ChamberTable
)
POTENTIAL_TABLES = _AnyPotential.__args__
PotentialTable = Annotated[_AnyPotential, by_kind(*POTENTIAL_TABLES)]
