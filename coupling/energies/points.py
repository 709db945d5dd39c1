"""What it costs to make point defects, and how they strain the crystal."""

import contextlib
import warnings
from collections import Counter
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.checks import one_or_more
from _groundwork.errors import InputError, InputWarning, RunError, place, warn
from atomistic import Atoms, with_point_defects
from atomistic.point_defects import PointDefect
from atomistic.statics.derived import Held
from coupling.energies.hosts import Host, Variant
from coupling.energies.reservoirs import Potentials, name_of
from coupling.energies.reservoirs import chemical_potentials as potentials_of
from coupling.geometry.sites import PointChanges, rows_among
from coupling.material.crystal import Crystal

_BURIED = 4.0  # spacings under a surface, from which a defect has a dipole of its own
_SHAKES, _SHAKE = 3, 0.2  # trials, and the most that each moves an atom, in spacings


@dataclass(frozen=True)
class Formation:
    """What `formation` finds.

    energy: the relaxed body's, less the perfect body's, less each added atom's chemical potential.
    dipole_tensor: P (d, d). A strain ε changes the energy by −P : ε. It is None beside a dislocation, a
        crack or a surface, or in any but one pure crystal. So is the `relaxation_volume`, the trace of
        C⁻¹ : P.
    error_estimate: about how much a coupled body's overlap adds to the energy.
    atoms: the relaxed ones, with the defects.
    """

    energy: float
    dipole_tensor: Floats | None
    relaxation_volume: float | None
    chemical_potentials: dict[str, float]
    error_estimate: float
    atoms: Atoms


def formation(
    run: Any,
    defects: PointDefect | Iterable[PointDefect] = (),
    *,
    perfect: Atoms | None = None,
    crystal: Crystal | None = None,
    chemical_potentials: Potentials = None,
    seed: int = 0,
) -> Formation:
    """Put point defects into the body of a `QuasiStatic` run, under its present load. The run stays as it is.

    With no `defects`, it is of those that the body has already.
    perfect, crystal: of atoms alone, those from before any defects were put in, and their crystal.
    chemical_potentials: by element or by type. One that is left out is an atom's energy in its own crystal.

    >>> import atomistic as md
    >>> from coupling import Ball, Block, Crystal
    >>> crystal = Crystal.stress_free("triangular", md.LennardJones(cutoff=2.5, shift="force"))
    >>> regions = Ball([0, 0], 18), Block([-60, -60], [60, 60])
    >>> held = [md.Prescribed("outer")]
    >>> body = CoupledBody(crystal, *regions, 2.8, overlap=9, origin=[0, 0], conditions=held)
    >>> round(formation(QuasiStatic(body), md.Vacancy([0, 0])).energy / -crystal.rest_energy, 2)
    1.0
    """
    host = Host(run, crystal)
    defects = one_or_more(defects, PointDefect, "A point defect", "Vacancy(at)")  # type: ignore[arg-type]
    if defects:
        changed = with_point_defects(host.atoms, defects, host.terms, seed=seed, allowed=host.is_free)
        return _between(host, host.atoms, changed, chemical_potentials)
    if host.body and host.body.point_defects:
        perfect = host.body._specimen.perfect_atoms(host.body.layout)
    if (host.body and not host.body.point_defects) or perfect is None:
        raise InputError("The body has no point defects. Give some, as in formation(run, Vacancy(at)).")
    return _between(host, perfect, host.atoms, chemical_potentials)


