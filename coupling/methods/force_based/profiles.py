"""The force-based method's springs, dashpots and shares across the overlap."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Floats
from coupling.geometry.blending import smoothstep
from coupling.material.crystal import Crystal
from coupling.methods.force_based.tuned import TUNED

Table = Mapping[str, Sequence[float]]
"""For each number of the profiles, the coefficients of its logarithm over `features`."""

WIDTHS = (3.0, 16.0)
"""The overlaps, in node spacings, for which the numbers were tuned."""
SPACINGS = (1.5, 6.0)
"""The node spacings, in the lattice's length, for which they were."""
BATH = ("bath_sharpness", "bath_cut_off", "bath_on_atoms", "bath_on_nodes")
WARM_CHAIN_WIDTHS = (7.0, 13.0)
"""The overlaps, in node spacings, that hold a chain at the bath's temperature. In a narrower one that depends
on where the nodes fall, and a wider one cools the long waves.
"""
CYCLES = {1: (0.625, 0.8), 2: (1.0, 1.25)}
"""For each table, in a / c: the continuum's longest step by default, and the longest that is passive."""


class Constants(NamedTuple):
    """The coupling at some points (k,). Springs and dashpots are for each unit of mass."""

    share: Floats
    """β, the continuum's own share in the nodes' equation."""
    atom_spring: Floats
    atom_dashpot: Floats
    node_spring: Floats
    node_dashpot: Floats
    smoothing: Floats
    """R, which damps the nodes' roughness: the waves near their cut-off, before they can turn back."""
    viscosity: Floats
    """η in V. It takes the little energy that long waves would gain from crossing."""


class Profiles:
    """The method's constants across an overlap, for a crystal with nodes `node_spacing` apart."""

    def __init__(self, crystal: Crystal, node_spacing: float, table: Table | None = None) -> None:
        self.speed = crystal.wave_speed
        self.length = 2 * crystal.wave_speed / crystal.top_frequency
        """a, the lattice's length: a chain's spacing."""
        self.node_spacing = node_spacing
        self.usual_cycle, self.passive_cycle = (
            each * self.length / self.speed for each in CYCLES[min(crystal.dimension, 2)]
        )
        self._table = table or TUNED[min(crystal.dimension, 2)] | TUNED[crystal.dimension]

    def suit(self, width: float) -> bool:
        """Whether an overlap so wide is wide enough, and the nodes are coarse enough, to be passive."""
        h = self.node_spacing
        return width > 0.99 * WIDTHS[0] * h and h > 0.99 * SPACINGS[0] * self.length

    def features(self, width: Floats) -> Floats:
        """Return 1, x, x² and y (4, k): x = ln(W / 8h) and y = ln(h / 2.5a), within the tuned ranges."""
        x = np.log(np.clip(width / self.node_spacing, *WIDTHS) / 8)
        y = np.log(np.clip(self.node_spacing / self.length, *SPACINGS) / 2.5)
        return np.stack([np.ones(x.shape), x, x**2, np.full(x.shape, y)])

    def bath(self, width: float) -> list[float]:
        """Return b, ω₀, ρ_a and ρ_c of `Bath`."""
        numbers = self._numbers(np.array([width]))
        sharpness, cut_off, *strengths = (float(numbers[name][0]) for name in BATH)
        return [sharpness, cut_off * self.speed / self.node_spacing, *strengths]

    def at(self, position: Floats, width: Floats) -> Constants:
        """Return the constants at the positions s (k,) in overlaps so wide (k,). s goes on rising past 1."""
        number = self._numbers(width)
        rate = self.speed / self.length
        s = np.clip(position, 0, 1)

        def bent(name: str, x: Floats) -> Floats:
            return number[f"{name}_waist"] ** np.cos(2 * np.pi * x) * number[f"{name}_ripple"] ** np.cos(
                3 * np.pi * x
            )

        def rising(name: str) -> Floats:
            return bent(name, s) * (number[name] * s ** number[f"{name}_rise"] + number[f"{name}_end"] * s**8)

        def falling(name: str) -> Floats:
            return (
                number[name]
                * bent(name, s)
                * (1 - s) ** number[f"{name}_fall"]
                * (1 + 5 * s) ** np.log(number[f"{name}_lean"])
            )

        def hump(name: str, x: Floats) -> Floats:
            return (
                number[name]
                * bent(name, x)
                * (2 * x) ** number[f"{name}_rise"]
                * (2 - 2 * x) ** number[f"{name}_fall"]
            )

        # The smoothing goes on past the last atoms, where it costs none.
        wide = np.clip(position * width / (width + number["smoothing_reach"] * self.node_spacing), 0, 1)
        return Constants(
            share=self.share(position, width),
            atom_spring=rate**2 * rising("atom_spring"),
            atom_dashpot=rate * rising("atom_dashpot"),
            node_spring=rate**2 * falling("node_spring"),
            node_dashpot=rate * falling("node_dashpot"),
            smoothing=self.speed / self.node_spacing * hump("smoothing", wide),
            viscosity=self.speed * self.length * hump("viscosity", s),
        )

    def share(self, position: Floats, width: Floats) -> Floats:
        """Return β (k,) alone."""
        shares = np.clip(position, 0, 1)
        rows = np.flatnonzero((position > 0) & (position < 1))
        number = self._numbers(width[rows], ("ramp_start", "ramp"))
        start = np.minimum(number["ramp_start"], 0.5)
        shares[rows] = smoothstep(
            np.clip((shares[rows] - start) / np.minimum(number["ramp"], 1 - start), 0, 1)
        )
        return shares

    def _numbers(self, width: Floats, names: Sequence[str] = ()) -> dict[str, Floats]:
        """They are single numbers if the width is, but for round-off, as it mostly is."""
        features = self.features(width[:1] if len(width) and np.ptp(width) < 1e-12 * width[0] else width)
        return {name: np.exp(np.dot(self._table[name], features)) for name in names or self._table}
