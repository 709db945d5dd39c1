"""Forwards for what earlier releases offered."""

from typing import Any

from _groundwork.arrays import Floats
from _groundwork.released import forwards
from coupling.methods.hamiltonian.equations import WeightedEquations
from coupling.model.body import CoupledBody


def _weighted(body: CoupledBody) -> WeightedEquations:
    if "_weighted" not in vars(body):
        vars(body)["_weighted"] = WeightedEquations(body)
    return vars(body)["_weighted"]


@forwards(CoupledBody)
class _Body:
    all_sites = property(lambda body: _weighted(body).sites)
    pad_sites = property(lambda body: _weighted(body).atoms.pad_sites)
    pad_shapes = property(lambda body: _weighted(body).pad_shapes)
    force_field = property(lambda body: _weighted(body).force_field)
    inertia = property(lambda body: _weighted(body).inertia)
    rest_energy = property(lambda body: _weighted(body).rest_energy)
    linearised_continuum = property(lambda body: _weighted(body).linearised_continuum)
    grips = drive = property(lambda body: _weighted(body).atoms.boundary)

    def positions(self: Any, u_atoms: Floats, u_nodes: Floats) -> Floats:
        return _weighted(self).positions(u_atoms, u_nodes)

    def weighted_forces(self: Any, u_atoms: Floats, u_nodes: Floats) -> tuple[Floats, Floats]:
        return _weighted(self).weighted_forces(u_atoms, u_nodes)

    def true_forces(self: Any, u_atoms: Floats, u_nodes: Floats) -> Floats:
        return _weighted(self).true_forces(u_atoms, u_nodes)
