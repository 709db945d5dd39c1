"""A meshless continuum: moving least squares and the element-free Galerkin method, in 1D, 2D and 3D."""

from _groundwork.conditions import BodyForce, Condition, Prescribed, Pressure, Traction
from _groundwork.errors import InputError, InputWarning, RunError
from _groundwork.regions import Ball, Block, Region
from _groundwork.running import History, Observer
from _groundwork.solvers.lanczos import highest_frequency
from _groundwork.solvers.linear import spd_solver
from meshless import released as _released  # noqa: F401
from meshless.approximation.mls import MLS
from meshless.bodies.body import Body
from meshless.boundary.rigid import unheld_motions
from meshless.domain import Domain
from meshless.materials import Diffusion, Elastic, Material, NeoHookean
from meshless.solvers.accuracy import relative_errors
from meshless.solvers.dynamics import Dynamics
from meshless.solvers.statics import natural_modes, solve_static
from meshless.spline_domain import SplineDomain
from meshless.vtu import NodeFrame, read_vtu, write_vtu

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
    "History",
    "InputError",
    "InputWarning",
    "Material",
    "NeoHookean",
    "NodeFrame",
    "Observer",
    "Prescribed",
    "Pressure",
    "Region",
    "RunError",
    "SplineDomain",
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
