"""A meshless continuum: moving least squares and the element-free Galerkin method in 1, 2 and 3 dimensions."""

from _groundwork.errors import InputError, InputWarning, RunError
from meshless.body import Body
from meshless.conditions import BodyForce, Condition, Prescribed, Pressure, Traction
from meshless.domain import Domain
from meshless.materials import Diffusion, Elastic, Material, NeoHookean
from meshless.mls import MLS
from meshless.rigid import unheld_motions
from meshless.solvers import highest_frequency, spd_solver

__all__ = [
    "MLS",
    "Body",
    "BodyForce",
    "Condition",
    "Diffusion",
    "Domain",
    "Elastic",
    "InputError",
    "InputWarning",
    "Material",
    "NeoHookean",
    "Prescribed",
    "Pressure",
    "RunError",
    "Traction",
    "highest_frequency",
    "spd_solver",
    "unheld_motions",
]
