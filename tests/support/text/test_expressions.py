import math

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from vqs_cirq import VqsError
from vqs_cirq.support.text.expressions import parse_expression, parse_number


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("pi/2", math.pi / 2),
        ("\u2212PI × 2", -2 * math.pi),
        ("1E-3", 1e-3),
        ("(0.5+0j)", 0.5),
        ("-2^2", -4),
        ("2**-1**2", 0.5),
        ("1 - 2 - 3", -4),
        ("sqrt(-4) + Cos(π)", 2j - 1),
    ],
)
def test_values(text, value):
    assert parse_number(text) == pytest.approx(value)


def test_symbols_may_be_greek_or_shadow_sympy():
    expression = parse_expression("2*θ_1 + sin(gamma)*E^2")
    values = dict(zip(sympy.symbols("θ_1 gamma E"), (0.5, 0.3, 3), strict=True))
    assert float(expression.subs(values)) == pytest.approx(1 + 9 * math.sin(0.3))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,5", "decimal comma"),
        ("__import__('os')", "no function"),
        ("a.b", "not allowed"),
        ("exec(1)", "no function"),
        ("9^9^9^9", "exponent"),
        ("((a^900)^900)^900", "exponent"),
        ("(" * 99 + "1" + ")" * 99, "nested"),
        ("-" * 999 + "1", "nested"),
        ("1+" * 5000 + "1", "longer"),
        ("1/0", "finite"),
        ("a/0", "finite"),
        ("1e999", "finite"),
        ("a 2", "operator"),
        ("", "ends"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(VqsError, match=cause):
        parse_expression(text)


PIECES = [
    "a",
    "b",
    "0",
    "2",
    "1e308",
    ".5j",
    "pi",
    "(",
    ")",
    "^",
    "*",
    "/",
    "+",
    "-",
    "exp(",
    "log(",
    "abs(",
]
TREES = st.recursive(
    st.sampled_from(["a", "b", "0", "1", "999", "1e300", "2j", "(a-a)"]),
    lambda inner: st.one_of(
        st.builds("({}{}{})".format, inner, st.sampled_from("+-*/^"), inner),
        st.builds(
            "{}({})".format, st.sampled_from(["exp", "log", "sqrt", "abs", "tan", "atanh"]), inner
        ),
    ),
    max_leaves=8,
)


@settings(max_examples=500)
@given(st.one_of(st.text(), st.lists(st.sampled_from(PIECES)).map("".join), TREES))
def test_any_text_gives_an_expression_or_a_clear_error(text):
    try:
        assert isinstance(parse_expression(text), sympy.Expr)
    except VqsError as error:
        assert (
            "expression" in str(error).lower() or "exponent" in str(error) or "comma" in str(error)
        )
