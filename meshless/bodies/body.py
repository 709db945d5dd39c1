"""A continuum body, discretised by the element-free Galerkin method."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from _groundwork.arrays import Bools, Field, Floats
from _groundwork.checks import as_points, positive
from _groundwork.conditions import Condition, Guide, Selector
from _groundwork.errors import InputError, place
from _groundwork.products import dot
from _groundwork.solvers.lanczos import highest_frequency
from _groundwork.solvers.system import slope_of
from meshless.approximation.mass import RowSumMass
from meshless.bodies.space import Space
from meshless.bodies.weak_form import WeakForm
from meshless.boundary.pins import Impulses, Pins
from meshless.boundary.rigid import loose_parts
from meshless.composite import Composite, Laminates
from meshless.domain import Domain
from meshless.materials import Material, energy_of, moduli_of, stress_of


class Body:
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
        components, d = material.tangent.shape[:2]
        if d != domain.dimension:
            raise InputError(
                f"The material is for {d} dimensions and the domain has {domain.dimension}. Match them."
            )
        form = WeakForm(
            Space(domain, components, basis, support, spline),
            material,
            conditions if isinstance(conditions, Iterable) else (conditions,),
            weight,
            mass=mass,
            mass_floor=float(positive("mass_floor", mass_floor)),
            penalty=float(positive("penalty", penalty)),
            prestrain=prestrain,
            field=field,
        )
        self._fill(form, material)

    @classmethod
    def _of(cls, form: WeakForm, material: Material) -> Self:
        body = cls.__new__(cls)
        body._fill(form, material)
        return body

    def _fill(self, form: WeakForm, material: Material) -> None:
        self._form = form
        self.material = material
        self.domain = form.domain
        self.mls = form.space.mls
        self.conditions = form.conditions
        self.components = form.components
        self._last_reactions = (np.nan, np.zeros(0), np.zeros(0))

    def __repr__(self) -> str:
        return (
            f"<Body of {len(self.domain.nodes)} nodes from {place(self.domain.lo)} "
            f"to {place(self.domain.hi)}, of {self.material!r}, under {len(self.conditions)} condition(s)>"
        )

    def remade(self, material: Material, conditions: Iterable[Condition], weight: Field | None) -> "Body":
        """Return another body on these nodes, with no prestrain and no field. It shares this one's tables."""
        return Body._of(
            WeakForm(self._form.space, material, conditions, weight, mass=self._form.mass_kind), material
        )

    def _under(self, conditions: Iterable[Condition], field: Guide | None = None) -> "Body":
        """Return this body under other conditions, counted from another field, with the same tables."""
        return Body._of(self._form.under(self.material, conditions, field), self.material)

    def linearised(self, material: Material) -> Self:
        """Return the body made of another material with the same tangent. It shares this one's tables."""
        return self._of(self._form, material)

    @property
    def memory(self) -> float:
        """Roughly the bytes that it takes at its peak."""
        return self._form.space.memory

    @property
    def shape(self) -> tuple[int, int]:
        """The shape (m, c) of coefficients, momenta and forces."""
        return self._form.shape

    @property
    def volume(self) -> float:
        """∫ α."""
        return float(self._form.weights.sum())

    @property
    def mass(self) -> RowSumMass:
        return self._form.mass

    @property
    def crossing_time(self) -> float:
        """The least time that sound takes from one node to the next."""
        speed = np.sqrt(np.abs(self.material.tangent).max() / self.material.density)
        return float(self.domain.spacings.min() / speed)

    def fit(self, field: Field | ArrayLike, start: Floats | None = None) -> Floats:
        """Return the coefficients (m, c) nearest to a field in L2, or to its values (m, c) at the nodes.

        What the shape functions barely show is taken from `start` (m, c): by default, the values at the
        nodes.
        """
        return self._form.fit(field, start)

    def displacement(self, u: Floats, points: ArrayLike | None = None) -> Floats:
        """Return the field (n, c) with these coefficients, at `points` or else at the nodes."""
        return self._form.space.values(points) @ u

    def gradient(self, u: Floats, points: ArrayLike | None = None) -> Floats:
        """Return the field's gradient H (n, c, d), with any `prestrain`."""
        gradients = np.stack([table @ u for table in self._form.space.gradients(points)], axis=2)
        if self._form.prestrain:
            at = self.domain.nodes if points is None else as_points("points", points, self.domain.dimension)
            gradients += self._form.prestrain(at)
        return gradients

    def stress(self, u: Floats, points: ArrayLike | None = None) -> Floats:
        """Return the first Piola stress (n, c, d), unweighted. At small strain it is Cauchy's."""
        material = self.material
        if isinstance(material, Composite):
            at = self.domain.nodes if points is None else as_points("points", points, self.domain.dimension)
            material = Laminates(material, self._form.space.phases(material, at))
        return material.response(self.gradient(u, points))[1]

    # The conditions at the boundary's nodes. Solvers impose them; `forces` and `energy` leave them out.

    @property
    def pins(self) -> Pins:
        return self._form.pins

    @property
    def impulses(self) -> Impulses:
        return self._form.impulses

    def meet_conditions(self, u: Floats, p: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients and momenta (m, c), changed least in the mass norm to fit ū and dū/dt at 0.

        Either comes back itself, with nothing factorised, if it fits already.
        """
        if len(self._form.holds.points) == 0:
            return u, p
        pins = self.pins
        rates = pins.first_rates(0.01 * self.crossing_time)
        if not pins.are_met(self.mass.velocity(p) if p.any() else p, rates):
            p = p + pins.spread @ self.impulses.imposing(rates, p)
        return self.held_at(u, 0.0), p

    def held_at(self, u: Floats, time: float) -> Floats:
        """Return the coefficients (m, c), changed least in the mass norm to fit ū at that time."""
        pins = self.pins
        if len(self._form.holds.points) == 0 or pins.are_met(u, wanted := pins.targets(time)):
            return u
        return u + self.mass.velocity(pins.spread @ self.impulses.changing(pins.misfit(u, wanted)))

    # Energy and its derivatives

    def energy(self, u: Floats, time: float = 0.0) -> float:
        """Return the stored energy, without the loads' potential."""
        gaps = self._form.holds.gaps(u, time)
        densities = energy_of(self._inside, self._form.gradients(u, gaps))
        return dot(self._form.weights, densities) + dot(self._form.holds.springs * gaps, gaps) / 2

    def forces(self, u: Floats, time: float = 0.0) -> Floats:
        """Return all forces (m, c): −∂E/∂u and the loads."""
        if self.material.linear and not self._form.rule.is_matrix_free:
            return self.linearised_forces(time) - (self._form.stiffness @ u.ravel()).reshape(u.shape)
        gaps = self._form.holds.gaps(u, time)
        return self._form.forces_of(
            stress_of(self._inside, self._form.gradients(u, gaps)), gaps
        ) + self._form.loads.at(time)

    def linearised_forces(self, time: float = 0.0) -> Floats:
        """Return f (m, c) such that `forces` is f − K u to first order, with K the unstrained stiffness."""
        forces = self._forces_at_rest + self._form.loads.at(time)
        if self._form.holds.varies:
            forces += self._form.pull(self._form.holds.targets(time) - self._form.holds.targets(0.0))
        return forces

    def loads(self, time: float = 0.0) -> Floats:
        """Return the forces (m, c) of the tractions, pressures and body forces alone."""
        return self._form.loads.at(time).copy()

    def stiffness(self, u: Floats | None = None, time: float = 0.0) -> sparse.csr_array:
        """Return ∂²E/∂u² (m c, m c), in the order of `u.ravel()`: at u, or else in the unstrained body."""
        if u is None or self.material.linear:
            return self._form.stiffness
        return self._form.assemble(
            moduli_of(self._inside, self._form.gradients(u, self._form.holds.gaps(u, time)))
        )

    def work(self, u0: Floats, t0: float, u1: Floats, t1: float) -> float:
        """Return the work of the loads and of moving supports over one step, by the trapezoidal rule."""
        work = (
            dot(self._form.loads.at(t0) + self._form.loads.at(t1), u1 - u0) / 2
            if self._form.loads.any
            else 0.0
        )
        if self._form.holds.varies:
            travel = self._form.holds.targets(t1) - self._form.holds.targets(t0)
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
        between = self._reactions(u, time)[facets[self._form.holds.facets]]
        return between.sum(axis=0) + (pinning * self.pins.shares(facets)).sum(axis=0)

    def totals(
        self,
        u: Floats,
        time: float,
        pinned_against: Floats | None = None,
        instant: float = 0.0,
        arm: int | None = None,
    ) -> dict[Condition, Floats]:
        """Return the force (c,) that each condition exerts on the body; or Σ f x, along the axis `arm`.

        Where a solver imposes the pins, `pinned_against` are all the other forces (m, c) on the nodes.
        The pins' accelerations then count too, by differences over an `instant`.
        """
        holds = self._form.holds

        def summed(points: Floats, forces: Floats) -> Floats:
            return np.sum(forces if arm is None else points[:, arm, None] * forces, axis=0)

        parts = [(holds.ruler, holds.points, self._reactions(u, time))] if len(holds.points) else []
        if parts and pinned_against is not None:
            impulses = self.impulses if instant else self._form.resting_impulses
            accelerations = self.pins.accelerations(time, instant)
            parts.append(
                (self.pins.ruler, self.pins.points, impulses.imposing(accelerations, pinned_against))
            )
        totals: dict[Condition, Floats] = {
            condition: sum(
                (summed(points, forces * (ruler == number)) for ruler, points, forces in parts),
                np.zeros(self.components),
            )
            for number, condition in enumerate(holds.conditions)
        }
        loads = self._form.loads.each.items()
        return totals | {condition: summed(self.domain.nodes, load(time)) for condition, load in loads}

    def ghost_forces(self, u: Floats, time: float = 0.0) -> Floats:
        """Return the part (m, c) of `forces` that only the weight's gradient causes, ∫ N P·∇α.

        It takes each node's mean stress, so it is exact under a uniform deformation. There, what remains
        of `forces` is the loads and −∮ α N P·n over the components of the boundary that are not held.
        """
        return self._form.ghosts(
            stress_of(self._inside, self._form.gradients(u, self._form.holds.gaps(u, time)))
        )

    def stable_step(self, u: Floats | None = None) -> float:
        """Return the longest step, 2 / ω_max, at which velocity Verlet is stable about u."""
        if self._form.rule.is_matrix_free:
            about = np.zeros(self.shape) if u is None else u
            slope = slope_of(self.forces, about, 1e-7 * self.domain.spacings.min())
            return 2 / highest_frequency(lambda v: -slope(v), self.mass.velocity, self.shape)
        stiffness = self.stiffness(u)
        return 2 / highest_frequency(
            lambda v: (stiffness @ v.ravel()).reshape(v.shape), self.mass.velocity, self.shape
        )

    def held(self) -> tuple[Floats, Bools]:
        """Return the boundary points (n, d) at which anything is prescribed, and which components (n, c)."""
        return self._form.holds.points, self._form.holds.held

    def free_motions(self) -> list[str]:
        """Return a clause for each part of the body that the supports leave free to move rigidly."""
        holds = self._form.holds
        return loose_parts(
            self.domain, holds.points, holds.held, self._form.rule.boundary.inner[holds.chosen]
        )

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

    @cached_property
    def _inside(self) -> Material:
        """The material at the form's active points."""
        return self._form.placed(self.material, self._form.active)

    @cached_property
    def _behind(self) -> Material:
        """And at those behind the supports."""
        return self._form.placed(self.material, self._form.active[self._form.holds.behind])

    def _reactions(self, u: Floats, time: float) -> Floats:
        holds = self._form.holds
        gaps = holds.gaps(u, time)
        gradients = holds.operator(u) + self._form.to_points(holds.lifting @ gaps)
        stress = stress_of(
            self._behind, gradients if self._form.base is None else gradients + self._form.base[holds.behind]
        )
        return holds.reactions(self._form.to_rows(stress, self._form.weights[holds.behind]), gaps)

    @cached_property
    def _forces_at_rest(self) -> Floats:
        holds = self._form.holds
        forces = self._form.pull(holds.targets(0.0))
        shape = self.material.tangent.shape[:2]
        count = len(self._form.active) if isinstance(self.material, Composite) else 1
        base = self._form.base
        prestress = stress_of(self._inside, np.zeros((count, *shape)) if base is None else base)
        if prestress.any():
            forces += self._form.forces_of(
                np.broadcast_to(prestress, (len(self._form.weights), *shape)), 0 * holds.springs
            )
        return forces
