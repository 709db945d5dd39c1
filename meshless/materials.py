"""Materials: each maps the displacement gradient H = F − I to an energy density and a stress."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from _groundwork.checks import one_of, positive
from _groundwork.errors import InputError

_VOIGT = {1: [[0]], 3: [[0, 2], [2, 1]], 6: [[0, 5, 4], [5, 1, 3], [4, 3, 2]]}


class Material(Protocol):
    """What a body asks of its material. The field has c components: d for a solid, 1 for Poisson's equation.

    A nonlinear material may also have `moduli(H)` (q, c, d, c, d), the derivative of its stress. Without
    it, differences of `response` serve. Any material may have `stress(H)` and `energy_alone(H)`, if
    they cost less than `response`.
    """

    @property
    def density(self) -> float:
        """Mass per reference volume."""

    @property
    def tangent(self) -> Floats:
        """∂P/∂H (c, d, c, d) at H = 0."""

    @property
    def linear(self) -> bool:
        """Whether the tangent holds at every H."""

    def response(self, gradients: Floats, /) -> tuple[Floats, Floats]:
        """Return the energy density (q,) and the first Piola stress P (q, c, d), given H (q, c, d)."""


class _Linear:
    """ψ = ½ H : C : H."""

    linear = True
    tangent: Floats
    density: float

    def __repr__(self) -> str:
        return _described(self)

    def response(self, gradients: Floats) -> tuple[Floats, Floats]:
        stress = np.einsum("ajbl,qbl->qaj", self.tangent, gradients)
        return 0.5 * np.einsum("qaj,qaj->q", stress, gradients), stress


class Elastic(_Linear):
    """Small-strain elasticity, σ = C : ε.

    `tensor` is C (d, d, d, d), or its Voigt matrix for engineering shear strains, in the order xx, yy, xy
    or xx, yy, zz, yz, xz, xy. See `isotropic` for Young's modulus and Poisson's ratio.
    """

    def __init__(self, tensor: ArrayLike, density: float = 1.0) -> None:
        moduli = np.array(tensor, dtype=float)
        if moduli.shape in ((1, 1), (3, 3), (6, 6)):
            index = np.array(_VOIGT[len(moduli)])
            moduli = moduli[index[:, :, None, None], index]
        if moduli.shape not in ((1,) * 4, (2,) * 4, (3,) * 4):
            raise InputError(
                f"The elasticity tensor has shape {moduli.shape}. Give (d, d, d, d), "
                "or a Voigt matrix of 1, 3 or 6 rows."
            )
        self.tangent = _stable("The elasticity tensor", moduli)
        self.density = float(positive("density", density))

    @classmethod
    def isotropic(
        cls,
        dimension: int,
        young: float,
        poisson: float | None = None,
        *,
        plane: str = "stress",
        density: float = 1.0,
    ) -> "Elastic":
        """Return an isotropic solid: a bar in 1D, and in 2D one in `plane` stress or strain."""
        lame, shear = _lame(dimension, young, poisson, plane)
        return cls(_isotropic(dimension, lame, shear), density)


class Diffusion(_Linear):
    """Poisson's equation −∇·(k ∇u) = f, for one unknown u. `conductivity` is a number or a matrix (d, d)."""

    def __init__(self, dimension: int, conductivity: ArrayLike = 1.0, density: float = 1.0) -> None:
        matrix = np.array(conductivity, dtype=float)
        if matrix.ndim == 0:
            matrix = positive("conductivity", matrix) * np.eye(dimension)
        if matrix.shape != (dimension, dimension):
            raise InputError(
                f"conductivity has shape {matrix.shape}. Give a number or {dimension} rows of {dimension}."
            )
        self.tangent = _stable("conductivity", matrix[None, :, None, :])
        self.density = float(positive("density", density))


