"""A meshless continuum: moving least squares and the element-free Galerkin method, in 1D, 2D and 3D."""

from _groundwork.errors import InputError, InputWarning, RunError
from _groundwork.regions import Ball, Block, Region
from meshless.accuracy import relative_errors
from meshless.body import Body
from meshless.conditions import BodyForce, Condition, Prescribed, Pressure, Traction
from meshless.domain import Domain
from meshless.dynamics import Dynamics
from meshless.materials import Diffusion, Elastic, Material, NeoHookean
from meshless.mls import MLS
from meshless.rigid import unheld_motions
from meshless.solvers import highest_frequency, spd_solver
from meshless.statics import natural_modes, solve_static
from meshless.vtu import read_vtu, write_vtu

__all__ = [
    "MLS",
    "Ball",
    "Block",
    "Body",
    "BodyForce",
    "Condition",
    "Diffusion",
    "Domain",
    "Dynamics",
    "Elastic",
    "InputError",
    "InputWarning",
    "Material",
    "NeoHookean",
    "Prescribed",
    "Pressure",
    "Region",
    "RunError",
    "Traction",
    "highest_frequency",
    "natural_modes",
    "read_vtu",
    "relative_errors",
    "solve_static",
    "spd_solver",
    "unheld_motions",
    "write_vtu",
]
