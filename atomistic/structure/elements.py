"""The elements' symbols and atomic weights in g/mol (IUPAC 2016, as ASE lists them)."""

import math
import re

_TABLE = """
H 1.008 He 4.002602 Li 6.94 Be 9.0121831 B 10.81 C 12.011 N 14.007 O 15.999 F 18.998403 Ne 20.1797
Na 22.989769 Mg 24.305 Al 26.981538 Si 28.085 P 30.973762 S 32.06 Cl 35.45 Ar 39.948 K 39.0983 Ca 40.078
Sc 44.955908 Ti 47.867 V 50.9415 Cr 51.9961 Mn 54.938044 Fe 55.845 Co 58.933194 Ni 58.6934 Cu 63.546
Zn 65.38 Ga 69.723 Ge 72.63 As 74.921595 Se 78.971 Br 79.904 Kr 83.798 Rb 85.4678 Sr 87.62 Y 88.90584
Zr 91.224 Nb 92.90637 Mo 95.95 Tc 97.90721 Ru 101.07 Rh 102.9055 Pd 106.42 Ag 107.8682 Cd 112.414 In 114.818
Sn 118.71 Sb 121.76 Te 127.6 I 126.90447 Xe 131.293 Cs 132.90545 Ba 137.327 La 138.90547 Ce 140.116
Pr 140.90766 Nd 144.242 Pm 144.91276 Sm 150.36 Eu 151.964 Gd 157.25 Tb 158.92535 Dy 162.5 Ho 164.93033
Er 167.259 Tm 168.93422 Yb 173.054 Lu 174.9668 Hf 178.49 Ta 180.94788 W 183.84 Re 186.207 Os 190.23
Ir 192.217 Pt 195.084 Au 196.96657 Hg 200.592 Tl 204.38 Pb 207.2 Bi 208.9804 Po 208.98243 At 209.98715
Rn 222.01758 Fr 223.01974 Ra 226.02541 Ac 227.02775 Th 232.0377 Pa 231.03588 U 238.02891 Np 237.04817
Pu 244.06421 Am 243.06138 Cm 247.07035 Bk 247.07031 Cf 251.07959 Es 252.083 Fm 257.09511 Md 258.09843
No 259.101 Lr 262.11
"""
_WORDS = _TABLE.split()

ATOMIC_WEIGHTS = dict(zip(_WORDS[::2], map(float, _WORDS[1::2]), strict=True))

ASE_VELOCITY = 98.22694750253275  # Å/ps in one of ASE's units of velocity, √(eV/Da)


def element_symbol(number: int) -> str:
    """Return the symbol of an atomic number, or X."""
    return _WORDS[2 * (number - 1)] if 1 <= number <= len(ATOMIC_WEIGHTS) else "X"


# Å between nearest neighbours in each element's own solid, from the reference states that ASE lists. Where it
# builds none, they are twice Cordero's covalent radius (2008); but a guess at the solid's for He, Mn and Ga.
_DISTANCES = """
He 3.0 Li 3.02 Be 2.23 B 1.68 C 1.55 Ne 3.13 Na 3.66 Mg 3.20 Al 2.86 Si 2.35 P 2.14 S 2.10 Ar 3.72 K 4.53
Ca 3.95 Sc 3.26 Ti 2.90 V 2.62 Cr 2.49 Mn 2.6 Fe 2.49 Co 2.50 Ni 2.49 Cu 2.55 Zn 2.66 Ga 2.7 Ge 2.45 As 2.50
Se 2.40 Kr 4.04 Rb 4.84 Sr 4.30 Y 3.56 Zr 3.18 Nb 2.86 Mo 2.73 Tc 2.71 Ru 2.65 Rh 2.69 Pd 2.75 Ag 2.89 Cd 2.98
In 3.25 Sn 3.02 Sb 2.92 Te 2.76 Xe 4.38 Cs 5.24 Ba 4.35 La 3.73 Ce 3.65 Pr 3.64 Nd 3.63 Sm 3.58 Eu 3.99
Gd 3.57 Tb 3.52 Dy 3.50 Ho 3.49 Er 3.47 Tm 3.45 Yb 3.88 Lu 3.44 Hf 3.13 Ta 2.87 W 2.74 Re 2.74 Os 2.68 Ir 2.72
Pt 2.77 Au 2.88 Hg 2.99 Tl 3.41 Pb 3.50 Bi 3.11 Po 3.35 Ac 3.75 Th 3.59 U 2.85
"""
NEIGHBOUR_DISTANCES = dict(zip(_DISTANCES.split()[::2], map(float, _DISTANCES.split()[1::2]), strict=True))

# The elements whose own solid is one of the simple lattices, from the same reference states.
_STRUCTURES = {
    "fcc": "Ne Al Ar Ca Ni Cu Kr Sr Rh Pd Ag Xe Ce Yb Ir Pt Au Pb Ac Th",
    "bcc": "Li Na K V Cr Fe Rb Nb Mo Cs Ba Eu Ta W",
    "hcp": "Be Mg Sc Ti Co Zn Y Zr Tc Ru Cd Gd Tb Dy Ho Er Tm Lu Hf Re Os Tl",
    "diamond": "C Si Ge",
}
STRUCTURES = {element: kind for kind, elements in _STRUCTURES.items() for element in elements.split()}


def element_of(label: str, mass: float = math.nan) -> str:
    """Return the element that a label such as Si, Si(D) or Ni4 names, or else the one of this mass, or "".

    The mass must tell what the letters of AlS or CH3 do not.
    """
    lettered = re.match(r"([A-Z][a-z]?)(?![A-Za-z])", label)
    if lettered and lettered[1] in ATOMIC_WEIGHTS:
        return lettered[1]
    weighed = [name for name, weight in ATOMIC_WEIGHTS.items() if abs(mass / weight - 1) < 2e-3]
    likely = [name for name in weighed if label.lower().startswith(name.lower())] or weighed
    return likely[0] if len(likely) == 1 else ""
