"""Straight dislocations in a box that is periodic along their glide direction x, and perhaps along y."""

from collections.abc import Iterable, Sequence

import numpy as np

from _groundwork.arrays import Bools, Floats
from _groundwork.errors import InputError, warn
from _groundwork.regions import Block
from atomistic import Box, Lattice
from atomistic.kernels.periodicity import Periodicity
from coupling.defects.kinds import Dislocation, in_the_plane
from coupling.defects.lines import Line, Lines
from coupling.defects.placing import burgers_of
from coupling.material.crystal import Crystal
from coupling.structure.sites import Sites, Structure, on_lattice

_STRAINS = (1e-3, 3e-2)  # of the period: with a warning, and refused
_ROUNDS = 3
_DECAY = 20.0  # e-foldings, after which further rows along y are left out


class Layers(Structure):
    """One crystal, which the glide planes of some `lines` part into layers.

    An edge's half plane gives the layer above it one more plane in each period. So each layer repeats after a
    lattice vector T of its own, and its sites are strained to bring that onto the box's period.
    """

    def __init__(self, crystal: Crystal, origin: Floats, box: Box, lines: Sequence[Line]) -> None:
        super().__init__(crystal, origin)
        self.box = box
        self.heights, self.repeats, mean = _repeats(crystal.lattice, box, [line[:2] for line in lines])
        strain = box.lengths[0] / mean - 1
        fault = (
            f"box.hi: with its dislocations, the crystal repeats after {mean:.8g} along x, and the period is "
            f"{box.lengths[0]:.8g}. That strains it by {strain:+.2%}. Change it, or set box.fit = true."
        )
        if abs(strain) > _STRAINS[1]:
            raise InputError(fault)
        if abs(strain) > _STRAINS[0]:
            warn(fault)

    @property
    def is_perfect(self) -> bool:
        return False

    def to_lattice(self, sites: Floats) -> Floats:
        """Return the way (n, d) from each site to its place on the unstrained lattice."""
        box = self.box
        shares = (sites[:, :1] - box.lo[0]) / box.lengths[0] - 0.5
        return shares * (self.repeats[np.searchsorted(self.heights, sites[:, 1])] - box.edges[0])

    def between(self, lo: Floats, hi: Floats, periodic: Bools) -> Floats:
        box, lattice = self.box, self.crystal.lattice
        along_x = np.arange(len(lo)) == 0
        margin = along_x * np.abs(self.repeats - box.edges[0]).max() + along_x * lattice.spacing
        places = lattice.sites(lo - margin, hi + margin, origin=self.origin, periodic=periodic & ~along_x)
        repeats = self.repeats[np.searchsorted(self.heights, places[:, 1])]
        shares = (places[:, :1] - box.lo[0] - box.lengths[0] / 2) / repeats[:, :1]
        sites = places - shares * (repeats - box.edges[0])
        hair = 1e-7 * lattice.spacing
        sites = sites[(sites[:, 0] > lo[0] - hair) & (sites[:, 0] < hi[0] + (-hair if periodic[0] else hair))]
        if len(lo) == 3 and periodic[2]:  # a screw shears the layers along z
            sites[:, 2] = lo[2] + (sites[:, 2] - lo[2] + hair) % (hi[2] - lo[2]) - hair
        return np.clip(sites[Block(lo, hi).depth(sites) > -2 * hair], lo, hi)

    def at(self, sites: Floats) -> Sites:
        return on_lattice(self.crystal, self.origin, sites + self.to_lattice(sites))._replace(positions=sites)


def require_rows(lines: Sequence[Line], labels: Sequence[str], box: Box) -> None:
    """Refuse dislocations that cannot repeat as the box does."""
    if box.is_tilted or not box.periodic[0]:
        raise InputError(
            f"{labels[0]}: in a periodic box, a dislocation needs an orthogonal one that repeats along x, "
            "its glide direction. Make x periodic, or open y."
        )
    for line, label in zip(lines, labels, strict=True):
        if line.burgers[1]:
            raise InputError(
                f"{label}: in a periodic box it must glide along x, and its Burgers vector has a part along "
                "y. Turn the crystal, by atoms.orient."
            )
    total = np.sum([line.burgers for line in lines], axis=0)
    if box.periodic[1] and np.abs(total).max() > 1e-6 * np.abs(lines[0].burgers).max():
        raise InputError(
            f"{labels[-1]}: in a box that repeats along x and y, the Burgers vectors must add up to 0. Add "
            "an opposite dislocation, or open y and hold its sides."
        )


