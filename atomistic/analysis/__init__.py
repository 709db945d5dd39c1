"""What to measure on atoms. Each function takes one state or one history; `BlockAverage` averages them."""

from atomistic.analysis.averages import BlockAverage, Estimate, block_average
from atomistic.analysis.fluids import (
    maxwell_speed_density,
    mean_square_displacement,
    radial_distribution,
    speed_histogram,
)
from atomistic.analysis.polymers import Molecules, persistence_length

__all__ = [
    "BlockAverage",
    "Estimate",
    "Molecules",
    "block_average",
    "maxwell_speed_density",
    "mean_square_displacement",
    "persistence_length",
    "radial_distribution",
    "speed_histogram",
]
