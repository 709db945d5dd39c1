"""How much memory a body will take, told before any of it is asked for."""

import numpy as np

from _groundwork.checks import one_of, positive
from meshless.approximation.mls import BASES
from meshless.domain import SUPPORTS, Domain
from meshless.spline_domain import SplineDomain

_BYTES_A_CELL = {2: 2500, 3: 4000}  # of B-splines


def memory_needed(domain: Domain, components: int, basis: str, support: float | None) -> float:
    """Return roughly the bytes that a body takes at its peak, while its stiffness is assembled.

    With no `components`, that is for its tables alone.
    """
    d, nodes = domain.resolved_axes, len(domain.nodes)
    if isinstance(domain, SplineDomain):
        return _BYTES_A_CELL[d] * len(domain.mesh.centres)
    radius = float(
        positive("support", SUPPORTS[one_of("basis", basis, BASES)] if support is None else support)
    )
    ball = (2.0, np.pi, 4.19)[d - 1]
    radius = min(radius, 1e6)
    reached, coupled = (min(ball * r**d, nodes) for r in (radius + 0.4, 2 * radius))
    points = sum(block.corners.size for block in domain.mesh.cells)
    return 12 * (1 + 2 * d) * points * reached + 32 * components**2 * nodes * coupled
