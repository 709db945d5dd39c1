"""The watch on the overlap: a run says when it meets what its continuum cannot show."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from _groundwork.arrays import Bools, Floats
from _groundwork.errors import InputWarning, place
from atomistic import Pairs, find_pairs
from coupling.body import CoupledBody
from coupling.geometry.sites import periodic_box
from coupling.ties.force_based import WIDTHS

_NEAR = 2.5  # spacings before the overlap: about a dislocation's core
_BROKEN = 1.3  # of a bond's length: past the peak of its force, and beyond what heat does short of melting
_WARM_REACH = 0.6  # of the overlap: further in, a weighted atom in a bath shakes far more than a whole one
_MISFIT = 0.1  # of a linear continuum's stress
_THERMAL_PEAKS = 5.0  # standard deviations


@dataclass
class Warned:
    """Each warning is given once in a run."""

    of_defect: bool = False
    of_strain: bool = False
    of_balance: bool = False


class Watch:
    def __init__(self, body: CoupledBody) -> None:
        self._body = body
        self.warned = Warned()
        self.interval = 4 * body.crystal.lattice.spacing / body.crystal.wave_speed
        """The time between looks at the atoms, in which a defect crosses a spacing or two."""

    def look_at_atoms(self, displacements: Floats, time: float) -> None:
        """Warn if a bond in or near the overlap has broken, as one does in slip, cracking and melting."""
        body = self._body
        if self.warned.of_defect or len(self._bonds.first) == 0:
            return
        bonds = self._vectors + displacements[self._bonds.second] - displacements[self._bonds.first]
        squares = np.einsum("bd,bd->b", bonds, bonds)
        if squares.max() > (_BROKEN * body.crystal.lattice.spacing) ** 2:
            self.warned.of_defect = True
            what = "slipped, broken or melted" if body.crystal.temperature > 0 else "slipped or broken"
            where = place(body.sites[self._bonds.first[squares.argmax()]])
            warn(
                f"At t = {time:g} the crystal has {what} at {where}, in or beside the overlap. The continuum "
                "cannot follow that and holds it back, so the run is wrong from here on. Extend atoms.region "
                "past that place, or lower the load."
            )

    def look_at_continuum(self, coefficients: Floats, time: float) -> None:
        """Warn if the continuum is strained past what its material stands for."""
        if self.warned.of_strain:
            return
        if self._body.continuum.material.linear:
            where = self._nonlinear_place(coefficients)
            fault = f"the linear continuum's stress is off by over {_MISFIT:.0%} at {where}"
            cure = 'Set coupling.elasticity = "nonlinear", or lower the load.'
        else:
            where = self._body.unstable_place(coefficients)
            fault = f"the continuum is elastically unstable at {where}"
            cure = "Lower the load, or put atoms there."
        if where:
            self.warned.of_strain = True
            warn(f"At t = {time:g} {fault}, and cannot show what the crystal does there. {cure}")

    def _nonlinear_place(self, coefficients: Floats) -> str | None:
        body = self._body
        crystal = body.crystal
        nodes, gradients = body.most_strained(coefficients, self._calm_nodes)
        if len(nodes) == 0:
            return None
        # Heat strains the nodes too, but at random, and no mean stress is wrong for it.
        thermal = np.sqrt(
            crystal.thermal_energy / (np.abs(crystal.tangent).max() * body.node_spacing**crystal.dimension)
        )
        sizes = np.linalg.norm(gradients, axis=(1, 2), keepdims=True)
        gradients = gradients * np.clip(sizes - _THERMAL_PEAKS * thermal, 0, 0.3) / np.maximum(sizes, 1e-300)
        linear = body.continuum.material.response(gradients)[1]
        misfit = np.linalg.norm(crystal.response(gradients)[1] - linear, axis=(1, 2))
        # A stress that is small against the stiffest modulus, as under a turn, is no measure.
        scale = np.maximum(
            np.linalg.norm(linear - crystal.rest_stress, axis=(1, 2)), 1e-3 * np.abs(crystal.tangent).max()
        )
        return place(nodes[np.argmax(misfit / scale)]) if (misfit > _MISFIT * scale).any() else None

    @cached_property
    def _calm_nodes(self) -> Bools | bool:
        """Heat shakes a node the more, the less matter it has: at the surface, and in the overlap."""
        body = self._body
        if body.crystal.temperature == 0:
            return True
        whole = body.crystal.density * body.continuum.domain.spacings**body.crystal.dimension
        return body.continuum.mass.lumped > 0.8 * whole

    @cached_property
    def _bonds(self) -> Pairs:
        body = self._body
        spacing = body.crystal.lattice.spacing
        watched = body.layout.near_overlap(body.sites, _NEAR * spacing)
        if body.crystal.temperature > 0:
            watched &= body.position < _WARM_REACH
        if all(term.fixed_neighbours for term in body.crystal.terms):
            watched[:] = False
        rows = np.flatnonzero(watched)
        if len(rows) == 0:
            return Pairs(rows, rows, body.sites[rows])
        pairs = find_pairs(body.sites[rows], 1.001 * spacing, periodic_box(body.layout))
        return Pairs(rows[pairs.first], rows[pairs.second], pairs.shifts)

    @cached_property
    def _vectors(self) -> Floats:
        return self._bonds.separations(self._body.sites)


def warn_of_a_narrow_overlap(body: CoupledBody) -> None:
    spacings = body.overlap_width / body.node_spacing
    if spacings < 0.99 * WIDTHS[0]:
        warn(
            f"coupling.overlap: is {body.overlap_width:.4g} wide, or {spacings:.2g} node spacings. Under "
            f"{WIDTHS[0]:g} it is too narrow for its nodes, and reflects much. Widen it to about "
            f"{8 * body.node_spacing:.3g}, or lower continuum.spacing."
        )


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)
