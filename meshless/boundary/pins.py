"""Essential conditions, held exactly at the boundary's nodes by Lagrange multipliers.

Nitsche's method alone holds a boundary by springs. That is consistent, but a jolt sets it ringing for ever.
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.errors import InputError
from _groundwork.products import dot, times
from _groundwork.solvers.linear import Solve, spd_solver
from meshless.approximation.mass import RowSumMass
from meshless.approximation.mls import MLS
from meshless.boundary.weak import WeakConstraints, prescribed_values
from meshless.domain import Domain

_REDUNDANT = 1e-4  # of a row's squared length: with less than this outside the others' span, it adds nothing
_COLUMNS = 128  # of a dense inverse mass, found at a time


class Pins:
    """The constraints C u = ū(t) at the vertices of the held facets. Where conditions meet, the later holds.

    points: (n, d). values: C (n, m), the shape functions there. held: (n, c), which components.
    """

    def __init__(self, holds: WeakConstraints, domain: Domain, mls: MLS) -> None:
        corners = domain.facets.corners[holds.facets]
        vertices, corners = np.unique(corners, return_inverse=True)
        self._holds, self._corners = holds, corners.reshape(len(holds.facets), domain.facets.corners.shape[1])
        ruler = np.full((len(vertices), holds.held.shape[1]), -1)
        np.maximum.at(ruler, self._corners, holds.ruler[:, None])
        self.points = domain.mesh.vertices[vertices]
        self.ruler = ruler
        self.held = ruler >= 0
        self._may_bind = domain._can_pin(self.points)
        self.values = sparse.csr_array((0, len(domain.nodes)))
        if len(vertices):
            viewpoints = domain.viewpoints[vertices] if domain.slits else self.points
            self.values = mls.tabulate(self.points, viewpoints=viewpoints)[0]
        self.spread = self.values.T.tocsr()
        self.varies = holds.varies
        self.targets = lru_cache(maxsize=4)(
            prescribed_values(holds.conditions, ruler, self.points, holds.field)
        )

    def misfit(self, coefficients: Floats, wanted: Floats) -> Floats:
        """Return `wanted` − C u (n, c), and 0 for a free component."""
        return (wanted - self.values @ coefficients) * self.held

    def way_to(self, coefficients: Floats, time: float) -> Floats:
        """Return how far (n, c) the held points are from their places at this time."""
        return self.misfit(coefficients, self.targets(time if self.varies else 0.0))

    def rates(self, before: float, now: float, after: float) -> Floats:
        """Return dū/dt (n, c) now, by the central difference that Verlet's velocities obey."""
        if not self.varies:
            return np.zeros(self.held.shape)
        try:
            return (self.targets(after) - self.targets(before)) / (after - before)
        except InputError:  # ū need not exist after the run's end
            return (self.targets(now) - self.targets(before)) / (now - before)

    def accelerations(self, time: float, instant: float) -> Floats:
        """Return d²ū/dt² (n, c) over the last two instants, or zeros where there is no such past."""
        if not (self.varies and 0 < 2 * instant < time):
            return np.zeros(self.held.shape)
        now, before, earlier = (self.targets(time - k * instant) for k in range(3))
        return (now - 2 * before + earlier) / instant**2

    def are_met(self, coefficients: Floats, wanted: Floats) -> bool:
        """Return whether C u is `wanted`, to round-off."""
        misfit = np.abs(self.misfit(coefficients, wanted)).max(initial=0)
        return bool(misfit <= 1e-11 * np.abs(coefficients).max())

    def first_rates(self, instant: float) -> Floats:
        """Return dū/dt (n, c) just after t = 0, to second order in `instant`, and blind to a jump at 0."""
        one, two, three = (self.targets(k * instant) for k in (1, 2, 3))
        return (5 * (two - one) - 3 * (three - two)) / (2 * instant)

    def shares(self, facets: Bools) -> Floats:
        """Return how much (n, c) of each pin belongs to these facets, among all that hold it."""
        own, every = np.zeros((2, *self.held.shape))
        np.add.at(every, self._corners, self._holds.held[:, None])
        np.add.at(own, self._corners, (self._holds.held & facets[self._holds.facets, None])[:, None])
        return own / np.maximum(every, 1)

    @cached_property
    def patterns(self) -> list[tuple[Ints, Ints]]:
        """Pairs of independent rows of C and of the components that are held at just those."""
        masks, kind = np.unique(self.held.T & self._may_bind, axis=0, return_inverse=True)
        return [
            (np.flatnonzero(mask)[_independent(self.values[mask])], np.flatnonzero(kind.ravel() == k))
            for k, mask in enumerate(masks)
            if mask.any()
        ]

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The independent constraints (k, m c) on `u.ravel()`."""
        every = sparse.kron(self.values, sparse.eye_array(self.held.shape[1]), format="csr")
        return every[self._entries]

    def flat(self, values: Floats) -> Floats:
        """Return those (k,) of the values (n, c) that go with the rows of `matrix`."""
        return values.ravel()[self._entries]

    @cached_property
    def _entries(self) -> Ints:
        binding = np.zeros_like(self.held)
        for rows, components in self.patterns:
            binding[np.ix_(rows, components)] = True
        return np.flatnonzero(binding)


class Impulses:
    """How the pins answer a body with the inverse mass W. C W Cᵀ is factorised once."""

    def __init__(self, pins: Pins, mass: RowSumMass) -> None:
        self._pins, self._mass = pins, mass
        self._reach = mass.times_inverse(pins.values)
        self._solvers: list[tuple[tuple[Ints, ...], Solve]] = [
            (np.ix_(rows, components), spd_solver(self._mobility(rows), method="direct"))
            for rows, components in pins.patterns
        ]

    def changing(self, change: Floats) -> Floats:
        """Return the impulses λ (n, c) that change the pins' velocities by so much: C W Cᵀ λ = change."""
        impulses = np.zeros(change.shape)
        for block, solve in self._solvers:
            impulses[block] = solve(change[block])
        return impulses

    def imposing(self, rates: Floats, momenta: Floats) -> Floats:
        """Return the impulses λ (n, c) with C W (p + Cᵀ λ) = rates."""
        if self._reach is None:
            return self.changing(rates - self._pins.values @ self._mass.velocity(momenta))
        return self.changing(rates - times(self._reach, momenta))

    def steer(self, momenta: Floats, before: Floats, after: Floats) -> tuple[Floats, float]:
        """Return the momenta that take the pins from the rates `before` to `after`, and the pins' work."""
        impulses = self.imposing(after, momenta)
        work = dot(impulses, before + after) / 2 if self._pins.varies else 0.0
        return momenta + self._pins.spread @ impulses, work

    def _mobility(self, rows: Ints) -> sparse.csr_array:
        values = self._pins.values[rows]
        if self._reach is not None:
            return self._reach[rows] @ values.T
        if (mobility := self._mass.inverse_between(values)) is not None:
            return mobility
        slabs = (values[first : first + _COLUMNS].T.toarray() for first in range(0, len(rows), _COLUMNS))
        return sparse.csr_array(np.hstack([values @ self._mass.velocity(slab) for slab in slabs]))


def _independent(rows: sparse.csr_array) -> Bools:
    """Return which rows to keep. Periodic images and slits' tips repeat some; wide supports blur others."""
    from scipy.sparse.linalg import splu

    gram = rows @ rows.T
    lengths = gram.diagonal()
    factor = splu(
        sparse.csc_array(gram + sparse.diags_array(1e-14 * lengths)),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    return factor.U.diagonal()[factor.perm_c] > _REDUNDANT * lengths