def fitted_box(lattice: Lattice, box: Box, defects: Iterable[object] = ()) -> Box:
    """Return the box with its periods fitted to the lattice, and to any dislocations among the `defects`.

    An edge's half plane leaves one side of its glide plane with a plane more in each period along x. The
    period then lies between the two sides', so that the crystal has no mean strain.

    >>> box = Box([0, -20], [50, 20], [True, False])
    >>> fitted_box(Lattice("triangular", 1.0), box, [Dislocation([1, 0], [25, 0])]).lengths.round(6).tolist()
    [49.5, 40.0]
    """
    box = lattice.fit(box)
    lines = [
        (in_the_plane(each.at), burgers_of(each, lattice))
        for each in defects
        if isinstance(each, Dislocation)
    ]
    if not (lines and box.periodic[0]) or box.dimension == 1 or any(burgers[1] for _, burgers in lines):
        return box
    return Box(box.lo, [box.lo[0] + _repeats(lattice, box, lines)[2], *box.hi[1:]], box.periodic)


def _repeats(
    lattice: Lattice, box: Box, lines: Sequence[tuple[Floats, Floats]]
) -> tuple[Floats, Floats, float]:
    """Return the glide planes' heights (k,), the layers' T (k + 1, d) from below, and their mean along x."""
    lines = sorted(lines, key=lambda line: line[0][1])
    heights = np.array([at[1] for at, _ in lines])
    gains = np.cumsum([0 * box.lo, *(burgers for _, burgers in lines)], axis=0)
    shares = np.diff([box.lo[1], *heights, box.hi[1]]) / box.lengths[1]
    wanted = box.edges[0] - shares @ gains
    translations = Periodicity.of(lattice.primitive.edges)
    if not np.isfinite(lattice.cell[0]):
        raise InputError("atoms.orient: the lattice never repeats along x. Turn it, or open that axis.")
    near = wanted - translations.nearest(wanted) + translations.within(lattice.cell[0] + 2 * lattice.spacing)
    near = near[np.abs(near[:, 1]) < 1e-6 * lattice.spacing] * (np.arange(len(wanted)) != 1)
    # A shear along z is worse than another plane along x, which the box can be fitted to.
    misses = np.linalg.norm((near - wanted) * [1, 1, 10][: len(wanted)], axis=1).round(6)
    repeats = near[np.lexsort([near[:, 0], misses])[0]] + gains
    return heights, repeats, float(shares @ repeats[:, 0])


def rows_of(lines: Sequence[Line], layers: Layers) -> Lines:
    """Return the periodic field. Open sides bear no traction."""
    box, moduli = layers.box, layers.crystal.tangent
    period, d = float(box.lengths[0]), box.dimension
    total = np.sum([line.burgers for line in lines], axis=0)
    uniform = np.zeros((d, 2))
    # Below all the rows, their own field gains half of each Burgers vector in a period.
    uniform[:, 0] = (box.edges[0] - layers.repeats[0] - total / 2) / period
    if not box.periodic[1]:
        uniform[:, 1] = -np.linalg.solve(moduli[:, 1, :, 1], moduli[:, 1, :, 0] @ uniform[:, 0])
        return Lines(lines, layers.to_lattice, period=period, uniform=uniform)
    slowest = min(line.stroh.roots.imag.min() for line in lines)
    count = int(_DECAY * period / (2 * np.pi * slowest * box.lengths[1])) + 2
    images = [
        line._replace(at=line.at + k * box.edges[1, :2]) for k in range(-count, count + 1) for line in lines
    ]
    for _ in range(_ROUNDS):  # the lines are carried along by this strain too
        ends = Lines(images, layers.to_lattice, period=period, uniform=uniform)(
            box.lo + np.outer([0, 1], box.edges[1])
        )
        uniform = uniform + np.outer(ends[0] - ends[1], [0, 1 / box.lengths[1]])
    return Lines(images, layers.to_lattice, period=period, uniform=uniform)
