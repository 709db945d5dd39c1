"""Dihedrals. Their angle φ is 180° for trans. Where three of the atoms are in line it has no meaning."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from _groundwork.checks import Range
from _groundwork.errors import InputError, warn
from atomistic.kernels.compiling import formula
from atomistic.kernels.link_loops import ZERO, Gradients, Vector, combine, cross, dot, joint_cosine, times
from atomistic.potentials.links import LinkTerm
from atomistic.potentials.term import Interaction, PerType, Term
from atomistic.structure.atoms import Atoms

_STRAIGHT = 1e-6  # the sine below which three atoms span no plane for a dihedral
_RARE = 6.0  # k_B T: a joint that needs more to straighten hardly ever does
_FEELS_NOTHING = 1e-9  # of k_B T


@formula
def _twist(a: Vector, b: Vector, c: Vector) -> tuple[float, float, Vector, Vector]:
    """Return cos φ, sin φ, ∂φ/∂a and ∂φ/∂c; or zeros at a straight joint.

    The gradient is Blondel and Karplus's (1996), which has no pole at φ = 0 or π.
    """
    m, n = cross(a, b), cross(b, c)
    m2, n2, b2 = dot(m, m), dot(n, n), dot(b, b)
    if m2 <= _STRAIGHT**2 * dot(a, a) * b2 or n2 <= _STRAIGHT**2 * dot(c, c) * b2:
        return 0.0, 0.0, ZERO, ZERO
    length, per_mn = np.sqrt(b2), 1.0 / np.sqrt(m2 * n2)
    return dot(m, n) * per_mn, length * dot(a, n) * per_mn, times(length / m2, m), times(length / n2, n)


@formula
def _gradients(energy: float, slope: float, bonds: Any, by_a: Vector, by_c: Vector) -> Gradients:
    """Return a law's result from its E and dE/dφ."""
    a, b, c = bonds
    ga, gc, b2 = times(slope, by_a), times(slope, by_c), dot(b, b)
    return energy, ga, combine(-dot(a, b) / b2, ga, -dot(c, b) / b2, gc), gc


@formula
def cosine_dihedral(a: Vector, b: Vector, c: Vector, p: Any) -> Gradients:
    k, sign, multiplicity = p[0], p[1], int(p[2])
    cosine, sine, by_a, by_c = _twist(a, b, c)
    cos_n, sin_n = 1.0, 0.0
    for _ in range(multiplicity):
        cos_n, sin_n = cos_n * cosine - sin_n * sine, sin_n * cosine + cos_n * sine
    return _gradients(k * (1 + sign * cos_n), -k * sign * multiplicity * sin_n, (a, b, c), by_a, by_c)


@formula
def smooth_dihedral(a: Vector, b: Vector, c: Vector, p: Any) -> Gradients:
    energy, ga, gb, gc = cosine_dihedral(a, b, c, p)
    first, first_by_a, first_by_b = joint_cosine(a, b)
    second, second_by_b, second_by_c = joint_cosine(b, c)
    fade_1, fade_2 = 1 - first * first, 1 - second * second
    fade, slope_1, slope_2 = fade_1 * fade_2, -2 * first * fade_2 * energy, -2 * second * fade_1 * energy
    return (
        fade * energy,
        combine(fade, ga, slope_1, first_by_a),
        combine(fade, gb, 1.0, combine(slope_1, first_by_b, slope_2, second_by_b)),
        combine(fade, gc, slope_2, second_by_c),
    )


@formula
def power_series(a: Vector, b: Vector, c: Vector, p: Any) -> Gradients:
    x, sine, by_a, by_c = _twist(a, b, c)
    energy = p[0] + x * (p[1] + x * (p[2] + x * (p[3] + x * p[4])))
    slope = p[1] + x * (2 * p[2] + x * (3 * p[3] + x * 4 * p[4]))
    return _gradients(energy, -sine * slope, (a, b, c), by_a, by_c)


@formula
def opls_series(a: Vector, b: Vector, c: Vector, p: Any) -> Gradients:
    k1, k2, k3, k4 = p
    return power_series(a, b, c, (k2 + (k1 + k3) / 2, (k1 - 3 * k3) / 2, 4 * k4 - k2, 2 * k3, -4 * k4))


