"""Where a point defect likes to be: its energy at many sites of one body."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.checks import number, one_or_more
from _groundwork.conditions import Prescribed
from _groundwork.errors import InputError, place, warn
from _groundwork.progress import Reporter, progress_bar
from _groundwork.regions import Block
from atomistic import Box, Interstitial, with_point_defects
from atomistic.point_defects import PointDefect
from atomistic.statics.derived import Held
from atomistic.statics.systems import Level
from coupling.energies.hosts import Host
from coupling.material.crystal import Crystal
from coupling.model.body import CoupledBody
from coupling.runs.quasi_static import QuasiStatic

_BULK = {1: (40, 10), 2: (20, 8), 3: (7, 5)}  # spacings of free atoms round a lone defect, and of overlap
_FAR = 8  # times the atoms' width, for its continuum
_OWN_FIELD = 4.0  # spacings, beyond which a point defect moves the atoms little
_DRAGGED = 0.12  # of a spacing: an atom there that moves so far against its neighbours has slipped


class _Trial(NamedTuple):
    level: Level
    has_dragged: bool


def binding_energies(
    run: Any,
    defects: Sequence[PointDefect],
    *,
    reach: float | None = None,
    crystal: Crystal | None = None,
    progress: bool | Reporter = False,
) -> Floats:
    """Return each point defect's energy in the body of a `QuasiStatic` run, less that in the perfect crystal.

    So it is negative where the defect is bound. Each is put in alone, `at` a point, and all share the run's
    set-up. The perfect crystal has the body's short periods, so that a row of defects is compared with a row.

    reach: relax only the atoms so near to the defect, in both. A dislocation then cannot glide over to it.
    crystal: that of atoms alone, unless their `field` tells it.
    """
    host = Host(run, crystal)
    defects = one_or_more(defects, PointDefect, "A point defect", "Vacancy(at)")  # type: ignore[arg-type]
    if any(each.at is None for each in defects):
        raise InputError("A binding energy is that of one defect. Give each its point, at.")
    reach = None if reach is None else number(reach, "The reach")
    bulk, land = _Bulk(host, reach), host.land
    first, energies = land.level(land.x), np.empty(len(defects))
    worst, dragging = (first, ""), []
    silent = progress if callable(progress) else lambda _done, _all: None
    with progress_bar("sites") if progress is True else contextlib.nullcontext(silent) as report:
        for k, defect in enumerate(defects):
            level, has_dragged = _tried(host, defect, reach)
            energies[k] = level.over(first) - bulk.energy_of(defect)
            where = place(np.ravel(np.array(defect.at)))
            dragging += [where] * has_dragged
            if not reach and land.error(first, level) > land.error(first, worst[0]):
                worst = (level, where)
            report(k + 1, len(defects))
    land.doubt(f"The point defect at {worst[1]}", np.abs(energies).max(initial=0.0), first, worst[0])
    if dragging:
        warn(
            f"At {len(dragging)} of {len(defects)} sites, such as {dragging[0]}, the point defect makes a "
            "dislocation or a crack move. Its binding energy is then that of where they end up. To keep them "
            f"in place, give the binding a reach, such as {_OWN_FIELD * land.system.length:.2g}."
        )
    return energies


def _tried(host: Host, defect: PointDefect, reach: float | None) -> _Trial:
    land, box = host.land, host.atoms.box
    variant = host.with_atoms(with_point_defects(host.atoms, [defect], host.terms, allowed=host.is_free))
    system = variant.system

    def distances(sites: Floats) -> Floats:
        arms = sites - np.ravel(np.array(defect.at))
        return np.linalg.norm(box.nearest(arms) if box else arms, axis=1)

    start = system.extended(land.x)
    if reach:
        moving = np.zeros(len(start), dtype=bool)
        moving[variant.rows] = distances(variant.sites) < reach
        nudged = np.where(moving[:, None], system.perturbed(start, 0), start)
        return _Trial(system.level(land.settled(nudged, Held(system, moving)), land.time), False)
    x = land.settled(start, system)
    sites = land.system.sites
    is_far = distances(sites) > _OWN_FIELD * system.length
    moves = (system.inner(x) - land.x)[: len(sites)]
    # A slip shows as the atoms' moves on one side of a plane, less those on the other.
    bonds = land.springs.tocoo()
    is_far = is_far[bonds.row] & is_far[bonds.col]
    slips = np.abs(moves[bonds.row[is_far]] - moves[bonds.col[is_far]]).max(initial=0.0)
    return _Trial(system.level(x, land.time), bool(slips > _DRAGGED * system.length))


class _Bulk:
    """A large perfect body of the host's crystal, with its short periods."""

    def __init__(self, host: Host, reach: float | None) -> None:
        self._host, self._reach = host, reach
        self._known: dict[tuple, float] = {}
        crystal, box = host.crystal, host.atoms.box
        spacing = crystal.lattice.spacing
        free, overlap = spacing * np.array(_BULK[crystal.dimension])
        half = max(free, 1.5 * crystal.force_range) + overlap
        is_short = box.periodic & (box.lengths < 2 * half) if box else np.zeros(crystal.dimension, bool)
        if is_short.all() or (box and box.is_tilted and is_short.any()):
            raise InputError(
                "A binding energy needs a body that is wide along some axis, in a box with no tilt. In a "
                "small periodic cell, take the difference of two formation energies."
            )
        periods = box.lengths if box else 0.0
        corners = [np.where(is_short, periods / 2, size) for size in (half, _FAR * half)]
        self._own = Host(
            QuasiStatic(
                CoupledBody(
                    crystal,
                    Block(-corners[0], corners[0]),
                    Block(-corners[1], corners[1]),
                    2.4 * spacing,
                    coarsest=2 * half,
                    overlap=overlap,
                    box=Box(-corners[1], corners[1], is_short) if is_short.any() else None,
                    conditions=[Prescribed("outer")],
                    origin=np.zeros(crystal.dimension),
                    static=True,
                )
            ),
            None,
        )
        self._first = self._own.land.level(self._own.land.x)

    def energy_of(self, defect: PointDefect) -> float:
        """Return that of the like defect beside the origin."""
        host, lattice = self._host, self._host.crystal.lattice
        point = np.ravel(np.array(defect.at, dtype=float))
        site = host.atoms.positions[np.square(host.atoms.positions - point).sum(axis=1).argmin()]
        at = lattice.primitive.offsets[lattice.sublattices(site[None], host.origin)[0]]
        at = at + (point - site) * isinstance(defect, Interstitial)
        kind = (type(defect), getattr(defect, "element", None), getattr(defect, "type", None))
        key = (*kind, *np.rint(100 * at / lattice.spacing).astype(int).tolist())
        if key not in self._known:
            self._known[key] = _tried(self._own, replace(defect, at=at), self._reach).level.over(self._first)
        return self._known[key]
