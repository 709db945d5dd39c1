"""Where a body needs atoms: at what has slipped or broken, or is about to outrun the continuum."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from coupling.adaptivity.bond_strains import BondStrains, unturned
from coupling.adaptivity.healing import Healing
from coupling.defects.wakes import Wakes
from coupling.geometry.cells import Blob, Grid, Window
from coupling.material.crystal import Crystal
from coupling.methods.equations import Equations
from coupling.model.body import CoupledBody
from coupling.model.indenting import touched_points

_STEEP = 1.5e-3  # of strain, between two smoothings: a jump of about 1% has so much
_SMOOTHINGS = (1.2, 2.4)  # cells
_ROUGH = 2.5e-3  # of strain, between a node and the mean round it
_LESSER = 0.6  # of the steepest shock among the same atoms: what is less steep is left to the coupling
_FRONT = (14, 20, 28)  # cells ahead, at which a steep place looks for the front that it may trail
_BESIDE_A_TRACE = 3.0  # cells within which steepness is a defect's own
_BESIDE_A_CORE = 5.0  # the same, where its trace heals
_SOFT = 0.25  # of the slowest wave's modulus at rest
_THERMAL_PEAKS = 6.0  # standard deviations
_LINGERING = 0.6  # of a threshold, above which atoms stay
_EDGE = 2.5  # node spacings from an edge, within which the surface stress makes the strain rough
_SUSPECTS = 48  # places, of those most strained, whose stability is worked out


class Marks(NamedTuple):
    """Sets of cells. `traces` are what slip and cracks have left unhealed. `fronts` may move: cores, tips,
    shocks and contacts.

    `lingering` are not yet calm, though they are no fronts. `glides` (k, 2, 2) has the places in the plane xy
    of the dislocations that the last region had too: as they were then, and as they are now.
    """

    traces: Ints
    fronts: Ints
    lingering: Ints
    glides: Floats


class Indicators:
    """Looks over one body's atoms and nodes, cell by cell. If it `heals`, whole slip leaves no trace."""

    def __init__(self, equations: Equations, grid: Grid, heals: bool) -> None:
        body = equations.body
        crystal = body.crystal
        d = crystal.dimension
        self._body = body
        self._grid = grid
        self.sees_ripples = False
        """Whether the last look found ripples behind a shock, which keep no atoms."""
        self.strains = BondStrains(body)
        self._healing = Healing(body) if heals else None
        self._wakes = body.field._wakes  # as the last look found them
        self._relaxation = equations.relaxation
        self._rest = body.rest_positions - body.sites + equations.relaxation
        cells = grid.cells_of(body.sites)
        self._window = window = Window(grid, cells, 0.0)
        self._groups = window.numbers(cells)
        self._is_inner = ~window.mask(cells[self.strains.is_exposed]) & window.mask(cells)
        self._is_watched = window.mask(cells[body.position < 0.5])
        self._coverage = [
            window.smoothed(self._is_inner.astype(float), width) + 1e-12 for width in _SMOOTHINGS
        ]

        softest = max(crystal.softest_wave(np.zeros((1, d, d)))[0], 0.1) * np.abs(crystal.tangent).max()
        self._heat = crystal.thermal_energy * d / softest
        """The mean square of the thermal strain in a volume, times that volume."""
        volume = np.prod(np.where(grid.thin, grid.sides, 2 * np.pi**0.5 * _SMOOTHINGS[0] * grid.sides))
        self._noise = float(np.sqrt(self._heat / volume))

        continuum = body.continuum
        self._nodes = np.flatnonzero(body.layout.weight(continuum.domain.nodes) > 0.5)
        self._is_off_edges = ~_beside_an_edge(body, self._nodes) & ~_beside_an_interface(body, self._nodes)
        self._node_noise = np.sqrt(self._heat / (continuum.mass.lumped[self._nodes] / crystal.density))

    def marks(self, u: Floats, v: Floats, coefficients: Floats, time: float) -> Marks:
        self.sees_ripples = False
        window = self._window
        count = int(np.prod(window.shape))
        broken = self.strains.broken(u - self._rest)
        measure = self.strains.elastic if self._healing and self._body.field._slips else self.strains
        self._gradients = measure(u - self._rest, self._groups, count, broken)
        gradients = unturned(self._gradients)
        is_slipped = self._traces(u, broken)
        steepness, smooth, peak = self._steepness(
            gradients.reshape(*window.shape, *gradients.shape[1:]), v, is_slipped
        )
        usable = window.cells(self._is_inner & self._is_watched)
        inner = smooth[self._is_inner & self._is_watched]
        weak, weakening = self._near_the_limit(self._grid.centres(usable), inner, self._noise)
        seeds = self._seeds(coefficients, max(peak, 1.0))
        contacts = touched_points(self._body, u, coefficients, time, margin=self._grid.size / 2)
        fronts = [
            window.cells(steepness > 1),
            usable[weak],
            self._grid.cells_of(np.vstack([seeds, contacts])),
        ]
        lingering = [window.cells(steepness > _LINGERING), usable[weakening]]
        glides = self._wakes.glides_since(self._body.field._wakes) if self._healing else np.zeros((0, 2, 2))
        return Marks(window.cells(is_slipped), np.vstack(fronts), np.vstack(lingering), glides)

    def wakes_through(self, region: Blob) -> Wakes:
        """Return the last look's wakes, stretched as the crystal is where they cross a new overlap."""
        body, wakes, grid, window = self._body, self._wakes, self._grid, self._window
        d = body.crystal.dimension
        if self._heat or wakes.slips_like(body.field._first_wakes):  # heat hides so small a change
            return wakes
        middles = np.tile(body.layout.lo, (len(wakes.cuts), 1))
        middles[:, :2] = (wakes.cuts[:, :2] + wakes.cuts[:, 2:4]) / 2
        cells, depths = grid.cells_of(middles), region.depth(middles) / region.width
        is_known = window.holds(cells)
        is_known[is_known] = self._is_inner.ravel()[window.numbers(cells[is_known])]
        rows = np.flatnonzero(is_known & (depths > 0.3) & (depths < 1.3))
        if len(rows) == 0:
            return wakes
        numbers = window.numbers(cells[rows])
        centres = np.array([body.sites[self._groups == each].mean(axis=0) for each in numbers])
        own = body.field._after(replace(wakes, stretch=np.eye(d))).slip_gradient(centres)
        stretches = (np.eye(d) + self._gradients[numbers]) @ np.linalg.inv(np.eye(d) + own)
        jumps = wakes.cuts[rows, 4:]
        gains = np.einsum("kij,kj->ki", stretches, jumps) - jumps
        return replace(wakes, stretch=np.eye(d) + np.linalg.lstsq(jumps, gains, rcond=0.1)[0].T)

    def _traces(self, u: Floats, broken: Bools) -> Bools:
        """Return the cells in which bonds have broken and not healed. Heat alone breaks a few."""
        window, grid = self._window, self._grid
        count = int(np.prod(window.shape))
        is_torn = self.strains.broken_in(self._groups, count, broken) > (2 if self._heat else 0)
        if not self._healing:
            return is_torn.reshape(window.shape)
        self._wakes, scars, places = self._healing(u - self._relaxation, broken)
        is_torn &= np.bincount(self._groups, scars, count) > 0
        return is_torn.reshape(window.shape) | window.mask(grid.cells_along_z(places))

    def _steepness(self, gradients: Floats, v: Floats, is_slipped: Bools) -> tuple[Floats, Floats, float]:
        """Return how steep each cell's strain is, over the threshold; the gradients, smoothed; and the peak.

        Beside a trace it marks a core or a tip. Elsewhere it marks a shock, unless a defect has shed it, a
        far steeper shock is in the same piece of atoms, or it is among the ripples that trail a front.
        """
        from scipy.ndimage import label, maximum

        window = self._window
        fine, change = self._detail(gradients)
        sizes = np.linalg.norm(change + change.mT, axis=(-2, -1)) / 2
        # Where the smoothing has few cells to go by, heat counts for more.
        sizes /= np.maximum(_STEEP, _THERMAL_PEAKS * self._noise / np.sqrt(self._coverage[0]))
        sizes *= self._is_watched & (self._coverage[0] > 0.3)
        if self._body._is_a_still_solid:  # it has no shocks, and its cubic nodes follow a steep strain
            return sizes * is_slipped, fine, float(sizes.max())
        reach = _BESIDE_A_CORE if self._healing else _BESIDE_A_TRACE
        is_beside = window.near(is_slipped, reach * window.grid.size)
        elsewhere = sizes * (self._is_inner & ~is_beside)
        loudest = sizes[is_beside if self._healing else is_slipped].max(initial=1.0)
        pieces, count = label(self._is_watched)
        peaks = np.asarray(maximum(elsewhere, pieces, range(count + 1)))[pieces]
        elsewhere /= np.maximum(_LESSER * peaks, loudest)
        if elsewhere.max() > _LINGERING and v.any():
            is_trailing = self._trailing(elsewhere, change, v)
            self.sees_ripples = bool((elsewhere[is_trailing] > 1).any())
            elsewhere *= ~is_trailing
        return np.where(is_slipped, sizes, elsewhere), fine, float(sizes.max())

    def _detail(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the cells' matrices (..., a, b) smoothed a little, and what more smoothing removes."""
        known = values * self._is_inner[..., None, None]
        fine, coarse = (
            self._window.smoothed(known, width) / coverage[..., None, None]
            for width, coverage in zip(_SMOOTHINGS, self._coverage, strict=True)
        )
        return fine, fine - coarse

    def _trailing(self, steepness: Floats, change: Floats, v: Floats) -> Bools:
        """Return which steep cells have others well ahead of them, the way that their energy flows.

        A lattice's shock trails ripples, which spread for ever. Its window would grow with them.
        """
        window = self._window
        count = steepness.size
        sums = np.stack([np.bincount(self._groups, each, count) for each in v.T], axis=-1)
        means = sums / np.maximum(np.bincount(self._groups, minlength=count), 1)[:, None]
        rates = self._detail(means.reshape(*window.shape, -1, 1))[1][..., 0]
        stress = np.tensordot(change, self._body.crystal.tangent, 2)
        flux = window.smoothed(-np.einsum("...a,...aj->...j", rates, stress), _SMOOTHINGS[1])
        is_steep = steepness > _LINGERING
        ways = flux[is_steep] / (np.linalg.norm(flux[is_steep], axis=1, keepdims=True) + 1e-300)
        grid = window.grid
        is_loud = window.near(steepness > 1, 2 * grid.size).ravel()
        trails = np.zeros(len(ways), dtype=bool)
        for distance in _FRONT:
            ahead = grid.cells_of(grid.centres(window.cells(is_steep)) + distance * grid.size * ways)
            is_inside = window.holds(ahead)
            trails[is_inside] |= is_loud[window.numbers(ahead[is_inside])]
        is_steep[is_steep] = trails & ways.any(axis=1)
        return is_steep

    def _seeds(self, coefficients: Floats, loudness: float) -> Floats:
        """Return the nodes at which the continuum nears its elastic limit, or steepens past what it
        resolves. Waves that are `loudness` times too steep are no more than the defects and shocks shed.
        """
        body = self._body
        continuum = body.continuum
        nodes = continuum.domain.nodes[self._nodes]
        gradients = unturned(continuum.gradient(coefficients))
        swelling = np.einsum("mii->m", gradients)[:, None]
        roughness = np.abs(swelling - continuum.displacement(swelling))[self._nodes, 0]
        is_rough = (roughness > loudness * _ROUGH + _THERMAL_PEAKS * self._node_noise) & self._is_off_edges
        is_rough[is_rough] = body.layout.distance_from_atoms(nodes[is_rough]) > 2 * self._grid.size
        is_weak = self._near_the_limit(nodes, gradients[self._nodes], self._node_noise)[0]
        return nodes[is_weak | is_rough]

    def _near_the_limit(
        self, points: Floats, gradients: Floats, noise: Floats | float
    ) -> tuple[Bools, Bools]:
        """Return which gradients (k, d, d) are near the elastic limit or the fit's range, and not far."""
        sizes = np.linalg.norm(gradients + gradients.mT, axis=(1, 2)) / 2
        steady = np.maximum(sizes - _THERMAL_PEAKS * noise, 0)
        calmed = gradients * (steady / np.maximum(sizes, 1e-300))[:, None, None]
        nearness = self._body.structure.by_grain(_nearness, points, calmed)
        return nearness > 1, nearness > 0.85


def _nearness(crystal: Crystal, gradients: Floats) -> Floats:
    """Return how near (k,) the gradients (k, d, d) are to what the continuum cannot show, which is at 1."""
    sizes = np.linalg.norm(gradients + gradients.mT, axis=(1, 2)) / 2
    nearness = np.zeros(len(sizes)) if crystal.is_simple else sizes / (0.9 * crystal.fitted.range)
    suspects = np.argsort(sizes, kind="stable")[-_SUSPECTS:]
    suspects = suspects[sizes[suspects] > 0.01]
    if len(suspects) and (stiffness := crystal.softest_wave(0 * gradients[:1])[0]) > 0:
        bounded = gradients[suspects] * np.minimum(0.2 / sizes[suspects], 1.0)[:, None, None]
        loss = (1 - crystal.softest_wave(bounded) / stiffness) / (1 - _SOFT)
        nearness[suspects] = np.maximum(nearness[suspects], loss)
        # Wherever the strain is as large as at the least of the weak places, it counts as weak too.
        if (loss > 1).all() and len(suspects) == _SUSPECTS:
            nearness = np.maximum(nearness, 1.001 * (sizes >= 0.97 * sizes[suspects].min()))
    return nearness


def _beside_an_interface(body: CoupledBody, rows: Ints) -> Bools:
    """Return which of these nodes (k,) lie so. The strain jumps there, and is no shock."""
    domain, grains = body.continuum.domain, body.structure.grains
    nodes, reach = domain.nodes[rows], _EDGE * domain.spacings[rows, None]
    ways = np.vstack([np.eye(domain.dimension), -np.eye(domain.dimension)])
    return np.any(
        [grains(nodes + share * reach * way) != grains(nodes) for way in ways for share in (0.4, 1)], 0
    )


def _beside_an_edge(body: CoupledBody, rows: Ints) -> Bools:
    """Return which of these nodes (k,) lie so. Surface stress pulls on an edge as a line of force."""
    from scipy.spatial import KDTree

    domain = body.continuum.domain
    nodes, on_edge = domain.nodes[rows], body._node_weights[rows] == 0
    if not on_edge.any():
        return on_edge
    return KDTree(nodes[on_edge]).query(nodes)[0] < _EDGE * domain.spacings[rows]
