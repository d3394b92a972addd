"""Functions of time in Python's syntax, as QuTiP's string coefficients have it.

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

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: operator.not_,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Eq: operator.eq,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.NotEq: operator.ne,
}
_CONSTANTS = {"pi": np.pi, "np.pi": np.pi, "numpy.pi": np.pi, "np.e": np.e, "numpy.e": np.e}
# NumPy's functions that need no prefix.
_BARE = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log log10 sqrt real imag"


def _ufuncs(module: Any) -> dict[str, Callable[..., Any]]:
    return {name: value for name, value in vars(module).items() if isinstance(value, np.ufunc)}


def _allowed_functions() -> dict[str, Callable[..., Any]]:
    """Return every function that a coefficient may call, by its full name."""
    numpy = _ufuncs(np)
    for name in ("real", "imag", "angle", "sinc", "clip", "where"):
        numpy[name] = getattr(np, name)
    special = _ufuncs(scipy.special)

    functions: dict[str, Callable[..., Any]] = {
        "erf": scipy.special.erf,
        "zerf": scipy.special.erf,
        "conj": np.conj,
        "abs": abs,
        "arg": np.angle,
        "norm": lambda z: abs(z) ** 2,
        "min": min,
        "max": max,
        "pow": pow,
    }
    for name in _BARE.split():
        functions[name] = numpy[name]
    modules = {"np": numpy, "numpy": numpy, "spe": special, "scipy.special": special}
    for prefix, members in modules.items():
        for name, function in members.items():
            functions[f"{prefix}.{name}"] = function
    return functions


_FUNCTIONS = _allowed_functions()


def function_of_time(text: str) -> _OfTime:
    """Return the function of `t` that the text spells."""
    try:
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise ValueError("it is too long")
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text.strip(), mode="eval")
            return _translate(tree.body)
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError) as error:
        raise VqsError(f"Cannot read the coefficient {text[:80]!r}: {error}.") from error


def _translate(node: ast.expr) -> _OfTime:
    """Return the function of time that a node of the syntax tree stands for."""
    match node:
        case ast.Constant(value=int() | float() | complex() as written):
            # Whole numbers become floats, so that a tower of powers overflows at once.
            number = written * 1.0
            return lambda _: number
        case ast.Name(id="t"):
            return float
        case ast.Name() | ast.Attribute() if ast.unparse(node) in _CONSTANTS:
            constant = _CONSTANTS[ast.unparse(node)]
            return lambda _: constant
        case ast.Attribute(attr="real" | "imag"):
            return _compose(_FUNCTIONS[node.attr], node.value)
        case ast.BinOp() if type(node.op) in _OPERATORS:
            return _compose(_OPERATORS[type(node.op)], node.left, node.right)
        case ast.UnaryOp() if type(node.op) in _OPERATORS:
            return _compose(_OPERATORS[type(node.op)], node.operand)
        case ast.Call(keywords=[]) if ast.unparse(node.func) in _FUNCTIONS:
            name = ast.unparse(node.func)
            # A further argument would be the array that NumPy writes into.
            if len(node.args) != getattr(_FUNCTIONS[name], "nin", len(node.args)):
                raise ValueError(f"{name} has the wrong number of arguments")
            return _compose(_FUNCTIONS[name], *node.args)
        case ast.Compare() if all(type(sign) in _OPERATORS for sign in node.ops):
            sides = zip(node.ops, [node.left, *node.comparators], node.comparators, strict=False)
            tests = [_compose(_OPERATORS[type(sign)], left, right) for sign, left, right in sides]
            return lambda time: all(test(time) for test in tests)
        case ast.IfExp():
            test = _translate(node.test)
            then = _translate(node.body)
            otherwise = _translate(node.orelse)
            return lambda time: then(time) if test(time) else otherwise(time)
        case ast.BoolOp(values=[only]):
            return _translate(only)
        case ast.BoolOp(values=[first, *others]):
            left = _translate(first)
            right = _translate(ast.BoolOp(node.op, others))
            if isinstance(node.op, ast.And):
                return lambda time: left(time) and right(time)
            return lambda time: left(time) or right(time)
    raise ValueError(
        f"{ast.unparse(node)[:40]!r} is not allowed in it. Write a constant as its value, or give "
        "the operator as qutip.QobjEvo(operator, args=...)"
    )


def _compose(function: Callable[..., Any], *nodes: ast.expr) -> _OfTime:
    """Return the function of time that applies `function` to the nodes' values."""
    arguments = [_translate(node) for node in nodes]

    def evaluate(time: float) -> Any:
        value = function(*(argument(time) for argument in arguments))
        return value.item() if isinstance(value, np.generic | np.ndarray) else value

    return evaluate
