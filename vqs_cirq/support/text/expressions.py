"""A restricted grammar for arithmetic in files. It builds sympy trees, and can run no code.

sum     = product {("+" | "-") product}
product = unary {("*" | "/") unary}
unary   = {"+" | "-"} power
power   = atom [("^" | "**") unary]
atom    = number ["j"] | name | function "(" sum ")" | "(" sum ")"
"""

from __future__ import annotations

import cmath
import itertools
import operator
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeAlias

import sympy

from vqs_cirq.support import limits
from vqs_cirq.support.checks import suggestion
from vqs_cirq.support.errors import VqsError

NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"\s*(?:({NUMBER}[jJ]?)|([^\W\d]\w*)|(\*\*|[-+*/^()]))")
_DECIMAL_COMMA = re.compile(r"[0-9]+(?:,[0-9]+)+")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(?:,[0-9]{3})+")
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
    | dict.fromkeys("\u00d7\u00b7\u22c5", "*")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\ufeff", "")
)
_CONSTANTS = {"pi": cmath.pi, "π": cmath.pi}
_FUNCTIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    name: (getattr(cmath, name), getattr(sympy, name))
    for name in (
        *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
        *("asinh", "acosh", "atanh", "exp", "log", "sqrt"),
    )
}
_FUNCTIONS |= {f"arc{name}": _FUNCTIONS[f"a{name}"] for name in ("sin", "cos", "tan")}
_FUNCTIONS |= {"ln": _FUNCTIONS["log"], "abs": (abs, sympy.Abs)}
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}

# Constants stay Python numbers, so that sympy never starts on an exact power tower.
Value: TypeAlias = complex | sympy.Expr


def plain_text(text: str) -> str:
    """`text` with typographic minus signs, products and spaces made plain."""
    return unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY)


def refuse_decimal_comma(text: str) -> None:
    """Stop at `0,5`, which could be a half or two numbers."""
    if "," in text and (found := _DECIMAL_COMMA.search(text[max(text.index(",") - 20, 0) :][:99])):
        written = found.group()
        if _THOUSANDS.fullmatch(written):
            other = (
                f", or {written.replace(',', '.')} if it is a decimal comma"
                if written.count(",") == 1
                else ""
            )
            raise VqsError(
                f"{written!r} looks like a number with thousands separators. Write "
                f"{written.replace(',', '')}{other}."
            )
        raise VqsError(
            f"{written!r} looks like a decimal comma, which is ambiguous. Write "
            f"{written.replace(',', '.', 1)} with a decimal point, and no thousands separator."
        )


def parse_expression(text: str, names: Collection[str] | None = None) -> sympy.Expr:
    """The sympy expression that `text` spells. `names`, if given, are the only symbols allowed."""
    return _symbolic(_Parser(text, names).parse())


def parse_value(text: str, bound: Mapping[str, Value] | None = None) -> float | sympy.Expr:
    """A real number, or an expression if it has symbols. `bound` gives the only names' values."""
    value = _Parser(text, bound).parse()
    if isinstance(value, sympy.Expr):
        # Substituting one expression into another, again and again, doubles its size each time.
        parts = itertools.islice(sympy.preorder_traversal(value), limits.EXPRESSION_CHARACTERS + 1)
        if len(list(parts)) > limits.EXPRESSION_CHARACTERS:
            raise VqsError(f"An expression has more parts than {limits.EXPRESSION_CHARACTERS:,}.")
        return value
    if value.imag:
        raise VqsError(f"{text!r} is complex, and a real number is needed here.")
    return value.real


def parse_number(text: str) -> complex:
    """The value of a constant expression such as `pi/2`, `1e-3` or `(0.5+0j)`."""
    return complex(_Parser(text, ()).parse())


def parse_real(text: str) -> float:
    """The value of a constant expression that must be real."""
    return float(parse_value(text, {}))


def bounded_power(base: Value, exponent: Value) -> Value:
    """`base ** exponent`, refused for a huge constant exponent."""
    if isinstance(exponent, sympy.Expr):
        return _symbolic(base) ** exponent
    if abs(exponent) > limits.EXPONENT:
        raise VqsError(f"An exponent is beyond the limit of {limits.EXPONENT:,}.")
    if not isinstance(base, sympy.Expr):
        return _real_if_possible(base) ** _real_if_possible(exponent) + 0j
    integral = not exponent.imag and exponent.real.is_integer()
    power = base ** (int(exponent.real) if integral else _symbolic(exponent))
    # sympy multiplies out nested powers, which would otherwise pass the limit step by step.
    if any(p.exp.is_number and abs(p.exp) > limits.EXPONENT for p in power.atoms(sympy.Pow)):
        raise VqsError(f"An exponent is beyond the limit of {limits.EXPONENT:,}.")
    return power


