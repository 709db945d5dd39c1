"""The changing region of one run."""

from dataclasses import asdict, dataclass

import numpy as np

from _groundwork.arrays import Floats, Ints, Snapshot
from _groundwork.checks import whole_number
from _groundwork.errors import RunStopped, warn
from _groundwork.memory import available_memory
from coupling.adaptivity.healing import can_heal
from coupling.adaptivity.indicators import Indicators
from coupling.adaptivity.planning import Planner
from coupling.defects.wakes import Wakes
from coupling.geometry.sites import rows_among
from coupling.methods.equations import Equations
from coupling.model.body import CoupledBody
from coupling.model.fields import Both
from coupling.model.making import BeyondTheAtoms

_HELD = {1: 3000, 2: 4000, 3: 6000}  # bytes for each atom, at a change


class TooManyAtoms(RunStopped):
    """A region would outgrow its limit. The run is left as it was, and may go on under a higher one."""


@dataclass
class Changes:
    """How many there were, the energy that they added, and the earlier regions' work and losses."""

    count: int = 0
    most_atoms: int = 0
    added: float = 0.0
    work: float = 0.0
    absorbed: float = 0.0
    has_cut_ripples: bool = False
    cleaved: float = 0.0
    """The energy of the crack faces that the continuum has taken over from atoms."""


class Adapter:
    """Knows the `cells` that the atoms fill, or None while the region is the first; the `wakes` that the
    continuum carries; and every atom's id.
    """

    def __init__(self, first: CoupledBody, most_atoms: int | None) -> None:
        self.first = first
        self.heals = can_heal(first)
        self.planner = Planner(first, self.heals)
        self.wakes = first.field._wakes
        self.cells: Ints | None = None
        self.changes = Changes(most_atoms=len(first.sites))
        self._limit = None if most_atoms is None else whole_number(most_atoms, "most_atoms", 1)
        self._seen = first.sites
        self._has_run_out = False
        self._indicators: tuple[Equations, Indicators] | None = None

    def indicators(self, equations: Equations) -> Indicators:
        if self._indicators is None or self._indicators[0] is not equations:
            self._indicators = (equations, Indicators(equations, self.planner.grid, self.heals))
        return self._indicators[1]

    def wanted(
        self, equations: Equations, state: Both, v: Floats, time: float, may_shrink: bool
    ) -> Ints | None:
        """Return the cells that the atoms should fill now, or None if they may stay as they are."""
        marks = self.indicators(equations).marks(state.atoms, v, state.nodes, time)
        cells = self.planner.first_cells if self.cells is None else self.cells
        return self.planner.plan(equations.body, cells, marks, may_shrink and self.cells is not None)

    def around(self, free: Ints, equations: Equations, state: Both, time: float) -> Ints:
        """Return the cells that atoms must fill for these to be free, and for no defect to be lost."""
        if not self.heals:
            return self.planner.around(free)
        marks = self.indicators(equations).marks(state.atoms, 0 * state.atoms, state.nodes, time)
        return self.planner.around(free, marks.traces)

    def wakes_in(self, cells: Ints, equations: Equations) -> Wakes:
        """Return the wakes that the last look found, for a body with atoms in these cells."""
        blob = self.planner.blob(cells)
        indicators = self.indicators(equations)
        return indicators.wakes_through(blob) if blob and self.heals else self.wakes

    def body_of(self, cells: Ints | None, wakes: Wakes) -> CoupledBody | None:
        """Return the body with atoms in these cells, or None if they leave no continuum or there are none."""
        if cells is None:
            return self.first
        blob = self.planner.blob(cells)
        try:
            return self.first.with_atoms_in(blob, wakes) if blob else None
        except BeyondTheAtoms:
            if not self._has_run_out:
                self._has_run_out = True
                warn(
                    "coupling.adaptive: the region cannot grow as far as it should, since the given atoms "
                    "end. Give a file that fills more of the body."
                )
            return None

    def require_room(self, cells: Ints, now: int, time: float) -> None:
        """Raise if these cells would hold too many atoms. `now` is the present count."""
        count = round(
            len(cells) * np.prod(self.planner.grid.sides) / self.first.crystal.lattice.volume_per_atom
        )
        free = available_memory()
        # The old region and the new are held at once.
        if self._limit is None and free is not None and _HELD[len(self.planner.grid.counts)] * count > free:
            raise TooManyAtoms(
                f"The run stopped at t = {time:g}: the defects need about {count} atoms, up from {now}, and "
                "the memory does not hold them. Go on with --resume on a larger machine."
            )
        if self._limit is not None and count > max(self._limit, now):
            raise TooManyAtoms(
                f"The run stopped at t = {time:g}: the defects need about {count} atoms, up from {now}, and "
                f"coupling.most_atoms is {self._limit}. Raise it, and go on with --resume."
            )

    def ids_of(self, sites: Floats) -> Ints:
        """Return the id (n,) of the atom at each site. A site that is new to the run gets the next."""
        rows = rows_among(sites, self._seen)
        is_new = rows < 0
        rows[is_new] = len(self._seen) + np.arange(is_new.sum())
        self._seen = np.vstack([self._seen, sites[is_new]])
        return rows + 1

    def snapshot(self) -> Snapshot:
        cells = np.empty((0, self._seen.shape[1]), dtype=np.int64) if self.cells is None else self.cells
        parts = {"cells": cells, "later_sites": self._seen[len(self.first.sites) :]}
        parts |= asdict(self.wakes) if self.heals else {}
        return {f"region/{name}": each.copy() for name, each in parts.items()}

    def restore(self, snapshot: Snapshot) -> bool:
        """Go to a snapshot's region. Return whether it is another than the present one."""
        before = self.snapshot()
        if self.heals and "region/cells" in snapshot and "region/cuts" not in snapshot:
            self.heals = False  # the run began in a release whose wakes kept their atoms
            self.planner, self._indicators = Planner(self.first, self.heals), None
        first = asdict(self.first.field._wakes)
        self.wakes = Wakes(**{name: np.array(snapshot.get(f"region/{name}", first[name])) for name in first})
        cells = snapshot.get("region/cells", ())
        self.cells = np.array(cells) if len(cells) else None
        self._seen = np.vstack([self.first.sites, snapshot.get("region/later_sites", self._seen[:0])])
        return not all(
            np.array_equal(before[name], each)
            for name, each in self.snapshot().items()
            if "sites" not in name
        )
