"""Set-up time and peak memory of a 2D elastic body, from 1e4 to 1e6 nodes.

Set-up is all that comes before the first step: nodes, shape functions, quadrature, a held edge, stiffness
and mass. Each size runs in a process of its own, with the kernels compiled.
"""

import argparse
import multiprocessing
import resource
import sys
import time

import psutil

from meshless import Body, Domain, Elastic, Prescribed


def set_up(side: int, jitter: float) -> int:
    domain = Domain.grid([0, 0], [1, 1], 1 / (side - 1))
    material = Elastic.isotropic(2, 1.0, 0.3)
    body = Body(domain.jittered(jitter) if jitter else domain, material, conditions=[Prescribed("xmin")])
    body.mass.velocity(body.forces(0 * body.domain.nodes))
    return len(domain.nodes)


def measure(side: int, jitter: float) -> tuple[int, float, float]:
    """Return the nodes, the CPU seconds, and the bytes by which the process grew at its peak."""
    set_up(70, jitter)
    before, started = psutil.Process().memory_info().rss, time.process_time()
    nodes = set_up(side, jitter)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return nodes, time.process_time() - started, peak - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=float, nargs="+", default=[1e4, 1e5, 1e6])
    parser.add_argument("--jitter", type=float, default=0.0)
    arguments = parser.parse_args()
    print("| Nodes | Set-up | A node | Peak memory | A node |\n|---|---|---|---|---|")
    for wanted in arguments.nodes:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            nodes, seconds, size = pool.apply(measure, (round(wanted**0.5), arguments.jitter))
        time_taken = f"{seconds:.3g} s | {1e6 * seconds / nodes:.0f} µs"
        print(f"| {nodes:,} | {time_taken} | {size / 1e6:.0f} MB | {size / nodes / 1e3:.1f} kB |", flush=True)


if __name__ == "__main__":
    main()
