"""A sequence of native gates is written as the one-qubit gates before, between and after them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import cirq
import numpy as np

from vqs_cirq.compiler.ir.interactions import Locals, split
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate

PAIR = (cirq.LineQubit(0), cirq.LineQubit(1))
_IDLE: Locals = (su2.ONE, su2.ONE)
# Powers of the gate that turns X into Y, Y into Z and Z into X.
_CYCLES = (su2.ONE, (0.5 - 0.5j, 0.5 - 0.5j), (-0.5 - 0.5j, 0.5 - 0.5j))


def joined(*pieces: list[Locals]) -> list[Locals]:
    """Join sequences one after another. Layers that touch are multiplied."""
    layers = [_IDLE]
    for first, *rest in pieces:
        last = layers.pop()
        layers += [(su2.product(first[0], last[0]), su2.product(first[1], last[1])), *rest]
    return layers


def _undone(layer: Locals) -> list[Locals]:
    return [(su2.inverse(layer[0]), su2.inverse(layer[1]))]


def as_one_native(matrix: np.ndarray, gate: str) -> list[Locals]:
    """Return the gates around one native gate that make `matrix`, which must be of its class."""
    before, _, after = split(matrix)
    own_before, _, own_after = split(cirq.unitary(native_gate(gate).gate))
    return joined([before], _undone(own_before), [_IDLE, _IDLE], _undone(own_after), [after])


def reframing(angles: Sequence[float], made: Sequence[float], roll: int) -> tuple[Locals, Locals]:
    """Return the gates before and after the interaction `made` that turn it into that of `angles`.

    `made` is `angles`, read cyclically from entry `roll` on, up to multiples of π.
    """
    after = _CYCLES[roll]
    for k, letter in enumerate("XYZ"):
        if round((angles[(k + roll) % 3] - made[k]) / math.pi) % 2:
            after = su2.product(after, su2.PAULIS[letter])
    before = su2.inverse(_CYCLES[roll])
    return (before, before), (after, after)


def from_cirq(operations: Iterable[cirq.Operation]) -> list[Locals]:
    """Return Cirq's decomposition on `PAIR`.

    Every native gate is symmetric, so its order is free.
    """
    pieces: list[list[Locals]] = []
    for operation in operations:
        if len(operation.qubits) == 2:
            pieces.append([_IDLE, _IDLE])
        elif operation.qubits:
            gate = su2.from_matrix(cirq.unitary(operation))
            pieces.append([(gate, su2.ONE) if operation.qubits[0] == PAIR[0] else (su2.ONE, gate)])
    return joined(*pieces)
