"""Arithmetic in files: a restricted grammar that builds sympy trees and can run no code.

sum     = product {("+" | "-") product}
product = unary {("*" | "/") unary | power}
unary   = {"+" | "-"} power
power   = atom [("^" | "**") unary]
atom    = number ["j"] | name | function "(" sum ")" | "(" sum ")"

A product with no sign, as in `2pi`, cannot go on with a number.
"""

from __future__ import annotations

import cmath
import itertools
import operator
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeAlias

import sympy

from vqs_cirq.support import limits
from vqs_cirq.support.checks import suggestion
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.typography import NUMBER, plain_text, refuse_decimal_comma

_TOKEN = re.compile(rf"{NUMBER}[jJ]?|[^\W\d]\w*|\*\*|\S")
_WORD = re.compile(r"[^\W\d]")
CONSTANTS = {"pi": cmath.pi, "π": cmath.pi}
# Each function's version for a number, and its version for a sympy expression.
FUNCTIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "sin": (cmath.sin, sympy.sin),
    "cos": (cmath.cos, sympy.cos),
    "tan": (cmath.tan, sympy.tan),
    "asin": (cmath.asin, sympy.asin),
    "acos": (cmath.acos, sympy.acos),
    "atan": (cmath.atan, sympy.atan),
    "sinh": (cmath.sinh, sympy.sinh),
    "cosh": (cmath.cosh, sympy.cosh),
    "tanh": (cmath.tanh, sympy.tanh),
    "asinh": (cmath.asinh, sympy.asinh),
    "acosh": (cmath.acosh, sympy.acosh),
    "atanh": (cmath.atanh, sympy.atanh),
    "exp": (cmath.exp, sympy.exp),
    "log": (cmath.log, sympy.log),
    "sqrt": (cmath.sqrt, sympy.sqrt),
    "arcsin": (cmath.asin, sympy.asin),
    "arccos": (cmath.acos, sympy.acos),
    "arctan": (cmath.atan, sympy.atan),
    "ln": (cmath.log, sympy.log),
    "abs": (abs, sympy.Abs),
}
OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}

# Constants stay Python numbers, so that sympy never starts on an exact power tower.
Value: TypeAlias = complex | sympy.Expr


def parse_expression(text: str, names: Collection[str] | None = None) -> sympy.Expr:
    """Return the sympy expression that `text` spells.

    `names`, if given, are the only symbols allowed.
    """
    return symbolic(_parse(text, names))


def parse_value(text: str, bound: Mapping[str, Value] | None = None) -> float | sympy.Expr:
    """Return a real number, or an expression if it has symbols.

    `bound`, if given, has the only names allowed, with their values.
    """
    return real_value(_parse(text, bound), repr(text))


def real_value(value: Value, name: str) -> float | sympy.Expr:
    """Return a real number, or an expression that is not too large."""
    if isinstance(value, sympy.Expr):
        # Substituting one expression into another, again and again, doubles its size each time.
        parts = itertools.islice(sympy.preorder_traversal(value), limits.EXPRESSION_CHARACTERS + 1)
        if len(list(parts)) > limits.EXPRESSION_CHARACTERS:
            raise VqsError(f"An expression has more parts than {limits.EXPRESSION_CHARACTERS:,}.")
        return value
    if value.imag:
        raise VqsError(f"{name} is complex, and a real number is needed here.")
    return value.real


def parse_number(text: str) -> complex:
    """Return the value of a constant expression such as `pi/2`, `1e-3` or `(0.5+0j)`."""
    return complex(_parse(text, names=()))


def parse_real(text: str) -> float:
    """Return the value of a constant expression that must be real."""
    return float(parse_value(text, bound={}))


def bounded_power(base: Value, exponent: Value) -> Value:
    """Return `base ** exponent`, but refuse a huge constant exponent."""
    if isinstance(exponent, sympy.Expr):
        return symbolic(base) ** exponent
    _check_exponent(exponent)
    if not isinstance(base, sympy.Expr):
        return _real_if_possible(base) ** _real_if_possible(exponent) + 0j
    is_integer = not exponent.imag and exponent.real.is_integer()
    power = base ** (int(exponent.real) if is_integer else symbolic(exponent))
    # sympy multiplies out nested powers, which would otherwise pass the limit step by step.
    for inner in power.atoms(sympy.Pow):
        if inner.exp.is_number:
            _check_exponent(inner.exp)
    return power


def _check_exponent(exponent: Value) -> None:
    if abs(exponent) > limits.EXPONENT:
        raise VqsError(f"An exponent is beyond the limit of {limits.EXPONENT:,}.")


def combine(function: Callable[..., Any], *values: Value) -> Value:
    """Apply arithmetic to numbers, or to expressions if any value is one."""
    if any(isinstance(value, sympy.Expr) for value in values):
        return settle_value(function(*map(symbolic, values)))
    return settle_value(function(*values))


def settle_value(value: Value) -> Value:
    """Return `value`, as a Python number once no symbol is left in it. It must be finite."""
    if isinstance(value, sympy.Expr) and value.free_symbols:
        if value.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo):
            raise ArithmeticError("it is not finite")
        return value
    try:
        number = complex(value)
    except TypeError as error:
        raise ArithmeticError("it is not a number") from error
    if not cmath.isfinite(number):
        raise ArithmeticError("it is not finite")
    return number


def _real_if_possible(number: complex) -> complex:
    return number if number.imag else number.real


