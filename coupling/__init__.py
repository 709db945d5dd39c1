"""The bridging domain: a crystal that is atoms in one region and a meshless continuum in another."""

from _groundwork.conditions import AtomForce
from _groundwork.errors import InputError, InputWarning, RunError
from _groundwork.regions import Ball, Block, Region
from _groundwork.running import History, Observer
from coupling.adaptation.adapter import TooManyAtoms
from coupling.body import CoupledBody
from coupling.checks.reference import AtomisticTwin, QuasiStaticTwin
from coupling.checks.reflection import PlaneWaves, Spectrum
from coupling.defects.cracks import CrackGauge, griffith_intensity
from coupling.defects.fields import Crack, DefectField, Dislocation
from coupling.dynamics.handed_over import Engine
from coupling.dynamics.run import CoupledDynamics, PaperDynamics, Tie
from coupling.dynamics.state import Energies
from coupling.geometry.blending import Arctangent, linear, smoothstep
from coupling.material.crystal import Crystal, stress_free_spacing
from coupling.statics.equilibrium import equilibrium
from coupling.statics.loading import QuasiStatic
from coupling.ties.force_based import ForceBased
from coupling.ties.hamiltonian import Absorbing, Oscillator, lagrange, penalty

__all__ = [
    "Absorbing",
    "Arctangent",
    "AtomForce",
    "AtomisticTwin",
    "Ball",
    "Block",
    "CoupledBody",
    "CoupledDynamics",
    "Crack",
    "CrackGauge",
    "Crystal",
    "DefectField",
    "Dislocation",
    "Energies",
    "Engine",
    "ForceBased",
    "History",
    "InputError",
    "InputWarning",
    "Observer",
    "Oscillator",
    "PaperDynamics",
    "PlaneWaves",
    "QuasiStatic",
    "QuasiStaticTwin",
    "Region",
    "RunError",
    "Spectrum",
    "Tie",
    "TooManyAtoms",
    "equilibrium",
    "griffith_intensity",
    "lagrange",
    "linear",
    "penalty",
    "smoothstep",
    "stress_free_spacing",
]
