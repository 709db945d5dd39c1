"""Molecular dynamics in one, two and three dimensions."""

from _groundwork.errors import InputError, InputWarning, RunError
from atomistic.atoms import Atoms, Links
from atomistic.box import Box
from atomistic.force_field import Evaluation, ForceField
from atomistic.integrators import Integrator, Langevin, RungeKutta4, VelocityVerlet
from atomistic.lattice import Lattice
from atomistic.noise import gaussian_noise
from atomistic.pairs import Pairs, find_pairs
from atomistic.potentials.lennard_jones import LennardJones
from atomistic.potentials.springs import Springs
from atomistic.potentials.term import CrystalTerm, Term
from atomistic.simulation import History, Measurement, Observer, Simulation
from atomistic.substeps import drift, kick
from atomistic.thermodynamics import kinetic_energy, maxwell_boltzmann, pressure, temperature

__all__ = [
    "Atoms",
    "Box",
    "CrystalTerm",
    "Evaluation",
    "ForceField",
    "History",
    "InputError",
    "InputWarning",
    "Integrator",
    "Langevin",
    "Lattice",
    "LennardJones",
    "Links",
    "Measurement",
    "Observer",
    "Pairs",
    "RunError",
    "RungeKutta4",
    "Simulation",
    "Springs",
    "Term",
    "VelocityVerlet",
    "drift",
    "find_pairs",
    "gaussian_noise",
    "kick",
    "kinetic_energy",
    "maxwell_boltzmann",
    "pressure",
    "temperature",
]
