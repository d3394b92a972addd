"""Two-qubit unitaries as an interaction between one-qubit gates, and fusing neighbours."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence

import cirq
import numpy as np

from vqs_cirq.compiler import su2
from vqs_cirq.compiler.operations import SWAP, Angle, Axes, Constant, One, Operation, Turn, Two
from vqs_cirq.compiler.su2 import Su2
from vqs_cirq.model.pauli import MATRICES

Locals = tuple[Su2, Su2]
_SQUARES = [np.kron(MATRICES[letter], MATRICES[letter]) for letter in "XYZ"]


def interaction_matrix(angles: Iterable[float]) -> np.ndarray:
    """exp(−i(a·XX + b·YY + c·ZZ)/2)."""
    total = np.eye(4, dtype=complex)
    for angle, square in zip(angles, _SQUARES, strict=True):
        total = math.cos(angle / 2) * total - 1j * math.sin(angle / 2) * square @ total
    return total


def split(matrix: np.ndarray) -> tuple[Locals, Axes, Locals]:
    """The gates before, the interaction, and the gates after: the KAK decomposition."""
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
    """Operations that equal a 4 × 4 unitary, up to its phase."""
    before, axes, after = split(matrix)
    middle = [] if all(angle.is_zero for angle in axes) else [Two(first, second, axes)]
    return [
        *map(One, (first, second), map(Constant, before)),
        *middle,
        *map(One, (first, second), map(Constant, after)),
    ]


def is_constant(axes: Axes) -> bool:
    """Whether no angle depends on a parameter."""
    return not (axes[0].terms or axes[1].terms or axes[2].terms)


def fuse(operations: Sequence[Operation]) -> list[Operation]:
    """Merge successive interactions on one pair, wherever the result is again an interaction."""
    output: list[Operation | None] = []
    history: dict[int, list[int]] = {}

    def push(operation: Operation) -> None:
        for wire in operation[:2] if isinstance(operation, Two) else operation[:1]:
            history.setdefault(wire, []).append(len(output))
        output.append(operation)

    def tail(wire: int) -> tuple[int, list[One]]:
        """The last operation on `wire` that is not a factor, and the factors after it."""
        factors: list[One] = []
        for index in reversed(history.get(wire, ())):
            operation = output[index]
            if not isinstance(operation, One):
                return index, factors[::-1]
            factors.append(operation)
        return -1, []

    for operation in operations:
        replacement: Sequence[Operation] | None = None
        if isinstance(operation, Two):
            (index, first), (other, second) = tail(operation.first), tail(operation.second)
            earlier = output[index] if index == other >= 0 else None
            if isinstance(earlier, Two):
                replacement = _merged(earlier, first, second, operation)
            if replacement is not None:
                for wire, factors in ((operation.first, first), (operation.second, second)):
                    for _ in range(len(factors) + 1):
                        output[history[wire].pop()] = None
        for item in [operation] if replacement is None else replacement:
            push(item)
    return [operation for operation in output if operation is not None]


def _merged(
    earlier: Two, first: list[One], second: list[One], later: Two
) -> list[Operation] | None:
    between = [*first, *second]
    if is_constant(earlier.axes) and is_constant(later.axes):
        products = [_constant_product(factors) for factors in (first, second)]
        if products[0] and products[1]:
            middle = np.kron(su2.to_matrix(products[0]), su2.to_matrix(products[1]))
            start, end = (interaction_matrix(a.offset for a in t.axes) for t in (earlier, later))
            return unitary_operations(end @ middle @ start, later.first, later.second)
    if later.axes == SWAP:
        between = [One(later.first + later.second - one.wire, one.factor) for one in between]
    elif not (_only_zz(later.axes) and all(map(_is_diagonal, between))):
        return None
    a, b, c = (x.plus(y) for x, y in zip(earlier.axes, later.axes, strict=True))
    if a.is_zero and b.is_zero and c.is_zero:
        return list(between)
    return [Two(later.first, later.second, (a, b, c)), *between]


def _constant_product(factors: Sequence[One]) -> Su2 | None:
    total = su2.ONE
    for _, factor in factors:
        if not isinstance(factor, Constant):
            return None
        total = su2.product(factor.gate, total)
    return total


def _only_zz(axes: Axes) -> bool:
    return axes[0].is_zero and axes[1].is_zero


def _is_diagonal(one: One) -> bool:
    if isinstance(one.factor, Constant):
        return abs(one.factor.gate[1]) < 1e-12
    return isinstance(one.factor, Turn) and one.factor.letter == "Z"
