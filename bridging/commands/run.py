"""Run a case and draw its figures."""

import argparse
import sys
from pathlib import Path
from typing import Any

from bridging.commands import add_case, add_out, out_folder
from bridging.terminal import say, say_table

_BOOKKEEPING = (
    *("format", "title", "kind", "atoms", "nodes", "steps", "loop_seconds", "versions", "warnings"),
    *("variant", "variants", "not_measured"),
)
_UNITS = {
    "metal": "Å, ps, eV and K, with pressures in bar and moduli in eV/Å³",
    "real": "Å, fs, kcal/mol and K, with pressures in atm",
    "si": "SI units",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    add_out(parser)
    parser.add_argument(
        "--reference", action="store_true", help="also run the body fully atomistic, and compare"
    )
    parser.add_argument("--resume", action="store_true", help="go on from the folder's last checkpoint")
    parser.add_argument("--animate", action="store_true", help="also write animation.gif")


def main(arguments: argparse.Namespace) -> None:
    from bridging.lammps.ranks import first_rank

    with first_rank(arguments.case, arguments.settings) as is_first:
        if is_first:
            _run(arguments)


def _run(arguments: argparse.Namespace) -> None:
    from bridging.runner import run

    out = out_folder(arguments)
    summary = run(
        arguments.case,
        out,
        settings=arguments.settings,
        reference=arguments.reference,
        resume=arguments.resume,
        force=arguments.force,
        progress=not arguments.quiet and sys.stderr.isatty(),
    )
    if arguments.animate:
        from bridging.figures import redraw

        redraw(out, animate=True)
    if not arguments.quiet:
        _say_closing(summary, out)


def _say_closing(summary: dict[str, Any], out: Path) -> None:
    from bridging.output.claim import VARIANTS
    from bridging.results import Results

    sizes = [f"{summary[name]} {name}" for name in ("atoms", "nodes", "steps") if summary[name]]
    stepping = f" in {summary['loop_seconds']:.3g} s" if summary["steps"] else ""
    if summary["title"]:
        say(summary["title"])
    say(", ".join(sizes) + stepping)
    if units := _UNITS.get(Results(out).units):
        say(f"In {units}, unless a name says otherwise:")
    _say_results(summary, [f"Variant {summary['variant']}"] if "variant" in summary else [])
    for name in summary.get("variants", []):
        _say_results(Results(out / VARIANTS / name).summary, [f"Variant {name}"])
    for text in summary["warnings"]:  # they may have scrolled away
        say(f"Warning: {text}")
    say(f"Results: {out}")
    if figures := sorted([*out.glob("*.png"), *out.glob("*.gif")]):
        more = ", and those in each stage's folder" * ("stages" in summary)
        say("Figures: " + "  ".join(map(str, figures)) + more)


def _say_results(summary: dict[str, Any], heading: list[str]) -> None:
    for name, stage in summary.get("stages", {}).items():
        _say_results(stage, [*heading, f"stage {name}" if heading else f"Stage {name}"])
    if "stages" in summary:
        return
    if heading:
        say(", ".join(heading))
    say_table({name: value for name, value in summary.items() if name not in _BOOKKEEPING})
    for name, reason in summary.get("not_measured", {}).items():
        say(f"  no {name.replace('_', ' ')}: {reason}")
