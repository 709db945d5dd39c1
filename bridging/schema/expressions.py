"""Fields written as text. They are parsed against a list of what is allowed, and never run as code."""

import ast
import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from _groundwork.arrays import Bools, Floats
from _groundwork.errors import InputError, place, suggestion

MAX_LENGTH = 4000  # characters
MAX_DEPTH = 100  # operations inside one another

_Formula = Callable[[dict[str, Any]], Any]

_ONE_ARGUMENT = "sin cos tan arcsin arccos arctan sinh cosh tanh exp log log10 sqrt abs sign floor ceil"
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _ONE_ARGUMENT.split()},
    **{name: (getattr(np, name), 2) for name in ("arctan2", "hypot", "minimum", "maximum")},
    "asin": (np.arcsin, 1),
    "acos": (np.arccos, 1),
    "atan": (np.arctan, 1),
    "atan2": (np.arctan2, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "clip": (np.clip, 3),
    "where": (lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test, yes, no)), 3),
}
_CONSTANTS = {"pi": np.pi, "e": np.e, "true": 1.0, "false": 0.0}


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    """Make a test give 1 or 0, so that truths can be added, and NaN where an operand is NaN."""
    return lambda *operands: np.where(
        functools.reduce(np.logical_or, map(np.isnan, operands)), np.nan, test(*operands)
    )


def _both(first: Any, second: Any) -> Any:
    return np.where((first == 0) | (second == 0), 0.0, _truth(np.logical_and)(first, second))


def _either(first: Any, second: Any) -> Any:
    return np.where((abs(first) > 0) | (abs(second) > 0), 1.0, _truth(np.logical_or)(first, second))


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Lt: _truth(np.less),
    ast.LtE: _truth(np.less_equal),
    ast.Gt: _truth(np.greater),
    ast.GtE: _truth(np.greater_equal),
    ast.Eq: _truth(np.equal),
    ast.NotEq: _truth(np.not_equal),
    ast.Not: _truth(np.logical_not),
    ast.Invert: _truth(np.logical_not),
    ast.And: _both,
    ast.BitAnd: _both,
    ast.Or: _either,
    ast.BitOr: _either,
}
_BITWISE = (ast.BitAnd, ast.BitOr, ast.Invert)
_COMMA = "If a comma there is a decimal comma, write a point: 0.5, not 0,5."


