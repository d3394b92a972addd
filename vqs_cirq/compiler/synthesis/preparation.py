"""The first interaction of two qubits is replaced here by the preparation of its state."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from vqs_cirq.compiler.ir.operations import (
    Angle,
    Factor,
    One,
    Operation,
    PairState,
    Prepared,
    Two,
    wires_of,
)
from vqs_cirq.compiler.synthesis.counts import native_count
from vqs_cirq.hardware.gates.catalogue import native_gate


def with_preparations(operations: Sequence[Operation], gate: str) -> tuple[Operation, ...]:
    """Return operations that make the same state from all-zeros, with fewer native gates."""
    output: list[Operation] = []
    # The factors of each wire that nothing else has touched yet are held back.
    held: dict[int, list[Factor]] = defaultdict(list)
    touched: set[int] = set()
    for operation in operations:
        if isinstance(operation, One) and operation.wire not in touched:
            held[operation.wire].append(operation.factor)
            continue
        wires = wires_of(operation)
        inputs = [tuple(held.pop(wire, ())) for wire in wires]
        if (
            isinstance(operation, Two)
            and touched.isdisjoint(wires)
            and 0 < len(native_gate(gate).entanglers) < native_count(operation.axes, gate)
        ):
            output += _preparation(PairState(inputs[0], inputs[1], operation.axes), wires, gate)
        else:
            output += [One(w, f) for w, factors in zip(wires, inputs, strict=True) for f in factors]
            output.append(operation)
        touched.update(wires)
    return (*output, *(One(wire, factor) for wire, factors in held.items() for factor in factors))


def _preparation(state: PairState, wires: Sequence[int], gate: str) -> list[Operation]:
    def layer(number: int) -> list[Operation]:
        return [One(wire, Prepared(state, 2 * number + k)) for k, wire in enumerate(wires)]

    operations = layer(0)
    for number, (a, b, c) in enumerate(native_gate(gate).entanglers, start=1):
        operations += [Two(wires[0], wires[1], (Angle(a), Angle(b), Angle(c))), *layer(number)]
    return operations
