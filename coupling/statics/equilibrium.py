"""A coupled body's equilibrium, under any tie."""

from _groundwork.arrays import Floats
from coupling.body import CoupledBody
from coupling.statics.bridge import bridge_equilibrium
from coupling.statics.slaved import slaved_equilibrium
from coupling.ties.bridge import Bridge
from coupling.ties.force_based import ForceBased
from coupling.ties.hamiltonian import HamiltonianTie


def equilibrium(body: CoupledBody, tie: HamiltonianTie | ForceBased | None = None) -> tuple[Floats, Floats]:
    """Return the atoms' displacements (n, d) and the coefficients (nodes, d) under the conditions at t = 0.

    With `ForceBased()`, it is the state in which that tie stays at rest, and the continuum's supports hold
    exactly. Otherwise the overlap's atoms follow the continuum. A uniform strain is exact in both.
    """
    if isinstance(tie, ForceBased) or (tie is None and body.needs_force_based):
        return bridge_equilibrium(Bridge(body))
    body.require_plain("A tie that weights the energy")
    return slaved_equilibrium(body)
