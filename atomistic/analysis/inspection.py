"""All that shows a crystal's defects, frame after frame."""

import copy

import numpy as np

from _groundwork.arrays import Floats
from atomistic.analysis.centrosymmetric import centrosymmetry
from atomistic.analysis.strain import LocalStrain, shear_strain
from atomistic.analysis.structures import structure_types
from atomistic.potentials.force_field import ForceField
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box


class Inspection:
    """Measures `atoms` under a `force_field`, with strains counted from the positions `reference` (n, d).

    A call gives, for each atom: its `structure`, a number of `STRUCTURES`; its `centrosymmetry`; its shear
    `strain`; and its `stress` (n, d, d), the virial over the `volume` of an atom, if the potential can tell.
    """

    def __init__(self, atoms: Atoms, force_field: ForceField, reference: Floats, volume: float) -> None:
        self._atoms = copy.copy(atoms)
        self._box = atoms.box
        self._force_field = force_field
        self._strain = LocalStrain(reference, atoms.box)
        self._volume = volume

    def __repr__(self) -> str:
        return f"<Inspection of {len(self._atoms)} atoms>"

    def __call__(self, positions: Floats, box: Box | None = None) -> dict[str, np.ndarray]:
        """Measure the atoms at these positions (n, d). Give their `box` if it has changed."""
        atoms = self._atoms
        atoms.positions, atoms.box = positions, box or self._box
        volume = self._volume * (box.volume / self._box.volume if box and self._box else 1.0)
        found = {
            "structure": structure_types(atoms),
            "centrosymmetry": centrosymmetry(atoms),
            "strain": shear_strain(self._strain(positions, box)),
        }
        virials = self._force_field.site_virials(positions)
        return found if virials is None else found | {"stress": -virials / volume}
