"""Harmonic angles and cosine dihedrals."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from _groundwork.checks import Range
from _groundwork.errors import InputError, warn
from atomistic.kernels.compiling import formula
from atomistic.kernels.link_loops import ZERO, Gradients, Vector, combine, cross, dot, times
from atomistic.potentials.links import LinkTerm
from atomistic.potentials.term import Interaction, PerType
from atomistic.structure.atoms import Atoms

_LEAST_SINE = 1e-3  # as in LAMMPS: within it of straight, an angle's force fades to zero
_STRAIGHT = 1e-6  # the sine below which three atoms span no plane for a dihedral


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
def cosine_dihedral(a: Vector, b: Vector, c: Vector, p: Any) -> Gradients:
    """The gradient of φ is Blondel and Karplus's (1996), which has no pole at φ = 0 or π."""
    k, sign, multiplicity = p[0], p[1], int(p[2])
    m, n = cross(a, b), cross(b, c)
    m2, n2, b2 = dot(m, m), dot(n, n), dot(b, b)
    if m2 <= _STRAIGHT**2 * dot(a, a) * b2 or n2 <= _STRAIGHT**2 * dot(c, c) * b2:
        return k * (1 + sign * (multiplicity == 0)), ZERO, ZERO, ZERO
    length, per_mn = np.sqrt(b2), 1.0 / np.sqrt(m2 * n2)
    cosine, sine = dot(m, n) * per_mn, length * dot(a, n) * per_mn
    cos_n, sin_n = 1.0, 0.0
    for _ in range(multiplicity):
        cos_n, sin_n = cos_n * cosine - sin_n * sine, sin_n * cosine + cos_n * sine
    slope = -k * sign * multiplicity * sin_n
    ga, gc = times(slope * length / m2, m), times(slope * length / n2, n)
    return k * (1 + sign * cos_n), ga, combine(-dot(a, b) / b2, ga, -dot(c, b) / b2, gc), gc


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

    def curve(self, degrees: ArrayLike, type: int = 1) -> tuple[Floats, Floats]:
        """Return the energy and the torque −dE/dθ, per radian."""
        k, rest = self.values(type)
        bend = np.radians(np.asarray(degrees) - rest)
        return k * bend**2, -2 * k * bend


@dataclass(frozen=True)
class Dihedral(LinkTerm):
    """E = K (1 + d cos nφ), with the energy `stiffness` K, `sign` d = ±1 and `multiplicity` n. Trans is 180°.

    Where three of the atoms are in line, φ has no meaning: the energy is its mean, and the force is zero.
    """

    stiffness: PerType
    sign: PerType = 1
    multiplicity: PerType = 1

    name: ClassVar[str] = "dihedral"
    ranges: ClassVar[dict[str, Range]] = {
        "stiffness": "finite",
        "sign": "finite",
        "multiplicity": "zero or more",
    }
    link = "dihedral"
    law = cosine_dihedral

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.any(np.abs(self.sign) != 1):
            raise InputError(f"dihedral: sign must be 1 or -1, not {self.sign}.")
        if not np.isin(self.multiplicity, range(101)).all():
            raise InputError(
                f"dihedral: multiplicity must be whole and at most 100, not {self.multiplicity}."
            )

    def bind(self, atoms: Atoms, weights: Floats, skin: float | None) -> Interaction:
        if atoms.dimension == 2:
            warn(
                "dihedral: in 2D, φ is 0 or 180°, so the term exerts no force, and its energy jumps as a "
                "joint passes through straight. Leave it out to conserve the total energy."
            )
        return super().bind(atoms, weights, skin)

    def curve(self, degrees: ArrayLike, type: int = 1) -> tuple[Floats, Floats]:
        """Return the energy and the torque −dE/dφ, per radian."""
        k, sign, n = self.values(type)
        phase = n * np.radians(degrees)
        return k * (1 + sign * np.cos(phase)), k * sign * n * np.sin(phase)
