"""Evaluation of OpenQASM expressions, to an integer, a real number, or a function of inputs.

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

_CONSTANTS = {
    "pi": math.pi,
    "π": math.pi,
    "tau": math.tau,
    "τ": math.tau,
    "euler": math.e,
    "ℇ": math.e,
    "ɛ": math.e,
}
# The bits of an `int` or `uint` with no stated size, which the language leaves to the machine.
_INTEGER_BITS = 64
# The most bits of a type, or of an intermediate integer: the range of a float's exponent.
_MOST_BITS = 1024
# The bits of an `angle` that are used. A float has only 53, so more would change nothing.
_MOST_ANGLE_BITS = 60
_INTEGER_OPERATORS: dict[str, Callable[..., int]] = {
    **expressions.OPERATORS,
    "**": operator.pow,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "<<": operator.lshift,
    ">>": operator.rshift,
}
_CONDITIONS: dict[str, Callable[..., Any]] = {
    "&&": lambda left, right: left and right,
    "||": lambda left, right: left or right,
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    ">": operator.gt,
    ">=": operator.ge,
    "!=": operator.ne,
}
_ROUNDINGS = {"floor": math.floor, "ceiling": math.ceil}
# The functions that are other names for operators.
_AS_OPERATORS = {"mod": "%", "pow": "**"}
# The types that a variable may have.
NUMBERS = ast.FloatType | ast.AngleType | ast.IntType | ast.UintType | ast.BoolType


class Variable(NamedTuple):
    """A value, with its declared type as `kind`. That is None if it cannot be assigned to."""

    value: Any
    kind: Any = None


class Scope(NamedTuple):
    """The variables in sight, the innermost first, and the version of the language."""

    variables: ChainMap[str, Variable]
    version: int

    def inner(self, variables: dict[str, Variable]) -> Scope:
        """Return the scope of a block, in which these variables hide the outer ones."""
        return Scope(self.variables.new_child(variables), self.version)


def evaluate_real(node: Any, scope: Scope) -> Any:
    """Return a gate's argument, as a float or as a sympy expression."""
    value = evaluate(node, scope, is_real=True)
    return float(value) if isinstance(value, int) else value


def evaluate_integer(what: str, node: Any, scope: Scope, *, least: int, most: int) -> int:
    """Return a constant from `least` to `most`. An error calls it `what`."""
    return whole(what, evaluate(node, scope), least=least, most=most)


def evaluate(node: Any, scope: Scope, is_real: bool = False) -> Any:
    """Return an expression's value. With `is_real`, warn of a division that drops a remainder."""
    if node.span and node.span.end_column - node.span.start_column > limits.EXPRESSION_CHARACTERS:
        raise VqsError(
            f"An expression is over the limit of {limits.EXPRESSION_CHARACTERS:,} characters."
        )
    try:
        value = _evaluate_node(node, scope, is_real)
        return value if isinstance(value, int) else expressions.real_value(value, "An angle")
    except (ArithmeticError, ValueError) as error:
        raise VqsError(f"An expression has no finite value ({error}).") from error


def evaluate_as(node: Any, kind: Any, scope: Scope) -> Any:
    """Return an expression's value, as a variable of the type `kind` holds it."""
    is_real = isinstance(kind, ast.FloatType | ast.AngleType)
    value = evaluate(node, scope, is_real)
    if isinstance(value, sympy.Expr):
        if not is_real:
            raise VqsError("An input cannot become an integer or a condition, which have no slope.")
        return value

    size = None
    if getattr(kind, "size", None):
        size = evaluate_integer("A type's size", kind.size, scope, least=1, most=_MOST_BITS)
    if isinstance(kind, ast.FloatType):
        return float(value)
    if isinstance(kind, ast.BoolType):
        return int(bool(value))
    if isinstance(kind, ast.AngleType):
        return _store_angle(value, size)
    bits = size or _INTEGER_BITS
    if isinstance(kind, ast.UintType):
        return int(value) % 2**bits
    bound = 2 ** (bits - 1)
    return whole(f"An int[{bits}]", int(value), least=-bound, most=bound - 1)


def _store_angle(value: float, bits: int | None) -> float:
    """Return the value modulo 2π, rounded to a multiple of 2π/2**bits."""
    stored = value % math.tau
    if bits:
        steps = 2 ** min(bits, _MOST_ANGLE_BITS)
        turns = round(stored / math.tau * steps) / steps
        stored = (turns % 1) * math.tau
    if abs(stored - value) > math.pi:
        warn(
            f"The angle {value:.6g} is read as {stored:.6g}, since that type is stored modulo 2π. "
            "Declare a float to keep the number.",
            InputWarning,
        )
    return stored


