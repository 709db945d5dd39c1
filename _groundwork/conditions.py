"""What is done to a body: prescribed values, tractions, pressures and body forces."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Protocol

import numpy as np

from _groundwork.arrays import Bools, Field, Floats, TimeField
from _groundwork.checks import sampled
from _groundwork.errors import InputError

Selector = str | Field
"""Part of the boundary: a group's name, or a function of points (n, d) that is true on it."""

Value = float | TimeField | Sequence[float | TimeField | None] | Floats
"""A number for all components (of a solid's load, only 0); a function of (points, t) that gives them all; or
one entry for each component, which is a number, such a function, or None to leave the component alone."""


class _Condition:
    value: Value
    steady: bool
    name: str

    def __repr__(self) -> str:
        on = getattr(self, "on", None)
        where = "" if on is None else f" on {on!r}" if isinstance(on, str) else " on a chosen part"
        value = self.value if isinstance(self.value, Sequence) else [self.value]
        parts = ("a field" if callable(part) else "free" if part is None else str(part) for part in value)
        return f"<{type(self).__name__}{where}: {', '.join(parts)}>"

    @property
    def label(self) -> str:
        on = getattr(self, "on", None)
        return self.name or type(self).__name__ + (f" on '{on}'" if isinstance(on, str) else "")

    @property
    def varies(self) -> bool:
        """Whether it must be evaluated again at each time."""
        entries = self.value if isinstance(self.value, Sequence) else [self.value]
        return not self.steady and any(map(callable, entries))

    def given(self, components: int) -> Bools:
        """Return which components (c,) have a value."""
        if callable(self.value) or np.isscalar(self.value):
            return np.ones(components, dtype=bool)
        entries = list(self.value)  # type: ignore[arg-type]
        if len(entries) != components:
            raise InputError(f"{self.label} has {len(entries)} components. Give {components}.")
        return np.array([entry is not None for entry in entries])

    def acts(self, components: int) -> Bools:
        """Return which components (c,) may be other than zero."""
        if callable(self.value) or np.isscalar(self.value):
            return np.full(components, self.value != 0)
        entries = list(self.value)  # type: ignore[arg-type]
        return self.given(components) & np.array([np.any(entry != 0) for entry in entries])

    def refuse_scalar(self, components: int) -> None:
        """Raise if one number stands for a vector, whose direction it leaves unsaid."""
        if np.isscalar(self.value) and self.value != 0:
            example = ", ".join([str(self.value)] + ["0"] * (components - 1))
            raise InputError(
                f"{self.label} is the single number {self.value!s}, which has no direction. "
                f"Give {components} components, such as [{example}]."
            )

    def at(self, points: Floats, time: float, components: int) -> Floats:
        """Return the values (n, c), with 0 for a component that has none."""
        if callable(self.value):
            return sampled(self.label, self.value(points, time), points, components)
        entries = [self.value] * components if np.isscalar(self.value) else list(self.value)  # type: ignore[arg-type]
        if len(entries) != components:
            self.given(components)
        values = np.zeros((len(points), components))
        for k, entry in enumerate(entries):
            if entry is not None and not (type(entry) is float and entry == 0):
                values[:, k] = sampled(self.label, entry(points, time) if callable(entry) else entry, points)
        return values


@dataclass(frozen=True, eq=False, repr=False)
class _OnBoundary(_Condition):
    on: Selector
    value: Value = 0.0
    _: KW_ONLY
    steady: bool = False
    name: str = ""


class Prescribed(_OnBoundary):
    """An essential condition: the displacement, or Poisson's u, is `value` on the facets `on`.

    Where two prescribe one component of one facet, the later holds. `steady=True` promises that a function
    does not depend on time, so that it is evaluated once. `name` stands in messages.
    """


class Traction(_OnBoundary):
    """A force per reference area, fixed in direction; for Poisson's equation, the inward flux k ∂u/∂n."""


class Pressure(_OnBoundary):
    """The traction −p n, along the normal of the undeformed boundary."""


class AtomForce(Traction):
    """A force on each atom at which `on` is true."""


@dataclass(frozen=True, eq=False, repr=False)
class BodyForce(_Condition):
    """A force per reference volume; for Poisson's equation, the source f."""

    value: Value
    _: KW_ONLY
    steady: bool = False
    name: str = ""


Condition = Prescribed | Traction | Pressure | BodyForce


class Guide(Protocol):
    """A displacement field from which the prescribed ones are counted, such as a dislocation's."""

    @property
    def varies(self) -> bool: ...
    def on(self, points: Floats, /) -> Callable[[float], Floats]:
        """Return the displacements (n, d) of these points as a function of the time."""


def load_names(conditions: Sequence[Condition]) -> list[str]:
    """Return the key of each condition in a run's `loads()`: its name, or boundary1, boundary2..."""
    return [condition.name or f"boundary{number}" for number, condition in enumerate(conditions, 1)]
