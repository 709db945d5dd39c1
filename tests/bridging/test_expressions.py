import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridging import InputError
from bridging.schema.expressions import MAX_LENGTH, Expression

POINTS = np.array([[-1.0, 2.0], [0.5, 3.0], [4.0, 0.0]])


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("-x**2 + y / 2 * t", [2, 4.25, -16]),
        ("where(x > 0, sqrt(x), 7)", [7, 0.5**0.5, 2]),
        ("0 < x < 1", [0, 1, 0]),
        ("(x > 0) - (y > 2)", [0, 0, 1]),
        ("x > 0 and not y == 0 or x < 0", [1, 1, 0]),
        ("(x > 0) & ~(y > 1)", [0, 0, 1]),
        ("x > 0 and log(x) < 0", [0, 1, 0]),
        ("max(x, y) % 3\n + cos(pi)", [1, -1, 0]),
        ("2**-1", [0.5] * 3),
    ],
)
def test_values(text, values):
    assert Expression(text, 2)(POINTS, 3.0) == pytest.approx(values)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "not allowed"),
        ("x.real", "not allowed"),
        ("[x for x in (1,)]", "not allowed"),
        ("(lambda: 1)()", "not allowed"),
        ("'a' * 9", "not allowed"),
        ("eval(x)", "unknown function"),
        ("sine(x)", "Did you mean 'sin'"),
        ("z", "unknown name"),
        ("x^2", r"x\*\*2"),
        ("0,5 * x", "decimal comma"),
        ("sin(0,5)", "decimal comma"),
        ("x > 0 & y > 1", "bind before"),
        ("(" * 300 + "x" + ")" * 300, "limit of 100"),
        ("-" * 3000 + "x", "limit of 100"),
        ("x+" * 1500 + "x", "limit of 100"),
        ("1" * (MAX_LENGTH + 1), "limit of 4000"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        Expression(text, 2)


@pytest.mark.parametrize("text", ["9**9**9**9", "1 / (x - 4)", "sqrt(x) > 1", "where(log(x) > 0, 1, 0)"])
def test_what_is_not_finite_is_never_a_number(text):
    with pytest.raises(InputError, match="not finite at"):
        Expression(text, 2)(POINTS)


@settings(max_examples=400)
@given(st.lists(st.sampled_from([*"xyt()+-*/,.<>=&|~[]'1 0\\\0é", "**", "sin", "where", " if ", "1e999"])))
def test_mangled_text_raises_only_the_products_error(pieces):
    with contextlib.suppress(InputError):
        assert np.isfinite(Expression("".join(pieces), 2)(POINTS)).all()
