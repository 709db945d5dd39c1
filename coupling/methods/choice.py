"""Which method joins a body, where nobody has said."""

from _groundwork.arrays import Floats
from coupling.methods.force_based.method import ForceBased
from coupling.methods.hamiltonian.method import Absorbing, HamiltonianTie
from coupling.model.body import CoupledBody

Tie = HamiltonianTie | ForceBased


def default_method(body: CoupledBody, *, prefer: Tie | None = None, needs_force_based: bool = False) -> Tie:
    """Return the coupling method that a case file takes for this body.

    That is `ForceBased()`, unless the overlap is too narrow for it or the nodes too fine: then `Absorbing()`.

    prefer: the method to take instead, if it can join the body.
    needs_force_based: the run does, as one with a moving region, a load path or an outside engine.
    """
    if needs_force_based or body.needs_force_based:
        return ForceBased()
    return prefer or (ForceBased() if ForceBased().suits(body) else Absorbing())


def released_default(body: CoupledBody, needs_force_based: bool = False) -> Tie:
    """Return the method of a script that names none: `Absorbing()`, wherever that can stand for the body."""
    prefer = None if body._has_stressed_faces else Absorbing()
    return default_method(body, prefer=prefer, needs_force_based=needs_force_based)


def equilibrium(body: CoupledBody, tie: Tie | None = None) -> tuple[Floats, Floats]:
    """Return the atoms' displacements (n, d) and the coefficients (nodes, d) under the conditions at t = 0.

    With `ForceBased()`, it is the state in which that method's dynamics stays at rest, and the continuum's
    supports hold exactly. Otherwise the overlap's atoms follow the continuum. A uniform strain is exact in
    both.
    """
    return (tie or released_default(body))._equilibrium(body)
