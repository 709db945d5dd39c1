"""A body's integrals under one weight, with its supports and loads. They need only the material's tangent."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from _groundwork.arrays import Field, Floats, Ints
from _groundwork.checks import one_of, positive, sampled
from _groundwork.conditions import Condition, Guide
from _groundwork.errors import InputError, place
from _groundwork.products import Table
from _groundwork.solvers.linear import conjugate_gradients
from meshless.approximation.assembly import Part, assemble
from meshless.approximation.mass import MASSES, Masses, MatrixFreeMass, RowSumMass, gram
from meshless.approximation.mls import BASES
from meshless.bodies.ghosts import GhostForces
from meshless.bodies.space import Space
from meshless.boundary.loads import Loads
from meshless.boundary.pins import Impulses, Pins
from meshless.boundary.weak import WeakConstraints
from meshless.composite import Composite, Laminates
from meshless.materials import Material

_ANCHOR = 0.02  # a fit leaves alone the modes that show less than this share of their coefficients


class WeakForm:
    """Takes coefficients to gradients at the quadrature points, and stresses there to forces. See `Body`.

    active: the rule's points at which the weight α is not 0. weights: w α there. base: the prestrain there.
    """

    def __init__(
        self,
        space: Space,
        material: Material,
        conditions: Iterable[Condition],
        weight: Field | None,
        *,
        mass: str = "corrected",
        mass_floor: float = 0.01,
        penalty: float = 1.0,
        prestrain: Callable[[Floats], Floats] | None = None,
        field: Guide | None = None,
    ) -> None:
        self.space = space
        self.domain = domain = space.domain
        self.rule = rule = space.rule
        self.tangent = material.tangent
        self.components = material.tangent.shape[0]
        self.shape = (len(domain.nodes), self.components)
        self.conditions = tuple(conditions)
        self.mass_kind = one_of("mass", mass, MASSES)
        self.prestrain = prestrain
        self._material = material
        self._mass_floor = mass_floor
        self._weight = weight
        self._penalty = penalty
        self.shares = _shares(weight, rule.points)
        self.active = np.flatnonzero(self.shares)  # elsewhere the material is never asked
        if len(self.active) == 0:
            raise InputError(
                "The weight is zero everywhere, so there is no body. Move the body or its weight."
            )
        self.weights = (rule.weights * self.shares)[self.active]
        self.base = prestrain(rule.points[self.active]) if prestrain else None
        self.operator = rule.gradients_at(self.active)
        is_behind = np.isin(rule.boundary_patch, rule.patch[self.active])
        self.rim_shares = _shares(weight, rule.boundary.points) * is_behind
        self.degree = BASES.index(space.mls.basis)
        rim = (self.conditions, domain, rule, self.rim_shares)
        self.holds = WeakConstraints(*rim, self.active, material, self.degree, penalty, field)
        self.loads = Loads(*rim, rule.weights * self.shares, self.holds.everywhere)

    def under(self, material: Material, conditions: Iterable[Condition], field: Guide | None) -> "WeakForm":
        return WeakForm(
            self.space,
            material,
            conditions,
            self._weight,
            mass=self.mass_kind,
            mass_floor=self._mass_floor,
            penalty=self._penalty,
            prestrain=self.prestrain,
            field=field,
        )

    def placed(self, material: Material, rows: Ints) -> Material:
        """Return the material at these of the rule's points (k,). Only a composite differs among them."""
        if isinstance(material, Composite):
            return Laminates(material, self.space.phases(material).at(rows))
        return material

    def rest_moduli(self, rows: Ints) -> Floats:
        """Return the tangents (k or 1, c, d, c, d) there."""
        placed = self.placed(self._material, rows)
        return placed.moduli() if isinstance(placed, Laminates) else placed.tangent[None]

    @cached_property
    def mass(self) -> RowSumMass:
        terms = self._mass_terms()
        if self.rule.is_matrix_free and self.mass_kind == "corrected":
            spacings = self.domain.spacings
            return MatrixFreeMass(terms, self.domain.dimension < 3, coarse=spacings > 1.5 * spacings.min())
        return MASSES[self.mass_kind](sparse.csr_array(sum(gram(n.matrix, masses) for n, masses in terms)))

    @cached_property
    def everywhere(self) -> Table:
        """N at all of the rule's points."""
        return self.rule.field_at(np.arange(len(self.rule.points)))

    @cached_property
    def pins(self) -> Pins:
        return Pins(self.holds, self.domain, self.space.mls)

    @cached_property
    def impulses(self) -> Impulses:
        return Impulses(self.pins, self.mass)

    @cached_property
    def resting_impulses(self) -> Impulses:
        """In equilibrium any mass gives the same reactions, so one that is not at hand is not built."""
        if not self.rule.is_matrix_free:
            return self.impulses
        return Impulses(self.pins, RowSumMass(sparse.eye_array(self.shape[0], format="csr")))

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        """Of the unstrained body."""
        return self.assemble(self.rest_moduli(self.active))

    def fit(self, field: Field | ArrayLike, start: Floats | None) -> Floats:
        nodes, rule = self.domain.nodes, self.rule
        nodal = sampled("The field", field(nodes) if callable(field) else field, nodes, self.components)
        if callable(field):
            values, masses = self.everywhere, self._masses[:, None]
            wanted = sampled("The field", field(rule.points), rule.points, self.components)
        else:
            values, masses, wanted = self.space.values(None), self.mass.lumped[:, None], nodal
        lumped = self.mass.lumped[:, None]

        def anchored(x: Floats) -> Floats:
            own = self.mass.times(x) if callable(field) else values.spread(masses * values(x))
            return own + _ANCHOR * lumped * x

        # Anchored, or a rough field would load the modes that MLS barely shows with large coefficients.
        # The second pass squares the anchor's bias on smooth fields.
        u = nodal if start is None else start
        tolerance = 1e-3 if rule.is_matrix_free else 1e-6  # the second pass squares that too
        for _ in range(2):
            misfit = values.spread(masses * (wanted - values @ u))
            u = u + conjugate_gradients(anchored, misfit, lambda r: r / lumped, tolerance=tolerance)
        return u

    # Sparse operators list their points axis by axis, (d q, c); materials take (q, c, d).

    def to_points(self, rows: Floats) -> Floats:
        return np.stack(list(rows.reshape(self.domain.dimension, -1, self.components)), axis=2)

    def to_rows(self, stress: Floats, weights: Floats) -> Floats:
        rows = np.empty((self.domain.dimension, len(weights), self.components))
        for a, j in np.ndindex(stress.shape[1:]):
            np.multiply(weights, stress[:, a, j], out=rows[j, :, a])
        return rows.reshape(-1, self.components)

    def gradients(self, u: Floats, gaps: Floats) -> Floats:
        gradients = self.operator(u)
        if len(gaps):
            gradients[self.holds.behind] += self.to_points(self.holds.lifting @ gaps)
        return gradients if self.base is None else gradients + self.base

    def forces_of(self, stress: Floats, gaps: Floats) -> Floats:
        """Return the forces (m, c) of the stresses (q, c, d) and of the supports' gaps."""
        holds = self.holds
        forces = -self.operator.transposed(stress, self.weights)
        if len(gaps):
            behind = self.to_rows(stress[holds.behind], self.weights[holds.behind])
            forces += holds.spread @ holds.reactions(behind, gaps)
        return forces

    def pull(self, travel: Floats) -> Floats:
        """Return the forces that a linear body gains when its supports move by `travel`."""
        holds = self.holds
        stress = np.einsum(
            "...ajbl,...bl->...aj", self._moduli_behind, self.to_points(holds.lifting @ travel)
        )
        weighted = self.to_rows(stress, self.weights[holds.behind])
        inside = holds.operator.transposed(stress, self.weights[holds.behind])
        return holds.spread @ holds.reactions(weighted, travel) - inside

    @cached_property
    def _moduli_behind(self) -> Floats:
        return self.rest_moduli(self.active[self.holds.behind])

    def assemble(self, moduli: Floats) -> sparse.csr_array:
        holds, patch = self.holds, self.rule.patch[self.active]

        def part(operator: sparse.csr_array, stride: int, rows: np.ndarray, points: np.ndarray) -> Part:
            own = moduli[points] if len(moduli) > 1 else moduli
            return Part(operator, stride, rows, self.weights[points], own, patch[points])

        rest = np.delete(np.arange(len(patch)), holds.behind)
        lifted = sparse.vstack(holds.operators(), format="csr")
        behind = part(lifted, holds.lifting.shape[0], np.arange(len(holds.behind)), holds.behind)
        return assemble(
            [part(self.rule.gradients, 0, self.active[rest], rest), behind, holds.penalty()], self.shape[0]
        )

    @cached_property
    def ghosts(self) -> GhostForces:
        return GhostForces(self.rule, self.operator, self.holds, self.active, self.weights, self.rim_shares)

    def kinetic_by_material(self, velocities: Floats) -> Floats:
        """Return ½ ∫ α ρ v² (k,) in each of a composite's materials, given the coefficients (m, c) of v."""
        squares = self.rule.weights * self.shares * np.sum(self.everywhere(velocities) ** 2, axis=1) / 2
        return squares @ self._densities

    @property
    def _densities(self) -> Floats:
        """Each material's mass (q, k) in a unit of volume, at the rule's points."""
        material = self._material
        if isinstance(material, Composite):
            return self.space.phases(material).fractions * [each.density for each in material.materials]
        return np.full((len(self.shares), 1), positive("density", material.density))

    def _mass_terms(self) -> list[Masses]:
        return [(self.everywhere, self._masses)]

    @property
    def _masses(self) -> Floats:
        return self._densities.sum(axis=1) * self.rule.weights * np.maximum(self.shares, self._mass_floor)


def _shares(weight: Field | None, points: Floats) -> Floats:
    if weight is None or len(points) == 0:
        return np.ones(len(points))
    shares = sampled("The weight", weight(points), points)
    if (outside := np.abs(shares - 0.5) > 0.5 + 1e-9).any():
        at = np.argmax(outside)
        raise InputError(f"The weight is {shares[at]:g} at {place(points[at])}. It must lie from 0 to 1.")
    return np.clip(shares, 0, 1)
