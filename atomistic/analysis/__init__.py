"""What to measure on atoms. Each function takes one state or one history; `BlockAverage` averages them."""

from atomistic.analysis.averages import BlockAverage, Estimate, block_average
from atomistic.analysis.centrosymmetric import centrosymmetry
from atomistic.analysis.fluids import (
    maxwell_speed_density,
    mean_square_displacement,
    radial_distribution,
    speed_histogram,
)
from atomistic.analysis.inspection import Inspection
from atomistic.analysis.polymers import Molecules, persistence_length
from atomistic.analysis.screws import DifferentialDisplacements, differential_displacements
from atomistic.analysis.strain import LocalStrain, shear_strain
from atomistic.analysis.structures import STRUCTURES, structure_types

__all__ = [
    "STRUCTURES",
    "BlockAverage",
    "DifferentialDisplacements",
    "Estimate",
    "Inspection",
    "LocalStrain",
    "Molecules",
    "block_average",
    "centrosymmetry",
    "differential_displacements",
    "maxwell_speed_density",
    "mean_square_displacement",
    "persistence_length",
    "radial_distribution",
    "shear_strain",
    "speed_histogram",
    "structure_types",
]
