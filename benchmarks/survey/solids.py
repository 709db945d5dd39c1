"""Crystals as LAMMPS has them. Nothing here imports the product, so the two cannot share a mistake."""

import ctypes
import itertools
import sys
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import lammps
import numpy as np

POTENTIALS = Path(lammps.__file__).parent / "share" / "lammps" / "potentials"
AXES = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
_FCC = np.array([[0, 0, 0], [0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]])
# The cell's sides and its atoms' places, and the nearest neighbours' distance, in the lattice constant.
_CELLS = {
    "triangular": ([1, 3**0.5], [[0, 0], [0.5, 0.5]], 1.0),
    "fcc": ([1, 1, 1], _FCC, 0.5**0.5),
    "bcc": ([1, 1, 1], [[0, 0, 0], [0.5, 0.5, 0.5]], 0.75**0.5),
    "diamond": ([1, 1, 1], np.vstack([_FCC, _FCC + 0.25]), 0.1875**0.5),
}


@dataclass(frozen=True)
class Solid:
    """`guess` is near the lattice constant. `potential` holds the same potential's keys for a case file."""

    name: str
    lattice: str
    guess: float
    mass: float
    pair: tuple[str, str]
    potential: tuple[tuple[str, object], ...]
    orient: tuple[tuple[int, ...], ...] = AXES
    temperature: float = 0.0
    known_constant: float = 0.0

    @property
    def dimension(self):
        return 2 if self.lattice == "triangular" else 3

    @cached_property
    def constant(self):
        return self.known_constant or _stress_free(replace(self, orient=AXES))

    @property
    def spacing(self):
        return self.constant * _CELLS[self.lattice][2]

    @property
    def rotation(self):
        rows = np.array(self.orient, float)[: self.dimension, : self.dimension]
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

    @property
    def repeats(self):
        """The crystal's period (d,) along each axis."""
        if self.dimension == 2:
            return self.constant * np.array([1, 3**0.5])
        rows = np.array(self.orient)
        is_halved = (rows % 2).all(axis=1) if self.lattice == "bcc" else rows.sum(axis=1) % 2 == 0
        return self.constant * np.linalg.norm(rows, axis=1) / np.where(is_halved, 2, 1)

    @cached_property
    def moduli(self):
        """C (d, d, d, d), in the body's axes."""
        turn = self.rotation
        return np.einsum("ia,jb,kc,ld,abcd->ijkl", *[turn] * 4, _moduli(replace(self, orient=AXES)))

    @property
    def sound(self):
        sides, places, _ = _CELLS[self.lattice]
        density = self.mass * len(places) / np.prod(self.constant * np.array(sides))
        return float(np.sqrt(self.moduli[0, 0, 0, 0] / density * (9648.533 if self.dimension == 3 else 1)))

    def sites(self, lo, hi, periodic, constant=None):
        """Return the sites (n, d) in a block, with those on its open faces. One lies at the origin."""
        sides, places, _ = _CELLS[self.lattice]
        sides = (constant or self.constant) * np.array(sides)
        corners = np.array(list(itertools.product(*zip(lo, hi, strict=True)))) @ self.rotation / sides
        ranges = [np.arange(np.floor(each.min()) - 1, each.max() + 1) for each in corners.T]
        cells = np.stack(np.meshgrid(*ranges), axis=-1).reshape(-1, 1, len(sides))
        sites = ((cells + places) * sides).reshape(-1, len(sides)) @ self.rotation.T
        return sites[((sites > np.array(lo) - 1e-6) & (sites < hi + np.where(periodic, -1e-6, 1e-6))).all(1)]

    def layer(self, axis):
        """How far the nearest neighbours reach along an axis."""
        near = self.sites(*np.outer([-1.1, 1.1], [self.spacing] * self.dimension), False)
        return float(np.abs(near[np.linalg.norm(near, axis=1) < 1.05 * self.spacing, axis]).max())


class Deck:
    """LAMMPS, holding a solid's atoms at these `sites` (n, d) in a block. Open sides get room round them."""

    def __init__(self, solid, sites, lo, hi, periodic, types=None):
        # The alloys' tables are too rough for LAMMPS to reach the usual tolerance.
        usual = f"{1e-4 if solid.dimension == 2 else 1e-5} 8000 30000"
        self._limits = usual if types is None else "5e-4 1500 3000"
        types = [1] * len(sites) if types is None else types.tolist()
        for library in Path(sys.prefix, "lib").glob("libmpi.so.12"):  # the mpich wheel's
            ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)
        self.lmp = lammps.lammps(cmdargs=["-log", "none", "-screen", "none", "-nocite"])
        self.sites = sites
        self._solid = solid
        d = solid.dimension
        room = np.where(periodic, 0.0, 12 * solid.guess)
        bounds = np.vstack([np.column_stack([lo - room, hi + room]), [-0.5, 0.5]])[:3]
        self.do(
            f"units {'lj' if d == 2 else 'metal'}",
            f"dimension {d}",
            "boundary " + " ".join("p" if flag else "f" for flag in [*periodic, True][:3]),
            "atom_modify map array",
            "region all block " + " ".join(map(str, bounds.ravel())),
            f"create_box {max(types)} all",
            f"pair_style {solid.pair[0]}",
            f"pair_coeff {solid.pair[1]}",
            f"mass 1 {solid.mass}",
            f"neighbor {0.15 * solid.guess} bin",
            "neigh_modify every 1 delay 0 check yes",
            "compute u all property/atom xu yu zu",
            "thermo_modify norm no",
            "min_modify norm inf",
        )
        inside = np.where(periodic, (sites - lo + 1e-9) % (hi - lo) + lo, sites)
        self.lmp.create_atoms(len(sites), list(range(1, len(sites) + 1)), types, _flat(inside))
        assert self.lmp.get_natoms() == len(sites)
        self._offsets = inside - sites

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.lmp.close()

    def do(self, *lines):
        self.lmp.commands_list(list(lines))

    def value(self, formula):
        return self.lmp.eval(formula)

    def hold(self, name, chosen):
        """Fix these atoms (n,). `f_NAME[k]` is then the force on them."""
        self.do(f"group {name} id " + " ".join(map(str, np.flatnonzero(chosen) + 1)))
        self.do(f"fix {name} {name} setforce 0 0 0")

    def move(self, by):
        self.lmp.scatter_atoms("x", 1, 3, _doubles(self._gathered("x") + by))

    def set_velocities(self, velocities):
        self.lmp.scatter_atoms("v", 1, 3, _doubles(velocities))

    def displacements(self):
        self.do("run 0 post no")
        unwrapped = np.array(self.lmp.gather("c_u", 1, 3)).reshape(-1, 3)[:, : self.sites.shape[1]]
        return unwrapped - self._offsets - self.sites

    def relax(self):
        self.do(f"minimize 0 {self._limits}")

    def _gathered(self, name):
        return np.array(self.lmp.gather_atoms(name, 1, 3)).reshape(-1, 3)[:, : self.sites.shape[1]]


