"""Atoms under a load that changes so slowly that they are always in equilibrium."""

from collections.abc import Iterable
from copy import deepcopy
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Snapshot
from _groundwork.checks import instance, number
from _groundwork.conditions import Guide
from _groundwork.errors import InputError
from _groundwork.running import Run
from _groundwork.solvers.load_stepping import MOST_STEPS, LoadStepping
from atomistic.constraints.alone import Conditions, Constraints
from atomistic.constraints.indenters import Indenter
from atomistic.dynamics import thermodynamics
from atomistic.dynamics.measurement import Measurement
from atomistic.potentials.force_field import ForceField
from atomistic.potentials.stability import highest_frequency
from atomistic.potentials.term import Term
from atomistic.statics.bonds import Bonds
from atomistic.statics.landscape import Landscape
from atomistic.statics.systems import SolidSystem
from atomistic.structure.atoms import Atoms

if TYPE_CHECKING:
    import ase

_NEIGHBOURS = 1.3  # spacings


class QuasiStatic(Run):
    """Moves `atoms` in place through a stable equilibrium at each t = 0, dt, 2 dt..., each found from the
    last.

    Where the load makes a state unstable, as when a dislocation is born, the atoms go downhill to the next
    one.

    conditions, sites, indenters, field: as for a `Simulation`. The time only measures the load.
    tolerance: the largest force that may be left. By default a millionth of a bond's stiffness times its
        length.

    >>> import atomistic as md
    >>> chain = md.Atoms([[0.0], [1.0], [2.0]])
    >>> pulled = [md.Prescribed("xmin"), md.Prescribed("xmax", lambda x, t: 0.1 * t, name="pull")]
    >>> loading = QuasiStatic(chain, md.Springs(stiffness=4.0, length=1.0), dt=1.0, conditions=pulled)
    >>> loading.run(3)
    >>> loading.loads()["pull"].round(4).tolist()
    [0.6]
    """

    def __init__(
        self,
        atoms: Atoms,
        terms: Term | Iterable[Term] | ForceField,
        dt: float = 1.0,
        *,
        conditions: Conditions = (),
        sites: ArrayLike | None = None,
        indenters: Indenter | Iterable[Indenter] = (),
        field: Guide | None = None,
        tolerance: float | None = None,
        max_steps: int = MOST_STEPS,
    ) -> None:
        instance(atoms, Atoms, "The atoms", "Atoms(positions)")
        super().__init__(number(dt, "The step dt"), is_default=True)  # so that run(time=...) ends there
        self.atoms = atoms
        start = atoms.positions.copy()
        self.constraints = Constraints(
            atoms, terms, conditions, start if sites is None else sites, indenters, field
        )
        """The conditions and the indenters, laid on the atoms."""
        self.constraints.refuse_a_net_load(0.0)
        self.force_field = self.constraints.force_field
        spacing = self.constraints.selection.spacing or 1.0
        bonds = Bonds(start, spacing, _NEIGHBOURS * spacing, atoms.box, 1.0)
        # The springs' fastest mode is about as fast as the atoms' own.
        top = highest_frequency(self.force_field, start, np.ones(len(atoms))) ** 2
        bonds.stiffness = (top or 1.0) / (2 * bonds.laplacian().diagonal().max() or 1.0)
        system = SolidSystem(self.constraints, bonds)
        self._system, self._limits = system, (tolerance, max_steps)
        self._stepping = LoadStepping(system, tolerance, max_steps)
        self._start = start + system.spread(atoms.positions - start)  # the supports have moved their atoms
        self._work = 0.0
        self._has_started = False

    @property
    def iterations(self) -> int:
        """How many steps downhill the last equilibrium took."""
        return self._stepping.iterations

    def __repr__(self) -> str:
        return f"<QuasiStatic loading of {len(self.atoms)} atoms {self._moment}, dt = {self.dt:g}>"

    def start(self) -> None:
        """Find the equilibrium at t = 0. Running and measuring do so."""
        self._rewind()
        self.atoms.positions[:] = self._stepping.settle(self._start)
        self.atoms.velocities[:] = 0.0
        self._work = 0.0
        self._has_started = True

    def energies(self) -> Measurement:
        return self.measure()

    def measure(self) -> Measurement:
        """Return the energies and the pressure. `work` − `total` grows by what each instability has lost."""
        self._prepare(0)
        atoms = self.atoms
        result = self.force_field.evaluate(atoms.positions)
        energies = result.energies | self.constraints.contact_energies(self.time)
        potential = sum(energies.values())
        volume = atoms.box.volume if atoms.box else np.nan
        pressure = thermodynamics.pressure(atoms, result.virial, volume)
        sums = (0.0, potential, potential, 0.0, pressure, energies, self._work)
        stress = thermodynamics.stress(atoms, result.virial, volume)
        return Measurement(self.step, self.time, *sums, stress, atoms.box, len(atoms))

    def loads(self) -> dict[str, Floats]:
        """Return the force (d,) that each condition and indenter exerts on the atoms, by its name."""
        self._prepare(0)
        return self.constraints.loads(self.force_field.evaluate(self.atoms.positions).forces, self.time)

    def to_ase(self) -> "ase.Atoms":
        """Return the atoms as ASE's, with a calculator that has the present loads. Held atoms are fixed."""
        from atomistic.statics.for_ase import free_atoms

        return free_atoms(self._landscape())

    def _landscape(self) -> Landscape:
        def show(x: Floats, time: float) -> None:
            self.atoms.positions[:], self.time = x, time

        self._prepare(0)
        at_sites = deepcopy(self.atoms)
        at_sites.positions[:] = self.constraints.sites
        now = self.atoms.positions.copy()
        return Landscape(self._system, now, self.time, at_sites, len(now), self._limits, show)

    def snapshot(self) -> Snapshot:
        own = {"positions": self.atoms.positions.copy(), "work": np.array(self._work)}
        return (
            self.clock.snapshot()
            | own
            | {"started": np.array(self._has_started)}
            | self.force_field.snapshot()
        )

    def restore(self, snapshot: Snapshot) -> None:
        if np.shape(snapshot.get("positions", ())) != self.atoms.positions.shape:
            raise InputError("The snapshot is of other atoms: its positions do not fit.")
        self.force_field.restore(snapshot)
        self.clock.restore(snapshot)
        self.atoms.positions[:] = snapshot["positions"]
        self._work = float(snapshot["work"])
        self._has_started = bool(snapshot["started"])
        self._is_fresh = not self._has_started

    def _prepare(self, steps: int) -> None:
        if not self._has_started:
            self.start()

    def _advance(self, steps: int) -> None:
        for _ in range(steps):
            self.atoms.positions[:], work = self._stepping.follow(self.atoms.positions, self.clock)
            self._work += work
