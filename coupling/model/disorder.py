"""Atoms that are no perfect crystal: where they rest, and how a glass's give way under a strain.

The continuum shows neither, so the overlap's atoms get both on top of its field.
"""

import contextlib

import numpy as np

from _groundwork.arrays import Bools, Floats
from _groundwork.errors import InputError, place, warn
from _groundwork.solvers.lbfgs import LBFGS
from _groundwork.solvers.linear import NotPositiveDefinite, conjugate_gradients
from _groundwork.solvers.system import Map, slope_of
from atomistic import ForceField
from coupling.material.polynomials import symmetric_basis
from coupling.model.body import CoupledBody
from coupling.structure.settling import Tethered, descend

_TETHER = 1e-2  # of a bond's stiffness
_FORCES = (
    1e-3,
    2e-5,
)  # of a bond's stiffness times its length: one that sets an atom loose, and one that is left
_AROUND = 4.0  # spacings
_SKIN = 2.0  # spacings
_MOST_STEPS = 600
_PATIENCE = 40
_MODULI = (1.25, 1.6)  # the factor by which a shell may differ from its material: with no warning, and at all
_STRESS = 1e-2  # of the stiffest modulus


def settled(body: CoupledBody, field: ForceField, places: Floats, loose: Bools) -> Floats:
    """Return how far (n, d) atoms move from their `places` (n, d), of which the `loose` components may.

    Only those near an unbalanced atom do, and long waves are left to the body as a whole.
    """
    from scipy.spatial import KDTree

    crystal = body.crystal
    spacing = crystal.lattice.spacing
    least, left = (max(each * crystal.bond_stiffness * spacing, 30 * field.noise) for each in _FORCES)
    is_pushed = (np.abs(field.evaluate(places).forces * loose) > least).any(axis=1)
    if not is_pushed.any():
        return np.zeros(places.shape)
    is_near = np.array(is_pushed)
    tree = KDTree(places[is_pushed], balanced_tree=False)
    is_near[~is_pushed] = np.isfinite(
        tree.query(places[~is_pushed], distance_upper_bound=_AROUND * spacing)[0]
    )
    lists = field.snapshot()
    system = Tethered(crystal, field, places, loose & is_near[:, None], _TETHER)
    moves = descend(LBFGS(system, np.zeros(places.shape), 0.0), left, _MOST_STEPS, _PATIENCE)
    field.restore(lists)
    return moves


def non_affine_moves(body: CoupledBody, field: ForceField, places: Floats) -> Floats:
    """Return S (n, d, d, d), such that a small strain E moves the atoms by S : E beyond the continuum.

    It solves (K + k) S : E = Ξ : E at the `places` (n + pads, d), with Ξ the forces of an affine strain.
    A glass owes half of its shear compliance to these moves.
    """
    crystal = body.crystal
    n, d = body.sites.shape
    loose = np.zeros(places.shape)
    # A strain pulls on a surface as a whole, and that is the continuum's part.
    is_buried = body.layout.is_buried(body.sites, _SKIN * crystal.lattice.spacing)
    loose[:n] = ~body.boundary.held & is_buried[:, None]
    lists = field.snapshot()
    slope = slope_of(field.forces, places, 10 * crystal.nudge)
    atoms, basis = body.atoms_with(places[n:]), symmetric_basis(d)
    step = 1e-4
    moves, strained = [], []
    for way in basis:
        stretch = np.eye(d) + step * way
        atoms.box = body._atoms.box and body._atoms.box.deformed(stretch)
        atoms.positions = places @ stretch
        own = ForceField(atoms, body.terms)
        pushes = loose * (own.forces(places @ stretch) - field.forces(places)) / step
        moves.append(_relieving(lambda u: -loose * slope(u), pushes, crystal.bond_stiffness))
        strained.append(_shell_stress(body, own, places @ stretch + step * moves[-1]))
    _require_a_like_shell(body, _shell_stress(body, field, places), strained, step)
    field.restore(lists)
    return np.einsum("vna,vij->naij", np.array(moves)[:, :n], basis)


def _relieving(stiffness: Map, forces: Floats, of_a_bond: float) -> Floats:
    """Solve (K + k) u = f, under the weakest tether k that keeps the glass's soft spots stable."""
    for tether in of_a_bond * _TETHER * np.array([0.1, 1.0, 4.0]):
        with contextlib.suppress(NotPositiveDefinite):
            return conjugate_gradients(lambda u: tether * u + stiffness(u), forces, np.copy, tolerance=1e-2)  # noqa: B023
    raise InputError("atoms.file: its atoms are not at a minimum of the energy. Minimise them first.")


def _shell_stress(body: CoupledBody, field: ForceField, positions: Floats) -> Floats | None:
    """Return the mean stress (d, d) of the overlap's atoms, clear of its pads and of the surface."""
    crystal, layout = body.crystal, body.layout
    rows = np.flatnonzero((body.position > 0) & (body.position < 0.7))
    rows = rows[layout.is_buried(body.sites[rows], 4 * crystal.lattice.spacing)]
    virials = field.site_virials(positions)
    if virials is None or len(rows) < 100:
        return None
    return -virials[rows].mean(axis=0) / crystal.lattice.volume_per_atom


def _require_a_like_shell(body: CoupledBody, at_rest: Floats | None, strained: list, step: float) -> None:
    if at_rest is None:
        return
    tangent, d = body.crystal.tangent, len(at_rest)
    shell = body.sites[body.overlap_rows]
    where = f"atoms.file: its shell, from {place(shell.min(axis=0))} to {place(shell.max(axis=0))},"
    basis = symmetric_basis(d)
    found = np.einsum("vij,vkl->ijkl", (np.array(strained) - at_rest) / step, basis)
    own, given = (_bulk_and_shear(each) for each in (found, tangent))
    if np.abs(at_rest).max() > _STRESS * np.abs(found).max():
        raise InputError(
            f"{where} is under a stress of {at_rest.flat[np.abs(at_rest).argmax()]:.3g}, and the continuum "
            "is under none. Relax the atoms and their box under this potential first."
        )
    misfit = np.maximum(given / own, own / given)[:d].max()
    fault = (
        f"{where} has a bulk modulus of about {own[0]:.3g} and a shear modulus of {own[1]:.3g}, and "
        f"[material] has {given[0]:.3g} and {given[1]:.3g}. Correct the material, in the case's units."
    )
    if misfit > _MODULI[1]:
        raise InputError(fault)
    if misfit > _MODULI[0]:
        warn(fault)


def _bulk_and_shear(moduli: Floats) -> Floats:
    """Return Voigt's means (2,) of C (d, d, d, d)."""
    d = len(moduli)
    swelling, whole = np.einsum("iijj", moduli), np.einsum("ijij", moduli)
    return np.array([swelling / d**2, (whole - swelling / d) / max(d * d + d - 2, 1) + (d == 1)])
