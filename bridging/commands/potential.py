"""Draw potentials with their forces."""

import argparse
import re
from pathlib import Path
from typing import Any

from _groundwork.errors import InputError
from bridging.terminal import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "potentials",
        nargs="+",
        metavar="POTENTIAL",
        help='a kind with its keys, as in "lj cutoff=2 shift=force", or a case, for all of its potentials',
    )
    ends: dict[str, Any] = {"nargs": 2, "type": float, "metavar": ("FROM", "TO")}
    parser.add_argument("--range", **ends, help="the distances to show, or the degrees if all are angles")
    parser.add_argument("--angles", **ends, help="the degrees to show beside distances (default: 0 360)")
    parser.add_argument(
        "--tail",
        type=float,
        metavar="ENERGY",
        help="mark where each pair potential's tail has this energy, as in -0.001",
    )
    parser.add_argument(
        "--units", choices=["reduced", "metal", "real", "si"], help="of the parameters and the axes"
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("potential.png"),
        metavar="FILE",
        help="the figure (default: potential.png)",
    )


def main(arguments: argparse.Namespace) -> None:
    from bridging.builtin import builtin_cases
    from bridging.figures.potentials import plot_potentials
    from bridging.molecular.potentials import terms_of
    from bridging.preparing import about
    from bridging.schema.load import load_case

    terms: dict[str, Any] = {}
    units = "reduced"
    for text in arguments.potentials:
        if text.lower().endswith(".toml") or text.lower() in builtin_cases():
            case = load_case(text)
            spacing = case.atoms and case.atoms.spacing
            with about(text):
                found = terms_of(case, spacing if isinstance(spacing, float) else None)
            terms |= {f"{Path(text).stem}: {index}, {term.name}": term for index, term in enumerate(found, 1)}
            units = case.units
        else:
            with about(f"'{text}'"):
                terms[text] = _table(text).term()
            if terms[text].name == "eam" or getattr(terms[text], "elements", None):
                units = "metal"
    plot_potentials(
        terms,
        arguments.out,
        span=arguments.range,
        angles=arguments.angles,
        tail=arguments.tail,
        units=arguments.units or units,
    )
    say(str(arguments.out))


def _table(text: str) -> Any:
    """Read `kind key=value ...` as a `[[potential]]` table."""
    from pydantic import TypeAdapter, ValidationError

    from bridging.schema.load import _faults
    from bridging.schema.potentials import PotentialTable
    from bridging.schema.settings import parse_value

    kind, *rest = re.split(r"[\s,]+(\w+)\s*=(?!=)", text.strip())
    table = {"kind": kind} | {
        key: parse_value(value) for key, value in zip(rest[::2], rest[1::2], strict=True)
    }
    try:
        return TypeAdapter(PotentialTable).validate_python(table)
    except ValidationError as error:
        raise InputError("\n".join(_faults(error, table))) from None
