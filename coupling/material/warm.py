"""A crystal's stress and moduli at a temperature, measured on a small periodic cell in a heat bath."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.cache import digest, load_arrays, save_arrays
from _groundwork.clock import rounded_down
from _groundwork.errors import InputError, RunError
from _groundwork.products import dot
from atomistic import Atoms, Box, ForceField, Langevin, Lattice, Simulation, highest_frequency
from atomistic.structure.composition import shuffled_types
from coupling.material.fitting import Law
from coupling.material.polynomials import symmetric_basis
from coupling.material.reach import repeated

if TYPE_CHECKING:
    from coupling.material.matter import Matter

_ATOMS = {2: 900, 3: 450}
_STEP = 0.3  # ω dt of the fastest vibration
_LONGEST_FLIGHT = 0.01  # of the spacing, in a step at the thermal speed
_DAMPING_STEPS = 25  # so short that cells under like noise keep in step, and their difference is smooth
_SETTLING_STEPS = 300
_SAMPLES = 400
_STEPS_BETWEEN = 5
_STRAIN = 0.005
_UNTOLD = 2e-4  # a strain that a measurement cannot tell from none
_MOLTEN = 0.35  # of the spacing: the atoms' mean way from their sites
_MOST_ROUNDS = 8


class Warmth(NamedTuple):
    """An atom's free energy has the slopes `stress` (v,) and the curvatures `moduli` (v, v) in the strain e.

    Both are in the crystal's own axes. The moduli are isothermal.
    """

    stress: Floats
    moduli: Floats

    def at(self, metric: Floats, rotation: Floats) -> tuple[Floats, Floats]:
        """Return E (q,) and 2 ∂E/∂C (d, d, q) at the metrics C (d, d, q), for a crystal that is so turned."""
        d = len(rotation)
        basis = rotation @ symmetric_basis(d) @ rotation.T
        strains = np.einsum("vij,ijq->qv", basis, metric - np.eye(d)[:, :, None]) / 2
        slopes = self.stress + strains @ self.moduli
        return np.einsum("qv,qv->q", self.stress + slopes, strains) / 2, np.einsum(
            "qv,vij->ijq", slopes, basis
        )


class WarmCell:
    """Runs of one crystal in its own axes. What they give is kept in the user's cache."""

    def __init__(self, lattice: Lattice, matter: "Matter", temperature: float) -> None:
        self._lattice = lattice = replace(lattice, orient=None)
        self._matter = matter
        self._temperature = temperature
        d = lattice.dimension
        self._basis = symmetric_basis(d)
        turns = lattice.point_group
        self._symmetries = np.einsum("vij,gik,gjl,wkl->gvw", self._basis, turns, turns, self._basis)

    def stress(self) -> Floats:
        """Return the stress (v,), with the crystal's symmetry."""
        return self._symmetries.mean(axis=0) @ self._mean_stress(np.zeros(len(self._basis)))

    def measure(self) -> Warmth:
        """Return the stress, and the moduli from as few strains as the crystal's symmetry needs."""
        v = len(self._basis)
        forms = np.einsum("gia,gjb->ijab", self._symmetries, self._symmetries) / len(self._symmetries)
        forms = (forms + forms.transpose(1, 0, 2, 3)).reshape(v * v, v * v)
        left, sizes, _ = np.linalg.svd(forms)
        allowed = left[:, sizes > 0.1].T.reshape(-1, v, v)  # the moduli are a sum of these
        equations = np.zeros((0, len(allowed)))
        responses: list[Floats] = []
        for way in (np.eye(v)[0] + np.eye(v)[self._lattice.dimension], *np.eye(v)[::-1]):
            more = np.vstack([equations, (allowed @ way).T])
            if np.linalg.matrix_rank(more, 0.05) > (
                np.linalg.matrix_rank(equations, 0.05) if responses else 0
            ):
                equations = more
                responses.append(
                    (self._mean_stress(_STRAIN * way) - self._mean_stress(-_STRAIN * way)) / (2 * _STRAIN)
                )
        stress = self.stress()
        moduli = np.tensordot(np.linalg.lstsq(equations, np.concatenate(responses))[0], allowed, 1)
        is_told = np.abs(np.linalg.lstsq(moduli, stress, rcond=1e-4)[0]).max() >= _UNTOLD
        return Warmth(stress if is_told else np.zeros(v), moduli)

    def _mean_stress(self, strain: Floats) -> Floats:
        """Return ∂A/∂e (v,) of an atom's free energy, at the strain e (v,)."""
        lattice, law = self._lattice, self._cold_law()
        cell = lattice.primitive
        probes = law.at(np.eye(lattice.dimension)[:, :, None] * np.array([0.8, 1.0, 1.2]))
        told = (cell.edges, cell.fractions, strain, *probes)
        key = "warm-" + digest(
            getattr(law, "identity", ""),
            lattice.shares if lattice.is_random else cell.types,
            self._temperature,
            *(np.asarray(each, np.float32) for each in told),
        )
        kept = (load_arrays(key) or {}).get("stress", np.empty(0))
        if kept.shape != strain.shape or not np.isfinite(kept).all():
            kept = self._sampled(strain)
            save_arrays(key, {"stress": kept})
        return kept

    def _cold_law(self) -> Law:
        return self._matter.law(self._lattice)

    def _strained(self, strain: Floats, count: int) -> tuple[Atoms, Floats]:
        """Return about so many periodic atoms on their sites at the strain e (v,), and F (d, d)."""
        lattice = self._lattice
        d = lattice.dimension
        cell = lattice.primitive
        widths = 1 / np.linalg.norm(np.linalg.inv(cell.edges), axis=0)
        side = (count / len(cell) * np.prod(widths)) ** (1 / d)
        sites, sublattices, box = repeated(cell, np.maximum(np.rint(side / widths), 1).astype(int))
        deformation = np.linalg.cholesky(np.eye(d) + 2 * np.tensordot(strain, self._basis, 1)).T.astype(float)
        types = cell.types[sublattices]
        if lattice.is_random:
            types = shuffled_types(lattice.shares.tolist(), len(sites))
        box = Box.from_edges(box.edges @ deformation.T)
        return self._matter.atoms_of(sites @ deformation.T, types, box), deformation

    def _conjugate(self, virial: Floats, deformation: Floats) -> Floats:
        """Return ∂A/∂e (v,), given an atom's mean virial (d, d) at F."""
        inverse = np.linalg.inv(deformation)
        return np.einsum("ij,vij->v", -inverse @ virial @ inverse.T, self._basis)

    def _sampled(self, strain: Floats) -> Floats:
        """Σ u · f has the mean −d (N − 1) kT. Taking out what varies with it removes most of the noise."""
        lattice = self._lattice
        d = lattice.dimension
        atoms, deformation = self._strained(strain, _ATOMS[d])
        sites = atoms.positions.copy()
        field = ForceField(atoms, self._matter.terms)
        atoms.masses[:] = 1.0  # they do not change the means
        heat = atoms.units.boltzmann * self._temperature
        flight = _LONGEST_FLIGHT * lattice.spacing / np.sqrt(heat / atoms.inertia[0])
        dt = rounded_down(min(_STEP / highest_frequency(field, sites, atoms.inertia), flight), range(1, 10))
        simulation = Simulation(atoms, field, Langevin(dt, self._temperature, _DAMPING_STEPS * dt))
        simulation.set_temperature(2 * self._temperature)
        virials, excesses = [], []
        for steps in [_SETTLING_STEPS] + [_STEPS_BETWEEN] * _SAMPLES:
            try:
                simulation.run(steps)
            except RunError:
                raise self._molten() from None
            now = field.evaluate(atoms.positions)
            u = atoms.positions - sites
            u -= u.mean(axis=0)
            if np.sqrt(np.mean(u**2) * d) > _MOLTEN * lattice.spacing:
                raise self._molten()
            virials.append(now.virial)
            excesses.append(dot(u, now.forces) + d * (len(sites) - 1) * heat)
        virial = np.polyfit(np.divide(excesses, heat), np.reshape(virials, (-1, d * d)), 1)[1].reshape(d, d)
        return self._conjugate(virial / len(sites) + heat * np.eye(d), deformation)

    def _molten(self) -> InputError:
        return InputError(
            f"At the temperature {self._temperature:g} the {self._lattice.kind} crystal melts or changes its "
            "structure under this potential, so it has no continuum. Lower it."
        )


def warm_lattice(cold: Lattice, matter: "Matter", temperature: float, moduli: Floats) -> Lattice:
    """Return the lattice with no stress at a temperature, given the `cold` one and its `moduli` (v, v)."""
    basis = symmetric_basis(cold.dimension)
    lattice = replace(cold, orient=None)
    compliance = np.linalg.pinv(moduli, rcond=1e-4)
    before = None
    for _ in range(_MOST_ROUNDS):
        stress = WarmCell(lattice, matter, temperature).stress()
        if before is not None:  # the crystal softens as it swells, by about as much as the last step showed
            compliance *= np.clip((before @ before) / (before @ (before - stress)), 0.5, 2.0)
        strain = np.tensordot(-compliance @ stress, basis, 1)
        strain *= min(1.0, 0.02 / (np.abs(strain).max() or 1.0))
        lattice, before = lattice.strained(strain), stress
        if np.abs(strain).max() < 3e-4:
            return replace(lattice, orient=cold.orient)
    raise InputError(f"At the temperature {temperature:g} the crystal expands without end. Lower it.")
