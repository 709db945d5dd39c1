"""The load path of a coupled body."""

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats
from _groundwork.conditions import Prescribed
from _groundwork.linear_systems import least_solution
from _groundwork.products import Operator
from atomistic.load_path import Bonds, LoadPath, by_component
from coupling.dynamics.start import Both
from coupling.geometry.sites import periodic_box
from coupling.statics.slaved import slaving
from coupling.ties.bridge import Bridge
from meshless import Body, Diffusion

_TETHER = 1e-3  # of a bond's stiffness


class Joined(LoadPath):
    """The overlap's atoms follow the continuum, and x stacks the free atoms' displacements on the
    coefficients:

        free atoms:  f = 0,      nodes:  Nᵀ (1 − β) f − ∫ ∇(β N) · P + loads = 0.

    Every term vanishes under a uniform strain. The two parts of a node's force add up to a test by N, so the
    forces are the gradient of an energy but for what the two scales disagree on, and one descent serves for
    both. Nodes that reach the overlap barely or not at all are tethered to the free atoms in their cells.
    """

    def __init__(self, bridge: Bridge) -> None:
        body = bridge.body
        crystal = body.crystal
        lattice = crystal.lattice
        self.force_field = bridge.force_field
        self.bonds = Bonds(
            body.rest_positions,
            lattice.spacing,
            lattice.bond_reach,
            periodic_box(body.layout),
            crystal.bond_stiffness,
        )
        self._bridge = bridge
        self._body = body
        self._free = np.flatnonzero(body.position == 0)
        self._follows = (body.position[bridge.rows] > 0)[:, None]
        self._moving = np.where(bridge.grips.held, 0.0, 1.0)
        self._to_atoms = Operator(slaving(body))
        self._tether = _TETHER * crystal.bond_stiffness * ~self._follows
        self._field = body.field.on(body.sites)
        self._unit_openings = list(map(self._unit_opening, range(len(body.field.cracks))))
        pins = bridge.continuum.pins
        self._least = least_solution(pins.matrix)

        # The preconditioner is a Laplacian over the bonds and the continuum, for each component.
        self._laplacian = self.bonds.laplacian(bridge.shares)
        self._scalars = [self._scalar_body(axis) for axis in range(crystal.dimension)]
        tethers = bridge.shapes.matrix.T @ (bridge.shapes.matrix * self._tether)
        nothing = sparse.csr_array((len(self._free),) * 2)
        matrices = []
        for scalar, moving in zip(self._scalars, self._moving.T, strict=True):
            moved = sparse.diags_array(moving) @ self._to_atoms.matrix
            nodes = sparse.block_diag([nothing, scalar.stiffness() + tethers])
            matrices.append(sparse.csr_array(moved.T @ self._laplacian @ moved + nodes))
        self._inverse = by_component(matrices)

    def stacked(self, state: Both) -> Floats:
        return np.vstack([state.atoms[self._free], state.nodes])

    def state(self, x: Floats, time: float) -> Both:
        """Return the displacements of all the atoms, and the coefficients."""
        bridge = self._bridge
        coefficients = x[len(self._free) :]
        u = np.empty(self._moving.shape)
        u[bridge.rows] = bridge.anchors(coefficients)
        u[self._free] = x[: len(self._free)]
        bridge.grips.impose(bridge.grips.targets(time), on=u)
        return Both(u, coefficients)

    def all_forces(self, state: Both, time: float) -> Both:
        """Return the forces on the atoms and on the nodes, but for the reactions of the holds and
        the pins.
        """
        bridge = self._bridge
        continuum = bridge.continuum
        u, c = state
        positions = bridge.sites + np.vstack([u, bridge.pads.at(c)])
        on_atoms = self.force_field.forces(positions)[: len(u)] + bridge.dead_load
        on_atoms[bridge.grips.rows] += bridge.grips.loads(time)
        self._body.contacts.add_forces(positions[: len(u)], time, on_atoms)
        felt = self._follows * bridge.shares[bridge.rows, None] * bridge.free * on_atoms[bridge.rows]
        on_nodes = np.add(*continuum.both_forces(c, time))
        bridge.shapes.add_transposed(felt - self._tether * (bridge.anchors(c) - u[bridge.rows]), on_nodes)
        return Both(on_atoms, on_nodes)

    def forces(self, x: Floats, time: float) -> Floats:
        return self._allowed(self.stacked(self.all_forces(self.state(x, time), time)))

    def smooth(self, forces: Floats) -> Floats:
        return self._allowed(self._inverse(forces))

    def guess(self, time: float) -> Floats:
        bridge = self._bridge
        grips = bridge.grips
        field = self._field(time)
        cracks = zip(self._body.field.cracks, self._unit_openings, strict=True)
        opened = sum((crack.at_time(time) * unit for crack, unit in cracks), np.zeros(bridge.continuum.shape))
        imposed = (grips.on_all_atoms(grips.targets(time)) - field) * grips.held
        pull = np.zeros((len(self._free) + len(opened), opened.shape[1]))
        self._to_atoms.add_transposed(-self._moving * (self._laplacian @ imposed), pull)
        pull[len(self._free) :] += np.hstack([scalar.linearised_forces(time) for scalar in self._scalars])
        return self.stacked(Both(field + imposed, opened)) + self._inverse(pull)

    def pinned(self, x: Floats, time: float) -> Floats:
        """Return x, changed least to meet the continuum's held points."""
        pins = self._bridge.continuum.pins
        nodes = x[len(self._free) :]
        change = self._least(pins.flat(pins.targets(time)) - pins.matrix @ nodes.ravel())
        return np.vstack([x[: len(self._free)], nodes + change.reshape(nodes.shape)])

    def on_atoms(self, move: Floats) -> Floats:
        return self._moving * self._to_atoms(move)

    def loose(self) -> Floats:
        return self._moving[self._free]

    def _allowed(self, x: Floats) -> Floats:
        """Return the part of a move, or of forces, that what is held leaves free."""
        nodes = x[len(self._free) :]
        pinning = self._least(self._bridge.continuum.pins.matrix @ nodes.ravel())
        return np.vstack([x[: len(self._free)] * self.loose(), nodes - pinning.reshape(nodes.shape)])

    def _unit_opening(self, crack: int) -> Floats:
        """Return the coefficients of a crack's field at K = 1."""
        return self._body.continuum.fit(lambda points: self._body.field.unit_openings(points)[crack])

    def _scalar_body(self, axis: int) -> Body:
        """Return a body of one component, held as this one is."""
        continuum = self._bridge.continuum
        d = continuum.components

        def component(hold: Prescribed) -> Prescribed:
            return Prescribed(
                hold.on, lambda points, time: hold.at(points, time, d)[:, axis], steady=not hold.varies
            )

        holds = [component(c) for c in continuum.conditions if isinstance(c, Prescribed) and c.given(d)[axis]]
        conduction = Diffusion(d, float(np.einsum("ijij", continuum.material.tangent)) / d**2)
        return continuum.remade(conduction, holds, lambda points: self._bridge.constants(points).share)


def settled(bridge: Bridge) -> Both:
    """Return the stable equilibrium at t = 0 that the elastic fields of the body's defects fall into."""
    path = Joined(bridge)
    return path.state(path.settle(path.pinned(path.guess(0.0), 0.0), 0.0, 0)[0], 0.0)
