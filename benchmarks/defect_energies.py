"""The error of a defect's energy against the atoms whose forces are computed: coupled, periodic and held.

    python benchmarks/defect_energies.py [interstitial] [screw]

The errors are from the largest coupled body. The long tests hold that to LAMMPS.
"""

import sys
import time
import warnings
from collections.abc import Callable, Iterator

import numpy as np

import atomistic as md
import coupling
from coupling import Ball, Block, CoupledBody, Crystal, Dislocation, QuasiStatic

Trial = tuple[str, Callable[[], tuple[int, float]]]
"""A method's name, and what returns its count of atoms and its energy."""

SCREWS = [Dislocation("1/2[111]", [x, 0.673]) for x in (1.166, 3.497)]


def iron(orient: tuple | None = None) -> Crystal:
    return Crystal.stress_free("bcc", md.EAM("Fe_mm.eam.fs"), orient=orient)


def computed(run: QuasiStatic) -> int:
    """The pads' forces are computed too."""
    return len(run._landscape().atoms)


def interstitials() -> Iterator[Trial]:
    crystal = iron()
    lattice = crystal.lattice
    dumbbell = md.Interstitial(lattice.constant * np.array([0.3, 0.3, 0.0]))

    def coupled(free: float) -> tuple[int, float]:
        regions = Ball([0, 0, 0], free + 12), Block([-200] * 3, [200] * 3)
        more = {"coarsest": 60, "origin": [0, 0, 0], "conditions": [md.Prescribed("outer")], "static": True}
        run = QuasiStatic(CoupledBody(crystal, *regions, 6.0, **more))
        return computed(run), coupling.formation(run, dumbbell).energy

    def periodic(cells: int) -> tuple[int, float]:
        box = md.Box([0, 0, 0], cells * lattice.cell)
        sites = lattice.sites(box.lo, box.hi, periodic=True)
        run = md.QuasiStatic(crystal.atoms_at(sites, np.zeros(len(sites), int), box), crystal.terms)
        return len(sites) + 1, coupling.formation(run, dumbbell, crystal=crystal).energy

    yield from (("Coupled", lambda free=free: coupled(free)) for free in (24, 12, 8, 6))
    yield from (("Periodic", lambda cells=cells: periodic(cells)) for cells in (4, 6, 10, 16))


def screws() -> Iterator[Trial]:
    crystal = iron(((1, 1, -2), (-1, 1, 0), (1, 1, 1)))
    lattice = crystal.lattice

    def barrier(*runs: object) -> float:
        band = coupling.ElasticBand(*runs, 9)
        band.run()
        return band.barrier

    def slab(half: float) -> md.Box:
        return lattice.fit(md.Box([-half, -half, 0], [half, half, 2.5], [False, False, True]))

    def coupled(free: float) -> tuple[int, float]:
        box, own = slab(1000), slab(free + 18)
        regions = Block(own.lo, own.hi), Block(box.lo, box.hi)
        more = {"coarsest": 130, "overlap": 18, "origin": [0, 0, 0], "conditions": [md.Prescribed("outer")]}
        runs = [QuasiStatic(CoupledBody(crystal, *regions, 6.0, box=box, defects=s, **more)) for s in SCREWS]
        return computed(runs[0]), barrier(*runs)

    def held(radius: float) -> tuple[int, float]:
        box, fields = slab(radius + 20), [coupling.DefectField(crystal, screw) for screw in SCREWS]
        sites = lattice.sites(box.lo, box.hi, origin=[0, 0, 0], periodic=box.periodic)
        sites = sites[np.hypot(*sites[:, :2].T) < radius + crystal.force_range]
        rim = md.Prescribed(lambda x: np.hypot(*x[:, :2].T) > radius)
        runs = []
        for field in fields:
            atoms = crystal.atoms_at(sites + field(sites), np.zeros(len(sites), int), box)
            runs.append(md.QuasiStatic(atoms, crystal.terms, conditions=rim, sites=sites, field=field))
        return len(sites), barrier(*runs)

    def periodic(columns: int, rows: int) -> tuple[int, float]:
        """A dipole in a cell of half a quadrupole. One of its screws moves, with no correction."""
        whole = md.Box([0, 0, 0], lattice.cell * [columns, rows, 1])
        sites = lattice.sites(whole.lo, whole.hi, origin=[0, 0, 0], periodic=True)
        (width, height, period), step = whole.lengths, lattice.constant * np.sqrt(2 / 3)
        apart = (
            width / 2 + 0.673j
        )  # with an odd count of columns, that is an easy place for the opposite screw
        edges = np.array(
            [[width, 0, 0], [lattice.cell[0] * (columns // 2), height, period / 2], [0, 0, period]]
        )
        runs = []
        for screw in SCREWS:
            start = np.array(screw.at) + np.array(
                [step * np.rint(width / 4 / step), lattice.cell[1] * (rows // 2)]
            )
            places = (sites[:, :2] - start) @ [1, 1j]
            # The field of a row of dipoles along x dies away from their plane, but for a step of b / 2.
            turns = np.angle(
                np.sin(np.pi * (places - apart + screw.at[0] - SCREWS[0].at[0]) / width)
                / np.sin(np.pi * places / width)
            )
            positions = sites - np.outer(turns, [0, 0, period / (2 * np.pi)])
            atoms = crystal.atoms_at(positions, np.zeros(len(sites), int), md.Box.from_edges(edges))
            runs.append(md.QuasiStatic(atoms, crystal.terms))
        return len(sites), barrier(*runs)

    yield from (("Coupled", lambda free=free: coupled(free)) for free in (48, 24, 16, 12))
    yield from (("Held cylinder", lambda radius=radius: held(radius)) for radius in (20, 40, 80))
    yield from (("Periodic", lambda size=size: periodic(*size)) for size in ((7, 6), (11, 10), (21, 18)))


def main(chosen: list[str]) -> None:
    warnings.simplefilter("ignore", coupling.InputWarning)
    for name, trials in (("interstitial", interstitials), ("screw", screws)):
        if name in chosen or not chosen:
            print(f"\n| {name} | Atoms | Energy (eV) | Error (meV) | Seconds |\n|---|---|---|---|---|")
            best = None
            for method, trial in trials():
                start = time.perf_counter()
                count, energy = trial()
                best = best or energy
                seconds = time.perf_counter() - start
                print(
                    f"| {method} | {count:,} | {energy:.6f} | {1e3 * (energy - best):.3f} | {seconds:.1f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main(sys.argv[1:])
