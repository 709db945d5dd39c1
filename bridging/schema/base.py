"""What every table of a case file is made of."""

import hashlib
import re
import types
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self, Union, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    ValidationInfo,
    model_validator,
)

from _groundwork.errors import InputError, suggestion
from bridging.schema.expressions import Expression


@dataclass
class Context:
    """What a table needs to know of the rest of the case."""

    dimension: int
    folder: Path  # paths are relative to it
    typed: list[str] = field(default_factory=list)  # settings from the command line


class BadKey(InputError):
    """A fault that a table finds in one of its own keys."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Section(BaseModel):
    """A table. An unknown key is an error, and the names of choices ignore letter case."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        tidy = dict(table)
        for key, value in table.items():
            if key not in cls.model_fields:
                raise BadKey(key, f"unknown key. {suggestion(key, cls.model_fields)}")
            choices = names_of(cls.model_fields[key].annotation)
            if choices and isinstance(value, str):
                tidy[key] = _choose(key, value, choices)
        return tidy

    def filled(self, **values: Any) -> Self:
        """Return a copy with these keys set: how a model records the defaults that it chose."""
        return self.model_copy(update=values)

    def leaves(self, prefix: str = "") -> Iterator[tuple[str, Any]]:
        """Yield every value below this table, with its dotted key."""
        for name in type(self).model_fields:
            yield from _leaves(getattr(self, name), prefix + name)


def _leaves(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Section):
        yield from value.leaves(key + ".")
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _leaves(item, f"{key}[{index}]")
    else:
        yield key, value


def names_of(annotation: Any) -> list[str]:
    """Return the names that a `Literal`, or a union that holds one, allows."""
    if get_origin(annotation) is Literal:
        return [name for name in get_args(annotation) if isinstance(name, str)]
    if get_origin(annotation) in (Union, types.UnionType):
        return [name for member in get_args(annotation) for name in names_of(member)]
    return []


def _choose(key: str, value: str, choices: list[str]) -> str:
    name = value.strip().lower()
    if name not in choices:
        raise BadKey(key, f"'{value}' is not a choice here.{comma_hint(value)} {suggestion(name, choices)}")
    return name


def comma_hint(value: Any) -> str:
    """Return a sentence if the value looks like a number with a decimal comma."""
    is_number = isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*", value)
    return " It has a decimal comma: write a point." if is_number else ""


def by_kind(*sections: type[Section], default: str | None = None) -> BeforeValidator:
    """Choose among tables by their `kind`: `Annotated[A | B, by_kind(A, B)]`."""
    kinds = {
        name: section for section in sections for name in names_of(section.model_fields["kind"].annotation)
    }

    def choose(table: Any, info: ValidationInfo) -> Any:
        if isinstance(table, Section):
            return table
        if not isinstance(table, dict):
            raise InputError("must be a table of keys.")
        kind = table.get("kind", default)
        if kind is None:
            raise BadKey("kind", f"is missing. {suggestion('', kinds)}")
        kind = _choose("kind", str(kind), list(kinds))
        return kinds[kind].model_validate({**table, "kind": kind}, context=info.context)

    return BeforeValidator(choose)


def _whole(value: Any) -> Any:
    """Take 1e5 for a count, as people write it."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _one_for_each_axis(values: list[Any], info: ValidationInfo) -> list[Any]:
    dimension = info.context.dimension if info.context else len(values)
    if len(values) != dimension:
        split = len(values) > dimension and any(
            type(value) is float and value.is_integer() for value in values
        )
        hint = " A decimal comma splits a number in two: write a point." if split else ""
        raise InputError(f"needs {dimension} value(s), one for each axis, and has {len(values)}.{hint}")
    return values


def _expression(value: Any, info: ValidationInfo) -> Expression:
    if isinstance(value, Expression):
        return value
    if not isinstance(value, str | int | float):
        raise InputError("must be a number, or an expression in quotes.")
    return Expression(str(value), info.context.dimension if info.context else 3)


def _existing_file(value: Any, info: ValidationInfo) -> Path:
    if path := _file_beside(value, info):
        return path
    raise InputError(
        f"there is no file {folders_of(value, info)[-1] / value}. Paths are relative to the case file."
    )


def _potential_file(value: Any, info: ValidationInfo) -> Path:
    from atomistic.potentials.potential_files import find_potential

    return _file_beside(value, info) or find_potential(value, folders_of(value, info))


def folders_of(text: Any, info: ValidationInfo) -> list[Path]:
    """Return where this text's paths start: the case's folder, or first the working one if it was typed."""
    context = info.context or Context(3, Path.cwd())
    return [Path.cwd()] * any(str(text) in setting for setting in context.typed) + [context.folder]


def _file_beside(value: Any, info: ValidationInfo) -> Path | None:
    if not isinstance(value, str | Path):
        raise InputError("must be a path in quotes.")
    text = str(value)
    if re.search(r"[\x00-\x1f]", text):
        raise InputError(f"{text!r}: {WINDOWS_PATH}")
    for folder in folders_of(text, info):
        for spelling in (text, text.replace("\\", "/")):
            try:
                path = folder / Path(spelling).expanduser()
                if path.is_file():
                    return path.resolve()
            except (OSError, RuntimeError):  # a name that no file can have
                continue
    return None


def path_or_digest(path: Path, info: SerializationInfo) -> str:
    if not (info.context or {}).get("digests"):
        return str(path)
    with path.open("rb") as file:
        return "a file with checksum " + hashlib.file_digest(file, "sha256").hexdigest()[:16]


WINDOWS_PATH = (
    "a backslash in double quotes starts an escape, which breaks a Windows path. "
    "Write it with forward slashes, or in single quotes."
)

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, BeforeValidator(_whole), Field(gt=0, lt=2**62)]
Whole = Annotated[int, BeforeValidator(_whole), Field(ge=0, lt=2**62)]
PerAxis = AfterValidator(_one_for_each_axis)
Vector = Annotated[list[float], PerAxis]
Formula = Annotated[Expression, PlainValidator(_expression), PlainSerializer(lambda formula: formula.text)]
Formulas = Annotated[list[Formula], PerAxis]
File = Annotated[Path, PlainValidator(_existing_file), PlainSerializer(path_or_digest)]
PotentialFile = Annotated[Path, PlainValidator(_potential_file), PlainSerializer(path_or_digest)]
OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
