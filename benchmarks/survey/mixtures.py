"""Sketches of bicrystals and random alloys. LAMMPS builds and relaxes its own boundaries and lattices."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.spatial import KDTree
from solids import AXES, POTENTIALS, SOLIDS, Deck, Solid
from trials import Sketch

import atomistic as md

_TWIN = ((1, 1, -2), (1, 1, 1), (1, -1, 0))
_SIGMA_5 = ((1, -3, 0), (3, 1, 0), (0, 0, 1))
_SIGMA_11 = ((3, 3, -2), (1, 1, 3), (1, -1, 0))
_BOUNDARIES = (
    ("Al", _TWIN),
    ("Cu", _TWIN),
    ("Cu", _SIGMA_5),
    ("Cu", _SIGMA_11),
    ("Ni", _SIGMA_11),
    ("Fe", _SIGMA_5),
)
_ALLOYS = (("CuNi.eam.alloy", "Ni", "Cu", (0.2, 0.8)), ("NiAlH_jea.eam.alloy", "Ni", "Al", (0.03, 0.12)))


class Bicrystal(Sketch):
    """The crystal and its mirror image, which lies under a plane of atoms near the origin."""

    def __init__(self, rng, names, temperature=0.0):
        name, orient = _BOUNDARIES[rng.integers(len(_BOUNDARIES))]
        super().__init__(rng, (name,), (orient,))
        self._share = rng.uniform(0.05, 0.5)

    def lay(self, lo, hi, periodic=()):
        super().lay(lo, hi, periodic)
        near = self.solid.sites([-self.a, self._share * self.lo[1] - self.a, 0], [self.a, 0, self.a], False)
        self._site = near[np.argmin(near[:, 1].round(6))]

    def case(self, free, **tables):
        x, y, z = np.array(self.solid.orient)
        where = f"y < {self._site[1] - 1e-3}"
        grain = {"where": where, "orient": np.array([-x, y, -z]).tolist(), "origin": self._site.tolist()}
        return super().case(free, grain=[grain], **tables)

    def label(self, what, free):
        return super().label(what, free) + ", bicrystal"

    def deck(self, shell=0.0, keep=None):
        sites = _joined(self.solid, self._site, self.lo, self.hi, self.periodic, _lift(self.solid))
        return Deck(self.solid, sites[keep(sites)] if keep else sites, self.lo, self.hi, self.periodic)


def _joined(solid, site, lo, hi, periodic, lift):
    """Return the sites (n, 3) of both grains. Close pairs are merged, and the lower one sinks by `lift`."""
    top = max(hi[1], 2 * site[1] - lo[1] + 1)
    upper = solid.sites([lo[0], site[1], lo[2]], [hi[0], top, hi[2]], periodic)
    lower = upper[upper[:, 1] > site[1] + 1e-3] * [1, -1, 1] + [0, 2 * site[1], 0]
    lower = lower[KDTree(upper).query(lower)[0] > 0.7 * solid.spacing] - [0, lift, 0]
    return np.vstack([upper[upper[:, 1] < hi[1] + 1e-6], lower[lower[:, 1] > lo[1] - 1e-6]])


@cache
def _lift(solid):
    """Return how far the grains part when a periodic slab of them relaxes."""
    lo, hi, periodic = (
        np.array([0, -40.0, 0]),
        solid.repeats * [1, 0, 1] + [0, 40, 0],
        np.array([True, False, True]),
    )
    sites = _joined(solid, np.zeros(3), lo, hi, periodic, 0.0)
    with Deck(solid, sites, lo, hi, periodic) as deck:
        deck.relax()
        rises = deck.displacements()[:, 1]
    return np.subtract(*(rises[np.abs(sites[:, 1] - y) < 4].mean() for y in (22, -22)))


class Alloy(Sketch):
    """Two elements at random. Which site has which is the case's own choice, so LAMMPS is told that."""

    def __init__(self, rng, names, temperature=0.0):
        file, host, other, shares = _ALLOYS[rng.integers(len(_ALLOYS))]
        share = round(rng.uniform(*shares), 2)
        super().__init__(rng, ("Ni",))
        self._composition = {host: 1 - share, other: share}
        pair = ("eam/alloy", f"* * {POTENTIALS / file} {host} {other}")
        solid = Solid(
            f"{host}{other}{share:.0%}",
            "fcc",
            3.56,
            SOLIDS["Ni"].mass,
            pair,
            (("kind", "eam"), ("file", file)),
        )
        self.solid = replace(solid, orient=self.solid.orient, known_constant=_constant(solid, share))
        self.a = self.solid.spacing

    def lay(self, lo, hi, periodic=()):
        super().lay(lo, hi, periodic)
        self.hi[2] *= 3  # one period would be rows of like atoms

    def case(self, free, **tables):
        case = super().case(free, **tables)
        case["atoms"]["composition"] = self._composition
        return case

    def deck(self, shell=0.0, keep=None):
        sites = self.solid.sites(self.lo, self.hi, self.periodic)
        sites = sites[keep(sites)] if keep else sites
        keys = {"orient": self.solid.orient, "composition": self._composition, "seed": 1}
        types = md.Lattice("fcc", self.a, **keys).types(sites, [0, 0, 0])
        return Deck(self.solid, sites, self.lo, self.hi, self.periodic, types)


def _constant(solid, share):
    """Return the lattice constant of a random periodic cell at zero pressure."""
    hi = np.full(3, 9 * solid.guess)
    sites = replace(solid, orient=AXES).sites([0] * 3, hi, True, solid.guess)
    types = 1 + (np.random.default_rng(0).permutation(len(sites)) < share * len(sites))
    with Deck(solid, sites, np.zeros(3), hi, [True] * 3, types) as deck:
        deck.do("fix box all box/relax iso 0 vmax 0.001", *["minimize 0 1e-4 500 5000"] * 2)
        return deck.value("lx") / 9