def apply_function(function: str, argument: Value) -> Value:
    """Apply one of `FUNCTIONS` to a number or an expression."""
    on_number, on_expression = FUNCTIONS[function.lower()]
    if isinstance(argument, sympy.Expr):
        return settle_value(on_expression(argument))
    return settle_value(on_number(argument))


def symbolic(value: Value) -> sympy.Expr:
    """Return the value as an expression, in which 0 and ±1 are exact."""
    if isinstance(value, sympy.Expr):
        return value
    real = _symbolic_real(value.real)
    imaginary = _symbolic_real(value.imag)
    return real + sympy.I * imaginary if imaginary else real


def _symbolic_real(number: float) -> sympy.Expr:
    return sympy.Integer(int(number)) if number in (-1, 0, 1) else sympy.Float(number)


def _parse(text: str, names: Collection[str] | None) -> Value:
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise VqsError(
            f"An expression is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} "
            "characters."
        )
    plain = plain_text(text).strip()
    refuse_decimal_comma(plain)
    return Parser(plain, _TOKEN.findall(plain), names).parse()


class Parser:
    """Recursive-descent parser of the `tokens` of `text`, with a method for each grammar rule.

    A subclass may bring values of another kind.
    """

    def __init__(self, text: str, tokens: list[str], names: Collection[str] | None) -> None:
        self._text = text
        self._names = names
        self._depth = 0
        # A stack with the next token on top, and an empty one for the end of the text.
        self._tokens = ["", *reversed(tokens)]
        self._last = ""

    def parse(self) -> Any:
        """Return the value of all the tokens."""
        try:
            value = self._sum()
        except (ArithmeticError, ValueError) as error:
            raise self._error(f"it has no finite value ({error})") from error
        if self._tokens[-1]:
            raise self._left_over(self._tokens[-1])
        return value

    def _error(self, cause: str) -> VqsError:
        return VqsError(f"Cannot read the expression {self._text[:80]!r}: {cause}.")

    def _left_over(self, token: str) -> VqsError:
        if _WORD.match(token) or token == "(" or _is_number(token):
            return self._error(f"an operator such as * is missing before {token!r}")
        return self._error(f"{token!r} is not allowed")

    def _next(self) -> str:
        self._last = self._tokens.pop()
        return self._last

    def _combined(self, sign: str, left: Any, right: Any) -> Any:
        if sign in ("^", "**"):
            return settle_value(bounded_power(left, right))
        return combine(OPERATORS[sign], left, right)

    def _sum(self) -> Any:
        value = self._product()
        while self._tokens[-1] in ("+", "-"):
            value = self._combined(self._next(), value, self._product())
        return value

    def _product(self) -> Any:
        value = self._unary()
        sign = "*"
        while True:
            token = self._tokens[-1]
            if token in ("*", "/"):
                sign = self._next()
                value = self._combined(sign, value, self._unary())
            elif self._implies_product(token):
                factor = self._unary()
                if sign == "/" and isinstance(factor, Value) and token.lower() not in FUNCTIONS:
                    raise self._error(
                        f"{token!r} could be above or below the line. Add a * or brackets"
                    )
                sign = "*"
                value = self._combined(sign, value, factor)
            else:
                return value

    def _implies_product(self, token: str) -> bool:
        # Where any word is a symbol, two in a row have more likely lost a comma.
        may_follow = self._names is not None or not _WORD.match(self._last)
        return may_follow and (token == "(" or bool(_WORD.match(token)))

    def _unary(self) -> Any:
        self._depth += 1
        if self._depth > limits.NESTING:
            raise self._error(f"it is nested beyond the limit of {limits.NESTING} levels")
        if self._tokens[-1] in ("+", "-"):
            value = self._combined(self._next(), 0j, self._unary())
        else:
            value = self._atom()
            if self._tokens[-1] in ("^", "**"):
                value = self._combined(self._next(), value, self._unary())
        self._depth -= 1
        return value

    def _atom(self) -> Any:
        if not self._tokens[-1]:
            raise self._error("it ends where a number or a name should follow")
        token = self._next()
        if token == "(":
            value = self._sum()
            if not self._tokens[-1]:
                raise self._error("a closing bracket is missing")
            if self._tokens[-1] != ")":
                raise self._left_over(self._tokens[-1])
            self._next()
            return value
        if _is_number(token):
            return settle_value(complex(token.lower().replace("d", "e")))
        if not _WORD.match(token):
            raise self._error(f"{token!r} stands where a number or a name should")
        has_value = token.lower() in CONSTANTS or token in (self._names or ())
        is_call = self._tokens[-1] == "(" and (token.lower() in FUNCTIONS or not has_value)
        return self._call(token) if is_call else self._name(token)

    def _call(self, name: str) -> Any:
        if name.lower() not in FUNCTIONS:
            hint = suggestion(name, FUNCTIONS).removesuffix(".")
            raise self._error(f"{name!r} is no function. {hint}")
        argument = self._atom()
        if not isinstance(argument, Value):
            raise self._error(f"{name} takes a number, or a function of time")
        return apply_function(name, argument)

    def _name(self, name: str) -> Any:
        if name.lower() in CONSTANTS:
            return complex(CONSTANTS[name.lower()])
        if self._names is not None and name not in self._names:
            hint = suggestion(name, [*self._names, "pi"]).removesuffix(".")
            raise self._error(f"{name!r} is unknown. {hint}")
        if isinstance(self._names, Mapping):
            return settle_value(self._names[name])
        return sympy.Symbol(name)


def _is_number(token: str) -> bool:
    return token[0] in "0123456789." and token != "."
