"""The force-based method laid on a body: its atoms, its pads, its continuum and the maps between them."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats
from _groundwork.conditions import Condition
from _groundwork.products import Operator
from _groundwork.threads import meanwhile
from atomistic import ForceField, Term
from atomistic.constraints.loaded import LoadedAtoms
from atomistic.dynamics.engine import AtomState
from coupling.methods.equations import Equations
from coupling.methods.force_based.lacking_pressure import lacking_pressure
from coupling.methods.force_based.profiles import Constants, Profiles
from coupling.methods.force_based.ramps import Ramps
from coupling.methods.state import NodeState
from coupling.model.body import CoupledBody
from coupling.model.disorder import non_affine_moves
from coupling.model.fields import Both
from coupling.model.free_surfaces import surface_at_rest
from coupling.model.interpolation import Interpolation, pads_of
from meshless.bodies.taper import TaperedBody

_TETHER = 1e-3  # of a bond's stiffness
_MANY = 20_000  # atoms and pads


class ForceBasedEquations(Equations):
    """The terms of `ForceBased`, each as a method.

    rows: (k,), the atoms that lie in the continuum's cells. `tie` holds the constants at them.
    sites: (n + pads, d). The pads are as deep as a force reaches, and follow the continuum.
    blended: the continuum under the layout's own weight α, by which its energy is reported.
    in_a_bath: a warm crystal's atoms will vibrate.
    terms: give the atoms' forces, in place of the body's own.
    """

    continuum: TaperedBody

    def __init__(
        self, body: CoupledBody, in_a_bath: bool = False, terms: Sequence[Term] | None = None
    ) -> None:
        crystal, structure = body.crystal, body.structure
        layout = body.layout
        self.body = body
        self._profiles = [Profiles(each, body.node_spacing) for each in structure.crystals]
        self.profiles = min(self._profiles, key=lambda each: each.usual_cycle)
        pads = pads_of(body, structure.pad_depth)
        self.sites = np.vstack([body.sites, pads])
        self.force_field = ForceField(body.atoms_with(pads), terms or body.terms)
        self.inertia = body.whole_inertia

        near = np.flatnonzero(layout.near_overlap(body.sites, 2 * body.node_spacing))
        self.rows = near[(body.position[near] > 0) | body.continuum.domain.contains(body.sites[near])]
        self.tie = self.constants(body.sites[self.rows])
        self.free: Floats = np.where(self.body.boundary.held[self.rows], 0.0, 1.0)
        """(k, d), 0 for a held component."""
        self.shares = np.ones(len(body.sites))
        """1 − β (n,)."""
        self.shares[self.rows] -= self.tie.share
        self._sensed = self.shares[self.rows, None] * self.free
        dead_load, relaxation = surface_at_rest(body, self.force_field, self.sites)
        non_affine = None
        if not crystal.has_lattice:
            non_affine = non_affine_moves(body, self.force_field, self.sites + relaxation)[self.rows]
        self.in_cells = Interpolation(body, body.sites[self.rows], non_affine)
        self.shapes = self.in_cells.shapes
        self.pads = Interpolation(body, pads)
        self.masses = self.inertia[self.rows, None]
        """(k, 1)."""

        sharing = np.flatnonzero(self.shares[self.rows])
        atoms_mass = [(self.shapes.rows(sharing), (self.inertia * self.shares)[self.rows[sharing]])]
        material = body.continuum.material
        material = material if material.linear else structure.material(lambda each: each.fitted)
        self.blended = body.continuum
        if body.surface_stress and body._surfaces.shifts_supports:
            self.blended = body.continuum._under(body.continuum.conditions, body._surfaces)
        skin = body._surfaces.membrane(self.weight) if body.surface_stress else None
        self.continuum = TaperedBody(self.blended, material, self.weight, atoms_mass, skin)
        self.pins = self.continuum.pins
        if in_a_bath and crystal.is_measured:
            dashpots = np.zeros(len(body.sites))
            dashpots[self.rows] = self.tie.atom_dashpot
            dead_load = dead_load + lacking_pressure(body, self.sites, dashpots)
        self.relaxation, self.pad_relaxation = np.split(relaxation, [len(body.sites)])
        self._relaxation = self.relaxation[self.rows]
        self.atoms = LoadedAtoms(self.force_field, self.sites, body.boundary, body.contacts, dead_load)
        self._follows = (body.position[self.rows] > 0)[:, None]
        self._tether = _TETHER * crystal.bond_stiffness * ~self._follows

    def weight(self, points: Floats) -> Floats:
        return self.profiles.share(*self._positions(points))

    def follow(self, coefficients: Floats, u: Floats) -> None:
        u[self.rows] = self.anchors(coefficients)

    def continuum_forces(self, coefficients: Floats, time: float) -> Callable[[], tuple[Floats, Floats]]:
        """Return what gives `continuum.both_forces`. A large body works them out beside its atoms' own."""
        is_worthwhile = len(self.sites) > _MANY and self.body.crystal.is_simple
        return meanwhile(partial(self.continuum.both_forces, coefficients, time), is_worthwhile)

    def static_forces(self, state: Both, time: float) -> Both:
        """Nodes that reach the overlap barely or not at all are tethered to the free atoms in their cells."""
        continuum_forces = self.continuum_forces(state.nodes, time)
        self.place_pads(state.nodes)
        on_all = np.empty(self.sites.shape)
        on_atoms = self.atoms.forces(state.atoms, time, on_all)
        felt = self._follows * self._sensed * on_atoms[self.rows]
        tethered = self._tether * self.gaps(state)
        own, from_slope = continuum_forces()
        on_nodes = own + from_slope
        self.in_cells.add_transposed(felt - tethered, on_nodes)
        if self._gives_back:
            internal = on_all.copy()
            internal[self.body.boundary.rows] -= self.body.boundary.loads(time)
            self.shapes.add_transposed(-tethered, from_slope)
            on_nodes += self._ramps.given_back(internal, from_slope)
        return Both(on_atoms, on_nodes)

    @cached_property
    def _gives_back(self) -> bool:
        """Whether a net force may cross the ramp. At a surface, only surface stress lets it balance.

        A wake opens the ramp by a Burgers vector, and the stress on that gap is such a force too.
        """
        body = self.body
        has_own = any(each not in body.continuum.conditions for each in body.conditions)
        is_buried = body.crystal.dimension > 1 and not self.atoms.dead_load.any()
        return (
            body._rests_relaxed
            or body.field._has_moved
            or (body._specimen.balanced and has_own and is_buried)
        )

    @cached_property
    def _ramps(self) -> Ramps:
        rows = np.append(self.rows, np.arange(len(self.shares), len(self.sites)))
        shares = np.append(self.tie.share, np.ones(self.pads.shapes.shape[0]))
        rising = self.shapes.spread((self.tie.share * (1 - self.tie.share))[:, None])[:, 0]
        return Ramps(self.body, self.sites, rows[shares > 0], shares[shares > 0], rising)

    def from_outside(self, time: float) -> Floats:
        """Return the sum (d,) of the loads on the atoms, by their shares, and of the last contacts."""
        boundary = self.body.boundary
        loads = self.shares[boundary.rows] @ boundary.loads(time) if boundary.is_loaded else 0.0
        return self.atoms.pressing.forces.sum(axis=0) + loads

    def tethers(self) -> sparse.csr_array:
        return self.shapes.matrix.T @ (self.shapes.matrix * self._tether)

    def place_pads(self, coefficients: Floats) -> None:
        np.add(self.atoms.pad_sites, self.pad_moves(coefficients), out=self.atoms.pads)

    def pad_moves(self, coefficients: Floats) -> Floats:
        return self.pads.at(coefficients) + self.pad_relaxation

    def gaps(self, state: Both) -> Floats:
        """Return g (k, d), from each atom in the continuum's cells to its anchor."""
        return self.anchors(state.nodes) - state.atoms.take(self.rows, axis=0)

    def loads(
        self, atoms: AtomState, nodes: NodeState, time: float, instant: float = 0.0, arm: int | None = None
    ) -> list[dict[Condition, Floats]]:
        """Return the force (d,) with which each condition acts on the atoms, and on the continuum."""
        return [
            self.body.boundary.totals(atoms.forces, time, self.shares, arm),
            self.continuum.totals(
                nodes.coefficients, time, pinned_against=nodes.forces, instant=instant, arm=arm
            ),
        ]

    def constants(self, points: Floats) -> Constants:
        """Return the method's constants at any points (k, d)."""
        position, width = self._positions(points)
        beyond = position >= 1
        position[beyond] += self.body.layout.distance_from_atoms(points[beyond]) / width[beyond]
        constants = self.profiles.at(position, width)
        if len(self._profiles) > 1:  # each grain has its own rates, but the share must not jump
            grains = self.body.structure.grains(points)
            for number, profiles in enumerate(self._profiles):
                rows = grains == number
                for every, own in zip(
                    constants[1:], profiles.at(position[rows], width[rows])[1:], strict=True
                ):
                    every[rows] = own
        return constants

    def _positions(self, points: Floats) -> tuple[Floats, Floats]:
        body = self.body
        position, width = body.layout.distances(points)
        return position, np.where(
            np.isfinite(width), np.maximum(width, body.node_spacing), body.overlap_width
        )

    def anchors(self, coefficients: Floats) -> Floats:
        """Return where the continuum has the atoms (k, d): N c, and the relaxation that it cannot show."""
        return self.in_cells.at(coefficients) + self._relaxation

    def on_nodes(self, forces: Floats, gaps: Floats, pull: Floats | float = 0.0) -> Floats:
        """Return Nᵀ [(1 − β) f − K_c g − m `pull`] (nodes, d), given f (n, d) and g (k, d)."""
        tied = self.tie.node_spring[:, None] * gaps + pull
        felt = self._sensed * forces.take(self.rows, axis=0) - self.masses * tied
        spread = np.zeros(self.continuum.shape)
        self.in_cells.add_transposed(felt, spread)
        return spread

    def viscous_forces(self, velocities: Floats) -> Floats:
        """Return −V ċ (nodes, d)."""
        return self._damped(self._dashpots[1], velocities)

    def smoothing_forces(self, velocities: Floats) -> Floats:
        """Return −Dᵀ R D ċ (nodes, d)."""
        return self._damped(self.roughness, velocities)

    def _damped(self, root: Operator, velocities: Floats) -> Floats:
        forces = np.zeros(velocities.shape)
        root.add_transposed(-root(velocities), forces)
        return forces

    @property
    def roughness(self) -> Operator:
        """√R D."""
        return self._dashpots[0]

    @cached_property
    def _dashpots(self) -> tuple[Operator, Operator]:
        """√R D, and the root of V = Σ_nodes η L ∇Nᵀ·∇N."""
        mls = self.continuum.mls
        lumped = self.continuum.mass.lumped
        at_nodes = self.constants(mls.nodes)
        rows = np.flatnonzero(at_nodes.smoothing > 0)
        values, *gradients = mls.tabulate(mls.nodes[rows], gradients=True)
        rough = sparse.eye_array(len(mls.nodes), format="csr")[rows] - values
        roughness = Operator(sparse.diags_array(np.sqrt(at_nodes.smoothing * lumped)[rows]) @ rough)
        viscous = sparse.diags_array(np.sqrt(at_nodes.viscosity * lumped)[rows])
        rates = sparse.vstack([viscous @ gradient for gradient in gradients], format="csr")
        rates.eliminate_zeros()
        return roughness, Operator(rates)
