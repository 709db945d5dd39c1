"""Which atoms hold a crystal's energy."""

from functools import cached_property

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.products import dot
from atomistic import Evaluation, ForceField, Interstitial, Pairs, find_pairs
from atomistic.statics.landscape import chosen
from coupling.geometry.sites import periodic_box, rows_among
from coupling.model.body import CoupledBody

_PART = 1e-2  # of a displacement, over which its first-order effect is found


class SiteEnergies:
    """Each atom's energy over that which it has with all the atoms at their `sites` (n, d), the body's first.

    An interstitial has no site, and where it is first put is a guess. So energies count from the lattice
    without it, and its own from that of an atom of the crystal.
    """

    def __init__(self, body: CoupledBody, force_field: ForceField, sites: Floats) -> None:
        self._body = body
        self._force_field = force_field
        self._sites = sites
        self._neighbourhood = (body.crystal.lattice.bond_reach, periodic_box(body.layout))

    @cached_property
    def crowding(self) -> Floats | float:
        """What the interstitials add to each atom's energy (n,) at the sites. A stored run goes without."""
        body = self._body
        places = [
            np.ravel(np.array(each.at)) for each in body.point_defects if isinstance(each, Interstitial)
        ]
        places += [site for loop in body.field._loops.values() for site in loop.added]
        if not (places and body._specimen.balanced):
            return 0.0
        atoms = body.atoms_with(self._sites[len(body.sites) :])
        others = np.flatnonzero(rows_among(self._sites, np.array(places, dtype=float)) < 0)
        without = np.full(len(atoms), body.crystal.rest_energy)
        without[others] = (
            ForceField(chosen(atoms, others), body.terms).evaluate(self._sites[others]).site_energies
        )
        return self.at_rest.site_energies - without

    @cached_property
    def at_rest(self) -> Evaluation:
        return self._force_field.evaluate(self._sites)

    def __call__(self, u: Floats) -> Floats:
        """Return the energies (n,) under the displacements (n, d)."""
        return self.with_forces(u)[0]

    def with_forces(self, u: Floats) -> tuple[Floats, Floats]:
        now = self._force_field.evaluate(self._sites + u) if u.any() else self.at_rest
        excess = now.site_energies - self.at_rest.site_energies
        if self._force_field.has_site_energies:
            return excess + self.crowding, now.forces
        # A calculator that tells only the total has it shared out by how much each atom's bonds are deformed.
        pairs = self._pairs
        squares = np.sum((u[pairs.second] - u[pairs.first]) ** 2, axis=1)
        shares = np.bincount(pairs.first, squares, len(u)) + np.bincount(pairs.second, squares, len(u))
        first_order = -np.einsum("na,na->n", self.at_rest.forces, u)
        rest = (excess.sum() - first_order.sum()) * shares / (shares.sum() or 1.0)
        return first_order + rest + self.crowding, now.forces

    def misplaced(
        self, weights: Floats, base: tuple[Floats, Floats, Floats], u: Floats, energies: Floats
    ) -> float:
        """Return the part of Σ w E that is linear in u − u₀ and is not the work −Σ w f₀ · (u − u₀).

        It comes of the weights' gradient alone, and belongs to no wave. `base` is u₀ with its energies and
        its forces f₀, and `energies` are those at u.
        """
        start, energies_there, forces = base
        move = u - start
        if not (self._force_field.has_site_energies and move.any()):
            return 0.0
        whole = dot(weights, energies - energies_there)
        part = dot(weights, self(start + _PART * move) - energies_there)
        return (part - _PART**2 * whole) / (_PART - _PART**2) + dot(weights[:, None] * forces, move)

    @cached_property
    def _pairs(self) -> Pairs:
        return find_pairs(self._sites, *self._neighbourhood)
