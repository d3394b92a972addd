"""This module reads a function of time in Python's syntax, as QuTiP's coefficients have it.

The text is parsed into a tree and never run. Only numbers, t, arithmetic, comparisons, conditions
and the elementwise functions of NumPy and `scipy.special` have a meaning in that tree.
"""

from __future__ import annotations

import ast
import operator
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special

from vqs_cirq.support import limits
from vqs_cirq.support.errors import VqsError

_OfTime = Callable[[float], Any]
_OPERATORS: dict[type, Callable[..., Any]] = {ast.Add: operator.add, ast.Sub: operator.sub}
_OPERATORS |= {ast.Mult: operator.mul, ast.Div: operator.truediv, ast.Pow: operator.pow}
_OPERATORS |= {ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod}
_OPERATORS |= {ast.BitAnd: operator.and_, ast.BitOr: operator.or_}
_OPERATORS |= {ast.USub: operator.neg, ast.UAdd: operator.pos, ast.Not: operator.not_}
_OPERATORS |= {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Eq: operator.eq}
_OPERATORS |= {ast.Gt: operator.gt, ast.GtE: operator.ge, ast.NotEq: operator.ne}
_NUMPY = {name: value for name, value in vars(np).items() if isinstance(value, np.ufunc)}
_NUMPY |= {name: getattr(np, name) for name in ("real", "imag", "angle", "sinc", "clip", "where")}
_SPECIAL = {name: f for name, f in vars(scipy.special).items() if isinstance(f, np.ufunc)}
_PREFIXED = {"np": _NUMPY, "numpy": _NUMPY, "spe": _SPECIAL, "scipy.special": _SPECIAL}
_BARE = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log log10 sqrt real imag"
_FUNCTIONS: dict[str, Callable[..., Any]] = {name: _NUMPY[name] for name in _BARE.split()}
_FUNCTIONS |= {f"{prefix}.{n}": f for prefix, own in _PREFIXED.items() for n, f in own.items()}
_FUNCTIONS |= {"erf": scipy.special.erf, "zerf": scipy.special.erf, "conj": np.conj, "abs": abs}
_FUNCTIONS |= {"arg": np.angle, "norm": lambda z: abs(z) ** 2, "min": min, "max": max, "pow": pow}
_CONSTANTS = {"pi": np.pi, "np.pi": np.pi, "numpy.pi": np.pi, "np.e": np.e, "numpy.e": np.e}


def function_of_time(text: str) -> _OfTime:
    """Return the function of `t` that the text spells."""
    try:
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise ValueError("it is too long")
        with warnings.catch_warnings(action="ignore"):
            return _function(ast.parse(text.strip(), mode="eval").body)
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError) as error:
        raise VqsError(f"Cannot read the coefficient {text[:80]!r}: {error}.") from error


def _function(node: ast.expr) -> _OfTime:
    match node:
        case ast.Constant(value=int() | float() | complex() as written):
            # Whole numbers become floats, so that a tower of powers overflows at once.
            number = written * 1.0
            return lambda _: number
        case ast.Name(id="t"):
            return float
        case ast.Name() | ast.Attribute() if (name := ast.unparse(node)) in _CONSTANTS:
            return lambda _: _CONSTANTS[name]
        case ast.Attribute(attr="real" | "imag"):
            return _applied(_NUMPY[node.attr], node.value)
        case ast.BinOp() if type(node.op) in _OPERATORS:
            return _applied(_OPERATORS[type(node.op)], node.left, node.right)
        case ast.UnaryOp() if type(node.op) in _OPERATORS:
            return _applied(_OPERATORS[type(node.op)], node.operand)
        case ast.Call(keywords=[]) if (name := ast.unparse(node.func)) in _FUNCTIONS:
            # A further argument would be the array that NumPy writes into.
            if len(node.args) != getattr(_FUNCTIONS[name], "nin", len(node.args)):
                raise ValueError(f"{name} has the wrong number of arguments")
            return _applied(_FUNCTIONS[name], *node.args)
        case ast.Compare() if all(type(sign) in _OPERATORS for sign in node.ops):
            sides = zip(node.ops, [node.left, *node.comparators], node.comparators, strict=False)
            tests = [_applied(_OPERATORS[type(sign)], left, right) for sign, left, right in sides]
            return lambda time: all(test(time) for test in tests)
        case ast.IfExp():
            test, then, otherwise = map(_function, (node.test, node.body, node.orelse))
            return lambda time: then(time) if test(time) else otherwise(time)
        case ast.BoolOp(values=[only]):
            return _function(only)
        case ast.BoolOp(values=[first, *others]):
            left, right = _function(first), _function(ast.BoolOp(node.op, others))
            if isinstance(node.op, ast.And):
                return lambda time: left(time) and right(time)
            return lambda time: left(time) or right(time)
    raise ValueError(
        f"{ast.unparse(node)[:40]!r} is not allowed in it. Write a constant as its value, or give "
        "the operator as qutip.QobjEvo(operator, args=...)"
    )


def _applied(function: Callable[..., Any], *nodes: ast.expr) -> _OfTime:
    arguments = list(map(_function, nodes))

    def value(time: float) -> Any:
        found = function(*(argument(time) for argument in arguments))
        return found.item() if isinstance(found, np.generic | np.ndarray) else found

    return value
