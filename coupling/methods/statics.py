"""The static problem of a coupled body, under any method."""

import contextlib
from copy import copy
from typing import Self

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import RunError
from _groundwork.products import dot
from _groundwork.solvers.linear import least_solution
from _groundwork.solvers.load_stepping import LoadStepping
from _groundwork.solvers.newton import newton
from _groundwork.solvers.system import NoEquilibrium
from atomistic import ForceField
from atomistic.constraints.loaded import Applied
from atomistic.statics.systems import BondedSystem, Level
from coupling.methods.equations import Equations
from coupling.methods.inverses import LaplacianInverse, MultilevelInverse
from coupling.model.body import CoupledBody
from coupling.model.fields import Both, bonds_between
from coupling.model.request import SPLINES

_HOVERING = 12  # steps. Among so many atoms, some pair is always snapping over the kink at a table's cutoff.


class CoupledSystem(BondedSystem):
    """The overlap's atoms follow the continuum, and x stacks the free atoms' displacements on the
    coefficients:

        free atoms:  f = 0,      nodes:  Nᵀ (1 − β) f − ∫ ∇(β N) · P + loads = 0,

    with β the method's weight of the continuum. The two parts of a node's force add up to a test by N. So the
    forces are the gradient of an energy but for what the scales disagree on, and one descent serves for both.

    may_float: the body need not be held. Its free rigid motions are then left out of the forces and the
        moves.
    """

    def __init__(self, equations: Equations, may_float: bool = False) -> None:
        body = equations.body
        if not may_float:
            body.require_support()
        super().__init__(equations.atoms, bonds_between(body, body.rest_positions))
        self.equations = equations
        self.free = np.flatnonzero(body.position == 0)
        self.origins = body.sites[self.free]
        held = self.atoms.boundary.held
        self._moving = np.where(held, 0.0, 1.0)
        self.loose = self._moving[self.free]
        points = np.vstack([body.sites[self.free], equations.continuum.domain.nodes])
        self._rigid = np.linalg.qr(body._free_motions(points).reshape(-1, points.size).T)[0]
        self._unit_openings = list(map(self._unit_opening, range(len(body.field.cracks))))
        self._least = least_solution(equations.pins.matrix) if equations.pins else None

        self.is_solid = is_solid = body.basis == SPLINES and body.crystal.dimension == 3
        self.hovering = _HOVERING if is_solid else np.inf
        self._inverse = (MultilevelInverse if is_solid else LaplacianInverse)(equations, self.bonds)
        # A coarse node strains the body little, and its coefficient overstates its field.
        reach = (
            self.length / equations.continuum.domain.spacings
            if is_solid
            else np.ones(len(points) - len(self.free))
        )
        self._sizes = np.append(np.ones(len(self.free)), reach)[:, None]

    def prepare(self, x: Floats, time: float) -> None:
        self._inverse.touch(x[: len(self.free)], time)

    def size(self, move: Floats) -> float:
        return super().size(self._sizes * move)

    def unknowns(self, state: Both) -> Floats:
        return np.vstack([state.atoms[self.free], state.nodes])

    def state(self, x: Floats, time: float) -> Both:
        """Return the displacements of all the atoms, and the coefficients."""
        coefficients = x[len(self.free) :]
        u = np.empty(self._moving.shape)
        self.equations.follow(coefficients, u)
        u[self.free] = x[: len(self.free)]
        self.atoms.hold(u, time)
        return Both(u, coefficients)

    def positions(self, x: Floats, time: float) -> Floats:
        state = self.state(x, time)
        self.equations.place_pads(state.nodes)
        return self.atoms.positions(state.atoms).copy()

    def level(self, x: Floats, time: float) -> Level:
        """The atoms' energy counts their forces on the overlap and the pads, so those are taken back."""
        state = self.state(x, time)
        on_nodes = self.equations.static_forces(state, time).nodes
        positions = self.atoms.positions(state.atoms)
        on_all = np.empty(positions.shape)
        on_atoms = self.atoms.forces(state.atoms, time, on_all)
        places = np.vstack([np.delete(positions, self.free, axis=0), state.nodes])
        forces = np.vstack([-np.delete(on_all, self.free, axis=0), self.pinned(on_nodes, None)])
        left = np.delete(on_atoms * self._moving, self.free, axis=0)
        return Level(self.atoms.energy(state.atoms, time), places, forces, left)

    def under(self, force_field: ForceField) -> Self:
        system = super().under(force_field)
        system.equations = copy(self.equations)
        system.equations.atoms = system.atoms
        return system

    def to_atoms(self, move: Floats) -> Floats:
        """Return the move (n, d) of all the atoms, given one of x."""
        body = self.equations.body
        moves = np.empty(self._moving.shape)
        moves[self.free], moves[body.overlap_rows] = (
            move[: len(self.free)],
            body._following(move[len(self.free) :]),
        )
        return moves

    def residual(self, x: Floats, time: float) -> Floats:
        return self._allowed(self.unknowns(self.equations.static_forces(self.state(x, time), time)))

    def precondition(self, forces: Floats) -> Floats:
        return self._allowed(self._inverse(self._deforming(forces)))

    def project(self, x: Floats, time: float) -> Floats:
        return np.vstack([x[: len(self.free)], self.pinned(x[len(self.free) :], time)])

    def step_length(self, move: Floats) -> float:
        return self.bonds.step_length(self._moving * self.to_atoms(move))

    def guess(self, time: float) -> Floats:
        body = self.equations.body
        field, imposed = self._prescribed(time)
        cracks = zip(body.field.cracks, self._unit_openings, strict=True)
        opened = sum(
            (crack.at_time(time) * unit for crack, unit in cracks), np.zeros(self.equations.continuum.shape)
        )
        if body.field._has_moved:
            moved = body.rest_positions - body.sites + body.field.opening.on(body.sites)(time)
            field, imposed = moved, (imposed + field - moved) * self.atoms.boundary.held
        if body._rests_relaxed:
            field = field + self.equations.relaxation
        return self.unknowns(Both(field + imposed, opened)) + self._inverse.spread(imposed, time)

    def work(self, before: Floats, earlier: float, after: Floats, later: float) -> float:
        (first, start, pushed), (last, end, pushing) = (
            self._applied(before, earlier),
            self._applied(after, later),
        )
        pinning = -dot(pushed + pushing, end - start) / 2
        on_atoms = self.atoms.work(first, last, np.zeros(len(first.places)))
        return on_atoms + pinning + self.equations.continuum.work(start, earlier, end, later)

    def pinned(self, coefficients: Floats, time: float | None) -> Floats:
        """Return the coefficients, changed least to meet the pins at this time, or else to be 0 there."""
        pins = self.equations.pins
        if not (pins and self._least):
            return coefficients
        wanted = 0.0 if time is None else pins.flat(pins.targets(time))
        return coefficients + self._least(wanted - pins.matrix @ coefficients.ravel()).reshape(
            coefficients.shape
        )

    def _applied(self, x: Floats, time: float) -> tuple[Applied, Floats, Floats]:
        """Return what acts on the atoms from outside, the coefficients, and the forces on the pins."""
        state = self.state(x, time)
        forces = self.equations.static_forces(state, time)
        applied = self.atoms.applied(state.atoms, forces.atoms, time)
        shares = self.equations.shares[self.atoms.boundary.rows, None]
        return applied._replace(forces=shares * applied.forces), state.nodes, forces.nodes

    def _allowed(self, x: Floats) -> Floats:
        """Return the part of a move, or of forces, that what is held leaves free."""
        return self._deforming(
            np.vstack([x[: len(self.free)] * self.loose, self.pinned(x[len(self.free) :], None)])
        )

    def _deforming(self, x: Floats) -> Floats:
        return x - (self._rigid @ (x.ravel() @ self._rigid)).reshape(x.shape) if self._rigid.size else x

    def _unit_opening(self, crack: int) -> Floats:
        """Return the coefficients of a crack's field at K = 1."""
        body = self.equations.body
        return body.continuum.fit(lambda points: body.field.unit_openings(points)[crack])


def first_equilibrium(stepping: LoadStepping, body: CoupledBody) -> Floats:
    """Return the equilibrium at t = 0 of a body's system: to round-off, unless the body has defects.

    Among defects Newton's method could stop on a saddle, so they go downhill from their elastic fields.
    So does a body whose equilibrium lies beyond that method's reach.
    """
    start = stepping.system.guess(0.0)
    if body.has_defects:
        return stepping.settle(start)
    with contextlib.suppress(RunError):
        return newton(stepping.system, start, 0.0, body.crystal.nudge)
    start = stepping.settle(start)
    with contextlib.suppress(NoEquilibrium):
        return newton(stepping.system, start, 0.0, body.crystal.nudge)
    return start


def static_state(system: CoupledSystem) -> Both:
    """Return the displacements and the coefficients in that equilibrium."""
    body = system.equations.body
    state = system.state(first_equilibrium(LoadStepping(system), body), 0.0)
    if not body.has_defects and (where := body.unstable_place(state.nodes)):
        raise RunError(f"The equilibrium is elastically unstable at {where}. Lower the loads.")
    return state
