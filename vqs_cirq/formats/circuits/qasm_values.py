"""The value of an OpenQASM expression: a number, or a sympy expression in the inputs."""

from __future__ import annotations

import math
from collections import ChainMap
from typing import Any

from openqasm3 import ast

from vqs_cirq.support import limits
from vqs_cirq.support.checks import choice, suggestion, whole
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text import expressions
from vqs_cirq.support.text.expressions import Value

Scope = ChainMap[str, Any]
_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau}
_CONSTANTS |= dict.fromkeys(("euler", "ℇ", "ɛ"), math.e)


def evaluate(node: Any, scope: Scope) -> Any:
    """Division is that of real numbers, as in version 2."""
    if node.span and node.span.end_column - node.span.start_column > limits.EXPRESSION_CHARACTERS:
        raise VqsError(
            f"An expression is over the limit of {limits.EXPRESSION_CHARACTERS:,} characters."
        )
    try:
        return expressions.real_value(_value(node, scope), "An angle")
    except (ArithmeticError, ValueError) as error:
        raise VqsError(f"An expression has no finite value ({error}).") from error


def integer(what: str, node: Any, scope: Scope, least: int, most: int) -> int:
    """A constant from `least` to `most`."""
    return whole(what, evaluate(node, scope), least=least, most=most)


def _value(node: Any, scope: Scope) -> Value:
    match node:
        case ast.IntegerLiteral() | ast.FloatLiteral():
            return expressions.settled(node.value)
        case ast.ImaginaryLiteral():
            return expressions.settled(node.value * 1j)
        case ast.Identifier(name=name) if name in scope or name.lower() in _CONSTANTS:
            return expressions.settled(scope[name] if name in scope else _CONSTANTS[name.lower()])
        case ast.Identifier(name=name):
            raise VqsError(f"{name!r} is unknown. {suggestion(name, [*scope, 'pi'])}")
        case ast.UnaryExpression() if node.op.name == "-":
            return 0 - _value(node.expression, scope)
        case ast.Cast(type=ast.FloatType() | ast.AngleType()):
            return _value(node.argument, scope)
        case ast.FunctionCall(arguments=[argument]):
            name = choice("function", node.name.name, expressions.FUNCTIONS)
            return expressions.applied(name, _value(argument, scope))
        case ast.BinaryExpression() if node.op.name in (*expressions.OPERATORS, "**"):
            sides = _value(node.lhs, scope), _value(node.rhs, scope)
            if node.op.name == "**":
                return expressions.settled(expressions.bounded_power(*sides))
            return expressions.combine(expressions.OPERATORS[node.op.name], *sides)
    raise VqsError(
        "An expression may have numbers, inputs, constants, + - * / ** and functions such as sin; "
        f"this has a {type(node).__name__}."
    )
