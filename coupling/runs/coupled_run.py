"""What a coupled body's runs share, whether it moves or is loaded slowly."""

import time
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from _groundwork.arrays import Bools, Field, Floats, Ints, Snapshot
from _groundwork.conditions import Condition
from _groundwork.errors import InputError, warn
from atomistic import Atoms, ForceField
from atomistic.analysis import Inspection
from atomistic.dynamics.engine import AtomState
from coupling.adaptivity.region import Adapter, Changes
from coupling.adaptivity.transfer import Transfer
from coupling.estimates.advice import Said, advice, total
from coupling.estimates.part import Part
from coupling.geometry.cells import Window
from coupling.methods.equations import Equations
from coupling.methods.state import Energies, require_fit, saved
from coupling.methods.stepper import Stepper
from coupling.model.body import CoupledBody
from coupling.model.free_surfaces import cleavage_energies, starts_settled
from coupling.model.interpolation import Interpolation, pads_of
from coupling.runs import format1
from coupling.runs.lattice_run import LatticeRun
from coupling.runs.measures import Probes
from coupling.runs.validity import ValidityChecks, Warned, warn_of_missing_surface_stress

MOST_ROUNDS = 40
"""Of growth at one time, each of which lets a defect go some ten node spacings further."""


class CoupledRun(LatticeRun):
    """Atoms and nodes under a stepper, with checks on their overlap."""

    _FINDS_REST = False
    _is_starting = False  # each region then starts afresh, so it keeps no wakes from the last
    _LARGE_ERROR: float
    """The estimate at which the true error may be 5%."""

    def __init__(self, body: CoupledBody, dt: float, adaptive: bool, most_atoms: int | None) -> None:
        super().__init__(dt)
        self.is_adaptive = adaptive
        self.changing_seconds = 0.0
        """The time on the clock that changes of the region have taken."""
        self._first = body
        self._most_atoms = most_atoms
        self._adapter: Adapter | None = None
        self._checks = ValidityChecks(body)
        self._use(body)
        self._forget_errors()
        warn_of_missing_surface_stress(body)
        if adaptive:
            self._adapting()

    def _use(self, body: CoupledBody) -> None:
        self.body = body
        self.sites = body.sites
        self._stepper = self._make_stepper()
        self._loaded = self._stepper.equations.atoms
        self._seen = None
        self._checks = ValidityChecks(
            body, self._checks.warned, self.is_adaptive, self._stepper.equations.relaxation
        )
        self._ids = self._adapter.ids_of(body.sites) if self._adapter else None
        self._probes = self._inspection = None
        for name in ("crack_gauge", "_error"):
            vars(self).pop(name, None)

    @property
    def _atoms(self) -> AtomState:  # type: ignore[override]
        self._fetch()
        return self._stepper.atoms

    @property
    def _current(self) -> Stepper:
        """The stepper, with all its atoms and their forces up to date."""
        self._fetch()
        self._catch_up()
        return self._stepper

    def _fetch(self) -> None:
        if (remote := self._stepper.remote) and remote.ahead:
            is_unchanged = self._seen and not self._is_changed()
            remote.fetch()
            if is_unchanged:
                self._note_state()

    def _unload(self) -> None:
        if self._stepper.remote:
            self._stepper.remote.unload()

    def _state(self) -> list[Floats]:
        return list(self._stepper.state)

    def _find_forces(self) -> None:
        self._fetch()
        self._unload()
        self._stepper.find_forces()

    @property
    def coefficients(self) -> Floats:
        """The coefficients (nodes, d) of the continuum's displacement."""
        return self._stepper.nodes.coefficients

    @coefficients.setter
    def coefficients(self, values: Floats) -> None:
        self._stepper.nodes.coefficients[:] = values

    @property
    def node_velocities(self) -> Floats:
        """The coefficients (nodes, d) of the continuum's velocity."""
        return self._stepper.node_velocities

    @property
    def forces(self) -> Floats:
        """The conservative forces (n, d) on the atoms, which under a Hamiltonian method are weighted."""
        return self._current.forces

    @property
    def work(self) -> float:
        """The work that loads, indenters and moving supports have done."""
        return self._stepper.work + self.changes.work

    @property
    def absorbed(self) -> float:
        """The energy that the coupling has taken."""
        return self.energies().absorbed

    def energies(self) -> Energies:
        """Return where the energy is, measured from the undeformed lattice."""
        if self.body._has_stressed_faces:  # the start relaxes them
            self._prepare()
        now = self._current.energies()
        changes = self.changes
        faces = {name: getattr(now, name) + changes.cleaved for name in ("potential", "total", "continuum")}
        return now._replace(work=now.work + changes.work, absorbed=now.absorbed + changes.absorbed, **faces)

    @property
    def memory(self) -> float:
        """Roughly the bytes that it needs at its peak, with the present region."""
        finds_rest = self._FINDS_REST or starts_settled(self.body)
        return self.body._memory(len(self._loaded.force_field.weights), finds_rest)

    # The changing region

    @property
    def changes(self) -> Changes:
        """The region's changes so far: their `count`, its `most_atoms`, and the energy they `added`."""
        return self._adapter.changes if self._adapter else Changes(most_atoms=len(self.sites))

    def change_region(self, is_free: Field) -> None:
        """Move the atoms, so that free ones lie where `is_free(points)` is true or they must stay."""
        self._prepare()
        self._catch_up()
        adapter = self._adapting()
        grid = adapter.planner.grid
        window = Window(grid, np.vstack([0 * grid.counts, grid.counts - 1]), 0.0)
        chosen = np.asarray(is_free(window.centres()), dtype=bool).reshape(window.shape)
        now = (self._stepper.equations, self._stepper.state, self.time)
        if not chosen.any() or not self._change_to(adapter.around(window.cells(chosen), *now)):
            raise InputError("The new region must have some free atoms, and leave some continuum. Change it.")
        self._note_state()

    def kinetic_by_grain(self) -> Floats:
        return super().kinetic_by_grain() + self.body.continuum._form.kinetic_by_material(
            self.node_velocities
        )

    @property
    def _weights(self) -> Floats:
        return self.body.shares

    def to_atoms(self) -> Atoms:
        atoms = super().to_atoms()
        atoms.ids = atoms.ids if self._ids is None else self._ids.copy()
        return atoms

    def snapshot(self) -> Snapshot:
        return super().snapshot() | (self._adapter.snapshot() if self._adapter else {})

    def restore(self, snapshot: Snapshot) -> None:
        self._seen = None
        if "said/of_error" not in snapshot:  # it is of an earlier release, and goes on under that one's model
            self._begin_with(self._first._as_released())
        if not format1.is_format_1(snapshot):
            require_fit(self._stepper.records(), snapshot, shapes=False)
        self._unload()
        if self._adapter or "region/cells" in snapshot:
            adapter = self._adapting()
            if adapter.restore(snapshot):
                self._use(adapter.body_of(adapter.cells, adapter.wakes) or adapter.first)
            snapshot = saved({"changes": Changes(most_atoms=len(self.sites))}) | snapshot
        self._forget_errors()  # a snapshot of an earlier release has none
        snapshot = saved(self._estimate_records()) | snapshot
        super().restore(snapshot)

    def _begin_with(self, body: CoupledBody) -> None:
        if body is not self._first:
            self._first = body
            self._adapter = self._adapter and Adapter(body, self._most_atoms)
            del self._stepper  # whose limits are another basis's
            self._use(body)

    def _adapting(self) -> Adapter:
        if self._adapter is None:
            if not self._stepper.can_adapt:
                raise InputError(
                    "coupling.adaptive: atoms can move only under the force-based method. Choose that."
                )
            self._adapter = Adapter(self._first, self._most_atoms)
        return self._adapter

    def _adapt(self, may_shrink: bool) -> bool:
        """Change the region, if the defects ask for it. Return whether it changed."""
        stepper = self._stepper
        cells = self._adapting().wanted(
            stepper.equations, stepper.state, self.velocities, self.time, may_shrink
        )
        return cells is not None and self._change_to(cells)

    def _adapt_fully(self, settle: Callable[[], None], may_shrink: bool) -> None:
        """Change the region until it holds what the state needs. `settle` renews the state each time."""
        if not self.is_adaptive:
            return
        for round_ in range(MOST_ROUNDS):
            if not self._adapt(may_shrink and round_ == 0):
                return
            settle()
        warn(
            f"coupling.adaptive: at t = {self.time:g} the region had to grow over {MOST_ROUNDS} times, "
            "so a defect may be held back at the overlap. Take smaller steps of the load, or start from a "
            "larger atoms.region."
        )

    def _begin(self, set_state: Callable[[], None], may_adapt: bool = True) -> None:
        """Set the state at t = 0, on a region that holds what it needs."""

        def begin_again() -> None:
            self._adapting().changes = Changes(most_atoms=len(self.sites))
            set_state()

        self._rewind()
        set_state()
        if may_adapt:
            self._is_starting = True
            try:
                self._adapt_fully(begin_again, may_shrink=False)
            finally:
                self._is_starting = False
        self._note_state()

    def _take_region(self, before: "CoupledRun") -> None:
        """Go to the region in which another run of this body has ended."""
        if before._adapter and before._adapter.cells is not None:
            adapter = self._adapting()
            adapter.restore(before._adapter.snapshot())
            self._use(adapter.body_of(adapter.cells, adapter.wakes) or adapter.first)
            adapter.changes = Changes(most_atoms=len(self.sites))

    def _frozen_field(self) -> Field:
        """Return the present displacement from the defects' field, as a function of points (p, d)."""
        body, now = self.body, self.time
        u, c = self.displacements.copy(), self.coefficients.copy()
        return lambda points: (
            Probes(body, body.sites, points).read(u, c)[0]
            - (body.field.on(points)(now) if body.field else 0.0)
        )

    def _change_to(self, cells: Ints) -> bool:
        started = time.perf_counter()
        adapter = self._adapting()
        adapter.require_room(cells, len(self.sites), self.time)
        old = self._stepper
        indicators = adapter.indicators(old.equations)
        wakes = adapter.wakes if self._is_starting else adapter.wakes_in(cells, old.equations)
        body = adapter.body_of(cells, wakes)
        if body is None:  # the checks then tell when a defect meets the overlap
            return False
        before = self.energies()
        adapter.cells, adapter.wakes = cells, wakes
        self._use(body)
        carried = Transfer(old, self._stepper.equations, indicators.strains).carried(self.dt)
        self._stepper.take_over(carried)
        changes = adapter.changes
        changes.count += 1
        changes.has_cut_ripples |= indicators.sees_ripples
        changes.most_atoms = max(changes.most_atoms, len(self.sites))
        changes.work = before.work
        if adapter.heals:
            changes.cleaved += self._face_energy(old.equations) - self._face_energy(self._stepper.equations)
        after = self.energies()
        heat = self._heat_gained(before, after, carried.is_new)
        changes.absorbed = before.absorbed - heat
        changes.added += after.total - before.total - heat
        self.changing_seconds += time.perf_counter() - started
        return True

    def _face_energy(self, equations: Equations) -> float:
        """Return a body's atoms' share in the energy of the present slits' faces."""
        atoms, shares = equations.atoms, equations.body.shares
        return float(shares @ cleavage_energies(self.body, atoms.force_field, equations.sites)[: len(shares)])

    def _heat_gained(self, before: Energies, after: Energies, is_new: Bools) -> float:
        """Return the heat that a change of region has brought, which the bath is taken to have given.

        It is twice the kinetic energy, but for the new atoms, which have all of theirs as motion.
        """
        body = self.body
        if not body.crystal.is_measured:
            return 0.0
        moving = (body.shares * body.whole_inertia)[is_new] @ np.sum(self.velocities[is_new] ** 2, axis=1) / 2
        return float(2 * (after.kinetic - before.kinetic) - moving)

    @property
    @abstractmethod
    def energy_given(self) -> float:
        """The initial energy, with any work done since."""

    def review(self) -> None:
        """Warn of whatever now casts doubt on the run.

        As it goes, it does so by itself, but for a large `error_estimate` that a later state could outgrow.
        """
        self._check()
        self._warn_of(self._error_parts())

    @property
    def error_estimate(self) -> float:
        """About how far the results are from those of all atoms, as a share of them, up to 1.

        An equilibrium's is that of the stiffness, or of a defect's path. A motion's is that of the
        displacements. It is 1 once the crystal has slipped or broken in the overlap.
        """
        self._prepare()
        return 1.0 if self._checks.warned.of_defect else total(self._error_parts())

    @abstractmethod
    def _error_parts(self) -> list[Part]: ...

    @property
    def _is_loosely_joined(self) -> bool:
        return False

    def _warn_of(self, parts: list[Part]) -> None:
        if total(parts) > self._LARGE_ERROR and not (self._said.of_error or self._checks.warned.of_defect):
            self._said.of_error = True
            warn(
                f"At t = {self.time:g} " + advice(parts, self.body, self.is_adaptive, self._is_loosely_joined)
            )

    def _check(self, beyond: float = -1.0) -> None:
        self._checks.look_at_atoms(self.displacements, self.time, beyond)
        self._checks.look_at_indenters(self.displacements, self.coefficients, self.time)
        self._checks.look_at_continuum(self.coefficients, self.time)

    @abstractmethod
    def _make_stepper(self) -> Stepper: ...

    def _rewind(self) -> None:
        super()._rewind()
        self._unload()
        self._checks.warned = Warned()
        self._forget_errors()
        if self._adapter:
            self._adapter = Adapter(self._first, self._most_atoms)
            if self.body is not self._first:
                self._use(self._first)

    def _loads(self, arm: int | None = None) -> list[dict[Condition, Floats]]:
        return self._current.loads(arm)

    def _records(self) -> dict[str, Any]:
        return (
            self._current.records()
            | {"warned": self._checks.warned}
            | self._estimate_records()
            | ({"changes": self.changes} if self._adapter else {})
        )

    def _forget_errors(self) -> None:
        self._said = Said()

    def _estimate_records(self) -> dict[str, Any]:
        return {"said": self._said}

    def _all_positions(self) -> Floats:
        pads, followers = self._pads
        return np.vstack([self.sites + self.displacements, pads + followers.at(self.coefficients)])

    def _make_inspection(self) -> Inspection:
        body = self.body
        pads = pads_of(body, body.structure.pad_depth)
        self._pads = (pads, Interpolation(body, pads))
        atoms = body.atoms_with(pads)
        own = self._loaded.force_field
        field = own if np.array_equal(own.weights, np.ones(len(atoms))) else ForceField(atoms, body.terms)
        return Inspection(
            atoms,
            field,
            atoms.positions + body.field.slip(atoms.positions),
            body.crystal.lattice.volume_per_atom,
        )
