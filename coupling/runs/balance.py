"""The energy balance: how far it strays, and whether a run has blown up."""

import math
from dataclasses import dataclass

from coupling.methods.state import Energies

_MOST_GAIN = 0.3


@dataclass
class Imbalance:
    """The total at the start, and the largest imbalance and energy that have been entered since."""

    first_total: float = math.nan
    worst_imbalance: float = 0.0
    most_energy: float = 0.0
    most_work: float = 0.0
    carried_off: float = 0.0
    """The part of the imbalance that a heat bath has taken away since."""
    time: float = 0.0

    def imbalance(self, now: Energies) -> float:
        """Return the energy that has come from nowhere."""
        return now.total + now.absorbed - now.work - self.first_total

    def enter(self, now: Energies, time: float, renewal: float = math.inf) -> None:
        """Note the energies. Where a bath renews the heat, the imbalance e fades as de/dt = −e / renewal."""
        if math.isnan(self.first_total):
            self.first_total = now.total + now.absorbed - now.work
        remaining = (self.imbalance(now) - self.carried_off) / (1 + abs(time - self.time) / renewal)
        self.carried_off, self.time = self.imbalance(now) - remaining, time
        self.worst_imbalance = max(self.worst_imbalance, abs(remaining))
        self.most_energy = max(self.most_energy, abs(now.total), now.kinetic, abs(now.work))
        self.most_work = max(self.most_work, abs(now.work))

    def has_blown_up(self, now: Energies, round_off: float) -> bool:
        """Whether the motion is mostly made of energy that nothing gave."""
        given = abs(self.first_total) + abs(now.work) + abs(now.absorbed)
        return self.imbalance(now) > 0.5 * now.kinetic > 50 * given + round_off

    def has_gained(self, now: Energies, allowed: float) -> bool:
        """Whether the coupling has made a good part of the energy, and set it moving.

        The blended total is only near the true one, so a gain must be large to mean anything.
        """
        given = max(abs(self.first_total), abs(self.first_total + now.work), self.most_work)
        given += allowed + abs(self.imbalance(now))  # a script may have stirred the body by hand
        return -now.absorbed > _MOST_GAIN * given and now.kinetic > -0.1 * now.absorbed
