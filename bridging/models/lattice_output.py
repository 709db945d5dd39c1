"""What a coupled run and its fully atomistic twin both write of their atoms."""

from typing import TextIO

import numpy as np

import atomistic as md
from _groundwork.arrays import Floats
from atomistic.io import write_xyz
from bridging.models.molecular_atoms import appending
from bridging.output.folder import Folder
from bridging.output.frames import ATOM_FRAMES, FINAL_ATOMS
from bridging.schema.case import Case
from coupling import AtomisticTwin, CoupledBody, CoupledDynamics
from coupling.sites import periodic_box

CRACK = "crack.csv"
_BROKEN = 1.5  # of a bond's length


class LatticeOutput:
    """Frames, the free atoms' temperature, and how far a crack has run."""

    def __init__(
        self, case: Case, body: CoupledBody, motion: CoupledDynamics | AtomisticTwin, sites: Floats
    ) -> None:
        self._case, self._body, self._motion, self._sites = case, body, motion, sites
        crystal, layout = body.crystal, body.layout
        box = periodic_box(layout)
        self._atoms = md.Atoms(sites, box=box, masses=crystal.mass, units=crystal.units)
        for term in crystal.terms:
            if isinstance(term, md.EAM):
                self._atoms.type_names = {1: (term.elements or term.tables.elements)[0]}
        self._alpha = layout.weight(sites)
        self._free = np.flatnonzero((body.position == 0) & ~body.drive.held.any(axis=1))
        self.is_thermal = bool(case.thermostat or case.initial.temperature)
        self.can_crack = bool(layout.atoms.holes) and not any(term.fixed_neighbours for term in crystal.terms)
        if self.can_crack:
            self._bonds = md.find_pairs(body.sites, 1.001 * crystal.lattice.spacing, box)
            middles = body.sites[self._bonds.first] / 2 + body.sites[self._bonds.second] / 2
            self._from_voids = np.min([-hole.depth(middles) for hole in layout.atoms.holes], axis=0)

    def write_frame(self, folder: Folder) -> None:
        self._write(appending(folder, ATOM_FRAMES), {})

    def write_final(self, folder: Folder) -> None:
        with folder.whole(FINAL_ATOMS) as path, path.open("w", encoding="utf-8") as stream:
            self._write(stream, {"forces": self._motion.forces})

    def _write(self, stream: TextIO, columns: dict[str, Floats]) -> None:
        motion, atoms = self._motion, self._atoms
        atoms.positions, atoms.velocities = self._sites + motion.displacements, motion.velocities
        header = {"step": motion.step, "time": motion.time, "title": self._case.title}
        write_xyz(stream, atoms, columns | {"disp": motion.displacements, "alpha": self._alpha}, header)

    def temperature(self) -> dict[str, float]:
        """Return the column for the purely atomistic zone's temperature, in a case that has one.

        The zone's mean motion is a passing wave, not heat.
        """
        if not self.is_thermal or len(self._free) < 2:
            return {}
        twice_kinetic = (
            self._body.crystal.inertia * np.var(self._motion.velocities[self._free], axis=0, ddof=1).mean()
        )
        return {"temperature": float(twice_kinetic / self._atoms.units.boltzmann)}

    def crack_advance(self) -> float:
        """Return the distance from the voids to the furthest broken bond."""
        sites = self._body.sites
        lengths = np.linalg.norm(
            self._bonds.separations(sites + self._motion.displacements[: len(sites)]), axis=1
        )
        return float(
            np.max(self._from_voids[lengths > _BROKEN * self._body.crystal.lattice.spacing], initial=0.0)
        )

    def sample(self, folder: Folder) -> None:
        if self.can_crack:
            folder.append(
                CRACK, f"{self._motion.time:.15g},{self.crack_advance()!r}\n", header="time,advance\n"
            )
