"""The fields of a straight dislocation and of a crack along z, from the eigenvectors of Stroh's matrix."""

import numpy as np


def _modes(moduli):
    """Return the roots p (d,), and the columns A and B (d, d) of displacements and stress functions."""
    d = len(moduli)
    q, r, t = moduli[:, 0, :, 0], moduli[:, 0, :, 1], moduli[:, 1, :, 1]
    inverse = np.linalg.inv(t * (1 + 1e-5 * np.eye(d)))  # parts the roots of an isotropic solid
    matrix = np.block([[-inverse @ r.T, inverse], [r @ inverse @ r.T - q, -r @ inverse]])
    roots, vectors = np.linalg.eig(matrix)
    upper = roots.imag > 0
    return roots[upper], vectors[:d, upper], vectors[d:, upper]


def dislocation(moduli, burgers, at, sites):
    """Return u (n, d), which gains `burgers` once round `at`, with its cut towards −x.

    Each atom has the field of the place where it ends up, or the lattice would not close across the cut.
    """
    roots, a, b = _modes(moduli)
    # Round the line, 2 Re A q ln z gains the Burgers vector, and the force gains nothing.
    both = 4j * np.pi * np.vstack([a, b])
    parts = np.linalg.solve(np.hstack([both.real, -both.imag]), np.append(burgers, 0 * burgers))
    strengths = parts[: len(a)] + 1j * parts[len(a) :]

    def z(points):
        return (points[:, :1] - at[0]) + roots * (points[:, 1:2] - at[1])

    size = np.linalg.norm(burgers)
    start = np.log(z(sites) / size)
    outside = 1 - np.exp(-np.sum((sites[:, :2] - at) ** 2, axis=1, keepdims=True) / size**2)
    u = np.zeros(sites.shape)
    for _ in range(20):
        u = 2 * (strengths * (start + np.log(z(sites + outside * u) / z(sites))) @ a.T).real
    return u


def crack(moduli, tip, sites):
    """Return u (n, d) for K = 1 in mode I, with the crack towards −x."""
    roots, a, b = _modes(moduli)
    z = (sites[:, :1] - tip[0]) + roots * (sites[:, 1:2] - tip[1])
    return np.sqrt(2 / np.pi) * (np.sqrt(z) * np.linalg.inv(b)[:, 1] @ a.T).real
