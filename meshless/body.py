"""A continuum body, discretised by the element-free Galerkin method."""

import copy
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from _groundwork.arrays import Bools, Field, Floats
from _groundwork.checks import one_of, positive, sampled
from _groundwork.conditions import Condition, Guide, Selector
from _groundwork.errors import InputError, place
from _groundwork.lanczos import highest_frequency
from _groundwork.memory import require_memory
from _groundwork.products import dot
from meshless.approximation.assembly import Part, assemble
from meshless.approximation.gradients import Gradients
from meshless.approximation.mass import MASSES, RowSumMass, gram
from meshless.approximation.mls import BASES
from meshless.boundary.holds import Holds
from meshless.boundary.loads import Loads
from meshless.boundary.pins import Impulses, Pins
from meshless.boundary.rigid import loose_parts
from meshless.domain import Domain
from meshless.fields import Fields
from meshless.footprint import memory_needed
from meshless.ghosts import GhostForces
from meshless.materials import Material, energy_of, moduli_of, stress_of


class Body(Fields):
    """A domain filled with a material, under conditions. Its stored energy is

        E(u, t) = Σ_q w α ψ(H_q) + ½ Σ_held w α β g²,      H = B u + R g,      g = ū(t) − N u

    for MLS coefficients u (m, c). The body holds no state: u and t are arguments.

    weight: α(points) from 0 to 1, the body's share of the matter at each place. It scales energy, mass and
        loads. The mass takes at least `mass_floor` of it, so that every node keeps some.
    mass: `corrected`, `row-sum` or `consistent`.
    penalty: β, over the stiffest modulus and the cell's depth. Any is stable; more shortens the stable step.
    basis, support, spline: the shape functions; see `Domain.mls`.
    prestrain: H₀(points) (n, c, d), a gradient that is added to that of u, such as a dislocation's.
    field: what the prescribed values are counted from, such as a crack's displacements.

    >>> from meshless import Domain, Elastic, Prescribed, Traction, solve_static
    >>> pulled = [Prescribed("xmin"), Traction("xmax", 2.0)]
    >>> bar = Body(Domain.grid([0], [1], 0.1), Elastic.isotropic(1, young=100.0), conditions=pulled)
    >>> print(bar.displacement(solve_static(bar), [[1.0]]).round(6))
    [[0.02]]
    """

    def __init__(
        self,
        domain: Domain,
        material: Material,
        *,
        conditions: Condition | Iterable[Condition] = (),
        weight: Field | None = None,
        mass: str = "corrected",
        mass_floor: float = 0.01,
        penalty: float = 1.0,
        basis: str = "linear",
        support: float | None = None,
        spline: str = "cubic",
        prestrain: Callable[[Floats], Floats] | None = None,
        field: Guide | None = None,
    ) -> None:
        self.domain = domain
        self.material = material
        self.conditions = tuple(conditions) if isinstance(conditions, Iterable) else (conditions,)
        self.components, d = material.tangent.shape[:2]
        if d != domain.dimension:
            raise InputError(
                f"The material is for {d} dimensions and the domain has {domain.dimension}. Match them."
            )
        self._mass_kind = MASSES[one_of("mass", mass, MASSES)]
        self._mass_floor = float(positive("mass_floor", mass_floor))
        self.memory = memory_needed(domain, self.components, basis, support)
        """Roughly the bytes that it takes at its peak."""
        require_memory(
            self.memory,
            f"A continuum of {len(domain.nodes)} nodes",
            "Raise the spacing, shrink the support or use the linear basis.",
        )
        self.mls = domain.mls(basis, support, spline)
        self._rule = domain.quadrature(self.mls)
        self._prestrain = prestrain
        self._field = field
        self._weigh(weight, penalty)

    def _share_tables(self, other: "Body") -> None:
        """Take all that does not depend on the weight from another body."""
        for name in (
            "domain",
            "material",
            "conditions",
            "components",
            "memory",
            "mls",
            "_rule",
            "_mass_kind",
            "_prestrain",
            "_field",
        ):
            setattr(self, name, getattr(other, name))

    def _weigh(self, weight: Field | None, penalty: float) -> None:
        domain = self.domain
        rule = self._rule
        d = domain.dimension
        self._shares = _shares(weight, rule.points)
        self._active = np.flatnonzero(self._shares)  # elsewhere the material is never asked
        if len(self._active) == 0:
            raise InputError(
                "The weight is zero everywhere, so there is no body. Move the body or its weight."
            )
        self._weights = (rule.weights * self._shares)[self._active]
        self._base = self._prestrain(rule.points[self._active]) if self._prestrain else None
        self._operator = Gradients(rule.gradients, d, self._active)
        self._rim_shares = _shares(weight, rule.boundary.points) * np.isin(
            rule.boundary_patch, rule.patch[self._active]
        )
        self._last_reactions = (np.nan, np.zeros(0), np.zeros(0))
        degree = BASES.index(self.mls.basis)
        self._holds = Holds(
            self.conditions,
            domain,
            rule,
            self._rim_shares,
            self._active,
            self.material,
            degree,
            float(positive("penalty", penalty)),
            self._field,
        )
        self._loads = Loads(
            self.conditions,
            domain,
            rule,
            self._rim_shares,
            rule.weights * self._shares,
            self._holds.everywhere,
        )

    def __repr__(self) -> str:
        return (
            f"<Body of {len(self.domain.nodes)} nodes from {place(self.domain.lo)} "
            f"to {place(self.domain.hi)}, of {self.material!r}, under {len(self.conditions)} condition(s)>"
        )

    def remade(self, material: Material, conditions: Iterable[Condition], weight: Field | None) -> "Body":
        """Return another body on these nodes, with no prestrain and no field. It shares this one's tables."""
        other = Body.__new__(Body)
        other._share_tables(self)
        other.material = material
        other.components = material.tangent.shape[0]
        other.conditions = tuple(conditions)
        other._prestrain = other._field = None
        other._mass_floor = 0.01
        other._weigh(weight, penalty=1.0)
        return other

    def linearised(self, material: Material) -> Self:
        """Return the body made of another material with the same tangent. It shares this one's tables."""
        twin = copy.copy(self)
        twin.material = material
        twin._last_reactions = (np.nan, np.zeros(0), np.zeros(0))
        return twin

    @property
    def shape(self) -> tuple[int, int]:
        """The shape (m, c) of coefficients, momenta and forces."""
        return len(self.domain.nodes), self.components

    @property
    def volume(self) -> float:
        """∫ α."""
        return float(self._weights.sum())

    @cached_property
    def mass(self) -> RowSumMass:
        return self._mass_kind(self._consistent_mass())

    def _consistent_mass(self) -> sparse.csr_array:
        return gram(self._rule.values, self._masses)

    @property
    def crossing_time(self) -> float:
        """The least time that sound takes from one node to the next."""
        speed = np.sqrt(np.abs(self.material.tangent).max() / self.material.density)
        return float(self.domain.spacings.min() / speed)

    # The conditions at the boundary's nodes. Solvers impose them; `forces` and `energy` leave them out.

    @cached_property
    def pins(self) -> Pins:
        return Pins(self._holds, self.domain, self.mls)

    @cached_property
    def impulses(self) -> Impulses:
        return Impulses(self.pins, self.mass)

    def meet_conditions(self, u: Floats, p: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients and momenta (m, c), changed least in the mass norm to fit ū and dū/dt at 0.

        Either comes back itself, with nothing factorised, if it fits already.
        """
        if len(self._holds.points) == 0:
            return u, p
        pins = self.pins
        rates = pins.first_rates(0.01 * self.crossing_time)
        if not pins.are_met(self.mass.velocity(p) if p.any() else p, rates):
            p = p + pins.spread @ self.impulses.imposing(rates, p)
        return self.held_at(u, 0.0), p

    def held_at(self, u: Floats, time: float) -> Floats:
        """Return the coefficients (m, c), changed least in the mass norm to fit ū at that time."""
        pins = self.pins
        if len(self._holds.points) == 0 or pins.are_met(u, wanted := pins.targets(time)):
            return u
        return u + self.mass.velocity(pins.spread @ self.impulses.changing(pins.misfit(u, wanted)))

    # Energy and its derivatives

    def energy(self, u: Floats, time: float = 0.0) -> float:
        """Return the stored energy, without the loads' potential."""
        gaps = self._holds.gaps(u, time)
        densities = energy_of(self.material, self._gradients(u, gaps))
        return dot(self._weights, densities) + dot(self._holds.springs * gaps, gaps) / 2

    def forces(self, u: Floats, time: float = 0.0) -> Floats:
        """Return all forces (m, c): −∂E/∂u and the loads."""
        if self.material.linear:
            return self.linearised_forces(time) - (self._stiffness_at_rest @ u.ravel()).reshape(u.shape)
        return self._stored_forces(u, time) + self._loads.at(time)

    def linearised_forces(self, time: float = 0.0) -> Floats:
        """Return f (m, c) such that `forces` is f − K u to first order, with K the unstrained stiffness."""
        forces = self._forces_at_rest + self._loads.at(time)
        if self._holds.varies:
            forces += self._pull(self._holds.targets(time) - self._holds.targets(0.0))
        return forces

    def loads(self, time: float = 0.0) -> Floats:
        """Return the forces (m, c) of the tractions, pressures and body forces alone."""
        return self._loads.at(time).copy()

    def stiffness(self, u: Floats | None = None, time: float = 0.0) -> sparse.csr_array:
        """Return ∂²E/∂u² (m c, m c), in the order of `u.ravel()`: at u, or else in the unstrained body."""
        if u is None or self.material.linear:
            return self._stiffness_at_rest
        return self._assemble(moduli_of(self.material, self._gradients(u, self._holds.gaps(u, time))))

    def work(self, u0: Floats, t0: float, u1: Floats, t1: float) -> float:
        """Return the work of the loads and of moving supports over one step, by the trapezoidal rule."""
        work = dot(self._loads.at(t0) + self._loads.at(t1), u1 - u0) / 2 if self._loads.any else 0.0
        if self._holds.varies:
            travel = self._holds.targets(t1) - self._holds.targets(t0)
            # One step starts where the last one ended.
            time, u, before = self._last_reactions
            if time != t0 or not np.array_equal(u, u0):
                before = self._reactions(u0, t0)
            self._last_reactions = (t1, u1.copy(), self._reactions(u1, t1))
            work += dot(before + self._last_reactions[2], travel) / 2
        return work

    def reaction(self, u: Floats, on: Selector, time: float = 0.0) -> Floats:
        """Return the total force (c,) that the supports on this part of the boundary exert on the body.

        It leaves out what it takes to accelerate the held nodes themselves.
        """
        facets = self.domain.select(on)
        pinning = self.impulses.imposing(np.zeros(self.pins.held.shape), self.forces(u, time))
        between = self._reactions(u, time)[facets[self._holds.facets]]
        return between.sum(axis=0) + (pinning * self.pins.shares(facets)).sum(axis=0)

    def totals(
        self, u: Floats, time: float, pinned_against: Floats | None = None, instant: float = 0.0
    ) -> dict[Condition, Floats]:
        """Return the force (c,) that each condition exerts on the body.

        Where a solver imposes the pins, `pinned_against` are all the other forces (m, c) on the nodes.
        The pins' accelerations then count too, by differences over an `instant`.
        """
        parts = [(self._holds.ruler, self._reactions(u, time))] if len(self._holds.points) else []
        if parts and pinned_against is not None:
            parts.append(
                (
                    self.pins.ruler,
                    self.impulses.imposing(self.pins.accelerations(time, instant), pinned_against),
                )
            )
        totals: dict[Condition, Floats] = {
            condition: sum(
                (np.sum(forces * (ruler == number), axis=0) for ruler, forces in parts),
                np.zeros(self.components),
            )
            for number, condition in enumerate(self._holds.conditions)
        }
        return totals | {condition: load(time).sum(axis=0) for condition, load in self._loads.each.items()}

    def ghost_forces(self, u: Floats, time: float = 0.0) -> Floats:
        """Return the part (m, c) of `forces` that only the weight's gradient causes, ∫ N P·∇α.

        It takes each node's mean stress, so it is exact under a uniform deformation. There, what remains
        of `forces` is the loads and −∮ α N P·n over the components of the boundary that are not held.
        """
        return self._ghosts(stress_of(self.material, self._gradients(u, self._holds.gaps(u, time))))

    def stable_step(self, u: Floats | None = None) -> float:
        """Return the longest step, 2 / ω_max, at which velocity Verlet is stable about u."""
        stiffness = self.stiffness(u)
        return 2 / highest_frequency(
            lambda v: (stiffness @ v.ravel()).reshape(v.shape), self.mass.velocity, self.shape
        )

    def held(self) -> tuple[Floats, Bools]:
        """Return the boundary points (n, d) at which anything is prescribed, and which components (n, c)."""
        return self._holds.points, self._holds.held

    def free_motions(self) -> list[str]:
        """Return a clause for each part of the body that the supports leave free to move rigidly."""
        holds = self._holds
        return loose_parts(self.domain, holds.points, holds.held, self._rule.boundary.inner[holds.chosen])

    def require_held(self) -> None:
        """Raise if any part of the body can move rigidly."""
        if loose := self.free_motions():
            more = f" ({len(loose) - 1} more parts are loose)" if len(loose) > 1 else ""
            raise InputError(
                f"A static run has no unique solution: {loose[0]}{more}. "
                "Prescribe more components, or more of the boundary."
            )

    @property
    def freedoms(self) -> int:
        """How many unknowns the pins leave free."""
        pinned, unknowns = self.pins.matrix.shape
        return unknowns - pinned

    # Sparse operators list their points axis by axis, (d q, c); materials take (q, c, d).

    def _to_points(self, rows: Floats) -> Floats:
        return np.stack(list(rows.reshape(self.domain.dimension, -1, self.components)), axis=2)

    def _to_rows(self, stress: Floats, weights: Floats) -> Floats:
        rows = np.empty((self.domain.dimension, len(weights), self.components))
        for a, j in np.ndindex(stress.shape[1:]):
            np.multiply(weights, stress[:, a, j], out=rows[j, :, a])
        return rows.reshape(-1, self.components)

    def _gradients(self, u: Floats, gaps: Floats) -> Floats:
        gradients = self._operator(u)
        if len(gaps):
            gradients[self._holds.behind] += self._to_points(self._holds.lifting @ gaps)
        return gradients if self._base is None else gradients + self._base

    def _stored_forces(self, u: Floats, time: float) -> Floats:
        gaps = self._holds.gaps(u, time)
        return self._forces_of(stress_of(self.material, self._gradients(u, gaps)), gaps)

    def _forces_of(self, stress: Floats, gaps: Floats) -> Floats:
        """Return the forces (m, c) of the stresses (q, c, d) and of the supports' gaps."""
        holds = self._holds
        forces = -self._operator.transposed(stress, self._weights)
        if len(gaps):
            behind = self._to_rows(stress[holds.behind], self._weights[holds.behind])
            forces += holds.spread @ holds.reactions(behind, gaps)
        return forces

    def _reactions(self, u: Floats, time: float) -> Floats:
        holds = self._holds
        gaps = holds.gaps(u, time)
        gradients = self._to_points(holds.gradients @ u + holds.lifting @ gaps)
        stress = stress_of(
            self.material, gradients if self._base is None else gradients + self._base[holds.behind]
        )
        return holds.reactions(self._to_rows(stress, self._weights[holds.behind]), gaps)

    def _pull(self, travel: Floats) -> Floats:
        """Return the forces that a linear body gains when its supports move by `travel`."""
        holds = self._holds
        stress = np.einsum("ajbl,qbl->qaj", self.material.tangent, self._to_points(holds.lifting @ travel))
        weighted = self._to_rows(stress, self._weights[holds.behind])
        return holds.spread @ holds.reactions(weighted, travel) - holds.gradients.T @ weighted

    @cached_property
    def _forces_at_rest(self) -> Floats:
        holds = self._holds
        forces = self._pull(holds.targets(0.0))
        shape = self.material.tangent.shape[:2]
        prestress = stress_of(self.material, np.zeros((1, *shape)) if self._base is None else self._base)
        if prestress.any():
            forces += self._forces_of(
                np.broadcast_to(prestress, (len(self._weights), *shape)), 0 * holds.springs
            )
        return forces

    @cached_property
    def _stiffness_at_rest(self) -> sparse.csr_array:
        return self._assemble(self.material.tangent[None])

    def _assemble(self, moduli: Floats) -> sparse.csr_array:
        holds, patch = self._holds, self._rule.patch[self._active]

        def part(operator: sparse.csr_array, stride: int, rows: np.ndarray, points: np.ndarray) -> Part:
            own = moduli[points] if len(moduli) > 1 else moduli
            return Part(operator, stride, rows, self._weights[points], own, patch[points])

        rest = np.delete(np.arange(len(patch)), holds.behind)
        lifted = sparse.vstack(holds.operators(), format="csr")
        behind = part(lifted, holds.gradients.shape[0], np.arange(len(holds.behind)), holds.behind)
        return assemble(
            [part(self._rule.gradients, 0, self._active[rest], rest), behind, holds.penalty()], self.shape[0]
        )

    @cached_property
    def _ghosts(self) -> GhostForces:
        return GhostForces(
            self._rule, self._operator, self._holds, self._active, self._weights, self._rim_shares
        )


def _shares(weight: Field | None, points: Floats) -> Floats:
    if weight is None or len(points) == 0:
        return np.ones(len(points))
    shares = sampled("The weight", weight(points), points)
    if (outside := np.abs(shares - 0.5) > 0.5 + 1e-9).any():
        at = np.argmax(outside)
        raise InputError(f"The weight is {shares[at]:g} at {place(points[at])}. It must lie from 0 to 1.")
    return np.clip(shares, 0, 1)
