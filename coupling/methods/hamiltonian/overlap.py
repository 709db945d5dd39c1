"""The joint at work: the part of the system that the sub-steps touch.

Its vectors are stacked (atoms + near nodes, d): all the atoms, then the nodes that a gap or a pad reads.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats
from _groundwork.errors import InputError
from _groundwork.jit import compiled
from _groundwork.products import Operator, dot
from atomistic import gaussian_noise
from coupling.methods.hamiltonian.equations import WeightedEquations
from coupling.methods.hamiltonian.joints import Joint
from meshless import highest_frequency

_FEW_NODES = 1500  # up to which a dense inverse is quicker than sparse factors


class Overlap:
    """The gaps G, the pads and the inverse mass W, on stacked vectors."""

    def __init__(self, equations: WeightedEquations, joint: Joint) -> None:
        self.body = body = equations.body
        self.atoms, self.inertia, self._mass = len(body.sites), equations.inertia, joint.mass
        n, nodes = self.atoms, body.continuum.shape[0]
        pads = sparse.hstack(
            [sparse.csr_array((len(equations.sites) - n, n)), equations.pad_shapes], format="csr"
        )
        read = np.concatenate([m.indices for m in (joint.gaps, joint.damped_gaps, pads) if m is not None])
        self.near = np.unique(read[read >= n]) - n
        self.columns = np.concatenate([np.arange(n), n + self.near])
        self.shape = (len(self.columns), body.crystal.dimension)
        self.gaps = Operator(joint.gaps[:, self.columns])
        self.pads = Operator(pads[:, self.columns])
        self._pull = -joint.stiffness[:, None]

        # The block of W is denser than W's own factors, so it pays only for a small part of the nodes.
        small = len(self.near) * 2**body.crystal.dimension < 2 * nodes or len(self.near) < 200
        block = body.continuum.mass.inverse_block(self.near) if small or joint.mass is not None else None
        self.near_velocity: Callable[[Floats], Floats] = (
            self._through_all_nodes if block is None else Operator(block)
        )
        self._reduced: _Reduced | None = None
        self._solve = None if joint.mass is None else self._factorise(joint.mass, block)

    def on_nodes(self, near_values: Floats) -> Floats:
        """Return the values (nodes, d) that are these on the near nodes and zero elsewhere."""
        values = np.zeros(self.body.continuum.shape)
        values[self.near] = near_values
        return values

    def velocity(self, momenta: Floats) -> Floats:
        """Return W p for stacked momenta."""
        n = self.atoms
        return np.concatenate([momenta[:n] / self.inertia[:, None], self.near_velocity(momenta[n:])])

    def add_springs(self, u: Floats, forces: Floats) -> None:
        """forces −= Gᵀ K G u."""
        self.gaps.add_transposed(self._pull * self.gaps(u), forces)

    @property
    def has_inertia(self) -> bool:
        return self._solve is not None

    def add_inertia(self, acceleration: Floats, forces: Floats) -> None:
        """forces −= Gᵀ λ, where (Q⁻¹ + G W Gᵀ) λ = G a, and a is the acceleration if Q were 0."""
        assert self._solve is not None
        self.gaps.add_transposed(-self._solve(self.gaps(acceleration)), forces)

    def share_forces(self, forces: Floats) -> Floats | None:
        """Do `add_inertia` for the forces' own acceleration. Return the near nodes' then, if it is known."""
        if self._reduced:
            return self._reduced.share(forces[: self.atoms], forces[self.atoms :])
        self.add_inertia(self.velocity(forces), forces)
        return None

    def energies(self, u: Floats, velocity: Floats) -> tuple[float, float]:
        """Return ½ ġᵀQ ġ and ½ gᵀK g."""
        gaps, rates, mass = self.gaps(u), self.gaps(velocity), self._mass
        moving = mass is not None and np.isfinite(mass).all()
        kinetic = dot(mass[:, None] * rates, rates) / 2 if mass is not None and moving else 0.0
        return kinetic, -dot(self._pull * gaps, gaps) / 2

    def _through_all_nodes(self, momenta: Floats) -> Floats:
        return self.body.continuum.mass.velocity(self.on_nodes(momenta))[self.near]

    def _factorise(self, mass: Floats, block: sparse.csr_array | None) -> Callable[[Floats], Floats]:
        """Return b → (Q⁻¹ + G W Gᵀ)⁻¹ b. With G = [−A, N] that is D + N W Nᵀ, for D = Q⁻¹ + A m⁻¹ Aᵀ."""
        from scipy.sparse.linalg import splu

        if block is None:
            raise InputError(
                "continuum.mass: oscillators with a mass need a sparse inverse mass. "
                'Choose "corrected" or "row-sum".'
            )
        on_atoms, shapes = self.gaps.matrix[:, : self.atoms], self.gaps.matrix[:, self.atoms :]
        own = sparse.diags_array(1 / mass) + on_atoms @ sparse.diags_array(1 / self.inertia) @ on_atoms.T
        if on_atoms.nnz > len(mass):
            # The small addition settles Q = ∞ with more points than the atoms and nodes can tell apart.
            matrix = own + shapes @ block @ shapes.T + sparse.diags_array(1e-12 * own.diagonal())
            return splu(sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A").solve
        self._reduced = _Reduced(on_atoms, shapes, own.diagonal(), block, self.inertia)
        return self._reduced.solve


class _Reduced:
    """With a point on each atom D is diagonal, and Woodbury's identity leaves a system of the nodes' size.

    S = (W⁻¹ + Nᵀ D⁻¹ N)⁻¹ is the inverse mass of the near nodes with the oscillators on them.
    """

    def __init__(
        self,
        on_atoms: sparse.csr_array,
        shapes: sparse.csr_array,
        own: Floats,
        block: sparse.csr_array,
        inertia: Floats,
    ) -> None:
        from scipy.sparse.linalg import splu

        self._inverse = 1 / own[:, None]
        self._on_atoms, self._shapes = Operator(on_atoms), Operator(shapes)
        self._per_mass = Operator(on_atoms @ sparse.diags_array(1 / inertia))
        loaded = sparse.eye_array(block.shape[0]) + block @ (shapes.T @ (shapes * self._inverse))
        solve, product = splu(sparse.csc_array(loaded), permc_spec="MMD_AT_PLUS_A").solve, Operator(block)
        self._mobility: Callable[[Floats], Floats] = lambda forces: solve(product(forces))
        if block.shape[0] <= _FEW_NODES:
            self._mobility = partial(_dense_product, np.ascontiguousarray(solve(block.toarray())))

    def solve(self, right: Floats) -> Floats:
        """Return (D + N W Nᵀ)⁻¹ b."""
        return self._inverse * (
            right - self._shapes(self._mobility(self._shapes.spread(self._inverse * right)))
        )

    def share(self, on_atoms: Floats, on_nodes: Floats) -> Floats:
        """Add −Gᵀλ to these forces. Return the nodes' acceleration under them, which is found on the way."""
        alone = self._per_mass(on_atoms)
        acceleration = self._mobility(on_nodes - self._shapes.spread(self._inverse * alone))
        answer = -self._inverse * (alone + self._shapes(acceleration))
        self._on_atoms.add_transposed(answer, on_atoms)
        self._shapes.add_transposed(answer, on_nodes)
        return acceleration


