"""The case again with some keys changed: beside it as a `[[variant]]`, or after it as a `[[stage]]`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from bridging.schema.base import BadKey, OneOrMore, Section


class _Named(Section):
    name: str = Field(description="The subfolder's name, and the label in figures.")

    @model_validator(mode="after")
    def _names_a_folder(self) -> Self:
        if not (self.name[:1].isalnum() and all(c.isalnum() or c in " -_.=" for c in self.name)):
            raise BadKey("name", "must start with a letter or digit, and go on with those, blanks or - _ . =")
        return self


class VariantTable(_Named):
    """With atoms: the case again with some keys changed, run into a subfolder and drawn beside it."""

    set: Annotated[list[str], OneOrMore] = Field(
        [], description="Settings as for `--set`. With none, `name` labels the case as written."
    )


class StageTable(_Named):
    """The case with some keys changed, run into a subfolder from the state in which the stage before ended.

    `t` counts from the stage's start.
    """

    set: Annotated[list[str], OneOrMore] = Field(
        [],
        description="Settings as for `--set`, laid over the case as written. `barostat=false` removes that "
        "table.",
    )
