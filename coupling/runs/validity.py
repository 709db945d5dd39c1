"""A run says when it meets what its continuum cannot show."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from _groundwork.arrays import Bools, Floats
from _groundwork.errors import InputError, RunStopped, place, warn
from atomistic import Pairs
from coupling.material.crystal import Crystal
from coupling.methods.force_based.profiles import WIDTHS
from coupling.model.body import NEAR, CoupledBody
from coupling.model.indenting import on_the_continuum

_BROKEN = 1.3  # of a bond's length: past the peak of its force, and beyond what heat does short of melting
_SHUFFLED = 0.06  # of a bond's length: a step on a twin boundary in magnesium changes one by 0.09
_WARM_REACH = 0.6  # of the overlap: further in, a weighted atom in a bath shakes far more than a whole one
_MISFIT = 0.1  # of a linear continuum's stress
_SURFACE_STRAIN = 2e-3
_THERMAL_PEAKS = 5.0  # standard deviations


@dataclass
class Warned:
    """Each warning is given once in a run."""

    of_defect: bool = False
    of_strain: bool = False
    of_balance: bool = False
    of_changes: bool = False


class ValidityChecks:
    def __init__(
        self,
        body: CoupledBody,
        warned: Warned | None = None,
        is_adaptive: bool = False,
        relaxation: Floats | float = 0.0,
    ) -> None:
        self._relaxation = 0.0 if body.structure.is_perfect else relaxation
        self._body = body
        self._is_adaptive = is_adaptive
        self.warned = warned or Warned()
        self.interval = 4 * body.crystal.lattice.spacing / body.crystal.wave_speed
        """The time between looks at the atoms, in which a defect crosses a spacing or two."""

    def look_at_atoms(self, displacements: Floats, time: float, beyond: float = -1.0) -> None:
        """Warn if a bond in or near the overlap has broken, as one does in slip, cracking and melting.

        beyond: the position s in the overlap that a bond must reach past, to count.
        """
        body = self._body
        if len(body.field._slits) and not self.warned.of_defect:
            self._look_at_faces(displacements, time)
        if self.warned.of_defect or len(self._bonds.first) == 0:
            return
        bonds = self._bonds.separations(body.sites + displacements)
        squares = np.einsum("bd,bd->b", bonds, bonds) / self._rest_squares
        if beyond >= 0:
            squares *= (
                np.maximum(body.position[self._bonds.first], body.position[self._bonds.second]) > beyond
            )
        if squares.max() < _BROKEN**2 and len(body.structure.crystals) > 1 and not body.crystal.temperature:
            self._look_at_interfaces(bonds, time)
        if squares.max() > _BROKEN**2:
            self.warned.of_defect = True
            what = "slipped, broken or melted" if body.crystal.temperature > 0 else "slipped or broken"
            where = place(body.sites[self._bonds.first[squares.argmax()]])
            cure = (
                "The region did not grow in time, or has no room to. Widen coupling.overlap, enlarge the body"
                if self._is_adaptive
                else "Extend atoms.region past that place"
            )
            warn(
                f"At t = {time:g} the crystal has {what} at {where}, in or beside the overlap. The continuum "
                f"cannot follow that and holds it back, so the run is wrong from here on. {cure}, or lower "
                "the load."
            )

    def _look_at_interfaces(self, bonds: Floats, time: float) -> None:
        """Warn if one gives way far more than its grains. It can migrate by shuffles that break no bond."""
        at_rest, is_clear = self._at_interfaces
        changes = np.abs(np.linalg.norm(bonds, axis=1) / at_rest - 1)
        if changes.max() > max(_SHUFFLED, 2 * changes[is_clear].max(initial=0.0)):
            self.warned.of_defect = True
            warn(
                f"At t = {time:g} the interface has begun to move at "
                f"{place(self._body.sites[self._bonds.first[changes.argmax()]])}, in or beside the overlap. "
                "The continuum holds it where it is, so the run is wrong from here on. Extend atoms.region "
                "along it, or lower the load."
            )

    @cached_property
    def _at_interfaces(self) -> tuple[Floats, Bools]:
        """The watched bonds' lengths (b,) at rest, and which of them are clear of the interfaces."""
        body = self._body
        lengths = np.linalg.norm(self._bonds.separations(body.rest_positions + self._relaxation), axis=1)
        return lengths, body.structure.are_clear(body.sites[self._bonds.first])

    def _look_at_faces(self, displacements: Floats, time: float) -> None:
        """Warn if a crack has closed as far back as the overlap, where the continuum's slit cannot."""
        body = self._body
        faces = self._near_bonds[1]
        lengths = np.linalg.norm(faces.separations(body.sites + displacements), axis=1)
        if lengths.min(initial=np.inf) < _BROKEN * body.crystal.lattice.spacing:
            self.warned.of_defect = True
            warn(
                f"At t = {time:g} the crack has closed at "
                f"{place(body.sites[faces.first[lengths.argmin()]])}, in or beside the overlap. The "
                "continuum's faces cannot heal, so the run is wrong from here on. Start the intensity from "
                "Griffith's, which `bridging check` prints."
            )

    def look_at_continuum(self, coefficients: Floats, time: float) -> None:
        """Warn if the continuum is strained past what its material stands for."""
        if self.warned.of_strain:
            return
        cure = "Lower the load, or put atoms there."
        if self._body.continuum.material.linear:
            where = self._nonlinear_place(coefficients)
            fault = f"the linear continuum's stress is off by over {_MISFIT:.0%} at {where}"
            cure = 'Set coupling.elasticity = "nonlinear", or lower the load.'
        elif unfitted := self._unfitted_place(coefficients):
            where, limit = unfitted
            fault = f"the continuum is strained past the {limit:.1%} that it is fitted to at {where}"
        else:
            where = self._body.unstable_place(coefficients)
            fault = f"the continuum is elastically unstable at {where}"
        if where:
            self.warned.of_strain = True
            warn(f"At t = {time:g} {fault}, and cannot show what the crystal does there. {cure}")

    def look_at_indenters(self, displacements: Floats, coefficients: Floats, time: float) -> None:
        """Raise if an indenter has reached the continuum, which cannot feel it."""
        body = self._body
        contacts = body.contacts
        if not contacts:
            return
        rows = body.overlap_rows
        depths = contacts.measure(body.sites[rows] + displacements[rows], time).depths
        for k, name in enumerate(contacts.names):
            where = next(map(place, on_the_continuum(body, k, coefficients, time)), None)
            if depths[k] > 0 or where:
                message = (
                    f"{name}: at t = {time:g} it reaches "
                    f"{f'the continuum at {where}' if where else 'the overlap'}, and only free atoms can "
                    "feel it. Extend atoms.region under it, or set coupling.adaptive = true."
                )
                raise RunStopped(f"The run stopped. {message}") if time > 0 else InputError(message)

    def _unfitted_place(self, coefficients: Floats) -> tuple[str, float] | None:
        """Return a place where the strain is past the range of a crystal that has only its fit, and that."""
        structure = self._body.structure
        if all(crystal.is_simple for crystal in structure.crystals):
            return None
        nodes, gradients = self._body.most_strained(coefficients)
        sizes = np.linalg.norm(gradients + gradients.mT + gradients.mT @ gradients, axis=(1, 2)) / 2
        ranges = structure.each(lambda crystal: np.inf if crystal.is_simple else crystal.fitted.range, nodes)
        if not np.any(sizes - _THERMAL_PEAKS * self._thermal_strain > ranges):
            return None
        worst = np.argmax(sizes - ranges)
        return place(nodes[worst]), float(ranges[worst])

    @property
    def _thermal_strain(self) -> float:
        """Heat strains the nodes too, but at random, and no mean stress is wrong for it."""
        body = self._body
        volume = np.median(body.continuum.domain.volumes[body._tied_nodes])
        return float(np.sqrt(body.crystal.thermal_energy / (np.abs(body.crystal.tangent).max() * volume)))

    def _nonlinear_place(self, coefficients: Floats) -> str | None:
        body = self._body
        nodes, gradients = body.most_strained(coefficients, self._calm_nodes)
        if len(nodes) == 0:
            return None
        sizes = np.linalg.norm(gradients, axis=(1, 2), keepdims=True)
        gradients = (
            gradients
            * np.clip(sizes - _THERMAL_PEAKS * self._thermal_strain, 0, 0.3)
            / np.maximum(sizes, 1e-300)
        )
        misfits = body.structure.by_grain(_linear_misfits, nodes, gradients)
        return place(nodes[misfits.argmax()]) if misfits.max() > _MISFIT else None

    @cached_property
    def _calm_nodes(self) -> Bools | bool:
        """Heat shakes a node the more, the less matter it has: at the surface, and in the overlap."""
        body = self._body
        if body.crystal.temperature == 0:
            return True
        whole = body._whole_masses
        return body.continuum.mass.lumped > 0.8 * whole

    @property
    def _bonds(self) -> Pairs:
        return self._near_bonds[0]

    @cached_property
    def _near_bonds(self) -> tuple[Pairs, Pairs]:
        """The bonds in and beside the overlap: those that are whole, and those that a crack parts."""
        body = self._body
        spacing = body.crystal.lattice.spacing
        watched = body.layout.near_overlap(body.sites, NEAR * spacing)
        watched[watched] = body.structure.is_ready(body.sites[watched])  # the others are bound to rearrange
        if body.crystal.temperature > 0:
            watched &= body.position < _WARM_REACH
        if body.crystal.has_fixed_neighbours:
            watched[:] = False
        pairs = body._bonds.select(watched[body._bonds.first] & watched[body._bonds.second])
        if not len(body.field._slits):
            return pairs, pairs.select(pairs.first[:0])
        is_parted = body.field.are_parted(body.sites[pairs.first], body.sites[pairs.second])
        return pairs.select(~is_parted), pairs.select(is_parted)

    @cached_property
    def _rest_squares(self) -> Floats:
        vectors = self._bonds.separations(self._body.rest_positions + self._relaxation)
        return np.maximum(np.einsum("bd,bd->b", vectors, vectors), self._body.crystal.lattice.spacing**2)


