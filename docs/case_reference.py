"""Write `case-file.md`'s tables from the schema: `make docs`. A test keeps the two equal."""

import inspect
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from bridging.schema.base import Section, names_of
from bridging.schema.case import Case
from bridging.schema.common import RegionTable, ShapeTable

PAGE = Path(__file__).with_name("case-file.md")
MARK = "<!-- Below this line, `make docs` writes the page from the schema. -->\n"


def sections_in(annotation: Any) -> Iterator[type[Section]]:
    if inspect.isclass(annotation) and issubclass(annotation, Section):
        yield annotation
    for argument in get_args(annotation):
        yield from sections_in(argument)


def table(heading: str, section: type[Section]) -> Iterator[str]:
    """Yield a section's table, and then those of the sections inside it."""
    yield from (f"\n## {heading}\n", inspect.cleandoc(section.__doc__ or "") + "\n")
    yield "| Key | Default | Meaning |\n|---|---|---|"
    inner = []
    for key, field in sorted(section.model_fields.items(), key=lambda item: item[0] != "kind"):
        parts = [
            part for part in dict.fromkeys(sections_in(field.annotation)) if not issubclass(part, ShapeTable)
        ]
        inner += [(key, part, len(parts) > 1, "list[" in str(field.annotation)) for part in parts]
        if parts and section is Case:
            continue
        assert field.description, f"{section.__name__}.{key} has no description"
        given = field.default not in (None, [], {}, "") and not field.is_required()
        default = f"`{json.dumps(field.default)}`" if given else "needed" * field.is_required()
        refused = (field.json_schema_extra or {}).get("refused", [])
        choices = ", ".join(f'`"{name}"`' for name in names_of(field.annotation) if name not in refused)
        yield f"| `{key}` | {default} | {field.description.replace('|', '&#124;')} {choices} |".replace(
            "  |", " |"
        )
    for key, part, has_kinds, is_list in inner:
        if section is Case:
            kind = f", kind = {names_of(part.model_fields['kind'].annotation)[0]}" if has_kinds else ""
            yield from table(f"`[[{key}]]`{kind}" if is_list else f"`[{key}]`{kind}", part)
        else:
            yield from table(f"{heading}: an entry of `{key}`", part)


def page() -> str:
    tables = [*table("Top level", Case), *table("A `region`, and each of its `holes`", RegionTable)]
    return PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "\n".join(tables) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
