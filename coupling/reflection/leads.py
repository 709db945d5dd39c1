"""Half-infinite crystals and continua, as the forces with which they answer waves that leave into them."""

import numpy as np
from numpy.typing import NDArray

Complexes = NDArray[np.complex128]

FADING = 1e-10
"""The imaginary part of ω² in a lead, over the real: just enough to tell outgoing waves from incoming."""


def adjoint(matrices: Complexes) -> Complexes:
    return np.swapaxes(matrices, -1, -2).conj()


def answer(own: Complexes, onward: Complexes, back: Complexes) -> Complexes:
    """Return Σ (w, b, b), which the last block of a system gains when a lead of like blocks follows it.

    In the lead, back u_{j−1} + own u_j + onward u_{j+1} = 0. The solutions that fade along it obey
    u_{j+1} = T u_j, and an ordered Schur form of that equation's pencil spans them. Then Σ = onward T.
    """
    from scipy.linalg import ordqz

    size = own.shape[1]
    unit = np.eye(size)
    sigma = np.empty_like(own)
    for wave, scale in enumerate(np.abs(own).max(axis=(1, 2)) + np.abs(back).max(axis=(1, 2))):
        left = np.block([[0 * unit, unit], [-back[wave] / scale, -own[wave] / scale]])
        right = np.block([[unit, 0 * unit], [0 * unit, onward[wave] / scale]])
        fading = ordqz(left, right, sort="iuc", output="complex")[-1][:, :size]
        sigma[wave] = onward[wave] @ np.linalg.solve(fading[:size].T, fading[size:].T).T
    return sigma


def channels(sigma: Complexes, most: int) -> Complexes:
    """Return Q (w, b, most) such that |Q†u|² is the power that leaves into a lead. Unused columns are 0."""
    powers, vectors = np.linalg.eigh(1j * (sigma - adjoint(sigma)))
    is_open = powers > 1e-6 * np.abs(sigma).max(axis=(1, 2))[:, None]
    found = (vectors * np.sqrt(np.where(is_open, powers, 0))[:, None])[:, :, ::-1][:, :, :most]
    return np.pad(found, ((0, 0), (0, 0), (0, most - found.shape[2])))