class _Dihedral(LinkTerm):
    link = "dihedral"
    is_kinked = True

    def bind(self, atoms: Atoms, weights: Floats, skin: float | None) -> Interaction:
        if atoms.dimension == 2 and self.is_kinked:
            warn(
                f"{self.name}: in 2D, φ is 0 or 180°, so the term exerts no force, and its energy jumps as a "
                "joint passes through straight. Leave it out to conserve the total energy."
            )
        return super().bind(atoms, weights, skin)

    def curve(self, degrees: ArrayLike, type: int = 1) -> tuple[Floats, Floats]:
        """Return the energy and the torque −dE/dφ, per radian, with both joints at right angles."""
        law, p = self.__class__.law, self.values(type)

        def at(angle: float) -> tuple[float, float]:
            cosine, sine = np.cos(angle), np.sin(angle)
            energy, _, _, by_c = law((-1.0, 0.0, 0.0), (0.0, 0.0, 1.0), (cosine, sine, 0.0), p)
            return energy, by_c[0] * sine - by_c[1] * cosine

        return np.vectorize(at, otypes=[float, float])(np.radians(degrees))


@dataclass(frozen=True)
class Dihedral(_Dihedral):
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
    law = cosine_dihedral

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.any(np.abs(self.sign) != 1):
            raise InputError(f"{self.name}: sign must be 1 or -1, not {self.sign}.")
        if not np.isin(self.multiplicity, range(101)).all():
            raise InputError(
                f"{self.name}: multiplicity must be whole and at most 100, not {self.multiplicity}."
            )


@dataclass(frozen=True)
class SmoothDihedral(Dihedral):
    """E = K (1 + d cos nφ) sin²θ₁ sin²θ₂. It fades as either joint θ straightens, and so does its force."""

    name: ClassVar[str] = "smooth-dihedral"
    law = smooth_dihedral
    is_kinked = False


@dataclass(frozen=True)
class MultiHarmonicDihedral(_Dihedral):
    """E = A₁ + A₂ cos φ + A₃ cos²φ + A₄ cos³φ + A₅ cos⁴φ, with the energies `a1` to `a5`."""

    a1: PerType = 0.0
    a2: PerType = 0.0
    a3: PerType = 0.0
    a4: PerType = 0.0
    a5: PerType = 0.0

    name: ClassVar[str] = "multi-harmonic"
    ranges: ClassVar[dict[str, Range]] = dict.fromkeys(("a1", "a2", "a3", "a4", "a5"), "finite")
    law = power_series


@dataclass(frozen=True)
class OPLSDihedral(_Dihedral):
    """E = ½ [K₁ (1 + cos φ) + K₂ (1 − cos 2φ) + K₃ (1 + cos 3φ) + K₄ (1 − cos 4φ)], with `k1` to `k4`."""

    k1: PerType = 0.0
    k2: PerType = 0.0
    k3: PerType = 0.0
    k4: PerType = 0.0

    name: ClassVar[str] = "opls"
    ranges: ClassVar[dict[str, Range]] = dict.fromkeys(("k1", "k2", "k3", "k4"), "finite")
    law = opls_series


def straight_joints(atoms: Atoms, terms: Sequence[Term], thermal: float) -> str:
    """Return a warning if a dihedral spans joints that heat of `thermal` k_B T can straighten; or else ""."""
    twisting = [term for term in terms if isinstance(term, _Dihedral) and term.is_kinked]
    if not twisting or atoms.dimension < 3 or not thermal > 0:
        return ""
    term, members = twisting[0], atoms.dihedrals.members
    degrees = np.linspace(0, 180, 181)
    types = np.unique(atoms.dihedrals.types).tolist()
    acting = [each for each in types if np.ptp(term.curve(degrees[::10], each)[0]) > _FEELS_NOTHING * thermal]
    middles = members[np.isin(atoms.dihedrals.types, acting), 1:3]
    bending: list[Any] = [each for each in terms if getattr(each, "link", "") == "angle"]
    barriers = [0.0] * bool(acting and not bending)
    for kind in (
        np.unique(atoms.angles.types[np.isin(atoms.angles.members[:, 1], middles)]) if bending else ()
    ):
        if all(hasattr(each, "curve") for each in bending):
            energies = np.sum([each.curve(degrees, kind)[0] for each in bending], axis=0)
            barriers.append(energies[-1] - energies.min())
    if min(barriers, default=np.inf) > _RARE * thermal:
        return ""
    return (
        f"{term.name}: a dihedral's force has no bound where a joint is straight, and these joints can "
        'straighten, so no time step is safe. Use the kind "smooth-dihedral", or a stiff angle far from 180°.'
    )
