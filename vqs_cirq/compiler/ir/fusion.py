"""Neighbouring interactions on one pair are merged here, to share their native gates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from vqs_cirq.compiler.ir.interactions import interaction_matrix, is_constant, unitary_operations
from vqs_cirq.compiler.ir.operations import (
    NO_TURN,
    SWAP,
    Axes,
    Constant,
    One,
    Operation,
    Turn,
    Two,
    wires_of,
)
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.su2 import Su2


def fuse(operations: Sequence[Operation]) -> list[Operation]:
    """Merge successive interactions on one pair, wherever the result is again an interaction."""
    output: list[Operation | None] = []
    history: dict[int, list[int]] = {}

    def push(operation: Operation) -> None:
        for wire in wires_of(operation):
            history.setdefault(wire, []).append(len(output))
        output.append(operation)

    def tail(wire: int) -> tuple[int, list[One]]:
        """Return the last operation on `wire` that is not a factor, and the factors after it."""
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
    """Merge `earlier`, the factors on the wires of `later`, and `later` into one interaction."""
    between = [*first, *second]
    if is_constant(earlier.axes) and is_constant(later.axes):
        products = [_constant_product(factors) for factors in (first, second)]
        if products[0] and products[1]:
            middle = np.kron(su2.to_matrix(products[0]), su2.to_matrix(products[1]))
            start, end = (interaction_matrix(a.offset for a in t.axes) for t in (earlier, later))
            return unitary_operations(end @ middle @ start, later.first, later.second)
    if later.axes == SWAP:
        swapped = [One(later.first + later.second - one.wire, one.factor) for one in between]
        return [*_added(later, earlier.axes), *swapped]
    if moved := _carried(later.axes, first, second, backwards=True):
        return [*_added(earlier, moved), *between]
    if moved := _carried(earlier.axes, first, second, backwards=False):
        return [*between, *_added(later, moved)]
    return None


def _added(two: Two, axes: Axes) -> list[Operation]:
    a, b, c = (x.plus(y) for x, y in zip(two.axes, axes, strict=True))
    return [] if a.is_zero and b.is_zero and c.is_zero else [two._replace(axes=(a, b, c))]


def _constant_product(factors: Sequence[One]) -> Su2 | None:
    total = su2.ONE
    for _, factor in factors:
        if not isinstance(factor, Constant):
            return None
        total = su2.product(factor.gate, total)
    return total


def _carried(axes: Axes, first: list[One], second: list[One], backwards: bool) -> Axes | None:
    """Carry the interaction past the factors, if it is still one there for every θ."""
    moved = dict.fromkeys("XYZ", NO_TURN)
    for letter, angle in zip("XYZ", axes, strict=True):
        if not angle.is_zero:
            one, two = (_image(letter, factors, backwards) for factors in (first, second))
            if not (one and two and one[0] == two[0]):
                return None
            moved[one[0]] = angle.scaled(one[1] * two[1])
    return moved["X"], moved["Y"], moved["Z"]


def _image(letter: str, factors: Sequence[One], backwards: bool) -> tuple[str, int] | None:
    """Return the signed Pauli that `letter` becomes through the factors, if it stays one."""
    axis = su2.PAULIS[letter]
    for _, factor in reversed(factors) if backwards else factors:
        if isinstance(factor, Constant):
            gate = su2.inverse(factor.gate) if backwards else factor.gate
            axis = su2.conjugated(axis, gate)
        elif not (isinstance(factor, Turn) and _sign(axis, factor.letter)):
            return None
    return next(((image, sign) for image in "XYZ" if (sign := _sign(axis, image))), None)


def _sign(axis: Su2, letter: str) -> int:
    """Return ±1 if `axis` is that multiple of the Pauli, or else 0."""
    ratio = su2.product(axis, su2.inverse(su2.PAULIS[letter]))
    return round(ratio[0].real) if su2.is_identity(ratio) else 0
