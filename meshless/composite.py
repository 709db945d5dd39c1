"""A body of several bonded materials.

The strain jumps at their interfaces, and smooth shape functions cannot show that. So within a node spacing of
one, the material is a laminate of those on its two sides. Each layer k has its own gradient

    H_k = H + a_k ⊗ n,      Σ f_k a_k + G t = 0,

with the jumps a_k that give all layers one traction t. G t is what the interface itself gives way. The body
then has the stiffness of the sharp interface.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Floats, Ints
from meshless.materials import Material, energy_of, moduli_of, stress_of

_SCOUTS = 16  # points of a box that tell whether it holds an interface, beside its corners
_SAMPLES = 256
_CHUNK = 2000  # boxes that are sampled at a time


class Seams(NamedTuple):
    """What interfaces with these `normals` (q, d) add at some points, for each unit of length across them.

    compliances: G (q, c, c). stresses: T (q, d, d), with which they pull along themselves.
    """

    normals: Floats
    compliances: Floats
    stresses: Floats

    @classmethod
    def none(cls, q: int, c: int, d: int) -> "Seams":
        return cls(np.zeros((q, d)), np.zeros((q, c, c)), np.zeros((q, d, d)))


class Phases(NamedTuple):
    """The volume `fractions` (q, k) of the materials round some points, and the `seams` between them."""

    fractions: Floats
    seams: Seams

    def at(self, rows: Ints) -> "Phases":
        return Phases(self.fractions[rows], Seams._make(each[rows] for each in self.seams))


class Composite:
    """The `materials`, and a function that tells `which` (n,) of them lies at the points (n, d).

    seams: returns the `Seams` at points, spread over sizes (n,). Without it, the interfaces add nothing.

    Its `tangent` is the stiffest one's and its `density` the least, for those who need a scale.
    """

    def __init__(
        self,
        materials: Sequence[Material],
        which: Callable[[Floats], Ints],
        seams: Callable[[Floats, Floats], Seams] | None = None,
    ) -> None:
        self._seams = seams
        self.materials = list(materials)
        self.which = which
        self.tangent = max((each.tangent for each in materials), key=lambda tangent: np.abs(tangent).max())
        self.density = min(each.density for each in materials)
        self.linear = all(each.linear for each in materials)

    def __repr__(self) -> str:
        return f"<Composite of {', '.join(map(repr, self.materials))}>"

    def response(self, gradients: Floats, /) -> tuple[Floats, Floats]:
        raise TypeError("A composite's response depends on the place. Ask its `Laminates`.")

    def phases(self, points: Floats, sizes: Floats) -> Phases:
        """Return what fills the cubes of these sizes (q,) round the points (q, d)."""
        q, d = points.shape
        own = self.which(points)
        corners = np.indices((2,) * d).reshape(d, -1).T - 0.5
        is_mixed = np.zeros(q, dtype=bool)
        for offset in np.vstack([corners, _spread(_SCOUTS, d)]):
            is_mixed |= self.which(points + sizes[:, None] * offset) != own
        seams = self._seams(points, sizes) if self._seams else Seams.none(q, len(self.tangent), d)
        phases, normals = Phases(np.eye(len(self.materials))[own], seams), seams.normals
        offsets, mixed = _spread(_SAMPLES, d), np.flatnonzero(is_mixed)
        for rows in np.array_split(mixed, len(mixed) // _CHUNK + 1) if len(mixed) else []:
            samples = points[rows, None] + sizes[rows, None, None] * offsets
            labels = self.which(samples.reshape(-1, d)).reshape(len(rows), -1)
            phases.fractions[rows] = np.transpose(
                [np.mean(labels == k, 1) for k in range(len(self.materials))]
            )
            is_known = normals[rows].any(axis=1, keepdims=True)
            normals[rows] = np.where(is_known, normals[rows], _normals(offsets, labels))
        return phases


class _Layer(NamedTuple):
    """One material fills the `whole` rows, and `fractions` of the `mixed` ones, where H_k = A H + b."""

    material: Material
    whole: Ints
    mixed: Ints
    fractions: Floats
    maps: Floats
    offsets: Floats


class Laminates:
    """A composite at q points: a material whose arguments are the gradients (q, c, d) at just those.

    ψ = Σ f_k ψ_k(H_k) + ½ t · G t + T : E, with Green's strain E. The jumps and t are those of the linearised
    layers, and so are linear in H.
    """

    linear = False

    def __init__(self, composite: Composite, phases: Phases) -> None:
        self.tangent, self.density = composite.tangent, composite.density
        fractions, (_, gives, stresses) = phases
        self._count = len(fractions)
        is_mixed = (
            (fractions.max(axis=1, initial=0.0) < 1) | gives.any(axis=(1, 2)) | stresses.any(axis=(1, 2))
        )
        self._mixed = mixed = np.flatnonzero(is_mixed)
        maps, offsets, tractions = _localisation(composite.materials, phases.at(mixed))
        c, d = self.tangent.shape[:2]
        turning = np.einsum("ab,qij->qaibj", np.eye(c), stresses[mixed]).reshape(-1, c * d, c * d)
        self._springs = tractions.mT @ gives[mixed] @ tractions + turning
        self._tensions = stresses[mixed, :c].reshape(-1, c * d)
        self._layers = []
        for material, shares, own, added in zip(composite.materials, fractions.T, maps, offsets, strict=True):
            has = shares[mixed] > 0
            if shares.any():
                whole = np.flatnonzero((shares == 1) & ~is_mixed)
                self._layers.append(
                    _Layer(material, whole, mixed[has], shares[mixed[has]], own[has], added[has])
                )

    def response(self, gradients: Floats, /) -> tuple[Floats, Floats]:
        return self.energy_alone(gradients), self.stress(gradients)

    def energy_alone(self, gradients: Floats) -> Floats:
        energies = np.zeros(self._count)
        flat = gradients[self._mixed].reshape(self._springs.shape[:2])
        energies[self._mixed] = np.einsum(
            "qi,qi->q", flat, self._tensions + np.einsum("qij,qj->qi", self._springs, flat) / 2
        )
        for layer in self._layers:
            whole, parts = np.split(energy_of(layer.material, _own(layer, gradients)), [len(layer.whole)])
            energies[layer.whole] = whole
            energies[layer.mixed] += layer.fractions * parts
        return energies

    def stress(self, gradients: Floats) -> Floats:
        stress = np.zeros((self._count, self.tangent[0, 0].size))
        flat = gradients[self._mixed].reshape(self._springs.shape[:2])
        stress[self._mixed] = self._tensions + np.einsum("qij,qj->qi", self._springs, flat)
        for layer in self._layers:
            own = stress_of(layer.material, _own(layer, gradients)).reshape(-1, stress.shape[1])
            stress[layer.whole] = own[: len(layer.whole)]
            parts = layer.fractions[:, None] * own[len(layer.whole) :]
            stress[layer.mixed] += np.einsum("qi,qij->qj", parts, layer.maps)
        return stress.reshape(gradients.shape)

    def moduli(self, gradients: Floats | None = None) -> Floats:
        """Return ∂P/∂H (q, c, d, c, d), at the gradients or else at rest."""
        size = self.tangent[0, 0].size
        moduli = np.zeros((self._count, size, size))
        moduli[self._mixed] = self._springs
        for layer in self._layers:
            material, count = layer.material, len(layer.whole)
            own = material.tangent if gradients is None else moduli_of(material, _own(layer, gradients))
            own = np.broadcast_to(own.reshape(-1, size, size), (count + len(layer.mixed), size, size))
            moduli[layer.whole] = own[:count]
            moduli[layer.mixed] += layer.fractions[:, None, None] * layer.maps.mT @ own[count:] @ layer.maps
        return moduli.reshape(-1, *self.tangent.shape)


def _own(layer: _Layer, gradients: Floats) -> Floats:
    """Return the layer's gradients: in its whole rows, and then in its mixed ones."""
    means = gradients[layer.mixed].reshape(layer.offsets.shape)
    parts = np.einsum("qij,qj->qi", layer.maps, means) + layer.offsets
    return np.concatenate([gradients.take(layer.whole, axis=0), parts.reshape(-1, *gradients.shape[1:])])


