"""How to use each potential of the `lammps` package, and the crystals that it describes."""

import re

import ase.build
import ase.spacegroup
from ase.data import atomic_numbers, reference_states

from atomistic.potentials.potential_files import potential_folders

FOLDER = potential_folders()[-1]

NO_CRYSTALS = re.compile(
    r"\..*|README.*|.*\.README|ffield.*|.*reax.*|lib\.comb3|acks2.*|.*\.(streitz|ctip|cmap|cgdna|mesocnt|2dm|quip)"
    r"|AlO\.eam\.alloy|NiO\.eam\.fs"  # the short-range parts of potentials with charges
    r"|.*\.(ILP|KC|KC-full|drip|Lebedeva)|.*nb3b.*"  # corrections to another potential
    r"|.*\.agni"  # forces with no energy
    r"|.*pytorch.*|.*\.(snap|mliap)"  # scripts, whose files are listed
    r"|W_He_JW2013\.table"  # between two elements only
)

_ZBL = "hybrid/overlay zbl {} {} "
_STYLES = {
    ".eam.alloy": "eam/alloy", ".eam.fs": "eam/fs", ".eam.he": "eam/he", ".cdeam": "eam/cd", ".adp": "adp",
    ".bop.table": "bop", ".tersoff": "tersoff", ".tersoff.mod": "tersoff/mod",
    ".tersoff.modc": "tersoff/mod/c", ".tersoff.zbl": "tersoff/zbl", ".meam.sw.spline": "meam/sw/spline",
    ".meam.spline": "meam/spline", ".sw": "sw", ".sw.mod": "sw/mod", ".edip": "edip/multi", ".gw": "gw",
    ".gw.zbl": "gw/zbl", ".vashishta": "vashishta", ".poly": "polymorphic", ".rann": "rann",
    ".extep": "extep", ".lcbop": "lcbop", ".airebo": "airebo 3.0", ".airebo-m": "airebo/morse 3.0",
    ".rebo": "rebo", ".rebomos": "rebomos", ".ace": "pace", ".uf3": "uf3 3",
}  # fmt: skip
_COMPOUNDS = {
    "CdTe": ("zincblende", 6.48), "GaAs": ("zincblende", 5.65), "GaN": ("zincblende", 4.5),
    "InP": ("zincblende", 5.87), "SiC": ("zincblende", 4.36), "BN": ("zincblende", 3.6),
    "TlBr": ("cesiumchloride", 3.98),
}  # fmt: skip
_HOLDS = {
    "AlCu": "Al Cu", "AlCuH": "Al Cu", "AlFe": "Al Fe", "BNC": "C BN", "CCu": "C Cu", "CH": "C",
    "CdTeSe": "CdTe", "CdTeZn": "CdTe", "CdTeZnSeHgS0": "CdTe", "CdZnTe": "CdTe", "CoAl": "Co Al",
    "CuH": "Cu", "CuNi": "Cu Ni", "CuTa": "Cu Ta", "CuZr": "Cu Zr", "FeCH": "Fe C", "FeCr": "Fe Cr",
    "FeP": "Fe", "MgAl": "Mg Al", "MoS": "MoS2", "tmd": "MoS2", "NiAlH": "Ni Al", "PdHHe": "Pd",
    "SiO": "SiO2", "TiO": "Ti", "TiZr": "Ti Zr", "VFe": "V Fe", "WBe": "W Be", "SiCGe": "Ge", "Ta06A": "Ta",
}  # fmt: skip
_MEAM = {
    "AlSiMgCuFe.meam": ("library.meam", "AlS SiS MgS CuS FeS", "AlS SiS MgS CuS FeS"),
    "Bi.meam": ("library.meam", "Bi", "Bi"),
    "Cu.meam": ("library.meam", "Cu", "Cu"),
    "Ni.meam": ("library.meam", "Ni4", "Ni4"),
    "WL.meam": ("library.meam", "W", "W"),
    "SiC.meam": ("library.meam", "Si C", "Si C"),
    "MoCoNiVFeAlCr_2nn.meam": ("library_2nn.meam", "Mo Co Ni V Fe Al Cr", "Mo Co Ni V Fe Al Cr"),
}
_WANT_ALL = {"CuTa_eam": "Cu Ta", "FeCH": "Fe C H", "FeCr": "Fe Cr", "TiO": "Ti O"}
_IN_THE_LIBRARY = "Ag Au Ni1 Pd Pt Al Pb Rh Ir Li Na K V Nb Ta Cr Mo W Fe Si Mg C Sn"
_WITH_ZBL = {
    "Ta06A": (4, 4.8),
    "W.quadratic": (4, 4.8),
    "W_2940": (4, 4.8),
    "WBe": (4, 4.8),
    "InP": (4, 4.2),
}
_MLIAP = {
    "Cu.nn": ("nn", "sna Cu.snap", "Cu"),
    "Si.nn": ("nn", "so3 Si.nn", "Si"),
    "Ni_Mo": ("linear", "so3 Ni_Mo", "Ni Mo"),
    "Ta06A": ("linear", "sna Ta06A", "Ta"),
    "Ta06A.nn": ("nn", "sna Ta06A", "Ta"),
    "W.quadratic": ("quadratic", "sna W.quadratic", "W"),
    "InP_JCPA2020": ("linear", "sna InP_JCPA2020", "InP"),
    "WBe_Wood_PRB2019": ("linear", "sna WBe_Wood_PRB2019", "W Be"),
}


