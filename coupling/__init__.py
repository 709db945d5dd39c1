"""The bridging domain: a crystal that is atoms in one region and a meshless continuum in another."""

from _groundwork.errors import InputError, InputWarning, RunError
from _groundwork.regions import Ball, Block, Region
from coupling.blending import Arctangent, linear, smoothstep
from coupling.body import CoupledBody
from coupling.crystal import Crystal
from coupling.drive import AtomForce
from coupling.dynamics import CoupledDynamics, Energies
from coupling.paper import PaperDynamics
from coupling.reference import AtomisticTwin
from coupling.reflection import PlaneWaves, Spectrum
from coupling.spacing import stress_free_spacing
from coupling.statics import equilibrium
from coupling.ties import Absorbing, Oscillator, lagrange, penalty

__all__ = [
    "Absorbing",
    "Arctangent",
    "AtomForce",
    "AtomisticTwin",
    "Ball",
    "Block",
    "CoupledBody",
    "CoupledDynamics",
    "Crystal",
    "Energies",
    "InputError",
    "InputWarning",
    "Oscillator",
    "PaperDynamics",
    "PlaneWaves",
    "Region",
    "RunError",
    "Spectrum",
    "equilibrium",
    "lagrange",
    "linear",
    "penalty",
    "smoothstep",
    "stress_free_spacing",
]
