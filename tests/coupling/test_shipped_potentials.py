"""The stress-free crystals of all the `lammps` package's potentials, against LAMMPS's own `box/relax`."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
from shipped_potentials import FOLDER, built, uses

import atomistic as md
from atomistic.io.ase import from_ase
from coupling import Crystal, InputError

pytestmark = pytest.mark.long

REFUSED = {
    r".*\.(rann|ace|potin)-.*": "has no pair style",  # the package is built without them
    r"library\.meam-K": "do not feel each other",  # MEAM's default cutoff is 4 Å
}

BOX_RELAX = """
import json, sys
import mpi4py.MPI
from lammps import lammps
commands = json.load(sys.stdin)
lmp = lammps(cmdargs=["-log", "none", "-screen", "none", "-nocite"])
lmp.commands_list(commands)
print(lmp.get_thermo("lx"))
"""


def relaxed_by_lammps(cell, style, coeff, count, coupled):
    """Return the first edge of a cell, relaxed from its size in experiment."""
    (a, _, _), (xy, b, _), (_, _, c) = cell.cell.array
    symbols = list(dict.fromkeys(cell.symbols))
    commands = ["units metal", "atom_modify map yes", f"region all prism 0 {a} 0 {b} 0 {c} {xy} 0 0"]
    commands += [f"create_box {count} all", "mass * 50", f"pair_style {style}"]
    commands += [f"pair_coeff {line}" for line in coeff] + ["comm_modify cutoff 22"] * (style == "bop")
    for symbol, point in zip(cell.symbols, cell.positions + 0.013, strict=True):
        commands += [
            f"create_atoms {symbols.index(symbol) + 1} single {point[0]} {point[1]} {point[2]} remap yes"
        ]
    commands += ["replicate 2 2 2", f"fix relax all box/relax {coupled} vmax 0.001"]
    commands += ["minimize 0 1e-9 2000 20000"] * 4
    run = subprocess.run(
        [sys.executable, "-c", BOX_RELAX],
        input=json.dumps(commands),
        cwd=FOLDER,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr[-400:]
    return float(run.stdout.split()[-1]) / 2


@pytest.mark.parametrize("use", list(uses()), ids=lambda use: f"{use[0]}-{use[3]}")
def test_stress_free_gives_box_relaxs_lattice_constant(use):
    file, style, coeff, crystal = use
    kind, cell = built(crystal)
    start = kind or md.Lattice.from_atoms(from_ase(cell))
    for cause in (cause for pattern, cause in REFUSED.items() if re.fullmatch(pattern, f"{file}-{crystal}")):
        with pytest.raises(InputError, match=cause):
            Crystal.stress_free(start, md.Lammps(style, coeff), mass=1.0)
        return
    found = [Crystal.stress_free(start, md.Lammps(style, coeff), mass=1.0).lattice.constant]
    if style in ("eam", "eam/alloy", "eam/fs"):
        own = md.EAM(FOLDER / file, elements=None if style == "eam" else [crystal])
        found.append(Crystal.stress_free(start, own).lattice.constant)
    coupled = (
        "x 0 y 0 z 0 couple xy"
        if kind == "hcp" or crystal == "SiO2"
        else "x 0 y 0 couple xy"
        if crystal == "MoS2"
        else "iso 0"
    )
    expected = relaxed_by_lammps(cell, style, coeff, len(md.Lammps(style, coeff).elements) or 1, coupled)
    assert np.array(found) == pytest.approx(expected, rel=1e-4)
