"""Writing LAMMPS data files."""

import re
from typing import TextIO

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError
from atomistic.io._rows import write_rows
from atomistic.io.cell import padded, right_handed, solid_box
from atomistic.io.frame import NOISE_KEY, one_line
from atomistic.io.lammps_data import LINKS
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box
from atomistic.structure.units import LAMMPS_UNITS


def atom_style(atoms: Atoms) -> str:
    """Return the `atom_style` in which `write_data` writes these atoms."""
    linked = any(len(getattr(atoms, name)) for name in LINKS)
    return "molecular" if linked or atoms.molecules.any() else "atomic"


def write_data(stream: TextIO, atoms: Atoms, title: str = "") -> None:
    """Write the box, masses, wrapped atoms with image flags, velocities and topology."""
    box = data_box(atoms)
    positions = padded(atoms.positions)
    masses = type_masses(atoms)
    if atoms.ids.min(initial=1) < 1:
        raise InputError(
            f"LAMMPS needs ids from 1 up, and an atom has the id {atoms.ids.min()}. Renumber them."
        )
    links = {name: getattr(atoms, name) for name in LINKS if len(getattr(atoms, name))}
    title = one_line(title).encode()[:150].decode(errors="ignore").strip()  # LAMMPS's lines are short
    boundary = "".join("p" if flag else "f" for flag in box.periodic)
    noise = f"{NOISE_KEY} = {atoms._noisy_steps}, " * (atoms._noisy_steps > 0)
    stream.write(
        f"{title or 'LAMMPS data file'}, {noise}"
        f"units = {LAMMPS_UNITS[atoms.units.name]}, dimension = {atoms.dimension}, boundary = {boundary}\n\n"
        f"{len(atoms)} atoms\n{len(masses)} atom types\n"
    )
    for name, each in links.items():
        stream.write(f"{len(each)} {name}\n{each.types.max()} {name.removesuffix('s')} types\n")
    stream.write("\n")
    stream.write(_box_lines(box))

    def section(heading: str, *columns: np.ndarray) -> None:
        stream.write(f"\n{heading}\n\n")
        write_rows(stream, columns)

    kinds = np.arange(1, len(masses) + 1)
    labels = [atoms.type_names.get(int(kind), "") for kind in kinds]
    if len(set(labels)) == len(labels) and all(re.fullmatch(r"[A-Za-z\[][!-~]*", label) for label in labels):
        section("Atom Type Labels", kinds, np.array(labels))
    section("Masses", kinds, masses)
    order, style = np.argsort(atoms.ids), atom_style(atoms)
    molecules = [atoms.molecules] if style == "molecular" else []
    columns = [atoms.ids, *molecules, atoms.types, box.wrap(positions), box.images(positions)]
    section(f"Atoms # {style}", *(column[order] for column in columns))
    section("Velocities", atoms.ids[order], padded(atoms.velocities)[order])
    for name, each in links.items():
        section(name.title(), np.arange(1, len(each) + 1), each.types, atoms.ids[each.members])


def data_box(atoms: Atoms) -> Box:
    """Return the box that `write_data` gives these atoms."""
    return right_handed(solid_box(atoms, enclosing=True))


def _box_lines(box: Box) -> str:
    if box.is_turned:
        rows = zip([*box.edges, box.lo], ("avec", "bvec", "cvec", "abc origin"), strict=True)
        return "".join(f"{x} {y} {z} {keyword}\n" for (x, y, z), keyword in rows)
    lines = [f"{lo} {hi} {axis}lo {axis}hi\n" for lo, hi, axis in zip(box.lo, box.hi, "xyz", strict=True)]
    return "".join(lines) + "{} {} {} xy xz yz\n".format(*box.tilt) * box.is_tilted


def type_masses(atoms: Atoms) -> Floats:
    """Return the mass of each type. LAMMPS wants one even for a type with no atoms, which gets 1."""
    masses = np.ones(atoms.types.max(initial=1))
    masses[atoms.types - 1] = atoms.masses
    differs = masses[atoms.types - 1] != atoms.masses
    if differs.any():
        raise InputError(
            f"LAMMPS takes one mass for each type, but the atoms of type {atoms.types[differs][0]} "
            "differ in mass. Give each mass a type of its own."
        )
    return masses