def combine(function: Callable[..., Any], *values: Value) -> Value:
    """Apply arithmetic to numbers, or to expressions if any value is one."""
    if any(isinstance(value, sympy.Expr) for value in values):
        return settled(function(*map(_symbolic, values)))
    return settled(function(*values))


def settled(value: Value) -> Value:
    """`value`, as a Python number once no symbol is left in it. It must be finite."""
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


def _symbolic(value: Value) -> sympy.Expr:
    if isinstance(value, sympy.Expr):
        return value
    real, imag = (
        sympy.Integer(int(part)) if part.is_integer() and abs(part) <= 1 else sympy.Float(part)
        for part in (value.real, value.imag)
    )
    return real + sympy.I * imag if imag else real


class _Parser:
    def __init__(self, text: str, names: Collection[str] | None) -> None:
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise VqsError(
                f"An expression is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} "
                "characters."
            )
        self._text = plain_text(text).strip()
        self._names = names
        self._depth = 0
        refuse_decimal_comma(self._text)
        self._tokens: list[str] = []
        position = 0
        while position < len(self._text):
            token = _TOKEN.match(self._text, position)
            if token is None:
                raise self._error(f"{self._text[position:].lstrip()[0]!r} is not allowed")
            self._tokens.append(token.group().strip())
            position = token.end()
        self._tokens = ["", *reversed(self._tokens)]

    def parse(self) -> Value:
        try:
            value = self._sum()
        except (ArithmeticError, ValueError) as error:
            raise self._error(f"it has no finite value ({error})") from error
        if self._tokens[-1]:
            raise self._error(f"an operator such as * is missing before {self._tokens[-1]!r}")
        return value

    def _error(self, cause: str) -> VqsError:
        return VqsError(f"Cannot read the expression {self._text[:80]!r}: {cause}.")

    def _chain(self, operators: tuple[str, str], operand: Callable[[], Value]) -> Value:
        value = operand()
        while self._tokens[-1] in operators:
            value = combine(_OPERATORS[self._tokens.pop()], value, operand())
        return value

    def _sum(self) -> Value:
        return self._chain(("+", "-"), lambda: self._chain(("*", "/"), self._unary))

    def _unary(self) -> Value:
        self._depth += 1
        if self._depth > limits.NESTING:
            raise self._error(f"it is nested beyond the limit of {limits.NESTING} levels")
        if self._tokens[-1] in ("+", "-"):
            value = 0 - self._unary() if self._tokens.pop() == "-" else self._unary()
        else:
            value = self._atom()
            if self._tokens[-1] in ("^", "**"):
                self._tokens.pop()
                value = settled(bounded_power(value, self._unary()))
        self._depth -= 1
        return value

    def _atom(self) -> Value:
        if not self._tokens[-1]:
            raise self._error("it ends where a number or a name should follow")
        token = self._tokens.pop()
        if token == "(":
            value = self._sum()
            if self._tokens[-1] != ")":
                raise self._error("a closing bracket is missing")
            self._tokens.pop()
            return value
        if token[0] in "0123456789.":
            return settled(complex(token))
        if token[0] in "+-*/^)":
            raise self._error(f"{token!r} stands where a number or a name should")
        return self._call(token) if self._tokens[-1] == "(" else self._name(token)

    def _call(self, name: str) -> Value:
        if name.lower() not in _FUNCTIONS:
            raise self._error(f"{name!r} is no function. {suggestion(name, _FUNCTIONS)[:-1]}")
        numeric, symbolic = _FUNCTIONS[name.lower()]
        argument = self._atom()
        return settled((symbolic if isinstance(argument, sympy.Expr) else numeric)(argument))

    def _name(self, name: str) -> Value:
        if name.lower() in _CONSTANTS:
            return complex(_CONSTANTS[name.lower()])
        if self._names is not None and name not in self._names:
            raise self._error(f"{name!r} is unknown. {suggestion(name, [*self._names, 'pi'])[:-1]}")
        if isinstance(self._names, Mapping):
            return settled(self._names[name])
        return sympy.Symbol(name)