def _between(host: Host, perfect: Atoms, changed: Atoms, given: Potentials) -> Formation:
    """One of the two sets of atoms is the host's own."""
    land, crystal = host.land, host.crystal
    counts = Counter(changed.types.tolist())
    counts.subtract(perfect.types.tolist())
    names = perfect.type_names | changed.type_names
    added = {kind: names.get(kind, "") for kind, count in sorted(counts.items()) if count}
    potentials = potentials_of(crystal, added, given)
    sides = host.with_atoms(perfect), host.with_atoms(changed)

    def relaxed(side: Variant, atoms: Atoms) -> Floats:
        if atoms is host.atoms:
            return land.x
        # To take defects out of their relaxed state could leave others, where atoms have changed places.
        start = side.system.extended(land.x) if perfect is host.atoms else side.system.guess(land.time)
        return land.settled(start, side.system)

    states = [relaxed(*each) for each in zip(sides, (perfect, changed), strict=True)]
    before, after = (side.system.level(x, land.time) for side, x in zip(sides, states, strict=True))
    energy = after.over(before) - sum(
        counts[kind] * potentials[name_of(kind, name)] for kind, name in added.items()
    )
    land.doubt("The point defect", energy, before, after)
    if counts.total() == 1:
        _look_for_lower(host, sides[1], states[1], perfect, energy)
    dipole = None if host.field or not host.is_one_crystal else _dipole(host, perfect, sides, states)
    volume = None if dipole is None else float(np.trace(_strain_under(crystal, dipole)))
    atoms = deepcopy(changed)
    rows = rows_among(changed.positions, sides[1].atoms.positions)
    atoms.positions[:] = sides[1].system.positions(states[1], land.time)[rows]
    return Formation(energy, dipole, volume, potentials, land.error(before, after), atoms)


def _look_for_lower(host: Host, changed: Variant, x: Floats, perfect: Atoms, energy: float) -> None:
    """An interstitial has many stable forms. Warn if shaking its neighbours leads to a much lower one."""
    land, system = host.land, changed.system
    own = changed.sites[rows_among(changed.sites, perfect.positions) < 0][0]
    near = changed.rows[np.linalg.norm(changed.sites - own, axis=1) < 1.3 * system.length]
    random, here = np.random.default_rng(0), system.level(x, land.time)
    for _ in range(_SHAKES):
        start = x.copy()
        start[near] += _SHAKE * system.length * system.loose[near] * random.uniform(-1, 1, x[near].shape)
        with contextlib.suppress(RunError), warnings.catch_warnings(action="ignore", category=InputWarning):
            drop = here.over(system.level(land.settled(start, system), land.time))
            if drop > 0.01 * abs(energy):
                break
    else:
        return
    warn(
        f"The interstitial at {place(own)} is only metastable: its energy of formation is {energy:.5g}, and "
        f"that of another form nearby is {energy - drop:.5g}. To get a lower one, start it from another "
        "place."
    )


def _dipole(
    host: Host, perfect: Atoms, sides: tuple[Variant, Variant], states: list[Floats]
) -> Floats | None:
    """Return the virial with the defects, less that of the perfect atoms within the same rim.

    The rim is the overlap, the supports and any free surface. What its move adds is then the same in both.
    """
    from scipy.spatial import KDTree

    land, (plain, changed) = host.land, sides
    rows = rows_among(plain.sites, changed.sites)
    surface = host.at_a_surface(perfect)
    places = PointChanges(plain.atoms, changed.atoms).places
    if len(surface) and KDTree(surface).query(places)[0].min(initial=np.inf) < _BURIED * land.system.length:
        return None
    is_rim = (rows >= 0) & (rows_among(plain.sites, surface) >= 0)
    x, moving = states[0].copy(), np.zeros(len(states[0]), dtype=bool)
    if nodes := len(land.x) - len(land.system.free):
        x[-nodes:] = states[1][-nodes:]
    x[plain.rows[is_rim]] = states[1][changed.rows[rows[is_rim]]]
    moving[plain.rows[~is_rim]] = True
    x = land.settled(x, Held(plain.system, moving))
    within, whole = (
        side.field.evaluate(side.system.positions(state, land.time)).virial
        for side, state in zip(sides, (x, states[1]), strict=True)
    )
    return (whole - within + (whole - within).T) / 2


def _strain_under(crystal: Crystal, stress: Floats) -> Floats:
    d = crystal.dimension
    moduli = crystal.tangent - np.einsum("ik,jl->ijkl", np.eye(d), crystal.rest_stress)
    return (np.linalg.pinv(moduli.reshape(d * d, d * d), rcond=1e-6) @ stress.ravel()).reshape(d, d)