def _flat(vectors):
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1]))).ravel().tolist()


def _doubles(vectors):
    return (ctypes.c_double * (3 * len(vectors)))(*_flat(vectors))


def _periodic_cell(solid, constant, cells):
    d = solid.dimension
    hi = cells * constant * np.array(_CELLS[solid.lattice][0])
    return Deck(solid, solid.sites([0] * d, hi, True, constant), np.zeros(d), hi, [True] * d)


@cache
def _stress_free(solid):
    """Return the lattice constant at zero pressure."""
    if not solid.temperature:
        with _periodic_cell(solid, solid.guess, 3) as deck:
            deck.do("fix box all box/relax iso 0 vmax 0.001", "minimize 0 1e-10 2000 20000")
            return deck.value("lx") / 3
    cells, heat = (20, 6)[solid.dimension - 2], solid.temperature
    with _periodic_cell(solid, solid.guess, cells) as deck:
        deck.do(f"velocity all create {2 * heat} 1", "timestep 0.004", "variable lx equal lx")
        deck.do(f"fix move all npt temp {heat} {heat} 0.2 iso 0 0 2 drag 1", "run 3000", "reset_timestep 0")
        deck.do("fix mean all ave/time 5 2000 10000 v_lx", "run 10000")
        return deck.value("f_mean") / cells


@cache
def _moduli(solid):
    """Return the cold crystal's C (d, d, d, d) in its own axes, from a stretch and a shear."""
    d, strain = solid.dimension, 1e-3
    unit = 1.0 if d == 2 else 1.6021765e6
    constant = replace(solid, temperature=0.0).constant

    def stress(change):
        with _periodic_cell(solid, constant, 3) as deck:
            deck.do("change_box all triclinic", f"change_box all {change} remap units box")
            deck.do("thermo_style custom pxx pyy pxy", "minimize 0 1e-10 200 2000")
            return -np.array([deck.value(name) for name in ("pxx", "pyy", "pxy")]) / unit

    c11, c12, _ = (stress(f"x scale {1 + strain}") - stress(f"x scale {1 - strain}")) / (2 * strain)
    c44 = stress(f"xy final {strain * 3 * constant * _CELLS[solid.lattice][0][1]}")[2] / strain
    one = np.eye(d)
    moduli = c12 * np.einsum("ij,kl->ijkl", one, one) + c44 * np.einsum("ik,jl->ijkl", one, one)
    moduli += c44 * np.einsum("il,jk->ijkl", one, one)
    return moduli + (c11 - c12 - 2 * c44) * np.einsum("ai,aj,ak,al->ijkl", *[one] * 4)


def _metal(name, lattice, guess, mass, file):
    style = "eam" if file.endswith(".eam") else f"eam/{file.rpartition('.')[2]}"
    pair = (style, f"* * {POTENTIALS / file} {name * (style != 'eam')}")
    return Solid(name, lattice, guess, mass, pair, (("kind", "eam"), ("file", file)))


SOLIDS = {
    solid.name: solid
    for solid in (
        Solid(
            "LJ",
            "triangular",
            1.115,
            1.0,
            ("lj/smooth/linear 2.5", "* * 1 1"),
            (("kind", "lj"), ("cutoff", 2.5), ("shift", "force")),
        ),
        Solid(
            "Morse",
            "triangular",
            1.12,
            1.0,
            ("morse/smooth/linear 1.7", "* * 1 7 1.12"),
            (
                *(("kind", "morse"), ("depth", 1.0), ("alpha", 7.0)),
                *(("length", 1.12), ("cutoff", 1.7), ("shift", "force")),
            ),
        ),
        _metal("Cu", "fcc", 3.615, 63.546, "Cu_mishin1.eam.alloy"),
        _metal("Al", "fcc", 4.045, 26.982, "Al_mm.eam.fs"),
        _metal("Ni", "fcc", 3.52, 58.71, "Ni_u3.eam"),
        _metal("Au", "fcc", 4.08, 196.97, "Au_u3.eam"),
        _metal("Fe", "bcc", 2.855, 55.845, "Fe_mm.eam.fs"),
        Solid(
            "Si",
            "diamond",
            5.431,
            28.0855,
            ("sw", f"* * {POTENTIALS / 'Si.sw'} Si"),
            (("kind", "lammps"), ("style", "sw"), ("coeff", "* * Si.sw Si")),
        ),
    )
}