def _linear_misfits(crystal: Crystal, gradients: Floats) -> Floats:
    """Return by what share (k,) the linear stress is off, at the gradients (k, d, d)."""
    change = np.tensordot(gradients, crystal.tangent, 2)
    misfits = np.linalg.norm(crystal.response(gradients)[1] - crystal.rest_stress - change, axis=(1, 2))
    # A stress that is small against the stiffest modulus, as under a turn, is no measure.
    return misfits / np.maximum(np.linalg.norm(change, axis=(1, 2)), 1e-3 * np.abs(crystal.tangent).max())


def warn_of_a_narrow_overlap(body: CoupledBody) -> None:
    spacings = body.overlap_width / body.node_spacing
    if spacings < 0.99 * WIDTHS[0]:
        warn(
            f"coupling.overlap: is {body.overlap_width:.4g} wide, or {spacings:.2g} node spacings. Under "
            f"{WIDTHS[0]:g} it is too narrow for its nodes, and may reflect more. Widen it to about "
            f"{8 * body.node_spacing:.3g}, or lower continuum.spacing."
        )


def warn_of_missing_surface_stress(body: CoupledBody) -> None:
    if body.strain_left_out > _SURFACE_STRAIN:
        warn(
            f"continuum.surface_stress: is off, and the free faces would strain the body by about "
            f"{body.strain_left_out:.2%}. Set it to true, under the force-based method."
        )
