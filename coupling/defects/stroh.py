"""Stroh's solution of anisotropic elasticity, for fields that do not vary along z."""

import numpy as np
from numpy.typing import NDArray

from _groundwork.arrays import Floats
from _groundwork.errors import InputError

Complexes = NDArray[np.complex128]

_DEGENERATE = 1e4  # the condition number of the modes, beyond which two of them coincide
_SPLIT = 1e-7  # of the stiffest modulus: the anisotropy that parts them, as in an isotropic solid


class Stroh:
    """Any u = 2 Re Σ_k a_k q_k f(x + p_k y) is in equilibrium, for the moduli C (c, ≥ 2, c, ≥ 2).

    Its traction on a plane y = constant is 2 Re Σ_k b_k q_k f′. `roots` are the p_k (c,), with Im p > 0, and
    the columns of `displacements` and `tractions` (c, c) are the a_k and the b_k.
    """

    def __init__(self, moduli: Floats) -> None:
        self._scale = float(np.abs(moduli).max())
        self._solve(moduli / self._scale)
        if np.linalg.cond(self.displacements) > _DEGENERATE:
            stiffer = moduli / self._scale
            stiffer[0, 0, 0, 0] += _SPLIT
            self._solve(stiffer)

    def dislocation(self, burgers: Floats) -> Complexes:
        """Return q (c,) for f = ln z: once round the line, u gains `burgers` (c,), and no force is left."""
        modes = np.vstack([self.displacements, self.tractions])
        jumps = np.linalg.solve(np.hstack([modes, modes.conj()]), np.append(burgers, 0 * burgers))
        return np.asarray(jumps[: len(burgers)] / (2j * np.pi), dtype=complex)

    def crack(self, traction: Floats) -> Complexes:
        """Return q (c,) for f = √z: the faces are free, and the plane ahead bears `traction` / √(2π x)."""
        return np.asarray(np.linalg.solve(self.tractions, traction) / np.sqrt(2 * np.pi), dtype=complex)

    def variables(self, points: Floats) -> Complexes:
        """Return z_k = x + p_k y (n, c)."""
        return points[:, :1] + points[:, 1:2] * self.roots

    def field(self, amplitudes: Complexes) -> Floats:
        """Return u (n, c), given q_k f(z_k) (n, c)."""
        return 2 * (amplitudes @ self.displacements.T).real

    def gradient(self, slopes: Complexes) -> Floats:
        """Return ∂u/∂x and ∂u/∂y (n, c, 2), given q_k f′(z_k) (n, c)."""
        return np.stack([self.field(slopes), self.field(slopes * self.roots)], axis=2)

    def _solve(self, moduli: Floats) -> None:
        q, r, t = moduli[:, 0, :, 0], moduli[:, 0, :, 1], moduli[:, 1, :, 1]
        c = len(q)
        try:
            inverse = np.linalg.inv(t)
            sextic = np.block([[-inverse @ r.T, inverse], [r @ inverse @ r.T - q, -r @ inverse]])
            roots, modes = np.linalg.eig(sextic)
        except np.linalg.LinAlgError:
            roots = np.zeros(2 * c)
        upper = roots.imag > 1e-4
        if upper.sum() != c:
            raise InputError(
                "The crystal has no stiffness against some shear, so a defect has no elastic field in it."
            )
        self.roots = roots[upper]
        self.displacements = modes[:c, upper]
        self.tractions = self._scale * modes[c:, upper]
