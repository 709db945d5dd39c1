"""How far a solution is from a known one."""

import numpy as np

from _groundwork.arrays import Field, Floats
from _groundwork.checks import sampled
from _groundwork.errors import InputError
from meshless.bodies.body import Body

_CHUNK = 50_000


def relative_errors(body: Body, u: Floats, exact: Field) -> tuple[float, float]:
    """Return ‖u − exact‖ / ‖exact‖ in L2 and in the energy norm of the unstrained material.

    They are integrated by a finer rule than the body's own, with the exact gradient from differences. Where
    the exact field stores no energy, the second is NaN.
    """
    d, tangent = body.domain.dimension, body.material.tangent
    every_point, every_weight, _ = body.domain.mesh.cell_points(7 if d < 3 else 4)
    step = 1e-4 * body.domain.spacings.min()

    def wanted(points: Floats) -> Floats:
        return sampled("The exact solution", exact(points), points, body.components)

    sums = np.zeros((2, 2))
    for first in range(0, len(every_weight), _CHUNK):
        points, weights = every_point[first : first + _CHUNK], every_weight[first : first + _CHUNK]
        values = wanted(points)
        slopes = np.stack([wanted(points + e) - wanted(points - e) for e in step * np.eye(d)], axis=2) / (
            2 * step
        )
        errors = body.displacement(u, points) - values, body.gradient(u, points) - slopes
        for row, (field, gradient) in enumerate([errors, (values, slopes)]):
            sums[row, 0] += np.einsum("q,qa,qa->", weights, field, field)
            sums[row, 1] += np.einsum("q,qaj,qaj->", weights, gradient, np.tensordot(gradient, tangent))
    if sums[1, 0] == 0:
        raise InputError("The exact solution is zero everywhere, so no error is relative to it.")
    l2, energy = np.sqrt(np.abs(sums[0]) / np.where(sums[1] > 0, sums[1], np.nan))
    return float(l2), float(energy)
