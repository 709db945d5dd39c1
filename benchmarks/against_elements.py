"""Timoshenko's cantilever by EFG and by scikit-fem: the error on the same nodes, and the time to an error.

A time is the least CPU time of a few runs from the geometry to the solution, with the kernels compiled.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from continua import cantilever, cantilever_by_elements, error_of_elements, timoshenko

from meshless import Domain, relative_errors, solve_static

TARGETS = (1e-3, 1e-4, 1e-5, 1e-6)  # relative L2 errors
ROWS = (2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128)  # cells across the beam
LONGEST = 3.0  # seconds; a method is refined no further


def by_efg(rows: int, basis: str) -> tuple[Any, Any]:
    body = cantilever(Domain.grid([0, -6], [48, 6], 12 / rows), basis=basis)
    return body, solve_static(body)


def ladder(solve: Callable[[int], Any], measure: Callable[..., float]) -> Iterator[tuple[float, float]]:
    """Yield the error and the time on finer and finer grids."""
    for rows in ROWS:
        times: list[float] = []
        while len(times) < 5 and sum(times) < 1:
            started = time.process_time()
            solution = solve(rows)
            times.append(time.process_time() - started)
        yield (error := measure(*solution)), min(times)
        if error < min(TARGETS) or min(times) > LONGEST:
            return


def main() -> None:
    def efg_error(body: Any, u: Any) -> float:
        return relative_errors(body, u, timoshenko)[0]

    # Each with the cells across the beam that give it 33 × 9 nodes.
    methods = {
        f"EFG, {basis} basis": (partial(by_efg, basis=basis), efg_error, 8)
        for basis in ("linear", "quadratic")
    }
    for degree, order in enumerate(("linear", "quadratic"), start=1):
        for quads, cells in enumerate(("triangles", "quadrilaterals")):
            solve = partial(cantilever_by_elements, degree=degree, quads=quads)
            methods[f"{order} {cells}"] = solve, error_of_elements, 8 // degree

    print(
        "| Method | Error on 297 nodes | " + " | ".join(f"Time to {target:.0e}" for target in TARGETS) + " |"
    )
    print("|---" * (2 + len(TARGETS)) + "|")
    for name, (solve, measure, rows) in methods.items():
        cells_of_row = [name, f"{measure(*solve(rows)):.1e}"]
        steps = list(ladder(solve, measure))
        for target in TARGETS:
            reached = [seconds for error, seconds in steps if error <= target]
            cells_of_row.append(f"{1e3 * min(reached):.0f} ms" if reached else f"over {steps[-1][1]:.0f} s")
        print("| " + " | ".join(cells_of_row) + " |", flush=True)


if __name__ == "__main__":
    main()
