"""What to measure on atoms. Each function takes one state or one history; `BlockAverage` averages them."""

from atomistic.analysis.averages import BlockAverage, Estimate, block_average
from atomistic.analysis.centrosymmetric import centrosymmetry
from atomistic.analysis.diffusion import Diffusion, diffusion_constant
from atomistic.analysis.dislocations import Cores, find_dislocations
from atomistic.analysis.fluids import (
    maxwell_speed_density,
    mean_square_displacement,
    radial_distribution,
    speed_histogram,
)
from atomistic.analysis.inspection import Inspection
from atomistic.analysis.lines import DislocationLine, dislocation_lines
from atomistic.analysis.polymers import Molecules, persistence_length
from atomistic.analysis.responses import Fluctuations, yield_point
from atomistic.analysis.screws import DifferentialDisplacements, differential_displacements
from atomistic.analysis.strain import LocalStrain, shear_strain
from atomistic.analysis.structures import STRUCTURES, structure_types
from atomistic.analysis.tracking import DislocationTracker

__all__ = [
    "STRUCTURES",
    "BlockAverage",
    "Cores",
    "DifferentialDisplacements",
    "Diffusion",
    "DislocationLine",
    "DislocationTracker",
    "Estimate",
    "Fluctuations",
    "Inspection",
    "LocalStrain",
    "Molecules",
    "block_average",
    "centrosymmetry",
    "differential_displacements",
    "diffusion_constant",
    "dislocation_lines",
    "find_dislocations",
    "maxwell_speed_density",
    "mean_square_displacement",
    "persistence_length",
    "radial_distribution",
    "shear_strain",
    "speed_histogram",
    "structure_types",
    "yield_point",
]