class Expression:
    """A scalar field of x, y, z and t. `key` is its place in the case, for messages."""

    def __init__(self, text: str, dimension: int = 3) -> None:
        self.text = text
        self.key = "a field"
        self.uses_time = False
        self.origin: Callable[[Floats], Floats] | None = None
        """A field that is added: where a grip that closes in a later stage finds the body."""
        self._axes = "xyz"[:dimension]
        self._formula = self._translate(_parse(text), depth=0)

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"

    def __call__(self, points: Floats, time: float = 0.0) -> Floats:
        """Return the values (n,) at the points (n, d)."""
        with np.errstate(all="ignore"):
            result = self._formula({**dict(zip(self._axes, points.T, strict=False)), "t": time})
        values = np.full(len(points), result, dtype=float)
        finite = np.isfinite(values)
        if not finite.all():
            when = f" and t = {time:g}" if self.uses_time else ""
            raise InputError(
                f"{self.key}: '{self.text}' is not finite at {place(points[np.argmin(finite)])}{when}. "
                "Guard it with where(test, value, otherwise)."
            )
        return values + self.origin(points) if self.origin else values

    def at(self, time: float) -> float:
        """Return the value of an expression in t alone."""
        with np.errstate(all="ignore"):
            value = float(self._formula({"t": time}))
        if not math.isfinite(value):
            raise InputError(f"{self.key}: '{self.text}' is not finite at t = {time:g}. Correct it.")
        return value

    def holds(self, points: Floats) -> Bools:
        """Return where (n,) the expression is true."""
        return self(points) != 0

    def _translate(self, node: ast.AST, depth: int) -> _Formula:
        if depth > MAX_DEPTH:
            raise InputError(f"the expression nests deeper than the limit of {MAX_DEPTH}. Simplify it.")

        def apply(function: Callable[..., Any], *operands: ast.AST) -> _Formula:
            parts = [self._translate(operand, depth + 1) for operand in operands]
            return lambda variables: function(*(part(variables) for part in parts))

        match node:
            case ast.Constant(value=int() | float() as number):
                constant = np.float64(number if abs(number) < 1.7e308 else np.inf)
                return lambda _: constant
            case ast.Name(id=name):
                return self._lookup(name)
            case ast.BinOp(op=ast.BitXor()):
                raise InputError("'^' is not a power here. Write x**2.")
            case ast.BinOp(op=op) | ast.UnaryOp(op=op) if isinstance(op, _BITWISE) and not _is_test(node):
                raise InputError(
                    "'&', '|' and '~' bind before '<'. Write and, or, not; or bracket each test."
                )
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], left, right)
            case ast.UnaryOp(op, operand):
                return apply(_OPERATORS[type(op)], operand)
            case ast.BoolOp(op, operands):
                return apply(lambda *tests: functools.reduce(_OPERATORS[type(op)], tests), *operands)
            case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
                return apply(functools.partial(_chain, [_OPERATORS[type(op)] for op in ops]), left, *others)
            case ast.Call(ast.Name(id=name), arguments, []):
                return apply(_function(name, len(arguments)), *arguments)
            case ast.Tuple():
                raise InputError(f"an expression gives one number, but this one holds a list. {_COMMA}")
        raise InputError(
            f"'{ast.get_source_segment(_one_line(self.text), node)}' is not allowed in an expression. "
            "Use numbers, x, y, z, t, pi, arithmetic, comparisons and functions such as sin, exp and where."
        )

    def _lookup(self, name: str) -> _Formula:
        if name in _CONSTANTS:
            return lambda _: _CONSTANTS[name]
        variables = [*self._axes, "t"]
        if name not in variables:
            raise InputError(f"unknown name '{name}'. {suggestion(name, [*variables, *_CONSTANTS])}")
        self.uses_time |= name == "t"
        return lambda values: values[name]


class VectorField:
    """One expression for each component."""

    def __init__(self, components: list[Expression]) -> None:
        self.components = components
        self.uses_time = any(component.uses_time for component in components)

    def __call__(self, points: Floats, time: float = 0.0) -> Floats:
        """Return the vectors (n, d) at the points (n, d)."""
        return np.stack([component(points, time) for component in self.components], axis=1)


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _parse(text: str) -> ast.AST:
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression is longer than the limit of {MAX_LENGTH} characters. Shorten it.")
    if "#" in text:
        raise InputError("an expression cannot hold a comment. Put the '#' after the closing quote.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(_one_line(text), mode="eval").body
    except (RecursionError, MemoryError):
        cause = "too many nested"
    except (SyntaxError, ValueError) as error:
        cause = getattr(error, "msg", str(error))
    if "too many nested" in cause:
        raise InputError(f"the expression nests deeper than the limit of {MAX_DEPTH}. Simplify it.")
    cure = _COMMA if "," in text else "Check its brackets and operators."
    raise InputError(f"'{text[:200]}' is not an expression ({cause}). {cure}")


def _function(name: str, given: int) -> Callable[..., Any]:
    if name not in _FUNCTIONS:
        raise InputError(f"unknown function '{name}'. {suggestion(name, _FUNCTIONS)}")
    function, wanted = _FUNCTIONS[name]
    if given != wanted:
        raise InputError(
            f"{name} takes {wanted} argument(s), not {given}. {_COMMA if given > wanted else ''}"
        )
    return function


def _chain(tests: list[Callable[..., Any]], *values: Any) -> Any:
    """Evaluate a < b < c as a < b and b < c."""
    return functools.reduce(_both, (test(*values[i : i + 2]) for i, test in enumerate(tests)))


def _is_test(node: ast.AST) -> bool:
    """Tell whether a node is a comparison, or logic that joins only comparisons."""
    pending = [node]
    while pending:
        match pending.pop():
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr(), right):
                pending += [left, right]
            case ast.UnaryOp(ast.Invert(), operand):
                pending.append(operand)
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not()):
                pass
            case _:
                return False
    return True
