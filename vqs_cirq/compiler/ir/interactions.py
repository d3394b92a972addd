"""A two-qubit unitary is written here as an interaction between one-qubit gates."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable

import cirq
import numpy as np

from vqs_cirq.compiler.ir.operations import Angle, Axes, Constant, One, Operation, Two
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.su2 import Su2
from vqs_cirq.model.operators.pauli import MATRICES

Locals = tuple[Su2, Su2]
_SQUARES = [np.kron(MATRICES[letter], MATRICES[letter]) for letter in "XYZ"]


def interaction_matrix(angles: Iterable[float]) -> np.ndarray:
    """Return exp(−i(a·XX + b·YY + c·ZZ)/2)."""
    total = np.eye(4, dtype=complex)
    for angle, square in zip(angles, _SQUARES, strict=True):
        total = math.cos(angle / 2) * total - 1j * math.sin(angle / 2) * square @ total
    return total


def split(matrix: np.ndarray) -> tuple[Locals, Axes, Locals]:
    """Return the gates before, the interaction, and the gates after: the KAK decomposition."""
    return _split((np.round(matrix, 14) + 0j).tobytes())


@functools.lru_cache(maxsize=4096)
def _split(key: bytes) -> tuple[Locals, Axes, Locals]:
    kak = cirq.kak_decomposition(np.frombuffer(key, complex).reshape(4, 4))
    before, after = (
        (su2.from_matrix(pair[0]), su2.from_matrix(pair[1]))
        for pair in (kak.single_qubit_operations_before, kak.single_qubit_operations_after)
    )
    a, b, c = (Angle(-2 * x if abs(x) > 1e-12 else 0.0) for x in kak.interaction_coefficients)
    return before, (a, b, c), after


def unitary_operations(matrix: np.ndarray, first: int, second: int) -> list[Operation]:
    """Return operations that equal a 4 × 4 unitary, up to its phase."""
    before, axes, after = split(matrix)
    middle = [] if all(angle.is_zero for angle in axes) else [Two(first, second, axes)]
    firsts, lasts = (map(One, (first, second), map(Constant, own)) for own in (before, after))
    return [*firsts, *middle, *lasts]


def is_constant(axes: Axes) -> bool:
    """Tell whether no angle depends on a parameter."""
    return not (axes[0].terms or axes[1].terms or axes[2].terms)
