"""Numbers and expressions, spelled for LAMMPS. An expression is rebuilt: none of its text passes."""

import ast
import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from _groundwork.errors import InputError
from bridging.schema.expressions import Expression

NATIVE_CURE = 'Run this case with run.engine = "native".'

_LONGEST = 20_000  # characters. A form that repeats its operand doubles at each level.
_CONSTANTS = {"pi": math.pi, "e": math.e, "true": 1, "false": 0}
_SYNONYMS = {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"}
_SYNONYMS |= {"minimum": "min", "maximum": "max"}
_FORMS: dict[type | str, str] = {
    ast.Add: "{0}+{1}",
    ast.Sub: "{0}-{1}",
    ast.Mult: "{0}*{1}",
    ast.Div: "{0}/{1}",
    ast.FloorDiv: "floor({0}/{1})",
    ast.Mod: "{0}-{1}*floor({0}/{1})",
    ast.Pow: "{0}^{1}",
    ast.UAdd: "{0}",
    ast.USub: "-{0}",
    ast.Not: "!{0}",
    ast.Invert: "!{0}",
    ast.BitAnd: "{0}&&{1}",
    ast.BitOr: "{0}||{1}",
    ast.Lt: "{0}<{1}",
    ast.LtE: "{0}<={1}",
    ast.Gt: "{0}>{1}",
    ast.GtE: "{0}>={1}",
    ast.Eq: "{0}=={1}",
    ast.NotEq: "{0}!={1}",
    **{name: name + "{0}" for name in "sin cos tan asin acos atan exp sqrt abs floor ceil".split()},  # noqa: SIM905
    "log": "ln{0}",
    "log10": "log{0}",
    "sinh": "(exp{0}-exp(-{0}))/2",
    "cosh": "(exp{0}+exp(-{0}))/2",
    "tanh": "1-2/(exp(2*{0})+1)",
    "sign": "({0}>0)-({0}<0)",
    "atan2": "atan2({0},{1})",
    "hypot": "sqrt({0}^2+{1}^2)",
    "min": "ternary({0}<{1},{0},{1})",
    "max": "ternary({0}>{1},{0},{1})",
    "clip": "ternary(({0}>{2})||({1}>{2}),{2},ternary({0}<{1},{1},{0}))",
    "where": "ternary({0},{1},{2})",
}
# LAMMPS works out both branches of a choice, and stops at a fault in the one that is not taken.
_GUARDED_FORMS = _FORMS | {
    ast.Div: "{0}/({1}+({1}==0))",
    ast.FloorDiv: "floor({0}/({1}+({1}==0)))",
    ast.Mod: "{0}-{1}*floor({0}/({1}+({1}==0)))",
    ast.Pow: "({0}+(({0}==0)&&({1}<0)))^{1}",
    "sqrt": "sqrt(abs{0})",
    "log": "ln(abs{0}+({0}==0))",
    "log10": "log(abs{0}+({0}==0))",
    "asin": "asin({0}*(abs{0}<=1))",
    "acos": "acos({0}*(abs{0}<=1))",
}


def numbers(*values: Any) -> str:
    """Spell numbers with every digit, and whole ones with no point: LAMMPS insists on that for integers."""
    return " ".join(repr(float(value)).removesuffix(".0") for value in values)


def formula(expression: Expression, variables: Mapping[str, str]) -> str:
    """Return an expression as a LAMMPS formula in brackets. `variables` spells x, y, z and t."""

    def spelled(node: ast.AST, is_guarded: bool) -> str:
        forms = _GUARDED_FORMS if is_guarded else _FORMS

        def parts(*operands: ast.AST, is_choice: bool = False) -> list[str]:
            return [spelled(operand, is_guarded or is_choice) for operand in operands]

        match node:
            case ast.Constant(value=int() | float() as value):
                text = numbers(min(value, 1e308))
            case ast.Name(id=name):
                text = numbers(_CONSTANTS[name]) if name in _CONSTANTS else variables[name]
            case ast.BinOp(left, op, right):
                text = forms[type(op)].format(*parts(left, right))
            case ast.UnaryOp(op, operand):
                text = forms[type(op)].format(*parts(operand))
            case ast.BoolOp(op, operands):
                text = ("&&" if isinstance(op, ast.And) else "||").join(parts(*operands, is_choice=True))
            case ast.Compare(left, ops, others):
                tests = zip(ops, pairwise(parts(left, *others)), strict=True)
                text = "&&".join(f"({forms[type(op)].format(*sides)})" for op, sides in tests)
            case ast.Call(ast.Name(id=name), arguments) if _SYNONYMS.get(name, name) in forms:
                text = forms[_SYNONYMS.get(name, name)].format(*parts(*arguments, is_choice=name == "where"))
            case _:
                raise InputError(f"{expression.key}: LAMMPS has no form for this expression. {NATIVE_CURE}")
        if len(text) > _LONGEST:
            raise InputError(f"{expression.key}: is too long as a LAMMPS formula. {NATIVE_CURE}")
        return f"({text})"

    return spelled(ast.parse(" ".join(expression.text.split()), mode="eval").body, is_guarded=False)


def combination(factors: Sequence[float], formulas: Sequence[str]) -> str:
    """Return the formula of a weighted sum."""
    pairs = zip(factors, formulas, strict=True)
    terms = [
        text if factor == 1 else f"({numbers(factor)})*{text}"
        for factor, text in pairs
        if factor and text != "0"
    ]
    return "+".join(terms) or "0"