def _evaluate_node(node: Any, scope: Scope, is_real: bool) -> Any:
    match node:
        case ast.IntegerLiteral() | ast.BooleanLiteral() if scope.version > 2:
            return int(node.value)
        case ast.IntegerLiteral() | ast.FloatLiteral():
            return expressions.settle_value(node.value)
        case ast.ImaginaryLiteral():
            return expressions.settle_value(node.value * 1j)
        case ast.Identifier(name=name):
            return _look_up(name, scope)
        case ast.UnaryExpression() if node.op.name == "-":
            # Subtracting leaves no −0.0 in the imaginary part, which would cross a branch cut.
            return 0 - _evaluate_node(node.expression, scope, is_real)
        case ast.UnaryExpression() if node.op.name == "!":
            operand = _evaluate_node(node.expression, scope, is_real)
            return int(not _require_constant(operand, "!"))
        case ast.Cast() if isinstance(node.type, NUMBERS):
            return _as_operand(evaluate_as(node.argument, node.type, scope))
        case ast.FunctionCall():
            arguments = [_evaluate_node(argument, scope, is_real) for argument in node.arguments]
            return _call_function(node.name.name, arguments)
        case ast.BinaryExpression():
            left = _evaluate_node(node.lhs, scope, is_real)
            right = _evaluate_node(node.rhs, scope, is_real)
            return _apply_operator(node.op.name, left, right, is_real)
    raise VqsError(
        "An expression may have numbers, inputs, variables, arithmetic and functions such as sin; "
        f"this has a {type(node).__name__}."
    )


def _look_up(name: str, scope: Scope) -> Any:
    """Return the value of a variable, or else of a built-in constant."""
    if name in scope.variables:
        value = scope.variables[name].value
        if value is None:
            raise VqsError(f"{name} is used before it has a value. Give it one.")
        return _as_operand(value)
    if name.lower() in _CONSTANTS:
        return complex(_CONSTANTS[name.lower()])
    raise VqsError(f"{name!r} is unknown. {suggestion(name, [*scope.variables, 'pi'])}")


def _as_operand(value: Any) -> Any:
    """Return an integer as it is, and anything else as a complex number or an expression."""
    return value if isinstance(value, int) else expressions.settle_value(value)


def _call_function(written: str, arguments: list[Any]) -> Any:
    name = choice("function", written, [*expressions.FUNCTIONS, *_ROUNDINGS, *_AS_OPERATORS])
    wanted = 2 if name in _AS_OPERATORS else 1
    if len(arguments) != wanted:
        raise VqsError(f"{name} takes {wanted} arguments.")
    if name in _AS_OPERATORS:
        return _apply_operator(_AS_OPERATORS[name], arguments[0], arguments[1], is_real=False)
    if name in _ROUNDINGS:
        return complex(_ROUNDINGS[name](_require_constant(arguments[0], name)))
    return expressions.apply_function(name, expressions.settle_value(arguments[0]))


def _require_constant(value: Any, operation: str) -> Any:
    """Return the operand of an operation that has no derivative, and so cannot take an input."""
    if isinstance(value, sympy.Expr):
        raise VqsError(f"{operation} cannot take an input, since the result would have no slope.")
    return value if isinstance(value, int) else expressions.real_value(value, "An operand")


def _apply_operator(sign: str, left: Any, right: Any, is_real: bool) -> Any:
    if sign in _CONDITIONS:
        return int(
            bool(_CONDITIONS[sign](_require_constant(left, sign), _require_constant(right, sign)))
        )
    if isinstance(left, int) and isinstance(right, int):
        return _apply_to_integers(sign, left, right, is_real)
    if sign == "%":
        return complex(math.fmod(_require_constant(left, sign), _require_constant(right, sign)))
    left = expressions.settle_value(left)
    right = expressions.settle_value(right)
    if sign == "**":
        return expressions.settle_value(expressions.bounded_power(left, right))
    if sign not in expressions.OPERATORS:
        hint = " It is exclusive or in OpenQASM 3: write ** for a power." if sign == "^" else ""
        raise VqsError(f"{sign} takes two integers.{hint}")
    return expressions.combine(expressions.OPERATORS[sign], left, right)


def _apply_to_integers(sign: str, left: int, right: int, is_real: bool) -> int:
    """Apply an operator as C99 does, whose division rounds towards zero."""
    if sign in ("/", "%"):
        quotient = abs(left) // abs(right)
        if (left < 0) != (right < 0):
            quotient = -quotient
        value = quotient if sign == "/" else left - quotient * right
    elif sign in ("**", "<<", ">>") and not 0 <= right <= limits.EXPONENT:
        raise VqsError(
            f"Between integers, {sign} takes a number from 0 to the limit of {limits.EXPONENT:,}. "
            f"For a real result, write {left}.0."
        )
    else:
        value = _INTEGER_OPERATORS[sign](left, right)
    drops_remainder = sign == "/" and value * right != left
    if is_real and (sign == "^" or drops_remainder):
        meant = "** for a power" if sign == "^" else f"{left}.0/{right} for a fraction"
        warn(
            f"In OpenQASM 3, {left}{sign}{right} is the integer {value}. Write {meant}.",
            InputWarning,
        )
    if value.bit_length() > _MOST_BITS:
        raise OverflowError("it is too large")
    return value