def uses():
    """Yield (file, style, coeff lines, crystal) for each crystal of each potential."""
    for file in sorted(path.name for path in FOLDER.iterdir() if not NO_CRYSTALS.fullmatch(path.name)):
        stem = re.split(r"[._-]", file)[0]
        held = _HOLDS.get(stem, stem).split()
        ending = next((each for each in _STYLES if file.endswith(each)), None)
        if file.endswith(".eam"):
            yield file, "eam", [f"* * {file}"], stem
        elif file in _MEAM:
            library, listed, labels = _MEAM[file]
            for label in labels.split():
                yield (
                    file,
                    "meam",
                    [f"* * {library} {listed} {file} {label}"],
                    label.removesuffix("S").rstrip("4"),
                )
        elif file == "library.meam":
            for label in _IN_THE_LIBRARY.split():
                yield file, "meam", [f"* * {file} {label} NULL {label}"], label.rstrip("1")
        elif file == "HGa.msmeam":
            yield file, "meam/ms", [f"* * library.msmeam H Ga4 {file} Ga4"], "Ga"
        elif file.endswith(".snapcoeff"):
            for crystal in held:
                words = f"{file} {file.replace('coeff', 'param')} {_labels(crystal)}"
                yield file, *_with_zbl(file, "snap", "snap", words, crystal), crystal
        elif file.endswith(".mliap.model"):
            model, descriptor, crystals = _MLIAP[file.removesuffix(".mliap.model")]
            style = f"mliap model {model} {file} descriptor {descriptor}.mliap.descriptor"
            for crystal in crystals.split():
                yield file, *_with_zbl(file, style, "mliap", _labels(crystal), crystal), crystal
        elif file.endswith(".potin"):
            element, volume = {"Mo": ("Mo", 105.1), "Ta": ("Ta", 121.6), "V6": ("V", 93.5)}[file[:2]]
            yield file, "mgpt", [f"* * {file.replace('potin', 'parmin')} {file} {volume}"], element
        elif file == "Ta_coeff.pod":
            yield file, "pod", [f"* * Ta_param.pod {file} Ta"], "Ta"
        elif file == "He_He_JW2013.table":
            yield file, "table spline 10000", [f"* * {file} HeHe"], "He"
        elif ending:
            for crystal in held:
                labels = _labels(crystal)
                if file.startswith(tuple(_WANT_ALL)):
                    others = next(each for start, each in _WANT_ALL.items() if file.startswith(start)).split()
                    labels = " ".join(dict.fromkeys([crystal, *others]))
                yield file, _STYLES[ending], [f"* * {file} {labels}"], crystal
        else:
            assert re.search(r"snapparam|descriptor|parmin|_param\.pod|^library", file), f"no use for {file}"


def _labels(crystal):
    return " ".join(re.findall("[A-Z][a-z]?", crystal))


def _with_zbl(file, style, name, words, crystal):
    if not any(map(file.startswith, _WITH_ZBL)):
        return style, [f"* * {words}"]
    inner, outer = next(each for start, each in _WITH_ZBL.items() if file.startswith(start))
    numbers = list(enumerate((atomic_numbers[each] for each in _labels(crystal).split()), 1))
    lines = [f"{i} {j} zbl {a} {b}" for i, a in numbers for j, b in numbers if i <= j]
    return _ZBL.format(inner, outer) + style, [*lines, f"* * {name} {words}"]


def built(crystal):
    """Return the name of its lattice, if it has one, and its cell as ASE has it from experiment."""
    if crystal in _COMPOUNDS:
        return None, ase.build.bulk(crystal, *_COMPOUNDS[crystal], cubic=True)
    if crystal == "MoS2":
        layer = ase.build.mx2("MoS2", vacuum=12)
        layer.pbc = True
        return None, layer
    if crystal == "SiO2":  # α-quartz
        sites = [(0.4697, 0, 2 / 3), (0.4135, 0.2669, 0.1191 + 2 / 3)]
        return None, ase.spacegroup.crystal(
            ["Si", "O"], sites, spacegroup=154, cellpar=[4.916, 4.916, 5.405, 90, 90, 120]
        )
    others = {"Bi": ("sc", 3.2), "Sn": ("diamond", 6.49), "Ga": ("fcc", 4.2), "He": ("fcc", 4.2)}
    kind, constant = others.get(crystal) or (reference_states[atomic_numbers[crystal]]["symmetry"], None)
    return kind, ase.build.bulk(
        crystal, kind, constant, **{"orthorhombic" if kind == "hcp" else "cubic": True}
    )
