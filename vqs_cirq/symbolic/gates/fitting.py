"""The generators of a gate that has only a matrix, fitted to that matrix's values.

Each generator is the matrix logarithm of a small step in one angle. Their exponentials are then
multiplied in every order, until one order gives the gate at random angles too.
"""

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

# Qubits of a gate that is fitted. A judgement: each further one makes its matrices four times as
# large.
_WIDEST = 5
# Angles of a gate that is fitted. A judgement: five have 120 orders to try, and six have 720.
_MOST_ANGLES = 5
# The step in an angle, in radians: below π/100, so that no eigenvalue up to 100 wraps around.
_STEP = 0.03
# The largest difference of matrix entries that counts as rounding, with generators of 11 decimals.
_TOLERANCE = 1e-8

_Matrix = Callable[[Sequence[float]], np.ndarray]


class FittedGate(NamedTuple):
    """A gate as exp(−i·angle·G) for each (angle, G) of `turns` in order, and then `last`."""

    turns: list[tuple[sympy.Expr, np.ndarray]]
    last: np.ndarray


def fit_generators(operation: cirq.Operation) -> FittedGate | None:
    """Return a product of rotations that equals the gate at random angles too, if there is one."""
    if len(operation.qubits) > _WIDEST:
        return None
    for angles, matrix in _parameterisations(operation):
        if not 0 < len(angles) <= _MOST_ANGLES:
            continue
        try:
            fit = _fit_product(angles, matrix)
        except (ArithmeticError, AttributeError, TypeError, ValueError):
            continue
        if fit is not None:
            return fit
    return None


def _parameterisations(operation: cirq.Operation) -> Iterator[tuple[list[sympy.Expr], _Matrix]]:
    """Yield the gate as a function of the expressions that it holds, and then of its symbols."""
    held = fields_of(operation.gate)
    fields = [key for key, value in held.items() if getattr(value, "free_symbols", None)]

    def matrix_of_fields(numbers: Sequence[float]) -> np.ndarray:
        return cirq.unitary(with_fields(operation.gate, dict(zip(fields, numbers, strict=True))))

    yield [held[key] for key in fields], matrix_of_fields
    names = sorted(symbol_names(operation))

    def matrix_of_symbols(numbers: Sequence[float]) -> np.ndarray:
        resolver = cirq.ParamResolver(dict(zip(names, numbers, strict=True)))
        return cirq.unitary(cirq.resolve_parameters(operation, resolver))

    yield [sympy.Symbol(name) for name in names], matrix_of_symbols


def _fit_product(angles: list[sympy.Expr], matrix: _Matrix) -> FittedGate | None:
    """Return `matrix` as a product with one exponential for each angle, if it is one."""
    count = len(angles)
    last = matrix([0.0] * count).astype(complex)
    generators = []
    for stepped_angles in (_STEP * np.eye(count)).tolist():
        step = last.conj().T @ matrix(stepped_angles)
        generators.append(np.round(1j * scipy.linalg.logm(step) / _STEP, 11))

    def differs(order: Sequence[int], point: Sequence[float]) -> bool:
        turns = [scipy.linalg.expm(-1j * point[k] * generators[k]) for k in reversed(order)]
        product = np.linalg.multi_dot([last, *turns])
        return bool(np.abs(product - matrix(point)).max() > _TOLERANCE)

    points = np.random.default_rng(0).uniform(-7, 7, size=(4, count)).tolist()
    for order in itertools.permutations(range(count)):
        if not any(differs(order, point) for point in points):
            return FittedGate([(angles[k], generators[k]) for k in order], last)
    return None
