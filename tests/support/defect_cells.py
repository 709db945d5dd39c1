"""Defects' energies and barriers with all atoms in LAMMPS, and the coupled bodies to compare."""

from functools import cache

import numpy as np
from lammps_oracle import potential_file, start_lammps
from materials import positions_in
from scipy.spatial import KDTree

import atomistic as md
from coupling import Ball, Block, CoupledBody, Crystal

BAR = 1.6021765e6  # in one eV/Å³

# The lattice, the pair style, its file, the host and any solute, and the solute's own lattice.
HOSTS = {
    "Ni": ("fcc", "eam/alloy", "CuNi.eam.alloy", ("Ni", "Cu"), "fcc"),
    "Ni_jea": ("fcc", "eam/alloy", "NiAlH_jea.eam.alloy", ("Ni",), None),
    "Cu": ("fcc", "eam/alloy", "Cu_mishin1.eam.alloy", ("Cu",), None),
    "Al": ("fcc", "eam/fs", "Al_mm.eam.fs", ("Al",), None),
    "Fe": ("bcc", "eam/fs", "VFe_mm.eam.fs", ("Fe", "V"), "bcc"),
    "Fe_mm": ("bcc", "eam/fs", "Fe_mm.eam.fs", ("Fe",), None),
    "W": ("bcc", "eam/alloy", "W_zhou.eam.alloy", ("W",), None),
    "Si": ("diamond", "sw", "Si.sw", ("Si",), None),
    "SiC": ("diamond", "tersoff", "SiC.tersoff", ("Si", "C"), "diamond"),
}


@cache
def host(name, orient=None):
    kind, style, file, elements, _ = HOSTS[name]
    if style.startswith("eam"):
        term = md.EAM(potential_file(file), elements=list(elements))
    else:
        term = md.Lammps(style, f"* * {file} {' '.join(elements)}")
    return Crystal.stress_free(kind, term, orient=orient)


def round_body(crystal, free, defects=(), **options):
    """A ball of free atoms with this radius, in a held cube."""
    regions = Ball([0, 0, 0], free + 12), Block([-150] * 3, [150] * 3)
    options = {
        "conditions": [md.Prescribed("outer")],
        "coarsest": 60.0,
        "overlap": 12.0,
        "static": True,
    } | options
    return CoupledBody(crystal, *regions, 6.0, origin=[0, 0, 0], defects=defects, **options)


def slab_body(crystal, halves, period, defects, far=1000.0, overlap=20.0, conditions=None):
    box = crystal.lattice.fit(md.Box([-far, -far, 0], [far, far, period], [False, False, True]))
    x, y = np.add(halves, overlap)
    regions = Block([-x, -y, 0], [x, y, box.hi[2]]), Block(box.lo, box.hi)
    options = {"coarsest": 130.0, "overlap": overlap, "origin": [0, 0, 0], "box": box, "defects": defects}
    return CoupledBody(crystal, *regions, 6.0, conditions=conditions or [md.Prescribed("outer")], **options)


class Cell:
    """Atoms in LAMMPS, of which those that are `held` (n,) feel no force."""

    def __init__(self, name, positions, types, box, held=None):
        _, style, file, elements, _ = HOSTS[name]
        self.lmp = lmp = start_lammps()
        bounds = " ".join(f"{float(lo)!r} {float(hi)!r}" for lo, hi in zip(box.lo, box.hi, strict=True))
        boundary = " ".join("p" if flag else "f" for flag in box.periodic)
        lmp.commands_string(f"""
            units metal
            boundary {boundary}
            atom_modify map yes sort 0 0
            region all block {bounds}
            create_box {len(elements)} all
            mass * 50
            pair_style {style}
            pair_coeff * * {potential_file(file)} {" ".join(elements)}
            neighbor 0.5 bin
            thermo_style custom pe pxx pyy pzz
            min_modify norm inf line quadratic
        """)
        self.box, count = box, len(positions)
        kinds = np.broadcast_to(types, count).tolist()
        lmp.create_atoms(count, list(range(1, count + 1)), kinds, box.wrap(positions).ravel().tolist())
        assert lmp.get_natoms() == count
        if held is not None:
            for part in np.array_split(np.flatnonzero(held) + 1, 50):
                lmp.command("group held id " + " ".join(map(str, part)))
            lmp.command("fix hold held setforce 0 0 0")

    def relaxed(self, tolerance=1e-5):
        """Return the energy, and the trace of the virial."""
        self.lmp.command(f"minimize 0 {tolerance} 50000 200000")
        pressures = sum(self.lmp.get_thermo(name) for name in ("pxx", "pyy", "pzz"))
        return self.lmp.get_thermo("pe"), pressures / BAR * self.box.volume

    @property
    def positions(self):
        return positions_in(self.lmp)

    def at(self, positions):
        """Return the energy and the forces there."""
        self.lmp.numpy.extract_atom("x")[: len(positions)] = self.box.wrap(positions)
        self.lmp.command("run 0 post no")
        return self.lmp.get_thermo("pe"), self.lmp.numpy.extract_atom("f")[: len(positions)].copy()


