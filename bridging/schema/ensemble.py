"""What holds the atoms' temperature, pressure and strain: `[thermostat]`, `[barostat]` and `[deform]`."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from _groundwork.errors import InputError
from bridging.schema.base import BadKey, Positive, Section, comma_hint
from bridging.schema.expressions import Expression


def _timed(value: Any, word: str | None = None) -> float | str | Expression:
    """Read a number, an expression in t, or the `word` that stands for neither."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, str) and value.strip().lower() == word:
        return word
    if isinstance(value, bool) or not isinstance(value, int | float | str) or comma_hint(value):
        either = f', or "{word}"' * bool(word)
        raise InputError(
            f"must be a number, or an expression in t in quotes{either}, not {repr(value)[:80]}."
            + comma_hint(value)
        )
    if not isinstance(value, str):
        if not abs(value) < 1.7e308:
            raise InputError(f"must be a finite number, not {repr(value)[:80]}.")
        return float(value)
    try:
        formula = Expression(value, dimension=0)
    except InputError as error:
        raise InputError(str(error) + f' To leave an axis alone, write "{word}".' * bool(word)) from None
    formula.key = "the value"
    return formula if formula.uses_time else formula.at(0.0)


def _pressures(value: Any) -> Any:
    return [_timed(each, "fixed") for each in value] if isinstance(value, list) else _timed(value)


def _as_text(value: Any) -> Any:
    return list(map(_as_text, value)) if isinstance(value, list) else getattr(value, "text", value)


_TEXT = PlainSerializer(_as_text)
Timed = Annotated[float | Expression, PlainValidator(lambda value: _timed(value)), _TEXT]
Strain = Annotated[float | Expression | Literal["free"], PlainValidator(lambda v: _timed(v, "free")), _TEXT]
Pressures = Annotated[
    float | Expression | list[float | Expression | Literal["fixed"]], PlainValidator(_pressures), _TEXT
]


def schedule_of(value: float | str | Expression) -> float | Callable[[float], float] | None:
    """Return a value as the solvers take it."""
    return value.at if isinstance(value, Expression) else None if isinstance(value, str) else value


class ThermostatTable(Section):
    """A heat bath. Without one, the energy is constant."""

    kind: Literal["langevin", "rescaling"] = Field(
        "langevin",
        description="Friction and noise on every atom; or, with atoms alone, one random factor on all "
        "velocities, which leaves diffusion and sound as they are.",
    )
    temperature: Timed = Field(description="The bath's temperature. With atoms alone, it may depend on `t`.")
    damping_time: Positive | None = Field(
        None,
        description="The time in which friction damps a velocity by e, or rescaling an error in the kinetic "
        "energy. Default: 200 steps.",
    )

    @model_validator(mode="after")
    def _is_not_negative(self) -> Self:
        if not self.is_ramped and self.at(0.0) < 0:
            raise BadKey("temperature", f"must be at least 0, not {self.temperature:g}.")
        return self

    @property
    def is_ramped(self) -> bool:
        return isinstance(self.temperature, Expression)

    def at(self, time: float) -> float:
        return self.temperature.at(time) if isinstance(self.temperature, Expression) else self.temperature


class BarostatTable(Section):
    """Molecular dynamics: a pressure, which the periodic box follows."""

    pressure: Pressures = Field(
        description='One for all axes together, or one for each, with `"fixed"` for an axis that is left '
        "alone. It may depend on `t`."
    )
    damping_time: Positive | None = Field(
        None, description="About how long the volume takes to respond. Default: 1000 steps."
    )

    @property
    def pressures(self) -> list[float | Expression]:
        """Those that are held."""
        given = self.pressure if isinstance(self.pressure, list) else [self.pressure]
        return [each for each in given if not isinstance(each, str)]


class DeformTable(Section):
    """Molecular dynamics: a periodic box that is stretched or sheared, and carries the atoms along."""

    strain: list[Strain] = Field(
        description="Engineering strains xx, yy, zz, and any shears yz, xz, xy (in 2D: xx, yy, xy), as "
        'expressions in `t`. `"free"` leaves a length to the barostat.'
    )
