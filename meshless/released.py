"""Forwards for what earlier releases offered."""

from _groundwork.released import forwards
from meshless.solvers.dynamics import Dynamics


@forwards(Dynamics)
class _Dynamics:
    steps = property(lambda run: run.step, lambda run, steps: setattr(run, "step", steps))
