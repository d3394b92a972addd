"""Sequences of native gates, written as the one-qubit layers before, between and after them.

A list of n + 1 layers stands for n native gates, so a list of one layer has none.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import cirq
import numpy as np

from vqs_cirq.compiler.ir.cliffords import CYCLES
from vqs_cirq.compiler.ir.interactions import Locals, kak_decompose
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate

# The qubits on which Cirq is asked for decompositions.
PAIR = (cirq.LineQubit(0), cirq.LineQubit(1))
# The layer that does nothing.
_IDLE: Locals = (su2.ONE, su2.ONE)


def join_sequences(*pieces: list[Locals]) -> list[Locals]:
    """Join sequences one after another. Layers that touch are multiplied."""
    layers = [_IDLE]
    for first, *rest in pieces:
        last = layers[-1]
        layers[-1] = (su2.product(first[0], last[0]), su2.product(first[1], last[1]))
        layers += rest
    return layers


def _inverse(layer: Locals) -> Locals:
    return su2.inverse(layer[0]), su2.inverse(layer[1])


def as_one_native(matrix: np.ndarray, gate: str) -> list[Locals]:
    """Return the layers around one native gate that make `matrix`.

    The two must be locally equivalent: their KAK decompositions have the same interaction.
    """
    before, _, after = kak_decompose(matrix)
    native_before, _, native_after = kak_decompose(cirq.unitary(native_gate(gate).gate))
    bare_gate = [_IDLE, _IDLE]
    return join_sequences(
        [before], [_inverse(native_before)], bare_gate, [_inverse(native_after)], [after]
    )


def reframe(angles: Sequence[float], made: Sequence[float], roll: int) -> tuple[Locals, Locals]:
    """Return the layers before and after the interaction `made` that turn it into that of `angles`.

    `made` is `angles`, read cyclically from entry `roll` on, up to multiples of π.
    """
    before = su2.inverse(CYCLES[roll])
    after = CYCLES[roll]
    for k, letter in enumerate("XYZ"):
        half_turns = round((angles[(k + roll) % 3] - made[k]) / math.pi)
        if half_turns % 2:
            after = su2.product(after, su2.PAULIS[letter])
    return (before, before), (after, after)


def from_cirq(operations: Iterable[cirq.Operation]) -> list[Locals]:
    """Return the layers of a decomposition that Cirq made on `PAIR`.

    Every native gate is symmetric, so the order of its qubits does not matter.
    """
    pieces: list[list[Locals]] = []
    for operation in operations:
        if len(operation.qubits) == 2:
            pieces.append([_IDLE, _IDLE])
        elif operation.qubits:
            gate = su2.from_matrix(cirq.unitary(operation))
            layer = (gate, su2.ONE) if operation.qubits[0] == PAIR[0] else (su2.ONE, gate)
            pieces.append([layer])
    return join_sequences(*pieces)