class NeoHookean:
    """A compressible rubber at finite strain: ψ = ½ μ (F : F − d) − μ ln J + ½ λ (ln J)², with J = det F.

    In 2D it is in plane strain; in 1D it is a bar, with λ = 0 and μ = E / 2.
    """

    linear = False

    def __init__(
        self, dimension: int, young: float, poisson: float | None = None, *, density: float = 1.0
    ) -> None:
        self._lame, self._shear = _lame(dimension, young, poisson, "strain")
        self.tangent = _isotropic(dimension, self._lame, self._shear)
        self.density = float(positive("density", density))

    def __repr__(self) -> str:
        return _described(self)

    def response(self, gradients: Floats) -> tuple[Floats, Floats]:
        log, inverse = self._deformation(gradients)
        trace, square = np.einsum("qaa->q", gradients), np.einsum("qaj,qaj->q", gradients, gradients)
        energy = self._shear * (trace - log + square / 2) + self._lame / 2 * log**2
        # F − F⁻ᵀ = H + F⁻ᵀ Hᵀ, which keeps its digits at small strain.
        stress = self._shear * (gradients + inverse @ np.swapaxes(gradients, 1, 2))
        return energy, stress + self._lame * log[:, None, None] * inverse

    def moduli(self, gradients: Floats) -> Floats:
        log, inverse = self._deformation(gradients)
        eye = np.eye(gradients.shape[1])
        return (
            self._shear * np.einsum("ab,jl->ajbl", eye, eye)
            + self._lame * np.einsum("qaj,qbl->qajbl", inverse, inverse)
            + np.einsum("q,qal,qbj->qajbl", self._shear - self._lame * log, inverse, inverse)
        )

    @staticmethod
    def _deformation(gradients: Floats) -> tuple[Floats, Floats]:
        """Return ln J, which is NaN where the body is turned inside out, and F⁻ᵀ."""
        d = gradients.shape[1]
        h = np.zeros((len(gradients), 3, 3))
        h[:, :d, :d] = gradients
        minors = np.cross(h[:, [1, 2, 0]], h[:, [2, 0, 1]])
        trace = np.einsum("qaa->q", h)
        growth = trace + np.einsum("qaa->q", minors) + np.einsum("qj,qj->q", h[:, 0], minors[:, 0])
        growth[growth <= -1] = np.nan
        cofactors = (1 + trace)[:, None, None] * np.eye(3) - np.swapaxes(h, 1, 2) + minors
        return np.log1p(growth), cofactors[:, :d, :d] / (1 + growth)[:, None, None]


def energy_of(material: Material, gradients: Floats) -> Floats:
    """Return the energy density alone (q,)."""
    if hasattr(material, "energy_alone"):
        return material.energy_alone(gradients)
    return material.response(gradients)[0]


def stress_of(material: Material, gradients: Floats) -> Floats:
    """Return the stress alone (q, c, d)."""
    return material.stress(gradients) if hasattr(material, "stress") else material.response(gradients)[1]


def moduli_of(material: Material, gradients: Floats) -> Floats:
    """Return ∂P/∂H (q or 1, c, d, c, d) at each gradient (q, c, d)."""
    if material.linear:
        return material.tangent[None]
    if hasattr(material, "moduli"):
        return material.moduli(gradients)
    count, c, d = gradients.shape
    step = 1e-6
    slopes = [
        (material.response(gradients + nudge)[1] - material.response(gradients - nudge)[1]) / (2 * step)
        for nudge in step * np.eye(c * d).reshape(-1, c, d)
    ]
    matrices = np.stack(slopes, axis=-1).reshape(count, c * d, c * d)
    return ((matrices + np.swapaxes(matrices, 1, 2)) / 2).reshape(count, c, d, c, d)


def _described(material: Material) -> str:
    return (
        f"<{type(material).__name__} in {material.tangent.shape[1]}D: "
        f"stiffest modulus {np.abs(material.tangent).max():.6g}, density {material.density:.6g}>"
    )


def _lame(dimension: int, young: float, poisson: float | None, plane: str) -> tuple[float, float]:
    positive("young", young)
    plane = one_of("plane", plane, ("stress", "strain"))
    if dimension not in (1, 2, 3):
        raise InputError(f"dimension is {dimension}. It must be 1, 2 or 3.")
    if poisson is None:
        if dimension > 1:
            raise InputError(
                f"poisson is missing. A solid in {dimension}D needs Poisson's ratio, such as 0.3."
            )
        poisson = 0.0
    thin = dimension == 1 or (dimension == 2 and plane == "stress")
    if not (-1 < poisson < 0.5 or (thin and poisson == 0.5)):
        raise InputError(f"poisson is {poisson:g}. A stable solid has it above -1 and below 0.5.")
    if dimension == 1:
        return 0.0, young / 2
    return young * poisson / (1 + poisson) / (1 - (1 if thin else 2) * poisson), young / (2 + 2 * poisson)


def _isotropic(dimension: int, lame: float, shear: float) -> Floats:
    pairs = np.einsum("aj,bl->ajbl", np.eye(dimension), np.eye(dimension))
    return lame * pairs + shear * (pairs.transpose(0, 2, 1, 3) + pairs.transpose(0, 2, 3, 1))


def _stable(name: str, moduli: Floats) -> Floats:
    matrix = moduli.reshape(moduli.shape[0] * moduli.shape[1], -1)
    scale = positive(f"{name}'s largest entry", np.abs(matrix).max())
    if np.abs(matrix - matrix.T).max() > 1e-9 * scale:
        raise InputError(f"{name} is not symmetric, so it has no energy. Make entry ij equal entry ji.")
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -1e-9 * scale:
        raise InputError(
            f"{name} has the negative eigenvalue {lowest:.3g}, so it is unstable. Check its entries."
        )
    return moduli
