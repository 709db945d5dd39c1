"""What a coupled body's runs share, whether it moves or is loaded slowly."""

import time
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from _groundwork.arrays import Field, Floats, Ints, Snapshot
from _groundwork.conditions import Condition
from _groundwork.errors import InputError
from atomistic import Atoms, ForceField
from atomistic.analysis import Inspection
from coupling.adaptation.adapter import Adapter, Changes
from coupling.adaptation.transfer import Transfer
from coupling.body import CoupledBody
from coupling.dynamics.atoms import Verlet
from coupling.dynamics.base import LatticeRun
from coupling.dynamics.scheme import Bridged, Scheme
from coupling.dynamics.state import Energies, saved
from coupling.following import Followers
from coupling.geometry.cells import Window
from coupling.geometry.sites import sites_near
from coupling.watch import Warned, Watch

MOST_ROUNDS = 40
"""Of growth at one time, each of which lets a defect go some ten node spacings further."""


class CoupledRun(LatticeRun):
    """Atoms and nodes under a scheme that steps them, and a watch on their overlap."""

    def __init__(self, body: CoupledBody, dt: float, adaptive: bool, most_atoms: int | None) -> None:
        super().__init__(dt)
        self.is_adaptive = adaptive
        self.changing_seconds = 0.0
        """The time on the clock that changes of the region have taken."""
        self._first = body
        self._most_atoms = most_atoms
        self._adapter: Adapter | None = None
        self._watch = Watch(body)
        self._use(body)
        if adaptive:
            self._adapting()

    def _use(self, body: CoupledBody) -> None:
        self.body = body
        self.sites = body.sites
        self._scheme = scheme = self._make_scheme()
        self._force_field = scheme.force_field
        self._watch = Watch(body, self._watch.warned)
        self._ids = self._adapter.ids_of(body.sites) if self._adapter else None
        self._probes = self._inspection = None
        vars(self).pop("_gauge", None)

    @property
    def _atoms(self) -> Verlet:  # type: ignore[override]
        return self._current.atoms

    @property
    def _current(self) -> Scheme:
        """The scheme, with all its atoms up to date."""
        self._scheme.fetch()
        return self._scheme

    @property
    def coefficients(self) -> Floats:
        """The coefficients (nodes, d) of the continuum's displacement."""
        return self._scheme.nodes.coefficients

    @coefficients.setter
    def coefficients(self, values: Floats) -> None:
        self._scheme.nodes.coefficients[:] = values

    @property
    def node_velocities(self) -> Floats:
        """The coefficients (nodes, d) of the continuum's velocity."""
        return self._scheme.node_velocities

    @property
    def forces(self) -> Floats:
        """The conservative forces (n, d) on the atoms, which under a Hamiltonian tie are weighted."""
        return self._current.forces

    @property
    def work(self) -> float:
        """The work that loads, indenters and moving supports have done."""
        return self._scheme.work + self.changes.work

    @property
    def absorbed(self) -> float:
        """The energy that the tie has taken."""
        return self.energies().absorbed

    def energies(self) -> Energies:
        """Return where the energy is, measured from the undeformed lattice."""
        now = self._current.energies()
        return now._replace(work=now.work + self.changes.work, absorbed=now.absorbed + self.changes.absorbed)

    # The changing region

    @property
    def changes(self) -> Changes:
        """The region's changes so far: their `count`, the `most_atoms` that it had, and the energy
        they `added`.
        """
        return self._adapter.changes if self._adapter else Changes(most_atoms=len(self.sites))

    def change_region(self, is_free: Field) -> None:
        """Move the atoms, so that the free ones lie where `is_free(points)` is true and where they
        must stay.
        """
        self._prepare()
        planner = self._adapting().planner
        window = Window(planner.grid, np.vstack([0 * planner.grid.counts, planner.grid.counts - 1]), 0.0)
        chosen = np.asarray(is_free(window.centres()), dtype=bool).reshape(window.shape)
        if not chosen.any() or not self._change_to(planner.around(window.cells(chosen))):
            raise InputError("The new region must have some free atoms, and leave some continuum. Change it.")

    def to_atoms(self) -> Atoms:
        atoms = super().to_atoms()
        atoms.ids = atoms.ids if self._ids is None else self._ids.copy()
        return atoms

    def snapshot(self) -> Snapshot:
        return super().snapshot() | (self._adapter.snapshot() if self._adapter else {})

    def restore(self, snapshot: Snapshot) -> None:
        self._scheme.unload()
        if self._adapter or "region/cells" in snapshot:
            adapter = self._adapting()
            if adapter.restore(snapshot):
                self._use(adapter.body_of(adapter.cells) or adapter.first)
            snapshot = saved({"changes": Changes(most_atoms=len(self.sites))}) | snapshot
        super().restore(snapshot)

    def _adapting(self) -> Adapter:
        if self._adapter is None:
            if not isinstance(self._scheme, Bridged):
                raise InputError(
                    "coupling.adaptive: atoms can move only under the force-based tie. Choose that."
                )
            self._adapter = Adapter(self._first, self._most_atoms)
        return self._adapter

    def _adapt(self, may_shrink: bool) -> bool:
        """Change the region, if the defects ask for it. Return whether it changed."""
        scheme = self._scheme
        assert isinstance(scheme, Bridged)
        cells = self._adapting().wanted(
            scheme.bridge, self.displacements, self.velocities, self.coefficients, self.time, may_shrink
        )
        return cells is not None and self._change_to(cells)

    def _fit_region(self, begin: Callable[[], None]) -> None:
        """Grow the region until it holds what the state at t = 0 needs. `begin` sets that state afresh."""
        for _ in range(MOST_ROUNDS * self.is_adaptive):
            if not self._adapt(may_shrink=False):
                break
            self._adapting().changes = Changes(most_atoms=len(self.sites))
            begin()

    def _change_to(self, cells: Ints) -> bool:
        started = time.perf_counter()
        adapter = self._adapting()
        adapter.require_room(cells, len(self.sites), self.time)
        body = adapter.body_of(cells)
        if body is None:  # the watch then tells when a defect meets the overlap
            return False
        old = self._scheme
        before = self.energies()
        self._use(body)
        new = self._scheme
        assert isinstance(old, Bridged) and isinstance(new, Bridged)
        new.take_over(old, Transfer(old.bridge, new.bridge, adapter.scout(old.bridge).strains))
        adapter.cells = cells
        changes = adapter.changes
        changes.count += 1
        changes.has_cut_ripples |= adapter.scout(old.bridge).sees_ripples
        changes.most_atoms = max(changes.most_atoms, len(self.sites))
        changes.work = before.work
        changes.absorbed = before.absorbed
        changes.added += self.energies().total - before.total
        self.changing_seconds += time.perf_counter() - started
        return True

    @property
    @abstractmethod
    def energy_given(self) -> float:
        """The initial energy, with any work done since."""

    def review(self) -> None:
        """Warn of whatever now casts doubt on the run. As it goes, it does so by itself."""
        self._watch.look_at_atoms(self.displacements, self.time)
        self._watch.look_at_indenters(self.displacements, self.coefficients, self.time)
        self._watch.look_at_continuum(self.coefficients, self.time)

    @abstractmethod
    def _make_scheme(self) -> Scheme: ...

    def _rewind(self) -> None:
        super()._rewind()
        self._scheme.unload()
        self._watch.warned = Warned()
        if self._adapter:
            self._adapter = Adapter(self._first, self._most_atoms)
            if self.body is not self._first:
                self._use(self._first)

    def _loads(self) -> list[dict[Condition, Floats]]:
        return self._current.loads()

    def _records(self) -> dict[str, Any]:
        return (
            self._current.records()
            | {"warned": self._watch.warned}
            | ({"changes": self.changes} if self._adapter else {})
        )

    def _all_positions(self) -> Floats:
        pads, followers = self._pads
        return np.vstack([self.sites + self.displacements, pads + followers.at(self.coefficients)])

    def _make_inspection(self) -> Inspection:
        body = self.body
        pads = sites_near(body.layout, body.crystal.lattice, body.origin, body.crystal.pad_depth)[1]
        self._pads = (pads, Followers(body, pads))
        atoms = body.atoms_with(pads)
        is_plain = bool(np.all(self._force_field.weights == 1)) and len(self._force_field.weights) == len(
            atoms
        )
        field = self._force_field if is_plain else ForceField(atoms, body.terms)
        return Inspection(
            atoms,
            field,
            atoms.positions + body.field.slip(atoms.positions),
            body.crystal.lattice.volume_per_atom,
        )
