"""Functions of time, from every form in which a user may give them."""

from __future__ import annotations

import cmath
import dataclasses
import inspect
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

from vqs_cirq.model.operators.sums import Envelope, Part
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.expressions import parse_expression


class Factor:
    """A checked function of time, from a number, a callable, or an expression or text in `t`."""

    def __init__(self, source: Any) -> None:
        self.source = source = (
            parse_expression(source, ["t"]) if isinstance(source, str) else source
        )
        if isinstance(source, sympy.Expr):
            symbols = list(source.free_symbols)
            if len(symbols) > 1 or any(str(symbol) != "t" for symbol in symbols):
                raise VqsError(f"The time dependence {source} may have no symbol but t.")
            arguments = symbols or [sympy.Symbol("t")]
            self._function = sympy.lambdify(arguments, source, ["scipy", "numpy"])
        elif isinstance(source, numbers.Complex):
            self._function = np.poly1d([complex(source)])
        elif callable(source):
            takes_args = _required_arguments(source) == 2
            self._function = (lambda time: source(time, {})) if takes_args else source
        else:
            raise VqsError(
                f"{source!r:.60} is no time dependence. Give a callable of time, or an expression "
                "in t. Give sampled values through a spline, or a qutip.QobjEvo with its tlist."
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

    def __reduce__(self) -> tuple[Any, ...]:
        # What sympy has compiled cannot travel to another process.
        return Factor, (self.source,)


def _required_arguments(function: Callable[..., Any]) -> int:
    """QuTiP's functions may take a table of arguments after the time."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 1
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)


@dataclasses.dataclass(frozen=True)
class _Product:
    first: Envelope
    second: Envelope

    def __call__(self, time: float) -> complex:
        return self.first(time) * self.second(time)


def weighted(part: Part, factor: Factor) -> Part:
    """The part times this function of time."""
    envelope = factor if part.envelope is None else _Product(part.envelope, factor)
    return dataclasses.replace(part, envelope=envelope)
