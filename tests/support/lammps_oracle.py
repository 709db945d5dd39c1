"""The same atoms and terms in LAMMPS, as an independent reference.

Nothing of the product's is used but its descriptions: LAMMPS does its own mixing, and reads its own tables.
"""

import ctypes
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import atomistic as md


def potential_file(name):
    """Return the path of a table that ships with LAMMPS."""
    return Path(pytest.importorskip("lammps").__file__).parent / "share" / "lammps" / "potentials" / name


def start_lammps():
    """Return a silent LAMMPS instance, or skip the test if the package is absent."""
    lammps = pytest.importorskip("lammps")
    # The mpich wheel puts its library where the loader does not look.
    for pattern in ("libmpi.so.12", "libmpi.12.dylib"):
        for library in Path(sys.prefix, "lib").glob(pattern):
            ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)
    return lammps.lammps(cmdargs=["-log", "none", "-screen", "none", "-nocite"])


class Oracle:
    """`with Oracle(atoms, terms) as lmp:` gives `lmp.evaluate()` and `lmp.run(steps, dt)`."""

    def __init__(self, atoms, terms):
        self.atoms, self.lmp = atoms, start_lammps()
        d = atoms.dimension
        periodic = [*(atoms.box.periodic if atoms.box else [False] * d), True, True][:3]
        with tempfile.TemporaryDirectory() as folder:
            data = Path(folder) / "atoms.data"
            data.write_text(_data_file(atoms))
            self.command(
                f"units {'lj' if atoms.units.name == 'reduced' else atoms.units.name}",
                f"dimension {max(d, 2)}",
                "atom_style molecular",
                "atom_modify map array",
                "boundary " + " ".join("p" if flag else "f" for flag in periodic),
                f'read_data "{data}"',
            )
        for term in terms:
            self.command(*_commands(term, atoms))
        self.command(
            *(
                f"mass {each} {atoms.masses[atoms.types == each].max(initial=1e-300):.17g}"
                for each in _types(atoms)
            ),
            f"neighbor {1e-10 if atoms.units.name == 'si' else 0.4} bin",
            "neigh_modify every 1 delay 0 check yes",
            "compute virial all pressure NULL virial",
            "compute sites all pe/atom",
            "compute sum all reduce sum c_sites",
            "compute unwrapped all property/atom xu yu zu",
            "thermo_style custom step pe ke temp press vol c_virial[*] c_sum",
            "thermo_modify norm no",
            "fix move all nve",
        )

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.lmp.close()

    def command(self, *lines):
        self.lmp.commands_list(list(lines))

    def evaluate(self):
        return self.run(0, 1.0)

    def run(self, steps, dt):
        """Return the state after `steps` at constant energy. Arrays are in the atoms' own order."""
        if self.lmp.extract_global("dt") != dt:  # a `fix move` forbids setting it again
            self.command(f"timestep {dt:.17g}")
        self.command(f"run {steps} post no")
        lmp, count, d = self.lmp, len(self.atoms), self.atoms.dimension
        rows = np.argsort(lmp.numpy.extract_atom("id")[:count])
        tensor = lmp.numpy.extract_compute("virial", 0, 1)[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
        return SimpleNamespace(
            energy=lmp.get_thermo("pe"),
            kinetic=lmp.get_thermo("ke"),
            temperature=lmp.get_thermo("temp"),
            pressure=lmp.get_thermo("press"),
            virial=tensor[:d, :d] * lmp.get_thermo("vol") / lmp.extract_global("nktv2p"),
            site_energies=lmp.numpy.extract_compute("sites", 1, 1)[rows],
            forces=lmp.numpy.extract_atom("f")[rows, :d],
            velocities=lmp.numpy.extract_atom("v")[rows, :d],
            positions=lmp.numpy.extract_compute("unwrapped", 1, 2)[rows, :d],
        )


def _types(things):
    return range(1, things.types.max(initial=0) + 1)


def _words(*values):
    return " ".join(f"{value:.17g}" for value in values)


def _data_file(atoms):
    d = atoms.dimension
    box = atoms.box or md.Box(atoms.positions.min(axis=0) - 20, atoms.positions.max(axis=0) + 20, False)
    links = {"bond": atoms.bonds, "angle": atoms.angles, "dihedral": atoms.dihedrals}
    lines = ["oracle", "", f"{len(atoms)} atoms", f"{atoms.types.max()} atom types"]
    for name, each in links.items():
        lines += [f"{len(each)} {name}s", f"{len(_types(each))} {name} types"]
    for axis, lo, hi in zip("xyz", [*box.lo, -50, -0.5], [*box.hi, 50, 0.5], strict=False):
        lines.append(f"{_words(lo, hi)} {axis}lo {axis}hi")
    if box.tilt.any():
        lines.append(f"{_words(*[*box.tilt, 0, 0][:3])} xy xz yz")
    x, images, v = (
        np.pad(array, ((0, 0), (0, 3 - d)))
        for array in (box.wrap(atoms.positions), box.images(atoms.positions), atoms.velocities)
    )
    lines += ["", "Atoms", "", *(_words(i + 1, 1, atoms.types[i], *x[i], *images[i]) for i in range(len(x)))]
    lines += ["", "Velocities", "", *(_words(i + 1, *v[i]) for i in range(len(x)))]
    for name, each in links.items():
        if len(each):
            lines += ["", f"{name.title()}s", ""]
            lines += [_words(k + 1, each.types[k], *each.members[k] + 1) for k in range(len(each))]
    return "\n".join(lines) + "\n"


def _of_type(type, *parameters):
    return [value if np.ndim(value) == 0 else value[type - 1] for value in parameters]


def _link_commands(name, style, links, *parameters):
    coefficients = (f"{name}_coeff {_words(each, *_of_type(each, *parameters))}" for each in _types(links))
    return [f"{name}_style {style}", *coefficients]


def _commands(term, atoms):
    match term:
        case md.LennardJones() | md.Morse():
            return _pair_commands(term, atoms)
        case md.EAM():
            return _eam_commands(term, atoms)
        case md.HarmonicBond():
            return _link_commands("bond", "harmonic", atoms.bonds, term.stiffness, term.length)
        case md.FENE():
            parameters = (term.stiffness, term.max_length, term.epsilon, term.sigma)
            return _link_commands("bond", "fene", atoms.bonds, *parameters)
        case md.Angle():
            return _link_commands("angle", "harmonic", atoms.angles, term.stiffness, term.angle)
        case md.CosineAngle():
            return _link_commands("angle", "cosine", atoms.angles, term.stiffness)
        case md.MultiHarmonicDihedral():
            parameters = (term.a1, term.a2, term.a3, term.a4, term.a5)
            return _link_commands("dihedral", "multi/harmonic", atoms.dihedrals, *parameters)
        case md.OPLSDihedral():
            return _link_commands("dihedral", "opls", atoms.dihedrals, term.k1, term.k2, term.k3, term.k4)
        case md.SmoothDihedral():
            return _spherical_commands(term, atoms)
        case md.Dihedral():
            parameters = (term.stiffness, term.sign, term.multiplicity)
            return _link_commands("dihedral", "harmonic", atoms.dihedrals, *parameters)
        case md.Walls():
            numbers = _words(term.epsilon, term.sigma, term.cutoff or 2 ** (1 / 6) * term.sigma)
            faces = " ".join(f"{face} EDGE {numbers}" for face in term.faces_of(atoms))
            return [f"fix walls all wall/lj126 {faces} units box", "fix_modify walls energy yes virial yes"]
    raise NotImplementedError(f"LAMMPS has no {term.name}")


def _spherical_commands(term, atoms):
    """A term of that style is C (u − cos K(φ − a)) (v − cos L(θ₁ − b)) (w − cos M(θ₂ − c))."""
    lines = ["dihedral_style spherical"]
    for each in _types(atoms.dihedrals):
        k, sign, n = _of_type(each, term.stiffness, term.sign, term.multiplicity)
        lines.append(f"dihedral_coeff {each} 1 {_words(k / 4, n, (sign > 0) * 180 / n)} 1  2 0 1  2 0 1")
    return lines


def _pair_commands(term, atoms):
    style = "lj/cut" if term.name == "lj" else "morse"
    if term.shift == "force":
        style = f"{style.removesuffix('/cut')}/smooth/linear"
    lines = [f"pair_style {style} 1.0", f"special_bonds lj {_words(*term.bonded_scale)}"]
    lines.append(f"pair_modify mix {term.mixing} shift {'yes' if term.shift == 'energy' else 'no'}")
    if term.name == "morse":  # LAMMPS has no rule to mix it
        pairs = [(a, b) for b in _types(atoms) for a in range(1, b + 1)]
    else:
        lines.append(f"pair_modify tail {'yes' if term.tail else 'no'}")
        pairs = list(term.pairs)
        for each in _types(atoms):
            epsilon, sigma, cutoff = _of_type(each, term.epsilon, term.sigma, term.cutoff)
            lines.append(f"pair_coeff {_words(each, each, epsilon, sigma, cutoff or 2.5 * sigma)}")
    for a, b in pairs:
        lines.append(f"pair_coeff {_words(a, b, *(term.parameters(a, b)[key] for key in term.ranges))}")
    return lines


def _eam_commands(term, atoms):
    files = [term.file] if isinstance(term.file, str | Path) else term.file
    if Path(files[0]).suffix == ".eam":
        return ["pair_style eam", *(f'pair_coeff {k} {k} "{file}"' for k, file in enumerate(files, 1))]
    elements = " ".join((term.elements or term.tables.elements)[: atoms.types.max()])
    return [f"pair_style eam/{Path(files[0]).suffix[1:]}", f'pair_coeff * * "{files[0]}" {elements}']
