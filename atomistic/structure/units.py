"""Systems of units, with the constants that LAMMPS uses for `lj`, `metal`, `real` and `si`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Units:
    """The factors that make a system of units consistent."""

    name: str
    boltzmann: float  # energy per temperature
    mass_factor: float  # the energy of mass × velocity²
    pressure_factor: float  # the pressure of energy / volume
    atom_size: float = 1.0  # about an atom's diameter


UNITS = {
    "reduced": Units("reduced", 1.0, 1.0, 1.0),
    "metal": Units("metal", 8.617343e-5, 1.0364269e-4, 1.6021765e6, 2.0),  # Å, ps, g/mol, eV, K, bar
    # Å, fs, g/mol, kcal/mol, K, atm
    "real": Units("real", 0.0019872067, 48.88821291**2, 68568.415, 2.0),
    "si": Units("si", 1.3806504e-23, 1.0, 1.0, 2e-10),
}
LAMMPS_UNITS = {"reduced": "lj", "metal": "metal", "real": "real", "si": "si"}
