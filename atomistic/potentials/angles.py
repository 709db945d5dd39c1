"""Harmonic and cosine angles."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from _groundwork.checks import Range
from atomistic.kernels.compiling import formula
from atomistic.kernels.link_loops import ZERO, Gradients, Vector, combine, dot, joint_cosine, times
from atomistic.potentials.links import LinkTerm
from atomistic.potentials.term import PerType

_LEAST_SINE = 1e-3  # as in LAMMPS: within it of straight, an angle's force fades to zero


@formula
def harmonic_angle(a: Vector, b: Vector, c: Vector, p: Any) -> Gradients:
    a2, b2 = dot(a, a), dot(b, b)
    per_ab = 1.0 / np.sqrt(a2 * b2)
    cosine = min(max(-dot(a, b) * per_ab, -1.0), 1.0)
    bend = np.arccos(cosine) - np.radians(p[1])
    slope = 2 * p[0] * bend / max(np.sqrt(1 - cosine * cosine), _LEAST_SINE)  # −dE/dcos θ
    ga = combine(slope * cosine / a2, a, slope * per_ab, b)
    gb = combine(slope * cosine / b2, b, slope * per_ab, a)
    return p[0] * bend * bend, ga, gb, ZERO


@formula
def cosine_angle(a: Vector, b: Vector, c: Vector, p: Any) -> Gradients:
    cosine, ga, gb = joint_cosine(a, b)
    return p[0] * (1 + cosine), times(p[0], ga), times(p[0], gb), ZERO


@dataclass(frozen=True)
class Angle(LinkTerm):
    """E = K (θ − θ₀)², with `stiffness` K per radian², and `angle` θ₀ in degrees: 180 is straight.

    θ runs from 0 to 180. As in LAMMPS θ₀ may lie beyond, and then presses the joint against that end.
    """

    stiffness: PerType
    angle: PerType

    name: ClassVar[str] = "angle"
    ranges: ClassVar[dict[str, Range]] = {"stiffness": "finite", "angle": "finite"}
    link = "angle"
    law = harmonic_angle
    is_kinked = True

    def curve(self, degrees: ArrayLike, type: int = 1) -> tuple[Floats, Floats]:
        """Return the energy and the torque −dE/dθ, per radian."""
        k, rest = self.values(type)
        bend = np.radians(np.asarray(degrees) - rest)
        return k * bend**2, -2 * k * bend


@dataclass(frozen=True)
class CosineAngle(LinkTerm):
    """E = K (1 + cos θ), with the energy `stiffness` K: bead-spring chains' bending, 0 when straight."""

    stiffness: PerType

    name: ClassVar[str] = "cosine-angle"
    ranges: ClassVar[dict[str, Range]] = {"stiffness": "finite"}
    link = "angle"
    law = cosine_angle

    def curve(self, degrees: ArrayLike, type: int = 1) -> tuple[Floats, Floats]:
        """Return the energy and the torque −dE/dθ, per radian."""
        (k,), angle = self.values(type), np.radians(degrees)
        return k * (1 + np.cos(angle)), k * np.sin(angle)
