"""The generators of a gate that has only a matrix are found here from that matrix's values."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import cirq
import numpy as np
import scipy.linalg
import sympy

from vqs_cirq.model.ansatz import symbol_names
from vqs_cirq.model.circuits.cirq_internals import fields_of, with_fields

# A gate with more qubits or angles would take too many matrices to fit.
_WIDEST, _MOST_ANGLES = 5, 5
# Short enough that no eigenvalue up to 100 wraps around.
_STEP = 0.03
_Matrix = Callable[[Sequence[float]], np.ndarray]


class FittedGate(NamedTuple):
    """The gate is exp(−i·angle·G) for each (angle, G) of `turns` in order, and then `last`."""

    turns: list[tuple[sympy.Expr, np.ndarray]]
    last: np.ndarray


def fitted(operation: cirq.Operation) -> FittedGate | None:
    """Return a product of rotations that equals the gate at random angles too, if there is one."""
    for angles, matrix in _readings(operation) if len(operation.qubits) <= _WIDEST else ():
        try:
            if 0 < len(angles) <= _MOST_ANGLES and (fit := _product(angles, matrix)):
                return fit
        except (ArithmeticError, AttributeError, TypeError, ValueError):
            continue
    return None


def _readings(operation: cirq.Operation) -> Iterator[tuple[list[sympy.Expr], _Matrix]]:
    """Yield the gate as a function of the expressions that it holds, and then of its symbols."""
    held = fields_of(operation.gate)
    fields = [key for key, value in held.items() if getattr(value, "free_symbols", None)]

    def filled(numbers: Sequence[float]) -> np.ndarray:
        return cirq.unitary(with_fields(operation.gate, dict(zip(fields, numbers, strict=True))))

    yield [held[key] for key in fields], filled
    names = sorted(symbol_names(operation))

    def resolved(numbers: Sequence[float]) -> np.ndarray:
        resolver = cirq.ParamResolver(dict(zip(names, numbers, strict=True)))
        return cirq.unitary(cirq.resolve_parameters(operation, resolver))

    yield list(map(sympy.Symbol, names)), resolved


def _product(angles: list[sympy.Expr], matrix: _Matrix) -> FittedGate | None:
    last = matrix([0.0] * len(angles)).astype(complex)
    steps = (last.conj().T @ matrix(row) for row in (_STEP * np.eye(len(angles))).tolist())
    generators = [np.round(1j * scipy.linalg.logm(step) / _STEP, 11) for step in steps]
    points = np.random.default_rng(0).uniform(-7, 7, (4, len(angles))).tolist()
    for order in itertools.permutations(range(len(angles))):
        for point in points:
            turns = [scipy.linalg.expm(-1j * point[k] * generators[k]) for k in reversed(order)]
            if np.abs(np.linalg.multi_dot([last, *turns]) - matrix(point)).max() > 1e-8:
                break
        else:
            return FittedGate([(angles[k], generators[k]) for k in order], last)
    return None