def _localisation(materials: Sequence[Material], phases: Phases) -> tuple[Floats, Floats, Floats]:
    """Return A (k, q, c d, c d), b (k, q, c d), and the map (q, c, c d) from H to t.

    With the acoustic tensors Q_k = n · C_k · n, and t_k = (P₀_k + C_k : H) · n the traction with no jump,

        a_k = Q_k⁻¹ (t − t_k),      t = (G + Σ f Q⁻¹)⁻¹ Σ f Q⁻¹ t_k.
    """
    fractions, (normals, gives, _) = phases
    c, d = materials[0].tangent.shape[:2]
    # P₀ is one more column of C, which a last entry of 1 in H brings in.
    laws = np.array(
        [
            np.dstack([each.tangent.reshape(c, d, -1), stress_of(each, np.zeros((1, c, d)))[0]])
            for each in materials
        ]
    )
    tractions = np.einsum("kaji,qj->kqai", laws, normals)
    acoustic = np.einsum("kqabl,ql->kqab", tractions[..., :-1].reshape(len(laws), -1, c, c, d), normals)
    compliances = np.linalg.pinv(acoustic, rcond=1e-6)
    weighted = fractions.T[:, :, None, None] * compliances
    common = np.linalg.pinv(gives + weighted.sum(axis=0), rcond=1e-9) @ (weighted @ tractions).sum(axis=0)
    jumps = np.einsum("kqai,qj->kqaji", compliances @ (common - tractions), normals)
    jumps = jumps.reshape(len(laws), -1, c * d, c * d + 1)
    return np.eye(c * d) + jumps[..., :-1], jumps[..., -1], common[..., :-1]


def _spread(count: int, d: int) -> Floats:
    """Return points (count, d) all over a unit cube round 0, and evenly spaced along each axis."""
    strides = np.array([1, *(2 * round(count * share / 2) + 1 for share in (0.3819, 0.2891))])[:d]
    return (np.outer(np.arange(count), strides) % count + 0.5) / count - 0.5


def _normals(offsets: Floats, labels: Ints) -> Floats:
    """Return the way (q, d) along which the `labels` (q, s) of the samples (s, d) change least often.

    It is an axis, or the way to the centroid of the first sample's material.
    """
    q, d = len(labels), offsets.shape[1]
    towards = (labels == labels[:, :1]) @ offsets + 1e-9
    towards /= np.linalg.norm(towards, axis=1, keepdims=True)
    ways = np.concatenate([np.broadcast_to(np.eye(d), (q, d, d)), towards[:, None]], axis=1)
    in_order = np.take_along_axis(labels[:, None], np.argsort(ways @ offsets.T, axis=2), axis=2)
    return ways[np.arange(q), np.count_nonzero(np.diff(in_order, axis=2), axis=2).argmin(axis=1)]
