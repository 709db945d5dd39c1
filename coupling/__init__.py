"""The bridging domain: a crystal that is atoms in one region and a meshless continuum in another."""

from _groundwork.conditions import AtomForce
from _groundwork.errors import InputError, InputWarning, RunError
from _groundwork.regions import Ball, Block, Region
from _groundwork.running import History, Observer
from atomistic import ElasticBand
from coupling import released as _released  # noqa: F401
from coupling.adaptivity.region import TooManyAtoms
from coupling.defects.cracks import CrackGauge, griffith_intensity
from coupling.defects.fields import DefectField
from coupling.defects.kinds import Crack, Dislocation, Loop
from coupling.defects.rows import fitted_box
from coupling.energies.binding import binding_energies
from coupling.energies.lines import CoreEnergy, core_energy
from coupling.energies.planes import StackingFault, stacking_fault, surface_energy
from coupling.energies.points import Formation, formation
from coupling.geometry.blending import Arctangent, linear, smoothstep
from coupling.material.amorphous import Amorphous
from coupling.material.crystal import Crystal, stress_free_spacing
from coupling.methods.choice import Tie, default_method, equilibrium
from coupling.methods.force_based.engines import Engine
from coupling.methods.force_based.method import ForceBased
from coupling.methods.hamiltonian.method import Absorbing, Oscillator, lagrange, penalty
from coupling.methods.state import Energies
from coupling.model.body import CoupledBody
from coupling.reflection.plane_waves import PlaneWaves, Spectrum
from coupling.runs.dynamics import CoupledDynamics, PaperDynamics
from coupling.runs.quasi_static import QuasiStatic
from coupling.runs.reference import AtomisticTwin, QuasiStaticTwin
from coupling.structure.grain_map import Grain
from coupling.structure.joints import Interface
from coupling.structure.polycrystal import Polycrystal

__all__ = [
    "Absorbing",
    "Amorphous",
    "Arctangent",
    "AtomForce",
    "AtomisticTwin",
    "Ball",
    "Block",
    "CoreEnergy",
    "CoupledBody",
    "CoupledDynamics",
    "Crack",
    "CrackGauge",
    "Crystal",
    "DefectField",
    "Dislocation",
    "ElasticBand",
    "Energies",
    "Engine",
    "ForceBased",
    "Formation",
    "Grain",
    "History",
    "InputError",
    "InputWarning",
    "Interface",
    "Loop",
    "Observer",
    "Oscillator",
    "PaperDynamics",
    "PlaneWaves",
    "Polycrystal",
    "QuasiStatic",
    "QuasiStaticTwin",
    "Region",
    "RunError",
    "Spectrum",
    "StackingFault",
    "Tie",
    "TooManyAtoms",
    "binding_energies",
    "core_energy",
    "default_method",
    "equilibrium",
    "fitted_box",
    "formation",
    "griffith_intensity",
    "lagrange",
    "linear",
    "penalty",
    "smoothstep",
    "stacking_fault",
    "stress_free_spacing",
    "surface_energy",
]
