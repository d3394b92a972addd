"""An OpenQASM expression is evaluated here to an integer, a real number, or a function.

Version 2 has real numbers alone. Version 3 has integers too, which divide and cast as in C99, and
angles, which are stored modulo 2π.
"""

from __future__ import annotations

import math
import operator
from collections import ChainMap
from collections.abc import Callable
from typing import Any, NamedTuple

import sympy
from openqasm3 import ast

from vqs_cirq.support import limits
from vqs_cirq.support.checks import choice, suggestion, whole
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.text import expressions

_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau}
_CONSTANTS |= dict.fromkeys(("euler", "ℇ", "ɛ"), math.e)
_INTEGER_BITS = 64
_ON_INTEGERS: dict[str, Callable[..., int]] = expressions.OPERATORS | {"**": operator.pow}
_ON_INTEGERS |= {"&": operator.and_, "|": operator.or_, "^": operator.xor}
_ON_INTEGERS |= {"<<": operator.lshift, ">>": operator.rshift}
_TESTS: dict[str, Callable[..., Any]] = {"&&": lambda a, b: a and b, "||": lambda a, b: a or b}
_TESTS |= {"<": operator.lt, "<=": operator.le, "==": operator.eq}
_TESTS |= {">": operator.gt, ">=": operator.ge, "!=": operator.ne}
_ROUNDINGS = {"floor": math.floor, "ceiling": math.ceil}
_AS_OPERATORS = {"mod": "%", "pow": "**"}
NUMBERS = ast.FloatType | ast.AngleType | ast.IntType | ast.UintType | ast.BoolType


class Variable(NamedTuple):
    """A variable's `kind` is its declared type, or None if it cannot be assigned to."""

    value: Any
    kind: Any = None


class Scope(NamedTuple):
    """A scope has the variables in sight, the innermost first, and the language's version."""

    variables: ChainMap[str, Variable]
    version: int

    def inner(self, variables: dict[str, Variable]) -> Scope:
        """Return the scope of a block, in which these variables hide the outer ones."""
        return Scope(self.variables.new_child(variables), self.version)


def real(node: Any, scope: Scope) -> Any:
    """Return a gate's argument, as a float or as a sympy expression."""
    value = evaluate(node, scope, is_real=True)
    return float(value) if isinstance(value, int) else value


def integer(what: str, node: Any, scope: Scope, least: int, most: int) -> int:
    """Return a constant from `least` to `most`."""
    return whole(what, evaluate(node, scope), least=least, most=most)


def evaluate(node: Any, scope: Scope, is_real: bool = False) -> Any:
    """Return the value. If a real number is wanted, a division that drops its rest is warned of."""
    if node.span and node.span.end_column - node.span.start_column > limits.EXPRESSION_CHARACTERS:
        raise VqsError(
            f"An expression is over the limit of {limits.EXPRESSION_CHARACTERS:,} characters."
        )
    try:
        value = _value(node, scope, is_real)
        return value if isinstance(value, int) else expressions.real_value(value, "An angle")
    except (ArithmeticError, ValueError) as error:
        raise VqsError(f"An expression has no finite value ({error}).") from error


def converted(node: Any, kind: Any, scope: Scope) -> Any:
    """Return the value as a variable of this type holds it."""
    value = evaluate(node, scope, isinstance(kind, ast.FloatType | ast.AngleType))
    if isinstance(value, sympy.Expr):
        if not isinstance(kind, ast.FloatType | ast.AngleType):
            raise VqsError("An input cannot become an integer or a condition, which have no slope.")
        return value
    size = getattr(kind, "size", None) and integer("A type's size", kind.size, scope, 1, 1024)
    if isinstance(kind, ast.FloatType | ast.BoolType):
        return float(value) if isinstance(kind, ast.FloatType) else int(bool(value))
    if isinstance(kind, ast.AngleType):
        return _angle(value, size)
    bits = size or _INTEGER_BITS
    if isinstance(kind, ast.UintType):
        return int(value) % 2**bits
    return whole(f"An int[{bits}]", int(value), least=-(2 ** (bits - 1)), most=2 ** (bits - 1) - 1)


def _angle(value: float, bits: int | None) -> float:
    stored = value % math.tau
    if bits:
        stored = round(stored / math.tau * 2 ** min(bits, 60)) / 2 ** min(bits, 60) % 1 * math.tau
    if abs(stored - value) > math.pi:
        warn(
            f"The angle {value:.6g} is read as {stored:.6g}, since that type is stored modulo 2π. "
            "Declare a float to keep the number.",
            InputWarning,
        )
    return stored


