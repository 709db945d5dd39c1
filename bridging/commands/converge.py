"""Run a coupled case again with more atoms, a wider overlap and finer nodes, and compare the results."""

import argparse

from _groundwork.errors import RunError
from bridging.commands import add_case, add_out, out_folder
from bridging.commands.sweep import add_jobs, reporter, share_cores
from bridging.terminal import say

_SETTLED = 0.01


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    add_out(parser, "-converge")
    add_jobs(parser)


def main(arguments: argparse.Namespace) -> None:
    jobs = share_cores(arguments)
    from bridging.converge import converge

    out = out_folder(arguments)
    options = {"settings": arguments.settings, "force": arguments.force}
    outcomes, rows = converge(arguments.case, out, jobs=jobs, report=reporter(arguments), **options)
    if outcomes and not arguments.quiet:
        finished = [each for each in outcomes if each.status != "failed"]
        lines = [["", *(each.job.label for each in finished), "moves by"]]
        lines += [[name, *(str(each.summary[name]) for each in finished), ""] for name in ("atoms", "nodes")]
        lines += [
            [
                row.name.replace("_", " "),
                *(f"{v:.5g}" for v in row.values.values()),
                f"{row.largest_change:.2%}",
            ]
            for row in rows
        ]
        width = max(len(line[0]) for line in lines)
        for name, *cells in lines:
            say(f"  {name:<{width}}" + "".join(f"{cell:>15}" for cell in cells))
        moving = [row for row in rows if row.largest_change > _SETTLED]
        if moving:
            worst = max(moving, key=lambda row: row.largest_change)
            run = max(worst.changes, key=lambda name: worst.changes[name])
            say(f"{len(moving)} of the results move by over {_SETTLED:.0%}, the most with {run}.")
            case = out / run.replace(" ", "-") / "case.toml"
            say(f"To go on from that run: bridging converge {case} --out {out}-again")
        else:
            say(f"No result moves by over {_SETTLED:.0%}.")
        say("Results: " + "  ".join(map(str, sorted(out.glob("converge.*")))))
    if failed := [each.job.label for each in outcomes if each.status == "failed"]:
        raise RunError(f"The table lacks what failed: {', '.join(failed)}.")