@compiled
def _dense_product(matrix: Floats, vectors: Floats) -> Floats:
    """Return A x (n, d). BLAS would copy A first, which takes longer than the product."""
    columns, out = np.ascontiguousarray(vectors.T), np.empty(vectors.shape)
    for row in range(len(matrix)):
        for axis in range(len(columns)):
            total = 0.0
            for k in range(len(matrix)):
                total += matrix[row, k] * columns[axis, k]
            out[row, axis] = total
    return out


class Dashpots:
    """The dashpots' impulse over a time τ, with the noise that makes them a bath:

        j = −c ḣ + √(kT c (2 − c Γ)) ξ,      c = (1 − exp(−C Γ τ)) / Γ,      Γ = diag(D W Dᵀ).

    For one dashpot this is exact. Together they cannot add energy while the largest eigenvalue of
    c D W Dᵀ is below 2, and c is scaled down if it would not be.
    """

    def __init__(self, overlap: Overlap, joint: Joint, seed: int) -> None:
        body = overlap.body
        assert joint.damped_gaps is not None and joint.damping is not None and joint.warmth is not None
        self._overlap, self._seed = overlap, seed
        self._gaps = Operator(joint.damped_gaps[:, overlap.columns])
        masses = np.concatenate([overlap.inertia, body.continuum.mass.lumped[overlap.near]])
        self._mobility = np.maximum(self._gaps.matrix.power(2) @ (1 / masses), 1e-12 / masses.max())[:, None]
        self._damping, self._heat = (
            joint.damping[:, None],
            body.crystal.thermal_energy * joint.warmth[:, None],
        )
        self._ids = np.arange(len(self._mobility))
        self._duration = 0.0

    def set_duration(self, duration: float) -> None:
        if duration == self._duration:
            return
        overlap, mobility, self._duration = self._overlap, self._mobility, duration
        friction = -np.expm1(-self._damping * mobility * duration) / mobility
        root = highest_frequency(
            lambda v: self._spread_out(friction * self._gaps(v)), overlap.velocity, overlap.shape
        )
        self._friction = friction * min(1.0, 1.8 / root**2)
        self._spread = (
            np.sqrt(self._heat * self._friction * (2 - self._friction * mobility))
            if self._heat.any()
            else None
        )

    def strike(self, velocity: Floats, step: int, part: float = 1.0) -> tuple[Floats, float]:
        """Return the stacked impulses over this `part` of τ, and the kinetic energy that they take."""
        kicks = -part * self._friction * self._gaps(velocity)
        if self._spread is not None:
            noise = np.empty(kicks.shape)
            gaussian_noise(self._seed, step, self._ids, noise)
            kicks += np.sqrt(part) * self._spread * noise
        impulses = self._spread_out(kicks)
        return impulses, -dot(impulses, velocity + self._overlap.velocity(impulses) / 2)

    def _spread_out(self, kicks: Floats) -> Floats:
        impulses = np.zeros(self._overlap.shape)
        self._gaps.add_transposed(kicks, impulses)
        return impulses
