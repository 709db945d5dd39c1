"""The force-based bridge across a flat overlap, wave by wave.

A wave e^{i(k·x − ωt)} moves each plane of atoms and each layer of nodes as one, up to its phase along the
overlap. The unknowns are one vector for each plane and layer, and the equations are a sum of terms S ⊗ C: a
matrix S over those, times a matrix C over the components. Along the overlap the nodes' shape functions are
taken as cubic splines, which the default ones are in 1D and nearly are in 2D and 3D.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from _groundwork.arrays import Floats
from coupling.material.crystal import Crystal
from coupling.material.phonons import Phonons
from coupling.methods.force_based.profiles import Constants, Profiles
from coupling.reflection.leads import FADING, Complexes, adjoint, answer, channels
from coupling.reflection.waves import Waves
from meshless import Domain
from meshless.approximation.quadrature import Quadrature

_BAND = 10  # nodes: beyond these, the mass matrix is under 1e-6 of its diagonal
_MARGIN = 7  # nodes past the pads, after which the continuum is plain


class _Term(NamedTuple):
    """`across` (n, n), or one for each wave, ⊗ `components` (w, d, d)."""

    across: Floats
    components: Complexes


class _Along(NamedTuple):
    """What the nodes make of a wavenumber (w,) along the overlap, for each unit of area."""

    value: Floats  # the wave's amplitude in their field
    square: Floats  # ∫ |field|², and with one and two derivatives
    slope: Floats
    curvature: Floats
    at_nodes: Floats  # the field and its derivative there
    slope_at_nodes: Floats

    @classmethod
    def of(cls, k: Floats, h: float) -> "_Along":
        aliases = k[:, None] + 2 * np.pi / h * np.arange(-3, 4)
        parts = np.sinc(aliases * h / (2 * np.pi)) ** 4
        moments = (np.sum(parts**2 * aliases**power, axis=1) for power in range(3))
        return cls(parts[:, 3], *moments, (2 + np.cos(k * h)) / 3, np.sin(k * h) / h)  # type: ignore[call-arg]


class Strip:
    """An overlap of this `width` across `axis`, and waves that meet it with a slant towards the next axis.

    cycle: the continuum's step. The atoms' own is taken as short.
    offset: how far before the overlap the nodes begin.
    gap: how far before the overlap's end the last atoms lie, in the planes' spacing.
    options: as for `meshless.Body`.
    """

    def __init__(
        self,
        crystal: Crystal,
        waves: Waves,
        *,
        node_spacing: float,
        width: float,
        cycle: float,
        axis: int = 0,
        offset: float = 0.0,
        gap: float = 0.0,
        **options: Any,
    ) -> None:
        self._crystal = crystal
        self._width = width
        self._mass_kind = options.get("mass", "corrected")
        self._axes = (axis, (axis + 1) % crystal.dimension)
        slant = waves.wavevectors[:, self._axes[1]] * (crystal.dimension > 1)
        self._along = _Along.of(slant, node_spacing)
        self._lay_planes(slant, offset, gap)
        self._lay_nodes(node_spacing, offset, options)

        self._omega = omega = waves.frequencies
        self._smoothed = (
            np.sinc(omega * cycle / (2 * np.pi)) ** 2
        )  # the atoms see the nodes in straight drifts
        self._lagging = -1j * omega * np.exp(0.5j * omega * cycle) * np.sqrt(self._smoothed)  # a dashpot's ċ
        # These two depend on β alone and cost the most, so the last of each is kept with its β.
        self._masses: tuple[bytes, Floats] = (b"", np.zeros(0))
        self._sloped: tuple[bytes, Floats] = (b"", np.zeros(0))
        self._attach_leads(waves)

    def split(self, profiles: Profiles) -> tuple[Floats, Floats]:
        """Return the parts (w,) of each wave's energy that come back, and that enter the continuum."""
        leaving = np.abs(self.scattering(self.system(self.terms(profiles))) @ self.incoming[:, :, None]) ** 2
        back, on = np.split(leaving[:, :, 0], 2, axis=1)
        return back.sum(axis=1), on.sum(axis=1)

    def scattering(self, system: Complexes) -> Complexes:
        """Return S (w, c, c), from the amplitudes that arrive to those that leave. The atoms' come first."""
        opened = np.sign(np.abs(self.ports).sum(axis=1))
        through = -1j * adjoint(self.ports) @ np.linalg.solve(system, self.ports)
        return np.asarray(through - opened[:, None] * np.eye(opened.shape[1]), dtype=complex)

    def heat(self, profiles: Profiles) -> tuple[Complexes, list[Complexes]]:
        """Return S (w, c, c), and the amplitudes (w, c, sources) that each part of `Bath`'s noise sends out.

        The parts are (I − S) √C_a and (I − S) S √C_a on the atoms, and Dᵀ √R on the nodes. An amplitude's
        square is a temperature, over the bath's.
        """
        along = self._along
        atoms, nodes = (self.constants(profiles, x) for x in (self._planes, self._nodes))
        lumped = self._mass(self.constants(profiles, self._rule.points[:, 0]).share, 1 - atoms.share)[1]
        across = self._shapes / np.maximum(np.abs(self._shapes).sum(axis=0), 1e-12) @ self._shapes.T
        smooth = along.value[:, None, None] ** 2 * across
        plain = (np.eye(len(across)) - smooth) * np.sqrt(atoms.atom_dashpot)
        rough = np.eye(len(lumped)) - along.at_nodes[:, None, None] * self._at_nodes[0].T

        system = self.system(self.terms(profiles))
        heard = np.sqrt(2 * self._omega)[:, None, None] * np.linalg.solve(adjoint(system), self.ports).conj()
        heard = heard.reshape(len(system), -1, self._crystal.dimension * heard.shape[2]).mT
        on_atoms, on_nodes = np.split(heard, [len(across)], axis=2)
        parts = (
            on_atoms @ plain,
            on_atoms @ smooth @ plain,
            on_nodes @ rough * np.sqrt(nodes.smoothing * lumped),
        )
        shape = (len(system), self._crystal.dimension, self.ports.shape[2], -1)
        return self.scattering(system), [
            np.concatenate(np.moveaxis(part.reshape(shape), 1, 0), axis=2) for part in parts
        ]

    def system(self, terms: list[_Term]) -> Complexes:
        """Return the matrices (w, n d, n d) of the equations, with the leads at both ends."""
        system = _summed(terms)
        before, after = self._leads
        system[:, : before.shape[1], : before.shape[1]] += before
        system[:, -after.shape[1] :, -after.shape[1] :] += after
        return system

    def terms(self, profiles: Profiles) -> list[_Term]:
        """Return the equations, each unknown's force over an atom's mass being minus their sum."""
        atoms, nodes = (self.constants(profiles, x) for x in (self._planes, self._nodes))
        share = self.constants(profiles, self._rule.points[:, 0]).share
        mass, lumped = self._mass(share, 1 - atoms.share)
        slopes = self._slopes(profiles, share)
        size = len(self._planes) + len(self._nodes)

        def placed(matrix: Floats, rows: str, columns: str) -> Floats:
            start = {"atoms": 0, "nodes": len(self._planes)}
            whole = np.zeros((*matrix.shape[:-2], size, size))
            whole[..., start[rows] :, start[columns] :][..., : matrix.shape[-2], : matrix.shape[-1]] = matrix
            return whole

        inertia = -(self._omega**2)
        parts = [
            ("atoms", "atoms", np.eye(len(self._planes)), inertia),
            ("nodes", "nodes", mass, inertia * self._smoothed),
            *self._bonds(1 - atoms.share),
            *self._gaps(atoms),
            *self._damping(nodes, lumped),
            *(("nodes", "nodes", *part) for part in self._elasticity(share, slopes, self._at_points)),
        ]
        return [_Term(placed(matrix, *ends), self._components(factor)) for *ends, matrix, factor in parts]

    def constants(self, profiles: Profiles, x: Floats) -> Constants:
        return profiles.at(x / self._width, np.full(len(x), self._width))

    # The terms. Each is (rows, columns, matrix, factor), with a factor of the shape (w,) or (w, d, d).

    def _bonds(self, sensed: Floats) -> Iterator[tuple]:
        count = len(self._planes)
        gather = self._shapes.T * sensed
        value = self._along.value[:, None, None]
        for step, constants in self._between_planes.items():
            picks = np.eye(count, count + len(self._pads), step)
            to_pads = picks[:, count:] @ self._pads
            pads = constants * value * self._smoothed[:, None, None]
            yield "atoms", "atoms", picks[:, :count], constants
            yield "nodes", "atoms", gather @ picks[:, :count], value * constants
            if step > 0:
                yield "atoms", "nodes", to_pads, pads
                yield "nodes", "nodes", gather @ to_pads, value**2 * constants

    def _gaps(self, tie: Constants) -> Iterator[tuple]:
        shapes = self._shapes
        along = self._along
        for constants, factor in ((tie.atom_spring, 1.0), (tie.atom_dashpot, -1j * self._omega)):
            yield "atoms", "atoms", np.diag(constants), factor
            yield "atoms", "nodes", constants[:, None] * shapes, -factor * along.value * self._smoothed
        for constants, factor in ((tie.node_spring, 1.0), (tie.node_dashpot, self._lagging)):
            yield "nodes", "atoms", shapes.T * constants, -factor * along.value
            yield "nodes", "nodes", shapes.T * constants @ shapes, factor * along.square

    def _damping(self, tie: Constants, lumped: Floats) -> Iterator[tuple]:
        along = self._along
        values, gradients = self._at_nodes
        rough = np.diag(tie.smoothing * lumped)
        yield "nodes", "nodes", rough, self._lagging
        yield "nodes", "nodes", rough @ values + values.T @ rough, -self._lagging * along.at_nodes
        yield "nodes", "nodes", values.T @ rough @ values, self._lagging * along.at_nodes**2
        on_atoms = -1j * self._omega * self._smoothed * along.value
        for table, factor in ((gradients, along.at_nodes**2), (values, along.slope_at_nodes**2)):
            viscous = table.T * (tie.viscosity * lumped) @ table
            yield "nodes", "nodes", viscous, self._lagging * factor
            yield "atoms", "nodes", self._shapes / lumped @ viscous, on_atoms * factor

    def _elasticity(self, share: Floats, slopes: Floats | float, tables: list[Floats]) -> Iterator[tuple]:
        """Yield ∫ ∇(β N) · C : ∇N, by the axes of the two gradients."""
        along = self._along
        x, y = self._axes
        moduli = self._crystal.tangent / self._crystal.density
        values, gradients = tables
        tests = ((share[:, None] * gradients + slopes).T * self._weights, values.T * share * self._weights)
        yield tests[0] @ gradients, along.square[:, None, None] * moduli[:, x, :, x]
        if self._crystal.dimension > 1:
            yield tests[0] @ values, 1j * along.slope[:, None, None] * moduli[:, x, :, y]
            yield tests[1] @ gradients, -1j * along.slope[:, None, None] * moduli[:, y, :, x]
            yield tests[1] @ values, along.curvature[:, None, None] * moduli[:, y, :, y]

    def _slopes(self, profiles: Profiles, share: Floats) -> Floats:
        """Return N ∇β at the quadrature's points."""
        if self._sloped[0] != share.tobytes():
            rows, slopes = self._rule.product_rule(lambda x: self.constants(profiles, x[:, 0]).share)
            self._sloped = (share.tobytes(), np.zeros(self._at_points[0].shape))
            self._sloped[1][rows] = slopes.toarray()[:, : len(self._nodes)]
        return self._sloped[1]

    def _mass(self, share: Floats, sensed: Floats) -> tuple[Floats, Floats]:
        """Return the mass (w, nodes, nodes) whose inverse the run applies, and its row sums (nodes,)."""
        count = len(self._nodes)
        values = self._rule.values.toarray()
        consistent = values.T * (share * self._weights) @ values
        consistent[:count, :count] += self._shapes.T * sensed @ self._shapes
        sums = consistent.sum(axis=1)
        lumped = np.maximum(sums, 0.5 * consistent.diagonal())
        if self._masses[0] != share.tobytes():
            self._masses = (share.tobytes(), self._effective(consistent, lumped)[:, :count, :count])
        return self._masses[1], lumped[:count]

    def _effective(self, consistent: Floats, lumped: Floats) -> Floats:
        squares, which = np.unique(self._along.square, return_inverse=True)
        masses = squares[:, None, None] * consistent
        if self._mass_kind == "row-sum":
            masses[:] = np.diag(lumped)
        elif self._mass_kind == "corrected":
            unit = np.eye(len(lumped))
            rest = unit - masses / lumped[:, None]
            masses[:] = np.linalg.inv((unit + rest + rest @ rest) / lumped)
        return masses[which]

    def _components(self, factor: Any) -> Complexes:
        if np.ndim(factor) == 3:
            return np.asarray(factor, dtype=complex)
        return (factor * np.ones(len(self._omega), dtype=complex))[:, None, None] * np.eye(
            self._crystal.dimension
        )

    # The geometry

    def _lay_planes(self, slant: Floats, offset: float, gap: float) -> None:
        phonons = Phonons(self._crystal)
        heights, sideways = (phonons.vectors[:, axis] for axis in self._axes)
        self._step = float(np.abs(heights)[np.abs(heights) > 1e-6 * np.abs(heights).max()].min())
        steps = np.rint(heights / self._step).astype(int)
        self._range = int(steps.max())
        phases = np.exp(1j * np.outer(slant, sideways))
        self._between_planes = {
            step: np.tensordot(phases * (steps == step), phonons.constants, 1) / self._crystal.inertia
            for step in range(-self._range, self._range + 1)
        }
        count = int((self._width + offset) / self._step + 1e-9) + 1 + self._range
        self._planes = self._width - self._step * (np.arange(count)[::-1] + gap)

    def _lay_nodes(self, h: float, offset: float, options: dict[str, Any]) -> None:
        pads = self._planes[-1] + self._step * np.arange(1, self._range + 1)
        count = max(int((pads[-1] + offset) / h) + _MARGIN, _BAND + 4)
        domain = Domain.grid(-offset, (count + 3 * _BAND) * h - offset, h)
        mls = domain.mls(
            options.get("basis", "linear"), options.get("support"), options.get("spline", "cubic")
        )
        self._rule = Quadrature(domain.mesh, mls)
        self._weights = self._rule.weights / self._step  # in atoms
        self._nodes = domain.nodes[:count, 0]
        covered = self._planes >= -offset - 1e-9 * h
        self._shapes = np.zeros((len(self._planes), count))
        self._shapes[covered] = mls.values(self._planes[covered]).toarray()[:, :count]
        self._pads = mls.values(pads).toarray()[:, :count]
        self._at_nodes = [
            table.toarray()[:, :count] for table in mls.tabulate(domain.nodes[:count], gradients=True)
        ]
        self._at_points = [table.toarray()[:, :count] for table in (self._rule.values, self._rule.gradients)]

    def _attach_leads(self, waves: Waves) -> None:
        """Find the leads' answers, their `ports` (w, n d, c), and the `incoming` amplitudes (w, c)."""
        d = self._crystal.dimension
        inertia = -(self._omega**2) * (1 + 1j * FADING)
        reach = self._range
        bonds = [
            _Term(np.eye(3 * reach, k=step), constants) for step, constants in self._between_planes.items()
        ]
        back, own, onward = _middle_row([*bonds, _Term(np.eye(3 * reach), self._components(inertia))])
        before = answer(own, back, onward)

        # Three blocks of the plain continuum, far from both its ends.
        tables = [table.toarray() for table in (self._rule.values, self._rule.gradients)]
        consistent = tables[0].T * self._weights @ tables[0]
        parts = [*self._elasticity(np.ones(len(self._weights)), 0.0, tables)]
        parts.append((self._effective(consistent, consistent.sum(axis=1)), inertia * self._smoothed))
        terms = [_Term(_repeated(matrix), self._components(factor)) for matrix, factor in parts]
        back, own, onward = _middle_row(terms)
        after = answer(own, onward, back)
        self._leads = (before, after)

        most = 2 * d
        self.ports = np.zeros(
            (len(inertia), (len(self._planes) + len(self._nodes)) * d, 2 * most), dtype=complex
        )
        self.ports[:, : reach * d, :most] = channels(before, most)
        self.ports[:, -_BAND * d :, most:] = channels(after, most)
        phases = np.exp(1j * np.outer(waves.wavevectors[:, self._axes[0]], self._planes[:reach]))
        wave = (phases[:, :, None] * waves.polarisations[:, None]).reshape(len(phases), -1, 1)
        incoming = (adjoint(self.ports[:, : reach * d]) @ wave)[:, :, 0]
        self.incoming = incoming / np.linalg.norm(incoming, axis=1, keepdims=True)


def _summed(terms: list[_Term]) -> Complexes:
    """Return Σ S ⊗ C (w, n d, n d)."""
    shared = [term for term in terms if term.across.ndim == 2]
    across = np.array([term.across for term in shared])
    components = np.stack([term.components for term in shared], axis=-1)
    total = np.tensordot(components.real, across, 1) + 1j * np.tensordot(components.imag, across, 1)
    for term in terms:
        if term.across.ndim == 3:
            total += term.components[:, :, :, None, None] * term.across[:, None, None]
    count, d, _, n, _ = total.shape
    return total.transpose(0, 3, 1, 4, 2).reshape(count, n * d, n * d)


def _repeated(matrix: Floats) -> Floats:
    """Return three blocks of the banded matrix whose every row is this one's middle row."""
    middle = matrix.shape[-1] // 2
    steps = np.subtract.outer(np.arange(3 * _BAND), np.arange(3 * _BAND)).T
    return matrix[..., middle, middle + steps.clip(-_BAND, _BAND)] * (np.abs(steps) <= _BAND)


def _middle_row(terms: list[_Term]) -> list[Complexes]:
    """Return the three blocks of the middle row of a system of three by three."""
    return np.split(np.split(_summed(terms), 3, axis=1)[1], 3, axis=2)
