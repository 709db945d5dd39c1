"""Pushing apart atoms that were placed at random, such as the chains of a melt."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, ClassVar

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.checks import Range, number
from _groundwork.lanes import Lanes, inverse_root
from atomistic.dynamics.simulation import Simulation
from atomistic.dynamics.thermostats import Langevin
from atomistic.kernels.compiling import formula
from atomistic.potentials.force_field import as_terms
from atomistic.potentials.pair import PairTerm
from atomistic.potentials.term import Term
from atomistic.statics.minimisation import minimise
from atomistic.structure.atoms import Atoms

_HARDNESS = (30.0, 1000.0)  # of a whole overlap, in k_B T or in the depth of the well
_DESCENT = 60  # steps downhill under each
_STIRRING = 1000  # steps
_DAMPING = 40  # steps


@formula
def _overlap(r2: Lanes, c: Any, table: Floats) -> tuple[Lanes, Lanes]:
    per_r = inverse_root(r2)
    depth = 1.0 - r2 * per_r / c[1]
    return c[0] * depth * depth, -2.0 * c[0] * depth * per_r / c[1]


@dataclass(frozen=True)
class _Soft(PairTerm):
    """φ = A (1 − r / r_c)², which is finite however close two atoms are."""

    hardness: float
    cutoff: float

    name: ClassVar[str] = "soft"
    ranges: ClassVar[dict[str, Range]] = {"hardness": "zero or more", "cutoff": "positive"}
    energy_keys = ("hardness",)
    law = _overlap

    def size(self, parameters: Any) -> float:
        return parameters["cutoff"]


def push_apart(atoms: Atoms, terms: Term | Iterable[Term], temperature: float = 0.0, seed: int = 0) -> None:
    """Move `atoms` in place until none overlap, and chains keep their shapes on all but the shortest scale.

    The atoms go downhill with soft spheres in place of their pair potentials, and then with the true ones.
    At a `temperature`, a short run under strong friction then gives them its potential energy. Their
    velocities stay as they were.
    """
    terms = as_terms(terms)
    thermal = atoms.units.boltzmann * number(temperature, "The temperature", "zero or more")
    # A dihedral's force has no bound at a straight joint, and the joints are free to pass through that.
    gentle = [term for term in terms if not (term.is_kinked and getattr(term, "link", "") == "dihedral")]
    for hardness in _HARDNESS:
        softened = [_softened(term, atoms, hardness, thermal) for term in gentle]
        minimise(atoms, softened, max_steps=_DESCENT)
    minimise(atoms, gentle, max_steps=_DESCENT)
    if thermal > 0:
        velocities = atoms.velocities.copy()
        stirring = Simulation(atoms, terms)
        stirring.set_temperature(temperature, seed)
        dt = stirring.default_step(temperature)
        stirring.integrator = Langevin(dt, temperature, _DAMPING * dt, seed)
        stirring._advance(_STIRRING)
        atoms.velocities[:] = velocities


def _softened(term: Term, atoms: Atoms, hardness: float, thermal: float) -> Term:
    if not isinstance(term, PairTerm):
        return term
    sizes = {
        pair: term.size(term.parameters(*pair))
        for pair in combinations_with_replacement(np.unique(atoms.types).tolist(), 2)
    }
    sizes = {pair: size for pair, size in sizes.items() if size < np.inf}
    pair, largest = max(sizes.items(), key=lambda item: item[1], default=((1, 1), 1.0))
    energy = hardness * max(thermal, float(np.ptp(term.curve(np.linspace(1, 2.5) * largest, pair)[0])))
    pairs = {pair: {"hardness": energy, "cutoff": size} for pair, size in sizes.items()}
    return _Soft(0.0, largest, bonded_scale=np.ceil(term.bonded_scale).tolist(), pairs=pairs)
