"""Envelopes: the functions of time f(t) that multiply an operator's terms, in any form."""

from __future__ import annotations

import cmath
import dataclasses
import inspect
import numbers
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.interpolate
import sympy

from vqs_cirq.model.operators.sums import Envelope, Part
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.expressions import parse_expression
from vqs_cirq.support.text.python_syntax import function_of_time

# What only Python's syntax has: a comparison, a remainder, or a dotted name such as np.sin.
_PYTHON_SYNTAX = re.compile(r"[<>=%]|[a-z]\.[a-z]")


class Factor:
    """A function of time whose values are checked.

    It is made from a number, a callable, an expression or a text in `t`, or a pair of arrays with
    times and values. An array of values alone can be evaluated only after `with_times`.
    """

    def __init__(self, source: Any) -> None:
        self._function: Callable[[float], Any]
        if isinstance(source, str):
            source = _parse_text(source)
        self.source: Any = source
        if isinstance(source, sympy.Expr):
            self._function = _compile_expression(source)
        elif isinstance(source, str):
            self._function = function_of_time(source)
        elif is_table_of_values(source):
            self._function = _spline(*source) if isinstance(source, tuple) else _without_times
        elif isinstance(source, numbers.Complex):
            self._function = np.poly1d([complex(source)])
        elif isinstance(source, Factor):
            self.source = source.source
            self._function = source._function
        elif callable(source) and _count_required_arguments(source) == 2:
            self._function = lambda time: source(time, {})
        elif callable(source):
            self._function = source
        else:
            raise VqsError(
                f"{source!r:.60} is no time dependence. Give a callable of time, or an expression "
                "in t, or sampled values as the pair of arrays (times, values), both of NumPy."
            )

    def __call__(self, time: float) -> complex:
        try:
            with np.errstate(all="ignore"):
                value = complex(self._function(time))
        except KeyError as error:
            raise VqsError(
                f"The time dependence {self.source} needs args[{error}]. Give the operator as "
                "qutip.QobjEvo(operator, args=...)."
            ) from error
        except (ArithmeticError, TypeError, ValueError) as error:
            raise VqsError(
                f"The time dependence {self.source} fails at t = {time}: {error}"
            ) from error
        if not cmath.isfinite(value):
            raise VqsError(f"The time dependence {self.source} is not finite at t = {time}.")
        return value

    @property
    def is_constant(self) -> bool:
        """Whether it is a plain number."""
        source = self.source
        if isinstance(source, sympy.Expr):
            return source.is_number
        return isinstance(source, numbers.Complex)

    def with_times(self, times: np.ndarray) -> Factor:
        """Return the factor with these times for its values, if those came with none."""
        return Factor((times, self.source)) if isinstance(self.source, np.ndarray) else self

    def __reduce__(self) -> tuple[Any, ...]:
        # What sympy has compiled cannot travel to another process.
        return Factor, (self.source,)


def _compile_expression(expression: sympy.Expr) -> Callable[[float], Any]:
    symbols = list(expression.free_symbols)
    if len(symbols) > 1 or any(str(symbol) != "t" for symbol in symbols):
        raise VqsError(f"The time dependence {expression} may have no symbol but t.")
    arguments = symbols or [sympy.Symbol("t")]
    return sympy.lambdify(arguments, expression, modules=["scipy", "numpy"])


def _parse_text(text: str) -> sympy.Expr | str:
    """Return the expression of our own grammar, or else the text if it is in QuTiP's syntax."""
    try:
        return parse_expression(text, ["t"])
    except VqsError as grammar_error:
        try:
            function_of_time(text)
        except VqsError as python_error:
            # Report the error of the syntax that the user seems to have meant.
            error = python_error if _PYTHON_SYNTAX.search(text) else grammar_error
            raise error from None
    return text


def is_coefficient_text(item: Any) -> bool:
    """Return whether the item is the text of a number, or of a function of time."""
    if not isinstance(item, str):
        return False
    try:
        _parse_text(item)
    except VqsError:
        return False
    return True


def is_table_of_values(source: Any) -> bool:
    """Return whether it is an array of a coefficient's values, or a tuple of times and values."""
    arrays = source if isinstance(source, tuple) and len(source) == 2 else [source]
    return all(isinstance(array, np.ndarray) and array.ndim == 1 for array in arrays)


def _spline(times: np.ndarray, values: np.ndarray) -> Callable[[float], Any]:
    """Interpolate as QuTiP does: by a cubic spline, and by the nearest end outside the times."""
    try:
        if len(times) != len(values):
            raise ValueError(f"there are {len(values)} values for {len(times)} times")
        degree = min(3, len(times) - 1)
        spline = scipy.interpolate.make_interp_spline(times, values, k=degree)
    except (TypeError, ValueError) as error:
        raise VqsError(
            f"A sampled coefficient cannot be interpolated: {error}. Give it as the pair of arrays "
            "(times, values), with rising times."
        ) from error
    return lambda time: spline(np.clip(time, times[0], times[-1]))


def _without_times(time: float) -> complex:
    """Refuse to evaluate an array of values that has no times yet."""
    raise VqsError("A sampled coefficient has no times here. Give it as the pair (times, values).")


def _count_required_arguments(function: Callable[..., Any]) -> int:
    """Count a function's required arguments, since QuTiP's may take a table after the time."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 1
    required = [
        parameter
        for parameter in parameters
        if parameter.default is parameter.empty
        and parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
    ]
    return len(required)


@dataclasses.dataclass(frozen=True)
class _Product:
    """The product of two functions of time."""

    first: Envelope
    second: Envelope

    def __call__(self, time: float) -> complex:
        return self.first(time) * self.second(time)

    @property
    def is_constant(self) -> bool:
        return self.first.is_constant and self.second.is_constant


def attach_sample_times(envelope: Envelope, times: np.ndarray) -> Envelope:
    """Return the function with these times for any array of values in it, as `mesolve` does."""
    if isinstance(envelope, _Product):
        product = _Product(
            attach_sample_times(envelope.first, times), attach_sample_times(envelope.second, times)
        )
        return envelope if product == envelope else product
    return envelope.with_times(times) if isinstance(envelope, Factor) else envelope


def multiply_by_envelope(part: Part, factor: Factor) -> Part:
    """Return the part times this function of time."""
    envelope = factor if part.envelope is None else _Product(part.envelope, factor)
    return dataclasses.replace(part, envelope=envelope)
