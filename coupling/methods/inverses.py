"""Rough inverses of a coupled body's stiffness, which precondition its statics.

Each takes the forces (k, d) on the free atoms and the nodes to a move, and can `spread` what is prescribed.
"""

from functools import partial

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats, Ints
from _groundwork.conditions import Prescribed
from _groundwork.products import Operator
from _groundwork.solvers.approximate import chebyshev
from _groundwork.threads import meanwhile
from atomistic.statics.bonds import Bonds, laplacian_inverse
from coupling.methods.equations import Equations
from meshless import Body, Diffusion
from meshless.solvers.multigrid import ElasticMultigrid
from meshless.solvers.sharpening import Sharpening

_SHORT_WAVES = 0.2  # of the springs' highest eigenvalue: the cells carry what lies below
_PRODUCTS = 2  # with the springs
_DIAGONAL = 0.1  # of a node's compliance. It need only keep the sum definite.


class LaplacianInverse:
    """A Laplacian over the bonds and the continuum, for each component. In a plane, its factors are cheap."""

    def __init__(self, equations: Equations, bonds: Bonds) -> None:
        body = equations.body
        self._equations = equations
        self._held = held = equations.atoms.boundary.held
        free = np.flatnonzero(body.position == 0)
        unit = sparse.eye_array(len(body.sites), format="csc")
        following = unit[:, body.overlap_rows] @ body.shapes
        self._to_atoms = Operator(sparse.hstack([unit[:, free], following], format="csr"))
        self._laplacian = bonds.laplacian(equations.shares)
        self._scalars = [self._scalar_body(axis) for axis in range(held.shape[1])]
        nothing, tethers = sparse.csr_array((len(free),) * 2), equations.tethers()
        nodes = [sparse.block_diag([nothing, scalar.stiffness() + tethers]) for scalar in self._scalars]
        self._inverse = laplacian_inverse(self._laplacian, held, self._to_atoms.matrix, nodes)

    def __call__(self, forces: Floats) -> Floats:
        return self._inverse(forces)

    def touch(self, free_atoms: Floats, time: float) -> None:
        """It knows nothing of indenters."""

    def spread(self, imposed: Floats, time: float) -> Floats:
        """Return the smoothest x, given what is `imposed` (n, d) on the atoms and on the continuum then."""
        pull = self._to_atoms.spread(np.where(self._held, 0.0, -(self._laplacian @ imposed)))
        on_nodes = np.hstack([scalar.linearised_forces(time) for scalar in self._scalars])
        pull[-len(on_nodes) :] += on_nodes
        return self._inverse(pull)

    def _scalar_body(self, axis: int) -> Body:
        """Return a body of one component, held as this one is."""
        continuum = self._equations.continuum
        d = continuum.components

        def component(hold: Prescribed) -> Prescribed:
            return Prescribed(
                hold.on, lambda points, time: hold.at(points, time, d)[:, axis], steady=not hold.varies
            )

        holds = [component(c) for c in continuum.conditions if isinstance(c, Prescribed) and c.given(d)[axis]]
        conduction = Diffusion(d, float(np.einsum("ijij", continuum.material.tangent)) / d**2)
        return continuum.remade(conduction, holds, self._equations.weight)


class MultilevelInverse:
    """The sum of three parts, none of which assembles the continuum's own stiffness.

    Long waves are those of the whole body as trilinear elastic cells, under multigrid. Short waves among
    the free atoms are those of their springs. What is left on the nodes gets their diagonal.
    """

    def __init__(self, equations: Equations, bonds: Bonds) -> None:
        body, continuum = equations.body, equations.continuum
        layout, boundary, domain = body.layout, equations.atoms.boundary, continuum.domain
        self._equations = equations
        self._free = free = np.flatnonzero(body.position == 0)
        self._loose = ~boundary.held[free]
        pins = continuum.pins
        self._cells = cells = ElasticMultigrid(
            domain,
            (layout.lo, layout.hi),
            body._node_sizes,
            body.crystal.tangent,
            layout.in_body,
            np.vstack([pins.points, body.sites[boundary.rows]]),
            np.vstack([pins.held, boundary.held[boundary.rows]]),
        )
        self._to_atoms = Operator(cells.values(body.sites[free]))
        self._to_nodes = Sharpening(continuum, cells.values)
        self._springs = bonds.among(free)
        self._touched: Ints = free[:0]
        self._easing = np.empty((0, 3, 3))
        modulus = float(np.einsum("ijij", body.crystal.tangent)) / 9
        self._compliance = _DIAGONAL / (modulus * domain.spacings[:, None])

    def touch(self, free_atoms: Floats, time: float) -> None:
        """Take in the indenters' stiffness, with the free atoms at these displacements (k, 3)."""
        body = self._equations.body
        sites = body.sites[self._free]
        rows, springs = body.contacts.springs(sites + free_atoms, time)
        if len(rows) or len(self._touched):
            self._cells.stiffen(sites[rows], springs)
        stiffness = np.einsum("kaa->k", springs)[:, None, None]
        share = 1 - (1 + 2 * stiffness / self._springs.highest) ** -0.5
        self._touched, self._easing = rows, share * springs / stiffness

    def _eased(self, vectors: Floats) -> Floats:
        """Shrink what lies along a contact's normal, by the root of the stiffness that it adds."""
        vectors = vectors.copy()
        vectors[self._touched] -= np.einsum("kab,kb->ka", self._easing, vectors[self._touched])
        return vectors

    def __call__(self, forces: Floats) -> Floats:
        n = len(self._free)
        on_atoms, on_nodes = forces[:n] * self._loose, forces[n:]
        rough = meanwhile(partial(self._short_waves, on_atoms))
        smooth = self._cells(self._to_atoms.spread(on_atoms) + self._to_nodes.spread(on_nodes))
        atoms = meanwhile(lambda: (self._to_atoms(smooth) + rough()) * self._loose)
        nodes = self._to_nodes(smooth) + self._compliance * on_nodes
        return np.vstack([atoms(), nodes])

    def _short_waves(self, forces: Floats) -> Floats:
        top = self._springs.highest
        return self._eased(
            chebyshev(self._springs, self._eased(forces), (_SHORT_WAVES * top, top), _PRODUCTS)
        )

    def spread(self, imposed: Floats, time: float) -> Floats:
        """As `LaplacianInverse.spread`."""
        equations = self._equations
        targets = np.vstack([equations.continuum.pins.targets(time), imposed[equations.atoms.boundary.rows]])
        smooth = self._cells.held_at(targets)
        return np.vstack([self._to_atoms(smooth) * self._loose, self._to_nodes(smooth)])