def _value(node: Any, scope: Scope, is_real: bool) -> Any:
    match node:
        case ast.IntegerLiteral() | ast.BooleanLiteral() if scope.version > 2:
            return int(node.value)
        case ast.IntegerLiteral() | ast.FloatLiteral():
            return expressions.settled(node.value)
        case ast.ImaginaryLiteral():
            return expressions.settled(node.value * 1j)
        case ast.Identifier(name=name) if name in scope.variables:
            if (value := scope.variables[name].value) is None:
                raise VqsError(f"{name} is used before it has a value. Give it one.")
            return value if isinstance(value, int) else expressions.settled(value)
        case ast.Identifier(name=name) if name.lower() in _CONSTANTS:
            return complex(_CONSTANTS[name.lower()])
        case ast.Identifier(name=name):
            raise VqsError(f"{name!r} is unknown. {suggestion(name, [*scope.variables, 'pi'])}")
        case ast.UnaryExpression() if node.op.name in ("-", "!"):
            value = _value(node.expression, scope, is_real)
            return 0 - value if node.op.name == "-" else int(not _constant(value, "!"))
        case ast.Cast() if isinstance(node.type, NUMBERS):
            value = converted(node.argument, node.type, scope)
            return value if isinstance(value, int) else expressions.settled(value)
        case ast.FunctionCall():
            return _called(node.name.name, [_value(a, scope, is_real) for a in node.arguments])
        case ast.BinaryExpression():
            sides = _value(node.lhs, scope, is_real), _value(node.rhs, scope, is_real)
            return _combined(node.op.name, *sides, is_real)
    raise VqsError(
        "An expression may have numbers, inputs, variables, arithmetic and functions such as sin; "
        f"this has a {type(node).__name__}."
    )


def _called(written: str, arguments: list[Any]) -> Any:
    name = choice("function", written, [*expressions.FUNCTIONS, *_ROUNDINGS, *_AS_OPERATORS])
    if len(arguments) != 1 + (name in _AS_OPERATORS):
        raise VqsError(f"{name} takes {1 + (name in _AS_OPERATORS)} arguments.")
    if name in _AS_OPERATORS:
        return _combined(_AS_OPERATORS[name], arguments[0], arguments[1], False)
    if name in _ROUNDINGS:
        return complex(_ROUNDINGS[name](_constant(arguments[0], name)))
    return expressions.applied(name, expressions.settled(arguments[0]))


def _constant(value: Any, operation: str) -> Any:
    if isinstance(value, sympy.Expr):
        raise VqsError(f"{operation} cannot take an input, since the result would have no slope.")
    return value if isinstance(value, int) else expressions.real_value(value, "An operand")


def _combined(sign: str, left: Any, right: Any, is_real: bool) -> Any:
    if sign in _TESTS:
        return int(bool(_TESTS[sign](_constant(left, sign), _constant(right, sign))))
    if isinstance(left, int) and isinstance(right, int):
        return _of_integers(sign, left, right, is_real)
    if sign == "%":
        return complex(math.fmod(_constant(left, sign), _constant(right, sign)))
    sides = expressions.settled(left), expressions.settled(right)
    if sign == "**":
        return expressions.settled(expressions.bounded_power(*sides))
    if sign not in expressions.OPERATORS:
        hint = " It is exclusive or in OpenQASM 3: write ** for a power." * (sign == "^")
        raise VqsError(f"{sign} takes two integers.{hint}")
    return expressions.combine(expressions.OPERATORS[sign], *sides)


def _of_integers(sign: str, left: int, right: int, is_real: bool) -> int:
    if sign in ("/", "%"):
        value = abs(left) // abs(right) * (1 if (left < 0) == (right < 0) else -1)
        value = value if sign == "/" else left - value * right
    elif sign in ("**", "<<", ">>") and not 0 <= right <= limits.EXPONENT:
        raise VqsError(
            f"Between integers, {sign} takes a number from 0 to the limit of {limits.EXPONENT:,}. "
            f"For a real result, write {left}.0."
        )
    else:
        value = _ON_INTEGERS[sign](left, right)
    if is_real and (sign == "^" or (sign == "/" and value * right != left)):
        meant = "** for a power" if sign == "^" else f"{left}.0/{right} for a fraction"
        warn(
            f"In OpenQASM 3, {left}{sign}{right} is the integer {value}. Write {meant}.",
            InputWarning,
        )
    if value.bit_length() > 1024:
        raise OverflowError("it is too large")
    return value
