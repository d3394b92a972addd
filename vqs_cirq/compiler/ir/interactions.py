"""The KAK (Cartan) decomposition of two-qubit unitaries.

Up to a global phase, U = (A₁ ⊗ A₂)·exp(−i(a·XX + b·YY + c·ZZ)/2)·(B₁ ⊗ B₂). The middle factor is
called the *interaction*, and it alone decides how many native gates U takes.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable

import cirq
import numpy as np

from vqs_cirq.compiler.ir.cliffords import CLASSES, cliffords_around, may_be_clifford
from vqs_cirq.compiler.ir.operations import ZERO_ANGLE, Angle, Axes, Constant, One, Operation, Two
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.su2 import Su2
from vqs_cirq.model.operators.pauli import MATRICES

# A one-qubit gate for each qubit of a pair.
Locals = tuple[Su2, Su2]
# The matrices of XX, YY and ZZ.
_GENERATORS = [np.kron(MATRICES[letter], MATRICES[letter]) for letter in "XYZ"]
# Decimals kept of a matrix, so that those which differ by rounding share one decomposition.
_DECIMALS = 14


def interaction_matrix(angles: Iterable[float]) -> np.ndarray:
    """Return exp(−i(a·XX + b·YY + c·ZZ)/2)."""
    total = np.eye(4, dtype=complex)
    for angle, generator in zip(angles, _GENERATORS, strict=True):
        total = math.cos(angle / 2) * total - 1j * math.sin(angle / 2) * generator @ total
    return total


def kak_decompose(matrix: np.ndarray) -> tuple[Locals, Axes, Locals]:
    """Return the KAK decomposition: the gates before, the interaction, and the gates after."""
    # Adding 0j makes the entries complex, and turns −0 into 0.
    rounded = np.round(matrix, _DECIMALS) + 0j
    return _split_bytes(rounded.tobytes())


@functools.lru_cache(maxsize=4096)
def _split_bytes(entries: bytes) -> tuple[Locals, Axes, Locals]:
    kak = cirq.kak_decomposition(np.frombuffer(entries, complex).reshape(4, 4))
    before = _as_locals(kak.single_qubit_operations_before)
    after = _as_locals(kak.single_qubit_operations_after)
    # Cirq's interaction is exp(+i(x·XX + y·YY + z·ZZ)).
    a, b, c = (Angle(-2 * x if abs(x) > ZERO_ANGLE else 0.0) for x in kak.interaction_coefficients)
    return before, (a, b, c), after


def _as_locals(matrices: tuple[np.ndarray, np.ndarray]) -> Locals:
    return su2.from_matrix(matrices[0]), su2.from_matrix(matrices[1])


def clifford_decompose(matrix: np.ndarray) -> tuple[Locals, Axes, Locals] | None:
    """Return a Clifford gate's KAK decomposition into Clifford gates, or None for another gate."""
    if not may_be_clifford(matrix):
        return None
    return _split_clifford_bytes((np.round(matrix, _DECIMALS) + 0j).tobytes())


@functools.lru_cache(maxsize=4096)
def _split_clifford_bytes(entries: bytes) -> tuple[Locals, Axes, Locals] | None:
    matrix = np.frombuffer(entries, complex).reshape(4, 4)
    for axes in CLASSES:
        around = cliffords_around(matrix, interaction_matrix(angle.offset for angle in axes))
        if around is not None:
            return around[0], axes, around[1]
    return None


def unitary_operations(
    matrix: np.ndarray, first: int, second: int, keeps_cliffords: bool = False
) -> list[Operation]:
    """Return operations on two wires that equal a 4 × 4 unitary, up to its global phase.

    With `keeps_cliffords`, those of a Clifford gate are Clifford gates. The plans of an equation do
    without, since the jobs in their checkpoints have the other decomposition.
    """
    as_cliffords = clifford_decompose(matrix) if keeps_cliffords else None
    before, axes, after = as_cliffords or kak_decompose(matrix)
    operations: list[Operation] = [
        One(first, Constant(before[0])),
        One(second, Constant(before[1])),
    ]
    if not all(angle.is_zero for angle in axes):
        operations.append(Two(first, second, axes))
    operations += [One(first, Constant(after[0])), One(second, Constant(after[1]))]
    return operations


def is_constant(axes: Axes) -> bool:
    """Tell whether no angle depends on a parameter."""
    return not (axes[0].terms or axes[1].terms or axes[2].terms)
