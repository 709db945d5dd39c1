"""Molecular dynamics in one, two and three dimensions."""

from _groundwork.conditions import AtomForce, Prescribed, Pressure, Traction
from _groundwork.errors import InputError, InputWarning, RunError
from _groundwork.running import History, Observer
from atomistic import released as _released  # noqa: F401
from atomistic.constraints.indenters import Indenter
from atomistic.dynamics.box_controls import Barostat, Deform
from atomistic.dynamics.integrators import Integrator, RungeKutta4, VelocityVerlet
from atomistic.dynamics.measurement import Measurement
from atomistic.dynamics.simulation import Simulation
from atomistic.dynamics.thermodynamics import kinetic_energy, maxwell_boltzmann, pressure, temperature
from atomistic.dynamics.thermostats import Langevin, StochasticRescaling
from atomistic.kernels.noise import gaussian_noise
from atomistic.kernels.substeps import drift, kick
from atomistic.melts import push_apart
from atomistic.point_defects import Interstitial, Substitution, Vacancy, with_point_defects
from atomistic.potentials.angles import Angle, CosineAngle
from atomistic.potentials.ase_calculator import AseCalculator
from atomistic.potentials.bonds import FENE, HarmonicBond
from atomistic.potentials.chamber import Chamber
from atomistic.potentials.dihedrals import Dihedral, MultiHarmonicDihedral, OPLSDihedral, SmoothDihedral
from atomistic.potentials.eam import EAM
from atomistic.potentials.force_field import Evaluation, ForceField
from atomistic.potentials.lammps_pair import Lammps
from atomistic.potentials.lennard_jones import LennardJones, lj_cutoff
from atomistic.potentials.morse import Morse
from atomistic.potentials.numerical import numerical_forces, numerical_virial
from atomistic.potentials.pair import PairTerm
from atomistic.potentials.pair_function import PairFunction
from atomistic.potentials.springs import Springs
from atomistic.potentials.stability import highest_frequency
from atomistic.potentials.term import CrystalTerm, Term
from atomistic.potentials.walls import Walls
from atomistic.statics.band import ElasticBand
from atomistic.statics.minimisation import Minimum, minimise
from atomistic.statics.quasi_static import QuasiStatic
from atomistic.structure.atoms import Atoms, Links
from atomistic.structure.box import Box
from atomistic.structure.lattice import Lattice
from atomistic.structure.pairs import Pairs, find_pairs

__all__ = [
    "EAM",
    "FENE",
    "Angle",
    "AseCalculator",
    "AtomForce",
    "Atoms",
    "Barostat",
    "Box",
    "Chamber",
    "CosineAngle",
    "CrystalTerm",
    "Deform",
    "Dihedral",
    "ElasticBand",
    "Evaluation",
    "ForceField",
    "HarmonicBond",
    "History",
    "Indenter",
    "InputError",
    "InputWarning",
    "Integrator",
    "Interstitial",
    "Lammps",
    "Langevin",
    "Lattice",
    "LennardJones",
    "Links",
    "Measurement",
    "Minimum",
    "Morse",
    "MultiHarmonicDihedral",
    "OPLSDihedral",
    "Observer",
    "PairFunction",
    "PairTerm",
    "Pairs",
    "Prescribed",
    "Pressure",
    "QuasiStatic",
    "RunError",
    "RungeKutta4",
    "Simulation",
    "SmoothDihedral",
    "Springs",
    "StochasticRescaling",
    "Substitution",
    "Term",
    "Traction",
    "Vacancy",
    "VelocityVerlet",
    "Walls",
    "drift",
    "find_pairs",
    "gaussian_noise",
    "highest_frequency",
    "kick",
    "kinetic_energy",
    "lj_cutoff",
    "maxwell_boltzmann",
    "minimise",
    "numerical_forces",
    "numerical_virial",
    "pressure",
    "push_apart",
    "temperature",
    "with_point_defects",
]