def cube(lattice, cells):
    """Return the sites of a periodic cube round the origin, and its box."""
    lo = -(cells // 2) * lattice.cell - 0.1
    box = md.Box(lo, lo + cells * lattice.cell)
    return lattice.sites(box.lo, box.hi, origin=[0, 0, 0], periodic=True), box


@cache
def own_energy(name, kind):
    """Return the energy of an atom of this type in its own crystal, whose size LAMMPS relaxes."""
    lattice = host(name).lattice if kind == 1 else md.Lattice(HOSTS[name][4], 1.55 if name == "SiC" else 2.6)
    sites, box = cube(lattice, 4)
    cell = Cell(name, sites, kind, box)
    cell.lmp.command("fix free all box/relax iso 0 vmax 1e-3")
    cell.relaxed(1e-8)
    return cell.relaxed(1e-8)[0] / len(sites)


def periodic_formation(name, run, cells):
    """Return the count of sites, the formation energy and the dipole's trace in a cube of fixed size.

    The atoms round the origin start as they are in the coupled run, so that both have the same defect.
    """
    lattice, own = host(name).lattice, run.to_atoms()
    sites, box = cube(lattice, cells)
    perfect = Cell(name, sites, 1, box).relaxed()
    reach = min(9.0, 0.45 * box.lengths[0])
    inner = np.linalg.norm(run.sites, axis=1) < reach
    outer = sites[np.linalg.norm(sites, axis=1) >= reach]
    types = np.append(own.types[inner], np.ones(len(outer), int))
    energy, virial = Cell(name, np.vstack([own.positions[inner], outer]), types, box).relaxed()
    solutes = np.sum(types == 2)
    reservoirs = (len(types) - solutes) * perfect[0] / len(sites) + (
        solutes and solutes * own_energy(name, 2)
    )
    return len(sites), energy - reservoirs, virial - perfect[1]


def without_end(counts, values):
    """Return the value at 1 / count = 0, along the line through the last two."""
    return np.polyfit(1 / np.array(counts[-2:], float), values[-2:], 1)[1]


def ase_barrier(cell, first, last, images=7, force=5e-3):
    """Return the barrier of ASE's climbing band between two relaxed states (n, 3), under LAMMPS's forces."""
    import ase
    from ase.calculators.calculator import Calculator
    from ase.mep import NEB
    from ase.optimize import FIRE

    class Forces(Calculator):
        implemented_properties = ("energy", "forces")

        def calculate(self, atoms, *more):
            super().calculate(atoms, *more)
            self.results = dict(zip(self.implemented_properties, cell.at(atoms.positions), strict=True))

    shares = np.linspace(0, 1, images + 2) ** 1.1  # so that none lies on a mirror plane
    chain = [ase.Atoms(positions=first + share * cell.box.nearest(last - first)) for share in shares]
    for image in chain:
        image.calc = Forces()
    for climbs, tolerance in ((False, 10 * force), (True, force)):
        band = NEB(chain, k=0.5, climb=climbs, method="improvedtangent")
        assert FIRE(band, logfile=None).run(tolerance, 3000)
    energies = np.array([image.get_potential_energy() for image in chain])
    return energies.max() - energies[0]


def periodic_jump(name, cells):
    """Return the count of sites, and a vacancy's barrier in a cube of fixed size."""
    lattice = host(name).lattice
    sites, box = cube(lattice, cells)
    gone, jumper = KDTree(sites).query([[0, 0, 0], lattice.bonds[0][0]])[1]
    moved = sites.copy()
    moved[jumper] = sites[gone]
    cells = [Cell(name, np.delete(each, gone, axis=0), 1, box) for each in (sites, moved)]
    for each in cells:
        each.relaxed()
    return len(sites), ase_barrier(cells[0], cells[0].positions, cells[1].positions)


def held_cylinder(crystal, field, radius, period):
    """Return the sites round a line, their box, and which lie in a rim as deep as the forces reach."""
    outer = radius + crystal.force_range
    box = crystal.lattice.fit(
        md.Box([-outer - 9, -outer - 9, 0], [outer + 9, outer + 9, period], [False, False, True])
    )
    sites = crystal.lattice.sites(box.lo, box.hi, origin=[0, 0, 0], periodic=box.periodic)
    distances = np.linalg.norm(sites[:, :2] - field.places[0], axis=1)
    return sites[distances < outer], box, distances[distances < outer] > radius
