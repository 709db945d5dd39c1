"""Real crystals, each made once, and the same in LAMMPS as an independent reference."""

from functools import cache

import numpy as np
from lammps_oracle import potential_file, start_lammps

import atomistic as md
from coupling import Crystal

GPA = 160.21766
L12 = np.array([[0, 0, 0], [0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]])

# The lattice, the pair style and its coefficients. With `eam` in its name, a style also runs natively.
POTENTIALS = {
    "Cu": ("fcc", "eam/alloy", "* * Cu_mishin1.eam.alloy Cu"),
    "Al": ("fcc", "eam/fs", "* * Al_mm.eam.fs Al"),
    "Fe": ("bcc", "eam/fs", "* * Fe_mm.eam.fs Fe"),
    "Mg": ("hcp", "eam/fs", "* * Mg_mm.eam.fs Mg"),
    "Si": ("diamond", "sw", "* * Si.sw Si"),
    "Ni3Al": ("cell", "eam/alloy", "* * NiAlH_jea.eam.alloy Al Ni"),
    "Ni-meam": ("fcc", "meam", "* * library.meam Ni4 Ni.meam Ni4"),
    "Cu-snap": ("fcc", "snap", "* * Cu_Zuo_JPCA2020.snapcoeff Cu_Zuo_JPCA2020.snapparam Cu"),
}


def ni3al(a=3.57):
    box = md.Box([0, 0, 0], [a, a, a])
    return md.Atoms(a * L12, box=box, types=[1, 2, 2, 2], type_names={1: "Al", 2: "Ni"}, units="metal")


@cache
def material(name, orient=None, native=True):
    kind, style, coeff = POTENTIALS[name]
    file = potential_file(coeff.split()[2])
    term = md.EAM(file) if native and style.startswith("eam") else md.Lammps(style, coeff)
    return Crystal.stress_free(
        md.Lattice.from_atoms(ni3al()) if kind == "cell" else kind, term, orient=orient
    )


def pair_commands(name):
    _, style, coeff = POTENTIALS[name]
    words = [str(potential_file(word)) if "." in word else word for word in coeff.split()]
    return [f"pair_style {style}", "pair_coeff " + " ".join(words)]


def lammps_with(name, positions, types, lo, hi, boundary, tilt=(0, 0, 0)):
    """Return a LAMMPS that holds these atoms, in this order."""
    lmp = start_lammps()
    bounds = " ".join(f"{float(low)!r} {float(high)!r}" for low, high in zip(lo, hi, strict=True))
    region = (
        f"prism {bounds} {' '.join(repr(float(each)) for each in tilt)}" if any(tilt) else f"block {bounds}"
    )
    lmp.commands_list(
        ["units metal", f"boundary {boundary}", "atom_modify map yes sort 0 0", f"region all {region}"]
    )
    lmp.commands_list([f"create_box {np.max(types)} all", "mass * 28.0855", *pair_commands(name)])
    count = len(positions)
    lmp.create_atoms(
        count, list(range(1, count + 1)), np.broadcast_to(types, count).tolist(), positions.ravel().tolist()
    )
    assert lmp.get_natoms() == count
    return lmp


def positions_in(lmp):
    return np.array(lmp.gather_atoms("x", 1, 3)).reshape(-1, 3)


def strained_in_lammps(name, deformation):
    """Return Cauchy's stress, and how far each atom of the conventional cell moves, under an upper
    triangle F.
    """
    lattice = material(name).lattice
    sites = lattice.sites([0, 0, 0], lattice.cell, periodic=True)
    edges = deformation * lattice.cell
    start = (sites + 0.05) @ deformation.T
    lmp = lammps_with(
        name,
        start,
        lattice.types(sites, [0, 0, 0]),
        [0] * 3,
        edges.diagonal(),
        "p p p",
        edges[np.triu_indices(3, 1)] + 1e-14,
    )
    lmp.commands_list(
        [
            "thermo_style custom pxx pyy pzz pxy pxz pyz",
            "min_modify line quadratic",
            "minimize 0 1e-10 500 5000",
        ]
    )
    stress = (
        -np.array([[lmp.get_thermo("p" + "".join(sorted(a + b))) for b in "xyz"] for a in "xyz"])
        / 1.6021765e6
    )
    moves = positions_in(lmp) - start
    lmp.close()
    return stress, moves - moves.mean(axis=0)
